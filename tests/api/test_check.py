import json
import tomllib
from collections import Counter

import numpy as np
import pytest

import qrsym
from benchmarks.checking import two_link_samples
from qrsym import InputError
from qrsym.studies.exact_latency import ExactLatency
from qrsym.studies.goodness_of_fit import Tally, bonferroni, p_values

AT = {"p_l": 0.1, "p_r": 0.2, "p_s": 0.5}
FLAGS = "--at p_l=0.1 --at p_r=0.2 --at p_s=0.5"
MEAN = (1 / 0.1 + 1 / 0.2 - 1 / 0.28 + 1) / 0.5


def samples(seed=0, size=20_000, **changes):
    return two_link_samples(np.random.default_rng(seed), size, **AT | changes)


@pytest.mark.parametrize("size", [5, 200, pytest.param(20_000, marks=pytest.mark.sweep)])
def test_a_correct_simulator_fails_no_more_often_than_alpha(size):
    theory = ExactLatency(qrsym.model("two-link").protocol, AT)
    found = np.array([bonferroni(p_values(Tally.of(samples(x, size)), theory)) for x in range(300)])
    assert (found < 0.1).mean() <= 0.1
    assert (found < 0.01).mean() <= 0.01


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(3))
def test_each_fault_is_caught_and_named(seed):
    def cause(values):
        verdict = qrsym.check("two-link", values, AT)
        assert not verdict
        return [(x.kind, pytest.approx(x.value, rel=0.04)) for x in verdict.causes]

    assert cause(samples(seed) - 1)[0] == ("offset", -1)
    assert cause(samples(seed) + 1)[0] == ("offset", 1)
    assert cause(samples(seed) * 2.5e-4)[0] == ("factor", 2.5e-4)
    assert ("p_l", 0.11) in cause(samples(seed, p_l=0.11))
    assert ("p_s", 1) in cause(samples(seed, p_s=1))
    assert cause(np.random.default_rng(seed).geometric(1 / MEAN, 20_000)) == []


def test_few_samples_are_called_too_few():
    verdict = qrsym.check("two-link", samples(size=8), AT)
    assert verdict.too_few and "TOO FEW" in str(verdict)


def test_the_command_reports_in_text_json_and_a_figure(run, tmp_path):
    file = tmp_path / "times.csv"
    file.write_text("run;wait\n1;\n2;timeout\n" + "".join(f"3;{x * 1e-3:g}\n" for x in samples()))
    status, out, _ = run("check two-link", file, FLAGS, "--column wait --at tau=1e-3")
    assert status == 0 and "AGREES" in out and "with no number: line 3" in out
    status, out, _ = run(
        "check two-link", file, FLAGS, "--column wait --json --plot", tmp_path / "a.png"
    )
    report = json.loads(out)
    assert (status, report["samples"], report["causes"][0]["kind"]) == (1, 20_000, "factor")
    assert report["statistics"][0]["exact"] == pytest.approx(MEAN)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    status, _, err = run("check two-link", file, FLAGS)
    assert status == 2 and "--column" in err


@pytest.mark.parametrize(
    ("name", "flag", "size"),
    [("histogram", "", 5000), ("rows-of-samples", "", 150), ("arrival-times", "--timestamps", 150)],
)
def test_a_correct_simulator_passes_in_each_form(run, root, name, flag, size):
    file = root / "tests" / "formats" / "files" / f"{name}.csv"
    status, out, _ = run("check two-link --at p_l=0.4 --at p_r=0.5 --at p_s=1 --json", file, flag)
    assert (status, json.loads(out)["samples"]) == (0, size)


def test_a_histogram_or_an_array_gets_the_verdict_of_its_samples():
    values = samples(size=600)
    expected = qrsym.check("two-link", values, AT).json()
    hidden = np.ma.masked_less(np.append(values, -1), 0)
    for form in (Counter(values), values.reshape(20, 30), hidden, list(hidden), np.sort(values)):
        assert qrsym.check("two-link", form, AT, alpha=np.float32(0.01)).json() == expected


def test_huge_counts_need_no_memory():
    exact = {t: 2 ** (45 - t) for t in range(1, 46)}
    verdict = qrsym.check("single-heralded", exact, {"p": 0.5})
    assert verdict and verdict.samples == 2**45 - 1
    assert not qrsym.check("single-heralded", exact, {"p": 0.50001})


@pytest.mark.parametrize(
    ("clock", "size"),
    [
        (np.cumsum, 300),
        (lambda x: np.append(0, x.cumsum()), 300),
        (lambda x: x.cumsum() + 10**6, 299),
        (lambda x: x.reshape(3, 100).cumsum(1).ravel(), 300),
        (lambda x: x.reshape(100, 3).cumsum(0), 300),
    ],
)
def test_clocks_are_refused_until_they_are_called_timestamps(clock, size):
    with pytest.raises(InputError, match="timestamps=True"):
        qrsym.check("two-link", clock(samples(size=300)), AT)
    verdict = qrsym.check("two-link", clock(samples(size=300)), AT, timestamps=True)
    assert verdict and verdict.samples == size


def test_timestamps_show_a_fault_but_need_a_sound_clock(tmp_path):
    late = qrsym.check("two-link", (samples() + 1).cumsum(), AT, timestamps=True)
    assert (late.causes[0].kind, late.causes[0].value) == ("offset", 1)
    with pytest.raises(InputError, match="no timestamps"):
        qrsym.check("two-link", samples(), AT, timestamps=True)
    np.savetxt(tmp_path / "a.txt", samples().cumsum() + 5e6, "%g")
    with pytest.raises(InputError, match="6 digits"):
        qrsym.check("two-link", tmp_path / "a.txt", AT, timestamps=True)
    with pytest.raises(InputError, match="afresh"):
        qrsym.check("multiplexed:memories=2", samples().cumsum(), AT, timestamps=True)


def test_sorted_latencies_without_ties_are_latencies():
    values = np.unique(np.random.default_rng(0).geometric(1e-5, 100))
    assert qrsym.check("single-heralded", values, {"p": 1e-5})
    assert not qrsym.check("single-heralded", values, {"p": 3e-5})


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.arange(1, 500), "run numbers"),
        (np.transpose(Counter(samples()).most_common()), "their counts"),
        (np.c_[samples(size=50), samples(1, 50), np.full(50, 0.9)], "differ too much"),
        (Counter(samples() // 5 * 5 + 5), "wider than a step"),
    ],
)
def test_what_may_not_be_latencies_is_not_blamed(values, message):
    with pytest.raises(InputError, match=message):
        qrsym.check("two-link", values, AT)


def test_values_may_refer_to_tau():
    values = np.random.default_rng(0).geometric(np.exp(-0.5), 2000) * 1e-3
    at = {"p": "exp(-tau/T)", "tau": "1e-3", "T": "2e-3"}
    assert qrsym.check("single-heralded", values, at)
    wrong = qrsym.check("single-heralded", values, at | {"T": "1e-3"})
    assert (wrong.causes[0].kind, wrong.causes[0].value) == ("p", pytest.approx(0.607, 0.05))


def test_the_version_is_that_of_the_project(run, root):
    version = tomllib.loads((root / "pyproject.toml").read_text())["project"]["version"]
    assert run("--version")[:2] == (0, f"qrsym {version}\n")
