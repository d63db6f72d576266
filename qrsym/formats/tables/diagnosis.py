"""Error messages for a table that fits no layout, worked out from its shape alone.

The table was meant as a transition matrix or as a list of edges (from, to, probability). Each
public function looks for one kind of mistake, and returns a message that names it, or "" if it
finds none. Its argument `tables` is the same file split into rows of cells by each possible
delimiter.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import dropwhile

from qrsym.errors import listing
from qrsym.formats.cells import Row, numbered, words
from qrsym.formats.tables.edge_list import which_weight
from qrsym.formats.tables.grid import NOT_A_NAME, as_number, is_data
from qrsym.formats.tables.headings import end_columns, is_rate_heading, weight_columns

_ENDS = ({"from", "to"}, {"source", "target"})
NO_MATRIX = (
    "no matrix is found. Give a square table, with the same state names above and on the left, on "
    "one side or on neither; or a list of edges: from, to, probability."
)


def misplaced(tables: Iterable[Sequence[Row]]) -> str:
    """A message if the states' names or the columns of edges stand where no layout expects them."""
    rows, width = _body(tables)
    if len(rows) < 2:
        return ""
    return _misplaced_edge_columns(rows, width) or _misplaced_names(rows, width)


def _body(tables: Iterable[Sequence[Row]]) -> tuple[list[Row], int]:
    """The rows below any titles, under the delimiter that splits most, and their usual width."""
    split = ([x for x in table if len(x.cells) > 1 and not x.comment] for table in tables)
    rows = max(split, key=len, default=[])
    widths = Counter(len(row.cells) for row in reversed(rows))
    width = max(widths, key=widths.__getitem__, default=0)
    return [*dropwhile(lambda x: len(x.cells) < width - 1 or not any(x.cells[1:]), rows)], width


def _are_names(cells: Sequence[str]) -> bool:
    """Whether the cells are distinct words."""
    worded = all(x[:1].isalpha() and not NOT_A_NAME.fullmatch(x) for x in cells)
    return worded and len(set(cells)) == len(cells) > 1


def missing_from_edges(tables: Iterable[Sequence[Row]]) -> str:
    """A message if the header shows a list of edges that lacks a column, as "from,to" does."""
    rows, _ = _body(tables)
    header = rows[0].cells if rows else []
    if len(header) == 2 and {*map(str.casefold, header)} in _ENDS:
        return "the list of edges has no column of weights. Add one headed probability or rate."
    weighted = any(
        words(x) & {"probability", "prob", "weight"} or is_rate_heading(x) for x in header
    )
    for pair in _ENDS if weighted and not end_columns(header) else ():
        if len(missing := pair - {*map(str.casefold, header)}) == 1:
            return f'the list of edges has no column "{missing.pop()}". Add it.'
    return ""


def _misplaced_edge_columns(rows: Sequence[Row], width: int) -> str:
    """A message for a list of edges without known headings, whose columns are in doubt.

    Either its states are not in the first two columns, as in the row "0.5,a,b", or several columns
    may hold its weights, as in "a,b,0.5,7".
    """
    header = rows[0].cells
    # In a list of edges two columns hold names, and some name stands in both. Whole numbers count
    # as names only if the table is too long to be a matrix.
    columns = [[row.at(j) for row in rows[1:]] for j in range(min(width, 10))]
    ends = [j for j, cells in enumerate(columns) if not any(map(NOT_A_NAME.fullmatch, cells))]
    worded = [j for j in ends if all(x[0].isalpha() for x in columns[j])]
    if len(worded) < 2 and len(rows) <= width + 1:
        return ""
    ends = (worded if len(worded) > 1 else ends)[:2]
    if width < 3 or len(ends) < 2 or not set(columns[ends[0]]) & set(columns[ends[1]]):
        return ""
    if weight_columns(header) or (ends == [1, 2] and width == 4 and numbered(columns[0])):
        return ""
    if ends != [0, 1]:
        return (
            f"the states of these edges are in columns {ends[0] + 1} and {ends[1] + 1}. Put them "
            'first, or add a header with the words "from", "to" and "probability".'
        )
    headed = len(header) == width and all(as_number(x) is None for x in header)
    others = header[2:] if headed else [str(j + 1) for j in range(2, width)]
    return which_weight(others) if width > 3 else ""


def _misplaced_names(rows: Sequence[Row], width: int) -> str:
    """A message if the states' names are in the last row, or in a column other than the first."""
    last = [x for x in rows[-1].cells if x]
    if all(map(is_data, rows[:-1])) and _are_names(last) and len(rows) > len(last) >= width - 1:
        return f"the states' names are in the last row, line {rows[-1].line}. Put them first."
    named = [j for j in range(width) if _are_names([row.at(j) for row in rows])]
    if named and named[0] and len(rows) < width:
        return f"the states' names are in column {named[-1] + 1}. Put them in the first column."
    return ""


def not_square(tables: Iterable[Sequence[Row]]) -> str:
    """A message that says which cell, row, column or name a matrix lacks."""
    rows, width = _body(tables)
    if len(rows) < 2:
        return ""
    top = [x for x in rows[0].cells if x]
    headed = _are_names(top) or (len(top) > 1 and numbered(top) and not rows[0].cells[0])
    body = rows[1:] if headed else rows
    left = [row.cells[0] for row in body]
    labelled = _are_names(left) or (headed and not rows[0].cells[0])
    if not labelled and not any(map(is_data, body)):
        return ""
    if row := next((row for row in body if len(row.cells) != width), None):
        return (
            f"line {row.line} has {len(row.cells)} cells, but most rows have {width}. Give every "
            "row a cell for each state."
        )
    size = width - 1 if labelled else width
    if len(body) != size:
        missing, spare = ("column", "row") if len(body) > size else ("row", "column")
        return (
            f"the matrix has {len(body)} rows and {size} columns of entries, so a {missing} is "
            f"missing or a {spare} is spare. Give each state one of each. A state that nothing "
            "leaves has a row of zeros."
        )
    if headed and labelled:
        return (
            f"no matrix is found, since the names above ({listing(top[-size:], 6)}) are not those "
            f"on the left ({listing(left, 6)}). Give each state one name."
        )
    if headed and len(top) != size:
        return f"the header has {len(top)} names for {size} columns. Name each column once."
    return ""
