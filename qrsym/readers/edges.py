"""A list of edges: a row for each transition, with its state, its next state and its weight."""

from collections.abc import Iterator, Sequence

from qrsym.errors import InputError, listing
from qrsym.readers.draft import Cells, Names, matched
from qrsym.readers.grid import NO_NAME, TITLES, TOTAL, Grid, headers, is_aside, number
from qrsym.readers.headings import roles
from qrsym.readers.table import Row, numbered, too_many_cells, words
from qrsym.readers.text import blaming


def edges(table: Sequence[Row]) -> Iterator[Grid]:
    """A row for each transition: from, to and probability, in any order under such headings."""
    for header, body in headers(table, square=False):
        if columns := roles(header):
            states = {row.at(j) for row in body for j in columns[:2]}
            if not states & {header[j] for j in columns[:2]} or "from" in words(header[columns[0]]):
                rates = bool(words(header[columns[2]]) & {"rate", "rates"})
                spare = [
                    x for j, x in enumerate(header) if not (j in columns or is_aside(x, j, body))
                ]
                note = f"only three columns are read. These were left out: {listing(spare)}."
                yield Grid(_listed(body, columns, len(header)), True, note * bool(spare), rates)
                return
    body = [row for row in table if not row.comment and sum(map(bool, row.cells)) >= 3]
    columns = [j for j, cell in enumerate(body[-1].cells) if cell] if body else []
    indexed = len(columns) == 4 and numbered([x.cells[0] for x in body[1:]] or [""])
    if len(columns := columns[indexed:]) != 3 or len(body) == 1 != number(body[0].at(columns[2])):
        return
    # A title or an unusual header has no weight, and names no state that comes again.
    for _ in range(min(TITLES, len(body) - 1)):
        states = {row.at(j) for row in body[1:] for j in columns[:2]}
        if number(body[0].at(columns[2])) or states & {body[0].at(j) for j in columns[:2]}:
            break
        body = body[1:]
    names = (row.at(j) for row in body for j in columns[:2])
    twice = len({(row.at(columns[0]), row.at(columns[1])) for row in body}) < len(body)
    if not any(map(NO_NAME.fullmatch, names)) and not (twice and len(body) == 3):  # a matrix
        yield Grid(
            _listed(
                [x for x in table if x.line >= body[0].line and not x.comment],
                columns,
                columns[-1] + 1,
            )
        )


def _listed(body: Sequence[Row], columns: Sequence[int], width: int) -> Cells:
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
            rows[state] = matched(entries, states)
    return rows
