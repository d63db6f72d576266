"""The ways in which a table may hold a matrix. Each gives what it finds, and none looks further."""

import re
from collections.abc import Callable, Iterator, Sequence

from qrsym.errors import InputError, listing, unknown
from qrsym.formats.cells import NUMBER, Row, numbered, too_many_cells, words
from qrsym.formats.row_entries import Fit, fit
from qrsym.formats.tables.grid import (
    NO_NAME,
    NO_VALUE,
    TOTAL,
    Grid,
    has_rest,
    headers,
    is_aside,
    is_data,
    is_zero,
    number,
    prose,
)
from qrsym.formats.text_files import blaming
from qrsym.formats.unparsed_chain import Cells, Names
from qrsym.text.name_hints import misspelt

_DASHES = {"-", "--", "---", "–", "—", "−", ".", "·"}


def _entries(row: Row, columns: Sequence[int]) -> list[str]:
    """The row's cells in these columns, with "" for those that stand for no transition."""
    # Beside "rest", no sum would show that a NaN hides a lost value.
    blank = _DASHES if has_rest(row.cells) else _DASHES | NO_VALUE
    return ["" if (cell := row.at(j)).casefold() in blank else cell for j in columns]


def _is_total(total: str, parts: Sequence[str], least: float = 0.98) -> bool:
    """Whether a cell is the sum of others, and too large to be a probability beside them."""
    value, numbers = number(total), [x for x in map(number, parts) if x is not None]
    if value is None or len(numbers) < len(parts):
        return value == 1
    return value >= least and abs(sum(numbers) - value) <= 0.05 * value


def _without_totals(body: list[Row], columns: Sequence[int]) -> list[Row]:
    """The rows without a last one that sums the others, or that calls itself their total."""
    *above, last = body
    cells = tuple(filter(None, _entries(last, columns)))
    spare = len(body) > len(columns) or fit(cells) == Fit.WRONG
    named = words(" ".join(last.cells[: columns[0]])) & TOTAL if columns else False
    sums = (_is_total(last.at(j), [row.at(j) for row in above], 0) for j in columns)
    return above if above and spare and (named or all(sums)) else body


def _square(names: Sequence[str], body: Sequence[Row], columns: Sequence[int]) -> Iterator[Grid]:
    """The entries by position, if these are a square with names."""
    if len(set(names)) == len(body) == len(columns) > 1 and not any(map(NO_NAME.fullmatch, names)):
        rows = {
            name: {x: cell for x, cell in zip(names, _entries(row, columns), strict=True) if cell}
            for name, row in zip(names, body, strict=True)
        }
        yield Grid(rows, body[0].line)


def _paired(header: Sequence[str], labels: Names) -> dict[int, str]:
    """The rows that the columns name, also as X1 or "to a" names the row 1 or "from a"."""

    def bare(name: str) -> str:
        return re.sub(r"^(?:from|to)[ _:]+|^[a-z_]*0*(?=[0-9]+$)|[^\w-]|_", "", name.casefold())

    exact = set(header)
    found = {j: x for j, name in enumerate(header) if (x := labels.find(name))}
    found = {j: x for j, x in found.items() if x == header[j] or x not in exact}
    taken = set(found.values())
    left = [x for x in labels.names if x not in taken and not words(x) & TOTAL]
    loose = {bare(x): x for x in left}
    more = {j: loose[bare(x)] for j, x in enumerate(header) if j not in found and bare(x) in loose}
    return found | more if sorted(more.values()) == sorted(left) else found


def names_both(table: Sequence[Row]) -> Iterator[Grid]:
    """Names above and on the left, which pair the columns with the rows in any order."""
    for header, body in headers(table):
        options = []
        for side in range(min(len(header), 5)):
            if side and NUMBER.fullmatch(header[side - 1]):
                break
            filled = [row for row in body if any(row.cells[side + 1 :])]
            labels = Names(row.at(side) for row in filled if row.at(side))
            telling = not numbered(list(labels.names))  # names, rather than ids
            # A row that starts with a number may be entries, so it must name every row.
            short = any(len(row.cells) > len(header) for row in body)
            marked = short or not NUMBER.fullmatch(header[side])
            for shift in range(1 + (marked and not any(header[:side]))):  # it may lack its corner
                top = [""] * (side + 1) + header[side + 1 - shift :]
                found = len(set(_paired(top, labels).values()))
                if found and found * (2 if marked else 1) >= len(filled):
                    options.append((found, telling, -shift, -side, side, top, marked))
        if options:
            *_, side, top, marked = max(options)
            worded = not all(map(NUMBER.fullmatch, filter(None, top)))
            above = [x for x in table if x.line < body[0].line and not x.comment][:-1]
            alike = sum(_is_alike(row, header) for row in above)
            if alike >= len(body):  # this is the end of a table, and no header
                return
            # A row of entries can pass for a header, and then makes several states with no row.
            doubtful = alike or has_rest(header) or (side > 0 and is_data(Row(0, header)))
            for grid in _by_name(top, side, body, marked or worded):
                empty = [x for x in grid.rows.values() if all(map(is_zero, x.values()))]
                if not (doubtful and empty[1:]):
                    yield grid._replace(sure=grid.sure and not alike)
            return


def _is_alike(row: Row, header: Sequence[str]) -> bool:
    """Whether a row above a header looks like one of the same table, and not like a title."""
    cells = {*row.cells} - {""}
    better = len(cells) == len(header) > len({*header[1:]} - {""}) + 1  # as a header
    wide = len(row.cells) == len(header) and len(cells) > 1
    return wide and (better or is_data(row) or bool(cells & {*header}))


def _columns(top: list[str], side: int, body: list[Row]) -> tuple[dict[int, str], set[str]]:
    """The columns of states, each under its row's name, and those names that have no row."""
    paired = _paired(top, Names(x.at(side) for x in body if x.at(side)))
    spare = [j for j, name in enumerate(top) if j not in paired and not is_aside(name, j, body)]
    columns = {j: paired.get(j, top[j]) for j in sorted([*paired, *spare])}
    first = next(row for row in body if any(row.cells[side + 1 :]))
    for j in [j for j in columns if words(top[j]) & TOTAL]:
        if _is_total(first.at(j), _entries(first, [k for k in columns if k != j])):
            del columns[j]
    if len(set(columns.values())) < len(columns):
        raise InputError("two columns have the same name. Give each state its own.")
    return columns, {columns[j] for j in spare if j in columns}


def _by_name(top: list[str], side: int, body: list[Row], marked: bool) -> Iterator[Grid]:
    columns, rowless = _columns(top, side, body)
    states, rows = dict.fromkeys(columns.values()), Cells()
    columnless = []
    end = _without_totals(body, list(columns))[-1].line
    for row in body:
        name, cells = row.at(side), _entries(row, list(columns))
        remark = not any(cells) or any(map(prose, cells)) or words(name) & TOTAL
        if name not in states and (remark or row.line > end):
            if name and not (any(cells) or prose(name) or words(name) & TOTAL):
                columnless.append(name)
            continue
        unnamed = (x for j, x in enumerate(row.cells) if j > side and not any(top[j : j + 1]))
        if any(
            x.isdecimal() and not (_is_total(x, cells) and not has_rest(cells)) for x in unnamed
        ):
            raise too_many_cells(row)
        with blaming(f"line {row.line}"):
            if name in rows:
                raise InputError(f'a duplicate row for state "{name}". Keep one.')
            if name not in states:
                # Only a start may lack a column, and only if it is no column under another name.
                lacking = [x for x in states if x in rowless]
                if not name:
                    raise InputError("the row has no name. Put its state's name on the left.")
                if rows or next(iter(states), "") in lacking or misspelt(name, lacking):
                    typo = (
                        f"{unknown('state', name, states)} If the name is right, "
                        if lacking
                        else ""
                    )
                    raise InputError(typo + _no_column(name))
                columnless.append(name)
        rows[name] = {x: cell for x, cell in zip(states, cells, strict=True) if cell}
    # "rest" makes a row add up, so it would hide that the column of an empty row is missing.
    if any(has_rest(row.values()) for row in rows.values()):
        for name in (x for x in columnless if x not in rows):
            raise InputError(_no_column(name))
    in_order = [x for x in states if x in rows] == list(rows) and next(iter(states), "") in rows
    order = list(states) if in_order else [*rows, *states]
    # Where only the letter case differs, the header has the spelling.
    spelt = {x: top[j] for j, x in columns.items() if x.casefold() == top[j].casefold()}
    full = {
        spelt.get(x, x): {spelt.get(y, y): cell for y, cell in rows.get(x, {}).items()}
        for x in order
    }
    sure = marked and rows.keys() <= states.keys()
    if rows:
        suspect = _no_column(columnless[-1]) if columnless else ""
        yield Grid(full, body[0].line, sure, suspect=suspect)
    if rowless and not any(has_rest(row.values()) for row in rows.values() if rowless & row.keys()):
        kept = {
            x: {y: row[y] for y in row if y not in rowless}
            for x, row in full.items()
            if x not in rowless
        }
        note = f"columns that name no row were left out: {listing(sorted(rowless))}."
        yield Grid(kept, body[0].line, sure, note)


def _no_column(state: str) -> str:
    return f'the column of state "{state}" is missing. Give the header a name for every row.'


def _headed(table: Sequence[Row]) -> Iterator[tuple[list[str], list[str], list[Row], list[int]]]:
    """Squares under a header: the names above, those on the left if any, the rows and columns."""
    for header, rows in headers(table):
        body = [
            row for row in rows if sum(map(bool, row.cells)) > 1 or NUMBER.fullmatch(max(row.cells))
        ]
        if not body:
            return
        width = max(j for row in body for j, cell in enumerate(row.cells, 1) if cell)
        top = ["", *header] if width == len(header) + 1 and header[0] else header
        columns = [j for j, name in enumerate(top) if not is_aside(name, j, body)]
        if not columns or (width > len(top)):
            continue
        if words(top[columns[-1]]) & TOTAL and _is_total(
            body[0].at(columns[-1]), _entries(body[0], columns[:-1])[-len(body) :]
        ):
            columns.pop()
        labelled = not NUMBER.fullmatch(top[columns[0]])  # the first may head the rows' names
        for kept in (columns, columns[1:] * labelled):
            if kept and len(square := _without_totals(body, kept)) == len(kept):
                left = [row.at(kept[0] - 1) for row in square] if kept[0] else []
                yield [top[j] for j in kept], left if any(left) else [], square, kept


def _headless(
    table: Sequence[Row], labels: int
) -> Iterator[tuple[list[str], list[Row], list[int]]]:
    """Squares with no header and `labels` columns before them: the last of those, rows, columns."""
    rows = [row for row in table if not row.comment]
    width = len(rows[-1].cells) if rows else 0
    start = next((i for i, x in enumerate(rows) if not _is_title(x, width, labels)), 0)
    body = [row for row in rows[start:] if not prose(" ".join(row.cells[:1])) or any(row.cells[1:])]
    if not body or len(body) > max(len(row.cells) for row in body) + 1:
        return
    everything = range(max(len(row.cells) for row in body))
    used = [j for j in everything if any(row.at(j) for row in body)]
    for columns in (used, list(everything))[: 1 + (len(used) < len(everything))]:
        side, kept = columns[:labels], columns[labels:]
        kept = [j for j in kept if j == kept[0] or not any(prose(x.at(j)) for x in body)]
        square = _without_totals(body, kept)
        if len(kept) == len(square) + 1:
            *parts, total = _entries(square[0], kept)
            kept = kept[:-1] if _is_total(total, parts) else kept
        yield [row.at(j) for row in square for j in side[-1:]], square, kept


def _is_title(row: Row, width: int, labels: int) -> bool:
    alone = not any(row.cells[1:]) and number(row.cells[0]) is None
    return alone or (
        not is_data(row) and (len(row.cells) != width or any(map(prose, row.cells[labels:])))
    )


def no_names(table: Sequence[Row]) -> Iterator[Grid]:
    """Entries alone. The states are 0, 1, …"""
    for _, body, columns in _headless(table, 0):
        full = all(NUMBER.match(row.at(j)) for row in body for j in columns)
        whole = len(columns) == sum(map(bool, body[0].cells)) if body else False
        # A first column of words beside rows that are complete without it holds names.
        rest = (
            (
                tuple(filter(None, _entries(row, columns[1:])))
                for row in body
                if row.at(columns[0]).isalpha() and not has_rest(row.cells)
            )
            if columns
            else ()
        )
        worded = body and all(len(x) > 2 and x.isalpha() for x in _entries(body[0], columns))
        if worded or any(fit(cells) == Fit.EXACT for cells in rest):
            continue
        for grid in _square(list(map(str, range(len(body)))), body, columns):
            yield grid._replace(sure=full and whole)


def names_top(table: Sequence[Row]) -> Iterator[Grid]:
    """Names above, and on the left at most the numbers of the rows."""
    for top, left, body, columns in _headed(table):
        if not left or (numbered(left) and not re.fullmatch(r"(V|X|Var|\[,)1\]?", top[0])):
            yield from _square(top, body, columns)


def names_left(table: Sequence[Row]) -> Iterator[Grid]:
    """Names on the left, and above at most the numbers of the columns."""
    for top, left, body, columns in _headed(table):
        if numbered(top):
            yield from _square(left, body, columns)
    for labels in (1, 2):
        for left, body, columns in _headless(table, labels):
            if labels == 1 or numbered(
                [max(row.cells[: columns[0] - 1], default="") for row in body if columns]
            ):
                yield from _square(left, body, columns)


def names_first(table: list[Row]) -> list[Row]:
    """The table with the rows' names on the left, if they stand among or after the entries."""
    header, body = next(((x, y) for x, y in headers(table) if sum(map(bool, x)) > 2), ([], []))
    body = [row for row in body if any(row.cells[1:]) and not row.comment]
    names = Names(x for x in header if x[:1].isalpha() and not NO_NAME.fullmatch(x))
    for j, heading in enumerate([*header, ""]):
        labels = {names.find(row.at(j)) for row in body} - {None, heading}
        # A short heading may be an entry of a matrix that has no header.
        titled = not heading or (len(heading) > 2 and heading in names.names)
        if titled and len(labels) == len(body) > 1 and labels & {*header[:j]}:
            moved = {row.line for row in body} | {
                max(x.line for x in table if x.line < body[0].line)
            }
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
