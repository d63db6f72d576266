"""The quantities of a tree, as balls whose radius is the estimate of their error.

Moments, w and the generating function are sums over one attempt of the root. Only the pmf, the cdf
and quantiles repeat that attempt.
"""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np
from flint import arb, ctx
from numpy.typing import NDArray

from qrsym.errors import TooLargeError
from qrsym.solvers.quantile_search import first_time
from qrsym.trees.composition.attempts import moment
from qrsym.trees.composition.conversions import ball, common_step, rate
from qrsym.trees.composition.piecewise import Piecewise
from qrsym.trees.composition.subtrees import MAX_SPAN, AnyAttempt, AnyDistribution, Subtrees
from qrsym.trees.composition.support import MAX_HORIZON, certain_werner, earliest, possible
from qrsym.trees.composition.value_table import Floats, Integers, ValueTable
from qrsym.trees.operations import Pair


class Composition:
    """The latency T and the Werner parameter of the pair that a tree delivers."""

    def __init__(self, root: Pair) -> None:
        self._root, self._unit = root, common_step(root)
        self._subtrees = Subtrees(self._unit)
        shape = earliest(root)
        self.delivers = shape is not None
        self._fastest, self._certain = shape[:2] if shape else (0, False)
        self._once: AnyAttempt | None = None

    def mean(self) -> arb:
        """E[T]."""
        if not self.delivers:
            return arb.pos_inf()
        if self._certain:
            return arb(self._fastest)
        once, origin = self._attempt(), self._fastest // self._unit
        wait = moment(once.success, 1, origin) + moment(once.failure, 1) / once.chance
        return arb(wait + origin) * arb(1, 2 * once.error) * self._unit

    def variance(self) -> arb:
        """That of the last attempt, plus that of a geometric number of failures."""
        if not self.delivers:
            return arb.pos_inf()
        if self._certain:
            return arb(0)
        once, origin = self._attempt(), self._fastest // self._unit
        times, masses = once.success.masses(origin)
        last = float((masses * (times - (masses * times).sum()) ** 2).sum())
        lost, squares = (moment(once.failure, k) / once.chance for k in (1, 2))
        value = last + squares + lost**2
        # Noise counts by its distance squared, and there is some wherever a sequence reaches.
        reach = once.success.end - (0 if once.failure.peak() else origin)
        error = once.error * (4 * value + reach**2 / 30)
        if self._root.physics.tests_its_inputs:  # its failures are a difference
            error += ValueTable.NOISE * moment(once.success, 2)
        return arb(value, error) * self._unit**2

    def werner(self) -> arb:
        """E[w] of the delivered pair, and not a number if there is none."""
        if not self.delivers:
            return arb.nan()
        return certain_werner(self._root) if self._certain else self._attempt(True).werner

    def pgf(self, z: Fraction) -> arb:
        """E[z^T] for z from 0 to 1."""
        if not self.delivers or z in (0, 1):
            return arb(int(self.delivers and z == 1))
        with ctx.workprec(256):
            first = ball(z) ** self._fastest
        if self._certain:
            return first
        once, loss = self._attempt(), self._unit * rate(z)
        origin = self._fastest // self._unit
        end = once.success.discounted(loss, origin)
        reach = 1 / -math.expm1(-loss) if loss else math.inf
        noise = once.noise * min(1, once.success.peak() * reach)
        error = once.error * (1 - math.log(max(end, 1e-300)))
        # 1 − R(z) = chance + (1 − z) Σ z^t P(it fails after t), with no difference to cancel.
        rest = once.failure.tail().discounted(loss, 0) / reach / once.chance
        return first * arb(end, 4 * noise) * arb(1, error) / (1 + rest)

    def pmf(self, t: int) -> arb:
        """P(T = t)."""
        if not self.delivers or t < self._fastest or t % self._unit or self._certain:
            return arb(int(self._certain and t == self._fastest))
        distribution, steps = self._distribution, np.array([min(t // self._unit, MAX_SPAN)])
        peak = distribution.pmf.peak()
        value = self._share(float(distribution.pmf.at(steps)[0]) / peak, 1) * peak * self._jump
        return value if value > 0 or self._possible(steps)[0] else arb(0)

    def cdf(self, t: int) -> arb:
        """P(T ≤ t)."""
        if not self.delivers or t < self._fastest or self._certain:
            return arb(int(self.delivers and t >= self._fastest))
        distribution, step = self._distribution, min(t // self._unit, MAX_SPAN)
        beyond = self._beyond(step)
        if beyond < 0.5:
            return 1 - self._share(beyond, 1)
        share = min(1, distribution.pmf.peak() * (step + 1 - self._fastest // self._unit))
        return self._share(_up_to(distribution.pmf, step), share) * self._jump

    def quantile(self, q: Fraction) -> arb:
        """The least t with P(T ≤ t) ≥ q, or a ball around those that the error leaves open."""
        if q == 0:
            return arb(0)
        if not self.delivers or self._certain or q == 1:
            return arb(self._fastest) if self._certain else arb.pos_inf()
        level, end = ball(q), self._distribution.pmf.end * self._unit
        first = first_time(lambda t: not self.cdf(t) < level, self._fastest, end)
        if self.cdf(first) >= level:
            return arb(first)
        last = first_time(lambda t: self.cdf(t) >= level, first, end)
        return arb(first).union(arb(last)) if last < end else arb.nan()

    def pmfs(self, ts: Integers) -> Floats:
        """P(T = t) at each time: 0 exactly where it is impossible."""
        ts = np.asarray(ts, dtype=np.int64)
        if not self.delivers or self._certain:
            return np.asarray((ts == self._fastest) & self._certain, dtype=float)
        steps, offsets = np.divmod(ts.ravel(), self._unit)
        values = np.clip(self._distribution.pmf.at(steps), np.finfo(float).tiny, 1)
        values[(offsets > 0) | (ts.ravel() < self._fastest)] = 0
        faint = np.flatnonzero(
            (values > 0)
            & (values <= 1e3 * self._distribution.noise * self._distribution.pmf.peak())
        )
        values[faint] *= self._possible(steps[faint])
        return values.reshape(ts.shape)

    def cdfs(self, ts: Integers) -> Floats:
        """P(T ≤ t) at each time."""
        ts = np.asarray(ts, dtype=np.int64)
        if not self.delivers or self._certain:
            return np.asarray((ts >= self._fastest) & self._certain, dtype=float)
        values = 1 - self._tail.at(ts.ravel() // self._unit).reshape(ts.shape)
        return np.where(ts >= self._fastest, np.clip(values, 0, 1), 0)

    def _attempt(self, intact: bool = False) -> AnyAttempt:
        if self._once is None or (intact and self._once.intact is None):
            self._once = self._subtrees.attempt(self._root, intact)
        if not self._once.chance > 1e-100:
            raise TooLargeError("the last operation succeeds too rarely. Take a larger chance.")
        return self._once

    @cached_property
    def _distribution(self) -> AnyDistribution:
        return self._subtrees.distribution(self._root, False)

    @cached_property
    def _tail(self) -> ValueTable | Piecewise:
        return self._distribution.pmf.tail()

    @property
    def _jump(self) -> arb:
        """A factor for the error of a few steps, if polynomials took part."""
        return arb(1, Piecewise.JUMP if self._distribution.noise >= Piecewise.NOISE else 0)

    def _beyond(self, step: int) -> float:
        return float(self._tail.at(np.array([step]))[0])

    def _share(self, value: float, exposure: float) -> arb:
        """A share of the whole law, whose relative error grows with its depth in a tail."""
        distribution, size = self._distribution, max(abs(value), 1e-300)
        return arb(
            value,
            distribution.error * size * (1 - math.log(size)) + 4 * distribution.noise * exposure,
        )

    def _possible(self, steps: Integers) -> NDArray[np.bool_]:
        """Whether the pair can come then. Past a horizon, every step counts as possible."""
        near = steps < MAX_HORIZON // 8
        horizon = int(steps[near].max(initial=0)) + 1
        packed = possible(self._root, horizon, self._unit).to_bytes(horizon // 8 + 1, "little")
        bits = np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little")
        return np.asarray(~near | (bits[np.minimum(steps, horizon)] == 1))


def _up_to(x: ValueTable | Piecewise, last: int) -> float:
    if isinstance(x, ValueTable):
        return float(x.values[: last + 1].sum())
    return float(x.between(np.array([0]), np.array([last + 1]))[0])
