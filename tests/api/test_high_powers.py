"""High powers and long results: each question is answered, or refused with a way out."""

from fractions import Fraction

import mpmath
import pytest
import sympy
from oracles import mean_of_slowest, mean_with_cutoff
from sympy import Rational

import qrsym
from qrsym import link, swap

p, p_s, d, eta, w_0, decay = sympy.symbols("p p_s d eta w_0 decay")
TWO_TIMES = swap(link("p", time="t_a"), link("p", time="t_b"), decay="decay", cutoff="c")


@pytest.fixture(autouse=True)
def sixty_digits():
    with mpmath.workdps(60):
        yield


def at_point(text, **values):
    """What --format sympy printed, as a number."""
    return sympy.lambdify(sympy.symbols(list(values)), sympy.sympify(text), "mpmath")(
        *map(mpmath.mpf, values.values())
    )


def test_a_multiplexed_link_from_the_command_line(run):
    truth = mean_of_slowest(4, 1 - (1 - mpmath.mpf(10) ** mpmath.mpf("-2.5")) ** 1000)
    status, out, _ = run("eval ideal-swap:links=4 latency --at p=1-(1-10^(-2.5))^1000")
    assert (status, out) == (0, mpmath.nstr(truth, 15) + "\n")


@pytest.mark.parametrize("modes", [1000, 10**6])
@pytest.mark.parametrize("chance", ["1e-9", "sqrt(2)/10^7", "exp(-15)", "10^(-6.5)"])
def test_a_multiplexed_link_from_python(chance, modes):
    single = sympy.sympify(chance, rational=True)
    x = 1 - (1 - mpmath.mpf(single.evalf(60))) ** modes
    at = {"p": f"1 - (1 - eta)^{modes}", "eta": chance}
    for name, truth, rest in [
        ("ideal-swap:links=4", mean_of_slowest(4, x), {}),
        ("swap-asap:cutoff=3", mean_with_cutoff(x, 3), {"p_s": 1}),
    ]:
        assert qrsym.model(name).value("latency", **at, **rest) == pytest.approx(truth, rel=1e-14)


def test_the_power_of_a_multiplexed_link_stays_a_power_in_its_formula():
    formula = qrsym.model("ideal-swap:links=4").formula("latency", p="1 - (1 - eta)^1000")
    assert len(formula.text()) < 300

    def truth(x):
        return mean_of_slowest(4, 1 - (1 - x) ** 1000)

    x = mpmath.mpf(2) ** -12
    assert at_point(formula.sympy(), eta=x) == pytest.approx(truth(x), rel=1e-14)
    assert formula.function()(eta=float(x)) == pytest.approx(truth(x), rel=1e-12)
    slope = formula.diff("eta").function()(eta=float(x))
    assert slope == pytest.approx(mpmath.diff(truth, x), rel=1e-12)


def test_the_series_of_a_multiplexed_link_steps_over_its_gaps():
    q = sympy.Symbol("q")
    truth = mean_of_slowest(4, 1 - q).series(q, 0, 4).removeO().subs(q, (1 - eta) ** 1000)
    formula = qrsym.model("ideal-swap:links=4").formula("latency", p="1 - (1 - eta)^1000")
    series = formula.series("eta", around=1, terms=4).expr
    assert series.subs(eta, Rational(1, 3)) == truth.subs(eta, Rational(1, 3))


def test_a_large_cut_off_has_a_derivative_as_short_as_a_symbol_has():
    slope = qrsym.model("swap-asap:cutoff=100000").formula("latency", p_s=1).diff("p")
    assert len(slope.text()) < 250
    x = mpmath.mpf(2) ** -17
    truth = mpmath.diff(lambda y: mean_with_cutoff(y, 100_000), x)
    assert at_point(slope.sympy(), p=x) == pytest.approx(truth, rel=1e-14)
    assert slope.function()(p=float(x)) == pytest.approx(truth, rel=1e-12)


def test_a_large_cut_off_has_a_series():
    model, c = qrsym.model("swap-asap:cutoff=100000"), 100_000
    assert model.formula("latency").series("p", terms=1).expr == 1 / (p_s * (2 * c + 1) * p**2)
    # At small p, the gap between the links is equally likely to be each of −c, …, c.
    x = mpmath.mpf("0.9999999")
    error = (1 - (1 + 2 * x * (1 - x**c) / (1 - x)) / (2 * c + 1)) / 2
    entropy = -error * mpmath.log(error, 2) - (1 - error) * mpmath.log(1 - error, 2)
    law = model.formula("secret-key-rate", p_s=1, w_0=1).series("p", terms=1).sympy()
    assert at_point(law, p=1, decay=x) == pytest.approx((2 * c + 1) * (1 - 2 * entropy), rel=1e-14)


@pytest.mark.parametrize("time", [1, 4, 7, 31])
def test_a_series_may_hold_a_floor(time):
    """The links meet if their numbers of tries differ by ⌊c/d⌋ or less."""
    formula = qrsym.model(TWO_TIMES).formula("latency", t_a="d", t_b="d", c=30)
    first = formula.series("p", terms=1).expr.subs(d, time)
    assert first == time / ((1 + 2 * (30 // time)) * p**2)


def mean_by_counting(x, c, t_a, t_b, tries=400):
    """A round ends when both links have come, or c steps after the first of them."""
    chances = [x * (1 - x) ** i for i in range(tries)]
    time = met = 0
    for i, first in enumerate(chances, 1):
        for j, second in enumerate(chances, 1):
            early, late = sorted((i * t_a, j * t_b))
            time += first * second * min(late, early + c)
            met += first * second * (late - early <= c)
    return time / met


def test_the_module_of_a_long_derivative_loads():
    formula = qrsym.model(TWO_TIMES).formula("latency", t_a=3, t_b=7).diff("p")
    namespace = {}
    exec(formula.python(), namespace)
    (function,) = (value for name, value in namespace.items() if name.startswith("latency"))
    slope = mean_by_counting(0.4 + 1e-20j, 5, 3, 7, tries=100).imag / 1e-20  # a complex step
    assert function(p=0.4, c=5) == pytest.approx(slope, rel=1e-11)


@pytest.mark.sweep
def test_a_long_sum_reads_back_and_its_common_factor_stands_outside():
    text = qrsym.model("ideal-swap:links=10").formula("werner").sympy()
    assert text.count("w_0") == 1
    # E[Π decay^|t_i − t_(i+1)|], by a transfer matrix over the times of the links.
    x, memory, times = 0.5, 0.75, range(60)
    weights = chances = [x * (1 - x) ** t for t in times]
    for _ in range(9):
        weights = [
            chances[t] * sum(weights[s] * memory ** abs(t - s) for s in times) for t in times
        ]
    point = {p: Rational(x), decay: Rational(memory), w_0: Rational(9, 10)}
    value = Fraction(sympy.sympify(text).xreplace(point))
    assert value == pytest.approx(0.9**10 * sum(weights), rel=1e-12)


@pytest.mark.parametrize(
    "question",
    [
        "show two-link:rounds=3 latency-variance --diff p_l1",
        "show two-link:rounds=4 latency --diff p_l1",
        "show swap-asap:cutoff=c secret-key-rate --series p=0",
        "eval two-link latency --at p_l=1-(1-1e-9)^1000000 --at p_r=0.5 --at p_s=1 --exact",
    ],
)
def test_a_result_that_would_fill_pages_is_refused_with_a_way_out(run, question):
    status, out, err = run(question)
    assert (status, out) == (2, "")
    assert "--force" in err
    assert "--at" in err or "eval" in err or "Leave out --exact" in err
