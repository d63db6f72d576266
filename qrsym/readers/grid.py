"""What the layouts of a table share: their result, and how they tell headers, notes and entries."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from qrsym.errors import InputError
from qrsym.readers.draft import Cells
from qrsym.readers.entries import expression
from qrsym.readers.headings import roles
from qrsym.readers.table import NUMBER, Row, words

TITLES = 50  # rows that may stand above a header

TOTAL = {"total", "totals", "sum", "sums", "rowsum", "all", "check", "checksum", "σ"}
_ASIDE = {"id", "index", "unnamed", "label", "name", "description", "meaning"} | {
    word + s for word in ("note", "comment", "remark") for s in ("", "s")
}
NO_NAME = re.compile(r"|rest|-?[0-9]*[.,][0-9]*[1-9].*|[0-9.,]+ *%|[0-9]+/[0-9]+")


class Grid(NamedTuple):
    """A table's entries by state, in the states' order."""

    rows: Cells
    sure: bool = False  # the table bears the marks of this layout, so no other one counts
    note: str = ""
    rates: bool = False  # a heading says so


def number(cell: str) -> float | None:
    with suppress(InputError):
        if (value := expression(cell or "0")).is_Rational:
            return float(value)
    return None


def prose(cell: str) -> bool:
    """Whether the cell is text that cannot be meant as arithmetic."""
    return bool(re.search(r"[^\W\d]{2}[,.:;]? +\w", cell))


def is_aside(heading: str, column: int, body: Sequence[Row]) -> bool:
    """Whether a column holds ids or notes."""
    # Beside "rest", no sum would show that a mistyped entry had been taken for a note.
    notes = (prose(row.at(column)) and not has_rest(row.cells) for row in body)
    said = words(heading) - {"state", "row"}
    named = said and said <= _ASIDE and (heading[-1].isalpha() or heading == "Unnamed: 0")
    entries = (NO_NAME.fullmatch(row.at(column) or "0") for row in body)
    return not heading or bool(named and not any(entries)) or any(notes)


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
        if not row.comment and ((alike and is_data(row)) or roles(row.cells)):
            return


def is_data(row: Row) -> bool:
    """Whether half of the cells or more are numbers or arithmetic, as no title's are."""
    cells = [cell for cell in row.cells if cell]
    arithmetic = sum(bool(re.match(r"[-−(]?\.?[0-9](?!.*[-/].*[-/])|rest$", x)) for x in cells)
    return len(cells) > 1 and 2 * arithmetic >= len(cells) + (len(cells) == 2 == len(row.cells))
