"""A short way to write any result. Whatever is not rational is a variable, written in its turn."""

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
from qrsym.algebra.sympy_extensions import Entropy
from qrsym.typesetting.markup import ONE, Markup, atom, minus, tidied
from qrsym.typesetting.short_forms.polynomials import Polynomials
from qrsym.typesetting.short_forms.rational_functions import shortest


@dataclass(frozen=True)
class Shortener:
    """Writes expressions in which some symbols are probabilities. With `bars`, 1 − p may be p̄."""

    probabilities: frozenset[Expr]
    bars: bool

    def expression(self, expr: Expr, near: Sequence[Expr] = ()) -> Markup:
        """The shortest form. It may be written as one of `near`, plus or minus the rest."""
        field = Field([expr, *near])
        return self.ratio(field.from_sympy(expr), field, [field.from_sympy(x) for x in near])

    def ratio(self, ratio: Ratio, field: Field, near: Sequence[Ratio] = ()) -> Markup:
        """The same for a rational function."""
        return tidied(shortest(ratio, self.ring(field), near))

    def ring(self, field: Field) -> Polynomials:
        """What writes the field's polynomials."""
        return _ring(field.generators, self)

    def leaf(self, expr: Expr) -> Markup:
        """One of a field's generators."""

        def parts(*exprs: Expr) -> tuple[Markup, ...]:
            return tuple(map(self.expression, exprs))

        if isinstance(expr, sympy.Indexed):
            return Markup("index", (atom(expr.base.label), *parts(*expr.indices)))
        if isinstance(expr, AppliedUndef):
            return Markup("index", (atom(sympy.Symbol(expr.name)), *parts(*expr.args)))
        if isinstance(expr, sympy.Sum | sympy.Product):
            operator = "sum" if isinstance(expr, sympy.Sum) else "prod"
            return Markup("over", parts(expr.function, *expr.limits[0]), operator)
        if expr.is_Pow and expr.exp == sympy.S.Half:
            inside = self.expression(expr.base, [sympy.S.One])
            undone = minus(ONE) in inside.parts  # the 1 that was put first is taken away again
            return Markup("call", (self.expression(expr.base) if undone else inside,), "sqrt")
        if isinstance(expr, HeldPower) and isinstance(expr.args[0], sympy.exp):
            return self.leaf(sympy.Pow(*expr.args))
        if isinstance(expr, HeldPower):
            return Markup("power", parts(*expr.args))
        if expr.is_Pow or expr.func is sympy.exp:
            return Markup("power", parts(*expr.as_base_exp()))
        if expr.args:
            name = "h" if isinstance(expr, Entropy) else expr.func.__name__.lower()
            return Markup("call", parts(*expr.args), name)
        return atom(expr)


@lru_cache(64)
def _ring(generators: tuple[Expr, ...], shortener: Shortener) -> Polynomials:
    """Shared, because the quantities of a model have many factors in common."""
    leaves = [replace(shortener.leaf(g), source=v + 1) for v, g in enumerate(generators)]
    # Counts and sums are large. Probabilities, and powers of them, are small.
    large = [
        (g.is_Symbol and g not in shortener.probabilities)
        or isinstance(g, sympy.Sum | sympy.floor | sympy.ceiling)
        or (g.is_Pow and g.base.is_number)
        for g in generators
    ]
    usable = [
        v
        for v, g in enumerate(generators)
        if g in shortener.probabilities or (isinstance(g, HeldPower | sympy.Pow) and not large[v])
    ]
    sample = [fmpq(3 + v) if big else fmpq(100 + v, 1009) for v, big in enumerate(large)]
    return Polynomials(leaves, sample, usable, shortener.bars)
