"""The range of a variable as a user writes it, and the grid of numbers that it stands for.

On the command line a range is LO:HI or LO:HI:POINTS, either with :log, or a list such as 1,2,4. In
Python it is that text, a tuple of the same parts, or a list, a range or an array of the values.
"""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import cast

import numpy as np
import sympy
from sympy import Expr

from qrsym.analysis.given_values import given_value
from qrsym.errors import InputError, TooLargeError
from qrsym.studies.ranges import EXACT_UP_TO, Axis, Floats

MAX_POINTS = 10**7  # of a whole sweep
_FORMS = "LO:HI or LO:HI:POINTS, either with :log, or a list such as 1,2,4"


@dataclass(frozen=True)
class Range:
    """The exact ends of a range, of which the upper may be ∞, and how it is to be sampled."""

    low: Expr
    high: Expr
    points: int | None = None  # None leaves their number to qrsym
    log: bool = False  # whether they are evenly spaced in their logarithm
    listed: tuple[float, ...] = ()  # the values of a list, in their given order
    exact: tuple[Expr, ...] = ()  # those of them that a float may only approximate, such as 1/3
    may_be_list: bool = False  # whether it is a tuple such as (1, 2, 4), which reads as a list too

    @property
    def ends(self) -> tuple[Expr, Expr]:
        return self.low, self.high

    def grid(self, name: str, axis: Axis, points: int, scale: str = "linear") -> Floats:
        """Its numbers. `points` and `scale` apply if it leaves their number open.

        A variable that takes whole numbers gets the nearest ones, each once. The top of the axis
        stands for ∞. The scale "symlog" is linear around 0, and logarithmic elsewhere.
        """
        if self.listed:
            return np.minimum(self.listed, axis.high)
        if self.high is sympy.oo:
            raise InputError(
                f"the range of {name} has no last point. Give it a finite end, or list its values, "
                f"as in 1,10,inf. For inf alone, use --at {name}=inf."
            )
        if self.may_be_list and axis.whole:
            raise InputError(
                f"the range of {name} may be {self.points} points from {self.low} to {self.high}, "
                "or a list of three values. Write a list in square brackets. For every whole "
                "number in the range, leave out the number of points."
            )
        points, scale = (self.points, "linear") if self.points else (points, scale)
        if self.log or scale == "log":
            grid = np.geomspace(axis.low, axis.high, points)
        elif scale == "symlog":
            grid = np.sinh(np.linspace(np.arcsinh(axis.low), np.arcsinh(axis.high), points))
        else:
            grid = 2 * np.linspace(axis.low / 2, axis.high / 2, points)  # the width may overflow
        sizes = (
            np.abs(grid) if self.log or scale != "linear" or axis.low > 0 else np.abs(grid).max()
        )
        grid = _rounded(grid, sizes)
        grid[[0, -1]] = axis.low, axis.high
        return np.unique(grid.round() if axis.whole else grid)


def _rounded(numbers: Floats, sizes: Floats | float) -> Floats:
    """Round to 15 digits of the sizes, so that a grid holds 0.3 and not 0.30000000000000004."""
    places = 14 - np.floor(np.log10(np.where(sizes > 0, sizes, 1)))
    usable = (places >= 0) & (places <= 22)  # only these powers of ten are exact floats
    scale = 10.0 ** np.where(usable, places, 0)
    rounded = np.where(usable, np.rint(numbers * scale) / scale, numbers)
    return np.asarray(rounded + 0.0)  # −0 becomes 0


def interval(name: object, given: object) -> Range:
    """A range that has only its two ends, such as one to search."""
    parts = given.split(":") if isinstance(given, str) else given
    message = (
        f"the range of {name} must be two numbers, the lower first. Only the upper may be inf."
    )
    if isinstance(given, str) and len(given.split(":")) != 2:
        raise InputError(f"give the range of {name} as LO:HI, such as 0.1:0.9.")
    try:
        low, high = map(given_value, parts if isinstance(parts, tuple | list | np.ndarray) else ())
    except ValueError:
        raise InputError(message) from None
    finite = [low] if high is sympy.oo else [low, high]
    if not all(x.is_number and x.is_real for x in finite) or low > high:
        raise InputError(message)
    _require_floats(name, finite)
    return Range(low, high)


def sampled(name: object, given: object) -> Range:
    """A range in any of its forms."""
    if isinstance(given, str):
        if ":" in given and "," in given:
            raise InputError(
                f"the range of {name} has both a colon and a comma. Give {_FORMS}. Write decimals "
                "with a point."
            )
        if re.search(r"\d,0\d+ *(,|$)", given):
            raise InputError(
                f'"{given}" may be a list, or a number with a comma in it. Write a list with no '
                "leading zeros, and a number as 1000 or 0.05."
            )
        return _spaced(name, [*given.split(":")]) if ":" in given else _list(name, given.split(","))
    if isinstance(given, tuple):
        return _spaced(name, list(given))
    if isinstance(given, Iterable) and not isinstance(given, Mapping):
        return _list(name, sorted(given) if isinstance(given, Set) else given)
    raise InputError(f"the range of {name} must be a tuple (low, high), or a list of values.")


def _spaced(name: object, parts: list[object]) -> Range:
    """The range of the parts LO, HI, and then POINTS or "log" or both."""
    if log := len(parts) > 2 and str(parts[-1]).strip().lower() == "log":
        parts.pop()
    if len(parts) > 3:
        raise InputError(f"the range of {name} has too many parts. Give {_FORMS}.")
    ends = interval(name, parts[:2])
    if log and not ends.low > 0:
        raise InputError(
            f"a logarithmic range must start above 0, but {name} starts at {ends.low}."
        )
    if len(parts) == 2:
        return Range(*ends.ends, log=log)
    points = given_value(parts[2])
    if not (points.is_Integer and points >= (1 if ends.low == ends.high else 2)):
        raise InputError(
            f"the third part of the range of {name} is its number of points, which must be a whole "
            f"number from 2, not {parts[2]}. Give {_FORMS}."
        )
    require_points(points)
    rises = bool(0 <= ends.low < ends.high < points - (ends.low == 0))
    return Range(
        *ends.ends, int(points), log, may_be_list=rises and not (log or isinstance(parts[2], str))
    )


def _list(name: object, given: Iterable[object]) -> Range:
    items = list(given)
    if any(isinstance(x, str) and not x.strip() for x in items) or not items:
        raise InputError(f"the list of {name} has an empty place. Give {_FORMS}.")
    # Plain floats stay as they are, since a long list would be slow to turn into SymPy's numbers.
    values: list[Expr] = [x if _is_plain(x) else given_value(x) for x in items]
    exact = [x for x in values if isinstance(x, Expr) and x is not sympy.oo]
    if wrong := [x for x in exact if not (x.is_number and x.is_real)]:
        raise InputError(f"the list of {name} must hold numbers, not {wrong[0]}. Give {_FORMS}.")
    _require_floats(name, exact)
    low = min((x for x in values if x is not sympy.oo), key=float, default=1)
    high = max(values, key=float)
    return Range(
        given_value(low), given_value(high), listed=tuple(map(float, values)), exact=tuple(exact)
    )


def _is_plain(x: object) -> bool:
    """Whether it is a number that a float holds exactly, and of an ordinary size."""
    plain = isinstance(x, float | int | np.integer)
    return plain and (x == 0 or 1e-300 < abs(cast(float, x)) < EXACT_UP_TO)


def _require_floats(name: object, numbers: Iterable[Expr]) -> None:
    if any(math.isinf(x) or (x != 0 and abs(float(x)) < sys.float_info.min) for x in numbers):
        raise InputError(
            f"the range of {name} goes beyond floating point. Give ends that are 0, or between "
            "1e-307 and 1e308 in size."
        )


def require_points(count: int) -> None:
    """Refuse a grid of more than MAX_POINTS."""
    if count > MAX_POINTS:
        raise TooLargeError(f"this is past the limit of {MAX_POINTS:,} points. Take fewer.")
