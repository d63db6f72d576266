import importlib.util
import inspect
import itertools
import runpy
import shlex
import shutil
import sys
import warnings
from pathlib import Path

import pytest

ALIASES = (f"released_formulae_{n}" for n in itertools.count())


@pytest.fixture
def here(tmp_path, monkeypatch):
    """The working folder, with a copy of the release's files."""
    shutil.copytree(Path(__file__).parent / "files", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def shell(here, capsys, monkeypatch):
    """`python -m qrsym` in this process: gives standard output, once the status is as expected."""

    def command(line, status=0):
        monkeypatch.setattr(sys, "argv", ["qrsym", *shlex.split(line)])
        digits, code = sys.get_int_max_str_digits(), 0
        try:
            with warnings.catch_warnings(action="default"):
                runpy.run_module("qrsym", run_name="__main__")
        except SystemExit as stop:
            code = stop.code or 0
        finally:
            sys.set_int_max_str_digits(digits)
        out, err = capsys.readouterr()
        assert code == status, out + err
        if status == 2:
            assert err.strip() and not out
        return out

    return command


@pytest.fixture
def formulae_in():
    """Imports an output folder's qrsym_formulae under a new name, beside the bundled one."""

    def load(folder):
        path = Path(folder, "qrsym_formulae", "__init__.py").resolve()
        spec = importlib.util.spec_from_file_location(next(ALIASES), path)
        package = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(package)
        return package

    return load


@pytest.fixture
def assert_takes():
    """Holds a function to its released arguments and defaults. Optional ones may follow."""

    def hold(function, arguments, defaults):
        now = list(inspect.signature(function).parameters.values())
        old, new = now[: len(arguments)], now[len(arguments) :]
        assert [x.name for x in old] == list(arguments)
        assert all(x.kind is x.POSITIONAL_OR_KEYWORD for x in old)
        assert {x.name: x.default for x in old if x.name in defaults} == defaults
        assert all(x.default is not x.empty for x in new)

    return hold
