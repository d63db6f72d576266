"""Why a table fits no layout, told from its shape."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import dropwhile

from qrsym.errors import listing
from qrsym.formats.cells import Row, numbered, words
from qrsym.formats.tables.edge_list import which_weight
from qrsym.formats.tables.grid import NO_NAME, is_data, number
from qrsym.formats.tables.headings import end_columns, names_rates, weight_columns

_ENDS = ({"from", "to"}, {"source", "target"})
NO_MATRIX = (
    "no matrix is found. Give a square table, with the same state names above and on the left, on "
    "one side or on neither; or a list of edges: from, to, probability."
)


def misfit(tables: Iterable[Sequence[Row]]) -> str:
    """What stands in an odd place. Nothing if that is unclear."""
    rows, width = _body(tables)
    return (_as_edges(rows, width) or _odd_names(rows, width)) if rows[1:] else ""


def _body(tables: Iterable[Sequence[Row]]) -> tuple[list[Row], int]:
    """The rows below any titles, under the delimiter that splits most, and their usual width."""
    split = ([x for x in table if len(x.cells) > 1 and not x.comment] for table in tables)
    rows = max(split, key=len, default=[])
    widths = Counter(len(row.cells) for row in reversed(rows))
    width = max(widths, key=widths.__getitem__, default=0)
    return [*dropwhile(lambda x: len(x.cells) < width - 1 or not any(x.cells[1:]), rows)], width


def _are_names(cells: Sequence[str]) -> bool:
    """Whether the cells are distinct words."""
    worded = all(x[:1].isalpha() and not NO_NAME.fullmatch(x) for x in cells)
    return worded and len(set(cells)) == len(cells) > 1


def missing_from_edges(tables: Iterable[Sequence[Row]]) -> str:
    """The column that a list of edges lacks, if its header shows that."""
    rows, _ = _body(tables)
    header = rows[0].cells if rows else []
    if len(header) == 2 and {*map(str.casefold, header)} in _ENDS:
        return "the list of edges has no column of weights. Add one headed probability or rate."
    weighted = any(words(x) & {"probability", "prob", "weight"} or names_rates(x) for x in header)
    for pair in _ENDS if weighted and not end_columns(header) else ():
        if len(missing := pair - {*map(str.casefold, header)}) == 1:
            return f'the list of edges has no column "{missing.pop()}". Add it.'
    return ""


def _as_edges(rows: Sequence[Row], width: int) -> str:
    """What stands in an odd place, if the table looks like a list of edges."""
    header = rows[0].cells
    # Two of its columns hold names, and some name stands in both.
    columns = [[row.at(j) for row in rows[1:]] for j in range(min(width, 10))]
    ends = [j for j, cells in enumerate(columns) if not any(map(NO_NAME.fullmatch, cells))]
    worded = [j for j in ends if all(x[0].isalpha() for x in columns[j])]
    ends = (worded if len(worded) > 1 else ends if len(rows) > width + 1 else [])[:2]
    if width < 3 or len(ends) < 2 or not set(columns[ends[0]]) & set(columns[ends[1]]):
        return ""
    if weight_columns(header) or (ends == [1, 2] and width == 4 and numbered(columns[0])):
        return ""
    if ends != [0, 1]:
        return (
            f"the states of these edges are in columns {ends[0] + 1} and {ends[1] + 1}. Put them "
            'first, or add a header with the words "from", "to" and "probability".'
        )
    headed = len(header) == width and all(number(x) is None for x in header)
    others = header[2:] if headed else [str(j + 1) for j in range(2, width)]
    return which_weight(others) if width > 3 else ""


def _odd_names(rows: Sequence[Row], width: int) -> str:
    """Where the states' names are, if that is neither above the entries nor on their left."""
    last = [x for x in rows[-1].cells if x]
    if all(map(is_data, rows[:-1])) and _are_names(last) and len(rows) > len(last) >= width - 1:
        return f"the states' names are in the last row, line {rows[-1].line}. Put them first."
    named = [j for j in range(width) if _are_names([row.at(j) for row in rows])]
    if named and named[0] and len(rows) < width:
        return f"the states' names are in column {named[-1] + 1}. Put them in the first column."
    return ""


def not_square(tables: Iterable[Sequence[Row]]) -> str:
    """Which row, column or name a matrix lacks. Nothing if that is unclear."""
    rows, width = _body(tables)
    if len(rows) < 2:
        return ""
    top = [x for x in rows[0].cells if x]
    headed = _are_names(top) or (len(top) > 1 and numbered(top) and not rows[0].cells[0])
    body = rows[headed:]
    left = [row.cells[0] for row in body]
    labelled = _are_names(left) or (headed and not rows[0].cells[0])
    if not labelled and not any(map(is_data, body)):
        return ""
    for row in (row for row in body if len(row.cells) != width):
        return (
            f"line {row.line} has {len(row.cells)} cells, but most rows have {width}. Give every "
            "row a cell for each state."
        )
    size = width - labelled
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
