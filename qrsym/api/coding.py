"""A request as a function, ready for the Python template."""

from collections.abc import Mapping
from fractions import Fraction

import sympy

from qrsym.analysis.answers import Coded
from qrsym.analysis.case import Request
from qrsym.protocols.declaration import Parameter
from qrsym.solvers.lifting import Lifter
from qrsym.solvers.program import Node, Operand, call, lines, literal, table
from qrsym.solvers.solver import InfiniteError
from qrsym.solvers.traced import Traced
from qrsym.writers.names import python_names
from qrsym.writers.python import Argument, Function, docstring_text

_UNITS = {0: "A pure number", 1: "In the unit of tau", 2: "In the square of the unit of tau"}
_UNITS |= {-1: "Per unit of tau", -2: "Per square of the unit of tau"}


def argument_names(request: Request) -> dict[str, Parameter]:
    """The function's arguments by their Python names, those with defaults last."""
    listed = any(parameter.indexed for parameter in request.inputs)  # then its length is the size
    inputs = [parameter for parameter in request.inputs if not (listed and parameter.option)]
    inputs.sort(key=lambda parameter: parameter.default is not None)
    names = python_names(parameter.option or parameter.name for parameter in inputs)
    return dict(zip(names.values(), inputs, strict=True))


def function(request: Request, closed: str) -> Function:
    """Trace the quantity. `closed` is its formula, for the docstring."""
    arguments, quantity = argument_names(request), request.quantity
    lifter = Lifter(
        {parameter.symbol: literal(name) for name, parameter in arguments.items()},
        [p.symbol for p in arguments.values() if p.domain == "probability"],
    )
    checks = _checks(request, lifter, arguments)
    solver = Traced(lifter)
    try:
        value = Coded(request, solver)[quantity.name]
    except InfiniteError:
        value = literal("np.inf")
    returns, shape = _UNITS[quantity.time], (len(request.axis),) * quantity.axes
    if quantity.axes:
        axes = "axis runs" if quantity.axes == 1 else "two axes run"
        returns = f"An array whose last {axes} over the states {', '.join(request.axis)}"
    if isinstance(value, list):
        value = table([value] if quantity.axes == 1 else value, vector=quantity.axes == 1)
    elif quantity.time:
        tau = lifter(request.at.get(request.tau.symbol, request.tau.symbol)) ** abs(quantity.time)
        value = value * tau if quantity.time > 0 else value / tau
    prefix = "x"
    while any(name.startswith(prefix) and name[len(prefix) :].isdigit() for name in arguments):
        prefix += "x"
    return Function(
        name=quantity.name.replace("-", "_"),
        meaning=quantity.meaning,
        closed=docstring_text(closed),
        returns=docstring_text(f"{returns}."),
        arguments=[
            Argument(name, p.meaning, p.domain.upper(), p.default and float(p.default), p.indexed)
            for name, p in arguments.items()
        ],
        body=lines(value, checks, prefix),
        shape=shape,
        width=max(solver.width, 2 * len(request.axis) ** quantity.axes if shape else 1),
    )


def _checks(request: Request, lifter: Lifter, arguments: Mapping[str, Parameter]) -> list[Node]:
    """Check, at run time, each probability that the arguments' own ranges do not vouch for."""
    probabilities = {name for name, p in arguments.items() if p.domain == "probability"}

    def positive(node: Operand) -> bool:
        if isinstance(node, Fraction | int):
            return node >= 0
        safe = node.code in ("{} + {}", "{} * {}", "{} / {}", "1 - {}", *probabilities)
        return safe and all(map(positive, node.operands))

    places: dict[sympy.Expr, str] = {}
    for parameter in request.protocol.parameters:
        value = request.at.get(parameter.symbol)
        if value is not None and parameter.domain == "probability":
            places |= {value: parameter.name, 1 - value: parameter.name}
    if not request.protocol.trusted:
        states = request.chain.states
        for state, row in zip(states, request.chain.rows, strict=True):
            for j, weight in row.items():
                places.setdefault(weight, f'from state "{state}" to "{states[j]}"')
    doubtful = {
        x: place for x, place in places.items() if x.free_symbols and not positive(lifter(x))
    }
    checks = {
        x: call("_probability", lifter(x), literal(repr(place))) for x, place in doubtful.items()
    }
    lifter.nodes |= checks
    return list(checks.values())
