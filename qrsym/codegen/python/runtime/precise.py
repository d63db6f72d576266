"""Evaluates a formula whose terms cancel, with as many decimal digits as it takes to get 15 right.

The formula is run on Python's Decimal numbers, and their precision is doubled until two results
agree. Where it reads 0 / 0, its arguments are shifted by a step that shrinks as the precision
grows, so the results converge to the limit. The `_decimal_` functions are what such a formula
calls. Some only wrap a built-in, whose name a parameter of the formula might hide.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np


def _precisely(
    formula: Callable[..., Any],
    *probabilities: int,
    reals: Sequence[int] = (),
    last: Sequence[int] = (),
) -> Callable[..., Any]:
    """Turn `formula(Decimal, *arguments)` into a function of arrays of floats.

    The other parameters list positions among the arguments. One of the `probabilities` that is 0 or
    1 is approached from inside [0, 1]. If the result is still not finite, all `probabilities` and
    `reals` approach their values. The limits in `last` are taken after the others, in that order.
    """
    import decimal

    def evaluate(values: Sequence[float], digits: int, shifted: Iterable[int]) -> float:
        """The formula at this precision, with the `shifted` arguments moved by a tiny step."""
        with decimal.localcontext(decimal.Context(digits, Emin=-(10**8), Emax=10**8, traps=[])):
            ten = decimal.Decimal(10)
            exact = [ten ** (digits // 2) if x == math.inf else decimal.Decimal(x) for x in values]
            for i in shifted:  # each by its own step, since two of them may be equal
                slower = 2 ** (last.index(i) + 1) if i in last else 1
                step = (i + 1) * ten ** -(digits // 4 // slower)
                exact[i] += -step if i in probabilities and values[i] == 1 else step
            return float(formula(decimal.Decimal, *exact))

    def limit(values: Sequence[float], shifted: Sequence[int]) -> float:
        """Double the precision until two values agree. Small arguments start with more digits."""
        digits = 40 + 4 * int(max([0, *(-math.log10(abs(x)) for x in values if x)]))
        before, value = math.nan, evaluate(values, digits, shifted)
        while digits < 3000 and not math.isclose(value, before, rel_tol=1e-15):
            digits *= 2
            before, value = value, evaluate(values, digits, shifted)
            if math.isnan(before) and math.isnan(value) and digits > 300:
                break
        if math.isclose(value, before, rel_tol=1e-15) or math.isnan(value + before):
            return value
        # The values have not converged, so the limit is infinite if they grow and 0 if they shrink.
        return math.copysign(math.inf, value) if abs(value) > abs(before) else 0.0

    def at(*values: float) -> float:
        """The result at one point."""
        value = limit(values, [i for i in probabilities if values[i] in (0, 1)])
        return value if math.isfinite(value) else limit(values, [*probabilities, *reals])

    return lambda *arrays: np.vectorize(at, otypes="d")(*arrays)


class _Complex:
    """A complex number in decimals, for a chain's eigenvalues. A formula's value is real."""

    def __init__(self, real: Any, imag: Any) -> None:
        self.real, self.imag = real, imag

    def __add__(self, other: Any) -> "_Complex":
        return _Complex(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other: Any) -> "_Complex":
        real = self.real * other.real - self.imag * other.imag
        return _Complex(real, self.real * other.imag + self.imag * other.real)

    def __pow__(self, n: Any) -> "_Complex":
        if n < 0:
            norm = self.real**2 + self.imag**2
            return _Complex(self.real / norm, -self.imag / norm) ** -n
        half = self ** (int(n) // 2) if n > 1 else _Complex(1, 0)
        return half * half * (self if int(n) % 2 else 1)

    def __float__(self) -> float:
        return float(self.real)

    __radd__ = __add__
    __rmul__ = __mul__


def _decimal_root(x: Any) -> Any:
    """The square root, which is a _Complex if x is negative."""
    return _Complex(0 * x, (-x).sqrt()) if x < 0 else x.sqrt()


def _decimal_power(base: Any, exponent: Any) -> Any:
    """base^exponent, with 0⁰ = 1, which Python's decimals leave undefined."""
    return base**exponent if exponent else exponent + 1


def _decimal_log(x: Any) -> Any:
    """log |x|, made finite at 0 so that 0·log 0 is 0. Rounding may leave a 0 slightly negative."""
    return (abs(x) or type(x)(0).next_plus()).ln()


def _decimal_floor(x: Any) -> Any:
    """The floor, where a number that is whole up to rounding, as 0.3 / 0.1 is, counts as whole."""
    nearest = x.to_integral_value()
    if math.isclose(x, nearest, rel_tol=1e-14):
        return nearest
    return nearest - 1 if nearest > x else nearest


def _decimal_binomial(n: Any, k: Any) -> Any:
    """The binomial coefficient as a decimal."""
    return 0 * n + math.comb(int(n), int(k))


def _decimal_factorial(n: Any) -> Any:
    """n! as a decimal."""
    return 0 * n + math.factorial(int(n))
