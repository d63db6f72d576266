"""The solver for closed forms, by sparse fraction-free Gaussian elimination on FLINT polynomials.

Let P hold the transition probabilities of an absorbing chain, and let a visit to state i earn c_i.
The expected total reward x_i from i is 0 at the absorbing states HIT and MISS, and otherwise

    (Σ_j P_ij) x_i = Σ_j P_ij x_j + c_i,    with both sums over j ≠ i.

Each equation is multiplied by its denominators, so that the elimination needs only polynomials. If
they grow long and have few variables, interpolation.py takes over.

A power Mⁿ with n a symbol, and a cdf in continuous time, come from the resolvent (I − zM)⁻¹.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial

import sympy
from sympy import Expr

from qrsym.algebra.field import Field, total
from qrsym.algebra.parse import Point, substitution
from qrsym.algebra.rational_function import Poly, Ratio, common_denominator, variables
from qrsym.algebra.sympy_extensions import Recurrence, free_symbols
from qrsym.algebra.taylor_coefficients import coefficient, exponential_sum
from qrsym.errors import InputError, NoClosedFormError
from qrsym.solvers.absorbing_chain import HIT, MISS, AbsorbingChain, Edges
from qrsym.solvers.elimination import pivots
from qrsym.solvers.interpolation import MAX_VARIABLES, TOO_LARGE, PolynomialSystem
from qrsym.solvers.solver import Reward
from qrsym.solvers.transient import ByMatrixPowers, Cells, ContinuousTime, generator
from qrsym.work_limits import require_work

type Closed = Ratio | Expr  # a closed form: a rational function if it is one, else SymPy

_FIRST_REWARD = -3  # in a row, the c-th reward has the key _FIRST_REWARD − c, below MISS
_SHORT_ROW = 30  # a row with fewer terms keeps its common factor, since the gcd would cost more
_Z = sympy.Dummy("z")
MAX_STATES = 2_000
MAX_WORK = 1e9  # work is counted in products of two terms of polynomials
# The work after which to switch to interpolation, which costs about this much to start.
ELIMINATION_BUDGET = 1e7


class _OverBudgetError(Exception):
    """Elimination has used up ELIMINATION_BUDGET, and interpolation should take over."""


class Symbolic(ByMatrixPowers[Closed], ContinuousTime[Closed]):
    """A solver whose values are rational functions of the parameters, or else SymPy expressions."""

    def __init__(self, field: Callable[[], Field]) -> None:
        self._field = field
        self._budget = math.inf  # the work left of ELIMINATION_BUDGET; infinite between solves
        self._can_interpolate: Callable[[], bool] = lambda: False

    @cached_property
    def field(self) -> Field:
        """The field of rational functions, made on first use since a known formula needs none."""
        return self._field()

    def from_sympy(self, expr: Expr) -> Ratio:
        return self.field.from_sympy(expr)

    def to_sympy(self, value: Closed) -> Expr:
        """Convert a value to SymPy."""
        return self.field.to_sympy(value) if isinstance(value, Ratio) else value

    def apply(self, function: Callable[..., Expr], *values: Closed) -> Expr:
        return function(*map(self.to_sympy, values))

    def formula(self, expr: Expr, at: Point) -> Expr:
        bound = expr.atoms(sympy.Symbol) - free_symbols(expr)
        given = {str(x) for value in at.values() for x in value.free_symbols}
        if clashes := given.intersection(map(str, bound)):
            raise InputError(f"{min(clashes)} is an index in this formula. Choose another name.")
        return substitution(at)(expr).replace(Recurrence, Recurrence.unrolled)

    def expected_rewards(
        self, chain: AbsorbingChain, rewards: Sequence[Reward[Closed]]
    ) -> list[Closed]:
        return self._eliminate_or_interpolate(
            lambda: self._expected_rewards(chain, rewards), chain, rewards
        )

    def mean(self, chain: AbsorbingChain) -> Closed:
        """The mean is linear in the durations, so their symbols stay out of the elimination."""
        if not (chain.timed and any(x and x.free_symbols for x in set(chain.durations))):
            return super().mean(chain)
        self.require_end(chain)
        waits, one = self.mean_durations(chain), self.from_sympy(sympy.S.One)
        visits: dict[Expr, dict[int, Closed]] = {}  # for each symbolic duration, a reward of 1
        for state, x in enumerate(chain.durations):
            factor = x if x and x.free_symbols else sympy.S.One
            visits.setdefault(factor, {})[state] = waits[state] if factor == 1 else one
        times = self.expected_rewards(chain, list(visits.values()))
        terms = [self.from_sympy(x) * time for x, time in zip(visits, times, strict=True)]
        den = common_denominator(terms, self.field.one)
        return Ratio.of(sum((x.num * (den / x.den) for x in terms), 0 * den), den)

    def reward_variance(
        self, chain: AbsorbingChain, means: Reward[Closed], variances: Reward[Closed]
    ) -> Closed:
        eliminate = partial(super().reward_variance, chain, means, variances)
        if chain.continuous_time_states:
            return eliminate()
        return self._eliminate_or_interpolate(lambda: [eliminate()], chain, [means], variance=True)[
            0
        ]

    def _few_variables(self, chain: AbsorbingChain, rewards: Sequence[Reward[Closed]]) -> bool:
        """Whether the system has from 1 to MAX_VARIABLES variables, as interpolation needs."""
        found: set[int] = set()
        for x in itertools.chain(
            map(self.from_sympy, chain.weights), *(r.values() for r in rewards)
        ):
            found.update(variables(x.num), variables(x.den))
            if len(found) > MAX_VARIABLES:
                return False
        return bool(found)

    def _eliminate_or_interpolate(
        self,
        eliminate: Callable[[], list[Closed]],
        chain: AbsorbingChain,
        rewards: Sequence[Reward[Closed]],
        variance: bool = False,
    ) -> list[Closed]:
        """Run `eliminate`, but switch to interpolation if that is possible and the budget runs out.

        The results are the rewards' expected totals or, with `variance`, the only reward's
        variance.
        """
        if self._budget < math.inf:  # an enclosing call holds the budget, and does the switching
            return eliminate()
        self._budget = ELIMINATION_BUDGET
        self._can_interpolate = cache(lambda: self._few_variables(chain, rewards))
        try:
            return eliminate()
        except _OverBudgetError:
            rows, scales = self._rows(chain, rewards)
        finally:
            self._budget = math.inf
        zero = self.from_sympy(sympy.S.Zero)
        earned = [rewards[0].get(state, zero) for state in range(len(rows))] if variance else []
        keys = [_FIRST_REWARD - c for c in range(len(scales))]
        system = PolynomialSystem(rows, keys, [x.num * (scales[0] / x.den) for x in earned])
        determinant, *results = system.solve()
        return [
            Ratio.of(result, (determinant * scale) ** system.moment)
            for result, scale in zip(results, scales, strict=True)
        ]

    def _spend(self, work: float, repeats: float) -> None:
        """Charge work to the budget, and refuse if `repeats` times that work would be too much."""
        self._budget -= work
        if self._budget < 0 and self._can_interpolate():
            raise _OverBudgetError
        require_work(work * repeats * max(1, len(self.field.generators) / 2), MAX_WORK, TOO_LARGE)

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
        """Eliminate, and then substitute back from state 0 in the reverse order."""
        rows, scales = self._rows(chain, rewards)
        order, one = self._eliminate(rows), self.field.one
        columns = []
        for c, scale in enumerate(scales):
            known = {_FIRST_REWARD - c: Ratio(one, scale)}
            for state in reversed(order):
                used = [(a, known[j]) for j, a in rows[state].items() if j in known]
                work = sum(len(a) * len(x.num) for a, x in used)
                self._spend(work, len(rows) * len(scales))
                den = common_denominator((x for _, x in used), one)
                num = sum((a * x.num * (den / x.den) for a, x in used), 0 * one)
                known[state] = Ratio.of(num, den * _pivot(rows[state]))
            columns.append([known[state] for state in range(len(rows))])
        return columns

    def _rows(
        self, chain: AbsorbingChain, rewards: Sequence[Reward[Closed]]
    ) -> tuple[list[dict[int, Poly]], list[Poly]]:
        """The equations as rows of polynomials, and the factor by which each reward was scaled.

        A row {j: a_j} with reward b says (Σ a_j) x = Σ a_j x_j + b. Self-loops cancel out of that,
        so they are never computed, and no diagonal is stored. MISS is merged into HIT.
        """
        require_work(len(chain), MAX_STATES, TOO_LARGE)
        one = self.field.one
        # Multiplying a continuous-time state's equation by its total rate clears that denominator.
        system, earned = self._weights(chain), [dict(reward) for reward in rewards]
        for state in chain.continuous_time_states:
            for reward in earned:
                if state in reward:
                    reward[state] *= total(system[state].values())
        scales = [common_denominator(reward.values(), one) for reward in earned]
        for c, (reward, scale) in enumerate(zip(earned, scales, strict=True)):
            for state, x in reward.items():
                system[state][_FIRST_REWARD - c] = Ratio(x.num * (scale / x.den), one)
        rows = []
        for state, ratios in enumerate(system):
            ratios.pop(state, None)
            if MISS in ratios:
                ratios[HIT] = ratios.pop(MISS) + ratios.get(HIT, 0)
            den = common_denominator(ratios.values(), one)
            rows.append(
                {j: x.num if den is one else x.num * (den / x.den) for j, x in ratios.items() if x}
            )
        return rows, scales

    def _eliminate(self, rows: list[dict[int, Poly]]) -> list[int]:
        """Eliminate every state but 0, in place. Gives the states in that order, with 0 last."""
        order: list[int] = []
        for state, sources in pivots(rows, len):
            row, pivot = rows[state], _pivot(rows[state])
            terms = sum(map(len, row.values()))
            # The estimate of the work ahead looks at most 20 eliminations on.
            repeats = len(sources) * min(len(rows) - len(order), 20)
            for source in sources:
                source_row = rows[source]
                work = terms * len(source_row[state]) + len(pivot) * sum(
                    map(len, source_row.values())
                )
                self._spend(work, repeats)
                rows[source] = _substituted(source_row, source, row, state, pivot)
            order.append(state)
        return order

    def power(self, matrix: Sequence[Edges], n: Expr, cells: Cells) -> list[Closed]:
        row_of = self._power_by_steps if n.is_Integer else self._power_by_resolvent
        starts: dict[int, list[int]] = {}
        for i, j in cells:
            starts.setdefault(i, []).append(j)
        found = {i: row_of(matrix, n, i, columns) for i, columns in starts.items()}
        return [found[i][j] for i, j in cells]

    def _power_by_steps(
        self, matrix: Sequence[Edges], n: Expr, start: int, columns: Sequence[int]
    ) -> dict[int, Ratio]:
        """Entries of row `start` of Mⁿ, by n products. With polynomials, squaring is slower."""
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
    def _power_by_resolvent(
        matrix: Sequence[Edges], n: Expr, start: int, columns: Sequence[int]
    ) -> dict[int, Expr]:
        """Entries of row `start` of Mⁿ with n a symbol: the coefficients of zⁿ in (I − zM)⁻¹."""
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
    """Some entries of the row vector start·(I − zM)⁻¹.

    They are the mean numbers of visits in a formal absorbing chain with Q = zM, where each row is
    completed to 1 by an edge to MISS. An added first state has the edges `start`.
    """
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
    """The sum of a row's edges, without its rewards: the coefficient of the row's own unknown."""
    first, *others = [a for j, a in row.items() if j >= HIT]
    return sum(others, first)


def _substituted(
    row: dict[int, Poly], source: int, equation: dict[int, Poly], state: int, pivot: Poly
) -> dict[int, Poly]:
    """The source's row after the state's equation is substituted into it, without fractions.

    The result is pivot · row + row[state] · equation. If it is long, it is divided by its content,
    the greatest common divisor of its entries.
    """
    entry = row.pop(state)
    shared = entry.gcd(pivot)
    if not (shared.is_one() or shared.is_zero()):
        entry, pivot = entry / shared, pivot / shared
    if not pivot.is_one():
        row = {j: a * pivot for j, a in row.items()}
    for j, a in equation.items():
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
