"""The kinds of value that a question accepts, and what it refuses."""

import math
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
import sympy

import qrsym


def link(p, **given):
    return qrsym.model(qrsym.Chain.from_matrix([[1 - p, p], [0, 0]], **given))


@pytest.mark.parametrize("assumption", ["positive", "real", "nonnegative"])
def test_symbols_with_assumptions_stay_the_users_own(assumption):
    p, d, w = sympy.symbols("p d w", **{assumption: True})
    chain = link(p, duration={0: d}, werner={1: w})
    tree = qrsym.model(qrsym.swap(qrsym.link(p, w), qrsym.link("p", time=1), decay=d))
    assert chain.formula("latency").expr == d / p
    assert chain.formula("latency", d="2*p").expr == 2
    assert chain.formula("fidelity").function()(p=0.5, d=2, w=0.6) == pytest.approx(0.7)
    assert tree.formula("werner").expr.free_symbols == {p, d, w}
    assert tree.exact("latency", p=0.5) == Fraction(8, 3)
    assert qrsym.model("single-heralded").formula("latency", p=p).expr == 1 / p
    ideal = qrsym.model("ideal-swap:links=2").formula("werner", p=p, decay=d, w_0=1).expr
    assert sympy.cancel(ideal - p * (1 + d * (1 - p)) / (2 - p) / (1 - d * (1 - p))) == 0


@pytest.mark.parametrize("kind", [np.float64, np.float32, np.float16, np.array, Fraction, str])
def test_any_kind_of_number_is_a_value(kind):
    half, two = kind(0.5), np.uint8(2)
    assert qrsym.model("single-heralded").value("latency-cdf", p=half, t=two) == 0.75
    assert qrsym.model("ideal-swap").exact("latency", p=half, links=two) == Fraction(8, 3)
    one = qrsym.link(half, time=two)
    tree = qrsym.swap(one, one, decay=np.array([0.5, 1]), cutoff=np.int64(0))
    assert qrsym.model(tree).exact("latency") == 8


@pytest.mark.parametrize("endless", ["inf", "oo", math.inf, np.float32("inf"), sympy.oo])
def test_an_endless_time_is_the_limit_and_no_new_parameter(endless):
    model = qrsym.model(qrsym.Chain.from_matrix([[0.5, 0.125, 0.375], [0, 1, 0], [0, 0, 0]]))
    assert model.exact("latency-cdf", t=endless) == Fraction(3, 4)
    assert model.formula("latency-cdf", t=endless).function()() == 0.75
    assert model.value("latency-pmf", t=endless) == 0
    assert qrsym.model("nested").value("latency-cdf", p=0.5, k=9, t=endless) == 1
    with pytest.raises(qrsym.InputError, match="p must be"):
        qrsym.model("single-heralded").value("latency", p=endless)


def test_a_function_takes_an_endless_time_too():
    for name, at in (
        ("nested", {"levels": 3}),
        ("single-heralded", {}),
        ("ideal-swap:links=9", {}),
    ):
        for quantity, limit in (("latency-cdf", [0, 1, 1]), ("latency-pmf", [0, 0, 0])):
            function = qrsym.model(name).formula(quantity).function()
            assert list(function(p=[0, 0.5, 1], t=math.inf, **at)) == limit


def test_what_has_no_meaning_is_refused_by_name():
    with_rates = qrsym.model(qrsym.Chain.from_matrix([[0, 2], [0, 0]], rates=True))
    mixed = qrsym.model(qrsym.Chain.from_matrix([{1: 2}, {2: 1}, {}], rates=[0]))
    for model, quantity, at, complaint in (
        (with_rates, "horizon-mean", {"N": 2}, "no horizon-mean"),
        (with_rates, "latency-pmf", {"t": 2}, "no latency-pmf"),
        (with_rates, "fidelity", {}, "Werner entries"),
        (mixed, "latency-cdf", {"t": 2}, "mixes"),
    ):
        with pytest.raises(qrsym.InputError, match=complaint):
            model.value(quantity, **at)


def test_threads_that_need_different_precisions_get_their_own_values():
    def latency(job):
        links, p = job
        return qrsym.model(f"ideal-swap:links={links}").value("latency", p=p)

    jobs = [(links, p) for links in (8, 200, 2000) for p in (0.3, 0.01)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(latency, jobs))
    t = np.arange(6000)
    assert found == pytest.approx([(1 - (1 - (1 - p) ** t) ** n).sum() for n, p in jobs], 1e-11)


@pytest.mark.parametrize("values", [[0.1, 0.2], np.array([0.1, 0.2])])
def test_an_array_is_sent_to_a_function(values):
    with pytest.raises(qrsym.InputError, match="function"):
        qrsym.model("two-link").value("latency", p_l=values, p_r=0.1, p_s=1)
