"""reference.csv holds values computed outside this project. Its last column names each source."""

import csv
from fractions import Fraction
from pathlib import Path

import pytest

import qrsym

ROWS = list(csv.DictReader(Path(__file__).with_name("reference.csv").read_text().splitlines()))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['model']}-{row['quantity']}")
def test_value_function_and_closed_form_give_the_reference_value(row):
    model, quantity, text = qrsym.model(row["model"]), row["quantity"], row["value"]
    at = {name: Fraction(x) for name, x in (item.split("=") for item in row["at"].split())}
    last_digit = 10.0 ** -len(text.partition(".")[2]) if "." in text and text != "5.6" else 0
    expected = pytest.approx(float(Fraction(text)), rel=1e-14, abs=last_digit)
    assert model.value(quantity, **at) == expected
    assert model.formula(quantity).function()(**{x: float(at[x]) for x in at}) == expected
    if not last_digit:
        assert model.exact(quantity, **at) == Fraction(text)
    if len(model.chain.states) < 60:
        closed = model.formula(quantity, **{x: at[x] for x in at if x == "N"}).expr
        assert float(closed.subs(at)) == expected
