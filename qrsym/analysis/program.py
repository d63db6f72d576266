"""Records the computation of a quantity as a straight-line program, for generated code.

The quantity's definition is run with the solver `CodeRecorder`, whose values are instructions. Each
operation on them makes a new instruction, so the result is a graph of the whole computation. The
program also checks that the model is valid at its arguments. numpy_function.py prints it as Python.

A question is one quantity of one protocol, with values for some parameters.
"""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import sympy
from sympy import Expr

from qrsym.analysis.closed_form import ClosedForm
from qrsym.analysis.evaluation import Evaluation, Nested, each, entries
from qrsym.analysis.planner import Plan, plan
from qrsym.analysis.question import Question
from qrsym.analysis.valid_region import conditions
from qrsym.codegen.from_sympy import CodeBuilder, ListEntry
from qrsym.codegen.graph import INFINITY, ONE, Instruction, Op, argument, call, data, table
from qrsym.codegen.python.decimals import with_error_control
from qrsym.declarations.parameters import Parameter
from qrsym.errors import InputError
from qrsym.solvers.code_recorder import CodeRecorder
from qrsym.solvers.solver import InfiniteError

_NAN = Instruction(Op.CONSTANT, (), math.nan)
_LEVEL = sympy.Dummy("level")  # the index of a vector, moved into the range of an entry


@dataclass(frozen=True)
class RecordedQuantity:
    """The program of one quantity."""

    result: Instruction  # includes the quantity's unit, a power of the step length τ
    checks: list[Instruction]  # these run first, and raise an error where the model is invalid
    width: int  # about how many floats the program keeps in memory for each point


def program(question: Question, arguments: Mapping[str, Parameter]) -> RecordedQuantity:
    """Record the quantity. `arguments` maps each name in the code to its parameter."""
    quantity, chosen = question.quantity, plan(question, "function")
    inputs = {parameter.symbol: argument(name) for name, parameter in arguments.items()}
    probabilities = [p.symbol for p in arguments.values() if p.domain == "probability"]
    signed = {name for name, p in arguments.items() if p.domain == "real"}
    if quantity.needs_fidelity and question.protocol.origin.family and not chosen.shortcut:
        # A bundled chain gets stuck only at values where no pair comes, and E[w] is 0/0 there.
        # `vanishing` puts a tiny number for a probability of 0, which gives the limit.
        inputs |= {x: call("vanishing", inputs[x]) for x in probabilities}
    builder = CodeBuilder(inputs, probabilities)
    checks = _read_lists(question, builder)
    checks += _checks(question, builder, arguments.keys() - signed, chosen)
    solver = CodeRecorder(builder)
    if chosen.shortcut and chosen.shortcut.validity:
        found = _for_every_size(question, chosen, builder)
        value: Nested[Instruction] = [*found] if quantity.axes else found[0]
    else:
        try:
            value = Evaluation(question.chains, solver, question.x, chosen.results).answer(quantity)
        except InfiniteError:
            value = INFINITY
    if isinstance(value, list):
        rows = [value] if quantity.axes == 1 else value
        value = table(list(map(entries, rows)), vector=quantity.axes == 1)
    elif quantity.time_power:
        tau = builder(question.at.get(question.tau.symbol, question.tau.symbol))
        unit = tau ** abs(quantity.time_power)
        value = value * unit if quantity.time_power > 0 else value / unit
    cells = 2 * len(question.axis) ** quantity.axes if quantity.axes else 1
    return RecordedQuantity(value, checks, max(solver.width, cells))


def sizes_from_lists(question: Question) -> dict[Expr, tuple[Parameter, Expr]]:
    """Each size that a list's length gives, with that list and by how much it is longer."""
    lengths = [(p, p.span[1] - p.span[0] + 1) for p in question.inputs if p.span]
    sizes = [p.symbol for p in question.inputs if p.option]
    return {x: (p, n - x) for x in sizes for p, n in lengths if (n - x).is_Integer}


def _read_lists(question: Question, builder: CodeBuilder) -> list[Instruction]:
    """Give the builder the sizes that the lists set. Returns the checks of the lists' lengths."""
    for size, (p, longer) in sizes_from_lists(question).items():
        builder.instructions[size] = call("length", builder(p.symbol)) - int(longer)
    checks = []
    for p, (first, last) in ((p, p.span) for p in question.inputs if p.span):
        builder.instructions[p.symbol.label] = builder(p.symbol)
        if all(p is not other for other, _ in sizes_from_lists(question).values()):
            excess = call("length", builder(p.symbol)) - builder(last - first + 1)
            complaint = data(
                f"{p.name} does not have one entry for each index from {first} to {last}"
            )
            checks.append(call("nonnegative", -(excess * excess), complaint))
    return checks


def _controlled(question: Question, builder: CodeBuilder, expr: Expr) -> Instruction:
    """Code for a formula in the sizes, which keeps its digits where its terms cancel."""
    if expr is sympy.oo:
        return INFINITY
    first = {p.symbol: p.span[0] for p in question.inputs if p.span}
    entries = {
        x: ListEntry(x.base.label, x.indices[0] - first[x.base]) for x in expr.atoms(sympy.Indexed)
    }
    whole = [
        _LEVEL,
        *(p.symbol for p in question.inputs if p.whole),
        *question.whole_symbols(question.at),
    ]
    return builder(with_error_control(expr.xreplace(entries), whole))


def _for_every_size(question: Question, chosen: Plan, builder: CodeBuilder) -> list[Instruction]:
    """Code for each entry of a formula for every size.

    At an edge where the chain has several closed classes, it takes the formula that is derived
    there. It gives NaN if there is none.
    """
    assert chosen.shortcut and chosen.shortcut.validity
    values = _closed_form_code(question, chosen, builder)
    for edge in chosen.shortcut.validity.splits:
        there, special = question.with_values(edge), [_NAN] * len(values)
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            if there.ranges == question.ranges:
                special = _for_every_size(there, plan(there, "function"), builder)
        is_there = math.prod(
            (call("same", builder(x), builder(y)) for x, y in edge.items()), start=ONE
        )
        values = [call("where", is_there, *pair) for pair in zip(special, values, strict=True)]
    return values


def _closed_form_code(question: Question, chosen: Plan, builder: CodeBuilder) -> list[Instruction]:
    """Code for the whole closed form. A vector's entry is 0 at an index outside its range."""
    tau = question.tau.symbol
    if question.quantity.mixes_units:  # the closed form would have τ = 1
        question = replace(question, chains=replace(question.chains, at={tau: tau, **question.at}))
    form = ClosedForm(question, chosen)
    values = entries(each(form.solver.to_sympy, form.value))
    if not question.quantity.axes:
        return [_controlled(question, builder, *values)]
    found = []
    for value, name in zip(values, question.ranges, strict=True):
        inside, own = ONE, CodeBuilder(builder.instructions, builder.probabilities)
        for _, low, high in name.ranges if question.x.is_Symbol else ():
            level = question.x if high is sympy.oo else sympy.Min(question.x, high)
            level = level if low is -sympy.oo else sympy.Max(level, low)
            own.instructions[_LEVEL], value = builder(level), value.xreplace({question.x: _LEVEL})
            gaps = (x for x in (low - question.x, question.x - high) if not x.is_infinite)
            inside = builder(sympy.KroneckerDelta(sympy.Max(0, *gaps), 0))
        found.append(inside * _controlled(question, own, value))
    return found


def _checks(
    question: Question, builder: CodeBuilder, unsigned: set[str], chosen: Plan
) -> list[Instruction]:
    """A run-time check for each of the model's conditions that the arguments' domains do not imply.

    A condition is an expression that must not be negative. The arguments in `unsigned` never are.
    """

    def never_negative(instruction: Instruction) -> bool:
        if instruction.constant is not None:
            return instruction.constant >= 0
        if instruction.op is Op.INPUT:
            return instruction.detail in unsigned
        keeps_sign = instruction.op in (Op.ADD, Op.MULTIPLY, Op.DIVIDE, Op.COMPLEMENT)
        safe = keeps_sign or (instruction.op is Op.CALL and instruction.detail == "vanishing")
        return safe and all(map(never_negative, instruction.operands))

    def code(x: Expr) -> Instruction:
        # A Σ of the negative entries is nearly always 0, which no bound on its error could show.
        return (
            _controlled(question, builder, x + 1) - 1
            if x.has(sympy.Sum, sympy.Indexed)
            else builder(x)
        )

    found = conditions(question)
    if chosen.shortcut and (validity := chosen.shortcut.validity):
        unstable = " for a queue that is not unstable" if validity.unstable == "elsewhere" else ""
        for x in validity.inequalities():
            needs = f"the formula needs {x}{unstable if x.rel_op == '>' else ''}, which fails"
            found[x.lhs - x.rhs] = needs
    checks = {
        x: call("nonnegative", code(x), data(complaint))
        for x, complaint in found.items()
        if x.free_symbols and not never_negative(code(x))
    }
    builder.instructions |= checks  # later code reads each such expression through its check
    return list(checks.values())
