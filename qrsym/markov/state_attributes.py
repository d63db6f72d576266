"""Reads the arguments `success`, `werner`, `duration`, `rates` and `rewards` of a chain.

A user gives each as a dict, a collection or a function of the state (see `Chain.from_rule`). Here
they are checked, and turned into one value for each state. A state's "Werner entry" is its value in
`werner`: noise that acts on the next delivery each time that the state is entered.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import sympy
from sympy import Expr

from qrsym.algebra.field import is_zero
from qrsym.algebra.parse import exact
from qrsym.errors import InputError, note, unknown
from qrsym.markov import validity
from qrsym.markov.choices import Row, separated
from qrsym.markov.rules import Choice, each_action
from qrsym.noise.channels import Noise, read_noise
from qrsym.text.identifiers import is_quantity_name

if TYPE_CHECKING:
    from qrsym.markov.chain import ByState, Chain, Rates, State, Success


def delivery_counter(success: Success) -> Callable[[State], int]:
    """A function that gives the number of deliveries that entering a state makes."""
    if not (callable(success) or isinstance(success, Mapping)):
        success = {success: 1}

    def pairs(state: State) -> int:
        count = success(state) if callable(success) else success.get(state, 0)
        if type(count) is int and count >= 0:
            return count
        whole = count.item() if hasattr(count, "item") else count  # a NumPy scalar has `item`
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
    """Attach Werner entries, durations and rates to the states.

    The states whose indices are in `restarted` act as the start does. They take its row, have rates
    if it has, and take its duration unless a dict gives them their own.
    """
    states = chain.states
    rates = [rates] if isinstance(rates, str) else rates
    rates = set(rates) if isinstance(rates, Collection) else rates
    _check_arguments(states, success, werner, duration, rates)
    indices = range(len(states))
    acts_as = [chain.origin if i in restarted else i for i in indices]

    def noise_of(i: int) -> Noise:
        return _entry(werner, states[i], sympy.S.One, read_noise)

    def has_rates(i: int) -> bool:
        if isinstance(rates, Collection):
            return states[acts_as[i]] in rates
        return bool(rates(states[acts_as[i]]) if callable(rates) else rates)

    def duration_of(i: int) -> Expr | None:
        own = isinstance(duration, Mapping) and states[i] in duration
        if has_rates(i) and (own or (rates is True and callable(duration))):
            raise InputError(
                f'state "{states[i]}" has both rates and a duration. Its rates set its time: '
                "keep one, or name in `rates` only the states that have them."
            )
        return (
            None
            if has_rates(i)
            else _entry(duration, states[i if own else acts_as[i]], sympy.S.One)
        )

    start_delivers = chain.pairs[chain.origin]
    if isinstance(werner, Mapping) and not start_delivers and noise_of(chain.origin) != 1:
        note(
            f'the Werner entry of the start, "{chain.start}", has no effect: a pair takes only '
            "those of the states after it. Put it on the success state."
        )
    durations = tuple(map(duration_of, indices)) if duration is not None or rates else ()

    def row_of(j: int) -> Row | Choice:
        row = Choice(chain.choices[j]) if j in chain.choices else chain.rows[j]
        return each_action(lambda own: _off_diagonal(own, j), row) if has_rates(j) else row

    rows, choices = separated(list(map(row_of, acts_as)))
    entries = () if werner is None else tuple(map(noise_of, indices))
    chain = replace(chain, rows=rows, choices=choices, werner=entries, durations=durations)
    _note_timeless_decay(chain)
    return chain


def with_rewards(chain: Chain, rewards: Mapping[str, ByState] | None) -> Chain:
    """Attach each reward's amounts to the states. A state that a dict leaves out has 0."""
    if not isinstance(rewards, Mapping | None):
        raise InputError('rewards must be a dict by name, as in {"stored": {STATE: 1}}.')
    amounts: dict[str, tuple[Expr, ...]] = {}
    for name, source in (rewards or {}).items():
        if not (isinstance(name, str) and is_quantity_name(name)):
            raise InputError(f'a reward cannot be called "{name}". Give it a name like stored.')
        if name.replace("-", "_") in (x.replace("-", "_") for x in amounts):
            raise InputError(f'the reward "{name}" is given twice, with - and with _. Keep one.')
        _require_by_state(f'the reward "{name}"', source, chain.states)
        _require_states("state with a reward", source, chain.states)
        amounts[name] = tuple(_entry(source, state, sympy.S.Zero) for state in chain.states)
    return replace(chain, rewards=amounts) if amounts else chain


def _entry(
    source: ByState | None, state: State, default: Expr, read: Callable[[object], Expr] = exact
) -> Expr:
    given = source(state) if callable(source) else (source or {}).get(state)
    return default if given is None else read(given)


def _require_by_state(what: str, given: object, states: Sequence[State]) -> None:
    function = callable(given) and not isinstance(given, sympy.Basic)
    if not (given is None or function or isinstance(given, Mapping)):
        raise InputError(
            f"{what} must be a table by state, as in {{{states[-1]!r}: …}}, or a function of "
            "the state."
        )


def _require_states(what: str, named: object, states: Sequence[State]) -> None:
    if isinstance(named, Collection):
        known = set(states)
        for state in named:
            if not callable(state) and state not in known:
                raise unknown(what, state, states)


def _check_arguments(
    states: Sequence[State],
    success: Success,
    werner: ByState | None,
    duration: ByState | None,
    rates: Rates,
) -> None:
    """Refuse an argument of the wrong type, or one that names a state that the chain lacks."""
    _require_by_state("werner", werner, states)
    _require_by_state("duration", duration, states)
    for what, named in (
        ("success state", success if isinstance(success, Mapping) else [success]),
        ("state with a Werner entry", werner),
        ("state with a duration", duration),
        ("state with rates", rates),
    ):
        _require_states(what, named, states)


def _note_timeless_decay(chain: Chain) -> None:
    """Warn that the Werner entry of a state with rates ignores the time that is spent there.

    An entry that contains all the symbols of the state's rates is taken to allow for that time.
    """
    for i, (entry, duration) in enumerate(zip(chain.werner, chain.durations, strict=False)):
        if duration is None and entry != 1 and i != chain.origin and not chain.pairs[i]:
            if i in chain.choices:
                note(
                    f'the Werner entry of "{chain.states[i]}" counts once for each visit, and '
                    "ignores the time that its actions take. For a pair that decays meanwhile, let "
                    "a choice of duration 0 lead to one state with rates for each action."
                )
                return
            total = sympy.Add(*chain.rows[i].values())
            if total.is_number or not total.free_symbols <= entry.free_symbols:
                note(
                    f'the Werner entry of "{chain.states[i]}", a state with rates, counts once for '
                    "each visit and ignores the time spent there. For a pair that decays at a rate "
                    f"g, write R/(R + g), where R = {total} is the sum of the state's rates."
                )
                return


def _off_diagonal(row: Mapping[int, Expr], own: int) -> Mapping[int, Expr]:
    """Drop the diagonal from a row of rates if, as in a generator, it makes the row sum to 0."""
    if own not in row:
        return row
    off = sympy.Add(*row.values())
    close = off.is_number and row[own].is_number and abs(off) <= validity.ROUNDING * abs(row[own])
    return {j: x for j, x in row.items() if j != own} if close or is_zero(off) else row
