import subprocess
import sys

import pytest
import sympy

import qrsym

LINKS = "--at p_l=1/3 --at p_r=0.4 --at p_s=0.5"


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (f"eval two-link latency {LINKS}", "9.66666666666667"),
        (f"eval two-link latency {LINKS} --exact", "29/3"),
        (f"eval two-link latency-variance {LINKS} --at tau=3e-4 --exact", "67/12500000"),
        ("eval two-link latency --at p_l=0 --at p_r=0 --at p_s=1", "inf"),
        ("eval single-heralded throughput --at p=1e-7", "1e-07"),
        ("eval single-heralded latency --at p=exp(-1)", "2.71828182845905"),
        ("eval multiheralded latency --at p_1=1/3 --at p_2=2/5 --at p_3=1/4", "44"),
        ("show double-heralded throughput", "π̃_2 = p_1*p_2/(1 + p_1)"),
        ("show double-heralded latency --format mathematica", "(p1 + 1)/(p1*p2)"),
        ("show single-heralded latency --at p=eta*exp(-L/22) --format sympy", "exp(L/22)/eta"),
    ],
)
def test_standard_output_holds_the_result_alone(run, command, expected):
    assert run(command) == (0, f"{expected}\n", "")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("show two-lnk latency", 'Did you mean "two-link"'),
        ("show two-link latncy", 'Did you mean "latency"'),
        ("show nested:level=2 latency", 'Did you mean "levels"'),
        ("show two-link latency --format tex", "unknown format"),
        ("show multiplexed fidelity", "multiplexed has no fidelity"),
        ("show two-link horizon-mean", "Give N an integer value"),
        ("show multiheralded matrix", "rounds=NUMBER"),
        ("eval two-link latency --at pl=0.1", 'Did you mean "p_l"'),
        ("eval two-link latency --at p_l=0.1", "no value for p_r, p_s"),
        ("eval single-heralded latency --at p=1.1", "p must be a probability"),
        ("eval single-heralded latency --at p=1/0", "divides by zero"),
        ("eval single-heralded horizon-mean --at p=1 --at N=2.5", "whole number"),
        ("eval missing.toml latency", "missing.toml: cannot be read"),
        ("plot two-link matrix --over p_l=0:1 --out a.png", "not one number"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(run, command, message):
    status, out, err = run(command)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    "name", ["multiheralded", "nested", "double-heralded", "swap-asap:cutoff=c"]
)
def test_sympy_reads_every_formula_back(name):
    model = qrsym.model(name)
    for quantity in sorted({*model.quantities} - {"latency-quantile", "secret-key-rate"}):
        formula = model.formula(quantity)
        read, meant = (
            [str(y.expand()) for y in (x if isinstance(x, tuple | sympy.Tuple) else [x])]
            for x in (sympy.sympify(formula.sympy()), formula.expr)
        )
        assert read == meant


def test_the_python_format_is_a_module_of_its_own(run):
    namespace = {}
    exec(run("show two-link latency-variance --format python")[1], namespace)
    assert namespace["latency_variance"](1 / 3, 0.4, 0.5) == pytest.approx(536 / 9)


@pytest.mark.parametrize(
    "arguments",
    [
        "two-link latency --over p_l=1e-4:1 --over p_r=0:1 --at p_s=0.5",
        "swap-asap:cutoff=c fidelity --over cutoff=1:20 --at p=0.1 --at p_s=1 --at decay=0.9",
        "swap-asap:links=3 latency --over cutoff=1:5 --at p=0.1 --at p_s=1",
        "nested:levels=4 latency --over p=0.2:1 --at p_s=0.5",
        "multiheralded throughput --over p_2=0:1 --at p_1=0.5",
    ],
)
def test_plot_draws_any_scalar_quantity(run, tmp_path, arguments):
    assert run("plot", arguments, "--out", tmp_path / "a.pdf")[0] == 0
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


def test_list_names_models_and_quantities(run):
    assert all(x in run("list")[1] for x in ("swap-asap", "swap_time", "p_l1", "secret-key-rate"))


def test_help_does_not_wait_for_the_heavy_libraries():
    code = "import sys, qrsym.cli; print({'sympy', 'numpy', 'flint'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [
        ("eval single-heralded latency --at p=2^(-L/5) --at L=x+5 --at x=5", "4"),
        ("eval two-link latency --at p_l=1-p_r --at p_r=0.5 --at p_s=1 --exact", "11/3"),
        ("show double-heralded latency --at p_1=p_2 --at p_2=p_1", "L̄/τ = (1 + p_2)/(p_1*p_2)"),
        ("show single-heralded latency --at p=1-x^2", "L̄/τ = 1/(1 - x^2)"),
        ("eval swap-asap:links=3 latency --at cutoff=0 --at p=0.5 --at p_s=1", "8"),
        ("eval swap-asap:cutoff=100000 latency-variance --at p=0.1 --at p_s=0", "inf"),
    ],
)
def test_values_chain_and_pick_a_member(run, arguments, printed):
    assert run(arguments)[:2] == (0, f"{printed}\n")


@pytest.mark.parametrize("cutoff", [5, 500])
@pytest.mark.parametrize("at", ["--at p=0 --at p_s=1", "--at p=0.1 --at p_s=0"])
def test_no_pair_has_no_fidelity_and_gives_no_key(run, cutoff, at):
    status, _, err = run(f"eval swap-asap:cutoff={cutoff} fidelity {at} --at decay=0.9")
    assert status == 2 and "no pair is delivered" in err
    assert run(f"eval swap-asap:cutoff={cutoff} secret-key-rate {at} --at decay=0.9")[1] == "0\n"


def test_the_library_takes_a_models_name_wherever_it_takes_a_model(tmp_path):
    assert qrsym.export("two-link", "dot") == qrsym.export(qrsym.model("two-link"), "dot")
    with pytest.raises(qrsym.InputError, match="infinite over the whole range"):
        qrsym.plot("double-heralded", "latency", {"p_1": (0, 1)}, tmp_path / "a.png", {"p_2": 0})


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"eval two-link latency {LINKS}", ["5 in the chain; 4 to solve", "exact fractions"]),
        ("show two-link latency --at p_l=p --at p_r=p", ["3 to solve", "rational functions"]),
        ("eval nested:levels=5 latency --at p=0.3 --at p_s=0.5", ["no chain", "composition"]),
    ],
)
def test_explain_says_the_method_on_standard_error_and_leaves_the_result_alone(run, command, words):
    status, out, err = run(command, "--explain")
    assert [line.partition(":")[0] for line in err.splitlines()] == ["states", "method", "why"]
    assert all(word in err for word in words)
    assert run(command) == (status, out, "")
