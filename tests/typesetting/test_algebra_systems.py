"""Text for Mathematica: its names of functions, its order of arguments, and its symbols."""

import pytest
import sympy

import qrsym
from qrsym.typesetting.algebra_systems import for_mathematica

x, y = sympy.symbols("x y")
WOLFRAM = {
    sympy.asin(x): "ArcSin[x]",
    sympy.atan(x): "ArcTan[x]",
    sympy.atanh(x): "ArcTanh[x]",
    sympy.atan2(y, x): "ArcTan[x, y]",
    sympy.Abs(x): "Abs[x]",
    sympy.floor(x): "Floor[x]",
    sympy.Mod(x, y): "Mod[x, y]",
    sympy.Min(x, y): "Min[x, y]",
    sympy.erfc(x): "Erfc[x]",
    sympy.erfinv(x): "InverseErf[x]",
    sympy.besseli(0, x): "BesselI[0, x]",
    sympy.factorial(x): "Factorial[x]",
    sympy.binomial(x, y): "Binomial[x, y]",
    sympy.uppergamma(x, y): "Gamma[x, y]",
    sympy.lowergamma(x, y): "Gamma[x, 0, y]",
    sympy.elliptic_f(x, y): "EllipticF[x, y]",
    sympy.LambertW(x, -1): "ProductLog[-1, x]",
    sympy.hyper([1], [y], x): "HypergeometricPFQ[{1}, {y}, x]",
    sympy.Heaviside(x): "Piecewise[{{1, x > 0}, {1/2, x == 0}}]",
    sympy.Piecewise((x, (x < 1) & (y > 0)), (1, True)): (
        "Piecewise[{{x, And[y > 0, x < 1]}, {1, True}}, Indeterminate]"
    ),
    sympy.Sum(x, (x, 1, y), (y, 1, 3)): "Sum[x, {y, 1, 3}, {x, 1, y}]",
    sympy.Function("e")(x) + sympy.E: "e[x] + E",
    sympy.Function("N")(sympy.Symbol("n")): "nx[n]",
}


@pytest.mark.parametrize("expr", WOLFRAM, ids=str)
def test_a_function_has_its_name_and_its_order_of_arguments_in_mathematica(expr):
    assert for_mathematica(expr) == WOLFRAM[expr]


def test_no_name_is_guessed():
    with pytest.raises(qrsym.InputError, match="does not know tribonacci"):
        for_mathematica(sympy.tribonacci(x))


def test_symbols_with_assumptions_are_renamed_like_any_other():
    p, n = sympy.symbols("p_1 N", positive=True)
    assert for_mathematica(p / n) == "p1/n"
