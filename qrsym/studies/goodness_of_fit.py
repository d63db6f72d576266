"""Goodness-of-fit tests of a sample of latencies against the model's exact distribution.

    Kolmogorov–Smirnov    the largest gap between the two cdfs; it detects a shift
    exact binomial        the count in each bin; it detects a wrong shape or tail
    Chernoff bound        the mean of the binned values; it detects a slightly wrong parameter

Each p-value is valid for discrete data at every sample size, and Bonferroni's correction combines
them. Latencies are counted in ticks, the steps of the model's time grid.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from qrsym.studies.exact_latency import ExactLatency
from qrsym.studies.ranges import Floats


@dataclass(frozen=True)
class Tally:
    """A sample as its distinct values in ascending order, and how often each occurred."""

    values: Floats
    counts: Floats

    @staticmethod
    def of(values: Floats, counts: Floats | None = None) -> Tally:
        distinct, places = np.unique(values, return_inverse=True)
        return Tally(distinct, np.bincount(places, counts).astype(float))

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    @property
    def mean(self) -> float:
        return float(np.average(self.values, weights=self.counts))

    def ranked(self, ranks: ArrayLike) -> Floats:
        """Order statistics: the values at these positions of the sorted sample, counted from 0."""
        return self.values[np.searchsorted(self.counts.cumsum(), ranks, "right")]

    def up_to(self, steps: Floats) -> Floats:
        """For each number of steps, how many of the values round to that number or less."""
        places = np.searchsorted(self.values.round(), steps, "right")
        return np.asarray(np.append(0.0, self.counts.cumsum())[places])


def p_values(sample: Tally, theory: ExactLatency) -> dict[str, float]:
    """The p-value of each test, by name. Values that the model cannot give add a p-value of 0."""
    # The exact distribution may be slow, so look at no more than 2,000 of the sample's values.
    probes = np.unique(
        sample.ranked(np.linspace(0, sample.size - 1, min(sample.size, 2000))).round()
    )
    found = {"whole distribution (Kolmogorov-Smirnov)": _kolmogorov_smirnov(sample, theory, probes)}
    edges, probabilities = theory.bins
    counts = np.diff(sample.up_to(edges), prepend=0, append=sample.size)
    scores = np.append(edges, edges[-1] + 1)
    found["worst bin (exact binomial)"] = _worst_bin(counts, probabilities, sample.size)
    found["binned mean (Chernoff bound)"] = _chernoff(counts, probabilities, scores)
    whole = sample.values.round()
    impossible = (
        ~theory.fits(sample.values)
        | (whole < 0)
        | np.isin(whole, probes[theory.pmf(probes.clip(0)) == 0])
    )
    if impossible.any():
        found[f"{sample.counts[impossible].sum():,.0f} values that cannot occur"] = 0.0
    return found


def bonferroni(tests: Mapping[str, float]) -> float:
    """Bonferroni's p-value for the three tests together.

    An impossible value never raises a false alarm, so it does not count as a fourth test.
    """
    return min(1.0, 3 * min(tests.values()))


def _kolmogorov_smirnov(sample: Tally, theory: ExactLatency, probes: Floats) -> float:
    """The p-value of the largest gap between the cdfs, at each probe and just below it."""
    # On fewer points than all, the distance can only be smaller, and the test stays valid.
    points, size = np.union1d(probes, probes - 1), sample.size
    distance = abs(sample.up_to(points) / size - theory.cdf(points)).max()
    # Massart's bound holds at every size, and is as good where the exact distribution is slow.
    p = stats.kstwo.sf(distance, size) if size <= 10**7 else 2 * np.exp(-2 * distance**2 * size)
    return min(1.0, float(p))


def _worst_bin(counts: Floats, probabilities: Floats, size: int) -> float:
    """The smallest binomial tail of any bin's count, times the number of tails (Bonferroni)."""
    lower = stats.binom.cdf(counts, size, probabilities)
    upper = stats.binom.sf(counts - 1, size, probabilities)
    return min(1.0, float(2 * len(counts) * np.minimum(lower, upper).min()))


def _chernoff(counts: Floats, probabilities: Floats, scores: Floats) -> float:
    """The two-sided Chernoff bound 2 min_θ E[exp(θ(S − s))].

    Each value is replaced by its bin's score. S is their sum under the model, and s in the sample.
    """
    size = counts.sum()
    centred = (scores - counts @ scores / size) / scores.max()
    best = optimize.minimize_scalar(
        lambda theta: special.logsumexp(theta * centred, b=probabilities),
        bounds=(-200, 200),
        method="bounded",
    )
    return float(min(1.0, 2 * np.exp(size * min(best.fun, 0))))
