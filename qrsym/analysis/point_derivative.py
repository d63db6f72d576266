"""The derivative of a quantity f at one point x, where every parameter has a number.

`approximately` uses Richardson extrapolation. It takes the difference quotients (f(x + h) − f(x))/h
for h = ±h_0, ±h_0/2, …, on whichever sides the domain allows, and extrapolates them to h = 0 by
Neville's algorithm. Three estimates in a row must agree. It needs only values of f, so it works
where there is no closed form. The values are balls, Arb's midpoint-radius intervals, so their
errors carry through. A value is "rounded" if it came from floats, which more precision cannot help.

`exactly` derives the closed form in x alone, and reads off the linear term of its series.

A question is one quantity of one protocol, with values for some parameters.
"""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from itertools import chain, combinations, islice

import sympy
from flint import arb
from sympy import Expr

from qrsym.algebra.field import is_zero
from qrsym.algebra.numeric_value import DIGITS, certain_digits, compute, precision
from qrsym.algebra.parse import keyboard_text, substitution
from qrsym.algebra.series_expansion import Centre, Expansion
from qrsym.algebra.sympy_extensions import without_entropies, written_out
from qrsym.analysis import numeric_values
from qrsym.analysis.closed_form import closed_form
from qrsym.analysis.evaluation import Nested, each, entries
from qrsym.analysis.formula_calculus import Step, apply_steps, own_parameters, require_real
from qrsym.analysis.given_values import declared_name, fully_substituted, given_value
from qrsym.analysis.planner import plan
from qrsym.analysis.question import Question, ask
from qrsym.errors import InputError, NoClosedFormError, TooLargeError, unknown
from qrsym.solvers.solver import InfiniteError

_WINDOW = 9  # the most difference quotients that one estimate uses
_log = logging.getLogger("qrsym")


@dataclass(frozen=True)
class Line:
    """A line through the space of parameters, along which only the symbol x varies."""

    question: Question  # the question at x = point
    x: Expr
    point: Expr  # the value of x at which the derivative is taken
    values: Mapping[str, Expr]  # each parameter's value by name, as an expression in x

    def at(self, x: Expr) -> Question:
        """The question at another number for x, or with x left a symbol."""
        put = substitution({self.x: x})
        values = {name: put(value) for name, value in self.values.items()}
        if not (x.is_number or x == self.question.tau.symbol):  # or a formula might set τ to 1
            values.pop(x.name, None)
        return ask(self.question.protocol, self.question.quantity.name, values, bool(x.is_number))

    def is_valid_towards(self, sign: int) -> bool:
        """Whether the model is valid just above the point (sign 1), or just below it (sign −1)."""
        try:
            with suppress(TooLargeError):
                plan(self.at(self.point + sign * self.step / 2**64), "value")
        except InputError:
            return False
        return True

    @property
    def step(self) -> Expr:
        """The longest step h_0: a power of 2 near an eighth of the point, or 1/8 at the point 0."""
        return sympy.Integer(2) ** (int(sympy.log(abs(self.point) or 1, 2).evalf(5) // 1) - 3)

    def refusal(self, reason: str) -> InputError:
        """The error for a derivative that cannot be given."""
        name = self.question.quantity.name
        return InputError(f"the derivative of {name} at {self.x} = {self.point} {reason}")


def line(question: Question, at: Mapping[str, object], name: object) -> Line:
    """The line through the question's point along which `name` varies.

    `at` holds the values as the user gave them. So with p=exp(-L/22) and L=10, p varies with L.
    """
    fixed = {keyboard_text(x.name): value for x, value in question.at.items()}
    own = [keyboard_text(p.name) for p in own_parameters(question)]
    given = {declared_name(key, own): value for key, value in at.items()}
    values = fixed | {key: given_value(value) for key, value in given.items()}
    name = declared_name(name, [*own, *values])
    require_real(question, name, {})
    if name not in values and name not in own:
        raise unknown("parameter", name, values)
    x = sympy.Symbol(name)
    moving = fully_substituted(values | {name: x}, [name])
    by_symbol = {
        p.symbol: moving.get(keyboard_text(p.name), p.symbol) for p in own_parameters(question)
    }
    require_real(question, name, by_symbol)
    if name not in values:
        raise InputError(f"no value for {name}. Give it as --at {name}=VALUE.")
    point = fully_substituted(values)[name]
    if point is sympy.oo:
        raise InputError(f"there is no derivative at {name} = inf. Give it a finite value.")
    return Line(question, x, point, {key: moving[key] for key in fixed})


def exactly(along: Line) -> Nested[Expr]:
    """The exact derivative. The series from every valid side must have the same linear term."""
    value = numeric_values.exact(along.question)
    if value is sympy.oo:
        raise along.refusal("is undefined, since the value is infinite.")
    question = along.at(along.x)
    x = next((p.symbol for p in question.inputs if keyboard_text(p.name) == along.x.name), along.x)

    def slope(series: Expansion, at_point: Expr) -> Expr:
        terms = {e: written_out(c) for e, c in series.terms if e <= 1}
        limit = terms.pop(Fraction(0), sympy.S.Zero)
        first = terms.pop(Fraction(1), sympy.S.Zero)
        jumps = limit.is_Rational and at_point.is_Rational and limit != at_point
        # Any other term is a pole or a root, and a symbol in the linear one is a logarithm.
        if terms or first.free_symbols or jumps:
            raise along.refusal("is not finite.")
        return without_entropies(-first if series.centre.below else first)

    try:
        form = closed_form(question)
        centres = [
            Centre(x, along.point, sign < 0) for sign in (1, -1) if along.is_valid_towards(sign)
        ]
        sides = [
            entries(apply_steps(form, [Step(x, centre, 2)], question.unit)) for centre in centres
        ]
    except NoClosedFormError, TooLargeError:
        raise along.refusal("has no exact value within reach. Leave out --exact.") from None
    slopes = [list(map(slope, side, entries(value), strict=True)) for side in sides]
    if not slopes or not all(is_zero(a - b) for a, b in zip(slopes[0], slopes[-1], strict=True)):
        raise along.refusal("is not the same on the two sides.")
    found = iter(slopes[0])
    return each(lambda _: next(found), value)  # in the shape of the value


def approximately(along: Line) -> Nested[arb]:
    """A ball around the derivative, or a list of them."""
    _log.info("derivative: difference quotients of such values, extrapolated to a step of 0")
    for bits in (256, 2048, 10_000):
        with precision(bits):
            try:
                centre, uses_floats = _value(along.question)
                slopes, uses_floats = _slopes(along, entries(centre), uses_floats, bits)
            except InfiniteError:
                raise along.refusal("is undefined, since the value is infinite.") from None
        if uses_floats or all(x.is_zero() or certain_digits(x) == DIGITS for x in slopes):
            break
    if not all(x.is_zero() or certain_digits(x) >= (1 if uses_floats else DIGITS) for x in slopes):
        raise along.refusal(
            "has no certain digit. It may be 0 or infinite, or differ on the two sides. "
            "Try --exact, or a point nearby."
        )
    found = iter(slopes)
    return each(lambda _: next(found), centre)  # in the shape of the value


def _value(question: Question) -> tuple[Nested[arb], bool]:
    """The value with its unit at the working precision, and whether floats have limited that."""
    value, uses_floats = numeric_values.in_balls(question, plan(question, "value"))
    unit = compute(question.unit, arb)
    # A quantile in continuous time is bracketed to a fixed width, whatever the precision.
    bracketed = question.quantity.needs == "quantile" and question.protocol.timing == "rates"
    return each(lambda x: x * unit, value), uses_floats or bracketed


def _neighbours(along: Line, step: Expr, halvings: int) -> Iterator[tuple[arb, list[arb], bool]]:
    """(h, the values at x + h, whether they are rounded) for each valid h = ±step, ±step/2, …"""
    for h in (sign * step / 2**n for n in range(halvings) for sign in (1, -1)):
        try:
            value, uses_floats = _value(along.at(along.point + h))
        except TooLargeError:
            raise
        except InputError, InfiniteError:
            continue
        yield compute(h, arb), entries(value), uses_floats


def _slopes(along: Line, centre: list[arb], uses_floats: bool, bits: int) -> tuple[list[arb], bool]:
    """The derivative of each entry, whose value at the point is in `centre`, and if it is rounded.

    Precise balls allow a tiny step, at which three quotients are enough. Rounded values would
    cancel at such a step, so they start from a long one.
    """
    neighbours = _neighbours(along, along.step / 2 ** min(bits // 4, 250), _WINDOW + 2)
    first = [] if uses_floats else list(islice(neighbours, 1))  # a neighbour may be rounded too
    uses_floats = uses_floats or any(floats for *_, floats in first)
    if uses_floats:
        first, neighbours = [], _neighbours(along, along.step, 32)
    steps: list[arb] = []
    rows: list[list[arb]] = [[] for _ in centre]  # for each entry, the last row of Neville's table
    estimates: list[list[arb]] = [[] for _ in centre]
    found: dict[int, arb] = {}
    for h, values, _ in chain(first, neighbours):
        steps.append(h)
        for i in range(len(centre)):
            if i in found:
                continue
            rows[i] = _neville_row(rows[i], (values[i] - centre[i]) / h, steps)
            estimates[i].append(rows[i][-1])
            if (slope := _converged(estimates[i][-3:], uses_floats)) is not None:
                found[i] = slope
        if len(found) == len(centre):
            break
    return [found.get(i, arb.nan()) for i in range(len(centre))], uses_floats


def _neville_row(row: list[arb], quotient: arb, steps: list[arb]) -> list[arb]:
    """The next row of Neville's table: the polynomials through the last 1, 2, … quotients, at 0."""
    following = [quotient]
    for old, far in zip(row[: _WINDOW - 1], steps[-2::-1], strict=False):
        following.append((far * following[-1] - steps[-1] * old) / (far - steps[-1]))
    return following


def _converged(estimates: list[arb], uses_floats: bool) -> arb | None:
    """A ball around three estimates if they agree, within their errors or to 60 bits. Else None."""
    if len(estimates) < 3:
        return None
    ball = reduce(arb.union, estimates)
    if numeric_values.is_negligible(ball):
        return arb(0)
    agree = all(x.overlaps(y) for x, y in combinations(estimates, 2))
    return ball if agree or (not uses_floats and ball.rel_accuracy_bits() > 60) else None
