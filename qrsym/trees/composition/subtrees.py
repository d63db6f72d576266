"""Computes the distribution of every pair in a tree, from the links upwards.

A link's time is geometric. For a swap or a distillation, `attempts.py` combines the two inputs into
one attempt, and `restarts.py` solves the renewal equation for the first success. This module
chooses how to store each sequence: as a `ValueTable` if it is short, and else as a `Piecewise`
polynomial. If polynomials do not converge (RoughError), it falls back to a table. It also caches
the results, so that the quantities at one point share them, and a search reuses the subtrees that
it leaves alone.

Beside its pmf, a pair has its correlations on those `axes` that are needed above it. Each step also
adds to two error estimates: the relative `error` of the bulk of a distribution, and the
`noise_floor`, which is the error of any one value as a share of the largest.

A ball is Arb's midpoint-radius interval.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from threading import Lock
from typing import cast

import numpy as np
from flint import arb

from qrsym.errors import TooLargeError
from qrsym.noise.channels import factors
from qrsym.trees.composition import breakpoints, restarts
from qrsym.trees.composition.attempts import Attempt, needed_axes, one_attempt
from qrsym.trees.composition.breakpoints import SHARP_ORDER, Breakpoints
from qrsym.trees.composition.collocation import by_collocation
from qrsym.trees.composition.conversions import ball, fraction, rate
from qrsym.trees.composition.meetings import (
    Correlations,
    PairDistribution,
    Part,
    moment,
    with_sequences,
)
from qrsym.trees.composition.piecewise import LIFETIMES, TOLERANCE, Piecewise, RoughError
from qrsym.trees.composition.support import certain_correlations, earliest, fastest
from qrsym.trees.composition.value_table import ValueTable, require_table
from qrsym.trees.operations import Pair

MAX_SPAN = 2**61  # steps, so that a sum of three times is a 64-bit integer
SHORT = 2**17  # steps up to which a table is faster than polynomials
PANEL_BUDGET = 180  # if an attempt's failures need more panels, digits are traded for speed
SHARED_VALUES = 2**23  # the size, in floats, of the cache that all trees share

Axes = frozenset[int]  # of equal correlations, only the first
AnyDistribution = PairDistribution[ValueTable] | PairDistribution[Piecewise]
AnyAttempt = Attempt[ValueTable] | Attempt[Piecewise]
_Key = tuple[str, Pair, int, Axes]  # the kind of result, its pair, the unit of time, and its axes

_shared: dict[_Key, AnyDistribution | AnyAttempt] = {}
_lock = Lock()

# On Linux, freed memory goes straight back to the system, and the page faults of taking it again
# would double the time. The allocator keeps blocks up to the largest size that it has seen freed
# (see M_MMAP_THRESHOLD in `man mallopt`), so free one large block, which is never touched.
np.empty(2**21)


class Subtrees:
    """The subtrees of one tree, each computed once, with times in steps of `unit`."""

    def __init__(self, unit: int) -> None:
        self.unit = unit
        self._known: dict[_Key, AnyDistribution | AnyAttempt] = {}

    def distribution(self, pair: Pair, axes: Axes) -> AnyDistribution:
        """The distribution of a pair that is known to come, with at least these correlations."""
        return self._cached(self._distribution, pair, axes)

    def attempt(self, pair: Pair, axes: Axes) -> AnyAttempt:
        """One attempt of the pair's own operation, with at least these correlations."""
        return self._cached(self._attempt, pair, axes)

    def _cached[R: AnyDistribution | AnyAttempt](
        self, compute: Callable[[Pair, Axes], R], pair: Pair, axes: Axes
    ) -> R:
        for held in (frozenset(pair.symmetry), axes):
            key = (compute.__name__, pair, self.unit, held)
            if found := self._known.get(key) or _shared.get(key):
                break
        else:
            found = compute(pair, axes)
        self._known[key] = found
        _share(key, found)
        return cast(R, found)

    def _attempt(self, pair: Pair, axes: Axes) -> AnyAttempt:
        unit, time = self.unit, int(pair.time) // self.unit
        if not pair.inputs:
            end = Piecewise.impulse(time, 1)
            failure = end.scaled(float(1 - fraction(pair.p)))
            rounding = ValueTable.NOISE_FLOOR
            new = _of_link(pair, end)
            return Attempt(float(fraction(pair.p)), end, failure, new, rounding, rounding)
        a, b = map(self.distribution, pair.inputs, needed_axes(pair, axes), strict=True)
        length = max(a.pmf.end, b.pmf.end) + time
        _require_span(length)
        if _prefers_polynomials(length, pair, unit, a.pmf, b.pmf):
            with suppress(RoughError):
                left, right = pair.inputs
                x = _with_polynomials(a, left, unit)
                y = x if a is b else _with_polynomials(b, right, unit)
                return one_attempt(pair, x, y, unit, axes)
        require_table(length)
        tables = _with_tables(a)
        return one_attempt(pair, tables, tables if a is b else _with_tables(b), unit, axes)

    def _distribution(self, pair: Pair, axes: Axes) -> AnyDistribution:
        first = fastest(pair) // self.unit
        _require_span(first)
        if (arrival := earliest(pair)) and arrival.certain:
            impulse = Piecewise.impulse(first, 1)
            # It has no error, but `attempts.py` divides by the noise floor, so that is not 0.
            return PairDistribution(
                impulse, _timeless(certain_correlations(pair), impulse), 0, 1e-300
            )
        if not pair.inputs:
            return _link(pair, first)
        return _first_success(pair, self._attempt(pair, axes), self.unit)


def _require_span(steps: float) -> None:
    if not steps <= MAX_SPAN:
        raise TooLargeError(
            f"a wait can last more than {MAX_SPAN:.1e} steps, which is the limit. "
            "Take larger probabilities, longer cut-offs or fewer levels."
        )


def _prefers_polynomials(
    length: int, pair: Pair, unit: int, *sequences: ValueTable | Piecewise
) -> bool:
    """Whether polynomials are cheaper than a table. Many breakpoints favour keeping a table."""
    if length <= SHORT or any(isinstance(x, Piecewise) for x in sequences):
        return length > SHORT
    return length > SHORT * (1 + (len(breakpoints.of_pair(pair, unit)) / 45) ** 4)


def _share(key: _Key, result: AnyDistribution | AnyAttempt) -> None:
    """Cache a result for later trees, unless it is large, and evict the least recently used."""
    if _charge(result) <= SHARED_VALUES // 4:
        with _lock:
            _shared.pop(key, None)
            _shared[key] = result
            excess = sum(map(_charge, _shared.values())) - SHARED_VALUES
            while excess > 0:
                excess -= _charge(_shared.pop(next(iter(_shared))))


def _charge(result: AnyDistribution | AnyAttempt) -> int:
    """The floats that a result holds. A fixed charge bounds the number of cached entries."""
    return sum(x.size for x in result.sequences) + 2**16


def _timeless[Seq: (ValueTable, Piecewise)](means: Sequence[arb], pmf: Seq) -> Correlations[Seq]:
    """Correlations that do not depend on the time at which the pair comes."""
    return {axis: () if x.is_zero() else (Part(x, pmf),) for axis, x in enumerate(means)}


def _of_link[Seq: (ValueTable, Piecewise)](link: Pair, pmf: Seq) -> Correlations[Seq]:
    return _timeless([ball(fraction(x)) for x in factors(link.werner)], pmf)


def _link(link: Pair, time: int) -> AnyDistribution:
    """A link's distribution: P(T = n · time) = p exp(−loss (n − 1)), with 1 − p = exp(−loss)."""
    loss = min(rate(1 - fraction(link.p)), 600)  # exp(−600) is still well within a float's range
    _require_span(time * (LIFETIMES / loss + 2) if loss else math.inf)
    # A quick link is kept far into its tail, where a slow partner may have to meet it.
    tries = max(int(LIFETIMES / loss) + 2, min(int(600 / loss), 1024 // time))
    if time == 1 and tries > SHORT:
        pmf = Piecewise.geometric(loss, 1, tries).scaled(float(fraction(link.p)))
        rounding = ValueTable.NOISE_FLOOR
        return PairDistribution(pmf, _of_link(link, pmf), rounding, rounding)
    require_table(time * tries)
    values = np.zeros(time * tries + 1)
    values[time::time] = float(fraction(link.p)) * np.exp(-loss * np.arange(tries))
    table = ValueTable(values)
    dropped_tail = math.exp(-min(loss * tries, 600))
    return PairDistribution(table, _of_link(link, table), ValueTable.NOISE_FLOOR / 2, dropped_tail)


def _as_piecewise(x: ValueTable | Piecewise, hints: Breakpoints) -> Piecewise:
    if isinstance(x, Piecewise):
        return x
    return Piecewise.from_table(
        x, [time + 1 for time, order in hints.items() if order <= SHARP_ORDER]
    )


def _as_table(x: ValueTable | Piecewise) -> ValueTable:
    return x if isinstance(x, ValueTable) else x.to_table()


def _with_polynomials(given: AnyDistribution, pair: Pair, unit: int) -> PairDistribution[Piecewise]:
    """The distribution as piecewise polynomials, with the error of the fit added."""
    hints = breakpoints.of_pair(pair, unit)
    fitted = {x: _as_piecewise(x, hints) for x in given.sequences}
    error, noise_floor = given.error, given.noise_floor
    if isinstance(given.pmf, ValueTable):
        # The fit drops faint peaks. They lie late, so they show most in the second moment.
        origin = fastest(pair) // unit - 1
        error += abs(moment(fitted[given.pmf], 2, origin) / moment(given.pmf, 2, origin) - 1)
        noise_floor += 4 * Piecewise.NOISE_FLOOR
    elif not error:  # a certain time is exact, but its decay is fitted like any other sequence
        noise_floor = Piecewise.NOISE_FLOOR
    correlations = with_sequences(given.correlations, fitted)
    return PairDistribution(fitted[given.pmf], correlations, error, noise_floor)


def _with_tables(given: AnyDistribution) -> PairDistribution[ValueTable]:
    tables = {x: _as_table(x) for x in given.sequences}
    correlations = with_sequences(given.correlations, tables)
    return PairDistribution(tables[given.pmf], correlations, given.error, given.noise_floor)


def _first_success(pair: Pair, attempt: AnyAttempt, unit: int) -> AnyDistribution:
    """The distribution of the pair, when its attempt is repeated until it succeeds."""
    p_success, failure = attempt.p_success, attempt.failure
    _require_span(1 / p_success if p_success else math.inf)
    if failure.total() <= 0 and isinstance(attempt.success, ValueTable):
        return _distribution_of(attempt, [_as_table(x) for x in attempt.successes], 0)
    theta = restarts.tail_rate(failure, p_success)
    length = restarts.chernoff_length(attempt.success.scaled(p_success), failure, p_success, theta)
    _require_span(length)
    if _prefers_polynomials(length, pair, unit, failure):
        with suppress(RoughError):
            return _by_collocation(pair, attempt, unit, length)
    return _by_fft(attempt, fastest(pair) // unit, length)


def _by_collocation(
    pair: Pair, attempt: AnyAttempt, unit: int, length: int
) -> PairDistribution[Piecewise]:
    success_hints, failure_hints = breakpoints.of_attempt(pair, unit)
    hints = breakpoints.of_pair(pair, unit)
    successes = [
        _as_piecewise(x, success_hints).scaled(attempt.p_success) for x in attempt.successes
    ]
    failure = _as_piecewise(attempt.failure, failure_hints)
    # Cut-offs at many levels multiply the breakpoints. A looser tolerance then bounds the cost.
    tolerance = TOLERANCE * min(max(len(failure.edges) / PANEL_BUDGET, 1) ** 8, 1e5)
    solutions, tail_error = by_collocation(
        successes, failure, attempt.p_success, length, hints, tolerance
    )
    # The samples can miss a narrow peak. That shows in the total, which must be 1.
    defect = max(abs(each.total() - 1) for each in solutions)
    if not defect < 1e3 * tolerance:
        raise RoughError
    return _distribution_of(attempt, solutions, max(tolerance, tail_error) / 2 + 8 * defect)


def _by_fft(attempt: AnyAttempt, first: int, length: int) -> PairDistribution[ValueTable]:
    require_table(length)
    successes = [_as_table(x).scaled(attempt.p_success) for x in attempt.successes]
    failure = _as_table(attempt.failure)
    tables, gain = restarts.by_fft(successes, failure, attempt.p_success, length)
    for table in tables:
        table.values[:first] = 0  # before the first possible time, there is only rounding
    # An FFT spreads its rounding errors over the whole length, where they add up.
    spread = math.sqrt(length * float(np.square(tables[0].values).sum()))
    error = attempt.error + ValueTable.NOISE_FLOOR * spread
    # The noise floor puts some periodic failures off their period, and every restart adds to that.
    drift = gain * attempt.noise_floor * max(1, failure.peak() * math.sqrt(failure.end))
    attempt = replace(attempt, error=error, noise_floor=attempt.noise_floor + drift)
    return _distribution_of(attempt, tables, ValueTable.NOISE_FLOOR)


def _distribution_of[Seq: (ValueTable, Piecewise)](
    attempt: AnyAttempt, solutions: list[Seq], added_error: float
) -> PairDistribution[Seq]:
    """Normalise the solutions for `attempt.successes`, and add to both error estimates."""
    pmfs = [each.scaled(1 / each.total()) for each in solutions]
    solved = dict(zip(attempt.successes, pmfs, strict=True))
    correlations = with_sequences(attempt.correlations, solved)
    error, noise_floor = attempt.error + added_error, attempt.noise_floor + added_error
    return PairDistribution(pmfs[0], correlations, error, noise_floor)
