"""Reads a protocol from a file: it recognises the format, and calls the reader for it.

A TOML file holds a Markov chain (toml_chain.py) or a tree of links, swaps and distillations
(toml_tree.py). Any other text is read as a table: a transition matrix or a list of edges (tables/).
Formats that qrsym cannot read, such as JSON and PRISM's language, are refused by name.
"""

import re
from dataclasses import replace
from pathlib import Path

from qrsym.declarations.from_chain import of_chain
from qrsym.declarations.from_tree import of_tree
from qrsym.declarations.protocol import Origin, Protocol
from qrsym.errors import InputError, note, unknown
from qrsym.formats import toml_chain
from qrsym.formats.tables.chain_from_table import read_matrix
from qrsym.formats.text_files import blaming, read_text
from qrsym.formats.toml_tree import read_tree
from qrsym.formats.unparsed_chain import UnparsedChain

MAX_MEGABYTES = 10


def read_protocol(
    path: Path, start: str | None, success: str | None, layout: str | None
) -> Protocol:
    """The protocol in a file. `start` and `success` override the file's; `layout` is for tables."""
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
        if re.search(r"(?m)^@type: *\w+$", text):
            raise InputError(
                "this is Storm's DRN format, which qrsym does not read. Give the transitions as a "
                ".tra file, or as CSV."
            )
        if kind == ".toml" or (
            kind != ".csv" and re.search(r"(?im)^[ \t]*\[(transitions|rates|pairs)", text)
        ):
            if layout:
                raise InputError("--layout is for tables. A TOML file has one layout.")
            protocol = _from_toml(text, path, start, success)
        else:
            protocol = _of_unparsed(read_matrix(text, start, success, layout, path), path)
    if "tau" in (parameter.name for parameter in protocol.parameters):
        note(f"{path}: tau is its own parameter, so times are in steps unless tau_ is given.")
    origin = replace(protocol.origin, file=str(path))
    return replace(protocol, title=f"The protocol in {path.name}", name=path.stem, origin=origin)


def _from_toml(text: str, path: Path, start: str | None, success: str | None) -> Protocol:
    """The chain or the tree in a TOML file, with its parameters' defaults."""
    document = toml_chain.read_document(text)
    if tree := "pairs" in document or "deliver" in document:
        if start:
            raise InputError("a tree starts empty, and takes no --start.")
        root, labels = read_tree(document, success)
        protocol = replace(of_tree(root, ""), origin=Origin(pair_names=labels))
    else:
        finer = None if start or success else toml_chain.read_fidelity_chain(document)
        protocol = _of_unparsed(toml_chain.read_chain(document, text, start, success), path, finer)
    defaults = toml_chain.read_defaults(document)
    if start or success:  # these may cut off a part of the file, and its parameters with it
        defaults = {p.name: defaults[p.name] for p in protocol.parameters if p.name in defaults}
    valid = [parameter.name for parameter in protocol.parameters]
    if unused := [name for name in defaults if name not in valid]:
        raise unknown("parameter with a default", unused[0], valid, "tree" if tree else "chain")
    return protocol.with_defaults(defaults)


def _of_unparsed(
    unparsed: UnparsedChain, path: Path, finer: UnparsedChain | None = None
) -> Protocol:
    """The protocol of a chain, with a note if its start or a success state can never be left.

    `finer` is the file's second chain, if it has one, with the extra states that the fidelity
    needs.
    """
    chain = unparsed.chain(path)
    for index, row in enumerate(chain.rows):
        if chain.pairs[index] and set(row) == {index} and row != chain.rows[chain.origin]:
            note(
                f'{path}: success state "{chain.states[index]}" only returns to itself, so it '
                "delivers without end. Leave its row out to start again after each pair."
            )
    if set(chain.rows[chain.origin]) <= {chain.origin} and not chain.pairs[chain.origin]:
        note(
            f'{path}: the start, state "{chain.start}", cannot be left, so no pair ever comes and '
            "the latency is infinite. Choose another start with --start."
        )
    return of_chain(chain, "", finer.chain(path) if finer else None)
