import numpy as np
import pytest
import sympy

import qrsym
from qrsym import Chain

LINK = [[0.5, 0.5], [0, 0]]


@pytest.mark.parametrize(
    ("matrix", "given", "complaint"),
    [
        (LINK, {"werner": {1: 1.5}}, r'Werner entry of state "1" is above 1'),
        (LINK, {"werner": {1: -0.1}}, r'Werner entry of state "1" is negative'),
        (LINK, {"duration": {0: -1}}, r'duration of state "0" is negative'),
        (LINK, {"duration": {0: float("inf")}}, "finite"),
        (LINK, {"duration": {0: 0}}, "for ever in no time"),
        (LINK, {"werner": {7: 1}}, 'state with a Werner entry "7"'),
        (LINK, {"duration": {7: 1}}, 'state with a duration "7"'),
        (LINK, {"rates": [7]}, 'state with rates "7"'),
        (LINK, {"rates": [0], "duration": {0: 2}}, "both rates and a duration"),
        ([[0, -1], [0, 0]], {"rates": True}, 'rate from state "0" to "1" is negative'),
        ([[-2, 1], [0, 0]], {"rates": True}, "minus the sum of its row"),
        (LINK, {"werner": [1, 0.9]}, "table by state"),
        (LINK, {"werner": 0.9}, "table by state"),
        (LINK, {"duration": sympy.Symbol("t")}, "table by state"),
        (LINK, {"duration": np.array([1, 2])}, "table by state"),
    ],
)
def test_a_bad_chain_is_refused_with_its_cause(matrix, given, complaint):
    with pytest.raises(qrsym.InputError, match=complaint):
        Chain.from_matrix(matrix, **given)


@pytest.mark.parametrize(
    ("given", "quantity", "at", "complaint"),
    [
        ({"werner": {1: "2*x"}}, "werner", 0.75, "Werner entry"),
        ({"werner": {1: "x"}}, "werner", 1.5, r"\[0, 1\]"),
        ({"duration": {0: "x - 1"}}, "latency", 0.5, "duration"),
        ({"duration": {0: "x"}}, "latency", -1, "from 0"),
    ],
)
def test_a_bad_value_is_refused_by_value_and_by_the_function(given, quantity, at, complaint):
    model = qrsym.model(Chain.from_matrix(LINK, **given))
    with pytest.raises(qrsym.InputError, match=complaint):
        model.value(quantity, x=at)
    with pytest.raises(ValueError, match=complaint):
        model.formula(quantity).function()(x=at)


def test_where_a_value_leaves_no_time_at_all_a_function_gives_the_limit():
    model = qrsym.model(Chain.from_matrix(LINK, duration={0: "x"}))
    with pytest.raises(qrsym.InputError, match="for ever in no time"):
        model.value("throughput", x=0)
    assert model.formula("throughput").function()(x=0) == np.inf


def test_rates_may_name_one_state_or_be_numpys_true():
    rows, states = [{"done": 2}, {}], ["empty", "done"]
    assert qrsym.model(Chain.from_matrix(rows, states, rates="empty")).value("latency") == 0.5
    assert qrsym.model(Chain.from_matrix([[0, 2], [0, 0]], rates=np.True_)).value("latency") == 0.5


def test_counts_divided_by_their_sums_are_a_chain():
    counts = np.array([[1, 1, 1], [3, 0, 4], [2, 2, 3]])
    for kind, rel in ((np.float64, 1e-13), (np.float32, 1e-6)):
        matrix = (counts / counts.sum(1, keepdims=True)).astype(kind)
        # m_0 = 1 + (m_0 + m_1) / 3 and m_1 = 1 + 3 m_0 / 7
        assert qrsym.model(Chain.from_matrix(matrix)).value("latency") == pytest.approx(
            28 / 11, rel
        )
    with pytest.raises(qrsym.InputError, match="sums to"):
        Chain.from_matrix(counts / counts.sum(1))


def test_a_generator_in_floats_may_miss_zero_by_rounding():
    rates = np.array([[0, 0.1, 0.2], [0.7, 0, 0.1], [0, 0, 0]])
    for kind, rel in ((np.float64, 1e-13), (np.float32, 1e-6)):
        generator = (rates - np.diag(rates.sum(1))).astype(kind)
        model = qrsym.model(Chain.from_matrix(generator, rates=True))
        assert model.value("latency") == pytest.approx(0.9 / 0.17, rel)


def test_a_row_of_p_and_q_needs_values_that_sum_to_one():
    model = qrsym.model(Chain.from_matrix([["q", "p"], [0, 0]]))
    assert model.formula("latency", q="1 - p").expr == 1 / sympy.Symbol("p")
    assert model.formula("latency", q="1 - p").function()(p=0.25) == 4
    assert model.value("latency", q="1 - p", p=0.25) == 4
    for at in ({}, {"p": 0.5, "q": 0.6}):
        with pytest.raises(qrsym.InputError, match="sums to"):
            _ = model.formula("latency", **at).expr
