"""ideal-swap's shortcuts, against published values and direct sums over the arrival times."""

import math
from fractions import Fraction
from itertools import pairwise, product

import mpmath
import numpy as np
import pytest
import sympy
from flint import arb, ctx
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import qrsym
from qrsym.algebra.numeric_value import compute
from qrsym.codegen.python.runtime.largest import _largest
from qrsym.declarations.geometric_maximum import _in_floats
from qrsym.declarations.shortcuts import ARGUMENT

TINY = 2.0**-30  # a float that is exactly what 1 − TINY leaves


def ideal(links):
    return qrsym.model(f"ideal-swap:links={links}")


def unequal(probabilities):
    model = qrsym.model(f"ideal-swap:links={len(probabilities)},unequal=yes")
    return model, {f"p_{i}": p for i, p in enumerate(probabilities, 1)}


def near(value, rel=1e-12):
    return pytest.approx(float(value), rel=rel, abs=0)


def log_werner_by_steps(probabilities, decay, steps):
    """log E[w], by a direct sum over every arrival time, one link after another."""
    t, reached, logarithm = np.arange(steps), 1.0, 0.0
    for p in probabilities:
        f = p * np.exp(t * math.log1p(-p)) * reached
        logarithm += math.log(f.sum())
        f /= f.sum()
        later = signal.lfilter([0, decay], [1, -decay], f[::-1])[::-1]
        reached = signal.lfilter([1], [1, -decay], f) + later
    return logarithm


def slowest(probabilities, z=Fraction(1, 2)):
    """Mean, variance and generating function, by inclusion and exclusion in fractions."""
    mean = square = pgf = 0
    for taken in list(product((0, 1), repeat=len(probabilities)))[1:]:
        x = math.prod(1 - Fraction(p) for p, k in zip(probabilities, taken, strict=True) if k)
        sign = -((-1) ** sum(taken))
        mean, square = mean + sign / (1 - x), square + sign * (1 + x) / (1 - x) ** 2
        pgf += sign * (1 - x) * z / (1 - x * z)
    return mean, square - mean**2, pgf


def test_the_values_of_the_papers():
    assert ideal(8).value("latency", p=0.1) == near(26.295784368398)
    for links, w in ((3, 0.835753996477), (8, 0.537116258319), (25, 0.119464316387)):
        assert ideal(links).value("werner", p=0.1, decay=0.99) == near(w, 1e-11)
        assert float(ideal(links).exact("werner", p=0.1, decay=0.99)) == near(w, 1e-11)
        assert ideal(links).formula("werner").function()(p=0.1, decay=0.99) == near(w, 1e-11)
    model, at = unequal([0.1, 0.2, 0.3, 0.15])
    assert model.value("werner", **at, decay=0.95) == near(0.484146182256, 1e-11)


@settings(max_examples=5)
@given(
    st.lists(st.sampled_from([0.75, 0.875, 0.9375, 1.0]), min_size=1, max_size=3),
    st.sampled_from([0.0, 0.25, 0.875, 1.0]),
)
def test_every_route_gives_the_sum_over_all_arrival_times(probabilities, decay):
    pmf, w = np.zeros(32), 0.0
    for times in product(range(1, 32), repeat=len(probabilities)):
        probability = math.prod(
            p * (1 - p) ** (t - 1) for p, t in zip(probabilities, times, strict=True)
        )
        pmf[max(times)] += probability
        w += (
            probability
            * decay ** sum(abs(a - b) for a, b in pairwise(times))
            / 2 ** len(probabilities)
        )
    mean = pmf @ np.arange(32)
    model, at = unequal(probabilities)
    for quantity, more, expected in (
        ("werner", {"decay": decay, "w_0": 0.5}, w),
        ("throughput", {}, 1 / mean),
        ("latency-variance", {}, pmf @ (np.arange(32) - mean) ** 2),
        ("latency-pmf", {"t": 2}, pmf[2]),
        ("latency-cdf", {"t": 2}, pmf[:3].sum()),
        ("latency-pgf", {"z": 0.5}, pmf @ 0.5 ** np.arange(32)),
        ("latency-quantile", {"q": 0.99}, np.argmax(pmf.cumsum() >= 0.99)),
    ):
        assert model.value(quantity, **at, **more) == near(expected), quantity
        assert float(model.exact(quantity, **at, **more)) == near(expected), quantity
        assert model.formula(quantity).function()(**at, **more) == near(expected), quantity


def test_the_closed_form_of_ten_links_is_the_sum_over_every_step():
    top, bottom = ideal(10).formula("werner").fraction
    at = {"p": sympy.Rational(1, 5), "decay": sympy.Rational(9, 10), "w_0": 1}
    values = [at[name] for name in top.context().names()]
    top, bottom = (
        sum(
            int(c) * math.prod(Fraction(x) ** int(k) for x, k in zip(values, m, strict=True))
            for m, c in poly.terms()
        )
        for poly in (top, bottom)
    )
    assert float(top / bottom) == near(math.exp(log_werner_by_steps([0.2] * 10, 0.9, 250)))


@pytest.mark.parametrize("decay", [0.25, 0.99, 1 - 2**-20])
@pytest.mark.parametrize(
    "probabilities", [[0.01] * 400, np.geomspace(0.01, 0.9, 90)[::-1].tolist()]
)
def test_long_chains_have_the_digits_of_the_sum_over_every_step(probabilities, decay):
    model, at = unequal(probabilities)
    expected, text = (
        log_werner_by_steps(probabilities, decay, 5000),
        model.digits("werner", **at, decay=decay),
    )
    assert float(mpmath.log(text)) == pytest.approx(expected, abs=1e-9)


def test_a_werner_parameter_far_below_the_floats_keeps_its_digits():
    with mpmath.workdps(30):  # with no memory at all, the links must come in one step
        p = mpmath.mpf("1e-9")
        expected = p**1000 / (1 - (1 - p) ** 1000)
        found = mpmath.mpf(ideal(1000).digits("werner", p="1e-9", decay=0))
        assert abs(found / expected - 1) < 1e-10


@pytest.mark.parametrize("links", [3, 80])
def test_the_function_of_w_is_right_on_the_edges_and_near_them(links):
    werner = ideal(links).formula("werner").function()
    assert werner(p=[0, 0, 1, 1, 0.5], decay=[0.5, 1, 0, 0.5, 1]) == pytest.approx([0, 1, 1, 1, 1])
    for p, decay in ((TINY, 1 - TINY), (1 - TINY, 0.5), (0.5, 0.0), (TINY, 1 - TINY / 1024)):
        expected = ideal(links).value("werner", p=Fraction(p), decay=Fraction(decay))
        assert werner(p=p, decay=decay) == near(expected)


@pytest.mark.parametrize("links", [1, 2, 3, 5, 7, 9])
def test_the_slowest_of_few_links_keeps_its_digits_in_floats(links):
    for p in (TINY, 2.0**-13, 2.0**-9, 2.0**-6, 0.0625, 0.5, 1 - TINY):
        mean, variance, _ = slowest([p] * links)
        with np.errstate(all="ignore"):
            found = _largest(p, links)
        assert found == (near(p * (mean - 1), 2e-14), near(p * p * variance, 2e-14))


@pytest.mark.parametrize(
    "probabilities",
    [[TINY * k for k in range(1, 8)], [1 - TINY * k for k in range(1, 8)], [0.5] * 7],
)
def test_unequal_links_have_functions_with_no_cancellation(probabilities):
    model, at = unequal(probabilities)
    mean, variance, pgf = slowest(probabilities)
    assert model.formula("latency").function()(**at) == near(mean)
    assert model.formula("latency-variance").function()(**at) == near(variance)
    assert model.formula("latency-pgf").function()(**at, z=0.5) == near(pgf)
    median = int(model.formula("latency-quantile").function()(**at, q=0.5))
    with mpmath.workdps(40):
        below, above = (
            math.prod(1 - (1 - mpmath.mpf(p)) ** t for p in probabilities)
            for t in (median - 1, median)
        )
        assert below < 0.5 <= above
        assert model.formula("latency-pmf").function()(**at, t=median) == near(above - below)
    assert (
        model.value("latency-quantile", **{x: Fraction(p) for x, p in at.items()}, q=0.5) == median
    )


@pytest.mark.parametrize("p", ["1e-30", "1e-9", "0.03", "0.5", "0.999999999"])
@pytest.mark.parametrize("links", [2, 300])
def test_the_estimate_of_a_sum_over_time_covers_its_error(p, links):
    p, symbol = sympy.Rational(p), sympy.Symbol("p")
    with ctx.workprec(1500):
        stay = 1 - compute(p, arb)
        terms = [((-1) ** k * -math.comb(links, k), stay**k) for k in range(1, links + 1)]
        mean = sum(sign / (1 - x) for sign, x in terms)
        variance = sum(sign * (1 + x) / (1 - x) ** 2 for sign, x in terms) - mean**2
        truths = [("latency-excess", p, mean - 1), ("latency-variance", p, variance)]
        for z in (1 / (1 + p), 1 / (1 + 300 * p)):
            y = compute(z, arb)
            truths += [("latency-pgf", z, sum(s * (1 - x) * y / (1 - x * y) for s, x in terms))]
        for quantity, z, truth in truths:
            at = {symbol: p, ARGUMENT: z}
            ball = _in_floats({symbol: sympy.Integer(links)}, sympy.S.Zero, quantity, None, at)
            assert ball.contains(truth), quantity


def test_many_unequal_links_have_the_latency_of_the_sum_over_every_step():
    probabilities = np.linspace(0.02, 0.3, 40).round(4)
    model, at = unequal(probabilities)
    t = np.arange(3000)
    pmf = np.diff(np.prod(1 - (1 - probabilities[:, None]) ** t, axis=0), prepend=0)
    mean, variance = pmf @ t, pmf @ (t - pmf @ t) ** 2
    assert model.value("latency", **at) == near(mean, 1e-11)
    assert model.value("latency-cv", **at) == near(variance**0.5 / mean, 1e-10)
    assert model.value("latency-pgf", **at, z=0.99) == near(pmf @ 0.99**t, 1e-11)
    error = (1 - math.exp(log_werner_by_steps(probabilities, 0.9999, 3000))) / 2
    entropy = -error * math.log2(error) - (1 - error) * math.log2(1 - error)
    assert model.value("secret-key-rate", **at, decay=0.9999) == near(
        (1 - 2 * entropy) / mean, 1e-9
    )


@pytest.mark.parametrize("links", [2, 8])
def test_a_link_that_never_comes_or_always_does(links):
    model, never = unequal([0.0] + [1.0] * (links - 1))
    sure = dict.fromkeys(never, 1.0)
    for quantity, more, expected in (
        ("latency", {}, (math.inf, 1)),
        ("throughput", {}, (0, 1)),
        ("latency-variance", {}, (math.inf, 0)),
        ("latency-pmf", {"t": 1}, (0, 1)),
        ("latency-cdf", {"t": math.inf}, (0, 1)),
        ("latency-pgf", {"z": 1}, (0, 1)),
        ("latency-quantile", {"q": 1}, (math.inf, 1)),
        ("secret-key-rate", {"decay": 0.5}, (0, 1)),
    ):
        function = model.formula(quantity).function()
        assert (function(**never, **more), function(**sure, **more)) == expected, quantity
        values = tuple(model.value(quantity, **at, **more) for at in (never, sure))
        assert values == expected, quantity


def test_the_chain_has_a_state_for_each_set_of_links_and_the_same_fidelity():
    model, at = unequal([0.1, 0.2, 0.3, 0.15])
    assert len(model.chain.states) == 16
    alone = qrsym.model(model.protocol.chain({}, fidelity=True))
    assert alone.value("werner", **at, decay=0.95, w_0=1) == near(0.484146182256, 1e-11)
    assert ideal(2).exact("horizon-mean", p=0.5, N=1) == sympy.Rational(1, 4)


@pytest.mark.parametrize(
    ("model", "quantity", "complaint"),
    [
        ("links=40", "matrix", "limit of 50,000 states"),
        ("links=1000", "werner", "too many"),
        ("links=8,unequal=yes", "werner", "too large"),
        ("links=0", "latency", "whole number from 1"),
        ("links=1000000", "latency", "limit of 100,000"),
        ("unequal=true", "latency", "no, yes"),
    ],
)
def test_what_is_out_of_reach_or_misspelt_is_refused(model, quantity, complaint):
    with pytest.raises(qrsym.InputError, match=complaint):
        _ = qrsym.model(f"ideal-swap:{model}").formula(quantity).expr
