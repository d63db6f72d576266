"""A straight-line program as a graph of instructions, in no particular language.

An `Instruction` acts like a number: adding two of them gives a third that stands for their sum. So
running an algorithm on instructions records it, as a tracing compiler does. Arithmetic on constants
is done at once and exactly, which is known as constant folding. `linearised` then puts the graph in
order and merges equal instructions, which is common subexpression elimination. All that a language
needs beyond this file is a printer for those steps, such as python/printer.py.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from fractions import Fraction
from typing import Any, NamedTuple


class Op(IntEnum):
    """An operation code. Each comment gives the instruction's meaning or its `detail`."""

    CONSTANT = auto()  # detail: the nearest float
    INPUT = auto()  # detail: the name of an argument
    DATA = auto()  # detail: a message, or a tuple of whole numbers
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    NEGATE = auto()
    COMPLEMENT = auto()  # 1 − p for a probability p, which cannot be negative
    CALL = auto()  # detail: the name of a function, such as "exp", or of one in the runtime
    MATRIX = auto()  # detail: the width, and the columns that each row's operands stand in
    VECTOR = auto()  # the same for one row
    LIST = auto()  # the operands as a list, which is the state of a recurrence
    ENTRY = auto()  # detail: which entry of a list to take
    FUNCTION = auto()  # detail: the names of its arguments, and the Program of its results
    HIGH_PRECISION = auto()  # detail: a formula in the operands that needs more digits than floats


@dataclass(frozen=True, eq=False, slots=True)
class Instruction:
    """One operation and its operands."""

    op: Op
    operands: tuple[Instruction, ...] = ()
    detail: Any = None
    constant: Fraction | None = None  # the exact value, if it is a constant

    def __bool__(self) -> bool:
        """False only for the constant 0."""
        return self.constant != 0

    @property
    def negated(self) -> bool:
        """Whether it is a negation, or a negative constant."""
        return self.op is Op.NEGATE if self.constant is None else self.constant < 0

    def __neg__(self) -> Instruction:
        if self.constant is not None:
            return constant(-self.constant)
        return self.operands[0] if self.negated else Instruction(Op.NEGATE, (self,))

    def __add__(self, other: Instruction | int) -> Instruction:
        other = constant(other)
        if self.constant is not None and other.constant is not None:
            return constant(self.constant + other.constant)
        if not (self and other):
            return self or other
        left, right = (other, self) if self.constant is not None else (self, other)
        if right.negated:
            return left - -right
        return right - -left if left.negated else Instruction(Op.ADD, (left, right))

    def __sub__(self, other: Instruction | int) -> Instruction:
        other = constant(other)
        if self.constant is not None and other.constant is not None:
            return constant(self.constant - other.constant)
        if not (self and other):
            return self or -other
        return ZERO if other is self else Instruction(Op.SUBTRACT, (self, other))

    def __mul__(self, other: Instruction | int) -> Instruction:
        other = constant(other)
        if self.constant is not None and other.constant is not None:
            return constant(self.constant * other.constant)
        left, right = (other, self) if other.constant is not None else (self, other)
        if left.negated or right.negated:
            return -(-left * right) if left.negated else -(left * -right)
        if left.constant in (0, 1):
            return right if left else ZERO
        return Instruction(Op.MULTIPLY, (left, right))

    def __truediv__(self, other: Instruction | int) -> Instruction:
        other = constant(other)
        if self.constant is not None and other.constant:
            return constant(self.constant / other.constant)
        return self if not self or other.constant == 1 else Instruction(Op.DIVIDE, (self, other))

    __radd__ = __add__
    __rmul__ = __mul__

    def __rsub__(self, other: int) -> Instruction:
        return constant(other) - self

    def __rtruediv__(self, other: int) -> Instruction:
        return constant(other) / self

    def __pow__(self, power: int) -> Instruction:
        if power < 2:
            return 1 / self**-power if power < 0 else self if power else ONE
        half = self ** (power // 2)
        return half * half * self ** (power % 2)


def constant(value: Instruction | Fraction | int) -> Instruction:
    """A number as an instruction. An instruction is returned as it is."""
    if isinstance(value, Instruction):
        return value
    try:
        nearest = float(value)
    except OverflowError:
        nearest = -math.inf if value < 0 else math.inf
    return Instruction(Op.CONSTANT, (), nearest, Fraction(value))


ZERO, ONE = constant(0), constant(1)
INFINITY = Instruction(Op.CONSTANT, (), math.inf)


def argument(name: str) -> Instruction:
    """An argument of the function that is being generated."""
    return Instruction(Op.INPUT, (), name)


def data(value: str | Sequence[int]) -> Instruction:
    """A message, or a list of whole numbers, to pass to a function of the runtime."""
    return Instruction(Op.DATA, (), value if isinstance(value, str) else tuple(value))


def call(function: str, *operands: Instruction) -> Instruction:
    """A call of a mathematical function, or of a function of the runtime."""
    return Instruction(Op.CALL, operands, function)


def table(rows: Sequence[Sequence[Instruction]], vector: bool = False) -> Instruction:
    """A matrix, or with `vector` its only row. Only the entries that are not 0 are operands."""
    columns = tuple(tuple(j for j, x in enumerate(row) if x) for row in rows)
    entries = tuple(x for row in rows for x in row if x)
    return Instruction(Op.VECTOR if vector else Op.MATRIX, entries, (len(rows[0]), columns))


class Step(NamedTuple):
    """An instruction whose operands are given by their places among the earlier steps."""

    op: Op
    operands: tuple[int, ...]
    detail: Any


class Program(NamedTuple):
    """Steps in an order in which they can be run, and the places of those that were asked for."""

    steps: tuple[Step, ...]
    results: tuple[int, ...]


def linearised(results: Sequence[Instruction]) -> Program:
    """The distinct instructions that the results need, each after its operands."""
    places: dict[Instruction, int] = {}
    distinct: dict[Step, int] = {}
    steps: list[Step] = []
    pending = list(reversed(results))  # a stack, since the graph is too deep for recursion
    while pending:
        top = pending[-1]
        if waiting := [x for x in top.operands if x not in places]:
            pending += reversed(waiting)
            continue
        key = step = Step(top.op, tuple(places[x] for x in top.operands), top.detail)
        if top.op in (Op.ADD, Op.MULTIPLY):  # a + b is the same step as b + a
            key = Step(top.op, tuple(sorted(step.operands)), None)
        places[pending.pop()] = distinct.setdefault(key, len(steps))
        if len(distinct) > len(steps):
            steps.append(step)
    return Program(tuple(steps), tuple(places[x] for x in results))
