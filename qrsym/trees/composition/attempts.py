"""One attempt of an operation, from the laws of its inputs, and the error that it inherits.

Inputs with sequences x and y meet at t with weight x(t) y(t) + y(t) Σ d_x^k x(t − k) +
x(t) Σ d_y^k y(t − k), for waits k from 1 to the cut-off (Li, Coopmans and Elkouss,
arXiv:2005.04946).
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Generic, TypeVar

from flint import arb

from qrsym.errors import TooLargeError
from qrsym.noise.werner import Physics
from qrsym.trees.composition.conversions import ball, fraction, rate
from qrsym.trees.composition.piecewise import Piecewise
from qrsym.trees.composition.support import fastest
from qrsym.trees.composition.value_table import NEGLIGIBLE, ValueTable
from qrsym.trees.operations import Pair

Storage = TypeVar("Storage", ValueTable, Piecewise)


@dataclass(frozen=True)
class PairDistribution(Generic[Storage]):
    """A pair: P(T = t) and, if it was asked for, E[w; T = t] as `werner` times a distribution."""

    pmf: Storage
    intact: Storage | None
    werner: arb
    error: float  # relative, of the times and chances of the bulk
    noise: float  # of any one value, as a share of the largest


@dataclass(frozen=True)
class Attempt(Generic[Storage]):
    """The ends of one attempt. `success` and `intact` are distributions, given that it succeeds."""

    chance: float
    success: Storage
    failure: Storage
    intact: Storage | None
    werner: arb
    error: float
    noise: float


def attempt(
    pair: Pair, a: PairDistribution[Storage], b: PairDistribution[Storage], unit: int, intact: bool
) -> Attempt[Storage]:
    """One attempt, in steps of `unit`, with the w of its pair if `intact`."""
    mix, end, time = a.pmf.mix, max(a.pmf.end, b.pmf.end), int(pair.time) // unit
    cutoff = end if pair.cutoff is None else min(int(pair.cutoff) // unit, end)
    rate_a, rate_b = (unit * rate(fraction(decay)) for decay in pair.decay)

    @cache
    def waiting(x: Storage, rate: float, partner: Storage) -> Storage:
        return x.window(rate, cutoff, partner)

    @cache
    def meeting(x: Storage, rate_x: float, y: Storage, rate_y: float) -> tuple[Storage, arb]:
        """When they meet, and the total with the error that the inputs' noise leaks into it."""
        met = mix([(1, [x, y]), (1, [y, waiting(x, rate_x, y)]), (1, [x, waiting(y, rate_y, x)])])
        reach = 1 + sum(min(cutoff, 1 / each) if each else cutoff for each in (rate_x, rate_y))
        leak = (a.noise + b.noise) * min(1, reach * x.peak(), reach * y.peak())
        return met, arb(max(met.total(), 0), leak)

    met, meets = meeting(a.pmf, 0, b.pmf, 0)
    if not meets > 0:
        raise TooLargeError(
            "the chance that two inputs meet is lost in the error. "
            "Take a longer cut-off or fewer levels."
        )
    leak = float(meets.rad() / meets.mid())
    # An input's error counts by its share of the wait, and more if they meet far out in its tail.
    starts = [fastest(each) // unit for each in pair.inputs]
    wait = _wait(met, max(starts))
    waits = [_wait(x.pmf, t) for x, t in zip((a, b), starts, strict=True)]
    error = sum(x.error * min(1, own / wait) for x, own in zip((a, b), waits, strict=True))
    error = max(error * math.log(max(leak / (a.noise + b.noise), math.e)), leak)
    if (
        isinstance(met, Piecewise) and max(waits) > 10 * wait
    ):  # they read a few steps of a long panel
        error += Piecewise.JUMP

    def kept(x: Storage, rate_x: float, y: Storage, rate_y: float) -> tuple[Storage, arb]:
        """The same, as a share of all meetings, which is exactly 1 where nothing decays."""
        when, total = meeting(x, rate_x, y, rate_y)
        if when is met:
            return when, arb(1)
        # An error in the times moves it only as far as decay and the cut-off select among them.
        depth = abs(math.log(max(float(total), 1e-300)))
        rounding = met.NOISE + ValueTable.NOISE * depth  # a float's exp(−x) is off by x roundings
        return when, total / meets.mid() * arb(1, 2 * error * min(1, depth) + leak + rounding)

    p, passed, shape, werner = float(fraction(pair.p)), met, None, arb.nan()
    failures = [(float(1 - fraction(pair.p)), met)]
    tests = pair.physics.tests_its_inputs
    if a.intact and b.intact and (intact or tests):
        shape, both = kept(a.intact, rate_a, b.intact, rate_b)
        werner = a.werner * b.werner * both
        if tests:
            constant, _, product, denominator = pair.physics.passes
            plain, noisy = (
                constant / denominator,
                float(a.werner * b.werner) * product / denominator,
            )
            passed = mix([(plain, [met]), (noisy, [shape])])
            failures = [(1 - p * plain, met), (-p * noisy, shape)]
            error += float(werner.rad()) * product / denominator
        if tests and intact:
            first, only_a = kept(a.intact, rate_a, b.pmf, 0)
            second, only_b = kept(a.pmf, 0, b.intact, rate_b)
            werner = _distilled(pair.physics, a.werner, b.werner, only_a, only_b, both)
            _, single, product, _ = pair.physics.passes_intact
            w_a, w_b = a.werner.mid(), b.werner.mid()
            weights = [single * w_a, single * w_b, product * w_a * w_b]
            shares = [float(x / sum(weights)) if x > 0 else 0 for x in weights]
            if shape is not met:
                shape = mix(list(zip(shares, ([first], [second], [shape]), strict=True)))
    meeting.cache_clear()
    waiting.cache_clear()

    failure = mix([(weight, [x]) for weight, x in failures]).later(time)
    if cutoff < end:
        sides = [(2, a, b)] if a is b else [(1, a, b), (1, b, a)]
        timeouts = mix([(n, [x.pmf.later(cutoff), y.pmf.tail()]) for n, x, y in sides])
        failure = mix([(1, [failure]), (1, [timeouts])])
    success = _distribution(passed).later(time)
    if intact and shape is not None:
        steady = shape is met or shape.total() < 1e-290
        shape = success if steady else _distribution(shape).later(time)
    chance = p * passed.total()
    # Restarts average the inputs' noise out. Tables add none: their sums have positive terms.
    noise = leak * max(chance**2, 1 / 8) + (
        Piecewise.NOISE if isinstance(met, Piecewise) else 10 * NEGLIGIBLE
    )
    return Attempt(
        chance,
        success,
        failure,
        shape if intact else None,
        werner * ball(fraction(pair.werner)),
        error + met.NOISE,
        noise,
    )


def moment(x: ValueTable | Piecewise, power: int, origin: int = 0) -> float:
    """Σ x(t) (t − origin)^power."""
    times, masses = x.masses(origin)
    return float((masses * times**power).sum())


def _wait(x: Storage, first: int) -> float:
    """The mean number of steps from the one before the first."""
    times, masses = x.masses(first)
    return 1 + abs(float((times * masses).sum() / masses.sum()))


def _distribution(x: Storage) -> Storage:
    return x.scaled(1 / x.total())


def _distilled(physics: Physics, w_a: arb, w_b: arb, only_a: arb, only_b: arb, both: arb) -> arb:
    """The w after a distillation. The last three are what storage leaves of w_a, w_b and w_a w_b.

    The result rises with both inputs' w. So it is computed at their lower and at their upper ends,
    which keeps their errors from counting twice.
    """

    def at(x: arb, y: arb) -> arb:
        terms = arb(1), x * only_a + y * only_b, x * y * both
        return physics.passes_intact.at(*terms) / physics.passes.at(*terms)

    return at(w_a.lower(), w_b.lower()).union(at(w_a.upper(), w_b.upper()))
