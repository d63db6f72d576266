"""Model, Formula, Chain and the small functions, by position and by name. Values are by hand."""

import math
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from sympy import Matrix, Rational
from sympy.parsing.mathematica import parse_mathematica

import qrsym
from qrsym import Chain, InputError
from qrsym.markov.rules import Outcomes, certain, either, merged, successes, together

p, p_1, p_2, p_s = sympy.symbols("p p_1 p_2 p_s")
ROWS = [[1 - p_1, p_1, 0], [1 - p_2, 0, p_2], [1 - p_1, p_1, 0]]  # two heralding rounds
MEAN = (1 + p_1) / (p_1 * p_2)
VARIANCE = MEAN**2 - (3 + p_1) / (p_1 * p_2)


def same(left, right):
    difference = Matrix([left]) - Matrix([right])
    return difference.applyfunc(sympy.cancel).is_zero_matrix


def rounds(passed):
    return {passed + 1: (p_1, p_2)[passed], 0: 1 - (p_1, p_2)[passed]}


def test_the_public_names():
    names = "Chain Derivation Formula InputError Model check derive export limits model plot"
    for name in [*names.split(), "simulate_nested"]:
        assert name in qrsym.__all__ and name in dir(qrsym) and callable(getattr(qrsym, name))
    assert issubclass(InputError, ValueError)


def test_a_model_comes_from_a_name_a_path_or_a_chain(here):
    model = qrsym.model(source="two-link")
    assert isinstance(model, qrsym.Model) and isinstance(model.chain, Chain)
    assert (model.name, model.chain.states) == ("two-link", ("00", "01", "10", "11", "S"))
    assert qrsym.model(model).name == "two-link"
    assert qrsym.model(Chain.from_matrix(ROWS)).name == "protocol"
    assert qrsym.model(Chain.from_matrix(ROWS), name="mine").name == "mine"
    for path in ("purification.toml", Path("purification.csv")):
        model = qrsym.model(path, start="two", success="done")
        assert (model.name, model.chain.start) == ("purification", "two")
    assert qrsym.model("ring.csv", start="b", success="a").formula("latency").expr == 1 / p


@pytest.mark.parametrize("value", [0.3, "0.3", "3/10", "30%", Fraction(3, 10), Rational(3, 10)])
def test_a_value_is_a_number_or_text_or_sympy(value):
    model = qrsym.model("single-heralded")
    exact, number = model.exact("latency", p=value), model.value("latency", p=value)
    assert isinstance(exact, Rational) and exact == Rational(10, 3)
    assert isinstance(number, float) and number == pytest.approx(10 / 3, rel=1e-15)
    assert model.digits("latency", p=value) == "3.33333333333333"


def test_values_of_every_shape():
    model = qrsym.model("single-heralded")
    assert model.value("matrix", p=0.25) == [[0.75, 0.25]] * 2
    assert model.exact("stationary", p=0.25) == [Rational(3, 4), Rational(1, 4)]
    assert model.digits("stationary", p=0.25) == ["0.75", "0.25"]
    assert model.exact("latency_variance", p=0.5, tau=3) == 18
    assert model.value("latency", p="exp(-L/22)", L=44) == pytest.approx(math.e**2)
    assert model.value("latency", p=0) == math.inf
    assert (model.exact("latency", p=0), model.digits("latency", p=0)) == (sympy.oo, "inf")


def test_a_formula_in_each_language():
    formula = qrsym.model("two-link").formula("latency", p_l="p", p_r=p)
    expected = (3 - p**2) / (p * p_s * (2 - p))
    assert isinstance(formula, qrsym.Formula) and same(formula.expr, expected)
    assert same(sympy.sympify(formula.sympy()), expected)
    assert same(parse_mathematica(formula.mathematica()).subs("ps", p_s), expected)
    assert "p_s" in formula.text() and str(formula) == formula.text().rstrip()
    namespace = {}
    exec(formula.python(), namespace)
    for function in (namespace["latency"], formula.function()):
        assert function(p=0.5, p_s=1) == pytest.approx(11 / 3)
        assert_allclose(function([0.5, 1], 0.5, 3), [22, 12])


def test_a_fraction_is_two_coprime_flint_polynomials():
    top, bottom = qrsym.model("double-heralded").formula("latency").fraction
    assert top.gcd(bottom) == 1
    assert same(sympy.sympify(f"({top})/({bottom})"), MEAN)


def test_expressions_of_every_shape():
    link, two = qrsym.model("single-heralded"), qrsym.model("double-heralded")
    assert same(two.formula("matrix").expr, Matrix(ROWS))
    assert same(link.formula("stationary").expr, Matrix([[1 - p, p]]))
    assert same(two.formula("latency-variance").expr, VARIANCE)
    assert same(link.formula("latency-pmf").expr.subs("t", 4), p * (1 - p) ** 3)
    assert same(qrsym.model("multiheralded").formula("latency", n=2).expr, MEAN)
    assert link.formula("latency", p=0).expr == sympy.oo


def test_latex_is_one_environment_of_the_given_width():
    formula = qrsym.model("two-link").formula("latency-variance")
    for text in (formula.latex(), formula.latex(300), formula.latex(width="8.5cm")):
        assert re.fullmatch(r"\\begin\{([a-z*]+)\}.*\\end\{\1\}\s*", text, re.S)
    assert formula.latex("2in") == formula.latex(width=144.54) != formula.latex(2000)


def test_a_formula_typesets_itself_in_a_notebook():
    assert "$" in qrsym.model("single-heralded").formula("latency")._repr_latex_()


@pytest.mark.parametrize(
    "build",
    [
        lambda: Chain.from_rule(rounds, 0, 2),
        lambda: Chain.from_rule(step=lambda x: list(rounds(x).items()), start=0, success={2: 1}),
        lambda: Chain.from_rule(rounds, 0, lambda x: int(x == 2), restart=True),
        lambda: Chain.from_matrix(ROWS),
        lambda: Chain.from_matrix(Matrix(ROWS), [0, 1, 2], 0, 2),
        lambda: Chain.from_matrix(matrix=ROWS, states=range(3), start=0, success={2: 1}),
        lambda: Chain.from_matrix([rounds(0), rounds(1), rounds(0)]),
    ],
)
def test_each_way_to_build_a_chain(build):
    chain = build()
    assert (chain.states, chain.start, chain.pairs) == ((0, 1, 2), 0, (0, 0, 1))
    assert chain.matrix == Matrix(ROWS)


def test_a_rule_takes_an_order_names_and_no_restart():
    chain = Chain.from_rule(rounds, 0, 2, order=lambda x: -x, name="abc".__getitem__)
    assert (chain.states, chain.start, chain.pairs) == (("c", "b", "a"), "a", (1, 0, 0))
    assert chain.matrix == Matrix(ROWS)[::-1, ::-1]
    chain = Chain.from_rule(lambda x: {1: 1} if x else {0: 1 - p, 1: p}, 0, 1, restart=False)
    assert chain.matrix == Matrix([[1 - p, p], [0, 1]])


def test_a_float_in_a_matrix_is_the_decimal_that_it_shows():
    rows = [[0.7, 0.3], [0.1, 0.9]]
    for matrix in (rows, np.array(rows)):
        chain = Chain.from_matrix(matrix, ["up", "down"], "down", "up")
        assert chain.matrix == Matrix([[7, 3], [1, 9]]) / 10
        assert qrsym.model(chain).exact("latency") == 10


def test_the_structure_of_a_chain():
    chain = Chain.from_matrix([[1 - p, p, 0], [0, 0, 1], [0, 1, 0]], "abc")
    assert sorted(chain.classes) == [("a",), ("b", "c")]
    assert chain.closed_classes == (("b", "c"),)
    assert not chain.irreducible and Chain.from_matrix(ROWS).irreducible
    assert chain.accessible("a", "c") and not chain.accessible(source="c", target="a")
    assert (chain.period(), chain.period("b"), chain.period(state="c")) == (1, 2, 2)
    assert chain.hitting_mean("b", "a") == sympy.oo


def test_the_times_of_a_chain():
    chain = Chain.from_matrix(ROWS)
    assert same(chain.stationary(), Matrix([[1 - p_1 * p_2, p_1, p_1 * p_2]]) / (1 + p_1))
    visits = Matrix([[1, p_1], [1 - p_2, p_1]]) / (p_1 * p_2)
    assert same(chain.fundamental(2), visits) and same(chain.fundamental(target=2), visits)
    assert same(chain.hitting_mean(0, 2), MEAN)
    assert same(chain.hitting_mean(source=0, target=1), 1 / p_1)
    assert same(chain.hitting_variance(0, 2), VARIANCE)
    assert same(chain.hitting_variance(source=0, target=1), (1 - p_1) / p_1**2)
    assert same(chain.return_time(2), MEAN) and same(chain.return_time(state=1), 1 + 1 / p_1)


def test_the_manuals_step_rule():
    def step(age):
        if age == "empty":
            return {0: p, "empty": 1 - p}
        return {"done": p, age + 1 if age < 2 else "empty": 1 - p}

    model = qrsym.model(Chain.from_rule(step, start="empty", success="done"), name="patient")
    assert model.parameters == ("p",)
    assert model.exact("latency", p=0.5) == Rational(30, 7)


def test_the_words_of_a_rule():
    assert dict(certain("a")) == dict(certain(state="a")) == {"a": 1}
    assert dict(either(p, 1, 0)) == dict(either(probability=p, then=1, otherwise=0))
    assert dict(either(p, 1, 0)) == {1: p, 0: 1 - p}
    assert dict(together(either(p, 1, 0), certain("a"))) == {(1, "a"): p, (0, "a"): 1 - p}
    two = {0: (1 - p) ** 2, 1: 2 * p * (1 - p), 2: p**2}
    assert dict(successes(2, p)) == dict(successes(tries=2, probability=p)) == two
    assert list(merged([("a", p), ("a", 1 - p)])) == list(merged(outcomes=certain("a")))

    def step(state) -> Outcomes[object]:
        if state == (1, 1):
            return either(p_s, then="S", otherwise=(0, 0))
        return together(*(certain(1) if held else either(p, 1, 0) for held in state))

    latency = qrsym.model(Chain.from_rule(step, (0, 0), "S")).formula("latency")
    assert same(latency.expr, (3 - p**2) / (p * p_s * (2 - p)))


def test_limits_hold_inside_their_block():
    for limits in (qrsym.limits(3), qrsym.limits(max_states=3, force=False)):
        with limits, pytest.raises(InputError):
            Chain.from_rule(lambda x: {x + 1: 1}, 0, 9)
    for limits in (qrsym.limits(), qrsym.limits(10, True), qrsym.limits(force=True)):
        with limits:
            assert len(Chain.from_rule(lambda x: {x + 1: 1}, 0, 9).states) == 10


def test_a_simulation_is_seeded_and_has_standard_errors():
    size = {"trajectories": 400, "steps": 3000}
    run = qrsym.simulate_nested(0.5, 1, 0.5, "instant", **size, seed=3)
    assert 0 < run.latency_error < 0.5 and abs(run.latency - 16 / 3) < 5 * run.latency_error
    assert 0 < run.throughput_error < 1e-3
    assert abs(run.throughput - 3 / 16) < 5 * run.throughput_error
    assert run.latencies.shape == (400,) and run.latencies.mean() == pytest.approx(run.latency)
    for seed in (3, 4):
        again = qrsym.simulate_nested(
            p=0.5, levels=1, p_s=0.5, swap_time="instant", **size, seed=seed
        )
        assert np.array_equal(again.latencies, run.latencies) == (seed == 3)
    assert qrsym.simulate_nested(1, 3, steps=80).latencies.tolist() == [1 + 1 + 2 + 4] * 1000


def test_plot_draws_a_curve_or_a_heat_map(here):
    qrsym.plot("double-heralded", "latency", {"p_1": (0.1, 0.9)}, "curve.svg", {"p_2": 0.5})
    assert b"<svg" in Path("curve.svg").read_bytes()
    over = {"p_l": (0.1, 1), "p_r": ("1/10", 1)}
    model = qrsym.model("two-link")
    qrsym.plot(model=model, quantity="throughput", over=over, out=here / "map.png", at={"p_s": 1})
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


def test_export_takes_a_name_a_model_or_a_chain():
    prism = qrsym.export("double-heralded", "prism")
    for part in ("dtmc", "const double p_1;", 'label "success"', 'rewards "steps"'):
        assert part in prism
    for model in (qrsym.model("double-heralded"), Chain.from_matrix(ROWS)):
        dot = qrsym.export(model=model, format="dot")
        assert "digraph" in dot and dot.count("->") == 6


@pytest.mark.parametrize(
    "call",
    [
        lambda: qrsym.model("two-lnk"),
        lambda: qrsym.model("two-link:runds=2"),
        lambda: qrsym.model("two-link").formula("latncy"),
        lambda: qrsym.model("two-link").value("latency", p_l=0.5),
        lambda: qrsym.model("single-heralded").exact("latency", p=1.5),
        lambda: qrsym.model("single-heralded").digits("latency", p=0.5, x=1),
        lambda: qrsym.model("single-heralded").formula("matrix").fraction,
        lambda: Chain.from_matrix([[0.5, 0.2], [0.1, 0.3]]),
        lambda: Chain.from_matrix([[1, 0], [0, 1]]).stationary(),
        lambda: Chain.from_matrix(ROWS).hitting_mean(0, 7),
        lambda: qrsym.export("two-link", "nonsense"),
        lambda: qrsym.simulate_nested(2, 1),
        lambda: qrsym.check("single-heralded", [1, 2], {"p": 0.5}, alpha=2),
        lambda: qrsym.check("single-heralded", [1, 2], {"p": 0}),
    ],
)
def test_bad_input_is_an_input_error(call):
    with pytest.raises(InputError):
        call()
