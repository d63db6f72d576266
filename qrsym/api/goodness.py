"""Tests of a sample against a distribution on whole numbers. Each is valid at every sample size."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb
from scipy import optimize, special, stats

from qrsym.algebra.parse import exact
from qrsym.analysis.methods import sweep
from qrsym.analysis.question import swept
from qrsym.api.model import Model
from qrsym.errors import NoClosedFormError, TooLargeError

_LEVELS = np.array([1e-4, 1e-3, 0.01, *np.linspace(0.05, 0.95, 19), 0.98, 0.99, 0.999, 0.9999])


@dataclass(frozen=True)
class Law:
    """A model's latency, in steps, at a point."""

    model: Model
    at: Mapping[str, Any]

    def _function(self, quantity: str) -> Callable[[Any], Any]:
        """The NumPy function or, for a chain too large to have one, its values one by one."""
        formula = self.model.formula(quantity, **self.at)
        try:
            return formula.function()
        except (NoClosedFormError, TooLargeError):
            ball = sweep(swept(self.model.protocol, quantity, self.at))
        # A mass is only ever compared with 0, and an upper bound cannot cry wolf.
        end = arb.upper if quantity == "latency-pmf" else arb.mid
        return np.vectorize(lambda x: float(end(ball(exact(x)))), otypes="d")

    @cached_property
    def cdf(self) -> Callable[[Any], Any]:
        function = self._function("latency-cdf")
        return lambda t: function(np.maximum(t, 0))

    @cached_property
    def pmf(self) -> Callable[[Any], Any]:
        return self._function("latency-pmf")

    @cached_property
    def quantile(self) -> Callable[[Any], Any]:
        return self._function("latency-quantile")

    @cached_property
    def bins(self) -> tuple[Any, Any]:
        """Upper edges that do not depend on the data, and the chance of each bin, the last open."""
        edges = np.unique(self.quantile(_LEVELS).round())
        return edges, np.diff(self.cdf(edges), prepend=0, append=1).clip(1e-15, 1)


def on_grid(steps: Any) -> Any:
    """Whether each value is a whole number, but for the rounding of six printed digits."""
    return abs(steps - np.round(steps)) <= 0.01 + 1e-5 * abs(steps)


def p_values(steps: Any, law: Law) -> dict[str, float]:
    """Three tests of the sorted sample and, if it holds an impossible value, that."""
    whole, size = np.round(steps), len(steps)
    probes = np.unique(whole[np.linspace(0, size - 1, min(size, 2000)).astype(int)])
    # On fewer points than all, the distance can only be smaller, and the test stays valid.
    points = np.union1d(probes, probes - 1)
    distance = abs(np.searchsorted(whole, points, "right") / size - law.cdf(points)).max()
    edges, chances = law.bins
    counts = np.diff(np.searchsorted(whole, edges, "right"), prepend=0, append=size)
    tails = np.minimum(
        stats.binom.cdf(counts, size, chances), stats.binom.sf(counts - 1, size, chances)
    )
    found = {
        "whole distribution (Kolmogorov-Smirnov)": float(stats.kstwo.sf(distance, size)),
        "worst bin (exact binomial)": min(1.0, float(2 * len(counts) * tails.min())),
        "binned mean (Chernoff bound)": _chernoff(counts, chances, np.append(edges, edges[-1] + 1)),
    }
    impossible = (
        ~on_grid(steps) | (whole < 1) | np.isin(whole, probes[law.pmf(probes.clip(0)) == 0])
    )
    if impossible.any():
        found[f"{impossible.sum():,} values that cannot occur"] = 0.0
    return found


def combined(tests: Mapping[str, float]) -> float:
    """Bonferroni's p-value for the three tests together. An impossible value is no false alarm."""
    return min(1.0, 3 * min(tests.values()))


def _chernoff(counts: Any, chances: Any, scores: Any) -> float:
    """Twice min_θ E[exp(θ(S − s))], for the sum S of the bins' scores, observed as s."""
    size = counts.sum()
    centred = (scores - counts @ scores / size) / scores.max()
    best = optimize.minimize_scalar(
        lambda theta: special.logsumexp(theta * centred, b=chances),
        bounds=(-200, 200),
        method="bounded",
    )
    return float(min(1.0, 2 * np.exp(size * min(best.fun, 0))))
