"""Lays out the derivatives and series of a closed form as equations.

A derivative gets ∂/∂x around its left-hand side. A series is written Σ c·εᵉ + O(εⁿ) in rising
powers, where ε is the distance of the variable from the centre of the expansion, such as 1 − p.

Markup is an expression as it will be printed, with its order and brackets.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import groupby

import sympy
from sympy import Expr
from sympy.printing.printer import Printer

from qrsym.algebra.derivative import can_cancel
from qrsym.algebra.field import Field
from qrsym.algebra.high_powers import HeldPower, with_ordinary_powers
from qrsym.algebra.series_expansion import Centre, Expansion, Remainder
from qrsym.algebra.sympy_extensions import without_entropies
from qrsym.analysis.closed_form import ClosedForm, closed_form, terms
from qrsym.analysis.evaluation import Nested, each, entries
from qrsym.analysis.formula_calculus import (
    Derived,
    Step,
    question_with_answer,
    unexpanded_derivatives,
)
from qrsym.analysis.question import Question
from qrsym.errors import TooLargeError
from qrsym.typesetting import equations, remarks
from qrsym.typesetting.display import Display
from qrsym.typesetting.markup import (
    ONE,
    ZERO,
    Markup,
    atom,
    label,
    minus,
    power,
    product,
    quotient,
    unsigned,
)
from qrsym.typesetting.printers import Latex, plain_text
from qrsym.typesetting.short_forms.choice import Candidate, choose
from qrsym.typesetting.short_forms.explicit_formula import MAX_TERMS
from qrsym.typesetting.short_forms.shortener import Shortener
from qrsym.typesetting.symbol_table import SymbolTable
from qrsym.work_limits import require_work

_LONG = 100  # a fraction of this many terms is not tried against a form with high powers
_BAR_HANDICAP = 2  # one coefficient's share of the definition of p̄
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def display(form: ClosedForm, steps: Sequence[Step], value: Nested[Derived]) -> Display:
    """The equation for `value`, the result of the steps (derivatives and series) on the form."""
    question = form.question
    if series := [x for x in entries(value) if isinstance(x, Expansion)]:
        # Lay out zeros to get the left-hand sides, and then put the series on the right.
        shown = _as_quantity(question, each(lambda _: sympy.S.Zero, value))
        if form.validity:  # a series has no 0 / 0 where the formula has
            lines = remarks.on_validity(replace(form.validity, special=()), shown.symbols)
            shown = replace(shown, remarks=tuple(lines))
        size = terms([c for x in series for _, c in x.terms])
        require_work(
            size, MAX_TERMS, f"{size:,} terms are too many to typeset. Use --format sympy."
        )
        probabilities = frozenset(p.symbol for p in question.inputs if p.domain == "probability")
        shortener = Shortener(probabilities, shown.symbols.allows_bars)
        pairs = zip(shown.equations, series, strict=True)
        sides = [(left, _series(x, shortener)) for (left, _), x in pairs]
    else:
        shown = _derivative(question, value, unexpanded_derivatives(form, steps))
        sides = list(shown.equations)
    names = [atom(step.x) for step in steps if not step.centre]
    return replace(
        shown,
        equations=tuple(
            (_with_partials(left, names, shown.symbols), right) for left, right in sides
        ),
        matrix=shown.matrix and _with_partials(shown.matrix, names, shown.symbols),
    )


def _as_quantity(
    question: Question, value: Nested[Expr], unexpanded: Expr | None = None
) -> Display:
    """The value, laid out as if it were the closed form of the question's quantity."""
    return equations.display(
        closed_form(question_with_answer(question, value, unexpanded=unexpanded))
    )


def _derivative(question: Question, value: Nested[Expr], unexpanded: Expr | None) -> Display:
    """The cancelled fraction, or the unexpanded derivative if that is shorter."""
    fraction = Candidate(partial(_as_quantity, question, value), abbreviated=True)
    if unexpanded is None:
        return fraction.form
    build = partial(_as_quantity, question, value, unexpanded)
    if not can_cancel(unexpanded):  # there is no fraction to compare it with
        return build()
    nested = Candidate(build, proof=lambda _: _equal(unexpanded, value), abbreviated=True)
    high_powers = any(isinstance(x, HeldPower) for x in Field([unexpanded], hold=False).generators)
    if not high_powers or terms(value) < _LONG:
        with suppress(TooLargeError):  # the fraction may be too long to typeset
            return choose([fraction, nested], fallback=fraction)
    return choose([nested], fallback=fraction)


def _equal(unexpanded: Expr, value: Expr) -> bool:
    field = Field([unexpanded, value])
    return field.from_sympy(unexpanded) == field.from_sympy(value)


def _with_partials(left: Markup, names: Sequence[Markup], table: SymbolTable) -> Markup:
    """A quantity's label with ∂ around it. A recurrence's own equations stay as they are."""
    if left.kind != "label" or not names:
        return left

    def raised(n: int) -> tuple[str, str]:
        return (f"^{{{n}}}", str(n).translate(_SUPERSCRIPTS)) if n > 1 else ("", "")

    latex, written = Latex(names, table), plain_text(names, table)
    runs = [(x, raised(len(list(run)))) for x, run in groupby(names[::-1])]
    bare = r"\,".join(
        rf"\partial {{{latex.tex(x)}}}{n}" if n else rf"\partial {latex.tex(x)}"
        for x, (n, _) in runs
    )
    (tex, text), order = left.value, raised(len(names))
    return label(
        rf"\frac{{\partial{order[0]}}}{{{bare}}}"
        + (f"({tex})" if "/" in tex or "-" in tex or r"\lim" in tex else rf"\,{tex}"),
        f"∂{order[1]}({text})/" + "".join(f"∂{written(x)}{n}" for x, (_, n) in runs),
    )


def _epsilon(centre: Centre, shortener: Shortener) -> Markup:
    """The small quantity ε of a series: x, x − point or point − x."""
    if centre.point == 0:
        return atom(centre.x)
    if centre.below:
        return shortener.expression(centre.step)
    negative, point = unsigned(shortener.expression(centre.point))
    if point.kind == "sum":  # a product of one factor keeps the brackets
        point = Markup("product", (point,))
    return Markup("sum", (atom(centre.x), point if negative else minus(point)))


def _power(base: Markup, e: Fraction) -> Markup:
    if e.denominator == 1 and e >= 0:
        return power(base, int(e))
    if e == Fraction(1, 2):
        return Markup("call", (base,), "sqrt")
    return Markup("power", (base, quotient(atom(e.numerator), atom(e.denominator))))


def _times(rest: Markup, factor: Markup) -> Markup:
    """The product with `factor`, a power of ε, as its last factor."""
    rest = product([rest])
    if ONE in (rest, factor):
        return factor if rest == ONE else rest
    return Markup("product", (*(rest.parts if rest.kind == "product" else [rest]), factor))


def _series(series: Expansion, shortener: Shortener) -> Markup:
    epsilon, summands = _epsilon(series.centre, shortener), []
    for e, c in series.terms:
        negative, body = unsigned(_coefficient(c, shortener))
        top, bottom = body.parts if body.kind == "quotient" else (body, ONE)
        factor = _power(epsilon, abs(e))
        term = (
            quotient(top, _times(bottom, factor))
            if e < 0
            else quotient(_times(top, factor), bottom)
        )
        if term.kind == "sum":  # one order stays in one bracket
            term = Markup("product", (term,))
        summands.append(minus(term) if negative else term)
    summands += [_remainder(r, shortener) for r in series.remainders]
    if len(summands) < 2:
        return summands[0] if summands else ZERO
    return Markup("sum", tuple(summands))


def _coefficient(c: Expr, shortener: Shortener) -> Markup:
    """A coefficient of a series, with 1 − p or with p̄."""

    def handicap(form: Markup) -> float:
        return _BAR_HANDICAP if any(x.kind == "bar" for x in form.walk()) else 0

    writers = (replace(shortener, bars=False), shortener)
    return choose([Candidate(partial(x.expression, c), handicap=handicap) for x in writers])


def _remainder(remainder: Remainder, shortener: Shortener) -> Markup:
    epsilon = _epsilon(remainder.centre, shortener)
    size = _power(epsilon, abs(remainder.order))
    logs = power(Markup("call", (epsilon,), "log"), remainder.logs)
    inner = quotient(logs, size) if remainder.order < 0 else _times(size, logs)
    return Markup("call", (inner,), "O")


class _OrderedSeries(Expr):  # type: ignore[misc]
    """A series for Mathematica's printer, which would reorder the terms of a plain sum.

    Its two arguments are the terms, and a triple (x, point, order) for each O[…].
    """

    is_commutative = True

    def _mcode(self, printer: Printer) -> str:
        write = printer._print  # noqa: SLF001  SymPy's hooks recurse through it
        parts = [f"({write(term)})" if term.is_Add else write(term) for term in self.args[0]]
        for x, point, order in self.args[1]:
            where = write(x) if point == 0 else f"{write(x)}, {write(point)}"
            parts.append(
                f"O[{where}]^" + (f"{order}" if order.is_Integer and order >= 0 else f"({order})")
            )
        return " + ".join(parts).replace("+ -", "- ") or "0"


def for_mathematica(series: Expansion) -> Expr:
    """The series with its O[…], for `algebra_systems.for_mathematica` to print."""
    remainders = ((r.centre.x, r.centre.point, sympy.Rational(r.order)) for r in series.remainders)
    summands = (without_entropies(with_ordinary_powers(x)) for x in series.summands)
    return _OrderedSeries(sympy.Tuple(*summands), sympy.Tuple(*remainders))
