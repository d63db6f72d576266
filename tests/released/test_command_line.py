"""Every command, flag and exit status. Values are the manual's, or by hand."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import sympy

LINK = "--at p_l=0.1 --at p_r=0.2 --at p_s=0.5"
RING = "ring.csv --start b --success a"  # one attempt a step, of probability p
LIMITS = "--max-states 100 --force"


def test_the_command_runs_in_a_process_of_its_own():
    words = [sys.executable, "-m", "qrsym", *f"eval two-link latency {LINK} --exact".split()]
    assert subprocess.check_output(words, text=True) == "174/7\n"


@pytest.mark.parametrize(
    "command", ["", "list", "show", "eval", "plot", "derive", "export", "check"]
)
def test_each_command_has_help(shell, command):
    assert "--help" in shell(f"{command} --help")


def test_list_names_the_models_options_parameters_and_quantities(shell):
    out, records = shell("list"), json.loads(Path("models.json").read_bytes())
    del records["source"]
    names = {"rounds", "levels", "swap_time", "links", "cutoff", "memories", "p_s", "decay", "w_0"}
    for model, record in records.items():
        names |= {model.partition(":")[0], *record["quantities"]}
    assert not {name for name in names if name not in out}


@pytest.mark.parametrize(
    ("line", "out"),
    [
        (f"two-link latency {LINK}", "24.8571428571429"),
        (f"two-link latency {LINK} --at tau=7 --exact {LIMITS}", "174"),
        (
            "two-link latency-quantile --at p_l=1e-6 --at p_r=1e-6 --at p_s=0.5 --at q=0.99",
            "12469371",
        ),
        ("single-heralded latency --at 'p=exp(-L/22)' --at L=22", "2.71828182845905"),
        ("single-heralded latency --at p=0", "inf"),
        ("single-heralded latency --at p=0 --exact", "inf"),
        ("single-heralded matrix --at p=0.25", "0.75 0.25\n0.75 0.25"),
        ("single-heralded stationary --at p=0.25 --exact", "3/4\n1/4"),
        ("swap-asap:links=2 latency --at cutoff=0 --at p=0.5 --at p_s=0.5", "8"),
        ("purification.toml latency --at p=0.5 --at loss=0 --at p_d=0.5", "10"),
        (f"{RING} latency --at p=0.25", "4"),
    ],
)
def test_eval_prints_the_value_alone(shell, line, out):
    assert shell(f"eval {line}") == f"{out}\n"


def test_show_has_five_formats(shell):
    line = "show single-heralded latency --at 'p=eta*exp(-L/22)'"
    assert "eta" in shell(line) and shell(line) == shell(f"{line} --format text {LIMITS}")
    assert sympy.sympify(shell(f"{line} --format sympy")) == sympy.sympify("exp(L/22)/eta")
    mathematica = shell("show double-heralded horizon-mean --format mathematica")
    assert "p1" in mathematica and "n" in mathematica and not {"_", "N"} & set(mathematica)
    for width in ("", "--width 252pt", "--width 80mm", "--width 8cm", "--width 3in"):
        assert shell(f"{line} --format latex {width}").startswith(r"\begin{")
    namespace = {}
    exec(shell("show single-heralded latency-variance --format python"), namespace)
    assert namespace["latency_variance"](0.5, tau=3) == pytest.approx(18)


def test_show_takes_a_start_and_a_success(shell):
    assert sympy.sympify(shell(f"show {RING} latency --format sympy")) == sympy.sympify("1/p")


def test_plot_writes_its_file_and_nothing_to_standard_output(shell):
    line = f"plot {RING} latency --over p=0.1:1 --over tau=1:5"
    assert shell(f"{line} --out map.pdf {LIMITS}") == ""
    assert Path("map.pdf").read_bytes().startswith(b"%PDF")
    shell("plot swap-asap:links=2 latency --over cutoff=1:3 --at p=0.5 --at p_s=1 --out curve.svg")
    assert b"<svg" in Path("curve.svg").read_bytes()


def test_export_has_three_formats(shell):
    assert "dtmc" in shell("export two-link --format prism")
    assert "digraph" in shell("export two-link --format dot")
    toml = shell(f"export {RING} --format toml --max-states 9")
    Path("again.toml").write_text(toml, encoding="utf-8")
    assert shell("eval again.toml latency --at p=0.25") == "4\n"


def test_derive_writes_into_generated_or_into_out(shell, formulae_in):
    assert "single_heralded" in shell("derive single-heralded")
    assert formulae_in("generated").single_heralded.latency(0.25) == pytest.approx(4)
    shell(f"derive {RING} --out mine --figures {LIMITS}")
    assert formulae_in("mine").ring.latency(p=0.25) == pytest.approx(4)


def test_check_gives_its_verdict_as_the_status(shell):
    waits = [t for t in range(1, 10) for _ in range(2 ** (9 - t))]  # geometric, with p = 1/2
    rows = "".join(f"{t},{t + 1}\n" for t in waits)
    Path("runs.csv").write_text(f"latency,late\n{rows}", encoding="utf-8")
    line = "check single-heralded runs.csv --at p=0.5"
    assert "511" in shell(line)
    assert json.loads(shell(f"{line} --column late --json", status=1))["agrees"] is False
    report = json.loads(shell(f"{line} --alpha 0.05 --json --plot both.svg {LIMITS}"))
    assert (report["agrees"], report["alpha"], report["samples"]) == (True, 0.05, 511)
    assert b"<svg" in Path("both.svg").read_bytes()
    shell(f"check {RING} runs.csv --at p=0.5")


def test_too_few_samples_have_status_0(shell):
    Path("few.txt").write_text("2\n1\n3\n", encoding="utf-8")
    assert json.loads(shell("check single-heralded few.txt --at p=0.5 --json"))["too_few"] is True


@pytest.mark.parametrize(
    "line",
    [
        "nonsense",
        "show two-lnk latency",
        "show two-link latency --format nonsense",
        "show two-link latency --nonsense",
        "show missing.toml latency",
        "show purification.toml latency --max-states 2",
        "eval two-link latency",
        "eval single-heralded latency --at p",
        "eval single-heralded latency --at p=2",
        "eval single-heralded latency --at p=0.1 --at p=0.2",
        "plot single-heralded latency --over p=0.5 --out curve.pdf",
        "export two-link --format nonsense",
        "derive missing.toml",
        "check single-heralded missing.csv --at p=0.5",
    ],
)
def test_bad_input_has_status_2_and_a_message_on_standard_error(shell, line):
    shell(line, status=2)
