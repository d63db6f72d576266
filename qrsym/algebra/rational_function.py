"""Rational functions as cancelled fractions of FLINT's multivariate integer polynomials.

`Ratio` does the arithmetic. The functions after it factor a polynomial, or rewrite it in one of its
variables. A variable is named by its index in the polynomial's context, which is FLINT's list of
variables. The `len` of a polynomial is its number of terms.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from flint import fmpq_mpoly_ctx, fmpz_mpoly

from qrsym.work_limits import require_work

type Poly = fmpz_mpoly

_MAX_POWER_BITS = 2e8
_TOO_HIGH = "a power is too high to multiply out. Make it a parameter, or ask eval for a value."


@dataclass(frozen=True, slots=True, eq=False)
class Ratio:
    """num / den in lowest terms, with the leading coefficient of den positive.

    The constructor trusts that this holds already. `Ratio.of` makes it hold.
    """

    num: Poly
    den: Poly

    @staticmethod
    def of(num: Poly, den: Poly) -> Ratio:
        """Cancel num / den."""
        if den.is_zero():
            raise ZeroDivisionError("a denominator is identically zero")
        if den.is_one():
            return Ratio(num, den)
        common = num.gcd(den)
        if den.leading_coefficient() < 0:
            common = -common
        return Ratio(num / common, den / common)

    def _as_ratio(self, other: Ratio | int) -> Ratio:
        if isinstance(other, Ratio):
            return other
        constant = self.num.context().constant
        return Ratio(constant(other), constant(1))

    def __bool__(self) -> bool:
        return not self.num.is_zero()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Ratio | int):
            return NotImplemented
        other = self._as_ratio(other)
        return bool(self.num == other.num and self.den == other.den)

    def __neg__(self) -> Ratio:
        return Ratio(-self.num, self.den)

    def __add__(self, other: Ratio | int) -> Ratio:
        other = self._as_ratio(other)
        if self.den == other.den:
            return Ratio.of(self.num + other.num, self.den)
        # Only the shared part of the denominators can cancel.
        shared = self.den.gcd(other.den)
        mine, theirs = self.den / shared, other.den / shared
        part = Ratio.of(self.num * theirs + other.num * mine, shared)
        return Ratio(part.num, part.den * mine * theirs)

    def __mul__(self, other: Ratio | int) -> Ratio:
        other = self._as_ratio(other)
        left, right = Ratio.of(self.num, other.den), Ratio.of(other.num, self.den)
        return Ratio(left.num * right.num, left.den * right.den)

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: Ratio | int) -> Ratio:
        return self + -other

    def __rsub__(self, other: int) -> Ratio:
        return -self + other

    def __truediv__(self, other: Ratio | int) -> Ratio:
        return self * self._as_ratio(other) ** -1

    def __rtruediv__(self, other: int) -> Ratio:
        return self**-1 * other

    def __pow__(self, power: int) -> Ratio:
        if power >= 0:
            if power > 20:  # a lower power is not worth the estimate
                for poly in (self.num, self.den):
                    require_work(_bits_of_power(poly, power), _MAX_POWER_BITS, _TOO_HIGH)
            return Ratio(self.num**power, self.den**power)
        if not self:
            raise ZeroDivisionError("a denominator is identically zero")
        sign = 1 if self.num.leading_coefficient() > 0 else -1
        return Ratio(sign * self.den, sign * self.num) ** -power


def _bits_of_power(poly: Poly, power: int) -> int:
    """A bound on the memory of a power: its terms, times the length of their coefficients."""
    if poly.is_zero():
        return 0
    dense = math.prod(int(degree) * power + 1 for degree in poly.degrees())
    terms = min(dense, math.comb(len(poly) - 1 + power, power))
    return terms * power * int(sum(map(abs, poly.coeffs())) - 1).bit_length()


def common_denominator(ratios: Iterable[Ratio], one: Poly) -> Poly:
    """The least common multiple of the denominators."""
    common = one
    for ratio in ratios:
        if not ratio.den.is_one() and ratio.den != common:
            common = common * (ratio.den / common.gcd(ratio.den))
    return common


def factored(poly: Poly, fully: bool = True) -> tuple[int, list[tuple[Poly, int]]]:
    """The constant factor, and each irreducible factor with its power.

    With `fully=False` the factorisation is only square-free, which is faster: it takes out repeated
    factors, and those that are common to all the coefficients of a variable.
    """
    method = "factor" if fully else "factor_squarefree"
    try:
        constant, found = getattr(poly, method)()
    except OverflowError:
        # python-flint 0.9 finds the factors, and then sorts them by coefficients cast to C's int.
        # Over the rationals it does not cast, and gives the same primitive factors.
        integers = poly.context()
        rationals = fmpq_mpoly_ctx.get(integers.names(), integers.ordering())
        content, parts = getattr(rationals.from_dict(poly.to_dict()), method)()
        found = [(integers.from_dict({m: c.p for m, c in f.terms()}), n) for f, n in parts]
        constant = content.p
    return int(constant), [(factor, int(power)) for factor, power in found]


def signed_factors(
    poly: Poly, positive: Callable[[Poly], bool], fully: bool = True
) -> tuple[int, list[tuple[Poly, int]]]:
    """The factorisation, with the sign of each factor chosen so that `positive(factor)` holds."""
    constant, found = factored(poly, fully)
    factors = []
    for factor, power in found:
        sign = 1 if positive(factor) else -1
        constant *= sign**power
        factors.append((sign * factor, power))
    return constant, factors


def coefficients(poly: Poly, variable: int) -> dict[int, Poly]:
    """The polynomial collected in one variable, as {power: coefficient} in rising order."""
    x = poly.context().gen(variable)

    def collected(part: Poly, low: int, high: int) -> dict[int, Poly]:
        """Split at the middle power. FLINT divides far faster than Python can list the terms."""
        if low == high or part.is_zero():
            return {} if part.is_zero() else {low: part}
        middle = (low + high + 1) // 2
        upper, lower = divmod(part, x ** (middle - low))
        return collected(lower, low, middle - 1) | collected(upper, middle, high)

    return collected(poly, 0, int(poly.degrees()[variable]))


def at_complement(poly: Poly, variable: int) -> Poly:
    """The polynomial with x replaced by 1 − x, by Horner's rule."""
    x, parts = poly.context().gen(variable), []
    while poly:
        poly, lowest = divmod(poly, x)
        parts.append(lowest)
    complement = 1 - x
    for part in reversed(parts):
        poly = poly * complement + part
    return poly


def bernstein(poly: Poly, variable: int) -> dict[int, Poly]:
    """The Bernstein form poly = Σ b_i x^i (1 − x)^(d − i), as {i: b_i} without the zeros.

    Here d is the degree in x. If poly = Σ c_i x^i, then Σ b_i x^i = Σ c_i x^i (1 + x)^(d − i).
    """
    x = poly.context().gen(variable)
    degree = poly.degrees()[variable]
    parts = coefficients(poly, variable).items()
    return coefficients(
        sum((c * x**i * (1 + x) ** (degree - i) for i, c in parts), 0 * x), variable
    )


def variables(poly: Poly) -> list[int]:
    """The indices of the variables that occur in the polynomial."""
    return [index for index, degree in enumerate(poly.degrees()) if degree > 0]
