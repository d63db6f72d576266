"""Writes a quantity's closed form in the parameters alone, in the shortest way found.

There are two choices, and `choice.choose` makes both. A complement is written 1 − p or p̄. The
result is written as the cancelled fraction, or as the nested form: the unexpanded expression that
the solver built, with its shared parts named.

A shortcut is a way to compute a quantity without the Markov chain.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial

import sympy
from sympy import Expr

from qrsym.algebra.field import Field
from qrsym.algebra.rational_function import Ratio
from qrsym.algebra.sympy_extensions import Recurrence
from qrsym.analysis.closed_form import ClosedForm, terms
from qrsym.analysis.evaluation import QUANTITIES, Nested, Quantity, entries
from qrsym.declarations.protocol import Protocol
from qrsym.solvers.symbolic import Closed
from qrsym.typesetting.display import Display
from qrsym.typesetting.left_hand_sides import entry_labels, quantity_label, symbol_table
from qrsym.typesetting.markup import Markup
from qrsym.typesetting.short_forms.choice import Candidate, choose
from qrsym.typesetting.short_forms.nested_form import NestedForm, factored_out, nested_form
from qrsym.typesetting.short_forms.shortener import Shortener
from qrsym.work_limits import require_work

ONE_LINE = 60  # the printed length that fills about one line
MAX_TERMS = 20_000  # of a result that is typeset
_MAX_ROOT_TERMS = 150  # of a result with square roots, once it is multiplied out
_BARS_PAY_FROM = 100  # a formula this long is sure to be shorter with bars
_FRACTION_WEIGHT = 0.9  # one fraction is easier to read than a nested form of the same length


@dataclass(frozen=True)
class _CacheKey:
    """Identifies a closed form. A model's latency, say, is a part of many of its quantities."""

    protocol: Protocol
    at: tuple[tuple[Expr, Expr], ...]
    quantity: Quantity
    form: ClosedForm = field(compare=False)


def explicit_formula(form: ClosedForm) -> Display:
    """The quantity in the parameters alone."""
    question = form.question
    key = _CacheKey(question.protocol, tuple(question.at.items()), question.quantity, form)
    return _with_or_without_bars(key)


@lru_cache(16)
def _with_or_without_bars(key: _CacheKey) -> Display:
    form, probabilities = key.form, key.form.possible_probabilities
    plain, barred = (
        Candidate(partial(_fraction_or_nested, form, Shortener(probabilities, bars)))
        for bars in (False, symbol_table(form.question).allows_bars)
    )
    if barred.length > _BARS_PAY_FROM or not barred.form.barred():
        return barred.form
    return choose([plain, barred])


def _fraction_or_nested(form: ClosedForm, shortener: Shortener) -> Display:
    """The cancelled fraction, or the nested form if that is shorter and proved equal to it."""
    name = quantity_label(form.question)
    fraction = Candidate(partial(_cancelled, form, shortener), _FRACTION_WEIGHT, abbreviated=True)
    if form.plan.shortcut and isinstance(form.value, Recurrence):
        return fraction.form
    # In these two cases, the unexpanded expression is itself the closed form.
    if form.plan.shortcut or form.has_long_run:
        steps = _nested_form(form, shortener, {})
        return steps.display(name) if steps else fraction.form
    value = form.value
    if not isinstance(value, Ratio):
        return fraction.form
    _require_legible(value, form.question.x)

    # Prune by estimates, since either search can be slow. Equal stages favour the nested form.
    estimate = shortener.writer(form.solver.field).estimate(value)
    long = estimate > (ONE_LINE / 2 if form.stages else 2 * ONE_LINE)
    steps = _nested_form(form, shortener, form.werner_factors(value)) if long else None
    if not steps or steps.estimate > estimate:
        return fraction.form
    equals = partial(steps.equals, value, form.solver.field)
    nested = Candidate(partial(steps.display, name), proof=lambda _: equals(), abbreviated=True)
    if steps.estimate < estimate / 3 and nested.length <= estimate / 4:
        candidates = [nested]  # no search shortens a fraction to a quarter of its estimate
    elif steps.estimate > fraction.length:
        candidates = [fraction]
    else:
        candidates = [nested, fraction]
    # The proof can fail on a true form, if the field does not know how its generators are related.
    return choose(candidates, fallback=fraction)


def _nested_form(
    form: ClosedForm, shortener: Shortener, factors: Mapping[Expr, int]
) -> NestedForm | None:
    """The nested form with these powers of symbols in front, if there is an unexpanded form."""
    quantity = form.question.quantity
    if (expr := form.unexpanded(quantity)) is None:
        return None
    hints = []
    if quantity.leading_term:
        name, n = quantity.leading_term
        if (leading := form.unexpanded(QUANTITIES[name])) is not None:
            hints.append(leading**n)
    max_shift = 0 if form.plan.shortcut else 2  # a shortcut's exponents are the protocol's own
    return nested_form(factored_out(expr, factors), shortener, hints, max_shift)


def _cancelled(form: ClosedForm, shortener: Shortener) -> Display:
    """Each entry of the result, shortened from its cancelled fraction."""
    question, solver, value = form.question, form.solver, form.value
    quantity, name = question.quantity, quantity_label(question)
    _require_legible(value, sympy.S.One if question.ranges else question.x)

    def short(x: Closed) -> Markup:
        hints = []
        if quantity.leading_term and x is not sympy.oo:
            other, n = quantity.leading_term
            hints.append(form.given[other] ** n)
        if isinstance(x, Ratio):
            return shortener.ratio(x, solver.field, hints)
        return shortener.expression(x, list(map(solver.to_sympy, hints)))

    if isinstance(value, Recurrence):  # the last entry of the sequence, then the recurrence
        step, _, count = value.args[:3]
        last = sympy.Function(step.variables[1].name)(count)
        steps = tuple((short(x.lhs), short(x.rhs)) for x in value.equations())
        return Display(((name, short(last)), *steps[::-1]))
    if not quantity.axes:
        return Display(((name, short(value)),))
    equations = tuple(zip(entry_labels(question), map(short, entries(value)), strict=False))
    if quantity.axes == 2:
        return Display(equations, matrix=name, states=question.axis)
    return Display(equations)


def _require_legible(value: Nested[Closed], argument: Expr) -> None:
    size = terms(value)
    require_work(
        size, MAX_TERMS, f"{size:,} terms are too many to typeset. Ask eval, or --format sympy."
    )
    if argument.is_Symbol:  # symbolic powers of square roots multiply out to pages
        roots = [x for x in entries(value) if not isinstance(x, Ratio) and x.has(sympy.S.Half)]
        size = sum(len(Field([x]).from_sympy(x).num) for x in roots)
        advice = f"Give {argument} a value with --at, or use --format sympy."
        require_work(size, _MAX_ROOT_TERMS, f"the closed form is too long to read. {advice}")
