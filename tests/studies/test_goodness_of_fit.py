"""`check` on chains with durations or rates, and on trees, against simulations of their events."""

import numpy as np
import pytest

import qrsym

SIZE = 5_000
ROWS = [{1: "p_a", 0: "1 - p_a"}, {2: "p_b", 1: "1 - p_b"}, {}]
TIMED = qrsym.Chain.from_matrix(ROWS, duration={0: "t_a", 1: "t_b"})
RATES = qrsym.Chain.from_matrix([[0, "a", 0], [0, 0, "b"], [0, 0, 0]], rates=True)


def timed(p_a, p_b, t_a, t_b):
    random = np.random.default_rng(0)
    return t_a * random.geometric(p_a, SIZE) + t_b * random.geometric(p_b, SIZE)


def continuous_time(a, b):
    random = np.random.default_rng(0)
    return random.exponential(1 / a, SIZE) + random.exponential(1 / b, SIZE)


def causes(verdict):
    assert not verdict
    return [(x.kind, pytest.approx(x.value, rel=0.08)) for x in verdict.causes]


@pytest.mark.parametrize(("t_a", "t_b"), [(2, 0.5), (0.3, 0.1), (60, 45), (0, 1)])
def test_durations_are_checked_on_their_common_step(t_a, t_b):
    at = {"p_a": 0.25, "p_b": 0.2, "t_a": t_a, "t_b": t_b}
    verdict = qrsym.check(TIMED, timed(**at) * 1e-3, at | {"tau": 1e-3})
    assert verdict and verdict.statistics[0].exact == pytest.approx(1e-3 * (4 * t_a + 5 * t_b))
    assert qrsym.check(TIMED, timed(**at).cumsum(), at, timestamps=True)


def test_faults_of_a_timed_simulator_are_named():
    at = {"p_a": 0.25, "p_b": 0.2, "t_a": 2, "t_b": 0.5}
    assert causes(qrsym.check(TIMED, timed(**at) - 0.5, at))[0] == ("offset", -0.5)
    assert ("p_a", 0.3) in causes(qrsym.check(TIMED, timed(**at | {"p_a": 0.3}), at))
    assert "multiples of 0.5" in str(qrsym.check(TIMED, timed(**at | {"t_b": 0.61}), at))


@pytest.mark.parametrize("at", [{"a": 1, "b": 2}, {"a": 1e-6, "b": 30}, {"a": 4e5, "b": 4e5}])
def test_rates_are_checked_at_any_real_time(at):
    verdict = qrsym.check(RATES, continuous_time(**at), at)
    assert verdict and verdict.statistics[0].exact == pytest.approx(1 / at["a"] + 1 / at["b"])


def test_faults_in_continuous_time_are_named(tmp_path):
    at = {"a": 1, "b": 5}
    assert ("a", 1.2) in causes(qrsym.check(RATES, continuous_time(1.2, 5), at))
    verdict = qrsym.check(RATES, 1000 * continuous_time(1, 5), at)
    assert causes(verdict)[0] == ("factor", 1000)
    verdict.plot(tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert not qrsym.check(RATES, np.random.default_rng(0).exponential(1.2, SIZE), at)


def test_rates_among_steps_have_no_distribution_to_check():
    mixed = qrsym.Chain.from_matrix(ROWS, rates=[1])
    with pytest.raises(qrsym.InputError, match="mixes them"):
        qrsym.check(mixed, [1.5, 2.5], {"p_a": 0.5, "p_b": 0.5})


def swapped(random, draw, cutoff, size):
    waits, left = np.zeros(size), np.arange(size)
    while len(left):
        a, b = draw(len(left)), draw(len(left))
        waits[left] += np.minimum(np.maximum(a, b), np.minimum(a, b) + cutoff)
        left = left[(abs(a - b) > cutoff) | (random.random(len(left)) > 0.5)]
    return waits


@pytest.mark.sweep
@pytest.mark.parametrize("c_2", [4000, 1000])
def test_a_tree_with_real_numbers_is_checked_by_composition(root, c_2):
    random = np.random.default_rng(0)

    def half(size):
        return swapped(random, lambda n: random.geometric(1e-3, n), 2000, size)

    verdict = qrsym.check(root / "examples" / "fibre.toml", swapped(random, half, c_2, SIZE))
    assert bool(verdict) == (c_2 == 4000)
