"""Which reading of a table is meant. Every layout is tried, and just one may make a chain."""

from collections.abc import Collection, Iterator

from qrsym.errors import InputError
from qrsym.readers.entries import Fit, expression
from qrsym.readers.layouts import LAYOUTS
from qrsym.readers.reading import Reading
from qrsym.readers.table import DELIMITERS, rows


def _readings(
    text: str, asked: Collection[str], success: str | None
) -> Iterator[Reading | InputError]:
    """What each layout finds or objects to, under the first delimiter that shows a table."""
    extra = [word for word in asked if word not in LAYOUTS]
    for delimiter in (d for d in DELIMITERS if d in text):
        table, found = [row for row in rows(text, delimiter) if any(row.cells)], False
        for name in [word for word in asked if word in LAYOUTS] or LAYOUTS:
            try:
                for grid in LAYOUTS[name](table):
                    yield (reading := Reading((name, *extra), grid, success).as_marked())
                    found |= reading.fit >= Fit.ROUNDED
            except InputError as error:
                yield error
        if found:
            return


def chosen(text: str, asked: Collection[str], success: str | None) -> Reading:
    # Any square of numbers may be counts or rates, whether or not some of them are names.
    any_square = "counts" in asked or "rates" in asked
    readings, errors = [], []
    for found in _readings(text, asked, success):
        if isinstance(found, InputError):
            errors.append(found)
            continue
        readings.append(found)
        if found.grid.sure and found.valid and not (any_square and "no-names" in found.words):
            readings = [found]
            break
    valid = [x for x in readings if x.valid]
    for other in valid[1:]:
        if other.words != valid[0].words and other.entries() != valid[0].entries():
            raise InputError(f"the table can be read in two ways. {valid[0]}. {other}. Give one.")
    readings.sort(key=lambda x: (not x.valid, x.fit < Fit.ROUNDED, not x.grid.sure, -len(x.rows)))
    if errors and not (readings and (readings[0].fit >= Fit.ROUNDED or readings[0].grid.sure)):
        raise errors[0]
    if not readings:
        raise InputError(
            "no matrix is found. Give a square table, with the same state names above and on the "
            "left, on one side or on neither; or a list of edges: from, to, probability."
        )
    best = readings[0]
    if not asked and best.fit < Fit.EXACT:
        _refuse_other_conventions(valid[:1] or readings)
    return best


def _refuse_other_conventions(readings: list[Reading]) -> None:
    for reading in readings:
        if (turned := reading.also("transposed").as_marked()).valid and turned.fit > reading.fit:
            if reading.valid:
                raise InputError(
                    "the rows add up but for rounding, and the columns exactly, so the matrix "
                    f"may be transposed. {reading}. {turned}. Give one."
                )
            raise InputError(
                f"the columns sum to {int('rates' not in turned.words)} and the rows do not, so "
                "the matrix is transposed. Put what leaves a state in its row, or give --layout "
                "transposed."
            )
    best = readings[0]
    amounts = (expression(cell) for row in best.rows.values() for cell in row.values())
    if best.fit == Fit.WRONG and best.also("counts").fit and any(x > 1.5 for x in amounts):
        raise InputError(
            "the rows do not sum to 1: the entries look like counts, or percentages without their "
            "sign. Give --layout counts to divide each row by its sum, or --layout rates if they "
            "are rates."
        )
