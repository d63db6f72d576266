"""Finds a list of edges in rows of cells: one row for each transition of a Markov chain.

    from,to,probability            a a 0.75
    a,   a, 0.75           or      a b 0.25
    a,   b, 0.25                   b a 1
    b,   a, 1

The first form is a data frame's, whose columns are found by their headings. The second is
NetworkX's, whose columns are taken by position. An edge's "ends" are its source and target states,
and its weight is a probability, a count or a rate. The result is a Grid: the entries by state. Most
rules here keep a small matrix from being mistaken for such a list.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from qrsym.errors import InputError, listing
from qrsym.formats.cells import Row, numbered, too_many_cells, words
from qrsym.formats.row_entries import Fit, fit
from qrsym.formats.tables.grid import (
    MAX_TITLES,
    NO_VALUE,
    NOT_A_NAME,
    TOTAL_WORDS,
    Grid,
    as_number,
    has_rest,
    header_candidates,
    is_annotation,
)
from qrsym.formats.tables.headings import end_columns, is_rate_heading, weight_columns
from qrsym.formats.text_files import blaming
from qrsym.formats.unparsed_chain import Cells, Names, match_states


class UnclearWeightError(InputError):
    """Several columns of a list of edges may hold its weights."""


def edges(table: Sequence[Row], weight: str = "", holds: str = "") -> Iterator[Grid]:
    """The table as a list of edges, if it can be one. It yields at most one Grid.

    `weight` is the heading or the number of the weights' column, and `holds` is "probabilities",
    "counts" or "rates", if the user said so.
    """
    for header, body in header_candidates(table, square=False):
        weights = weight_columns(header, holds)
        if not (ends := end_columns(header, plain=not weights)):
            continue
        states = {row.at(j) for row in body for j in ends}
        says_from = "from" in words(header[ends[0]])
        # Headings that come again as states are the states of a matrix, or of a first edge.
        if states & {header[j] for j in ends} and not (weights and says_from):
            continue
        others = [j for j, x in enumerate(header) if not (j in ends or is_annotation(x, j, body))]
        # With no heading for weights, this may be a matrix with states called source and target.
        square = len(body) <= len(header) and not says_from
        entries = any(map(NOT_A_NAME.fullmatch, {*states, *header} - {""}))
        if not weights and (square or entries or not others):
            continue
        column, *rivals = [_weight_column(weight, header, ends)] if weight else weights or others
        if weights:
            rivals = [j for j in rivals if _is_rival(j, column, header, body, ends[0], holds)]
        if rivals:
            raise UnclearWeightError(which_weight([header[j] for j in (column, *rivals)]))
        line = next(row.line for row in reversed(table) if row.line < body[0].line)
        rows = group_by_state(body, [*ends, column], len(header))
        known = bool(weights or weight)
        # An unknown heading counts as a title, so that it is searched for a mention of rates.
        grid = Grid(rows, line if known else line + 1, known, rates=is_rate_heading(header[column]))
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
    """Whether column `other` could hold the weights too, and differs from the chosen `column`.

    In "from,to,count,probability" the counts are no rival, since they do not sum to 1 for each
    source.
    """
    cells = defaultdict(list)
    for row in body:
        cells[row.at(source)].append(row.at(other) or "0")
    any_sum = holds in ("counts", "rates") or is_rate_heading(header[other])
    fits = any_sum or all(fit(tuple(x)) >= Fit.ROUNDED for x in cells.values())
    return fits and any(row.at(other) != row.at(column) for row in body)


def which_weight(columns: Sequence[str]) -> str:
    """The question to ask where several columns may hold the weights."""
    return (
        f"several columns may hold the weights of the edges: {listing(columns)}. Choose one, as in "
        f'--layout "weight={columns[0]}". Add ",counts" or ",rates" if it holds those.'
    )


def _weight_column(weight: str, header: Sequence[str], ends: Sequence[int]) -> int:
    """The column that has this heading or, counted from 1, this number."""
    others = {x: j for j, x in enumerate(header) if x and j not in ends}
    numbers = {str(j + 1): j for j in others.values()}
    if weight in numbers and weight not in others:
        return numbers[weight]
    return others[Names(others).require(weight, "column of weights")]


def _by_position(table: Sequence[Row], weight: str) -> Iterator[Grid]:
    """Edges in three columns without known headings, perhaps after a column of row numbers."""
    body = [row for row in table if not row.comment and sum(map(bool, row.cells)) >= 3]
    columns = [j for j, cell in enumerate(body[-1].cells) if cell] if body else []
    indexed = len(columns) == 4 and numbered([x.cells[0] for x in body[1:]] or [""])
    width = columns[-1] + 1 if columns else 0
    if indexed:
        columns = columns[1:]
    if weight and columns:
        top = next(row for row in body if len(row.cells) >= width)
        columns = [*columns[:2], _weight_column(weight, top.cells, columns[:2])]
    if len(columns) != 3 or (len(body) == 1 and as_number(body[0].at(columns[2])) != 1):
        return  # a single row is an edge only if its weight is 1
    # Skip titles and an unusual header: they have no weight, and name no state that comes again.
    for _ in range(min(MAX_TITLES, len(body) - 1)):
        states = {row.at(j) for row in body[1:] for j in columns[:2]}
        if as_number(body[0].at(columns[2])) or states & {body[0].at(j) for j in columns[:2]}:
            break
        body = body[1:]
    names = (row.at(j) for row in body for j in columns[:2])
    repeated = len({(row.at(columns[0]), row.at(columns[1])) for row in body}) < len(body)
    sources, targets = ({row.at(j) for row in body} for j in columns[:2])
    disjoint = len(sources) > 1 < len(targets) and not any(map(Names(sources).find, targets))
    if any(map(NOT_A_NAME.fullmatch, names)) or disjoint or (repeated and len(body) == 3):
        return  # these are the three columns of a matrix
    below = [x for x in table if x.line >= body[0].line and not x.comment]
    yield Grid(group_by_state(below, columns, width), body[0].line)


def group_by_state(body: Sequence[Row], columns: Sequence[int], width: int) -> Cells:
    """The edges as rows[state][next state], with the states in the order of their first mention.

    `columns` are those of the source, the target and the weight, and no row may have more than
    `width` cells. Footers, totals and edges whose weight is NaN are left out.
    """
    source, target, weight = columns
    body = [
        x
        for x in body
        if x.at(target) or (any(x.cells[1:]) and not words(x.at(source)) & TOTAL_WORDS)
    ]
    if not body:
        raise InputError("no edge is found. Give rows of a state, a next state and a probability.")
    sources = Names(row.at(source) for row in body)
    mentions: dict[str, list[tuple[str, str]]] = {}  # each state's (target, weight) pairs
    for row in body:
        if any(row.cells[width:]):
            raise too_many_cells(row)
        if not all(map(row.at, columns)):
            raise InputError(f"line {row.line} needs a state, a next state and one probability.")
        mentions.setdefault(row.at(source), []).append((row.at(target), row.at(weight)))
        mentions.setdefault(sources.find(row.at(target)) or row.at(target), [])
    states = Names(mentions)
    rows: Cells = {}
    for state, entries in mentions.items():
        with blaming(f'in the edges from "{state}"'):
            rows[state] = cells = match_states(entries, states)
        if not has_rest(cells.values()):
            rows[state] = {x: cell for x, cell in cells.items() if cell.casefold() not in NO_VALUE}
    return rows
