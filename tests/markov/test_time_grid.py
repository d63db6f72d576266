import math
from collections import Counter
from fractions import Fraction

import pytest
import sympy
from hypothesis import assume, example, given, settings
from semi_markov import PLAIN, RACES, STEPS, TIMES, TINY, Case, cases, moments, pairs_by, racing_cdf

import qrsym

# A random chain may have a Werner entry on a state with rates.
pytestmark = pytest.mark.filterwarnings("ignore:the Werner entry of")

RATES = {"a": 0, "b": 0, "r": 0, "u": 0}
STOPPED = Case(
    [[(1, "r"), (2, "2")], [(2, "r")], [(0, "u")]], [None] * 3, [0, 0, 1], ["1"] * 3, False, RATES
)
STEADY = Case(
    [[(1, "1/2"), (0, "1/2")], [(1, "a"), (0, "1 - a")]],
    ["1"] * 2,
    [1, 2],
    ["1"] * 2,
    False,
    {"a": 1 - TINY},
)


def agree(case, quantity, expected, **more):
    for found in case.answers(quantity, **more):
        assert found == pytest.approx(expected, rel=1e-10, abs=1e-22), quantity


@settings(max_examples=12)
@given(cases(STEPS) | cases(TIMES) | cases(TIMES + RACES))
@example(STOPPED)
@example(STEADY)
def test_moments_and_long_run_rates_are_those_of_the_laplace_transform(case):
    expected = moments(case)
    del expected["werner"]
    agree(case, "latency-pgf", expected.pop("latency-pgf"), z=0.25)
    shares = expected.pop("occupancy")
    agree(case, "occupancy", [shares[state] for state in case.model().chain.states])
    for quantity, value in expected.items():
        agree(case, quantity, value)


@settings(max_examples=10)
@given(cases(TIMES, [*PLAIN, 0, 1]))
def test_the_distribution_with_durations_is_that_of_all_paths(case):
    law = Counter()
    for (pairs, time), chance in pairs_by(case, 5, first=True).items():
        law[time] += chance * bool(pairs)
    between = 2.2 if case.model().chain.durations else 3
    cdf = {t: sum(chance for time, chance in law.items() if time <= t) for t in (0, between, *law)}
    for t in (0, between):
        agree(case, "latency-cdf", cdf[t], t=t)
    agree(case, "latency-pmf", law[2], t=2)
    agree(case, "latency-cdf", moments(case)["success-probability"], t=math.inf)
    if reached := [t for t in law if cdf[t] >= 0.3]:
        agree(case, "latency-quantile", min(reached), q=0.3)


@settings(max_examples=6)
@given(cases(["1", "1/2", "2"], PLAIN))
def test_the_pairs_up_to_a_horizon_are_those_of_all_paths(case):
    law = pairs_by(case, 3).items()
    mean = sum(pairs * chance for (pairs, _), chance in law)
    agree(case, "horizon-mean", mean / 3, N=3)
    agree(case, "horizon-variance", sum((n - mean) ** 2 * x for (n, _), x in law) / 9, N=3)


@settings(max_examples=6)
@given(cases(RACES))
def test_the_distribution_with_rates_is_the_exponential_of_the_generator(case):
    assume(None in case.waits)
    before, cdf = racing_cdf(case, 1.4), racing_cdf(case, 1.5)
    agree(case, "latency-cdf", cdf, t=1.5)
    if cdf > 1.001 * before > 1e-20:
        agree(case, "latency-quantile", 1.5, q=cdf)


def test_a_timed_chain_adds_up_its_durations():
    rows = [{1: "p_a", 0: "1 - p_a"}, {2: "p_b", 1: "1 - p_b"}, {}]
    chain = qrsym.Chain.from_matrix(rows, werner={1: "decay"}, duration={0: "t_a", 1: "t_b"})
    model, at = qrsym.model(chain), {"p_a": 0.25, "p_b": 0.2, "t_a": 2, "t_b": 0.5, "decay": 0.9}
    found = [model.exact(x, **at) for x in ("latency", "latency-variance", "werner")]
    assert found == [Fraction(21, 2), 53, Fraction(9, 14)]
    assert sympy.cancel(model.formula("latency").expr - sympy.sympify("t_a/p_a + t_b/p_b")) == 0
    assert model.value("throughput-variance", **at, tau=2) == pytest.approx(53 / 10.5**3 / 4)


def test_two_links_that_race_and_lose_their_pairs():
    generator = [[-3, 1, 2, 0], [0.5, -2.5, 0, 2], [0.5, 0, -1.5, 1], [0, 0, 0, 0]]
    model = qrsym.model(qrsym.Chain.from_matrix(generator, rates=True))
    assert model.exact("latency") == Fraction(41, 32)
    assert model.exact("latency-variance") == Fraction(1201, 1024)


def test_the_switch_of_vardoyan():
    def step(state):
        stored, _ = state
        if not stored:
            return {(1, False): "4*mu"}
        return {(stored - 1, True): "3*mu"} | ({(stored + 1, False): "mu"} if stored < 2 else {})

    chain = qrsym.Chain.from_rule(step, (0, False), lambda x: x[1], restart=False, rates=True)
    assert qrsym.model(chain).exact("throughput", mu=1) == Fraction(48, 25)
    assert qrsym.model(chain).formula("throughput").function()([0, 1]) == pytest.approx([0, 1.92])


@pytest.mark.parametrize(
    ("second", "cdf"),
    [("b", "1 - (b*exp(-a*t) - a*exp(-b*t))/(b - a)"), ("a", "1 - (1 + a*t)*exp(-a*t)")],
)
def test_two_exponential_stages_have_their_textbook_cdf(second, cdf):
    chain = qrsym.Chain.from_matrix([{1: "a"}, {2: second}, {}], rates=True)
    found = qrsym.model(chain).formula("latency-cdf").expr
    assert sympy.simplify(found - sympy.sympify(cdf)) == 0


def two_stages(first, second):
    rows = [[0, 1, 0], [0, "1 - p", "p"], [0, 0, 0]]
    return qrsym.model(qrsym.Chain.from_matrix(rows, "abz", duration={"a": first, "b": second}))


@pytest.mark.parametrize("t", ["1/2", "1", "3", "4", "13/2"])
def test_a_closed_cdf_holds_within_the_first_step(t):
    found = two_stages(2, 2).formula("latency-cdf", p="1/3").expr.subs("t", t)
    tries = max(0, Fraction(t) // 2 - 1)
    assert found == 1 - Fraction(2, 3) ** tries


@pytest.mark.parametrize("quantity", ["horizon-mean", "horizon-variance"])
def test_no_pair_comes_within_the_first_step(quantity):
    rows = [["1/2", "1/2"], [1, 0]]
    model = qrsym.model(qrsym.Chain.from_matrix(rows, "az", duration={"a": 3, "z": 3}))
    assert model.formula(quantity).expr.subs("N", 2) == 0


def test_a_duration_ranges_in_whole_steps_where_a_distribution_needs_them():
    model, at = two_stages(1, "c"), {"p": 0.5, "q": 0.7}
    with pytest.raises(qrsym.InputError, match=r"c takes whole numbers.*n/10"):
        qrsym.optimize(model, "latency-quantile", {"c": (0.1, 3)}, at)
    best = qrsym.optimize(model, "latency-quantile", {"n": (3, 9)}, at | {"c": "n/10"})
    assert (best.at, best.value) == ({"n": 3}, pytest.approx(1 + 2 * 0.3))
    assert "Only whole values of n" in str(best)
    assert qrsym.optimize(model, "latency", {"c": (0.1, 3)}, {"p": 0.5}).value == pytest.approx(1.2)


def test_a_time_is_not_taken_for_seconds_in_silence():
    with pytest.warns(UserWarning, match="t=T/tau"):
        assert two_stages(1, 2).value("latency-cdf", p=0.5, t=0.003, tau=0.001) == 0
    assert two_stages(1, 2).value("latency-cdf", p=0.5, t="0.003/tau", tau=0.001) == 0.5
    with pytest.raises(qrsym.InputError, match=r"floor\(T/tau\)"):
        qrsym.model("two-link").value("latency-cdf", p_l=1, p_r=1, p_s=1, t=0.003, tau=0.001)


def test_both_sides_name_the_time_alike():
    assert two_stages("t", 1).formula("latency-cdf", t=1).text().startswith("Pr(L ≤ t_ τ) =")


def test_an_exponent_is_in_lowest_terms():
    chain = qrsym.Chain.from_matrix([[0, 4, 0], [0, 0, "3/2"], [0, 0, 0]], "abz", rates=["a", "b"])
    assert "3*exp(-4*t)/5" in qrsym.model(chain).formula("latency-cdf").text()
