"""Chebyshev interpolation and Gauss quadrature on panels, which are runs of consecutive integers.

A panel of n steps puts its step j at x = (2j + 1 − n)/n in (−1, 1), and holds a polynomial
Σ c_k T_k(x) of degree below ORDER, where T_k is the k-th Chebyshev polynomial. A sum over all n
steps needs only ORDER nodes, by the Gauss rule for equal weights on those steps.
Many panels are handled at once: `lengths` holds each n, and arrays have a column for each panel.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from qrsym.trees.composition.value_table import Floats, Integers

ORDER = 16  # coefficients in a panel, so a panel of up to 16 steps holds any values exactly
_TABULATED = 256  # the longest panel whose Gauss rule is kept in a table
_FEW_POINTS = 64  # up to here, cos(k arccos x) is faster than the NumPy calls of a recurrence
_INDICES = np.arange(ORDER)[:, None]


def coordinate(steps: Floats | Integers, lengths: Integers) -> Floats:
    """The coordinate x of steps that are counted from their panel's start."""
    return (steps + 0.5) * (2 / lengths) - 1


def sample_steps(lengths: Integers) -> Integers:
    """The ORDER steps at which to interpolate: distinct, near Chebyshev's points, with both ends.

    A panel of fewer steps repeats its last one.
    """
    half = _INDICES[: ORDER // 2]
    spread = np.sin(np.pi / 2 * half / (ORDER - 1)) ** 2 * np.maximum(lengths - ORDER, 0)
    left = half + np.rint(spread).astype(np.int64)
    steps = np.concatenate([left, np.maximum(lengths, ORDER) - 1 - left[::-1]])
    return np.asarray(np.minimum(steps, lengths - 1))


def basis(x: Floats) -> Floats:
    """Each Chebyshev polynomial at x, along a new first axis."""
    if x.size <= _FEW_POINTS:
        return np.cos(np.multiply.outer(_INDICES[:, 0], np.arccos(x)))
    values, twice = np.empty((ORDER, *x.shape)), 2 * x
    values[0], values[1] = 1, x
    for k in range(2, ORDER):
        np.multiply(twice, values[k - 1], out=values[k])
        values[k] -= values[k - 2]
    return values


def evaluate(coefficients: Floats, x: Floats) -> Floats:
    """Each column's polynomial at that column of x, by Clenshaw's recurrence."""
    if x.size <= _FEW_POINTS:
        return np.asarray(np.einsum("k...,k...->...", coefficients, basis(x)))
    twice, last, before, product = 2 * x, np.zeros(x.shape), np.zeros(x.shape), np.empty(x.shape)
    for row in coefficients[:0:-1]:
        np.subtract(np.multiply(twice, last, out=product), before, out=before)
        before += row
        last, before = before, last
    return np.asarray(x * last - before + coefficients[0])


def solve(matrices: Floats, values: Floats, lengths: Integers) -> Floats:
    """The coefficients c with matrix · c = values, where the first axis runs over the panels.

    Each row is one sample. In a panel of fewer than ORDER steps, the rows of the repeated samples
    are replaced by c_k = 0, which lowers the degree.
    """
    repeated = (lengths <= _INDICES).T[:, :, None]
    matrices, values = np.where(repeated, np.eye(ORDER), matrices), np.where(repeated, 0, values)
    return np.asarray(np.linalg.solve(matrices, values), dtype=float)


def fit_error(coefficients: Floats, lengths: Integers) -> Floats:
    """An estimate of the interpolation error: the size of the last two coefficients."""
    return np.where(lengths > ORDER, np.abs(coefficients[-2:]).max(axis=0), 0)


def gauss_rule(lengths: Integers) -> tuple[Floats, Floats]:
    """Nodes u and weights m with Σ m g(u) = Σ g(j) over a panel's steps j.

    This is exact if g is a product of two of the panel's polynomials. Nodes need not be whole.
    """
    table, series = _rules()
    x = (_TABULATED / np.maximum(lengths, _TABULATED)) ** 2
    rule = series @ np.vander(x, series.shape[1], increasing=True).T
    short = np.flatnonzero(lengths <= _TABULATED)
    rule[:, short] = table[:, lengths[short] - 1]
    steps = (rule[:ORDER] + 1) * (lengths / 2) - 0.5
    steps[:, lengths <= ORDER] = np.rint(steps[:, lengths <= ORDER])
    return steps, rule[ORDER:] * lengths


@cache
def _rules() -> tuple[Floats, Floats]:
    """The Gauss rules on (−1, 1), each a column of ORDER nodes and then ORDER weights.

    The first array has a column for each length n up to _TABULATED. The second gives the rule of
    a longer panel, as a polynomial of degree 6 in (_TABULATED/n)².
    """
    short = np.arange(1, ORDER + 1)
    # Up to ORDER steps, the nodes are the steps themselves.
    plain = np.concatenate(
        [coordinate(np.minimum(_INDICES, short - 1), short), (short > _INDICES) / short]
    )
    table = _golub_welsch(1 / np.arange(ORDER + 1, _TABULATED + 1) ** 2)
    x = (chebyshev.chebpts1(7) + 1) / 2
    series = polynomial.polyfit(x, _golub_welsch(x / _TABULATED**2).T, 6)
    return np.concatenate([plain, table], axis=1), np.asarray(series.T, dtype=float)


def _golub_welsch(inverse_squares: Floats) -> Floats:
    """The Gauss rule for each 1/n², by the Golub–Welsch algorithm.

    The nodes are the eigenvalues of the Jacobi matrix of the discrete Chebyshev (Gram) polynomials.
    """
    k = np.arange(1, ORDER)
    jacobi = np.zeros((len(inverse_squares), ORDER, ORDER))
    jacobi[:, k, k - 1] = k * np.sqrt((1 - k**2 * inverse_squares[:, None]) / (4 * k**2 - 1))
    nodes, vectors = np.linalg.eigh(jacobi)
    weights = vectors[:, 0].T ** 2
    return np.concatenate([nodes.T, weights / weights.sum(axis=0)])
