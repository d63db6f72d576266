"""Derivatives and expansions of a question's closed form, one after another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, cast

import sympy
from sympy import Expr

from qrsym.algebra.derivative import derivative, ratio_derivative, unexpanded_derivative
from qrsym.algebra.field import V
from qrsym.algebra.parse import Point, exact, plain
from qrsym.algebra.rational_function import Ratio
from qrsym.algebra.series_expansion import Centre, Expansion, expansion, ratio_expansion
from qrsym.algebra.sympy_extensions import Recurrence
from qrsym.analysis.closed_form import ClosedForm
from qrsym.analysis.evaluation import Evaluation, Nested, each
from qrsym.analysis.given_values import declared_name
from qrsym.analysis.question import Question
from qrsym.analysis.reduced_chains import ReducedChains
from qrsym.analysis.valid_region import fault_near
from qrsym.codegen.python.decimals import keeping_digits
from qrsym.codegen.python.module import docstring_text
from qrsym.declarations.parameters import Parameter, whole
from qrsym.declarations.shortcuts import Shortcut
from qrsym.errors import InputError, unknown
from qrsym.protocols import catalogue
from qrsym.solvers.solver import Solver
from qrsym.solvers.symbolic import Closed
from qrsym.solvers.unexpanded import NoUnexpandedFormError, Unexpanded
from qrsym.work_limits import require_work

MAX_TERMS = 100

Derived: TypeAlias = Expr | Expansion


@dataclass(frozen=True)
class Step:
    """The derivative in x or, with a centre, the first terms of the series."""

    x: Expr
    centre: Centre | None = None
    terms: int = 0

    def __str__(self) -> str:
        around = f" around {self.centre.point}" if self.centre else ""
        return f"the {'series' if self.centre else 'derivative'} in {self.x}{around}"


def own_parameters(question: Question) -> list[Parameter]:
    """All that `--at` may name."""
    return [*question.protocol.parameters, *filter(None, [question.argument]), question.tau]


def require_real(question: Question, name: str, at: Point) -> None:
    """Refuse a name that takes whole numbers, or on which a whole number depends."""
    held = {x for count in question.counts for x in count.free_symbols}
    names = {plain(y.name) for x in held for y in {x, *at.get(x, x).free_symbols}}
    if name in names or name in catalogue.options(question.protocol.origin.family):
        raise InputError(
            f"{name} takes whole numbers or names, so there is no derivative or series in it. "
            "Compare two values with eval, or ask optimize."
        )


def variable(question: Question, name: object) -> Parameter:
    """The real parameter of this name, or the symbol that `--at` brought in, if it is free."""
    own = own_parameters(question)
    inner = (x for value in question.at.values() for x in value.free_symbols)
    named = {plain(x.name): Parameter(x.name, "", "real", own=x) for x in inner}
    named |= {plain(p.name): p for p in (*own, *question.inputs)}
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
                f"{name} is given as {question.at[found.symbol]}, so the formula does not hold it. "
                f"Leave out --at {name}, or ask eval --diff for the derivative at a value."
            )
        raise InputError(
            f"a formula is in units of tau, and does not hold {name}. Ask eval --diff."
        )
    return found


def expanding(
    question: Question, parameter: Parameter, around: object, terms: object, earlier: Sequence[Step]
) -> Step:
    """The step for a series, from a side on which the model is valid.

    If it is valid on both, a probability comes to 1 from below, and all else from above.
    """
    point, count = exact(around), whole("terms", terms)
    if not point.is_number:
        raise InputError(f"a series is around a number, not {point}.")
    if point != 0:  # a limit from above is fine for a positive number too
        parameter.check(point)
    require_work(count, MAX_TERMS, f"a series has at most {MAX_TERMS} terms.")
    below = point == 1 and parameter.domain in ("probability", "real")
    centres = [Centre(parameter.symbol, point, side) for side in (below, not below)]
    before = [step.centre for step in earlier if step.centre and step.x != parameter.symbol]
    faults = [fault_near(question, [*before, centre]) for centre in centres]
    if all(faults):
        raise InputError(
            f"there is no series in {parameter.symbol} around {point}: on both sides of that point "
            f"the model is not valid, since {faults[0]}. Take a point where it is."
        )
    return Step(parameter.symbol, centres[bool(faults[0])], count)


def derived(form: ClosedForm, steps: Sequence[Step], unit: Expr = sympy.S.One) -> Nested[Derived]:
    """The closed form, times a unit, after one or more steps."""

    def entry(value: Closed) -> Derived:
        first, *rest = steps
        if value is sympy.oo:
            raise InputError(
                f"{form.question.quantity.name} is infinite here: it has no derivative or series."
            )
        if not isinstance(value, Ratio) or unit != 1:
            found = _after(form.solver.to_sympy(value) * unit, first)
        elif first.centre:
            found = ratio_expansion(value, form.solver.field, first.centre, first.terms)
        else:
            found = ratio_derivative(value, form.solver.field, first.x)
        for step in rest:
            found = _after(found, step)
        return found

    return each(entry, form.value)


def _after(value: Derived, step: Step) -> Derived:
    cut = isinstance(value, Expansion)
    if not step.centre:
        return value.derivative(step.x) if cut else derivative(value, step.x)
    return expansion(summed(value), step.centre, step.terms).after(value.remainders if cut else ())


def summed(value: Derived) -> Expr:
    """The value without its remainders."""
    return sympy.Add(*value.summands) if isinstance(value, Expansion) else value


def unexpanded_derivatives(form: ClosedForm, steps: Sequence[Step]) -> Expr | None:
    """The derivatives of the quantity as it was derived, which may read better than cancelled."""
    plain = form.plan.shortcut or form.summed or isinstance(form.value, Ratio)
    found = form.unexpanded(form.question.quantity) if plain else None
    if found is None or isinstance(found, Recurrence):
        return None
    for step in steps:
        found = unexpanded_derivative(found, step.x)
    return found


def stated(
    question: Question, value: Nested[Expr], meaning: str = "", unexpanded: Expr | None = None
) -> Question:
    """The question with this value for its answer, so that every writer takes it."""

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
    known = Shortcut("its closed form", {quantity.name: result})
    protocol = replace(question.protocol, shortcuts=lambda _: [known])
    return replace(question, chains=ReducedChains(protocol, question.at), quantity=quantity)


def coded(question: Question, steps: Sequence[Step], value: Nested[Expr]) -> Question:
    """The question whose function gives the value."""
    meaning = f"{question.quantity.meaning} This is {' of '.join(map(str, steps[::-1]))}."
    # A derivative at a corner is that along its own axis, with the rest already at their values.
    last = [question.x, *(step.x for step in steps)]
    continuous = {p.symbol: p.domain == "probability" for p in question.inputs if not p.whole}
    safe = each(lambda x: keeping_digits(x, continuous, last), value)
    return stated(question, safe, meaning=docstring_text(meaning))
