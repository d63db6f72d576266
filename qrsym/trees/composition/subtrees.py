"""The law of every pair of a tree, from its links up, each in the form that suits it."""

import math
from contextlib import suppress
from dataclasses import replace
from threading import Lock

import numpy as np

from qrsym.errors import TooLargeError
from qrsym.trees.composition import breakpoints, restarts
from qrsym.trees.composition.attempts import Attempt, PairDistribution, Storage, attempt, moment
from qrsym.trees.composition.breakpoints import SHARP, Breakpoints
from qrsym.trees.composition.conversions import ball, fraction, rate
from qrsym.trees.composition.piecewise import LIFETIMES, TOLERANCE, Piecewise, RoughError
from qrsym.trees.composition.support import certain_werner, earliest, fastest
from qrsym.trees.composition.value_table import ValueTable, require_table
from qrsym.trees.operations import Pair

MAX_SPAN = 2**61  # steps, so that a sum of three times is a 64-bit integer
SHORT = 2**17  # steps up to which a table is the faster form
AMPLE = 180  # panels of an attempt, past which digits are traded for time
SHARED_VALUES = 2**22  # kept for later trees

AnyDistribution = PairDistribution[ValueTable] | PairDistribution[Piecewise]
AnyAttempt = Attempt[ValueTable] | Attempt[Piecewise]
_Key = tuple[Pair, int, bool]

_shared: dict[_Key, AnyDistribution] = {}
_lock = Lock()


class Subtrees:
    """The subtrees of one tree, each computed once, with times in steps of `unit`."""

    def __init__(self, unit: int) -> None:
        self.unit = unit
        self._known: dict[_Key, AnyDistribution] = {}

    def distribution(self, pair: Pair, intact: bool) -> AnyDistribution:
        """The law of a pair that does come, with its w if `intact`."""
        for key in ((pair, self.unit, True), (pair, self.unit, intact)):
            if distribution := self._known.get(key) or _shared.get(key):
                break
        else:
            distribution = self._computed(pair, intact)
        self._known[key] = distribution
        _share(key, distribution)
        return distribution

    def attempt(self, pair: Pair, intact: bool) -> AnyAttempt:
        """One attempt of the pair's own operation."""
        unit, time = self.unit, int(pair.time) // self.unit
        if not pair.inputs:
            end, w = Piecewise.spike(time, 1), ball(fraction(pair.werner))
            failure = end.scaled(float(1 - fraction(pair.p)))
            return Attempt(
                float(fraction(pair.p)), end, failure, end, w, ValueTable.NOISE, ValueTable.NOISE
            )
        a, b = (
            self.distribution(each, intact or pair.physics.tests_its_inputs) for each in pair.inputs
        )
        length = max(a.pmf.end, b.pmf.end) + time
        _require_span(length)
        if _is_long(length, pair, unit, a.pmf, b.pmf):
            with suppress(RoughError):
                left, right = pair.inputs
                x = _in_pieces(a, left, unit)
                return attempt(pair, x, x if a is b else _in_pieces(b, right, unit), unit, intact)
        require_table(length)
        y = _in_table(a)
        return attempt(pair, y, y if a is b else _in_table(b), unit, intact)

    def _computed(self, pair: Pair, intact: bool) -> AnyDistribution:
        shape, first = earliest(pair), fastest(pair) // self.unit
        _require_span(first)
        if shape and shape.certain:
            spike = Piecewise.spike(first, 1)
            return PairDistribution(spike, spike, certain_werner(pair), 0, 1e-300)
        if not pair.inputs:
            return _link(pair, first)
        return _repeated(pair, self.attempt(pair, intact), self.unit)


def _require_span(steps: float) -> None:
    if not steps <= MAX_SPAN:
        raise TooLargeError(
            f"a wait can last more than {MAX_SPAN:.1e} steps, which is the limit. "
            "Take larger chances, longer cut-offs or fewer levels."
        )


def _is_long(length: int, pair: Pair, unit: int, *sequences: ValueTable | Piecewise) -> bool:
    """Whether pieces are the cheaper form. Tables stay so for longer, the more kinks there are."""
    if length <= SHORT or any(isinstance(x, Piecewise) for x in sequences):
        return length > SHORT
    return length > SHORT * len(breakpoints.of_pair(pair, unit)) / 3


def _share(key: _Key, distribution: AnyDistribution) -> None:
    """Keep a small law for later trees, in place of those that went unused the longest."""
    if distribution.pmf.size <= SHORT:
        with _lock:
            _shared.pop(key, None)
            _shared[key] = distribution
            while sum(2 * each.pmf.size + 2**14 for each in _shared.values()) > SHARED_VALUES:
                del _shared[next(iter(_shared))]


def _link(link: Pair, time: int) -> AnyDistribution:
    loss, werner = min(rate(1 - fraction(link.p)), 600), ball(fraction(link.werner))
    _require_span(time * (LIFETIMES / loss + 2) if loss else math.inf)
    # A quick link is kept far into its tail, where a slow partner may have to meet it.
    tries = max(int(LIFETIMES / loss) + 2, min(int(600 / loss), 1024 // time))
    if time == 1 and tries > SHORT:
        pieces = Piecewise.geometric(loss, 1, tries).scaled(float(fraction(link.p)))
        return PairDistribution(pieces, pieces, werner, ValueTable.NOISE, ValueTable.NOISE)
    require_table(time * tries)
    values = np.zeros(time * tries + 1)
    values[time::time] = float(fraction(link.p)) * np.exp(-loss * np.arange(tries))
    table = ValueTable(values)
    return PairDistribution(
        table, table, werner, ValueTable.NOISE / 2, math.exp(-min(loss * tries, 600))
    )


def _pieces(x: ValueTable | Piecewise, hints: Breakpoints) -> Piecewise:
    if isinstance(x, Piecewise):
        return x
    return Piecewise.of(x, [time + 1 for time, order in hints.items() if order <= SHARP])


def _table(x: ValueTable | Piecewise) -> ValueTable:
    return x if isinstance(x, ValueTable) else x.table()


def _in_pieces(distribution: AnyDistribution, pair: Pair, unit: int) -> PairDistribution[Piecewise]:
    made = {
        x: _pieces(x, breakpoints.of_pair(pair, unit))
        for x in {distribution.pmf, distribution.intact}
        if x
    }
    error, noise, origin = distribution.error, distribution.noise, fastest(pair) // unit - 1
    if isinstance(distribution.pmf, ValueTable):
        # Faint peaks are dropped, and they lie late, where the variance feels them.
        error += abs(
            moment(made[distribution.pmf], 2, origin) / moment(distribution.pmf, 2, origin) - 1
        )
        noise += 4 * Piecewise.NOISE
    elif not error:  # a certain time is exact, but its decay is fitted like any other
        noise = Piecewise.NOISE
    return PairDistribution(
        made[distribution.pmf],
        made[distribution.intact] if distribution.intact else None,
        distribution.werner,
        error,
        noise,
    )


def _in_table(distribution: AnyDistribution) -> PairDistribution[ValueTable]:
    made = {x: _table(x) for x in {distribution.pmf, distribution.intact} if x}
    intact = made[distribution.intact] if distribution.intact else None
    return PairDistribution(
        made[distribution.pmf], intact, distribution.werner, distribution.error, distribution.noise
    )


def _repeated(pair: Pair, once: AnyAttempt, unit: int) -> AnyDistribution:
    """The law of the first success."""
    chance, failure = once.chance, once.failure
    _require_span(1 / chance if chance else math.inf)
    ends = [end for end in dict.fromkeys([once.success, once.intact]) if end]
    if failure.total() <= 0 and isinstance(once.success, ValueTable):
        return _distribution_of(once, [_table(end) for end in ends], 0)
    theta = restarts.pole(failure, chance)
    length = restarts.span(once.success.scaled(chance), failure, chance, theta)
    _require_span(length)
    if _is_long(length, pair, unit, failure):
        with suppress(RoughError):
            (met, lost), hints = breakpoints.of_attempt(pair, unit), breakpoints.of_pair(pair, unit)
            smooth, kernel = (
                [_pieces(x, met).scaled(chance) for x in ends],
                _pieces(failure, lost),
            )
            # Cut-offs at many levels multiply the kinks. Resolve them less finely, at bounded cost.
            tolerance = TOLERANCE * min(max(len(kernel.edges) / AMPLE, 1) ** 8, 1e5)
            pieces, ripple = restarts.by_collocation(
                smooth, kernel, chance, theta, length, hints, tolerance
            )
            # Samples can miss a narrow peak. The total, which must be 1, does not.
            if (defect := max(abs(each.total() - 1) for each in pieces)) < 1e3 * tolerance:
                return _distribution_of(once, pieces, max(tolerance, ripple) / 2 + 8 * defect)
    require_table(length)
    rough, failed = [_table(end).scaled(chance) for end in ends], _table(failure)
    tables, gain = restarts.by_transform(rough, failed, chance, length)
    for table in tables:
        table.values[: fastest(pair) // unit] = 0
    # A transform spreads its roundings over the whole length, where they add up.
    spread = math.sqrt(length * float(np.square(tables[0].values).sum()))
    # Noise in the failures puts some of them off their period, and every restart adds to that.
    drift = gain * once.noise * max(1, failed.peak() * math.sqrt(failed.end))
    once = replace(once, error=once.error + ValueTable.NOISE * spread, noise=once.noise + drift)
    return _distribution_of(once, tables, ValueTable.NOISE)


def _distribution_of(
    once: AnyAttempt, sequences: list[Storage], noise: float
) -> PairDistribution[Storage]:
    shapes = [each.scaled(1 / each.total()) for each in sequences]
    intact = shapes[-1] if once.intact else None
    return PairDistribution(shapes[0], intact, once.werner, once.error + noise, once.noise + noise)
