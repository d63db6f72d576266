import pytest

import qrsym
from qrsym.text.python_wording import with_flags


@pytest.fixture(autouse=True)
def flags():
    """Errors name the command line's flags here. test_python_wording.py tests the rest."""
    with with_flags():
        yield


@pytest.fixture
def table(tmp_path):
    """The model in a file with this text and name."""

    def model(text, name="chain.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return qrsym.model(tmp_path / name, **options)

    return model
