import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qrsym
from benchmarks.checking import two_link_samples
from qrsym import InputError
from qrsym.api.goodness import Law, combined, p_values
from qrsym.readers.samples import read_samples

AT = {"p_l": 0.1, "p_r": 0.2, "p_s": 0.5}
FLAGS = "--at p_l=0.1 --at p_r=0.2 --at p_s=0.5"
MEAN = (1 / 0.1 + 1 / 0.2 - 1 / 0.28 + 1) / 0.5


def samples(seed=0, size=20_000, **changes):
    return two_link_samples(np.random.default_rng(seed), size, **AT | changes)


@pytest.mark.parametrize("size", [5, 200, 20_000])
def test_a_correct_simulator_fails_no_more_often_than_alpha(size):
    law = Law(qrsym.model("two-link"), AT)
    found = np.array([combined(p_values(np.sort(samples(x, size)), law)) for x in range(300)])
    assert (found < 0.1).mean() <= 0.1
    assert (found < 0.01).mean() <= 0.01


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


@given(
    st.lists(st.integers(1, 10**6), min_size=2, max_size=20),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (None, "."), (None, ",")]),
    st.sampled_from(["", "\n\n", "Résultats\n\n", "# latency of run 7\n"]),
    st.sampled_from(["latency", " Latency ", "LATENCY (s)"]),
)
def test_samples_read_the_same_however_they_were_saved(
    tmp_path_factory, values, encoding, end, marks, title, header
):
    delimiter, point = marks
    lines = [f"{x / 100:.2f}".replace(".", point) for x in values]
    if delimiter:
        lines = [f"run{delimiter}{header}", *(f"{i}{delimiter}{x}" for i, x in enumerate(lines))]
    file = tmp_path_factory.getbasetemp() / "samples.csv"
    file.write_bytes((title + "\n".join(lines)).replace("\n", end).encode(encoding))
    assert read_samples(file).values == [x / 100 for x in values]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('latency\n"1,234"\n"2,500"', "decimal or thousands"),
        ("latency,latency\n1,2", "two columns"),
        ("run,latency\n1,2,5", "more cells"),
        ("1;2\n3;4", "--column"),
        ("latency\n", "no latency"),
        ("run,latency\n", "no latency"),
        ("0,4\n1,17\n2,3\n3,9\n4,1", "Add a header"),
        ("latency\n" + "3\ninf\n" * 20, "20 of 40 latencies are infinite"),
    ],
)
def test_an_ambiguous_file_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_samples(tmp_path / "a.csv")
