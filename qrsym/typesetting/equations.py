"""Lays out a closed form as equations. `display` is the entry point of typesetting.

A quantity can be written explicitly, in the parameters alone. Some can also be written by their
relation to the basic quantities (see `Quantity.is_basic`): the coefficient of variation is
√Var[L] / L̄. A formula that stands alone then defines those as named parts, "√A / B where A = …".
A formula on a sheet refers to them by their labels, if they are printed beside it.

Markup is an expression as it will be printed, with its order and brackets.
"""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import sympy
from sympy import Expr

from qrsym.analysis.closed_form import BASIC_SYMBOLS, ClosedForm, closed_form
from qrsym.analysis.evaluation import QUANTITIES, Nested, entries
from qrsym.analysis.question import Question
from qrsym.declarations.shortcuts import Validity
from qrsym.errors import InputError
from qrsym.typesetting import remarks
from qrsym.typesetting.display import Display, Equation
from qrsym.typesetting.left_hand_sides import entry_labels, left_side, quantity_label, symbol_table
from qrsym.typesetting.markup import Markup, atom, power
from qrsym.typesetting.short_forms.choice import Candidate, choose
from qrsym.typesetting.short_forms.explicit_formula import ONE_LINE, explicit_formula
from qrsym.typesetting.short_forms.shortener import Shortener

_RELATION_WEIGHT = 0.8  # a relation such as √A / B says what the quantity means
_RECIPROCAL_WEIGHT = 1.25  # but 1/A says little
_TAU = sympy.Dummy("tau", positive=True)


def display(form: ClosedForm, beside: Collection[str] = ()) -> Display:
    """The shortest form found. It may refer to the quantities that are printed `beside` it."""
    shown = _referring(form, beside) if beside else _standing_alone(form)
    shown = replace(shown, symbols=symbol_table(form.question))
    return _with_validity(shown, form, form.validity) if form.validity else shown


def _with_validity(shown: Display, form: ClosedForm, where: Validity) -> Display:
    """The display with where it holds, and its formula at each special point if that is short."""
    unsolved = []
    for place in where.special:
        if there := _at_special_point(form, where, place):
            ((name, value),) = there.equations
            at = remarks.relation("==", place.args, shown.symbols, ":")
            case = remarks.joined([remarks.words("at"), at, name]), value
            shown = replace(shown, equations=(*shown.equations, case))
        else:
            unsolved.append(place)
    lines = remarks.on_validity(replace(where, special=tuple(unsolved)), shown.symbols)
    return replace(shown, remarks=tuple(lines))


def _at_special_point(form: ClosedForm, where: Validity, place: sympy.Eq) -> Display | None:
    """The formula that is derived there, if it is one short equation for the same sizes."""
    is_derivative = not (form.plan.shortcut and form.plan.shortcut.formulae)
    if is_derivative or form.question.quantity.axes or not place.lhs.is_Symbol:
        return None
    with suppress(InputError):
        special = closed_form(form.question.with_values({place.lhs: place.rhs}))
        if special.validity and special.validity.least == where.least:
            there = explicit_formula(special)
            return None if there.parts or there.length > 2 * ONE_LINE else there
    return None


def _standing_alone(form: ClosedForm) -> Display:
    """The explicit formula, or the relation with its basic quantities as named parts."""
    relation = form.relation()
    parts = _basic_parts(form, relation)
    if not parts:
        return explicit_formula(form)
    for name, part in parts.items():
        if (mean := QUANTITIES[name].variance_of) in parts:
            parts[name] = _with_square(
                part, form.related(mean), power(atom(BASIC_SYMBOLS[mean]), 2)
            )
    defined = {atom(BASIC_SYMBOLS[name]): part.right_side for name, part in parts.items()}
    defined |= {name: markup for part in parts.values() for name, markup in part.parts}
    shown = Display(
        _equations(form.question, map(_short, entries(relation))), tuple(defined.items())
    )

    reciprocal = form.question.quantity.reciprocal_of
    related = Candidate(lambda: shown, _RECIPROCAL_WEIGHT if reciprocal else _RELATION_WEIGHT)
    explicit = Candidate(partial(explicit_formula, form))
    # Much may cancel between a pair's correlations, so each of them allows for more length.
    correlations = sum(QUANTITIES[name].correlation is not None for name in parts)
    if not reciprocal and related.length > 4 * ONE_LINE * (1 + correlations):
        return related.form  # too long to be worth combining
    return explicit.form if explicit.length <= 1.2 * ONE_LINE else choose([explicit, related])


def _referring(form: ClosedForm, beside: Collection[str]) -> Display:
    """The relation to the quantities printed beside it, and the explicit formula too if short."""
    question, alone = form.question, _standing_alone(form)
    if (mean := question.quantity.variance_of) and mean in beside:
        square = _labelled(BASIC_SYMBOLS[mean] ** 2, question)
        return _with_square(alone, form.related(mean), square)
    relation = form.relation(beside)
    parts = _basic_parts(form, relation)
    if not parts or not set(parts) <= set(beside):
        return alone
    related = _equations(question, (_labelled(x, question) for x in entries(relation)))
    if len(related) == 1 and not alone.parts and alone.length <= ONE_LINE:
        return Display(((Markup("equal", related[0]), alone.right_side),))
    return Display(related)


def _equations(question: Question, right_sides: Iterable[Markup]) -> tuple[Equation, ...]:
    """One equation for a number, or one for each entry of a vector."""
    names = entry_labels(question) if question.quantity.axes else [quantity_label(question)]
    return tuple(zip(names, right_sides, strict=True))


def _basic_parts(form: ClosedForm, relation: Nested[Expr] | None) -> dict[str, Display]:
    """The formula of each basic quantity in the relation. Empty if the relation is of no use."""
    parts = {}
    for name, symbol in BASIC_SYMBOLS.items():
        if relation is not None and any(x.has(symbol) for x in entries(relation)):
            parts[name] = _standing_alone(form.related(name))
            if parts[name].right_side.value in (0, sympy.oo):  # definitions treat these apart
                return {}
    return parts


def _labelled(relation: Expr, question: Question) -> Markup:
    """The relation with a label for each basic quantity, such as L̄/τ for the latency."""
    labels, units = {_TAU: left_side(question, r"\tau", "τ")}, {}
    for name, symbol in BASIC_SYMBOLS.items():
        quantity = QUANTITIES[name]
        if quantity.label_with_unit:
            labels[symbol] = left_side(question, *quantity.label_with_unit)
            units[symbol] = symbol / _TAU**quantity.time_power
        else:
            labels[symbol] = quantity_label(replace(question, quantity=quantity))
    return _short(relation.xreplace(units)).rewritten(lambda x: labels.get(x.value))


def _short(relation: Expr) -> Markup:
    return Shortener(frozenset(relation.free_symbols), bars=False).expression(relation)


def _with_square(variance: Display, mean: ClosedForm, square: Markup) -> Display:
    """The variance with `square` in place of the squared formula of the mean, if that is long."""
    ((_, written),) = _standing_alone(mean).equations
    rule = {power(written, 2): square} if written.length > 12 else {}
    ((name, markup),) = variance.equations
    return replace(variance, equations=((name, markup.rewritten(rule.get)),))
