"""Formulae for every size, against the literature, hand calculations and dense linear algebra."""

import inspect
import math
import warnings

import pytest
import ranged
import sympy
from sympy import Rational, symbols

import qrsym
from qrsym import InputError
from qrsym.sizes.visit_sums import Statistics

a, b, c, n, p, q, k, mu, B = symbols("p_a p_b c n p q k mu B")
p_1, p_2, u, d = symbols("p_1 p_2 u d")
RHO = p_1 * (1 - p_2) / (p_2 * (1 - p_1))
DAI = q * p_1 * (1 - (1 - p_2) * RHO ** (2 * B) * (1 - RHO) / (1 - RHO ** (2 * B + 1)))
ROZPEDEK = 1 / b + 1 / (a * (1 - (1 - b) ** c))
KHATRI = {
    "start": "empty",
    "success": "held[0]",
    "transitions": {
        "empty": {"held[0]": "p", "empty": "rest"},
        "held[k = 0..c-1]": {"held[k+1]": 1},
        "held[c]": {"held[0]": "p", "empty": "rest"},
    },
    "rewards": {"active": {"held[k = 0..c]": 1}},
}


def chain(rows, start="s[0]", success="done", kind="transitions", **more):
    return qrsym.model({"start": start, "success": success, kind: rows, **more})


def agree(found, expected, size, sizes=(1, 2, 9)):
    return all(sympy.cancel((found - expected).subs(size, x).doit()) == 0 for x in sizes)


@pytest.mark.parametrize(
    ("model", "quantity", "at", "published", "size"),
    [
        (None, "latency", {}, ROZPEDEK, c),
        (KHATRI, "active-average", {}, (c + 1) * p / (1 + c * p), c),
        ("buffered", "throughput", {}, DAI, B),
        ("switch", "throughput", {"B": "inf"}, k * mu / 2, B),
        ("switch", "stored-average", {"B": "inf"}, k / (2 * (k - 2)), B),
    ],
)
def test_published_formulae_are_derived_and_as_short(cutoff, model, quantity, at, published, size):
    found = qrsym.model(model or cutoff).formula(quantity, **at).expr
    assert agree(found, published, size, (1, 2, 3))
    assert sympy.count_ops(found) <= 1.5 * sympy.count_ops(published)


def test_rounds_give_the_papers_sums(rounds):
    P, (i, j) = sympy.IndexedBase("p"), symbols("i j")
    passed = 1 + sympy.Sum(sympy.Product(P[j], (j, 1, i)), (i, 1, n - 1))
    published = sympy.Product(P[j], (j, 1, n)) / passed
    found = rounds.formula("throughput").expr
    assert agree(found, published, n, (1, 2, 5))
    assert sympy.count_ops(found) <= sympy.count_ops(published)


def test_a_start_of_its_own_is_taken_into_the_sums(rounds):
    rows = {
        "empty": {"s[1]": "p[1]", "empty": "rest"},
        "s[k = 1..n-1]": {"s[k+1]": "p[k+1]", "empty": "rest"},
    }
    assert chain(rows, "empty", "s[n]").formula("latency").expr == rounds.formula("latency").expr


@pytest.mark.parametrize(
    ("quantity", "value"), [("latency", "1199/384"), ("latency-variance", "654625/147456")]
)
def test_memories_that_fill_and_empty(memories, quantity, value):
    at = dict(zip(symbols("m lam gam"), (5, 1, Rational(1, 4)), strict=True))
    assert memories.formula(quantity).expr.subs(at).doit() == Rational(value)


def test_sums_with_a_closed_form_are_summed():
    # Ehrenfest's urn: each of n memories is full with the probability u/(u + d).
    rows = {"s[k = 0..n]": {"s[k+1]": "(n - k) * u", "s[k-1]": "k * d"}}
    urn = chain(rows, success="s[n]", kind="rates", rewards={"full": {"s[k = 0..n]": "k"}})
    assert sympy.cancel(urn.formula("full-average").expr - n * u / (u + d)) == 0
    # Level k is left after k + 1 steps on average.
    rows = {"s[k = 0..n-1]": {"s[k+1]": "1/(k + 1)", "s[k]": "rest"}}
    assert sympy.expand(chain(rows, success="s[n]").formula("latency").expr) == n / 2 + n**2 / 2


def test_two_unequal_links_with_a_cutoff_each():
    first = {"s[1, 0]": "p_a*(1-p_b)", "s[0, 1]": "p_b*(1-p_a)", "done": "p_a*p_b", "none": "rest"}
    rows = {
        "none": first,
        "s[i = 1..c-1, 0]": {"done": "p_b", "s[i+1, 0]": "rest"},
        "s[c, 0]": {"done": "p_b", "none": "rest"},
        "s[0, j = 1..n-1]": {"done": "p_a", "s[0, j+1]": "rest"},
        "s[0, n]": {"done": "p_a", "none": "rest"},
    }
    formula = chain(rows, "none").formula("latency")
    left, right = a * (1 - b) * (1 - (1 - b) ** c), b * (1 - a) * (1 - (1 - a) ** n)
    by_hand = (1 + left / b + right / a) / (a * b + left + right)
    assert agree(formula.expr.subs(n, 3), by_hand.subs(n, 3), c)
    assert formula.validity == "for c ≥ 1, n ≥ 1"


def test_three_stages_with_a_size_each():
    rows = {
        f"{x}[k = 1..{size}]": {f"{x}[k+1]": "1/2", f"{x}[k]": "1/2"}
        for x, size in zip("xyz", "cnB", strict=True)
    }
    rows |= {"x[c+1]": {"y[1]": 1}, "y[n+1]": {"z[1]": 1}}
    formula = chain(rows, "x[1]", "z[B+1]").formula("latency")
    assert sympy.expand(formula.expr) == 2 * (c + n + B) + 2
    assert formula.validity == "for B ≥ 0, c ≥ 0, n ≥ 0"


def test_a_range_may_end_at_half_a_size():
    rows = {"s[k = 0..n/2-1]": {"s[k+1]": "p", "s[k]": "rest"}}
    latency = chain(rows, success="s[n/2]").formula("latency").function()
    assert latency(n=[2, 1000], p=0.5).tolist() == [2, 1000]
    with pytest.raises(ValueError, match="not a whole number"):
        latency(n=7, p=0.5)


def test_a_threshold_between_two_sizes():
    rows = {"s[k = 0..T-1]": {"s[k+1]": "u"}, "s[k = T..B]": {"s[k+1]": "d"}}
    formula, T = chain(rows, success="s[B+1]", kind="rates").formula("latency"), sympy.Symbol("T")
    assert sympy.cancel(formula.expr - T / u - (B - T + 1) / d) == 0
    assert formula.validity == "for B + 1 ≥ T"


def test_a_formula_says_from_which_size_it_holds():
    # At n = 1 the start would have two rows.
    model = chain({"s[0]": {"s[1]": 1}, "s[k = 1..n-2]": {"s[k+1]": 1}, "s[n-1]": {"done": 1}})
    assert (model.formula("latency").expr, model.formula("latency").validity) == (n, "for n ≥ 2")
    with pytest.raises(ValueError, match="needs n >= 2"):
        model.formula("latency").function()(n=1)
    assert qrsym.model(KHATRI).formula("active-average").validity == "for c ≥ 0"


def test_a_valid_small_size_at_which_the_formula_fails_is_left_out_and_still_swept():
    # The reward's range is empty below n = 3, where the formula n − 3 would be negative.
    rows = {"s[k = 0..n-1]": {"s[k+1]": 1}}
    model = chain(rows, success="s[n]", rewards={"late": {"s[k = 3..n-1]": 1}})
    formula = model.formula("late-total")
    assert (formula.expr, formula.validity) == (n - 3, "for n ≥ 3")
    assert qrsym.optimize(model, "late_total + n", {"n": (1, 400)}, minimize=True).value == 1


def test_a_removable_point_gets_its_own_formula():
    model = qrsym.model("buffered")
    text = model.formula("throughput").text()
    assert "at p_1 = p_2: τT̄ = p_2*q*(2*B + p_2)/(2*B + 1)" in text and "for B ≥ 1" in text
    # The 2B + 1 levels are equally likely, and only the highest loses a pair of link 1.
    by_hand = q * p * (1 - (1 - p) / (2 * B + 1))
    assert sympy.cancel(model.formula("throughput", p_1="p", p_2="p").expr - by_hand) == 0


def test_a_wrong_derivation_is_never_printed(monkeypatch):
    monkeypatch.setattr(Statistics, "latency", lambda _: 7 * n)
    model = chain({"s[k = 0..n-1]": {"s[k+1]": "1/7", "s[0]": "rest"}}, success="s[n]")
    with pytest.raises(InputError, match="fails its check"):
        model.formula("latency").text()


def test_the_stationary_distribution_is_a_function_of_the_index():
    formula = qrsym.model("switch").formula("stationary")
    assert "for 1 ≤ j ≤ B - 1: π̃[stored[j]] = " in formula.text()
    weights = [1, 4 / 3, 4 / 9, 4 / 27]  # by detailed balance, for k = 4
    empty, middle, full, _ = formula.function()(B=3, k=4, mu=2, j=[0, 1, 2, 3]).T * sum(weights)
    assert [empty[0], *middle, full[0]] == pytest.approx([1, 0, 4 / 3, 4 / 9, 0, 4 / 27], 1e-12)
    endless = qrsym.model("switch").value("stationary", B="inf", j=2, k=4, mu=1)
    assert endless == pytest.approx([1 / 3, 4 / 27, 0], 1e-14)


def test_a_number_for_the_size_may_get_the_general_form(memories):
    text = qrsym.model("buffered").formula("throughput", B=5).text()
    assert "(p_1 - p_2*ρ^11)/(1 - ρ^11)" in text
    assert "binomial(60, i)" in memories.formula("latency", m=60).text()


def test_series_and_derivatives(cutoff, memories):
    latency = cutoff.formula("latency")
    assert agree(latency.diff("p_b").expr, sympy.diff(ROZPEDEK, b), c)
    assert sympy.cancel(latency.series("p_b", terms=1).expr - (1 + 1 / (a * c)) / b) == 0
    assert "for c ≥ 1" in latency.diff("p_b").text()
    # With two memories the latency is 3/(2·lam) + gam/(2·lam²).
    slope = memories.formula("latency").diff("gam")
    assert slope.function()(m=2, lam=2, gam=[0.3, 0]).tolist() == pytest.approx([1 / 8] * 2, 1e-12)
    m, lam, gam = symbols("m lam gam")
    around = memories.formula("latency").series("gam", around=1).expr
    assert sympy.cancel(around.subs(m, 2).doit() - 3 / (2 * lam) - gam / (2 * lam**2)) == 0


LINE = "s[k = 0..n, 0]"


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ({"s[i = 0..n, j = 0..n]": {"done": "p", "s[j, i]": "rest"}}, "two ranges whose lengths"),
        ({LINE: {"done": "p", "s[n-k, 0]": "rest"}}, "fixed number of levels"),
        ({LINE: {"s[k+1, 0]": "p*(n-k)/n/3", "s[k-1, 0]": "k/n/3", "done": "rest"}}, "continued"),
        (
            {
                LINE: {"s[k+1, 0]": "p/2", "s[k+3, 0]": "q/3", "done": "rest"},
                "s[k = n+1..n+3, 0]": {"done": 1},
            },
            "degree 3",
        ),
    ],
)
def test_another_shape_is_refused_by_its_cause_and_works_with_a_number(rows, cause):
    model = chain(rows, "s[0, 0]")
    with pytest.raises(InputError, match=f"{cause}.*Give n a finite number"):
        model.formula("latency").text()
    assert model.formula("latency", n=2).expr.free_symbols


def test_a_distribution_needs_a_number_for_the_size(cutoff):
    with pytest.raises(InputError, match="Give c a finite number"):
        cutoff.formula("latency-cdf", t=3).text()
    assert cutoff.exact("latency-cdf", t=2, c=200, p_a="1/2", p_b="1/3") == Rational(1, 6)


def compare_with_linear_algebra(seed):
    tables = ranged.random_protocol(seed)
    expected, shares = ranged.quantities(tables, 11)
    values = ranged.VALUES | {"n": 11, "k": 4}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the notes on Werner entries with rates
        model = qrsym.model(tables)
        for quantity in [*expected, "stationary"]:
            at = {x: values[x] for x in "ab" if "variance" in quantity}
            function = model.formula(quantity, **at).function()
            found = function(
                **{x: values.get(x, 1) for x in inspect.signature(function).parameters}
            )
            if quantity == "stationary":
                assert any(math.isclose(x, shares["x[4]"], rel_tol=1e-9) for x in found)
            else:
                assert found == pytest.approx(expected[quantity], 1e-8)


@pytest.mark.parametrize("seed", [1, 4, 5])
def test_random_protocols_agree_with_linear_algebra(seed):
    compare_with_linear_algebra(seed)


@pytest.mark.sweep
@pytest.mark.parametrize("seed", [0, 3, *range(6, 26)])
def test_more_random_protocols_agree_with_linear_algebra(seed):
    compare_with_linear_algebra(seed)
