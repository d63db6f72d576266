"""Distributions and counts after many steps of a Markov chain, by repeated squaring of its matrix.

The chain starts in its first state. For a distribution, the last state is the absorbing target, and
L is the time to reach it. Continuous time is reduced to steps by uniformisation. A matrix takes the
last two axes of an array, and any axes before those run over points of the parameters.

A "span" describes some consecutive steps, and two spans join into a longer one. Every product is
scaled back to rows that sum to 1, since its rounding error would otherwise double with each
squaring.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .arithmetic import _Floats, _Real

_Span = tuple[_Floats, ...]  # a span of steps: its transition matrix, then any moments of a count


def _product(first: _Span, second: _Span) -> _Span:
    """Join two spans that hold only a transition matrix."""
    matrix = first[0] @ second[0]
    return (matrix / matrix.sum(axis=-1, keepdims=True),)


def _select(condition: _Floats | NDArray[np.bool_], yes: _Span, no: _Span) -> _Span:
    """At each point, the span `yes` if the condition holds and otherwise `no`."""
    chosen = np.asarray(condition)[..., None, None]
    return tuple(np.where(chosen, a, b) for a, b in zip(yes, no, strict=True))


def _repeat(
    start: _Span, step: _Span, count: _Floats, join: Callable[[_Span, _Span], _Span]
) -> _Span:
    """The span `start` followed by `count` copies of `step`, by repeated squaring with `join`."""
    count = np.minimum(count, 2.0**1023)  # stands for inf, which halving would never bring to 0
    while True:
        start = _select(count % 2, join(start, step), start)
        if not np.any(count := count // 2):
            return start
        step = join(step, step)


def _start_row(matrix: _Floats) -> _Floats:
    """The distribution that is certain of the first state, as a matrix of one row."""
    return np.eye(1, matrix.shape[-1])


def _matrix_power(matrix: _Floats, count: _Floats) -> _Floats:
    """The transition matrix to the power `count`."""
    return _repeat((np.eye(matrix.shape[-1]),), (matrix,), count, _product)[0]


def _cdf(matrix: _Floats, t: _Floats) -> _Floats:
    """P(L ≤ t): the probability to be in the last state, which absorbs, after t steps."""
    return _repeat((_start_row(matrix),), (matrix,), t, _product)[0][..., 0, -1]


def _pmf(matrix: _Floats, t: _Floats) -> _Floats:
    """P(L = t): the probability to enter the last state in step t."""
    (before,) = _repeat((_start_row(matrix),), (matrix,), np.maximum(t - 1, 0), _product)
    return (before[..., 0, :-1] * matrix[..., :-1, -1]).sum(axis=-1) * (t > 0)


def _reached(rows: _Floats, q: _Floats) -> NDArray[np.bool_]:
    """Whether the cdf is at least q. Near 1 it compares complements, which have more digits."""
    return np.where(q <= 0.5, rows[..., 0, -1] >= q, rows[..., 0, :-1].sum(axis=-1) <= 1 - q)


def _fewest_steps(row: _Floats, matrix: _Floats, q: _Floats) -> _Floats:
    """The least t ≥ 1 at which row·matrixᵗ has q or more in its last entry, or inf if none does.

    It squares the matrix until that is enough, and then fixes t's binary digits from the highest.
    """
    powers: list[_Span] = [(matrix,)]
    while len(powers) < 1024 and not np.all(_reached(row @ powers[-1][0], q)):
        powers.append(_product(powers[-1], powers[-1]))
        if np.array_equal(powers[-1][0], powers[-2][0]):
            break
    t: _Real = 1.0
    rows: _Span = (row,)
    for digit in reversed(range(len(powers) - 1)):
        further = _product(rows, powers[digit])
        short = ~_reached(further[0], q)
        t, rows = t + short * 2.0**digit, _select(short, further, rows)
    return np.where(_reached(row @ powers[-1][0], q), t, np.inf)


def _quantile(matrix: _Floats, q: _Floats) -> _Floats:
    """The least t with P(L ≤ t) ≥ q."""
    t = _fewest_steps(_start_row(matrix), matrix, q)
    # A latency that is bounded at all is bounded by the number of states.
    return np.where(q == 0, 0.0, np.where((q == 1) & (t > matrix.shape[-1]), np.inf, t))


def _uniformised(weights: _Floats) -> tuple[_Floats, _Floats, _Floats]:
    """The first state's row, the jump matrix I + G/Λ, and the greatest total rate Λ of a state.

    G is the generator of the other states' rates. Jumps come as a Poisson process of rate Λ.
    """
    identity = np.eye(weights.shape[-1])
    rates = weights * (1 - identity) * (1 - identity[:, :1])
    leaving = rates.sum(axis=-1, keepdims=True)
    fastest = np.maximum(leaving.max(axis=-2, keepdims=True), 1e-300)
    return (
        weights[..., :1, :],
        (rates + identity * (fastest - leaving)) / fastest,
        fastest[..., 0, 0],
    )


def _after_jumps(rows: _Floats, jumps: _Floats, mean: _Real) -> _Floats:
    """The rows after a Poisson number of jumps with mean ≤ 1, by a series of positive terms."""
    found, mean = rows, np.asarray(mean)[..., None, None]
    # Every state is reached within as many jumps as there are states, and 1/18! is about 1e-16.
    for k in range(jumps.shape[-1] + 18, 0, -1):
        found = rows + mean / k * (found @ jumps)
    return found / found.sum(axis=-1, keepdims=True)


def _continuous_cdf(weights: _Floats, t: _Floats) -> _Floats:
    """P(L ≤ t), where the first state takes no time and the other states' weights are rates."""
    start, jumps, rate = _uniformised(weights)
    part, whole = np.modf(rate * t)
    unit = _after_jumps(np.eye(jumps.shape[-1]), jumps, 1.0)
    return _repeat((_after_jumps(start, jumps, part),), (unit,), whole, _product)[0][..., 0, -1]


def _continuous_quantile(weights: _Floats, q: _Floats) -> _Floats:
    """The least time at which `_continuous_cdf` reaches q, by a search on a very fine time grid."""
    start, jumps, rate = _uniformised(weights)
    missing = np.maximum(q - start[..., 0, -1], 0)
    # The answer takes at least `missing` jumps on average, so this step is below its last digit.
    step = max(np.where(missing > 0, missing, 1).min() / 2**54, 2.0**-800)
    t = _fewest_steps(start, _after_jumps(np.eye(jumps.shape[-1]), jumps, step), q) * step / rate
    return np.where(missing == 0, 0.0, np.where(q == 1, np.inf, t))


def _count_mean(matrix: _Floats, pairs: list[int], count: _Floats) -> _Floats:
    """The mean number of pairs in `count` steps, if entering state i delivers pairs[i]."""

    def join(first: _Span, second: _Span) -> _Span:
        """Join two spans of (transition matrix, mean number of pairs from each state)."""
        return (*_product(first, second), first[1] + first[0] @ second[1])

    step = (matrix, matrix @ np.array(pairs, float)[:, None])
    return _repeat((_start_row(matrix), np.zeros((1, 1))), step, count, join)[1][..., 0, 0]


def _count_variance(matrix: _Floats, pairs: list[int], count: _Floats) -> _Floats:
    """The variance of the number of pairs in `count` steps, if entering state i delivers pairs[i].

    A span holds three matrices: the probability to go from i to j, and the mean and the variance of
    the number of pairs on the way from i to j.
    """

    def join(first: _Span, second: _Span) -> _Span:
        """Join two spans by the law of total variance, over the state where they meet."""
        prob, mean, variance = (
            operation(a[..., :, :, None], b[..., None, :, :])
            for operation, a, b in zip((np.multiply, np.add, np.add), first, second, strict=True)
        )
        total = prob.sum(axis=-2, keepdims=True)
        share = prob / np.where(total > 0, total, 1.0)
        centre = (share * mean).sum(axis=-2, keepdims=True)
        variance = (share * (variance + (mean - centre) ** 2)).sum(axis=-2)
        total, centre = total[..., 0, :] / total.sum(axis=-1), centre[..., 0, :]
        # A common shift leaves the variance alone, and keeps the means and their errors small.
        return total, centre - (total * centre)[..., :1, :].sum(axis=-1, keepdims=True), variance

    source = _start_row(matrix)
    step = (matrix, np.array(pairs, float) + 0 * matrix, 0 * matrix)
    prob, mean, variance = _repeat((source, 0 * source, 0 * source), step, count, join)
    mean = mean - (prob * mean).sum(axis=-1, keepdims=True)
    return (prob * (variance + mean**2)).sum(axis=(-2, -1))
