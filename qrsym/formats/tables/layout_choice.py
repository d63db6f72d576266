"""Which reading of a table is meant. Every layout is tried, and just one may make a chain."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from qrsym.errors import InputError
from qrsym.formats.cells import Row, delimiters_in, rows, unwrapped
from qrsym.formats.row_entries import Fit, expression, fit
from qrsym.formats.tables.diagnosis import NO_MATRIX, misfit, missing_from_edges, not_square
from qrsym.formats.tables.edge_list import UnclearWeightError, edges
from qrsym.formats.tables.grid import has_rest, is_zero, remarks
from qrsym.formats.tables.headings import declares_rates, mentions_rates
from qrsym.formats.tables.interpretation import Interpretation
from qrsym.formats.tables.matrix_layouts import LAYOUTS, names_first
from qrsym.formats.tables.sparse_formats import matrix_market, transitions
from qrsym.formats.unparsed_chain import Names

_SHAPES = (*LAYOUTS, "edges")
_KINDS = ("probabilities", "counts", "rates")
_WORDS = Names([*_SHAPES, "transposed", *_KINDS, "weight=NAME"])


class _Request(NamedTuple):
    """A file, and what the user said of it."""

    text: str
    suffix: str
    words: tuple[str, ...]  # those of --layout
    weight: str  # the column that holds the weights of a list of edges
    success: str | None

    @property
    def kind(self) -> str:
        """What the entries are, if the user said so."""
        return next((x for x in self.words if x in _KINDS), "")


def chosen(text: str, layout: str | None, success: str | None, suffix: str) -> Interpretation:
    """The one reading that the table, its titles and `layout` allow."""
    asked, weight = [], ""
    for word in filter(None, map(str.strip, (layout or "").split(","))):
        named = re.fullmatch(r"(?i)weights? *= *(.+)", word)
        weight = named[1] if named else weight
        asked.append("edges" if named else _WORDS.require(word, "layout"))
    if len(kinds := [x for x in _KINDS if x in asked]) > 1:
        raise InputError(f"a table holds {' or '.join(kinds)}. Give --layout one of them.")
    request = _Request(text, suffix, tuple(dict.fromkeys(asked)), weight, success)
    readings = _ranked(request)
    if not request.kind and "rates" not in readings[0].words:
        readings = _as_titled(request, readings[0]) or readings
    best = readings[0]
    if best.fit < Fit.EXACT and "transposed" not in asked and not (asked and best.valid):
        _refuse_transposed([best] if best.valid else readings)
    if best.fit < Fit.ROUNDED and best.readable:
        if not (best.grid.sure or best.grid.suspect or asked or "edges" in best.words):
            flaw = misfit(_tables(text)) or not_square(_tables(text))
            best = replace(best, grid=best.grid._replace(suspect=flaw))
        _refuse_wrong_sums(best)
    return best


def _tables(text: str) -> Iterator[list[Row]]:
    """The rows that are not empty, under each delimiter that occurs."""
    text = unwrapped(text)
    for delimiter in delimiters_in(text):
        yield names_first([row for row in rows(text, delimiter) if any(row.cells)])


def _readings(request: _Request) -> Iterator[Interpretation | InputError]:
    """What each layout finds or objects to, under the first delimiter that shows a table."""
    shapes = [x for x in request.words if x in _SHAPES] or _SHAPES
    extra = [x for x in request.words if x not in _SHAPES]
    if grid := matrix_market(request.text):
        yield Interpretation(("no-names", *extra), grid, request.success).as_marked()
        return
    as_tra = "edges" in shapes and not request.weight
    if as_tra and (grid := transitions(request.text, request.suffix)):
        yield Interpretation(("edges", *extra), grid, request.success).as_marked()
        return
    layouts = LAYOUTS | {"edges": partial(edges, weight=request.weight, holds=request.kind)}
    for table in _tables(request.text):
        found = False
        for name in shapes:
            try:
                for grid in layouts[name](table):
                    yield (
                        reading := Interpretation((name, *extra), grid, request.success).as_marked()
                    )
                    found |= reading.fit >= Fit.ROUNDED or (
                        name == "names-both" and reading.readable
                    )
            except InputError as error:
                yield error
        if found:
            return


def _ranked(request: _Request) -> list[Interpretation]:
    """The readings, with the likeliest first. Two that make different chains are refused."""
    # Any square of numbers may be counts or rates, whether or not some of them are names.
    any_square = request.kind in ("counts", "rates")
    readings, errors = [], []
    for found in _readings(request):
        if isinstance(found, InputError):
            errors.append(found)
            continue
        readings.append(found)
        sure = found.grid.sure and not (any_square and "no-names" in found.words)
        if sure and found.valid and not found.isolated:
            return [found]
    # A reading under which every state has a row goes before one that needs absorbing states.
    readings.sort(
        key=lambda x: (
            not x.valid,
            x.valid and bool(x.absorbing),
            x.fit < Fit.ROUNDED,
            not x.grid.sure,
            -len(x.rows),
        )
    )
    _refuse_misfit(request, next(iter(readings), None), errors)
    best = readings[0]
    for other in readings[1:]:
        alike = other.valid and bool(other.absorbing) == bool(best.absorbing)
        if alike and other.words != best.words and other.entries() != best.entries():
            raise InputError(f"the table can be read in two ways. {best}. {other}. Give one.")
    return readings


def _refuse_misfit(
    request: _Request, best: Interpretation | None, errors: Sequence[InputError]
) -> None:
    """Name what is wrong with the table's shape, unless its best reading can be trusted."""
    any_square = request.kind in ("counts", "rates")
    for error in errors:
        if isinstance(error, UnclearWeightError) and (any_square or not (best and best.valid)):
            raise error
    if not (best and best.valid) and (flaw := missing_from_edges(_tables(request.text))):
        matrix = best and "names-both" in best.words and len(best.rows) > 2
        if not matrix:  # whose corner may say "from", beside a state called gamma
            raise InputError(flaw)
    if best and (best.grid.sure or best.fit >= Fit.ROUNDED):
        return
    flaw = "" if request.weight else misfit(_tables(request.text))
    if errors and not flaw:
        raise errors[0]
    if not best or (flaw and (errors or best.fit == Fit.WRONG)):
        raise InputError(flaw or not_square(_tables(request.text)) or NO_MATRIX)


def _as_titled(request: _Request, reading: Interpretation) -> list[Interpretation]:
    """The readings as rates, if a title, a comment or the corner cell speaks of rates."""
    said = [x for x in remarks(request.text, reading.grid) if mentions_rates(x)]
    declared = any(map(declares_rates, said))
    if not said or (not declared and any(has_rest(x.values()) for x in reading.rows.values())):
        return []
    if not reading.valid:
        readings = _ranked(request._replace(words=(*request.words, "rates")))
    elif declared:
        readings = [reading.also("rates")]
    else:
        raise InputError(
            f'the file speaks of rates ("{said[0][:60]}"), but its rows sum to 1 as probabilities '
            "do. Give --layout rates or --layout probabilities."
        )
    if declared:
        return readings
    note = f'the entries are read as rates, since the file says "{said[0][:60]}".'
    return [
        replace(x, grid=x.grid._replace(note=f"{note} {x.grid.note}".strip())) for x in readings
    ]


def _refuse_transposed(readings: Sequence[Interpretation]) -> None:
    """Refuse a matrix whose columns add up better than its rows."""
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


def _refuse_wrong_sums(reading: Interpretation) -> None:
    """Name the likely cause of rows that do not add up. Without one, the chain names the row."""
    # A row of symbols may sum to 1 at some values, but a row of one symbol is not meant to.
    filled = ([x for x in row.values() if not is_zero(x)] for row in reading.rows.values())
    lone = any(len(x) == 1 and fit(tuple(x)) == Fit.OPEN for x in filled)
    if reading.grid.suspect and (lone or reading.fit == Fit.WRONG):
        raise InputError(f"the rows do not add up: {reading.grid.suspect}")
    amounts = (expression(cell) for row in reading.rows.values() for cell in row.values())
    unsaid = not {*_KINDS} & {*reading.words}
    if unsaid and reading.also("counts").fit and any(x > 1.5 for x in amounts):
        raise InputError(
            "the rows do not sum to 1: the entries look like counts, or percentages without their "
            "sign. Give --layout counts to divide each row by its sum, or --layout rates if they "
            "are rates."
        )
