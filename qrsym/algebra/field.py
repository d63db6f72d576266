"""The border between SymPy expressions and FLINT polynomials."""

import operator
import re
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import Protocol, Self, TypeVar

import sympy
from flint import fmpz_mpoly_ctx
from sympy import Expr

from qrsym.algebra.digits import any_length
from qrsym.algebra.ratio import Poly, Ratio, signed_factors


class Number(Protocol):
    """What the mathematics needs of a value: a Ratio, a fraction, a ball or a piece of code."""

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


def total(values: Iterable[V]) -> V:
    """The sum of one or more values."""
    return reduce(operator.add, values)


def interpret(expr: Expr, part: Callable[[Expr], V]) -> V:
    """Do a sum, a product or a whole power on the values of its parts."""
    if expr.is_Add or expr.is_Mul:
        return reduce(operator.add if expr.is_Add else operator.mul, map(part, expr.args))
    if expr.is_Pow and expr.exp.is_Integer:
        return part(expr.base) ** int(expr.exp)
    raise KeyError(expr)


def natural(text: object) -> list[str | int]:
    """A sort key that puts p_2 before p_10."""
    return [int(run) if run.isdecimal() else run for run in re.split(r"(\d+)", str(text))]


def _leaves(exprs: Iterable[Expr]) -> Iterator[Expr]:
    """The parts that + − × ÷ combine, numbers aside."""
    seen = set(exprs)
    pending = list(seen)
    while pending:
        expr = pending.pop()
        if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
            pending += set(expr.args) - seen
            seen.update(expr.args)
        elif not expr.is_Rational:
            yield expr


def _as_powers(leaves: Iterable[Expr]) -> dict[Expr, tuple[Expr, int]]:
    """Write each leaf as a power of a generator, so that exp(−2x) is the square of exp(−x)."""
    kin: dict[tuple[Expr, Expr], dict[Expr, Expr]] = {}
    for leaf in leaves:
        base, exponent = leaf.as_base_exp()
        multiple, unit = exponent.as_content_primitive()
        if unit.could_extract_minus_sign():
            multiple, unit = -multiple, -unit
        kin.setdefault((base, unit), {})[leaf] = multiple
    powers = {}
    for (base, unit), multiples in kin.items():
        step = abs(reduce(sympy.Rational.gcd, multiples.values()))
        if unit != 1 and max(multiples.values()) < 0:
            step = -step
        related = all(abs(multiple / step) <= 64 for multiple in multiples.values())
        # A leaf stands as it is, since SymPy would take the 2 out of an unevaluated √(4x).
        roots = [x for x, n in multiples.items() if n == step] or [base ** (step * unit)]
        for leaf, multiple in multiples.items():
            powers[leaf] = (roots[0], int(multiple / step)) if related else (leaf, 1)
    return powers


class Field:
    """The rational functions in whatever some expressions are made of.

    A part that is not rational, such as exp(−L/22), is one more variable. An identity in
    independent variables stays true when they turn out to be related, so that is safe.
    """

    @any_length()  # generators are sorted by their text
    def __init__(self, exprs: Iterable[Expr]) -> None:
        powers = _as_powers(_leaves(exprs))
        self.generators: tuple[Expr, ...] = tuple(
            sorted({g for g, _ in powers.values()}, key=lambda g: (not g.is_Symbol, natural(g)))
        )
        # FLINT takes only ASCII names.
        names = [
            str(g) if g.is_Symbol and str(g).isascii() else f"_x{index}"
            for index, g in enumerate(self.generators)
        ]
        self.context = fmpz_mpoly_ctx.get(tuple(names), "lex")
        self.one: Poly = self.context.constant(1)
        variable = dict(zip(self.generators, self.context.gens(), strict=True))
        self._lifted = {leaf: Ratio(variable[g], self.one) ** n for leaf, (g, n) in powers.items()}

    def lift(self, expr: Expr) -> Ratio:
        """The expression as a cancelled rational function."""
        ratio = self._lifted.get(expr)
        if ratio is None:
            if expr.is_Rational:
                ratio = Ratio(self.one * expr.p, self.one * expr.q)
            else:
                ratio = interpret(expr, self.lift)
            self._lifted[expr] = ratio
        return ratio

    def expand(self, poly: Poly) -> Expr:
        """The polynomial in SymPy, term by term."""
        generators = self.generators
        return sympy.Add(
            *(
                sympy.Mul(
                    int(c), *(g ** int(n) for g, n in zip(generators, powers, strict=True) if n)
                )
                for powers, c in poly.terms()
            )
        )

    def lower(self, ratio: Ratio) -> Expr:
        """The rational function in SymPy, as one fraction of two products."""
        return sympy.Mul(*self._factors(ratio.num), *(1 / f for f in self._factors(ratio.den)))

    def _factors(self, poly: Poly) -> list[Expr]:
        if len(poly) > 2000:  # nobody reads these, and factoring them is slow
            return [self.expand(poly)]
        # The term of the lowest order gets the plus: 1 − p, not p − 1.
        constant, factors = signed_factors(poly, lambda f: f.coeffs()[-1] > 0)
        return [sympy.Integer(constant), *(self.expand(f) ** n for f, n in factors)]


def term_count(value: Ratio | Expr) -> int:
    """How many terms a value has."""
    if isinstance(value, Ratio):
        return len(value.num) + len(value.den)
    return sum(len(part.args) for part in value.atoms(sympy.Add))


def is_zero(expr: Expr) -> bool:
    """Whether the expression vanishes identically."""
    field = Field([expr])
    residue = field.lift(expr)
    if not residue or all(g.is_Symbol for g in field.generators):
        return not residue
    # Related parts, as in sin² + cos². One point rules out nearly all before the slow proof.
    symbols = sorted(expr.free_symbols, key=str)
    point = {symbol: sympy.Rational(3, 7 + index) for index, symbol in enumerate(symbols)}
    size = abs(expr.evalf(30, subs=point))
    return not (size.is_Float and size > 1e-25) and sympy.simplify(field.expand(residue.num)) == 0
