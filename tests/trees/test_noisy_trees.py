"""Trees with Bell-diagonal noise, by each of their methods, against explicit density matrices."""

import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy
from density_matrices import Tree, random_noise, random_tree
from flint import arb, ctx, fmpq

import qrsym
from qrsym.api.model import Model
from qrsym.trees import step_rule
from qrsym.trees.composition import subtrees
from qrsym.trees.composition.statistics import Composition

DECAY = "exp(-1/400000)"


def seeds(quick, all_told):
    return [x if x < quick else pytest.param(x, marks=pytest.mark.sweep) for x in range(all_told)]


def by_chain(model):
    return Model(replace(model.protocol, shortcuts=lambda _: ()))


def expected_of(tree):
    values, later = tree.values(int(32 * qrsym.model(tree.built()).value("latency")) + 50)
    assert abs(later) < 1e-10
    return values


def assert_close(found, expected, what):
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-9, err_msg=what)


@pytest.mark.parametrize("seed", seeds(1, 20))
def test_one_operation_agrees_by_closed_form_function_and_chain(seed):
    tree = random_tree(random.Random(seed), 1, signed_decay=True)
    model = qrsym.model(tree.built())
    for quantity, expected in expected_of(tree).items():
        assert_close(model.value(quantity), expected, quantity)
        assert_close(by_chain(model).value(quantity), expected, quantity)
        assert_close(model.formula(quantity).function()(), expected, quantity)
        written = np.array(model.formula(quantity).expr.evalf(), float)
        assert_close(written.ravel(), expected, quantity)


@pytest.mark.parametrize("seed", seeds(4, 25))
def test_a_deeper_tree_agrees_by_composition_and_chain(seed):
    tree = random_tree(random.Random(seed), 2)
    root, expected = tree.built(), expected_of(tree)
    composed = Composition(root)
    assert_close(list(map(float, composed.bell())), expected["bell"], "bell")
    assert_close(float(composed.mean()), expected["latency"], "latency")
    assert_close(float(composed.variance()), expected["latency-variance"], "variance")
    if step_rule.size(root, True)[0] < 400:
        for quantity in ("latency", "bell", "six-state-key-rate"):
            assert_close(by_chain(qrsym.model(root)).value(quantity), expected[quantity], quantity)


@pytest.mark.parametrize("seed", seeds(3, 24))
def test_the_error_estimate_holds_for_long_waits(seed, monkeypatch):
    """These waits are stored as polynomials. With no cut-off the chain is small, and is exact."""
    monkeypatch.setattr(subtrees, "_shared", {})
    rng = random.Random(seed)
    p = Fraction(1, rng.choice([10**4, 10**6, 10**9]))

    def slow():
        keys = rng.choice([["dephasing"], ["depolarizing"], ["dephasing", "depolarizing"]])
        return {key: 1 - p / rng.choice([1, 3, 30]) for key in keys}

    def joined(a, b):
        operation = rng.choice(["swap", "bbpssw", "dejmps", "dejmps"])
        return Tree(rng.choice([1, 0.5]), random_noise(rng), 0, (a, b), operation, (slow(), slow()))

    a, b = Tree(p, random_noise(rng)), Tree(2 * p, random_noise(rng))
    root = joined(joined(a, rng.choice([a, b])), b).built()
    composed, chain = Composition(root), by_chain(qrsym.model(root))
    exact = [*chain.exact("bell"), chain.exact("latency")]
    with ctx.workprec(200):
        for ball, value in zip([*composed.bell(), composed.mean()], exact, strict=True):
            assert ball.overlaps(arb(fmpq(value.p, value.q)))
            assert ball.rad() < 1e-9 * max(1, value)


def test_dephasing_in_the_long_case_leaves_z_alone_and_costs_x_what_werner_noise_does():
    """The Werner parameter 0.704561533 of this case is in tests/test_examples.py."""
    pair = qrsym.link(1e-4, 0.98)
    for cutoff in (17_000, 32_000, 55_000):
        pair = qrsym.swap(pair, pair, 0.5, decay={"dephasing": DECAY}, cutoff=cutoff)
    model = qrsym.model(pair)
    assert model.value("qber-x") == pytest.approx((1 - 0.704561533) / 2, abs=1e-9)
    assert model.value("qber-z") == pytest.approx((1 - 0.98**8) / 2, rel=1e-14)


def test_dejmps_has_a_closed_form_with_everything_a_symbol():
    a = qrsym.link("p_a", {"bell": ["rest", "e_x", "e_y", "e_z"]})
    b = qrsym.link("p_b", {"fidelity": "F"})
    decay = [{"dephasing": "d"}, {"x": "u", "y": "v", "z": "w"}]
    given = {"werner": "g", "decay": decay, "cutoff": "c", "time": "s", "method": "dejmps"}
    model = qrsym.model(qrsym.distill(a, b, "p_d", **given))
    at = {"p_a": 0.3, "p_b": 0.5, "e_x": 0.02, "e_y": 0.01, "e_z": 0.07, "F": 0.95, "d": 0.9}
    at |= {"u": 0.9, "v": 0.85, "w": 0.92, "g": 0.99, "c": 3, "s": 1, "p_d": 0.8}
    links = Tree(0.3, {"bell": [0.9, 0.02, 0.01, 0.07]}), Tree(0.5, {"fidelity": 0.95})
    decays = {"dephasing": 0.9}, {"x": 0.9, "y": 0.85, "z": 0.92}
    expected = expected_of(Tree(0.8, 0.99, 1, links, "dejmps", decays, 3))
    point = {sympy.Symbol(x): y for x, y in at.items()}
    for quantity in ("latency", "latency-variance", "qber-x", "bell"):
        found = model.formula(quantity).expr.xreplace(point)
        assert_close(np.array(found, float).ravel(), expected[quantity], quantity)
    assert_close(model.formula("bell").function()(**at), expected["bell"], "function")


def test_an_error_that_never_occurs_has_the_probability_0_at_real_scale():
    link = qrsym.link(1e-5, {"dephasing": 0.99})
    half = qrsym.swap(link, link, 0.5, decay={"dephasing": DECAY}, cutoff=10**5)
    model = qrsym.model(qrsym.distill(half, half, method="dejmps"))
    # DEJMPS passes two Z errors as one X error, and never passes a single one.
    assert model.digits("bell")[2:] == ["0", "0"]
    assert model.digits("qber-x") == "0"
    assert 0 < model.value("six-state-key-rate") < model.value("throughput")


def test_a_distillation_that_never_passes_never_delivers():
    flipped, perfect = qrsym.link(0.5, {"bell": [0, 1, 0, 0]}), qrsym.link(0.5)
    model = qrsym.model(qrsym.distill(flipped, perfect, method="dejmps"))
    assert (model.value("latency"), model.value("six-state-key-rate")) == (np.inf, 0)
    with pytest.raises(qrsym.InputError, match="no pair is delivered"):
        model.value("bell")


def test_the_latency_needs_no_noise_that_comes_after_the_last_distillation():
    link = qrsym.link("p", "w")
    better = qrsym.distill(link, link, werner={"bell": ["rest", "e", 0, 0]}, method="dejmps")
    root = qrsym.swap(better, better, decay={"dephasing": "d"})
    plain = qrsym.distill(link, link)  # on Werner pairs it passes as often
    twin = qrsym.model(qrsym.swap(plain, plain))
    model = qrsym.model(root)
    assert model.exact("latency", p=0.5, w=0.9) == twin.exact("latency", p=0.5, w=0.9)
    assert {x.name for x in model.chain.symbols} == {"p", "w"}
