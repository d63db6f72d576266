"""Turns timestamps into latencies, and refuses data that may have been misread.

A sample can disagree with the model because it is not a list of latencies at all. It may hold run
numbers, timestamps (the clock at each delivery), or a histogram with wide bins. The `require_`
functions run after a disagreement, and raise an InputError for these, so no simulator is blamed.

The values and the exact `mean` latency are in ticks, the steps of the model's time grid. `unit` is
the length of a tick in the user's unit of time.
"""

import math

import numpy as np
from scipy import stats

from qrsym.errors import InputError
from qrsym.formats.samples.arrays import Samples, counts_up
from qrsym.studies.exact_latency import ExactLatency, on_grid
from qrsym.studies.goodness_of_fit import Tally, bonferroni, p_values


def between_deliveries(clocks: Samples, theory: ExactLatency) -> Tally:
    """The latencies in a list of timestamps: the differences within each run.

    A run's first timestamp is a latency too if its clock began at 0. That is assumed if the first
    timestamps, taken as a sample of their own, agree with the model.
    """
    if (found := clocks.gaps()) is None:
        raise InputError(
            "these are no timestamps, which rise within each run. Leave out --timestamps, or tell "
            'short runs apart by a column "run".'
        )
    first, gaps = found
    first = first[first != 0]
    in_range = len(first) and first.max() <= theory.quantile(1 - 1e-6)
    if in_range and bonferroni(p_values(Tally.of(first), theory)) >= 0.01:
        gaps = np.append(first, gaps)
    return Tally.of(gaps)


def require_sound_clock(clocks: Samples, unit: float, theory: ExactLatency, mean: float) -> None:
    """Refuse timestamps whose differences would not be latencies even from a correct simulator."""
    # If each delivery restarts the model, the throughput is 1 over the mean latency.
    if not math.isclose(theory.value("throughput") * mean * theory.tick, 1):
        raise InputError(
            "a delivery does not start this model afresh, so the times between deliveries are not "
            "its latency. Give the time to the first pair of each run."
        )
    # Large timestamps lose whole ticks if they were printed with too few digits.
    latest = np.sort(clocks.values)[-20:] * unit
    for digits in (6, 7):  # as C, MATLAB and R print
        last_digit = 10 ** (math.floor(math.log10(abs(latest[-1]) or 1)) + 1 - digits)
        rounded = all(math.isclose(float(f"{x:.{digits}g}"), x, rel_tol=1e-14) for x in latest)
        if theory.continuous:
            coarse = last_digit > 0.01 * unit * mean
        else:  # rounding does no harm if a tick is a multiple of the last digit
            coarse = last_digit > 0.01 * unit and not math.isclose(
                unit / last_digit, round(unit / last_digit)
            )
        if rounded and coarse and len(latest) == 20:
            raise InputError(
                f"the clock has only {digits} digits, too few to count its steps. Print more."
            )


def require_latencies(
    given: Samples, unit: float, theory: ExactLatency, mean: float, alpha: float, explained: bool
) -> None:
    """Refuse values that may not be latencies. `explained` says that a simple fault fits them."""
    if given.counts is None and len(given.values) > 5 and counts_up((given.values * unit).round(6)):
        raise InputError("the values count up one by one, as run numbers do. Give the latencies.")
    if _like_timestamps(given, theory, mean, alpha, explained):
        raise InputError(
            "the values rise as the clock at each delivery does. If they are that, give "
            "--timestamps. If they are sorted latencies, shuffle them."
        )
    # The layout of the data allows another reading, which this message names.
    if given.other_reading:
        raise InputError(given.other_reading)
    if given.counts is not None and not explained and _has_wide_bins(given):
        raise InputError(
            "the histogram's bins are wider than a step. Count each latency on its own."
        )


def _like_timestamps(
    given: Samples, theory: ExactLatency, mean: float, alpha: float, explained: bool
) -> bool:
    """Whether the values rise, either as a clock would or by steps that agree with the model."""
    if not (found := given.gaps()):
        return False
    _, gaps = found
    if len(gaps) <= 2 or np.mean(gaps > 0) <= 0.5:
        return False
    # Sorted latencies rise too, but by little, and ever faster towards their tail.
    even = stats.kstest(given.values, "uniform", (given.values.min(), np.ptp(given.values)))
    if not explained and not given.other_reading and (gaps.mean() > mean / 3 or even.pvalue > 0.01):
        return True
    return bonferroni(p_values(Tally.of(gaps), theory)) >= alpha


def _has_wide_bins(histogram: Samples) -> bool:
    """Whether a histogram's values lie on a regular grid that is coarser than a tick."""
    widths = np.diff(np.sort(histogram.values))
    return bool(len(widths) > 2 and widths.min() > 1.5 and on_grid(widths / widths.min()).all())
