"""Protocol files: a table of transitions in TOML, or a matrix in CSV."""

import re
import tomllib
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any

import sympy
from sympy import Expr

from qrsym.algebra.parse import MAX_NESTING, parse
from qrsym.errors import InputError, unknown
from qrsym.markov.chain import Chain
from qrsym.readers.text import DELIMITERS, blaming, read_text, rows

MAX_MEGABYTES = 10
_KEYS = ("start", "success", "transitions", "title", "name", "description")


@dataclass
class _Draft:
    """A file's content, with its names not yet matched."""

    rows: dict[str, dict[str, Any]]
    start: Any
    success: Any


def read_chain(path: Path, start: str | None = None, success: str | None = None) -> Chain:
    """The chain in a file. `start` and `success` replace the file's own."""
    with blaming(path):
        kind = path.suffix.lower()
        if kind == ".py":
            raise InputError("a model's file is TOML or CSV. Python files are for `qrsym derive`.")
        text = read_text(path, MAX_MEGABYTES)
        toml = kind == ".toml" or (kind != ".csv" and re.search(r"(?im)^\s*\[transitions", text))
        draft = _from_toml(text) if toml else _from_csv(text, bool(start), bool(success))
        draft.start, draft.success = start or draft.start, success or draft.success
        chain = _chain(draft)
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


def _matched(name: Any, known: Collection[str]) -> str | None:
    """The one known name that this is, but for letter case and spaces."""
    if name in known:
        return str(name)
    folded = str(name).casefold().split()
    found = [other for other in known if other.casefold().split() == folded]
    return found[0] if len(found) == 1 else None


def _state(name: Any, known: Collection[str], kind: str = "state") -> str:
    if (state := _matched(name, known)) is None:
        raise unknown(kind, name, known)
    return state


def _chain(draft: _Draft) -> Chain:
    for key, value in (("start", draft.start), ("success", draft.success)):
        if value is None or value in ([], {}):
            raise InputError(f'no {key} state is given. Add {key} = "NAME" above the first table.')
    if isinstance(draft.start, list | dict):
        raise InputError("start must be one state.")
    listed = draft.success if isinstance(draft.success, list | dict) else [draft.success]
    pairs = listed if isinstance(listed, dict) else dict.fromkeys(map(str, listed), 1)
    states = dict(draft.rows)
    targets = {target: None for row in draft.rows.values() for target in row}
    success = {}
    for name, count in pairs.items():
        state = _matched(name, states) or _state(name, states | targets, "success state")
        states.setdefault(state, {})
        success[state] = (
            int(count) if isinstance(count, str) and count.strip().isdecimal() else count
        )
    start, table = _state(str(draft.start), states, "start state"), {}
    for state, entries in states.items():
        with blaming(f'in the row of state "{state}"'):
            table[state] = _row(entries, states)
    for state in success:
        if not any(table[state].values()):
            table[state] = table[start]
    return Chain.from_matrix(list(table.values()), list(table), start, success)


def _row(entries: Mapping[str, Any], states: Collection[str]) -> dict[str, Expr]:
    row: dict[str, Expr | None] = {}
    for name, value in entries.items():
        if (target := _matched(name, states)) is None:
            advice = "Every state but a success needs a row of its own."
            raise InputError(f"{unknown('state', name, states)} {advice}")
        if target in row:
            raise InputError(f'state "{target}" is named twice. Keep one.')
        if isinstance(value, bool) or not isinstance(value, str | int | Decimal):
            raise InputError(
                f'the probability of "{target}" must be a number or a quoted expression.'
            )
        row[target] = None if str(value).strip().casefold() == "rest" else _probability(str(value))
    given = [x for x in row.values() if x is not None]
    if len(row) - len(given) > 1:
        raise InputError('"rest" may stand for only one entry.')
    return {target: 1 - sympy.Add(*given) if x is None else x for target, x in row.items()}


@lru_cache(4096)
def _probability(text: str) -> Expr:
    """No function takes two arguments, so a comma between digits is a decimal or a grouping one."""
    if re.fullmatch(r"nan|inf(inity)?|n/?a|null|none|true|false", text.strip().lower()):
        raise InputError(f'"{text}" is not a probability. Write a number, an expression or 0.')
    grouped = re.search(r"(?<![\w.,])[1-9][0-9]{0,2},[0-9]{3}(?![0-9eE%])", text)
    if grouped and grouped[0] != text.strip():
        raise InputError(
            f'{grouped[0]} in "{text}" may be a decimal or thousands. Write it without a comma.'
        )
    return parse(re.sub(r"(?<![\w.,])([0-9]+),(?=[0-9])", r"\1.", text))


def _from_toml(text: str) -> _Draft:
    if re.search(rf"(?m)^(?:[^.=\n#]*\.){{{MAX_NESTING}}}", text):
        raise InputError(f"a key is nested past the limit of {MAX_NESTING} levels.")
    try:
        document = tomllib.loads(text, parse_float=Decimal)
    except RecursionError:
        raise InputError(f"brackets are nested past the limit of {MAX_NESTING} levels.") from None
    except (ValueError, ArithmeticError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()[:80]
        advice = (
            'Put straight quotes around expressions, decimal commas and odd names: a = "1 - p".'
        )
        if re.search("twice|overwrite|Duplicate", str(error)):
            advice = "That is a duplicate row or entry. Keep one."
        raise InputError(f"not valid TOML at `{line}`: {error}. {advice}") from None
    found: dict[str, Any] = {}
    for name, value in document.items():
        key = _state(name, _KEYS, "key")
        parts = (
            value.items() if key == "transitions" and isinstance(value, dict) else [(None, value)]
        )
        for state, content in parts:
            home, slot = (
                (found, key) if state is None else (found.setdefault(key, {}), state.strip())
            )
            if slot in home:
                raise InputError(f'"{slot}" is given twice: a duplicate row or key. Keep one.')
            home[slot] = content
    table = found.get("transitions")
    if not isinstance(table, dict) or not all(isinstance(row, dict) for row in table.values()):
        raise InputError('give each state a table [transitions.STATE] of NEXT = "probability".')
    for state, row in table.items():
        for name in (name for name, entry in row.items() if isinstance(entry, dict)):
            raise InputError(
                f"{state}.{name} is a table, not a probability. Put a name with a dot in quotes."
            )
    return _Draft(table, found.get("start"), found.get("success"))


def _grid(text: str, delimiter: str) -> tuple[list[str], list[tuple[int, list[str]]]] | None:
    """The header's states and the rows below, if this delimiter shows a matrix."""
    lines = [(line, cells) for line, cells in rows(text, delimiter) if any(cells)]
    # A column that is empty in every row of the matrix is a margin or a spacer.
    wide = [cells for _, cells in lines if sum(map(bool, cells)) > 1]
    used = {i for cells in wide for i, cell in enumerate(cells) if cell}
    lines = [(line, [x for i, x in enumerate(cells) if i in used]) for line, cells in lines]
    lines = [(line, cells) for line, cells in lines if any(cells)]
    for place, (_, header) in enumerate(lines[:50]):
        body = lines[place + 1 :]
        names = {cells[0].casefold() for _, cells in body if cells[0] and any(cells[1:])}
        folded = [cell.casefold() for cell in header]
        if folded[0] in names and folded[0] not in folded[1:]:  # a header without its corner cell
            header, folded = ["", *header], ["", *folded]
        if names and 2 * len(names.intersection(folded[1:])) >= len(names):
            while not header[-1]:
                header.pop()
            return header[1:], body
    return None


def _from_csv(text: str, start_given: bool, success_given: bool) -> _Draft:
    grid = next(filter(None, (_grid(text, d) for d in DELIMITERS if d in text)), None)
    if grid is None:
        raise InputError(
            "no matrix is found. The first row and the first column must name the same states."
        )
    states, body = grid
    for place, state in enumerate(states):
        if not state or state in states[:place]:
            raise InputError(f'column {place + 2} needs a state name of its own, not "{state}".')
    table: dict[str, dict[str, Any]] = {}
    for line, (name, *cells) in body:
        with blaming(f"line {line}"):
            if (state := _state(name, states)) in table:
                raise InputError(f'a duplicate row for state "{state}". Keep one.')
            if any(cells[len(states) :]):
                raise InputError(
                    f'the row of state "{state}" has more cells than there are states. '
                    "With decimal commas, separate the cells with semicolons."
                )
        table[state] = {target: cell for target, cell in zip(states, cells, strict=False) if cell}
    order = list(table)
    if (order[0] != states[0] and not start_given) or (
        len(order) == len(states) and order[-1] != states[-1] and not success_given
    ):
        raise InputError(
            "rows and columns are in different orders. Match them, or give --start and --success."
        )
    return _Draft({state: table.get(state, {}) for state in states}, states[0], states[-1])
