import os
import subprocess
import sys

import pytest
import sympy

import qrsym
from qrsym import Derivation, InputError
from qrsym.protocols.declaration import Shortcut, formula
from qrsym.publishing.run import bundled


def contents(folder):
    files = (x for x in folder.rglob("*") if x.is_file() and "__pycache__" not in x.parts)
    return {str(x.relative_to(folder)): x.read_bytes() for x in files}


def test_another_hash_seed_derives_the_committed_bytes(root, tmp_path):
    command = [sys.executable, "-m", "qrsym", "derive", "--out", tmp_path]
    subprocess.run(command, env=os.environ | {"PYTHONHASHSEED": "12345"}, check=True)
    made, committed = contents(tmp_path), contents(root / "generated")
    assert [name for name in made if made[name] != committed.get(name)] == []


def test_the_eleven_panels_are_committed_and_on_the_sheet(root):
    items = [x for x in bundled().values() if isinstance(x, Derivation)]
    stems = [f"figures/{item.name}-{figure.name}" for item in items for figure in item.figures]
    files = contents(root / "generated")
    assert len(stems) == 11
    assert all(f"{x}.pdf" in files and f"{x}.png".encode() in files["README.md"] for x in stems)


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
    assert b"single_heralded.latency(" in files["README.md"]


def test_a_file_in_the_way_is_not_overwritten(tmp_path):
    (tmp_path / "README.md").write_text("mine")
    with pytest.raises(InputError, match="in the way"):
        qrsym.derive("single-heralded", tmp_path)
    assert contents(tmp_path) == {"README.md": b"mine"}


def test_a_familys_wrong_formula_is_caught_by_its_chain(tmp_path, monkeypatch):
    wrong = Shortcut("wrong", {"latency": formula(sympy.Integer(3))})
    monkeypatch.setattr("qrsym.protocols.heralded._any_rounds", lambda *_: [wrong])
    with pytest.raises(InputError, match="differs from its chain"):
        qrsym.derive(Derivation("multiheralded", ["latency"], sizes=[2]), tmp_path)


def test_names_stay_text_in_generated_python(tmp_path):
    names = ['"""\nraise SystemExit #', "b\\", "{0}"]
    chain = qrsym.Chain.from_matrix([["1 - 2*lambda", "2*lambda", 0], [0, 0, 1], [1, 0, 0]], names)
    qrsym.derive(qrsym.model(chain, name='class """'), tmp_path)
    code = "from qrsym_formulae import class_; print(class_.latency(lambda_=0.25))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path) == b"3.0\n"
