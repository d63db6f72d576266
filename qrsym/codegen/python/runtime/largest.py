"""The maximum M of independent geometric variables, such as the time until all links are ready.

A variable t_i counts the tries up to the first success, which has probability p. Its "rate" is
−log(1 − p), so P(t_i > t) = exp(−rate·t). We write X = M − 1. The `_largest_` functions are for n
variables with one p, and the `_unequal_` functions take a p for each. `_stored` gives the decay of
links that wait for their neighbours.

The closed forms are alternating sums, which lose their digits, so these functions sum over time
instead. Time is cut into panels that double in length. Every summand is a mixture of decaying
exponentials, and so is nearly a polynomial on each panel. Gaussian quadrature for sums then needs
only a few nodes in a panel, however long the panel is.
"""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from .arithmetic import _Floats, _log_power, _Real

_Rule = tuple[_Floats, _Floats, _Floats]  # nodes, square roots of the weights, projection

_ORDER = 32  # quadrature nodes in each panel
_MAX_RATE = 1000.0  # stands for an infinite rate, since exp(−1000) is 0 in floats
_RULES = dict[int, list[_Rule]]()  # the cache of _gauss_rule, by order and then by level


def _gauss_rule(order: int, level: int) -> _Rule:
    """Gaussian quadrature with `order` nodes for a sum over order·2^level consecutive steps.

    Gives the nodes, the square roots of their weights, and a projection matrix. The projection maps
    a function's values at the nodes of the two half-panels to its values at these nodes, each value
    multiplied by the root of its weight. Level 0 is the plain sum, and each level is built from two
    copies of the level below.
    """
    steps: _Rule = np.arange(float(order)), np.ones(order), np.eye(order)
    rules: list[_Rule] = list(_RULES.get(order, [steps]))
    while len(rules) <= level:
        points, roots, _ = rules[-1]
        half = order * 2.0 ** (len(rules) - 1)
        x, roots = np.append(points / half - 1, points / half), np.tile(roots, 2)
        basis = np.linalg.qr(roots[:, None] * np.polynomial.chebyshev.chebvander(x, order - 1))[0]
        x, vectors = np.linalg.eigh(basis.T @ (x[:, None] * basis))
        onto = (basis @ vectors).T
        onto = 1.5 * onto - onto @ onto.T @ onto / 2  # Newton's step to orthonormal rows
        rules.append(((x + 1) * half, onto @ roots, onto))
        _RULES[order] = rules.copy()  # another thread may be reading the old list
    return rules[level]


def _panels(rate: float, n: float, order: int) -> tuple[list[int], _Floats, _Floats, _Floats]:
    """Panels from time 0 until n variables of this rate are over, but for a probability e^−50.

    Gives each panel's level, the panels' boundaries, their nodes, and the roots of their weights.
    Panels stop doubling once length · rate reaches 2.
    """
    levels, edges = [0], [0.0, float(order)]
    while edges[-1] * rate < math.log(n) + 50:
        longer = len(levels) > 1 and order * 2.0 ** levels[-1] * rate < 2
        levels.append(levels[-1] + 1 if longer else levels[-1])
        edges.append(edges[-1] + order * 2.0 ** levels[-1])
    points, roots, _ = zip(*(_gauss_rule(order, level) for level in levels), strict=True)
    return levels, np.array(edges), np.array(edges)[:-1, None] + points, np.array(roots)


def _rate(p: _Real) -> _Floats:
    """The rate −log(1 − p) of a geometric variable."""
    return np.minimum(-np.log1p(-p), _MAX_RATE)


def _decay_rate(factor: _Floats) -> _Floats:
    """−log(factor), so that factor^t = exp(−t · the result)."""
    return np.minimum(-np.log(factor), _MAX_RATE)


def _maximum_pmf(rates: Iterable[_Real], counts: Iterable[_Real], x: _Floats) -> _Floats:
    """P(M = x + 1), with counts[i] variables of rates[i].

    It is P(M ≤ x + 1) times the conditional probability that some variable needs the last step.
    """
    done: _Real = 0.0
    earlier: _Real = 0.0
    for rate, count in zip(rates, counts, strict=True):
        left, gone = np.exp(-rate * (x + 1)), -np.expm1(-rate * (x + 1))
        needs = np.minimum(-np.expm1(-rate) * np.exp(-rate * x) / gone, 1.0)
        done = done + _log_power(gone, left, count)
        earlier = earlier + count * np.log1p(-needs)
    return np.asarray(np.exp(done) * -np.expm1(earlier))


def _quadrature(
    rates: _Floats, counts: Sequence[float] | _Floats, order: int
) -> tuple[_Floats, _Floats]:
    """Nodes x and weights such that E[f(X)] = Σ weights · f(x), for a smooth function f."""
    *_, x, roots = _panels(rates.min(), sum(counts), order)
    return x, roots * roots * _maximum_pmf(rates, counts, x)


def moments_of_maximum(
    rates: _Floats, counts: Sequence[float] | _Floats, order: int = _ORDER
) -> tuple[float, float]:
    """p·E[X] and p²·Var[X], where X is the maximum − 1 and p is the least success probability."""
    rates = np.maximum(rates, 5e-324)
    # Below 1e-20 only the ratios of the rates matter, so smaller ones are scaled up.
    rates = np.minimum(rates * max(1.0, 1e-20 / rates.min()), _MAX_RATE)
    x, weights = _quadrature(rates, counts, order)
    mean, p = (x * weights).sum(), -math.expm1(-rates.min())
    return p * mean, p * p * ((x - mean) ** 2 * weights).sum()


def discounted_maximum(
    rates: _Floats, counts: Sequence[float] | _Floats, discount: float, order: int = _ORDER
) -> float:
    """E[exp(−discount·X)], where X is the maximum − 1 of counts[i] variables of each rates[i]."""
    if rates.min() < 1e-305:
        return float(discount == 0 and rates.min() > 0)
    x, weights = _quadrature(rates, counts, order)
    return float((np.exp(-discount * x) * weights).sum())


def mean_decay_over_gaps(rates: _Floats, loss: float, order: int = _ORDER) -> tuple[float, int]:
    """E[exp(−loss·Σ|t_i − t_(i+1)|)] for geometric variables t_i, as (m, e) that stand for m·2^e.

    It takes the variables in turn, with the recursion f(t) ← P(t_i = t)·Σ_s K(t, s)·f(s) and the
    kernel K(t, s) = exp(−loss·|t − s|). Within a panel, K is a matrix that is built from those of
    the half-panels. Between two panels, it is a product of three decays: to the end of the earlier
    panel, across the gap, and from the start of the later panel.
    """
    if rates.min() < 1e-305 or not loss:
        return (0.0 if loss else 1.0), 0
    levels, edges, x, roots = _panels(rates.min(), len(rates), order)
    steps = np.arange(order)
    inside = np.exp(-loss * abs(steps[:, None] - steps))
    kernels = [(inside, inside[0], inside[-1])]  # with its rows for the first and last step
    for level in range(1, levels[-1] + 1):
        inside, first, last = kernels[-1]
        projection = _gauss_rule(order, level)[2]
        across = math.exp(-loss) * np.outer(last, first)
        far = math.exp(-loss * order * 2.0 ** (level - 1))
        inside = projection @ np.block([[inside, across], [across.T, inside]]) @ projection.T
        ends = np.append(first, far * first), np.append(far * last, last)
        kernels.append((inside, projection @ ends[0], projection @ ends[1]))
    inside, first, last = map(np.array, zip(*(kernels[level] for level in levels), strict=True))
    between = np.tril(np.exp(-loss * (abs(edges[:-1, None] - edges[1:]) + 1)), -1)
    reached, exponent = roots, 0
    for rate in rates:
        f = np.exp(-rate * x) * reached
        p, shift = math.frexp(-math.expm1(-rate))  # powers of 2 are kept apart, against underflow
        scale = math.frexp(abs(f).max())[1]
        f, exponent = np.ldexp(p * f, -scale), exponent + shift + scale
        reached = (inside @ f[..., None])[..., 0]
        reached += first * (between @ (last * f).sum(axis=1))[:, None]
        reached += last * (between.T @ (first * f).sum(axis=1))[:, None]
    return float((roots * f).sum()), exponent


def _harmonic(n: float) -> tuple[float, float]:
    """Σ 1/i and Σ 1/i² up to n: directly, and past 4096 by the Euler–Maclaurin formula."""
    m = min(n, 4096.0)
    i = np.arange(1.0, m + 1)
    first = math.log(n / m) + (1 / n - 1 / m) / 2 - (n**-2 - m**-2) / 12
    second = (1 / m - 1 / n) + (n**-2 - m**-2) / 2 - (n**-3 - m**-3) / 6
    return float((1 / i).sum()) + first, float((1 / i**2).sum()) + second


def _largest(p: float, n: float) -> tuple[float, float]:
    """p·E[X] and p²·Var[X], where X is the maximum − 1 of n geometric variables with the same p.

    X is the whole part of the maximum of n exponential variables, whose moments are harmonic sums.
    Its fractional part is uniform up to O(rateⁿ). Where that is negligible, Sheppard's corrections
    give the moments. Elsewhere they come from quadrature.
    """
    rate = float(_rate(p))
    if rate < 0.05 and rate ** (n + 1) < 1e-16:
        first, second = _harmonic(n)
        ratio = p / rate if p else 1.0
        return first * ratio - p / 2, second * ratio * ratio + p * p / 12
    return moments_of_maximum(np.array([rate]), [n])


def _largest_mean(p: _Floats, n: _Floats) -> _Floats:
    """p·E[M − 1], for the maximum M of n geometric variables."""
    return np.vectorize(_largest, otypes="dd")(p, n)[0]


def _largest_variance(p: _Floats, n: _Floats) -> _Floats:
    """p²·Var[M], for the maximum M of n geometric variables."""
    return np.vectorize(_largest, otypes="dd")(p, n)[1]


def _largest_pmf(p: _Floats, n: _Floats, t: _Floats) -> _Floats:
    """P(M = t), for the maximum M of n geometric variables."""
    return np.where((t > 0) & (t < np.inf) & (p > 0), _maximum_pmf([_rate(p)], [n], t - 1), 0.0)


def _largest_pgf(p: _Floats, n: _Floats, z: _Floats) -> _Floats:
    """E[z^M], for the maximum M of n geometric variables."""
    return z * _pointwise(
        lambda x: discounted_maximum(x[:1], x[1:2], x[2]), _rate(p), n, _decay_rate(z)
    )


def _largest_quantile(p: _Floats, n: _Real, q: _Floats, delay: _Real) -> _Floats:
    """The q-quantile of M + delay, from P(M ≤ t) = (1 − (1 − p)^t)ⁿ."""
    root = np.log(q) / n
    steps = np.ceil(_log_power(-np.expm1(root), np.exp(root), 1.0) / np.log1p(-p))
    return np.where(q == 0, 0.0, delay + np.where(p == 1, 1.0, np.maximum(steps, 1.0)))


def _pointwise(function: Callable[[_Floats], float], *values: _Floats) -> _Floats:
    """At each point of the broadcast arrays, apply the function to the vector of their values."""
    points = np.stack(np.broadcast_arrays(*values), axis=-1)
    return np.vectorize(function, otypes="d", signature="(n)->()")(points)


def _least(*p: _Floats) -> _Floats:
    """The least of the arguments, at each point."""
    return np.min(np.broadcast_arrays(*p), axis=0)


def _unequal_mean(*p: _Floats) -> _Floats:
    """min(p)·E[M − 1], for the maximum M of one geometric variable for each p."""
    return _pointwise(lambda x: moments_of_maximum(_rate(x), [1] * len(p))[0], *p)


def _unequal_variance(*p: _Floats) -> _Floats:
    """min(p)²·Var[M], for the maximum M of one geometric variable for each p."""
    return _pointwise(lambda x: moments_of_maximum(_rate(x), [1] * len(p))[1], *p)


def _unequal_pmf(t: _Floats, *p: _Floats) -> _Floats:
    """P(M = t), for the maximum M of one geometric variable for each p."""
    mass = _maximum_pmf(map(_rate, p), [1] * len(p), t - 1)
    return np.where((t > 0) & (t < np.inf) & (_least(*p) > 0), mass, 0.0)


def _unequal_pgf(z: _Floats, *p: _Floats) -> _Floats:
    """E[z^M], for the maximum M of one geometric variable for each p."""
    return z * _pointwise(
        lambda x: discounted_maximum(_rate(x[1:]), [1] * len(p), x[0]), _decay_rate(z), *p
    )


def _unequal_quantile(q: _Floats, *p: _Floats) -> _Floats:
    """The q-quantile of the maximum of one geometric variable for each p, by bisection.

    It lies between the quantile of the slowest variable alone, and that of len(p) copies of it.
    """
    low, high = (_largest_quantile(_least(*p), n, q, 0.0) for n in (1, len(p)))
    low, high = low - 2, high + 1
    while np.any(apart := (low < (t := np.floor(low / 2 + high / 2))) & (t < high)):
        steps = (_log_power(1 - x, x, np.maximum(t, 0)) for x in p)
        done = sum(_log_power(-np.expm1(x), np.exp(x), 1.0) for x in steps)
        enough = done >= np.log(q) * (1 + 1e-15)  # a tie may miss by rounding
        low, high = np.where(apart & ~enough, t, low), np.where(apart & enough, t, high)
    return np.where(q == 0, 0.0, high)


def _stored(decay: _Floats, n: _Floats, *p: _Floats) -> _Floats:
    """E[decay^Σ|t_i − t_(i+1)|] for n geometric variables, whose probabilities cycle through p."""

    def mean(x: _Floats) -> float:
        return math.ldexp(*mean_decay_over_gaps(np.resize(_rate(x[2:]), int(x[1])), x[0]))

    return _pointwise(mean, _decay_rate(decay), n, *p)
