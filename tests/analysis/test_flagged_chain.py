"""The mean Werner parameter of a chain, against an oracle, closed forms and a published value."""

from fractions import Fraction

import pytest
import sympy
from hypothesis import assume, example, given, settings
from semi_markov import RACES, STEPS, TIMES, Case, cases, moments

import qrsym

AT = {"a": Fraction(1, 4), "b": Fraction(5, 8), "w": Fraction(1, 4), "r": 0, "u": 1}
# In TRAPPED, a = 0 turns a state inside a loop into a trap. In DEAD_END, the last pair is delivered
# in a state with no transitions.
TRAPPED = Case(
    [[(1, "b"), (2, "1 - b")], [(2, "a"), (1, "1 - a")], [(3, "b"), (1, "1 - b")], [(0, "1")]],
    ["1"] * 4,
    [0, 0, 0, 1],
    ["1", "1/2", "w", "w"],
    True,
    AT | {"a": 0},
)
DEAD_END = Case(
    [[(1, "u"), (0, "u")], [(2, "2")], []], [None] * 3, [0, 1, 2], ["1", "w", "1/2"], False, AT
)


@pytest.mark.filterwarnings("ignore:.*ignores the time spent there")
@settings(max_examples=25)
@given(cases(STEPS) | cases(TIMES + RACES))
@example(TRAPPED)
@example(DEAD_END)
def test_werner_is_the_mean_over_the_pairs_of_a_long_run(case):
    expected = moments(case)["werner"]
    assume(expected is not None)
    for found in case.answers("werner"):
        assert found == pytest.approx(expected, rel=1e-11, abs=0)


def test_a_function_keeps_the_probability_of_a_trap_inside_a_loop():
    for found in TRAPPED.answers("success-probability"):
        assert found == pytest.approx(3 / 8 * 5 / 8)
    for found in TRAPPED.answers("occupancy"):
        assert found == pytest.approx([0, 1, 0, 0])


def test_the_sequential_protocol_of_rozpedek():
    def step(tried):
        if tried == "empty":
            return qrsym.either("p_a", 0, "empty")
        return qrsym.either("p_b", "done", tried + 1 if tried < 4 else "empty")

    chain = qrsym.Chain.from_rule(
        step, "empty", "done", werner=lambda state: 1 if state == "done" else "decay"
    )
    model, at = qrsym.model(chain), {"p_a": 0.1, "p_b": 0.2, "decay": 0.95}
    assert model.value("latency", **at) == pytest.approx(19.873869585911, rel=1e-12)
    assert model.value("fidelity", **at) == pytest.approx((1 + 3 * 0.878952841504) / 4, rel=1e-12)
    assert model.formula("werner").function()(**at) == pytest.approx(0.878952841504, rel=1e-12)


def test_a_state_that_loops_is_entered_again():
    p_a, p_b, decay, w_0 = sympy.symbols("p_a p_b decay w_0")
    matrix = [[1 - p_a, p_a, 0], [0, 1 - p_b, p_b], [0, 0, 0]]
    model = qrsym.model(qrsym.Chain.from_matrix(matrix, werner={1: decay, 2: w_0**2}))
    expected = w_0**2 * p_b * decay / (1 - (1 - p_b) * decay)
    assert sympy.cancel(model.formula("werner").expr - expected) == 0


def test_with_no_pair_there_is_no_fidelity_and_no_key():
    at = {"p_l": 0, "p_r": 0.5, "p_s": 1, "decay": 0.9}
    assert qrsym.model("two-link").value("secret-key-rate", **at) == 0
    with pytest.raises(qrsym.InputError, match="no pair is delivered"):
        qrsym.model("two-link").value("fidelity", **at)


def stored(entry):
    """A pair waits for its partner, which comes at the rate b."""
    rates = {"empty": {"held": "a"}, "held": {"done": "b"}}
    return qrsym.Chain.from_rule(rates.get, "empty", "done", rates=True, werner={"held": entry})


def test_a_note_says_that_an_entry_ignores_the_time_spent_in_a_state_with_rates():
    with pytest.warns(UserWarning, match=r'"held".*ignores the time spent there.*R = b is'):
        stored("decay")


def test_the_entry_that_the_note_suggests_is_the_mean_decay_and_gets_no_note():
    b, g, t = 3, 2, sympy.Symbol("t")
    mean = sympy.integrate(b * sympy.exp(-b * t) * sympy.exp(-g * t), (t, 0, sympy.oo))
    assert qrsym.model(stored("b/(b + g)")).exact("werner", a=1, b=b, g=g) == mean
