"""Arithmetic for generated code that stays right where a probability is 0 or a float overflows.

A formula is first run on floats or arrays. Where that gives inf or NaN, calling.py runs it again on
`_Wide` numbers, whose exponent has no practical limit. These can stand in for a limit: a very small
one replaces 0, or a very large one replaces inf, so that 0 / 0 and inf / inf have values.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Real = float | _Floats
_Number = Any  # a float, an array of floats or a _Wide


class _Wide:
    """Numbers mantissa · 2^exponent, which never overflow. A divisor of 0 counts as 2^−1000000."""

    __array_ufunc__ = None  # so that NumPy leaves `array + wide` to this class
    mantissa: _Floats
    exponent: NDArray[np.int64]

    def __init__(self, value: _Number, exponent: int | NDArray[np.int64] = 0) -> None:
        if isinstance(value, _Wide):
            value, exponent = value.mantissa, value.exponent
        self.mantissa, shift = np.frexp(value)
        # Zero gets the lowest exponent, so that it never sets the scale of a sum.
        self.exponent = np.where(self.mantissa == 0, -(2**40), shift.astype(np.int64) + exponent)

    def scaled(self, exponent: int | NDArray[np.int64] = 0) -> _Floats:
        """The value divided by 2^exponent, as floats."""
        shift = np.clip(self.exponent - exponent, -9999, 9999).astype(np.intc)
        with np.errstate(over="ignore", under="ignore"):
            return np.ldexp(self.mantissa, shift)

    def __add__(self, other: _Number) -> "_Wide":
        other = _Wide(other)
        exponent = np.maximum(self.exponent, other.exponent)
        return _Wide(self.scaled(exponent) + other.scaled(exponent), exponent)

    def __mul__(self, other: _Number) -> "_Wide":
        other = _Wide(other)
        return _Wide(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def __truediv__(self, other: _Number) -> "_Wide":
        other = _leak(_Wide(other), _Wide(other), 1.0)
        return _Wide(self.mantissa / other.mantissa, self.exponent - other.exponent)

    def __neg__(self) -> "_Wide":
        return _Wide(-self.mantissa, self.exponent)

    def __sub__(self, other: _Number) -> "_Wide":
        return self + -_Wide(other)

    def __rsub__(self, other: _Number) -> "_Wide":
        return _Wide(other) - self

    def __rtruediv__(self, other: _Number) -> "_Wide":
        return _Wide(other) / self

    __radd__ = __add__
    __rmul__ = __mul__


def _leak(chance: _Number, pivot: _Number, steps: _Number) -> _Number:
    """A probability to leave a state, plus 2^−1000000 · steps where the total, `pivot`, is 0.

    So a state with no way out is left after a practically infinite time. Arrays are not changed:
    they give inf or NaN, and those points are run again as _Wide.
    """
    if type(pivot) is _Wide or (type(pivot) is float and not pivot):
        return chance + _Wide(1.0 * (_Wide(pivot).mantissa == 0), -1_000_000) * steps
    return chance


def _as_floats(value: _Number) -> _Number:
    """A number of any kind as a float or an array. A _Wide may become 0 or inf."""
    return value.scaled() if type(value) is _Wide else value


def _root(value: _Number) -> _Number:
    """The square root."""
    if type(value) is _Wide:
        return _Wide(np.sqrt(value.mantissa * (1 + value.exponent % 2)), value.exponent // 2)
    return math.sqrt(value) if type(value) is float and value >= 0 else _call(np.sqrt, value)


def _call(function: Callable[..., _Real], *values: _Number) -> _Number:
    """Apply a NumPy function, without warnings. The result is a _Wide if any argument is."""
    with np.errstate(all="ignore"):
        result = function(*map(_as_floats, values))
    result = result if np.ndim(result) else float(result)
    return _Wide(result) if _Wide in map(type, values) else result


def _fold(
    step: Callable[..., list[_Number]], state: list[_Number], items: Iterable[_Number]
) -> list[_Number]:
    """The state after `step(item, *state)` for each item. Only modules of past releases call it."""
    for item in items:
        state = step(item, *state)
    return state


def _iterate(
    step: Callable[..., list[_Number]], state: list[_Number], count: _Number
) -> list[_Number]:
    """The state after `step(item, *state)` for the items 1 … count. Each point has its count."""
    for item in range(1, int(np.max(_as_floats(count))) + 1):
        pairs = zip(step(float(item), *state), state, strict=True)
        state = [_call(np.where, item <= _as_floats(count), new, old) for new, old in pairs]
    return state


def _log_power(base: _Real, complement: _Real, exponent: _Real) -> _Floats:
    """log(base^exponent), from whichever of base and `complement` = 1 − base is more accurate."""
    logarithm = np.where(base < 0.5, np.log(base), np.log1p(-complement))
    return np.where((exponent == 0) | (logarithm == 0), 0.0, exponent * logarithm)


def _entropy(x: _Real) -> _Floats:
    """The binary entropy −x log₂ x − (1 − x) log₂(1 − x), or NaN outside [0, 1]."""
    x = np.where(np.abs(x - 0.5) < 0.5 + 1e-9, np.clip(x, 0, 1), np.nan)  # this allows for rounding
    return -(_log_power(x, 1 - x, x) + _log_power(1 - x, x, 1 - x)) / np.log(2)


def _entropy_term(x: _Real) -> _Floats:
    """−x log₂ x for a probability x, which rounding may have taken just outside [0, 1]."""
    x = np.clip(x, 0, 1)
    return -_log_power(x, 1 - x, x) / np.log(2)


def _nonnegative(value: _Number, complaint: str) -> _Number:
    """The value, with a rounding error below 0 set to 0. Raises ValueError if truly negative."""
    if not np.all(_as_floats(value) >= -1e-15):
        raise ValueError(f"{complaint} at these values")
    return value * (1.0 * (_as_floats(value) > 0))


def _probability(value: _Number, transition: str) -> _Number:
    """`_nonnegative` for a transition's probability. Only modules of folder format 1 call it."""
    return _nonnegative(value, f"the probability {transition} is outside [0, 1]")


def _vanishing(value: _Number) -> _Number:
    """A probability, with 0 replaced by 2^−2000 if it is a _Wide, so that 0 / 0 gives the limit."""
    if type(value) is _Wide:
        return value + _Wide(1.0 * (value.mantissa == 0), -2_000)
    return value


def _widen_infinity(value: _Real) -> _Wide:
    """The value as a _Wide, with inf replaced by 2^100000, so that T / (T + 1) is 1."""
    infinite = np.isinf(value)
    return _Wide(np.where(infinite, 1.0, value), np.where(infinite, 100_000, 0))


def _same(x: _Real, y: _Real) -> _Floats:
    """1 where two floats differ only by rounding, as 0.3 / 0.1 and 3 do, and otherwise 0."""
    return np.where(np.isclose(x, y, rtol=1e-14, atol=0), 1.0, 0.0)


def _floor(x: _Real) -> _Floats:
    """The floor, where a number that is whole up to rounding counts as whole."""
    return np.where(_same(x, np.round(x)), np.round(x), np.floor(x))


def _ceiling(x: _Real) -> _Floats:
    """The ceiling, where a number that is whole up to rounding counts as whole."""
    return -_floor(-x)


def _rounded(function: Callable[[_Real], _Floats], value: _Number) -> _Number:
    """Apply `_floor` or `_ceiling` to any number. A _Wide above 2^100 is whole already."""
    if type(value) is not _Wide:
        return _call(function, value)
    whole = value.exponent > 100
    return _call(function, value * (1.0 * ~whole)) + value * (1.0 * whole)


def _table(width: int, rows: list[dict[int, _Number]]) -> _Floats:
    """A matrix at each point, in the last two axes, from sparse rows {column: entry}."""
    cells = {(i, j): _as_floats(x) for i, row in enumerate(rows) for j, x in row.items()}
    array = np.zeros((*np.broadcast_shapes(*set(map(np.shape, cells.values()))), len(rows), width))
    for (i, j), value in cells.items():
        array[..., i, j] = value
    return array
