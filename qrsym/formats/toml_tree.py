"""Reads a protocol's tree of links, swaps and distillations from a parsed TOML file.

    deliver = "long"          # the root of the tree
    [pairs.short]             # a link, which succeeds with probability p
    p = "p"
    [pairs.long]              # a swap (or distill) of two pairs, given by their names
    swap = ["short", "short"]

The tables may come in any order. They are sorted topologically, so that each pair is built after
its inputs.
"""

from collections.abc import Callable, Mapping
from graphlib import CycleError, TopologicalSorter

from qrsym.algebra.parse import is_infinity
from qrsym.errors import InputError
from qrsym.formats.row_entries import expression
from qrsym.formats.text_files import blaming
from qrsym.formats.unparsed_chain import Names, noise_entry, text_of
from qrsym.trees.operations import Pair, distill, link, swap

_OPERATIONS: dict[str, Callable[..., Pair]] = {"swap": swap, "distill": distill}
_KEYS = Names((*_OPERATIONS, "p", "werner", "decay", "cutoff", "time", "method"))


def read_tree(
    document: Mapping[str, object], deliver: str | None
) -> tuple[Pair, dict[Pair, list[str]]]:
    """The root of the tree, and the file's names for each pair. `deliver` overrides the root.

    Equal pairs are one key, so a pair may have several names.
    """
    tables = document.get("pairs")
    if (
        not isinstance(tables, dict)
        or not all(isinstance(x, dict) for x in tables.values())
        or not tables
    ):
        raise InputError(
            'give each pair a table [pairs.NAME], with p = "..." or swap = ["A", "B"].'
        )
    names, settings, inputs = Names(tables), {}, {}
    if not isinstance(root := deliver or document.get("deliver"), str | int):
        raise InputError(
            'name the one pair to deliver. Add deliver = "NAME" above the first table.'
        )
    for name, table in tables.items():
        with blaming(f'in pair "{name}"'):
            settings[name] = {_KEYS.require(key, "key", "pair"): x for key, x in table.items()}
            if len(settings[name]) < len(table):
                raise InputError("a key is given twice. Keep one.")
            inputs[name] = _inputs(settings[name], names)
    try:
        order = list(TopologicalSorter(inputs).static_order())
    except CycleError as error:
        circle = " → ".join(reversed(error.args[1]))
        raise InputError(
            f"a pair cannot be made from itself, and these are circular: {circle}."
        ) from None
    pairs: dict[str, Pair] = {}
    labels: dict[Pair, list[str]] = {}
    for name in order:
        with blaming(f'in pair "{name}"'):
            pairs[name] = _pair(settings[name], [pairs[x] for x in inputs[name]])
        labels.setdefault(pairs[name], []).append(name)
    return pairs[names.require(str(root), "pair to deliver")], labels


def _inputs(table: Mapping[str, object], names: Names) -> list[str]:
    """The names of the two pairs that a swap or a distillation takes. A link takes none."""
    kinds = [kind for kind in _OPERATIONS if kind in table]
    if len(kinds) > 1:
        raise InputError("it has both swap and distill. Make each a pair of its own.")
    if not kinds:
        return []
    kind = kinds[0]
    listed = value if isinstance(value := table[kind], list) else [value]
    if len(listed) != 2:
        raise InputError(f'{kind} takes two inputs, not {len(listed)}. Write {kind} = ["A", "B"].')
    return [names.require(str(name), "pair") for name in listed]


def _pair(table: Mapping[str, object], inputs: list[Pair]) -> Pair:
    """The link, swap or distillation that one table describes, given its inputs."""

    def value(key: str, entry: object) -> object:
        if key == "decay" and isinstance(entry, list):
            return [noise_entry(key, x) for x in entry]
        if key in ("werner", "decay"):
            return noise_entry(key, entry)
        if key == "method":
            return entry
        text = text_of(key, entry)
        endless = key == "cutoff" and (is_infinity(text) or text.strip().lower() == "none")
        return None if endless else expression(text, large=key in ("cutoff", "time"))

    given = {key: value(key, entry) for key, entry in table.items() if key not in _OPERATIONS}
    if "method" in given and "distill" not in table:
        raise InputError(
            'only a distillation has a method. Add distill = ["A", "B"], or remove it.'
        )
    if inputs:
        return _OPERATIONS["swap" if "swap" in table else "distill"](inputs[0], inputs[1], **given)
    if key := next((key for key in given if key in ("decay", "cutoff")), None):
        raise InputError(
            f"a link has no {key}. Give it to the swap or distill that takes the link."
        )
    if "p" not in given:
        raise InputError('a link needs p. Add p = "...", or make it a swap or a distill.')
    return link(**given)
