"""`check`: its arguments, its Verdict, and the files of samples that the release read rightly."""

import json
import random

import numpy as np
import pytest

import qrsym

# The geometric distribution of p = 1/2 in 511 samples, in no order.
WAITS = [t for t in range(1, 10) for _ in range(2 ** (9 - t))]
random.Random(0).shuffle(WAITS)
MODEL, AT = "single-heralded", {"p": 0.5}
FIELDS = ("model", "samples", "left_out", "tau", "alpha", "agrees", "too_few", "p_value", "tests")


def lines(pattern, header=""):
    return header + "".join(pattern.format(run=i, t=t) + "\n" for i, t in enumerate(WAITS))


FORMS = {
    "bare": lines("{t}"),
    "sorted": "\n".join(map(str, sorted(WAITS))),
    "savetxt": lines("{t:.18e}"),
    "savetxt with a header": lines("{t}", "# latency\n"),
    "header": lines("{t}", "latency\n"),
    "other header": lines("{t}", "wait\n"),
    "unit": lines("{run},{t}", "run,Latency (steps)\n"),
    "pandas": lines("{run},{t}.0", ",latency\n"),
    "more columns": lines("7,{t},{run},0.93", "seed,latency,run,fidelity\n"),
    "title": lines("{run},{t}", "Runs of my simulator\n\nrun,latency\n"),
    "quoted": lines('"{run}","{t}"', '"run","latency"\n'),
    "decimal commas": lines("{run};{t},0", "run;latency\n"),
    "tabs": lines("{run}\t{t}", "run\tlatency\n"),
    "spaces": lines("{run} {t}", "run latency\n"),
    "trailing commas": lines("{t},"),
    "one line": ",".join(map(str, WAITS)),
    "one line of spaces": " ".join(map(str, WAITS)),
    "python list": str(WAITS),
}


def assert_holds_the_waits(verdict, tau=1):
    mean, variance, *_ = verdict.statistics
    assert verdict and verdict.samples == len(WAITS)
    assert mean.observed == pytest.approx(np.mean(WAITS) * tau)
    assert variance.observed == pytest.approx(np.var(WAITS, ddof=1) * tau**2)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_samples(tmp_path, form):
    (path := tmp_path / "runs.csv").write_text(FORMS[form], encoding="utf-8")
    assert_holds_the_waits(qrsym.check(MODEL, path, AT))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_named_column_in_a_unit_and_any_encoding(tmp_path, encoding):
    text = lines("{run};{t}e-3", "n°;durée\n").replace("\n", "\r\n")
    (path := tmp_path / "runs.csv").write_bytes(text.encode(encoding))
    verdict = qrsym.check(
        model=qrsym.model(MODEL),
        samples=str(path),
        at=AT | {"tau": 1e-3},
        alpha=0.05,
        column="durée",
    )
    assert_holds_the_waits(verdict, tau=1e-3)
    assert (verdict.tau, verdict.alpha) == (1e-3, 0.05)


def test_rows_without_a_number_are_left_out_by_line(tmp_path):
    text = lines("{run},{t}", "run,latency\n-3,nan\n-2,\n-1,timeout\n")
    (path := tmp_path / "runs.csv").write_text(text, encoding="utf-8")
    verdict = qrsym.check(MODEL, path, AT)
    assert_holds_the_waits(verdict)
    assert sorted(line for lines in verdict.left_out.values() for line in lines) == [2, 3, 4]


@pytest.mark.parametrize("kind", [list, tuple, iter, np.array, sorted])
def test_samples_are_any_iterable(kind):
    chain = qrsym.Chain.from_matrix([[0.5, 0.5]] * 2)
    assert_holds_the_waits(qrsym.check(chain, kind(WAITS)))


def test_the_fields_of_a_verdict():
    verdict = qrsym.check(MODEL, WAITS, AT)
    assert (verdict.model, verdict.samples, verdict.tau, verdict.alpha) == (MODEL, 511, 1, 0.01)
    assert (verdict.agrees, verdict.too_few) == (True, False)
    assert (verdict.left_out, verdict.causes) == ({}, [])
    assert 0.5 < verdict.p_value <= 1 and verdict.resolution == pytest.approx(0.1526, abs=1e-4)
    assert set(verdict.tests) >= {
        "whole distribution (Kolmogorov-Smirnov)",
        "worst bin (exact binomial)",
        "binned mean (Chernoff bound)",
    }
    exact = {"mean": 2, "variance": 2} | {
        f"{q}% quantile": t for q, t in ((10, 1), (50, 1), (90, 4), (99, 7))
    }
    rows = {row.name: row for row in verdict.statistics}
    for name, value in exact.items():
        assert rows[name].exact == pytest.approx(value)
        assert rows[name].low <= rows[name].observed <= rows[name].high
    assert MODEL in str(verdict) and repr(verdict) == str(verdict)


@pytest.mark.parametrize(
    ("samples", "p", "kind", "value"),
    [
        (np.add(WAITS, 1), 0.5, "offset", 1),
        (np.multiply(WAITS, 1000), 0.5, "factor", 1000),
        (WAITS, 0.3, "p", 1 / np.mean(WAITS)),
    ],
    ids=["offset", "factor", "parameter"],
)
def test_a_disagreement_has_its_cause_also_in_json(samples, p, kind, value):
    verdict = qrsym.check(MODEL, samples, {"p": p})
    assert not verdict and not verdict.agrees and verdict.p_value < 0.01
    cause, report = verdict.causes[0], json.loads(verdict.json())
    assert (cause.kind, cause.value) == (kind, pytest.approx(value, rel=1e-4))
    assert cause.message and cause.p_value >= 0.01
    for name in (*FIELDS, "resolution"):
        assert report[name] == getattr(verdict, name)
    for name in ("kind", "value", "message", "p_value"):
        assert report["causes"][0][name] == getattr(cause, name)
    for name in ("name", "exact", "observed", "low", "high"):
        assert report["statistics"][0][name] == getattr(verdict.statistics[0], name)


def test_a_bound_that_the_samples_cannot_give_is_null():
    assert json.loads(qrsym.check(MODEL, [2], AT).json())["statistics"][0]["high"] is None


def test_a_verdict_draws_itself(tmp_path):
    qrsym.check(MODEL, WAITS, AT).plot(out=tmp_path / "both.pdf")
    assert (tmp_path / "both.pdf").read_bytes().startswith(b"%PDF")
