"""Values and generated functions at any size, against formulae evaluated in many digits."""

import itertools
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from qrsym_formulae import buffered, multiheralded, switch

import qrsym
from qrsym import InputError


def dai_towsley(B, p_1, p_2, q):
    """The published throughput (arXiv:2111.10994), in 200 digits."""
    with mpmath.workdps(200):
        p_1, p_2 = mpmath.mpf(p_1), mpmath.mpf(p_2) * (1 + mpmath.mpf(10) ** -60)
        rho = p_1 * (1 - p_2) / (p_2 * (1 - p_1))
        lost = (1 - p_2) * rho ** (2 * B) * (1 - rho) / (1 - rho ** (2 * B + 1))
        return float(q * p_1 * (1 - lost))


@pytest.mark.parametrize("B", [1, 7, 1000, 10**9])
def test_twelve_digits_near_equal_links_and_at_rare_successes(B):
    gaps = [0, 2e-16, 1e-12, -1e-9, 1e-6, -1e-3, -0.5]
    for p, gap in itertools.product([1e-9, 0.3, 1 - 1e-5], gaps):
        at = {"B": B, "p_1": p, "p_2": p * (1 + gap), "q": 0.5}
        assert buffered.throughput(**at) == pytest.approx(dai_towsley(**at), 1e-12, 0), at


@pytest.mark.parametrize("k", [2, 2 + 1e-13, 2 - 1e-7, 2.001])
def test_a_variance_keeps_its_digits_near_a_load_of_one(k):
    of_the_chain = qrsym.model("switch").value("throughput-variance", B=6, k=Fraction(k), mu=1)
    assert switch.throughput_variance(6, k, 1) == pytest.approx(of_the_chain, 1e-12, 0)


def test_a_cutoff_keeps_its_digits_at_rare_successes(cutoff):
    sizes = [1, 10, 10**9, 10**12]
    expected = [1e9 + 1e9 / -math.expm1(c * math.log1p(-1e-9)) for c in sizes]
    found = cutoff.formula("latency").function()(c=sizes, p_a=1e-9, p_b=1e-9)
    assert found.tolist() == pytest.approx(expected, 1e-12, 0)
    assert cutoff.value("latency", c=10**9, p_a=1e-9, p_b=1e-9) == pytest.approx(expected[2], 1e-14)


@pytest.mark.parametrize("p_2", [0.3, 0.5])
def test_a_huge_size_needs_no_chain(p_2):
    found = qrsym.model("buffered").value("throughput", B=10**9, p_1=0.5, p_2=p_2, q=1)
    assert found == pytest.approx(dai_towsley(10**9, 0.5, p_2, 1), 1e-14)


def test_the_edges_have_their_true_values(cutoff):
    variance = cutoff.formula("latency-variance").function()
    assert variance(c=3, p_a=[0, 1, 0.5], p_b=[0.5, 1, 0]).tolist() == [math.inf, 0, math.inf]
    rates = buffered.throughput(4, [0, 1, 1], [0.3, 1, 0.5], 0.5)
    assert rates.tolist() == pytest.approx([0, 0.5, 0.25])
    assert cutoff.value("latency", c=10**6, p_a=0, p_b=0.5) == math.inf
    assert cutoff.value("latency", c=10**6, p_a=1, p_b=1) == 2
    with pytest.raises(InputError, match="no pair"):
        cutoff.value("fidelity", c=10**6, p_a=0.5, p_b=0, decay=0.9)


def test_sums_within_sums_reach_large_sizes(memories):
    m, mean, total = 1000, 0.0, 0.0
    for k in range(m):  # the mean time from k to k + 1 full memories
        mean = (1 + k * 1e-3 * mean) / (m - k)
        total += mean
    function = memories.formula("latency").function()
    assert function(m=m, lam=1, gam=1e-3) == pytest.approx(total, 1e-12)
    assert memories.value("latency", m=m, lam=1, gam=1e-3) == pytest.approx(total, 1e-12)
    assert multiheralded.latency(np.ones(3000)) == pytest.approx(3000, 1e-12)


def test_several_lists_give_the_size_and_must_agree():
    rows = {"s[0]": {"s[1]": "u[0]"}, "s[k = 1..n-1]": {"s[k+1]": "u[k]", "s[k-1]": "d[k]"}}
    model = qrsym.model({"start": "s[0]", "success": "s[n]", "rates": rows})
    latency = model.formula("latency").function()
    # From 0 to 1 takes 1/2. Then 1 to 2 takes (1 + 5/2)/3, and 2 to 3 takes (1 + 6·7/6)/4.
    assert latency(u=[2, 3, 4], d=[5, 6]) == pytest.approx(1 / 2 + 7 / 6 + 2, 1e-13)
    assert model.value("latency", u_0=2, u_1=3, u_2=4, d_1=5, d_2=6) == pytest.approx(11 / 3)
    with pytest.raises(ValueError, match="one entry for each index"):
        latency(u=[2, 3, 4], d=[5])


def test_an_entry_that_is_invalid_only_at_a_high_level_is_refused():
    rows = {"s[k = 1..n]": {"s[k+1]": "k * p", "s[k]": "rest"}}
    model = qrsym.model({"start": "s[1]", "success": "s[n+1]", "transitions": rows})
    with pytest.raises(InputError, match=r"outside \[0, 1\]"):
        model.value("latency", n=500, p=0.01)
    with pytest.raises(ValueError, match=r"outside \[0, 1\]"):
        model.formula("latency").function()(n=500, p=0.01)


def test_a_size_is_optimised_in_whole_numbers(cutoff):
    def utility(c):
        latency = 1 / 0.2 + 1 / (0.1 * (1 - 0.8**c))
        werner = 0.9 * 0.2 * (1 - 0.72**c) / ((1 - 0.8**c) * (1 - 0.72))
        return (werner - 0.6) / latency

    at = {"p_a": 0.1, "p_b": 0.2, "decay": 0.9}
    best = qrsym.optimize(cutoff, "throughput * (werner - 0.6)", {"c": (1, 300)}, at)
    assert best.at == {"c": max(range(1, 301), key=utility)}


def test_lists_of_probabilities_to_advance_and_to_stay():
    rows = {"s[k = 0..n-1]": {"s[k+1]": "p[k+1]", "s[k]": "r[k+1]", "s[0]": "rest"}}
    tables = {"start": "s[0]", "success": "s[n]", "transitions": rows}
    model = qrsym.model(tables | {"duration": {"s[k = 0..n-1]": "t[k+1]"}})
    p, r, t = np.linspace(0.3, 0.6, 9), np.linspace(0.35, 0.1, 9), np.arange(1.0, 10)
    stays = np.diag(r) + np.diag(p[:-1], 1) + np.outer(1 - p - r, np.eye(9)[0])
    mean = np.linalg.solve(np.eye(9) - stays, t)
    square = np.linalg.solve(np.eye(9) - stays, t * (2 * mean - t))
    pgf = np.linalg.solve(np.eye(9) - 0.99 ** t[:, None] * stays, 0.99**t * p * np.eye(9)[-1])
    variance = model.formula("latency-variance").function()(p=p, r=r, t=t)
    assert variance == pytest.approx(square[0] - mean[0] ** 2, 1e-10)
    assert model.formula("latency-pgf").function()(z=0.99, p=p, r=r, t=t) == pytest.approx(pgf[0])
    with pytest.raises(ValueError, match=r"outside \[0, 1\]"):
        model.formula("latency").function()(p=[0.5, 0.7, 0.5], r=[0.1, 0.4, 0.1], t=[1, 1, 1])


def test_one_value_stands_for_a_whole_list(rounds):
    assert rounds.value("latency", n=3, p=0.5) == 2 + 4 + 8
    assert rounds.value("latency", p=0.5, p_3=1) == 2 + 4 + 1
    assert rounds.formula("latency", p="x").function()(n=3, x=[0.5, 1]).tolist() == pytest.approx(
        [14, 3]
    )
    with pytest.warns(UserWarning, match="n is taken to be 1"):
        assert rounds.formula("latency", p_1=0.5).expr == 2
    assert "p_9" in rounds.formula("latency", n=9).text()


def test_a_value_of_zero_stays_zero_next_to_a_removable_point():
    rows = {"s[0]": {"s[1]": "u"}, "s[k = 1..n-1]": {"s[k+1]": "u", "s[k-1]": "d"}}
    tables = {"start": "s[0]", "success": "s[n]", "rates": rows}
    model = qrsym.model(tables | {"rewards": {"height": {"s[k = 0..n]": "k"}}})
    total = model.formula("height-total").function()
    assert total(n=1, u=[0.3 + 1e-12, 0.3000001, 0.3], d=0.3).tolist() == [0, 0, 0]
