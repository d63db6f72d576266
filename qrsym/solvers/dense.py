"""The solvers for numeric values, on FLINT's dense matrices: in exact fractions, or in balls.

A ball is Arb's midpoint-radius interval, and is sure to hold the true value. Expected rewards come
from solving (I − Q)x = c, where Q holds the probabilities among the chain's transient states.
Distributions come from matrix powers by repeated squaring, or in continuous time from the matrix
exponential.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import sympy
from flint import arb, arb_mat, fmpq, fmpq_mat
from sympy import Expr

from qrsym.algebra.field import total
from qrsym.algebra.numeric_value import IrrationalError, compute, require_bits
from qrsym.algebra.parse import Point
from qrsym.solvers.absorbing_chain import AbsorbingChain, Edges
from qrsym.solvers.quantile_search import UndecidedError, at_least, first_power
from qrsym.solvers.solver import InfiniteError, Reward
from qrsym.solvers.transient import (
    ByMatrixPowers,
    Cells,
    ContinuousTime,
    Quantiles,
    generator,
    with_hit_state,
)
from qrsym.work_limits import require_work

MAX_DENSE_STATES = 1_200  # the most states for a dense matrix
type Matrix = Any  # fmpq_mat or arb_mat, to suit the numbers


class Dense[K: (fmpq, arb)](ByMatrixPowers[K]):
    """The algorithms that fractions and balls share."""

    number_type: type[K]
    matrix_type: Callable[..., Matrix]

    def from_sympy(self, expr: Expr) -> K:
        return compute(expr, self.number_type)

    def formula(self, expr: Expr, at: Point) -> K:
        return compute(expr, self.number_type, at)

    def _solve(
        self, chain: AbsorbingChain, columns: Sequence[Reward[K]], transpose: bool
    ) -> Matrix:
        """Solve (I − Q)X = C, or with `transpose` (I − Q)ᵀX = C, for these columns of C."""
        size = len(chain)
        require_work(
            size, MAX_DENSE_STATES, f"{size:,} distinct states are too many for a dense solve."
        )
        matrix, right = self.matrix_type(size, size), self.matrix_type(size, len(columns))
        for i, row in enumerate(self.probabilities(chain)):
            matrix[i, i] = sum(x for j, x in row.items() if j != i)  # 1 − Q_ii, as a sum
            for j, x in row.items():
                if j >= 0 and j != i:
                    matrix[(j, i) if transpose else (i, j)] = -x
        for c, column in enumerate(columns):
            for i, x in column.items():
                right[i, c] = x
        return self._linear_solve(matrix, right)

    def _linear_solve(self, matrix: Matrix, right: Matrix) -> Matrix:
        return matrix.solve(right)

    def expected_rewards(self, chain: AbsorbingChain, rewards: Sequence[Reward[K]]) -> list[K]:
        visits = self._solve(chain, [{0: self.number_type(1)}], transpose=True).entries()
        return [sum((visits[i] * x for i, x in r.items()), self.number_type(0)) for r in rewards]

    def expected_rewards_from_all(
        self, chain: AbsorbingChain, rewards: Sequence[Reward[K]]
    ) -> list[list[K]]:
        return list(self._solve(chain, rewards, transpose=False).transpose().tolist())

    def _matrix(self, rows: Sequence[Edges], size: int = 0) -> Matrix:
        """Sparse rows as a dense matrix with `size` columns. By default it is square."""
        size = size or len(rows)
        require_work(
            size, MAX_DENSE_STATES, f"a matrix of {size:,} rows is too large to raise to a power."
        )
        values = {w: self.from_sympy(w) for w in {w for row in rows for _, w in row}}
        matrix = self.matrix_type(len(rows), size)
        for i, row in enumerate(rows):
            for j, weight in row:
                matrix[i, j] += values[weight]
        return matrix

    def _multiply(self, left: Matrix, right: Matrix) -> Matrix:
        return left * right

    def power(self, matrix: Sequence[Edges], n: Expr, cells: Cells) -> list[K]:
        starts = {i: place for place, i in enumerate({i: None for i, _ in cells})}
        base = self._matrix(matrix)
        exponent = int(n)
        rows = self._matrix([[(i, sympy.S.One)] for i in starts], len(matrix))
        while exponent:
            if exponent & 1:
                rows = self._multiply(rows, base)
            if exponent := exponent >> 1:
                base = self._multiply(base, base)
        return [rows[starts[i], j] for i, j in cells]


class Fractions(Dense[fmpq]):
    """A solver in exact fractions. `apply` gives SymPy numbers, which may be irrational."""

    number_type, matrix_type = fmpq, fmpq_mat

    @staticmethod
    def to_sympy(value: fmpq | Expr) -> Expr:
        """Convert a value to SymPy."""
        return sympy.Rational(int(value.p), int(value.q)) if isinstance(value, fmpq) else value

    def apply(self, function: Callable[..., Expr], *values: fmpq) -> Expr:
        return function(*map(self.to_sympy, values))

    def _linear_solve(self, matrix: Matrix, right: Matrix) -> Matrix:
        """Solve exactly, unless an estimate from the entries' bits says that it is too slow."""
        size = matrix.nrows()
        bits = sum(max(x.height_bits() for x in row) for row in matrix.tolist())
        require_bits(bits * size * size / 5e4)
        return matrix.solve(right)

    def _multiply(self, left: Matrix, right: Matrix) -> Matrix:
        bits = max(x.height_bits() for x in right.entries())
        require_bits(bits * max(1, right.nrows() ** 2 / 10))
        return left * right


class Balls(Dense[arb], ContinuousTime[arb], Quantiles[arb]):
    """A solver in balls at FLINT's working precision. A ball that is too wide needs more of it."""

    number_type, matrix_type = arb, arb_mat
    uses_floats = False  # whether floats took part, so that more precision cannot help

    def apply(self, function: Callable[..., Expr], *values: arb) -> arb:
        names = _placeholders(len(values))
        return compute(function(*names), arb, dict(zip(names, values, strict=True)))

    def equal(self, left: arb, right: arb) -> bool:
        return left.overlaps(right)

    def _linear_solve(self, matrix: Matrix, right: Matrix) -> Matrix:
        return matrix.solve(right, nonstop=True)

    def quantile(self, chain: AbsorbingChain, q: Expr) -> arb:
        level, last = self.from_sympy(q), len(chain)

        def reached(cdf: arb, t: int) -> bool:
            # No ball can show that the cdf equals q, so a tie is settled in fractions. After
            # thousands of steps the cdf is too long a fraction to equal q.
            if t > 4096 or not cdf.overlaps(level):
                return at_least(cdf, level)
            exact = Fractions()
            return exact.cdf(chain, sympy.Integer(t)) >= exact.from_sympy(q)

        if q == 0:
            return arb(0)
        try:
            # If the cdf ever attains its limit, it does so before any path can repeat a state.
            if not level < self.hit_probability(chain) and not reached(
                self.cdf(chain, sympy.Integer(last)), last
            ):
                raise InfiniteError
            source = self._matrix([[(0, sympy.S.One)]], last + 1)
            return arb(first_power(source, self._matrix(with_hit_state(chain, stay=True)), reached))
        except UndecidedError, IrrationalError:
            return arb.nan()

    def continuous_cdf(self, chain: AbsorbingChain, t: Expr) -> arb:
        start, rates = generator(chain)
        row = self._matrix([start], len(rates)) * (self._matrix(rates) * self.from_sympy(t)).exp()
        return arb(row[0, len(chain)])

    def continuous_quantile(self, chain: AbsorbingChain, q: Expr) -> arb:
        start, rates = generator(chain)
        missing = q - sympy.Add(*(w for j, w in start if j == len(chain)))
        if missing <= 0:
            return arb(0)
        level, matrix = self.from_sympy(q), self._matrix(rates)
        if not level < self.hit_probability(chain):
            raise InfiniteError
        # The cdf's slope is at most the sum of the rates, so this step is below 2⁻⁵⁶ of the answer.
        step: arb = (self.from_sympy(missing) / total(map(abs, matrix.entries()))).mid() / 2**56
        source = self._matrix([start], len(rates))
        try:
            steps = first_power(source, (matrix * step).exp(), lambda cdf, _: at_least(cdf, level))
        except UndecidedError:
            return arb.nan()
        return (steps * step).union((steps - 1) * step)


@cache
def _placeholders(count: int) -> list[Expr]:
    """The same symbols on every call, so that SymPy's cache knows an expression in them."""
    return [sympy.Dummy() for _ in range(count)]
