"""Series of closed forms, against SymPy's own and against hand calculations."""

from fractions import Fraction

import pytest
import sympy
from sympy import Rational, exp, log, sqrt

from qrsym.algebra.alternating_sums import summed, weight
from qrsym.algebra.derivative import derivative
from qrsym.algebra.field import Field
from qrsym.algebra.series_expansion import Centre, expansion, ratio_expansion
from qrsym.algebra.sympy_extensions import Entropy
from qrsym.errors import NoClosedFormError

x, a, c, i, k = sympy.symbols("x a c i k")
SAMPLE = {a: Rational(2, 7), c: Rational(5, 3)}
SMOOTH = [
    (a + x) / (x**2 * (2 - a * x - x**3)),
    sqrt((1 + a * x) / (3 - x)) / x,
    1 / (1 - (1 - x) ** c),
    1 / (1 - a * exp(-x / 22)) + 10 ** (-x / 50),
    (1 + x) ** x * log(2 + x),
    sympy.sin(x) ** 2 / (1 + sympy.cos(x)),
]


def expanded(expr, point=0, terms=2, below=False):
    return expansion(expr, Centre(x, sympy.S(point), below), terms)


def orders(series):
    return [e for e, _ in series.terms], [(r.order, r.logs) for r in series.remainders]


@pytest.mark.parametrize("point", [0, Rational(1, 3)])
@pytest.mark.parametrize("expr", SMOOTH, ids=str)
def test_the_terms_are_sympys(expr, point):
    series, h = expanded(expr, point, 3), sympy.Symbol("h", positive=True)
    end = int(series.remainders[0].order)
    theirs = expr.subs(SAMPLE).subs(x, point + h).series(h, 0, end).removeO()
    ours = sum(series.summands).subs(SAMPLE).subs(x, point + h)
    assert len(series.terms) == 3
    assert abs((ours / theirs - 1).evalf(40, subs={h: Rational(1, 5)})) < 1e-30


@pytest.mark.parametrize("expr", [*SMOOTH, sympy.Abs(x - a) * sympy.Max(0, 1 - x)], ids=str)
def test_the_derivative_is_the_slope(expr):
    h, x0, f = Rational(1, 10**25), Rational(1, 5), expr.subs(SAMPLE)
    slope = (f.subs(x, x0 + h).evalf(80) - f.subs(x, x0 - h).evalf(80)) / (2 * h)
    assert abs(derivative(expr, x).subs(SAMPLE).subs(x, x0).evalf(50) / slope - 1) < 1e-30


@pytest.mark.parametrize(("point", "below"), [(0, False), (1, True), (Rational(-2, 3), False)])
def test_a_flint_fraction_gives_taylors_terms(point, below):
    expr = (a + x**2) / (5 - a * x - x**3)
    field = Field([expr])
    series = ratio_expansion(field.from_sympy(expr), field, Centre(x, sympy.S(point), below), 3)
    taylor = sum(
        expr.diff(x, n).subs(x, point) * (x - point) ** n / sympy.factorial(n) for n in range(3)
    )
    assert sympy.cancel(sum(series.summands) - taylor) == 0


def test_a_long_gap_is_crossed():
    assert orders(expanded(1 / (1 - x**700))) == ([0, 700], [(1400, 0)])


def test_a_series_that_ends_has_no_remainder():
    assert orders(expanded((1 - x**3) / (x - x**2), terms=9)) == ([-1, 0, 1], [])
    assert orders(expanded(exp(a) * x, terms=9)) == ([1], [])
    assert orders(expanded(sympy.Max(0, x - 1))) == ([], [])


def test_a_coefficient_that_vanishes_by_a_relation_is_no_term():
    series = expanded(sqrt(a + x) * sqrt(a + 2 * x) - a - 3 * x / 2, terms=1)
    assert sympy.simplify(series.summands[0] + x**2 / (8 * a)) == 0


def test_a_root_gives_half_orders_and_an_entropy_logarithms():
    assert orders(expanded(sqrt(x - x**2), 1, below=True)) == (
        [Fraction(1, 2), Fraction(3, 2)],
        [(Fraction(5, 2), 0)],
    )
    series = expanded(Entropy(x) / (1 - x), terms=1)
    assert sympy.simplify(series.summands[0] - x * (1 - log(x)) / log(2)) == 0
    assert orders(series) == ([1], [(2, 1)])


@pytest.mark.parametrize(
    ("expr", "point", "reason"),
    [
        (x**c, 0, "Give c a value"),
        (exp(-1 / x), 0, "unbounded"),
        (sympy.Abs(x - 2), 2, "kink"),
        (sympy.floor(x), 0, "not smooth"),
    ],
)
def test_where_there_is_no_series_the_reason_is_given(expr, point, reason):
    with pytest.raises(NoClosedFormError, match=reason):
        expanded(expr, point)


@pytest.mark.parametrize("levels", [1, 2, 3])
def test_an_alternating_sum_of_powers_is_the_sum_of_its_terms(levels):
    term = (3 + a * i + i**3 + i**5 + i**7) / (2 * i**3)
    direct = sum((weight(i, 2**levels) * term).subs(i, j) for j in range(1, 2**levels + 1))
    assert sympy.expand(summed(term, i, 2**k).subs(k, levels).doit() - direct) == 0
