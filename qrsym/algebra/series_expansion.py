"""The first terms of a closed form around a point: poles, roots and logarithms included.

A rational function is shifted and divided in FLINT. Any other is expanded from its leaves up, in
truncated series whose width doubles until enough terms are known.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

import sympy
from sympy import Expr

from qrsym.algebra.derivative import cancelled, derivative
from qrsym.algebra.expander import LOG_EPSILON, Expander
from qrsym.algebra.field import Field
from qrsym.algebra.high_powers import with_held_powers, with_ordinary_powers
from qrsym.algebra.power_series import PowerSeries, TooShortError
from qrsym.algebra.rational_function import Poly, Ratio, coefficients, variables
from qrsym.algebra.sympy_extensions import written_out
from qrsym.errors import NoClosedFormError, TooSlowError

_DOUBLINGS = 4  # where no degree bounds the gap to the next term
_WRITTEN_OUT = 64  # terms of a sum, so that its degree does bound it


@dataclass(frozen=True)
class Centre:
    """Where to expand. The step ε is x − point, or point − x if x comes from below."""

    x: Expr
    point: Expr
    below: bool = False

    @property
    def step(self) -> Expr:
        """ε."""
        return self.point - self.x if self.below else self.x - self.point

    def refusal(self, reason: str) -> NoClosedFormError:
        """The error for a formula with no expansion here."""
        return NoClosedFormError(f"there is no series in {self.x} around {self.point}: {reason}")


@dataclass(frozen=True)
class Remainder:
    """O(ε^order · (log ε)^logs)."""

    centre: Centre
    order: Fraction
    logs: int = 0


@dataclass(frozen=True)
class Expansion:
    """Σ c·εᵉ for each (e, c) in rising order, and what that leaves out."""

    centre: Centre
    terms: tuple[tuple[Fraction, Expr], ...]
    remainders: tuple[Remainder, ...]

    @property
    def summands(self) -> list[Expr]:
        """The terms in SymPy."""
        return [c * self.centre.step ** sympy.Rational(e) for e, c in self.terms]

    def derivative(self, x: Expr) -> Expansion:
        """Term by term. In its own variable, a remainder loses one order."""
        step, terms = self.centre.step, [(e, derivative(c, x)) for e, c in self.terms]
        if x == self.centre.x:
            terms = [
                (e - 1, cancelled(sympy.Rational(e) * c * step.diff(x) + step * derivative(c, x)))
                for e, c in self.terms
            ]
        left = (replace(r, order=r.order - (r.centre.x == x)) for r in self.remainders)
        return Expansion(self.centre, tuple((e, c) for e, c in terms if c != 0), tuple(left))

    def after(self, earlier: Iterable[Remainder]) -> Expansion:
        """The expansion of a formula that had remainders of its own."""
        largest: dict[Centre, Remainder] = {}
        for r in sorted((*self.remainders, *earlier), key=lambda r: (r.order, -r.logs)):
            largest.setdefault(r.centre, r)
        return replace(self, remainders=tuple(largest.values()))


def expansion(expr: Expr, centre: Centre, terms: int) -> Expansion:
    """The first non-zero terms. A series that ends has no remainder."""
    found, expr = None, with_held_powers(expr)
    # Each pass asks for more orders past the first term. A sparse series, such as 1 + O(ε^1000),
    # comes back with more orders than were asked for, and the next pass goes on from there.
    known_orders = doublings = 0
    while doublings < _DOUBLINGS:
        width = known_orders + (terms + 1) * 2**doublings
        terms_before = len(found.terms) if found else 0
        with suppress(TooShortError):
            found = Expander(centre, width).series(expr)
        if found is None:
            doublings += 1
            continue
        if len(found.terms) > terms or found.order == math.inf:
            return _cut(found, centre, terms)
        found_orders = int(found.order - min(found.terms, default=0))
        if found_orders > width:
            known_orders = found_orders
        crossed_a_gap = len(found.terms) > terms_before and known_orders == found_orders
        if not crossed_a_gap:
            doublings += 1
    counts = [total.limits[0][2] for total in expr.atoms(sympy.Sum)]
    if all(n.is_Integer and n <= _WRITTEN_OUT for n in counts):
        expr = written_out(expr)
    field = Field([expr := with_ordinary_powers(expr)], hold=False)
    with suppress(TooSlowError):  # a power may be too high to multiply out
        if _rational(field.generators, centre):
            return ratio_expansion(field.from_sympy(expr), field, centre, terms)
    if found is None:
        raise centre.refusal("a denominator vanishes to every order that was tried.")
    return _cut(found, centre, terms)


def ratio_expansion(ratio: Ratio, field: Field, centre: Centre, terms: int) -> Expansion:
    """The same for a rational function of a field's generators."""
    present = [field.generators[v] for v in {*variables(ratio.num), *variables(ratio.den)}]
    if centre.x not in present or not _rational(present, centre):
        return expansion(field.to_sympy(ratio), centre, terms)
    num, den = (_shifted(poly, field, centre) for poly in (ratio.num, ratio.den))
    width = terms + 1
    while True:  # in lowest terms it ends at once, or has no gap longer than its degree
        found = PowerSeries(num, math.inf, width) / PowerSeries(den, math.inf, width)
        if len(found.terms) > terms or found.order == math.inf:
            kept = sorted(found.terms.items())
            lowered = {e: field.to_sympy(c) for e, c in kept[:terms]}
            following = {e: sympy.S.One for e, _ in kept[terms:]}
            return _cut(PowerSeries(lowered | following, found.order), centre, terms)
        width *= 2


def _rational(generators: Iterable[Expr], centre: Centre) -> bool:
    moving = {g for g in generators if centre.x in g.free_symbols}
    return bool(centre.point.is_Rational) and moving == {centre.x}


def _shifted(poly: Poly, field: Field, centre: Centre) -> dict[Fraction, Ratio]:
    """The polynomial by powers of ε. With the point a/b, bᵈ·poly is whole in a + bε."""
    v, gens = field.generators.index(centre.x), list(field.context.gens())
    a, b, degree = centre.point.p, centre.point.q, int(poly.degrees()[v])
    if b > 1:
        powers = coefficients(poly, v).items()
        poly = sum((c * b ** (degree - n) * gens[v] ** n for n, c in powers), 0 * poly)
    gens[v] = a + (-b if centre.below else b) * gens[v]
    parts = coefficients(poly.compose(*gens), v)
    return {Fraction(n): Ratio.of(c, field.one * b**degree) for n, c in parts.items()}


def _cut(series: PowerSeries[Expr], centre: Centre, terms: int) -> Expansion:
    """The first terms, with a remainder of the size of the next."""
    known = sorted(series.terms.items())
    remainders = [] if series.order == math.inf else [Remainder(centre, Fraction(series.order))]
    for e, c in known[terms : terms + 1]:
        top, bottom = (
            sympy.degree(x, LOG_EPSILON) if x.has(LOG_EPSILON) else 0 for x in sympy.fraction(c)
        )
        remainders = [Remainder(centre, e, max(0, int(top - bottom)))]
    logarithm = {LOG_EPSILON: sympy.log(centre.step)}
    kept = tuple((e, c.xreplace(logarithm)) for e, c in known[:terms])
    return Expansion(centre, kept, tuple(remainders))
