"""Where a pair's sequences stop being smooth: after sums of the tree's times and cut-offs.

These are hints for the edges of panels. A kink that is left out costs time, and no accuracy.
"""

from functools import lru_cache

from qrsym.trees.composition.support import fastest
from qrsym.trees.operations import Pair

Breakpoints = dict[
    int, int
]  # the last step before a kink: the order of the difference that jumps there

SHARP = 2  # the order up to which a kink always gets an edge
_FAINT, _MOST = 10, 100


@lru_cache(256)
def of_attempt(pair: Pair, unit: int) -> tuple[Breakpoints, Breakpoints]:
    """Those of one attempt's successes, and of its failures."""
    a, b = (of_pair(each, unit) for each in pair.inputs)
    either, start = [*a.items(), *b.items()], max(min(a), min(b))
    cutoff, time = pair.cutoff, int(pair.time) // unit
    timeouts = [] if cutoff is None else [(t + int(cutoff) // unit, order) for t, order in either]
    # A kink counts by the chance that the other input has come, so it fades from level to level.
    faded = [(t, order + 1) for t, order in either + timeouts]
    met = [(t + time, order) for t, order in faded if t > start]
    met.append((start + time, a[min(a)] + b[min(b)] + 1))
    return _sharpest(met), _sharpest(met + timeouts + (faded if timeouts else []))


@lru_cache(256)
def of_pair(pair: Pair, unit: int) -> Breakpoints:
    """Those of the first success. Each failure moves a kink by one of its own, and smooths it."""
    start = fastest(pair) // unit - 1
    if not pair.inputs:
        return {start: 0}
    successes, failures = of_attempt(pair, unit)
    breakpoints = {time: order for time, order in successes.items() if time > start}
    breakpoints[start] = first = successes.get(start, _FAINT)
    sharp, fresh = list(failures.items())[:12], breakpoints
    while fresh:
        moved = [(t + u, i + j + 1) for t, i in fresh.items() for u, j in sharp if u]
        before, breakpoints = breakpoints, _sharpest([*breakpoints.items(), *moved])
        fresh = {time: order for time, order in breakpoints.items() if before.get(time) != order}
    return breakpoints | {start: first}


def _sharpest(breakpoints: list[tuple[int, int]]) -> Breakpoints:
    kept: Breakpoints = {}
    for time, order in sorted(breakpoints, key=lambda kink: kink[::-1]):
        if order <= _FAINT and len(kept) < _MOST:
            kept.setdefault(time, order)
    return kept
