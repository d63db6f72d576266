"""A closed form as equations with the paper's left-hand sides, in the shortest form found."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import sympy
from sympy import Expr

from qrsym.algebra.field import Field, term_count
from qrsym.algebra.rational_function import Ratio
from qrsym.algebra.sympy_extensions import Recurrence
from qrsym.analysis.closed_form import ClosedForm, closed_form
from qrsym.analysis.evaluation import QUANTITIES, Evaluation, Nested, Quantity, entries
from qrsym.analysis.question import Question
from qrsym.declarations.protocol import Protocol
from qrsym.declarations.shortcuts import formulae
from qrsym.solvers.symbolic import Closed
from qrsym.solvers.unexpanded import Unexpanded
from qrsym.typesetting.display import Display, Equation
from qrsym.typesetting.escaping import upright
from qrsym.typesetting.left_hand_sides import left_side, symbol_table
from qrsym.typesetting.markup import Markup, atom, label, power
from qrsym.typesetting.short_forms.nested_form import NestedForm, factored_out, nested_form
from qrsym.typesetting.short_forms.shortener import Shortener
from qrsym.work_limits import require_work

_BARS_PAY_FROM = 100  # a formula this long is sure to be shorter with bars
_ONE_LINE = 60
_MAX_TERMS = 20_000
_MAX_ROOT_TERMS = 150
# What a reader expects a quantity to start with: a power of another.
_LEADING = {"latency-variance": ("latency", 2), "horizon-mean": ("throughput", 1)}
# What other quantities are made of, and what stands for each until it has a letter or a label.
_BASIC = {
    name: sympy.Dummy(name, positive=True)
    for name in ("latency", "latency-variance", "throughput", "werner")
}
_TAU = sympy.Dummy("tau", positive=True)
# These are labelled with their unit. The others are labelled as their left-hand sides are.
_TIMED = {"latency": (r"\bar{L}", "L̄"), "latency-variance": (r"\mathrm{Var}[L]", "Var[L]")}


def terms(value: Nested[Closed]) -> int:
    """How many terms a result has."""
    return sum(map(term_count, entries(value)))


def display(form: ClosedForm, beside: Collection[str] = ()) -> Display:
    """The shortest form found. It may refer to the quantities that are printed `beside` it."""
    shown = _referring(form, beside) if beside else _standing_alone(form)
    return replace(shown, symbols=symbol_table(form.question))


def _standing_alone(form: ClosedForm) -> Display:
    """A quantity that is made of others has them as named parts, unless it is as short itself."""
    relation, parts = _relation(form)
    if not parts:
        return _own(form)
    if {"latency", "latency-variance"} <= set(parts):
        square = power(atom(_BASIC["latency"]), 2)
        parts["latency-variance"] = _with_mean(parts["latency-variance"], form.question, square)
    defined = {atom(_BASIC[name]): part.equations[0][1] for name, part in parts.items()}
    defined |= {name: markup for part in parts.values() for name, markup in part.parts}
    related = Display(((_name(form.question), _short(relation)),), tuple(defined.items()))
    reciprocal = form.question.quantity.name == "throughput"
    if not reciprocal and related.length > 4 * _ONE_LINE:
        return related
    own = _own(form)
    most = max(1.2 * _ONE_LINE, related.length * (1.25 if reciprocal else 0.8))
    return own if own.length <= most else related


def _referring(form: ClosedForm, beside: Collection[str]) -> Display:
    """A quantity in those that are printed beside it, and then by itself if that is short."""
    question, alone = form.question, _standing_alone(form)
    labels = {
        x: left_side(question, *_TIMED[name])
        if name in _TIMED
        else _name(replace(question, quantity=QUANTITIES[name]))
        for name, x in _BASIC.items()
    } | {_TAU: left_side(question, r"\tau", "τ")}
    units = {_BASIC[name]: _BASIC[name] / _TAU ** QUANTITIES[name].time_power for name in _TIMED}

    def labelled(expr: Expr) -> Markup:
        return _short(expr.xreplace(units)).rewritten(lambda x: labels.get(x.value))

    if question.quantity.name == "latency-variance" and "latency" in beside:
        return _with_mean(alone, question, labelled(_BASIC["latency"] ** 2))
    by_latency = "throughput" not in beside and "latency" in beside and form.given.renews
    relation, parts = _relation(form, without="throughput" if by_latency else "")
    if not parts or not set(parts) <= set(beside):
        return alone
    ((name, own),), markup = alone.equations, labelled(relation)
    if not alone.parts and alone.length <= _ONE_LINE:
        return Display(((Markup("equal", (name, markup)), own),))
    return Display(((name, markup),))


def _short(relation: Expr) -> Markup:
    return Shortener(frozenset(relation.free_symbols), bars=False).expression(relation)


def _with_mean(variance: Display, question: Question, square: Markup) -> Display:
    """The variance with another way to write the square of the mean."""
    ((_, mean),) = _of_another(question, "latency").equations
    rule = {power(mean, 2): square} if mean.length > 12 else {}
    ((name, markup),) = variance.equations
    return replace(variance, equations=((name, markup.rewritten(rule.get)),))


def _relation(form: ClosedForm, without: str = "") -> tuple[Expr, dict[str, Display]]:
    """The quantity's own definition with symbols for the basic quantities, and those it holds."""
    question, quantity = form.question, form.question.quantity
    basic = {name: x for name, x in _BASIC.items() if name not in (quantity.name, without)}
    follows = quantity is QUANTITIES.get(quantity.name) and quantity.follows_from(basic)
    # What has a passage of its own follows from the latency only if each pair is a fresh start.
    if not follows or (quantity.solves and not form.given.renews):
        return sympy.nan, {}
    given = Evaluation(question.chains, Unexpanded(), question.x, formulae(basic))
    relation, parts = given[quantity.name].doit(), {}
    for name in (name for name, x in basic.items() if relation.has(x)):
        parts[name] = _of_another(question, name)
        if parts[name].equations[0][1].value in (0, sympy.oo):  # its definition has other cases
            return sympy.nan, {}
    return relation, parts


def _of_another(question: Question, name: str) -> Display:
    return _standing_alone(closed_form(replace(question, quantity=QUANTITIES[name], argument=None)))


def _name(question: Question) -> Markup:
    quantity = question.quantity
    if quantity.name == "throughput" and (state := question.protocol.success):
        latex, text = left_side(question, r"\tilde{\pi}", "π̃", subscripted=True).value
        return label(f"{latex}_{{{state if state == 'n' else upright(state)}}}", f"{text}_{state}")
    return left_side(question, quantity.latex, quantity.text, subscripted=quantity.axes > 0)


@dataclass(frozen=True)
class _Asked:
    """A closed form as a key: a model's latency is a part of many of its quantities."""

    protocol: Protocol
    at: tuple[tuple[Expr, Expr], ...]
    quantity: Quantity
    form: ClosedForm = field(compare=False)


def _own(form: ClosedForm) -> Display:
    """A quantity in the parameters alone."""
    question = form.question
    return _written(_Asked(question.protocol, tuple(question.at.items()), question.quantity, form))


@lru_cache(16)
def _written(asked: _Asked) -> Display:
    """The shorter of the forms with and without p̄."""
    form = asked.form
    # 1 − x is worth a try for any parameter that is not known to be a count, a time or a rate.
    small = _small(form)
    barred = _shortest(form, Shortener(small, symbol_table(form.question).allows_bars))
    if barred.length > _BARS_PAY_FROM or not barred.barred():
        return barred
    return min(_shortest(form, Shortener(small, bars=False)), barred, key=lambda x: x.length)


def _shortest(form: ClosedForm, shortener: Shortener) -> Display:
    """The cancelled fraction or the structure that it came from, whichever is shorter."""
    name = _name(form.question)
    if form.plan.shortcut and isinstance(form.value, Recurrence):
        return _cancelled(form, shortener)
    if form.plan.shortcut or form.summed:  # the structure is the closed form
        steps = _nested_form(form, shortener, {})
        return steps.display(name) if steps else _cancelled(form, shortener)
    value = form.value
    if not isinstance(value, Ratio):
        return _cancelled(form, shortener)
    _require_legible(value, form.question.x)
    rough = shortener.ring(form.solver.field).estimate(value)
    worth = rough > (_ONE_LINE / 2 if form.stages else 2 * _ONE_LINE)
    steps = _nested_form(form, shortener, _scales(form, value)) if worth else None
    if not steps or steps.estimate > rough:
        return _cancelled(form, shortener)
    size = steps.display(name).fitted().length if steps.estimate < rough / 3 else math.inf
    if size > rough / 4:  # or no search could shorten the fraction as much
        cancelled = _cancelled(form, shortener)
        size = cancelled.fitted().length
        if steps.estimate > size or steps.display(name).fitted().length > 0.9 * size:
            return cancelled
    # The proof may fail on a true form too, where the field does not see how its parts are related.
    proved = steps.equals(value, form.solver.field)
    return steps.display(name) if proved else _cancelled(form, shortener)


def _scales(form: ClosedForm, value: Ratio) -> dict[Expr, int]:
    """The Werner parameters that only multiply the value, with their powers."""
    generators = form.solver.field.generators
    inner = {x for g in generators if not g.is_Symbol for x in g.free_symbols}
    werner = {p.symbol for p in form.question.inputs if p.fidelity_only} - inner
    degrees = (x.degrees() for x in (value.num.term_content(), value.num, value.den))
    return {
        x: int(low)
        for x, low, high, below in zip(generators, *degrees, strict=True)
        if x in werner and low == high > 0 and not below
    }


def _nested_form(
    form: ClosedForm, shortener: Shortener, scales: Mapping[Expr, int]
) -> NestedForm | None:
    quantity = form.question.quantity
    if (expr := form.unexpanded(quantity)) is None:
        return None
    other, n = _LEADING.get(quantity.name, (None, 0))
    leading = form.unexpanded(QUANTITIES[other]) if other else None
    near = [] if leading is None else [leading**n]
    reach = 0 if form.plan.shortcut else 2  # a shortcut's exponents are the protocol's own
    return nested_form(factored_out(expr, scales), shortener, near, reach)


def _cancelled(form: ClosedForm, shortener: Shortener) -> Display:
    question, solver, value = form.question, form.solver, form.value
    quantity, name = question.quantity, _name(question)
    _require_legible(value, question.x)

    def short(x: Closed) -> Markup:
        other, n = _LEADING.get(quantity.name, (None, 0))
        near = [form.given[other] ** n] if other and x is not sympy.oo else []
        if isinstance(x, Ratio):
            return shortener.ratio(x, solver.field, near)
        return shortener.expression(x, list(map(solver.to_sympy, near)))

    if isinstance(value, Recurrence):
        last = sympy.Function(value.args[0].variables[1].name)(value.args[2])
        steps = tuple((short(x.lhs), short(x.rhs)) for x in value.equations())
        return Display(((name, short(last)), *steps[::-1]))
    if not quantity.axes:
        return Display(((name, short(value)),))
    states = question.axis
    cells = (
        [(i,) for i in states] if quantity.axes == 1 else [(i, j) for i in states for j in states]
    )
    compound = "_" in quantity.latex or "^" in quantity.latex
    stem = [f"({x})" if compound else x for x in name.value]
    comma = ";" if any("," in state for state in states) else ","

    def entry(cell: tuple[str, ...], x: Closed) -> Equation:
        latex, text = comma.join(map(upright, cell)), comma.join(cell)
        return label(f"{stem[0]}_{{{latex}}}", f"{stem[1]}[{text}]"), short(x)

    equations = tuple(map(entry, cells, entries(value)))
    return (
        Display(equations, matrix=name, states=states) if quantity.axes == 2 else Display(equations)
    )


def _require_legible(value: Nested[Closed], argument: Expr) -> None:
    size = terms(value)
    require_work(
        size, _MAX_TERMS, f"{size:,} terms are too many to typeset. Ask eval, or --format sympy."
    )
    if argument.is_Symbol:  # powers of roots multiply out to pages
        whole = [x for x in entries(value) if not isinstance(x, Ratio) and x.has(sympy.S.Half)]
        size = sum(len(Field([x]).from_sympy(x).num) for x in whole)
        advice = f"Give {argument} a value with --at, or use --format sympy."
        require_work(size, _MAX_ROOT_TERMS, f"the closed form is too long to read. {advice}")


def _small(form: ClosedForm) -> frozenset[Expr]:
    """The symbols that may lie below 1. One of unknown range may, unless x − 1 is a factor."""
    factors = {
        x for p in form.plan.absorbing_chains for w in p.weights for x in sympy.Mul.make_args(w)
    }
    return frozenset(
        p.symbol
        for p in form.question.inputs
        if p.domain == "probability" or (p.domain == "real" and p.symbol - 1 not in factors)
    )
