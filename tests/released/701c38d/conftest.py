import shutil
from pathlib import Path

import pytest


@pytest.fixture
def here(tmp_path, monkeypatch):
    """The working folder, with a copy of the input files that this release read."""
    shutil.copytree(Path(__file__).parent / "files" / "inputs", tmp_path / "inputs")
    monkeypatch.chdir(tmp_path)
    return tmp_path
