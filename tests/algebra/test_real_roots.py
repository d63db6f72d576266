import math

import pytest
import sympy
from flint import fmpq, fmpz_poly

from qrsym.algebra.real_roots import INFINITY, Root, between, roots_between

x = fmpz_poly([0, 1])
ZERO, ONE = Root.of(fmpq(0)), Root.of(fmpq(1))


def test_roots_strictly_inside_an_interval_are_found_exactly():
    polynomial = x * (x - 1) * (2 * x**2 - 1) * (3 * x - 1) ** 2 * (x**2 + 1) * (x - 7)
    half = sympy.sqrt(2) / 2
    found = sorted(roots_between(polynomial, ZERO, ONE))
    assert [root.to_sympy() for root in found] == [sympy.Rational(1, 3), half]
    assert [root.to_sympy() for root in roots_between(polynomial, ZERO, ONE, odd=True)] == [half]
    assert list(map(float, roots_between(polynomial, ONE, INFINITY))) == [7]


def test_roots_that_agree_to_sixty_digits_are_ordered_and_separated():
    (low,) = roots_between(x**2 - 2, ZERO, INFINITY)
    (high,) = roots_between(10**60 * x**2 - 2 * 10**60 - 1, ZERO, INFINITY)
    assert low < high and not high < low
    assert 2 < between(low, high) ** 2 < 2 + fmpq(1, 10**60)


def test_sympy_numbers_the_roots_of_a_cubic_as_we_do():
    roots = sorted(roots_between(8 * x**3 - 6 * x - 1, Root.of(fmpq(-1)), ONE))
    expected = sorted(math.cos(math.radians(angle)) for angle in (20, 100, 140))  # cos 3θ = 1/2
    assert [float(root.to_sympy()) for root in roots] == pytest.approx(expected)
