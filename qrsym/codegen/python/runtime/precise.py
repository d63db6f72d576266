"""A formula whose terms cancel, in as many decimal digits as it takes to keep 15 of them."""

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
    """The formula for arrays. It takes the type of its numbers, and then its arguments.

    Those at the places `probabilities` tend to 0 or 1 from inside, so that 0 / 0 is a limit. If
    it reads 0 / 0 elsewhere, they and those at the places `reals` all tend to their values.
    The limits at the places `last` are taken after the others, and in that order.
    """
    import decimal

    def evaluate(values: Sequence[float], digits: int, shifted: Iterable[int]) -> float:
        with decimal.localcontext(decimal.Context(digits, Emin=-(10**8), Emax=10**8, traps=[])):
            ten = decimal.Decimal(10)
            exact = [ten ** (digits // 2) if x == math.inf else decimal.Decimal(x) for x in values]
            for i in shifted:  # each by its own step, since two of them may be equal
                slower = 2 ** (last.index(i) + 1) if i in last else 1
                step = (i + 1) * ten ** -(digits // 4 // slower)
                exact[i] += -step if i in probabilities and values[i] == 1 else step
            return float(formula(decimal.Decimal, *exact))

    def limit(values: Sequence[float], shifted: Sequence[int]) -> float:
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
    return _Complex(0 * x, (-x).sqrt()) if x < 0 else x.sqrt()


def _decimal_power(base: Any, exponent: Any) -> Any:
    """Python's decimals leave 0⁰ undefined, but no tries at all are sure to fail."""
    return base**exponent if exponent else exponent + 1


def _decimal_log(x: Any) -> Any:
    """The logarithm, which is finite at 0 and at what rounding leaves of 0, so 0·log 0 is 0."""
    return (abs(x) or type(x)(0).next_plus()).ln()


def _decimal_floor(x: Any) -> Any:
    """A number that misses a whole one by rounding alone, as 0.3 / 0.1 does, is that one."""
    nearest = x.to_integral_value()
    if math.isclose(x, nearest, rel_tol=1e-14):
        return nearest
    return nearest - 1 if nearest > x else nearest


def _decimal_sum(terms: Iterable[Any]) -> Any:
    return sum(terms)


def _decimal_range(low: Any, high: Any) -> Iterable[Any]:
    return map(type(low), range(int(low), int(high) + 1))


def _decimal_binomial(n: Any, k: Any) -> Any:
    return type(n)(math.comb(int(n), int(k)))
