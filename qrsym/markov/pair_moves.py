"""Explores a step rule that keeps pairs in its states, and records what happens to them.

The rule is called once for each of its own states, and never sees any noise. Each of its outcomes
is recorded as a `Move`, with the history of every pair in the next state. pair_chains.py builds the
chains from those.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import sympy
from sympy import Expr

from qrsym.errors import InputError
from qrsym.markov.pair_places import numbered
from qrsym.markov.rules import Choice, Outcomes, Rule, exact_outcomes, explore
from qrsym.noise.hidden_pairs import HiddenPair, History

if TYPE_CHECKING:
    from qrsym.markov.chain import State


class Move(NamedTuple):
    """One outcome of a step."""

    target: Any  # the next state, or its index once the states are in order
    weight: Expr  # its probability or rate, which may hold a PassProbability
    pairs: tuple[History, ...]  # by their places in the next state
    is_decay: bool  # whether it is a jump of `pairs.decay` that changes nothing else


class RecordingRule:
    """A step rule with standard pairs in its states, which records the moves from each state."""

    def __init__(self, step: Rule, start: State) -> None:
        self._step = step
        _, self.start = numbered(start)  # the histories of the start's pairs
        self.moves: dict[State, list[Move]] = {}

    def __call__(self, state: State) -> Outcomes[State]:
        if state not in self.moves:
            self.moves[state] = moves = []
            if isinstance(outcomes := self._step(state), Choice):
                raise InputError(
                    "a rule cannot have both qrsym.choose and qrsym.pairs, since a policy would "
                    "then see the hidden error of a pair. Keep each pair's age in the state, and "
                    "give the noise of that age with werner=."
                )
            for outcome, weight in exact_outcomes(outcomes):
                target, pairs = numbered(outcome)
                if weight is not sympy.S.Zero:
                    is_decay = any(x.jumped for x in pairs) and target == state
                    moves.append(Move(target, weight, pairs, is_decay))
        return [(move.target, move.weight) for move in self.moves[state] if not move.is_decay]


def explore_rule(
    step: Rule, start: State, restarts: Callable[[State], bool], has_pairs: bool
) -> tuple[list[State], list[Any], RecordingRule | None]:
    """The states and rows of a rule, as from `explore`, and its moves if it uses pairs.

    A state that `restarts` has the outcomes of the start. Finding the pairs in a state takes
    time, so unless the rule is known to have some, that begins only once it has made one.
    """
    before = HiddenPair.latest
    if not has_pairs:

        def plain(state: State) -> Outcomes[State] | Mapping[State, Expr]:
            return step(start if restarts(state) else state) if HiddenPair.latest is before else ()

        found = explore(plain, start)
        if HiddenPair.latest is before:
            return *found, None
    rule, first = RecordingRule(step, start), numbered(start)[0]
    return *explore(lambda x: rule(first if restarts(x) else x), first), rule
