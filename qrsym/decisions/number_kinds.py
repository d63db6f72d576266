"""The kinds of number in which policy iteration runs, each with its way to solve (I − Q)x = c.

Floats are fast, and use SciPy's sparse LU. The others are Python objects in NumPy arrays, and use
the elimination of solvers/gth.py. Long decimals step in where floats would lose their digits.
Fractions prove a policy optimal at one point, and rational functions prove it on an interval.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from flint import arb, fmpq
from numpy.typing import NDArray
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu
from sympy import Expr

from qrsym.algebra.field import Field
from qrsym.algebra.numeric_value import compute, precision
from qrsym.decisions.reachability import Ints
from qrsym.solvers import gth
from qrsym.work_limits import require_work

type Numbers = NDArray[Any]
type Solve = Callable[[Numbers], Numbers]  # from columns c to the columns (I − Q)⁻¹c
_TOO_LONG = "the process is too large to find its best policy in exact arithmetic."


class RoundingError(ArithmeticError):
    """Rounding has spoilt the result, and numbers with more digits must be used."""


@dataclass(frozen=True)
class NumberKind:
    """How to make such numbers from SymPy's, and what they can do."""

    convert: Callable[[Expr], Any]
    epsilon: Any = 0  # the relative error of one operation, as such a number. It is 0 if exact.
    cost: Callable[[Any], float] = lambda _: 1  # about the microseconds of a product with a number
    most_work: float = 0  # the limit on those costs, in one elimination
    dtype: type = object

    def array(self, exprs: Sequence[Expr]) -> Numbers:
        """The expressions as an array of these numbers."""
        return np.fromiter(map(self.convert, exprs), self.dtype, len(exprs))

    def factorised(
        self, size: int, sources: Ints, targets: Ints, weights: Numbers, in_order: bool = False
    ) -> Solve:
        """Factorise I − Q, given each transition's probability. The target −1 absorbs.

        A diagonal entry is the sum of the probabilities to leave, so that nothing is subtracted.
        `in_order` says that the states are numbered in a good order for their elimination.
        """
        moving = sources != targets
        sources, targets, weights = sources[moving], targets[moving], weights[moving]
        if self.dtype is float:
            return _sparse_lu(size, sources, targets, weights, "NATURAL" if in_order else "COLAMD")
        rows: list[dict[int, Any]] = [{} for _ in range(size)]
        for i, j, x in zip(sources.tolist(), targets.tolist(), weights, strict=True):
            rows[i][j] = rows[i][j] + x if j in rows[i] else x
        work = 0.0

        def is_affordable(_: int, row: Mapping[int, Any], count: int) -> bool:
            nonlocal work
            work += (count + 1) * len(row) * self.cost(next(iter(row.values())))
            require_work(work, self.most_work, _TOO_LONG)
            return True

        steps = gth.eliminated(rows, is_affordable)
        # A solution's entries are about as long as the longest pivot.
        require_work(
            len(weights) * max(self.cost(x.pivot) for x in steps), self.most_work, _TOO_LONG
        )
        return lambda columns: np.array([gth.solved(steps, x) for x in columns.T], object).T


def _sparse_lu(size: int, sources: Ints, targets: Ints, weights: Numbers, order: str) -> Solve:
    inner, states = targets >= 0, np.arange(size)
    entries = np.concatenate([np.bincount(sources, weights, size), -weights[inner]])
    cells = np.concatenate([states, sources[inner]]), np.concatenate([states, targets[inner]])
    matrix = csc_array((entries, cells), (size, size))
    try:  # without pivoting, small entries keep their digits; these columns are too thin for panels
        factors = splu(matrix, order, diag_pivot_thresh=0.0, relax=1, panel_size=1)
    except RuntimeError:  # a pivot is 0
        raise RoundingError from None
    return lambda columns: np.asarray(factors.solve(columns))


def _float(expr: Expr) -> float:
    value = _decimal(expr, 20)
    if value and abs(value.adjusted()) >= 100:  # products of these could leave the range of floats
        raise RoundingError
    return float(value)


def _decimal(expr: Expr, digits: int) -> decimal.Decimal:
    """The number with this many digits. More bits are used until a cancellation leaves so many."""
    if expr.is_Rational:
        return decimal_context(digits).divide(expr.p, expr.q)
    for bits in (8 * digits, 80 * digits, 800 * digits):
        with precision(bits):
            ball = compute(expr, arb)
        if ball.rel_accuracy_bits() > 4 * digits:
            whole, _, exponent = map(int, ball.mid().mid_rad_10exp(digits))
            return decimal_context(digits).scaleb(whole, exponent)
    return decimal.Decimal(0)


def decimal_context(digits: int) -> decimal.Context:
    """The setting under which decimals have this many digits, and no limit on their exponents."""
    return decimal.Context(digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)


def to_fraction(number: Any) -> fmpq:
    """The exact value of a float, a decimal or a fraction."""
    return number if isinstance(number, fmpq) else fmpq(*number.as_integer_ratio())


FLOATS = NumberKind(_float, math.ulp(1), dtype=float)
FRACTIONS = NumberKind(
    lambda expr: compute(expr, fmpq), 0, lambda x: 1 + (x.height_bits() / 300) ** 1.5, 1e6
)


@cache
def decimals(digits: int) -> NumberKind:
    """Decimals with this many digits. Use them inside `decimal_context`."""
    epsilon = decimal.Decimal(f"1e{1 - digits}")
    return NumberKind(lambda x: _decimal(x, digits), epsilon, lambda _: 1 + digits / 200, 2e7)


def rational_functions(field: Field) -> NumberKind:
    """The rational functions of a field."""
    return NumberKind(field.from_sympy, 0, lambda x: 10 + len(x.den) ** 2 / 5, 3e7)
