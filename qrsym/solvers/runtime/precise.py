"""A formula whose terms cancel, in as many decimal digits as it takes to keep 15 of them."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np


def _precisely(
    formula: Callable[..., Any], *probabilities: int, reals: Sequence[int] = ()
) -> Callable[..., Any]:
    """The formula for arrays. It takes the type of its numbers, and then its arguments.

    Those at the places `probabilities` tend to 0 or 1 from inside, so that 0 / 0 is a limit. If
    it reads 0 / 0 elsewhere, they and those at the places `reals` all tend to their values.
    """
    import decimal

    def near(values: Sequence[float], digits: int, moved: Iterable[int]) -> float:
        with decimal.localcontext(decimal.Context(digits, Emin=-(10**8), Emax=10**8, traps=[])):
            ten = decimal.Decimal(10)
            exact = [ten ** (digits // 2) if x == math.inf else decimal.Decimal(x) for x in values]
            for i in moved:  # each by its own step, since two of them may be equal
                step = (i + 1) * ten ** -(digits // 4)
                exact[i] += -step if i in probabilities and values[i] == 1 else step
            return float(formula(decimal.Decimal, *exact))

    def limit(values: Sequence[float], moved: Sequence[int]) -> float:
        digits = 40 + 4 * int(max([0, *(-math.log10(abs(x)) for x in values if x)]))
        last, value = math.nan, near(values, digits, moved)
        while digits < 3000 and not math.isclose(value, last, rel_tol=1e-15):
            digits *= 2
            last, value = value, near(values, digits, moved)
            if math.isnan(last) and math.isnan(value) and digits > 300:
                break
        if math.isclose(value, last, rel_tol=1e-15) or math.isnan(value + last):
            return value
        return math.copysign(math.inf, value) if abs(value) > abs(last) else 0.0

    def at(*values: float) -> float:
        value = limit(values, [i for i in probabilities if values[i] in (0, 1)])
        return value if math.isfinite(value) else limit(values, [*probabilities, *reals])

    return lambda *arrays: np.vectorize(at, otypes="d")(*arrays)


def _decimal_power(base: Any, exponent: Any) -> Any:
    """Python's decimals leave 0⁰ undefined, but no tries at all are sure to fail."""
    return base**exponent if exponent else exponent + 1


def _decimal_floor(x: Any) -> Any:
    """A number that misses a whole one by rounding alone, as 0.3 / 0.1 does, is that one."""
    nearest = x.to_integral_value()
    return nearest if math.isclose(x, nearest, rel_tol=1e-14) else nearest - (nearest > x)


def _decimal_sum(terms: Iterable[Any]) -> Any:
    return sum(terms)


def _decimal_range(low: Any, high: Any) -> Iterable[Any]:
    return map(type(low), range(int(low), int(high) + 1))


def _decimal_binomial(n: Any, k: Any) -> Any:
    return type(n)(math.comb(int(n), int(k)))
