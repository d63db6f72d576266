"""Reads a protocol from a file: it recognises the format, and calls the reader for it.

A TOML file holds a Markov chain (toml_chain.py) or a tree of links, swaps and distillations
(toml_tree.py). Any other text is read as a table: a transition matrix or a list of edges (tables/).
Formats that qrsym cannot read, such as JSON and PRISM's language, are refused by name. A dict
with the tables of a TOML file goes through the same readers.
"""

import numbers
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from sympy import Expr

from qrsym.algebra.named_functions import TAKES_SEVERAL
from qrsym.algebra.parse import MAX_NESTING, as_text, is_infinity
from qrsym.analysis.own_quantities import with_quantities
from qrsym.declarations.from_chain import of_chain
from qrsym.declarations.from_function import of_members, size_parameter
from qrsym.declarations.from_ranges import of_ranges
from qrsym.declarations.from_tree import of_tree
from qrsym.declarations.parameters import Parameter
from qrsym.declarations.protocol import Origin, Protocol
from qrsym.errors import InputError, note, unknown
from qrsym.formats import toml_chain
from qrsym.formats.tables.chain_from_table import read_matrix
from qrsym.formats.text_files import blaming, read_text
from qrsym.formats.toml_ranges import has_ranges, read_ranges, words_in
from qrsym.formats.toml_tree import read_tree
from qrsym.formats.toml_tree_ranges import RangedTree
from qrsym.formats.unparsed_chain import UnparsedChain
from qrsym.text.name_hints import Place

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
            kind != ".csv" and re.search(r"(?im)^[ \t]*\[(transitions|rates|choices|pairs)", text)
        ):
            if layout:
                raise InputError("--layout is for tables. A TOML file has one layout.")
            protocol = _from_tables(toml_chain.parse_toml(text), text, path, start, success)
        else:
            protocol = _of_unparsed(read_matrix(text, start, success, layout, path), path)
    _note_own_tau(protocol, path)
    origin = replace(protocol.origin, file=str(path))
    return replace(protocol, title=f"The protocol in {path.name}", name=path.stem, origin=origin)


@cache
def read_bundled(path: Path, start: str | None, success: str | None) -> Protocol:
    """The protocol of a file that comes with qrsym. Messages name the model, and not its path."""
    tables = toml_chain.parse_toml(text := path.read_text(encoding="utf-8"))
    protocol = _from_tables(tables, text, path.stem, start, success)
    return replace(protocol, title=str(tables["title"]), name=path.stem)


def read_dict(
    tables: Mapping[Any, object], name: str, start: str | None, success: str | None
) -> Protocol:
    """The protocol of a dict that has the tables of a TOML file."""
    protocol = _from_tables(_as_toml(tables), "", name, start, success)
    _note_own_tau(protocol, name)
    return replace(protocol, title=str(tables.get("title", f"The protocol {name}")), name=name)


def _as_toml(value: object, depth: int = 0) -> Any:
    """A Python value as TOML's parser would give it: with text for keys, and for most numbers."""
    if depth > MAX_NESTING:
        raise InputError(f"the tables are nested past the limit of {MAX_NESTING} levels.")
    if isinstance(value, Mapping):
        if repeated := [x for x, count in Counter(map(str, value)).items() if count > 1]:
            raise InputError(f'"{repeated[0]}" is given twice, as text and as a number. Keep one.')
        return {str(key): _as_toml(x, depth + 1) for key, x in value.items()}
    if isinstance(value, list | tuple):
        return [_as_toml(x, depth + 1) for x in value]
    if isinstance(value, Expr):
        return "inf" if is_infinity(value) else as_text(value, TAKES_SEVERAL)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, int)
    return str(value) if is_number or value is None else value


def _note_own_tau(protocol: Protocol, place: object) -> None:
    if "tau" in (parameter.name for parameter in protocol.parameters):
        note(f"{place}: tau is its own parameter, so times are in steps unless tau_ is given.")


def _from_tables(
    tables: Mapping[str, object], text: str, path: object, start: str | None, success: str | None
) -> Protocol:
    """The chain or the tree in the tables of a TOML file, with its own quantities and defaults."""
    document = toml_chain.read_document(tables)
    if tree := "pairs" in document or "deliver" in document:
        if start:
            raise InputError("a tree starts empty, and takes no --start.")
        if ranged := RangedTree.read(document, success):
            return _tree_family(ranged, document, path)
        root, labels = read_tree(document, success)
        protocol = replace(of_tree(root, ""), origin=Origin(pair_names=labels))
    else:
        finer = None if start or success else toml_chain.read_fidelity_chain(document)
        written = toml_chain.read_chain(document, text, start, success)
        if not has_ranges(written):
            protocol = _of_unparsed(toml_chain.with_matched_names(written), path, finer)
        elif finer:
            raise InputError("a chain with ranges takes no [fidelity]. Use [werner].")
        else:
            rows = toml_chain.in_file_order(written.rows, text, toml_chain.ONE_LINE_ROW)
            protocol = of_ranges(read_ranges(replace(written, rows=rows)), "")
    return _with_other_tables(
        protocol, document, "tree" if tree else "chain", bool(start or success)
    )


def _tree_family(ranged: RangedTree, document: Mapping[str, object], path: object) -> Protocol:
    """The family of a tree whose pairs have ranges. A member is written out when it is needed."""
    file = str(path) if isinstance(path, Path) else None
    name = path.stem if isinstance(path, Path) else str(path)
    title = f"The protocol in {path.name}" if isinstance(path, Path) else f"The protocol {name}"
    defaults = toml_chain.read_defaults(document)
    used = ranged.names | words_in(" ".join(toml_chain.read_quantities(document).values()))
    for kind, names in (("default", defaults), ("meaning", toml_chain.read_meanings(document))):
        if unused := [x for x in names if not {x, re.sub("_[0-9]+$", "", x)} & used]:
            raise unknown(f"parameter with a {kind}", unused[0], sorted(used), "tree")

    def member(sizes: Mapping[str, int]) -> Protocol:
        with blaming(path):
            root, labels = read_tree(ranged.written_out(sizes), None)
            tree = replace(of_tree(root, title), origin=Origin(file=file, pair_names=labels))
            # A small member keeps the defaults that it does not use, since a value may use them.
            spare = defaults.keys() - {*sizes, *(p.name for p in tree.parameters)}
            more = (Parameter(x, "A parameter", "real", in_chain=False) for x in sorted(spare))
            tree = replace(tree, parameters=(*tree.parameters, *more))
            return _with_other_tables(tree, document, "tree", partly=True)

    sizes = Protocol(title, tuple(map(size_parameter, ranged.sizes)), name=name)
    sizes = sizes.with_defaults({x: defaults[x] for x in ranged.sizes if x in defaults})
    return of_members(sizes.parameters, member, replace(sizes, origin=Origin(file=file)))


def _with_other_tables(
    protocol: Protocol, document: Mapping[str, object], place: Place, partly: bool
) -> Protocol:
    """The protocol and its members, with the file's own quantities, defaults and meanings.

    It may be only `partly` that of the file, and so lack some of the file's parameters.
    """
    defaults, meanings = toml_chain.read_defaults(document), toml_chain.read_meanings(document)
    if texts := toml_chain.read_quantities(document):
        with blaming("in [quantities]"):
            protocol = with_quantities(protocol, texts, defaults)
    known = {parameter.name for parameter in protocol.parameters}
    spare = (x for x in dict.fromkeys(toml_chain.read_unused(document)) if x not in known)
    more = (Parameter(x, "A parameter", "real", in_chain=False) for x in spare)
    protocol = replace(protocol, parameters=(*protocol.parameters, *more))
    if member := protocol.member:
        protocol = replace(
            protocol,
            member=lambda chosen: _with_other_tables(member(chosen), document, place, True),
        )
    described = (replace(p, meaning=meanings.get(p.name, p.meaning)) for p in protocol.parameters)
    protocol = replace(protocol, parameters=tuple(described))
    if partly:
        defaults = {p.name: defaults[p.name] for p in protocol.parameters if p.name in defaults}
    valid = [parameter.name for parameter in protocol.parameters]
    for kind, names in (("default", defaults), ("meaning", () if partly else meanings)):
        if unused := [name for name in names if name not in valid]:
            raise unknown(f"parameter with a {kind}", unused[0], valid, place)
    return protocol.with_defaults(defaults)


def _of_unparsed(
    unparsed: UnparsedChain, path: object, finer: UnparsedChain | None = None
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
    first = chain.choices.get(chain.origin, {None: chain.rows[chain.origin]}).values()
    if all(set(row) <= {chain.origin} for row in first) and not chain.pairs[chain.origin]:
        note(
            f'{path}: the start, state "{chain.start}", cannot be left, so no pair ever comes and '
            "the latency is infinite. Choose another start with --start."
        )
    return of_chain(chain, "", finer.chain(path) if finer else None)
