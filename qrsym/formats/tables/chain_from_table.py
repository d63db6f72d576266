"""Turns a file with a transition matrix or a list of edges into a chain whose entries are text.

layout_choice.py decides how the table is read, and returns that "reading". This module adds what a
table cannot say. By default the first state is the start, and the last is the success state, which
delivers a pair. Any other state with an empty row is absorbing. The user gets a note wherever such
a default may surprise.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from qrsym.errors import InputError, listing, note
from qrsym.formats.cells import words
from qrsym.formats.row_entries import Fit
from qrsym.formats.tables.grid import NO_VALUE
from qrsym.formats.tables.headings import mentions_rates
from qrsym.formats.tables.interpretation import Interpretation, is_negative
from qrsym.formats.tables.layout_choice import best_reading
from qrsym.formats.unparsed_chain import Names, UnparsedChain
from qrsym.text.name_hints import misspelt

_SUCCESS = {"success", "done", "delivered", "won", "win", "goal", "entangled", "ok"}
_FAILURE = {"fail", "failed", "failure", "lost", "lose", "loss", "dead", "abort", "aborted"}


def read_matrix(
    text: str, start: str | None, success: str | None, layout: str | None, path: Path
) -> UnparsedChain:
    """The chain in a table. `start`, `success` and `layout` are the user's options, if given."""
    reading = best_reading(text, layout, success, path.suffix.lower())
    states = Names(reading.rows)
    last = states.require(reading.success_state, "success state")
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
    if "rates" not in reading.layout:
        return UnparsedChain(
            reading.rows | loops, first, {last: 1}, counts="counts" in reading.layout
        )
    # A generator's diagonal is minus the sum of its row. It may have been rounded, so drop it.
    rates = {
        x: {y: v for y, v in row.items() if y != x or not (reading.valid and is_negative(v))}
        for x, row in reading.rows.items()
    }
    return UnparsedChain(
        rates | loops, first, {last: 1}, rates=rates.keys() - (reading.empty & {last})
    )


def _refuse_unclear_success(reading: Interpretation) -> None:
    """Refuse to take the last state as the success if an absorbing state is as likely to be meant.

    That is so if the last state has a name such as "failed", or if it is last only by the order of
    a list of edges, as b is in the edges a → z, a → b, b → a.
    """
    last = reading.success_state
    absorbing = [x for x in reading.absorbing if not words(x) & _FAILURE]
    goes_on = last not in reading.empty and reading.rows[last].keys() != {last}
    last_by_accident = "edges" in reading.layout and goes_on and not words(last) & _SUCCESS
    if absorbing and (last_by_accident or words(last) & _FAILURE):
        raise InputError(
            f'the success may be "{absorbing[0]}", which nothing leaves, or "{last}", which comes '
            f"last. For the first give --success {absorbing[0]}, and for the second --success "
            f"{last}."
        )


def _notes_on_entries(reading: Interpretation, text: str, name: str) -> Iterator[str]:
    """Notes on how the entries were read, some of them empty. `name` is the file's name."""
    yield reading.grid.note
    if reading.fit == Fit.SYMBOLIC and reading.grid.likely_flaw:
        yield f"the rows do not sum to 1 for all values. Perhaps {reading.grid.likely_flaw}"
    if not {"probabilities", "counts", "rates"} & {*reading.layout}:
        if mentions_rates(name):
            yield (
                "the file's name speaks of rates, but its entries are read as probabilities. Give "
                "--layout rates or --layout probabilities."
            )
    elif "probabilities" not in reading.layout:
        # Counts and rates may have any sum, so nothing would show that a NaN is a lost value.
        blank = re.search(rf"(?i)(?<![\w/])(?:{'|'.join(NO_VALUE)})(?![\w/])", text)
        if blank and blank[0] not in reading.rows:
            yield f"cells that hold {blank[0]} are read as 0."


def _note_on_ends(reading: Interpretation, first: str, named: bool) -> str:
    """A note on the absorbing states, and on the success state unless the user `named` it."""
    rows, last, absorbing = reading.rows, reading.success_state, reading.absorbing
    sentences = []
    if absorbing:
        names = listing(f'"{x}"' for x in absorbing)
        several = len(absorbing) > 1
        subject = f"the states {names}, so they are" if several else f"state {names}, so it is"
        sentences.append(
            f"nothing leaves {subject} absorbing: a run that gets there never delivers."
        )
    for end in absorbing[:3]:
        if meant := misspelt(end, (x for x in rows if x not in reading.empty)):
            sentences.append(f'Is "{end}" a misspelling of "{meant}"?')
    if named:
        return " ".join(sentences)
    numbers = "edges" in reading.layout and all(map(str.isdecimal, rows))
    success = "Success" if absorbing else "success"
    if last in reading.empty and last not in reading.entered:
        sentences.append(
            f'{success} is the last state, "{last}", but nothing leads there. See --success.'
        )
    elif numbers and last != max(rows, key=lambda name: name.zfill(20)):
        sentences.append(f"{success} is {last}, the last state to be mentioned. See --success.")
    elif absorbing:
        sentences.append(
            f'The start is "{first}", and success is the last state, "{last}". See --success.'
        )
    return " ".join(sentences)
