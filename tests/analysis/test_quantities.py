"""A quantity that is added as the manual says."""

import math

import pytest

import qrsym
from qrsym.analysis.evaluation import quantity
from qrsym.analysis.quantities import QUANTITIES

LINK = qrsym.model("single-heralded")


@pytest.fixture
def add():
    """Add the quantity "trial" for one test."""

    def added(formula, **details):
        def trial(given):
            return formula(given["latency"], given["latency-variance"])

        quantity("X", "X", **{"uses": ("latency", "latency-variance")} | details)(trial)

    yield added
    QUANTITIES.pop("trial", None)


def test_an_infinite_latency_gives_the_declared_value_or_a_refusal(add):
    add(lambda mean, _: 1 / mean)
    with pytest.raises(qrsym.InputError, match="since the latency is infinite"):
        LINK.value("trial", p=0)
    add(lambda mean, _: 1 / mean, if_infinite=0)
    assert (LINK.value("trial", p=0), LINK.value("trial", p=0.25)) == (0, 0.25)
    add(lambda mean, _: mean**2, if_infinite=math.inf)
    assert LINK.value("trial", p=0) == math.inf


def test_a_division_by_zero_is_refused(add):
    add(lambda mean, variance: mean / variance)
    with pytest.raises(qrsym.InputError, match="divides by zero"):
        LINK.value("trial", p=1)


def test_a_quantity_must_say_what_it_uses(add):
    with pytest.raises(TypeError, match="uses"):
        add(lambda mean, _: mean, uses=())


def test_the_declared_direction_guides_the_optimiser(add):
    for better, best in (("lower", 0.9), ("higher", 0.1)):
        add(lambda mean, variance: variance / mean, better=better)  # (1 − p)/p
        assert qrsym.optimize(LINK, "trial", {"p": (0.1, 0.9)}).at == {"p": best}
