"""`Markup` is an expression as it will be printed. Unlike SymPy's, it keeps order and brackets.

Build one with `atom`, `total`, `product`, `quotient` and `power`, which flatten their operands and
move a minus sign to the outside. `Markup.length` is the printed length by which forms are compared.
`evaluated` computes the value of a Markup again, which is how a short form is proved.
"""

from __future__ import annotations

import math
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, Literal

import sympy

from qrsym.algebra.field import V, natural_order

type Kind = Literal[
    "atom",  # value: a whole number, a symbol or a constant
    "bar",  # 1 − parts[0]
    "index",  # parts[0] with the subscript parts[1]
    "minus",
    "sum",
    "product",
    "quotient",
    "power",
    "call",  # value: the function's name
    "over",  # Σ or Π. value: "sum" or "prod"; parts: the body, the index and its two limits
    "label",  # value: (LaTeX, text)
    "equal",  # parts[0] = parts[1], as the left of a further equation
]


@dataclass(frozen=True, slots=True)
class Markup:
    """One operation and its operands, `parts`. `Kind` lists the operations."""

    kind: Kind
    parts: tuple[Markup, ...] = ()
    value: Any = None
    # If this prints generator v of a Field (a symbol, or a part that is not rational), then v + 1.
    source: int | None = field(default=None, compare=False)
    # The printed length: roughly the width on one line, with an extra charge for long brackets.
    length: float = field(init=False, compare=False)
    _hash: int = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "length", self._length())
        object.__setattr__(self, "_hash", hash((self.kind, self.parts, self.value)))

    def _length(self) -> float:
        """A symbol counts 2, a digit 1, an exponent 0.5, and a ± or a pair of brackets 2.5."""
        inner = sum(map(_length_of, self.parts))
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
            case "label":
                return 3
            case "bar":
                return inner + 0.3
            case "minus":
                return inner
        return inner + 2

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        # Most comparisons are settled by the hashes.
        alike = isinstance(other, Markup) and self._hash == other._hash
        return alike and _fields(self) == _fields(other)

    def walk(self) -> Iterator[Markup]:
        """This expression and all its subexpressions, each before its parts."""
        pending = [self]
        while pending:
            yield (markup := pending.pop())
            pending += markup.parts[::-1]

    def rewritten(self, rule: Callable[[Markup], Markup | None]) -> Markup:
        """The expression with each outermost part replaced for which the rule returns a Markup."""
        if found := rule(self):
            return found
        parts = tuple([part.rewritten(rule) for part in self.parts])
        same = all(map(operator.is_, parts, self.parts, strict=True))
        return self if same else Markup(self.kind, parts, self.value, self.source)


_fields = operator.attrgetter("kind", "parts", "value")
_length_of = operator.attrgetter("length")
_COMPOUND = ("sum", "product", "quotient")


@lru_cache(1 << 10, typed=True)
def atom(value: int | sympy.Expr) -> Markup:
    """A symbol, or a whole number."""
    if isinstance(value, int) and value < 0:
        return minus(atom(-value))
    return Markup("atom", value=sympy.Integer(value) if isinstance(value, int) else value)


def label(latex: str, text: str) -> Markup:
    """A fixed piece of notation, such as L̄/τ, given in LaTeX and in plain text."""
    return Markup("label", value=(latex, text))


ZERO, ONE = atom(0), atom(1)


def minus(markup: Markup) -> Markup:
    """The negative of an expression."""
    return markup.parts[0] if markup.kind == "minus" else Markup("minus", (markup,))


def unsigned(markup: Markup) -> tuple[bool, Markup]:
    """Whether the expression has a minus sign in front, and the expression without it."""
    return (True, markup.parts[0]) if markup.kind == "minus" else (False, markup)


def _is_whole(markup: Markup) -> bool:
    return markup.kind == "atom" and bool(markup.value.is_Integer)


def total(terms: Iterable[Markup]) -> Markup:
    """A flat sum that starts with a positive term, or is the negative of one."""
    flat: list[Markup] = []
    for term in terms:
        negative, body = unsigned(term)
        if body != ZERO:
            parts = body.parts if body.kind == "sum" else [body]
            flat += map(minus, parts) if negative else parts
    numbers = [x for x in flat if _is_whole(unsigned(x)[1])]
    if len(numbers) > 1:
        number = sum(-int(x.parts[0].value) if x.parts else int(x.value) for x in numbers)
        flat = [x for x in flat if x not in numbers]
        if number:
            flat.insert(0, atom(number))
    if len(flat) < 2:
        return flat[0] if flat else ZERO
    leader = next((i for i, term in enumerate(flat) if term.kind != "minus"), None)
    if leader is None:
        return minus(Markup("sum", tuple(map(minus, flat))))
    return Markup("sum", (flat.pop(leader), *flat))


def product(factors: Iterable[Markup]) -> Markup:
    """A flat product with its sign outside: numbers, fractions, symbols, brackets, Σ and Π."""
    flat: list[Markup] = []
    negative = False
    for factor in factors:
        sign, body = unsigned(factor)
        negative ^= sign
        if body != ONE:
            flat += body.parts if body.kind == "product" else [body]
    flat.sort(key=_factor_order)
    markup = Markup("product", tuple(flat)) if len(flat) > 1 else flat[0] if flat else ONE
    return minus(markup) if negative else markup


def _factor_order(factor: Markup) -> tuple[float, float, tuple[object, ...], bool]:
    """A sort key for factors. Its first entry ranks their kinds, and the rest break ties."""
    base = factor
    while base.kind == "power":
        base = base.parts[0]
    symbol = base.parts[0] if base.kind == "bar" else base
    if symbol.kind == "atom" and symbol.value.is_Symbol and not symbol.value.is_Dummy:
        return 1, 0, natural_order(symbol.value), base is not symbol
    if symbol.kind == "atom" and (factor is base or symbol.value.is_Dummy):
        return 0 if symbol.value.is_Integer else 1.5, 0, (), False
    if factor.kind == "quotient" or symbol.kind == "label":
        return 0.5 if factor.kind == "quotient" else 1, 0, (), False
    symbols = [node.source for node in base.walk() if node.source] if factor.length < 20 else []
    return {"sum": 2, "over": 4}.get(base.kind, 3), factor.length, tuple(symbols), False


def quotient(top: Markup, bottom: Markup) -> Markup:
    """top / bottom with its sign outside."""
    (above, top), (below, bottom) = unsigned(top), unsigned(bottom)
    markup = top if bottom == ONE else Markup("quotient", (top, bottom))
    return minus(markup) if above != below else markup


def power(base: Markup, exponent: int) -> Markup:
    """A whole power with its sign outside."""
    negative, base = unsigned(base)
    if not exponent:
        return ONE
    markup = base if exponent == 1 else Markup("power", (base, atom(exponent)))
    return minus(markup) if negative and exponent % 2 else markup


def nesting(markup: Markup) -> int:
    """How deeply the brackets of an expression nest, not counting subscripts and exponents."""
    parts = markup.parts[:1] if markup.kind in ("power", "index") else markup.parts
    groups = [nesting(part) + (part.kind == "sum" and markup.kind != "sum") for part in parts]
    return max(groups, default=0)


def has_fractions(markup: Markup) -> bool:
    """Whether the expression is a fraction, or a sum, product or power that contains one."""
    if markup.kind in ("minus", "sum", "product", "power"):
        return any(map(has_fractions, markup.parts[:1] if markup.kind == "power" else markup.parts))
    return markup.kind == "quotient"


def fraction(above: Iterable[Markup], below: Iterable[Markup]) -> Markup:
    """The product of `above` over the product of `below`, with equal factors cancelled.

    A factor that contains fractions stands beside the result, unless the denominator is long.
    """
    powers, number = Counter[Markup](), Fraction(1)
    pending = [*((x, 1) for x in above), *((x, -1) for x in below)]
    for factor, n in pending:  # the list grows as factors are taken apart
        if factor.kind in ("minus", "product", "quotient") and not factor.source:
            if factor.kind == "minus" and n % 2:
                number = -number
            divides = factor.kind == "quotient"
            pending += [(x, -n if i and divides else n) for i, x in enumerate(factor.parts)]
        elif factor.kind == "power" and not factor.source:
            pending.append((factor.parts[0], n * int(factor.parts[1].value)))
        elif _is_whole(factor):
            number *= Fraction(int(factor.value)) ** n
        else:
            powers[factor] += n
    upper = [atom(number.numerator), *(power(x, n) for x, n in powers.items() if n > 0)]
    bottom = product(
        [atom(number.denominator), *(power(x, -n) for x, n in powers.items() if n < 0)]
    )
    top = product(x for x in upper if not has_fractions(x))
    beside = list(filter(has_fractions, upper))
    if bottom.length > 20:
        return quotient(product([top, *beside]), bottom)
    return product([quotient(top, bottom), *beside])


def tidied(markup: Markup) -> Markup:
    """The expression with (xᶜ)² as x²ᶜ, and x·xᶜ as xᶜ⁺¹. It can no longer be `evaluated`."""
    parts = tuple(map(tidied, markup.parts))
    if markup.kind == "power" and parts[0].kind == "power" and not markup.source:
        base, exponent = parts[0].parts
        negative, body = unsigned(exponent)
        top, *bottom = body.parts if body.kind == "quotient" else [body]
        scaled = _lowest_terms(product([parts[1], top]), product(bottom))
        parts = (base, minus(scaled) if negative else scaled)
    if markup.kind == "product":
        exponents: dict[Markup, list[Markup]] = {}
        for factor in parts:
            base, exponent = factor.parts if factor.kind == "power" else (factor, ONE)
            exponents.setdefault(base, []).append(exponent)
        if len(exponents) < len(parts):
            return _numbers_combined(
                product(
                    base
                    if each == [ONE]
                    else Markup("power", (base, _numbers_combined(total(each))))
                    for base, each in exponents.items()
                )
            )
        return _numbers_combined(Markup("product", parts))
    return Markup(markup.kind, parts, markup.value) if parts else markup


def _lowest_terms(*sides: Markup) -> Markup:
    """One product over another, with their whole numbers cancelled."""
    top, bottom = (x.parts if x.kind == "product" else (x,) for x in sides)
    above, below = (math.prod(int(x.value) for x in side if _is_whole(x)) for side in (top, bottom))
    return quotient(
        *(
            product([atom(n // math.gcd(above, below)), *(x for x in side if not _is_whole(x))])
            for n, side in ((above, top), (below, bottom))
        )
    )


def _numbers_combined(markup: Markup) -> Markup:
    """A sum with its whole numbers added up at its end, or a product with them multiplied."""
    numbers = [int(x.value) for x in markup.parts if _is_whole(x)]
    rest = [x for x in markup.parts if not _is_whole(x)]
    if markup.kind == "sum":
        return total([*rest, atom(sum(numbers))])
    if markup.kind == "product" and len(numbers) > 1:
        return product([atom(math.prod(numbers)), *rest])
    return markup


def evaluated(
    markup: Markup,
    one: V,
    generator: Callable[[int], V],
    named: Mapping[Markup, Markup] | None = None,
) -> V:
    """The value of an expression that is not yet `tidied`, in the arithmetic of `one`.

    `generator(v)` is the value of the field's generator v, and `named` defines any named parts.
    """
    bodies, known = named or {}, dict[Markup, V]()

    def value(markup: Markup) -> V:
        if markup.source:
            return generator(markup.source - 1)
        if markup in bodies:
            if markup not in known:
                known[markup] = value(bodies[markup])
            return known[markup]
        parts = list(map(value, markup.parts))
        match markup.kind:
            case "bar":
                return 1 - parts[0]
            case "minus":
                return 0 - parts[0]
            case "sum" | "product":
                return reduce(operator.add if markup.kind == "sum" else operator.mul, parts)
            case "quotient":
                return parts[0] / parts[1]
            case "power":
                return parts[0] ** int(markup.parts[1].value)
        return one * int(markup.value)

    return value(markup)
