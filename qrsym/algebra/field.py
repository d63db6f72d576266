"""Converts between SymPy expressions and FLINT's rational functions, and tests for zero.

SymPy is slow to cancel fractions. FLINT is fast, but knows only polynomials in fixed variables. So
an expression is split into its "leaves", the parts that + − × ÷ and integer powers combine:
symbols, and functions such as exp(−L/22). Each leaf is written as a power of a "generator", and
each generator becomes one variable of FLINT. A `Field` holds the generators of some expressions.

Generators may be related, as sin x and cos x are. That is safe, because an identity in independent
variables stays true when they are related. Only the test for zero must allow for such relations.
"""

import math
import operator
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Protocol, Self, TypeVar

import sympy
from flint import fmpz_mpoly_ctx
from sympy import Expr

from qrsym.algebra.high_powers import HeldPower, shared_exponents, with_ordinary_powers
from qrsym.algebra.long_integers import allowing_long_integers
from qrsym.algebra.rational_function import Poly, Ratio, signed_factors, variables

_LOCALLY_CONSTANT = (sympy.floor, sympy.ceiling, sympy.Max, sympy.Min, sympy.KroneckerDelta)
_MAX_GENERATOR_POWER = 64  # a leaf that would be a higher power is a generator of its own
_MAX_FACTORED_TERMS = 2000  # a longer polynomial gets only a square-free factorisation


class Number(Protocol):
    """A value with arithmetic: a Ratio, a fraction, an Arb interval or generated code."""

    def __add__(self, other: Self | int, /) -> Self: ...
    def __sub__(self, other: Self | int, /) -> Self: ...
    def __mul__(self, other: Self | int, /) -> Self: ...
    def __truediv__(self, other: Self | int, /) -> Self: ...
    def __radd__(self, other: int, /) -> Self: ...
    def __rsub__(self, other: int, /) -> Self: ...
    def __rmul__(self, other: int, /) -> Self: ...
    def __rtruediv__(self, other: int, /) -> Self: ...
    def __pow__(self, power: int, /) -> Self: ...


V = TypeVar("V", bound=Number)


def total[V: Number](values: Iterable[V]) -> V:
    """The sum of one or more values."""
    return reduce(operator.add, values)


def interpret[V: Number](expr: Expr, part: Callable[[Expr], V]) -> V:
    """Evaluate a sum, a product or an integer power, where `part` evaluates each operand."""
    if expr.is_Add or expr.is_Mul:
        return reduce(operator.add if expr.is_Add else operator.mul, map(part, expr.args))
    if (expr.is_Pow and expr.exp.is_Integer) or isinstance(expr, HeldPower):
        return part(expr.args[0]) ** int(expr.args[1])
    raise KeyError(expr)


@lru_cache(1 << 12, typed=True)  # SymPy prints slowly
def natural_order(text: object) -> tuple[str | int, ...]:
    """A sort key that puts p_2 before p_10."""
    return tuple(int(x) if x.isdecimal() else x for x in re.split(r"(\d+)", str(text)))


def _leaves_and_powers(
    exprs: Iterable[Expr], hold: bool
) -> tuple[list[Expr], dict[Expr, list[Expr]]]:
    """The leaves other than rational numbers and, if `hold`, the integer powers of each base."""
    seen = set(exprs)
    pending, leaves, powers = list(seen), [], defaultdict(list)
    while pending:
        expr = pending.pop()
        power = (expr.is_Pow and expr.exp.is_Integer) or (hold and isinstance(expr, HeldPower))
        if power and hold:
            powers[expr.args[0]].append(expr)
        if power or expr.is_Add or expr.is_Mul:
            pending += set(expr.args) - seen
            seen.update(expr.args)
        elif not expr.is_Rational:
            leaves.append(expr)
    return leaves, powers


def _high_powers(powers: Mapping[Expr, Sequence[Expr]]) -> dict[Expr, tuple[Expr, int, int]]:
    """For each power that is too high to multiply out, (g, k, r) such that it is gᵏ·baseʳ.

    The generator g is a HeldPower of the same base.
    """
    found = {}
    for base, own in powers.items():
        sizes = {
            x: abs(int(x.args[1])) for x in own if not base.is_number or isinstance(x, HeldPower)
        }
        shared = shared_exponents(base, set(sizes.values()))
        for power, n in sizes.items():
            if n in shared:
                m, k = shared[n]
                sign = 1 if power.args[1] > 0 else -1
                found[power] = HeldPower(base, m), sign * k, sign * (n - k * m)
    return found


def _as_generator_powers(leaves: Iterable[Expr]) -> dict[Expr, tuple[Expr, int]]:
    """Each leaf as (generator, exponent), so that exp(−2x) is known as the square of exp(−x)."""
    # A leaf is base^(multiple·unit) with a rational multiple. Group the leaves by base and unit.
    families: dict[tuple[Expr, Expr], dict[Expr, Expr]] = {}
    for leaf in leaves:
        base, exponent = leaf.as_base_exp()
        multiple, unit = exponent.as_content_primitive()
        if unit.could_extract_minus_sign():
            multiple, unit = -multiple, -unit
        families.setdefault((base, unit), {})[leaf] = multiple
    powers = {}
    for (base, unit), multiples in families.items():
        step = abs(reduce(sympy.Rational.gcd, multiples.values()))
        if unit != 1 and max(multiples.values()) < 0:
            step = -step
        related = all(
            abs(multiple / step) <= _MAX_GENERATOR_POWER for multiple in multiples.values()
        )
        # Prefer a leaf to a rebuilt power, in which SymPy would take the 2 out of √(4x).
        roots = [x for x, n in multiples.items() if n == step] or [base ** (step * unit)]
        for leaf, multiple in multiples.items():
            powers[leaf] = (roots[0], int(multiple / step)) if related else (leaf, 1)
    return powers


class Field:
    """The field of rational functions in the generators of some expressions.

    A high power, such as (1 − p)^1000, is a generator too, so it is never multiplied out. With
    `hold=False`, that applies only to a power that is a `HeldPower` already.
    """

    @allowing_long_integers()  # generators are sorted by their text
    def __init__(self, exprs: Iterable[Expr], hold: bool = True) -> None:
        leaves, whole = _leaves_and_powers(exprs, hold)
        powers = _as_generator_powers(leaves)
        self._high = _high_powers(whole)
        powers |= {g: (g, 1) for g, *_ in self._high.values()}
        self.generators: tuple[Expr, ...] = tuple(
            sorted(
                {g for g, _ in powers.values()}, key=lambda g: (not g.is_Symbol, natural_order(g))
            )
        )
        # FLINT takes only ASCII names.
        names = [
            str(g) if g.is_Symbol and str(g).isascii() else f"_x{index}"
            for index, g in enumerate(self.generators)
        ]
        self.context = fmpz_mpoly_ctx.get(tuple(names), "lex")
        self.one: Poly = self.context.constant(1)
        variable = dict(zip(self.generators, self.context.gens(), strict=True))
        self._ratios = {leaf: Ratio(variable[g], self.one) ** n for leaf, (g, n) in powers.items()}

    def from_sympy(self, expr: Expr) -> Ratio:
        """The expression as a cancelled rational function."""
        ratio = self._ratios.get(expr)
        if ratio is None:
            if expr.is_Rational:
                ratio = Ratio(self.one * expr.p, self.one * expr.q)
            elif expr in self._high:
                generator, k, r = self._high[expr]
                ratio = self.from_sympy(generator) ** k * self.from_sympy(expr.args[0]) ** r
            else:
                ratio = interpret(expr, self.from_sympy)
            self._ratios[expr] = ratio
        return ratio

    def expand(self, poly: Poly) -> Expr:
        """The polynomial in SymPy, as a sum of monomials."""
        generators = self.generators
        return sympy.Add(
            *(
                sympy.Mul(
                    int(c), *(g ** int(n) for g, n in zip(generators, powers, strict=True) if n)
                )
                for powers, c in poly.terms()
            )
        )

    def to_sympy(self, ratio: Ratio) -> Expr:
        """The rational function in SymPy, with its numerator and denominator factored."""
        return sympy.Mul(*self._factors(ratio.num), *(1 / f for f in self._factors(ratio.den)))

    def _factors(self, poly: Poly) -> list[Expr]:
        fully = len(poly) <= _MAX_FACTORED_TERMS
        # In each factor, the term of the lowest order is made positive: 1 − p, not p − 1.
        constant, factors = signed_factors(poly, lambda f: f.coeffs()[-1] > 0, fully)
        return [sympy.Integer(constant), *(self.expand(f) ** n for f, n in factors)]


def term_count(value: Ratio | Expr) -> int:
    """The number of terms in a value's sums, as a measure of its length."""
    if isinstance(value, Ratio):
        return len(value.num) + len(value.den)
    return sum(len(part.args) for part in value.atoms(sympy.Add))


def is_zero(expr: Expr) -> bool:
    """Whether the expression vanishes identically."""
    field = Field([expr])
    return vanishes(field.from_sympy(expr).num, field)


def vanishes(poly: Poly, field: Field) -> bool:
    """Whether a polynomial is 0, allowing for relations such as sin² + cos² = 1."""
    present = [field.generators[v] for v in variables(poly)]
    if poly.is_zero() or all(g.is_Symbol for g in present):
        return bool(poly.is_zero())
    if _clearly_nonzero(poly, field):  # one point rules out nearly all before the slow proof
        return False
    plain = with_ordinary_powers(field.expand(poly))
    return not Field([plain], hold=False).from_sympy(plain) or sympy.simplify(plain) == 0


def _clearly_nonzero(poly: Poly, field: Field) -> bool:
    """Whether the polynomial is far from 0 at one arbitrary point, computed to 60 digits.

    A floor or a maximum may be constant around that point, and so hide a difference. Each such
    function is therefore given an arbitrary value of its own, as if it were a symbol.
    """
    present = {v: field.generators[v] for v in variables(poly)}
    free = {x for g in present.values() for x in g.atoms(sympy.Symbol, *_LOCALLY_CONSTANT)}
    point = {x: sympy.Rational(1009, 2357 + 334 * i) for i, x in enumerate(sympy.ordered(free))}
    values = {v: g.xreplace(point).evalf(60) for v, g in present.items()}
    terms = [
        math.prod(
            (x ** int(powers[v]) for v, x in values.items() if powers[v]), start=sympy.S(int(c))
        )
        for powers, c in poly.terms()
    ]
    margin = abs(sympy.Add(*terms).expand()) - 1e-45 * sympy.Add(*map(abs, terms))
    return bool(margin.is_Number and margin.is_positive)
