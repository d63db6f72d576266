"""Swap-ASAP in which no swap fails, after Goodenough, Coopmans and Towsley, arXiv:2404.07146.

Link i comes at the geometric time t_i. Each repeater holds one qubit from its first link's arrival
to its second's, so the latency is max t_i and w = w_0ⁿ·decay^Σ|t_i − t_(i+1)|.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import cast, get_args

import numpy as np
import sympy
from flint import arb, fmpq
from sympy import Expr

from qrsym.algebra.field import V, term_count
from qrsym.algebra.numeric_value import require_bits
from qrsym.algebra.parse import Point
from qrsym.algebra.rational_function import Ratio
from qrsym.codegen.from_sympy import runtime_call
from qrsym.codegen.graph import Instruction, call
from qrsym.codegen.python.runtime.largest import mean_decay_over_gaps
from qrsym.declarations.geometric_maximum import estimated, rate, slowest_of
from qrsym.declarations.parameters import DECAY, LINK, WERNER, Parameter, symbols, whole
from qrsym.declarations.protocol import ChainRecipe, Protocol
from qrsym.declarations.shortcuts import NEVER, Goal, Result, Shortcut, formula
from qrsym.errors import ASK_VALUE, TooLargeError, unknown
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Outcomes, certain, either, together
from qrsym.solvers.solver import Solver
from qrsym.work_limits import require_size, require_work

MAX_LINKS = {"no": 100_000, "yes": 10_000}  # by `unequal`
MAX_PRODUCTS = 5_000  # of the recursion over runs, from which the sum over time takes over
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


def _products(chances: Sequence[Expr]) -> float:
    """About how many products `_by_runs` takes."""
    return len(chances) ** 2 if len(set(chances)) == 1 else len(chances) ** 3 / 6


def _by_runs(chances: Sequence[Expr], solver: Solver[V], at: Point) -> V:
    """E[w], from the runs of links that have not come. Those are independent, and none subtracts.

    Let H be the mean decay still ahead of a run that is about to try, and d what a step's wait at
    its ends leaves. Its first link to succeed cuts it into a run that waits and one still to try:
    H = Σ_k q_1 ⋯ q_(k−1) p_k · d H(before k) · H(after k) + q_1 ⋯ q_m · d H.
    """
    values = [at.get(p, p) for p in chances]
    require_work(_products(values), 8 * MAX_PRODUCTS, f"the links are too many. {ASK_VALUE}")
    n, kinds = len(values), tuple(map(values.index, values))
    p, q = (
        [_nonzero(solver.from_sympy(x)) for x in values],
        [solver.from_sympy(1 - x) for x in values],
    )
    one, factor = solver.from_sympy(sympy.S.One), at.get(decay, decay)
    kept = [solver.from_sympy(factor**ends) for ends in range(3)]
    lost = [solver.from_sympy(1 - factor**ends) for ends in range(3)]
    ahead: dict[tuple[tuple[int, ...], int, int], V] = {}

    def key(a: int, b: int) -> tuple[tuple[int, ...], int, int]:
        return kinds[a:b], a > 0, b < n

    for a, b in ((a, a + length) for length in range(1, n + 1) for a in range(n + 1 - length)):
        if key(a, b) in ahead:
            continue
        cut, some, none = 0 * one, 0 * one, one
        for k in range(a, b):
            before = kept[1 + (a > 0)] * ahead[key(a, k)] if k > a else one
            after = ahead[key(k + 1, b)] if k + 1 < b else one
            cut += none * p[k] * before * after
            some, none = some + none * p[k], none * q[k]
            _require_short(cut)
        ahead[key(a, b)] = cut / (some + none * lost[(a > 0) + (b < n)])
    return solver.from_sympy(at.get(w_0, w_0)) ** n * ahead[key(0, n)]


def _nonzero(p: V) -> V:
    """Where a link never comes, a function gives the limit."""
    return cast(V, call("vanishing", p)) if isinstance(p, Instruction) else p


def _require_short(value: object) -> None:
    if isinstance(value, Ratio):
        # High degrees make each term slow to cancel.
        work = term_count(value) * (1 + int(max(value.den.degrees(), default=0)) ** 2 / 2000)
        require_work(work, 6e5, f"the closed form is too large. {ASK_VALUE}")
    elif isinstance(value, fmpq):
        require_bits(30 * value.height_bits())


def _over_time(chances: Sequence[Expr], solver: Solver[V], at: Point) -> V:
    """E[w] in floats, in time that is linear in the links."""
    n, known = len(chances), cache(lambda p: rate(1 - at[p]))
    rates, loss = np.array(list(map(known, chances))), rate(at[decay])
    require_work(1e-300, rates.min(), "a probability is too small for floating point.")

    def mean(order: int) -> arb:
        digits, exponent = mean_decay_over_gaps(rates, loss, order)
        return digits * arb(2) ** exponent

    halvings = np.log2(2 + 1 / rates.min())
    stored = arb(1) if at[decay] == 1 else estimated(mean, n * (2 + halvings**0.5) + 50)
    return solver.from_sympy(at[w_0]) ** n * cast(V, stored)


def _shortcuts(chances: Sequence[Expr], at: Point) -> Iterator[Shortcut]:
    if any(at.get(p) == 0 for p in chances):
        yield NEVER
        return
    few = _products([at.get(p, p) for p in chances]) <= MAX_PRODUCTS
    ways: dict[Goal, Result] = dict.fromkeys(get_args(Goal), partial(_by_runs, chances))
    if not few:
        stored = runtime_call("stored", decay, len(chances), *dict.fromkeys(chances))
        ways["function"] = formula(w_0 ** len(chances) * stored)
        ways["value"] = partial(_over_time, chances)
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
