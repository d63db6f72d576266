"""A simulator's latencies: one column of a table, or a bare list."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import NamedTuple

from qrsym.errors import InputError, unknown
from qrsym.readers.text import DELIMITERS, blaming, read_text, rows

MAX_MEGABYTES = 500
_HEADER_WITHIN = 100  # lines
_NUMERIC = re.compile(r"[-+−]?[0-9.,][0-9.,' ]*(?:[eE][-+−]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{3})+")

Cells = list[tuple[int, str]]


class Samples(NamedTuple):
    """The numbers, and the lines that were left out, by reason."""

    values: list[float]
    left_out: dict[str, list[int]]


def read_samples(path: Path, column: str | None = None) -> Samples:
    """The column called `column`, or latency; without such a header, every number in the file."""
    with blaming(path):
        text = read_text(path, MAX_MEGABYTES).rstrip().replace("．", ".")
        cells = _column(text, column)
        cells = list(_bare(text, column)) if cells is None else cells
        samples = _numbers(cells)
        doubtful = cells if samples.left_out else []
        endless = sum(x.lower().lstrip("+") in ("inf", "infinity", "∞") for _, x in doubtful)
        if endless > max(10, len(cells) / 100):
            raise InputError(
                f"{endless:,} of {len(cells):,} latencies are infinite, and the rest alone are a "
                "biased sample. Let every run go on until it delivers."
            )
        if not samples.values:
            raise InputError(
                "no latency is found. Give a CSV with a latency column, or one number a line."
            )
        return samples


def _column(text: str, name: str | None) -> Cells | None:
    wanted = (name or "latency").strip().casefold()
    lines = text.split("\n")
    # A header may carry a unit, as in "Latency (s)".
    pattern = re.compile(rf"(?:# *)?{re.escape(wanted)}(?: *[(\[].*[)\]])?")
    headers = []
    for place, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in [d for d in DELIMITERS if d in line] or ["\t", " "]:
            header = next(rows(line.strip(" "), delimiter))[1]
            found = [i for i, cell in enumerate(header) if pattern.fullmatch(cell.casefold())]
            following = next((x for x in lines[place + 1 : place + 9] if x.strip()), "")
            prose = delimiter == " " and (
                len(following.split()) != len(header) or not re.search(r"\d", following)
            )
            if found and not prose:
                headers.append((place, delimiter, header, found))
                break
        if headers and _NUMERIC.fullmatch(line.strip()):
            break
    # A title may hold the word too. The header is the last such line before the first number.
    for (place, delimiter, header, found), after in zip_longest(headers, headers[1:]):
        if len(found) > 1:
            raise InputError(f'two columns are called "{wanted}". Rename one.')
        body = "\n".join(lines[place + 1 : after[0] if after else None])
        if after and not any(
            _NUMERIC.fullmatch("".join(x[found[0] :][:1])) for _, x in rows(body, delimiter)
        ):
            continue
        cells = []
        for line_number, row in rows("\n".join(lines[place + 1 :]), delimiter):
            if any(row[len(header) :]):
                raise InputError(
                    f"line {place + 1 + line_number} has more cells than the header. "
                    "With decimal commas, separate the cells with semicolons."
                )
            if row:
                cells.append(
                    (place + 1 + line_number, row[found[0]] if found[0] < len(row) else "")
                )
        return cells
    return None


def _bare(text: str, column: str | None) -> Iterator[tuple[int, str]]:
    lines = [(n, x.strip()) for n, x in enumerate(text.strip("[] \n").split("\n"), 1) if x.strip()]
    numeric = [line for _, line in lines if re.match(r'"?[-+−]?\.?[0-9]', line)]
    titles = [line for _, line in lines[:_HEADER_WITHIN] if line not in numeric[:_HEADER_WITHIN]]
    one_line = len(numeric) == 1
    table = not one_line and any(
        re.search(r"[0-9](?:[\t;|]|, +|,.*,| +(?![0-9]{3}\b))[^\t;|, ]", x) for x in numeric[:1000]
    )
    headed = any(re.search(r"\w[\t;,|]\"?\w", x) for x in titles[-1:])
    runs = [int(x[1]) for line in numeric if (x := re.fullmatch(r"([0-9]{1,18}),[0-9]+", line))]
    if len(runs) == len(numeric) > 4 and all(a < b for a, b in pairwise(runs)):
        raise InputError(
            f"{numeric[0]} may be a decimal, or a run's number and its latency. Add a header."
        )
    if column or table or headed:
        names = [x.strip(' "') for title in titles[-1:] for x in re.split("[\t;,|]", title)]
        raise InputError(f"{unknown('column', column or 'latency', names)} Name it with --column.")
    for number, line in lines:
        if one_line and line == numeric[0]:
            separator = r"\s*[;\t|]\s*|,?\s+" if re.search(r"[;\s|]", line) else ","
            yield from ((number, cell) for cell in re.split(separator, line) if cell)
        else:
            yield number, line.rstrip(",;\t").strip('"')


def _numbers(cells: Cells) -> Samples:
    """A comma is decimal if any value proves it so, and never by a guess."""
    commas = [(line, x) for line, x in cells if "," in x and _NUMERIC.fullmatch(x)]
    decimal = any(x.rfind(",") > x.rfind(".") and not _GROUPED.fullmatch(x) for _, x in commas)
    if commas and not decimal and not any("." in x or x.count(",") > 1 for _, x in commas):
        line, cell = commas[0]
        raise InputError(
            f"line {line}: {cell} may be a decimal or thousands. Write numbers without commas."
        )
    signs = str.maketrans(
        {"−": "-", "'": "", " ": ""} | ({",": ".", ".": ""} if decimal else {",": ""})
    )
    values, left_out = [], dict[str, list[int]]()
    for line, cell in cells:
        if decimal and "." in cell and "," not in cell and _NUMERIC.fullmatch(cell):
            raise InputError(
                f"line {line}: {cell} has a point, but others have decimal commas. Use one kind."
            )
        try:
            plain = cell.isdecimal() or not _NUMERIC.fullmatch(cell)
            value = float(cell if plain else cell.translate(signs))
            reason = "" if math.isfinite(value) else "with no finite number"
        except ValueError:
            reason = "with no number" if cell else "with an empty cell"
        if reason:
            left_out.setdefault(reason, []).append(line)
        else:
            values.append(value)
    return Samples(values, left_out)
