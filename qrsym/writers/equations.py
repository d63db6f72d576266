"""A closed form as equations with the paper's left-hand sides, in the shortest form found."""

from collections.abc import Callable

import sympy

from qrsym.algebra.field import Field, term_count
from qrsym.algebra.forms.display import Display, Equation
from qrsym.algebra.forms.shorten import Shortener
from qrsym.algebra.forms.tree import Tree, label
from qrsym.algebra.functions import Recurrence
from qrsym.algebra.ratio import Ratio
from qrsym.analysis.evaluation import Evaluation, Nested, entries
from qrsym.analysis.methods import ClosedForm
from qrsym.budget import require_work
from qrsym.solvers.symbolic import Closed
from qrsym.writers.names import upright

_BARS_PAY_FROM = 150  # a formula this long is sure to be shorter with bars
_MAX_TERMS = 20_000
_MAX_ROOT_TERMS = 150
# What a reader expects a quantity to start with.
_LEADING: dict[str, Callable[[Evaluation[Closed]], Closed]] = {
    "latency-variance": lambda given: given["latency"] ** 2,
    "horizon-mean": lambda given: given["throughput"],
}


def terms(value: Nested[Closed]) -> int:
    """How many terms a result has."""
    return sum(map(term_count, entries(value)))


def display(form: ClosedForm) -> Display:
    """The shorter of the forms with and without p̄."""
    value, argument = form.value, form.question.x
    size = terms(value)
    require_work(
        size, _MAX_TERMS, f"{size:,} terms are too many to typeset. Ask eval, or --format sympy."
    )
    if argument.is_Symbol:  # powers of roots multiply out to pages
        whole = [x for x in entries(value) if not isinstance(x, Ratio) and x.has(sympy.S.Half)]
        size = sum(len(Field([x]).lift(x).num) for x in whole)
        advice = f"Give {argument} a value with --at, or use --format sympy."
        require_work(size, _MAX_ROOT_TERMS, f"the closed form is too long to read. {advice}")
    barred = _display(form, bars=True)
    if barred.length > _BARS_PAY_FROM or not barred.barred():
        return barred
    return min(_display(form, bars=False), barred, key=lambda option: option.length)


def _display(form: ClosedForm, bars: bool) -> Display:
    question, solver, value = form.question, form.solver, form.value
    quantity = question.quantity
    probabilities = frozenset(p.symbol for p in question.inputs if p.domain == "probability")
    shortener = Shortener(probabilities, bars)

    def short(x: Closed) -> Tree:
        leading = _LEADING.get(quantity.name) if x is not sympy.oo else None
        near = [leading(form.given)] if leading else []
        if isinstance(x, Ratio):
            return shortener.ratio(x, solver.field, near)
        return shortener.expression(x, list(map(solver.lower, near)))

    name = label(quantity.latex, quantity.text)
    if quantity.name == "throughput" and (state := question.protocol.success):
        name = label(
            rf"\tilde{{\pi}}_{{{state if state == 'n' else upright(state)}}}", f"π̃_{state}"
        )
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
    stem = [f"({x})" if compound else x for x in (quantity.latex, quantity.text)]
    comma = ";" if any("," in state for state in states) else ","

    def entry(cell: tuple[str, ...], x: Closed) -> Equation:
        latex, text = comma.join(map(upright, cell)), comma.join(cell)
        return label(f"{stem[0]}_{{{latex}}}", f"{stem[1]}[{text}]"), short(x)

    equations = tuple(map(entry, cells, entries(value)))
    return (
        Display(equations, matrix=name, states=states) if quantity.axes == 2 else Display(equations)
    )
