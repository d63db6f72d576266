"""Evaluates a SymPy expression to a number, either exactly or in interval arithmetic.

An exact value is a FLINT fraction (`fmpq`). An approximate value is a "ball" (`arb`): Arb's
midpoint-radius interval, which is sure to contain the true value. A ball is printed with only those
digits that its radius makes certain.
"""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from typing import cast

import flint
import sympy
from flint import arb, fmpq
from sympy import Expr

from qrsym.algebra.alternating_sums import unweighted
from qrsym.algebra.field import interpret
from qrsym.algebra.high_powers import HeldPower
from qrsym.algebra.sympy_extensions import Entropy, EntropyTerm, Recurrence, list_entry, outermost
from qrsym.work_limits import require_work

DIGITS = 15  # the significant digits of a printed value
EXACT_BITS = 3e6  # the longest exact number
_MAX_TERMS = 200_000  # of a Σ or Π
_MAX_ALTERNATING_TERMS = 2**13  # such a sum needs about one more bit for each term
_PRECISION_LOCK = threading.RLock()


class IrrationalError(ArithmeticError):
    """A part of the expression is not a fraction, or is a function that balls do not support."""


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Compute balls with this many bits. All threads share FLINT's setting, so they take turns."""
    with _PRECISION_LOCK, flint.ctx.workprec(bits):
        yield


def require_bits(bits: float) -> None:
    """Refuse an exact number of about a million digits or more."""
    require_work(
        bits, EXACT_BITS, "the exact fraction is too long. Leave out --exact for its digits."
    )


def _entropy(x: arb) -> arb:
    """The binary entropy h(x), in bits."""
    if x > 0 and x < 1:
        return -(x * x.log() + (1 - x) * (-x).log1p()) / arb(2).log()
    return _entropy_term(x) + _entropy_term(1 - x)  # the ball touches an end of [0, 1]


def _entropy_term(x: arb) -> arb:
    """−x log₂ x, for a probability x."""
    if x > 0:
        return -x * x.log() / arb(2).log()
    # The ball touches 0. The function rises from there to its maximum at 1/e.
    top = x.abs_upper().min(arb(-1).exp())
    return arb(0).union(_entropy_term(top)) if top > 0 else top


_ON_BALLS: dict[type, Callable[..., arb]] = {
    sympy.exp: arb.exp,
    sympy.log: arb.log,
    sympy.sin: arb.sin,
    sympy.cos: arb.cos,
    sympy.Abs: abs,
    sympy.floor: arb.floor,
    sympy.ceiling: arb.ceil,
    sympy.Max: lambda *x: reduce(arb.max, x),
    sympy.Min: lambda *x: reduce(arb.min, x),
    # A ball around 0 reaches below 0, where Arb's square root would be NaN.
    sympy.Pow: lambda x, y: x.nonnegative_part().sqrt() if y == 0.5 and not x < 0 else x**y,
    type(sympy.pi): arb.pi,
    type(sympy.E): arb.const_e,
    Entropy: _entropy,
    EntropyTerm: _entropy_term,
}


def compute[K: (fmpq, arb)](
    expr: Expr, kind: type[K], values: Mapping[Expr, Expr | K] | None = None
) -> K:
    """The value as a fraction or a ball, as `kind` says. `values` gives each symbol a number."""
    return _compute(expr, kind, values or {}, frozenset(), {})


def _compute[K: (fmpq, arb)](
    expr: Expr,
    kind: type[K],
    known: Mapping[Expr, Expr | K],
    indices: frozenset[Expr],
    partial_results: dict[object, list[K]],
) -> K:
    """`compute` inside the Σs and Πs of some `indices`, which share their `partial_results`."""
    found: dict[Expr, K] = {}

    def whole(part: Expr) -> int | None:
        """The exact value of an exponent, a count or an index, or None if it is not an integer."""
        if not all(isinstance(known.get(symbol), Expr) for symbol in part.free_symbols):
            return None
        number = part.xreplace({symbol: known[symbol] for symbol in part.free_symbols})
        return int(number) if number.is_Integer else None

    def value(part: Expr) -> K:
        if part not in found:
            found[part] = evaluate(part)
        return found[part]

    def evaluate(part: Expr) -> K:
        if part.is_Rational:
            return kind(fmpq(part.p, part.q))
        if part.is_Symbol:
            return compute(known[part], kind) if isinstance(known[part], Expr) else known[part]
        if part.is_Pow and (exponent := whole(part.exp)) is not None:
            return power(value(part.base), exponent)
        if isinstance(part, HeldPower):
            return power(value(part.args[0]), int(part.args[1]))
        if part.is_Add or part.is_Mul:
            return interpret(part, value)
        if isinstance(part, sympy.floor | sympy.ceiling) and (count := whole(part)) is not None:
            return kind(count)
        if isinstance(part, sympy.binomial | sympy.factorial):
            return _counted(kind, *(whole(x) or 0 for x in part.args))
        if isinstance(part, sympy.Indexed):
            return value(list_entry(part.base, *(sympy.S(whole(x)) for x in part.indices)))
        if isinstance(part, sympy.Sum | sympy.Product):
            return running(part)
        if isinstance(part, Recurrence):
            step, start, items, entry = part.args
            state: list[K] = [value(x) for x in start]
            for item in sympy.Range(1, (whole(items) or 0) + 1):
                inner = {**known, **dict(zip(step.variables, [item, *state], strict=True))}
                state = [compute(x, kind, inner) for x in step.expr]
            return state[int(entry)]
        rational = issubclass(kind, fmpq)
        if rational and isinstance(part, sympy.Max | sympy.Min):
            return (max if isinstance(part, sympy.Max) else min)(map(value, part.args))
        if rational or part.func not in _ON_BALLS:
            raise IrrationalError(part)
        return cast(K, _ON_BALLS[part.func](*map(value, part.args)))  # type: ignore[redundant-cast]

    def running(part: Expr) -> K:
        """A Σ or Π. Its partial results are kept, so that sums within sums take linear time."""
        body, index, low, high = outermost(part)
        start, stop, step = (high, low, -1) if low.has(*indices) else (low, high, 1)
        first, is_sum = whole(start) or 0, isinstance(part, sympy.Sum)
        key = (part.func, body, first, step)
        own = partial_results if not body.has(*(indices - {index})) else {}
        results = own.setdefault(key, [kind(0 if is_sum else 1)])
        count = math.inf if stop is sympy.oo else ((whole(stop) or 0) - first) * step + 1
        most = _MAX_ALTERNATING_TERMS if is_sum and unweighted(part) else _MAX_TERMS
        if count < 0 or (count == math.inf and issubclass(kind, fmpq)):
            raise IrrationalError(part)
        require_work(count if count < math.inf else 0, most, f"the sum has {count:,} terms.")
        while len(results) <= count:
            at = {**known, index: sympy.Integer(first + step * (len(results) - 1))}
            term = _compute(body, kind, at, indices | {index}, partial_results)
            results.append(results[-1] + term if is_sum else results[-1] * term)
            if isinstance(last := results[-1], fmpq):
                require_bits(last.height_bits())
            elif count == math.inf:  # the terms fall at least geometrically in the end
                require_work(len(results), most, "the infinite sum converges too slowly.")
                if abs(term) < abs(last) * arb(2) ** -flint.ctx.prec:
                    return last + term * arb(0, most)
        return results[int(count)]

    return value(expr)


def _counted[K: (fmpq, arb)](kind: type[K], n: int, k: int | None = None) -> K:
    """The binomial coefficient C(n, k) or, without k, the factorial n!."""
    if issubclass(kind, fmpq):
        return kind(math.factorial(n) if k is None else math.comb(n, k))
    return kind(arb.fac_ui(n) if k is None else arb.bin_uiui(n, k))


def power[K: (fmpq, arb)](base: K, exponent: int) -> K:
    """An integer power of a fraction or a ball."""
    if exponent < 0 and base.is_zero():
        raise ZeroDivisionError
    if isinstance(base, fmpq):
        require_bits((base.height_bits() - 1) * abs(exponent))
    elif exponent > 0 and base.contains(0):  # Arb's own power gives NaN here
        return arb(0, base.abs_upper() ** exponent)
    return base**exponent


def certain_digits(ball: arb) -> int:
    """How many significant digits of the ball are certain, up to DIGITS."""
    if not ball.is_finite():
        return 0
    # Two bits to spare keep the printed number within one unit of its last digit.
    return max(0, min(DIGITS, int((min(ball.rel_accuracy_bits(), 999) - 2) * math.log10(2))))


def decimal(ball: arb) -> str:
    """The certain digits of a ball, written as Python's %g would write them."""
    if ball.is_zero():
        return "0"
    if not ball.is_finite():
        return "inf"
    digits = certain_digits(ball)
    whole, _, scale = (int(x) for x in ball.mid().mid_rad_10exp(40))  # midpoint ≈ whole·10^scale
    figures = str(abs(whole))
    rounded = str(round(int(figures.ljust(digits, "0")), min(0, digits - len(figures))))
    # The power of ten of the first digit. Rounding adds a digit where it turns 999 into 1000.
    exponent = scale + len(figures) - 1 + len(rounded) - max(len(figures), digits)
    sign = "-" if whole < 0 else ""
    kept = rounded.rstrip("0")
    if not -4 <= exponent < digits:
        return f"{sign}{kept[0]}.{kept[1:]}".rstrip(".") + f"e{exponent:+03d}"
    padded = "0" * -exponent + kept.ljust(exponent + 1, "0")
    point = max(exponent, 0) + 1
    return f"{sign}{padded[:point]}.{padded[point:]}".rstrip(".")
