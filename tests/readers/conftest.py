import pytest

import qrsym


@pytest.fixture
def table(tmp_path):
    """The model in a file with this text and name."""

    def model(text, name="chain.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return qrsym.model(tmp_path / name, **options)

    return model
