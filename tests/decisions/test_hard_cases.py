"""Processes on which plain policy iteration in floats goes wrong. The values are by hand."""

import math
from fractions import Fraction

import pytest
import sympy

import qrsym
from qrsym import Chain, certain, choose, either
from qrsym.analysis.best_policy import best_policy
from qrsym.analysis.question import ask


def process(rows, **more):
    return qrsym.model(Chain.from_rule(rows.__getitem__, "start", "done", **more))


def without_proof(model, quantity, minimize=None, **at):
    return best_policy(ask(model.protocol, quantity, at, True), minimize, proved_up_to=0)


def test_first_actions_that_never_deliver_are_no_obstacle():
    model = process(
        {
            "start": choose({"idle": certain("start"), "try": either("p", "held", "start")}),
            "held": choose(
                {
                    "idle": certain("held"),
                    "risk": either(0.5, "done", "lost"),
                    "use": certain("done"),
                }
            ),
            "lost": certain("lost"),
        }
    )
    for quantity, value in (
        ("latency", 5),
        ("throughput", Fraction(1, 5)),
        ("success-probability", 1),
    ):
        found = qrsym.policy(model, quantity, {"p": 0.25})
        assert (found.exact, found.actions) == (value, {"start": "try", "held": "use"})


def test_a_tie_goes_to_the_first_action_unless_that_would_never_deliver():
    rows = {
        "idle": certain("start"),
        "b": either(0.5, "done", "start"),
        "a": either(0.5, "done", "start"),
    }
    model = process({"start": choose(rows)})
    for quantity in ("latency", "throughput", "success-probability"):
        assert qrsym.policy(model, quantity).actions == {"start": "b"}


def test_a_gain_below_the_precision_of_floats_is_found_in_fractions():
    rows = {"a": either("1/3", "done", "start"), "b": either("1/3 + 10^(-30)", "done", "start")}
    assert qrsym.policy(process({"start": choose(rows)}), "latency").actions == {"start": "b"}


def test_irrational_values_rest_on_floating_point():
    rows = {"a": either("exp(-1)", "done", "start"), "b": either("1/3", "done", "start")}
    found = qrsym.policy(model := process({"start": choose(rows)}), "latency")
    assert (found.is_proved, found.exact) == (False, None)
    assert found.value == pytest.approx(math.e, rel=1e-14) and "floating point" in str(found)
    with pytest.raises(qrsym.InputError, match="not a fraction"):
        model.exact("latency")


@pytest.mark.parametrize("rare", ["1e-9", "1e-20", "1e-400"])
def test_a_long_loop_away_from_the_start_keeps_its_digits(rare):
    """The loop has two states, so I − P is singular in floats once its exit is below 1e-16."""
    exits = {name: either(f"{n}*r", "done", "back") for name, n in (("slow", 1), ("fast", 2))}
    model = process({"start": certain("loop"), "loop": choose(exits), "back": certain("loop")})
    expected = 1 / sympy.Rational(rare)  # 1 + 2/(2r) − 1
    for quantity, power in (("latency", 1), ("throughput", -1)):
        found = without_proof(model, quantity, r=rare)
        assert not found.is_proved
        digits = sympy.Rational(found.value.mid().str(20, radius=False))
        assert abs(digits / expected**power - 1) < 1e-12


def test_a_throughput_below_the_range_of_floats_is_not_taken_for_zero():
    """All 400 rounds must succeed in a row, which takes (10^400 − 1)·10/9 steps."""

    def step(k):
        return choose({"give up": certain(0), "try": either("1/10", k + 1, 0)})

    found = without_proof(qrsym.model(Chain.from_rule(step, 0, 400)), "throughput")
    assert float(found.value * 10**400) == pytest.approx(0.9, rel=1e-12)


def test_a_queue_that_drifts_away_from_the_start_gets_its_best_average():
    """Always pushing up gives a birth–death chain with the ratio 2, whose mean is near the top."""
    top = 3_000

    def step(k):
        up, down = min(k + 1, top), max(k - 1, 0)
        return choose({"down": either("1/3", up, down), "up": either("2/3", up, down)})

    chain = Chain.from_rule(step, 0, top, restart=False, rewards={"length": lambda k: k})
    assert qrsym.policy(chain, "length-average").value == pytest.approx(top - 1, rel=1e-10)
    assert qrsym.policy(chain, "length-average", minimize=True).value == pytest.approx(1, rel=1e-10)


def test_actions_may_have_rates_and_a_state_may_never_be_left():
    rows = {"start": choose({"stop": {}, "slow": {"done": "a"}, "race": {"done": "b", "back": 1}})}
    rewards = {"cost": {"start": 1}}
    model = process(rows | {"back": {"start": 1}}, rates=True, rewards=rewards)
    found = qrsym.policy(model, "latency", {"a": 1}, along={"b": (0, "inf")})
    b = sympy.Symbol("b")
    assert [(x.high, x.formula.expr) for x in found.pieces] == [(2, 1), (sympy.oo, 2 / b)]
    at = {"a": 1, "b": 4}
    assert qrsym.policy(model, "cost-total", at).exact == Fraction(5, 4)
    assert qrsym.policy(model, "cost-total", at, minimize=True).exact == 1
    assert qrsym.policy(model, "cost-average", at).exact == 1


def test_an_end_belongs_to_a_piece_only_if_its_formula_holds_there():
    """At x = 1/2 the shortcut cannot fail. Anywhere else it may trap the chain for ever."""
    shortcut = either("(2*x - 1)^2/2", "lost", "done")
    rows = {"start": choose({"safe": either("1/3", "done", "start"), "short": shortcut})}
    model = process(rows | {"lost": certain("lost")})
    assert qrsym.policy(model, "latency", {"x": 0.5}).exact == 1
    found = qrsym.policy(model, "latency", along={"x": (0, 1)})
    assert found.text().splitlines() == ["L̄/τ = 3  for 0 ≤ x < 1/2", "L̄/τ = 3  for 1/2 < x ≤ 1"]
