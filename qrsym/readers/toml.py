"""A protocol in TOML: a table of transitions or of rates for each state."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from decimal import Decimal

from qrsym.algebra.parse import MAX_NESTING
from qrsym.errors import InputError
from qrsym.readers.draft import Cells, Draft, Names, matched
from qrsym.readers.text import blaming

_KEYS = Names(
    (
        "start",
        "success",
        "transitions",
        "rates",
        "werner",
        "duration",
        "title",
        "name",
        "description",
    )
)


def read_toml(text: str, start: str | None, success: str | None) -> Draft:
    """The protocol, with `start` and `success` in place of its own where they are given."""
    document = _document(text)
    rows, rates = _rows(document, "transitions"), _rows(document, "rates")
    for state in (state for state in rates if state in rows):
        raise InputError(f'state "{state}" has both rates and transitions. Keep one table.')
    if not (rows := _in_order(rows | rates, text) if rates else rows):
        raise InputError('give each state a table [transitions.STATE] of NEXT = "probability".')
    first, last = start or document.get("start"), success or document.get("success")
    for key, value in (("start", first), ("success", last)):
        if value is None or value in ([], {}):
            raise InputError(f'no {key} state is given. Add {key} = "NAME" above the first table.')
    if isinstance(first, list | dict):
        raise InputError("start must be one state.")
    listed = last if isinstance(last, list | dict) else [last]
    pairs = listed if isinstance(listed, dict) else dict.fromkeys(map(str, listed), 1)
    sources = Names(rows)
    mentioned = Names([*rows, *(target for row in rows.values() for target in row)])
    delivering = {}
    for name, count in pairs.items():
        state = sources.find(name) or mentioned.require(name, "success state")
        rows.setdefault(state, {})
        whole = isinstance(count, str) and count.strip().isdecimal()
        delivering[state] = int(count) if whole else count
    states = Names(rows)
    for state, row in rows.items():
        with blaming(f'in the row of state "{state}"'):
            rows[state] = matched(row.items(), states)
    return Draft(
        rows,
        states.require(str(first), "start state"),
        delivering,
        rates=rates.keys(),
        werner=_by_state(document, "werner", states),
        duration=_by_state(document, "duration", states),
    )


def _document(text: str) -> dict[str, object]:
    """The file's keys in their own spelling. Tables whose names differ only in case are one."""
    found: dict[str, object] = {}
    for name, value in _loaded(text).items():
        key = _KEYS.require(name, "key")
        table = found.setdefault(key, {}) if isinstance(value, dict) else None
        if isinstance(value, dict) and isinstance(table, dict):
            parts = [(table, state.strip(), content) for state, content in value.items()]
        else:
            parts = [(found, key, value)]
        for home, slot, content in parts:
            if slot in home:
                raise InputError(f'"{slot}" is given twice: a duplicate row or key. Keep one.')
            home[slot] = content
    return found


def _loaded(text: str) -> dict[str, object]:
    if re.search(rf"(?m)^(?:[^.=\n#]*\.){{{MAX_NESTING}}}", text):
        raise InputError(f"a key is nested past the limit of {MAX_NESTING} levels.")
    try:
        return tomllib.loads(text, parse_float=Decimal)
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


def _rows(document: Mapping[str, object], key: str) -> Cells:
    table = document.get(key, {})
    if not isinstance(table, dict) or not all(isinstance(row, dict) for row in table.values()):
        entry = "rate" if key == "rates" else "probability"
        raise InputError(f'give each state a table [{key}.STATE] of NEXT = "{entry}".')
    return {state: dict(_entries(row, state)) for state, row in table.items()}


def _in_order(rows: Cells, text: str) -> Cells:
    """The rows in the file's order, which a parser loses between tables of two kinds."""
    headers = re.findall(r"(?im)^[ \t]*\[ *(?:transitions|rates) *\.(.+?)\] *(?:#.*)?$", text)
    with suppress(tomllib.TOMLDecodeError):
        listed = tomllib.loads("\n".join(f"[{name}]" for name in headers))
        return {name.strip(): rows[name.strip()] for name in listed if name.strip() in rows} | rows
    return rows


def _by_state(document: Mapping[str, object], key: str, states: Names) -> dict[str, str]:
    if not isinstance(table := document.get(key, {}), dict):
        raise InputError(f'give {key} as a table [{key}] of STATE = "expression".')
    entries = list(_entries(table, key))
    with blaming(f"in [{key}]"):
        return matched(((states.require(name), entry) for name, entry in entries), states)


def _entries(table: Mapping[str, object], owner: str) -> Iterator[tuple[str, str]]:
    for name, value in table.items():
        if isinstance(value, dict):
            raise InputError(
                f"{owner}.{name} is a table, not a number. Put a name with a dot in quotes."
            )
        if isinstance(value, bool) or not isinstance(value, str | int | Decimal):
            raise InputError(f"{owner}.{name} must be a number or a quoted expression.")
        yield name, str(value)
