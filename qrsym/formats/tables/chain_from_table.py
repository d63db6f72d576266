"""A protocol in a table: the chain that its reading makes, with notes on what may surprise."""

import re
from collections.abc import Iterator
from pathlib import Path

from qrsym.errors import InputError, listing, note
from qrsym.formats.cells import words
from qrsym.formats.row_entries import Fit
from qrsym.formats.tables.grid import NO_VALUE
from qrsym.formats.tables.headings import mentions_rates
from qrsym.formats.tables.interpretation import Interpretation, negative
from qrsym.formats.tables.layout_choice import chosen
from qrsym.formats.unparsed_chain import Names, UnparsedChain
from qrsym.text.name_hints import misspelt

_SUCCESS = {"success", "done", "delivered", "won", "win", "goal", "entangled", "ok"}
_FAILURE = {"fail", "failed", "failure", "lost", "lose", "loss", "dead", "abort", "aborted"}


def read_matrix(
    text: str, start: str | None, success: str | None, layout: str | None, path: Path
) -> UnparsedChain:
    """The matrix or list of edges. By default, from its first state to its last."""
    reading = chosen(text, layout, success, path.suffix.lower())
    states = Names(reading.rows)
    last = states.require(reading.last, "success state")
    first = states.require(start, "start state") if start else next(iter(reading.rows))
    if not success and reading.valid:
        _refuse_unclear_success(reading)
    notes = [
        *_notes_on_entries(reading, text, path.stem),
        _note_on_ends(reading, first, bool(success)),
    ]
    for remark in filter(None, notes):
        note(f"{path}: {remark}")
    loops = {x: {x: "1"} for x in reading.absorbing}
    if "rates" not in reading.words:
        return UnparsedChain(
            reading.rows | loops, first, {last: 1}, counts="counts" in reading.words
        )
    # A diagonal only repeats its row, and may have been rounded.
    rates = {
        x: {y: cell for y, cell in row.items() if y != x or not (reading.valid and negative(cell))}
        for x, row in reading.rows.items()
    }
    return UnparsedChain(
        rates | loops, first, {last: 1}, rates=rates.keys() - (reading.empty & {last})
    )


def _refuse_unclear_success(reading: Interpretation) -> None:
    """Refuse to take the last state for the success where another end is as likely to be it."""
    last = reading.last
    ends = [x for x in reading.absorbing if not words(x) & _FAILURE]
    # The order in which edges mention their states is one of chance.
    goes_on = last not in reading.empty and reading.rows[last].keys() != {last}
    by_chance = "edges" in reading.words and goes_on and not words(last) & _SUCCESS
    if ends and (by_chance or words(last) & _FAILURE):
        raise InputError(
            f'the success may be "{ends[0]}", which nothing leaves, or "{last}", which comes last. '
            f"For the first give --success {ends[0]}, and for the second --success {last}."
        )


def _notes_on_entries(reading: Interpretation, text: str, name: str) -> Iterator[str]:
    """What the reader of a result should know about the entries of the file with this name."""
    yield reading.grid.note
    if reading.fit == Fit.OPEN and reading.grid.suspect:
        yield f"the rows do not sum to 1 for all values. Perhaps {reading.grid.suspect}"
    if not {"probabilities", "counts", "rates"} & {*reading.words}:
        if mentions_rates(name):
            yield (
                "the file's name speaks of rates, but its entries are read as probabilities. Give "
                "--layout rates or --layout probabilities."
            )
    elif "probabilities" not in reading.words:  # no sum shows that a NaN hides no lost value
        blank = re.search(rf"(?i)(?<![\w/])(?:{'|'.join(NO_VALUE)})(?![\w/])", text)
        if blank and blank[0] not in reading.rows:
            yield f"cells that hold {blank[0]} are read as 0."


def _note_on_ends(reading: Interpretation, first: str, named: bool) -> str:
    """Which states are absorbing, and which is the success unless the user `named` it."""
    rows, last, ends = reading.rows, reading.last, reading.absorbing
    sentences = []
    if ends:
        names = listing(f'"{x}"' for x in ends)
        subject = f"the states {names}, so they are" if ends[1:] else f"state {names}, so it is"
        sentences.append(
            f"nothing leaves {subject} absorbing: a run that gets there never delivers."
        )
    for end in ends[:3]:
        if meant := misspelt(end, (x for x in rows if x not in reading.empty)):
            sentences.append(f'Is "{end}" a misspelling of "{meant}"?')
    if named:
        return " ".join(sentences)
    numbers = "edges" in reading.words and all(map(str.isdecimal, rows))
    success = "Success" if ends else "success"
    if last in reading.empty and last not in reading.entered:
        sentences.append(
            f'{success} is the last state, "{last}", but nothing leads there. See --success.'
        )
    elif numbers and last != max(rows, key=lambda name: name.zfill(20)):
        sentences.append(f"{success} is {last}, the last state to be mentioned. See --success.")
    elif ends:
        sentences.append(
            f'The start is "{first}", and success is the last state, "{last}". See --success.'
        )
    return " ".join(sentences)
