"""The distribution of a large passage: step by step, and geometric once its hazard is constant."""

from collections.abc import Callable, Mapping, Sequence

from flint import arb

from qrsym.solvers.absorbing_chain import HIT, MISS
from qrsym.solvers.power_iteration import EPS, Matrix, PowerIteration
from qrsym.solvers.quantile_search import first_time


class SteppedDistribution:
    """The pmf and cdf as far as they have been asked for.

    Once P(L = t + 1) / P(L > t) lies in one interval from every node, it stays there: both are
    multiplied by the same non-negative matrix at each step. A chain that goes round a long cycle
    takes too long for that, and is stepped all the way.
    """

    def __init__(self, rows: Sequence[Mapping[int, arb]]) -> None:
        self.matrix = Matrix([{j: x for j, x in row.items() if j >= 0} for row in rows])
        self._mass = PowerIteration(
            self.matrix, {i: row[HIT] for i, row in enumerate(rows) if HIT in row}, 2
        )
        self._alive = PowerIteration(self.matrix, dict.fromkeys(range(len(rows)), arb(1)), 2)
        self._misses = any(MISS in row for row in rows)
        # What raising tiny entries has added: in all, and as a share of any node's survival.
        self._added, self._share = arb(0), 0.0
        self._masses, self._cdfs, self._survival = [arb(0)], [arb(0)], arb(1)
        self._hazard: arb | None = None

    @property
    def steps(self) -> int:
        """The last t that was stepped to."""
        return len(self._masses) - 1

    @property
    def settled(self) -> bool:
        """Whether all that follows is geometric."""
        return self._hazard is not None

    def extend(self, enough: Callable[[], bool], most: float) -> bool:
        """Step until it is enough or settled. False if that takes more steps than `most`."""
        while not (self.settled or enough()):
            if self.steps >= most:
                return False
            self._step()
        return True

    def _entry(self, orbit: PowerIteration) -> arb:
        alive = self._alive
        error = self._added
        if self._share < 1e-3 and not error.is_zero():
            error = error.min(arb((1, alive.scale)) * alive.values[0] * 2 * self._share)
        return orbit.ball(0, error)

    def _count_raised(self) -> None:
        mass, alive, tiny = self._mass, self._alive, self.matrix.tiny
        if mass.raised or alive.raised:
            self._added += arb((1, alive.scale)) * tiny
            self._share += tiny / max(float(alive.values.min()), tiny)
        mass.raised = alive.raised = False

    def _step(self) -> None:
        mass, alive = self._mass, self._alive
        self._count_raised()
        self._masses.append(self._entry(mass))
        mass.advance()
        alive.advance()
        self._count_raised()
        self._survival = self._entry(alive)
        cdfs = [self._cdfs[-1] + self._masses[-1], 1 - self._survival]
        self._cdfs.append(cdfs[0] if self._misses else min(cdfs, key=arb.rad))
        if alive.values[0] < 2.0**-100 and 0 < alive.values.max() < 2.0**-100:
            mass.rescale(100)
            alive.rescale(100)
        if self._survival.is_zero():
            self._hazard = arb(0)
        elif not self._misses and self.steps % (1 + self.steps // 32) == 0:
            self._settle()

    def _settle(self) -> None:
        mass, alive = self._mass, self._alive
        if not alive.values.all() or max(mass.relative, alive.relative, self._share) > 1e-3:
            return
        hazards = mass.values / alive.values
        low, high = float(hazards.min()), float(hazards.max())
        if low > 1e-250 and high - low <= (self.steps + 1) * self.matrix.width * EPS * high / 4:
            relative = 1.01 * (mass.relative + alive.relative + 2 * EPS + 2 * self._share)
            self._hazard = arb(low).union(high) * arb(1, relative) + arb(0, 2 * self._share)

    def _decay(self, t: int) -> arb:
        """log P(L > t | L > steps)."""
        assert self._hazard is not None
        return (t - self.steps) * (-self._hazard).log1p()

    def pmf(self, t: int) -> arb:
        """P(L = t), once the law has been extended to t."""
        if t <= self.steps:
            return self._masses[t]
        assert self._hazard is not None
        return self._survival * self._decay(t - 1).exp() * self._hazard

    def spent(self) -> bool:
        """Whether what is still to come changes no digit of the cdf."""
        return bool(self._survival < self._cdfs[-1] * 1e-30)

    def cdf(self, t: int) -> arb:
        """P(L ≤ t), once the law has been extended to t or is spent."""
        if t <= self.steps:
            return self._cdfs[t]
        if not self.settled:
            return self._cdfs[-1] + self._survival.union(0)
        return self._cdfs[-1] - self._survival * self._decay(t).expm1()

    def may_reach(self, q: arb) -> bool:
        """Whether the cdf may have come to q."""
        return not self._cdfs[-1] < q

    def quantile(self, q: arb) -> arb:
        """The least t whose cdf is at least q, once it may reach q. NaN where that is in doubt."""
        if self.may_reach(q):
            t = first_time(lambda t: not self._cdfs[t] < q, 0, self.steps)
            return arb(t) if self._cdfs[t] >= q else arb.nan()
        steps = ((self._cdfs[-1] - q) / self._survival).log1p() / self._decay(self.steps + 1)
        return steps.ceil() + self.steps
