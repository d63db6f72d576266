"""Evaluates a formula for every size, whose terms may cancel, with control of the rounding error.

Such a formula holds differences such as 1 − ρⁿ, and may read 0 / 0 at ρ = 1. It is first run on
arrays of floats that carry a bound on their error, which is known as running error analysis. The
few points where that bound is too large are run again in Python's decimals, with ever more digits.

The formula is written for decimals, as in precise.py. `_Bounded` has the methods that it calls.
"""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .arithmetic import _as_floats

_TOLERANCE = 5e-13  # the largest relative error that is accepted
_MOST_TERMS = 10**7  # of a sum or a product


class _Bounded:
    """Floats, each with a bound on its absolute error."""

    __array_ufunc__ = None  # so that NumPy leaves `array + bounded` to this class

    def __init__(self, value: Any, error: Any = 0) -> None:
        self.value, self.error = value, error

    def __add__(self, other: Any) -> "_Bounded":
        other = _bounded(other)
        return _with_rounding(self.value + other.value, self.error + other.error)

    def __mul__(self, other: Any) -> "_Bounded":
        other = _bounded(other)
        error = abs(self.value) * other.error + (abs(other.value) + other.error) * self.error
        underflow = sys.float_info.min * ((self.value != 0) & (other.value != 0))
        return _with_rounding(self.value * other.value, error + underflow)

    def __truediv__(self, other: Any) -> "_Bounded":
        return self * _bounded(other) ** -1

    def __pow__(self, exponent: Any) -> "_Bounded":
        exponent, size = _bounded(exponent), abs(self.value)
        value = self.value**exponent.value
        # How far the logarithm of the result may be off. It is NaN if the base may be 0.
        spread = -abs(exponent.value) * np.log1p(-self.error / size)
        if np.any(exponent.error):
            spread = spread + exponent.error * abs(np.log(size))
        return _with_rounding(value, abs(value) * np.expm1(spread) + sys.float_info.min, 4)

    def __neg__(self) -> "_Bounded":
        return _Bounded(-self.value, self.error)

    def __sub__(self, other: Any) -> "_Bounded":
        return self + -_bounded(other)

    def __abs__(self) -> "_Bounded":
        return _Bounded(abs(self.value), self.error)

    def __int__(self) -> int:
        return int(self.value)

    def __eq__(self, other: Any) -> Any:
        return self.value == other.value

    def __lt__(self, other: Any) -> bool:
        """False, so that the root of a negative number is NaN and is left to the decimals."""
        return False

    def sqrt(self) -> "_Bounded":
        return self**0.5

    def exp(self) -> "_Bounded":
        value = np.exp(self.value)
        return _with_rounding(value, value * np.expm1(self.error) + sys.float_info.min, 4)

    def ln(self) -> "_Bounded":
        return _with_rounding(np.log(self.value), -np.log1p(-self.error / self.value), 4)

    def max(self, other: "_Bounded") -> "_Bounded":
        value = np.maximum(self.value, other.value)
        highest = np.maximum(self.value + self.error, other.value + other.error)
        return _Bounded(value, 2 * (highest - value))

    def min(self, other: "_Bounded") -> "_Bounded":
        return -(-self).max(-other)

    __radd__ = __add__
    __rmul__ = __mul__
    copy_abs = __abs__


def _with_rounding(value: Any, error: Any, roundings: int = 1) -> _Bounded:
    """A result, with the error of its operands and that of its own rounding."""
    return _Bounded(value, error + roundings * 2.0**-53 * abs(value))


def _bounded(x: Any) -> _Bounded:
    """A whole number, or an array of truth values, as a _Bounded."""
    if isinstance(x, _Bounded):
        return x
    if isinstance(x, int) and abs(x) > 2**53:
        return _with_rounding(np.float64(x if abs(x) < 2**1023 else math.nan), 0)
    return _Bounded(np.float64(x))


def _running(
    term: Callable[[Any], Any], end: Any, step: int, product: bool
) -> Callable[[Any], Any]:
    """A function that gives the sum or product of the terms from `end`, by `step`, to its argument.

    It remembers each partial result, so that sums within sums take linear time.
    """
    results = [0 * end + int(product)]

    def up_to(last: Any) -> Any:
        count = max((int(last) - int(end)) * step + 1, 0)
        if count > _MOST_TERMS:
            raise ValueError(f"a sum in the formula would have more than {_MOST_TERMS:,} terms")
        while len(results) <= count:
            value = term(end + step * (len(results) - 1))
            results.append(results[-1] * value if product else results[-1] + value)
        return results[count]

    return up_to


def _entry(entries: Sequence[Any], place: Any) -> Any:
    """An entry of a list, counted from 0."""
    return entries[int(place)]


def _converged(
    formula: Callable[..., Any], values: Sequence[float], whole: Sequence[bool]
) -> float:
    """The formula at one point, in decimals, with more digits until two results agree.

    Each argument that is not `whole` is moved by its own tiny step, which shrinks as the digits
    grow. So the results tend to the formula's limit where it reads 0 / 0.
    """
    import decimal

    before = value = decimal.Decimal("NaN")
    smallest = int(max([0, *(-math.log10(abs(x)) for x in values if 0 < abs(x) < 1)]))
    for stage, (places, digits) in enumerate([(20, 80), (30, 200), (45, 500), (70, 1250)]):
        context = decimal.Context(digits + 6 * smallest, None, decimal.MIN_EMIN, decimal.MAX_EMAX)
        context.clear_traps()
        with decimal.localcontext(context):
            ten, moved = decimal.Decimal(10), []
            for place, (x, is_whole) in enumerate(zip(values, whole, strict=True)):
                step = 0 if is_whole else (place + 1) * ten ** -(places + smallest)
                if x == math.inf:  # an exponent can be only so large
                    moved.append(ten ** (12 + stage if is_whole else places))
                else:
                    moved.append(decimal.Decimal(x) * (1 - step) if x else step + 0 * ten)
            before, value = value, +formula(decimal.Decimal, *moved)
            change = abs(value / before)
            if abs(value / before - 1) < 1e-13 or (stage > 1 and value == before):
                return float(value)
    # The results have not converged, so the limit is infinite if they grow and 0 if they shrink.
    if not float(value):
        return 0.0
    if change.is_nan() or 0.5 < change < 2:
        return math.nan
    return math.copysign(math.inf, value) if change > 1 else 0.0


def _controlled(
    formula: Callable[..., Any], whole: Sequence[int], counts: Sequence[int] | None
) -> Callable[..., Any]:
    """Turn `formula(Decimal, *arguments)` into a function of arrays, or of lists of arrays.

    `whole` has the positions of the arguments that are whole numbers, and `counts` of those that
    end a sum or a product. It is None if the formula calls a function that only decimals have.
    """

    def run(*arguments: Any) -> Any:
        groups = [x if isinstance(x, list) else [x] for x in arguments]
        owners = [place for place, group in enumerate(groups) for _ in group]
        arrays = np.broadcast_arrays(*(_as_floats(x) for group in groups for x in group), 0.0)
        columns = [array.reshape(-1) for array in arrays[:-1]]

        def flat(number: Any, *values: Any) -> Any:
            """The formula, given the entries of its lists as arguments of their own."""
            rest = iter(values)
            regrouped = (
                [next(rest) for _ in x] if isinstance(x, list) else next(rest) for x in arguments
            )
            return formula(number, *regrouped)

        result = np.full(arrays[0].size, np.nan)
        if counts is not None:
            _fill(result, flat, columns, [owner in counts for owner in owners])
        for point in np.flatnonzero(np.isnan(result)):
            values = [float(column[point]) for column in columns]
            result[point] = _converged(flat, values, [owner in whole for owner in owners])
        return result.reshape(arrays[0].shape)

    return run


def _fill(
    result: Any, formula: Callable[..., Any], columns: Sequence[Any], counts: Sequence[bool]
) -> None:
    """Put the formula's value in `result` at each point where floats are accurate enough."""
    pending = np.arange(result.size)
    while pending.size:  # the points are taken in groups that have the same counts
        same = np.ones(pending.size, bool)
        for column in (x for x, is_count in zip(columns, counts, strict=True) if is_count):
            same &= column[pending] == column[pending[0]]
        points, pending = pending[same], pending[~same]
        values = (
            _Bounded(column[points[0] if is_count or points.size == 1 else points])
            for column, is_count in zip(columns, counts, strict=True)
        )
        found = formula(_bounded, *values)
        good = np.isfinite(found.value) & (found.error <= _TOLERANCE * abs(found.value))
        result[points] = np.where(good, found.value, np.nan)
