"""What one policy is worth, and what each other action would gain against it.

Each action a has a cost c_a and a mean time t_a. There are two kinds of problem, and both minimise.

A *total* is the expected sum of the costs, v = c + Pv. An *average* is the cost per time in the
long run. Its equations are g = Pg and h = c − g·t + Ph, where g is called the gain and h the bias
(Puterman, Markov Decision Processes, chapters 7, 9 and 11). The *advantage* of an action is the
right-hand side with that action, minus the left-hand side. A policy is optimal if none is negative.

A rare success makes I − P nearly singular. So the path is cut into short excursions at a "home"
state, as in solvers/sparse_lu.py, and values are kept relative to that of the home.

In rounded numbers, every cost has its absolute value beside it as a second column. The same
computation on that column, with + for −, gives the size of the terms, and so of the rounding error.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qrsym.decisions.number_kinds import NumberKind, Numbers, RoundingError, Solve
from qrsym.decisions.reachability import Graph, Ints, Mask

_SMALL_CLASS = 1_000  # states; a much larger class needs a search for its order of elimination
_SAFETY = 8  # a tolerance is this many times the estimated rounding error


class UnboundedError(ArithmeticError):
    """A policy can lower its total cost without limit."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A decision process in one kind of number, with a cost to minimise."""

    graph: Graph
    kind: NumberKind
    probabilities: Numbers  # of each transition
    costs: Numbers  # of each action
    times: Numbers | None = None  # of each action, for an average. None asks for a total.

    @cached_property
    def _moving(self) -> tuple[Numbers, Numbers]:
        """The probabilities with 0 for each self-loop, and their sum for each action."""
        graph = self.graph
        moving = self.probabilities * (graph.source != graph.target).astype(int)
        return moving, np.add.reduceat(moving, graph.first_transitions[:-1])

    @cached_property
    def _matrix(self) -> csr_array:
        graph = self.graph
        parts = self._moving[0], graph.target, graph.first_transitions
        return csr_array(parts, (len(graph.owner), graph.size))

    def change(self, x: Numbers, signs: Ints) -> Numbers:
        """Σ_j P_ij (x_j − x_i) for each action and column. A self-loop adds no rounding error.

        `signs` has, for each column, the factor that stands for that minus.
        """
        graph, (moving, leaving) = self.graph, self._moving
        if self.kind.dtype is float:
            ahead = self._matrix @ x
        else:
            ahead = np.add.reduceat(moving[:, None] * x[graph.target], graph.first_transitions[:-1])
        return np.asarray(ahead + leaving[:, None] * (signs * x).take(graph.owner, axis=0))


class Rounded(NamedTuple):
    """Some numbers, each of which counts as 0 if it is within its tolerance."""

    values: Numbers
    tolerances: Any


class Values(NamedTuple):
    """The solution of a policy's equations, with the column of sizes if numbers are rounded."""

    start: Numbers  # v or g of the start
    relative: Numbers  # for each state, v minus that of the start, or h
    gains: Numbers | None = None  # g of each state, for an average


def _require_in_range(sizes: Numbers) -> None:
    """Refuse floats that have overflowed, or that are so small that others may have become 0."""
    if not np.isfinite(sizes.sum()) or ((sizes > 0) & (sizes < 1e-200)).any():
        raise RoundingError


class PolicyValues:
    """The equations of one policy, factorised. The policy must never leave the `states`."""

    def __init__(self, problem: Problem, policy: Ints, states: Mask) -> None:
        self.problem, self.policy, self.states = problem, policy, states
        self.graph = graph = problem.graph
        self._labels, self.recurrent = graph.classes(policy, states)
        if problem.times is None:  # a closed class must cost nothing, and so the sum ends there
            if (problem.costs[policy[self.recurrent]] != 0).any():
                raise UnboundedError
            self.homes = np.array([graph.origin])
            self._solved = states & ~self.recurrent
        else:
            self.homes, self._solved = self._busiest_states(), states
        self._used = graph.transitions(policy[self._solved])
        self._stops = ~self._solved
        self._stops[self.homes] = True
        self._last = self._used[self._stops[graph.target[self._used]]]  # these end an excursion

    def _busiest_states(self) -> Ints:
        """One state of each closed class. In floats it is the one with the most flow into it."""
        recurrent, flow = np.flatnonzero(self.recurrent), np.ones(self.graph.size)
        used = self.graph.transitions(self.policy[recurrent])
        sources, targets = self.graph.source[used], self.graph.target[used]
        for _ in range(4 if self.problem.kind.dtype is float else 0):
            moved = flow[sources] * self.problem.probabilities[used]
            flow = flow + np.bincount(targets, moved, len(flow))
        ranked = recurrent[np.argsort(-flow[recurrent], kind="stable")]
        return np.asarray(ranked[np.unique(self._labels[ranked], return_index=True)[1]])

    @cached_property
    def _order(self) -> Ints:
        """The states to solve for, class by class, and within a class the least connected first.

        SciPy labels a class after those that it leads to, so this order fills in only the classes.
        """
        graph, states = self.graph, np.flatnonzero(self._solved)
        into, out = (
            np.bincount(x[self._used], None, graph.size) for x in (graph.target, graph.source)
        )
        return states[np.lexsort([(into * out)[states], -self._labels[states]])]

    @cached_property
    def _solve(self) -> Solve:
        graph, number = self.graph, np.empty(self.graph.size, int)
        number[self._order] = np.arange(len(self._order))
        target, largest = graph.target[self._used], int(np.bincount(self._labels).max())
        return self.problem.kind.factorised(
            len(self._order),
            number[graph.source[self._used]],
            np.where(self._stops[target], -1, number[target]),
            self.problem.probabilities[self._used],
            in_order=largest <= max(_SMALL_CLASS, graph.size // 4),
        )

    def _excursion(self, by_state: Numbers) -> Numbers:
        """From each state, the expected sum of each column until the excursion stops."""
        found = by_state * 0
        if len(self._order):
            found[self._order] = self._solve(by_state.take(self._order, axis=0))
        return found

    def _on_stopping(self, by_state: Numbers) -> Numbers:
        """From each state, the expectation of each column where the excursion stops."""
        last, graph = self._last, self.graph
        amounts = self.problem.probabilities[last, None] * by_state[graph.target[last]]
        found = np.zeros(by_state.shape, amounts.dtype)
        for column, own in zip(found.T, amounts.T, strict=True):
            np.add.at(column, graph.source[last], own)
        return self._excursion(found)

    @cached_property
    def _stopping(self) -> Numbers:
        """The probability that an excursion stops in a closed class, and that it stops at all."""
        columns = [self.recurrent, self.states] if self.problem.kind.epsilon else [self.recurrent]
        return self._on_stopping(np.column_stack(columns).astype(int))

    @cached_property
    def rounding(self) -> Any:
        """The estimated relative error. It is that of the probability to stop, which must be 1."""
        if not (epsilon := self.problem.kind.epsilon):
            return 0
        if not (error := abs(self._stopping[self._order, 1] - 1).max(initial=0)) < 1e-9:
            raise RoundingError
        return error + 4 * epsilon

    @cached_property
    def _signs(self) -> Ints:
        """The factor of a term that is subtracted, in each column."""
        return np.array([-1, 1] if self.problem.kind.epsilon else [-1])

    def _columns(self, costs: Numbers) -> Numbers:
        return np.column_stack([costs, abs(costs)]) if self.rounding else costs[:, None]

    @cached_property
    def _times(self) -> tuple[Numbers, Numbers]:
        """For an average, the time of each state's action and of its excursion."""
        assert self.problem.times is not None
        own = self.problem.times[self.policy, None]
        return own, self._excursion(own)

    def of(self, costs: Numbers) -> Values:
        """Solve the policy's equations for these costs of the actions."""
        own, origin = self._columns(costs[self.policy]), self.graph.origin
        paid = self._excursion(own)
        if self.problem.times is None:
            # An excursion that does not return to the start ends the sum.
            ending = self._stopping[:, :1] + self.recurrent[:, None].astype(int)
            start = paid[origin] / ending[origin]
            relative = paid + self._signs * ending * start
        else:
            gains, (waits, lengths) = paid * 0, self._times
            gains[self.homes] = paid[self.homes] / lengths[self.homes]
            if len(self.homes) == 1:
                gains[:] = gains[self.homes[0]]
                relative = paid + self._signs * gains * lengths
            else:
                recurrent = np.flatnonzero(self.recurrent)
                home = self.homes[
                    np.searchsorted(self._labels[self.homes], self._labels[recurrent])
                ]
                gains, of_homes = self._on_stopping(gains), gains
                gains[recurrent] = of_homes[home]
                relative = self._excursion(own + self._signs * gains * waits)
            start = gains[origin]
        relative[self.homes] *= 0
        if relative.dtype == float:
            _require_in_range(np.append(relative[:, -1], start[-1]))
        return Values(start, relative, None if self.problem.times is None else gains)

    @cached_property
    def values(self) -> Values:
        """The solution for the problem's own costs."""
        return self.of(self.problem.costs)

    def advantages(self, actions: Ints) -> list[Rounded]:
        """The advantages of these actions, in one equation after the other.

        With several closed classes, that of the gain comes first, and the bias decides its ties.
        """
        problem, signs, (_, relative, gains) = self.problem, self._signs, self.values
        found = [self._columns(problem.costs) + problem.change(relative, signs)]
        if gains is not None and problem.times is not None:
            found[0] += (signs * gains).take(self.graph.owner, axis=0) * problem.times[:, None]
            found = [problem.change(gains, signs), *found] if len(self.homes) > 1 else found
        return [self.with_tolerances(x.take(actions, axis=0)) for x in found]

    def with_tolerances(self, columns: Numbers) -> Rounded:
        """The first column, with the tolerances that follow from the column of sizes."""
        return Rounded(columns[:, 0], self.rounding and _SAFETY * self.rounding * columns[:, -1])
