"""Solves (I − Q)x = c for a large chain by sparse LU in floats, with a proven bound on the error.

Q holds the probabilities among the transient states of an absorbing chain. A rare success makes
I − Q nearly singular, so the chain's path is cut into excursions. Each runs from state 0 until it
returns there or is absorbed. An excursion is short, so its matrix A, which is I − Q without state
0, is well conditioned.

A is an M-matrix, which means A⁻¹ ≥ 0. So any y > 0 with Ay ≥ |b − Ax| bounds the error of an
approximate solution x of Ax = b, entry by entry. Floats only propose x and y. The inequality is
checked in balls, Arb's midpoint-radius intervals.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from flint import arb
from numpy.typing import NDArray
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from qrsym.solvers.power_iteration import EPS

FLOOR = 1e-300  # added to every error bound, to cover underflow


class SparseLU:
    """The LU factors of A, from each state's probabilities. Negative keys are absorbing states."""

    def __init__(self, rows: Sequence[Mapping[int, arb]]) -> None:
        self.departures = rows[0]
        self.returns = {i: row[0] for i, row in enumerate(rows) if 0 in row}
        self.absorption = [sum((x for j, x in row.items() if j < 0), arb(0)) for row in rows]
        inner = list(enumerate(rows))[1:]
        cells = [(-x, i, j) for i, row in inner for j, x in row.items() if 0 < j != i]
        cells += [(sum((x for j, x in r.items() if j != i), arb(0)), i, i) for i, r in inner]
        entries, *where = zip(*cells, strict=True)
        self.entries, self.where = np.array(entries, object), np.array(where) - 1
        matrix = csc_array((self.entries.astype(float), self.where), shape=(len(inner),) * 2)
        self.magnitudes = abs(matrix)
        # The minimum-degree ordering fills in least, but is quadratic if a state has many edges.
        hub = np.bincount(self.where.ravel()).max() > 10 * math.sqrt(len(inner))
        # Without pivoting, the factors keep the signs of A and small entries keep their digits.
        self.factors = splu(matrix, "COLAMD" if hub else "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)

    def _solve(self, right: Mapping[int, arb], transpose: bool = False) -> list[arb]:
        """A⁻¹b or (Aᵀ)⁻¹b, for the states from 1 on. It is NaN if the error bound does not hold."""
        rows, columns = self.where[::-1] if transpose else self.where
        magnitudes = self.magnitudes.T if transpose else self.magnitudes
        b = np.array([arb(right.get(state, 0)) for state in range(1, len(self.absorption))], object)

        def times(vector: NDArray[np.float64]) -> NDArray[np.object_]:
            product = np.zeros(len(b), object)
            np.add.at(product, rows, self.entries * vector.astype(object)[columns])
            return product

        def inverse(vector: NDArray[np.generic]) -> NDArray[np.float64]:
            return np.asarray(self.factors.solve(vector.astype(float), "T" if transpose else "N"))

        x = inverse(b)
        residual = b - times(x)
        correction = inverse(residual)  # one step of iterative refinement
        errors = np.array([ball.abs_upper() for ball in residual - times(correction)], object)
        slack = errors.astype(float) + FLOOR
        slack += 16 * EPS * (magnitudes @ abs(inverse(slack)))  # y has rounding errors of its own
        y = 2 * inverse(slack)
        if not ((y > 0).all() and (times(y) >= errors).all()):
            return [arb.nan()] * len(b)
        return [
            arb(dx, radius) + x0 for x0, dx, radius in np.transpose([x, correction, y]).tolist()
        ]

    @cached_property
    def _visits(self) -> list[arb]:
        """The visits in one excursion, divided by the probability that it ends in absorption."""
        excursion = [arb(1), *self._solve(self.departures, transpose=True)]
        absorbed = sum((x * p for x, p in zip(excursion, self.absorption, strict=True)), arb(0))
        return [x / absorbed for x in excursion]

    @cached_property
    def _return_probabilities(self) -> list[arb]:
        """For each state from 1 on, the probability to reach state 0 before absorption."""
        return self._solve(self.returns)

    def visits(self) -> list[arb]:
        """The mean number of visits to each state from state 0: the first row of (I − Q)⁻¹."""
        return self._visits

    def expected_rewards_from_all(self, reward: Mapping[int, arb]) -> list[arb]:
        """(I − Q)⁻¹c: what is earned until the excursion ends, plus state 0's total on a return."""
        from_start = sum((self._visits[i] * x for i, x in reward.items()), arb(0))
        pairs = zip(self._solve(reward), self._return_probabilities, strict=True)
        return [from_start, *(earned + returns * from_start for earned, returns in pairs)]
