"""High powers, such as (1 − η)^1000, which are "held": kept as they stand, never multiplied out.

SymPy writes out every digit of a power of a fraction, and FLINT writes out every term of a power of
a sum. `HeldPower` stops both, since they treat it as one more variable. `with_held_powers` converts
an expression before a computation, and `with_ordinary_powers` converts the result back.
"""

import math
from collections.abc import Callable, Collection, Sequence
from functools import cache

import sympy
from sympy import Expr
from sympy.printing.printer import Printer

HIGH = 100  # the exponent from which a power of a sum, such as (1 − p)ⁿ, is held
_HIGH_OTHERWISE = 1_000  # the exponent from which a power of any other base, such as pⁿ, is held
_LONG_DIGITS = 1_000  # the digits from which `raised` holds a power of a number
_MAX_DIGITS = 400_000  # of a power that is written out on request
_MAX_VARIABLES = 6  # for one base. With more, its powers are treated as an ordinary polynomial.
_NEAR = 16  # a power with an exponent up to this is cheap to multiply out
_MAX_MULTIPLE = 64  # the largest k for which x^(k·m) is written as the k-th power of xᵐ


class HeldPower(sympy.Function):  # type: ignore[misc]
    """HeldPower(x, n) is xⁿ, unevaluated, for an integer n ≥ 2."""

    @classmethod
    def eval(cls, base: Expr, n: Expr) -> Expr | None:
        return base**n if n < 2 or base in (0, 1, -1) else None

    def _eval_evalf(self, prec: int) -> Expr:
        base, n = self.args
        # `prec` is in bits, about 3 to a digit, and the power multiplies the relative error by n.
        return base.evalf((prec + int(n).bit_length()) // 3 + 5) ** n

    def _eval_is_real(self) -> bool | None:
        return self.args[0].is_real or None

    def _eval_is_extended_positive(self) -> bool | None:
        return self.args[0].is_positive or None

    def _sympystr(self, printer: Printer) -> str:
        return f"(({printer.doprint(self.args[0])})**{self.args[1]})"


def digits(expr: Expr) -> float:
    """About how many digits the longest numerator or denominator in the expression has."""
    return max((math.log10(max(abs(x.p), x.q)) for x in expr.atoms(sympy.Rational)), default=0)


def raised(base: Expr, exponent: Expr) -> Expr:
    """base^exponent, in which the power of a number is held if it would be long."""
    if not exponent.is_Rational or abs(exponent) < 2 or base.has(sympy.oo, sympy.zoo, sympy.nan):
        return base**exponent
    if base.is_Mul and exponent.is_Integer:
        return sympy.Mul(*(raised(x, exponent) for x in base.args))
    number, rest = (base, sympy.S.One) if base.is_number else base.as_coeff_Mul()
    whole = abs(exponent) // 1
    # A number that is a sum, such as 1 + √2, grows long sooner. A power of exp(x) never does.
    long = digits(number) * whole > _LONG_DIGITS or (number.is_Add and whole > _NEAR)
    if not long or number.func is sympy.exp or (not exponent.is_Integer and number < 0):
        return base**exponent
    held = HeldPower(number, whole) * number ** (abs(exponent) - whole)
    return held ** sympy.sign(exponent) * rest**exponent


def rebuilt(expr: Expr, parts: Sequence[Expr]) -> Expr:
    """The expression's outermost operation on new operands, with long powers of numbers held.

    That includes exp(n·log x), which SymPy would turn into xⁿ at once.
    """
    if expr.is_Pow:
        return raised(*parts)
    if expr.func is not sympy.exp or not parts[0].has(sympy.log):
        return expr.func(*parts)
    terms = (term.as_coeff_Mul() for term in sympy.Add.make_args(parts[0]))
    return sympy.Mul(
        *(raised(x.args[0], n) if x.func is sympy.log else sympy.exp(n * x) for n, x in terms)
    )


def _bottom_up(change: Callable[[Expr], Expr], expr: Expr) -> Expr:
    """Apply `change` to each subexpression, innermost first. A repeated one is visited once."""
    unevaluated: set[Expr] = set()  # SymPy must not simplify these, nor what contains one

    @cache
    def visit(part: Expr) -> Expr:
        inner = tuple(map(visit, part.args))
        if inner == part.args:
            return change(part)
        if not _asks_for_signs(part) and unevaluated.isdisjoint(inner):
            return change(part.func(*inner))
        new = change(part.func(*inner, evaluate=False))
        unevaluated.add(new)
        return new

    return visit(expr)


def _asks_for_signs(expr: Expr) -> bool:
    """Whether SymPy tests the sign of an operand when it builds this expression.

    For a polynomial of high degree, that test takes hours.
    """
    compares = isinstance(expr, sympy.Max | sympy.Min | sympy.log)
    return compares or (expr.is_Pow and not expr.exp.is_number)


def _least_held(base: Expr) -> int:
    return HIGH if base.is_Add else _HIGH_OTHERWISE


def with_held_powers(expr: Expr) -> Expr:
    """The expression with its high powers held."""

    def hold(part: Expr) -> Expr:
        high = part.is_Pow and part.exp.is_Integer and abs(part.exp) >= _least_held(part.base)
        return HeldPower(part.base, abs(part.exp)) ** sympy.sign(part.exp) if high else part

    return _bottom_up(hold, expr)


def with_ordinary_powers(expr: Expr) -> Expr:
    """The expression with held powers made ordinary, except numbers that would fill the memory."""

    def release(part: Expr) -> Expr:
        if not isinstance(part, HeldPower):
            return part
        base, n = part.args
        return part if digits(base.as_coeff_Mul()[0]) * n > _MAX_DIGITS else base**n

    return _bottom_up(release, expr)


def shared_exponents(base: Expr, exponents: Collection[int]) -> dict[int, tuple[int, int]]:
    """Choose which powers of a base to hold, and write them in few new variables baseᵐ.

    Each held exponent n is mapped to (m, k), such that n − k·m is small. So x^1000, x^1001 and
    x^2000 need only the variable x^1000, and still cancel against each other.
    """
    rising = sorted(exponents)
    # Start holding at a high exponent that is at least twice the one before. Exponents that rise
    # without such a gap belong to an ordinary polynomial.
    after_gaps = (n for low, n in zip([0, *rising], rising, strict=False) if n >= 2 * low)
    first = (
        0 if base.is_number else next((n for n in after_gaps if n >= _least_held(base)), math.inf)
    )
    # A family holds the exponents n that are near a multiple k of its least one.
    families: dict[int, dict[int, int]] = {}  # {least exponent: {n: k}}
    for n in (n for n in rising if n >= first):
        near = (
            x for x in families if n <= _MAX_MULTIPLE * x and abs(n - round(n / x) * x) <= _NEAR
        )
        least = next(near, n)
        families.setdefault(least, {})[n] = round(n / least)
    if len(families) > _MAX_VARIABLES and not base.is_number:
        return {}
    # Each family takes the largest m for which no n − k·m is negative.
    units = [(min(n // k for n, k in family.items()), family) for family in families.values()]
    return {n: (m, k) for m, family in units for n, k in family.items()}
