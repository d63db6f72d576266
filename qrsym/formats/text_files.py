"""Reads a file as clean text, whichever program and system saved it.

It detects the encoding, and normalises line ends, spaces and invisible characters. A file that is
binary, JSON, empty or too large is refused with advice on what to save instead.
"""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qrsym.errors import InputError

# The first bytes of binary files that people give by mistake, and what to say of each.
_BINARY = {
    b"PK\3\4": "an Excel workbook or another zip archive. Save the sheet or the array as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x1f\x8b": "a compressed file. Unpack it, or save it as CSV",
    b"\x93NUMPY": "a NumPy array. Save it as CSV with numpy.savetxt",
    b"MATLAB 5.0 MAT": "a MATLAB workspace. Save the array as CSV with writematrix",
    b"MATLAB 7.3 MAT": "a MATLAB workspace. Save the array as CSV with writematrix",
    b"%PDF-": "a PDF. Save its table as CSV",
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Put `place`, such as a file's name or a line, before the message of any InputError inside."""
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
    text = _decoded(data).rstrip("\x1a\0")  # DOS's end-of-file mark, and padding
    if "\0" in text:
        raise InputError("this is not a text file. Save it as CSV or TOML.")
    for old, new in (("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n")):
        text = text.replace(old, new)
    if not text.isascii():  # drop zero-width characters, and make every kind of space plain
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
    """Decode by the byte-order mark if there is one, or else as UTF-8 or Windows-1252."""
    encodings = [name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)][:1]
    # In UTF-16 without a byte-order mark, every second byte of ASCII text is zero.
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if not encodings and max(even, odd) > len(data[:2000]) / 4:
        encodings = ["utf-16-be" if even > odd else "utf-16-le"]
    for encoding in encodings or ("utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InputError("the text is not UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")
