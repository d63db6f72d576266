"""What every result of `policy` has: its actions, its model, and its description in words."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

from qrsym.analysis.best_policy import Chosen
from qrsym.api.model import Model
from qrsym.decisions.process import Process
from qrsym.markov.chain import State


class OnePolicy:
    """One policy of a model with choices."""

    def __init__(self, chosen: Chosen) -> None:
        self._chosen = chosen

    @cached_property
    def actions(self) -> dict[State, Hashable]:
        """The action in each state with a choice that the policy reaches."""
        process = self._chosen.process
        return {
            process.chain.states[i]: x for i, x in self._chosen.reached_actions(process).items()
        }

    @cached_property
    def model(self) -> Model:
        """The ordinary model that the policy leaves, with its parameters still symbols."""
        return Model(self._chosen.protocol)


def as_text(actions: Mapping[State, Hashable]) -> dict[str, str]:
    """The actions for JSON, with their names and those of the states as text."""
    return {str(state): str(action) for state, action in actions.items()}


class Wording(NamedTuple):
    """A policy as lines of the form "states: action"."""

    states: int  # how many states with a choice it reaches
    differences: int  # in how many of them it departs from the model's usual policy
    departing: list[str]  # the lines for those
    others: list[str]


def in_words(chosen: Chosen, process: Process) -> Wording:
    """The states that a policy reaches in the graph of this process, each with its action."""
    chain, decisions = process.chain, chosen.asked.protocol.decisions
    assert decisions
    reached = chosen.reached_actions(process)
    actions = {str(chain.states[i]): str(action) for i, action in reached.items()}
    departing = {
        str(chain.states[i]): f' (instead of "{usual}")'
        for i, action in reached.items()
        if decisions.usual and action != (usual := next(iter(chain.choices[i])))
    }
    lines = [
        (state in departing, f"{words}: {actions[state]}{departing.get(state, '')}")
        for words, state in (decisions.in_words or _with_ranges)(actions).items()
    ]
    return Wording(
        len(actions),
        len(departing),
        [text for departs, text in lines if departs],
        [text for departs, text in lines if not departs],
    )


def _with_ranges(actions: Mapping[str, str]) -> dict[str, str]:
    """The states' names, with "held[1..4]" for a run that has one action. Each has one state."""

    def run(item: tuple[int, str]) -> object:
        """A key that is the same along a run, where the last subscript rises with the place."""
        place, state = item
        found = re.fullmatch(r"(.*[\[,])(-?\d+)\]", state)
        return (found[1], int(found[2]) - place, actions[state]) if found else state

    words = {}
    for _, group in groupby(enumerate(actions), run):
        first, *others = (state for _, state in group)
        last = re.split(r"[\[,]", others[-1])[-1] if others else ""
        words[f"{first[:-1]}..{last}" if others else first] = first
    return words
