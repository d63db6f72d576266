"""Splits the text of a CSV-like file into rows of cells, and recognises numbers and headings.

The readers of matrices (tables/) and of samples (samples/) both build on this. Each finds its
header in its own way: a matrix's header holds unknown state names, and is judged by the rows below
it, while a sample's header is found by a known word such as "latency".
"""

import csv
import math
import re
from collections.abc import Iterator, Sequence, Set
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qrsym.errors import InputError

_DELIMITERS = "\t;,|& "  # a comma comes late, since it may be a decimal one
# A printed number in any locale: 0.5, 0,5, 1'000 or 1e-3.
NUMBER = re.compile(r"[-+−]?[.,]?[0-9][0-9.,' ]*(?:[eE][-+−]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{3})+")
# The start of a comment or a footer. "#1" and a spreadsheet's "#N/A" or "#DIV/0!" are data.
_COMMENT = re.compile(r"[#%](?![0-9]|N/A|[A-Z/0]+[!?]$)|//|(?:source|notes?): ", re.IGNORECASE)
# A prefix and a number: 3, V3, 3.0, 3.000e+00 or R's [,3].
_NUMBERED_NAME = re.compile(r"([^0-9]*)([0-9]{1,9})(?:\.0*(?:e\+0+)?|\])?", re.IGNORECASE)


class Row(NamedTuple):
    """A line's number and cells. Comments are rows too, since NumPy writes its header as one."""

    line: int
    cells: list[str]

    @property
    def comment(self) -> bool:
        return bool(_COMMENT.match(self.cells[0]))

    @property
    def headings(self) -> list[str]:
        """The cells without the mark of a comment."""
        return [re.sub(r"^(?:[#%]+|//) *", "", self.cells[0]), *self.cells[1:]]

    def at(self, column: int) -> str:
        """The cell in this column, or "" if the row is too short."""
        return self.cells[column] if column < len(self.cells) else ""


def without_markup(text: str) -> str:
    """The text of a table that was pasted from code or a document, as plain delimited lines.

    It handles, in this order: an array such as np.array([[0, 1], [1, 0]]) or MATLAB's P = [0 1; 1
    0], NetworkX's edge data {'weight': 0.5}, a LaTeX tabular, and the rule |---|---| of a Markdown
    table.
    """
    array = re.fullmatch(r"\s*(?:\w+ *= *)?(?:[\w.]+\()?\[([-+0-9.eE/,;\s\[\]]*)\]\)?;?\s*", text)
    if array:
        inner = array[1].replace("\n", " ") if "]" in array[1] else array[1]
        return re.sub(r"\],? *|;", "\n", inner).replace("[", "")
    if "{'" in text:
        text = re.sub(r"\{'\w+': (?:np\.float64\()?'?([^{}',\n]*?)(?:(?<=\d)\))?'?\}", r"\1", text)
    if "\\\\" in text and "&" in text:
        text = re.sub(r"\\(?:begin|end)\{.*|\\(?:hline|[a-z]+rule)|\\\\|\$|\\(?=%)", "", text)
    return re.sub(r"(?m)^(?=.*\|)(?=.*--)[-:|+ ]+$", "", text) if "|" in text else text


def delimiters_in(text: str) -> Iterator[str]:
    """The delimiters that occur in the text, in the order in which they should be tried."""
    return (delimiter for delimiter in _DELIMITERS if delimiter in text)


def rows(text: str, delimiter: str, first: int = 1) -> Iterator[Row]:
    """The rows of the lines that are not empty, with lines counted from `first`."""
    lines = text.split("\n")
    if delimiter == " ":
        lines = [re.sub(r"^([#%]+) +", r"\1", x.replace("\t", " ").strip()) for x in lines]
    reader = csv.reader((f"{x}\n" for x in lines), delimiter=delimiter, skipinitialspace=True)
    line = first
    try:
        for cells in reader:
            if cells:
                yield Row(line, [cell.strip() for cell in cells])
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"line {line}: {error}. Is a quotation mark left open?") from None


def words(heading: str) -> set[str]:
    """The words of a heading, in lower case: "NextState (id)" has next, state and id."""
    return set(re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).casefold()))


def is_index_heading(heading: str, vocabulary: Set[str], ignored: Set[str] = frozenset()) -> bool:
    """Whether a heading marks a column that only labels the rows, and so holds no data.

    Such a heading is empty, or "Unnamed: 0" as pandas calls an index that it has read back, or has
    only words of `vocabulary`, apart from `ignored` ones. It ends in a letter: "run 2" heads data.
    """
    if heading in ("", "Unnamed: 0"):
        return True
    found = words(heading) - ignored
    return bool(found) and found <= vocabulary and heading[-1].isalpha()


def numbered(names: Sequence[str]) -> bool:
    """Whether the names just count up from 0 or 1, as a program's do: 0, 1, 2 or V1, V2, V3."""
    first = _NUMBERED_NAME.fullmatch(names[0]) if names else None
    if not first or int(first[2]) > 1:
        return False
    return all(
        (found := _NUMBERED_NAME.fullmatch(name)) and (found[1], int(found[2])) == (first[1], place)
        for place, name in enumerate(names, int(first[2]))
    )


def numbers(cells: Sequence[tuple[int, str]]) -> NDArray[np.float64]:
    """The values of (line number, cell) pairs as floats, with NaN for a cell that is no number.

    Commas are decimal if some cell proves it, as 0,5 and 1.234,5 do. They separate thousands if a
    cell such as 1,234.5 or 1,234,567 proves that. Cells such as 1,234 alone prove neither, and are
    refused.
    """
    commas = [(line, x) for line, x in cells if "," in x and NUMBER.fullmatch(x)]
    decimal = any(x.rfind(",") > x.rfind(".") and not _THOUSANDS.fullmatch(x) for _, x in commas)
    if commas and not decimal and not any("." in x or x.count(",") > 1 for _, x in commas):
        line, cell = commas[0]
        raise InputError(
            f"line {line}: {cell} may be a decimal or thousands. Write numbers without commas."
        )
    signs = str.maketrans(
        {"−": "-", "'": "", " ": ""} | ({",": ".", ".": ""} if decimal else {",": ""})
    )
    values = []
    for line, cell in cells:
        if decimal and "." in cell and "," not in cell and NUMBER.fullmatch(cell):
            raise InputError(
                f"line {line}: {cell} has a point, but others have decimal commas. Use one kind."
            )
        try:
            plain = cell.isdecimal() or not NUMBER.fullmatch(cell)
            values.append(float(cell if plain else cell.translate(signs)))
        except ValueError:
            values.append(math.inf if cell.lstrip("+") == "∞" else math.nan)
    return np.array(values)


def too_many_cells(row: Row) -> InputError:
    return InputError(
        f"line {row.line} has more cells than the header. "
        "With decimal commas, separate the cells with semicolons."
    )
