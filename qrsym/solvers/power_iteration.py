"""Computes x, Mx, M²x, … for a sparse M ≥ 0 and x ≥ 0 in floats, with a proven bound on the error.

Every term of Mx is positive, so no digits cancel. Each step then adds only a small relative error,
and these are summed. Inputs and results are balls, Arb's midpoint-radius intervals: arb(m, r) is
m ± r, and arb((1, s)) is 2^s.

The first steps use more than double precision, as in double-double arithmetic. A number is split
into a `high` part of 25 or 26 bits and a `low` remainder. Products of high parts are then exact,
and so are their sums once the terms of each row are rounded to a common unit.

To prevent underflow, a positive entry below `tiny` is clamped up to `tiny`. So an entry of 0 is
truly 0. The caller must bound the absolute error that clamping adds, which is
at most `tiny` an entry in each step where `clamped` is set. geometric_tail.py shows how.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from flint import arb
from numpy.typing import NDArray
from scipy.sparse import csr_array

EPS = float(np.finfo(float).eps)
PRECISE_PRODUCTS = 3 * 10**8  # how many multiplications are done in more than double precision
OVERHEAD = 4_000  # the fixed cost of a step, counted in multiplications

Floats = NDArray[np.float64]


class Matrix:
    """A sparse matrix of non-negative balls, stored in floats as `whole` = `high` + `low`."""

    def __init__(self, rows: Sequence[Mapping[int, arb]]) -> None:
        cells = [(x, j) for row in rows for j, x in row.items()]
        lengths = [len(row) for row in rows]
        starts = np.cumsum([0, *lengths])
        self.rows = np.repeat(np.arange(len(rows)), lengths)  # the row of each entry
        self.columns = np.array([j for _, j in cells], np.intp)
        self.high, low, self.rel_error = split([x for x, _ in cells])
        self.whole, self.low = (
            csr_array((data, self.columns, starts), shape=(len(rows),) * 2)
            for data in (self.high + low, low)
        )
        self.add_by_row = csr_array(  # adds up, row by row, a vector with a value for each entry
            (np.ones(len(cells)), np.arange(len(cells)), starts), shape=(len(rows), len(cells))
        )
        self.width = max(lengths) + 1  # bounds the roundings in one entry of a product
        self.cost = len(cells) + OVERHEAD
        self.tiny = 1e-290 / self.whole.data.min(initial=1)  # no product with it underflows


def split(balls: Sequence[arb]) -> tuple[Floats, Floats, float]:
    """Each ball as a high part of 25 bits and a low part, and a bound on their relative error.

    The bound is infinite if a value is too small for floats.
    """
    values = np.array([float(x) for x in balls]).clip(1e-290)
    high = _leading(values, values, 25)
    low = np.array([float(x - h) for x, h in zip(balls, high.tolist(), strict=True)])
    radii = np.array([float(x.rad()) for x in balls])
    if (values == 1e-290).any():
        return high, 0 * low, math.inf
    return high, low, float((radii / values).max(initial=0)) + 2.0**-75


def _leading(values: Floats, scales: Floats, bits: int) -> Floats:
    """Round each value to a grid on which the matching scale has at most `bits` bits.

    Adding a much larger number pushes the low bits out of a float. Subtracting it again is exact.
    """
    shift = scales * 2.0 ** (54 - bits)
    return values + shift - shift


class PowerIteration:
    """A vector that is multiplied by a matrix again and again.

    `vectors` is the number of such vectors that share the budget PRECISE_PRODUCTS.
    """

    def __init__(self, matrix: Matrix, start: Mapping[int, arb], vectors: int = 1) -> None:
        self.matrix = matrix
        self.precise_steps = PRECISE_PRODUCTS // vectors // matrix.cost  # how many are left
        self.high, self.low = np.zeros((2, matrix.whole.shape[0]))
        self.high[list(start)], self.low[list(start)], self.rel_error = split([*start.values()])
        self.values: Floats = self.high + self.low
        self.scale = 0  # the vector is in units of 2^scale
        self.clamped = self._clamp()  # whether the last step clamped an entry

    def _clamp(self) -> bool:
        """Raise the positive entries below `tiny` to it, and say whether there were any."""
        tiny = self.matrix.tiny
        if self.values.min() >= tiny:
            return False
        small = np.flatnonzero((self.values < tiny) & (self.values > 0))
        self.values[small], self.high[small], self.low[small] = tiny, tiny, 0
        return bool(small.size)

    def advance(self) -> None:
        """Multiply the vector by the matrix, and add this step's share to the error bound."""
        m, before = self.matrix, self.values
        self.values = m.whole @ before
        if self.precise_steps > 0:
            # Mx = M_high·x_high + M_low·x_high + M·x_low. The first products are exact, having at
            # most 25 + 26 bits, and their `leading` parts add up exactly. The `rest` is 2^25 times
            # smaller, so its roundings are about 2^−75 of the result, times a count of its terms.
            products = m.high * self.high[m.columns]
            leading = _leading(products, self.values[m.rows], 26)
            rest = m.add_by_row @ (products - leading) + m.low @ self.high + m.whole @ self.low
            self.high = _leading(self.values, self.values, 26)
            self.low = m.add_by_row @ leading - self.high + rest
            self.values = self.high + self.low
            self.rel_error += m.rel_error + (m.width + 4) ** 2 * 2.0**-75
        else:
            roundings = m.width
            if self.precise_steps == 0:  # the first plain step also rounds the low part away
                roundings += 1
                self.low = 0 * self.low
            self.rel_error += m.rel_error + roundings * EPS / 2
            self.high = self.values
        self.precise_steps -= 1
        self.clamped = self._clamp()

    def rescale(self, bits: int) -> None:
        """Multiply the stored numbers by 2^bits, and shrink their unit to match."""
        self.values, self.high, self.low = np.ldexp([self.values, self.high, self.low], bits)
        self.scale -= bits

    def ball(self, state: int, absolute: arb) -> arb:
        """One entry as a ball, given a bound on the absolute error from clamping.

        The factor 1.01 covers errors of second order, as long as the relative error is below 1e-3.
        """
        if self.rel_error > 1e-3:
            return arb.nan()
        if not self.values[state]:
            return arb(0)
        value = arb(self.high[state]) + float(self.low[state])
        value = value * arb(1, 1.01 * self.rel_error) * arb((1, self.scale))
        return value + arb(0, 1.01 * absolute)
