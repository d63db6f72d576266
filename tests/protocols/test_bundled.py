"""Nested, swap-asap and multiplexed chains, against reductions and their own simulations."""

import math
import random
from fractions import Fraction as F

import mpmath
import numpy as np
import pytest
import sympy
from qrsym_formulae import nested, swap_asap_links_2_cutoff_c

import qrsym
from qrsym import InputError
from qrsym.solvers import sparse

MOMENTS = ["throughput", "throughput-variance", "latency", "latency-variance"]


def near(samples, value):
    """Whether the mean of the samples is within four standard errors of the value."""
    return abs(np.mean(samples) - value) < 4 * np.std(samples) / math.sqrt(len(samples))


@pytest.mark.parametrize("quantity", [*MOMENTS, "throughput-variance-naive", "latency-pgf"])
def test_one_level_and_one_memory_are_two_links(quantity):
    def closed(name, **at):
        return qrsym.model(name).formula(quantity, **at).expr

    assert sympy.cancel(closed("nested:levels=1") - closed("two-link", p_l="p", p_r="p")) == 0
    assert sympy.cancel(closed("multiplexed:memories=1") - closed("two-link")) == 0


def swap_asap_run(draw, links, cutoff, p, p_s, w_0, decay):
    """Simulate up to the first delivery, and give its time and its Werner parameter."""
    pairs, t = [], 0  # (left node, right node, age, Werner parameter)
    while True:
        t, pairs = t + 1, [(a, b, age + 1, w * decay) for a, b, age, w in pairs]
        for i in range(links):
            if all(a != i and b != i + 1 for a, b, *_ in pairs) and draw() < p:
                pairs.append((i, i + 1, 0, w_0))
        starting, ends, pairs = {x[0]: x for x in pairs}, {x[1] for x in pairs}, []
        for a, b, age, w in (x for x in starting.values() if x[0] not in ends):
            alive = True
            while b in starting:
                _, b, other, factor = starting[b]
                age, w, alive = max(age, other), w * factor, alive and draw() < p_s
            if alive and (a, b) == (0, links):
                return t, w
            if alive and (cutoff is None or age < cutoff):
                pairs.append((a, b, age, w))


@pytest.mark.parametrize(
    ("links", "cutoff"),
    [(2, 1), (3, None), (4, 2), (5, None), pytest.param(6, 3, marks=pytest.mark.sweep)],
)
def test_swap_asap_matches_its_simulation(links, cutoff):
    at, draw = {"p": 0.5, "p_s": 0.8, "w_0": 0.97, "decay": 0.9}, random.Random(links).random
    times, werners = zip(
        *(swap_asap_run(draw, links, cutoff, **at) for _ in range(20_000)), strict=True
    )
    model = qrsym.model(f"swap-asap:links={links}" + (f",cutoff={cutoff}" if cutoff else ""))
    assert near(times, model.value("latency", **at))
    assert near(werners, model.value("werner", **at))
    assert qrsym.check(model, times, at)


@pytest.mark.parametrize("memories", [2, 3])
def test_multiplexed_matches_its_simulation(memories):
    generator, runs, steps = np.random.default_rng(memories), 20_000, 40
    left, right, pairs, first = np.zeros((4, runs), int)
    for t in range(1, steps + 1):
        swaps = np.minimum(left, right)
        left += generator.binomial(memories - left, 0.4) - swaps
        right += generator.binomial(memories - right, 0.6) - swaps
        pairs += generator.binomial(swaps, 0.7)
        first[(first == 0) & (pairs > 0)] = t
    model = qrsym.model(f"multiplexed:memories={memories}")
    at = {"p_l": 0.4, "p_r": 0.6, "p_s": 0.7}
    mean = model.value("horizon-mean", N=steps, **at)
    assert near(pairs / steps, mean)
    assert near((pairs / steps - mean) ** 2, model.value("horizon-variance", N=steps, **at))
    assert qrsym.check(model, first, at)
    far = 10**12 * model.value("horizon-variance", N=10**12, **at)
    assert model.value("throughput-variance", **at) == pytest.approx(far, rel=1e-9)
    assert model.value("throughput", **at) == pytest.approx(
        model.value("horizon-mean", N=10**12, **at)
    )


@pytest.mark.parametrize("swap_time", ["distance", "level", "instant"])
@pytest.mark.parametrize(("levels", "p_s"), [(2, 0.6), (3, 0.6), (4, 1), (5, 0.8)])
def test_nested_matches_its_simulation(levels, p_s, swap_time):
    model = qrsym.model(f"nested:levels={levels},swap_time={swap_time}")
    run = qrsym.simulate_nested(0.3, levels, p_s, swap_time, trajectories=5000, steps=1, seed=1)
    assert abs(run.latency - model.value("latency", p=0.3, p_s=p_s)) < 4 * run.latency_error
    assert qrsym.check(model, run.latencies, {"p": 0.3, "p_s": p_s})


def test_simulated_throughput_of_certain_links_is_one_pair_in_four_steps():
    run = qrsym.simulate_nested(1, 2, trajectories=2, steps=1000)
    assert (run.throughput, run.throughput_error, run.latency) == (0.25, 0, 4)


@pytest.mark.parametrize("levels", [1, 2, 3, 4, pytest.param(10, marks=pytest.mark.sweep)])
@pytest.mark.parametrize("p", [1e-6, 9e-4, 3.9e-3, 0.015, 0.048, 0.3, 1 - 1e-9])
def test_certain_swaps_match_the_alternating_sum_in_long_arithmetic(levels, p):
    with mpmath.workdps(400):
        n, mean, square = 2**levels, 0, 0
        for i in range(1, n + 1):
            x, weight = (1 - mpmath.mpf(p)) ** i, (-1) ** (i + 1) * math.comb(n, i)
            mean, square = mean + weight / (1 - x), square + weight * (1 + x) / (1 - x) ** 2
        expected = {"latency": float(mean + n - 1), "latency_variance": float(square - mean**2)}
    for quantity, value in expected.items():
        assert getattr(nested, quantity)(p, levels) == pytest.approx(value, 1e-12, 0)
        found = qrsym.model("nested").value(quantity, p=F(p), k=levels)
        assert found == pytest.approx(value, 1e-14, 0)


@pytest.mark.parametrize(
    ("quantity", "extra"),
    [
        *((name, {}) for name in [*MOMENTS, "throughput-variance-naive"]),
        ("werner", {"decay": 0.9}),
        ("horizon-variance", {"N": 50}),
        ("latency-cdf", {"t": 3000}),
        ("latency-pmf", {"t": 7}),
        ("latency-quantile", {"q": 0.99}),
    ],
)
@pytest.mark.parametrize("p", [0.3, 1e-3])
def test_sparse_floats_print_only_right_digits(quantity, extra, p, monkeypatch):
    model, at = qrsym.model("swap-asap:links=4,cutoff=3"), {"p": p, "p_s": 0.5, **extra}
    true = model.value(quantity, **at)
    monkeypatch.setattr(sparse, "DENSE_UP_TO", 0)
    monkeypatch.setattr("qrsym.analysis.planner._fractions_stay_short", lambda *_: False)
    mantissa = (text := model.digits(quantity, **at)).partition("e")[0]
    digits = len(mantissa.replace(".", "").lstrip("0"))
    assert float(text) == pytest.approx(true, rel=max(10.0 ** (1 - digits), 1e-15), abs=0)
    assert float(text) == pytest.approx(true, rel=1e-5, abs=0)


def test_twenty_thousand_states_approach_the_chain_without_a_cut_off():
    model = qrsym.model("swap-asap:links=3,cutoff=145")
    assert len(model.chain.states) > 20_000
    limit = qrsym.model("swap-asap:links=3").value("latency", p=0.3, p_s=0.5)
    assert model.value("latency", p=0.3, p_s=0.5) == pytest.approx(limit, rel=1e-11)


def test_a_far_quantile_of_one_link_is_the_geometric_one():
    expected = math.ceil(math.log(0.01) / math.log1p(-1e-6))
    model = qrsym.model("single-heralded")
    assert model.exact("latency-quantile", p=1e-6, q=0.99) == expected
    assert model.formula("latency-quantile").function()(1e-6, 0.99) == expected
    assert model.exact("latency-quantile", p=0.5, q=0.75) == 2  # a tie


def test_the_key_rate_is_the_bb84_rate_of_the_published_figures():
    at = {"p": 0.2, "p_s": 0.5, "decay": 0.9}  # the reference row: w = 0.86119413, L = 18.15660685
    e = (1 - 0.86119413) / 2
    rate = (1 + 2 * (e * math.log2(e) + (1 - e) * math.log2(1 - e))) / 18.15660685
    model = qrsym.model("swap-asap:links=2,cutoff=3")
    assert model.value("secret-key-rate", **at) == pytest.approx(rate, rel=1e-6)
    assert float(model.exact("secret-key-rate", **at)) == pytest.approx(rate, rel=1e-6)
    assert swap_asap_links_2_cutoff_c.secret_key_rate(cutoff=3, **at) == pytest.approx(rate, 1e-6)
    assert model.value("fidelity", **at) == pytest.approx((1 + 3 * 0.86119413) / 4)
    assert model.value("secret-key-rate", **at | {"decay": 0.1}) == 0


@pytest.mark.parametrize(
    "name",
    [
        "swap-asap:links=60,cutoff=50",
        "swap-asap:links=12",
        "multiplexed:memories=40",
        "nested:levels=9",
    ],
)
def test_a_model_past_the_limit_is_refused(name):
    with pytest.raises(InputError, match=r"limits\(max_states="):
        _ = qrsym.model(name).chain


def test_the_limit_falls_exactly_at_the_size_of_the_chain():
    with qrsym.limits(max_states=80):
        assert len(qrsym.model("swap-asap:links=4,cutoff=3").chain.states) == 80
    with qrsym.limits(max_states=79), pytest.raises(InputError, match="79 states"):
        _ = qrsym.model("swap-asap:links=4,cutoff=3").chain


def test_a_closed_form_out_of_reach_points_to_eval():
    with pytest.raises(InputError, match="Ask `value`"):
        qrsym.model("swap-asap:links=7").formula("latency").text()


def test_the_generating_function_of_a_billion_links_is_the_sum_over_time():
    links, z = 2**30, 1 - F(1, 10**9)
    cdf = [0] + [math.exp(links * math.log1p(-(0.5**t))) for t in range(1, 120)]
    delay = links - 1  # the swaps take 1 + 2 + 4 + … steps
    powers = np.exp((delay + np.arange(1, 120)) * math.log1p(-1e-9))
    model = qrsym.model("nested:levels=30")
    assert model.value("latency-pgf", p=0.5, z=z) == pytest.approx(np.diff(cdf) @ powers, rel=1e-10)
    assert model.value("latency-pgf", p=1, z=z) == pytest.approx(powers[0], rel=1e-12)
