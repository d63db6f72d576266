"""The limit of a formula as a size n grows without bound, and the conditions under which it holds.

The formula is a quotient of two polynomials in n, in powers λⁿ, and in Σs and Πs that end at n.
Each monomial grows by a fixed factor from n to n + 1, its "growth". The monomials of the largest
growth, and among those of the highest power of n, decide the limit.

Which monomial that is may depend on the parameters. So the growths are compared at one point, and
every comparison that could go the other way elsewhere becomes a condition, such as λ < 1.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import sympy
from flint import arb
from sympy import Expr

from qrsym.algebra.field import Field
from qrsym.algebra.numeric_value import compute, precision
from qrsym.algebra.parse import Point
from qrsym.algebra.rational_function import Poly, Ratio, bernstein, factored, variables
from qrsym.errors import NoClosedFormError
from qrsym.markov.chain import Chain
from qrsym.sizes.printable import with_roots, with_sympy_blocks
from qrsym.sizes.sequences import LEVEL, Geometric, Running, RunningSum, at, cancelled, collected

_FACTORIAL = sympy.Integer(2) ** 10_000  # stands for a growth that has no bound, as that of n!

# Where a queue is unstable, worst first. "elsewhere" is wherever the conditions of its limit fail.
type Unstable = Literal["everywhere", "elsewhere", "nowhere"]


@dataclass(frozen=True)
class Domain:
    """What is known of the parameters, to prove that an expression never changes its sign."""

    probabilities: Collection[Expr]
    nonnegative: Collection[Expr]  # symbols, and the factors of the chain's entries

    def changing_factors(self, expr: Expr) -> list[Expr]:
        """The factors of an expression that are not known to keep their sign."""
        field = Field([expr])
        ratio = field.from_sympy(expr)
        factors = (f for poly in (ratio.num, ratio.den) for f, n in factored(poly)[1] if n % 2)
        changing = (field.expand(f) for f in factors if len(self._signs(f, field)) > 1)
        return [f for f in changing if f not in self.nonnegative and -f not in self.nonnegative]

    def _signs(self, poly: Poly, field: Field) -> set[bool]:
        """Whether each coefficient is positive, once every probability p is in p and 1 − p."""
        for v in variables(poly):
            if field.generators[v] in self.probabilities:
                return set().union(*(self._signs(x, field) for x in bernstein(poly, v).values()))
        if all(field.generators[v] in self.nonnegative for v in variables(poly)):
            return {bool(c > 0) for c in poly.coeffs()}
        return {True, False}


class Limit(NamedTuple):
    """A limit, which holds where each of the conditions is positive."""

    value: Expr
    conditions: frozenset[Expr] = frozenset()


class _Monomial(NamedTuple):
    powers: Mapping[Expr, int]  # of the blocks that depend on the size, apart from the size itself
    degree: int  # the power of the size
    coefficient: Expr


def value_at(expr: Expr, point: Point) -> arb:
    """An expression, which may hold the blocks of sequences.py, as a ball at a point."""
    with precision(512):
        return compute(with_sympy_blocks(expr), arb, point)


def _growth(block: Expr, size: Expr) -> Expr:
    """The limit of the factor by which a block grows when the size grows by one."""
    if isinstance(block, Geometric) and block.args[1] == size and not block.args[0].has(size):
        return block.args[0]
    if isinstance(block, Running):
        term, first, last = block.args
        ratio = term.expr
        if isinstance(block, RunningSum):  # it grows as its terms do, unless it converges
            ratio = cancelled(at(ratio, LEVEL + 1) / ratio)
        alone = not with_sympy_blocks(term.expr).has(size) and not (last - size + first).has(size)
        if alone and ratio.is_rational_function(LEVEL) and not ratio.has(Running, sympy.Indexed):
            far = sympy.limit(ratio, LEVEL, sympy.oo)
            return (
                1 / _FACTORIAL if far == 0 else _FACTORIAL if far.has(sympy.oo, -sympy.oo) else far
            )
    raise NoClosedFormError("qrsym cannot tell how a sum, a product or a power in it grows")


def limit(expr: Expr, size: Expr, point: Point, domain: Domain) -> Limit:
    """The limit that the formula has at this point, and wherever its conditions hold too."""
    if expr == 0 or expr.is_infinite:
        return Limit(expr)
    expr = with_roots(expr, Geometric, size)
    moving = [x for x in Field([expr]).generators if x != size and with_sympy_blocks(x).has(size)]
    growths = {x: _growth(x, size) for x in moving}
    below_one = []  # growths and their quotients that must be below 1 in size
    for series in (x for x in moving if isinstance(x, RunningSum)):
        if abs(value_at(growths[series], point)) < 1:
            below_one.append(growths[series])
            expr = expr.xreplace({series: RunningSum(*series.args[:2], sympy.oo)})
    field = Field([expr])
    ratio = field.from_sympy(expr)
    among = [v for v, x in enumerate(field.generators) if x == size or x in growths]

    def monomials(poly: Poly) -> list[_Monomial]:
        found = []
        for powers, c in collected(poly, among):
            named = {field.generators[v]: n for v, n in powers.items() if n}
            found.append(_Monomial(named, named.pop(size, 0), field.to_sympy(Ratio(c, field.one))))
        return found

    def relative(a: _Monomial, b: _Monomial) -> Expr:
        """The growth of a divided by that of b, or a root of it."""
        powers = {x: a.powers.get(x, 0) - b.powers.get(x, 0) for x in growths}
        common = math.gcd(*powers.values()) or 1
        return sympy.Mul(*(growths[x] ** (n // common) for x, n in powers.items()))

    def outgrows(a: _Monomial, b: _Monomial) -> bool:
        if a.powers == b.powers:
            return a.degree > b.degree
        quotient = abs(value_at(relative(a, b), point))
        if quotient.contains(1):
            raise NoClosedFormError("its terms grow equally fast, so qrsym cannot take its limit")
        return bool(quotient > 1)

    def leader(options: list[_Monomial]) -> _Monomial:
        return next(a for a in options if not any(outgrows(b, a) for b in options))

    above, below = monomials(ratio.num), monomials(ratio.den)
    top, bottom = leader(above), leader(below)
    value, comparisons = sympy.S.Zero, [(x, bottom) for x in below]
    if outgrows(top, bottom):
        sign = value_at(top.coefficient / bottom.coefficient, point)
        if value_at(relative(top, bottom), point) < 0:
            raise NoClosedFormError("it oscillates, and has no limit")
        value = -sympy.oo if sign < 0 else sympy.oo
        comparisons += [(x, top) for x in (*above, bottom)]
    else:
        comparisons += [(x, bottom) for x in above]
        if not outgrows(bottom, top):
            value = cancelled(cancelled(top.coefficient / bottom.coefficient))  # √x² becomes x
    below_one += [relative(a, b) for a, b in comparisons if a.powers != b.powers]
    return Limit(value, frozenset(c for x in below_one for c in _conditions(x, point, domain)))


def _conditions(growth: Expr, point: Point, domain: Domain) -> list[Expr]:
    """What must be positive for |growth| < 1. It is nothing if that holds for all parameters."""
    if growth.is_number or any(
        max(abs(x.p), x.q) >= _FACTORIAL for x in growth.atoms(sympy.Rational)
    ):
        return []
    gap = 1 - growth if value_at(growth, point) > 0 else 1 + growth
    roots = {x.base for x in gap.atoms(sympy.Pow) if x.exp.is_Rational and x.exp.q == 2}

    def times_conjugates(expr: Expr) -> Expr:
        """The product of an expression over both signs of each root, which has no roots."""
        for square in roots:
            halves = (x for x in expr.atoms(sympy.Pow) if x.base == square and not x.exp.is_Integer)
            expr = cancelled(cancelled(expr * expr.xreplace({x: -x for x in halves})))
        return expr

    if len(roots) == 1 and times_conjugates(growth) == 1:  # the smaller root over the larger
        return []
    norm = times_conjugates(gap)  # the gap is 0 only where this is
    squares = {f for x in roots for f in domain.changing_factors(x)}
    factors = [f for f in domain.changing_factors(norm) if f not in squares]
    if not factors:
        return []
    condition = gap if roots else sympy.expand(sympy.Mul(*factors))
    return [condition if value_at(condition, point) > 0 else -condition]


class Overall(NamedTuple):
    """The limits of some formulae, where they hold, and where the queue is unstable."""

    values: tuple[Expr, ...]
    conditions: tuple[Expr, ...]
    unstable: Unstable


def domain_of(chain: Chain, probabilities: Collection[Expr]) -> Domain:
    """The domain in which the factors of this chain's entries keep their signs."""
    entries = [*chain.weights, *filter(None, chain.durations)]
    factors = {f for x in entries for f in Domain((), ()).changing_factors(x)}
    return Domain(probabilities, factors)


def overall(
    values: Sequence[Expr],
    cycle: Sequence[Expr],
    sizes: Sequence[Expr],
    points: Sequence[Point],
    domain: Domain,
) -> Overall:
    """The limits in the region where the queue is stable, if some of the `points` lie in one.

    It is stable where the mean length of a `cycle` stays finite. If it never is, and the limit has
    one form on each side of a boundary, then the two are joined by a minimum or a maximum.
    """

    def limits(exprs: Sequence[Expr], point: Point) -> tuple[tuple[Expr, ...], set[Expr]]:
        conditions = set[Expr]()
        for size in sizes:
            found = [limit(x, size, point, domain) for x in exprs]
            exprs = [x.value for x in found]
            conditions.update(*(x.conditions for x in found))
        return tuple(exprs), conditions

    cases: list[Overall] = []
    regions: list[set[Expr]] = []
    for point in points:
        if any(all(value_at(x, point) > 0 for x in region) for region in regions):
            continue
        (own, conditions), (times, stability) = limits(values, point), limits(cycle, point)
        regions.append(conditions | stability)
        unstable: Unstable = "elsewhere" if conditions & stability else "nowhere"
        ordered = tuple(sorted(conditions, key=str))
        cases.append(Overall(own, ordered, "everywhere" if sympy.oo in times else unstable))
    cases.sort(key=lambda x: (x.unstable == "everywhere", sympy.oo in x.values))
    best, *others = dict.fromkeys(cases)
    if len(best.conditions) != 1 or [x.conditions for x in others] != [(-best.conditions[0],)]:
        return best
    (other,), (gap,) = others, best.conditions
    if best.values == other.values:
        return best._replace(conditions=())
    if best.unstable != "everywhere" or sympy.oo in best.values + other.values:
        return best
    joined = map(partial(_joined, gap), best.values, other.values, strict=False)
    return Overall(tuple(joined), (), "everywhere")


def _joined(gap: Expr, above: Expr, below: Expr) -> Expr:
    """One formula that is `above` where the gap is positive, and `below` where it is negative."""
    if (slope := cancelled((above - below) / gap)) == 0:
        return above
    scale, pick = (-slope, sympy.Min) if slope.could_extract_minus_sign() else (slope, sympy.Max)
    return scale * pick(cancelled(above / scale), cancelled(below / scale), evaluate=False)
