"""Confidence intervals for a sample's mean, variance and quantiles, beside the exact values.

The mean and the variance get Student's t intervals, which hold only for large samples. A quantile
gets the distribution-free interval between two order statistics. All have the level 1 − alpha. They
are for the report of `check`, and play no part in its verdict.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from qrsym.studies.exact_latency import Function
from qrsym.studies.goodness_of_fit import Tally
from qrsym.studies.ranges import Floats


@dataclass(frozen=True)
class Statistic:
    """A statistic's exact value, its value in the sample, and a confidence interval [low, high]."""

    name: str
    exact: float
    observed: float
    low: float
    high: float


def statistics(
    sample: Tally, mean: float, variance: float, quantile: Function, alpha: float
) -> list[Statistic]:
    """The rows of the report, given the exact mean, variance and quantile function."""
    size = sample.size
    # The unbiased sample variance is the mean of these terms.
    squares = (sample.values - sample.mean) ** 2 * size / max(size - 1, 1)
    rows = [
        Statistic("mean", mean, *_student_interval(sample.values, sample, alpha)),
        Statistic("variance", variance, *_student_interval(squares, sample, alpha)),
    ]
    # With 0 and ∞ added, rank k is the kth smallest value, and ranks 0 and size + 1 exist too.
    padded = Tally(np.r_[0, sample.values, np.inf], np.r_[1, sample.counts, 1])
    for q in (0.1, 0.5, 0.9, 0.99):
        # The number of values below the true quantile is binomial.
        first, last = stats.binom.interval(1 - alpha, size, q)
        seen = padded.ranked([math.ceil(q * size), first, last + 1])
        rows.append(Statistic(f"{q:.0%} quantile", float(quantile(q)), *seen))
    return rows


def _student_interval(terms: Floats, sample: Tally, alpha: float) -> tuple[float, float, float]:
    """The mean of `terms`, one for each distinct value of the sample, and its interval's ends."""
    centre = float(np.average(terms, weights=sample.counts))
    scale = terms.max() or 1  # keeps the squares from overflowing
    spread = np.average(((terms - centre) / scale) ** 2, weights=sample.counts)
    freedom = sample.size - 1
    error = math.inf
    if freedom > 0:
        error = stats.t.isf(alpha / 2, freedom) * math.sqrt(spread / freedom) * scale
    return centre, max(0.0, centre - error), centre + error
