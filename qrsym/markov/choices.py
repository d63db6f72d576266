"""The rows of a chain in which some states offer a choice, and the chain that a policy leaves.

Such a chain is a Markov decision process. A state with a choice has no row of its own, but one row
for each of its named "actions". A "policy" picks one action in each such state. The folder
decisions/ finds the best one.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sympy import Expr

from qrsym.errors import InputError
from qrsym.markov.rules import Choice, followed, merged

if TYPE_CHECKING:
    from qrsym.markov.chain import Chain

type Row = Mapping[int, Expr]
type Choices = Mapping[int, Mapping[Hashable, Row]]  # choices[state][action] is a row
type Actions = Mapping[int, Hashable]  # a policy: the action of each state with a choice


def separated(rows: Sequence[Row | Choice]) -> tuple[list[Row], Choices]:
    """The rows with an empty one in place of each Choice, and the choices by state."""
    choices = {i: row.actions for i, row in enumerate(rows) if isinstance(row, Choice)}
    return [{} if isinstance(row, Choice) else row for row in rows], choices


def every_row(chain: Chain) -> Sequence[Row]:
    """State by state, its own row or the rows of its actions."""
    if not chain.choices:
        return chain.rows
    choices, found = chain.choices, list[Row]()
    for i, row in enumerate(chain.rows):
        found += choices[i].values() if i in choices else [row]
    return found


def owners(chain: Chain) -> Sequence[int]:
    """The state to which each of `every_row` belongs."""
    states = range(len(chain.rows))
    return [i for i in states for _ in chain.choices.get(i, [i])] if chain.choices else states


def with_every_row(chain: Chain, rows: Iterable[Row]) -> Chain:
    """The chain with these rows in place of `every_row`."""
    new, old = iter(rows), chain.choices
    own, choices = separated(
        [
            Choice({action: next(new) for action in old[i]}) if i in old else next(new)
            for i in range(len(chain.rows))
        ]
    )
    return replace(chain, rows=own, choices=choices)


def row_name(chain: Chain, place: int) -> str:
    """What a message calls one of `every_row`, such as 'action "wait" of state "held"'."""
    listed = owners(chain)
    state = listed[place]
    if state not in chain.choices:
        return f'state "{chain.states[state]}"'
    action = list(chain.choices[state])[place - listed.index(state)]
    return f'action "{action}" of state "{chain.states[state]}"'


def require_actions(chain: Chain) -> None:
    """Refuse a choice that has no action, or two that would be printed alike."""
    for i, actions in chain.choices.items():
        if not actions:
            raise InputError(
                f'state "{chain.states[i]}" has a choice with no action. Give it at least one.'
            )
        if len(set(map(str, actions))) < len(actions):
            raise InputError(
                f'two actions of state "{chain.states[i]}" have the same name. Rename one.'
            )


def under_policy(chain: Chain, actions: Actions) -> Chain:
    """The ordinary chain in which each state with a choice takes its action."""
    rows = list(chain.rows)
    for i, offered in chain.choices.items():
        rows[i] = offered[actions[i]]
    return replace(chain, rows=rows, choices={})


def reached_states(chain: Chain) -> list[int]:
    """The states that the start of an ordinary chain leads to, in the chain's order.

    If none delivers, a success state is taken as a second start, since a protocol must have one.
    """
    found, seen = list[int](), set[int]()
    for source in (chain.origin, *(i for i, pairs in enumerate(chain.pairs) if pairs)):
        pending = [source]
        seen.add(source)
        for state in pending:  # the list grows as it is read
            pending += (new := chain.rows[state].keys() - seen)
            seen |= new
        found += pending
        if any(chain.pairs[i] for i in found):
            break
    return sorted(found)


def without_instants(chain: Chain) -> Chain:
    """The chain in which each transition into a state of duration 0 goes on at once from there.

    Such states must deliver nothing, and must lead only to states that take time.
    """

    def onward(state: int) -> Row:
        return chain.rows[state] if chain.durations[state] == 0 else {state: 1}

    if not chain.durations:
        return chain
    return replace(chain, rows=[dict(merged(followed(row, onward))) for row in chain.rows])


def restricted(chain: Chain, kept: Sequence[int]) -> Chain:
    """The ordinary chain on these states, which it must never leave."""
    number = {old: new for new, old in enumerate(kept)}

    def part(values: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(values[i] for i in kept) if values else ()

    durations = part(chain.durations)
    return replace(
        chain,
        states=part(chain.states),
        rows=[{number[j]: weight for j, weight in chain.rows[i].items()} for i in kept],
        origin=number[chain.origin],
        pairs=part(chain.pairs),
        werner=part(chain.werner),
        durations=() if set(durations) == {1} else durations,
        rewards={name: part(amounts) for name, amounts in chain.rewards.items()},
    )
