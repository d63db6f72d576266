"""Prints a graph of instructions as the body of a Python function.

A result that is used once and is short goes straight into the expression that uses it. Any other
gets a variable. A variable is used again once its value is no longer needed, as in register
allocation. That frees its array, and keeps the work on a block of points in the processor's cache.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from qrsym.codegen.graph import Instruction, Op, Program, Step, linearised
from qrsym.codegen.python.decimals import high_precision_function

_SUM, _PRODUCT, _ATOM = 1, 2, 3  # how tightly a piece of code binds
_OPERATORS = {
    Op.ADD: ("{} + {}", _SUM),
    Op.SUBTRACT: ("{} - {}", _SUM),
    Op.COMPLEMENT: ("1 - {}", _SUM),
    Op.MULTIPLY: ("{} * {}", _PRODUCT),
    Op.DIVIDE: ("{} / {}", _PRODUCT),
    Op.NEGATE: ("-{}", _PRODUCT),
}
# These functions of the runtime also accept its `_Wide` numbers, whose exponent cannot overflow.
_TAKE_ANY_NUMBER = {
    "iterate",
    "leak",
    "length",
    "nonnegative",
    "root",
    "unless_infinite",
    "vanishing",
}
# All others take only floats and arrays, and go through `_call`. Unless it is listed here, a
# function "name" is the runtime's `_name`.
_FUNCTIONS = {
    **{
        x: f"np.{x}"
        for x in (
            "abs",
            "cos",
            "exp",
            "expm1",
            "log",
            "maximum",
            "minimum",
            "power",
            "sin",
            "where",
        )
    },
    "harmonic_1": 'lambda n: np.vectorize(_harmonic, otypes="dd")(n)[0]',
    "harmonic_2": 'lambda n: np.vectorize(_harmonic, otypes="dd")(n)[1]',
}
_LONGEST_INLINE = 36  # characters


class _Code(NamedTuple):
    """A Python expression, and how tightly it binds."""

    text: str
    precedence: int = _ATOM


def _code(step: Step, earlier: Sequence[_Code]) -> _Code:
    """The code of one step, given that of the steps before it."""
    operands = [earlier[i] for i in step.operands]
    if step.op not in _OPERATORS:
        return _Code(_atom(step, [x.text for x in operands]))
    # Floating-point arithmetic is not associative, so a + (b + c) keeps its brackets.
    pattern, precedence = _OPERATORS[step.op]
    *left, right = operands
    texts = [f"({x.text})" if x.precedence < precedence else x.text for x in left]
    texts.append(f"({right.text})" if right.precedence <= precedence else right.text)
    return _Code(pattern.format(*texts), precedence)


def _atom(step: Step, operands: list[str]) -> str:
    """The code of a step that is not an arithmetic operator, and so never needs brackets."""
    detail, listed = step.detail, ", ".join(operands)
    match step.op:
        case Op.CONSTANT:
            return repr(detail).replace("inf", "np.inf").replace("nan", "np.nan")
        case Op.INPUT:
            return str(detail)
        case Op.DATA:
            return repr(detail if isinstance(detail, str) else list(detail))
        case Op.LIST:
            return f"[{listed}]"
        case Op.ENTRY:
            return f"{listed}[{detail}]"
        case Op.FUNCTION:
            names, body = detail
            return f"lambda {', '.join(names)}: [{', '.join(_expressions(body))}]"
        case Op.MATRIX | Op.VECTOR:
            (width, columns), entries = detail, iter(operands)
            rows = (", ".join(f"{j}: {next(entries)}" for j in row) for row in columns)
            lines = "".join(f"    {{{row}}},\n" for row in rows)
            return f"_table({width}, [\n{lines}])" + ("[..., 0, :]" if step.op is Op.VECTOR else "")
        case Op.HIGH_PRECISION:
            return f"_call({', '.join([high_precision_function(detail), *operands])})"
        case Op.CALL if detail in ("floor", "ceiling"):
            return f"_rounded(_{detail}, {listed})"
        case Op.CALL if detail in _TAKE_ANY_NUMBER:
            return f"_{detail}({listed})"
    return f"_call({_FUNCTIONS.get(detail, f'_{detail}')}, {listed})"


def _expressions(program: Program) -> list[str]:
    """Each result of a program as one expression, with no variables."""
    codes: list[_Code] = []
    for step in program.steps:
        codes.append(_code(step, codes))
    return [codes[i].text for i in program.results]


def function_body(result: Instruction, checks: Sequence[Instruction], prefix: str) -> list[str]:
    """Lines that run the checks and return the result. Variables are `prefix` and a number."""
    steps, (*_, last) = linearised([*checks, result])
    uses = Counter([last, *(i for step in steps for i in step.operands)])
    uses_left = uses.copy()
    codes: list[_Code] = []
    reads: list[list[int]] = []  # for each step, the steps whose variables its code mentions
    free: list[str] = []  # variables whose values are no longer needed
    body, variables = [], 0
    for index, step in enumerate(steps):
        codes.append(_code(step, codes))
        reads.append([named for i in step.operands for named in reads[i]])
        text = codes[index].text
        inlined = not step.operands or (uses[index] == 1 and len(text) <= _LONGEST_INLINE)
        if inlined or index == last:
            continue
        for named in reads[index]:
            uses_left[named] -= 1
            if not uses_left[named]:
                free.append(codes[named].text)
        if not uses[index]:  # a check whose value nothing reads
            body.append(text)
            continue
        if not free:
            variables += 1
            free.append(f"{prefix}{variables}")
        name = free.pop()
        body.append(f"{name} = {text}")
        codes[index], reads[index] = _Code(name), [index]
    return [*body, f"return {codes[last].text}"]
