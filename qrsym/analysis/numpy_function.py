"""Turns a question into a NumPy function, either as source code or ready to call.

program.py records the arithmetic. This file adds the function's name, arguments and docstring, and
has codegen/python print it.
"""

import textwrap
from collections.abc import Callable
from functools import wraps
from typing import Any

from qrsym.algebra.long_integers import allowing_long_integers
from qrsym.analysis.any_size_code import sizes_from_lists
from qrsym.analysis.program import program
from qrsym.analysis.question import Question
from qrsym.codegen.python.module import Argument, Function, docstring_text, module
from qrsym.codegen.python.printer import function_body
from qrsym.declarations.parameters import Parameter
from qrsym.text.identifiers import function_name, python_names

# How the docstring describes the result, by the power of τ in its unit.
_UNITS = {0: "A pure number", 1: "In the unit of tau", 2: "In the square of the unit of tau"}
_UNITS |= {-1: "Per unit of tau", -2: "Per square of the unit of tau"}


def _arguments(question: Question) -> dict[str, Parameter]:
    """The function's arguments by their Python names, those with defaults last."""
    # If one argument is a list p_1, …, p_n, its length gives n, which needs no argument of its own.
    inputs = [p for p in question.inputs if p.symbol not in sizes_from_lists(question)]
    inputs.sort(key=lambda parameter: parameter.default is not None)
    names = python_names(parameter.option or parameter.name for parameter in inputs)
    return dict(zip(names.values(), inputs, strict=True))


def function(question: Question, closed: str = "") -> Function:
    """The parts of the function. `closed` is its formula, which goes in the docstring if short."""
    arguments, quantity = _arguments(question), question.quantity
    code = program(question, arguments)
    returns = _UNITS.get(quantity.time_power, f"In the unit of tau^{quantity.time_power}")
    if quantity.mixes_units:
        returns = "A number, computed with each time in the unit of tau"
    if quantity.axes:
        axes = "axis runs" if quantity.axes == 1 else "two axes run"
        over = "states" if quantity.runs_over_states else "entries"
        returns = f"An array whose last {axes} over the {over} {', '.join(question.axis)}"
    prefix = "x"  # temporaries are this prefix and a number, and must not clash with an argument
    while any(name.startswith(prefix) and name[len(prefix) :].isdigit() for name in arguments):
        prefix += "x"
    text = [
        x for line in closed.splitlines() for x in textwrap.wrap(line, 92, subsequent_indent="    ")
    ]
    return Function(
        name=function_name(quantity.name),
        meaning=quantity.meaning,
        closed=docstring_text("\n".join(text) if len(text) <= 40 else ""),
        returns=docstring_text(f"{returns}."),
        arguments=[
            Argument(
                name,
                p.meaning,
                p.domain.upper(),
                None if p.default is None else float(p.default),
                p.indexed,
            )
            for name, p in arguments.items()
        ],
        body=function_body(code.result, code.checks, prefix),
        shape=(len(question.axis),) * quantity.axes,
        width=code.width,
    )


def source(question: Question, closed: str = "") -> str:
    """The text of a module that holds the one function, and needs only NumPy."""
    protocol = question.protocol
    return module(protocol.title, protocol.name, [function(question, closed)], standalone=True)


@allowing_long_integers()
def compiled(question: Question) -> Callable[..., Any]:
    """The function, ready to call. It takes a parameter's own name as well as its Python name."""
    name = function_name(question.quantity.name)
    namespace: dict[str, Callable[..., object]] = {}
    exec(compile(source(question), f"<qrsym {name}>", "exec"), namespace)
    generated = namespace[name]
    names = {p.name: name for name, p in _arguments(question).items() if p.name != name}

    @wraps(generated)
    def renaming(*values: object, **named: object) -> object:
        return generated(*values, **{names.get(name, name): x for name, x in named.items()})

    return renaming if names else generated
