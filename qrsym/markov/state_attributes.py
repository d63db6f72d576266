"""Attaches attributes to the states of a chain."""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import sympy
from sympy import Expr

from qrsym.algebra.field import is_zero
from qrsym.algebra.parse import exact
from qrsym.errors import InputError, note, unknown
from qrsym.markov import validity

if TYPE_CHECKING:
    from qrsym.markov.chain import ByState, Chain, Rates, State, Success


def delivery_counter(success: Success) -> Callable[[State], int]:
    table = success if isinstance(success, Mapping) else {} if callable(success) else {success: 1}

    def pairs(state: State) -> int:
        count = success(state) if callable(success) else table.get(state, 0)
        whole = count.item() if hasattr(count, "item") else count
        if not hasattr(whole, "__index__") or operator.index(whole) < 0:
            raise InputError(f'state "{state}" delivers {count!r} pairs, not 0, 1, 2, …')
        return int(operator.index(whole))

    return pairs


def with_attributes(
    chain: Chain,
    restarted: Collection[int],
    success: Success,
    werner: ByState | None,
    duration: ByState | None,
    rates: Rates,
) -> Chain:
    """The chain with what was said of its states. A restarted one goes on as the start does."""
    states, known = chain.states, set(chain.states)
    for key, given in (("werner", werner), ("duration", duration)):
        function = callable(given) and not isinstance(given, sympy.Basic)
        if not (given is None or function or isinstance(given, Mapping)):
            raise InputError(
                f"{key} must be a table by state, as in {{{states[-1]!r}: …}}, or a function of "
                "the state."
            )
    rates = [rates] if isinstance(rates, str) else rates
    rates = set(rates) if isinstance(rates, Collection) else rates
    like = [chain.origin if i in restarted else i for i in range(len(states))]
    for what, named in (
        ("success state", success if isinstance(success, Mapping) else [success]),
        ("state with a Werner entry", werner),
        ("state with a duration", duration),
        ("state with rates", rates),
    ):
        for state in named if isinstance(named, Collection) else ():
            if not callable(state) and state not in known:
                raise unknown(what, state, states)

    def entry(source: ByState | None, i: int) -> Expr:
        given = source(states[i]) if callable(source) else (source or {}).get(states[i])
        return sympy.S.One if given is None else exact(given)

    def races(i: int) -> bool:
        if isinstance(rates, Collection):
            return states[like[i]] in rates
        return bool(rates(states[like[i]]) if callable(rates) else rates)

    def wait(i: int) -> Expr | None:
        own = isinstance(duration, Mapping) and states[i] in duration
        if races(i) and (own or (rates is True and callable(duration))):
            raise InputError(
                f'state "{states[i]}" has both rates and a duration. Its rates set its time: '
                "keep one, or name in `rates` only the states that have them."
            )
        return None if races(i) else entry(duration, i if own else like[i])

    listed = isinstance(werner, Mapping) and not chain.pairs[chain.origin]
    if listed and entry(werner, chain.origin) != 1:
        note(
            f'the Werner entry of the start, "{chain.start}", has no effect: a pair takes only '
            "those of the states after it. Put it on the success state."
        )
    indices = range(len(states))
    durations = tuple(map(wait, indices)) if duration is not None or rates else ()
    rows = [_off_diagonal(chain.rows[j], j) if races(j) else chain.rows[j] for j in like]
    entries = () if werner is None else tuple(entry(werner, i) for i in indices)
    chain = replace(chain, rows=rows, werner=entries, durations=durations)
    _note_timeless_decay(chain)
    return chain


def _note_timeless_decay(chain: Chain) -> None:
    """Say that a Werner entry ignores the time spent in a state with rates.

    An entry that is made of the state's own rates has allowed for that time already.
    """
    for i, (entry, duration) in enumerate(zip(chain.werner, chain.durations, strict=False)):
        if duration is None and entry != 1 and i != chain.origin and not chain.pairs[i]:
            total = sympy.Add(*chain.rows[i].values())
            if total.is_number or not total.free_symbols <= entry.free_symbols:
                note(
                    f'the Werner entry of "{chain.states[i]}", a state with rates, counts once for '
                    "each visit and ignores the time spent there. For a pair that decays at a rate "
                    f"g, write R/(R + g), where R = {total} is the sum of the state's rates."
                )
                return


def _off_diagonal(row: Mapping[int, Expr], own: int) -> Mapping[int, Expr]:
    """A row of rates without the diagonal of a generator, which is minus the sum of the others."""
    if own not in row:
        return row
    off = sympy.Add(*row.values())
    close = off.is_number and row[own].is_number and abs(off) <= validity.ROUNDING * abs(row[own])
    return {j: x for j, x in row.items() if j != own} if close or is_zero(off) else row
