import pytest
import sympy
from flint import fmpz_mpoly_ctx

import qrsym
from qrsym.algebra.rational_function import factored
from qrsym.algebra.taylor_coefficients import coefficient


@pytest.mark.parametrize("big", [5, 2**31, 2**70])
def test_factors_that_differ_only_in_a_large_coefficient_are_found(big):
    x, y = fmpz_mpoly_ctx.get(("x", "y"), "lex").gens()
    first, second = 3 * x * y + big, 3 * x * y + big + 3
    constant, factors = factored(-6 * first * second**2)
    assert constant == -6
    assert sorted(factors, key=lambda pair: pair[1]) == [(first, 1), (second, 2)]


def test_a_series_has_poles_with_large_coefficients():
    z, n = sympy.symbols("z n")
    a, b = sympy.Rational(1, 2**40), sympy.Rational(1, 2**40 + 1)
    found = coefficient(1 / ((1 - a * z) * (1 - b * z)), z, n)
    assert found.subs(n, 2) == a**2 + a * b + b**2


def test_a_cut_off_of_500_steps_has_a_latency_to_show():
    a, b = sympy.symbols("p_a p_b")

    def step(s):
        return {1: a, 0: 1 - a} if s == 0 else {"done": b, (s + 1) % 501: 1 - b}

    formula = qrsym.model(qrsym.Chain.from_rule(step, 0, "done")).formula("latency")
    # A link is kept with the chance 1 − (1 − b)^500, and one that is kept has waited 1/b in all.
    at = {a: sympy.Rational(1, 3), b: sympy.Rational(1, 700)}
    assert formula.expr.xreplace(at) == (1 / (a * (1 - (1 - b) ** 500)) + 1 / b).xreplace(at)
    assert "p_b" in formula.text()
