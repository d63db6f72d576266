"""Swap-ASAP in which no swap fails, after Goodenough, Coopmans and Towsley, arXiv:2404.07146.

Each of n links tries once a step until it has a pair, so link i arrives at a geometric time t_i.
Each repeater holds one qubit from its first link's arrival to its second's, and then swaps. Nothing
is discarded, and the end nodes measure at once. So the latency is max t_i, and the delivered pair
has the Werner parameter w = w_0ⁿ·decay^Σ|t_i − t_(i+1)|. With noise=dephasing, that is the
correlation x = y, and z is w_0ⁿ.

A state has a 1 for each link that has arrived, and a 0 for each other. That makes 2ⁿ states, so
shortcuts do without the chain: geometric_maximum.py gives the latency, and arrival_gaps.py E[w].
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
from qrsym.declarations.parameters import (
    DECAY,
    LINK,
    WERNER,
    Memory,
    Parameter,
    memory_with,
    symbols,
    whole,
)
from qrsym.declarations.protocol import ChainRecipe, Protocol
from qrsym.declarations.shortcuts import NEVER, Goal, Result, Shortcut, formula
from qrsym.errors import TooLargeError, unknown
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Outcomes, certain, either, together
from qrsym.noise.channels import Noise, factors, symmetry_under
from qrsym.noise.physics import CORRELATIONS
from qrsym.work_limits import require_size

MAX_LINKS = {"no": 100_000, "yes": 10_000}  # by the value of the option `unequal`
w_0, decay = symbols((WERNER, DECAY))

State = tuple[int, ...]


def _chain(probabilities: Sequence[Expr], memory: Memory | None) -> Chain:
    n = len(probabilities)
    require_size(2 ** min(n, 99), 3 ** min(n, 99))  # 99 links are far past any limit

    def step(state: State) -> Outcomes[State]:
        links = zip(state, probabilities, strict=True)
        return together(*(certain(1) if arrived else either(p, 1, 0) for arrived, p in links))

    def werner(state: State) -> Noise:
        """The noise of entering a state. A repeater with just one of its links waits."""
        assert memory
        waiting = sum(a != b for a, b in pairwise(state))
        return w_0**n if all(state) else memory.noise(decay**waiting)

    def name(state: State) -> str:
        return "S" if all(state) else "".join(map(str, state))

    return Chain.from_rule(
        step, (0,) * n, (1,) * n, order=tuple, name=name, werner=werner if memory else None
    )


def _shortcuts(probabilities: Sequence[Expr], memory: Memory, at: Point) -> Iterator[Shortcut]:
    """The shortcuts to the latency, to the noise, and to both at once, which the key rate needs."""
    if any(at.get(p) == 0 for p in probabilities):
        yield NEVER
        return
    latencies = slowest_of(probabilities, at)
    for latency in latencies:
        # A small chain gives a faster function and, if the links are equal, a shorter formula.
        chain_competes = "function" in latency.goals or len(set(probabilities)) == 1
        yield latency if chain_competes else replace(latency, beats_chain="always")

    n, by_runs = len(probabilities), partial(werner_by_runs, probabilities)
    werners: dict[Goal, Result] = dict.fromkeys(get_args(Goal.__value__), by_runs)
    many_links = product_count([at.get(p, p) for p in probabilities]) > MAX_PRODUCTS
    if many_links:  # then numbers come from a sum over time, in floats
        stored = runtime_call("stored", decay, n, *dict.fromkeys(probabilities))
        werners["function"] = formula(w_0**n * stored)
        werners["value"] = partial(werner_over_time, probabilities)
    name = "a recursion over the links"
    for goal, werner in werners.items():
        uses_floats = goal == "value" and many_links
        # A correlation that storage leaves alone has only the noise of the new pairs.
        each = (formula(w_0**n) if x == 1 else werner for x in factors(memory.noise()))
        correlations = dict(zip(CORRELATIONS, each, strict=True))
        yield Shortcut(name, correlations, [goal], uses_floats=uses_floats)
        for x in latencies:
            # If E[w] is in floats, it is paired only with a latency in floats.
            if goal in x.goals and "latency" in x.results and (x.uses_floats or not uses_floats):
                both = {"latency": x.results["latency"], **correlations}
                yield Shortcut(f"{x.name}, and {name}", both, [goal], x.beats_chain, x.uses_floats)


def ideal_swap(links: int = 2, unequal: str = "no", noise: str = "depolarizing") -> Protocol:
    """A chain in which no swap fails and no pair is discarded. unequal=yes gives p_1 … p_n."""
    if unequal not in MAX_LINKS:
        raise unknown("value of unequal", unequal, MAX_LINKS)
    if (n := whole("links", links)) > MAX_LINKS[unequal]:
        raise TooLargeError(f"{n:,} links are past the limit of {MAX_LINKS[unequal]:,}.")
    each = (Parameter(f"p_{i}", f"The success probability of link {i}") for i in range(1, n + 1))
    parameters = tuple(each) if unequal == "yes" else (LINK,)
    probabilities = symbols(parameters) if unequal == "yes" else [LINK.symbol] * n
    noun = "unequal link" if unequal == "yes" else "link"
    memory = memory_with(noise)
    return Protocol(
        f"Ideal swaps on {n} {noun}{'' if n == 1 else 's'}{memory.remark}",
        (*parameters, WERNER, memory.decay),
        ChainRecipe(
            lambda _: _chain(probabilities, None),
            lambda _: _chain(probabilities, memory),
            size=lambda *_: 2 ** min(n, 99),
        ),
        shortcuts=lambda at: _shortcuts(probabilities, memory, at),
        symmetry=symmetry_under([memory.noise()]),
    )


MODELS = {"ideal-swap": ideal_swap}
