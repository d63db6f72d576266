"""The numeric value of an expression: an exact fraction, or a ball that holds the true value."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import sympy
from flint import arb, fmpq
from sympy import Expr

from qrsym.algebra.field import Value, interpret
from qrsym.algebra.functions import Entropy, Recurrence
from qrsym.budget import require_work

DIGITS = 15
EXACT_BITS = 3e6


class IrrationalError(ArithmeticError):
    """No fraction equals the expression."""


def require_bits(bits: float) -> None:
    """Refuse an exact number of about a million digits or more."""
    require_work(
        bits, EXACT_BITS, "the exact fraction is too long. Leave out --exact for its digits."
    )


def _entropy(x: Any) -> Any:
    if x > 0 and x < 1:
        return -(x * x.log() + (1 - x) * (-x).log1p()) / arb(2).log()
    # The ball touches an end of [0, 1], and h(x) ≤ 2√(x(1 − x)).
    return arb(0).union(2 * (x * (1 - x)).abs_upper().sqrt())


_ON_BALLS: dict[Any, Callable[..., Any]] = {
    sympy.exp: arb.exp,
    sympy.log: arb.log,
    sympy.sin: arb.sin,
    sympy.cos: arb.cos,
    sympy.Abs: abs,
    sympy.Max: arb.max,
    sympy.Pow: lambda x, y: x.nonnegative_part().sqrt() if y == 0.5 and not x < 0 else x**y,
    type(sympy.pi): arb.pi,
    type(sympy.E): arb.const_e,
    Entropy: _entropy,
}


def compute(expr: Expr, kind: type, values: Mapping[Expr, Value] | None = None) -> Value:
    """The value as `kind`, which is fmpq or arb, with `values` for the symbols."""
    known = values or {}

    def whole(part: Expr) -> int:
        return int(compute(part, fmpq, known))

    def value(part: Expr) -> Value:
        if part.is_Rational:
            return kind(fmpq(part.p, part.q))
        if part.is_Symbol:
            return kind(known[part])
        if part.is_Pow and not part.exp.is_Rational and _is_whole(part.exp, known):
            return power(value(part.base), whole(part.exp))
        if part.is_Pow and part.exp.is_Integer:
            return power(value(part.base), int(part.exp))
        if part.is_Add or part.is_Mul:
            return interpret(part, value)
        if isinstance(part, sympy.binomial):
            return kind(math.comb(*map(whole, part.args)))
        if isinstance(part, sympy.Sum):
            ((index, low, high),) = part.limits
            require_work(whole(high), 2**13, f"the sum has {whole(high):,} terms.")
            indices = range(whole(low), whole(high) + 1)
            terms = (compute(part.function, kind, {**known, index: i}) for i in indices)
            return _total(terms, kind(0))
        if isinstance(part, Recurrence):
            step, start, count, entry = part.args
            state = [value(x) for x in start]
            for item in range(1, whole(count) + 1):
                inner = {**known, **dict(zip(step.variables, [item, *state], strict=True))}
                state = [compute(x, kind, inner) for x in step.expr]
            return state[entry]
        if kind is fmpq and isinstance(part, sympy.Max):
            return max(map(value, part.args))
        if kind is fmpq or part.func not in _ON_BALLS:
            raise IrrationalError(part)
        return _ON_BALLS[part.func](*map(value, part.args))

    return value(expr)


def _is_whole(expr: Expr, known: Mapping[Expr, Value]) -> bool:
    """Whether an exponent is an integer made of indices."""
    indices = all(isinstance(known[symbol], int) for symbol in expr.free_symbols)
    return bool(expr.free_symbols) and indices and compute(expr, fmpq, known).q == 1


def _total(terms: Any, total: Value) -> Value:
    for term in terms:
        total += term
        if isinstance(total, fmpq):
            require_bits(total.height_bits())
    return total


def power(base: Value, exponent: int) -> Value:
    """A whole power of a fraction or a ball."""
    if exponent < 0 and base.is_zero():
        raise ZeroDivisionError
    if isinstance(base, fmpq):
        require_bits((base.height_bits() - 1) * abs(exponent))
    elif exponent > 0 and base.contains(0):  # Arb's own power gives NaN here
        return arb(0, base.abs_upper() ** exponent)
    return base**exponent


def vouched(ball: Any) -> int:
    """How many significant digits of the ball are certain, up to DIGITS."""
    if not ball.is_finite():
        return 0
    # Two bits to spare keep the printed number within one unit of its last digit.
    return max(0, min(DIGITS, int((min(ball.rel_accuracy_bits(), 999) - 2) * math.log10(2))))


def decimal(ball: Any) -> str:
    """The certain digits of a ball, written as Python's %g would."""
    if ball.is_zero():
        return "0"
    digits = vouched(ball)
    whole, _, scale = (int(x) for x in ball.mid().mid_rad_10exp(40))
    figures = str(abs(whole))
    rounded = str(round(int(figures.ljust(digits, "0")), min(0, digits - len(figures))))
    exponent = scale + len(figures) - 1 + len(rounded) - max(len(figures), digits)
    sign, kept = "-" * (whole < 0), rounded.rstrip("0")
    if not -4 <= exponent < digits:
        return f"{sign}{kept[0]}.{kept[1:]}".rstrip(".") + f"e{exponent:+03d}"
    padded = "0" * -exponent + kept.ljust(exponent + 1, "0")
    point = max(exponent, 0) + 1
    return f"{sign}{padded[:point]}.{padded[point:]}".rstrip(".")
