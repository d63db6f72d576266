"""Values at a point, on FLINT's dense matrices: exact fractions, or balls that hold the truth."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import sympy
from flint import arb, arb_mat, fmpq, fmpq_mat
from sympy import Expr

from qrsym.algebra.field import Value
from qrsym.algebra.numbers import IrrationalError, compute, require_bits
from qrsym.budget import require_work
from qrsym.solvers.passage import Edges, Passage
from qrsym.solvers.solver import InfiniteError, Reward, Solver, UnsupportedError, absorbing

MAX_NODES = 1_200


class Dense(Solver):
    """The algorithms that fractions and balls share."""

    kind: ClassVar[type]
    table: ClassVar[type]

    def lift(self, expr: Expr) -> Value:
        return compute(expr, self.kind)

    def _solve(self, passage: Passage, columns: Sequence[Reward], transpose: bool) -> Any:
        size = len(passage)
        require_work(size, MAX_NODES, f"{size:,} distinct states are too many for this arithmetic.")
        matrix, right = self.table(size, size), self.table(size, len(columns))
        for i, row in enumerate(self.system(passage)):
            matrix[i, i] = sum(x for j, x in row.items() if j != i)
            for j, x in row.items():
                if j >= 0 and j != i:
                    matrix[(j, i) if transpose else (i, j)] = -x
        for c, column in enumerate(columns):
            for i, x in column.items():
                right[i, c] = x
        return self._divide(matrix, right)

    def _divide(self, matrix: Any, right: Any) -> Any:
        return matrix.solve(right)

    def totals(self, passage: Passage, rewards: Sequence[Reward]) -> list[Value]:
        visits = self._solve(passage, [{0: 1}], transpose=True).entries()
        return [sum((visits[i] * x for i, x in r.items()), self.kind(0)) for r in rewards]

    def everywhere(self, passage: Passage, rewards: Sequence[Reward]) -> list[list[Value]]:
        return list(self._solve(passage, rewards, transpose=False).transpose().tolist())

    def _matrix(self, rows: Sequence[Edges]) -> Any:
        size = len(rows)
        require_work(
            size, MAX_NODES, f"a matrix of {size:,} rows is too large to raise to a power."
        )
        lifted = {w: self.lift(w) for w in {w for row in rows for _, w in row}}
        matrix = self.table(size, size)
        for i, row in enumerate(rows):
            for j, weight in row:
                matrix[i, j] += lifted[weight]
        return matrix

    def _multiply(self, left: Any, right: Any) -> Any:
        return left * right

    def power(self, matrix: Sequence[Edges], n: Expr, cells: Sequence[tuple[int, int]]) -> Value:
        starts = {i: place for place, i in enumerate({i: None for i, _ in cells})}
        base, rows, left = self._matrix(matrix), self.table(len(starts), len(matrix)), int(n)
        for i, place in starts.items():
            rows[place, i] = 1
        while left:
            if left & 1:
                rows = self._multiply(rows, base)
            if left := left >> 1:
                base = self._multiply(base, base)
        return [rows[starts[i], j] for i, j in cells]


class Fractions(Dense):
    """Exact values. Where they stop being rational, they are SymPy numbers."""

    kind, table = fmpq, fmpq_mat

    def __init__(self, patience: float = 1.0) -> None:
        self.patience = patience  # the share of the limit on digits to use before giving up

    @staticmethod
    def lower(value: Value) -> Expr:
        """A value in SymPy."""
        return sympy.Rational(int(value.p), int(value.q)) if isinstance(value, fmpq) else value

    def apply(self, function: Callable[..., Expr], *values: Value) -> Expr:
        return function(*map(self.lower, values))

    def _divide(self, matrix: Any, right: Any) -> Any:
        size = matrix.nrows()
        bits = sum(max(x.height_bits() for x in row) for row in matrix.tolist())
        require_bits(bits * size * size / 5e4 / self.patience)
        return matrix.solve(right)

    def _multiply(self, left: Any, right: Any) -> Any:
        bits = max(x.height_bits() for x in right.entries())
        require_bits(bits * max(1, right.nrows() ** 2 / 10) / self.patience)
        return left * right

    def quantile(self, passage: Passage, q: Expr) -> Value:
        raise UnsupportedError("balls find the same integer without the long fractions")


class Balls(Dense):
    """Intervals at FLINT's working precision. One that is too wide asks for more precision."""

    kind, table = arb, arb_mat

    def apply(self, function: Callable[..., Expr], *values: Value) -> Value:
        names = [sympy.Dummy() for _ in values]
        return compute(function(*names), arb, dict(zip(names, values, strict=True)))

    def equal(self, left: Value, right: Value) -> bool:
        return bool(left.overlaps(right))

    def _divide(self, matrix: Any, right: Any) -> Any:
        return matrix.solve(right, nonstop=True)

    def quantile(self, passage: Passage, q: Expr) -> Value:
        """Square the matrix until the cdf passes q, then fix the binary digits of t downwards."""
        level, last = self.lift(q), len(passage)

        def reached(cdf: Value, t: int) -> bool:
            if cdf >= level or cdf < level:
                return bool(cdf >= level)
            if t > 4096:  # a long fraction cannot tie with q: more precision will tell
                raise FloatingPointError
            exact = Fractions()
            return bool(exact.cdf(passage, sympy.Integer(t)) >= exact.lift(q))

        if q == 0:
            return arb(0)
        try:
            ever = self.chance(passage) if passage.hopeless else 1
            # If the cdf ever attains its limit, it does so before any path can repeat a node.
            if not level < ever and not reached(self.cdf(passage, sympy.Integer(last)), last):
                raise InfiniteError
            powers = [self._matrix(absorbing(passage, stay=True))]
            while not reached(powers[-1][0, last], 2 ** (len(powers) - 1)):
                powers.append(powers[-1] * powers[-1])
            t, row = 0, arb_mat([[1] + [0] * last])
            for digit in reversed(range(len(powers) - 1)):
                further = row * powers[digit]
                if not reached(further[0, last], t + 2**digit):
                    t, row = t + 2**digit, further
        except (FloatingPointError, IrrationalError):
            return arb.nan()
        return arb(t + 1)
