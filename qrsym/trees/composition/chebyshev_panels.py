"""Polynomials on runs of consecutive integers: where to sample them, and how to sum them.

A panel of n steps puts its step j at x = (2j + 1 − n)/n, and holds Chebyshev coefficients in x.
Every array here has one column for each panel.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from qrsym.trees.composition.value_table import Floats, Integers

ORDER = 16  # coefficients of a panel, so that one of as many steps holds any values
_TABULATED = 256
_FEW = 64  # points, for which the calls of a recurrence cost more than cosines
_RANKS = np.arange(ORDER)[:, None]


def place(steps: Floats | Integers, lengths: Integers) -> Floats:
    """The x of steps counted from their panel's start."""
    return (steps + 0.5) * (2 / lengths) - 1


def samples(lengths: Integers) -> Integers:
    """Distinct steps near Chebyshev's points, with both ends. A short panel repeats its last."""
    half = _RANKS[: ORDER // 2]
    spread = np.sin(np.pi / 2 * half / (ORDER - 1)) ** 2 * np.maximum(lengths - ORDER, 0)
    left = half + np.rint(spread).astype(np.int64)
    steps = np.concatenate([left, np.maximum(lengths, ORDER) - 1 - left[::-1]])
    return np.asarray(np.minimum(steps, lengths - 1))


def basis(x: Floats) -> Floats:
    """Each Chebyshev polynomial at x, along a new first axis."""
    if x.size <= _FEW:
        return np.cos(np.multiply.outer(_RANKS[:, 0], np.arccos(x)))
    values, twice = np.empty((ORDER, *x.shape)), 2 * x
    values[0], values[1] = 1, x
    for k in range(2, ORDER):
        np.multiply(twice, values[k - 1], out=values[k])
        values[k] -= values[k - 2]
    return values


def evaluate(coefficients: Floats, x: Floats) -> Floats:
    """Each column's polynomial at that column of x, by Clenshaw's recurrence."""
    if x.size <= _FEW:
        return np.asarray(np.einsum("k...,k...->...", coefficients, basis(x)))
    twice, last, before, product = 2 * x, np.zeros(x.shape), np.zeros(x.shape), np.empty(x.shape)
    for row in coefficients[:0:-1]:
        np.subtract(np.multiply(twice, last, out=product), before, out=before)
        before += row
        last, before = before, last
    return np.asarray(x * last - before + coefficients[0])


def solve(matrices: Floats, values: Floats, lengths: Integers) -> Floats:
    """Coefficients from one equation a sample. A short panel takes a lower degree."""
    spare = (lengths <= _RANKS).T[:, :, None]
    matrices, values = np.where(spare, np.eye(ORDER), matrices), np.where(spare, 0, values)
    return np.asarray(np.linalg.solve(matrices, values), dtype=float)


def residue(coefficients: Floats, lengths: Integers) -> Floats:
    """The size of the last coefficients, which estimates what the polynomial leaves out."""
    return np.where(lengths > ORDER, np.abs(coefficients[-2:]).max(axis=0), 0)


def gauss(lengths: Integers) -> tuple[Floats, Floats]:
    """Steps and weights whose sum is that over the panel, for a product of two polynomials."""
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
    """Gauss's rules for short panels, and for long ones as a series in 1/n²."""
    short = np.arange(1, ORDER + 1)
    plain = np.concatenate([place(np.minimum(_RANKS, short - 1), short), (short > _RANKS) / short])
    table = _golub_welsch(1 / np.arange(ORDER + 1, _TABULATED + 1) ** 2)
    x = (chebyshev.chebpts1(7) + 1) / 2
    series = polynomial.polyfit(x, _golub_welsch(x / _TABULATED**2).T, 6)
    return np.concatenate([plain, table], axis=1), np.asarray(series.T, dtype=float)


def _golub_welsch(inverse_squares: Floats) -> Floats:
    """Nodes over weights, from the recurrence of the discrete Chebyshev (Gram) polynomials."""
    k = np.arange(1, ORDER)
    jacobi = np.zeros((len(inverse_squares), ORDER, ORDER))
    jacobi[:, k, k - 1] = k * np.sqrt((1 - k**2 * inverse_squares[:, None]) / (4 * k**2 - 1))
    nodes, vectors = np.linalg.eigh(jacobi)
    weights = vectors[:, 0].T ** 2
    return np.concatenate([nodes.T, weights / weights.sum(axis=0)])
