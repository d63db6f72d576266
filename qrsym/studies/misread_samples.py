"""Clocks, and the misreadings of a sample that must be ruled out before a simulator is blamed."""

import math

import numpy as np
from scipy import stats

from qrsym.errors import InputError
from qrsym.formats.samples.arrays import Samples, counting
from qrsym.studies.exact_latency import ExactLatency, on_grid
from qrsym.studies.goodness_of_fit import Tally, combined, p_values


def between_deliveries(clocks: Samples, theory: ExactLatency) -> Tally:
    """The latencies that clocks show. A run's first reading is one, if its clock began at 0."""
    if (found := clocks.gaps()) is None:
        raise InputError(
            "these are no timestamps, which rise within each run. Leave out --timestamps, or tell "
            'short runs apart by a column "run".'
        )
    first, gaps = found
    first = first[first != 0]
    from_zero = len(first) and first.max() <= theory.quantile(1 - 1e-6)
    if from_zero and combined(p_values(Tally.of(first), theory)) >= 0.01:
        gaps = np.append(first, gaps)
    return Tally.of(gaps)


def require_sound_clock(clocks: Samples, tau: float, theory: ExactLatency, mean: float) -> None:
    """Refuse clocks whose differences would not be the model's latencies even if all were right."""
    if not math.isclose(theory.value("throughput") * mean * theory.tick, 1):
        raise InputError(
            "a delivery does not start this model afresh, so the times between deliveries are not "
            "its latency. Give the time to the first pair of each run."
        )
    latest = np.sort(clocks.values)[-20:] * tau
    for digits in (6, 7):  # as C, MATLAB and R print
        unit = 10 ** (math.floor(math.log10(abs(latest[-1]) or 1)) + 1 - digits)
        rounded = all(math.isclose(float(f"{x:.{digits}g}"), x, rel_tol=1e-14) for x in latest)
        coarse = unit > 0.01 * tau and not math.isclose(tau / unit, round(tau / unit))
        coarse = unit > 0.01 * tau * mean if theory.continuous else coarse
        if rounded and coarse and len(latest) == 20:
            raise InputError(
                f"the clock has only {digits} digits, too few to count its steps. Print more."
            )


def require_latencies(
    given: Samples, tau: float, theory: ExactLatency, mean: float, alpha: float, explained: bool
) -> None:
    """Refuse steps that may not be latencies at all. `explained` if a simple fault fits them."""
    if given.counts is None and len(given.values) > 5 and counting((given.values * tau).round(6)):
        raise InputError("the values count up one by one, as run numbers do. Give the latencies.")
    if (found := given.gaps()) and len(gaps := found[1]) > 2 and np.mean(gaps > 0) > 0.5:
        # Sorted latencies rise too, but by little, and ever faster towards their tail.
        even = stats.kstest(given.values, "uniform", (given.values.min(), np.ptp(given.values)))
        plausible = not explained and (gaps.mean() > mean / 3 or even.pvalue > 0.01)
        if (plausible and not given.doubt) or combined(p_values(Tally.of(gaps), theory)) >= alpha:
            raise InputError(
                "the values rise as the clock at each delivery does. If they are that, give "
                "--timestamps. If they are sorted latencies, shuffle them."
            )
    if given.doubt:
        raise InputError(given.doubt)
    widths = np.diff(np.sort(given.values))
    if (
        given.counts is not None
        and not explained
        and len(widths) > 2
        and widths.min() > 1.5
        and on_grid(widths / widths.min()).all()
    ):
        raise InputError(
            "the histogram's bins are wider than a step. Count each latency on its own."
        )
