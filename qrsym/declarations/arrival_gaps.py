"""E[w] of links that wait for their neighbours."""

from collections.abc import Sequence
from functools import cache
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
from qrsym.declarations.geometric_maximum import estimated, rate
from qrsym.declarations.parameters import DECAY, WERNER, symbols
from qrsym.errors import ASK_VALUE
from qrsym.solvers.solver import Solver
from qrsym.work_limits import require_work

MAX_PRODUCTS = 5_000  # of the recursion over runs, from which the sum over time takes over
w_0, decay = symbols((WERNER, DECAY))


def product_count(chances: Sequence[Expr]) -> float:
    """About how many products `_by_runs` takes."""
    return len(chances) ** 2 if len(set(chances)) == 1 else len(chances) ** 3 / 6


def werner_by_runs(chances: Sequence[Expr], solver: Solver[V], at: Point) -> V:
    """E[w], from the runs of links that have not come. Those are independent, and none subtracts.

    Let H be the mean decay still ahead of a run that is about to try, and d what a step's wait at
    its ends leaves. Its first link to succeed cuts it into a run that waits and one still to try:
    H = Σ_k q_1 ⋯ q_(k−1) p_k · d H(before k) · H(after k) + q_1 ⋯ q_m · d H.
    """
    values = [at.get(p, p) for p in chances]
    require_work(product_count(values), 8 * MAX_PRODUCTS, f"the links are too many. {ASK_VALUE}")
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


def werner_over_time(chances: Sequence[Expr], solver: Solver[V], at: Point) -> V:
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
