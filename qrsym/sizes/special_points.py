"""Finds the removable singularities of a formula: the values at which it reads 0 / 0, as at ρ = 1.

They lie where an eigenvalue is 1, where two eigenvalues are equal, or where a factor of the
denominator is 0. Only those inside the valid region count, and a parameter of 1, such as no decay.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations

import sympy
from sympy import Expr

from qrsym.algebra.field import Field
from qrsym.algebra.parse import Point
from qrsym.algebra.rational_function import factored
from qrsym.sizes.infinite_size import value_at
from qrsym.sizes.sequences import (
    LEVEL,
    Geometric,
    Lucas,
    Running,
    cancelled,
    is_undefined,
    is_zero,
    length,
)


def removable(value: Expr, sizes: Sequence[Expr], points: Sequence[Point]) -> list[sympy.Eq]:
    """An equation for each such place, solved for a parameter if it is linear in one.

    `points` are valid values of the parameters. A place is inside if they lie on both sides of it.
    """
    top, bottom = sympy.fraction(value)
    bases = sorted({x.args[0] for x in value.atoms(Geometric)}, key=str)
    gaps = [a - b for a, b in combinations([*bases, sympy.S.One], 2)]
    gaps += [x.as_base_exp()[0] for x in sympy.Mul.make_args(bottom)]
    plain = (x for x in gaps if not x.has(Geometric, Lucas, Running, sympy.Indexed, LEVEL, *sizes))
    found = []
    for factor in dict.fromkeys(f for gap in plain for f in _factors(gap)):
        at_one = any(factor in (x - 1, 1 - x) for x in factor.free_symbols)
        if not at_one and len({bool(value_at(factor, point) > 0) for point in points}) < 2:
            continue
        place = min(_solutions(factor), key=lambda x: length(x.rhs), default=None)
        if place is None:
            found.append(sympy.Eq(factor, 0, evaluate=False))
        elif _vanishes(top, place) and _vanishes(bottom, place):
            found.append(place)
    return list(dict.fromkeys(found))


def _factors(expr: Expr) -> list[Expr]:
    field = Field([expr])
    return [field.expand(f) for f, _ in factored(field.from_sympy(expr).num)[1]]


def _solutions(factor: Expr) -> Iterator[sympy.Eq]:
    for x in sorted(factor.free_symbols, key=str):
        if not (slope := factor.diff(x)).has(x):
            yield sympy.Eq(x, cancelled(-factor.xreplace({x: 0}) / slope), evaluate=False)


def _vanishes(expr: Expr, place: sympy.Eq) -> bool:
    with suppress(ZeroDivisionError):
        there = expr.xreplace({place.lhs: place.rhs})
        there = there.replace(Geometric, lambda base, n: Geometric(cancelled(base), n))
        return not is_undefined(there) and is_zero(there)
    return False
