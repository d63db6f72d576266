"""Tests of a sample against a distribution on whole numbers. Each is valid at every sample size."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from qrsym.studies.exact_latency import ExactLatency
from qrsym.studies.ranges import Floats


@dataclass(frozen=True)
class Tally:
    """A sample as its distinct values in order, and how often each came."""

    values: Floats
    counts: Floats

    @staticmethod
    def of(values: Floats, counts: Floats | None = None) -> "Tally":
        distinct, places = np.unique(values, return_inverse=True)
        return Tally(distinct, np.bincount(places, counts).astype(float))

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    @property
    def mean(self) -> float:
        return float(np.average(self.values, weights=self.counts))

    def ranked(self, ranks: ArrayLike) -> Floats:
        """The values that stand at these places, from 0, in the sorted sample."""
        return self.values[np.searchsorted(self.counts.cumsum(), ranks, "right")]

    def up_to(self, steps: Floats) -> Floats:
        """How many values round to at most each of these."""
        places = np.searchsorted(self.values.round(), steps, "right")
        return np.append(0.0, self.counts.cumsum())[places]


def p_values(sample: Tally, theory: ExactLatency) -> dict[str, float]:
    """Three tests of a sample in ticks and, if it holds an impossible value, that."""
    whole, size = sample.values.round(), sample.size
    probes = np.unique(sample.ranked(np.linspace(0, size - 1, min(size, 2000))).round())
    # On fewer points than all, the distance can only be smaller, and the test stays valid.
    points = np.union1d(probes, probes - 1)
    distance = abs(sample.up_to(points) / size - theory.cdf(points)).max()
    edges, chances = theory.bins
    counts = np.diff(sample.up_to(edges), prepend=0, append=size)
    tails = np.minimum(
        stats.binom.cdf(counts, size, chances), stats.binom.sf(counts - 1, size, chances)
    )
    # Massart's bound holds at every size, and is as good as the exact law where that is slow.
    far = stats.kstwo.sf(distance, size) if size <= 10**7 else 2 * np.exp(-2 * distance**2 * size)
    found = {
        "whole distribution (Kolmogorov-Smirnov)": min(1.0, float(far)),
        "worst bin (exact binomial)": min(1.0, float(2 * len(counts) * tails.min())),
        "binned mean (Chernoff bound)": _chernoff(counts, chances, np.append(edges, edges[-1] + 1)),
    }
    impossible = (
        ~theory.fits(sample.values)
        | (whole < 0)
        | np.isin(whole, probes[theory.pmf(probes.clip(0)) == 0])
    )
    if impossible.any():
        found[f"{sample.counts[impossible].sum():,.0f} values that cannot occur"] = 0.0
    return found


def combined(tests: Mapping[str, float]) -> float:
    """Bonferroni's p-value for the three tests together. An impossible value is no false alarm."""
    return min(1.0, 3 * min(tests.values()))


def _chernoff(counts: Floats, chances: Floats, scores: Floats) -> float:
    """Twice min_θ E[exp(θ(S − s))], for the sum S of the bins' scores, observed as s."""
    size = counts.sum()
    centred = (scores - counts @ scores / size) / scores.max()
    best = optimize.minimize_scalar(
        lambda theta: special.logsumexp(theta * centred, b=chances),
        bounds=(-200, 200),
        method="bounded",
    )
    return float(min(1.0, 2 * np.exp(size * min(best.fun, 0))))
