"""`Grid`, a table's entries by state, and the tests that tell entries from the text around them.

A saved table may have titles above its header, columns of ids or notes, and a footer:

    Table 2: a chain              a title
     ,a,  b,  why                 the header, whose first cell is the "corner"
    a,0.5,0.5,first try           the body, with a column of notes
    b,1,  0,
    Source: our paper             a footer

An entry is a number, an expression, or "rest", which means 1 minus the row's other entries. Every
layout (a matrix, a list of edges) uses these tests and returns its finding as a Grid.
"""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from qrsym.errors import InputError
from qrsym.formats.cells import NUMBER, Row, is_index_heading, without_markup
from qrsym.formats.row_entries import expression
from qrsym.formats.tables.headings import weight_columns
from qrsym.formats.unparsed_chain import Cells, Names

MAX_TITLES = 50  # rows that may stand above a header
TOTAL_WORDS = {"total", "totals", "sum", "sums", "rowsum", "all", "check", "checksum", "σ"}
_ANNOTATION_WORDS = {"id", "index", "unnamed", "label", "name", "description", "meaning"} | {
    word + s for word in ("note", "comment", "remark") for s in ("", "s")
}
NO_VALUE = {"nan", "na", "n/a", "<na>", "null", "none"}  # as pandas and R fill an empty cell
# Cells that cannot name a state: an empty one, "rest", 0.25, 25% or 1/4. A whole number can.
NOT_A_NAME = re.compile(r"|rest|-?[0-9]*[.,][0-9]*[1-9].*|[0-9.,]+ *%|[0-9]+/[0-9]+")


class Grid(NamedTuple):
    """The entries that one layout found, as text: rows[state][next state], in the states' order."""

    rows: Cells
    line: int  # the first line of the table proper, below any titles
    certain: bool = False  # the table has clear signs of this layout, which then beats the others
    note: str = ""  # what to tell the user if this grid is chosen
    rates: bool = False  # whether a heading says that the entries are rates
    likely_flaw: str = ""  # what to blame if the rows turn out not to add up


def as_number(cell: str) -> float | None:
    """The value of a cell such as 0.25 or 1/4, or None if it is no number. An empty cell is 0."""
    with suppress(InputError):
        if (value := expression(cell or "0")).is_Rational:
            return float(value)
    return None


def is_zero(cell: str) -> bool:
    """Whether the cell is empty, a placeholder such as "-" or ".", or a printed 0 like -0.0e+00."""
    return bool(re.fullmatch(r"[-+−]?[0.,]*(?:(?<=[0.])[eE][-+]?[0-9]+)? *%?", cell))


def is_prose(cell: str) -> bool:
    """Whether the cell has words in a row, as "first try" has, and so cannot be arithmetic."""
    return bool(re.search(r"[^\W\d]{2}[,.:;]? +\w", cell))


def is_annotation(heading: str, column: int, body: Sequence[Row]) -> bool:
    """Whether a column holds ids or notes, and no entries.

    It does if it has no heading, if a cell is prose, or if it has a heading such as "id" or
    "comment" and no cell that must be an entry. The last test keeps a state that is called "label".
    """
    # A row with "rest" always sums to 1, so nothing would show that a mistyped entry such as "eta
    # p" had been dropped as a note. In such a row, prose does not count.
    notes = (is_prose(row.at(column)) and not has_rest(row.cells) for row in body)
    named = is_index_heading(heading, _ANNOTATION_WORDS, ignored={"state", "row"})
    entries = (row.at(column) and NOT_A_NAME.fullmatch(row.at(column)) for row in body)
    return not heading or (named and not any(entries)) or any(notes)


def has_rest(cells: Iterable[str]) -> bool:
    return "rest" in map(str.casefold, cells)


def header_candidates(
    table: Sequence[Row], square: bool = True
) -> Iterator[tuple[list[str], list[Row]]]:
    """Each row that may be the header, from the top down, with the rows of data below it.

    Comments are candidates too, since numpy.savetxt writes its header as "# a b z". The search ends
    with the first row of numbers or the header of a list of edges. With `square`, a row is skipped
    if it is far too short to head a square matrix of the rows below.
    """
    # A row that starts with "#a" is a comment, unless "#a" is the name of a state. It is taken for
    # one if it also stands in another column, or starts two successive rows of a list of edges.
    names = {cell for row in table[:MAX_TITLES] for cell in row.cells[1:]}
    firsts = pairwise(row.cells[0] for row in table[:MAX_TITLES])
    names |= {x for x, below in firsts if x == below and x[1:].isalnum()}
    data = [row for row in table if row.cells[0] in names or not row.comment]
    for row in table[:MAX_TITLES]:
        body = data[bisect_right(data, row.line, key=lambda x: x.line) :]
        if not body:
            return
        # The bound is generous, since the body may still hold totals, footers and more titles.
        if not square or len(body) <= 2 * len(row.cells) + MAX_TITLES:
            yield row.cells if row.cells[0] in names else row.headings, body
        numbers_follow = NUMBER.match(body[0].cells[0]) and len(body[0].cells) == len(row.cells)
        if not row.comment and ((numbers_follow and is_data(row)) or weight_columns(row.cells)):
            return


def is_data(row: Row) -> bool:
    """Whether half of the cells or more are numbers or arithmetic, as no title's are."""
    cells = [cell for cell in row.cells if cell]
    # The lookahead rules out a date, such as 2024-01-31.
    arithmetic = sum(bool(re.match(r"[-−(]?\.?[0-9](?!.*[-/].*[-/])|rest$", x)) for x in cells)
    if len(row.cells) == 2:  # one number is not enough, as in the title "states,3"
        return arithmetic == 2
    return len(cells) > 1 and 2 * arithmetic >= len(cells)


def remarks(text: str, grid: Grid) -> Iterator[str]:
    """The text of the titles, comments, corner cell and footer, without the states' names.

    This is where a file may say that its entries are rates. Only the first and last MAX_TITLES
    lines of the file are searched.
    """
    if variable := re.match(r"\s*(\w+) *=[^\n]*\[", text):  # as in rates = [0 2; 1 0]
        yield variable[1]
    states, lines = Names(grid.rows), without_markup(text).rstrip().split("\n")
    for place, line in enumerate(lines, 1):
        if MAX_TITLES < place <= len(lines) - MAX_TITLES:
            continue
        cells = [cell.strip(' "') for cell in re.split("[,;\t|&]", line)]
        spaced = [word for word in line.lstrip("#%").split() if states.find(word)]
        if len(spaced) == len(grid.rows):  # a header that is split by spaces
            cells = line.lstrip("#%").split()
        footer = is_prose(line) and not any(map(states.find, [*cells, line.split()[0]]))
        if place < grid.line or footer or line.startswith(("#", "%", "//")):
            yield ", ".join(cell for cell in cells if cell and not states.find(cell))
