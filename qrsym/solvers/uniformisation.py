"""The distribution of the time L to absorption of a large continuous-time chain, by uniformisation.

Take a rate Λ above every state's total rate. The chain is the same as one that jumps at the events
of a Poisson process of rate Λ, from i to j with probability rate_ij / Λ, and otherwise stays. So

    P(L ≤ t) = Σ_k exp(−Λt) (Λt)^k / k! · P(the discrete chain has reached HIT within k jumps)

The numbers are balls, Arb's midpoint-radius intervals.
"""

import math
from collections.abc import Mapping, Sequence

from flint import arb

from qrsym.algebra.field import total
from qrsym.solvers.geometric_tail import SteppedDistribution
from qrsym.work_limits import require_work

MAX_PRODUCTS = 1e10  # multiplications in all the steps together
MAX_JUMPS = 1e8  # the largest Λt; the sum over k has about 24 √(Λt) terms
_TOO_LONG = (
    "the chain is too large to follow for so long: the work grows with the time multiplied by the "
    "fastest rate. The moments of the latency have no such limit."
)


class Uniformised:
    """The distribution of L. Row 0 has probabilities and takes no time; the others have rates."""

    def __init__(self, rows: Sequence[Mapping[int, arb]]) -> None:
        moves = [{j: x for j, x in row.items() if j != i} for i, row in enumerate(rows)][1:]
        leaving = [total([arb(0), *row.values()]) for row in moves]
        # A margin of 2% gives each state a self-loop, so that the tail soon becomes geometric.
        self.rate = (max(x.upper() for x in leaving) * 1.02).upper()
        jumps = [
            {j: x / self.rate for j, x in row.items()} | {i: 1 - out / self.rate}
            for i, (row, out) in enumerate(zip(moves, leaving, strict=True), 1)
        ]
        self._distribution = SteppedDistribution([rows[0], *jumps])

    def _cdf_after(self, jumps: int) -> arb:
        """The probability to have reached HIT after the step out of state 0 and this many jumps."""
        distribution = self._distribution
        while not distribution.extend(
            lambda: distribution.steps > jumps or distribution.exhausted(),
            distribution.steps + 1000,
        ):
            require_work(distribution.steps * distribution.matrix.cost, MAX_PRODUCTS, _TOO_LONG)
        return distribution.cdf(jumps + 1)

    def cdf(self, t: arb) -> arb:
        """P(L ≤ t), summed from 12 standard deviations below the mean number of jumps.

        The ball is widened by `fewer` and `more`, which bound the terms left out at the two ends.
        """
        mean = self.rate * t
        require_work(float(mean), MAX_JUMPS, _TOO_LONG)
        k = max(0, int(float(mean) - 12 * math.sqrt(float(mean))))
        weight = (k * mean.log() - mean - arb(k + 1).lgamma()).exp() if k else (-mean).exp()
        fewer = arb(0).union(k * weight * self._cdf_after(k))
        summed = arb(0)
        while True:
            summed += weight * self._cdf_after(k)
            k, weight = k + 1, weight * mean / (k + 1)
            more = weight / (1 - mean / (k + 1)) if k > mean else arb(1)
            if more.upper() <= max(summed.lower() * 1e-20, arb(1e-300)):
                return summed + fewer + arb(0).union(more)

    def quantile(self, q: arb) -> arb:
        """The time at which the cdf reaches q, by bisection for as long as the balls can tell."""
        low, high = arb(0), (1 / self.rate).mid()
        while not self.cdf(high) >= q:
            high *= 2
        for _ in range(1100):  # enough halvings to span the range of floats
            middle = ((low + high) / 2).mid()
            value = self.cdf(middle)
            if not (value < q or value >= q) or high - low < high * 1e-17:
                break
            low, high = (middle, high) if value < q else (low, middle)
        return low.union(high)
