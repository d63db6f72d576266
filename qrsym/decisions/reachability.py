"""`Graph` has the possible transitions of a decision process, and says what a policy can reach.

States, actions and transitions are each numbered from 0. The actions of one state are consecutive,
and so are the transitions of one action. A state without a choice has one action. A set of states
or of actions is an array of booleans, and a policy is an array with an action for each state.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

type Ints = NDArray[np.intp]
type Mask = NDArray[np.bool_]


def _spans(starts: Ints, chosen: Ints) -> Ints:
    """The numbers from starts[k] up to starts[k + 1], for each chosen k in turn."""
    counts = starts[chosen + 1] - starts[chosen]
    offsets = np.repeat(starts[chosen] - np.cumsum(counts) + counts, counts)
    return np.asarray(offsets + np.arange(len(offsets)))


def _run_starts(labels: Ints) -> Ints:
    """The places at which a run of equal labels begins."""
    return np.flatnonzero(np.concatenate([labels[:1] >= 0, labels[1:] != labels[:-1]]))


def _distinct(numbers: Ints) -> Ints:
    """What `np.unique` gives, which is several times as slow."""
    ordered = np.sort(numbers)
    return ordered[_run_starts(ordered)]


def _adjacency(sources: Ints, targets: Ints, size: int) -> csr_array:
    return csr_array((np.ones(len(sources)), (sources, targets)), shape=(size, size))


@dataclass(frozen=True, eq=False)
class Graph:
    """The states, their actions, and the states to which each action may lead."""

    origin: int  # the start
    owner: Ints  # the state of each action
    action: Ints  # the action of each transition
    target: Ints  # the state to which each transition leads

    @property
    def size(self) -> int:
        """The number of states."""
        return int(self.owner[-1]) + 1

    @cached_property
    def source(self) -> Ints:
        """The state that each transition leaves."""
        return self.owner[self.action]

    @cached_property
    def first_actions(self) -> Ints:
        """The policy that takes the first action of each state."""
        return _run_starts(self.owner)

    @cached_property
    def first_transitions(self) -> Ints:
        """The first transition of each action, and then the number of transitions."""
        return np.append(_run_starts(self.action), len(self.action))

    def transitions(self, actions: Ints) -> Ints:
        """The transitions of these actions."""
        return _spans(self.first_transitions, actions)

    def first_of(self, actions: Mask, otherwise: Ints) -> Ints:
        """The policy with each state's first of these actions, or else that of `otherwise`."""
        policy, listed = otherwise.copy(), np.flatnonzero(actions)
        first = listed[_run_starts(self.owner[listed])]
        policy[self.owner[first]] = first
        return policy

    def taken_by(self, policy: Ints) -> Mask:
        """The actions that a policy takes."""
        taken = np.zeros(len(self.owner), bool)
        taken[policy] = True
        return taken

    def owners_of(self, actions: Mask) -> Mask:
        """The states that have any of these actions."""
        return np.bincount(self.owner[actions], minlength=self.size) > 0

    @cached_property
    def possible(self) -> Mask:
        """The states that some policy reaches."""
        return self.reachable(np.ones(len(self.owner), bool))

    def reachable(self, actions: Mask) -> Mask:
        """The states that the start can lead to by these actions."""
        used = actions[self.action]
        starts = np.searchsorted(self.source[used], np.arange(self.size + 1))
        edges = csr_array((np.ones(starts[-1]), self.target[used], starts), (self.size,) * 2)
        order = csgraph.breadth_first_order(edges, self.origin, return_predecessors=False)
        return np.bincount(order, minlength=self.size) > 0

    def towards(self, goal: Mask, actions: Mask) -> Ints:
        """For each state, one of the actions that starts a shortest path to the goal.

        It is negative for a state of the goal, and for one that has no such path.
        """
        # A search backwards, from one more vertex that leads to the goal. Actions are vertices too.
        used, size, root = actions[self.action], self.size, self.size + len(self.owner)
        listed, ends = np.flatnonzero(actions), np.flatnonzero(goal)
        edges = _adjacency(
            np.concatenate([np.full(len(ends), root), self.target[used], size + listed]),
            np.concatenate([ends, size + self.action[used], self.owner[listed]]),
            root + 1,
        )
        _, before = csgraph.breadth_first_order(edges, root)
        return np.asarray(np.where(goal, -1, before[:size] - size))

    def lost(self, policy: Ints, goal: Mask, actions: Mask) -> Mask:
        """The states that have any of these actions, but no path to the goal under the policy."""
        lost = self.owners_of(actions) & ~goal
        return (
            lost & (self.towards(goal, actions & self.taken_by(policy)) < 0) if lost.any() else lost
        )

    def redirected(self, policy: Ints, goal: Mask, actions: Mask) -> Ints:
        """The policy in which each lost state heads for the goal, if these actions let it."""
        if not (lost := self.lost(policy, goal, actions)).any():
            return policy
        way = self.towards(goal, actions)
        return np.where(lost & (way >= 0), way, policy)

    @cached_property
    def _entering(self) -> tuple[Ints, Ints]:
        """The transitions in the order of their targets, and where those of each target begin."""
        order = np.argsort(self.target)
        return order, np.searchsorted(self.target[order], np.arange(self.size + 1))

    def staying(self, actions: Mask) -> Mask:
        """Those of the actions by which a policy can keep to these actions for ever."""
        kept, left = actions.copy(), np.bincount(self.owner[actions], minlength=self.size)
        lost = np.flatnonzero(left == 0)  # the states that have no such action
        while len(lost):
            if len(lost) > self.size / 20:  # then it is quicker to look at every transition
                risky = self.action[(left == 0)[self.target]]
            else:
                order, starts = self._entering
                risky = self.action[order[_spans(starts, lost)]]
            risky = _distinct(risky[kept[risky]])
            kept[risky] = False
            np.subtract.at(left, states := self.owner[risky], 1)
            lost = _distinct(states[left[states] == 0])
        return kept

    def surely_reaching(self, goal: Mask, actions: Mask) -> Mask:
        """Those of the actions after which a policy can still reach the goal with probability 1.

        From the goal there must be a way to stay in it.
        """
        while True:
            hopeful = (goal | (self.towards(goal, actions) >= 0))[self.owner]
            if hopeful[actions].all():
                return actions
            actions = self.staying(actions & hopeful)

    def classes(self, policy: Ints, states: Mask) -> tuple[Ints, Mask]:
        """The label of each state's communicating class under a policy, and whether that is closed.

        The policy must not leave the `states`, and only the classes among those count as closed.
        """
        used = self.transitions(policy[states])
        sources, targets = self.source[used], self.target[used]
        edges = _adjacency(sources, targets, self.size)
        count, labels = csgraph.connected_components(edges, connection="strong")
        own = labels[sources]
        exits = np.bincount(own[own != labels[targets]], minlength=count)
        return labels, states & (exits[labels] == 0)
