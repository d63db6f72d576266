"""The range of a variable that is swept or searched, in floats, and its map to [0, 1].

A search works in the unit coordinate u = (f(x) − f(low)) / (f(high) − f(low)). The scale f is the
identity for a narrow range, and is logarithmic for a range over many decades.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from sympy import Expr

from qrsym.errors import InputError

type Floats = NDArray[np.float64]
EXACT_UP_TO = 2.0**53  # from here on, floats skip whole numbers


@dataclass(frozen=True)
class Axis:
    """A range in floats, of real or of whole numbers, and the scale f on which it is searched.

    Whole numbers from 0 up have f = log(1 + x), and positive reals over a factor of 100 have log x.
    Ranges that start at or below 0 and pass 10,000 in size have asinh x, which is logarithmic far
    from 0. Over more than 13 decades, or e³⁰, asinh is applied on top of that, so that numbers of
    an ordinary size keep a fair share of [0, 1].
    """

    low: float
    high: float
    whole: bool

    @cached_property
    def _scale(self) -> list[tuple[np.ufunc, np.ufunc]]:
        """The functions that make up f, in the order applied, each with its inverse."""
        asinh: tuple[np.ufunc, np.ufunc] = (np.arcsinh, np.sinh)
        if self.whole and self.low >= 0:
            first: tuple[np.ufunc, np.ufunc] = (np.log1p, np.expm1)
        elif 0 < 100 * self.low <= self.high:
            first = (np.log, np.exp)
        elif self.low <= 0 and max(-self.low, self.high) > 1e4:
            first = asinh
        else:
            return []
        return [first, asinh] if first[0](self.high) - first[0](self.low) > 30 else [first]

    def _scaled(self, x: Floats | float) -> Floats:
        for forward, _ in self._scale:
            x = forward(x)
        return np.asarray(x)

    def to_unit(self, x: Floats) -> Floats:
        """The unit coordinates of these numbers."""
        low, high = self._scaled(self.low), self._scaled(self.high)
        return (self._scaled(x) - low) / (high - low)

    def from_unit(self, u: Floats) -> Floats:
        """The numbers of the range that are nearest to these unit coordinates.

        Reals are rounded so that they print well: to 12 digits of the number on a logarithmic
        scale, and of the range's width on a linear one.
        """
        low, high = self._scaled(self.low), self._scaled(self.high)
        x = low + u * (high - low)
        for _, inverse in reversed(self._scale):
            x = inverse(x)
        x = np.clip(x, self.low, self.high)
        if not self.whole:
            least = 1.0 if self.low <= 0 else 0.0  # near 0, such a scale is linear
            size = np.fmax(np.abs(x), least) if self._scale else self.high - self.low
            places = np.broadcast_to(12 - np.floor(np.log10(size)), x.shape)
            x = np.array([round(float(y), int(n)) for y, n in zip(x, places, strict=True)])
        x = np.clip(np.round(x) if self.whole else x, self.low, self.high)
        return np.where(u <= 1e-12, self.low, np.where(u >= 1 - 1e-12, self.high, x))

    def neighbour(self, x: float, sign: int) -> float:
        """The next whole number up (sign 1) or down (−1), or a near one where floats skip some."""
        step = 1 if abs(x) < EXACT_UP_TO else 1e-9 * abs(x)
        return min(max(x + sign * step, self.low), self.high)


def require_whole(name: object, end: Expr) -> None:
    """Refuse a fraction as the end of a range that is taken in whole steps."""
    if not end.is_Integer:
        raise InputError(
            f"{name} takes whole numbers, so its range cannot end at {end}. For other steps, "
            "give a range to n, and a value such as n/10 with --at."
        )
