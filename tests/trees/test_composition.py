"""Composition against published values, a simulation, and two oracles that share no code with it.

One oracle enumerates the early arrival times in fractions. The other is `series`, which works with
power series at high precision. Results are balls (Arb's midpoint-radius intervals).
"""

import math
import random
from collections import defaultdict
from fractions import Fraction as F

import numpy as np
import pytest
from flint import arb, ctx
from tree_distributions import digits, distill, levels, link, real, series, swap

from qrsym.errors import TooLargeError
from qrsym.trees.composition import subtrees
from qrsym.trees.composition.statistics import Composition


def decay_of(steps):
    """The decay exp(−1/steps) of a memory with that coherence time, to more than 40 digits."""
    return sum(F(-1, steps) ** k / math.factorial(k) for k in range(20))


@pytest.fixture(autouse=True)
def nothing_shared(monkeypatch):
    monkeypatch.setattr(subtrees, "_shared", {})


def enumerated(pair, horizon):
    """{t: (P(T = t), E[w; T = t])} below the horizon, in fractions, from every pair of times."""
    successes, failures = defaultdict(lambda: np.array([F(0), F(0)])), defaultdict(F)
    if pair.kind == "link":
        successes[int(pair.time)] += (F(pair.p), F(pair.p) * F(pair.werner))
        failures[int(pair.time)] += 1 - F(pair.p)
    else:
        inputs = [enumerated(each, horizon) for each in pair.inputs]
        for each in inputs:
            each[math.inf] = (1 - sum(probability for probability, _ in each.values()), 0)
        for s, (f_a, g_a) in inputs[0].items():
            for t, (f_b, g_b) in inputs[1].items():
                if pair.cutoff is not None and abs(s - t) > int(pair.cutoff):
                    failures[min(s, t) + int(pair.cutoff)] += f_a * f_b
                elif (last := max(s, t)) < horizon:
                    x, y = (
                        g_a * F(pair.decay[0]) ** (last - s),
                        g_b * F(pair.decay[1]) ** (last - t),
                    )
                    passed = (f_a * f_b + x * y) / 2 if pair.kind == "distill" else f_a * f_b
                    intact = (
                        (x * f_b + f_a * y + 4 * x * y) / 6 if pair.kind == "distill" else x * y
                    )
                    successes[last + int(pair.time)] += (
                        F(pair.p) * passed,
                        F(pair.p) * F(pair.werner) * intact,
                    )
                    failures[last + int(pair.time)] += f_a * f_b - F(pair.p) * passed
    for t in range(horizon):
        for lost, probability in failures.items():
            if probability and successes[t][0] and t + lost < horizon:
                successes[t + lost] += probability * successes[t]
    return {t: tuple(successes[t]) for t in range(horizon) if successes[t][0]}


def error_ratios(root, length):
    """For each quantity: (true error / estimated error, the digits that the estimate claims)."""
    tree, z = Composition(root), 1 - F(20, length)
    claims = {"werner": tree.correlation(0), "mean": tree.mean(), "variance": tree.variance()}
    times = [length // 400, length // 100, length // 50, length // 8]
    claims |= {f"pmf {t}": tree.pmf(t) for t in times} | {f"cdf {t}": tree.cdf(t) for t in times}
    claims |= {"pgf": tree.pgf(z), "pgf 1/2": tree.pgf(F(1, 2))}
    with ctx.workprec(200):
        pmf, intact = series(root, length)
        series.cache_clear()
        assert abs(1 - pmf.sum()) < 1e-19, "the oracle is too short"
        steps = np.arange(length).astype(object)
        mean = (pmf * steps).sum()
        truths = [intact.sum(), mean, (pmf * (steps - mean) * (steps - mean)).sum()]
        truths += [pmf[t] for t in times] + [pmf[: t + 1].sum() for t in times]
        truths += [sum(x * y**t for t, x in enumerate(pmf)) for y in (real(z), arb(0.5))]
        floor = (1 - pmf.sum()) * length**2 + 1e-50
        return {
            name: (float(abs(claim.mid() - truth) / (claim.rad() + floor)), digits(claim))
            for (name, claim), truth in zip(claims.items(), truths, strict=True)
        }


def random_tree(rng, depth, probabilities=("1", "0.9", "0.5", "0.3"), times=(1, 1, 2, 3), scale=1):
    if not depth:
        return link(rng.choice(probabilities), rng.choice(["1", "0.9", "0.5"]), rng.choice(times))
    a, b = (
        random_tree(rng, d, probabilities, times, scale) for d in (depth - 1, rng.randrange(depth))
    )
    decays = [1, 1, 1 - F(1, 100 * scale), 1 - F(1, 5 * scale), F(1, 2), 0]
    return swap(
        *rng.choice([(a, a), (a, b), (b, a)]),
        p=rng.choice(["1", "1", "0.9", "0.6"]),
        werner=rng.choice(["1", "0.95"]),
        decay=(rng.choice(decays), rng.choice(decays)),
        cutoff=rng.choice([None, None, 0, 1, rng.randrange(4 * scale), rng.randrange(12 * scale)]),
        time=rng.choice([0, 0, 1, 2, rng.randrange(5 * scale)]),
        distill=rng.random() < 0.3,
    )


def random_trees(seed, count, longest, **options):
    """Random trees with a mean below `longest`, each with a length that holds its whole pmf."""
    rng = random.Random(seed)
    while count:
        root = random_tree(rng, rng.randint(1, 3), **options)
        try:
            mean = float(Composition(root).mean())
        except TooLargeError:
            continue
        if mean < longest:
            count -= 1
            yield root, int(55 * mean) + 400


def li_tree(scale, cutoffs):
    """The 8 links of Li, Coopmans and Elkouss (arXiv:2005.04946)."""
    return levels(link(F(1, 10 * scale), "0.98"), cutoffs, p="0.5", decay=decay_of(400 * scale))


BETTER = distill(link("1/5", "9/10"), decay="19/20", cutoff=4)
UNEQUAL = swap(
    swap(link("0.1", "0.95"), link("0.2", "0.9", 2), p="0.5", decay=("0.99", "0.98")),
    link("0.3", "0.98"),
    p="0.5",
    decay=("0.97", "0.95"),
    time=2,
)
# The protocols are the papers'. Their values were computed outside this project.
KNOWN = {
    "Bernardes 1010.0106": (levels(link("0.1"), [None] * 3), {"mean": "26.295784368398"}),
    "Shchukin 1710.06214": (levels(link("1/2"), [None] * 2, p="1/2"), {"mean": "21056/1395"}),
    "Kamin 2203.10318": (
        levels(link("0.1"), [None] * 2, decay="0.99"),
        {"mean": "20.273378191764", "werner": "0.754589052275"},
    ),
    "Luong 1508.02811": (
        swap(link("0.1"), link("0.2"), decay="0.95"),
        {"mean": "80/7", "werner": "0.718801313629"},
    ),
    "Li 2005.04946, distilled": (
        swap(distill(link("0.2", "0.9"), decay=decay_of(50)), p="0.5", decay=decay_of(50)),
        {"mean": "22.9956902297", "werner": "0.716981475553"},
    ),
    "Li 2005.04946, short": (
        li_tree(1, [16, 31, 55]),
        {"mean": "471.97133282", "variance": "205117.9966", "werner": "0.7070286002"},
    ),
    "Li 2005.04946, long": (
        li_tree(1000, [17_000, 32_000, 55_000]),
        {"werner": "0.704561533", "mean": "500855.0487"},
    ),
    "better": (BETTER, {"mean": "3798125000/388739077", "werner": "348480696/388739077"}),
    "far": (
        swap(BETTER, p="1/2", decay="19/20", cutoff=10),
        {"mean": "32.047254391", "variance": "856.46143364", "werner": "0.656161324151"},
    ),
    "unequal": (
        UNEQUAL,
        {"mean": "62.639729601827", "variance": "3230.879591789", "werner": "0.321832586151"},
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_published_protocols_have_their_known_values(name):
    root, values = KNOWN[name]
    tree = Composition(root)
    for quantity, text in values.items():
        rounding = 0.51 * 10.0 ** -len(text.partition(".")[2]) if "." in text else 0
        ball = tree.correlation(0) if quantity == "werner" else getattr(tree, quantity)()
        assert ball.overlaps(real(text) + arb(0, rounding))
        assert digits(ball) > (9.5 if "long" in name else 11)


@pytest.mark.parametrize("seed", range(60))
def test_early_times_are_those_of_an_enumeration(seed):
    rng = random.Random(seed)
    root = random_tree(rng, rng.randint(0, 2), times=(1, 2, 3, 4))
    exact, tree, times = enumerated(root, 15), Composition(root), np.arange(-1, 15)
    pmf = [exact.get(t, [F(0)])[0] for t in times]
    assert list(tree.pmfs(times) > 0) == [x > 0 for x in pmf]
    assert tree.pmfs(times) == pytest.approx(np.array(pmf, float), abs=1e-13)
    assert tree.cdfs(times) == pytest.approx(np.cumsum(pmf).astype(float), abs=1e-13)
    with ctx.workprec(200):
        for t, mass, total in zip(times.tolist(), pmf, np.cumsum(pmf), strict=True):
            assert tree.pmf(t).overlaps(real(mass))
            assert tree.cdf(t).overlaps(real(total))
            if mass > 1e-6:
                assert tree.quantile(total - mass / 2) == t
                assert total == 1 or tree.quantile(total).contains(t)


def test_the_error_estimate_covers_the_error_of_tables():
    for root, length in random_trees(1, 15, 15):
        found = error_ratios(root, length)
        assert max(share for share, _ in found.values()) < 1, root
        assert found["mean"][1] > 11


def test_the_error_estimate_covers_the_error_of_polynomials(monkeypatch):
    monkeypatch.setattr(subtrees, "SHORT", 0)
    for root, length in random_trees(
        2, 3, 50, probabilities=("0.05", "0.1", "0.7"), times=[1], scale=6
    ):
        found = error_ratios(root, length)
        assert max(share for share, _ in found.values()) < 1, root
        assert found["mean"][1] > 9


def simulated(pair, rng):
    """The time and the w of one pair."""
    now = 0
    while True:
        if pair.kind == "link":
            now, probability, w = now + int(pair.time), 1, 1
        else:
            (s, x), (t, y) = (simulated(each, rng) for each in pair.inputs)
            if pair.cutoff is not None and abs(s - t) > int(pair.cutoff):
                now += min(s, t) + int(pair.cutoff)
                continue
            x *= float(pair.decay[0]) ** max(t - s, 0)
            y *= float(pair.decay[1]) ** max(s - t, 0)
            now += max(s, t) + int(pair.time)
            probability = (1 + x * y) / 2 if pair.kind == "distill" else 1
            w = (x + y + 4 * x * y) / (6 * probability) if pair.kind == "distill" else x * y
        if rng.random() < float(pair.p) * probability:
            return now, float(pair.werner) * w


def test_a_simulation_of_the_events_agrees():
    other = swap(link("0.6", "0.95", 3), link("0.5"), p="0.8", decay=("0.9", "0.97"), time=1)
    root = distill(BETTER, other, p="0.9", werner="0.98", decay=("0.99", "0.9"), cutoff=7, time=2)
    rng, tree = random.Random(0), Composition(root)
    times, ws = np.array([simulated(root, rng) for _ in range(6000)]).T
    spreads = (times - times.mean()) ** 2
    balls = (tree.mean(), tree.correlation(0), tree.variance(), tree.cdf(20))
    for sample, ball in zip((times, ws, spreads, times <= 20), balls, strict=True):
        assert abs(sample.mean() - float(ball)) < 4 * sample.std() / len(sample) ** 0.5


@pytest.mark.parametrize(
    ("p_a", "p_b", "cutoff"),
    [
        ("1e-5", "0.9", 3),
        ("1e-5", "0.9", 123_457),
        ("1e-6", "3e-6", 0),
        ("1e-6", "3e-6", 765_431),
        ("1e-12", "1e-3", 10**11 + 1),
        ("0.999999999", "0.999999", 5),
    ],
)
@pytest.mark.parametrize("p_s", ["1", "0.5", "1e-9"])
def test_two_links_have_their_closed_form_at_any_scale(p_a, p_b, cutoff, p_s):
    decays = (1 - F(p_b) / 7, 1 - F(p_a) / 3)
    tree = Composition(swap(link(p_a), link(p_b), p=p_s, decay=decays, cutoff=cutoff))
    with ctx.workprec(300):
        a, b = real(p_a), real(p_b)
        first = a + b - a * b

        def waits(p, decay):
            """Σ (decay (1 − p))^k over the waits for a link of probability p."""
            x = real(decay) * (1 - p)
            return x * (1 - x**cutoff) / (1 - x)

        met = a * b * (1 + waits(b, 1) + waits(a, 1)) / first
        mean = (1 + a * waits(b, 1) + b * waits(a, 1)) / first / met / real(p_s)
        werner = a * b * (1 + waits(b, decays[0]) + waits(a, decays[1])) / first / met
    for ball, exact in ((tree.mean(), mean), (tree.correlation(0), werner)):
        assert ball.overlaps(exact)
        assert digits(ball) > 10


@pytest.mark.parametrize("p", ["0.5", "1e-6"])
@pytest.mark.parametrize("depth", [10, 32])
def test_the_estimate_grows_with_the_depth_into_the_links_tail(p, depth):
    """The slowest of n links takes H_n/λ + 1/2 steps for a small p, with λ = −log(1 − p)."""
    with ctx.workprec(200):
        stay, n = 1 - real(p), 2**depth
        if p == "0.5":
            exact = sum(1 - (1 - stay**t) ** n for t in range(150))
        else:
            exact = (arb(n + 1).digamma() + arb.const_euler()) / -stay.log() + 0.5
    mean = Composition(levels(link(p), [None] * depth)).mean()
    assert mean.overlaps(exact)
    assert depth > 10 or digits(mean) > 9


def test_a_partner_far_in_a_quick_links_tail_is_met():
    tree = Composition(swap(link(1, time=100), link("1/2"), cutoff=3))
    probability = sum(F(1, 2**t) for t in range(97, 104))
    duration = sum(F(t + 3 if t < 97 else max(t, 100), 2**t) for t in range(1, 104))
    assert tree.mean().overlaps(real((duration + F(103, 2**103)) / probability))
    assert digits(tree.mean()) > 11


def test_short_attempts_that_rarely_succeed_need_no_table():
    """Nearly all attempts end after 2 steps, and the pair takes a million."""
    root = swap(link("1e-6"), link("0.9"), p="0.5", cutoff=1, time=4061)
    tree, z = Composition(root), 1 - F(1, 10**6)
    times = np.arange(0, 2 * 10**7, 200)
    # The generating function needs no restarts: it is (1 − z) Σ z^t P(T ≤ t).
    summed = (np.exp(times * math.log1p(-1e-6)) * tree.cdfs(times)).sum() * 2e-4
    assert summed == pytest.approx(float(tree.pgf(z)), 1e-5)
    assert digits(tree.cdf(10**6)) > 10


def test_a_long_gap_before_the_first_time_is_impossible():
    tree = Composition(swap(link("1e-5"), link("3e-6"), p="0.6", cutoff=50_544, time=180_276))
    assert list(tree.pmfs(np.array([180_276, 180_277, 4 * 10**6, 10**12])) > 0) == [0, 1, 1, 1]


def test_many_rounds_of_distillation_keep_their_digits():
    root, w = link("0.5", "0.6"), F(3, 5)
    for _ in range(12):
        root, w = distill(root, decay=1 - F(1, 10**25)), (2 * w + 4 * w * w) / (3 + 3 * w * w)
    assert Composition(root).correlation(0).overlaps(real(w))
    assert digits(Composition(root).correlation(0)) > 10


def test_polynomials_that_trade_digits_for_time_still_agree_with_tables(monkeypatch):
    root = levels(link("0.02"), [75, 240, 768, 2457], p="0.5", decay="0.9999", time=1)
    tables = Composition(root).correlation(0)
    monkeypatch.setattr(subtrees, "_shared", {})
    monkeypatch.setattr(subtrees, "SHORT", 0)
    monkeypatch.setattr(subtrees, "PANEL_BUDGET", 20)
    polynomials = Composition(root).correlation(0)
    assert polynomials.overlaps(tables)
    assert 5 < digits(polynomials) < digits(tables)


def test_a_certain_tree_is_exact():
    root = swap(link(1, "1/2", 7), link(1, 1, 10**30), decay=(1, "1/3"), time=2)
    tree = Composition(swap(root, link(1, 1, 10**30), decay="1/2", cutoff=2))
    t = 10**30 + 2
    assert (tree.mean(), tree.variance(), tree.correlation(0)) == (t, 0, 0.125)
    assert (tree.pmf(t), tree.pmf(t + 1), tree.cdf(t - 1), tree.cdf(t)) == (1, 0, 0, 1)
    assert tree.quantile(F(1)) == tree.quantile(F(1, 9)) == t


@pytest.mark.parametrize(
    "root",
    [
        swap(link(0), link(1)),
        swap(swap(link("1/2"), p=0)),
        swap(link(1, time=2), link("1/2", time=9), cutoff=6),
        swap(link(1, time=15), link("1/2", time=10), cutoff=4),
        swap(swap(link("1/2", time=2), time=1), link("1/2", time=2), cutoff=0),
        swap(distill(link(1, time=2)), link("1/2", time=3), cutoff=0),
    ],
)
def test_a_pair_that_cannot_come_takes_for_ever(root):
    tree = Composition(root)
    assert not tree.delivers
    assert tree.mean() == tree.variance() == tree.quantile(F(1, 2)) == arb.pos_inf()
    assert tree.pmf(10) == tree.cdf(10**9) == tree.pgf(F(1, 2)) == 0


def test_equal_subtrees_are_computed_once(monkeypatch):
    computed, original = [], subtrees.one_attempt
    monkeypatch.setattr(
        subtrees, "one_attempt", lambda *given: computed.append(1) or original(*given)
    )
    a, b = link("1/2"), link("1/2")
    for _ in range(60):
        a, b = swap(a, b), swap(b, a)
    assert a == b
    Composition(a).mean()
    assert len(computed) == 60
    Composition(swap(a.inputs[0], cutoff=3)).mean()
    assert len(computed) == 61


@pytest.mark.parametrize(
    "root", [swap(link("1e-30")), swap(link("1e-9", time=10**6 + 3), link("1e-9", time=10**6))]
)
def test_a_wait_past_the_limits_is_refused(root):
    with pytest.raises(TooLargeError, match="limit"):
        Composition(root).mean()
