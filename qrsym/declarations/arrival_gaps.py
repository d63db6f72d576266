"""The mean Werner parameter of a row of n links, each of which waits for its neighbours.

Link i arrives at a geometric time t_i: each step succeeds with probability p_i, and fails with
q_i = 1 − p_i. The repeater between two links stores a qubit in the gap between their arrivals, so

    E[w] = w_0ⁿ · E[decay^Σ|t_i − t_(i+1)|].

`werner_by_runs` computes that exactly, by dynamic programming over intervals of links.
`werner_over_time` is for long rows, and computes it in floats. protocols/ideal_swap.py uses both.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
import sympy
from flint import arb, fmpq
from sympy import Expr

from qrsym.algebra.field import V, term_count
from qrsym.algebra.numeric_value import require_bits
from qrsym.algebra.parse import Point
from qrsym.algebra.rational_function import Ratio
from qrsym.codegen.graph import Instruction, call
from qrsym.codegen.python.runtime.largest import mean_decay_over_gaps
from qrsym.declarations.geometric_maximum import decay_rate, link_rates, with_estimated_error
from qrsym.declarations.parameters import DECAY, WERNER, symbols
from qrsym.errors import ASK_VALUE
from qrsym.solvers.solver import Solver
from qrsym.work_limits import require_work

MAX_PRODUCTS = 5_000  # the multiplications above which numbers come from the sum over time
w_0, decay = symbols((WERNER, DECAY))


def product_count(probabilities: Sequence[Expr]) -> float:
    """About how many multiplications `werner_by_runs` takes. Equal links share their runs."""
    n = len(probabilities)
    return n**2 if len(set(probabilities)) == 1 else n**3 / 6


def werner_by_runs(probabilities: Sequence[Expr], solver: Solver[V], at: Point) -> V:
    """E[w], by a recursion over "runs": maximal intervals of links that have not yet arrived.

    Different runs are independent. A repeater stores a qubit at each end of a run, except at the
    ends of the row. So a step's wait costs a run the factor d = decay^(its ends that store).

    Let H be the mean of all the factors still to come from a run of m links that is about to try.
    Let its links try from left to right. If link k is the first to succeed, those before it have
    failed and wait a step, and those after it have yet to try. If all fail, the whole run waits:

        H = Σ_k q_1 ⋯ q_(k−1) p_k · d(before k) H(before k) · H(after k) + q_1 ⋯ q_m · d H.
    """
    values = [at.get(p, p) for p in probabilities]
    require_work(product_count(values), 8 * MAX_PRODUCTS, f"there are too many links. {ASK_VALUE}")
    n = len(values)
    labels = tuple(map(values.index, values))  # equal links get the same label
    p = [_nonzero(solver.from_sympy(x)) for x in values]
    q = [solver.from_sympy(1 - x) for x in values]
    one, factor = solver.from_sympy(sympy.S.One), at.get(decay, decay)
    kept = [solver.from_sympy(factor**ends) for ends in range(3)]  # d, by the ends that store
    lost = [solver.from_sympy(1 - factor**ends) for ends in range(3)]  # 1 − d
    means: dict[tuple[tuple[int, ...], bool, bool], V] = {}  # H, by `key`

    def key(a: int, b: int) -> tuple[tuple[int, ...], bool, bool]:
        """All that matters of the run of links a, …, b − 1: its labels, and which ends store."""
        return labels[a:b], a > 0, b < n

    shortest_first = ((a, a + length) for length in range(1, n + 1) for a in range(n + 1 - length))
    for a, b in shortest_first:
        if key(a, b) in means:
            continue
        total, some_succeed, all_fail = 0 * one, 0 * one, one
        for k in range(a, b):
            before = kept[2 if a > 0 else 1] * means[key(a, k)] if k > a else one
            after = means[key(k + 1, b)] if k + 1 < b else one
            total += all_fail * p[k] * before * after
            some_succeed = some_succeed + all_fail * p[k]
            all_fail = all_fail * q[k]
            _require_short(total)
        # The denominator is 1 − q_1 ⋯ q_m d, written as a sum so that no digits cancel.
        ends = sum((a > 0, b < n))
        means[key(a, b)] = total / (some_succeed + all_fail * lost[ends])
    return solver.from_sympy(at.get(w_0, w_0)) ** n * means[key(0, n)]


def _nonzero(p: V) -> V:
    """In generated code, let a tiny number stand for p = 0, so that 0/0 gives its limit."""
    return cast(V, call("vanishing", p)) if isinstance(p, Instruction) else p


def _require_short(value: object) -> None:
    """Stop the recursion if its rational functions or fractions grow too long."""
    if isinstance(value, Ratio):
        # High degrees make each term slow to cancel.
        work = term_count(value) * (1 + int(max(value.den.degrees(), default=0)) ** 2 / 2000)
        require_work(work, 6e5, f"the closed form is too large. {ASK_VALUE}")
    elif isinstance(value, fmpq):
        require_bits(30 * value.height_bits())


def werner_over_time(probabilities: Sequence[Expr], solver: Solver[V], at: Point) -> V:
    """E[w] as a ball (a midpoint and a radius), by quadrature over each t_i in turn.

    Its cost is linear in the number of links.
    """
    rates = link_rates(probabilities, at)
    loss = decay_rate(at[decay])

    def mean(order: int) -> arb:
        mantissa, exponent = mean_decay_over_gaps(rates, loss, order)
        return mantissa * arb(2) ** exponent

    n = len(probabilities)
    doublings = np.log2(2 + 1 / rates.min())  # about how often the panels of time double in length
    roundings = n * (2 + doublings**0.5) + 50
    stored = arb(1) if at[decay] == 1 else with_estimated_error(mean, roundings)
    return solver.from_sympy(at[w_0]) ** n * cast(V, stored)
