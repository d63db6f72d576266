"""The sequences in which a first-step analysis is solved, as SymPy expressions in the level k.

A sequence is a rational function of k, of the parameters, and of three kinds of building block:

    Geometric(λ, n)              λⁿ
    Lucas(·, s, p, n)            λ₊ⁿ + λ₋ⁿ or (λ₊ⁿ − λ₋ⁿ)/(λ₊ − λ₋), for the roots of λ² − sλ + p
    Running(term, first, last)   a Σ or a Π of term(k), as a RunningSum or a RunningProduct

The Lucas sequences stand for the powers of two irrational roots, and keep the arithmetic free of
square roots. Each block rewrites itself from k + 1 to k, as λᵏ⁺¹ = λ·λᵏ. So two sequences can be
compared by cancelling fractions. printable.py turns the blocks into SymPy's own functions.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import combinations, product
from math import prod
from typing import ClassVar

import sympy
from sympy import Expr
from sympy.core.expr import AtomicExpr
from sympy.printing.printer import Printer

from qrsym.algebra.field import Field
from qrsym.algebra.high_powers import raised
from qrsym.algebra.rational_function import Poly, Ratio, coefficients, signed_factors, variables

LEVEL = sympy.Dummy("k")
text: Callable[[Expr], str] = lru_cache(1 << 12)(str)  # for sorting; SymPy prints slowly
_FEW_TERMS = 30  # a polynomial with more is collected in its building blocks


class Unknown(sympy.Dummy):  # type: ignore[misc]
    """A constant that linear equations will determine."""


class Geometric(sympy.Function):  # type: ignore[misc]
    """Geometric(λ, n) is λⁿ for a whole number n. A sum in the exponent becomes a product."""

    @classmethod
    def eval(cls, base: Expr, n: Expr) -> Expr | None:
        if base == 1 or n.is_Integer:
            return raised(base, n) if n.is_Integer else base
        if n.is_Add:
            return sympy.Mul(*(cls(base, part) for part in n.args))
        times, unit = n.as_coeff_Mul()
        return cls(base, unit) ** times if times.is_Integer and times != 1 else None


class Lucas(sympy.Function):  # type: ignore[misc]
    """Lucas(0, s, p, n) is Vₙ = λ₊ⁿ + λ₋ⁿ, and Lucas(1, s, p, n) is Uₙ = (λ₊ⁿ − λ₋ⁿ)/(λ₊ − λ₋).

    The two roots λ± have the sum s and the product p.
    """

    @classmethod
    def eval(cls, kind: Expr, s: Expr, p: Expr, n: Expr) -> Expr | None:
        if not (shift := n.as_coeff_Add()[0]):
            return None if n else sympy.Integer(0 if kind else 2)
        # Multiply (Vₙ + Uₙ√D)/2 = λ₊ⁿ by λ₊ = (s + √D)/2, or by 1/λ₊ = (s − √D)/(2p).
        step = sympy.sign(shift)
        v, u = (cls(which, s, p, n - step) for which in (0, 1))
        top = s * u + step * v if kind else s * v + step * (s**2 - 4 * p) * u
        return top / (2 if step > 0 else 2 * p)


class Term(AtomicExpr):  # type: ignore[misc]
    """The term of a Σ or Π. It hides its own k, so that a value for the level does not reach it."""

    is_commutative, is_number = True, False
    __slots__ = ("expr",)
    expr: Expr

    def __new__(cls, expr: Expr) -> Term:
        made: Term = super().__new__(cls)
        made.expr = expr
        return made

    def _hashable_content(self) -> tuple[Expr]:
        return (self.expr,)

    def _sympystr(self, _: Printer) -> str:
        return text(self.expr)


class Running(sympy.Function):  # type: ignore[misc]
    """A sum or a product of a Term, from a first level to a last. Either end may be k itself."""

    combined: ClassVar[Callable[..., Expr]]  # adds or multiplies
    inverse: ClassVar[Callable[..., Expr]]  # gives what undoes a term

    @classmethod
    def eval(cls, term: Term, first: Expr, last: Expr) -> Expr | None:
        if (length := last - first + 1).is_Integer:
            return cls.terms(term, first, int(length))
        ends = [LEVEL if x.has(LEVEL) else x for x in (first, last)]
        return None if ends == [first, last] else cls.rewritten(term, first, last, *ends)

    @classmethod
    def terms(cls, term: Term, first: Expr, count: int) -> Expr:
        """`count` terms from `first` on. A negative count takes away the terms before `first`."""
        if count < 0:
            return cls.inverse(cls.terms(term, first + count, -count))
        return cls.combined(*(at(term.expr, first + i) for i in range(count)))

    @classmethod
    def rewritten(cls, term: Term, first: Expr, last: Expr, low: Expr, high: Expr) -> Expr:
        """The one from `first` to `last`, in terms of the one from `low` to `high` near them."""
        before = cls.terms(term, first, int(low - first))
        after = cls.terms(term, high + 1, 0 if last == high else int(last - high))  # both may be ∞
        return cls.combined(before, cls(term, low, high), after)


class RunningSum(Running):
    """Σ term(k), for k from a first level to a last."""

    combined, inverse = sympy.Add, staticmethod(lambda x: -x)


class RunningProduct(Running):
    """Π term(k), for k from a first level to a last."""

    combined, inverse = sympy.Mul, staticmethod(lambda x: 1 / x)


def at(sequence: Expr, level: Expr | int) -> Expr:
    """The sequence at a level, which may be k + 1, say."""
    return sequence.xreplace({LEVEL: sympy.S(level)})


@lru_cache(1 << 12)
def cancelled(expr: Expr) -> Expr:
    """The expression as one fraction in lowest terms."""
    field = Field([expr])
    return from_ratio(field.from_sympy(expr), field)


def from_ratio(ratio: Ratio, field: Field) -> Expr:
    """A factored fraction. In a long factor, each product of building blocks stands only once."""
    if max(len(ratio.num), len(ratio.den)) <= _FEW_TERMS:
        return field.to_sympy(ratio)
    among = [
        v for v, x in enumerate(field.generators) if isinstance(x, Geometric | Lucas | Running)
    ]

    def written(poly: Poly) -> Expr:
        if len(poly) <= _FEW_TERMS:
            return field.expand(poly)
        return sympy.Add(
            *(
                field.to_sympy(Ratio(c, field.one)) * prod(field.generators[v] ** x[v] for v in x)
                for x, c in collected(poly, among)
            )
        )

    def factors(poly: Poly) -> Expr:
        constant, found = signed_factors(poly, lambda f: f.coeffs()[-1] > 0, len(poly) < 2000)
        return sympy.Mul(constant, *(written(f) ** n for f, n in found))

    return factors(ratio.num) / factors(ratio.den)


def is_zero(sequence: Expr) -> bool:
    """Whether a sequence cancels to 0, with its building blocks taken as independent."""
    return not Field([sequence]).from_sympy(sequence)


def runs_backwards(sequence: Expr, level: Expr) -> bool:
    """Whether a Σ or Π in the sequence would have a negative number of terms at this level."""
    ends = (x.args[1:] for x in sequence.atoms(Running))
    return any(at(last - first + 1, level).is_negative for first, last in ends)


def is_undefined(expr: Expr) -> bool:
    """Whether a value has made the expression divide by zero."""
    return bool(expr.has(sympy.zoo, sympy.nan))


def with_geometric(expr: Expr, counts: Sequence[Expr]) -> Expr:
    """The expression with each power, such as exp(−k/T), as a Geometric in the levels or sizes."""

    def rewritten(power: Expr) -> Expr:
        base, exponent = power.as_base_exp()
        if base.has(LEVEL) or not exponent.is_polynomial(*counts) or exponent.has(sympy.Indexed):
            return power
        factors = []
        for n in counts:
            if (slope := exponent.diff(n)) and not slope.has(*counts):
                factors.append(Geometric(cancelled(base**slope), n))
                exponent = exponent.xreplace({n: 0}) + sympy.S.Zero
        return sympy.Mul(*factors, base**exponent)

    return expr.replace(
        lambda x: (x.is_Pow or x.func is sympy.exp) and x.exp.has(*counts), rewritten
    )


def blocks(exprs: Iterable[Expr], *kinds: type) -> list[Expr]:
    """The building blocks of these kinds, also those inside a Σ or Π, in a fixed order."""
    found = {x for expr in exprs for x in expr.atoms(*kinds, Term)}
    if inner := [x.expr for x in found if isinstance(x, Term)]:
        found.update(blocks(inner, *kinds))
    return sorted((x for x in found if isinstance(x, kinds)), key=text)


@lru_cache(1 << 14)
def length(expr: Expr) -> int:
    """How many operations and operands it takes to write the expression, apart from ends of Σs."""
    if isinstance(expr, Running):
        return 4 + length(expr.args[0].expr)
    return 1 + sum(map(length, expr.args))


def aligned(exprs: Sequence[Expr]) -> list[Expr]:
    """The expressions with Σs and Πs that differ by a few terms written in their common part."""
    groups: dict[object, list[Expr]] = {}
    for block in {x for expr in exprs for x in expr.atoms(Running)}:
        term, *ends = block.args
        key = (block.func, term, *(end.as_coeff_Add()[1] for end in ends))
        groups.setdefault(key, []).append(block)
    rules: dict[Expr, Expr] = {}
    for group in (x for x in groups.values() if len(x) > 1):
        low = max((x.args[1] for x in group), key=lambda end: end.as_coeff_Add()[0])
        high = min((x.args[2] for x in group), key=lambda end: end.as_coeff_Add()[0])
        rules |= {x: x.rewritten(*x.args, low, high) for x in group}
    # The terms that were split off may hold further Σs and Πs.
    return aligned([x.xreplace(rules) for x in exprs]) if rules else list(exprs)


def _with_sum_one(kind: Expr, s: Expr, p: Expr, n: Expr) -> Expr:
    """A Lucas sequence in terms of the one whose two roots have the same ratio and the sum 1."""
    if s == 0:
        return Lucas(kind, s, p, n)
    if n.could_extract_minus_sign():  # 1/λ± = λ∓/p
        return _with_sum_one(kind, cancelled(s / p), cancelled(1 / p), -n) / (-p) ** kind
    return Geometric(s, n) / s**kind * Lucas(kind, 1, cancelled(p / s**2), n)


def with_common_bases(exprs: Sequence[Expr]) -> list[Expr]:
    """The expressions with few bases for their powers: beside aⁿ and bⁿ, (a/b)ⁿ becomes aⁿ/bⁿ."""
    pairs = {x: _with_sum_one(*x.args) for expr in exprs for x in expr.atoms(Lucas)}
    exprs = [expr.xreplace(pairs) for expr in exprs]
    powers = {x for expr in exprs for x in expr.atoms(Geometric)}
    bases = sorted({x.args[0] for x in powers}, key=lambda x: (length(x), len(str(x)), str(x)))
    field = Field(bases)
    chosen: list[Expr] = []
    written: dict[Expr, dict[Expr, int]] = {}  # each base as {chosen base: exponent}
    for base in (x for x in bases if x != 0):
        options = [{x: n} for x in chosen for n in (-1, 2, -2)]
        options += [
            {x: m, y: n}
            for x, y in combinations(chosen, 2)
            for m, n in product((1, -1), repeat=2)
            if length(x) + length(y) <= length(base) + 2  # so that no factor of theirs cancels
        ]
        value = field.from_sympy(base)
        equal = (x for x in options if prod(field.from_sympy(y) ** x[y] for y in x) == value)
        written[base] = next(equal, {base: 1})
        chosen += written[base].keys() - chosen
    rules = {
        x: prod(Geometric(y, x.args[1]) ** n for y, n in written[x.args[0]].items())
        for x in powers
        if x.args[0] in written
    }
    return [expr.xreplace(rules) for expr in exprs]


def collected(poly: Poly, among: Sequence[int]) -> Iterator[tuple[dict[int, int], Poly]]:
    """Each monomial in the variables `among`, as {variable: power}, with its coefficient."""
    if not among:
        yield {}, poly
        return
    for power, part in coefficients(poly, among[0]).items():
        for powers, rest in collected(part, among[1:]):
            yield {among[0]: power, **powers}, rest


def terms(sequence: Expr) -> dict[Expr, Expr]:
    """The sequence as a sum of simple sequences times constants, as {sequence: constant}."""
    field = Field([sequence])
    ratio, generators = field.from_sympy(sequence), field.generators
    present = variables(ratio.num)
    # Each product of unknowns and building blocks has a fraction in k of its own.
    outer = [v for v in present if isinstance(generators[v], Unknown | Running)]
    inner = [v for v in present if generators[v].has(LEVEL) and v not in outer]

    def monomial(powers: Mapping[int, int]) -> Expr:
        return sympy.Mul(*(generators[v] ** n for v, n in powers.items()))

    found: dict[Expr, Expr] = {}
    for outside, numerator in collected(ratio.num, outer) if ratio else ():
        part = Ratio.of(numerator, ratio.den)
        below = field.to_sympy(Ratio(field.one, part.den))
        for inside, constant in collected(part.num, inner):
            factor, simple = _merged(monomial(outside | inside), *sympy.Mul.make_args(below))
            found[simple] = found.get(simple, 0) + factor * field.expand(constant)
    return {simple: c for simple, constant in found.items() if (c := cancelled(constant)) != 0}


def _merged(*factors: Expr) -> tuple[Expr, Expr]:
    """A product as (constant, sequence), with all its powers λᵏ merged into one building block."""
    parts = [x for factor in factors for x in sympy.Mul.make_args(factor)]
    constant, varying = [x for x in parts if not x.has(LEVEL)], [x for x in parts if x.has(LEVEL)]
    powers = [x for x in varying if isinstance(x.as_base_exp()[0], Geometric)]
    base = cancelled(sympy.S(prod(at(x, 1) for x in powers)))
    others = sympy.Mul(*(x for x in varying if x not in powers))
    if pairs := others.atoms(Lucas):  # the power scales the two roots
        (pair,) = pairs
        kind, s, p, _ = pair.args
        scaled = Lucas(kind, cancelled(s * base), cancelled(p * base**2), LEVEL)
        return sympy.Mul(*constant) * base**kind, others.xreplace({pair: scaled})
    return sympy.Mul(*constant), others * Geometric(base, LEVEL)
