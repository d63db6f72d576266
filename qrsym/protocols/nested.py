"""2^k links, joined pairwise level by level. A failed swap restarts only its own segment."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import sympy
from sympy import Expr

from qrsym.budget import require_size
from qrsym.errors import unknown
from qrsym.families import levels as any_levels
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Outcomes, certain, either, merged, times, together
from qrsym.protocols.declaration import Parameter, Protocol, whole
from qrsym.protocols.two_link import SWAP

LINK = Parameter("p", "The success probability of a link")
LEVELS = Parameter("k", "The number of levels, for 2^k links", "levels", option="levels")

SWAP_TIMES: dict[str, Callable[[Expr], Expr]] = {
    "distance": lambda level: 2 ** (level - 1),
    "level": lambda level: level,
    "instant": lambda level: 0,
}

# A segment is EMPTY, READY, (left half, right half), or (steps that its swap still takes,).
# The halves are alike, so they are kept sorted.
Segment = str | tuple[object, ...]
EMPTY, READY = "0", "1"


def swap_time_rule(swap_time: str) -> Callable[[Expr], Expr]:
    """The steps that a swap takes, by its level."""
    if swap_time not in SWAP_TIMES:
        raise unknown("swap_time", swap_time, SWAP_TIMES)
    return SWAP_TIMES[swap_time]


def _states(levels: int, delay: Callable[[int], int]) -> int:
    """How many states the chain has, counted no further than 10⁹."""
    states = 2
    for level in range(1, levels + 1):
        states = min(states * (states + 1) // 2 + delay(level), 10**9)
    return states


def _chain(levels: int, delay: Callable[[int], int]) -> Chain:
    states = _states(levels, delay)
    require_size(states, states * states // 4)  # most states can follow most others

    def swap(remaining: int) -> Outcomes[Segment]:
        return certain((remaining,)) if remaining else either(SWAP.symbol, READY, EMPTY)

    @cache
    def step(segment: Segment, level: int) -> Outcomes[Segment]:
        if segment == READY:
            return certain(READY)
        if level == 0:
            return either(LINK.symbol, then=READY, otherwise=EMPTY)
        match segment:
            case (int(remaining),):
                return swap(remaining - 1)
        left, right = (EMPTY, EMPTY) if isinstance(segment, str) else segment
        return merged(
            (joined, times(chance, also))
            for halves, chance in together(step(left, level - 1), step(right, level - 1))
            for joined, also in join(halves, level)
        )

    def join(halves: tuple[Segment, ...], level: int) -> Outcomes[Segment]:
        if halves == (READY, READY):
            return swap(delay(level))
        return certain(EMPTY if halves == (EMPTY, EMPTY) else tuple(sorted(halves, key=_name)))

    return Chain.from_rule(
        lambda segment: step(segment, levels),
        EMPTY,
        READY,
        order=lambda segment: (segment == READY, segment != EMPTY, _name(segment)),
        name=lambda segment: "S" if segment == READY else _name(segment),
    )


def _name(segment: object) -> str:
    if not isinstance(segment, tuple):
        return str(segment)
    return f"({''.join(map(_name, segment))})" if len(segment) == 2 else f"[{segment[0]}]"


@cache
def _family(size: Expr, delay: Callable[[Expr], Expr]) -> any_levels.Nested:
    small = size.is_Integer and _states(int(size), delay) <= 100
    return any_levels.Nested(LINK.symbol, SWAP.symbol, size, delay, _chain(1, lambda _: 1), small)


def nested(levels: int | str = "k", swap_time: str = "distance") -> Protocol:
    """A nested chain of 2^levels links. swap_time is distance, level or instant."""
    delay = swap_time_rule(swap_time)
    size = LEVELS.symbol if levels == "k" else sympy.Integer(whole("levels", levels))
    LEVELS.check(size)
    family = _family(size, delay)
    title = f"with swap time by {swap_time}" if swap_time != "instant" else "with instant swaps"
    if levels == "k":
        title = f"A nested chain of k levels, {title}"
        return Protocol(title, (LINK, LEVELS), known=family.known, fixed={SWAP.name: 1})
    return Protocol(
        f"A nested chain of {2**size} links, {title}",
        (LINK, replace(SWAP, default=1)),
        lambda: _chain(int(size), delay),
        known=family.known,
    )


MODELS = {"nested": nested}
