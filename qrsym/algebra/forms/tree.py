"""An expression as it is to be written. Unlike SymPy's, it keeps its order and its brackets."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import sympy

Kind: TypeAlias = Literal[
    "atom",  # value: a whole number, a symbol or a constant
    "bar",  # 1 − parts[0]
    "index",  # parts[0] with the subscript parts[1]
    "minus",
    "sum",
    "product",
    "quotient",
    "power",
    "call",  # value: the function's name
    "over",  # value: "sum" or "prod"; parts: the body, the index and its two limits
    "label",  # value: (LaTeX, text)
]


@dataclass(frozen=True)
class Tree:
    """One operation and its operands."""

    kind: Kind
    parts: tuple[Tree, ...] = ()
    value: Any = None
    source: int | None = field(default=None, compare=False)  # which generator of the Field, from 1
    # About how many characters wide it would be on one line, brackets counted dearly.
    length: float = field(init=False, compare=False)
    _hash: int = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "length", self._length())
        object.__setattr__(self, "_hash", hash((self.kind, self.parts, self.value)))

    def _length(self) -> float:
        inner = sum([part.length for part in self.parts])
        match self.kind:
            case "atom":
                return len(str(self.value.p)) if self.value.is_Integer else 2
            case "sum":
                return inner + 2.5 * (len(self.parts) - 1) + 3 * (self.parts[0].kind == "minus")
            case "product":
                return inner + sum(
                    2.5 + part.length / 20 for part in self.parts if part.kind == "sum"
                )
            case "power":
                return self.parts[0].length + 0.5 + 2.5 * bool(self.parts[0].kind in _COMPOUND)
            case "bar":
                return inner + 0.3
            case "minus":
                return inner
        return inner + 2

    def __hash__(self) -> int:
        return self._hash

    def walk(self) -> Iterator[Tree]:
        """The tree and all below it."""
        pending = [self]
        while pending:
            yield (tree := pending.pop())
            pending += tree.parts[::-1]

    def rewritten(self, rule: Callable[[Tree], Tree | None]) -> Tree:
        """The tree with each outermost part that the rule answers for replaced."""
        return rule(self) or replace(self, parts=tuple(part.rewritten(rule) for part in self.parts))


_COMPOUND = ("sum", "product", "quotient")


def atom(value: int | sympy.Expr) -> Tree:
    """A symbol, or a whole number."""
    if isinstance(value, int) and value < 0:
        return minus(atom(-value))
    return Tree("atom", value=sympy.Integer(value) if isinstance(value, int) else value)


def label(latex: str, text: str) -> Tree:
    """Something already typeset."""
    return Tree("label", value=(latex, text))


ZERO, ONE = atom(0), atom(1)


def minus(tree: Tree) -> Tree:
    """−tree."""
    return tree.parts[0] if tree.kind == "minus" else Tree("minus", (tree,))


def unsigned(tree: Tree) -> tuple[bool, Tree]:
    """Whether the tree is negated, and the rest."""
    return (True, tree.parts[0]) if tree.kind == "minus" else (False, tree)


def total(terms: Iterable[Tree]) -> Tree:
    """A flat sum that starts with a positive term, or is the negative of one."""
    flat: list[Tree] = []
    for term in terms:
        negative, body = unsigned(term)
        parts = body.parts if body.kind == "sum" else [body] * (body != ZERO)
        flat += map(minus, parts) if negative else parts
    if len(flat) < 2:
        return flat[0] if flat else ZERO
    leader = next((i for i, term in enumerate(flat) if term.kind != "minus"), None)
    if leader is None:
        return minus(Tree("sum", tuple(map(minus, flat))))
    return Tree("sum", (flat.pop(leader), *flat))


def product(factors: Iterable[Tree]) -> Tree:
    """A flat product with its sign outside: numbers, symbols, brackets, then Σ and Π."""
    flat: list[Tree] = []
    negative = False
    for factor in factors:
        sign, body = unsigned(factor)
        negative ^= sign
        flat += body.parts if body.kind == "product" else [body] * (body != ONE)
    flat.sort(key=_place)
    tree = Tree("product", tuple(flat)) if len(flat) > 1 else flat[0] if flat else ONE
    return minus(tree) if negative else tree


def _place(factor: Tree) -> tuple[int, float, list[int]]:
    base = factor.parts[0] if factor.kind == "power" else factor
    symbol = base.parts[0] if base.kind == "bar" else base
    if symbol.kind == "atom" and (factor is base or factor.parts[1].kind == "atom"):
        number = factor.kind == "atom" and symbol.value.is_Integer
        return (0, 0, []) if number else (1, symbol.source or 0, [])
    symbols = [node.source for node in base.walk() if node.source] if factor.length < 20 else []
    return {"sum": 2, "over": 4}.get(base.kind, 3), factor.length, symbols


def quotient(top: Tree, bottom: Tree) -> Tree:
    """top / bottom with its sign outside."""
    (above, top), (below, bottom) = unsigned(top), unsigned(bottom)
    tree = top if bottom == ONE else Tree("quotient", (top, bottom))
    return minus(tree) if above != below else tree


def power(base: Tree, exponent: int) -> Tree:
    """A whole power with its sign outside."""
    negative, base = unsigned(base)
    tree = ONE if not exponent else base if exponent == 1 else Tree("power", (base, atom(exponent)))
    return minus(tree) if negative and exponent % 2 else tree
