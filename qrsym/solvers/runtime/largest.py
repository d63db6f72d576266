"""The moments of X = (the largest of n ≥ 2 geometric variables) − 1, without an alternating sum.

With λ = −log(1 − p), X is the whole part of the largest of n exponential variables of rate λ, whose
moments are harmonic sums. For small λ the fractional part is uniform up to O(λⁿ), which
leaves Sheppard's corrections. Otherwise the tail P(X ≥ t) = 1 − (1 − e^(−λt))ⁿ is summed.
"""

import math
from typing import Any

import numpy as np

from .arithmetic import _log_power


def _harmonic(n: float) -> tuple[float, float]:
    """Σ 1/i and Σ 1/i² up to n: directly, and past 4096 by the Euler–Maclaurin formula."""
    m = min(n, 4096.0)
    i = np.arange(1.0, m + 1)
    first = math.log(n / m) + (1 / n - 1 / m) / 2 - (n**-2 - m**-2) / 12
    second = (1 / m - 1 / n) + (n**-2 - m**-2) / 2 - (n**-3 - m**-3) / 6
    return float((1 / i).sum()) + first, float((1 / i**2).sum()) + second


def _largest(p: float, n: float) -> tuple[float, float]:
    """p·E[X] and p²·Var[X], which stay finite as p goes to 0."""
    rate = -np.log1p(-p)
    if rate < min(0.05, n * n / 4000):
        (first, second), ratio = _harmonic(n), p / rate if p else 1.0
        return first * ratio - p / 2, second * ratio * ratio + p * p / 12
    t = np.arange(1.0, (math.log(n) + 45) / rate + 3)
    logarithm = n * np.log1p(-((1 - p) ** t if p > 0.5 else np.exp(-rate * t)))
    below, tail = np.exp(logarithm), -np.expm1(logarithm)
    mean = tail.sum()
    centre = round(mean)
    square = (abs(2 * (t - centre) - 1) * np.where(t > centre, tail, below)).sum()
    return p * mean, p * p * (square - (mean - centre) ** 2)


def _largest_mean(p: Any, n: Any) -> Any:
    return np.vectorize(_largest, otypes="dd")(p, n)[0]


def _largest_variance(p: Any, n: Any) -> Any:
    return np.vectorize(_largest, otypes="dd")(p, n)[1]


def _largest_pmf(p: Any, n: Any, t: Any) -> Any:
    """P(the largest is t): that all are done by t, and then that one of them needs step t."""
    done = -np.expm1(_log_power(1 - p, p, t))
    needs = np.minimum(p * np.exp(_log_power(1 - p, p, t - 1)) / done, 1.0)
    return np.where((t > 0) & (p > 0), done**n * -np.expm1(n * np.log1p(-needs)), 0.0)


def _largest_quantile(p: Any, n: Any, q: Any, delay: Any) -> Any:
    """The q-quantile of the largest plus a delay."""
    root = np.log(q) / n
    steps = np.ceil(_log_power(-np.expm1(root), np.exp(root), 1.0) / np.log1p(-p))
    return np.where(q == 0, 0.0, delay + np.where(p == 1, 1.0, np.maximum(steps, 1.0)))
