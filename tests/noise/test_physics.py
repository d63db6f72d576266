"""The one definition of the physics, against explicit density matrices and gates."""

import random
from fractions import Fraction

import density_matrices as dm
import numpy as np
import pytest
import sympy

import qrsym
from qrsym.noise import channels, mixtures, physics


def random_pair(rng):
    """The correlations of a random Bell-diagonal pair, and its density matrix."""
    weights = [rng.choice([0, 1, 2, 7, 30]) for _ in range(3)] + [1]
    rng.shuffle(weights)
    rho = dm.noisy(dm.PERFECT, {"bell": [x / sum(weights) for x in weights]})
    return [1 - 2 * p for p in error_rates(rho)], rho


def error_rates(rho):
    # |Φ⁺⟩ is anticorrelated in Y, so there an error makes the results equal.
    return (
        dm.error_rate(rho, dm.X),
        np.trace(rho).real - dm.error_rate(rho, dm.Y),
        dm.error_rate(rho, dm.Z),
    )


@pytest.mark.parametrize("operation", physics.OPERATIONS)
@pytest.mark.parametrize("seed", range(8))
def test_an_operation_is_what_its_gates_do(operation, seed):
    rng = random.Random(seed)
    (a, rho_a), (b, rho_b) = random_pair(rng), random_pair(rng)
    rho = dm.swapped(rho_a, rho_b) if operation == "swap" else dm.distilled(rho_a, rho_b, operation)
    passes, *scaled = physics.OPERATIONS[operation](a, b)
    found = physics.bell_probabilities(*scaled, passes)
    diagonal = sum(p * np.outer(x, x.conj()) for p, x in zip(found, dm.BELL_STATES, strict=True))
    np.testing.assert_allclose(diagonal, rho, atol=1e-14)

    def term(axes):
        i, j = axes
        return (1 if i is None else a[i]) * (1 if j is None else b[j])

    forms = physics.bilinear_forms(operation, physics.AXES, physics.AXES)
    passes, *scaled = (form.at(term) for form in forms)
    found = physics.bell_probabilities(*scaled, passes)
    np.testing.assert_allclose(found, dm.bell_weights(rho), atol=1e-14)


@pytest.mark.parametrize("seed", range(30))
def test_noise_is_what_its_channel_does(seed):
    rng = random.Random(seed)
    (pair, rho), given = random_pair(rng), [dm.random_noise(rng), dm.random_noise(rng)]
    for noise in given:
        rho = dm.noisy(rho, noise)
    both = channels.combined(map(channels.read_noise, given))
    found = physics.bell_probabilities(*map(float, mixtures.after_noise(pair, both)))
    np.testing.assert_allclose(found, dm.bell_weights(rho), atol=1e-14)


@pytest.mark.parametrize("cases", [mixtures.DEPHASING_CASES, mixtures.ERROR_CASES])
def test_the_cases_of_a_pair_mix_to_its_state(cases):
    noise = {"dephasing": 0.7, "depolarizing": 0.9}
    mixture = mixtures.mixture(channels.factors(channels.read_noise(noise)), cases)
    states = {"intact": dm.PERFECT, "dephased": np.diag([0.5, 0, 0, 0.5]), "mixed": np.eye(4) / 4}
    states |= {x: np.outer(y, y.conj()) for x, y in zip("XYZ", dm.BELL_STATES[1:], strict=True)}
    rho = sum(float(p) * states[case] for case, p in mixture)
    np.testing.assert_allclose(rho, dm.noisy(dm.PERFECT, noise), atol=1e-14)
    assert all(p > 0 for _, p in mixture)


def test_werner_pairs_distil_as_in_bennett_et_al():
    """The map of quant-ph/9511027, equation 7, in the fidelity F."""
    f = sympy.Symbol("F")
    link = qrsym.link(1, {"fidelity": f})
    passes = f**2 + 2 * f * (1 - f) / 3 + 5 * (1 - f) ** 2 / 9
    for method in physics.METHODS:  # on Werner pairs, both give the same fidelity
        model = qrsym.model(qrsym.distill(link, link, method=method))
        expected = (f**2 + (1 - f) ** 2 / 9) / passes
        assert sympy.cancel(model.formula("fidelity").expr - expected) == 0
        assert sympy.cancel(model.formula("throughput").expr - passes) == 0


@pytest.mark.parametrize(
    ("noise", "cause"),
    [
        ({"bell": [0.9, 0.1, 0.1, 0]}, "whose sum, 1.1, is not 1"),
        ({"bell": [1.1, -0.1, 0, 0]}, r"-0.1 in bell, which is outside \[0, 1\]"),
        ({"bell": [0.5, 0.5]}, "list of the four probabilities"),
        ({"bell": ["rest", "rest", 0, 0]}, "only one"),
        ([0.9, 0.1, 0, 0], "under the key bell"),
        ({"x": 0.9}, "p_X negative"),
        ({"x": 1, "y": 1, "z": 0}, "p_Z negative"),
        ({"dephasing": 0.99, "z": 0.9}, "p_Z negative"),
        ({"dephasing": 1.2, "depolarizing": 0.5}, "1.2 in dephasing"),
        ({"depolarizing": -0.5}, r"outside \[-1/3, 1\]"),
        ({"fidelity": 1.5}, "1.5 in fidelity"),
        ({"dephasng": 0.9}, 'unknown kind of noise "dephasng". Did you mean "dephasing"'),
        ({"X": 0.1, "Y": 0.1, "Z": 0.1}, "probability of an error or the factor"),
        ({"depolarizing": 0.9, "Depolarising": 0.9}, "twice"),
    ],
)
def test_unphysical_noise_is_refused_wherever_it_stands(noise, cause):
    link, ((pair, _),) = qrsym.link(0.5), qrsym.pairs.new()
    tables = {"start": "a", "success": "b", "transitions": {"a": {"b": 1}}, "werner": {"b": noise}}
    for build in (
        lambda: qrsym.link(0.5, noise),
        lambda: qrsym.swap(link, link, decay=[1, noise]),
        lambda: qrsym.model({"deliver": "a", "pairs": {"a": {"p": 1, "werner": noise}}}),
        lambda: qrsym.Chain.from_matrix([[0, 1], [0, 0]], werner={1: noise}),
        lambda: qrsym.model(tables),
        lambda: qrsym.pairs.new(noise),
        lambda: qrsym.pairs.store(pair, noise),
    ):
        with pytest.raises(qrsym.InputError, match=cause):
            build()


@pytest.mark.parametrize(
    ("noise", "at", "cause"),
    [
        ({"bell": [*"abcd"]}, {"a": 0.7, "b": 0.1, "c": 0.1, "d": 0.2}, "is not 1"),
        ({"bell": ["rest", *"bcd"]}, {"b": 0.6, "c": 0.5, "d": 0}, "in bell"),
        ({"x": "a", "y": "b", "z": "c"}, {"a": 1, "b": 1, "c": 0}, "p_Z negative"),
        ({"dephasing": "2 * a"}, {"a": 0.6}, "in dephasing"),
    ],
)
def test_values_that_make_noise_unphysical_are_refused(noise, at, cause):
    def step(_):
        return qrsym.followed(qrsym.pairs.new(noise), lambda pair: qrsym.certain((pair,)))

    for source in (
        qrsym.link(0.5, noise),
        qrsym.Chain.from_matrix([[0, 1], [0, 0]], werner={1: noise}),
        qrsym.Chain.from_rule(step, (), len, pair=lambda x: x[0]),
    ):
        model = qrsym.model(source)
        with pytest.raises(qrsym.InputError, match=cause):
            model.value("fidelity", **at)
        with pytest.raises(ValueError, match=cause):
            model.formula("fidelity").function()(**at)


def test_probabilities_may_miss_1_by_the_rounding_of_floats():
    model = qrsym.model(qrsym.link(1, {"bell": np.array([0.9, 0.07, 1 - 0.9 - 0.07, 0])}))
    assert sum(model.exact("bell")) == 1
    assert model.value("bell") == pytest.approx([0.9, 0.07, 0.03, 0], rel=1e-14, abs=0)
    rest = qrsym.model(qrsym.link(1, {"bell": [0.9, 0.07, "rest", 0]}))
    assert rest.exact("bell")[2] == Fraction(3, 100)


def test_an_unknown_method_is_refused(run, tmp_path):
    link, ((a, _),), ((b, _),) = qrsym.link(0.5), qrsym.pairs.new(), qrsym.pairs.new()
    for build in (qrsym.distill, lambda *_, method: qrsym.pairs.distill(a, b, method)):
        with pytest.raises(qrsym.InputError, match=r'"dejmp". Did you mean "dejmps"'):
            build(link, link, method="dejmp")
    (path := tmp_path / "tree.toml").write_text(
        'deliver = "b"\n[pairs.a]\np = 1\n[pairs.b]\nswap = ["a", "a"]\nmethod = "dejmps"\n'
    )
    status, _, message = run("eval", path, "latency")
    assert status == 2 and "only a distillation has a method" in message
