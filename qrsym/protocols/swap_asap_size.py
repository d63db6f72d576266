"""Counts the states and transitions of swap_asap.py's Markov chain, without building it.

The planner reads the count, and a chain that is too large is refused at once.

A state is a set of stored pairs on a row of links, each with an age below the cut-off. No two pairs
share a node, since that node would have swapped them. The links strictly inside a pair are free
again, so a pair over m links encloses a row of m − 2 links, which holds only younger pairs.

A transition is a state with one outcome of its step. Each free link makes a pair or does not, and
each "run" of two or more adjacent pairs survives its swaps or does not.
"""

from collections import Counter
from functools import cache


def size(links: int, cutoff: int | None) -> tuple[int, int]:
    """About how many states and transitions there are. A very large chain is undercounted."""
    cutoff = None if cutoff is None else min(cutoff, 100)  # the cap keeps the counting quick
    states = transitions = 2  # for one link
    for n in range(2, links + 1):
        # A pair over the whole row is delivered, and so is never stored.
        states = _row_ways(n, cutoff, False) - _pair_ways(n, cutoff, False)
        transitions = _row_ways(n, cutoff, True) - _pair_ways(n, cutoff, True)
        if states > 1e7 or transitions > 1e9:  # past any limit already
            break
    return states, transitions


@cache
def _row_ways(links: int, cutoff: int | None, transitions: bool) -> int:
    """The states of a row of links, or their transitions, by dynamic programming from the left."""
    # ways[node][run, stored] counts the ways to fill the row up to that node. `run` is the number
    # of pairs in the run that ends there, capped at 2. `stored` says if the last is a stored pair.
    ways = [Counter[tuple[int, bool]]() for _ in range(links + 1)]
    ways[0][0, False] = 1
    for node in range(links):
        for (run, stored), count in ways[node].items():
            ways[node + 1][0, False] += count  # the next link stays empty
            longer = min(run + 1, 2)
            extended = 2 * count if run == 1 else count  # a second pair gives a run two outcomes
            if transitions:  # the next link makes a new pair
                ways[node + 1][longer, False] += extended
            if not stored:  # a stored pair starts here
                for length in range(1, links - node + 1):
                    inside = _pair_ways(length, cutoff, transitions)
                    ways[node + length][longer, True] += extended * inside
    return ways[-1].total()


def _pair_ways(length: int, cutoff: int | None, transitions: bool) -> int:
    """The ways for one stored pair over `length` links: each age, with each row inside it."""
    ages = [None] if cutoff is None else range(cutoff)
    return sum(_row_ways(max(length - 2, 0), age, transitions) for age in ages)
