"""Closed forms, by sparse fraction-free elimination on FLINT polynomials."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import TypeAlias

import sympy
from sympy import Expr

from qrsym.algebra.field import Field, total
from qrsym.algebra.parse import Point, substitution
from qrsym.algebra.rational_function import Poly, Ratio, common_denominator, variables
from qrsym.algebra.sympy_extensions import Recurrence
from qrsym.algebra.taylor_coefficients import coefficient, exponential_sum
from qrsym.errors import InputError, NoClosedFormError
from qrsym.solvers.absorbing_chain import HIT, MISS, AbsorbingChain, Edges
from qrsym.solvers.elimination import pivots
from qrsym.solvers.interpolation import MAX_VARIABLES, TOO_LARGE, System
from qrsym.solvers.solver import Reward
from qrsym.solvers.transient import (
    ByMatrixPowers,
    Cells,
    ContinuousTime,
    generator,
)
from qrsym.work_limits import require_work

Closed: TypeAlias = Ratio | Expr  # a rational function or, once it is not rational, SymPy's

_FIRST_REWARD = -3  # a row's keys count down from here for its right-hand sides
_SHORT_ROW = 30  # a row with fewer terms keeps its common factor, since the gcd would cost more
_Z = sympy.Dummy("z")
MAX_NODES = 2_000
MAX_WORK = 1e9  # products of terms
PATIENCE = 1e7  # as much as interpolation takes to start


class _ImpatienceError(Exception):
    """Elimination has had its turn."""


class Symbolic(ByMatrixPowers[Closed], ContinuousTime[Closed]):
    """Values are closed forms."""

    def __init__(self, field: Callable[[], Field]) -> None:
        self._field = field
        self._patience = math.inf
        self._interpolable: Callable[[], bool] = bool

    @cached_property
    def field(self) -> Field:
        """Made on first use, since a known result needs none."""
        return self._field()

    def from_sympy(self, expr: Expr) -> Ratio:
        return self.field.from_sympy(expr)

    def to_sympy(self, value: Closed) -> Expr:
        """A value in SymPy."""
        return self.field.to_sympy(value) if isinstance(value, Ratio) else value

    def apply(self, function: Callable[..., Expr], *values: Closed) -> Expr:
        return function(*map(self.to_sympy, values))

    def formula(self, expr: Expr, at: Point) -> Expr:
        bound = expr.atoms(sympy.Symbol) - expr.free_symbols
        for name in {*map(str, bound)} & {str(x) for y in at.values() for x in y.free_symbols}:
            raise InputError(f"{name} is an index in this formula. Choose another name.")
        return substitution(at)(expr).replace(Recurrence, Recurrence.unrolled)

    def expected_rewards(
        self, chain: AbsorbingChain, rewards: Sequence[Reward[Closed]]
    ) -> list[Closed]:
        return self._either(lambda: self._expected_rewards(chain, rewards), chain, rewards)

    def mean(self, chain: AbsorbingChain) -> Closed:
        """The mean is linear in the durations, so their symbols stay out of the elimination."""
        if not (chain.timed and any(x and x.free_symbols for x in set(chain.durations))):
            return super().mean(chain)
        self.require_end(chain)
        waits, one = self.mean_durations(chain), self.from_sympy(sympy.S.One)
        visits: dict[Expr, dict[int, Closed]] = {}
        for node, x in enumerate(chain.durations):
            factor = x if x and x.free_symbols else sympy.S.One
            visits.setdefault(factor, {})[node] = waits[node] if factor == 1 else one
        times = self.expected_rewards(chain, list(visits.values()))
        terms = [self.from_sympy(x) * time for x, time in zip(visits, times, strict=True)]
        den = common_denominator(terms, self.field.one)
        return Ratio.of(sum((x.num * (den / x.den) for x in terms), 0 * den), den)

    def reward_variance(
        self, chain: AbsorbingChain, means: Reward[Closed], variances: Reward[Closed]
    ) -> Closed:
        eliminated = partial(super().reward_variance, chain, means, variances)
        if chain.continuous_time_states:
            return eliminated()
        return self._either(lambda: [eliminated()], chain, [means], variance=True)[0]

    def _few_variables(self, chain: AbsorbingChain, rewards: Sequence[Reward[Closed]]) -> bool:
        found: set[int] = set()
        for x in itertools.chain(
            map(self.from_sympy, chain.weights), *(r.values() for r in rewards)
        ):
            found.update(variables(x.num), variables(x.den))
            if len(found) > MAX_VARIABLES:
                return False
        return bool(found)

    def _either(
        self,
        eliminated: Callable[[], list[Closed]],
        chain: AbsorbingChain,
        rewards: Sequence[Reward[Closed]],
        variance: bool = False,
    ) -> list[Closed]:
        """Eliminate; but in few variables, interpolate once the polynomials have grown long."""
        if self._patience < math.inf:
            return eliminated()
        self._patience = PATIENCE
        self._interpolable = cache(lambda: self._few_variables(chain, rewards))
        try:
            return eliminated()
        except _ImpatienceError:
            rows, scales = self._rows(chain, rewards)
        finally:
            self._patience = math.inf
        zero = self.from_sympy(sympy.S.Zero)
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
        if self._patience < 0 and self._interpolable():
            raise _ImpatienceError
        require_work(work * to_come * max(1, len(self.field.generators) / 2), MAX_WORK, TOO_LARGE)

    def _expected_rewards(
        self, chain: AbsorbingChain, rewards: Sequence[Reward[Closed]]
    ) -> list[Closed]:
        rows, scales = self._rows(chain, rewards)
        self._eliminate(rows)
        return [
            Ratio.of(rows[0].get(_FIRST_REWARD - c, 0 * scale), rows[0][HIT] * scale)
            for c, scale in enumerate(scales)
        ]

    def expected_rewards_from_all(
        self, chain: AbsorbingChain, rewards: Sequence[Reward[Closed]]
    ) -> list[list[Closed]]:
        rows, scales = self._rows(chain, rewards)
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
        self, chain: AbsorbingChain, rewards: Sequence[Reward[Closed]]
    ) -> tuple[list[dict[int, Poly]], list[Poly]]:
        """The system in polynomials, and what each reward was multiplied by.

        A row {j: a_j} with right-hand side b says (Σ a_j) x = Σ a_j x_j + b, where x is 0 at the
        end. Loops cancel out of that, so they are never computed, and neither is a diagonal.
        """
        require_work(len(chain), MAX_NODES, TOO_LARGE)
        one = self.field.one
        # A race's equation is multiplied by its total rate, which clears that denominator.
        system, earned = self._weights(chain), [dict(reward) for reward in rewards]
        for node in chain.continuous_time_states:
            for reward in (reward for reward in earned if node in reward):
                reward[node] *= total(system[node].values())
        scales = [common_denominator(reward.values(), one) for reward in earned]
        for c, (reward, scale) in enumerate(zip(earned, scales, strict=True)):
            for node, x in reward.items():
                system[node][_FIRST_REWARD - c] = Ratio(x.num * (scale / x.den), one)
        rows = []
        for node, ratios in enumerate(system):
            ratios.pop(node, None)
            if MISS in ratios:
                ratios[HIT] = ratios.pop(MISS) + ratios.get(HIT, 0)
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
            to_come = len(sources) * min(len(rows) - len(order), 20)
            for source in sources:
                own = rows[source]
                work = terms * len(own[node]) + len(pivot) * sum(map(len, own.values()))
                self._spend(work, to_come)
                rows[source] = _bypass(own, source, row, node, pivot)
            order.append(node)
        return order

    def power(self, matrix: Sequence[Edges], n: Expr, cells: Cells) -> list[Closed]:
        entry = self._stepped if n.is_Integer else self._resolved
        starts: dict[int, list[int]] = {}
        for i, j in cells:
            starts.setdefault(i, []).append(j)
        found = {i: entry(matrix, n, i, columns) for i, columns in starts.items()}
        return [found[i][j] for i, j in cells]

    def _stepped(
        self, matrix: Sequence[Edges], n: Expr, start: int, columns: Sequence[int]
    ) -> dict[int, Ratio]:
        """A row of the power, a step at a time: with polynomials, squaring is slower."""
        require_work(n, 1000, TOO_LARGE)
        zero = self.from_sympy(sympy.S.Zero)
        row, work = {start: zero + 1}, 0
        for _ in range(n):
            following: dict[int, Ratio] = {}
            for i, x in row.items():
                work += len(x.num) * len(matrix[i])
                for j, weight in matrix[i]:
                    following[j] = x * self.from_sympy(weight) + following.get(j, zero)
            require_work(work, 2e6, TOO_LARGE)
            row = following
        return {j: row.get(j, zero) for j in columns}

    @staticmethod
    def _resolved(
        matrix: Sequence[Edges], n: Expr, start: int, columns: Sequence[int]
    ) -> dict[int, Expr]:
        """A row of the power with n a symbol: the coefficient of zⁿ in (I − zM)⁻¹."""
        names = ", ".join(sorted(map(str, n.free_symbols)))
        advice = f"Give {names} an integer value with --at, or ask eval."
        require_work(len(matrix), 25, f"the chain is too large to keep {names} a symbol. {advice}")
        series = _resolvent(matrix, [(start, sympy.S.One)], columns)
        try:
            return {j: coefficient(x, _Z, n) for j, x in zip(columns, series, strict=True)}
        except NoClosedFormError as error:
            raise NoClosedFormError(
                f"no closed form with {names} a symbol: {error}. {advice}"
            ) from None

    def continuous_cdf(self, chain: AbsorbingChain, t: Expr) -> Expr:
        advice = "Ask eval for its digits."
        require_work(len(chain), 25, f"the chain is too large for a closed form. {advice}")
        start, rates = generator(chain)
        try:
            return exponential_sum(_resolvent(rates, start, [len(chain)])[0], _Z, t)
        except NoClosedFormError as error:
            raise NoClosedFormError(f"no closed form: {error}. {advice}") from None


def _resolvent(matrix: Sequence[Edges], start: Edges, columns: Sequence[int]) -> list[Expr]:
    """Some entries of the row start·(I − zM)⁻¹."""
    rows: list[dict[int, Expr]] = []
    for edges, scale in [*((edges, _Z) for edges in matrix), (start, 1)]:
        rows.append({MISS: sympy.S.One})
        for j, weight in edges:
            rows[-1][j] = rows[-1].get(j, 0) + scale * weight
            rows[-1][MISS] -= scale * weight
    reached = AbsorbingChain.of(rows, [len(matrix)], (), {MISS})
    solver = Symbolic(lambda: Field(reached.weights))
    one = solver.from_sympy(sympy.S.One)
    rewards = [{i: one for i, state in enumerate(reached.states) if state == j} for j in columns]
    return list(map(solver.to_sympy, solver.expected_rewards(reached, rewards)))


def _pivot(row: dict[int, Poly]) -> Poly:
    first, *others = [a for j, a in row.items() if j >= HIT]
    return sum(others, first)


def _bypass(
    row: dict[int, Poly], source: int, through: dict[int, Poly], node: int, pivot: Poly
) -> dict[int, Poly]:
    """The source's row with its edge into `node` rerouted.

    A long row is then divided by the common factor of its entries.
    """
    entry = row.pop(node)
    shared = entry.gcd(pivot)
    if not (shared.is_one() or shared.is_zero()):
        entry, pivot = entry / shared, pivot / shared
    if not pivot.is_one():
        row = {j: a * pivot for j, a in row.items()}
    for j, a in through.items():
        if j != source:
            row[j] = row[j] + entry * a if j in row else entry * a
    if sum(map(len, row.values())) < _SHORT_ROW:
        return row
    content, *others = sorted(row.values(), key=len)
    for a in others:
        content = content.gcd(a)
        if content.is_one():
            return row
    return {j: a / content for j, a in row.items()} if others else row
