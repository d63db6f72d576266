"""Trees through the public interface, against direct sums, a simulation and published values."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from tree_events import Tree, distribution, simulated, trees

import qrsym
from qrsym import distill, link, swap


def by_chain(pair):
    return qrsym.Model(replace(qrsym.model(pair).protocol, shortcuts=lambda _: ()))


def by_composition(pair):
    protocol = qrsym.model(pair).protocol
    floats = [x for x in protocol.shortcuts({}) if x.uses_floats]
    return qrsym.Model(replace(protocol, recipe=None, shortcuts=lambda _: floats))


def summary(tree, steps):
    """(quantity, its arguments, its value), from the tree's distribution below `steps`."""
    pmf, intact = distribution(tree, steps)
    assume(pmf.sum() > 1 - 1e-12)
    t = np.arange(steps)
    return [
        ("latency", {}, pmf @ t),
        ("latency-variance", {}, pmf @ (t - pmf @ t) ** 2),
        ("fidelity", {}, (1 + 3 * intact.sum()) / 4),
        ("latency-pgf", {"z": 0.5}, pmf @ 0.5**t),
        ("latency-cdf", {"t": 7}, pmf[:8].sum()),
        ("latency-quantile", {"q": 0.7}, np.argmax(pmf.cumsum() >= 0.7)),
    ]


@settings(max_examples=8)
@given(trees(1) | trees(2))
def test_the_chain_and_composition_give_the_sums_over_both_arrivals(tree):
    expected = summary(tree, 700)
    for model in (by_chain(tree.pair()), by_composition(tree.pair())):
        for quantity, more, value in expected:
            assert model.value(quantity, **more) == pytest.approx(value, rel=1e-8), quantity


@settings(max_examples=8)
@given(trees(1))
def test_one_operation_has_closed_forms_with_the_cutoff_a_symbol(tree):
    (a, b), cutoff = tree.inputs, None if tree.cutoff is None else "c"
    inputs = link("p_a", a.werner, a.time), link("p_b", b.werner, b.time)
    given = {"werner": tree.werner, "decay": tree.decay, "cutoff": cutoff, "time": "s"}
    model = qrsym.model(getattr(qrsym, tree.kind)(*inputs, tree.p, **given))
    at = {"p_a": a.p, "p_b": b.p, "s": tree.time} | ({"c": tree.cutoff} if cutoff else {})
    expected = summary(tree, 400)
    for quantity, more, value in expected:
        assert float(model.exact(quantity, **at, **more)) == pytest.approx(value, 1e-8), quantity
    closed = model.formula("latency").expr
    found = closed.subs({x: Fraction(at[x.name]) for x in closed.free_symbols})
    assert float(found) == pytest.approx(expected[0][2], rel=1e-8)


def test_a_deep_tree_agrees_with_a_simulation_of_its_events():
    a, b = Tree("link", 0.3, 0.95, 1), Tree("link", 0.5, 0.9, 2)
    better = Tree("distill", 0.9, 0.99, 1, (a, b), (0.97, 0.99), 5)
    half = Tree("swap", 0.8, 0.98, 2, (better, a), (0.99, 0.98), 12)
    tree = Tree("distill", 1, 1, 0, (half, half), (0.995, 0.995))
    samples = simulated(tree, 40_000, np.random.default_rng(0))
    for quantity, x in zip(("latency", "werner"), samples, strict=True):
        assert abs(qrsym.model(tree.pair()).value(quantity) - x.mean()) < 4 * x.std() / 200


def doubled(pair, cutoffs, **given):
    """Swap the pair with a copy of itself, once for each cut-off."""
    for cutoff in cutoffs:
        pair = swap(pair, pair, cutoff=cutoff, **given)
    return pair


LI = distill(*[link(0.2, 0.9)] * 2, decay="exp(-1/50)")
BETTER = distill(*[link(0.2, 0.9)] * 2, decay=0.95, cutoff=4)
UNEQUAL = swap(link(0.1, 0.95), link(0.2, 0.9, 2), 0.5, decay=(0.99, 0.98))
# A tree, and its latency, latency variance (if known) and Werner parameter.
PAPERS = {
    "Shchukin": (doubled(link(0.5), [None] * 2, p=0.5), 21056 / 1395, None, 1),
    "Kamin": (doubled(link(0.1), [None] * 2, decay=0.99), 20.273378191764, None, 0.754589052275),
    "Luong": (swap(link(0.1), link(0.2), decay=0.95), 80 / 7, None, 0.718801313629),
    "Li, distilled": (swap(LI, LI, 0.5, decay="exp(-1/50)"), 22.9956902297, None, 0.716981475553),
    "Li, 8 links": (
        doubled(link(0.1, 0.98), [16, 31, 55], p=0.5, decay="exp(-1/400)"),
        *(471.97133282, 205117.9966, 0.7070286002),
    ),
    "Li, the long case": (
        doubled(link(1e-4, 0.98), [17_000, 32_000, 55_000], p=0.5, decay="exp(-1/400000)"),
        *(500855.0487, None, 0.704561533),
    ),
    "distilled, with cut-offs": (
        swap(BETTER, BETTER, 0.5, decay=0.95, cutoff=10),
        *(32.047254391, 856.46143364, 0.656161324151),
    ),
    "unequal times": (
        swap(UNEQUAL, link(0.3, 0.98), 0.5, decay=(0.97, 0.95), time=2),
        *(62.639729601827, 3230.879591789, 0.321832586151),
    ),
}


@pytest.mark.parametrize("name", PAPERS)
def test_the_values_of_the_papers(name):
    pair, *values = PAPERS[name]
    for quantity, value in zip(("latency", "latency-variance", "werner"), values, strict=True):
        if value:
            assert qrsym.model(pair).value(quantity) == pytest.approx(value, rel=1e-9)


def test_a_distillation_with_a_cutoff_has_exact_values():
    assert qrsym.model(BETTER).exact("latency") == Fraction(3798125000, 388739077)
    assert qrsym.model(BETTER).exact("werner") == Fraction(348480696, 388739077)


NEVER = swap(link(1, time=2), link(0.5, time=5), cutoff=2)


@pytest.mark.parametrize("pair", [NEVER, swap(NEVER, link(0.5)), swap(link(0), link(0.5))])
def test_a_cutoff_that_is_never_met_gives_no_pair(pair):
    model = qrsym.model(pair)
    for quantity, more, expected in (
        ("latency", {}, math.inf),
        ("success-probability", {}, 0),
        ("secret-key-rate", {}, 0),
        ("latency-quantile", {"q": 0}, 0),
        ("latency-quantile", {"q": 0.5}, math.inf),
    ):
        assert model.value(quantity, **more) == expected, quantity
        assert model.formula(quantity).function()(**more) == expected, quantity
    with pytest.raises(qrsym.InputError, match="no pair is delivered"):
        model.value("werner")


def test_two_link_and_nested_have_the_fidelity_of_their_trees():
    left, right = Tree("link", 0.5, 0.9, 1), Tree("link", 0.75, 0.9, 1)
    noise = {"p_s": 0.75, "w_0": 0.9, "decay": 0.8}
    two = Tree("swap", 0.75, 1, 1, (left, right), (0.8, 0.8))
    half = two._replace(inputs=(left, left))
    for name, at, tree in (
        ("two-link", {"p_l": 0.5, "p_r": 0.75}, two),
        ("nested:levels=2", {"p": 0.5}, two._replace(inputs=(half, half), time=2)),
    ):
        expected = pytest.approx(distribution(tree, 400)[1].sum(), rel=1e-10)
        assert qrsym.model(name).value("werner", **at, **noise) == expected
        assert qrsym.model(name).formula("werner").function()(**at, **noise) == expected


def test_a_pair_that_waits_for_two_heralding_rounds_decays_in_each():
    at = {"p_l1": 1, "p_l2": 1, "p_r1": 0.5, "p_r2": 1, "p_s": 0.5, "decay": 0.9}
    expected = 0.5 / (1 - 0.5 * 0.9)  # the right link is late by its failed first rounds
    assert qrsym.model("two-link-double").value("werner", **at) == pytest.approx(expected)


ONE = link(0.5)


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: link(1.5), "above 1"),
        (lambda: link(0.5, time=0), "whole number of steps from 1"),
        (lambda: swap(ONE, 0.5), "two pairs"),
        (lambda: swap(ONE, ONE, ONE), "two"),
        (lambda: swap(ONE, ONE, cutoff=-1), "from 0, not -1"),
        (lambda: swap(ONE, ONE, cutoff=2.5), "not 2.5"),
        (lambda: distill(ONE, ONE, time=0.5), "not 0.5"),
        (lambda: swap(ONE, ONE, decay=(1, 1, 1)), "one for each input"),
        (lambda: doubled(ONE, [None] * 201), "limit of 200 levels"),
        (lambda: qrsym.model(swap(ONE, ONE, cutoff="c")).value("latency", c=0.5), "whole number"),
        (lambda: qrsym.model(swap(ONE, ONE, cutoff="c/2")).value("latency", c=1), "whole number"),
        (
            lambda: qrsym.model(swap(ONE, ONE, cutoff="c/2")).formula("latency").function()(1),
            "whole",
        ),
        (lambda: qrsym.model(swap(ONE, ONE, "2*x")).value("latency", x=0.75), "above 1"),
        (lambda: qrsym.model(doubled(ONE, [9] * 5)).formula("latency").function(), "value"),
    ],
)
def test_a_bad_tree_is_refused_with_its_cause(make, complaint):
    with pytest.raises(ValueError, match=complaint):
        make()


def test_a_lone_link_of_any_time_is_geometric():
    model, (p, t) = qrsym.model(qrsym.link("p", "w", time="t")), sympy.symbols("p t")
    assert sympy.simplify(model.formula("latency").expr - t / p) == 0
    assert sympy.simplify(model.formula("latency-variance").expr - t**2 * (1 - p) / p**2) == 0
    assert model.exact("latency", p=0.25, t=10**9) == 4 * 10**9
    assert model.formula("latency").function()(p=[0.5, 0], t=3).tolist() == [6, float("inf")]
    assert model.value("fidelity", p=0.5, w=0.6, t=7) == 0.7
