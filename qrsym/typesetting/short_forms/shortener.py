"""Turns any SymPy expression into short Markup.

The expression is read as a rational function of "generators": its symbols, and its parts that are
not rational, such as roots, sums over an index and exponentials. rational_functions.py shortens
that function, and the arguments of each generator are shortened recursively.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy
from flint import fmpq
from sympy import Expr
from sympy.core.function import AppliedUndef

from qrsym.algebra.field import Field
from qrsym.algebra.high_powers import HeldPower
from qrsym.algebra.rational_function import Ratio
from qrsym.algebra.sympy_extensions import Entropy, EntropyTerm, outermost
from qrsym.typesetting.markup import ONE, Markup, atom, evaluated, minus, tidied
from qrsym.typesetting.short_forms.polynomials import PolynomialWriter
from qrsym.typesetting.short_forms.rational_functions import shortest


@dataclass(frozen=True)
class Shortener:
    """Writes expressions in which some symbols are probabilities. With `bars`, 1 − p may be p̄."""

    probabilities: frozenset[Expr]
    bars: bool

    def expression(self, expr: Expr, hints: Sequence[Expr] = ()) -> Markup:
        """The shortest form found. It may be one of the `hints` plus a remainder."""
        field = Field([expr, *hints])
        return self.ratio(field.from_sympy(expr), field, [field.from_sympy(x) for x in hints])

    def in_sympy(self, expr: Expr) -> Expr:
        """The shortest form found, as a SymPy expression again, if it has fewer operations."""
        field = Field([expr])
        markup = shortest(field.from_sympy(expr), self.writer(field))
        found = evaluated(markup, sympy.S.One, field.generators.__getitem__)
        return min(expr, found, key=sympy.count_ops)

    def ratio(self, ratio: Ratio, field: Field, hints: Sequence[Ratio] = ()) -> Markup:
        """The shortest form found of a rational function of the field's generators."""
        return tidied(shortest(ratio, self.writer(field), hints))

    def writer(self, field: Field) -> PolynomialWriter:
        """The writer for polynomials in the field's generators."""
        return _writer(field.generators, self)

    def leaf(self, expr: Expr) -> Markup:
        """The Markup of one generator."""

        def parts(*exprs: Expr) -> tuple[Markup, ...]:
            return tuple(map(self.expression, exprs))

        if isinstance(expr, sympy.Indexed):
            return Markup("index", (atom(expr.base.label), *parts(*expr.indices)))
        if isinstance(expr, AppliedUndef):
            return Markup("index", (atom(sympy.Symbol(expr.name)), *parts(*expr.args)))
        if isinstance(expr, sympy.Sum | sympy.Product):
            operator = "sum" if isinstance(expr, sympy.Sum) else "prod"
            return Markup("over", parts(*outermost(expr)), operator)
        if expr.is_Pow and expr.exp == sympy.S.Half:
            inside = self.expression(expr.base, [sympy.S.One])  # prefer √(1 − …)
            undone = minus(ONE) in inside.parts  # a later term cancels that 1
            return Markup("call", (self.expression(expr.base) if undone else inside,), "sqrt")
        if isinstance(expr, HeldPower) and isinstance(expr.args[0], sympy.exp):
            return self.leaf(sympy.Pow(*expr.args))
        if isinstance(expr, HeldPower):
            return Markup("power", parts(*expr.args))
        if expr.is_Pow or expr.func is sympy.exp:
            return Markup("power", parts(*expr.as_base_exp()))
        if expr.args:
            name = {Entropy: "h", EntropyTerm: "s"}.get(expr.func) or expr.func.__name__.lower()
            return Markup("call", parts(*expr.args), name)
        return atom(expr)


@lru_cache(64)
def _writer(generators: tuple[Expr, ...], shortener: Shortener) -> PolynomialWriter:
    """Cached, because the quantities of a model have many factors in common."""
    leaves = [replace(shortener.leaf(g), source=v + 1) for v, g in enumerate(generators)]
    # Counts and sums are typically above 1. Probabilities and their powers are below 1, and have
    # complements. The sample point follows that, and decides which sign a factor is given.
    large = [
        (g.is_Symbol and g not in shortener.probabilities)
        or isinstance(g, sympy.Sum | sympy.floor | sympy.ceiling)
        or (g.is_Pow and g.base.is_number)
        for g in generators
    ]
    complemented = [
        v
        for v, g in enumerate(generators)
        if g in shortener.probabilities or (isinstance(g, HeldPower | sympy.Pow) and not large[v])
    ]
    sample = [fmpq(3 + v) if big else fmpq(100 + v, 1009) for v, big in enumerate(large)]
    return PolynomialWriter(leaves, sample, complemented, shortener.bars)
