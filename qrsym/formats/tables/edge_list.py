"""A list of edges: a row for each transition, with its state, its next state and its weight."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from qrsym.errors import InputError, listing
from qrsym.formats.cells import Row, numbered, too_many_cells, words
from qrsym.formats.row_entries import Fit, fit
from qrsym.formats.tables.grid import (
    NO_NAME,
    NO_VALUE,
    TITLES,
    TOTAL,
    Grid,
    has_rest,
    headers,
    is_aside,
    number,
)
from qrsym.formats.tables.headings import end_columns, names_rates, weight_columns
from qrsym.formats.text_files import blaming
from qrsym.formats.unparsed_chain import Cells, Names, matched


class UnclearWeightError(InputError):
    """Several columns of a list of edges may hold its weights."""


def edges(table: Sequence[Row], weight: str = "", holds: str = "") -> Iterator[Grid]:
    """From, to and weight: in that order, or in any under such headings.

    `weight` is the heading or the number of the weights' column, and `holds` is "probabilities",
    "counts" or "rates", if the user said so.
    """
    for header, body in headers(table, square=False):
        weights = weight_columns(header, holds)
        if not (ends := end_columns(header, plain=not weights)):
            continue
        states = {row.at(j) for row in body for j in ends}
        if states & {header[j] for j in ends} and not (
            weights and "from" in words(header[ends[0]])
        ):
            continue
        others = [j for j, x in enumerate(header) if not (j in ends or is_aside(x, j, body))]
        # A matrix, or an edge, may have states that are called source and target.
        square = len(body) <= len(header) and "from" not in words(header[ends[0]])
        entries = any(map(NO_NAME.fullmatch, {*states, *header} - {""}))
        if not weights and (square or entries or not others):
            continue
        column, *rivals = [_column(weight, header, ends)] if weight else weights or others
        if weights:
            rivals = [j for j in rivals if _is_rival(j, column, header, body, ends[0], holds)]
        if rivals:
            raise UnclearWeightError(which_weight([header[j] for j in (column, *rivals)]))
        line = next(row.line for row in reversed(table) if row.line < body[0].line)
        rows = listed(body, [*ends, column], len(header))
        known = bool(weights or weight)  # or else the heading is one more remark on the table
        grid = Grid(rows, line + (not known), known, rates=names_rates(header[column]))
        if (spare := [header[j] for j in others if j != column]) and not weight:
            grid = grid._replace(
                note=f"the weights are read from the column {header[column]}. These were left "
                f"out: {listing(spare)}. For another, give --layout weight=NAME."
            )
        yield grid
        return
    yield from _by_position(table, weight)


def _is_rival(
    other: int, column: int, header: Sequence[str], body: Sequence[Row], source: int, holds: str
) -> bool:
    """Whether another column that is headed as weights are makes a different chain."""
    cells = defaultdict(list)
    for row in body:
        cells[row.at(source)].append(row.at(other) or "0")
    free = holds in ("counts", "rates")  # then any numbers will do
    fits = (
        free
        or names_rates(header[other])
        or all(fit(tuple(x)) >= Fit.ROUNDED for x in cells.values())
    )
    return fits and any(row.at(other) != row.at(column) for row in body)


def which_weight(columns: Sequence[str]) -> str:
    """The question to ask where several columns may hold the weights."""
    return (
        f"several columns may hold the weights of the edges: {listing(columns)}. Choose one, as in "
        f'--layout "weight={columns[0]}". Add ",counts" or ",rates" if it holds those.'
    )


def _column(weight: str, header: Sequence[str], ends: Sequence[int]) -> int:
    """The column that has this heading or, counted from 1, this number."""
    others = {x: j for j, x in enumerate(header) if x and j not in ends}
    numbers = {str(j + 1): j for j in others.values()}
    if weight in numbers and weight not in others:
        return numbers[weight]
    return others[Names(others).require(weight, "column of weights")]


def _by_position(table: Sequence[Row], weight: str) -> Iterator[Grid]:
    body = [row for row in table if not row.comment and sum(map(bool, row.cells)) >= 3]
    columns = [j for j, cell in enumerate(body[-1].cells) if cell] if body else []
    indexed = len(columns) == 4 and numbered([x.cells[0] for x in body[1:]] or [""])
    width, columns = columns[-1] + 1 if columns else 0, columns[indexed:]
    if weight and columns:
        top = next(row for row in body if len(row.cells) >= width)
        columns = [*columns[:2], _column(weight, top.cells, columns[:2])]
    if len(columns) != 3 or len(body) == 1 != number(body[0].at(columns[2])):
        return
    # A title or an unusual header has no weight, and names no state that comes again.
    for _ in range(min(TITLES, len(body) - 1)):
        states = {row.at(j) for row in body[1:] for j in columns[:2]}
        if number(body[0].at(columns[2])) or states & {body[0].at(j) for j in columns[:2]}:
            break
        body = body[1:]
    names = (row.at(j) for row in body for j in columns[:2])
    twice = len({(row.at(columns[0]), row.at(columns[1])) for row in body}) < len(body)
    sources, targets = ({row.at(j) for row in body} for j in columns[:2])
    apart = len(sources) > 1 < len(targets) and not any(map(Names(sources).find, targets))
    if not (any(map(NO_NAME.fullmatch, names)) or apart or (twice and len(body) == 3)):  # a matrix
        below = [x for x in table if x.line >= body[0].line and not x.comment]
        yield Grid(listed(below, columns, width), body[0].line)


def listed(body: Sequence[Row], columns: Sequence[int], width: int) -> Cells:
    """The entries by state, in the order in which the edges first mention the states."""
    source, target, weight = columns
    body = [
        x for x in body if x.at(target) or (any(x.cells[1:]) and not words(x.at(source)) & TOTAL)
    ]
    sources, mentions = Names(row.at(source) for row in body), dict[str, list[tuple[str, str]]]()
    for row in body:
        if any(row.cells[width:]):
            raise too_many_cells(row)
        if not all(map(row.at, columns)):
            raise InputError(f"line {row.line} needs a state, a next state and one probability.")
        mentions.setdefault(row.at(source), []).append((row.at(target), row.at(weight)))
        mentions.setdefault(sources.find(row.at(target)) or row.at(target), [])
    states, rows = Names(mentions), Cells()
    for state, entries in mentions.items():
        with blaming(f'in the edges from "{state}"'):
            rows[state] = cells = matched(entries, states)
        if not has_rest(cells.values()):
            rows[state] = {x: cell for x, cell in cells.items() if cell.casefold() not in NO_VALUE}
    return rows
