"""Splits a simulator's file into columns: it finds the delimiter, the header and the rows of data.

`find_by_heading` is for a file whose header has a known heading among others, such as
"run,latency". `find_by_numbers` is for any other file, such as one number a line or the output of
numpy.savetxt. It finds the first line of numbers, and looks above that for a header. Both allow
titles at the top. The main difficulty is that "1,5" may be one number or two.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, zip_longest

from qrsym.formats.cells import NUMBER, Row, delimiters_in, numbered, rows, too_many_cells

_HEADER_WITHIN = 100  # the header is sought in this many lines
# One number, perhaps with separators of thousands and a decimal comma: 1.234,5.
_ONE_NUMBER = re.compile(r"[-+−]?(?:\d{1,3}(?:[ ',.]\d{3})+|\d*)(?:[.,]\d*)?(?:[eE][-+−]?\d+)?")
# A line that starts with a number, perhaps after empty or missing cells.
_STARTS_DATA = re.compile(r'(?:[\s",;|]|(?:NA|nan|NaN|inf)\b)*[-+−]?\.?\d')
# A line with nothing but numbers and delimiters. A date such as 2024-01-31 is not one.
_ONLY_NUMBERS = re.compile(r"""(?!.*\d-\d)(?:[-+−\deE.,;|&'"\s]|NA|nan|NaN|inf)*""")


@dataclass(frozen=True)
class Columns:
    """A file's headings, and its rows below them."""

    header: list[str]  # empty if there is none
    body: list[Row]
    titles: Sequence[int] = ()  # the numbers of the lines above that are to be reported as skipped

    @cached_property
    def width(self) -> int:
        return max(len(self.header), max((len(row.cells) for row in self.body), default=0))

    def cells(self, column: int) -> list[tuple[int, str]]:
        """The (line number, cell) pairs of a column, with "" where a row is too short."""
        return [(n, cells[column] if column < len(cells) else "") for n, cells in self.body]


def find_by_heading(text: str, heading: re.Pattern[str]) -> Columns | None:
    """The table under a header of several columns, one of which has this heading. Else None."""
    lines = text.split("\n", _HEADER_WITHIN + 8)  # the last item holds all the rest, unsplit
    found: list[tuple[int, str, list[str], int]] = []  # line index, delimiter, header, column
    for place, line in enumerate(lines[:_HEADER_WITHIN]):
        if _is_lone_heading(heading, line):  # it heads one column, and the lines above were titles
            found.clear()
        if not line.strip():
            continue
        for delimiter in delimiters_in(line.strip(" ")):
            header = next(rows(line.strip(" "), delimiter)).headings
            column = next((j for j, x in enumerate(header) if heading.fullmatch(x)), None)
            # Any sentence splits at spaces, so such a header needs matching numbers below it.
            below = next((x.split() for x in lines[place + 1 : place + 9] if x.strip()), [])
            aligned = len(below) - len(header) in (0, 1) and any(map(NUMBER.fullmatch, below))
            if column is not None and len(header) > 1 and (delimiter != " " or aligned):
                found.append((place, delimiter, header, column))
                break
    # A title may hold the word too. The header is the first candidate with a number in its column
    # before the next candidate, or else the last one.
    for (place, delimiter, header, column), following in zip_longest(found, found[1:]):
        end = following[0] if following else None
        body = list(rows("\n".join(lines[place + 1 : end]), delimiter, place + 2))
        if end is None:
            return _under_header(header, body, delimiter, lines[place])
        if any(NUMBER.fullmatch(row.at(column)) for row in body):
            rest = rows("\n".join(lines[end:]), delimiter, end + 1)
            return _under_header(header, [*body, *rest], delimiter, lines[place])
    return None


def find_by_numbers(text: str, heading: re.Pattern[str]) -> Columns:
    """The table that starts at the first line of numbers, with the line above as its header.

    That line is a title instead if its cells do not match the columns.
    """
    lines = text.split("\n")
    # The delimiter is judged on up to 1000 lines, those that look most like pure numbers.
    data = list(islice((x for x in lines if _STARTS_DATA.match(x)), 1000))
    data = [x for x in data if _ONLY_NUMBERS.fullmatch(x)] or data
    data = data or [x for x in lines[1:_HEADER_WITHIN] if re.search(r"\d", x)] or lines[-1:]
    first = lines.index(data[0])
    above = [(n, x) for n, x in enumerate(lines[:first], 1) if x.strip()]
    heading_line = max((n for n, x in above if _is_lone_heading(heading, x)), default=0)
    title = next((x for _, x in reversed(above) if x.strip(" ,;\t")), "")
    delimiter = _delimiter([x.strip(" ") for x in data], title, bool(heading_line))
    if delimiter is None:
        cells = (x.strip(",;|\t ").strip('"') for x in lines[heading_line:])
        body = [Row(n, [x]) for n, x in enumerate(cells, heading_line + 1) if lines[n - 1].strip()]
        name = lines[heading_line - 1] if heading_line else title
        return Columns([name] if title else [], body)
    body = list(rows("\n".join(lines[first:]), delimiter, first + 1))
    if delimiter == " ":
        body = [Row(line, [cell.rstrip(",") for cell in cells]) for line, cells in body]
    top = body[0].cells if body[0].cells[0] else body[0].cells[1:]
    if len(body) > 1 and top[:1] == ["0"] and numbered(top):  # pandas' default header: 0, 1, 2
        return _under_header(body[0].cells, body[1:], delimiter, lines[first])
    if title and len(body) > 1:
        header = next(rows(title, delimiter))
        lone = len(header.cells) > 2 and not any(header.cells[1:])  # a spreadsheet's title
        if len(header.cells) == len(body[0].cells) and not lone:
            return Columns(header.headings, body)
        if not header.comment and _lacks_corner(header.cells, body, delimiter, title):
            return Columns(["", *header.cells], body)
    return Columns([], body, [n for n, _ in above if n != heading_line])


def _is_lone_heading(heading: re.Pattern[str], line: str) -> bool:
    """Whether the line holds the heading and nothing else, as "# latency" does."""
    return bool(heading.fullmatch(line.strip(' "#%')))


def _delimiter(data: Sequence[str], title: str, named: bool) -> str | None:
    """What separates the numbers in the lines `data`, or None if each line holds one number.

    A line such as "1,5" is one number, unless `title` (the line above) has two headings, or the
    parts before the commas count 30 or more runs, or it is the only line and is not `named` by a
    heading.
    """
    cells = [x.strip(",;|\t ").strip('"') for x in data]
    two_headings = re.fullmatch(r'[^,]*,(?:"?[^\W\d][^,]*| \w+)', title) or data[0] == ",0"
    runs = len(data) >= 30 and numbered([x.partition(",")[0] for x in data])
    pairs = (two_headings or runs) and all("," in x for x in data)
    one_line = len(data) == 1 and not named and re.search("[, ]", cells[0])
    if not pairs and not one_line and all(map(_ONE_NUMBER.fullmatch, cells)):
        return None
    joined = "\n".join(data if pairs else cells)
    # In "1,5 2,5" the commas are decimal, and something else separates the numbers.
    inner_commas = _ONLY_NUMBERS.fullmatch(cells[0]) and re.search(
        r'\d,\d[\d.]*(?:,? +["\d]|\|)|\d,? +\d+,\d', cells[0]
    )
    return next((d for d in delimiters_in(joined) if not (d == "," and inner_commas)), None)


def _lacks_corner(header: list[str], body: list[Row], delimiter: str, line: str) -> bool:
    """Whether the first column has no heading, as R and pandas may write their row names."""
    longer = all(len(row.cells) == len(header) + 1 and row.cells[-1] for row in body)
    indented = line[0] == delimiter == " "
    return longer and delimiter != "," and (indented or numbered([x.cells[0] for x in body]))


def _under_header(header: list[str], body: list[Row], delimiter: str, line: str) -> Columns:
    """The table under a header, which was split from `line`. A row that is too long is refused."""
    if _lacks_corner(header, body, delimiter, line):
        return Columns(["", *header], body)
    for row in body:
        if any(row.cells[len(header) :]) and not row.comment:
            raise too_many_cells(row)
    return Columns(header, body)
