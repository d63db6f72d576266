"""A later `derive` into the folder of format 2 that 701c38d wrote."""

import inspect
import itertools
import re
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import qrsym

FOLDER = Path(__file__).parent / "files" / "folder"
MODULES = sorted(path.stem for path in FOLDER.glob("qrsym_formulae/[a-z]*.py"))
AT = {"N": 5, "t": 6, "q": 0.9, "z": 0.6, "levels": 2, "cutoff": 3, "tau": 2, "decay": 0.99}
AT |= {"w_0": 0.98, "t_a": 2, "t_b": 0.5, "gain": 0.7, "loss": 0.2, "length": 2.5}


def contents(folder, pattern):
    return {path.relative_to(folder): path.read_bytes() for path in folder.glob(pattern)}


@pytest.fixture(scope="module")
def later(tmp_path_factory):
    """The folder after two more derivations. The second reads what the first wrote."""
    folder = shutil.copytree(FOLDER, tmp_path_factory.mktemp("later") / "out")
    (folder / "notes.txt").write_text("mine", encoding="utf-8")
    for model in ("double-heralded", "multiheralded:rounds=3"):
        qrsym.derive(qrsym.Derivation(model, ["latency"]), folder)
    return folder


def test_a_later_derive_keeps_what_the_folder_holds(later, formulae_in):
    fragments = contents(FOLDER, "latex/*-*.tex")
    assert len(fragments) > 3 and fragments.items() <= contents(later, "latex/*").items()
    document = (later / "latex" / "formulae.tex").read_text(encoding="utf-8")
    assert not [path for path in fragments if path.stem not in document]
    sheet = b"".join(contents(later, "**/*.md").values())
    formulae = re.findall(b"(?s)```math\n(.*?)```", b"".join(contents(FOLDER, "sheet/*").values()))
    assert formulae and not [formula for formula in formulae if formula not in sheet]
    assert contents(FOLDER, "sheet/*").keys() <= contents(later, "sheet/*").keys()
    assert (later / "notes.txt").read_text(encoding="utf-8") == "mine"
    package = formulae_in(later)
    assert len(MODULES) == 10 and set(MODULES) <= set(package.__all__)
    assert package.double_heralded.latency(0.5, 0.25) == pytest.approx(12)


@pytest.mark.parametrize("module", MODULES)
def test_an_old_module_computes_the_same_on_the_new_runtime(later, formulae_in, module):
    old, new = (getattr(formulae_in(folder), module) for folder in (FOLDER, later))
    for name, p in itertools.product(old.__all__, (0.3, [1e-4, 0.6], [0, 0.5], [1, 1])):
        if module == "multiheralded" and p == 0.3:  # it takes one probability for each round
            continue
        arguments = inspect.signature(getattr(old, name)).parameters
        values = [AT.get(x, p) for x in arguments]
        before, after = getattr(old, name)(*values), getattr(new, name)(*values)
        assert_allclose(after, before, rtol=1e-11, equal_nan=False, err_msg=f"{name} at {p}")


def test_an_old_module_still_refuses_values_outside_its_domain(later, formulae_in):
    package = formulae_in(later)
    for call in (
        lambda: package.single_heralded.latency_cdf(p=1.5, t=2),
        lambda: package.rates.throughput(gain=-1),
        lambda: package.arithmetic.latency(p=1, length=-2.5),
    ):
        with pytest.raises(ValueError):
            call()


def test_a_section_of_the_folder_can_be_derived_again(here, formulae_in):
    shutil.copytree(FOLDER, "out")
    qrsym.derive(qrsym.Derivation("single-heralded", ["latency"]), "out")
    package = formulae_in("out")
    assert package.single_heralded.__all__ == ["latency"] and set(MODULES) <= set(package.__all__)
    assert [x.name for x in Path("out/latex").glob("single*")] == ["single_heralded-latency.tex"]
