import io

import pytest

import qrsym
from qrsym.text.console_encoding import for_console


def printed(value, encoding, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="")
    with monkeypatch.context() as patch:
        patch.setattr("sys.stdout", stream)
        print(value() if callable(value) else value, end="", flush=True)
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(
    ("encoding", "text"),
    [("utf-8", "L̄/τ = 1/p"), ("cp1252", r"\bar{L}/\tau = 1/p"), ("ascii", r"\bar{L}/\tau = 1/p")],
)
def test_a_formula_prints_on_any_console(encoding, text, monkeypatch):
    assert printed(qrsym.model("single-heralded").formula("latency"), encoding, monkeypatch) == text


def test_only_what_the_console_lacks_is_spelt_out(monkeypatch):
    text = printed(lambda: for_console("é… Δt − π̃_S 量"), "cp1252", monkeypatch)
    assert text == r"é… {\Delta}t - \tilde{\pi}_S \u91cf"


def test_bars_are_spelt_out_in_a_matrix(monkeypatch):
    text = printed(qrsym.model("two-link-double").formula("matrix"), "cp1252", monkeypatch)
    assert r"\bar{p}" in text
    assert "\\u" not in text
