"""Converts the SymPy numbers in a tree to fractions, intervals and exponential rates."""

import math
from fractions import Fraction
from functools import lru_cache

import sympy
from flint import arb, fmpq
from sympy import Expr

from qrsym.errors import TooLargeError
from qrsym.trees.operations import Pair, distinct_pairs

_TINY = sympy.Float("1e-4000")


@lru_cache(1 << 12)
def fraction(value: Expr) -> Fraction:
    """A number in [−1, 1] as a fraction, which keeps 60 digits of it and of 1 minus it.

    An entry may still be a symbol if the question does not depend on it, as a latency does not
    depend on the decay before a swap. It then counts as 1.
    """
    if not value.is_number:
        return Fraction(1)
    if value.is_Rational:
        return Fraction(value.p, value.q)
    approximation, rest = (x.evalf(60, maxn=5000) for x in (value, 1 - value))
    if rest < 0.5:  # near 1, the digits that matter are those of 1 − value
        return 1 - Fraction(str(max(rest, _TINY)))  # floats cannot tell a smaller rest from _TINY
    if abs(approximation) < _TINY:
        raise TooLargeError(
            f"{approximation:.2g} is too small for floating point. Give 0 in its place."
        )
    return Fraction(str(approximation))


def ball(number: Fraction) -> arb:
    """The fraction as a ball (Arb's midpoint-radius interval), at the working precision."""
    return arb(fmpq(*number.as_integer_ratio()))


def rate(factor: Fraction | int) -> float:
    """The r with factor = exp(−r). It keeps all its digits when the factor is near 0 or near 1."""
    if factor > 0.5:
        return -math.log1p(float(factor - 1))
    return -math.log(factor) if float(factor) else math.inf


def common_step(root: Pair) -> int:
    """The largest number of steps that divides every time and every cut-off of the tree."""
    return math.gcd(
        *(int(x or 0) for pair in distinct_pairs(root) for x in (pair.time, pair.cutoff))
    )
