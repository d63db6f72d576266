"""Rewards, against calculations by hand and a NumPy solve of the matrix."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy

import qrsym
from qrsym import Chain, InputError
from qrsym.declarations.protocol import Protocol
from qrsym.declarations.shortcuts import Shortcut, formulae

TABLES = {
    "start": "empty",
    "success": "done",
    "transitions": {
        "empty": {"held": "a", "empty": "rest"},
        "held": {"done": "b", "held": "rest"},
    },
    "duration": {"held": "d"},
    "rewards": {"stored": {"held": 1}, "cost": {"empty": "-c", "held": 2, "done": 7}},
    "quantities": {"net": "cost_total + k * max(stored_average, 1/10, a/9)"},
    "defaults": {"k": 2},
}


def agree(model, quantity, expected, **at):
    formula = model.formula(quantity)
    assert model.value(quantity, **at) == pytest.approx(expected, rel=1e-11)
    assert float(model.exact(quantity, **at)) == pytest.approx(expected, rel=1e-11)
    assert formula.function()(**at) == pytest.approx(expected, rel=1e-11)
    assert float(formula.expr.subs(at)) == pytest.approx(expected, rel=1e-11)


def test_an_average_is_over_time_and_a_total_is_over_visits():
    model, at = qrsym.model(TABLES), {"a": 0.25, "b": 0.5, "d": 3}
    # A cycle has one step in done, three more in empty, and two visits of length 3 to held.
    agree(model, "stored-average", 6 / 10, **at)
    agree(model, "cost-average", (7 - 3 * 5 + 2 * 6) / 10, c=5, **at)
    agree(model, "cost-total", -5 * 4 + 2 * 2, c=5, **at)
    assert model.formula("latency").function()(**at) == model.value("latency", **at) == 10
    with pytest.raises(InputError, match="no value for c"):
        model.value("cost-total", **at)
    assert model.exact("stored-total", "b", **at) == -4


@pytest.mark.parametrize("seed", range(4))
def test_rewards_agree_with_a_numpy_solve(seed):
    rng = np.random.default_rng(seed)
    weights, amounts = rng.integers(1, 4, (5, 5)), rng.integers(-2, 3, 5)
    np.fill_diagonal(weights, 0)
    jumps = weights / weights.sum(axis=1, keepdims=True)
    rows = [[Fraction(int(x), int(row.sum())) for x in row] for row in weights]
    rows[1], rows[2] = weights[1].tolist(), weights[2].tolist()
    waits = np.array([2, 1 / weights[1].sum(), 1 / weights[2].sum(), 0, 1])
    rewards = {"r": lambda state: int(amounts[state])}
    model = qrsym.model(
        Chain.from_matrix(rows, duration={0: 2, 3: 0}, rates=[1, 2], rewards=rewards)
    )
    times = np.linalg.matrix_power(jumps, 500)[0] * waits
    agree(model, "r-average", times @ amounts / times.sum())
    agree(model, "r-total", np.linalg.solve(np.eye(4) - jumps[:4, :4], amounts[:4])[0])


def test_mirror_images_with_different_rewards_are_not_merged():
    rows = [[0, "1/2", "1/2", 0], [0, 0, 0, 1], [0, 0, 0, 1], [0, 0, 0, 0]]
    model = qrsym.model(Chain.from_matrix(rows, rewards={"r": {1: 1, 2: 5}}))
    agree(model, "r-total", 3)
    agree(model, "r-average", 3 / 2)  # the success state moves on as the start does


@pytest.mark.parametrize("size", [40, 600])
def test_a_long_row_of_stages_has_the_sum_of_its_rewards(size):
    rewards = {"k": lambda k: k, "x": lambda k: "exp(-1)" if k < size else 0}
    chain = Chain.from_rule(lambda k: {k + 1: "p", k: "1 - p"}, 0, size, rewards=rewards)
    model, total = qrsym.model(chain), size * (size - 1) // 2
    assert model.value("k-total", p=0.3) == pytest.approx(total / 0.3, rel=1e-13)
    assert model.value("x-average", p=0.5) == pytest.approx((1 - 0.5 / size) / math.e, rel=1e-13)
    if size < 100:
        assert model.formula("k-total").text().strip() == f"k-total = {total}/p"


def test_arithmetic_in_the_mean_age_under_a_long_cut_off_is_printed():
    def step(age):
        return {1: "a", 0: "1 - a"} if age == 0 else {-1: "b", (age + 1) % 31: "1 - b"}

    model = qrsym.model(Chain.from_rule(step, 0, -1, rewards={"age": lambda k: max(k, 0)}))
    assert "b̄^30" in model.formula("age_total * throughput").text()
    ages = [0.75**k for k in range(30)]
    expected = sum((k + 1) * x for k, x in enumerate(ages)) / (2 + sum(ages))
    agree(model, "age_total * throughput", expected, a=0.5, b=0.25)


def test_a_trap_has_a_finite_total_only_if_it_earns_nothing():
    rows = [[0, "p", "1 - p"], [0, 1, 0], [0, 0, 0]]
    rewards = {"free": {0: 3}, "paid": {0: 3, 1: 1}, "signed": {1: -1}}
    model = qrsym.model(Chain.from_matrix(rows, rewards=rewards))
    for p in (0, 0.5, 1):
        for name, value in (
            ("free-total", 3),
            ("paid-total", math.inf if p else 3),
            ("paid-average", 1 if p else 0),
        ):
            assert model.value(name, p=p) == model.formula(name).function()(p=p) == value
    with pytest.raises(InputError, match="not finite"):
        model.value("signed-total", p=0.5)


def test_a_state_whose_rates_are_zero_is_visited_once_and_never_left():
    chain = Chain.from_matrix([[0, "g"], [0, 0]], rates=True, rewards={"r": {0: 3}})
    for name in ("r-total", "r-average"):
        assert qrsym.model(chain).value(name, g=0) == 3
        assert qrsym.model(chain).formula(name).function()(g=0) == 3


def test_export_reads_back_with_its_rewards_and_quantities(tmp_path):
    (tmp_path / "back.toml").write_text(qrsym.export(TABLES, "toml", {"a": 0.25}))
    back = qrsym.model(tmp_path / "back.toml")
    assert back.quantities == qrsym.model(TABLES).quantities
    assert back.exact("net", b=0.5, c=5, d=3) == -16 + sympy.Rational(12, 10)
    prism = qrsym.export(TABLES, "prism")
    assert 'rewards "stored"\n  state=1 : 1;' in prism
    assert 'rewards "stored_time"\n  state=1 : d;' in prism and "const double c;" in prism


def test_derive_publishes_rewards_and_quantities(tmp_path, pdflatex):
    qrsym.derive(qrsym.Derivation(TABLES, ["cost-total", "net", "1/latency"]), tmp_path)
    qrsym.derive(qrsym.Derivation("single-heralded", ["latency"]), tmp_path)
    assert "reward cost" in (tmp_path / "latex" / "formulae.tex").read_text()
    assert "def x1_over_latency(" in (tmp_path / "qrsym_formulae" / "protocol.py").read_text()
    pdflatex("".join(x.read_text() for x in (tmp_path / "latex").glob("protocol-*.tex")))


def test_a_shortcut_may_supply_a_reward():
    results = formulae({"queue-average": sympy.Integer(4)})
    protocol = Protocol("", (), shortcuts=lambda _: [Shortcut("", results)], rewards=("queue",))
    model = qrsym.Model(protocol)
    assert model.quantities == ("queue-average",)
    agree(model, "queue_average^2 + 1", 17)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rewards": {"held": 1}}, r"\[rewards.NAME\]"),
        ({"rewards": {"r": {"hold": 1}}}, 'Did you mean "held"'),
        ({"rewards": {"a b": {"held": 1}}}, "cannot be called"),
        ({"quantities": {"k": "j + 1", "j": "k"}}, "circular"),
        ({"quantities": {"latency": "1"}}, "another quantity"),
        ({"quantities": {"a": "latency"}}, "name of a parameter"),
        ({"quantities": {"x": "stored_averge"}}, 'Did you mean "stored-average"'),
        ({"duration": {"held": "latency"}, "quantities": {"x": "2*latency"}}, "or the parameter"),
    ],
)
def test_bad_tables_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        qrsym.model(TABLES | change)
