"""A short way to write any result. Whatever is not rational is a variable, written in its turn."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy
from flint import fmpq
from sympy import Expr
from sympy.core.function import AppliedUndef

from qrsym.algebra.field import Field
from qrsym.algebra.forms.polynomials import Polynomials, bulk
from qrsym.algebra.forms.tree import (
    ONE,
    ZERO,
    Tree,
    atom,
    minus,
    power,
    product,
    quotient,
    total,
    unsigned,
)
from qrsym.algebra.functions import Entropy
from qrsym.algebra.ratio import Ratio, coefficients, variables
from qrsym.algebra.spelling import has_bar


@dataclass(frozen=True)
class Shortener:
    """Writes expressions in which some symbols are probabilities. With `bars`, 1 − p may be p̄."""

    probabilities: frozenset[Expr]
    bars: bool

    def expression(self, expr: Expr, near: Sequence[Expr] = ()) -> Tree:
        """The shortest form. It may be written as one of `near`, plus or minus the rest."""
        field = Field([expr, *near])
        return self.ratio(field.lift(expr), field, [field.lift(x) for x in near])

    def ratio(self, ratio: Ratio, field: Field, near: Sequence[Ratio] = ()) -> Tree:
        """The same for a rational function."""
        ring = _ring(field.generators, self)
        splits = list(_splits(ratio))
        hinted = [[x, *terms] for x in near if x != ratio for terms in _splits(ratio - x)]
        sizes = [sum(bulk(x.num) + bulk(x.den) for x in terms) for terms in splits + hinted]
        forms = []
        for place, (terms, size) in enumerate(zip(splits + hinted, sizes, strict=True)):
            if size <= 1.3 * min(sizes) + 60:
                form = total(_fraction(term, ring, alone=len(terms) == 1) for term in terms)
                if _value(form, field) != ratio:
                    raise AssertionError(f"a shortened form differs from {field.lower(ratio)}")
                # A Σ in a fraction is cramped, and a hint says what the parts mean.
                cramped = (x for y in form.walk() if y.kind == "quotient" for x in y.walk())
                cost = form.length + 12 * sum(x.kind == "over" for x in cramped)
                forms.append((cost * (1 if place < len(splits) else 0.8), form))
        return _tidied(min(forms, key=lambda option: option[0])[1])

    def leaf(self, expr: Expr) -> Tree:
        def parts(*exprs: Expr) -> tuple[Tree, ...]:
            return tuple(map(self.expression, exprs))

        if isinstance(expr, sympy.Indexed):
            return Tree("index", (atom(expr.base.label), *parts(*expr.indices)))
        if isinstance(expr, AppliedUndef):
            return Tree("index", (atom(sympy.Symbol(expr.name)), *parts(*expr.args)))
        if isinstance(expr, sympy.Sum | sympy.Product):
            operator = "sum" if isinstance(expr, sympy.Sum) else "prod"
            return Tree("over", parts(expr.function, *expr.limits[0]), operator)
        if expr.is_Pow and expr.exp == sympy.S.Half:
            return Tree("call", (self.expression(expr.base, [sympy.S.One]),), "sqrt")
        if expr.is_Pow or expr.func is sympy.exp:
            return Tree("power", parts(*expr.as_base_exp()))
        if expr.args:
            name = "h" if isinstance(expr, Entropy) else expr.func.__name__.lower()
            return Tree("call", parts(*expr.args), name)
        return atom(expr)


@lru_cache(64)
def _ring(generators: tuple[Expr, ...], shortener: Shortener) -> Polynomials:
    """Shared, because the quantities of a model have many factors in common."""
    symbols = shortener.probabilities.union(*(g.free_symbols for g in generators))
    if any(has_bar(str(symbol)) for symbol in symbols):  # or a mean n̄ would read as 1 − n
        shortener = replace(shortener, bars=False)
    leaves = [replace(shortener.leaf(g), source=v + 1) for v, g in enumerate(generators)]
    usable = [v for v, g in enumerate(generators) if g in shortener.probabilities]
    # Counts and sums are large. Probabilities, and powers of them, are small.
    large = [
        (g.is_Symbol and g not in shortener.probabilities)
        or isinstance(g, sympy.Sum)
        or (g.is_Pow and g.base.is_number)
        for g in generators
    ]
    sample = [fmpq(3 + v) if big else fmpq(100 + v, 1009) for v, big in enumerate(large)]
    return Polynomials(leaves, sample, usable, shortener.bars)


def _splits(ratio: Ratio) -> Iterator[list[Ratio]]:
    """One fraction; then, for each variable that only multiplies the denominator, one a power."""
    yield [ratio]
    present = variables(ratio.num * ratio.den.term_content())
    for v in present if len(present) <= 8 and len(ratio.num) <= 2000 else ():
        parts = coefficients(ratio.num, v)
        if len(coefficients(ratio.den, v)) == 1 and 1 < len(parts) <= 3 and not ratio.den.is_one():
            x = ratio.num.context().gen(v)
            terms = [Ratio.of(c * x**n, ratio.den) for n, c in parts.items()]
            # What lasts comes before its corrections.
            yield sorted(
                terms, key=lambda term: bool(term.num.degrees()[v] or term.den.degrees()[v])
            )


def _tidied(tree: Tree) -> Tree:
    """The tree with (xᶜ)² as x²ᶜ, and x·xᶜ as xᶜ⁺¹."""
    parts = tuple(map(_tidied, tree.parts))
    if tree.kind == "power" and parts[0].kind == "power" and not tree.source:
        base, exponent = parts[0].parts
        negative, body = unsigned(exponent)
        top, *bottom = body.parts if body.kind == "quotient" else [body]
        scaled = quotient(product([parts[1], top]), product(bottom))
        parts = (base, minus(scaled) if negative else scaled)
    if tree.kind == "product":
        exponents: dict[Tree, list[Tree]] = {}
        for factor in parts:
            base, exponent = factor.parts if factor.kind == "power" else (factor, ONE)
            exponents.setdefault(base, []).append(exponent)
        if len(exponents) < len(parts):
            return product(
                base
                if each == [ONE]
                else Tree("power", (base, total(sorted(each, key=_is_number))))
                for base, each in exponents.items()
            )
    return replace(tree, parts=parts, source=None) if tree.kind != "atom" else tree


def _is_number(tree: Tree) -> bool:
    return tree.kind == "atom" and bool(tree.value.is_Integer)


def _fraction(ratio: Ratio, ring: Polynomials, alone: bool) -> Tree:
    if not ratio:
        return ZERO
    sides = [ring.factors(ratio.num), ring.factors(ratio.den)]
    sign = sides[0][0] * sides[1][0]
    for _, factors in sides:
        for place, (factor, n) in enumerate(factors):
            # A difference was signed by a guess, so it can take the minus.
            if alone and sign < 0 and n % 2 and min(factor.coeffs()) < 0 < max(factor.coeffs()):
                factors[place], sign = (-factor, n), -sign
    orders = [n for _, factors in sides for _, n in factors]
    common = math.gcd(*orders) if abs(sign) == 1 and len(orders) > 1 else 1
    top, bottom = (
        product([atom(abs(constant)), *(power(ring.shortest(f), n // common) for f, n in factors)])
        for constant, factors in sides
    )
    tree = power(quotient(top, bottom), common)
    return minus(tree) if sign < 0 else tree


def _value(tree: Tree, field: Field) -> Ratio:
    """What the tree says, computed afresh."""
    one = Ratio(field.one, field.one)
    if tree.source:
        return Ratio(field.context.gen(tree.source - 1), field.one)
    parts = [_value(part, field) for part in tree.parts]
    match tree.kind:
        case "bar":
            return 1 - parts[0]
        case "minus":
            return -parts[0]
        case "sum":
            return sum(parts[1:], parts[0])
        case "product":
            return math.prod(parts, start=one)
        case "quotient":
            return parts[0] / parts[1]
        case "power":
            return parts[0] ** int(tree.parts[1].value)
    return one * int(tree.value)
