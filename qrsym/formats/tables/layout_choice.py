"""Chooses how to read a table: it tries every layout, and takes the one that makes a Markov chain.

A "reading" is an Interpretation: the entries that one layout finds, and the words of --layout that
would ask for it. These give a shape (where the state names are, or a list of edges), perhaps a kind
of entry (probabilities, counts or rates), and perhaps "transposed".

A reading is valid if its rows add up, at least to within rounding, and it has the success state. If
two valid readings give different matrices, the file is refused: a guess could yield a wrong
formula. If none is valid, the error names the likely cause. Failing that, the best reading is
returned, and the chain that is built from it checks its own rows.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from qrsym.errors import InputError
from qrsym.formats.cells import Row, delimiters_in, rows, without_markup
from qrsym.formats.row_entries import Fit, expression, fit
from qrsym.formats.tables.diagnosis import NO_MATRIX, misplaced, missing_from_edges, not_square
from qrsym.formats.tables.edge_list import UnclearWeightError, edges
from qrsym.formats.tables.grid import has_rest, is_zero, remarks
from qrsym.formats.tables.headings import declares_rates, mentions_rates
from qrsym.formats.tables.interpretation import Interpretation
from qrsym.formats.tables.matrix_layouts import LAYOUTS, names_first
from qrsym.formats.tables.sparse_formats import read_matrix_market, read_tra
from qrsym.formats.unparsed_chain import Names

_SHAPES = (*LAYOUTS, "edges")
_KINDS = ("probabilities", "counts", "rates")
_LAYOUT_WORDS = Names([*_SHAPES, "transposed", *_KINDS, "weight=NAME"])


class _Request(NamedTuple):
    """A file's text and suffix, and the options that the user gave for it."""

    text: str
    suffix: str
    layout: tuple[str, ...]  # the words given with --layout
    weight: str  # the column that holds the weights of a list of edges
    success: str | None

    @property
    def kind(self) -> str:
        """What the entries are, if the user said so."""
        return next((x for x in self.layout if x in _KINDS), "")


def _parse_layout(layout: str) -> tuple[tuple[str, ...], str]:
    """The words of --layout, and the NAME of its weight=NAME, which implies "edges"."""
    asked, weight = [], ""
    for word in filter(None, map(str.strip, layout.split(","))):
        named = re.fullmatch(r"(?i)weights? *= *(.+)", word)
        weight = named[1] if named else weight
        asked.append("edges" if named else _LAYOUT_WORDS.require(word, "layout"))
    if len(kinds := [x for x in _KINDS if x in asked]) > 1:
        raise InputError(f"a table holds {' or '.join(kinds)}. Give --layout one of them.")
    return tuple(dict.fromkeys(asked)), weight


def best_reading(text: str, layout: str | None, success: str | None, suffix: str) -> Interpretation:
    """The one reading that the table, its titles and `layout` allow."""
    asked, weight = _parse_layout(layout or "")
    request = _Request(text, suffix, asked, weight, success)
    readings = _ranked(request)
    if not request.kind and "rates" not in readings[0].layout:
        readings = _as_rates_if_titled(request, readings[0]) or readings
    best = readings[0]
    if best.fit < Fit.EXACT and "transposed" not in asked and not (asked and best.valid):
        _refuse_transposed([best] if best.valid else readings)
    if best.fit < Fit.ROUNDED and best.readable:
        if not (best.grid.certain or best.grid.likely_flaw or asked or "edges" in best.layout):
            flaw = misplaced(_tables(text)) or not_square(_tables(text))
            best = replace(best, grid=best.grid._replace(likely_flaw=flaw))
        _refuse_wrong_sums(best)
    return best


def _tables(text: str) -> Iterator[list[Row]]:
    """The text split into rows of cells, once for each delimiter that occurs in it."""
    text = without_markup(text)
    for delimiter in delimiters_in(text):
        yield names_first([row for row in rows(text, delimiter) if any(row.cells)])


def _readings(request: _Request) -> Iterator[Interpretation | InputError]:
    """Each layout's readings and errors, for one delimiter after another until one gives a table.

    A MatrixMarket or .tra file states its own layout, and has a single reading.
    """
    shapes = [x for x in request.layout if x in _SHAPES] or _SHAPES
    extra = [x for x in request.layout if x not in _SHAPES]
    if grid := read_matrix_market(request.text):
        yield Interpretation(("no-names", *extra), grid, request.success).with_marked_rates()
        return
    as_tra = "edges" in shapes and not request.weight
    if as_tra and (grid := read_tra(request.text, request.suffix)):
        yield Interpretation(("edges", *extra), grid, request.success).with_marked_rates()
        return
    layouts = LAYOUTS | {"edges": partial(edges, weight=request.weight, holds=request.kind)}
    for table in _tables(request.text):
        found = False
        for name in shapes:
            try:
                for grid in layouts[name](table):
                    reading = Interpretation((name, *extra), grid, request.success)
                    reading = reading.with_marked_rates()
                    yield reading
                    # Names that match on two sides prove the delimiter right, whatever the sums.
                    names_match = name == "names-both"
                    found |= reading.fit >= Fit.ROUNDED or (names_match and reading.readable)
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
        certain = found.grid.certain and not (any_square and "no-names" in found.layout)
        if certain and found.valid and not found.isolated:
            return [found]
    # A reading under which every state has a row goes before one that needs absorbing states.
    readings.sort(
        key=lambda x: (
            not x.valid,
            x.valid and bool(x.absorbing),
            x.fit < Fit.ROUNDED,
            not x.grid.certain,
            -len(x.rows),
        )
    )
    _refuse_bad_shape(request, next(iter(readings), None), errors)
    best = readings[0]
    for other in readings[1:]:
        alike = other.valid and bool(other.absorbing) == bool(best.absorbing)
        if alike and other.layout != best.layout and other.entries() != best.entries():
            raise InputError(f"the table can be read in two ways. {best}. {other}. Give one.")
    return readings


def _refuse_bad_shape(
    request: _Request, best: Interpretation | None, errors: Sequence[InputError]
) -> None:
    """Raise an error that names the flaw in the table's shape, unless `best` can be trusted.

    `errors` are those that the layouts raised. A diagnosis of the whole table goes before them.
    """
    any_square = request.kind in ("counts", "rates")
    for error in errors:
        if isinstance(error, UnclearWeightError) and (any_square or not (best and best.valid)):
            raise error
    if not (best and best.valid) and (flaw := missing_from_edges(_tables(request.text))):
        # A matrix with "from" in its corner and a state called gamma has such a header too.
        matrix = best and "names-both" in best.layout and len(best.rows) > 2
        if not matrix:
            raise InputError(flaw)
    if best and (best.grid.certain or best.fit >= Fit.ROUNDED):
        return
    flaw = "" if request.weight else misplaced(_tables(request.text))
    if errors and not flaw:
        raise errors[0]
    if not best or (flaw and (errors or best.fit == Fit.WRONG)):
        raise InputError(flaw or not_square(_tables(request.text)) or NO_MATRIX)


def _as_rates_if_titled(request: _Request, reading: Interpretation) -> list[Interpretation]:
    """The readings as rates if a title, a comment or the corner cell speaks of rates, or else [].

    People also call probabilities "rates". So if the rows sum to 1, only a plain statement such as
    "CTMC" is believed, and otherwise the user is asked. An entry "rest" implies probabilities.
    """
    mentions = [x for x in remarks(request.text, reading.grid) if mentions_rates(x)]
    declared = any(map(declares_rates, mentions))
    if not mentions or (not declared and any(has_rest(x.values()) for x in reading.rows.values())):
        return []
    if not reading.valid:
        readings = _ranked(request._replace(layout=(*request.layout, "rates")))
    elif declared:
        readings = [reading.with_word("rates")]
    else:
        raise InputError(
            f'the file speaks of rates ("{mentions[0][:60]}"), but its rows sum to 1 as '
            "probabilities do. Give --layout rates or --layout probabilities."
        )
    if declared:
        return readings
    note = f'the entries are read as rates, since the file says "{mentions[0][:60]}".'
    return [
        replace(x, grid=x.grid._replace(note=f"{note} {x.grid.note}".strip())) for x in readings
    ]


def _refuse_transposed(readings: Sequence[Interpretation]) -> None:
    """Refuse a matrix whose columns add up better than its rows, as if it were transposed."""
    for reading in readings:
        transposed = reading.with_word("transposed").with_marked_rates()
        if transposed.valid and transposed.fit > reading.fit:
            if reading.valid:
                raise InputError(
                    "the rows add up but for rounding, and the columns exactly, so the matrix "
                    f"may be transposed. {reading}. {transposed}. Give one."
                )
            total = 0 if "rates" in transposed.layout else 1
            raise InputError(
                f"the columns sum to {total} and the rows do not, so the matrix is transposed. Put "
                "what leaves a state in its row, or give --layout transposed."
            )


def _refuse_wrong_sums(reading: Interpretation) -> None:
    """Raise an error with the likely cause of rows that do not add up, if a cause is known."""
    # A row of symbols may sum to 1 at some values, but a row of one symbol is not meant to.
    filled = ([x for x in row.values() if not is_zero(x)] for row in reading.rows.values())
    lone = any(len(x) == 1 and fit(tuple(x)) == Fit.SYMBOLIC for x in filled)
    if reading.grid.likely_flaw and (lone or reading.fit == Fit.WRONG):
        raise InputError(f"the rows do not add up: {reading.grid.likely_flaw}")
    amounts = (expression(cell) for row in reading.rows.values() for cell in row.values())
    # An entry above 1.5 is no probability, however it was rounded.
    kind_unknown = not {*_KINDS} & {*reading.layout}
    if kind_unknown and reading.with_word("counts").fit and any(x > 1.5 for x in amounts):
        raise InputError(
            "the rows do not sum to 1: the entries look like counts, or percentages without their "
            "sign. Give --layout counts to divide each row by its sum, or --layout rates if they "
            "are rates."
        )
