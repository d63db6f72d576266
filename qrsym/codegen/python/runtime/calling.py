"""Makes a generated formula behave like a NumPy ufunc: it checks the arguments and broadcasts them.

Every generated function calls `_evaluate` with its "kernel", the function that does the bare
arithmetic. Arrays are run in blocks that fit the processor's cache. Points that give inf or NaN are
run again in `_Wide` numbers, which do not overflow and which turn 0 / 0 into its limit.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .arithmetic import _as_floats, _Wide, _widen_infinity

_Domain = tuple[str, float, float, bool]  # description, least, greatest, whether it must be whole
_Argument = tuple[str, Any, _Domain]  # name, value, domain

_LARGEST = sys.float_info.max
_PROBABILITY = ("a probability in [0, 1]", 0.0, 1.0, False)
_POSITIVE = ("a positive number", 5e-324, _LARGEST, False)
_REAL = ("a number, or inf", -_LARGEST, np.inf, False)
_COUNT = ("a whole number from 0", 0.0, _LARGEST, True)
_CUTOFF = ("a whole number from 0, or inf", 0.0, np.inf, True)
_NONNEGATIVE = ("a finite number from 0", 0.0, _LARGEST, False)
_TIME = ("a number from 0, or inf", 0.0, np.inf, False)
_WHOLE_TIME = ("a whole number from 0, or inf", 0.0, np.inf, True)
_STEPS = ("a whole number from 1", 1.0, _LARGEST, True)
_SIZE = _CUTOFF
_INDEX = ("a whole number", -_LARGEST, _LARGEST, True)
_LEVELS = ("a whole number from 1 to 60", 1.0, 60.0, True)
_BLOCK = 8192  # points that are computed at once

# The same domains by the names that a protocol's parameters use for them.
DOMAINS = {
    "probability": _PROBABILITY,
    "positive": _POSITIVE,
    "real": _REAL,
    "count": _COUNT,
    "cutoff": _CUTOFF,
    "nonnegative": _NONNEGATIVE,
    "time": _TIME,
    "whole_time": _WHOLE_TIME,
    "steps": _STEPS,
    "levels": _LEVELS,
    "size": _SIZE,
    "index": _INDEX,
}


def _evaluate(
    kernel: Callable[..., Any], *arguments: _Argument, shape: tuple[int, ...] = (), width: int = 1
) -> Any:
    """Check the arguments, each (name, value, domain), and run the kernel at every point.

    `shape` is that of the result at one point. `width` is how many floats a point needs in memory.
    """
    numbers = []
    for _, value, (_, low, high, whole) in arguments:
        scalar = isinstance(value, (float, int)) and low <= value <= high and value <= _LARGEST
        if not scalar or (whole and value % 1):
            break
        numbers.append(float(value))
    else:  # all the arguments are valid scalars, for which Python's floats are fastest
        try:
            result = None if shape else kernel(*numbers)
            if type(result) is float and result - result == 0:  # neither inf nor NaN
                return result
        except ArithmeticError:
            pass
    masked = any(isinstance(value, np.ma.MaskedArray) for _, value, _ in arguments)
    run = _broadcast_masked if masked else _broadcast
    with np.errstate(all="ignore"):
        # A block holds at most 2^22 floats, which is 32 MB.
        return run(kernel, arguments, shape, max(1, min(_BLOCK, 2**22 // width)))


def _broadcast_masked(
    kernel: Callable[..., Any], arguments: tuple[_Argument, ...], shape: tuple[int, ...], size: int
) -> Any:
    """`_broadcast` for masked arrays. A point that any argument masks is skipped, unchecked."""
    masks = np.broadcast_arrays(*(np.ma.getmaskarray(value) for _, value, _ in arguments))
    shown = ~np.any(masks, axis=0)

    def at_shown(value: Any) -> Any:
        """An argument's values at the points that are not masked."""
        varies = np.ndim(value) or np.ma.is_masked(value)
        return np.broadcast_to(value, shown.shape)[shown] if varies else value

    kept = tuple((name, at_shown(value), domain) for name, value, domain in arguments)
    result = np.ma.masked_array(np.full((*shown.shape, *shape), np.nan), mask=True)
    result[shown] = _broadcast(kernel, kept, shape, size)
    return result if result.ndim else result[()]


def _broadcast(
    kernel: Callable[..., Any], arguments: tuple[_Argument, ...], shape: tuple[int, ...], size: int
) -> Any:
    """Run the kernel on the broadcast arguments, `size` points at a time."""
    arrays = [_checked_array(*argument) for argument in arguments]
    points = np.broadcast_shapes(*{array.shape for array in arrays})
    result = np.empty((*points, *shape))
    flat = result.reshape(-1, *shape)
    views: list[Any] = [np.broadcast_to(a, points) if a.size > 1 else a for a in arrays]
    views = [v.reshape(-1) if v.flags.c_contiguous else v.flat for v in views]
    unbounded = [i for i, (*_, domain) in enumerate(arguments) if domain[2] == np.inf]
    for start in range(0, len(flat), size):
        block = flat[start : start + size]
        values: list[Any] = [
            np.float64(view[0])
            if array.size == 1
            else np.asarray(view[start : start + size], float)
            for view, array in zip(views, arrays, strict=True)
        ]
        if any(np.isinf(values[i]).any() for i in unbounded):
            block[...] = _as_floats(kernel(*map(_widen_infinity, values)))
            continue
        try:
            block[...] = _as_floats(kernel(*values))
        except ZeroDivisionError:  # `_call` gives Python's floats for scalars
            block[...] = np.nan
        if not np.isfinite(block.sum()):  # redo the points that gave inf or NaN
            edge = ~np.isfinite(block).reshape(len(block), -1).all(axis=1)
            block[edge] = _as_floats(kernel(*(_Wide(x[edge] if x.ndim else x) for x in values)))
    return result if result.ndim else float(result)


def _checked_array(name: str, value: Any, domain: _Domain) -> Any:
    """The argument as an array. Raises ValueError if any entry lies outside the domain."""
    meaning, low, high, whole = domain
    array = np.asarray(value)
    if array.dtype.kind == "O" and all(hasattr(x, "__float__") for x in array.flat):
        array = array.astype(float)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be {meaning}, not {value!r}")
    if array.size:
        wrong = [x for x in (float(array.min()), float(array.max())) if not low <= x <= high]
        if whole and array.dtype.kind == "f":
            for start in range(0, array.size, _BLOCK):
                part = array.flat[start : start + _BLOCK]
                wrong += part[part != np.floor(part)][:1].tolist()
        if wrong:
            raise ValueError(f"{name} must be {meaning}, not {wrong[0]!r}")
    return array


def _with_lists(
    kernel: Callable[..., Any], *arguments: _Argument, lists: list[_Argument]
) -> tuple[Any, ...]:
    """What `_evaluate` needs for a kernel whose last arguments are lists of numbers or arrays."""
    groups = [_each(*argument) for argument in lists]

    def regrouped(*values: Any) -> Any:
        entries = iter(values[len(arguments) :])
        return kernel(*values[: len(arguments)], *([next(entries) for _ in x] for x in groups))

    return regrouped, *arguments, *(entry for group in groups for entry in group)


def _length(entries: list[Any]) -> float:
    """The number of entries of a list."""
    return float(len(entries))


def _each(name: str, values: Any, domain: _Domain) -> list[_Argument]:
    """Split a list, such as one probability for each round, into an argument for each entry."""
    if not np.iterable(values) or not len(entries := list(values)):
        raise ValueError(f"{name} must list at least one value, each {domain[0]}")
    return [(f"{name}[{index}]", value, domain) for index, value in enumerate(entries)]
