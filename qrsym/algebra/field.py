"""The border between SymPy expressions and FLINT polynomials."""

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

from qrsym.algebra.high_powers import HeldPower, in_few_powers, with_ordinary_powers
from qrsym.algebra.long_integers import allowing_long_integers
from qrsym.algebra.rational_function import Poly, Ratio, signed_factors, variables

_FLAT = (sympy.floor, sympy.ceiling, sympy.Max, sympy.Min, sympy.KroneckerDelta)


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
    if (expr.is_Pow and expr.exp.is_Integer) or isinstance(expr, HeldPower):
        return part(expr.args[0]) ** int(expr.args[1])
    raise KeyError(expr)


@lru_cache(1 << 12, typed=True)  # SymPy prints slowly
def natural_order(text: object) -> tuple[str | int, ...]:
    """A sort key that puts p_2 before p_10."""
    return tuple(int(x) if x.isdecimal() else x for x in re.split(r"(\d+)", str(text)))


def _parts(exprs: Iterable[Expr], hold: bool) -> tuple[list[Expr], dict[Expr, list[Expr]]]:
    """What + − × ÷ combine, fractions aside; and, to `hold` them, the whole powers by base."""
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
    """Those that are held, each as HeldPower(base, m)ᵏ · baseʳ."""
    found = {}
    for base, own in powers.items():
        sizes = {
            x: abs(int(x.args[1])) for x in own if not base.is_number or isinstance(x, HeldPower)
        }
        few = in_few_powers(base, set(sizes.values()))
        for power, n in ((x, n) for x, n in sizes.items() if n in few):
            (m, k), sign = few[n], 1 if power.args[1] > 0 else -1
            found[power] = HeldPower(base, m), sign * k, sign * (n - k * m)
    return found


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

    A high power is such a variable too. Without `hold`, only a HeldPower is one.
    """

    @allowing_long_integers()  # generators are sorted by their text
    def __init__(self, exprs: Iterable[Expr], hold: bool = True) -> None:
        leaves, whole = _parts(exprs, hold)
        powers, self._high = _as_powers(leaves), _high_powers(whole)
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
        self._lifted = {leaf: Ratio(variable[g], self.one) ** n for leaf, (g, n) in powers.items()}

    def from_sympy(self, expr: Expr) -> Ratio:
        """The expression as a cancelled rational function."""
        ratio = self._lifted.get(expr)
        if ratio is None:
            if expr.is_Rational:
                ratio = Ratio(self.one * expr.p, self.one * expr.q)
            elif expr in self._high:
                generator, k, r = self._high[expr]
                ratio = self.from_sympy(generator) ** k * self.from_sympy(expr.args[0]) ** r
            else:
                ratio = interpret(expr, self.from_sympy)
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

    def to_sympy(self, ratio: Ratio) -> Expr:
        """The rational function in SymPy, as one fraction of two products."""
        return sympy.Mul(*self._factors(ratio.num), *(1 / f for f in self._factors(ratio.den)))

    def _factors(self, poly: Poly) -> list[Expr]:
        # The term of the lowest order gets the plus: 1 − p, not p − 1.
        constant, factors = signed_factors(poly, lambda f: f.coeffs()[-1] > 0, len(poly) <= 2000)
        return [sympy.Integer(constant), *(self.expand(f) ** n for f, n in factors)]


def term_count(value: Ratio | Expr) -> int:
    """How many terms a value has."""
    if isinstance(value, Ratio):
        return len(value.num) + len(value.den)
    return sum(len(part.args) for part in value.atoms(sympy.Add))


def is_zero(expr: Expr) -> bool:
    """Whether the expression vanishes identically."""
    field = Field([expr])
    return vanishes(field.from_sympy(expr).num, field)


def vanishes(poly: Poly, field: Field) -> bool:
    """Whether a polynomial is 0, if only by a relation such as sin² + cos² = 1."""
    present = [field.generators[v] for v in variables(poly)]
    if poly.is_zero() or all(g.is_Symbol for g in present):
        return bool(poly.is_zero())
    if _clearly_nonzero(poly, field):  # one point rules out nearly all before the slow proof
        return False
    plain = with_ordinary_powers(field.expand(poly))
    return not Field([plain], hold=False).from_sympy(plain) or sympy.simplify(plain) == 0


def _clearly_nonzero(poly: Poly, field: Field) -> bool:
    """Whether its terms, at one point and in 60 digits, are far from cancelling.

    A floor or a maximum is flat on a whole interval, so it takes a value of its own there.
    """
    present = {v: field.generators[v] for v in variables(poly)}
    free = {x for g in present.values() for x in g.atoms(sympy.Symbol, *_FLAT)}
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
