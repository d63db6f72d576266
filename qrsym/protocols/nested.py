"""A nested repeater chain: 2^k links, joined in pairs, level by level.

Each link tries once a step, with probability p, until it has a pair. When both halves of a segment
of level j are ready, their swap takes d_j steps and succeeds with probability p_s. If it fails,
that segment starts again from nothing, and the rest is untouched. The option `swap_time` sets d_j.

With a number for k, this is a tree of swaps, from which its states follow. With p_s = 1 the latency
is the maximum of 2^k geometric times plus Σ d_j, so k may then stay a symbol. "The paper" is the
one whose formulae derivations/30_paper.py compares with ours.

A shortcut is a way to compute a quantity without the Markov chain.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import sympy
from sympy import Expr

from qrsym.algebra.parse import Point
from qrsym.algebra.sympy_extensions import Recurrence
from qrsym.declarations.from_tree import of_tree
from qrsym.declarations.geometric_maximum import slowest_of_equal
from qrsym.declarations.parameters import (
    LINK,
    SWAP,
    WERNER,
    Parameter,
    memory_with,
    symbols,
    whole,
)
from qrsym.declarations.protocol import Protocol
from qrsym.declarations.shortcuts import NEVER, Shortcut, formulae
from qrsym.errors import unknown
from qrsym.noise.channels import Noise
from qrsym.trees.operations import Pair, link, swap

LEVELS = Parameter("k", "The number of levels, for 2^k links", "levels", option="levels")
PARAMETERS = (LINK, replace(SWAP, default=1), WERNER)
p, p_s, w_0 = symbols(PARAMETERS)

# The steps d_j that a swap of level j takes, for each value of the option `swap_time`.
SWAP_TIMES: dict[str, Callable[[Expr], Expr]] = {
    "distance": lambda level: 2 ** (level - 1),
    "level": lambda level: level,
    "instant": lambda level: 0,
}


def swap_time_rule(swap_time: str) -> Callable[[Expr], Expr]:
    """The steps that a swap takes, by its level."""
    if swap_time not in SWAP_TIMES:
        raise unknown("swap_time", swap_time, SWAP_TIMES)
    return SWAP_TIMES[swap_time]


def _tree(levels: int, delay: Callable[[Expr], Expr], decay: Noise) -> Pair:
    pair = link(p, werner=w_0)
    for level in range(1, levels + 1):
        pair = swap(pair, pair, p=p_s, decay=decay, time=delay(level))
    return pair


def nested(
    levels: int | str = "k", swap_time: str = "distance", noise: str = "depolarizing"
) -> Protocol:
    """A nested chain of 2^levels links. swap_time is distance, level or instant."""
    delay, memory = swap_time_rule(swap_time), memory_with(noise)
    size = LEVELS.symbol if levels == "k" else sympy.Integer(whole("levels", levels))
    LEVELS.check(size)
    how = f"with swap time by {swap_time}" if swap_time != "instant" else "with instant swaps"

    def shortcuts(at: Point) -> Iterator[Shortcut]:
        yield _estimates(size)
        if 0 in (at.get(p), at.get(p_s)):
            yield NEVER
        elif at.get(p_s) == 1:
            yield from slowest_of_equal(p, 2**size, _total_delay(delay).subs(_K, size))

    if levels == "k":
        title = f"A nested chain of k levels, {how}"
        return Protocol(title, (LINK, LEVELS), shortcuts=shortcuts, fixed={SWAP.name: 1})
    title = f"A nested chain of {2**size} links, {how}{memory.remark}"
    tree = of_tree(_tree(int(size), delay, memory.noise()), title)
    return replace(
        tree,
        parameters=(*PARAMETERS, memory.decay),
        shortcuts=lambda at: [*shortcuts(at), *tree.shortcuts(at)],
        success="S",
    )


# The number of levels, as a limit that SymPy can sum to.
_K = sympy.Dummy(positive=True, integer=True)


@cache
def _total_delay(delay: Callable[[Expr], Expr]) -> Expr:
    """Σ d_j over the levels j = 1, …, _K, in closed form."""
    j = sympy.Dummy()
    return sympy.factor(sympy.summation(delay(j), (j, 1, _K)))


@cache
def _estimates(levels: Expr) -> Shortcut:
    """The paper's two estimates of the throughput, as recurrences over the levels.

    Both treat each half of a segment as one link, with its throughput for a success probability.
    With f(p) the throughput of two equal links and a swap, T_0 = p and T_j = f(u·T_(j−1)) / u. The
    first estimate counts time in units of the level's swap time, u = 2^(j−1). The second has u = 1.
    """
    j, rate = sympy.symbols("j T")
    two_links = sympy.Lambda(p, 1 / nested(1).chain({}).return_time("S"))

    def estimate(unit: Expr) -> Expr:
        step = sympy.Lambda((j, rate), (two_links(unit * rate) / unit,))
        return Recurrence(step, sympy.Tuple(p), levels)

    both = {"throughput-estimate-1": estimate(2 ** (j - 1)), "throughput-estimate-2": estimate(1)}
    return Shortcut("the paper's recursions", formulae(both))


MODELS = {"nested": nested}
