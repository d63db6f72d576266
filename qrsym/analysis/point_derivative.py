"""The derivative of a quantity at a point, where there need be no closed form.

Difference quotients from both sides, or from the one that the domain leaves, are extrapolated to a
step of 0. The values are balls, so their errors carry through, and three estimates in a row must
agree. That needs only values, so it serves every method.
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
from qrsym.algebra.parse import plain, substitution
from qrsym.algebra.series_expansion import Centre, Expansion
from qrsym.algebra.sympy_extensions import Entropy, written_out
from qrsym.analysis import numeric_values
from qrsym.analysis.closed_form import closed_form
from qrsym.analysis.evaluation import Nested, each, entries
from qrsym.analysis.formula_calculus import Step, derived, own_parameters, require_real
from qrsym.analysis.given_values import declared_name, given_value, resolved
from qrsym.analysis.planner import plan
from qrsym.analysis.question import Question, ask
from qrsym.errors import InputError, NoClosedFormError, TooLargeError, unknown
from qrsym.solvers.solver import InfiniteError

_WINDOW = 9  # quotients that one estimate uses
_log = logging.getLogger("qrsym")


@dataclass(frozen=True)
class Line:
    """The questions along one name: every parameter's value as an expression in x."""

    question: Question  # at x = point
    x: Expr
    point: Expr
    values: Mapping[str, Expr]

    def at(self, x: Expr) -> Question:
        """The question at a number, or at the symbol."""
        put = substitution({self.x: x})
        values = {name: put(value) for name, value in self.values.items()}
        if not x.is_number:
            values.pop(x.name, None)
        return ask(self.question.protocol, self.question.quantity.name, values, bool(x.is_number))

    def goes(self, sign: int) -> bool:
        """Whether the domain goes on in this direction."""
        try:
            with suppress(TooLargeError):
                plan(self.at(self.point + sign * self.step / 2**64), "value")
        except InputError:
            return False
        return True

    @property
    def step(self) -> Expr:
        """A power of 2 near an eighth of the point."""
        return sympy.Integer(2) ** (int(sympy.log(abs(self.point) or 1, 2).evalf(5) // 1) - 3)

    def refusal(self, reason: str) -> InputError:
        """The error for a derivative that cannot be given."""
        name = self.question.quantity.name
        return InputError(f"the derivative of {name} at {self.x} = {self.point} {reason}")


def line(question: Question, at: Mapping[str, object], name: object) -> Line:
    """Free one name of a question with numbers. `at` is as it was given, with its expressions."""
    fixed = {plain(x.name): value for x, value in question.at.items()}
    own = [plain(p.name) for p in own_parameters(question)]
    given = {declared_name(key, own): value for key, value in at.items()}
    values = fixed | {key: given_value(value) for key, value in given.items()}
    name = declared_name(name, [*own, *values])
    require_real(question, name, {})
    if name not in values and name not in own:
        raise unknown("parameter", name, values)
    x = sympy.Symbol(name)
    moving = resolved(values | {name: x}, [name])
    require_real(
        question,
        name,
        {p.symbol: moving.get(plain(p.name), p.symbol) for p in own_parameters(question)},
    )
    if name not in values:
        raise InputError(f"no value for {name}. Give it as --at {name}=VALUE.")
    point = resolved(values)[name]
    if point is sympy.oo:
        raise InputError(f"there is no derivative at {name} = inf. Give it a finite value.")
    return Line(question, x, point, {key: moving[key] for key in fixed})


def exactly(along: Line) -> Nested[Expr]:
    """The first-order term of the closed form in that one name, from each side that there is."""
    value = numeric_values.exact(along.question)
    if value is sympy.oo:
        raise along.refusal("is undefined, since the value is infinite.")
    question = along.at(along.x)
    x = next((p.symbol for p in question.inputs if plain(p.name) == along.x.name), along.x)

    def slope(series: Expansion, there: Expr) -> Expr:
        terms = {e: written_out(c) for e, c in series.terms if e <= 1}
        limit, first = (terms.pop(Fraction(e), sympy.S.Zero) for e in (0, 1))
        jumps = limit.is_Rational and there.is_Rational and limit != there
        if terms or first.free_symbols or jumps:
            raise along.refusal("is not finite.")
        return (-first if series.centre.below else first).replace(Entropy, Entropy.written_out)

    try:
        form = closed_form(question)
        centres = [Centre(x, along.point, sign < 0) for sign in (1, -1) if along.goes(sign)]
        sides = [entries(derived(form, [Step(x, centre, 2)], question.unit)) for centre in centres]
    except (NoClosedFormError, TooLargeError):
        raise along.refusal("has no exact value within reach. Leave out --exact.") from None
    slopes = [list(map(slope, side, entries(value))) for side in sides]
    if not slopes or not all(is_zero(a - b) for a, b in zip(slopes[0], slopes[-1], strict=True)):
        raise along.refusal("is not the same on the two sides.")
    found = iter(slopes[0])
    return each(lambda _: next(found), value)


def approximately(along: Line) -> Nested[arb]:
    """A ball around the derivative, or a list of them."""
    _log.info("derivative: difference quotients of such values, extrapolated to a step of 0")
    for bits in (256, 2048, 10_000):
        with precision(bits):
            try:
                centre, rounded = _balls(along.question)
                slopes, rounded = _slopes(along, entries(centre), rounded, bits)
            except InfiniteError:
                raise along.refusal("is undefined, since the value is infinite.") from None
        if rounded or all(x.is_zero() or certain_digits(x) == DIGITS for x in slopes):
            break
    if not all(x.is_zero() or certain_digits(x) >= (1 if rounded else DIGITS) for x in slopes):
        raise along.refusal(
            "has not one certain digit. It may be 0 or infinite, or differ on the two sides. "
            "Try --exact, or a point nearby."
        )
    found = iter(slopes)
    return each(lambda _: next(found), centre)


def _balls(question: Question) -> tuple[Nested[arb], bool]:
    """The value with its unit at the working precision, and whether floats have limited that."""
    value, rounded = numeric_values.in_balls(question, plan(question, "value"))
    unit = compute(question.unit, arb)
    # A quantile in continuous time is bracketed to a fixed width, whatever the precision.
    bracketed = question.quantity.needs == "quantile" and question.protocol.timing == "rates"
    return each(lambda x: x * unit, value), rounded or bracketed


def _neighbours(along: Line, step: Expr, halvings: int) -> Iterator[tuple[arb, list[arb], bool]]:
    """Steps ±h, ±h/2, … that stay in the domain, each with its values."""
    for h in (sign * step / 2**n for n in range(halvings) for sign in (1, -1)):
        try:
            value, rounded = _balls(along.at(along.point + h))
        except TooLargeError:
            raise
        except (InputError, InfiniteError):
            continue
        yield compute(h, arb), entries(value), rounded


def _slopes(along: Line, centre: list[arb], rounded: bool, bits: int) -> tuple[list[arb], bool]:
    """Floats call for long steps. Balls take a short one, which three quotients settle."""
    neighbours = _neighbours(along, along.step / 2 ** min(bits // 4, 250), _WINDOW + 2)
    first = [] if rounded else list(islice(neighbours, 1))
    if rounded := rounded or any(floats for *_, floats in first):
        first, neighbours = [], _neighbours(along, along.step, 32)
    steps: list[arb] = []
    tables: list[list[arb]] = [[] for _ in centre]
    estimates: list[list[arb]] = [[] for _ in centre]
    found: dict[int, arb] = {}
    for h, values, _ in chain(first, neighbours):
        steps.append(h)
        for i in (i for i in range(len(centre)) if i not in found):
            tables[i] = _extrapolated(tables[i], (values[i] - centre[i]) / h, steps)
            estimates[i].append(tables[i][-1])
            if (slope := _settled(estimates[i][-3:], rounded)) is not None:
                found[i] = slope
        if len(found) == len(centre):
            break
    return [found.get(i, arb.nan()) for i in range(len(centre))], rounded


def _extrapolated(row: list[arb], quotient: arb, steps: list[arb]) -> list[arb]:
    """The next row of Neville's table: the polynomials through the last 1, 2, … quotients, at 0."""
    following = [quotient]
    for old, far in zip(row[: _WINDOW - 1], steps[-2::-1], strict=False):
        following.append((far * following[-1] - steps[-1] * old) / (far - steps[-1]))
    return following


def _settled(estimates: list[arb], rounded: bool) -> arb | None:
    """A ball around three estimates that agree within their errors, or to well over 15 digits."""
    if len(estimates) < 3:
        return None
    ball = reduce(arb.union, estimates)
    if numeric_values.is_negligible(ball):
        return arb(0)
    agree = all(x.overlaps(y) for x, y in combinations(estimates, 2))
    return ball if agree or (not rounded and ball.rel_accuracy_bits() > 60) else None
