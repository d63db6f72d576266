"""What the layouts of a table share: their result, and how they tell headers, notes and entries."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from qrsym.errors import InputError
from qrsym.formats.cells import NUMBER, Row, is_index_heading, unwrapped
from qrsym.formats.row_entries import expression
from qrsym.formats.tables.headings import weight_columns
from qrsym.formats.unparsed_chain import Cells, Names

TITLES = 50  # rows that may stand above a header
TOTAL = {"total", "totals", "sum", "sums", "rowsum", "all", "check", "checksum", "σ"}
_ASIDE = {"id", "index", "unnamed", "label", "name", "description", "meaning"} | {
    word + s for word in ("note", "comment", "remark") for s in ("", "s")
}
NO_VALUE = {"nan", "na", "n/a", "<na>", "null", "none"}  # as pandas and R fill an empty cell
NO_NAME = re.compile(r"|rest|-?[0-9]*[.,][0-9]*[1-9].*|[0-9.,]+ *%|[0-9]+/[0-9]+")


class Grid(NamedTuple):
    """A table's entries by state, in the states' order."""

    rows: Cells
    line: int  # the first of the table proper, below any titles
    sure: bool = False  # the table bears the marks of this layout, so no other one counts
    note: str = ""
    rates: bool = False  # a heading says so
    suspect: str = ""  # the likely cause, should the rows not add up


def number(cell: str) -> float | None:
    with suppress(InputError):
        if (value := expression(cell or "0")).is_Rational:
            return float(value)
    return None


def is_zero(cell: str) -> bool:
    """Whether the cell is empty or a printed 0, such as -0.0e+00."""
    return bool(re.fullmatch(r"[-+−]?[0.,]*(?:(?<=[0.])[eE][-+]?[0-9]+)? *%?", cell))


def prose(cell: str) -> bool:
    """Whether the cell is text that cannot be meant as arithmetic."""
    return bool(re.search(r"[^\W\d]{2}[,.:;]? +\w", cell))


def is_aside(heading: str, column: int, body: Sequence[Row]) -> bool:
    """Whether a column holds ids or notes."""
    # Beside "rest", no sum would show that a mistyped entry had been taken for a note.
    notes = (prose(row.at(column)) and not has_rest(row.cells) for row in body)
    named = is_index_heading(heading, _ASIDE, ignored={"state", "row"})
    entries = (NO_NAME.fullmatch(row.at(column) or "0") for row in body)
    return not heading or (named and not any(entries)) or any(notes)


def has_rest(cells: Iterable[str]) -> bool:
    return "rest" in map(str.casefold, cells)


def headers(table: Sequence[Row], square: bool = True) -> Iterator[tuple[list[str], list[Row]]]:
    """Each row that may be the header, with the rows of data below it."""
    names = {cell for row in table[:TITLES] for cell in row.cells[1:]}  # a state may be "#a"
    firsts = pairwise(row.cells[0] for row in table[:TITLES])
    names |= {x for x, below in firsts if x == below and x[1:].isalnum()}
    data = [row for row in table if row.cells[0] in names or not row.comment]
    for row in table[:TITLES]:
        body = data[bisect_right(data, row.line, key=lambda x: x.line) :]
        if not body:
            return
        if not square or len(body) <= 2 * len(row.cells) + TITLES:
            yield row.cells if row.cells[0] in names else row.headings, body
        alike = NUMBER.match(body[0].cells[0]) and len(body[0].cells) == len(row.cells)
        if not row.comment and ((alike and is_data(row)) or weight_columns(row.cells)):
            return


def is_data(row: Row) -> bool:
    """Whether half of the cells or more are numbers or arithmetic, as no title's are."""
    cells = [cell for cell in row.cells if cell]
    arithmetic = sum(bool(re.match(r"[-−(]?\.?[0-9](?!.*[-/].*[-/])|rest$", x)) for x in cells)
    return len(cells) > 1 and 2 * arithmetic >= len(cells) + (len(cells) == 2 == len(row.cells))


def remarks(text: str, grid: Grid) -> Iterator[str]:
    """What a file says besides its entries and states: titles, comments, corner and footer."""
    if variable := re.match(r"\s*(\w+) *=[^\n]*\[", text):  # as in rates = [0 2; 1 0]
        yield variable[1]
    states, lines = Names(grid.rows), unwrapped(text).rstrip().split("\n")
    for place, line in enumerate(lines, 1):
        if TITLES < place <= len(lines) - TITLES:
            continue
        cells = [cell.strip(' "') for cell in re.split("[,;\t|&]", line)]
        spaced = [word for word in line.lstrip("#%").split() if states.find(word)]
        if len(spaced) == len(grid.rows):  # a header that is split by spaces
            cells = line.lstrip("#%").split()
        footer = prose(line) and not any(map(states.find, [*cells, line.split()[0]]))
        if place < grid.line or footer or line.startswith(("#", "%", "//")):
            yield ", ".join(cell for cell in cells if cell and not states.find(cell))
