"""Balls for chains that are too large for dense matrices: which method answers what."""

from collections.abc import Callable, Sequence
from graphlib import CycleError, TopologicalSorter

from flint import arb, fmpq
from sympy import Expr

from qrsym.algebra.numeric_value import IrrationalError, vouched
from qrsym.solvers.absorbing_chain import HIT, Edges, Passage
from qrsym.solvers.dense import MAX_NODES, Balls, Fractions
from qrsym.solvers.geometric_tail import Law
from qrsym.solvers.gth import Reduction
from qrsym.solvers.power_iteration import Matrix, Orbit
from qrsym.solvers.solver import InfiniteError, Reward
from qrsym.solvers.sparse_lu import Excursions
from qrsym.solvers.uniformisation import Uniformised
from qrsym.work_limits import require_work

DENSE_UP_TO = 260
EXPONENTIAL_UP_TO = 80  # an exponential takes some twenty products of dense matrices
MAX_PRODUCTS = 1e10  # multiplications in one run of time steps
MAX_TIE_PRODUCTS = 1e6  # of fractions, to see whether a cdf equals a level


class Sparse(Balls):
    """Dense balls for a small chain, and sparse methods for a large one."""

    def __init__(self) -> None:
        self.rounded = False  # whether floats took part, so that more precision cannot help
        self._factored: tuple[Passage, Reduction | Excursions] | None = None
        self._stepped: tuple[Passage, Law] | None = None
        self._ticked: tuple[Passage, Uniformised] | None = None

    def _factors(self, passage: Passage) -> Reduction | Excursions:
        if not self._factored or self._factored[0] is not passage:
            rows = self.system(passage)
            self._factored = passage, Reduction.of(rows) or Excursions(rows)
        self.rounded |= isinstance(self._factored[1], Excursions)
        return self._factored[1]

    def totals(self, passage: Passage, rewards: Sequence[Reward[arb]]) -> list[arb]:
        if len(passage) <= DENSE_UP_TO:
            return super().totals(passage, rewards)
        visits = self._factors(passage).visits()
        return [sum((visits[i] * x for i, x in reward.items()), arb(0)) for reward in rewards]

    def everywhere(self, passage: Passage, rewards: Sequence[Reward[arb]]) -> list[list[arb]]:
        if len(passage) <= DENSE_UP_TO:
            return super().everywhere(passage, rewards)
        return list(map(self._factors(passage).everywhere, rewards))

    def power(
        self, matrix: Sequence[Edges], n: Expr, cells: Sequence[tuple[int, int]]
    ) -> list[arb]:
        if len(matrix) <= DENSE_UP_TO:
            return list(super().power(matrix, n, cells))
        step = Matrix(self.system(Passage(range(len(matrix)), matrix, ())))
        columns, steps = {j for _, j in cells}, int(n)
        work = steps * len(columns) * step.cost
        if len(matrix) <= MAX_NODES and work > 0.3 * MAX_PRODUCTS:
            return list(super().power(matrix, n, cells))
        require_work(work, MAX_PRODUCTS, _too_long(len(matrix), step.cost * len(columns)))
        # The powers of a chain's matrix, or of that of its first two moments, grow no faster.
        added = arb(step.tiny) * (steps + 1) * (steps * arb(step.whole.sum(axis=1).max()) + 1) ** 2
        orbits = {j: Orbit(step, {j: arb(1)}, len(columns)) for j in columns}
        for orbit in orbits.values():
            for _ in range(steps):
                orbit.advance()
        balls = [orbits[j].ball(i, added) for i, j in cells]
        if len(matrix) <= MAX_NODES and not all(map(_tells, balls)):
            return list(super().power(matrix, n, cells))
        self.rounded = True
        return balls

    def _asked(
        self, passage: Passage, enough: Callable[[Law], bool], answer: Callable[[Law], arb]
    ) -> arb | None:
        """The law's answer, or None if powers of the matrix do it better."""
        if len(passage) <= DENSE_UP_TO:
            return None
        if not self._stepped or self._stepped[0] is not passage:
            self._stepped = passage, Law(self.system(passage.pruned()))
        law, dense = self._stepped[1], len(passage) <= MAX_NODES
        most = MAX_PRODUCTS / law.matrix.cost / (20 if dense else 1)  # squaring is soon quicker
        if not law.extend(lambda: enough(law), most):
            if dense:
                return None
            require_work(law.steps + 1, most, _too_long(len(passage), law.matrix.cost))
            law.extend(lambda: enough(law), float("inf"))
        ball = answer(law)
        if dense and not _tells(ball):
            return None
        self.rounded = True
        return ball

    def pmf(self, passage: Passage, t: Expr) -> arb:
        n = int(t)
        ball = self._asked(passage, lambda law: law.steps >= n, lambda law: law.pmf(n))
        return arb(super().pmf(passage, t) if ball is None else ball)

    def cdf(self, passage: Passage, t: Expr) -> arb:
        n = int(t)
        ball = self._asked(passage, lambda law: law.steps >= n or law.spent(), lambda x: x.cdf(n))
        return arb(super().cdf(passage, t) if ball is None else ball)

    def quantile(self, passage: Passage, q: Expr) -> arb:
        level = self.lift(q)
        if len(passage) <= DENSE_UP_TO:
            return arb(super().quantile(passage, q))
        if passage.hopeless and (q == 1 or level > self.chance(passage)):
            raise InfiniteError
        if q == 1:
            return arb(_longest(passage))
        ball = self._asked(passage, lambda x: x.may_reach(level), lambda x: x.quantile(level))
        if ball is None:
            return arb(super().quantile(passage, q))
        return ball if ball.is_finite() else _tied(passage, q)

    def _uniformised(self, passage: Passage) -> Uniformised:
        if not self._ticked or self._ticked[0] is not passage:
            self._ticked = passage, Uniformised(self._weights(passage.pruned()))
        self.rounded = True
        return self._ticked[1]

    def continuous_cdf(self, passage: Passage, t: Expr) -> arb:
        if len(passage) <= EXPONENTIAL_UP_TO or 0 in passage.hopeless:
            return super().continuous_cdf(passage.pruned(), t)
        return self._uniformised(passage).cdf(self.lift(t))

    def continuous_quantile(self, passage: Passage, q: Expr) -> arb:
        at_once = sum(weight for j, weight in passage.edges[0] if j == HIT)
        if len(passage) <= EXPONENTIAL_UP_TO or q <= at_once:
            return super().continuous_quantile(passage, q)
        if not self.lift(q) < self.chance(passage):
            raise InfiniteError
        return self._uniformised(passage).quantile(self.lift(q))


def _tells(ball: arb) -> bool:
    return ball.is_zero() or vouched(ball) > 0


def _too_long(size: int, cost: int) -> str:
    return (
        f"a matrix of {size:,} rows can be followed for {int(MAX_PRODUCTS / cost):,} steps, "
        "and this takes more. The moments of the latency have no such limit."
    )


def _longest(passage: Passage) -> int:
    """The steps of the longest path, which is infinite if there is a cycle."""
    targets = {i: [j for j, _ in row] for i, row in enumerate(passage.edges)}
    steps: dict[int, int] = {}
    try:
        for node in TopologicalSorter(targets).static_order():
            steps[node] = max((steps[j] + 1 for j in targets.get(node, ())), default=0)
    except CycleError:
        raise InfiniteError from None
    return steps[0]


def _tied(passage: Passage, q: Expr) -> arb:
    """An early quantile in fractions, since no ball can tell that a cdf equals q. Else NaN."""
    try:
        rows, level = Fractions().system(passage), Fractions().lift(q)
    except IrrationalError:
        return arb.nan()
    chances, cdf, t, work = {0: fmpq(1)}, fmpq(0), 0, 0
    while cdf < level:
        following: dict[int, fmpq] = {}
        for node, chance in chances.items():
            work += len(rows[node]) * (1 + chance.height_bits() // 256)
            for j, weight in rows[node].items():
                following[j] = following.get(j, 0) + chance * weight
        cdf, t = cdf + following.get(HIT, 0), t + 1
        chances = {j: chance for j, chance in following.items() if j >= 0}
        if cdf < level and (work > MAX_TIE_PRODUCTS or not chances):
            return arb.nan()
    return arb(t)
