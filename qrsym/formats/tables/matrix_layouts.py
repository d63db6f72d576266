"""Finds a transition matrix in rows of cells, in each of four layouts of the states' names.

    no-names      names-top     names-left     names-both
                  a,  b                         ,a,  b
    0.5,0.5       0.5,0.5       a,0.5,0.5      a,0.5,0.5
    1,  0         1,  0         b,1,  0        b,1,  0

Each layout is a function that yields every Grid (the entries by state) that the table could hold,
without titles, notes and totals. layout_choice.py then picks the one whose rows add up. The first
three layouts need a square and match columns to rows by position. names-both matches them by name.

In this file `body` is the rows below the header, `top` is the header aligned with their columns,
and `side` is the index of the column of row names. The "corner" is the header's cell above that
column. The entry "rest" means 1 minus the other entries of its row.
"""

import re
from collections.abc import Callable, Iterator, Sequence

from qrsym.errors import InputError, listing, unknown
from qrsym.formats.cells import NUMBER, Row, numbered, too_many_cells, words
from qrsym.formats.row_entries import Fit, fit
from qrsym.formats.tables.grid import (
    NO_VALUE,
    NOT_A_NAME,
    TOTAL_WORDS,
    Grid,
    as_number,
    has_rest,
    header_candidates,
    is_annotation,
    is_data,
    is_prose,
    is_zero,
)
from qrsym.formats.text_files import blaming
from qrsym.formats.unparsed_chain import Cells, Names
from qrsym.text.name_hints import misspelt

_DASHES = {"-", "--", "---", "–", "—", "−", ".", "·"}


def _entries(row: Row, columns: Sequence[int]) -> list[str]:
    """The row's cells in these columns, with "" for a dash or a NaN, which mean no transition."""
    # A row with "rest" always sums to 1, which would hide that a NaN stands for a lost value.
    blank = _DASHES if has_rest(row.cells) else _DASHES | NO_VALUE
    return ["" if (cell := row.at(j)).casefold() in blank else cell for j in columns]


def _is_total(total: str, parts: Sequence[str], least: float = 0.98) -> bool:
    """Whether the cell `total` is the sum of `parts`, within 5% for rounding, and at least `least`.

    The default is a rounded 1, so that the last entry of the row 0.25, 0.25, 0.5 is not taken for a
    total. Beside symbols, only a 1 is a total.
    """
    value, numbers = as_number(total), [x for x in map(as_number, parts) if x is not None]
    if value is None or len(numbers) < len(parts):
        return value == 1
    return value >= least and abs(sum(numbers) - value) <= 0.05 * value


def _without_totals(body: list[Row], columns: Sequence[int]) -> list[Row]:
    """The rows without a last row of column totals, as a spreadsheet or pandas.crosstab adds.

    That row is labelled "Total" or the like, or sums the others. It is dropped only if it is one
    row too many for a square, or cannot be a row of probabilities.
    """
    *above, last = body
    cells = tuple(filter(None, _entries(last, columns)))
    spare = len(body) > len(columns) or fit(cells) == Fit.WRONG
    named = words(" ".join(last.cells[: columns[0]])) & TOTAL_WORDS if columns else False
    sums = (_is_total(last.at(j), [row.at(j) for row in above], 0) for j in columns)
    return above if above and spare and (named or all(sums)) else body


def _square(names: Sequence[str], body: Sequence[Row], columns: Sequence[int]) -> Iterator[Grid]:
    """The Grid of these rows and columns, if they form a square with a valid name for each row."""
    is_square = len(set(names)) == len(body) == len(columns) > 1
    if is_square and not any(map(NOT_A_NAME.fullmatch, names)):
        rows = {
            name: {x: cell for x, cell in zip(names, _entries(row, columns), strict=True) if cell}
            for name, row in zip(names, body, strict=True)
        }
        yield Grid(rows, body[0].line)


def _match_columns(header: Sequence[str], labels: Names) -> dict[int, str]:
    """{column: row name} for each heading that names one of the rows in `labels`.

    A heading may also match loosely, as R's X1 matches the row 1, and "to a" matches "from a".
    Loose matches count only if they give every remaining row exactly one column.
    """

    def bare(name: str) -> str:
        return re.sub(r"^(?:from|to)[ _:]+|^[a-z_]*0*(?=[0-9]+$)|[^\w-]|_", "", name.casefold())

    exact = set(header)
    found = {j: x for j, name in enumerate(header) if (x := labels.find(name))}
    found = {j: x for j, x in found.items() if x == header[j] or x not in exact}
    taken = set(found.values())
    left = [x for x in labels.names if x not in taken and not words(x) & TOTAL_WORDS]
    loose = {bare(x): x for x in left}
    more = {j: loose[bare(x)] for j, x in enumerate(header) if j not in found and bare(x) in loose}
    return found | more if sorted(more.values()) == sorted(left) else found


def names_both(table: Sequence[Row]) -> Iterator[Grid]:
    """A matrix with names above and on the left, as a spreadsheet, pandas or R saves it.

    The columns may come in any order. The header is the first row whose cells name the rows below.
    """
    for header, body in header_candidates(table):
        if not (alignment := _align_header(header, body)):
            continue
        side, top, clear_corner = alignment
        above = [x for x in table if x.line < body[0].line and not x.comment][:-1]
        table_rows_above = sum(_is_table_row(row, header) for row in above)
        if table_rows_above >= len(body):  # this row is in the lower half of a table: no header
            return
        worded = not all(map(NUMBER.fullmatch, filter(None, top)))
        # A row of entries can pass for a header, and then makes several states with no row.
        doubtful = table_rows_above or has_rest(header) or (side > 0 and is_data(Row(0, header)))
        for grid in _grids_by_name(top, side, body, clear_corner or worded):
            empty = [x for x in grid.rows.values() if all(map(is_zero, x.values()))]
            if not (doubtful and len(empty) > 1):
                yield grid._replace(certain=grid.certain and not table_rows_above)
        return


def _align_header(header: list[str], body: list[Row]) -> tuple[int, list[str], bool] | None:
    """The (side, top, clear_corner) under which the header names most rows, or None if too few.

    The row names may follow up to four columns of ids. A corner is clear if it is no number or is
    missing, as R's write.table leaves it out. Then the header must name half of the rows. Otherwise
    it may itself be a row of entries, and must name them all.
    """
    options = []
    short = any(len(row.cells) > len(header) for row in body)
    for side in range(min(len(header), 5)):
        if side and NUMBER.fullmatch(header[side - 1]):
            break
        filled = [row for row in body if any(row.cells[side + 1 :])]
        labels = Names(row.at(side) for row in filled if row.at(side))
        real_names = not numbered(list(labels.names))
        clear_corner = short or not NUMBER.fullmatch(header[side])
        needed = len(filled) / 2 if clear_corner else len(filled)
        may_lack_corner = clear_corner and not any(header[:side])
        for shift in (0, 1) if may_lack_corner else (0,):
            top = [""] * (side + 1) + header[side + 1 - shift :]
            matches = len(set(_match_columns(top, labels).values()))
            if matches and matches >= needed:
                # Ties go to names over ids, then to an unshifted header, then to the leftmost side.
                rank = (matches, real_names, -shift, -side)
                options.append((rank, (side, top, clear_corner)))
    return max(options)[1] if options else None


def _is_table_row(row: Row, header: Sequence[str]) -> bool:
    """Whether a row above a supposed header looks like part of the table, and not like a title.

    It does if it is as wide as the header, and holds numbers, shares a cell with the header, or
    would make a better header because its cells are all different and the header's are not.
    """
    cells = {*row.cells} - {""}
    better = len(cells) == len(header) > len({*header[1:]} - {""}) + 1
    wide = len(row.cells) == len(header) and len(cells) > 1
    return wide and (better or is_data(row) or bool(cells & {*header}))


def _state_columns(top: list[str], side: int, body: list[Row]) -> tuple[dict[int, str], set[str]]:
    """{column: state} without notes and totals, and the states that have a column but no row."""
    paired = _match_columns(top, Names(x.at(side) for x in body if x.at(side)))
    spare = [j for j, x in enumerate(top) if j not in paired and not is_annotation(x, j, body)]
    columns = {j: paired.get(j, top[j]) for j in sorted([*paired, *spare])}
    first = next(row for row in body if any(row.cells[side + 1 :]))
    for j in [j for j in columns if words(top[j]) & TOTAL_WORDS]:
        if _is_total(first.at(j), _entries(first, [k for k in columns if k != j])):
            del columns[j]
    if len(set(columns.values())) < len(columns):
        raise InputError("two columns have the same name. Give each state its own.")
    return columns, {columns[j] for j in spare if j in columns}


def _rows_by_name(
    top: list[str], side: int, body: list[Row], columns: dict[int, str], rowless: set[str]
) -> tuple[Cells, list[str]]:
    """The entries of each row, and the names on the left that have no column.

    Footers and totals are skipped. `rowless` has the states with a column but no row.
    """
    states = dict.fromkeys(columns.values())
    rows: Cells = {}
    columnless = []
    last_line = _without_totals(body, list(columns))[-1].line
    for row in body:
        name, cells = row.at(side), _entries(row, list(columns))
        remark = not any(cells) or any(map(is_prose, cells)) or words(name) & TOTAL_WORDS
        if name not in states and (remark or row.line > last_line):
            if name and not (any(cells) or is_prose(name) or words(name) & TOTAL_WORDS):
                columnless.append(name)
            continue
        # Digits under no heading are the row's total, or else half of a number such as 0,5.
        unheaded = (x for j, x in enumerate(row.cells) if j > side and not any(top[j : j + 1]))
        if any(x.isdecimal() and (not _is_total(x, cells) or has_rest(cells)) for x in unheaded):
            raise too_many_cells(row)
        with blaming(f"line {row.line}"):
            if name in rows:
                raise InputError(f'a duplicate row for state "{name}". Keep one.')
            if name not in states:
                if not name:
                    raise InputError("the row has no name. Put its state's name on the left.")
                # Only the first row may lack a column, as a start that nothing leads back to, and
                # only if no column without a row seems to be the same state under another name.
                lacking = [x for x in states if x in rowless]
                if rows or next(iter(states), "") in lacking or misspelt(name, lacking):
                    typo = f"{unknown('state', name, states)} If the name is right, "
                    raise InputError((typo if lacking else "") + _no_column(name))
                columnless.append(name)
        rows[name] = {x: cell for x, cell in zip(states, cells, strict=True) if cell}
    # "rest" makes a row add up, so it would hide that the column of an empty row is missing.
    missing = [x for x in columnless if x not in rows]
    if missing and any(has_rest(row.values()) for row in rows.values()):
        raise InputError(_no_column(missing[0]))
    return rows, columnless


def _grids_by_name(top: list[str], side: int, body: list[Row], clear: bool) -> Iterator[Grid]:
    """The readings of a names-both matrix. `clear` says that `top` cannot be a row of entries.

    A column that names no row may be a state whose empty row was left out, or other data such as
    "energy". So there is one Grid with such columns, and one without them.
    """
    columns, rowless = _state_columns(top, side, body)
    rows, columnless = _rows_by_name(top, side, body, columns, rowless)
    states = dict.fromkeys(columns.values())
    # The order decides the default start and success. Where the two differ, that of the rows wins.
    in_order = [x for x in states if x in rows] == list(rows) and next(iter(states), "") in rows
    order = list(states) if in_order else [*rows, *states]
    # Where only the letter case differs, the header's spelling is used.
    spelling = {x: top[j] for j, x in columns.items() if x.casefold() == top[j].casefold()}
    full = {
        spelling.get(x, x): {spelling.get(y, y): cell for y, cell in rows.get(x, {}).items()}
        for x in order
    }
    certain = clear and rows.keys() <= states.keys()
    if rows:
        flaw = _no_column(columnless[-1]) if columnless else ""
        yield Grid(full, body[0].line, certain, likely_flaw=flaw)
    if rowless and not any(has_rest(row.values()) for row in rows.values() if rowless & row.keys()):
        kept = {
            x: {y: row[y] for y in row if y not in rowless}
            for x, row in full.items()
            if x not in rowless
        }
        note = f"columns that name no row were left out: {listing(sorted(rowless))}."
        yield Grid(kept, body[0].line, certain, note)


def _no_column(state: str) -> str:
    return f'the column of state "{state}" is missing. Give the header a name for every row.'


def _squares_with_header(
    table: Sequence[Row],
) -> Iterator[tuple[list[str], list[str], list[Row], list[int]]]:
    """Each square of entries under a header, as (headings, row labels or [], rows, columns)."""
    for header, rows in header_candidates(table):
        body = [
            row for row in rows if sum(map(bool, row.cells)) > 1 or NUMBER.fullmatch(max(row.cells))
        ]
        if not body:
            return
        width = max(j for row in body for j, cell in enumerate(row.cells, 1) if cell)
        top = ["", *header] if width == len(header) + 1 and header[0] else header  # add a corner
        columns = [j for j, name in enumerate(top) if not is_annotation(name, j, body)]
        if not columns or (width > len(top)):
            continue
        if words(top[columns[-1]]) & TOTAL_WORDS and _is_total(
            body[0].at(columns[-1]), _entries(body[0], columns[:-1])[-len(body) :]
        ):
            columns.pop()
        # A first heading that is no number may be the corner, such as "state".
        options = [columns] if NUMBER.fullmatch(top[columns[0]]) else [columns, columns[1:]]
        for kept in options:
            if kept and len(square := _without_totals(body, kept)) == len(kept):
                left = [row.at(kept[0] - 1) for row in square] if kept[0] else []
                yield [top[j] for j in kept], left if any(left) else [], square, kept


def _squares_without_header(
    table: Sequence[Row], labels: int
) -> Iterator[tuple[list[str], list[Row], list[int]]]:
    """Each block of entries with `labels` columns on its left, as (row labels, rows, columns).

    The row labels are the last of those columns. Titles, notes and totals are left out, and the
    caller checks that the block is square.
    """
    rows = [row for row in table if not row.comment]
    width = len(rows[-1].cells) if rows else 0
    start = next((i for i, x in enumerate(rows) if not _is_title(x, width, labels)), 0)
    body = [x for x in rows[start:] if not is_prose(" ".join(x.cells[:1])) or any(x.cells[1:])]
    if not body or len(body) > max(len(row.cells) for row in body) + 1:
        return
    every = list(range(max(len(row.cells) for row in body)))
    used = [j for j in every if any(row.at(j) for row in body)]
    # An empty column may be a margin, or belong to a state that nothing leads to.
    options = [used] if used == every else [used, every]
    for columns in options:
        side, kept = columns[:labels], columns[labels:]
        kept = [j for j in kept if j == kept[0] or not any(is_prose(x.at(j)) for x in body)]
        square = _without_totals(body, kept)
        if len(kept) == len(square) + 1:  # the extra column may hold the rows' totals
            *parts, total = _entries(square[0], kept)
            kept = kept[:-1] if _is_total(total, parts) else kept
        yield [row.at(j) for row in square for j in side[-1:]], square, kept


def _is_title(row: Row, width: int, labels: int) -> bool:
    """Whether a row is a title: a lone cell of text, or text that does not fit the columns."""
    alone = not any(row.cells[1:]) and as_number(row.cells[0]) is None
    return alone or (
        not is_data(row) and (len(row.cells) != width or any(map(is_prose, row.cells[labels:])))
    )


def no_names(table: Sequence[Row]) -> Iterator[Grid]:
    """A matrix of entries alone, as numpy.savetxt or MATLAB saves it. The states are 0, 1, …"""
    for _, body, columns in _squares_without_header(table, 0):
        if all(len(x) > 2 and x.isalpha() for x in _entries(body[0], columns)):
            continue  # a first row of words is a header, and not a row of symbols
        # A word that starts a row is its name, and no symbol, if the row sums to 1 without it.
        named = (row for row in body if row.at(columns[0]).isalpha() and not has_rest(row.cells))
        if any(fit(tuple(filter(None, _entries(x, columns[1:])))) == Fit.EXACT for x in named):
            continue
        numeric = all(NUMBER.match(row.at(j)) for row in body for j in columns)
        nothing_dropped = len(columns) == sum(map(bool, body[0].cells))
        for grid in _square(list(map(str, range(len(body)))), body, columns):
            yield grid._replace(certain=numeric and nothing_dropped)


def names_top(table: Sequence[Row]) -> Iterator[Grid]:
    """A matrix with names above. On the left it may have row numbers, as pandas' to_csv adds.

    Headings such as V1, X1 or [,1] beside row numbers are a program's own, and do not count as
    names.
    """
    for top, left, body, columns in _squares_with_header(table):
        if not left or (numbered(left) and not re.fullmatch(r"(V|X|Var|\[,)1\]?", top[0])):
            yield from _square(top, body, columns)


def names_left(table: Sequence[Row]) -> Iterator[Grid]:
    """A matrix with names on the left. Above, it may have column numbers, such as R's V1, V2, V3.

    With no header, the names are in the first column, or in the second after a column of row
    numbers.
    """
    for top, left, body, columns in _squares_with_header(table):
        if numbered(top):
            yield from _square(left, body, columns)
    for labels in (1, 2):
        for left, body, columns in _squares_without_header(table, labels):
            ids = (max(row.cells[: columns[0] - 1], default="") for row in body if columns)
            if labels == 1 or numbered(list(ids)):
                yield from _square(left, body, columns)


def names_first(table: list[Row]) -> list[Row]:
    """The table with its column of row names moved to the left, if it stands anywhere else.

    Such a column is known by its cells, which each repeat a different heading, as "name" does here:

        a,  b,  name
        0.5,0.5,a
        1,  0,  b
    """
    wide = ((x, y) for x, y in header_candidates(table) if sum(map(bool, x)) > 2)
    header, body = next(wide, ([], []))
    body = [row for row in body if any(row.cells[1:]) and not row.comment]
    names = Names(x for x in header if x[:1].isalpha() and not NOT_A_NAME.fullmatch(x))
    for j, heading in enumerate([*header, ""]):
        labels = {names.find(row.at(j)) for row in body} - {None, heading}
        # A short heading may be an entry of a matrix that has no header.
        titled = not heading or (len(heading) > 2 and heading in names.names)
        if titled and len(labels) == len(body) > 1 and labels & {*header[:j]}:
            header_line = max(x.line for x in table if x.line < body[0].line)
            moved = {header_line, *(row.line for row in body)}
            return [
                Row(x.line, [x.at(j), *x.cells[:j], *x.cells[j + 1 :]]) if x.line in moved else x
                for x in table
            ]
    return table


LAYOUTS: dict[str, Callable[[Sequence[Row]], Iterator[Grid]]] = {
    "no-names": no_names,
    "names-both": names_both,
    "names-top": names_top,
    "names-left": names_left,
}
