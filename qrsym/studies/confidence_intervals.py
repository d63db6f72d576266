"""A sample's moments and quantiles with confidence intervals, beside the exact values."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from qrsym.studies.exact_latency import Function
from qrsym.studies.goodness_of_fit import Tally

if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class Statistic:
    """An exact value, the sample's, and a confidence interval from the sample."""

    name: str
    exact: float
    observed: float
    low: float
    high: float


def statistics(
    sample: Tally, mean: float, variance: float, quantile: Function, alpha: float
) -> list[Statistic]:
    """Student's intervals for the moments, and order statistics for the quantiles."""
    size, rows = sample.size, []
    squares = (sample.values - sample.mean) ** 2 * size / max(size - 1, 1)
    for name, true, terms in (("mean", mean, sample.values), ("variance", variance, squares)):
        centre, scale = float(np.average(terms, weights=sample.counts)), terms.max() or 1
        spread = np.average(((terms - centre) / scale) ** 2, weights=sample.counts)
        error = (
            stats.t.isf(alpha / 2, size - 1) * math.sqrt(spread / (size - 1)) * scale
            if size > 1
            else math.inf
        )
        rows.append(Statistic(name, true, centre, max(0.0, centre - error), centre + error))
    padded = Tally(np.r_[0, sample.values, np.inf], np.r_[1, sample.counts, 1])
    for q in (0.1, 0.5, 0.9, 0.99):
        first, last = stats.binom.interval(1 - alpha, size, q)
        seen = padded.ranked([math.ceil(q * size), first, last + 1])
        rows.append(Statistic(f"{q:.0%} quantile", float(quantile(q)), *seen))
    return rows
