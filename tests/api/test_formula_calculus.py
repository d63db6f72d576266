"""`Formula.series`, `Formula.diff` and derivatives at a point, against formulae found by hand."""

import math

import numpy as np
import pytest
import sympy
from oracles import mean_of_slowest, mean_with_cutoff
from sympy import Rational

import qrsym

p, p_s, c, k, L = sympy.symbols("p p_s c k L")
TWO_LINKS = (1 + 2 / p - 1 / (1 - (1 - p) ** 2)) / p_s
CUT_OFF = mean_with_cutoff(p, c) / p_s


def equal_links(quantity="latency", **at):
    return qrsym.model("two-link").formula(quantity, p_l="p", p_r="p", **at)


def test_two_links_follow_the_rule_of_three_halves_in_every_format():
    series = equal_links(p_s=1).series("p", terms=3)
    assert series.text().strip() == "L̄/τ = 3/(2*p) + 3/4 - p/8 + O(p^2)"
    assert r"\frac{3}{2 p} + \frac{3}{4} - \frac{p}{8} + \mathrm{O}(p^{2})" in series.latex()
    assert series.mathematica() == "(3/2)/p + 3/4 - 1/8*p + O[p]^2"
    assert sympy.sympify(series.sympy()) == series.expr == 3 / (2 * p) + Rational(3, 4) - p / 8
    assert list(map(str, series.fraction)) == ["-p^2 + 6*p + 12", "8*p"]
    assert series.function()(p=0.5, tau=2) == pytest.approx(2 * (3 + 0.75 - 1 / 16))


def test_a_series_that_ends_is_printed_whole():
    series = qrsym.model("single-heralded").formula("latency-variance").series("p", terms=7)
    assert series.text().strip() == "Var[L]/τ² = 1/p^2 - 1/p"


def test_steps_chain_and_the_left_side_follows():
    mixed = equal_links().diff("p").diff("p").diff("p_s")
    assert sympy.cancel(mixed.expr - TWO_LINKS.diff(p, 2, p_s)) == 0
    assert mixed.text().startswith("∂³(L̄/τ)/∂p_s∂p² = ")
    assert r"\frac{\partial^{3}}" in mixed.latex()
    law = "∂(L̄/τ)/∂p = -3/(2*p^2) - 1/8 + O(p)"
    assert equal_links(p_s=1).diff("p").series("p").text().strip() == law
    assert equal_links(p_s=1).series("p", terms=3).diff("p").text().strip() == law


def test_a_vector_is_expanded_entry_by_entry():
    shares = qrsym.model("single-heralded").formula("stationary")
    assert list(shares.diff("p").expr) == [-1, 1]
    assert list(shares.series("p", terms=1).expr) == [1, p]


@pytest.mark.parametrize(("around", "end"), [(0, 4), (1, 5)])
@pytest.mark.parametrize("levels", [1, 2])
def test_the_series_of_any_number_of_levels_holds_for_each(around, end, levels):
    series = qrsym.model("nested:swap_time=instant").formula("latency").series("p", around, 5)
    h = sympy.Symbol("h")
    theirs = sympy.cancel(mean_of_slowest(2**levels, around + h)).series(h, 0, end).removeO()
    assert sympy.expand(series.expr.subs(k, levels).doit().subs(p, around + h) - theirs) == 0


def test_the_small_p_law_has_a_function_for_a_million_links():
    law = qrsym.model("nested").formula("latency").series("p", terms=1).function()
    assert law(p=1e-3, levels=20) == pytest.approx(1e3 * (1 / np.arange(1, 2**20 + 1)).sum())


def test_a_recurrence_is_differentiated_and_expanded():
    estimate = qrsym.model("nested").formula("throughput-estimate-2")
    assert estimate.diff("p").function()(p=1e-30, levels=5) == pytest.approx((2 / 3) ** 5)
    twelve = qrsym.model("nested:levels=12").formula("throughput-estimate-2", p_s=1)
    assert twelve.series("p", terms=1).expr == Rational(2, 3) ** 12 * p


@pytest.mark.parametrize("x", [2**-10, 2**-30, 2**-50, 0.375, 1 - 2**-30, 1])
def test_the_function_of_a_derivative_keeps_its_digits(x):
    def slope(expr):
        return pytest.approx(float(expr.diff(p).subs(p, Rational(x)).evalf(30)), rel=1e-13, abs=0)

    assert equal_links().diff("p").function()(p=x, p_s=1) == slope(TWO_LINKS.subs(p_s, 1))
    cut = qrsym.model("swap-asap:cutoff=c").formula("latency").diff("p").function()
    assert cut(p=[x], p_s=1, cutoff=7)[0] == slope(CUT_OFF.subs({p_s: 1, c: 7}))
    many = qrsym.model("nested").formula("latency").diff("p").function()
    assert many(p=x, levels=4) == slope(mean_of_slowest(16, p))


def test_a_step_that_depends_on_the_length_counts_in_the_function():
    formula = qrsym.model("single-heralded").formula("latency", p="exp(-L/22)", tau="L/200")
    assert formula.diff("L").expr == sympy.exp(L / 22) / 22
    assert formula.diff("L").function()(L=22) == pytest.approx(2 * math.e / 200)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qrsym.model("swap-asap:cutoff=c").formula("latency").diff("c"), "whole numbers"),
        (lambda: qrsym.model("multiheralded").formula("latency").diff("p_1"), "rounds=NUMBER"),
        (lambda: equal_links().diff("p_l"), "p_l is given as p"),
        (lambda: equal_links().diff("tau"), "units of tau"),
        (lambda: equal_links().diff("q"), 'unknown free parameter "q"'),
        (lambda: equal_links().series("p", around=2), "probability"),
        (lambda: equal_links().series("p", around="p_s"), "around a number"),
        (lambda: equal_links().series("p", terms=0), "whole number from 1"),
        (lambda: equal_links(p_s=0).series("p").expr, "infinite"),
    ],
)
def test_a_step_that_has_no_meaning_is_refused(make, message):
    with pytest.raises(qrsym.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("name", "x", "swap"), [("p", "0.1", "0.5"), ("p", 1, 1), ("p_s", "0.3", 1)]
)
def test_a_derivative_at_a_point_is_that_of_the_formula(name, x, swap):
    truth = TWO_LINKS.diff(name).subs({p: Rational(x), p_s: Rational(swap)})
    model, at = qrsym.model("two-link"), {"p_l": "p", "p_r": "p", "p": x, "p_s": swap}
    assert model.exact("latency", name, **at) == truth
    assert model.digits("latency", name, **at) == f"{float(truth):.15g}"


def test_a_name_inside_a_value_has_a_derivative():
    slope = qrsym.model("single-heralded").value("latency", "L", p="10^(-L/50)", L=25)
    assert slope == pytest.approx(math.sqrt(10) * math.log(10) / 50, rel=1e-15)


def test_a_slope_far_below_the_value_keeps_its_digits_and_a_flat_one_is_zero():
    link = qrsym.model("single-heralded")
    assert link.value("latency-cdf", "p", p=0.5, t=500) == pytest.approx(500 / 2**499, abs=0)
    assert link.digits("latency-cdf", "p", p=1, t=3) == "0"


def test_composition_gives_only_digits_that_are_right():
    # With instant swaps and p_s = 1 the mean is a sum, but this tree does not know that.
    pair = qrsym.link("p")
    for _ in range(4):
        pair = qrsym.swap(pair, pair, p=1, time=0)
    text = qrsym.model(pair).digits("latency", "p", p="0.01")
    truth = mean_of_slowest(16, p).diff(p).subs(p, Rational(1, 100))
    places = len(text.partition(".")[2])
    assert places >= 2
    assert abs(Rational(text) - truth) <= Rational(1, 10**places)


@pytest.mark.parametrize("method", ["value", "exact"])
@pytest.mark.parametrize(
    ("model", "quantity", "name", "at", "message"),
    [
        ("single-heralded", "latency", "p", {"p": 0}, "infinite"),
        ("single-heralded", "latency-cv", "p", {"p": 1}, "infinite|not finite"),
        ("single-heralded", "latency", "x", {"p": "1/2+sqrt(x^2)", "x": "0"}, "two sides"),
        ("swap-asap", "secret-key-rate", "decay", {"p": 0.5, "p_s": 1, "decay": 1}, "finite"),
        ("swap-asap", "latency", "cutoff", {"p": 0.5, "p_s": 1, "cutoff": 3}, "whole"),
        ("single-heralded", "latency-cdf", "n", {"p": 0.5, "t": "2*n", "n": 3}, "whole"),
    ],
)
def test_a_derivative_that_does_not_exist_is_refused(method, model, quantity, name, at, message):
    with pytest.raises(qrsym.InputError, match=message):
        getattr(qrsym.model(model), method)(quantity, name, **at)


def test_the_first_term_may_lie_far_out():
    # At small p, all 32 links have come by step t with the chance (pt)³². Swaps take 31 steps.
    pgf = qrsym.model("nested:levels=5").formula("latency-pgf", p_s=1, z="1/2")
    first = sum(Rational(t**32 - (t - 1) ** 32, 2**t) for t in range(1, 400)) / 2**31
    assert abs(pgf.series("p", terms=1).expr / p**32 / first - 1) < 1e-50


def test_the_slope_of_a_cdf_is_zero_before_the_first_pair_can_come():
    slope = qrsym.model("nested").formula("latency-cdf").diff("p").function()
    assert list(slope(p=0.3, levels=2, t=[2, 4])) == pytest.approx([0, 4 * 0.3**3])


def test_the_derivative_of_a_long_cut_off_is_printed_on_one_line_and_is_right():
    text = qrsym.model("swap-asap:cutoff=100").formula("latency", p_s=1).diff("p").text()
    line = text.splitlines()[0].partition(" = ")[2]
    assert len(line) < 120
    printed = sympy.sympify(line.replace("p̄", "(1 - p)")).subs(p, Rational(1, 70))
    assert printed == CUT_OFF.subs({c: 100, p_s: 1}).diff(p).subs(p, Rational(1, 70))


def test_a_quantile_in_continuous_time_has_a_slope():
    wait = qrsym.model(qrsym.Chain.from_matrix([{"b": "r"}, {}], ["a", "b"], rates=True))
    assert wait.value("latency-quantile", "r", r=2, q=0.5) == pytest.approx(
        -math.log(2) / 4, rel=1e-9
    )
