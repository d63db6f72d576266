"""The manual's examples, run as a reader would run them, and its links."""

import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qrsym

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LONG_PAGES = ("design.md", "extending.md", "papers.md", "sizes.md", "tutorial.md", "usage.md")
LONG_PAGES += ("check.md", "latex.md", "noise.md", "rewards.md", "README.md", "sweeps.md")
LONG_PAGES += ("policies.md",)
# A fenced block, with the instruction before it if the reader is told to put it into a file.
BLOCK = re.compile(r"(?ms)(?:(Save this as|Add this to)\s`([^`]+)`:\n\n)?^```(\w*)\n(.*?)^```")


def blocks(page, kinds):
    return re.findall(rf"(?ms)^```({kinds})\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(x, id=x.name, marks=pytest.mark.sweep if x.name in LONG_PAGES else ())
        for x in PAGES
        if blocks(x, "pycon|console")
    ],
)
def test_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    if page.name == "extending.md":  # it edits the package, so it gets a copy
        for folder in ("qrsym", "derivations"):
            shutil.copytree(ROOT / folder, tmp_path / folder)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    names = {}
    for instruction, file, kind, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if instruction:
            with Path(file).open("w" if "Save" in instruction else "a", encoding="utf-8") as out:
                out.write(text)
        if kind == "pycon":
            test = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
            assert not runner.run(test, clear_globs=False).failed
            names = test.globs
        for command, shown in re.findall(
            r"(?m)^\$ (.*)\n((?:[^$].*\n)*)", text.replace("\\\n    ", "")
        ):
            done = subprocess.run(command, shell=True, capture_output=True, encoding="utf-8")
            assert done.returncode == ("Likely cause" in shown), done.stderr
            assert doctest.OutputChecker().check_output(shown, done.stdout, doctest.ELLIPSIS), done


def test_the_tutorial_typesets_the_latex_that_it_prints():
    ((_, formula),) = blocks(ROOT / "docs" / "tutorial.md", "math")
    assert any(formula in text for _, text in blocks(ROOT / "docs" / "tutorial.md", "console"))


def test_the_readmes_formula_is_the_derived_one():
    ((_, formula),) = blocks(ROOT / "README.md", "math")
    assert formula in (ROOT / "generated" / "latex" / "two_link-throughput.tex").read_text()


@pytest.mark.parametrize("kind", ["toml", "csv"])
def test_the_manuals_protocol_file_is_the_double_heralded_link(kind, tmp_path):
    ((_, text),) = blocks(ROOT / "docs" / "protocols.md", kind)
    (tmp_path / f"link.{kind}").write_text(text)
    assert qrsym.model(tmp_path / f"link.{kind}").exact("latency", p_1="1/3", p_2="2/5") == 10


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for file, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)#"]*)#?([^)"]*)', text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            pattern = rf'(?im)^#+ {anchor.replace("-", "[ -]")}$|id="{anchor}"'
            assert re.search(pattern, target.read_text(encoding="utf-8")), anchor
