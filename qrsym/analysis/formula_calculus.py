"""Symbolic derivatives and series of a quantity's closed form.

Each `Step` is one derivative or one series, and `apply_steps` applies a list of steps in order.
Before that, `free_parameter` and `series_step` check what the user asked for. Afterwards,
`question_with_answer` and `question_for_code` wrap the result as a new `Question`, so that it is
typeset or turned into code like any quantity.

A `Centre` is the point of a series, with the side from which it is approached. An `Expansion` is
the terms of a series with their O(…) remainder, and a `Ratio` is a rational function.

A shortcut is a way to compute a quantity without the Markov chain.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import sympy
from sympy import Expr

from qrsym.algebra.derivative import derivative, ratio_derivative, unexpanded_derivative
from qrsym.algebra.field import V
from qrsym.algebra.parse import Point, exact, keyboard_text
from qrsym.algebra.rational_function import Ratio
from qrsym.algebra.series_expansion import Centre, Expansion, expansion, ratio_expansion
from qrsym.algebra.sympy_extensions import Recurrence
from qrsym.analysis.closed_form import ClosedForm, closed_form
from qrsym.analysis.evaluation import Evaluation, Nested, each
from qrsym.analysis.given_values import declared_name
from qrsym.analysis.question import Question
from qrsym.analysis.reduced_chains import ReducedChains
from qrsym.analysis.valid_region import complaint_near
from qrsym.codegen.python.decimals import with_enough_precision
from qrsym.declarations.parameters import Parameter, whole
from qrsym.declarations.shortcuts import Shortcut, Validity
from qrsym.errors import InputError, unknown
from qrsym.solvers.solver import Solver
from qrsym.solvers.symbolic import Closed
from qrsym.solvers.unexpanded import NoUnexpandedFormError, Unexpanded
from qrsym.work_limits import require_work

MAX_TERMS = 100  # of a series

type Derived = Expr | Expansion  # the result of some steps


@dataclass(frozen=True)
class Step:
    """The derivative in x or, if there is a centre, the first `terms` terms of the series in x."""

    x: Expr
    centre: Centre | None = None
    terms: int = 0

    def __str__(self) -> str:
        around = f" around {self.centre.point}" if self.centre else ""
        return f"the {'series' if self.centre else 'derivative'} in {self.x}{around}"


def own_parameters(question: Question) -> list[Parameter]:
    """The parameters that take a value: the protocol's, the quantity's argument, and tau."""
    return [*question.protocol.parameters, *filter(None, [question.argument]), question.tau]


def require_real(question: Question, name: str, at: Point) -> None:
    """Refuse a name that takes whole numbers, or on which a whole number depends."""
    in_counts = {x for count in question.counts for x in count.free_symbols}
    names = {keyboard_text(y.name) for x in in_counts for y in {x, *at.get(x, x).free_symbols}}
    if name in names or name in (*question.protocol.options, *question.options):
        raise InputError(
            f"{name} takes whole numbers or names, so there is no derivative or series in it. "
            "Compare two values with eval, or ask optimize."
        )


def free_parameter(question: Question, name: object) -> Parameter:
    """The parameter of this name, if the formula can be differentiated or expanded in it.

    It must be continuous and have no value. It may stand inside a value, as L does in p=exp(-L/22).
    """
    own = own_parameters(question)
    inner = (x for value in question.at.values() for x in value.free_symbols)
    named = {keyboard_text(x.name): Parameter(x.name, "", "real", own=x) for x in inner}
    named |= {keyboard_text(p.name): p for p in (*own, *question.inputs)}
    name = declared_name(name, named)
    require_real(question, name, question.at)
    listed = any(p.indexed and name.partition("_")[0] == p.name for p in own)
    if listed or name in question.protocol.fixed:
        raise question.protocol.sizeless(f"a derivative or a series in {name}")
    if name not in named:
        raise unknown("free parameter", name, [x for x, p in named.items() if not p.whole])
    found = named[name]
    used = [p for p in own if p is not question.tau]
    if not any(found.symbol in question.at.get(p.symbol, p.symbol).free_symbols for p in used):
        if found.symbol in question.at:
            raise InputError(
                f"{name} is given as {question.at[found.symbol]}, so it is not in the formula. "
                f"Leave out --at {name}, or ask eval --diff for the derivative at a value."
            )
        raise InputError(f"a formula is in units of tau, so {name} is not in it. Ask eval --diff.")
    return found


def series_step(
    question: Question, parameter: Parameter, around: object, terms: object, earlier: Sequence[Step]
) -> Step:
    """The step for a series that follows the `earlier` steps, from a side where the model is valid.

    If both sides are valid, the side is above the point. But a parameter that may be a probability
    approaches 1 from below.
    """
    point, count = exact(around), whole("terms", terms)
    if not point.is_number:
        raise InputError(f"a series is around a number, not {point}.")
    if point != 0:  # even a parameter that must be positive can tend to 0
        parameter.check(point)
    require_work(count, MAX_TERMS, f"a series has at most {MAX_TERMS} terms.")
    below = point == 1 and parameter.domain in ("probability", "real")
    centres = [Centre(parameter.symbol, point, side) for side in (below, not below)]
    before = [step.centre for step in earlier if step.centre and step.x != parameter.symbol]
    complaints = [complaint_near(question, [*before, centre]) for centre in centres]
    if all(complaints):
        raise InputError(
            f"there is no series in {parameter.symbol} around {point}: on both sides of that point "
            f"the model is not valid, since {complaints[0]}. Take a point where it is."
        )
    return Step(parameter.symbol, centres[1] if complaints[0] else centres[0], count)


def apply_steps(
    form: ClosedForm, steps: Sequence[Step], unit: Expr = sympy.S.One
) -> Nested[Derived]:
    """Apply one or more steps to each entry of the closed form, after multiplying it by `unit`."""

    def entry(value: Closed) -> Derived:
        first, *rest = steps
        if value is sympy.oo:
            raise InputError(
                f"{form.question.quantity.name} is infinite here: it has no derivative or series."
            )
        if not isinstance(value, Ratio) or unit != 1:
            found = _apply_step(form.solver.to_sympy(value) * unit, first)
        elif first.centre:
            found = ratio_expansion(value, form.solver.field, first.centre, first.terms)
        else:
            found = ratio_derivative(value, form.solver.field, first.x)
        for step in rest:
            found = _apply_step(found, step)
        return found

    return each(entry, form.value)


def _apply_step(value: Derived, step: Step) -> Derived:
    is_series = isinstance(value, Expansion)
    if not step.centre:
        return value.derivative(step.x) if is_series else derivative(value, step.x)
    earlier_remainders = value.remainders if is_series else ()
    return expansion(without_remainder(value), step.centre, step.terms).after(earlier_remainders)


def without_remainder(value: Derived) -> Expr:
    """The value as one expression. A series loses its O(…) remainder."""
    return sympy.Add(*value.summands) if isinstance(value, Expansion) else value


def unexpanded_derivatives(form: ClosedForm, steps: Sequence[Step]) -> Expr | None:
    """The derivative with nothing multiplied out, which may be shorter to print. It may be None."""
    usable = form.plan.shortcut or form.has_long_run or isinstance(form.value, Ratio)
    found = form.unexpanded(form.question.quantity) if usable else None
    if found is None or isinstance(found, Recurrence):
        return None
    for step in steps:
        found = unexpanded_derivative(found, step.x)
    return found


def question_with_answer(
    question: Question, value: Nested[Expr], meaning: str = "", unexpanded: Expr | None = None
) -> Question:
    """A copy of the question whose answer is `value`, for code that takes a question.

    Its protocol has one shortcut, which returns the value. `unexpanded` is the same value with
    nothing multiplied out, if that is known. A `meaning` replaces the quantity's own.
    """

    def result(solver: Solver[V], _: Point) -> V:
        if isinstance(solver, Unexpanded):
            if unexpanded is None:
                raise NoUnexpandedFormError
            return cast(V, unexpanded)
        return cast(V, each(lambda x: solver.formula(x, {}), value))

    def compute(given: Evaluation[V]) -> V:
        return result(given.solver, {})

    meaning = meaning or question.quantity.meaning
    quantity = replace(question.quantity, meaning=meaning, compute=compute, is_limit=False)
    # The hints for writing the quantity's own formula do not hold for a derivative or a series.
    quantity = replace(quantity, success_label=None, variance_of=None, tends_to=None)
    known = Shortcut("its closed form", {quantity.name: result}, validity=_validity(question))
    protocol = replace(question.protocol, shortcuts=lambda _: [known])
    return replace(question, chains=ReducedChains(protocol, question.at), quantity=quantity)


def _validity(question: Question) -> Validity | None:
    """Where the question's formula holds, if it is one for every size."""
    found = closed_form(question).validity if question.protocol.ranged else None
    return found and replace(found, splits=())  # a derivative or a series is a limit there anyway


def question_for_code(question: Question, steps: Sequence[Step], value: Nested[Expr]) -> Question:
    """A copy of the question from which to generate the function of `value`, the steps' result.

    Its docstring names the steps. A formula that would lose digits in floats gets more precision.
    """
    meaning = f"{question.quantity.meaning} This is {' of '.join(map(str, steps[::-1]))}."
    # Where the formula reads 0/0, its limit may depend on the direction. A derivative is taken
    # along its own axis, so these symbols tend to their values after all the others.
    last = [question.x, *(step.x for step in steps)]
    is_probability = {p.symbol: p.domain == "probability" for p in question.inputs if not p.whole}
    if not _validity(question):  # program.py controls the error of every formula for all sizes
        value = each(lambda x: with_enough_precision(x, is_probability, last), value)
    return question_with_answer(question, value, meaning=meaning)
