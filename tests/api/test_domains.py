"""The borders of a model's domain: a series outside it, infinite values, and corners."""

import math

import mpmath
import pytest
import sympy

import qrsym
from qrsym import Chain, link, swap

x = sympy.Symbol("x")
PAIR = link(0.1, werner=0.98)
STORED = swap(PAIR, PAIR, p=0.5, decay="exp(-1/T)", cutoff="c")
# The later of two links at p = 1/10, and a swap that succeeds half of the time.
UNCUT_LATENCY = 2 * (2 / 0.1 - 1 / (1 - 0.9**2))


def uncut_werner(memory):
    """The links come g ≥ 1 steps apart with the chance 2p(1 − p)^g / (2 − p)."""
    return 0.98**2 * (0.1 / 1.9) * (1 + 2 * sum((0.9 * memory) ** g for g in range(1, 500)))


@pytest.mark.parametrize(
    ("model", "at", "around", "fault"),
    [
        ("single-heralded", {"p": "1 - x"}, 2, "probability p"),
        ("single-heralded", {"p": "1 + x^2"}, 0, "probability p"),
        ("double-heralded", {"p_1": "x", "p_2": "3*x"}, "1/2", "probability p_2"),
        (Chain.from_matrix([[0, 1], [1, 0]], duration={0: "1 - x"}), {}, 2, "negative"),
        (Chain.from_matrix([["x/2", "1 - x/2"], [1, 0]]), {}, 3, 'from state "0"'),
    ],
)
def test_a_series_where_the_model_is_invalid_is_refused(model, at, around, fault):
    with pytest.raises(qrsym.InputError, match=fault):
        qrsym.model(model).formula("latency", **at).series("x", around).text()


def test_a_series_comes_from_the_side_on_which_the_model_is_valid():
    model = qrsym.model("single-heralded")
    assert model.formula("latency-cv", p="1/x").series("x", 1, 1).expr == sympy.sqrt(x - 1)
    assert model.formula("latency-cv", p="x/2").series("x", 2, 1).expr.subs(x, 1) ** 2 * 2 == 1


@pytest.mark.parametrize("infinite", ["inf", math.inf, sympy.oo])
def test_a_cut_off_and_a_coherence_time_may_be_infinite(infinite):
    model = qrsym.model(STORED)
    assert model.value("latency", c=infinite) == pytest.approx(UNCUT_LATENCY, rel=1e-13)
    werner = model.value("werner", c=infinite, T=100)
    assert werner == pytest.approx(uncut_werner(math.exp(-1 / 100)), rel=1e-13)
    assert model.exact("werner", c=3, T=infinite) == sympy.Rational(98, 100) ** 2
    assert model.formula("werner", c=infinite, T=infinite).expr == sympy.Rational(98, 100) ** 2


def test_a_function_takes_infinity_beside_numbers():
    werner = qrsym.model(STORED).formula("werner").function()
    values = werner(c=[0, math.inf, math.inf], T=[100, 100, math.inf])
    assert values == pytest.approx([0.98**2, uncut_werner(math.exp(-1 / 100)), 0.98**2], rel=1e-12)


@pytest.mark.parametrize(
    "model", ["swap-asap:cutoff=inf", "swap-asap --at cutoff=inf", "swap-asap:cutoff=c --at c=inf"]
)
def test_an_infinite_cut_off_of_a_bundled_model_is_no_cut_off(run, model):
    status, out, _ = run(f"eval {model} latency --at p=0.1 --at p_s=0.5")
    assert status == 0
    assert float(out) == pytest.approx(UNCUT_LATENCY, rel=1e-14)


def test_a_tree_may_be_written_with_an_infinite_cut_off():
    tree = swap(PAIR, PAIR, p=0.5, cutoff=math.inf)
    assert qrsym.model(tree).value("latency") == pytest.approx(UNCUT_LATENCY, rel=1e-13)


def test_a_probability_is_never_infinite():
    with pytest.raises(qrsym.InputError, match="p must be a probability"):
        qrsym.model("single-heralded").value("latency", p="inf")


def beside_a_certain_link(p, c):
    """One link always comes at step 2. The other comes at step t, and they meet if |t − 2| ≤ c."""
    times = range(1, 400)
    met = sum(p * (1 - p) ** (t - 1) for t in times if abs(t - 2) <= c)
    return sum(p * (1 - p) ** (t - 1) * min(max(t, 2), min(t, 2) + c) for t in times) / met


@pytest.mark.parametrize("c", [0, 1, 2, 5, math.inf])
def test_the_function_of_a_derivative_has_a_value_at_every_cut_off(c):
    model = qrsym.model(swap(link("p"), link(1, time=2), cutoff="c"))
    slope = model.formula("latency").diff("p").function()(p=0.3, c=c)
    truth = mpmath.diff(lambda p: beside_a_certain_link(p, c), 0.3)
    assert slope == pytest.approx(truth, rel=1e-12)


@pytest.mark.parametrize("c", [0, 1, math.inf])
def test_the_function_of_a_derivative_has_a_value_at_certain_success(c):
    """To first order in 1 − p, either link fails once, which costs one step."""
    slope = qrsym.model("swap-asap:cutoff=c").formula("latency", p_s=1).diff("p").function()
    assert slope(p=1, cutoff=c) == pytest.approx(-2, rel=1e-12)


def test_the_function_of_a_derivative_is_real_where_the_eigenvalues_are_complex():
    """A walk round a ring of three states is back at its start after 0, 3, 6, … moves."""
    ring = Chain.from_matrix([{i: "1 - p", (i + 1) % 3: "p"} for i in range(3)])
    slope = qrsym.model(ring).formula("matrix-power").diff("p").function()(p=0.25, N=7)

    def back(p):
        return sum(math.comb(7, moves) * p**moves * (1 - p) ** (7 - moves) for moves in (0, 3, 6))

    assert slope[0, 0] == pytest.approx(mpmath.diff(back, 0.25), rel=1e-12)
