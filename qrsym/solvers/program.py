"""Straight-line programs: arithmetic recorded as a graph, then laid out as lines of Python."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

_PRECEDENCE = {"{} + {}": 1, "{} - {}": 1, "1 - {}": 1, "{} * {}": 2, "{} / {}": 2, "-{}": 2}
_COMMUTE = ("{} + {}", "{} * {}")
_LINE = 72

Operand: TypeAlias = Any  # a Node, or an exact constant


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    """A piece of code with one {} for each operand. Constants fold as it is built."""

    code: str
    operands: tuple[Operand, ...] = ()

    def __add__(self, other: Operand) -> Operand:
        if _negated(other):
            return self - other.operands[0] if isinstance(other, Node) else self - -other
        if _negated(self):
            return other - self.operands[0]
        return self if other == 0 else Node("{} + {}", (self, other))

    def __sub__(self, other: Operand) -> Operand:
        if other is self:
            return Fraction(0)
        return self if other == 0 else Node("{} - {}", (self, other))

    def __rsub__(self, other: Operand) -> Operand:
        return -self if other == 0 else Node("{} - {}", (other, self))

    def __neg__(self) -> Operand:
        return self.operands[0] if _negated(self) else Node("-{}", (self,))

    def __mul__(self, other: Operand) -> Operand:
        if _negated(other):
            return -(self * -other)
        if _negated(self):
            return -(-self * other)
        if other == 0 or other == 1:
            return self if other else Fraction(0)
        return Node("{} * {}", (self, other) if isinstance(other, Node) else (other, self))

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Operand) -> Operand:
        return self if other == 1 else Node("{} / {}", (self, other))

    def __rtruediv__(self, other: Operand) -> Operand:
        return Fraction(0) if other == 0 else Node("{} / {}", (other, self))

    def __pow__(self, power: int) -> Operand:
        if power < 2:
            return 1 / self**-power if power < 0 else self if power else Fraction(1)
        half = self ** (power // 2)
        return half * half * self ** (power % 2)


def _negated(operand: Operand) -> bool:
    return operand.code == "-{}" if isinstance(operand, Node) else bool(operand < 0)


def call(function: str, *operands: Operand) -> Node:
    """A call of a function of the runtime."""
    return Node(f"{function}({', '.join(['{}'] * len(operands))})", operands)


def literal(text: str) -> Node:
    """Code that stands as it is."""
    return Node(text.replace("{", "{{").replace("}", "}}"))


def table(rows: Sequence[Sequence[Operand]], vector: bool = False) -> Node:
    """An array of its non-zero entries, a row a line."""
    kept = [{j: x for j, x in enumerate(row) if isinstance(x, Node) or x} for row in rows]
    lines = "".join("    {{" + ", ".join(f"{j}: {{}}" for j in row) + "}},\n" for row in kept)
    code = f"_table({len(rows[0])}, [\n{lines}])" + "[..., 0, :]" * vector
    return Node(code, tuple(x for row in kept for x in row.values()))


def _steps(roots: Sequence[Operand]) -> tuple[list[tuple[str, tuple[int, ...]]], list[int]]:
    """The distinct operations, operands first, and which of them the roots are."""
    numbers: dict[int, int] = {}
    distinct: dict[tuple[str, tuple[int, ...]], int] = {}
    steps: list[tuple[str, tuple[int, ...]]] = []
    pending = list(reversed(roots))
    while pending:
        node = pending[-1]
        code, operands = (node.code, node.operands) if isinstance(node, Node) else (_real(node), ())
        if waiting := [x for x in operands if id(x) not in numbers]:
            pending += reversed(waiting)
            continue
        step = (code, tuple(numbers[id(x)] for x in operands))
        key = (code, tuple(sorted(step[1]))) if code in _COMMUTE else step
        numbers[id(pending.pop())] = distinct.setdefault(key, len(steps))
        if len(distinct) > len(steps):
            steps.append(step)
    return steps, [numbers[id(root)] for root in roots]


def _real(constant: Fraction | int) -> str:
    try:
        return repr(float(constant))
    except OverflowError:
        return "-np.inf" if constant < 0 else "np.inf"


def _filled(code: str, operands: Sequence[tuple[str, int]]) -> tuple[str, int]:
    """The code and its precedence. Brackets keep the order of operations as it was recorded."""
    level = _PRECEDENCE.get(code, 0)
    texts = [
        f"({text})" if inner < level or (inner == level and place == len(operands) - 1) else text
        for place, (text, inner) in enumerate(operands)
    ]
    return code.format(*texts), level or 3


def inline(root: Operand) -> str:
    """The value as one expression."""
    steps, (last,) = _steps([root])
    texts: list[tuple[str, int]] = []
    for code, operands in steps:
        texts.append(_filled(code, [texts[i] for i in operands]))
    return texts[last][0]


def lines(result: Operand, checks: Sequence[Node], prefix: str) -> list[str]:
    """A function body that runs the checks and returns the result.

    What is used twice gets a name. A name is taken again once its value is dead, which frees
    that array and keeps the work on a block of points inside the processor's cache.
    """
    steps, roots = _steps([*checks, result])
    uses = Counter([i for _, operands in steps for i in operands] + roots[-1:])
    left = uses.copy()
    texts: list[tuple[str, int]] = []
    reads: list[list[int]] = []  # the named steps that each step's text mentions
    free: list[str] = []
    body, names = [], 0
    for index, (code, operands) in enumerate(steps):
        texts.append(_filled(code, [texts[i] for i in operands]))
        reads.append([named for i in operands for named in reads[i]])
        text = texts[index][0]
        if index == roots[-1] or not operands or (uses[index] == 1 and len(text) <= _LINE // 2):
            continue
        for named in reads[index]:
            left[named] -= 1
            if not left[named]:
                free.append(texts[named][0])
        if not uses[index]:
            body.append(text)
            continue
        names += not free
        name = free.pop() if free else f"{prefix}{names}"
        body.append(f"{name} = {text}")
        texts[index], reads[index] = (name, 3), [index]
    return [*body, f"return {texts[roots[-1]][0]}"]
