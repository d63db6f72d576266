"""High powers, such as (1 − η)^1000, which are kept as they stand and never multiplied out.

SymPy writes out every digit of a power of a fraction, and a polynomial ring writes out every term
of a power of a sum. `HeldPower` stops both: to them it is one more variable.
"""

import math
from collections.abc import Callable, Collection, Sequence
from functools import cache

import sympy
from sympy import Expr
from sympy.printing.printer import Printer

HIGH = 100  # the exponent from which a power of a sum is held
_HIGH_FOR_A_SYMBOL = 1_000
_LONG = 1_000  # the digits from which a power of a number is held
_MOST_DIGITS = 400_000  # of a power that is written out on request
_MOST_VARIABLES = 6  # for one base. More high powers than this are the terms of a polynomial.
_NEAR = 16  # how far an exponent may lie from a multiple of another, and still be written in it


class HeldPower(sympy.Function):  # type: ignore[misc]
    """HeldPower(x, n) is xⁿ for a whole number n from 2."""

    @classmethod
    def eval(cls, base: Expr, n: Expr) -> Expr | None:
        return base**n if n < 2 or base in (0, 1, -1) else None

    def _eval_evalf(self, prec: int) -> Expr:
        base, n = self.args
        return base.evalf((prec + int(n).bit_length()) // 3 + 5) ** n

    def _eval_is_real(self) -> bool | None:
        return self.args[0].is_real or None

    def _eval_is_extended_positive(self) -> bool | None:
        return self.args[0].is_positive or None

    def _sympystr(self, printer: Printer) -> str:
        return f"(({printer.doprint(self.args[0])})**{self.args[1]})"


def digits(expr: Expr) -> float:
    """About how many digits the numbers in the expression have."""
    return max((math.log10(max(abs(x.p), x.q)) for x in expr.atoms(sympy.Rational)), default=0)


def raised(base: Expr, exponent: Expr) -> Expr:
    """base^exponent, in which a number's power is held if it would be long."""
    if not exponent.is_Rational or abs(exponent) < 2 or base.has(sympy.oo, sympy.zoo, sympy.nan):
        return base**exponent
    if base.is_Mul and exponent.is_Integer:
        return sympy.Mul(*(raised(x, exponent) for x in base.args))
    number, rest = (base, sympy.S.One) if base.is_number else base.as_coeff_Mul()
    whole = abs(exponent) // 1
    long = digits(number) * whole > _LONG or (number.is_Add and whole > _NEAR)
    if not long or number.func is sympy.exp or (not exponent.is_Integer and number < 0):
        return base**exponent
    held = HeldPower(number, whole) * number ** (abs(exponent) - whole)
    return held ** sympy.sign(exponent) * rest**exponent


def rebuilt(expr: Expr, parts: Sequence[Expr]) -> Expr:
    """The same operation on other parts. SymPy would turn exp(n·log x) into xⁿ at once."""
    if expr.is_Pow:
        return raised(*parts)
    if expr.func is not sympy.exp or not parts[0].has(sympy.log):
        return expr.func(*parts)
    terms = (term.as_coeff_Mul() for term in sympy.Add.make_args(parts[0]))
    return sympy.Mul(
        *(raised(x.args[0], n) if x.func is sympy.log else sympy.exp(n * x) for n, x in terms)
    )


def _everywhere(change: Callable[[Expr], Expr], expr: Expr) -> Expr:
    """Change each part, from the inside out. A part that is shared is visited once."""
    unevaluated: set[Expr] = set()  # SymPy must not simplify these, nor what contains one

    @cache
    def changed(part: Expr) -> Expr:
        inner = tuple(map(changed, part.args))
        if inner == part.args:
            return change(part)
        if not _asks_for_signs(part) and unevaluated.isdisjoint(inner):
            return change(part.func(*inner))
        unevaluated.add(new := change(part.func(*inner, evaluate=False)))
        return new

    return changed(expr)


def _asks_for_signs(expr: Expr) -> bool:
    """Whether SymPy tests the sign of an operand when it builds this expression.

    For a polynomial of high degree, that test takes hours.
    """
    return isinstance(expr, sympy.Max | sympy.log) or (expr.is_Pow and not expr.exp.is_number)


def _least_held(base: Expr) -> int:
    return HIGH if base.is_Add else _HIGH_FOR_A_SYMBOL


def with_held_powers(expr: Expr) -> Expr:
    """The expression with its high powers held."""

    def hold(part: Expr) -> Expr:
        high = part.is_Pow and part.exp.is_Integer and abs(part.exp) >= _least_held(part.base)
        return HeldPower(part.base, abs(part.exp)) ** sympy.sign(part.exp) if high else part

    return _everywhere(hold, expr)


def with_ordinary_powers(expr: Expr) -> Expr:
    """The expression with ordinary powers, but for a number that would fill the memory."""

    def release(part: Expr) -> Expr:
        if not isinstance(part, HeldPower):
            return part
        base, n = part.args
        return part if digits(base.as_coeff_Mul()[0]) * n > _MOST_DIGITS else base**n

    return _everywhere(release, expr)


def in_few_powers(base: Expr, exponents: Collection[int]) -> dict[int, tuple[int, int]]:
    """For each exponent n that is to be held, m and k such that n − k·m is small.

    So x^1000, x^1001 and x^2000 need one new variable, and still cancel against each other.
    """
    rising = sorted(exponents)
    gaps = (n for low, n in zip([0, *rising], rising, strict=False) if n >= 2 * low)
    first = 0 if base.is_number else next((n for n in gaps if n >= _least_held(base)), math.inf)
    families: dict[int, dict[int, int]] = {}  # by their least exponent: each exponent's multiple
    for n in (n for n in rising if n >= first):
        near = (m for m in families if n <= 64 * m and abs(n - round(n / m) * m) <= _NEAR)
        least = next(near, n)
        families.setdefault(least, {})[n] = round(n / least)
    if len(families) > _MOST_VARIABLES and not base.is_number:
        return {}
    units = [(min(n // k for n, k in family.items()), family) for family in families.values()]
    return {n: (m, k) for m, family in units for n, k in family.items()}
