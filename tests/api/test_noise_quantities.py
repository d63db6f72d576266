"""The quantities of noise, through the bundled models, protocol files and every command."""

import json
import math
from fractions import Fraction

import density_matrices as dm
import numpy as np
import pytest
import sympy

import qrsym

NEW = ("bell", "qber-x", "qber-z", "six-state-key-rate")
DEPHASING = ({"dephasing": 0.9},) * 2
LINKS = (dm.Tree(0.4, 0.98),) * 2
HALF = dm.Tree(0.8, 1, 1, LINKS, "swap", DEPHASING)
AT = {"p": 0.4, "w_0": 0.98, "decay": 0.9}


@pytest.mark.parametrize(
    ("name", "at", "tree"),
    [
        ("two-link:", {"p_l": 0.4, "p_r": 0.4, "p_s": 0.8}, HALF),
        ("nested:levels=2,", {"p_s": 0.8}, dm.Tree(0.8, 1, 2, (HALF, HALF), "swap", DEPHASING)),
        ("swap-asap:cutoff=3,", {"p_s": 0.8}, dm.Tree(0.8, 1, 0, LINKS, "swap", DEPHASING, 3)),
        ("swap-asap:cutoff=c,", {"p_s": 1, "c": 3}, dm.Tree(1, 1, 0, LINKS, "swap", DEPHASING, 3)),
        ("ideal-swap:", {}, dm.Tree(1, 1, 0, LINKS, "swap", DEPHASING)),
    ],
)
def test_a_bundled_model_dephases_as_its_tree_does(name, at, tree):
    model = qrsym.model(f"{name}noise=dephasing")
    assert model.parameters == qrsym.model(name).parameters
    at = {x: y for x, y in (AT | at).items() if x in model.parameters}
    for quantity, expected in tree.values(500)[0].items():
        np.testing.assert_allclose(model.value(quantity, **at), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "at", "links"),
    [
        ("swap-asap:links=3,cutoff=2", {"p": 0.4, "p_s": 0.8, "decay": 0.9}, 3),
        (
            "two-link-double:",
            dict.fromkeys(["p_l1", "p_l2", "p_r1", "p_r2", "p_s", "decay"], 0.7),
            2,
        ),
        ("ideal-swap:links=3,unequal=yes", {"p_1": 0.1, "p_2": 0.2, "p_3": 0.3, "decay": 0.9}, 3),
        ("ideal-swap:links=2000", {"p": 0.01, "decay": 0.999999}, 2000),
    ],
)
def test_without_distillation_each_correlation_is_a_werner_problem(name, at, links):
    model, at = qrsym.model(f"{name},noise=dephasing"), at | {"w_0": 0.9999}
    x, z = qrsym.model(name).value("werner", **at), 0.9999**links
    expected = [(1 + 2 * x + z) / 4, (1 - z) / 4, (1 - z) / 4, (1 - 2 * x + z) / 4]
    assert model.value("bell", **at) == pytest.approx(expected, rel=1e-8)
    assert model.formula("bell").function()(**at) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "name", ["two-link", "nested:levels=2", "swap-asap:cutoff=c", "ideal-swap"]
)
def test_every_model_with_a_fidelity_has_the_quantities_of_noise(name):
    assert set(NEW) <= set(qrsym.model(name).quantities)
    assert not set(NEW) & set(qrsym.model("multiplexed").quantities)


def test_the_six_state_key_of_werner_pairs_ends_at_an_error_rate_of_12_6_percent():
    """The threshold is from Lo, quant-ph/0102138. That of BB84 is 11.0%."""
    model = qrsym.model(qrsym.link(1, "1 - 2*e"))
    assert (
        model.value("six-state-key-rate", e=0.1261) > 0 == model.value("secret-key-rate", e=0.111)
    )
    assert model.value("six-state-key-rate", e=0.1263) == 0
    assert model.formula("six-state-key-rate").function()(e=[0, 0.2]).tolist() == [1, 0]
    assert model.exact("six-state-key-rate", e=0) == 1


HELD = """
start = "empty"
success = "done"
[transitions.empty]
"held[1]" = "p"
empty = "rest"
[transitions."held[k = 1..c-1]"]
done = "p"
"held[k+1]" = "rest"
[transitions."held[c]"]
done = "p"
empty = "rest"
[werner]
"held[k = 1..c]" = { Dephasing = "d", depolarising = 0.99 }
done = { bell = ["a_0", "a_1", "a_2", "a_3"] }
"""
HELD_AT = {"p": 0.3, "d": 0.9, "a_0": 0.3, "a_1": 0.6, "a_2": 0.1, "a_3": 0}


def held_bell(cutoff):
    """The pair is held for k steps with a probability in proportion to (1 − p)^k."""
    rho, total = dm.noisy(dm.PERFECT, {"bell": [0.3, 0.6, 0.1, 0]}), np.zeros((4, 4), complex)
    for k in range(cutoff):
        rho = dm.noisy(rho, {"dephasing": 0.9, "depolarizing": 0.99})
        total += 0.7**k * rho
    return dm.bell_weights(total / np.trace(total))


def test_tables_stand_in_a_chain_of_any_size(tmp_path):
    (path := tmp_path / "held.toml").write_text(HELD)
    (copy := tmp_path / "copy.toml").write_text(qrsym.export(path, "toml"))
    for model in map(qrsym.model, (path, copy)):
        for c, steps in ((3, 3), (1000, 200), ("inf", 200)):
            assert model.value("bell", c=c, **HELD_AT) == pytest.approx(held_bell(steps))
    formula = qrsym.model(path).formula("bell")
    assert formula.function()(c=4, **HELD_AT) == pytest.approx(held_bell(4))
    written = np.array(formula.expr.subs(HELD_AT | {"c": 4}), float)
    assert written.ravel() == pytest.approx(held_bell(4))
    assert qrsym.model(path).exact("latency", c=1, p=0.5) == 6


TREE = """
deliver = "far"
[pairs.link]
p = "p"
werner = { bell = ["rest", 0.02, 0.01, "e"] }
[pairs.far]
distill = ["link", "link"]
method = "dejmps"
werner = { fidelity = 0.999 }
decay = [{ dephasing = "d" }, 0.99]
cutoff = "c"
"""
VALUES = "--at p=0.4 --at e=0.03 --at c=3"


def of_tree(quantity, d=0.9, c=3):
    links = (dm.Tree(0.4, {"bell": [0.94, 0.02, 0.01, 0.03]}),) * 2
    tree = dm.Tree(1, {"fidelity": 0.999}, 0, links, "dejmps", ({"dephasing": d}, 0.99), c)
    return tree.values(300)[0][quantity]


@pytest.fixture
def tree(tmp_path):
    (path := tmp_path / "tree.toml").write_text(TREE)
    return path


@pytest.mark.sweep
@pytest.mark.parametrize("quantity", NEW)
def test_a_quantity_comes_through_eval_and_every_format(quantity, tree, run):
    def numbers(command):
        status, printed, _ = run(command[0], tree, quantity, VALUES, *command[1:])
        assert status == 0
        return np.array(
            [complex(sympy.sympify(x).subs("d", 0.9)).real for x in printed.splitlines()]
        )

    expected = of_tree(quantity)
    np.testing.assert_allclose(numbers(["eval", "--at d=0.9"]), expected)
    np.testing.assert_allclose(numbers(["eval", "--at d=0.9 --exact"]), expected)
    slope = (of_tree(quantity, 0.9 + 1e-5) - of_tree(quantity, 0.9 - 1e-5)) / 2e-5
    np.testing.assert_allclose(numbers(["eval", "--at d=0.9 --diff d"]), slope, rtol=1e-6)
    formula = qrsym.model(tree).formula(quantity, p=0.4, e=0.03, c=3)
    for found, value in ((formula, expected), (formula.diff("d"), slope)):
        read = sympy.sympify(found.sympy()).subs("d", 0.9).evalf()
        np.testing.assert_allclose(np.array(read, float).ravel(), value, rtol=1e-6)
        np.testing.assert_allclose(found.function()(d=0.9), value, rtol=1e-6)
    series = formula.series("d", around=1, terms=2).expr.subs("d", 0.9999).evalf()
    np.testing.assert_allclose(np.array(series, float).ravel(), of_tree(quantity, 0.9999), 1e-5)
    assert "Entropy" not in formula.mathematica() + formula.text()


@pytest.mark.sweep
def test_the_formulae_compile(tree, pdflatex):
    models = qrsym.model(tree), qrsym.model("two-link:noise=dephasing")
    log = pdflatex("\n".join(model.formula(x).latex() for model in models for x in NEW))
    assert "Overfull" not in log


def test_labels_stay_apart_from_parameters_of_the_same_name():
    model = qrsym.model(qrsym.link("Q_x", {"bell": ["rest", "p_X", 0, "s"]}))
    assert "p′[X] = p_X" in model.formula("bell").text()
    assert model.formula("qber-x").text().startswith("Q′_x = s")
    assert "s_2(x) = -x*log2(x)" in model.formula("six-state-key-rate").text()


@pytest.mark.sweep
def test_optimize_finds_the_best_six_state_rate_and_the_least_error(tree, run, tmp_path):
    fixed = "--at p=0.4 --at e=0.03 --at d=0.9"
    _, printed, _ = run("optimize", tree, "six-state-key-rate --over c=0:8 --json", fixed)
    rates = [of_tree("six-state-key-rate", c=c) for c in range(9)]
    assert json.loads(printed)["at"] == {"c": np.argmax(rates)}
    _, printed, _ = run("optimize", tree, "qber-z --over c=0:8 --json", fixed)
    assert json.loads(printed)["at"] == {"c": 0}
    assert (
        run("plot", tree, "six-state-key-rate --over c=0:8", fixed, "--out", tmp_path / "a.png")[0]
        == 0
    )


def test_a_search_leaves_the_region_without_a_six_state_key():
    """There is a key only within 0.004 of x = 0.3, and the rate is 1 at that point."""
    model = qrsym.model(qrsym.link(1, {"fidelity": "1/4 + 3/4 / (1 + 20000 * (x - 0.3)^2)"}))
    best = qrsym.optimize(model, "six-state-key-rate", {"x": (0, 100)})
    assert (best.at["x"], best.value) == pytest.approx((0.3, 1), rel=1e-4)


def test_arithmetic_takes_the_error_rates():
    model = qrsym.model(qrsym.link(1, {"bell": [0.7, 0.1, 0.05, 0.15]}))
    assert model.exact("1 - fidelity - qber_x") == Fraction(1, 10)
    assert model.value("entropy(qber_z)") == pytest.approx(
        -0.15 * math.log2(0.15) - 0.85 * math.log2(0.85)
    )


@pytest.mark.parametrize(
    "name",
    [
        "two-link:noise=dephasing",
        "nested:levels=2,noise=dephasing",
        "swap-asap:links=3,cutoff=1,noise=dephasing",
        "ideal-swap:links=3,noise=dephasing",
        "tree",
    ],
)
def test_an_exported_model_reads_back_the_same(name, tree, tmp_path):
    model = qrsym.model(tree if name == "tree" else name)
    (path := tmp_path / "copy.toml").write_text(qrsym.export(model, "toml"), encoding="utf-8")
    at = {x: 2 if x == "c" else Fraction(i + 3, 11) for i, x in enumerate(model.parameters)}
    for quantity in ("latency", "bell"):
        assert qrsym.model(path).exact(quantity, **at) == model.exact(quantity, **at)


def test_storm_finds_the_same_errors_in_the_export(tree, tmp_path):
    stormpy = pytest.importorskip("stormpy", reason="stormpy is not installed: run `make peers`")
    at = {"p": 0.4, "e": 0.03, "c": 3, "d": 0.9}
    (path := tmp_path / "tree.pm").write_text(qrsym.export(tree, "prism-fidelity", at))
    program = stormpy.parse_prism_program(str(path))
    for label, expected in zip(("no", "x", "y", "z"), of_tree("bell"), strict=True):
        (task,) = stormpy.parse_properties(f'P=? [ !"success" U "{label}_error" ]', program)
        built = stormpy.build_model[stormpy.RationalFunction](program, [task])
        found = stormpy.model_checking(built, task).get_value(built.initial_states[0])
        assert float(sympy.sympify(str(found))) == pytest.approx(expected)


def test_a_symbol_called_noise_is_not_taken_for_the_option():
    at = {"p": 1, "p_s": 1, "decay": 1, "w_0": "1 - noise"}
    assert qrsym.model("swap-asap").exact("werner", **at, noise=0.1) == Fraction(81, 100)
    assert qrsym.optimize("swap-asap", "werner", {"noise": (0.1, 0.5)}, at).at == {"noise": 0.1}
