"""A chain with choices as NumPy arrays, which is the form that policy iteration works on.

A `Process` is built once, and keeps each distinct probability as an expression. A `Numeric` has
their values at one point, in one kind of number. The arrays run over the states, the actions or the
transitions of a `Graph`. An action with rates is taken as its jump chain, with its mean duration.

There is one more state than the chain has, the "end". Nothing leads to it, and it is never left.
A total up to the first delivery sends every delivery there.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain as joined
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr

from qrsym.decisions.number_kinds import NumberKind, Numbers
from qrsym.decisions.reachability import Graph, Ints, Mask
from qrsym.markov.chain import Chain
from qrsym.markov.choices import every_row, owners

ONE = sympy.S.One


class Coded(NamedTuple):
    """A long list of expressions, as the distinct ones and the place of each entry among those."""

    distinct: Sequence[Expr]
    places: Ints

    @staticmethod
    def of(exprs: Iterable[Expr]) -> Coded:
        """Equal expressions are nearly always one object, and identities are quick to compare."""
        listed = list(exprs)
        identities = np.fromiter(map(id, listed), np.uintp, len(listed))
        _, first, places = np.unique(identities, return_index=True, return_inverse=True)
        return Coded([listed[i] for i in first], places)


@dataclass(frozen=True, eq=False)
class Process:
    """The graph of a chain with choices, and the expressions on it."""

    chain: Chain
    graph: Graph
    weights: Coded  # the probability or the rate of each transition
    durations: Coded  # of each state, with 1 for a state with rates
    has_rates: Mask  # for each action
    is_stuck: Mask  # for each action: whether all its rates are 0, so that it is given a self-loop
    pairs: Ints  # the deliveries that each transition makes

    @staticmethod
    def of(chain: Chain) -> Process:
        """The arrays of a chain."""
        size, own = len(chain.states), [*every_row(chain), {}]
        owner = np.array([*owners(chain), size])
        rows = [row or {i: ONE} for i, row in zip(owner.tolist(), own, strict=True)]
        action = np.repeat(np.arange(len(rows)), list(map(len, rows)))
        target = np.fromiter(joined.from_iterable(rows), np.intp, len(action))
        durations = [*(chain.durations or [ONE] * size), ONE]
        is_stuck = np.array([not row for row in own])
        return Process(
            chain,
            Graph(chain.origin, owner, action, target),
            Coded.of(joined.from_iterable(row.values() for row in rows)),
            Coded.of(ONE if x is None else x for x in durations),
            np.array([x is None for x in durations])[owner],
            is_stuck,
            np.array([*chain.pairs, 0])[target] * ~is_stuck[action],
        )

    @cached_property
    def until_delivery(self) -> Graph:
        """The graph in which every delivery leads to the end."""
        return self.ending_at(self.pairs > 0)

    def ending_at(self, transitions: Mask) -> Graph:
        """The graph in which these transitions lead to the end."""
        graph = self.graph
        return replace(graph, target=np.where(transitions, graph.size - 1, graph.target))

    @cached_property
    def restarting(self) -> list[int]:
        """The success states, other than the start, that have the start's choice."""
        chain = self.chain
        first = [*chain.choices.get(chain.origin, {}).items()]
        delivering = (i for i in chain.choices if chain.pairs[i] and i != chain.origin)
        return [i for i in delivering if [*chain.choices[i].items()] == first]

    def named(self, policy: Ints) -> dict[int, Hashable]:
        """The name of the policy's action in each state with a choice."""
        places = (policy - self.graph.first_actions).tolist()
        return {i: list(actions)[places[i]] for i, actions in self.chain.choices.items()}


@dataclass(frozen=True, eq=False)
class Numeric:
    """A process with values for its symbols. No probability may be 0 at those values."""

    process: Process
    put: Callable[[Expr], Expr]  # puts the values into an expression
    kind: NumberKind

    def _numbers(self, coded: Coded) -> Numbers:
        return self.kind.array(list(map(self.put, coded.distinct)))[coded.places]

    def by_state(self, exprs: Sequence[Expr]) -> Numbers:
        """An expression for each of the chain's states as numbers, with 0 for the end."""
        return self._numbers(Coded.of([*exprs, sympy.S.Zero]))

    def by_action(self, by_transition: Numbers) -> Numbers:
        """The sum over each action's transitions."""
        return np.add.reduceat(by_transition, self.process.graph.first_transitions[:-1])

    @cached_property
    def _jumps(self) -> tuple[Numbers, Numbers]:
        process, graph = self.process, self.process.graph
        weights = self._numbers(process.weights)
        times = self._numbers(process.durations)[graph.owner]
        if process.has_rates.any():
            times[process.has_rates] = 1 / self.by_action(weights)[process.has_rates]
            rates = process.has_rates[graph.action]
            weights[rates] *= times[graph.action[rates]]
        return weights, times

    @property
    def probabilities(self) -> Numbers:
        """The probability of each transition."""
        return self._jumps[0]

    @property
    def times(self) -> Numbers:
        """The mean time that each action takes."""
        return self._jumps[1]

    @cached_property
    def deliveries(self) -> Numbers:
        """The mean number of deliveries that each action makes."""
        return self.by_action(self.probabilities * self.process.pairs)

    @property
    def hits(self) -> Numbers:
        """The probability that each action makes any delivery."""
        return self.by_action(self.probabilities * (self.process.pairs > 0).astype(int))

    def reward(self, name: str) -> Numbers:
        """For each action, the amount of a reward in its state."""
        return self.by_state(self.process.chain.rewards[name])[self.process.graph.owner]
