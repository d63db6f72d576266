"""Derives one quantity of a chain whose sizes are symbols. This is the entry point of the package.

The derivation takes the states near the end of a range one by one, and tries a wider margin of such
states if the balance equations cannot be met. It is a proof for all large enough sizes, and says
how large. analysis/any_size.py checks the result against small chains.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import sympy
from sympy import Expr

from qrsym.errors import NoClosedFormError
from qrsym.sizes.levels import Comparisons, Levels, with_one_range
from qrsym.sizes.linear_equations import InconsistentError
from qrsym.sizes.ranged_chain import Name, Range, RangedChain
from qrsym.sizes.sequences import (
    LEVEL,
    aligned,
    at,
    is_undefined,
    is_zero,
    runs_backwards,
    with_common_bases,
)
from qrsym.sizes.visit_sums import Statistics

_WIDEST_MARGIN = 4
_statistics = lru_cache(16)(Statistics)


@dataclass(frozen=True)
class Derived:
    """A formula in the building blocks of sequences.py, or one for each range of states."""

    values: tuple[Expr, ...]
    least: Mapping[Expr, int]  # it is proved where each of these expressions has at least its value
    states: tuple[Name, ...] = ()  # for a vector, the states that each value is for


def with_enough_margin[T](
    chain: RangedChain, question: Callable[[Statistics], T]
) -> tuple[T, Levels]:
    """The answer at the narrowest margin that gives one, and the levels that were used."""
    for margin in range(_WIDEST_MARGIN + 1):
        with suppress(InconsistentError, ZeroDivisionError):
            statistics = _statistics(chain, margin)
            return question(statistics), statistics.levels
    raise NoClosedFormError("its balance equations have no single solution for all large sizes")


def long_ranges(chain: RangedChain) -> dict[Expr, int]:
    """Bounds on the sizes from which each range of the rows has a few states."""
    compare = Comparisons(chain)
    for length in (x.length for row in chain.rows for x in row.states.ranges):
        if not length.has(sympy.Dummy):
            compare.sign(length - 1)
    return compare.least


@lru_cache(64)
def derived(chain: RangedChain, method: str, *arguments: object) -> Derived:
    """The result of a method of `Statistics`."""
    value, levels = with_enough_margin(chain, lambda x: getattr(x, method)(*arguments))
    if not isinstance(value, Mapping):
        return Derived((value,), dict(levels.compare.least))
    names = [*(row.states for row in chain.rows), *(name for name, _ in chain.success)]
    pieces: dict[Name, Expr] = {}
    listed: set[Name] = set()  # the parts so far, since a success state may have a row as well
    for name, _ in (x for own in names for x in with_one_range(own)):
        pieces |= _pieces(name, value, levels, listed)
    return Derived(tuple(pieces.values()), dict(levels.compare.least), tuple(pieces))


def _pieces(
    name: Name, values: Mapping[Name, Expr], levels: Levels, listed: set[Name]
) -> Iterator[tuple[Name, Expr]]:
    """The name cut into as few ranges as have one formula each, without the parts in `listed`."""
    ends = levels.pieces(name) if name.ranges else [(name, LEVEL, LEVEL)]
    pieces: list[tuple[Expr, Expr, Expr]] = []  # the first level, the last and the formula
    for part, first, last in (x for x in ends if x[0] not in listed):
        listed.add(part)
        value = values.get(part, sympy.S.Zero)
        if part.ranges:
            value = at(value, LEVEL + part.ranges[0].low - first)
        while pieces and pieces[-1][1] + 1 == first:  # join the piece before, if one formula fits
            low, high, before = pieces[-1]
            if first == last and low != high and _fits(before, first, value):
                value = before
            elif not (
                value == before == 0
                or (low == high and first != last and _fits(value, low, before))
            ):
                break
            first = pieces.pop()[0]
        pieces.append((first, last, value))
    for first, last, value in pieces:
        if first == last:
            yield name.at({LEVEL: first}), value
        else:
            yield Name(name.pattern, name.subscripts, (Range(LEVEL, first, last),)), value


def _fits(sequence: Expr, level: Expr, value: Expr) -> bool:
    """Whether a sequence has this value at a level just outside its range."""
    gap = at(sequence, level) - value
    with suppress(ZeroDivisionError):
        if not (runs_backwards(sequence, level) or is_undefined(gap)):
            return is_zero(*with_common_bases(aligned([gap])))
    return False
