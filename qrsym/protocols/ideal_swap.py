"""Swap-ASAP in which no swap fails, after Goodenough, Coopmans and Towsley, arXiv:2404.07146.

Link i comes at the geometric time t_i. Each repeater holds one qubit from its first link's arrival
to its second's, so the latency is max t_i and w = w_0ⁿ·decay^Σ|t_i − t_(i+1)|.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import get_args

from sympy import Expr

from qrsym.algebra.parse import Point
from qrsym.codegen.from_sympy import runtime_call
from qrsym.declarations.arrival_gaps import (
    MAX_PRODUCTS,
    product_count,
    werner_by_runs,
    werner_over_time,
)
from qrsym.declarations.geometric_maximum import slowest_of
from qrsym.declarations.parameters import DECAY, LINK, WERNER, Parameter, symbols, whole
from qrsym.declarations.protocol import ChainRecipe, Protocol
from qrsym.declarations.shortcuts import NEVER, Goal, Result, Shortcut, formula
from qrsym.errors import TooLargeError, unknown
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Outcomes, certain, either, together
from qrsym.work_limits import require_size

MAX_LINKS = {"no": 100_000, "yes": 10_000}  # by `unequal`
w_0, decay = symbols((WERNER, DECAY))

State = tuple[int, ...]  # 1 for each link that has come


def _chain(chances: Sequence[Expr], fidelity: bool) -> Chain:
    n = len(chances)
    require_size(2 ** min(n, 99), 3 ** min(n, 99))

    def step(state: State) -> Outcomes[State]:
        links = zip(state, chances, strict=True)
        return together(*(certain(1) if come else either(p, 1, 0) for come, p in links))

    def werner(state: State) -> Expr:
        return w_0**n if all(state) else decay ** sum(a != b for a, b in pairwise(state))

    def name(state: State) -> str:
        return "S" if all(state) else "".join(map(str, state))

    return Chain.from_rule(
        step, (0,) * n, (1,) * n, order=tuple, name=name, werner=werner if fidelity else None
    )


def _shortcuts(chances: Sequence[Expr], at: Point) -> Iterator[Shortcut]:
    if any(at.get(p) == 0 for p in chances):
        yield NEVER
        return
    few = product_count([at.get(p, p) for p in chances]) <= MAX_PRODUCTS
    ways: dict[Goal, Result] = dict.fromkeys(get_args(Goal), partial(werner_by_runs, chances))
    if not few:
        stored = runtime_call("stored", decay, len(chances), *dict.fromkeys(chances))
        ways["function"] = formula(w_0 ** len(chances) * stored)
        ways["value"] = partial(werner_over_time, chances)
    name, latencies = "a recursion over the links", slowest_of(chances, at)
    for latency in latencies:
        # The chain of a few equal links gives a shorter formula, and of any few a faster function.
        yields = "function" in latency.goals or len(set(chances)) == 1
        yield latency if yields else replace(latency, beats_chain="always")
    for goal, werner in ways.items():
        rounded = goal == "value" and not few
        yield Shortcut(name, {"werner": werner}, [goal], rounded=rounded)
        for x in latencies:  # the key rate needs both
            if goal in x.goals and "latency" in x.results and (x.rounded or not rounded):
                both = {"latency": x.results["latency"], "werner": werner}
                yield Shortcut(f"{x.name}, and {name}", both, [goal], x.beats_chain, x.rounded)


def ideal_swap(links: int = 2, unequal: str = "no") -> Protocol:
    """A chain in which no swap fails and no pair is discarded. unequal=yes gives p_1 … p_n."""
    if unequal not in MAX_LINKS:
        raise unknown("value of unequal", unequal, MAX_LINKS)
    if (n := whole("links", links)) > MAX_LINKS[unequal]:
        raise TooLargeError(f"{n:,} links are past the limit of {MAX_LINKS[unequal]:,}.")
    each = (Parameter(f"p_{i}", f"The success probability of link {i}") for i in range(1, n + 1))
    parameters = tuple(each) if unequal == "yes" else (LINK,)
    chances = symbols(parameters) * (n // len(parameters))
    return Protocol(
        f"Ideal swaps on {n} {'unequal ' * (unequal == 'yes')}link{'s' * (n > 1)}",
        (*parameters, WERNER, DECAY),
        ChainRecipe(
            lambda _: _chain(chances, fidelity=False),
            lambda _: _chain(chances, fidelity=True),
            size=lambda *_: 2 ** min(n, 99),
        ),
        shortcuts=lambda at: _shortcuts(chances, at),
    )


MODELS = {"ideal-swap": ideal_swap}
