"""Real algebraic numbers: the real roots of polynomials with whole coefficients, held exactly.

A root is known by its irreducible polynomial, and by its place among that one's real roots. So
equal roots compare equal. Unequal ones are ordered by Arb's enclosures, at rising precision.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import count, pairwise
from typing import Any, NamedTuple

import sympy
from flint import arb, fmpq, fmpq_poly, fmpz_poly
from sympy import Expr

from qrsym.algebra.numeric_value import precision


@lru_cache(1 << 12)
def _enclosures(coefficients: tuple[int, ...], bits: int) -> list[arb]:
    """Balls around the real roots, in rising order. FLINT gives those an exact imaginary 0."""
    with precision(bits):
        roots: list[Any] = fmpz_poly(list(coefficients)).complex_roots()
        return sorted((z.real for z, _ in roots if z.imag.is_zero()), key=arb.mid)


@dataclass(frozen=True)
class Root:
    """A real algebraic number, or +∞."""

    coefficients: tuple[int, ...]  # of its polynomial, the constant first. It is empty for +∞.
    place: int = 0

    @staticmethod
    def of(number: fmpq) -> Root:
        """A fraction as a root."""
        return Root((-int(number.p), int(number.q)))

    @property
    def fraction(self) -> fmpq | None:
        """Its value, if that is a fraction."""
        return -fmpq(*self.coefficients) if len(self.coefficients) == 2 else None

    def ball(self, bits: int = 64) -> arb:
        """A ball around it."""
        return _enclosures(self.coefficients, bits)[self.place] if self != INFINITY else arb("inf")

    def __lt__(self, other: Root) -> bool:
        balls = ((self.ball(64 * 4**n), other.ball(64 * 4**n)) for n in count())
        return self != other and next(a < b for a, b in balls if not a.overlaps(b))

    def __float__(self) -> float:
        return float(self.ball())

    def to_sympy(self) -> Expr:
        """A fraction, a formula with one square root, or a CRootOf."""
        if self == INFINITY:
            return sympy.oo
        polynomial = sympy.Poly(self.coefficients[::-1], sympy.Symbol("x"))
        return sympy.CRootOf(polynomial, self.place, radicals=polynomial.degree() <= 2)


INFINITY = Root(())


class Span(NamedTuple):
    """An interval, and whether each of its ends belongs to it."""

    low: Root
    high: Root
    has_low: bool = True
    has_high: bool = True


def _bound(root: Root, side: int, bits: int) -> fmpq:
    """A multiple of 2^−bits just above a finite root (side 1) or just below it (side −1)."""
    with precision(2 * bits):
        edge = (side * root.ball(2 * bits) * 2**bits).upper()
    mantissa, exponent = edge.man_exp()
    return fmpq(side * (mantissa * fmpq(2) ** int(exponent)).ceil(), 2**bits)


def between(low: Root, high: Root) -> fmpq:
    """A short fraction that lies well between two roots."""
    for bits in (32 * 2**n for n in count()):
        left = _bound(low, 1, bits)
        right = 2 * abs(left) + 3 if high == INFINITY else _bound(high, -1, bits)
        if left < right:
            break
    scale = 2 ** max(0, int((4 / (right - left)).ceil()).bit_length())
    return fmpq(((left + right) / 2 * scale).floor(), scale)


def roots_between(polynomial: fmpz_poly, low: Root, high: Root, odd: bool = False) -> list[Root]:
    """The roots strictly between two others. With `odd`, only those at which the sign changes."""
    if polynomial.degree() < 1 or not _may_vanish(polynomial, low, high):
        return []
    found = []
    for factor, power in polynomial.factor()[1]:
        if (power % 2 or not odd) and _may_vanish(factor, low, high):
            coefficients = tuple(map(int, factor.coeffs()))
            found += [Root(coefficients, i) for i in range(len(_enclosures(coefficients, 64)))]
    return [root for root in found if low < root < high]


def _may_vanish(polynomial: fmpz_poly, low: Root, high: Root) -> bool:
    """False if Descartes's rule of signs rules out a root, which is far quicker than finding all.

    The rule is about positive roots, so the interval is first mapped to (0, ∞).
    """
    left = _bound(low, -1, 32)
    if high == INFINITY:
        mapped = fmpq_poly(polynomial)(fmpq_poly([left, 1])).numer()
    else:
        unit = fmpq_poly(polynomial)(fmpq_poly([left, _bound(high, 1, 32) - left])).numer()
        mapped = fmpz_poly(unit.coeffs()[::-1])(fmpz_poly([1, 1]))
    return any(a != b for a, b in pairwise(x > 0 for x in mapped.coeffs() if x))
