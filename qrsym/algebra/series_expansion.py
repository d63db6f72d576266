"""The series expansion of a formula in one variable x around a point: Σ c_e·εᵉ + O(…).

Here ε is the distance of x from the point. An exponent e may be negative or a fraction, and a
coefficient c_e may contain log ε, so poles, roots and logarithms are all covered.

A rational function of x is rewritten in ε, and its series comes from long division. Any other
formula goes to expander.py, which works to a fixed "width": the number of orders that it keeps past
the leading one. Terms may cancel, so the width doubles until enough non-zero terms are known.

A Field's generators are its variables: symbols, and parts such as exp(x) that are not rational.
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
from qrsym.algebra.expander import LOG_EPS, Expander
from qrsym.algebra.field import Field
from qrsym.algebra.high_powers import with_held_powers, with_ordinary_powers
from qrsym.algebra.power_series import PowerSeries, TooShortError
from qrsym.algebra.rational_function import Poly, Ratio, coefficients, variables
from qrsym.algebra.sympy_extensions import written_out
from qrsym.errors import NoClosedFormError, TooSlowError

_MAX_DOUBLINGS = 4  # of the width. Unless the formula is rational, a next term may never come.
_MAX_WRITTEN_OUT = 64  # terms of a Σ that is written out, in the hope of a rational function


@dataclass(frozen=True)
class Centre:
    """Where to expand. The step ε is x − point, or point − x if x comes from below."""

    x: Expr
    point: Expr
    below: bool = False

    @property
    def step(self) -> Expr:
        """The distance ε, as an expression in x."""
        return self.point - self.x if self.below else self.x - self.point

    def refusal(self, reason: str) -> NoClosedFormError:
        """The error for a formula with no expansion here."""
        return NoClosedFormError(f"there is no series in {self.x} around {self.point}: {reason}")


@dataclass(frozen=True)
class Remainder:
    """The error term O(ε^order · (log ε)^logs)."""

    centre: Centre
    order: Fraction
    logs: int = 0


@dataclass(frozen=True)
class Expansion:
    """The result: Σ c·εᵉ over the terms (e, c) in rising order, plus the remainders.

    A formula that was expanded around several centres in turn has a remainder for each.
    """

    centre: Centre
    terms: tuple[tuple[Fraction, Expr], ...]
    remainders: tuple[Remainder, ...]

    @property
    def summands(self) -> list[Expr]:
        """Each term c·εᵉ as a SymPy expression."""
        return [c * self.centre.step ** sympy.Rational(e) for e, c in self.terms]

    def derivative(self, x: Expr) -> Expansion:
        """Differentiate term by term. A remainder in the variable x loses one order."""
        step = self.centre.step
        terms = [(e, derivative(c, x)) for e, c in self.terms]
        if x == self.centre.x:
            terms = [
                (e - 1, cancelled(sympy.Rational(e) * c * step.diff(x) + step * derivative(c, x)))
                for e, c in self.terms
            ]
        left = (replace(r, order=r.order - 1) if r.centre.x == x else r for r in self.remainders)
        return Expansion(self.centre, tuple((e, c) for e, c in terms if c != 0), tuple(left))

    def after(self, earlier: Iterable[Remainder]) -> Expansion:
        """Add the remainders of earlier expansions, and keep the largest one for each centre."""
        largest: dict[Centre, Remainder] = {}
        for r in sorted((*self.remainders, *earlier), key=lambda r: (r.order, -r.logs)):
            largest.setdefault(r.centre, r)
        return replace(self, remainders=tuple(largest.values()))


def expansion(expr: Expr, centre: Centre, terms: int) -> Expansion:
    """The first `terms` non-zero terms of the series. If no more follow, it has no remainder."""
    found, expr = None, with_held_powers(expr)
    # Each pass asks for more orders past the first term. A sparse series, such as 1 + O(ε^1000),
    # comes back with more orders than were asked for, and the next pass goes on from there.
    known_orders = doublings = 0
    while doublings < _MAX_DOUBLINGS:
        width = known_orders + (terms + 1) * 2**doublings
        terms_before = len(found.terms) if found else 0
        with suppress(TooShortError):
            found = Expander(centre, width).series(expr)
        if found is None:
            doublings += 1
            continue
        if len(found.terms) > terms or found.order == math.inf:
            return _first_terms(found, centre, terms)
        found_orders = int(found.order - min(found.terms, default=0))
        if found_orders > width:
            known_orders = found_orders
        crossed_a_gap = len(found.terms) > terms_before and known_orders == found_orders
        if not crossed_a_gap:
            doublings += 1
    # Too few terms were found. If the formula is rational in x, long division finds the rest.
    counts = [total.limits[0][2] for total in expr.atoms(sympy.Sum)]
    if all(n.is_Integer and n <= _MAX_WRITTEN_OUT for n in counts):
        expr = written_out(expr)
    expr = with_ordinary_powers(expr)
    field = Field([expr], hold=False)
    with suppress(TooSlowError):  # a power may be too high to multiply out
        if _is_rational_in_x(field.generators, centre):
            return ratio_expansion(field.from_sympy(expr), field, centre, terms)
    if found is None:
        raise centre.refusal("a denominator vanishes to every order that was tried.")
    return _first_terms(found, centre, terms)


def ratio_expansion(ratio: Ratio, field: Field, centre: Centre, terms: int) -> Expansion:
    """The first `terms` non-zero terms of the series of a rational function in a `Field`."""
    present = [field.generators[v] for v in {*variables(ratio.num), *variables(ratio.den)}]
    if centre.x not in present or not _is_rational_in_x(present, centre):
        return expansion(field.to_sympy(ratio), centre, terms)
    num, den = (_shifted(poly, field, centre) for poly in (ratio.num, ratio.den))
    width = terms + 1
    # The loop ends: the series of a cancelled fraction is finite, or has no gap between terms that
    # is longer than the fraction's degree.
    while True:
        found = PowerSeries(num, math.inf, width) / PowerSeries(den, math.inf, width)
        if len(found.terms) > terms or found.order == math.inf:
            kept = sorted(found.terms.items())
            wanted = {e: field.to_sympy(c) for e, c in kept[:terms]}
            following = {e: sympy.S.One for e, _ in kept[terms:]}  # only their exponents matter
            return _first_terms(PowerSeries(wanted | following, found.order), centre, terms)
        width *= 2


def _is_rational_in_x(generators: Iterable[Expr], centre: Centre) -> bool:
    """Whether the point is a fraction, and x occurs only as itself, never as in exp(x)."""
    with_x = {g for g in generators if centre.x in g.free_symbols}
    return bool(centre.point.is_Rational) and with_x == {centre.x}


def _shifted(poly: Poly, field: Field, centre: Centre) -> dict[Fraction, Ratio]:
    """The polynomial in x, rewritten as {power of ε: coefficient}.

    FLINT's polynomials have integer coefficients. So for the point a/b and the degree d, we form
    bᵈ·poly(x/b), substitute a ± bε for x, and divide by bᵈ at the end.
    """
    v, gens = field.generators.index(centre.x), list(field.context.gens())
    a, b, degree = centre.point.p, centre.point.q, int(poly.degrees()[v])
    if b > 1:
        powers = coefficients(poly, v).items()
        poly = sum((c * b ** (degree - n) * gens[v] ** n for n, c in powers), 0 * poly)
    gens[v] = a + (-b if centre.below else b) * gens[v]
    parts = coefficients(poly.compose(*gens), v)
    return {Fraction(n): Ratio.of(c, field.one * b**degree) for n, c in parts.items()}


def _first_terms(series: PowerSeries[Expr], centre: Centre, terms: int) -> Expansion:
    """Keep the first terms, and make the next one the remainder."""
    known = sorted(series.terms.items())
    remainders = [] if series.order == math.inf else [Remainder(centre, Fraction(series.order))]
    if len(known) > terms:
        e, c = known[terms]
        top, bottom = (sympy.degree(x, LOG_EPS) if x.has(LOG_EPS) else 0 for x in sympy.fraction(c))
        remainders = [Remainder(centre, e, max(0, int(top - bottom)))]
    logarithm = {LOG_EPS: sympy.log(centre.step)}
    kept = tuple((e, c.xreplace(logarithm)) for e, c in known[:terms])
    return Expansion(centre, kept, tuple(remainders))
