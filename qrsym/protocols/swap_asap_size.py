"""How large the chain of `swap-asap` is, counted without building it."""

from collections import Counter
from functools import cache


def size(links: int, cutoff: int | None) -> tuple[int, int]:
    """Its states and its transitions, or those of a smaller one that is past any limit."""
    ages, states, transitions = cutoff and min(cutoff, 100), 2, 2
    for n in range(2, links + 1):
        states, transitions = (_holdings(n, ages, x) - _inside(n, ages, x) for x in (False, True))
        if states > 1e7 or transitions > 1e9:
            break
    return states, transitions


@cache
def _holdings(links: int, ages: int | None, outcomes: bool) -> int:
    """The ways to hold pairs younger than `ages` or, with `outcomes`, to step on from those.

    HeldPower pairs do not touch. Inside each lies a chain of two links fewer, with younger pairs.
    """
    # By position: (the pieces in the run that ends there, up to 2; whether the last was held).
    ways = [Counter({(0, False): 1}), *(Counter[tuple[int, bool]]() for _ in range(links))]
    for at in range(links):
        for (pieces, held), number in ways[at].items():
            ways[at + 1][0, False] += number
            joined, longer = number * (2 if pieces == 1 else 1), min(pieces + 1, 2)  # swaps fail
            ways[at + 1][longer, False] += joined * outcomes
            for length in () if held else range(1, links - at + 1):
                ways[at + length][longer, True] += joined * _inside(length, ages, outcomes)
    return ways[-1].total()


def _inside(length: int, ages: int | None, outcomes: bool) -> int:
    younger = [None] if ages is None else range(ages)
    return sum(_holdings(max(length - 2, 0), age, outcomes) for age in younger)
