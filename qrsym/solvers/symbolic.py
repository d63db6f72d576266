"""Closed forms, by sparse fraction-free elimination on FLINT polynomials."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import sympy
from sympy import Expr

from qrsym.algebra.field import Field, Value
from qrsym.algebra.ratio import Poly, Ratio, common_denominator
from qrsym.algebra.series import coefficient
from qrsym.budget import require_work
from qrsym.errors import NoClosedFormError
from qrsym.solvers.interpolation import MAX_VARIABLES, TOO_LARGE, System
from qrsym.solvers.passage import HIT, MISS, Edges, Passage
from qrsym.solvers.pivots import pivots
from qrsym.solvers.solver import Reward, Solver

_FIRST_REWARD = -3  # a row's keys count down from here for its right-hand sides
MAX_NODES = 2_000
MAX_WORK = 1e9  # products of terms
PATIENCE = 1e7  # as much as interpolation takes to start


class _ImpatienceError(Exception):
    """Elimination has had its turn."""


class Symbolic(Solver):
    """Values are rational functions or, once they are not rational, SymPy expressions."""

    def __init__(self, field: Callable[[], Field]) -> None:
        self._field = field
        self._patience = math.inf

    @cached_property
    def field(self) -> Field:
        """Made on first use, since a known result needs no chain."""
        return self._field()

    def lift(self, expr: Expr) -> Ratio:
        return self.field.lift(expr)

    def lower(self, value: Value) -> Expr:
        """A value in SymPy."""
        return self.field.lower(value) if isinstance(value, Ratio) else value

    def apply(self, function: Callable[..., Expr], *values: Value) -> Expr:
        return function(*map(self.lower, values))

    def totals(self, passage: Passage, rewards: Sequence[Reward]) -> list[Value]:
        return self._either(lambda: self._totals(passage, rewards), passage, rewards)

    def variance(self, passage: Passage, reward: Reward | None = None) -> Value:
        self.require_end(passage)
        earns = reward or self.each_step(passage)
        eliminated = partial(super().variance, passage, earns)
        return self._either(lambda: [eliminated()], passage, [earns], variance=True)[0]

    def _either(
        self,
        eliminated: Callable[[], list[Value]],
        passage: Passage,
        rewards: Sequence[Reward],
        variance: bool = False,
    ) -> list[Value]:
        """Eliminate; but in few variables, interpolate once the polynomials have grown long."""
        if self._patience < math.inf or not 0 < len(self.field.generators) <= MAX_VARIABLES:
            return eliminated()
        self._patience = PATIENCE
        try:
            return eliminated()
        except _ImpatienceError:
            rows, scales = self._rows(passage, rewards)
        finally:
            self._patience = math.inf
        zero = self.lift(sympy.S.Zero)
        earns = [rewards[0].get(node, zero) for node in range(len(rows) * variance)]
        determinant, *results = System(
            rows,
            [_FIRST_REWARD - c for c in range(len(scales))],
            [x.num * (scales[0] / x.den) for x in earns],
        ).solve()
        return [
            Ratio.of(result, (determinant * scale) ** (1 + variance))
            for result, scale in zip(results, scales, strict=True)
        ]

    def _spend(self, work: float, to_come: float) -> None:
        """Account for products of terms. `to_come` is about how often such work will recur."""
        self._patience -= work
        if self._patience < 0:
            raise _ImpatienceError
        require_work(work * to_come * max(1, len(self.field.generators) / 2), MAX_WORK, TOO_LARGE)

    def _totals(self, passage: Passage, rewards: Sequence[Reward]) -> list[Value]:
        rows, scales = self._rows(passage, rewards)
        self._eliminate(rows)
        return [
            Ratio.of(rows[0].get(_FIRST_REWARD - c, 0 * scale), rows[0][HIT] * scale)
            for c, scale in enumerate(scales)
        ]

    def everywhere(self, passage: Passage, rewards: Sequence[Reward]) -> list[list[Value]]:
        rows, scales = self._rows(passage, rewards)
        order, one = self._eliminate(rows), self.field.one
        columns = []
        for c, scale in enumerate(scales):
            known = {_FIRST_REWARD - c: Ratio(one, scale)}
            for node in reversed(order):
                used = [(a, known[j]) for j, a in rows[node].items() if j in known]
                work = sum(len(a) * len(x.num) for a, x in used)
                self._spend(work, len(rows) * len(scales))
                den = common_denominator((x for _, x in used), one)
                num = sum((a * x.num * (den / x.den) for a, x in used), 0 * one)
                known[node] = Ratio.of(num, den * _pivot(rows[node]))
            columns.append([known[node] for node in range(len(rows))])
        return columns

    def _rows(
        self, passage: Passage, rewards: Sequence[Reward]
    ) -> tuple[list[dict[int, Poly]], list[Poly]]:
        """The system in polynomials, and what each reward was multiplied by.

        A row {j: a_j} with right-hand side b says (Σ a_j) x = Σ a_j x_j + b, where x is 0 at the
        end. Loops cancel out of that, so they are never computed, and neither is a diagonal.
        """
        require_work(len(passage), MAX_NODES, TOO_LARGE)
        one = self.field.one
        scales = [common_denominator(reward.values(), one) for reward in rewards]
        rows = []
        for node, ratios in enumerate(self.system(passage)):
            ratios.pop(node, None)
            if MISS in ratios:
                ratios[HIT] = ratios.pop(MISS) + ratios.get(HIT, 0)
            for c, (reward, scale) in enumerate(zip(rewards, scales, strict=True)):
                if x := reward.get(node):
                    ratios[_FIRST_REWARD - c] = Ratio(x.num * (scale / x.den), one)
            den = common_denominator(ratios.values(), one)
            rows.append(
                {j: x.num if den is one else x.num * (den / x.den) for j, x in ratios.items() if x}
            )
        return rows, scales

    def _eliminate(self, rows: list[dict[int, Poly]]) -> list[int]:
        """Eliminate all but the source, in place, and give the order."""
        order: list[int] = []
        for node, sources in pivots(rows, len):
            row, pivot = rows[node], _pivot(rows[node])
            terms = sum(map(len, row.values()))
            for source in sources:
                own = rows[source]
                work = terms * len(own[node]) + len(pivot) * sum(map(len, own.values()))
                self._spend(work, len(sources) * min(len(rows) - len(order), 20))
                rows[source] = _bypass(own, source, row, node, pivot)
            order.append(node)
        return order

    def power(self, matrix: Sequence[Edges], n: Expr, cells: Sequence[tuple[int, int]]) -> Value:
        entry = self._stepped if n.is_Integer else self._resolved
        starts = {i: [j for row, j in cells if row == i] for i, _ in cells}
        found = {i: entry(matrix, n, i, columns) for i, columns in starts.items()}
        return [found[i][j] for i, j in cells]

    def _stepped(
        self, matrix: Sequence[Edges], n: Expr, start: int, columns: Sequence[int]
    ) -> dict[int, Ratio]:
        """A row of the power, a step at a time: with polynomials, squaring is slower."""
        require_work(n, 1000, TOO_LARGE)
        zero = self.lift(sympy.S.Zero)
        row, work = {start: zero + 1}, 0
        for _ in range(n):
            following: dict[int, Ratio] = {}
            for i, x in row.items():
                work += len(x.num) * len(matrix[i])
                for j, weight in matrix[i]:
                    following[j] = x * self.lift(weight) + following.get(j, zero)
            require_work(work, 2e6, TOO_LARGE)
            row = following
        return {j: row.get(j, zero) for j in columns}

    @staticmethod
    def _resolved(
        matrix: Sequence[Edges], n: Expr, start: int, columns: Sequence[int]
    ) -> dict[int, Expr]:
        """A row of the power with n a symbol: the coefficient of zⁿ in (I − zM)⁻¹."""
        advice = f"Give {n} an integer value with --at, or ask eval."
        require_work(len(matrix), 25, f"the chain is too large to keep {n} a symbol. {advice}")
        z = sympy.Dummy("z")
        rows: list[dict[int, Expr]] = [{} for _ in matrix]
        for row, edges in zip(rows, matrix, strict=True):
            for j, weight in edges:
                row[j] = row.get(j, 0) + z * weight
        reached = Passage.of(rows, [start], ())
        solver = Symbolic(lambda: Field(reached.weights()))
        one = solver.lift(sympy.S.One)
        rewards = [
            {i: one for i, state in enumerate(reached.states) if state == j} for j in columns
        ]
        series = solver.totals(Passage(reached.states, reached.edges, weighted=True), rewards)
        try:
            return {
                j: coefficient(solver.lower(x), z, n) for j, x in zip(columns, series, strict=True)
            }
        except NoClosedFormError as error:
            raise NoClosedFormError(
                f"no closed form with {n} a symbol: {error}. {advice}"
            ) from None


def _pivot(row: dict[int, Poly]) -> Poly:
    first, *others = [a for j, a in row.items() if j >= HIT]
    return sum(others, first)


def _bypass(
    row: dict[int, Poly], source: int, through: dict[int, Poly], node: int, pivot: Poly
) -> dict[int, Poly]:
    """The source's row with its edge into `node` rerouted, divided by its content."""
    entry = row.pop(node)
    shared = entry.gcd(pivot)
    if not shared.is_zero():
        entry, pivot = entry / shared, pivot / shared
    if not pivot.is_one():
        row = {j: a * pivot for j, a in row.items()}
    for j, a in through.items():
        if j != source:
            row[j] = row[j] + entry * a if j in row else entry * a
    content, *others = sorted(row.values(), key=len)
    for a in others:
        content = content.gcd(a)
        if content.is_one():
            return row
    return {j: a / content for j, a in row.items()} if others else row
