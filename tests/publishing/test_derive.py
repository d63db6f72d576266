import json
import os
import re
import shutil
import subprocess
import sys

import pytest
import sympy

import qrsym
from qrsym import Derivation, InputError
from qrsym.declarations.shortcuts import Shortcut, formula
from qrsym.publishing.run import bundled


def contents(folder):
    files = (x for x in folder.rglob("*") if x.is_file() and "__pycache__" not in x.parts)
    return {str(x.relative_to(folder)): x.read_bytes() for x in files}


@pytest.mark.sweep
def test_another_hash_seed_derives_the_committed_bytes(root, tmp_path):
    command = [sys.executable, "-m", "qrsym", "derive", "--out", tmp_path]
    subprocess.run(command, env=os.environ | {"PYTHONHASHSEED": "12345"}, check=True)
    made, committed = contents(tmp_path), contents(root / "generated")
    assert [name for name in made if made[name] != committed.get(name)] == []


def test_every_panel_is_committed_and_on_the_sheet(root):
    items = [x for x in bundled().values() if isinstance(x, Derivation)]
    stems = [f"figures/{item.name}-{figure.name}" for item in items for figure in item.figures]
    files = contents(root / "generated")
    assert len(stems) == 11 + 1  # those of the paper, and the gain of the best policy
    sheet = b"".join(text for name, text in files.items() if name.endswith(".md"))
    assert all(f"{x}.pdf" in files and f"../{x}.png".encode() in sheet for x in stems)


@pytest.mark.sweep
def test_figures_are_drawn_from_the_functions_just_written(tmp_path):
    qrsym.derive("double-heralded", tmp_path, figures=True)
    assert len(list((tmp_path / "figures").iterdir())) == 8


def test_a_failed_derivation_leaves_the_output_whole(tmp_path):
    qrsym.derive("single-heralded", tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="no fidelity"):
        qrsym.derive(["double-heralded", Derivation("multiplexed", ["fidelity"])], tmp_path)
    assert contents(tmp_path) == before


def test_only_qrsyms_own_stale_files_go(tmp_path):
    qrsym.derive(["single-heralded", Derivation("two-link", ["latency", "throughput"])], tmp_path)
    (tmp_path / "latex" / "notes.tex").write_text("mine")
    qrsym.derive(Derivation("two-link", ["latency"]), tmp_path)
    files = contents(tmp_path)
    assert files["latex/notes.tex"] == b"mine"
    assert "latex/two_link-throughput.tex" not in files
    assert b"single_heralded.latency(" in files["sheet/single_heralded.md"]
    assert b"(sheet/single_heralded.md)" in files["README.md"]


def dead_links(folder):
    links = [
        page.parent / target
        for page in folder.rglob("*.md")
        for target in re.findall(r'(?:\]\(|src=")([^)"]+)', page.read_text(encoding="utf-8"))
    ]
    assert len(links) > 10
    return [x for x in links if not x.exists()]


def test_the_sheets_links_lead_somewhere(root):
    assert not dead_links(root / "generated")


def test_a_sheet_of_one_page_becomes_a_page_a_model(root, tmp_path):
    out = shutil.copytree(root / "tests/released/files/folder", tmp_path / "out")
    before = (out / "README.md").read_text(encoding="utf-8")
    qrsym.derive(Derivation("single-heralded", ["latency"]), out)
    manifest = json.loads((out / ".qrsym.json").read_bytes())
    assert manifest["format"] == 2
    assert {x.stem for x in (out / "sheet").iterdir()} == set(manifest["sections"])
    page = (out / "sheet/purification.md").read_text(encoding="utf-8")
    assert page.count("```math") == before.split("<a id=")[1].count("```math") == 11
    assert not dead_links(out)


def test_a_page_refers_to_its_latency_and_a_fragment_stands_alone(root):
    files = {name: text.decode("latin-1") for name, text in contents(root / "generated").items()}
    cv = r"\sigma_{L}/\bar{L} = \frac{\sqrt{\mathrm{Var}[L]}}{\bar{L}}" + "\n"
    assert cv in files["sheet/two_link_double.md"] and cv in files["latex/formulae.tex"]
    alone = files["latex/two_link_double-latency_cv.tex"]
    assert "Var" not in alone and alone.count(r"\bar{L}") == 1


def test_a_page_refers_only_to_what_it_prints(tmp_path):
    item = Derivation("two-link", ["latency", "latency-cv"], unprinted=["latency"])
    qrsym.derive(item, tmp_path)
    files = contents(tmp_path)
    assert b"Var" not in files["sheet/two_link.md"] and "latex/two_link-latency.tex" not in files
    assert b"two_link.latency(" in files["sheet/two_link.md"]
    with pytest.raises(InputError, match='unprinted quantity "matrix"'):
        qrsym.derive(Derivation("two-link", ["latency"], unprinted=["matrix"]), tmp_path)


def test_the_sheet_has_the_law_of_small_p_and_the_rule_of_three_halves(root):
    """The slower of two links takes 3/(2p), and the slowest of four (1 + 1/2 + 1/3 + 1/4)/p."""
    pages = {x.stem: x.read_text(encoding="utf-8") for x in (root / "generated/sheet").iterdir()}
    assert r"\bar{L}/\tau = \frac{3}{2 p_{s} p}" in pages["two_link"]
    assert "| 2 | 1 | 2.0833 | 2.25 | +8.0% |" in pages["nested_three_halves"]


def test_a_file_in_the_way_is_not_overwritten(tmp_path):
    (tmp_path / "README.md").write_text("mine")
    with pytest.raises(InputError, match="in the way"):
        qrsym.derive("single-heralded", tmp_path)
    assert contents(tmp_path) == {"README.md": b"mine"}


def test_a_familys_wrong_formula_is_caught_by_its_chain(tmp_path, monkeypatch):
    wrong = Shortcut("wrong", {"latency": formula(sympy.Integer(3))})
    monkeypatch.setattr("qrsym.analysis.any_size.shortcut", lambda *_: wrong)
    with pytest.raises(InputError, match="differs from its chain"):
        qrsym.derive(Derivation("multiheralded", ["latency"], sizes=[2]), tmp_path)


def test_names_stay_text_in_generated_python(tmp_path):
    names = ['"""\nraise SystemExit #', "b\\", "{0}"]
    chain = qrsym.Chain.from_matrix([["1 - 2*lambda", "2*lambda", 0], [0, 0, 1], [1, 0, 0]], names)
    qrsym.derive(qrsym.model(chain, name='class """'), tmp_path)
    code = "from qrsym_formulae import class_; print(class_.latency(lambda_=0.25))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path) == b"3.0\n"


def test_a_tree_with_no_closed_form_gets_a_page_that_points_to_eval(root, tmp_path):
    assert qrsym.derive(root / "examples" / "fibre.toml", tmp_path)["fibre"].startswith(
        "0 formulae"
    )
    assert "Ask eval" in (tmp_path / "sheet" / "fibre.md").read_text(encoding="utf-8")
    subprocess.run([sys.executable, "-c", "import qrsym_formulae"], cwd=tmp_path, check=True)
