"""The latency of a nested chain with fallible swaps, by composing distributions level by level.

A level's attempt takes max(T, T′) + d steps, and attempts repeat until a swap succeeds: in Fourier
space, G = p_s F / (1 − (1 − p_s)F).

Maxima, sums and geometric repetition keep a waiting time "new better than used", so its tail is at
most exp(1 − t / mean) (Barlow and Proschan). That bounds the truncation before it is made.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy
from flint import arb
from scipy import fft
from sympy import Expr

from qrsym.budget import require_work
from qrsym.protocols.declaration import Point
from qrsym.solvers.solver import InfiniteError

MEANS = 48  # a distribution is kept for this many times its mean
MAX_STEPS = 2**24
EPS = float(np.finfo(np.longdouble).eps)
TAIL = math.exp(1 - MEANS)


class _Law(NamedTuple):
    survival: Any  # P(T > t) for t = 0, 1, …, taken as 0 from there on
    error: float  # a bound on its error at every t


def _long(value: Expr) -> Any:
    return np.longdouble(str(value.evalf(25)))


def _ball(value: Any, error: float) -> Any:
    return arb(float(value), float(error)) + float(value - float(value))


def _length(mean: float) -> int:
    steps = MEANS * (float(mean) + 1)
    require_work(
        steps, MAX_STEPS, f"the distribution spans {steps:.2g} steps, too many to compose."
    )
    return int(fft.next_fast_len(math.ceil(steps), real=True))


def _attempt(half: _Law, delay: int) -> _Law:
    slower = half.survival * (2 - half.survival)
    return _Law(np.concatenate([np.ones(delay), slower]), 2 * half.error + 4 * EPS)


def _repeated(attempt: _Law, p_s: Any) -> _Law:
    mean = attempt.survival.sum() / p_s
    size = max(_length(mean), len(attempt.survival) + 1)
    mass = -np.diff(attempt.survival, prepend=1, append=0)
    spectrum = fft.rfft(mass, size)
    mass_out = fft.irfft(p_s * spectrum / (1 - (1 - p_s) * spectrum), size)
    # An FFT's error in the 2-norm is within 7·log₂(size) roundings (Higham, theorem 24.2).
    transforms = 20 * math.log2(size) * math.sqrt(size * (mass**2).sum()) / p_s
    error = attempt.error / p_s + 2 * TAIL + EPS * (transforms + 2 * mean)
    return _Law(np.cumsum(mass_out[:0:-1])[::-1], float(error))


@lru_cache(2)
def _composed(p: Expr, p_s: Expr, delays: tuple[int, ...], repeated: bool) -> _Law:
    """The time of one attempt at the top level or, `repeated`, of all until one succeeds."""
    steps = np.arange(1, _length(1 / float(p)))
    decay = np.log1p(-_long(p)) if p < 1 else -np.inf
    law = _attempt(_Law(np.concatenate([[1], np.exp(steps * decay)]), 4 * EPS + TAIL), delays[0])
    for delay in delays[1:]:
        law = _attempt(_repeated(law, _long(p_s)), delay)
    return _repeated(law, _long(p_s)) if repeated else law


def answer(question: str, p: Expr, p_s: Expr, delays: Sequence[int], at: Point) -> Any:
    """A ball around one quantity of the latency."""
    if question in ("latency", "latency-variance"):
        swap, law = _long(p_s), _composed(p, p_s, tuple(delays), False)
        size, chance = len(law.survival), _ball(swap, EPS * swap)
        mean = _ball(law.survival.sum(), 2 * law.error * size) / chance
        square = _ball((2 * np.arange(size) + 1) @ law.survival, 2 * law.error * size**2)
        variance = square / chance + (1 - 2 * chance) * mean * mean
        return mean if question == "latency" else variance
    return _distribution(question, _composed(p, p_s, tuple(delays), True), sum(delays) + 1, at)


def _distribution(question: str, law: _Law, fastest: int, at: Point) -> Any:
    def cdf(t: int) -> Any:
        tail = law.survival[t] if fastest <= t < len(law.survival) else 0
        return arb(0) if t < fastest else 1 - _ball(tail, law.error)

    t, q, z = (at.get(sympy.Symbol(name)) for name in "tqz")
    if question == "latency-pgf":
        powers = _long(z) ** np.arange(len(law.survival))
        return _ball(1 - (1 - _long(z)) * (powers * law.survival).sum(), 2 * law.error)
    if question != "latency-quantile":
        return cdf(int(t or 0)) - (cdf(int(t or 0) - 1) if question == "latency-pmf" else 0)
    if q == 1:
        raise InfiniteError
    margins = (law.error, -law.error)
    first, last = (int((law.survival > _long(1 - (q or 0)) + x).sum()) for x in margins)
    if q == 0 or last == len(law.survival):
        return arb.nan() if q else arb(0)
    return arb(first).union(arb(last))
