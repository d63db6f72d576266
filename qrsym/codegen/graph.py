"""Straight-line programs: arithmetic recorded as a graph, then laid out as lines of Python."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

_PRECEDENCE = {"{} + {}": 1, "{} - {}": 1, "1 - {}": 1, "{} * {}": 2, "{} / {}": 2, "-{}": 2}
_COMMUTE = ("{} + {}", "{} * {}")
_LINE = 72


@dataclass(frozen=True, eq=False, slots=True)
class Instruction:
    """A piece of code with one {} for each operand. Constants fold, exactly, as it is built."""

    code: str
    operands: tuple[Instruction, ...] = ()
    constant: Fraction | None = None

    def __bool__(self) -> bool:
        return self.constant != 0

    @property
    def negated(self) -> bool:
        """Whether it is written with a minus in front."""
        return self.code.startswith("-")

    def __neg__(self) -> Instruction:
        if self.constant is not None:
            return constant(-self.constant)
        return self.operands[0] if self.negated else Instruction("-{}", (self,))

    def __add__(self, other: Instruction | int) -> Instruction:
        other = constant(other)
        if self.constant is not None and other.constant is not None:
            return constant(self.constant + other.constant)
        if not (self and other):
            return self or other
        left, right = (other, self) if self.constant is not None else (self, other)
        if right.negated:
            return left - -right
        return right - -left if left.negated else Instruction("{} + {}", (left, right))

    def __sub__(self, other: Instruction | int) -> Instruction:
        other = constant(other)
        if self.constant is not None and other.constant is not None:
            return constant(self.constant - other.constant)
        if not (self and other):
            return self or -other
        return ZERO if other is self else Instruction("{} - {}", (self, other))

    def __mul__(self, other: Instruction | int) -> Instruction:
        other = constant(other)
        if self.constant is not None and other.constant is not None:
            return constant(self.constant * other.constant)
        left, right = (other, self) if other.constant is not None else (self, other)
        if left.negated or right.negated:
            return -(-left * right) if left.negated else -(left * -right)
        if left.constant in (0, 1):
            return right if left else ZERO
        return Instruction("{} * {}", (left, right))

    def __truediv__(self, other: Instruction | int) -> Instruction:
        other = constant(other)
        if self.constant is not None and other.constant:
            return constant(self.constant / other.constant)
        return self if not self or other.constant == 1 else Instruction("{} / {}", (self, other))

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
    """A number as code."""
    if isinstance(value, Instruction):
        return value
    try:
        return Instruction(repr(float(value)), constant=Fraction(value))
    except OverflowError:
        return Instruction("-np.inf" if value < 0 else "np.inf", constant=Fraction(value))


ZERO, ONE = constant(0), constant(1)


def call(function: str, *operands: Instruction) -> Instruction:
    """A call of a function of the runtime."""
    return Instruction(f"{function}({', '.join(['{}'] * len(operands))})", operands)


def vectorised(function: str, *operands: Instruction) -> Instruction:
    """A call of a function that takes only floats and arrays."""
    return call("_call", literal(function), *operands)


def literal(text: str) -> Instruction:
    """Code that stands as it is."""
    return Instruction(text.replace("{", "{{").replace("}", "}}"))


def table(rows: Sequence[Sequence[Instruction]], vector: bool = False) -> Instruction:
    """An array of its non-zero entries, a row a line."""
    kept = [{j: x for j, x in enumerate(row) if x} for row in rows]
    lines = "".join("    {{" + ", ".join(f"{j}: {{}}" for j in row) + "}},\n" for row in kept)
    code = f"_table({len(rows[0])}, [\n{lines}])" + "[..., 0, :]" * vector
    return Instruction(code, tuple(x for row in kept for x in row.values()))


def _steps(roots: Sequence[Instruction]) -> tuple[list[tuple[str, tuple[int, ...]]], list[int]]:
    """The distinct operations, operands first, and which of them the roots are."""
    numbers: dict[int, int] = {}
    distinct: dict[tuple[str, tuple[int, ...]], int] = {}
    steps: list[tuple[str, tuple[int, ...]]] = []
    pending = list(reversed(roots))
    while pending:
        node = pending[-1]
        code, operands = node.code, node.operands
        if waiting := [x for x in operands if id(x) not in numbers]:
            pending += reversed(waiting)
            continue
        step = (code, tuple(numbers[id(x)] for x in operands))
        key = (code, tuple(sorted(step[1]))) if code in _COMMUTE else step
        numbers[id(pending.pop())] = distinct.setdefault(key, len(steps))
        if len(distinct) > len(steps):
            steps.append(step)
    return steps, [numbers[id(root)] for root in roots]


def _filled(code: str, operands: Sequence[tuple[str, int]]) -> tuple[str, int]:
    """The code and its precedence. Brackets keep the order of operations as it was recorded."""
    level = _PRECEDENCE.get(code, 0)
    texts = [
        f"({text})" if inner < level or (inner == level and place == len(operands) - 1) else text
        for place, (text, inner) in enumerate(operands)
    ]
    return code.format(*texts), level or 3


def inline(root: Instruction) -> str:
    """The value as one expression."""
    steps, (last,) = _steps([root])
    texts: list[tuple[str, int]] = []
    for code, operands in steps:
        texts.append(_filled(code, [texts[i] for i in operands]))
    return texts[last][0]


def lines(result: Instruction, checks: Sequence[Instruction], prefix: str) -> list[str]:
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
