"""Parses a TOML protocol file, and reads the Markov chain in it. toml_tree.py reads a tree.

    start = "empty"
    success = "done"          # or a list of states, or {state = pairs delivered}
    [transitions.empty]       # or [rates.empty], for a continuous-time state
    done = "p"
    empty = "rest"            # 1 minus the other entries
    [choices.held.wait]       # a state may have one such row for each of its actions instead

Optional tables give each state's [duration], its [werner] entry (a factor or a table of noise
for the pair), and the parameters' [defaults]. [fidelity] holds a second, finer chain, if the Werner
entries need more states than the latency does. Each table [rewards.NAME] gives the states an
amount, and [quantities] defines quantities by arithmetic.
"""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

from sympy import Expr, oo

from qrsym.algebra.parse import MAX_NESTING, is_infinity, keyboard_text
from qrsym.errors import InputError
from qrsym.formats.row_entries import expression
from qrsym.formats.text_files import blaming
from qrsym.formats.unparsed_chain import (
    Cells,
    Entry,
    Names,
    UnparsedChain,
    match_states,
    row_place,
    text_of,
)
from qrsym.noise.channels import KINDS_OF_NOISE
from qrsym.text.identifiers import is_quantity_name
from qrsym.text.name_hints import Place, usage

_ROWS = ("transitions", "rates", "choices")
_CHAIN = ("start", "success", *_ROWS, "werner", "duration", "fidelity", "rewards")
_TREE = ("deliver", "pairs")
_KEYS = Names(
    (
        *_CHAIN,
        *_TREE,
        "defaults",
        "quantities",
        "meanings",
        "unused",
        "title",
        "name",
        "description",
    )
)
# How a row may begin: as [rates.STATE], or on one line as rates."STATE[…]" = {…}.
_HEADER = r"(?im)^[ \t]*\[ *(?:transitions|rates|choices) *\.(.+?)\] *(?:#.*)?$"
ONE_LINE_ROW = r'(?im)^[ \t]*(?:transitions|rates)\.("[^"]*\[[^"]*") *='


def read_document(loaded: Mapping[str, object]) -> dict[str, object]:
    """The parsed file, whose keys must all belong to a chain or all to a tree."""
    is_tree = any(_KEYS.find(x) in _TREE for x in loaded)
    document = _normalise_keys(loaded, "tree" if is_tree else "chain")
    chain_keys = [key for key in _CHAIN if key in document]
    tree_keys = [key for key in _TREE if key in document]
    if chain_keys and tree_keys:
        raise InputError(
            f'"{chain_keys[0]}" belongs to a chain and "{tree_keys[0]}" to a tree. A file holds '
            f"one. {usage(chain_keys[0], 'tree')}".rstrip()
        )
    return document


def read_defaults(document: Mapping[str, object]) -> dict[str, Expr]:
    """The values that parameters take in `eval` and in functions, unless they are given."""
    if not isinstance(table := document.get("defaults", {}), dict):
        raise InputError("give defaults as a table [defaults] of NAME = number.")
    return {
        keyboard_text(name): oo if is_infinity(text) else expression(text, large=True)
        for name, text in _entries(table, "defaults")
    }


def read_unused(document: Mapping[str, object]) -> list[str]:
    """The parameters that stand in no entry, but may still be given a value."""
    names = document.get("unused", [])
    if not isinstance(names, list) or not all(isinstance(x, str) for x in names):
        raise InputError('give unused as a list of the names of parameters, as in ["p_b"].')
    return list(map(keyboard_text, names))


def read_meanings(document: Mapping[str, object]) -> dict[str, str]:
    """What each parameter means, for the formula sheet and the docstrings of functions."""
    if not isinstance(table := document.get("meanings", {}), dict):
        raise InputError('give meanings as a table [meanings] of PARAMETER = "text".')
    return {keyboard_text(name): text.rstrip(".") for name, text in _entries(table, "meanings")}


def read_quantities(document: Mapping[str, object]) -> dict[str, str]:
    """The arithmetic of each of the file's own quantities, by name."""
    if not isinstance(table := document.get("quantities", {}), dict):
        raise InputError('give quantities as a table [quantities] of NAME = "arithmetic".')
    for name in table:
        if not is_quantity_name(name):
            raise InputError(f'a quantity cannot be called "{name}". Give it a name like utility.')
    return dict(_entries(table, "quantities"))


def read_fidelity_chain(document: Mapping[str, object]) -> UnparsedChain | None:
    """The chain under [fidelity], which has the states that the Werner entries need."""
    if (table := document.get("fidelity")) is None:
        return None
    if not isinstance(table, dict) or {"start", "werner"} - table.keys() or "werner" in document:
        raise InputError(
            "[fidelity] holds a whole finer chain, as export writes it. "
            "Put the entries of this file's own states under [werner]. "
            f"{usage('fidelity', 'chain')}"
        )
    with blaming("in [fidelity]"):
        if "choices" in (*document, *table):
            raise InputError("a policy must not see a pair's hidden error. Use [werner] instead.")
        if strays := {"rewards", "quantities"} & table.keys():
            raise InputError(f"{min(strays)} belong to the file's first chain. Move them there.")
        return with_matched_names(read_chain(_normalise_keys(table, "chain"), "", None, None))


def read_chain(
    document: Mapping[str, object], text: str, start: str | None, success: str | None
) -> UnparsedChain:
    """The document's chain, with names as written. `start` and `success` replace the file's own.

    `text` is the file's source, which is needed only for the order of the states.
    """
    rows, rates = _rows(document, "transitions"), _rows(document, "rates")
    if both := [state for state in rates if state in rows]:
        raise InputError(f'state "{both[0]}" has both rates and transitions. Keep one table.')
    choices, continuous = _choices(document)
    if both := [state for state in choices if state in rows or state in rates]:
        raise InputError(
            f'state "{both[0]}" has both a row and choices. Make that row one of its actions, as '
            "in [choices.STATE.ACTION], or remove it."
        )
    _require_entries_by_state(document, choices)
    others: Cells = rates | {state: {} for state in choices}
    if not (rows := in_file_order(rows | others, text) if others else rows):
        raise InputError('give each state a table [transitions.STATE] of NEXT = "probability".')
    first, last = start or document.get("start"), success or document.get("success")
    for key, value in (("start", first), ("success", last)):
        if value is None or value in ([], {}):
            raise InputError(f'no {key} state is given. Add {key} = "NAME" above the first table.')
    if isinstance(first, list | dict):
        raise InputError("start must be one state.")
    listed = last if isinstance(last, list | dict) else [last]
    pairs = listed if isinstance(listed, dict) else dict.fromkeys(map(str, listed), 1)
    rewards = document.get("rewards", {})
    if not isinstance(rewards, dict) or not all(isinstance(x, dict) for x in rewards.values()):
        raise InputError('give each reward a table [rewards.NAME] of STATE = "expression".')
    return UnparsedChain(
        rows,
        str(first),
        pairs,
        rates=[*rates, *continuous],
        werner=_noise_by_state(document["werner"]) if "werner" in document else None,
        duration=_by_state(document.get("duration", {}), "duration"),
        rewards={name: _by_state(x, f"rewards.{name}") for name, x in rewards.items()},
        choices=choices,
    )


def with_matched_names(chain: UnparsedChain) -> UnparsedChain:
    """The chain with a row for each success state, and each state spelt as its row is."""
    rows, sources = dict(chain.rows), Names(chain.rows)
    mentioned = Names([*rows, *chain.targets()])
    delivering = {}
    for name, count in chain.success.items():
        state = sources.find(name) or mentioned.require(name, "success state")
        rows.setdefault(state, {})  # a success state needs no table of its own
        whole = isinstance(count, str) and count.strip().isdecimal()
        delivering[state] = int(count) if whole else count
    states = Names(rows)

    def matched_row(state: str, action: str | None, row: dict[str, str]) -> dict[str, str]:
        with blaming(row_place(state, action)):
            return match_states(row.items(), states)

    def matched[T](table: Mapping[str, T], key: str) -> dict[str, T]:
        with blaming(f"in [{key}]"):
            return match_states(((states.require(x), entry) for x, entry in table.items()), states)

    return replace(
        chain,
        rows={state: matched_row(state, None, row) for state, row in rows.items()},
        choices={
            state: {action: matched_row(state, action, row) for action, row in own.items()}
            for state, own in chain.choices.items()
        },
        start=states.require(chain.start, "start state"),
        success=delivering,
        werner=None if chain.werner is None else matched(chain.werner, "werner"),
        duration=matched(chain.duration, "duration"),
        rewards={name: matched(x, f"rewards.{name}") for name, x in chain.rewards.items()},
    )


def _normalise_keys(table: Mapping[str, object], place: Place) -> dict[str, object]:
    """The table with its keys in their standard spelling, so [Rates.a] and [rates.b] are merged."""
    found: dict[str, object] = {}
    for name, value in table.items():
        key = _KEYS.require(name, "key", place)
        inner = found.setdefault(key, {}) if isinstance(value, dict) else None
        if isinstance(value, dict) and isinstance(inner, dict):
            parts = [(inner, state.strip(), content) for state, content in value.items()]
        else:
            parts = [(found, key, value)]
        for parent, entry_key, content in parts:
            if entry_key in parent:
                raise InputError(f'"{entry_key}" is given twice: a duplicate row or key. Keep one.')
            parent[entry_key] = content
    return found


def parse_toml(text: str) -> dict[str, object]:
    """Parse the text, with decimals kept exact. A syntax error quotes its line and gives advice."""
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
    """The tables [KEY.STATE] as rows[state][next state], where `key` is transitions or rates."""
    table = document.get(key, {})
    if not isinstance(table, dict) or not all(isinstance(row, dict) for row in table.values()):
        entry = "rate" if key == "rates" else "probability"
        raise InputError(f'give each state a table [{key}.STATE] of NEXT = "{entry}".')
    return {state: dict(_entries(row, state)) for state, row in table.items()}


def _choices(document: Mapping[str, object]) -> tuple[dict[str, Cells], list[str]]:
    """The tables [choices.STATE.ACTION] as choices[state][action][next state].

    The second result has the states whose actions are rates, under [choices.STATE.ACTION.rates].
    """
    form = 'a table [choices.STATE.ACTION] of NEXT = "probability"'
    table, found, continuous = document.get("choices", {}), dict[str, Cells](), []
    if not isinstance(table, dict):
        raise InputError(f"give each action {form}.")
    for state, actions in table.items():
        if not isinstance(actions, dict) or not all(isinstance(x, dict) for x in actions.values()):
            raise InputError(f'give each action of state "{state}" {form}.')
        if not actions:
            raise InputError(f'state "{state}" has a choice with no action. Give it {form}.')
        rates = {x: row["rates"] for x, row in actions.items() if _holds_only_rates(row)}
        if rates and len(rates) < len(actions):
            raise InputError(f'only some actions of state "{state}" have rates. Give all or none.')
        continuous += [state] if rates else []
        found[state] = {
            action: dict(_entries(row, f"choices.{state}.{action}"))
            for action, row in (rates or actions).items()
        }
    return found, continuous


def _require_entries_by_state(document: Mapping[str, object], choices: Mapping[str, Cells]) -> None:
    """Refuse a duration, a Werner entry or a reward that is given for an action."""
    rewards = document.get("rewards")
    tables = [document.get("duration"), document.get("werner")]
    for table in (*tables, *(rewards.values() if isinstance(rewards, dict) else ())):
        for state, entry in table.items() if isinstance(table, dict) else ():
            named = (
                entry.keys() & choices.get(state, {}).keys() if isinstance(entry, dict) else set()
            )
            if actions := named - {*KINDS_OF_NOISE}:
                raise InputError(
                    f'"{state}.{min(actions)}" is an action, but durations, noise and rewards '
                    "belong to states. Let the action lead to a state of its own, and give that "
                    "state the entry."
                )


def _holds_only_rates(row: Mapping[str, object]) -> bool:
    return len(row) == 1 and isinstance(row.get("rates"), dict)


def in_file_order(rows: Cells, text: str, row_start: str = _HEADER) -> Cells:
    """The rows in the file's order, which is lost when [transitions.…] and [rates.…] alternate."""
    headers = re.findall(row_start, text)
    with suppress(tomllib.TOMLDecodeError):
        listed = tomllib.loads("\n".join(f"[{name}]" for name in headers))
        return {name.strip(): rows[name.strip()] for name in listed if name.strip() in rows} | rows
    return rows


def _by_state(table: object, key: str) -> dict[str, str]:
    """The entries of the table [duration] or [rewards.NAME], by state."""
    if not isinstance(table, dict):
        raise InputError(f'give {key} as a table [{key}] of STATE = "expression".')
    return dict(_entries(table, key))


def _noise_by_state(table: object) -> dict[str, Entry]:
    """The entries of the table [werner], each of which may be a table of noise."""
    if not isinstance(table, dict):
        raise InputError('give werner as a table [werner] of STATE = "expression".')
    return {
        x: y if isinstance(y, dict | list) else text_of(f"werner.{x}", y) for x, y in table.items()
    }


def _entries(table: Mapping[str, object], owner: str) -> Iterator[tuple[str, str]]:
    """Each (name, value as text) of a table. `owner` is the table's name, for errors."""
    for name, value in table.items():
        if isinstance(value, dict):
            raise InputError(
                f"{owner}.{name} is a table, not a number. Put a name with a dot in quotes."
            )
        yield name, text_of(f"{owner}.{name}", value)
