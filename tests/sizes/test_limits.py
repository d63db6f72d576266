"""A size of inf, against the textbook's queues."""

import math

import pytest
import sympy

import qrsym
from qrsym import InputError

u, d = sympy.symbols("u d")


def queue(service):
    rows = {
        "s[0]": {"s[1]": "u"},
        "s[j = 1..B-1]": {"s[j+1]": "u", "s[j-1]": service},
        "s[B]": {"s[B-1]": service.replace("j", "B")},
    }
    rewards = {"waiting": {"s[j = 0..B]": "j"}, "idle": {"s[0]": 1}}
    return qrsym.model({"start": "s[0]", "success": "s[B]", "rates": rows, "rewards": rewards})


def test_one_server_has_a_limit_where_it_is_stable():
    formula = queue("d").formula("waiting-average", B="inf")
    assert sympy.cancel(formula.expr - u / (d - u)) == 0
    assert formula.validity == "for d > u (otherwise the queue is unstable)"
    assert formula.function()(u=1, d=3) == pytest.approx(0.5, 1e-14)
    with pytest.raises(ValueError, match="unstable"):
        formula.function()(u=3, d=1)


@pytest.mark.parametrize("arrivals", [2, 3])
def test_an_unstable_queue_says_so(arrivals):
    with pytest.warns(UserWarning, match="unstable"):
        assert queue("d").value("waiting-average", B="inf", u=arrivals, d=2) == math.inf
    with pytest.warns(UserWarning, match="unstable"):
        assert queue("d").value("idle-average", B="inf", u=arrivals, d=2) == 0


def test_a_server_for_each_customer_gives_a_poisson_distribution():
    model = queue("j*d")
    assert sympy.simplify(model.formula("idle-average", B="inf").expr - sympy.exp(-u / d)) == 0
    assert model.value("waiting-average", B="inf", u=7, d=2) == pytest.approx(3.5, 1e-14)


def test_no_cutoff_is_the_limit_of_a_long_one(cutoff):
    a, b, decay = sympy.symbols("p_a p_b decay")
    assert sympy.cancel(cutoff.formula("latency", c="inf").expr - 1 / a - 1 / b) == 0
    werner = cutoff.formula("werner", c="inf")
    assert sympy.cancel(werner.expr - b * decay / (1 - (1 - b) * decay)) == 0
    assert not werner.validity
    assert cutoff.formula("latency").function()(c=math.inf, p_a=0.5, p_b=0.1) == pytest.approx(12)


def test_two_links_with_an_endless_buffer_deliver_at_the_slower_links_rate():
    with pytest.warns(UserWarning, match="unstable"):
        formula = qrsym.model("buffered").formula("throughput", B="inf")
        assert "q*min(p_1, p_2)" in formula.text()
        rate = formula.function()
    assert rate(p_1=[0.2, 0.7, 0.4], p_2=0.4, q=0.5).tolist() == pytest.approx([0.1, 0.2, 0.2])


def test_a_limit_with_square_roots():
    model, at = qrsym.model("buffered"), {"p_1": 0.5, "p_2": 0.3, "q": 0.6}
    of_the_chain = model.value("latency", B=24, **at)
    assert model.value("latency", B="inf", **at) == pytest.approx(of_the_chain, 1e-7)


def test_a_list_has_no_limit(rounds):
    with pytest.raises(InputError, match="cannot have the size inf"):
        rounds.formula("latency", n="inf")


def test_a_function_takes_inf_where_a_werner_entry_has_the_index():
    rows = {"s[k = 0..c-1]": {"got[k]": "p", "s[k+1]": "rest"}, "s[c]": {"s[0]": 1}}
    tables = {"start": "s[0]", "success": "got[k = 0..c]", "transitions": rows}
    werner = qrsym.model(tables | {"werner": {"got[k = 0..c]": "decay^k"}}).formula("werner")
    assert werner.function()(c=math.inf, p=0.5, decay=0.9) == pytest.approx(0.5 / (1 - 0.45), 1e-12)
