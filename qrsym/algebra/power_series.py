"""Arithmetic on truncated power series Σ c_e·εᵉ + O(ε^order).

The exponents e are fractions and may be negative, so these are Puiseux series. Every operation
works out the order up to which its result is still known.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from qrsym.algebra.rational_function import Ratio
from qrsym.work_limits import require_work

type Order = Fraction | float  # infinite for an exact series, which has no O(…)

_MAX_TERMS = 20_000  # in all the coefficients of one series
_TOO_LONG = (
    "the coefficients of this series are too long. Ask for fewer terms, or fix parameters "
    "with --at."
)


class TooShortError(ArithmeticError):
    """Every known term has cancelled, so the caller must try again with a larger width."""


def _require_short(terms: Mapping[Fraction, Ratio]) -> None:
    require_work(sum(len(c.num) + len(c.den) for c in terms.values()), _MAX_TERMS, _TOO_LONG)


@dataclass(frozen=True)
class PowerSeries[C]:
    """Σ terms[e]·εᵉ + O(ε^order).

    The coefficients may be SymPy expressions, but arithmetic needs FLINT rational functions
    (`Ratio`).
    """

    terms: Mapping[Fraction, C]
    order: Order = math.inf
    width: int = 0  # a product or a quotient keeps the exponents below its lowest + width

    @property
    def lowest(self) -> Order:
        """The lowest exponent. If no term is known, the order is a lower bound on it."""
        return min(self.terms, default=self.order)

    def _with_terms(
        self: PowerSeries[Ratio], terms: Mapping[Fraction, Ratio], order: Order
    ) -> PowerSeries[Ratio]:
        """A series of the same width, without the terms that are 0 or lie within O(ε^order)."""
        kept = {e: c for e, c in terms.items() if c and e < order}
        _require_short(kept)
        return PowerSeries(kept, order, self.width)

    def __add__(self: PowerSeries[Ratio], other: PowerSeries[Ratio]) -> PowerSeries[Ratio]:
        terms = dict(self.terms)
        for e, c in other.terms.items():
            terms[e] = terms[e] + c if e in terms else c
        return self._with_terms(terms, min(self.order, other.order))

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
        return self._with_terms(terms, order)

    def __truediv__(self: PowerSeries[Ratio], other: PowerSeries[Ratio]) -> PowerSeries[Ratio]:
        """Long division, from the lowest order up."""
        if not other.terms:
            raise ZeroDivisionError if other.order == math.inf else TooShortError
        (low, lead), *rest = sorted(other.terms.items())
        order = min(self.order, self.lowest + other.order - low)
        end = min(order, self.lowest + self.width)
        remainder, terms = dict(self.terms), {}
        while remainder and (e := min(remainder)) < end:
            terms[e - low] = c = remainder.pop(e) / lead
            _require_short(terms)
            if not c:
                continue
            for f, d in rest:
                if e + f - low >= end:
                    order = min(order, e + f - low)
                    break
                remainder[e + f - low] = remainder.get(e + f - low, 0) - c * d
        return self._with_terms(terms, min([order, *remainder]) - low)

    def __pow__(self: PowerSeries[Ratio], power: int) -> PowerSeries[Ratio]:
        """A power of 1 or more, by repeated squaring."""
        if power == 1:
            return self
        half = self ** (power // 2)
        return half * half * self if power % 2 else half * half
