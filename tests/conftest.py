import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from qrsym import cli

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs all that the tests need, so a skip there is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
    return report


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]


@pytest.fixture
def run(capsys, monkeypatch):
    """The command line, in this process: gives the status, standard output and standard error."""

    def main(*arguments):
        words = [y for x in arguments for y in (x.split() if isinstance(x, str) else [str(x)])]
        monkeypatch.setattr(sys, "argv", ["qrsym", *words])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return main


@pytest.fixture
def pdflatex(tmp_path):
    """Compiles a body with amsmath alone in IEEEtran's columns, and gives the log."""
    found = shutil.which("kpsewhich") and subprocess.run(
        ["kpsewhich", "IEEEtran.cls"], capture_output=True
    )
    if not found or found.returncode or not shutil.which("pdflatex"):
        pytest.skip("TeX with IEEEtran is not installed: see docs/latex.md")

    def compiled(body):
        head = r"\documentclass[conference]{IEEEtran}\usepackage{amsmath}\raggedbottom"
        source = f"{head}\n\\begin{{document}}\n{body}\n\\end{{document}}\n"
        (tmp_path / "test.tex").write_text(source, encoding="utf-8")
        command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "test.tex"]
        status = subprocess.run(command, cwd=tmp_path, capture_output=True).returncode
        log = (tmp_path / "test.log").read_text(errors="replace")
        assert status == 0, log[-1500:]
        return log

    return compiled
