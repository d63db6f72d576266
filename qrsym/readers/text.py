"""From bytes to clean lines and cells."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qrsym.errors import InputError

DELIMITERS = "\t;,|"  # a comma comes late, since it may be a decimal one
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Put a file's name, or a place in it, before any error."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def read_text(path: Path, megabytes: int) -> str:
    """The file in Unicode, with plain line ends and spaces."""
    try:
        with path.open("rb") as file:
            data = file.read(megabytes * 10**6 + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    if len(data) > megabytes * 10**6:
        raise InputError(f"the file is past the limit of {megabytes} MB.")
    text = _decoded(data).rstrip("\x1a\0")
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x93NUMPY")) or "\0" in text:
        raise InputError("this is not a text file. Save it as CSV or TOML.")
    for old, new in (("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n")):
        text = text.replace(old, new)
    if not text.isascii():
        text = re.sub("[\ufeff\u200b\u200e\u200f]", "", unicodedata.normalize("NFC", text))
        text = re.sub("[\xa0\u2000-\u200a\u202f\u3000]", " ", text)
    if not text.strip():
        raise InputError("the file is empty.")
    return text


def _decoded(data: bytes) -> str:
    encodings = [name for mark, name in _MARKS.items() if data.startswith(mark)][:1]
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if not encodings and max(even, odd) > len(data[:2000]) / 4:  # UTF-16 without its mark
        encodings = ["utf-16-be" if even > odd else "utf-16-le"]
    for encoding in encodings or ("utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InputError("the text is not UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line, from 1, and its cells."""
    reader = csv.reader(
        (f"{line}\n" for line in text.split("\n")), delimiter=delimiter, skipinitialspace=True
    )
    line = 1
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}. Is a quotation mark left open?") from None
