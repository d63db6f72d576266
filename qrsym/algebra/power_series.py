"""Power series in ε with rational exponents and FLINT coefficients, known up to some order."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Generic, TypeAlias, TypeVar

from qrsym.algebra.rational_function import Ratio
from qrsym.work_limits import require_work

C = TypeVar("C")  # a coefficient
Order: TypeAlias = Fraction | float  # infinite for a series that ends

_MAX_TERMS = 20_000  # in all the coefficients of one series
_TOO_LONG = (
    "the coefficients of this series are too long. Ask for fewer terms, or fix parameters "
    "with --at."
)


class TooShortError(ArithmeticError):
    """All the terms that were kept have cancelled."""


def _require_short(terms: Mapping[Fraction, Ratio]) -> None:
    require_work(sum(len(c.num) + len(c.den) for c in terms.values()), _MAX_TERMS, _TOO_LONG)


@dataclass(frozen=True)
class PowerSeries(Generic[C]):
    """Σ terms[e]·εᵉ + O(ε^order). A product or a quotient keeps `width` orders past its first."""

    terms: Mapping[Fraction, C]
    order: Order = math.inf
    width: int = 0

    @property
    def lowest(self) -> Order:
        """The first exponent, or a bound on it."""
        return min(self.terms, default=self.order)

    def _like(
        self: PowerSeries[Ratio], terms: Mapping[Fraction, Ratio], order: Order
    ) -> PowerSeries[Ratio]:
        kept = {e: c for e, c in terms.items() if c and e < order}
        _require_short(kept)
        return PowerSeries(kept, order, self.width)

    def __add__(self: PowerSeries[Ratio], other: PowerSeries[Ratio]) -> PowerSeries[Ratio]:
        terms = dict(self.terms)
        for e, c in other.terms.items():
            terms[e] = terms[e] + c if e in terms else c
        return self._like(terms, min(self.order, other.order))

    def __mul__(self: PowerSeries[Ratio], other: PowerSeries[Ratio]) -> PowerSeries[Ratio]:
        order = min(self.order + other.lowest, other.order + self.lowest)
        end = min(order, self.lowest + other.lowest + self.width)
        terms: dict[Fraction, Ratio] = {}
        for e, c in self.terms.items():
            for f, d in other.terms.items():
                if e + f < end:
                    terms[e + f] = c * d + terms.get(e + f, 0)
                else:
                    order = min(order, e + f)
        return self._like(terms, order)

    def __truediv__(self: PowerSeries[Ratio], other: PowerSeries[Ratio]) -> PowerSeries[Ratio]:
        """Long division, from the lowest order up."""
        if not other.terms:
            raise ZeroDivisionError if other.order == math.inf else TooShortError
        (low, lead), *rest = sorted(other.terms.items())
        order = min(self.order, self.lowest + other.order - low)
        end = min(order, self.lowest + self.width)
        left, terms = dict(self.terms), {}
        while left and (e := min(left)) < end:
            terms[e - low] = c = left.pop(e) / lead
            _require_short(terms)
            for f, d in rest if c else ():
                if e + f - low >= end:
                    order = min(order, e + f - low)
                    break
                left[e + f - low] = left.get(e + f - low, 0) - c * d
        return self._like(terms, min([order, *left]) - low)

    def __pow__(self: PowerSeries[Ratio], power: int) -> PowerSeries[Ratio]:
        """A power from 1."""
        if power == 1:
            return self
        half = self ** (power // 2)
        return half * half * self if power % 2 else half * half
