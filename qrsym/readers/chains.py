"""Protocol files: what kind a file is, and its chain."""

import re
import warnings
from pathlib import Path

import sympy

from qrsym.errors import InputError
from qrsym.markov.chain import Chain
from qrsym.readers.matrix import read_matrix
from qrsym.readers.text import blaming, read_text
from qrsym.readers.toml import read_toml

MAX_MEGABYTES = 10


def read_chain(
    path: Path, start: str | None = None, success: str | None = None, layout: str | None = None
) -> Chain:
    """The chain in a file. `start` and `success` replace its own, and `layout` is a table's."""
    with blaming(path):
        kind = path.suffix.lower()
        if kind == ".py":
            raise InputError("a model's file is TOML or CSV. Python files are for `qrsym derive`.")
        text = read_text(path, MAX_MEGABYTES)
        if kind == ".json":
            raise InputError("this is JSON. Give the chain as TOML, or its matrix as CSV.")
        if kind in (".pm", ".prism", ".sm", ".nm") or re.search(r"(?m)^[ \t]*endmodule\b", text):
            raise InputError(
                "this is a PRISM model, which qrsym writes but does not read. Give the chain as "
                "TOML, or its matrix or edges as CSV."
            )
        if kind == ".toml" or (
            kind != ".csv" and re.search(r"(?im)^[ \t]*\[(transitions|rates)", text)
        ):
            if layout:
                raise InputError("--layout is for tables. A TOML file has one layout.")
            draft = read_toml(text, start, success)
        else:
            draft = read_matrix(text, start, success, layout, path)
        chain = draft.chain(path)
    for index, row in enumerate(chain.rows):
        if chain.pairs[index] and set(row) == {index}:
            warnings.warn(
                f'{path}: success state "{chain.states[index]}" only returns to itself, so it '
                "delivers in every step. Leave its row out to start again after each pair.",
                stacklevel=2,
            )
    if sympy.Symbol("tau") in chain.symbols:
        warnings.warn(
            f"{path}: tau is its own parameter, so times are in steps unless tau_ is given.",
            stacklevel=2,
        )
    return chain
