"""From text to rows of cells, and what a heading or a cell is. Matrices and samples share this."""

import csv
import math
import re
from collections.abc import Iterator, Sequence, Set
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qrsym.errors import InputError

_DELIMITERS = "\t;,|& "  # a comma comes late, since it may be a decimal one
NUMBER = re.compile(r"[-+−]?[.,]?[0-9][0-9.,' ]*(?:[eE][-+−]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{3})+")
_COMMENT = re.compile(r"[#%](?![0-9]|N/A|[A-Z/0]+[!?]$)|//|(?:source|notes?): ", re.IGNORECASE)
_AUTOMATIC = re.compile(r"([^0-9]*)([0-9]{1,9})(?:\.0*(?:e\+0+)?|\])?", re.IGNORECASE)


class Row(NamedTuple):
    """The cells of a line. A comment's are kept, since NumPy writes its header as one."""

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
        return self.cells[column] if column < len(self.cells) else ""


def unwrapped(text: str) -> str:
    """The table without the brackets or rules of Python, MATLAB, NetworkX, LaTeX or Markdown."""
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
    """Whether the names only count, from 0 or 1, as a program's do: 0, 1, 2 or V1, V2, V3."""
    first = _AUTOMATIC.fullmatch(names[0]) if names else None
    if not first or int(first[2]) > 1:
        return False
    return all(
        (found := _AUTOMATIC.fullmatch(name)) and (found[1], int(found[2])) == (first[1], place)
        for place, name in enumerate(names, int(first[2]))
    )


def numbers(cells: Sequence[tuple[int, str]]) -> NDArray[np.float64]:
    """The cells, given with their lines, as floats or NaN. A comma is decimal only if proved so."""
    commas = [(line, x) for line, x in cells if "," in x and NUMBER.fullmatch(x)]
    decimal = any(x.rfind(",") > x.rfind(".") and not _GROUPED.fullmatch(x) for _, x in commas)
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
