"""The distribution of the number L of steps to HIT in a large chain, with its geometric tail.

HIT is the absorbing target, and MISS the other absorbing state. Q holds the probabilities among the
transient states, and h those to go straight to HIT. Two vectors, with an entry for each starting
state, are advanced step by step:

    mass = Qᵗh, which is P(L = t + 1)        alive = Qᵗ1, the probability not to be absorbed by t

Their ratio is the hazard. Once it lies in one narrow interval for all states, it stays there, since
each step multiplies both vectors by the same non-negative matrix. From then on the distribution is
geometric, and no more steps are needed. A chain that goes round a long cycle takes too long for
that, and is stepped all the way, as is one that can MISS.

Results are balls, Arb's midpoint-radius intervals.
"""

from collections.abc import Callable, Mapping, Sequence

from flint import arb

from qrsym.solvers.absorbing_chain import HIT, MISS
from qrsym.solvers.power_iteration import EPS, Matrix, PowerIteration
from qrsym.solvers.quantile_search import first_time


class SteppedDistribution:
    """The pmf and cdf of L from state 0. Call `extend` before asking for a value."""

    def __init__(self, rows: Sequence[Mapping[int, arb]]) -> None:
        self.matrix = Matrix([{j: x for j, x in row.items() if j >= 0} for row in rows])
        self._mass = PowerIteration(
            self.matrix, {i: row[HIT] for i, row in enumerate(rows) if HIT in row}, 2
        )
        self._alive = PowerIteration(self.matrix, dict.fromkeys(range(len(rows)), arb(1)), 2)
        self._misses = any(MISS in row for row in rows)
        # What clamping tiny entries has added: in all, and as a share of any state's survival.
        self._clamp_error, self._clamp_share = arb(0), 0.0
        self._pmfs, self._cdfs = [arb(0)], [arb(0)]  # for t = 0 … steps
        self._survival = arb(1)  # P(not absorbed after `steps` steps)
        self._hazard: arb | None = None

    @property
    def steps(self) -> int:
        """The number of steps taken so far."""
        return len(self._pmfs) - 1

    @property
    def geometric(self) -> bool:
        """Whether the rest of the distribution is known to be geometric, and is left to that.

        A hazard h near 1 leaves few digits in 1 − h. So above 1/2, stepping goes on until the rest
        is too small for a float, which takes at most a thousand steps.
        """
        return self._hazard is not None and not (self._hazard > 0.5 and self._survival > 1e-300)

    def extend(self, enough: Callable[[], bool], max_steps: float) -> bool:
        """Step until `enough()` or the tail is geometric. False if `max_steps` comes first."""
        while not (self.geometric or enough()):
            if self.steps >= max_steps:
                return False
            self._step()
        return True

    def _start_entry(self, vector: PowerIteration) -> arb:
        """The vector's entry for state 0, widened by the smaller bound on the clamping error."""
        alive = self._alive
        error = self._clamp_error
        if self._clamp_share < 1e-3 and not error.is_zero():
            error = error.min(arb((1, alive.scale)) * alive.values[0] * 2 * self._clamp_share)
        return vector.ball(0, error)

    def _count_clamping(self) -> None:
        mass, alive, tiny = self._mass, self._alive, self.matrix.tiny
        if mass.clamped or alive.clamped:
            self._clamp_error += arb((1, alive.scale)) * tiny
            self._clamp_share += tiny / max(float(alive.values.min()), tiny)
        mass.clamped = alive.clamped = False

    def _step(self) -> None:
        mass, alive = self._mass, self._alive
        self._count_clamping()
        self._pmfs.append(self._start_entry(mass))
        mass.advance()
        alive.advance()
        self._count_clamping()
        self._survival = self._start_entry(alive)
        cdfs = [self._cdfs[-1] + self._pmfs[-1], 1 - self._survival]
        self._cdfs.append(cdfs[0] if self._misses else min(cdfs, key=arb.rad))
        if alive.values[0] < 2.0**-100 and 0 < alive.values.max() < 2.0**-100:
            mass.rescale(100)  # to stay clear of underflow
            alive.rescale(100)
        if self._survival.is_zero():
            self._hazard = arb(0)
        elif not self._misses and self.steps % (1 + self.steps // 32) == 0:
            self._detect_tail()  # ever less often, at intervals of 3% of the steps so far

    def _detect_tail(self) -> None:
        """Set the hazard if it is the same from every state, as a ball that covers all errors."""
        mass, alive = self._mass, self._alive
        if not alive.values.all() or max(mass.rel_error, alive.rel_error, self._clamp_share) > 1e-3:
            return
        hazards = mass.values / alive.values
        low, high = float(hazards.min()), float(hazards.max())
        # The hazards count as equal once they differ by no more than rounding could explain.
        if low > 1e-250 and high - low <= (self.steps + 1) * self.matrix.width * EPS * high / 4:
            rel_error = 1.01 * (mass.rel_error + alive.rel_error + 2 * EPS + 2 * self._clamp_share)
            self._hazard = arb(low).union(high) * arb(1, rel_error) + arb(0, 2 * self._clamp_share)

    def _log_survival(self, t: int) -> arb:
        """log P(L > t | L > steps), in the geometric tail."""
        assert self._hazard is not None
        return (t - self.steps) * (-self._hazard).log1p()

    def pmf(self, t: int) -> arb:
        """P(L = t), once the distribution has been extended to t."""
        if t <= self.steps:
            return self._pmfs[t]
        assert self._hazard is not None
        return self._survival * self._log_survival(t - 1).exp() * self._hazard

    def exhausted(self) -> bool:
        """Whether the probability that is left is too small to change a digit of the cdf."""
        return bool(self._survival < self._cdfs[-1] * 1e-30)

    def cdf(self, t: int) -> arb:
        """P(L ≤ t), once the distribution has been extended to t or is exhausted."""
        if t <= self.steps:
            return self._cdfs[t]
        if not self.geometric:
            return self._cdfs[-1] + self._survival.union(0)
        return self._cdfs[-1] - self._survival * self._log_survival(t).expm1()

    def may_reach(self, q: arb) -> bool:
        """Whether the cdf at the last step may be q or more."""
        return not self._cdfs[-1] < q

    def quantile(self, q: arb) -> arb:
        """The least t with cdf(t) ≥ q, or NaN if the balls cannot tell.

        First extend the distribution until `may_reach(q)`.
        """
        if self.may_reach(q):
            t = first_time(lambda t: not self._cdfs[t] < q, 0, self.steps)
            return arb(t) if self._cdfs[t] >= q else arb.nan()
        steps = ((self._cdfs[-1] - q) / self._survival).log1p() / self._log_survival(self.steps + 1)
        return steps.ceil() + self.steps
