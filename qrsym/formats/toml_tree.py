"""A tree in TOML: a table [pairs.NAME] for each link, swap and distillation."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from sympy import Expr

from qrsym.algebra.parse import is_infinity
from qrsym.errors import InputError
from qrsym.formats.row_entries import expression
from qrsym.formats.text_files import blaming
from qrsym.formats.toml_chain import text_of
from qrsym.formats.unparsed_chain import Names
from qrsym.trees.operations import Pair, distill, link, swap

_OPERATIONS = {"swap": swap, "distill": distill}
_KEYS = Names((*_OPERATIONS, "p", "werner", "decay", "cutoff", "time"))


def read_tree(
    document: Mapping[str, object], deliver: str | None
) -> tuple[Pair, dict[Pair, list[str]]]:
    """The delivered pair, or the one that `deliver` names, and what the file calls each pair."""
    tables = document.get("pairs")
    if (
        not isinstance(tables, dict)
        or not all(isinstance(x, dict) for x in tables.values())
        or not tables
    ):
        raise InputError(
            'give each pair a table [pairs.NAME], with p = "..." or swap = ["A", "B"].'
        )
    names, own, inputs = Names(tables), {}, {}
    if not isinstance(root := deliver or document.get("deliver"), str | int):
        raise InputError(
            'name the one pair to deliver. Add deliver = "NAME" above the first table.'
        )
    for name, table in tables.items():
        with blaming(f'in pair "{name}"'):
            own[name] = {_KEYS.require(key, "key", "pair"): value for key, value in table.items()}
            if len(own[name]) < len(table):
                raise InputError("a key is given twice. Keep one.")
            inputs[name] = _inputs(own[name], names)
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
            pairs[name] = _pair(own[name], [pairs[x] for x in inputs[name]])
        labels.setdefault(pairs[name], []).append(name)
    return pairs[names.require(str(root), "pair to deliver")], labels


def _inputs(table: Mapping[str, object], names: Names) -> list[str]:
    kinds = [kind for kind in _OPERATIONS if kind in table]
    if len(kinds) > 1:
        raise InputError("it has both swap and distill. Make each a pair of its own.")
    for kind in kinds:
        listed = value if isinstance(value := table[kind], list) else [value]
        if len(listed) != 2:
            raise InputError(
                f'{kind} takes two inputs, not {len(listed)}. Write {kind} = ["A", "B"].'
            )
        return [names.require(str(name), "pair") for name in listed]
    return []


def _pair(table: Mapping[str, object], inputs: list[Pair]) -> Pair:
    def value(key: str, entry: object) -> Expr | list[Expr] | None:
        if key == "decay" and isinstance(entry, list):
            return [expression(text_of(key, x)) for x in entry]
        text = text_of(key, entry)
        endless = key == "cutoff" and (is_infinity(text) or text.strip().lower() == "none")
        return None if endless else expression(text, large=key in ("cutoff", "time"))

    given = {key: value(key, entry) for key, entry in table.items() if key not in _OPERATIONS}
    if inputs:
        return _OPERATIONS["swap" if "swap" in table else "distill"](inputs[0], inputs[1], **given)
    for key in (key for key in given if key in ("decay", "cutoff")):
        raise InputError(
            f"a link has no {key}. Give it to the swap or distill that takes the link."
        )
    if "p" not in given:
        raise InputError('a link needs p. Add p = "...", or make it a swap or a distill.')
    return link(**given)
