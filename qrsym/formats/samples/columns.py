"""Where the columns of a simulator's file are: its delimiter, its header and its rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, zip_longest

from qrsym.formats.cells import NUMBER, Row, delimiters_in, numbered, rows, too_many_cells

_HEADER_WITHIN = 100  # lines
_ONE_NUMBER = re.compile(r"[-+−]?(?:\d{1,3}(?:[ ',.]\d{3})+|\d*)(?:[.,]\d*)?(?:[eE][-+−]?\d+)?")
_STARTS_DATA = re.compile(r'(?:[\s",;|]|(?:NA|nan|NaN|inf)\b)*[-+−]?\.?\d')
_ONLY_NUMBERS = re.compile(r"""(?!.*\d-\d)(?:[-+−\deE.,;|&'"\s]|NA|nan|NaN|inf)*""")


@dataclass(frozen=True)
class Columns:
    header: list[str]  # empty if there is none
    body: list[Row]
    titles: Sequence[int] = ()  # the lines above, where they count as left out

    @cached_property
    def width(self) -> int:
        return max(len(self.header), max((len(row.cells) for row in self.body), default=0))

    def cells(self, column: int) -> list[tuple[int, str]]:
        return [(n, cells[column] if column < len(cells) else "") for n, cells in self.body]


def headed(text: str, heading: re.Pattern[str]) -> Columns | None:
    """The table under a header of several columns, if one of them has this heading."""
    lines = text.split("\n", _HEADER_WITHIN + 8)
    found: list[tuple[int, str, list[str], int]] = []
    for place, line in enumerate(lines[:_HEADER_WITHIN]):
        if _is_only(heading, line):
            found.clear()
        if not line.strip():
            continue
        for delimiter in delimiters_in(line.strip(" ")):
            header = next(rows(line.strip(" "), delimiter)).headings
            column = next((j for j, x in enumerate(header) if heading.fullmatch(x)), None)
            below = next((x.split() for x in lines[place + 1 : place + 9] if x.strip()), [])
            aligned = len(below) - len(header) in (0, 1) and any(map(NUMBER.fullmatch, below))
            if column is not None and len(header) > 1 and (delimiter != " " or aligned):
                found.append((place, delimiter, header, column))
                break
    # A title may hold the word too. The header is the first such line with a number under it.
    for (place, delimiter, header, column), after in zip_longest(found, found[1:]):
        body = list(rows("\n".join(lines[place + 1 : after and after[0]]), delimiter, place + 2))
        if not after:
            return _aligned(header, body, delimiter, lines[place])
        if any(NUMBER.fullmatch(row.at(column)) for row in body):
            rest = rows("\n".join(lines[after[0] :]), delimiter, after[0] + 1)
            return _aligned(header, [*body, *rest], delimiter, lines[place])
    return None


def bare(text: str, heading: re.Pattern[str]) -> Columns:
    """The numbers of any other file, with whatever header they have."""
    lines = text.split("\n")
    data = list(islice((x for x in lines if _STARTS_DATA.match(x)), 1000))
    data = [x for x in data if _ONLY_NUMBERS.fullmatch(x)] or data
    data = data or [x for x in lines[1:_HEADER_WITHIN] if re.search(r"\d", x)] or lines[-1:]
    first = lines.index(data[0])
    above = [(n, x) for n, x in enumerate(lines[:first], 1) if x.strip()]
    own = max((n for n, x in above if _is_only(heading, x)), default=0)
    title = next((x for _, x in reversed(above) if x.strip(" ,;\t")), "")
    delimiter = _delimiter([x.strip(" ") for x in data], title, bool(own))
    if delimiter is None:
        cells = (x.strip(",;|\t ").strip('"') for x in lines[own:])
        body = [Row(n, [x]) for n, x in enumerate(cells, own + 1) if lines[n - 1].strip()]
        return Columns([lines[own - 1] if own else title][: bool(title)], body)
    body = list(rows("\n".join(lines[first:]), delimiter, first + 1))
    if delimiter == " ":
        body = [Row(line, [cell.rstrip(",") for cell in cells]) for line, cells in body]
    top = body[0].cells[not body[0].cells[0] :]
    if len(body) > 1 and top[:1] == ["0"] and numbered(top):  # as pandas names columns
        return _aligned(body[0].cells, body[1:], delimiter, lines[first])
    if title and len(body) > 1:
        header = next(rows(title, delimiter))
        lone = len(header.cells) > 2 and not any(header.cells[1:])  # a spreadsheet's title
        if len(header.cells) == len(body[0].cells) and not lone:
            return Columns(header.headings, body)
        if not header.comment and _lacks_corner(header.cells, body, delimiter, title):
            return Columns(["", *header.cells], body)
    return Columns([], body, [n for n, _ in above if n != own])


def _is_only(heading: re.Pattern[str], line: str) -> bool:
    return bool(heading.fullmatch(line.strip(' "#%')))


def _delimiter(data: Sequence[str], title: str, named: bool) -> str | None:
    """What separates the numbers in these lines, or None if each line holds one."""
    cells = [x.strip(",;|\t ").strip('"') for x in data]
    two_headings = re.fullmatch(r'[^,]*,(?:"?[^\W\d][^,]*| \w+)', title) or data[0] == ",0"
    runs = len(data) >= 30 and numbered([x.partition(",")[0] for x in data])
    pairs = (two_headings or runs) and all("," in x for x in data)
    one_line = len(data) == 1 and not named and re.search("[, ]", cells[0])
    if not pairs and not one_line and all(map(_ONE_NUMBER.fullmatch, cells)):
        return None
    joined = "\n".join(data if pairs else cells)
    inner_commas = _ONLY_NUMBERS.fullmatch(cells[0]) and re.search(
        r'\d,\d[\d.]*(?:,? +["\d]|\|)|\d,? +\d+,\d', cells[0]
    )
    return next((d for d in delimiters_in(joined) if not (d == "," and inner_commas)), None)


def _lacks_corner(header: list[str], body: list[Row], delimiter: str, line: str) -> bool:
    """Whether the first column has no heading, as R and pandas may write their row names."""
    longer = all(len(row.cells) == len(header) + 1 and row.cells[-1] for row in body)
    indented = line[0] == delimiter == " "
    return longer and delimiter != "," and (indented or numbered([x.cells[0] for x in body]))


def _aligned(header: list[str], body: list[Row], delimiter: str, line: str) -> Columns:
    if _lacks_corner(header, body, delimiter, line):
        return Columns(["", *header], body)
    for row in body:
        if any(row.cells[len(header) :]) and not row.comment:
            raise too_many_cells(row)
    return Columns(header, body)
