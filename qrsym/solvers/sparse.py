"""The solver for chains that are too large for dense matrices. It picks a method for each question.

    expected rewards             gth.py if the rows stay sparse, and otherwise sparse_lu.py
    entries of a matrix power    power_iteration.py
    pmf, cdf and quantile        geometric_tail.py, or uniformisation.py in continuous time

Values are balls, Arb's midpoint-radius intervals, which hold the true value. A small chain is left
to the dense methods of `Balls`. So is one of up to MAX_DENSE_STATES states, where the sparse method
would be slower or gives no correct digit.

HIT is the absorbing state that counts as a success.
"""

from collections.abc import Callable, Sequence
from graphlib import CycleError, TopologicalSorter

from flint import arb, fmpq
from sympy import Expr

from qrsym.algebra.numeric_value import IrrationalError, certain_digits
from qrsym.solvers.absorbing_chain import HIT, AbsorbingChain, Edges
from qrsym.solvers.dense import MAX_DENSE_STATES, Balls, Fractions
from qrsym.solvers.geometric_tail import SteppedDistribution
from qrsym.solvers.gth import GthFactors
from qrsym.solvers.power_iteration import Matrix, PowerIteration
from qrsym.solvers.solver import InfiniteError, Reward
from qrsym.solvers.sparse_lu import SparseLU
from qrsym.solvers.transient import Cells
from qrsym.solvers.uniformisation import Uniformised
from qrsym.work_limits import require_work

DENSE_UP_TO = 260  # states; a chain this small is solved with dense matrices
EXPONENTIAL_UP_TO = 80  # the limit for a matrix exponential, which takes some twenty products
MAX_PRODUCTS = 1e10  # multiplications in one run of time steps
MAX_TIE_PRODUCTS = 1e6  # multiplications of fractions, to see whether a cdf equals a level


class Sparse(Balls):
    """A solver in balls, with dense methods for a small chain and sparse ones for a large one."""

    def __init__(self) -> None:
        # Each of these caches the work done on the last chain that needed it.
        self._factored: tuple[AbsorbingChain, GthFactors | SparseLU] | None = None
        self._stepped: tuple[AbsorbingChain, SteppedDistribution] | None = None
        self._uniform: tuple[AbsorbingChain, Uniformised] | None = None

    def _factors(self, chain: AbsorbingChain) -> GthFactors | SparseLU:
        if not self._factored or self._factored[0] is not chain:
            rows = self.probabilities(chain)
            self._factored = chain, GthFactors.of(rows) or SparseLU(rows)
        self.uses_floats |= isinstance(self._factored[1], SparseLU)
        return self._factored[1]

    def expected_rewards(self, chain: AbsorbingChain, rewards: Sequence[Reward[arb]]) -> list[arb]:
        if len(chain) <= DENSE_UP_TO:
            return super().expected_rewards(chain, rewards)
        visits = self._factors(chain).visits()
        return [sum((visits[i] * x for i, x in reward.items()), arb(0)) for reward in rewards]

    def expected_rewards_from_all(
        self, chain: AbsorbingChain, rewards: Sequence[Reward[arb]]
    ) -> list[list[arb]]:
        if len(chain) <= DENSE_UP_TO:
            return super().expected_rewards_from_all(chain, rewards)
        return list(map(self._factors(chain).expected_rewards_from_all, rewards))

    def power(self, matrix: Sequence[Edges], n: Expr, cells: Cells) -> list[arb]:
        if len(matrix) <= DENSE_UP_TO:
            return list(super().power(matrix, n, cells))
        step = Matrix(self.probabilities(AbsorbingChain(range(len(matrix)), matrix, ())))
        columns, steps = {j for _, j in cells}, int(n)
        work = steps * len(columns) * step.cost
        if len(matrix) <= MAX_DENSE_STATES and work > 0.3 * MAX_PRODUCTS:
            return list(super().power(matrix, n, cells))
        require_work(work, MAX_PRODUCTS, _too_long(len(matrix), step.cost * len(columns)))
        # Each step may add `tiny` to an entry, and later steps amplify that. The powers of a
        # transition matrix, or of the matrix of a count's two moments, grow at most quadratically.
        clamp_error = (
            arb(step.tiny) * (steps + 1) * (steps * arb(step.whole.sum(axis=1).max()) + 1) ** 2
        )
        iterations = {j: PowerIteration(step, {j: arb(1)}, len(columns)) for j in columns}
        for iteration in iterations.values():
            for _ in range(steps):
                iteration.advance()
        balls = [iterations[j].ball(i, clamp_error) for i, j in cells]
        if len(matrix) <= MAX_DENSE_STATES and not all(map(_has_digits, balls)):
            return list(super().power(matrix, n, cells))
        self.uses_floats = True
        return balls

    def _by_stepping(
        self,
        chain: AbsorbingChain,
        enough: Callable[[SteppedDistribution], bool],
        answer: Callable[[SteppedDistribution], arb],
    ) -> arb | None:
        """Step the distribution until `enough` holds, and give its `answer`.

        None means that the caller should use powers of the dense matrix instead.
        """
        if len(chain) <= DENSE_UP_TO:
            return None
        if not self._stepped or self._stepped[0] is not chain:
            self._stepped = chain, SteppedDistribution(self.probabilities(chain.pruned()))
        distribution = self._stepped[1]
        dense = len(chain) <= MAX_DENSE_STATES
        # Where dense matrices fit, repeated squaring is soon quicker, so give up earlier.
        most = MAX_PRODUCTS / distribution.matrix.cost / (20 if dense else 1)
        if not distribution.extend(lambda: enough(distribution), most):
            if dense:
                return None
            refusal = _too_long(len(chain), distribution.matrix.cost)
            require_work(distribution.steps + 1, most, refusal)
            distribution.extend(lambda: enough(distribution), float("inf"))
        ball = answer(distribution)
        if dense and not _has_digits(ball):
            return None
        self.uses_floats = True
        return ball

    def pmf(self, chain: AbsorbingChain, t: Expr) -> arb:
        n = int(t)
        ball = self._by_stepping(chain, lambda x: x.steps >= n, lambda x: x.pmf(n))
        return arb(super().pmf(chain, t) if ball is None else ball)

    def cdf(self, chain: AbsorbingChain, t: Expr) -> arb:
        n = int(t)
        ball = self._by_stepping(chain, lambda x: x.steps >= n or x.exhausted(), lambda x: x.cdf(n))
        return arb(super().cdf(chain, t) if ball is None else ball)

    def quantile(self, chain: AbsorbingChain, q: Expr) -> arb:
        level = self.from_sympy(q)
        if len(chain) <= DENSE_UP_TO:
            return arb(super().quantile(chain, q))
        if chain.trapped_states and (q == 1 or level > self.hit_probability(chain)):
            raise InfiniteError
        if q == 1:
            return arb(_longest_path(chain))
        ball = self._by_stepping(chain, lambda x: x.may_reach(level), lambda x: x.quantile(level))
        if ball is None:
            return arb(super().quantile(chain, q))
        return ball if ball.is_finite() else _exact_quantile(chain, q)

    def _uniformised(self, chain: AbsorbingChain) -> Uniformised:
        if not self._uniform or self._uniform[0] is not chain:
            self._uniform = chain, Uniformised(self._weights(chain.pruned()))
        self.uses_floats = True
        return self._uniform[1]

    def continuous_cdf(self, chain: AbsorbingChain, t: Expr) -> arb:
        if len(chain) <= EXPONENTIAL_UP_TO or 0 in chain.trapped_states:
            return super().continuous_cdf(chain.pruned(), t)
        return self._uniformised(chain).cdf(self.from_sympy(t))

    def continuous_quantile(self, chain: AbsorbingChain, q: Expr) -> arb:
        at_once = sum(weight for j, weight in chain.edges[0] if j == HIT)
        if len(chain) <= EXPONENTIAL_UP_TO or q <= at_once:
            return super().continuous_quantile(chain, q)
        if not self.from_sympy(q) < self.hit_probability(chain):
            raise InfiniteError
        return self._uniformised(chain).quantile(self.from_sympy(q))


def _has_digits(ball: arb) -> bool:
    """Whether the ball is exactly 0, or narrow enough to give at least one digit."""
    return ball.is_zero() or certain_digits(ball) > 0


def _too_long(size: int, cost: int) -> str:
    return (
        f"a matrix of {size:,} rows can be followed for {int(MAX_PRODUCTS / cost):,} steps, "
        "and this takes more. The moments of the latency have no such limit."
    )


def _longest_path(chain: AbsorbingChain) -> int:
    """The steps of the longest path from the start. Raises InfiniteError if there is a cycle."""
    targets = {i: [j for j, _ in row] for i, row in enumerate(chain.edges)}
    steps: dict[int, int] = {}
    try:
        for state in TopologicalSorter(targets).static_order():
            steps[state] = max((steps[j] + 1 for j in targets.get(state, ())), default=0)
    except CycleError:
        raise InfiniteError from None
    return steps[0]


def _exact_quantile(chain: AbsorbingChain, q: Expr) -> arb:
    """The quantile in exact fractions, since no ball can show that a cdf equals q.

    Gives NaN if a number is irrational, or if the cdf does not reach q within the limit of work.
    """
    try:
        rows, level = Fractions().probabilities(chain), Fractions().from_sympy(q)
    except IrrationalError:
        return arb.nan()
    current = {0: fmpq(1)}  # the distribution over the transient states after t steps
    cdf, t, work = fmpq(0), 0, 0
    while cdf < level:
        following: dict[int, fmpq] = {}
        for state, p in current.items():
            work += len(rows[state]) * (1 + p.height_bits() // 256)
            for j, weight in rows[state].items():
                following[j] = following.get(j, 0) + p * weight
        cdf, t = cdf + following.get(HIT, 0), t + 1
        current = {j: p for j, p in following.items() if j >= 0}
        if cdf < level and (work > MAX_TIE_PRODUCTS or not current):
            return arb.nan()
    return arb(t)
