"""One attempt of a swap or a distillation, from the distributions of its two inputs.

Both operations turn two entangled pairs into one, and succeed with their own probability p. A
distillation must also pass a test, which is likelier for good inputs (see noise/werner.py). The
argument `pair` is the operation, with its p, time and cut-off, named for the pair that it makes.

The inputs "meet" at step t if the later one comes at t, within the cut-off c of the earlier one.
If they come with the distributions x and y, and waiting multiplies them by d_x and d_y a step, then
(Li, Coopmans and Elkouss, arXiv:2005.04946)

    meeting(t) = x(t) y(t) + y(t) Σ d_x^k x(t − k) + x(t) Σ d_y^k y(t − k),    k = 1 … c.

With d = 1 this is the probability to meet at t. A Werner pair is intact (a perfect Bell pair) with
probability w. So the same sum, with an input's distribution given that it is intact and with its
decay for d, counts the meetings at which that input is still intact.

Each result carries two estimates of its numerical error. `error` is relative, and holds for the
times and probabilities of the bulk of a distribution. `noise_floor` is the absolute error of any
one value, as a share of the largest, and matters in the tails. A w is a ball (Arb's midpoint-radius
interval) whose radius is its error. The constants in these estimates are safety margins, which
the tests hold against exact values.

`mix([(c, [x, y]), …])` is the sequence c·x(t)·y(t) + …, cut off where it has become negligible.
"""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

from flint import arb

from qrsym.errors import TooLargeError
from qrsym.noise.physics import Physics
from qrsym.trees.composition.conversions import ball, fraction, rate
from qrsym.trees.composition.piecewise import Piecewise
from qrsym.trees.composition.support import fastest
from qrsym.trees.composition.value_table import NEGLIGIBLE, ValueTable
from qrsym.trees.operations import Pair

# A sequence over time: a table of its values, or polynomials on intervals that are called panels.
Seq = TypeVar("Seq", ValueTable, Piecewise)


@dataclass(frozen=True)
class PairDistribution(Generic[Seq]):
    """The time T at which a pair comes, and its w: E[w; T = t] = werner · intact_pmf(t)."""

    pmf: Seq  # P(T = t)
    intact_pmf: Seq | None  # P(T = t | the pair is intact), or None if w was not asked for
    werner: arb  # E[w], if there is an intact_pmf
    error: float
    noise_floor: float


@dataclass(frozen=True)
class Attempt(Generic[Seq]):
    """How one attempt ends, and when."""

    p_success: float
    success: Seq  # P(it ends at t | it succeeds)
    failure: Seq  # P(it ends at t, and fails), which sums to 1 − p_success
    intact_pmf: Seq | None  # P(it ends at t | it gives an intact pair), if w was asked for
    werner: arb  # E[w | it succeeds], if there is an intact_pmf
    error: float
    noise_floor: float


@dataclass(frozen=True)
class _Outcome(Generic[Seq]):
    """What an operation makes of the meetings. Its sequences are over the time of the meeting."""

    passed: Seq  # the inputs meet and pass the test, before the operation's own p applies
    failures: list[tuple[float, Seq]]  # the terms of a weighted sum: they meet, and it fails
    intact: Seq | None  # in proportion to the probability of giving an intact pair
    werner: arb  # before the operation's own Werner factor applies
    error: float


def one_attempt(
    pair: Pair, a: PairDistribution[Seq], b: PairDistribution[Seq], unit: int, with_w: bool
) -> Attempt[Seq]:
    """One attempt on the inputs a and b, in steps of `unit`. Its w is computed if `with_w`."""
    mix = a.pmf.mix
    end, time = max(a.pmf.end, b.pmf.end), int(pair.time) // unit
    cutoff = end if pair.cutoff is None else min(int(pair.cutoff) // unit, end)
    meetings = _Meetings(pair, a, b, unit, cutoff)
    if pair.physics.tests_its_inputs:
        outcome = _distil(pair, meetings, with_w)
    else:
        outcome = _swap(pair, meetings, with_w)
    meetings.free_memory()

    failure = mix([(weight, [x]) for weight, x in outcome.failures]).shifted(time)
    if cutoff < end:
        failure = mix([(1, [failure]), (1, [_timeouts(a, b, cutoff)])])
    success = _normalised(outcome.passed).shifted(time)
    intact_pmf = None
    if outcome.intact is not None:
        # If nothing decays, w does not depend on the time. If all has decayed, any pmf will do.
        same = outcome.intact is meetings.pmf or outcome.intact.total() < 1e-290
        intact_pmf = success if same else _normalised(outcome.intact).shifted(time)
    p_success = float(fraction(pair.p)) * outcome.passed.total()
    werner = outcome.werner * ball(fraction(pair.werner))
    error = outcome.error + success.NOISE_FLOOR
    # The new pair's distribution sums many attempts, which averages the inputs' errors: the rarer a
    # success, the more. A table's own error is only the negligible end that `mix` cuts off.
    own_floor = Piecewise.NOISE_FLOOR if isinstance(success, Piecewise) else 10 * NEGLIGIBLE
    noise_floor = meetings.floor_error * max(p_success**2, 1 / 8) + own_floor
    return Attempt(p_success, success, failure, intact_pmf, werner, error, noise_floor)


class _Meetings(Generic[Seq]):
    """The sums meeting(t) for two inputs, each computed once.

    `pmf` is the probability to meet at t, and `probability` is its total. `floor_error` is the
    relative error that the inputs' noise floors cause in that total.
    """

    def __init__(
        self,
        pair: Pair,
        a: PairDistribution[Seq],
        b: PairDistribution[Seq],
        unit: int,
        cutoff: int,
    ) -> None:
        self.a: PairDistribution[Seq] = a
        self.b: PairDistribution[Seq] = b
        self._cutoff = cutoff
        self._rates = [unit * rate(fraction(decay)) for decay in pair.decay]  # d = exp(−rate)
        self._waits: dict[tuple[Seq, float, Seq], Seq] = {}
        self._sums: dict[tuple[Seq, float, Seq, float], tuple[Seq, arb]] = {}
        pmf, self.probability = self._meeting(a.pmf, 0, b.pmf, 0)
        self.pmf: Seq = pmf
        if not self.probability > 0:
            raise TooLargeError(
                "the probability that two inputs meet their cut-off is smaller than its numerical "
                "error. Take a longer cut-off or fewer levels."
            )
        self.floor_error = float(self.probability.rad() / self.probability.mid())
        self.error = self._inherited_error([fastest(each) // unit for each in pair.inputs])

    def intact(self, error: float, *, a: bool, b: bool) -> tuple[Seq, arb]:
        """meeting(t) with the chosen inputs intact, and its total as a share of all meetings.

        The share is what storage leaves of w_a, w_b or w_a w_b. It is exactly 1 if nothing decays.
        """
        x, rate_x = (self.a.intact_pmf, self._rates[0]) if a else (self.a.pmf, 0)
        y, rate_y = (self.b.intact_pmf, self._rates[1]) if b else (self.b.pmf, 0)
        assert x is not None and y is not None
        sequence, total = self._meeting(x, rate_x, y, rate_y)
        if sequence is self.pmf:
            return sequence, arb(1)
        # An error in the inputs' distributions cancels out of the share if nothing decays, and
        # counts fully once much does. The total is exp(−depth), which is off by `depth` roundings.
        depth = abs(math.log(max(float(total), 1e-300)))
        rounding = self.pmf.NOISE_FLOOR + ValueTable.NOISE_FLOOR * depth
        radius = 2 * error * min(1, depth) + self.floor_error + rounding
        return sequence, total / self.probability.mid() * arb(1, radius)

    def free_memory(self) -> None:
        self._waits.clear()
        self._sums.clear()

    def _waiting(self, x: Seq, rate: float, partner: Seq) -> Seq:
        """Σ d^k x(t − k) over k = 1 … c: the input came earlier, and is still stored at t."""
        if (key := (x, rate, partner)) not in self._waits:
            self._waits[key] = x.moving_sum(rate, self._cutoff, partner)
        return self._waits[key]

    def _meeting(self, x: Seq, rate_x: float, y: Seq, rate_y: float) -> tuple[Seq, arb]:
        """meeting(t), and its total as a ball whose radius is due to the inputs' noise floors."""
        if (key := (x, rate_x, y, rate_y)) not in self._sums:
            x_waits, y_waits = self._waiting(x, rate_x, y), self._waiting(y, rate_y, x)
            sequence = x.mix([(1, [x, y]), (1, [y, x_waits]), (1, [x, y_waits])])
            # Each value is off by noise_floor · peak, and counts in a window of `width` steps.
            cutoff = self._cutoff
            width = 1 + sum(min(cutoff, 1 / r) if r else cutoff for r in (rate_x, rate_y))
            floors = self.a.noise_floor + self.b.noise_floor
            radius = floors * min(1, width * x.peak(), width * y.peak())
            self._sums[key] = sequence, arb(max(sequence.total(), 0), radius)
        return self._sums[key]

    def _inherited_error(self, starts: list[int]) -> float:
        """The relative error of `pmf`, from the inputs' errors and their first possible times."""
        a, b = self.a, self.b
        wait = _mean_wait(self.pmf, max(starts))
        waits = [_mean_wait(x.pmf, t) for x, t in zip((a, b), starts, strict=True)]
        # An input's error counts by its share of the wait.
        error = sum(x.error * min(1, own / wait) for x, own in zip((a, b), waits, strict=True))
        # It counts more if they meet only far out in a tail. `rarity` grows as 1/P(they meet).
        rarity = self.floor_error / (a.noise_floor + b.noise_floor)
        error = max(error * math.log(max(rarity, math.e)), self.floor_error)
        if isinstance(self.pmf, Piecewise) and max(waits) > 10 * wait:
            error += Piecewise.JUMP_ERROR  # the meetings use only a few steps of a long panel
        return error


def _swap(pair: Pair, meetings: _Meetings[Seq], with_w: bool) -> _Outcome[Seq]:
    """An operation with no test: it fails at the same times as it succeeds."""
    failures = [(float(1 - fraction(pair.p)), meetings.pmf)]
    if not with_w:
        return _Outcome(meetings.pmf, failures, None, arb.nan(), meetings.error)
    both_intact, left_of_both = meetings.intact(meetings.error, a=True, b=True)
    werner = meetings.a.werner * meetings.b.werner * left_of_both
    return _Outcome(meetings.pmf, failures, both_intact, werner, meetings.error)


def _distil(pair: Pair, meetings: _Meetings[Seq], with_w: bool) -> _Outcome[Seq]:
    """An operation whose test is passed more often if both inputs are intact."""
    mix, p = meetings.pmf.mix, float(fraction(pair.p))
    w_a, w_b = meetings.a.werner, meetings.b.werner
    both_intact, left_of_both = meetings.intact(meetings.error, a=True, b=True)
    # It passes with probability (constant + product · w_a w_b) / denominator.
    constant, _, product, denominator = pair.physics.passes
    base, bonus = constant / denominator, float(w_a * w_b) * product / denominator
    passed = mix([(base, [meetings.pmf]), (bonus, [both_intact])])
    failures = [(1 - p * base, meetings.pmf), (-p * bonus, both_intact)]
    # The error of w_a w_b becomes an error of the probability to pass.
    error = meetings.error + float((w_a * w_b * left_of_both).rad()) * product / denominator
    if not with_w:
        return _Outcome(passed, failures, None, arb.nan(), error)

    a_intact, left_of_a = meetings.intact(error, a=True, b=False)
    b_intact, left_of_b = meetings.intact(error, a=False, b=True)
    werner = _distilled_werner(pair.physics, w_a, w_b, left_of_a, left_of_b, left_of_both)
    intact = both_intact
    if both_intact is not meetings.pmf:
        # An intact pair comes in proportion to single · (w_a + w_b) + product · w_a w_b.
        _, single, product, _ = pair.physics.passes_intact
        weights = [single * w_a.mid(), single * w_b.mid(), product * w_a.mid() * w_b.mid()]
        shares = [float(x / sum(weights)) if x > 0 else 0 for x in weights]
        intact = mix(list(zip(shares, ([a_intact], [b_intact], [both_intact]), strict=True)))
    return _Outcome(passed, failures, intact, werner, error)


def _timeouts(a: PairDistribution[Seq], b: PairDistribution[Seq], cutoff: int) -> Seq:
    """The probability that one input came at t − cutoff, and the other has not come by t."""
    sides = [(2, a, b)] if a is b else [(1, a, b), (1, b, a)]
    return a.pmf.mix([(n, [x.pmf.shifted(cutoff), y.pmf.tail()]) for n, x, y in sides])


def moment(x: ValueTable | Piecewise, power: int, origin: int = 0) -> float:
    """Σ x(t) (t − origin)^power."""
    times, masses = x.masses(origin)
    return float((masses * times**power).sum())


def _mean_wait(x: Seq, first: int) -> float:
    """The mean time under x, counted so that its first possible step is 1."""
    times, masses = x.masses(first)
    return 1 + abs(float((times * masses).sum() / masses.sum()))


def _normalised(x: Seq) -> Seq:
    return x.scaled(1 / x.total())


def _distilled_werner(
    physics: Physics, w_a: arb, w_b: arb, left_of_a: arb, left_of_b: arb, left_of_both: arb
) -> arb:
    """The w after a distillation. The last three are what storage leaves of w_a, w_b and w_a w_b.

    The result rises with both inputs' w. So it is computed at their lower and at their upper ends,
    which keeps their errors from counting twice.
    """

    def at(x: arb, y: arb) -> arb:
        terms = arb(1), x * left_of_a + y * left_of_b, x * y * left_of_both
        return physics.passes_intact.at(*terms) / physics.passes.at(*terms)

    return at(w_a.lower(), w_b.lower()).union(at(w_a.upper(), w_b.upper()))
