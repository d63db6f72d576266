"""Against Zang et al., arXiv:2407.11376, as derivations/30_paper.py transcribes it."""

import runpy
from fractions import Fraction as F
from pathlib import Path

import oracles
import pytest
import sympy

import qrsym
from qrsym.analysis.closed_form import closed_form
from qrsym.analysis.question import ask
from qrsym.protocols.catalogue import named
from qrsym.publishing.comparison import compare
from qrsym.typesetting import equations
from qrsym.typesetting.short_forms.shortener import Shortener

PAPER = runpy.run_path(str(Path(__file__).parents[2] / "derivations" / "30_paper.py"))
PRINTED = {printed.label: printed for printed in PAPER["PRINTED"]}
POINTS = {
    "single-heralded": ({"p": F(2, 7)}, oracles.link_rows([F(2, 7)])),
    "double-heralded": ({"p_1": F(2, 7), "p_2": F(3, 5)}, oracles.link_rows([F(2, 7), F(3, 5)])),
    "multiheralded:rounds=3": (
        {"p_1": F(2, 7), "p_2": F(3, 5), "p_3": F(1, 3)},
        oracles.link_rows([F(2, 7), F(3, 5), F(1, 3)]),
    ),
    "two-link": (
        {"p_l": F(2, 7), "p_r": F(3, 5), "p_s": F(2, 3)},
        oracles.two_link_rows([F(2, 7)], [F(3, 5)], F(2, 3)),
    ),
    "two-link-double": (
        {"p_l1": F(2, 7), "p_l2": F(1, 4), "p_r1": F(3, 5), "p_r2": F(5, 6), "p_s": F(2, 3)},
        oracles.two_link_rows([F(2, 7), F(1, 4)], [F(3, 5), F(5, 6)], F(2, 3)),
    ),
}


@pytest.mark.parametrize(
    ("name", "printed", "states"),
    [
        ("double-heralded", "P_BKP", "0 1 2"),
        ("two-link", "P_SHS", "00 01 10 11 S"),
        ("two-link-double", "P_DHS", "00 01 02 10 11 12 20 21 22 S"),
    ],
)
def test_the_rule_builds_the_printed_matrix(name, printed, states):
    chain = qrsym.model(name).chain
    assert chain.states == tuple(states.split())
    assert (chain.matrix - PAPER[printed]).expand().is_zero_matrix


@pytest.mark.parametrize("label", sorted(PRINTED.keys() - {"Var[L_n]", "Var[L_shs]"}))
def test_the_printed_formula_agrees(label):
    assert compare(PRINTED[label])[2].startswith("agrees")


def test_the_two_misprints_are_found_with_their_corrections():
    _, _, result, correction, example = compare(PRINTED["Var[L_shs]"])
    assert result == "**differs**"
    assert "sign of $`p_{l}^{2} p_{r}^{2}`$" in correction and r"\tau^{2}" in correction
    assert "it gives" in example
    _, _, result, correction, example = compare(PRINTED["Var[L_n]"])
    assert (result, correction[:15]) == ("**differs**", "change the sign")
    assert example == "at `n = 1, p_1 = 1/2` it gives 6, not 2"


@pytest.mark.parametrize("name", POINTS)
def test_closed_forms_match_a_plain_solve(name):
    (at, rows), model = POINTS[name], qrsym.model(name)
    for quantity, value in oracles.moments(rows).items():
        assert model.formula(quantity).expr.subs(at) == value


@pytest.mark.parametrize("name", POINTS)
@pytest.mark.parametrize("steps", [1, 2, 3, 8])
def test_horizon_and_distribution_match_the_enumeration_of_paths(name, steps):
    (at, rows), model = POINTS[name], qrsym.model(name)
    law = oracles.paths(rows, steps).items()
    mean = sum(chance * count for (_, count, _), chance in law) / steps
    expected = {
        "horizon-mean": mean,
        "horizon-variance": sum(x * (F(count, steps) - mean) ** 2 for (_, count, _), x in law),
        "latency-pmf": sum(chance for (*_, first), chance in law if first == steps),
        "latency-cdf": sum(chance for (*_, first), chance in law if first),
    }
    for quantity, value in expected.items():
        point = at | {"N" if "horizon" in quantity else "t": steps}
        assert model.exact(quantity, **point) == value
        floats = {x: float(v) for x, v in point.items()}
        assert model.formula(quantity).function()(**floats) == pytest.approx(value, 1e-13, 0)
        if name in ("single-heralded", "double-heralded"):
            assert sympy.simplify(model.formula(quantity).expr.subs(list(point.items()))) == value


@pytest.mark.parametrize("name", ["single-heralded", "double-heralded"])
def test_the_closed_matrix_power_is_the_product(name):
    model = qrsym.model(name)
    closed = model.formula("matrix-power").expr
    for n in range(1, 5):
        difference = closed.subs(sympy.Symbol("N"), n) - model.chain.matrix**n
        assert difference.applyfunc(sympy.cancel).is_zero_matrix


def test_a_billion_steps_give_the_papers_closed_mean():
    value = qrsym.model("double-heralded").value("horizon-mean", p_1=0.5, p_2=0.25, N=10**9)
    assert value == pytest.approx(1 / 12 - 1 / 18e9, rel=1e-15)


def test_the_generating_function_of_one_link_is_geometric():
    p, z = sympy.symbols("p z")
    pgf = qrsym.model("single-heralded").formula("latency-pgf").expr
    assert sympy.cancel(pgf - p * z / (1 - (1 - p) * z)) == 0


@pytest.mark.parametrize("label", ["π̃_2", "Var[L_BKP]", "Var[T_BKP]", "π̃_S,shs", "Var[L_shs]"])
def test_no_formula_has_more_symbols_than_in_the_paper(label):
    printed = PRINTED[label]
    theirs = printed.formula.subs(PAPER["tau"], 1)
    leaves = sum(x.is_Symbol for x in sympy.preorder_traversal(theirs))
    display = equations.display(closed_form(ask(named(printed.model), printed.quantity, {})))
    assert sum(x.kind == "atom" and x.value.is_Symbol for x in display.subexpressions()) <= leaves


def test_a_shortened_form_that_is_wrong_is_caught(monkeypatch):
    monkeypatch.setattr(
        "qrsym.typesetting.short_forms.rational_functions.quotient", lambda top, bottom: top
    )
    with pytest.raises(AssertionError, match="differs"):
        Shortener(frozenset(), bars=False).expression(1 / sympy.Symbol("y"))
