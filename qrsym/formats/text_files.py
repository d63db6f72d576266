"""From bytes to clean text."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qrsym.errors import InputError

_BINARY = {
    b"PK\3\4": "an Excel workbook or another zip archive. Save the sheet or the array as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x1f\x8b": "a compressed file. Unpack it, or save it as CSV",
    b"\x93NUMPY": "a NumPy array. Save it as CSV with numpy.savetxt",
    b"MATLAB 5.0 MAT": "a MATLAB workspace. Save the array as CSV with writematrix",
    b"MATLAB 7.3 MAT": "a MATLAB workspace. Save the array as CSV with writematrix",
    b"%PDF-": "a PDF. Save its table as CSV",
}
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
    for mark, kind in _BINARY.items():
        if data.startswith(mark):
            raise InputError(f"this is not a text file, but {kind}.")
    text = _decoded(data).rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("this is not a text file. Save it as CSV or TOML.")
    for old, new in (("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n")):
        text = text.replace(old, new)
    if not text.isascii():
        text = re.sub("[\ufeff\u200b\u200e\u200f]", "", unicodedata.normalize("NFC", text))
        text = re.sub("[\xa0\u2000-\u200a\u202f\u3000]", " ", text)
    if text.startswith("```"):  # copied from Markdown
        text = re.sub(r"(?m)^```.*", "", text)
    if not text.strip():
        raise InputError("the file is empty.")
    if re.match(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:', text):
        raise InputError("this is JSON. Give a model as TOML or CSV, and samples as CSV.")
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
