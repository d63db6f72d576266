"""The Taylor coefficients of a rational function in closed form, by partial fractions."""

from collections.abc import Callable, Iterator

import sympy
from sympy import Expr

from qrsym.algebra.field import Field
from qrsym.algebra.rational_function import Poly, Ratio, coefficients, factored
from qrsym.errors import NoClosedFormError


def coefficient(function: Expr, z: Expr, n: Expr) -> Expr:
    """[zⁿ] of the function, for n ≥ 1. A term (1 − λz)^(−j) gives C(n + j − 1, j − 1) λⁿ."""

    def pole(rate: Expr, j: int, shift: int) -> Expr:
        return sympy.prod((n + i) / i for i in range(1, j)) * rate ** (n - shift)

    return _summed(function, z, pole, lambda k: sympy.KroneckerDelta(n, k) if k else 0)


def exponential_sum(function: Expr, z: Expr, t: Expr) -> Expr:
    """Σ [zⁿ] tⁿ / n!, which turns (I − zG)⁻¹ into exp(Gt)."""

    def term(x: Expr, k: int) -> Expr:
        return x**k / sympy.factorial(k)

    def pole(rate: Expr, j: int, shift: int) -> Expr:
        laguerre = sum(sympy.binomial(j - 1, k) * term(rate * t, k) for k in range(j))
        return laguerre * sympy.exp(rate * t) / rate**shift

    return _summed(function, z, pole, lambda k: term(t, k))


def _summed(
    function: Expr, z: Expr, pole: Callable[[Expr, int, int], Expr], power: Callable[[int], Expr]
) -> Expr:
    """The function with pole(λ, j, s) for each (1 − λz)^(−j) / λˢ, and power(k) for each zᵏ.

    Where λ solves a quadratic, a spare variable stands for the root of its discriminant.
    """
    spare = sympy.Dummy("root")
    field = Field([function, z, spare])
    ratio, at, root = field.from_sympy(function), field.generators.index(z), field.from_sympy(spare)
    terms = []
    for factor, order in factored(ratio.den)[1]:
        parts = _collect(factor, at)
        if len(parts) > 3:
            raise NoClosedFormError(f"the eigenvalues solve an equation of degree {len(parts) - 1}")
        if len(parts) == 1:
            continue
        rates = [-parts[1] / parts[0]]
        if quadratic := len(parts) == 3:
            square = parts[1] ** 2 - 4 * parts[0] * parts[2]
            rates = [(sign * root - parts[1]) / (2 * parts[0]) for sign in (1, -1)]
        rest = Ratio(ratio.num, ratio.den / factor**order) / parts[0] ** order
        if quadratic:
            rest /= (1 - rates[1] * field.from_sympy(z)) ** order
        rate = field.to_sympy(rates[0])
        part = sympy.S.Zero
        for j, weight in zip(range(order, 0, -1), _taylor(rest, at, rates[0]), strict=False):
            # Take λⁿ⁻¹ where that spares a division by λ, which may be 0.
            shift = len((weight * rates[0]).den) < len(weight.den)
            weight *= rates[0] ** shift
            if quadratic:
                weight = _rationalised(weight, field.generators.index(spare), root, square)
            part += field.to_sympy(weight) * pole(rate, j, int(shift))
        if quadratic:
            part = _both_roots(part, spare, field.expand(square.num))
        terms.append(part)
    terms += [field.to_sympy(weight) * power(k) for k, weight in _polynomial_part(ratio, at)]
    return sympy.Add(*terms)


def _both_roots(part: Expr, root: Expr, square: Expr) -> Expr:
    """The sum over both signs of the root. Imaginary exponents become a sine and a cosine."""
    if not (square.is_negative and part.has(sympy.exp)):
        return sum(part.xreplace({root: sign * sympy.sqrt(square)}) for sign in (1, -1))
    real = {x: sympy.Dummy(real=True) for x in part.free_symbols}
    half = sympy.re(sympy.expand_complex(part.xreplace(real | {root: sympy.sqrt(square)})))
    return 2 * half.xreplace({new: old for old, new in real.items()})


def _collect(poly: Poly, at: int) -> list[Ratio]:
    """The coefficients of all powers of one variable, from the constant up."""
    parts, one = coefficients(poly, at), poly.context().constant(1)
    return [Ratio(parts.get(power, 0 * one), one) for power in range(max(parts, default=0) + 1)]


def _replaced(poly: Poly, at: int, value: Ratio) -> Ratio:
    *lower, total = _collect(poly, at)
    for part in reversed(lower):
        total = total * value + part
    return total


def _taylor(ratio: Ratio, at: int, rate: Ratio) -> Iterator[Ratio]:
    """The coefficients of the ratio as a series in 1 − λz."""
    order = 0
    while True:
        yield _replaced(ratio.num, at, 1 / rate) / _replaced(ratio.den, at, 1 / rate)
        order += 1
        slope = ratio.num.derivative(at) * ratio.den - ratio.num * ratio.den.derivative(at)
        ratio = Ratio.of(slope, ratio.den**2) / (-order * rate)


def _rationalised(ratio: Ratio, at: int, root: Ratio, square: Ratio) -> Ratio:
    """The ratio as a + b·root, given root² = square."""

    def halves(poly: Poly) -> list[Ratio]:
        parts = _collect(poly, at)
        return [sum((c * square**i for i, c in enumerate(parts[r::2])), 0 * root) for r in (0, 1)]

    (a, b), (c, d) = halves(ratio.num), halves(ratio.den)
    return (a * c - b * d * square + (b * c - a * d) * root) / (c * c - d * d * square)


def _polynomial_part(ratio: Ratio, at: int) -> Iterator[tuple[int, Ratio]]:
    """The quotient of the long division of the numerator by the denominator."""
    top, bottom = _collect(ratio.num, at), _collect(ratio.den, at)
    for power in range(len(top) - len(bottom), -1, -1):
        weight = top[power + len(bottom) - 1] / bottom[-1]
        for offset, part in enumerate(bottom):
            top[power + offset] -= weight * part
        yield power, weight
