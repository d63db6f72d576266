"""Which shortcut or chain the planner picks for a question."""

import pytest

import qrsym
from qrsym.analysis.planner import plan
from qrsym.analysis.question import ask

AT = {"p": 0.1, "p_s": 0.5, "decay": 0.9}


@pytest.mark.parametrize(
    ("name", "quantity", "goal", "way"),
    [
        ("nested:levels=2", "latency", "exact", "the chain"),
        ("nested:levels=6", "werner", "value", "composition"),
        ("swap-asap:links=2,cutoff=5000", "werner", "exact", "geometric sums"),
        ("swap-asap:links=3,cutoff=2", "werner", "value", "the chain"),
        ("ideal-swap:links=25", "werner", "exact", "recursion"),
        ("ideal-swap:links=25", "latency", "value", "alternating sum"),
        ("ideal-swap:links=25", "latency", "function", "sum over time"),
        ("ideal-swap:links=5000", "secret-key-rate", "value", "sum over time"),
    ],
)
def test_a_question_takes_the_way_that_suits_its_size(name, quantity, goal, way):
    model = qrsym.model(name)
    at = {x: value for x, value in AT.items() if x in model.parameters}
    shortcut = plan(ask(model.protocol, quantity, at, numbers=True), goal).shortcut
    assert way in (shortcut.name if shortcut else "the chain")


def test_floats_never_stand_in_for_an_exact_value():
    with pytest.raises(qrsym.InputError, match="no exact value within reach"):
        qrsym.model("nested:levels=6").exact("werner", **AT)


def test_swaps_that_never_fail_have_a_latency_for_any_number_of_links():
    expected = sum(1 - (1 - 0.9**t) ** 300 for t in range(600))
    model = qrsym.model("swap-asap:links=300")
    assert model.value("latency", p=0.1, p_s=1) == pytest.approx(expected, rel=1e-12)
