"""The generated functions: accuracy against exact arithmetic, the edges, and broadcasting."""

import inspect
import math
import subprocess
import sys
import tracemalloc
from fractions import Fraction as F
from itertools import product

import density_matrices as dm
import mpmath
import numpy as np
import oracles
import pytest
import qrsym_formulae as formulae
from hypothesis import given, settings
from hypothesis import strategies as st
from qrsym_formulae import multiheralded, two_link, two_link_double

import qrsym

small = st.floats(-9, -0.3).map(lambda x: 10**x)
probabilities = st.sampled_from([1e-9, 1 - 1e-9]) | small | small.map(lambda x: 1 - x)
MODULES = {
    "single_heralded": (1, oracles.link_rows),
    "double_heralded": (2, oracles.link_rows),
    "multiheralded_rounds_3": (3, oracles.link_rows),
    "two_link": (3, lambda x: oracles.two_link_rows(x[:1], x[1:2], x[2])),
    "two_link_double": (5, lambda x: oracles.two_link_rows(x[:2], x[2:4], x[4])),
}
EVERY = [
    getattr(module, name)
    for module in (getattr(formulae, name) for name in formulae.__all__)
    for name in module.__all__
]


def assert_accurate(name, point):
    for quantity, value in oracles.moments(MODULES[name][1](list(map(F, point)))).items():
        function = getattr(getattr(formulae, name), quantity)
        assert function(*point) == pytest.approx(value, 1e-12, 0), quantity
        assert function(*([x] for x in point))[0] == pytest.approx(value, 1e-12, 0), quantity


@pytest.mark.parametrize("name", MODULES)
@given(st.lists(probabilities, min_size=5, max_size=5))
def test_moments_are_right_to_twelve_digits(name, point):
    assert_accurate(name, point[: MODULES[name][0]])


@pytest.mark.parametrize("name", MODULES)
def test_moments_are_right_in_every_mix_of_the_extremes(name):
    for point in product([1e-9, 0.5, 1 - 1e-9], repeat=MODULES[name][0]):
        assert_accurate(name, point)


@given(st.lists(probabilities, min_size=1, max_size=7))
def test_any_number_of_rounds_is_right_to_twelve_digits(rounds):
    for quantity, value in oracles.moments(oracles.link_rows(list(map(F, rounds)))).items():
        assert getattr(multiheralded, quantity)(rounds) == pytest.approx(value, 1e-12, 0)


@pytest.mark.sweep
@pytest.mark.parametrize("name", MODULES)
@settings(max_examples=25)
@given(st.lists(probabilities, min_size=5, max_size=5), st.floats(0, 12))
def test_horizon_moments_are_right_to_nine_digits(name, point, decades):
    point, steps = point[: MODULES[name][0]], round(10**decades)
    rows = MODULES[name][1](list(map(F, point)))
    with mpmath.workdps(150):
        # (P, Σ path · pairs, Σ path · pairs²) of a span, doubled in 150 digits.
        matrix = np.array([[mpmath.mpf(1) * rows[i].get(j, 0) for j in rows] for i in rows])
        paid = matrix * np.array([int(j == "S") for j in rows])

        def join(a, b):
            return (
                a[0] @ b[0],
                a[1] @ b[0] + a[0] @ b[1],
                a[2] @ b[0] + 2 * a[1] @ b[1] + a[0] @ b[2],
            )

        span = step = (matrix, paid, paid)
        for bit in f"{steps:b}"[1:]:
            span = join(join(span, span), step) if bit == "1" else join(span, span)
        mean = span[1][0].sum() / steps
        variance = float(span[2][0].sum() / steps**2 - mean**2)
    module = getattr(formulae, name)
    assert module.horizon_mean(*point, steps) == pytest.approx(float(mean), 1e-9, 0)
    assert module.horizon_variance(*point, steps) == pytest.approx(variance, 1e-9, 1e-130)


def arguments(function, value):
    fixed = {"N": 6, "t": 4, "q": 0.6, "z": 0.5, "levels": 2, "cutoff": 3, "decay": 0.9}
    fixed |= {"B": 3, "k": 4}
    names = [x for x in inspect.signature(function).parameters if x not in ("tau", "w_0")]
    return {name: fixed.get(name) or value(name) for name in names}


def model_of(function):
    return qrsym.model(
        sys.modules[function.__module__].__doc__.split("the model ")[1].split(". ")[0]
    )


# A vector over ranges of states has an index j. tests/sizes/ compares those. The arguments of
# dejmps must sum to 1, so it has a test of its own.
WITHOUT_INDEX = [f for f in EVERY if not {"j", "a_I"} & inspect.signature(f).parameters.keys()]


@pytest.mark.parametrize(
    "function", WITHOUT_INDEX, ids=lambda f: f"{f.__module__[15:]}.{f.__name__}"
)
def test_every_function_agrees_with_exact_arithmetic_inside_and_on_the_edges(function):
    model, generator = model_of(function), np.random.default_rng(0)
    listed = model.name == "multiheralded"
    for choices in ([0.3, 0.55, 0.8], [1.0], [0.0], *[[0.0, 1.0, 0.5]] * 6):
        at = arguments(function, lambda _, x=choices: float(generator.choice(x)))
        try:
            named = {"p_1": at["p"], "p_2": 0.5} if listed else at
            expected = model.value(function.__name__, tau=0.25, **named)
        except qrsym.InputError:  # undefined on this edge
            assert choices != [0.3, 0.55, 0.8]
            continue
        at |= {"p": [at["p"], 0.5]} if listed else {}
        at |= {"tau": 0.25} if "tau" in inspect.signature(function).parameters else {}
        assert function(**at) == pytest.approx(np.array(expected), 1e-12, 1e-300), at


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ([0.7, 0.1, 0.05, 0.15], [0.8, 0.02, 0.07, 0.11]),
        ([1, 0, 0, 0], [1, 0, 0, 0]),
        ([0, 0.5, 0, 0.5], [0.25] * 4),
    ],
)
def test_a_round_of_dejmps_is_what_its_gates_do(a, b):
    states = (dm.noisy(dm.PERFECT, {"bell": x}) for x in (a, b))
    weights = dm.bell_weights(dm.distilled(*states, "dejmps"))
    assert formulae.dejmps.throughput(*a, *b) == pytest.approx(weights.sum())
    assert formulae.dejmps.bell(*a, *b) == pytest.approx(weights / weights.sum())
    assert formulae.dejmps.fidelity(*a, *b) == pytest.approx(weights[0] / weights.sum())
    with pytest.raises(ValueError, match="is not 1"):
        formulae.dejmps.bell(*a, *b[:3], 0.9)


def test_the_edges_have_their_true_values():
    assert (two_link.throughput(0, 0, 0.5), two_link.latency(0, 0, 0.5)) == (0, math.inf)
    assert two_link.latency_variance([0, 1], [0, 1], 1).tolist() == [math.inf, 0]
    assert two_link_double.throughput_variance(1, 1, 1, 1, 1) == 0
    assert (two_link.latency(1, 1, 1), multiheralded.latency([1, 1, 1])) == (2, 3)


def test_functions_broadcast_like_ufuncs():
    assert type(two_link.latency(0.5, 0.5, 1)) is float
    assert two_link.latency([[0.5], [1]], [0.5, 1, 1], 1).shape == (2, 3)
    assert two_link.latency([], 0.5, 1).shape == (0,)
    assert two_link.latency(np.float32(0.5), np.int64(1), True) == 3
    assert formulae.single_heralded.horizon_mean(0.25, [1, 2, 3]).tolist() == [0.25] * 3
    assert two_link.matrix([0.1, 0.2], 0.5, 1).shape == (2, 5, 5)
    assert multiheralded.throughput([[1, 0.5], [1, 1]]).tolist() == pytest.approx([1 / 2, 1 / 3])


@pytest.mark.parametrize("bad", [-0.1, 1.5, math.nan, [0.5, 2], "0.5", None, 1j])
def test_a_bad_probability_is_refused_by_name(bad):
    with pytest.raises(ValueError, match="p_r must be a probability"):
        two_link.latency(0.5, bad, 0.5)


def test_working_memory_does_not_grow_with_the_input():
    point = np.full(2_000_000, 0.3)
    tracemalloc.start()
    result = two_link_double.latency_variance(point, point, point, 0.5, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - result.nbytes < 5e6


def test_the_package_needs_numpy_alone():
    code = (
        "import sys, qrsym_formulae; print({'sympy', 'flint', 'scipy', 'qrsym'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.sweep
@given(probabilities, probabilities, probabilities)
def test_a_users_chain_gets_the_same_accuracy(root, p, loss, p_d):
    a, b, c = F(p), F(loss), F(p_d)
    one = {2: a * (1 - b), 0: (1 - a) * b, 1: a * b + (1 - a) * (1 - b)}
    expected = oracles.moments({0: {0: 1 - a, 1: a}, 1: one, 2: {"S": c, 0: 1 - c}})
    model = qrsym.model(root / "examples" / "purification.toml")
    for quantity, value in expected.items():
        found = model.formula(quantity).function()(p=p, loss=loss, p_d=p_d)
        assert found == pytest.approx(value, 1e-12, 0)


@pytest.mark.parametrize("point", list(product([0, 0.5, 1], repeat=3)))
def test_a_link_that_never_delivers_has_no_variance_of_throughput(point):
    for model in ("two-link", "multiplexed"):
        variance = qrsym.model(model).formula("throughput-variance").function()(*point)
        assert (variance == 0) == (0 in point or point == (1, 1, 1))


def test_the_long_run_counts_from_the_start_where_an_edge_splits_the_chain():
    # From 0, a leads to a fair coin (1, 2), and b to a state that always delivers.
    rows = [
        {0: "(1 - a)*(1 - b)", 1: "a*(1 - b)", 3: "b"},
        {1: "1/2", 2: "1/2"},
        {1: "(1 - c)/2", 2: "(1 - c)/2", 3: "c"},
        {3: 1},
    ]
    model = qrsym.model(qrsym.Chain.from_matrix(rows, success={2: 1, 3: 1}))
    a, b, c = [0, 0.3, 0, 1, 0.3], [0, 0, 0.3, 0.5, 0], [0.5, 0, 0, 0, 0.5]
    names = ("matrix", "stationary", "fundamental", "throughput", "throughput-variance")
    values = {x: model.formula(x).function()(a, b, c) for x in names}
    assert values["throughput"] == pytest.approx([0, 0.5, 1, 0.75, 1])
    assert values["throughput-variance"] == pytest.approx([0, 0.25, 0, math.inf, 0])
    assert values["stationary"][:2] == pytest.approx(np.array([[1, 0, 0, 0], [0, 0.5, 0.5, 0]]))


ROWS = [["1"], ["a", "1 - a"], ["b", "1 - b"], ["a*b", "a*(1 - b)", "1 - a"], ["1/3", "2/3"]]


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.permutations(range(4)), st.sampled_from(ROWS)), min_size=4, max_size=4),
    st.lists(st.integers(0, 2), min_size=4, max_size=4),
)
def test_any_chains_function_has_the_exact_value_on_every_edge(rows, pairs):
    table = [dict(zip(*row, strict=False)) for row in rows]
    model = qrsym.model(qrsym.Chain.from_matrix(table, success=dict(enumerate(pairs))))
    for quantity in ("throughput", "throughput-variance", "latency", "latency-variance"):
        function = model.formula(quantity).function()
        for point in product([0, 0.25, 1], repeat=len(model.parameters)):
            at = dict(zip(model.parameters, point, strict=True))
            assert function(**at) == pytest.approx(model.value(quantity, **at), 1e-12, 1e-25)


def test_a_perfect_memory_loses_no_key():
    model, p = qrsym.model("swap-asap:links=3"), np.linspace(0.01, 1, 100)
    rate = model.formula("secret-key-rate").function()(p=p, p_s=0.5, decay=1)
    assert rate == pytest.approx(model.formula("throughput").function()(p=p, p_s=0.5), 1e-12)


def test_the_probability_that_one_of_many_modes_succeeds_keeps_its_digits():
    model = qrsym.model(qrsym.Chain.from_matrix([["(1 - p)^M", "1 - (1 - p)^M"]] * 2))
    latency = model.formula("latency").function()(p=1e-12, M=3)
    assert latency == pytest.approx(1 / (1 - (1 - F(1e-12)) ** 3), 1e-13)
