"""`swap-policy`. The values were computed outside this project, for arXiv:2207.06533's model."""

import json

import pytest
import sympy

import qrsym

HALF = {"p": "1/2", "p_s": "1/2"}
p = sympy.Symbol("p")


@pytest.fixture(scope="module")
def three_links():
    return qrsym.policy("swap-policy:links=3", "latency", {"p_s": "1/2"}, along={"p": (0, 1)})


def test_swap_asap_is_optimal_on_three_links_from_an_exact_p_on(three_links):
    waiting, at_once = three_links.pieces
    assert (waiting.low, at_once.high) == (0, 1)
    assert waiting.high == at_once.low == (5 - sympy.sqrt(17)) / 4
    assert waiting.formula.expr.subs(p, "1/10") == sympy.Rational(10419816, 180101)
    assert three_links.expr.subs(p, sympy.Rational(1, 10)) == sympy.Rational(10419816, 180101)
    usual = qrsym.model("swap-asap:links=3").formula("latency").expr
    assert sympy.cancel(at_once.model.formula("latency").expr - usual) == 0


def test_the_pieces_read_back_from_every_format(three_links, pdflatex):
    assert sympy.sympify(three_links.sympy()).subs(p, 1) == 4  # both swaps must succeed at once
    first, second = json.loads(three_links.json())["pieces"]
    assert first["to"] == second["from"] == pytest.approx((5 - 17**0.5) / 4, rel=1e-15)
    assert sympy.sympify(first["to_exact"]) == (5 - sympy.sqrt(17)) / 4
    assert sympy.sympify(first["formula"]).subs(p, "1/10") == sympy.Rational(10419816, 180101)
    assert r"\begin{cases}" in three_links.latex() and r"\sqrt{17}" in three_links.latex()
    assert "Overfull" not in pdflatex(three_links.latex())


def test_an_end_of_higher_degree_is_where_its_two_formulae_meet(pdflatex):
    model = "swap-policy:links=3,cutoff=1"
    found = qrsym.policy(model, "throughput", {"p_s": 0.5}, along={"p": (0, 1)})
    first, second, *_ = json.loads(found.json())["pieces"]
    end = sympy.sympify(first["to_exact"])
    gap = sympy.numer(sympy.cancel(sympy.sympify(f"{first['formula']} - ({second['formula']})")))
    assert isinstance(end, sympy.CRootOf) and sympy.rem(gap, end.poly.as_expr(p)) == 0
    assert float(end) == pytest.approx(first["to"], rel=1e-14)
    assert f"&, {end.index + 1}]" in found.mathematica()
    assert "Overfull" not in pdflatex(found.latex() + found.latex("6cm"))


def test_the_report_says_where_the_policy_differs_and_what_that_gains():
    report = str(qrsym.policy("swap-policy:links=3,cutoff=2", "latency", HALF))
    assert "20752/1633" in report and "proved in exact fractions" in report
    gain = 1 - (20752 / 1633) / (30368 / 2377)
    assert f"{30368 / 2377:.15g}, so this is {100 * gain:.3g}% lower" in report
    assert 'pairs 0-1 and 1-2, aged (0, 2), (2, 0): wait (instead of "swap at 1")' in report


def test_the_chosen_model_is_an_ordinary_chain_in_whole_steps(tmp_path):
    saved = tmp_path / "best.toml"
    found = qrsym.policy("swap-policy:links=4,cutoff=1", "latency", HALF, out=saved)
    rate = sympy.Rational(2174, 87737)
    for model in (found.model, qrsym.model(saved)):
        assert model.parameters == ("p", "p_s")
        assert model.formula("throughput").expr.subs(HALF) == rate
        assert model.exact("throughput-variance-naive", **HALF) == rate * (1 - rate)
        assert model.exact("latency-pmf", t=1, **HALF) in (0, sympy.Rational(1, 2**7))
    assert found.formula.function()(p=0.5, p_s=0.5) == pytest.approx(1 / rate)


@pytest.mark.parametrize("options", ["links=1", "links=2", "links=2,cutoff=3", "links=4,cutoff=0"])
def test_swap_asap_is_optimal_where_waiting_cannot_help(options):
    at = {"p": "3/10", "p_s": "2/3"}
    expected = qrsym.model(f"swap-asap:{options}").exact("latency", **at)
    assert qrsym.policy(f"swap-policy:{options}", "latency", at).exact == expected


def test_a_large_process_rests_on_floats_unless_an_exact_value_is_asked_for():
    model, at = qrsym.model("swap-policy:links=4,cutoff=5"), {"p": 0.3, "p_s": 0.5}
    found = qrsym.policy(model, "throughput", at)
    assert (found.is_proved, found.exact) == (False, None)
    assert found.value == pytest.approx(1 / model.exact("latency", **at), rel=1e-13)


@pytest.mark.parametrize(("p", "p_s", "latency"), [(0, 1, "inf"), (1, 0, "inf"), (1, 1, "1")])
def test_the_edges_have_their_true_values(p, p_s, latency):
    assert qrsym.model("swap-policy:links=4,cutoff=2").digits("latency", p=p, p_s=p_s) == latency


@pytest.mark.parametrize("options", ["links=14,cutoff=0", "links=12,cutoff=1", "links=1000000"])
def test_a_process_past_the_limit_is_refused(options):
    with pytest.raises(qrsym.InputError, match="past the limit"):
        qrsym.policy(f"swap-policy:{options}", "latency", HALF)


def test_a_lower_limit_holds_for_a_process_that_was_built_before():
    qrsym.policy("swap-policy:links=3,cutoff=2", "latency", HALF)
    with qrsym.limits(max_states=50), pytest.raises(qrsym.InputError, match="limit of 50 states"):
        qrsym.policy("swap-policy:links=3,cutoff=2", "latency", HALF)
