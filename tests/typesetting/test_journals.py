"""LaTeX of the default width fits a column in the document classes of the field's journals."""

import re
import shutil
import subprocess

import pytest

import qrsym

# Without Latin Modern, `noarxiv` lets quantumarticle use Computer Modern, which is as wide.
CLASSES = {
    "IEEEtran": ("conference", 252),
    "revtex4-2": ("aps,pra,twocolumn", 246),
    "quantumarticle": ("a4paper,twocolumn,noarxiv", 231.8),
}


def overflows(name, fragments, folder):
    """Compile the fragments in the named class, and return TeX's warnings of overfull boxes."""
    found = shutil.which("kpsewhich") and subprocess.run(
        ["kpsewhich", f"{name}.cls"], capture_output=True
    )
    if not found or found.returncode:
        pytest.skip(f"TeX with {name} is not installed: see docs/latex.md")
    options, column = CLASSES[name]
    lines = [
        rf"\documentclass[{options}]{{{name}}}\pdfoutput=1\usepackage{{amsmath}}\raggedbottom",
        r"\usepackage{hyperref}",  # quantumarticle's own loading is too late for LaTeX of 2022
        r"\begin{document}\title{Title}\author{Author}\maketitle",
        r"\setcounter{equation}{100}Text.\typeout{COLUMN \the\linewidth}",
        *(f"\nText.\n{fragment}" for fragment in fragments),
        r"\end{document}",
    ]
    (folder / "paper.tex").write_text("\n".join(lines), encoding="utf-8")
    subprocess.run(["pdflatex", "-interaction=batchmode", "paper"], cwd=folder, capture_output=True)
    log = (folder / "paper.log").read_text(errors="replace")
    assert not re.findall(r"^! .*", log, re.M)
    assert float(re.search(r"COLUMN ([\d.]+)pt", log)[1]) == pytest.approx(column, abs=0.1)
    return re.findall(r"Overfull.*", log)


@pytest.mark.parametrize("name", CLASSES)
def test_every_fragment_fits_a_column(name, root, tmp_path):
    fragments = [x.read_text() for x in sorted((root / "generated" / "latex").glob("*-*.tex"))]
    assert len(fragments) > 100
    assert not overflows(name, fragments, tmp_path)


def test_a_fragment_for_a_wider_column_would_be_noticed(tmp_path):
    wide = qrsym.model("two-link-double").formula("latency").latex(300)
    assert overflows("quantumarticle", [wide], tmp_path)


def test_the_command_line_has_the_same_default_width(run):
    _, out, _ = run("show two-link-double latency --format latex")
    assert out.strip() == qrsym.model("two-link-double").formula("latency").latex().strip()
