"""A symbol means one thing in an equation, whatever the parameters are called."""

import inspect
import math
import re

import pytest
import sympy
from hypothesis import example, given, settings
from hypothesis import strategies as st
from printed import read_latex, read_text
from sympy.parsing.mathematica import parse_mathematica

import qrsym
from qrsym import Chain

# Names that qrsym has a use for itself, each as a person would typeset it.
GREEK = ("delta", "lambda", "pi", "sigma", "tau")
AWKWARD = {x: x for x in [*"ABCEFILNOPRSTehipqtwxz"]} | {x: f"\\{x}" for x in GREEK}
AWKWARD |= {"A_1": "A_{1}", "B2": "B_{2}", "F_0": "F_{0}", "h_2": "h_{2}", "L_q": "L_{q}"}
AWKWARD |= {"sigma_L": r"\sigma_{L}", "T_N": "T_{N}"}
VALUES = (0.83, 0.71, 0.97, 0.62)
QUANTITIES = ("latency", "latency-variance", "latency-cv", "fidelity", "secret-key-rate")


def protocol(names):
    """Two rounds, the second of which may be tried again, and then a pair whose w is c."""
    a, b, c, d = map(sympy.Symbol, names)
    first, again = a * sympy.exp(-d), b * d * sympy.pi / 4 / sympy.E
    rows = [{0: 1 - first, 1: first}, {2: b, 1: (1 - b) * again, 0: (1 - b) * (1 - again)}]
    return qrsym.model(Chain.from_matrix([*rows, rows[0]], werner={2: c}))


def by_hand(quantity, a, b, c, d):
    first, again = a * math.exp(-d), b * d * math.pi / 4 / math.e
    stay, back = (1 - b) * again, (1 - b) * (1 - again)
    mean = ((1 - stay) / first + 1) / b
    second = mean - 1 / first  # from the second round
    # E[L²] from each round, by the first step: E[(1 + L′)²] = 2 E[L] − 1 + E[L′²].
    square = ((1 - stay) * (2 * mean - 1) / first + 2 * second - 1) / (1 - stay - back)
    error = (1 - c) / 2
    entropy = -error * math.log2(error) - (1 - error) * math.log2(1 - error)
    variance = square - mean**2
    values = (mean, variance, variance**0.5 / mean, (1 + 3 * c) / 4, (1 - 2 * entropy) / mean)
    return values[QUANTITIES.index(quantity)]


def assert_reads_back(formula, values, expected):
    near = pytest.approx(expected, rel=1e-9)
    value, left, bars = read_text(formula.text(), values)
    assert value == near
    spelt = {x.replace("tau", "τ").replace("sigma", "σ") for x in values}
    assert not left & spelt
    assert not left & bars
    assert read_latex(formula.latex(), values, {AWKWARD[x]: x for x in values}) == near
    point = {sympy.Symbol(x): value for x, value in values.items()}
    assert float(sympy.sympify(formula.sympy()).xreplace(point)) == near


@settings(max_examples=25)
@given(st.permutations(list(AWKWARD)).map(lambda x: x[:4]), st.sampled_from(QUANTITIES))
@example(["e", "h", "h_2", "pi"], "secret-key-rate")
@example(["p", "L", "tau", "A_1"], "latency-variance")
@example(["x", "F", "p", "q"], "latency-variance")
@example(["sigma_L", "B2", "x", "A"], "latency-cv")
@example(["R", "T", "x", "w"], "secret-key-rate")
def test_every_format_reads_back_to_the_value(names, quantity):
    formula, expected = protocol(names).formula(quantity), by_hand(quantity, *VALUES)
    assert_reads_back(formula, dict(zip(names, VALUES, strict=True)), expected)
    namespace = {}
    exec(formula.python(), namespace)
    function = namespace[quantity.replace("-", "_")]
    named = {x.replace("lambda", "lambda_"): y for x, y in zip(names, VALUES, strict=True)}
    taken = {x: y for x, y in named.items() if x in inspect.signature(function).parameters}
    assert function(**taken) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("names", [("E", "e", "N", "Pi_1"), ("A_1", "A1", "I", "i")])
def test_mathematica_keeps_each_name_apart(names):
    formula = protocol(names).formula("secret-key-rate")
    read = parse_mathematica(formula.mathematica())
    assert len(read.free_symbols) == 4
    orders = sympy.utilities.iterables.permutations(read.free_symbols)
    values = [complex(read.xreplace(dict(zip(x, VALUES, strict=True)))) for x in orders]
    assert pytest.approx(by_hand("secret-key-rate", *VALUES)) in values


def test_a_fidelity_named_f_takes_no_bar():
    """Bennett et al., quant-ph/9511027, equation 7."""
    noisy = qrsym.link(1, werner="(4*F - 1)/3")
    formula, F = qrsym.model(qrsym.distill(noisy, noisy)).formula("fidelity"), 0.8
    assert_reads_back(formula, {"F": F}, ((1 - F) ** 2 + 9 * F**2) / (5 - 4 * F + 8 * F**2))
    assert formula.text().count("F̄") == formula.latex().count(r"\bar{F}") == 1


@pytest.mark.parametrize("name", ["L", "T", "F_0", "x", "p"])
def test_a_bar_on_the_right_is_never_that_of_the_left(name):
    values = {name: 0.3, "q": 0.6}
    formula = qrsym.model("two-link-double").formula(
        "latency", p_l1=name, p_l2="q", p_r1="q", p_r2=name, p_s=1
    )
    at = {"p_l1": 0.3, "p_l2": 0.6, "p_r1": 0.6, "p_r2": 0.3, "p_s": 1}
    assert_reads_back(formula, values, qrsym.model("two-link-double").value("latency", **at))


def test_eulers_number_is_not_the_parameter_e():
    formula = qrsym.model("single-heralded").formula("latency", p="e*exp(-1)")
    assert formula.text() == "L̄/τ = exp(1)/e\n"
    assert r"\frac{\exp(1)}{e}" in formula.latex()
    half = sympy.Symbol("E") / sympy.E * sympy.E**2 / 9
    assert "exp(1)" in qrsym.export(Chain.from_matrix([[1 - half, half], [1, 0]]), "dot")


def test_the_remainder_of_a_series_is_not_the_parameter_o():
    formula = qrsym.model("double-heralded").formula("latency", p_1="O", p_2="O/(1 + O)")
    series = formula.series("O")
    assert_reads_back(series, {"O": 0.1}, 100 + 20)
    assert "BigO(1)" in series.text()
    assert r"\mathcal{O}" in series.latex()


def test_kroneckers_delta_is_not_the_parameter_delta():
    formula = qrsym.model("double-heralded").formula("latency-pmf", p_1=1, p_2="delta")
    assert "δ(" not in formula.text()
    formula = qrsym.model(Chain.from_matrix([[0, 1, 0], [0, "1 - delta", "delta"], [1, 0, 0]]))
    pmf = formula.formula("latency-pmf")
    assert r"\delta^{\mathrm{K}}" in pmf.latex()
    for t, expected in [(1, 0), (4, 0.3 * 0.7**2)]:
        values = {"delta": 0.3, "t": t}
        assert read_text(pmf.text(), values)[0] == pytest.approx(expected)
        assert read_latex(pmf.latex(), values, {r"\delta": "delta"}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "quantity", "text", "latex"),
    [
        ("L", "latency", "L̄/τ", r"\bar{L}/\tau"),
        ("L", "latency-variance", "Var[L′]/τ²", r"\mathrm{Var}[L']/\tau^{2}"),
        (r"\bar{L}", "latency", "L̄′/τ", r"\bar{L}'/\tau"),
        ("τ", "latency", "L̄/τ′", r"\bar{L}/\tau'"),
        ("tau", "latency", "L̄/tau_", r"\bar{L}/\tau'"),
        ("t", "latency-cdf", "Pr(L ≤ t_ τ)", r"\Pr(L\le t'\tau)"),
        ("N", "throughput-variance", "lim N′τ²Var[T]", r"\lim N'\tau^{2}\,\mathrm{Var}[T]"),
        ("P_1", "matrix", "P′", "P'"),
    ],
)
def test_a_letter_on_the_left_gets_a_prime_if_it_is_taken(name, quantity, text, latex, pdflatex):
    x = sympy.Symbol(name)
    formula = qrsym.model(Chain.from_matrix([[1 - x, x], [1 - x, x]])).formula(quantity)
    assert formula.text().startswith(f"{text} ")
    assert f"{latex} " in formula.latex()
    pdflatex(formula.latex())


@pytest.mark.parametrize("name", ["a-b", "2x", "p q", "a/b", "n!"])
def test_a_name_does_not_read_as_arithmetic_in_text(name):
    x = sympy.Symbol(name)
    formula = qrsym.model(Chain.from_matrix([[1 - x, x], [1, 0]])).formula("latency")
    (read,) = re.fullmatch(r"L̄/τ = 1/(\w+)\n", formula.text()).groups()
    assert read.isidentifier()
    assert formula.diff(name).text().startswith(f"∂(L̄/τ)/∂{read} = ")
