"""Rewrites a chain with durations as one whose steps all take the same time, the "tick".

The distribution of a waiting time comes from powers of the transition matrix, which needs equal
steps. First the states of duration 0 are eliminated. The tick is then the greatest common divisor
of the durations, and a state that lasts k ticks becomes k stages in a row. The new chain makes the
same deliveries (`pairs`) at the same times. If only states with rates are left, it stays in
continuous time and has no tick. A mixture of rates and durations is refused.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate

import sympy
from sympy import Expr

from qrsym.errors import InputError, NoClosedFormError, listing
from qrsym.markov.chain import Chain
from qrsym.markov.rules import explore
from qrsym.solvers.elimination import substitute
from qrsym.work_limits import require_size

_Arrival = tuple[int, int]  # a state, and the deliveries made at the instant of entering it
_BEFORE: _Arrival = (-1, 0)  # leads to the start in no time


@dataclass(frozen=True)
class TimeGrid:
    """A chain in equal steps, or in continuous time, and how its steps relate to the time."""

    chain: Chain
    tick: Expr | None = sympy.S.One  # the length of its step, or None if it has rates
    lead: int = 0  # 1 if an extra first step chooses the state at time 0, and takes no time

    def steps(self, t: Expr, whole: bool) -> Expr:
        """The number of steps taken by time t. `whole` says that t is known to be an integer."""
        return (t if whole and self.tick == 1 else sympy.floor(t / self.tick)) + self.lead


def time_grid(chain: Chain, first: bool) -> TimeGrid:
    """The chain on a time grid. With `first`, it is followed only up to its first delivery."""
    if not chain.durations:
        return TimeGrid(chain)
    reduced = _without_instant_states(chain, first)
    durations = {x for x, row in zip(reduced.durations, reduced.rows, strict=True) if row}
    waits = set(filter(None, durations))  # neither 0 nor None, which marks a state with rates
    if not waits:
        return TimeGrid(reduced, None) if None in durations else _in_ticks(reduced, sympy.S.One)
    if None in durations:
        raise InputError(
            "the latency's distribution needs rates alone, or durations alone, and this chain "
            "mixes them. Its mean, its variance and its generating function are defined."
        )
    if symbols := sorted({str(x) for wait in waits for x in wait.free_symbols}):
        raise NoClosedFormError(
            f"a distribution needs the common step of the durations. Give {listing(symbols)} "
            "with --at."
        )
    shortest = min(waits)
    if not all((wait / shortest).is_Rational for wait in waits):
        raise InputError(f"the durations {listing(sorted(waits))} have no common step.")
    return _in_ticks(reduced, shortest * reduce(sympy.gcd, [x / shortest for x in waits]))


def _without_instant_states(chain: Chain, first: bool) -> Chain:
    """An equivalent chain in which only a new start, `_BEFORE`, has the duration 0.

    The deliveries of an eliminated state are credited to the next state that takes time. So each
    new state is an `_Arrival`, which counts them.
    """
    most = sum(chain.pairs)  # more at one instant means a loop that delivers and takes no time

    def duration(arrival: _Arrival) -> Expr | None:
        if arrival == _BEFORE:
            return sympy.S.Zero
        return sympy.S.One if first and arrival[1] else chain.durations[arrival[0]]

    def step(arrival: _Arrival) -> Iterator[tuple[_Arrival, Expr]]:
        state, pairs = arrival
        if pairs > most:
            raise InputError(
                "a loop of states with the duration 0 can deliver any number of pairs at once, so "
                "only long-run quantities are defined."
            )
        if arrival == _BEFORE:
            yield (chain.origin, 0), sympy.S.One
        elif not (first and pairs):
            carried = pairs if duration(arrival) == 0 else 0
            yield from (((j, carried + chain.pairs[j]), w) for j, w in chain.rows[state].items())

    arrivals, rows = explore(step, _BEFORE)
    predecessors: list[set[int]] = [set() for _ in arrivals]
    for i, row in enumerate(rows):
        for j in row:
            predecessors[j].add(i)
    for i in range(1, len(arrivals)):
        if duration(arrivals[i]) != 0:
            continue
        # Eliminate state i: each transition into it goes straight to where it would lead.
        row, rows[i] = rows[i], {}
        leaving = 1 if row.pop(i, None) is None else sympy.Add(*row.values())
        equation = {j: weight / leaving for j, weight in row.items()}
        for source in [source for source in predecessors[i] if i in rows[source]]:
            substitute(rows[source], i, equation)
            for j in equation:
                predecessors[j].add(source)
    pairs = tuple(count for _, count in arrivals)
    return Chain(tuple(arrivals), rows, 0, pairs, durations=list(map(duration, arrivals)))


def _in_ticks(chain: Chain, tick: Expr) -> TimeGrid:
    """Replace each state by a row of stages, one for each tick of its duration."""
    lengths = [
        int(x / tick) if x and row else 1
        for x, row in zip(chain.durations, chain.rows, strict=True)
    ]
    try:
        require_size(sum(lengths))
    except InputError as error:
        advice = f"in the common step of its durations, {float(tick):g},"
        raise type(error)(f"{advice} {error} Or round the durations.") from None
    first_stage = list(accumulate(lengths, initial=0))
    rows: list[dict[int, Expr]] = [{i + 1: sympy.S.One} for i in range(first_stage[-1])]
    pairs = [0] * first_stage[-1]
    for state, row in enumerate(chain.rows):
        rows[first_stage[state + 1] - 1] = {first_stage[j]: weight for j, weight in row.items()}
        pairs[first_stage[state]] = chain.pairs[state]
    origin, *others = rows[0]
    # The step from `_BEFORE` can be skipped if it leads to one state only, which delivers nothing.
    lead = 1 if others or pairs[origin] > 0 else 0
    ticked = Chain(tuple(range(len(rows))), rows, 0 if lead else origin, tuple(pairs))
    return TimeGrid(ticked, tick, lead)
