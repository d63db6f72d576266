"""`model` of a dict, and of a function of whole numbers."""

from fractions import Fraction

import numpy as np
import pytest
import sympy

import qrsym
from qrsym import Chain, InputError


def stages(n, wait=1):
    """n stages in a row, whose latency is wait · Σ 1/p_k."""
    rows = {k: {k + 1: f"p_{k + 1}", k: "rest"} for k in range(n)}
    return {"start": 0, "success": n, "transitions": rows, "duration": dict.fromkeys(rows, wait)}


def test_a_dict_takes_any_kind_of_number():
    x = sympy.Symbol("x")
    rows = {0: {1: Fraction(1, 3), 0: "rest"}, 1: {2: np.float64(0.1), 1: 0.9}, 2: {3: x, 2: 1 - x}}
    model = qrsym.model({"start": 0, "success": 3, "transitions": rows})
    assert model.exact("latency", x=0.5) == 3 + 10 + 2
    with pytest.raises(InputError, match="must be a number"):
        qrsym.model({"start": 0, "success": 1, "transitions": {0: {1: object()}}})


def test_the_arguments_of_a_function_are_sizes_with_defaults():
    model = qrsym.model(stages)
    p_1, p_2 = sympy.symbols("p_1 p_2")
    assert sympy.simplify(model.formula("latency", n=2).expr - 1 / p_1 - 1 / p_2) == 0
    assert model.exact("latency / n", n=2, wait=3, p_1="1/n", p_2=0.25) == 9
    assert model.parameters[:2] == ("n", "wait") and "latency" in model.quantities
    assert "p_3" in qrsym.export(stages, "toml", {"n": 3})
    samples = np.random.default_rng(0).geometric(0.3, size=500)
    assert qrsym.check(stages, samples, {"n": 1, "p_1": 0.3})


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({}, "n=NUMBER.*range"),
        ({"n": "m"}, "n=NUMBER.*range"),
        ({"n": 1.5}, "n must be a whole number"),
        ({"n": 0}, "at n=0,wait=1: "),
    ],
)
def test_a_bad_size_gets_one_message(at, message):
    with pytest.raises(InputError, match=message):
        qrsym.model(stages).formula("latency", **at)


def test_a_sweep_allows_for_parameters_that_only_some_members_have(tmp_path):
    at = {"p_1": 0.5, "p_2": 1, "p_3": 0.1}  # the latencies are 2, 3 and 13
    best = qrsym.optimize(stages, "latency / n", {"n": (1, 3)}, at, minimize=True)
    assert (best.at, best.value) == ({"n": 2}, 1.5)
    assert qrsym.optimize("multiheralded", "latency", {"rounds": (1, 3)}, at).value == 2
    qrsym.plot(stages, "latency", {"n": (1, 3), "wait": (1, 2)}, tmp_path / "a.png", at)
    with pytest.raises(InputError, match=r'unknown parameter .* "p_4"'):
        qrsym.optimize(stages, "latency", {"n": (1, 3)}, at | {"p_4": 1})


def test_a_family_of_trees_is_built_once_for_each_size(tmp_path):
    built = []

    def doubled(k=1):
        built.append(k)
        pair = qrsym.link("p")
        for _ in range(k):
            pair = qrsym.swap(pair, pair)
        return pair

    model = qrsym.model(doubled)
    assert model.exact("latency", p=0.5) == 1 / model.exact("throughput", p=0.5) == Fraction(8, 3)
    assert built == [1]
    assert qrsym.derive(qrsym.Derivation(doubled, ["latency"]), tmp_path)
    with pytest.raises(InputError, match="whole numbers"):
        model.formula("latency").diff("k")


def test_a_rule_that_never_ends_is_told_about_sizes():
    with qrsym.limits(max_states=300):
        with pytest.raises(InputError, match=r"queue\[k = 0..B\]") as refusal:
            Chain.from_rule(lambda k: {k + 1: "p", 0: "1 - p"}, 0, -1)
        assert "max" not in str(refusal.value)
        with pytest.raises(InputError, match="max_states"):
            qrsym.export("swap-asap:links=6,cutoff=4", "dot")
