"""The Taylor coefficients of a rational function of z in closed form, by partial fractions.

The function is split into a polynomial and terms c·(1 − λz)^(−j), whose coefficients are known:

    [zⁿ] (1 − λz)^(−j) = C(n + j − 1, j − 1) λⁿ,    where [zⁿ] is the coefficient of zⁿ.

For an entry of (I − zM)⁻¹, this gives the entry of Mⁿ, and each λ (`rate` below) is an eigenvalue
of M. Only a λ that solves a linear or a quadratic equation is supported.
"""

from collections.abc import Callable, Iterator

import sympy
from sympy import Expr

from qrsym.algebra.field import Field
from qrsym.algebra.rational_function import Poly, Ratio, coefficients, factored
from qrsym.errors import NoClosedFormError


def coefficient(function: Expr, z: Expr, n: Expr) -> Expr:
    """The coefficient of zⁿ in the function, for n ≥ 1."""

    def pole(rate: Expr, j: int, shift: int) -> Expr:
        return sympy.prod((n + i) / i for i in range(1, j)) * rate ** (n - shift)

    return _by_partial_fractions(
        function, z, pole, lambda k: sympy.KroneckerDelta(n, k) if k else 0
    )


def exponential_sum(function: Expr, z: Expr, t: Expr) -> Expr:
    """Σ aₙ tⁿ / n! for the function Σ aₙ zⁿ. It turns (I − zG)⁻¹ into exp(Gt)."""

    def term(x: Expr, k: int) -> Expr:
        return x**k / sympy.factorial(k)

    def pole(rate: Expr, j: int, shift: int) -> Expr:
        laguerre = sum(sympy.binomial(j - 1, k) * term(rate * t, k) for k in range(j))
        return laguerre * sympy.exp(rate * t) / rate**shift

    return _by_partial_fractions(function, z, pole, lambda k: term(t, k))


def _by_partial_fractions(
    function: Expr, z: Expr, pole: Callable[[Expr, int, int], Expr], power: Callable[[int], Expr]
) -> Expr:
    """Split the function into partial fractions, replace each of them, and add up the results.

    The term (1 − λz)^(−j) / λˢ becomes pole(λ, j, s), and zᵏ becomes power(k). Where λ solves a
    quadratic equation, an extra variable stands for the square root of the discriminant.
    """
    root_symbol = sympy.Dummy("root")
    field = Field([function, z, root_symbol])
    ratio, root = field.from_sympy(function), field.from_sympy(root_symbol)
    at = field.generators.index(z)
    terms = []
    for factor, order in factored(ratio.den)[1]:
        parts = _coefficients(factor, at)
        if len(parts) > 3:
            raise NoClosedFormError(f"the eigenvalues solve an equation of degree {len(parts) - 1}")
        if len(parts) == 1:
            continue
        rates = [-parts[1] / parts[0]]
        if quadratic := len(parts) == 3:
            discriminant = parts[1] ** 2 - 4 * parts[0] * parts[2]
            rates = [(sign * root - parts[1]) / (2 * parts[0]) for sign in (1, -1)]
        # The function is rest / (1 − λz)^order, so the Taylor series of `rest` gives the weights.
        rest = Ratio(ratio.num, ratio.den / factor**order) / parts[0] ** order
        if quadratic:
            rest /= (1 - rates[1] * field.from_sympy(z)) ** order
        rate = field.to_sympy(rates[0])
        part = sympy.S.Zero
        for j, weight in zip(range(order, 0, -1), _taylor(rest, at, rates[0]), strict=False):
            # Take λⁿ⁻¹ where that spares a division by λ, which may be 0.
            shift = 1 if len((weight * rates[0]).den) < len(weight.den) else 0
            weight *= rates[0] ** shift
            if quadratic:
                weight = _rationalised(
                    weight, field.generators.index(root_symbol), root, discriminant
                )
            part += field.to_sympy(weight) * pole(rate, j, shift)
        if quadratic:
            part = _both_roots(part, root_symbol, field.expand(discriminant.num))
        terms.append(part)
    terms += [field.to_sympy(weight) * power(k) for k, weight in _polynomial_part(ratio, at)]
    return sympy.Add(*terms)


def _both_roots(part: Expr, root: Expr, discriminant: Expr) -> Expr:
    """Add `part` over both signs of the square root. Imaginary exponents give sines and cosines."""
    if not (discriminant.is_negative and part.has(sympy.exp)):
        return sum(part.xreplace({root: sign * sympy.sqrt(discriminant)}) for sign in (1, -1))
    real = {x: sympy.Dummy(real=True) for x in part.free_symbols}
    half = sympy.re(sympy.expand_complex(part.xreplace(real | {root: sympy.sqrt(discriminant)})))
    return 2 * half.xreplace({new: old for old, new in real.items()})


def _coefficients(poly: Poly, at: int) -> list[Ratio]:
    """The coefficient of each power of variable number `at`, from the constant term up."""
    parts, one = coefficients(poly, at), poly.context().constant(1)
    return [Ratio(parts.get(power, 0 * one), one) for power in range(max(parts, default=0) + 1)]


def _evaluated(poly: Poly, at: int, value: Ratio) -> Ratio:
    """The polynomial with a value in place of variable number `at`, by Horner's rule."""
    *lower, total = _coefficients(poly, at)
    for part in reversed(lower):
        total = total * value + part
    return total


def _taylor(ratio: Ratio, at: int, rate: Ratio) -> Iterator[Ratio]:
    """The Taylor coefficients of the ratio in powers of 1 − λz, without end."""
    order = 0
    while True:
        yield _evaluated(ratio.num, at, 1 / rate) / _evaluated(ratio.den, at, 1 / rate)
        order += 1
        slope = ratio.num.derivative(at) * ratio.den - ratio.num * ratio.den.derivative(at)
        ratio = Ratio.of(slope, ratio.den**2) / (-order * rate)


def _rationalised(ratio: Ratio, at: int, root: Ratio, discriminant: Ratio) -> Ratio:
    """The ratio as a + b·root, with no root in a denominator, given root² = discriminant."""

    def even_and_odd(poly: Poly) -> list[Ratio]:
        parts = _coefficients(poly, at)
        return [
            sum((c * discriminant**i for i, c in enumerate(parts[r::2])), 0 * root) for r in (0, 1)
        ]

    (a, b), (c, d) = even_and_odd(ratio.num), even_and_odd(ratio.den)
    return (a * c - b * d * discriminant + (b * c - a * d) * root) / (c * c - d * d * discriminant)


def _polynomial_part(ratio: Ratio, at: int) -> Iterator[tuple[int, Ratio]]:
    """Each (power, coefficient) of the quotient in the long division of num by den."""
    top, bottom = _coefficients(ratio.num, at), _coefficients(ratio.den, at)
    for power in range(len(top) - len(bottom), -1, -1):
        weight = top[power + len(bottom) - 1] / bottom[-1]
        for offset, part in enumerate(bottom):
            top[power + offset] -= weight * part
        yield power, weight
