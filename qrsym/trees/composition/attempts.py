"""One attempt of a swap or a distillation, from the distributions of its two inputs.

Both operations turn two entangled pairs into one, and succeed with their own probability p. A
distillation must also pass a test. noise/physics.py gives the probability of that, and the new
pair's correlations, as sums of terms such as x_a z_b. meetings.py gives each term as a sequence
over the time at which the inputs meet. Here the terms are added up.

The argument `pair` is the operation, with its p, time and cut-off, named for the pair that it
makes. meetings.py explains `mix`, `error` and `noise_floor`. A ball is Arb's midpoint-radius
interval.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

from flint import arb

from qrsym.errors import TooLargeError
from qrsym.noise.channels import factors
from qrsym.noise.physics import Bilinear
from qrsym.trees.composition.conversions import ball, fraction, rate
from qrsym.trees.composition.meetings import (
    Correlations,
    Meetings,
    PairDistribution,
    Part,
    sequences_in,
)
from qrsym.trees.composition.piecewise import Piecewise
from qrsym.trees.composition.value_table import NEGLIGIBLE, ValueTable
from qrsym.trees.operations import Pair
from qrsym.trees.possible_errors import possible

_SURE = Bilinear((((None, None), 1),), 1)  # the probability 1


@dataclass(frozen=True)
class Attempt[Seq: (ValueTable, Piecewise)]:
    """How one attempt ends, and when."""

    p_success: float
    success: Seq  # P(it ends at t | it succeeds)
    failure: Seq  # P(it ends at t, and fails), which sums to 1 − p_success
    correlations: Correlations[Seq]  # given that it succeeds
    error: float
    noise_floor: float

    @property
    def successes(self) -> list[Seq]:
        """The distinct sequences of a success: `success`, and any others of the correlations."""
        return list(dict.fromkeys([self.success, *sequences_in(self.correlations)]))

    @property
    def sequences(self) -> list[Seq]:
        """All its distinct sequences."""
        return list(dict.fromkeys([self.success, self.failure, *sequences_in(self.correlations)]))


@dataclass(frozen=True)
class _Term[Seq: (ValueTable, Piecewise)]:
    """A term of a result, for one part of each of its two correlations."""

    coefficient: arb
    parts: tuple[Part[Seq], ...]  # of its correlations; a factor of 1 has none
    meetings: Seq  # when the inputs meet, weighted by the parts' sequences and by their decay
    share: arb  # the total of that, as a share of all the meetings

    def weight(self, mean: Callable[[Part[Seq]], arb] = lambda part: part.mean) -> arb:
        """The number by which `meetings` is multiplied."""
        found = self.coefficient
        for part in self.parts:
            found = found * mean(part)
        return found


def _passing(pair: Pair) -> Bilinear:
    return pair.forms[0] if possible(pair).may_fail_test else _SURE


def needed_axes(pair: Pair, axes: Collection[int]) -> list[frozenset[int]]:
    """For each input, the axes from which the pair's time and these axes of it follow."""
    terms = [
        x for form in (_passing(pair), *(pair.forms[1 + k] for k in axes)) for x, _ in form.terms
    ]
    needed: dict[Pair, set[int]] = {x: set() for x in pair.inputs}
    for term in terms:
        for source, axis in zip(pair.inputs, term, strict=True):
            if axis is not None:
                needed[source].add(source.symmetry[axis])
    return [frozenset(needed[x]) for x in pair.inputs]


def one_attempt[Seq: (ValueTable, Piecewise)](
    pair: Pair, a: PairDistribution[Seq], b: PairDistribution[Seq], unit: int, axes: Collection[int]
) -> Attempt[Seq]:
    """One attempt on the inputs a and b, in steps of `unit`, with the correlations on `axes`."""
    mix, p = a.pmf.mix, ball(fraction(pair.p))
    end, time = max(a.pmf.end, b.pmf.end), int(pair.time) // unit
    cutoff = end if pair.cutoff is None else min(int(pair.cutoff) // unit, end)
    meetings = Meetings(pair, a, b, unit, cutoff)
    passing = _terms(pair, _passing(pair), meetings, unit)
    results = {k: _terms(pair, pair.forms[1 + k], meetings, unit) for k in axes}
    meetings.free_memory()

    passes = _sum(passing)
    if not passes > 0:
        raise TooLargeError("the probability that a distillation passes is too small to compute.")
    weights = _by_sequence(passing)
    # With no test, this is 1 − p, which a rare failure needs to all its digits.
    rejected = ball(1 - fraction(pair.p)) + p * (1 - weights[meetings.pmf])
    failures = {x: -p * weight for x, weight in weights.items()} | {meetings.pmf: rejected}
    endings = [(float(weight), [x.shifted(time)]) for x, weight in failures.items()]
    if cutoff < end:
        endings += _timeouts(a, b, cutoff)
    failure = mix(endings)

    @cache  # equal sequences stay one object, so that later steps compute them once
    def ending(*shares: tuple[Seq, float]) -> Seq:
        x = shares[0][0] if len(shares) == 1 else mix([(share, [x]) for x, share in shares])
        if (total := x.total()) < 1e-290:  # all has decayed, so any distribution will do
            x, total = meetings.pmf, meetings.pmf.total()
        return x.scaled(1 / total).shifted(time)

    def part(terms: list[_Term[Seq]], factor: arb) -> Part[Seq]:
        return Part(factor * _quotient(terms, passing), ending(*_shares(terms)))

    success: Seq = ending(*_shares(passing))
    correlations = {}
    for axis, terms in results.items():
        factor = ball(fraction(factors(pair.werner)[axis]))
        groups = ([x for x in terms if (x.weight().mid() < 0) == sign] for sign in (False, True))
        correlations[axis] = tuple(part(x, factor) for x in groups if x and factor != 0)

    p_success = float(p) * sum(float(weight) * x.total() for x, weight in weights.items())
    # Negative correlations make the terms cancel, which magnifies their errors.
    gain = float(sum(abs(x.weight() * x.share) for x in passing) / passes)
    error = gain * meetings.error + float(passes.rad()) / min(1, 2 * float(passes))
    # The new pair's distribution sums many attempts, which averages the inputs' errors: the rarer a
    # success, the more. A table's own error is only the negligible end that `mix` cuts off.
    own_floor = Piecewise.NOISE_FLOOR if isinstance(success, Piecewise) else 10 * NEGLIGIBLE
    noise_floor = gain * (meetings.floor_error * max(p_success**2, 1 / 8) + own_floor)
    noise_floor += (gain - 1) * success.NOISE_FLOOR
    return Attempt(
        p_success, success, failure, correlations, error + success.NOISE_FLOOR, noise_floor
    )


def _terms[Seq: (ValueTable, Piecewise)](
    pair: Pair, form: Bilinear, meetings: Meetings[Seq], unit: int
) -> list[_Term[Seq]]:
    """The terms of one of the operation's results."""

    def choices(side: int, axis: int | None) -> list[tuple[tuple[Part[Seq], ...], Seq, float]]:
        """For each part of an input's correlation: the part, its sequence and its rate of decay."""
        given = (meetings.a, meetings.b)[side]
        if axis is None:
            return [((), given.pmf, 0)]
        decay = fraction(factors(pair.decay[side])[axis]) if pair.cutoff != 0 else 1
        parts = given.correlations[pair.inputs[side].symmetry[axis]]
        return [((x,), x.pmf, unit * rate(decay)) for x in parts]

    return [
        _Term(arb(n) / form.denominator, of_a + of_b, *meetings.weighted(x, rate_x, y, rate_y))
        for (i, j), n in form.terms
        for (of_a, x, rate_x), (of_b, y, rate_y) in product(choices(0, i), choices(1, j))
    ]


def _by_sequence[Seq: (ValueTable, Piecewise)](terms: Sequence[_Term[Seq]]) -> dict[Seq, arb]:
    """The terms' weights, added up for each distinct sequence."""
    found: dict[Seq, arb] = {}
    for term in terms:
        found[term.meetings] = found.get(term.meetings, 0) + term.weight()
    return found


def _shares[Seq: (ValueTable, Piecewise)](terms: Sequence[_Term[Seq]]) -> list[tuple[Seq, float]]:
    """The weight of each sequence, divided by the largest so that no float underflows."""
    weights = {x: weight.mid() for x, weight in _by_sequence(terms).items()}
    if len(weights) == 1:
        return [(terms[0].meetings, 1)]
    # The probability to pass starts with a constant term, and so cannot underflow. It is not
    # scaled, since its weights may have both signs.
    scale = max(weights.values(), key=abs) if terms[0].parts else arb(1)
    return [(x, float(weight / scale) if scale != 0 else 1) for x, weight in weights.items()]


def _sum(terms: Sequence[_Term[Any]], mean: Callable[[Part[Any]], arb] = lambda x: x.mean) -> arb:
    return sum((term.weight(mean) * term.share for term in terms), arb(0))


def _quotient[Seq: (ValueTable, Piecewise)](
    top: Sequence[_Term[Seq]], bottom: Sequence[_Term[Seq]]
) -> arb:
    """The quotient of two sums of terms, by the mean value theorem in the inputs' correlations.

    A correlation stands in many terms. Plain interval arithmetic would count its error for each,
    and a deep tree would lose its digits.
    """

    def slope(terms: Sequence[_Term[Any]], part: Part[Any]) -> arb:
        """The derivative of the sum with respect to the part's mean."""
        found = arb(0)
        for term in terms:
            for i in (i for i, x in enumerate(term.parts) if x is part):
                other = term.parts[1 - i].mean if len(term.parts) == 2 else 1
                found += term.coefficient * term.share * other
        return found

    rough = _sum(top) / _sum(bottom)
    if len(top) == len(bottom) == 1:  # as in a swap, where no correlation stands twice
        return rough
    found = _sum(top, lambda x: x.mean.mid()) / _sum(bottom, lambda x: x.mean.mid())
    for part in dict.fromkeys(x for side in (top, bottom) for term in side for x in term.parts):
        derivative = (slope(top, part) - rough * slope(bottom, part)) / _sum(bottom)
        found += derivative * arb(0, part.mean.rad())
    return found


def _timeouts[Seq: (ValueTable, Piecewise)](
    a: PairDistribution[Seq], b: PairDistribution[Seq], cutoff: int
) -> list[tuple[float, list[Seq]]]:
    """The terms of the probability that one input came at t − cutoff, and the other not by t."""
    sides = [(2, a, b)] if a is b else [(1, a, b), (1, b, a)]
    return [(n, [x.pmf.shifted(cutoff), y.pmf.tail()]) for n, x, y in sides]
