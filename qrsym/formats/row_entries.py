"""A row of probabilities as it was printed: its values, and how well they sum to 1."""

import re
from collections.abc import Sequence
from decimal import Decimal
from enum import IntEnum
from functools import lru_cache

import sympy
from sympy import Expr

from qrsym.algebra.parse import parse
from qrsym.errors import InputError

_MOST_ROUNDING = sympy.Rational(2, 100)
_DECIMAL = re.compile(r"(-?[0-9]{0,30}[.,]?[0-9]{1,40}(?:[eE][-+]?[0-9]{1,3})?) *(%?)")


class Fit(IntEnum):
    """How well a row sums to 1, from worst to best."""

    WRONG = 0
    OPEN = 1  # it depends on the values of symbols
    ROUNDED = 2
    EXACT = 3  # or as nearly as floating point does


@lru_cache(1 << 16)
def expression(text: str, large: bool = False) -> Expr:
    """No function takes two arguments, so a comma between digits is a decimal or a grouping one.

    A probability of 1,000 is 1, but a value that may be `large` can be read in both ways.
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
    return parse(re.sub(r"(?<![\w.,])([0-9]+),(?=[0-9])", r"\1.", text))


def values(cells: Sequence[str], rest: bool = True) -> list[Expr]:
    """The cells' values, with "rest" for what the others leave, if `rest` allows it."""
    left = [cell.strip().casefold() == "rest" for cell in cells]
    if sum(left) > rest:
        raise InputError('"rest" may stand for only one entry, and only among probabilities.')
    given = [
        expression(cell, not rest) for cell, is_rest in zip(cells, left, strict=True) if not is_rest
    ]
    if any(left):
        given.insert(left.index(True), 1 - sympy.Add(*given))
    return given


@lru_cache(1 << 16)
def fit(cells: tuple[str, ...], target: int = 1) -> Fit:
    """How well the cells sum to 1 or, for a row of rates with its diagonal, to 0."""
    try:
        row = values(cells)
    except InputError:
        return Fit.WRONG
    negative = [-x for x in row if x.is_Rational and x.p < 0]
    if len(negative) > 1 - target:
        return Fit.WRONG
    miss, scale = sympy.Add(*row) - target, max(negative, default=1)
    if not miss.is_Rational:
        # This only chooses between readings. The chain itself makes the proof.
        symbols = enumerate(sorted(miss.free_symbols, key=str))
        probe = miss.xreplace({x: sympy.Float(1 / (2.345 + i), 40) for i, x in symbols}).evalf(40)
        if probe.is_finite and abs(probe) < 1e-30:
            return Fit.EXACT
        return Fit.OPEN if miss.free_symbols else Fit.WRONG
    if abs(miss) <= 1e-12 * scale:
        return Fit.EXACT
    printed = [x for cell in cells if (x := _decimal(cell)) is not None and x.as_tuple().exponent]
    digits = max((len(x.as_tuple().digits) for x in printed), default=0)
    if abs(miss) <= min(_rounding(printed, digits), _MOST_ROUNDING * scale):
        return Fit.ROUNDED
    single_precision = digits >= 8 and abs(miss) <= 5e-7 * scale
    return Fit.EXACT if single_precision else Fit.WRONG


def _decimal(text: str) -> Decimal | None:
    found = _DECIMAL.fullmatch(text)
    if not found or found[1].lstrip("-").startswith(","):
        return None
    sign, digits, exponent = Decimal(found[1].replace(",", ".")).as_tuple()
    return Decimal((sign, digits, int(exponent) - 2 * len(found[2])))


def _rounding(printed: Sequence[Decimal], digits: int) -> Expr:
    """Half a unit in each last place. Beside 0.48, a 0.5 is a 0.50 that lost its zero."""
    finest = min((int(x.as_tuple().exponent) for x in printed), default=0)
    places = (max(finest, x.adjusted() + 1 - digits) if x else x.adjusted() for x in printed)
    return sympy.Add(*(sympy.Integer(10) ** place for place in places)) / 2
