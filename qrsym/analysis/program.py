"""A quantity as a straight-line program."""

from collections.abc import Mapping
from dataclasses import dataclass

from qrsym.analysis.evaluation import Evaluation, entries
from qrsym.analysis.planner import plan
from qrsym.analysis.question import Question
from qrsym.analysis.valid_region import conditions
from qrsym.codegen.from_sympy import CodeBuilder
from qrsym.codegen.graph import (
    INFINITY,
    Instruction,
    Op,
    argument,
    call,
    data,
    table,
)
from qrsym.declarations.parameters import Parameter
from qrsym.solvers.code_recorder import CodeRecorder
from qrsym.solvers.solver import InfiniteError


@dataclass(frozen=True)
class RecordedQuantity:
    """The result with its unit, the checks to run first, and the floats that it holds a point."""

    result: Instruction
    checks: list[Instruction]
    width: int


def program(question: Question, arguments: Mapping[str, Parameter]) -> RecordedQuantity:
    """The quantity as code in arguments of these names."""
    quantity, chosen = question.quantity, plan(question, "function")
    inputs = {parameter.symbol: argument(name) for name, parameter in arguments.items()}
    probabilities = [p.symbol for p in arguments.values() if p.domain == "probability"]
    signed = {name for name, p in arguments.items() if p.domain == "real"}
    if quantity.needs_fidelity and question.protocol.origin.family and not chosen.shortcut:
        # A bundled chain has a trap only where no pair comes. Its fidelity is a limit there.
        inputs |= {x: call("vanishing", inputs[x]) for x in probabilities}
    solver = CodeRecorder(builder := CodeBuilder(inputs, probabilities))
    checks = _checks(question, builder, arguments.keys() - signed)
    try:
        value = Evaluation(question.chains, solver, question.x, chosen.results).answer(quantity)
    except InfiniteError:
        value = INFINITY
    if isinstance(value, list):
        rows = [value] if quantity.axes == 1 else value
        value = table(list(map(entries, rows)), vector=quantity.axes == 1)
    elif quantity.time_power:
        tau = builder(question.at.get(question.tau.symbol, question.tau.symbol)) ** abs(
            quantity.time_power
        )
        value = value * tau if quantity.time_power > 0 else value / tau
    cells = 2 * len(question.axis) ** quantity.axes if quantity.axes else 1
    return RecordedQuantity(value, checks, max(solver.width, cells))


def _checks(question: Question, builder: CodeBuilder, unsigned: set[str]) -> list[Instruction]:
    """Check, at run time, each condition that the arguments' own ranges do not vouch for."""

    def positive(node: Instruction) -> bool:
        if node.constant is not None:
            return node.constant >= 0
        if node.op is Op.INPUT:
            return node.detail in unsigned
        keeps_sign = node.op in (Op.ADD, Op.MULTIPLY, Op.DIVIDE, Op.COMPLEMENT)
        safe = keeps_sign or (node.op is Op.CALL and node.detail == "vanishing")
        return safe and all(map(positive, node.operands))

    checks = {
        x: call("nonnegative", builder(x), data(complaint))
        for x, complaint in conditions(question).items()
        if x.free_symbols and not positive(builder(x))
    }
    builder.nodes |= checks
    return list(checks.values())
