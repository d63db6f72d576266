"""Parses the entries in a row of a transition matrix, and judges how well they sum to 1.

An entry is a decimal (0.25, 0,25 or 25%), which is read exactly, an expression such as 1 - p, or
"rest", which means 1 minus the other entries. Printed decimals are rounded, so a sum may miss 1 by
up to half a unit in the last place of each: 0.33, 0.33, 0.33 passes as rounded, but 0.330, 0.330,
0.330 does not.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from enum import IntEnum
from functools import lru_cache

import sympy
from sympy import Expr

from qrsym.algebra.parse import parse
from qrsym.errors import InputError

_MAX_ROUNDING = sympy.Rational(2, 100)  # a larger error in a sum is never put down to rounding
_DECIMAL = re.compile(r"(-?[0-9]{0,30}[.,]?[0-9]{1,40}(?:[eE][-+]?[0-9]{1,3})?) *(%?)")


class Fit(IntEnum):
    """How well a row sums to 1, from worst to best."""

    WRONG = 0
    SYMBOLIC = 1  # it depends on the values of symbols
    ROUNDED = 2  # to within the rounding of the printed digits
    EXACT = 3  # exactly, or to within the error of floating point


@lru_cache(1 << 16)
def expression(text: str, large: bool = False, lists: bool = False) -> Expr:
    """The exact value of one entry. A comma between digits is a decimal comma.

    It cannot separate arguments, since no function takes two. But 1,000 might be a thousand, so it
    is read as 1 only if it is the whole entry and cannot be `large`, as a rate or a duration can.
    With `lists`, it may hold an entry p[k] of a list.
    """
    grouped = re.search(r"(?<![\w.,])[1-9][0-9]{0,2},[0-9]{3}(?![0-9eE%])", text)
    if grouped and (large or grouped[0] != text.strip().lstrip("-")):
        raise InputError(
            f'{grouped[0]} in "{text}" may be a decimal or thousands. Write it without a comma.'
        )
    if (printed := _decimal(text)) is not None:
        return sympy.Rational(*printed.as_integer_ratio())
    if re.fullmatch(r"nan|inf(inity)?|n/?a|null|none|true|false", text.strip().lower()):
        raise InputError(
            f'"{text}" is not a probability or any other number. Write one, or an expression.'
        )
    return parse(re.sub(r"(?<![\w.,])([0-9]+),(?=[0-9])", r"\1.", text), lists=lists)


def values(cells: Sequence[str], rest: bool = True, lists: bool = False) -> list[Expr]:
    """The cells' values. With `rest` they are probabilities, and one of them may be "rest"."""
    left = [cell.strip().casefold() == "rest" for cell in cells]
    if sum(left) > (1 if rest else 0):
        raise InputError('"rest" may stand for only one entry, and only among probabilities.')
    given = [
        expression(cell, not rest, lists)
        for cell, is_rest in zip(cells, left, strict=True)
        if not is_rest
    ]
    if any(left):
        given.insert(left.index(True), 1 - sympy.Add(*given))
    return given


def rescaled(
    cells: tuple[str, ...], has_rates: bool, counts: bool = False, lists: bool = False
) -> tuple[list[Expr], Expr | None]:
    """A row's values, divided by their sum if they are `counts` or rounded probabilities.

    The second result is that sum if it missed 1 by visible rounding, and otherwise None.
    """
    row = values(cells, not has_rates, lists)
    total = sympy.Add(*row)
    if has_rates or not total.is_Rational or total in (0, 1):
        return row, None
    if counts or fit(cells) >= Fit.ROUNDED:
        row = [x / total for x in row]
    return row, total if not counts and fit(cells) == Fit.ROUNDED else None


@lru_cache(1 << 16)
def fit(cells: tuple[str, ...], target: int = 1) -> Fit:
    """How well the cells sum to 1 or, for a row of rates with its diagonal, to 0."""
    try:
        row = values(cells)
    except InputError:
        return Fit.WRONG
    negative = [-x for x in row if x.is_Rational and x.p < 0]
    if len(negative) > (1 if target == 0 else 0):  # only a diagonal of rates may be negative
        return Fit.WRONG
    error = sympy.Add(*row) - target
    scale = max(negative, default=1)  # for rates, errors are relative to the diagonal
    if not error.is_Rational:
        # Test for zero at one arbitrary point. That is enough to choose between readings of a
        # table, and the chain proves its row sums later.
        symbols = enumerate(sorted(error.free_symbols, key=str))
        probe = error.xreplace({x: sympy.Float(1 / (2.345 + i), 40) for i, x in symbols}).evalf(40)
        if probe.is_finite and abs(probe) < 1e-30:
            return Fit.EXACT
        return Fit.SYMBOLIC if error.free_symbols else Fit.WRONG
    if abs(error) <= 1e-12 * scale:
        return Fit.EXACT
    printed = [x for cell in cells if (x := _decimal(cell)) is not None and x.as_tuple().exponent]
    digits = max((len(x.as_tuple().digits) for x in printed), default=0)
    if abs(error) <= min(_rounding_bound(printed, digits), _MAX_ROUNDING * scale):
        return Fit.ROUNDED
    # A float32 is printed with 8 digits or more, of which only about 7 are right.
    single_precision = digits >= 8 and abs(error) <= 5e-7 * scale
    return Fit.EXACT if single_precision else Fit.WRONG


def _decimal(text: str) -> Decimal | None:
    """A plain decimal or percentage with its printed digits kept, or None for any other text."""
    found = _DECIMAL.fullmatch(text)
    if not found or found[1].lstrip("-").startswith(","):
        return None
    sign, digits, exponent = Decimal(found[1].replace(",", ".")).as_tuple()
    return Decimal((sign, digits, int(exponent) - 2 * len(found[2])))


def _rounding_bound(printed: Sequence[Decimal], digits: int) -> Expr:
    """The most that rounding can have changed the sum: half a unit in each last place.

    Programs drop trailing zeros, so a 0.5 beside 0.48 counts as 0.50. `digits` is the largest
    number of significant digits in the row.
    """
    finest = min((int(x.as_tuple().exponent) for x in printed), default=0)
    places = (max(finest, x.adjusted() + 1 - digits) if x else x.adjusted() for x in printed)
    return sympy.Add(*(sympy.Integer(10) ** place for place in places)) / 2
