"""A timed chain as one that a distribution can be read from: in equal ticks, or in rates alone."""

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

_Arrival = tuple[int, int]  # a state, and the pairs that have come at this instant
_BEFORE: _Arrival = (-1, 0)


@dataclass(frozen=True)
class TimeGrid:
    """A chain with the same pairs at the same times, whose origin may stand for time 0 itself."""

    chain: Chain
    tick: Expr | None = sympy.S.One  # the length of its step, or None if it has rates
    lead: int = 0  # its steps before time 0

    def steps(self, t: Expr, whole: bool) -> Expr:
        """How many steps it has taken by time t, which may be known to be a whole number."""
        return (t if whole and self.tick == 1 else sympy.floor(t / self.tick)) + self.lead


def time_grid(chain: Chain, first: bool) -> TimeGrid:
    """The chain's clock, for ever or only up to its `first` pair."""
    if not chain.durations:
        return TimeGrid(chain)
    settled = _settled(chain, first)
    kinds = {x for x, row in zip(settled.durations, settled.rows, strict=True) if row}
    waits = set(filter(None, kinds))
    if not waits:
        return TimeGrid(settled, None) if None in kinds else _ticking(settled, sympy.S.One)
    if None in kinds:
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
    return _ticking(settled, shortest * reduce(sympy.gcd, [x / shortest for x in waits]))


def _settled(chain: Chain, first: bool) -> Chain:
    """The chain with a new origin of no duration, and every other such state bypassed."""
    most = sum(chain.pairs)

    def duration(node: _Arrival) -> Expr | None:
        if node == _BEFORE:
            return sympy.S.Zero
        return sympy.S.One if first and node[1] else chain.durations[node[0]]

    def step(node: _Arrival) -> Iterator[tuple[_Arrival, Expr]]:
        state, pairs = node
        if pairs > most:
            raise InputError(
                "any number of pairs can come in no time here, so only the long run is defined."
            )
        if node == _BEFORE:
            yield (chain.origin, 0), sympy.S.One
        elif not (first and pairs):
            carried = pairs if duration(node) == 0 else 0
            yield from (((j, carried + chain.pairs[j]), w) for j, w in chain.rows[state].items())

    nodes, rows = explore(step, _BEFORE)
    sources: list[set[int]] = [set() for _ in nodes]
    for i, row in enumerate(rows):
        for j in row:
            sources[j].add(i)
    for i in (i for i in range(1, len(nodes)) if duration(nodes[i]) == 0):
        row, rows[i] = rows[i], {}
        leaving = 1 if row.pop(i, None) is None else sympy.Add(*row.values())
        equation = {j: weight / leaving for j, weight in row.items()}
        for source in [source for source in sources[i] if i in rows[source]]:
            substitute(rows[source], i, equation)
            for j in equation:
                sources[j].add(source)
    pairs = tuple(count for _, count in nodes)
    return Chain(tuple(nodes), rows, 0, pairs, durations=list(map(duration, nodes)))


def _ticking(chain: Chain, tick: Expr) -> TimeGrid:
    """Each state as a run of stages, one for each tick of its duration."""
    lengths = [
        int(x / tick) if x and row else 1
        for x, row in zip(chain.durations, chain.rows, strict=True)
    ]
    try:
        require_size(sum(lengths))
    except InputError as error:
        advice = f"in the common step of its durations, {float(tick):g},"
        raise type(error)(f"{advice} {error} Or round the durations.") from None
    firsts = list(accumulate(lengths, initial=0))
    rows: list[dict[int, Expr]] = [{i + 1: sympy.S.One} for i in range(firsts[-1])]
    pairs = [0] * firsts[-1]
    for state, row in enumerate(chain.rows):
        rows[firsts[state + 1] - 1] = {firsts[j]: weight for j, weight in row.items()}
        pairs[firsts[state]] = chain.pairs[state]
    origin, *others = rows[0]
    lead = int(bool(others) or pairs[origin] > 0)  # else time 0 is surely spent in one state
    ticking = Chain(tuple(range(len(rows))), rows, 0 if lead else origin, tuple(pairs))
    return TimeGrid(ticking, tick, lead)
