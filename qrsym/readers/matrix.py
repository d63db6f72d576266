"""A protocol in CSV. Every layout is tried, and a file must make a chain in just one of them."""

import warnings

from qrsym.errors import InputError
from qrsym.readers.choice import chosen
from qrsym.readers.draft import Draft, Names
from qrsym.readers.layouts import LAYOUTS
from qrsym.readers.reading import negative
from qrsym.readers.table import unwrapped

_WORDS = Names([*LAYOUTS, "transposed", "counts", "rates"])


def read_matrix(
    text: str, start: str | None, success: str | None, layout: str | None, place: object
) -> Draft:
    """The matrix or list of edges. By default, from its first state to its last."""
    asked = [_WORDS.require(x.strip(), "layout") for x in (layout or "").split(",") if x.strip()]
    if {"counts", "rates"} <= {*asked}:
        raise InputError("a table holds counts or rates. Give --layout one of them.")
    reading = chosen(unwrapped(text), asked, success)
    states = Names(reading.rows)
    last = states.require(reading.last, "success state")
    if stranded := [x for x in reading.rows if x in reading.empty and x != last]:
        raise InputError(
            f'nothing leaves state "{stranded[0]}". If it is the success, give --success '
            f"{stranded[0]}. Every other state needs a row that sums to 1."
        )
    notes = [reading.grid.note]
    if not success and "edges" in reading.words and all(map(str.isdecimal, reading.rows)):
        highest = max(reading.rows, key=lambda name: name.zfill(20))
        if last != highest:
            notes.append(f"success is {last}, the last state to be mentioned. See --success.")
    if (
        not success
        and last in reading.empty
        and not any(last in row for row in reading.rows.values())
    ):
        notes.append(
            f'success is the last state, "{last}", but nothing leads there. See --success.'
        )
    for note in filter(None, notes):
        warnings.warn(f"{place}: {note}", stacklevel=2)
    first = states.require(start, "start state") if start else next(iter(reading.rows))
    if "rates" not in reading.words:
        return Draft(reading.rows, first, {last: 1}, counts="counts" in asked)
    # A diagonal only repeats its row, and may have been rounded.
    rates = {
        x: {y: cell for y, cell in row.items() if y != x or not (reading.valid and negative(cell))}
        for x, row in reading.rows.items()
    }
    return Draft(rates, first, {last: 1}, rates=rates.keys() - reading.empty)
