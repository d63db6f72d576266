"""Howard's policy iteration: solve a policy's equations, and switch to the actions that gain.

policy_values.py defines the two kinds of problem, totals and averages, and an action's advantage.
The search runs in floats. If the process is small, it then goes on in fractions until no advantage
is negative, which proves the policy optimal. Of equally good actions, a state gets its first.

A total needs care, since a policy may go on for ever. That is allowed only at no cost, and a state
from which it is possible is called "free". The search starts from a policy that is sure to reach a
free state, and every improvement keeps that true, unless the total has no lower bound.
"""

from __future__ import annotations

import decimal
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import fmpq

from qrsym.algebra.numeric_value import IrrationalError
from qrsym.decisions.number_kinds import (
    FLOATS,
    FRACTIONS,
    NumberKind,
    Numbers,
    RoundingError,
    decimal_context,
    decimals,
    to_fraction,
)
from qrsym.decisions.policy_values import PolicyValues, Problem, UnboundedError
from qrsym.decisions.reachability import Ints, Mask
from qrsym.errors import TooLargeError, TooSlowError

_ACCURACY = fmpq(1, 10**11)  # a result that is less certain is computed again with more digits
_LEAST_ACCURACY = fmpq(1, 10**6)  # where that is too slow, this much is still reported
_DIGITS = (60, 400, 4000)


class Solution(NamedTuple):
    """An optimal policy, and its cost from the start."""

    policy: Ints
    cost: fmpq | None  # None if no policy has a finite total
    error: fmpq  # an estimate of how far the true optimum may be from `cost`
    is_proved: bool  # whether it was found in exact arithmetic
    search: Search
    equations: PolicyValues | None = None  # those of the policy, if the cost is finite
    proof: PolicyValues | None = None  # those of an equally good one, with no negative advantage

    def is_within(self, accuracy: fmpq) -> bool:
        """Whether the error is at most this fraction of the size of the costs."""
        return not self.proof or self.error <= accuracy * to_fraction(self.proof.values.start[-1])


@dataclass(frozen=True, eq=False)
class Search:
    """Policy iteration on one problem."""

    problem: Problem

    @cached_property
    def _reachable(self) -> Mask:
        """The actions of the states that some policy reaches."""
        graph = self.problem.graph
        return graph.possible[graph.owner]

    @cached_property
    def _costless(self) -> Mask:
        """For a total, the actions by which a policy can go on for ever at no cost."""
        is_total = self.problem.times is None
        return self.problem.graph.staying(self._reachable & (self.problem.costs == 0) & is_total)

    @cached_property
    def free(self) -> Mask:
        """The states that have such an action."""
        return self.problem.graph.owners_of(self._costless)

    @cached_property
    def _stopping(self) -> Ints:
        """A policy that pays nothing more from each free state."""
        return self.problem.graph.first_of(self._costless, self.problem.graph.first_actions)

    @cached_property
    def _beginning(self) -> tuple[Mask, Ints]:
        """The actions that the search may take, and the policy from which it starts.

        For a total, those actions can keep it finite, and the policy reaches and keeps free states.
        It heads for the end or for a negative cost, since a long way there would otherwise take one
        iteration for each of its steps.
        """
        graph, allowed = self.problem.graph, self._reachable
        policy, end = graph.first_actions, np.arange(graph.size) == graph.size - 1
        if self.problem.times is not None:
            gaining = allowed & (self.problem.costs < 0)
            return allowed, graph.redirected(
                graph.first_of(gaining, policy), graph.owners_of(gaining), allowed
            )
        if graph.lost(policy, end, allowed).any():
            allowed = graph.surely_reaching(self.free, allowed)
            policy = np.where(self.free, self._stopping, graph.first_of(allowed, policy))
            policy = graph.redirected(graph.redirected(policy, self.free, allowed), end, allowed)
        return allowed, policy

    @cached_property
    def states(self) -> Mask:
        """The states that have an action which the search may take."""
        return self.problem.graph.owners_of(self._beginning[0])

    @property
    def has_negative_loop_costs(self) -> bool:
        """Whether a policy that never comes to the end may keep meeting a negative cost."""
        graph = self.problem.graph
        looping = graph.staying(self._reachable & (graph.owner < graph.size - 1))
        return bool((self.problem.costs[looping] < 0).any())

    def rivals(self, policy: Ints) -> Ints:
        """The actions that may replace those of a policy."""
        allowed, _ = self._beginning
        return np.flatnonzero(allowed & ~self.problem.graph.taken_by(policy))

    def _improved(self, current: PolicyValues) -> tuple[Ints, Ints, Numbers]:
        """A better policy, or else the same one with its tied rivals and what each may gain."""
        graph, policy, rivals = self.problem.graph, current.policy, self.rivals(current.policy)
        start, relative, _ = current.values
        totals, tolerances = current.with_tolerances(relative[self.free] + start)
        if len(paying := np.flatnonzero(self.free)[totals > tolerances]):  # they had better stop
            return _switched(policy, paying, self._stopping[paying]), rivals[:0], start[:0]
        tied, doubts = np.ones(len(rivals), bool), start[:0]
        for advantages, tolerances in current.advantages(rivals) if len(rivals) else ():
            if len(gaining := np.flatnonzero(tied & (advantages < -tolerances))):
                ranked = rivals[gaining[np.argsort(advantages[gaining], kind="stable")]]
                states, best = np.unique(graph.owner[ranked], return_index=True)
                return _switched(policy, states, ranked[best]), rivals[:0], start[:0]
            tied &= advantages <= tolerances
            doubts = (tolerances - advantages)[tied]
        return policy, rivals[tied], doubts

    def _require_bounded(self) -> None:
        """Look for a loop that lowers a total, in case it lies where the search does not go."""
        problem, (allowed, _) = self.problem, self._beginning
        if (allowed != self._reachable).any() and self.has_negative_loop_costs:
            per_visit = Search(replace(problem, times=problem.costs * 0 + 1)).solve().proof
            assert per_visit and per_visit.values.gains is not None
            gains, tolerances = per_visit.with_tolerances(per_visit.values.gains[per_visit.states])
            if (gains < -tolerances).any():
                raise UnboundedError

    def solve(self, policy: Ints | None = None) -> Solution:
        """The optimum. The search may start from a `policy` that an earlier one has found."""
        self._require_bounded()
        _, first = self._beginning
        if not self.states[self.problem.graph.origin]:
            return Solution(first, None, fmpq(0), True, self)
        better, tried = first if policy is None else policy, set[bytes]()
        while better.tobytes() not in tried:
            tried.add(better.tobytes())
            current = PolicyValues(self.problem, better, self.states)
            better, ties, doubts = self._improved(current)
        if better is not current.policy:  # only rounding can lead back to an earlier policy
            raise RoundingError
        cost, error = to_fraction(current.values.start[0]), _error(current, ties, doubts)
        chosen = self._with_first_of_ties(current, ties, cost + error)
        return Solution(chosen.policy, cost, error, not current.rounding, self, chosen, current)

    def _with_first_of_ties(self, current: PolicyValues, ties: Ints, most: fmpq) -> PolicyValues:
        """The policy with the first of equally good actions, unless that makes a total loop."""
        graph = self.problem.graph
        equal = graph.taken_by(current.policy)
        equal[ties] = True
        if ((policy := graph.first_of(equal, current.policy)) != current.policy).any():
            with suppress(UnboundedError, RoundingError):
                other = PolicyValues(self.problem, policy, self.states)
                loops = self.problem.times is None and not current.recurrent[other.recurrent].all()
                if not (loops or (current.rounding and to_fraction(other.values.start[0]) > most)):
                    return other
        return current


def _switched(policy: Ints, states: Ints, actions: Ints) -> Ints:
    changed = policy.copy()
    changed[states] = actions
    return changed


def _error(current: PolicyValues, ties: Ints, doubts: Numbers) -> fmpq:
    """The rounding of the cost, plus what the tied rivals may gain over all the visits."""
    if not current.rounding:
        return fmpq(0)
    error = 2 * current.rounding * current.values.start[-1]
    if len(ties):
        hidden = current.problem.costs * 0
        np.maximum.at(hidden, current.policy[current.graph.owner[ties]], doubts)
        error += current.of(hidden).start[0]
    return to_fraction(error)


def optimum(
    problem: Callable[[NumberKind], Problem], proves: bool, policy: Ints | None = None
) -> Solution:
    """Solve in floats and then, if it `proves`, in fractions as long as that is quick.

    `problem` makes the problem in a kind of number. If floats leave too few digits, and there is no
    proof, long decimals take over.
    """
    found = None
    with suppress(RoundingError), np.errstate(all="ignore"):
        found = Search(problem(FLOATS)).solve(policy)
    start = found.policy if found else None
    with suppress(IrrationalError, TooSlowError):
        if proves:
            return Search(problem(FRACTIONS)).solve(start)
    with suppress(TooSlowError):
        for digits in _DIGITS:
            if found and found.is_within(_ACCURACY):
                break
            with suppress(RoundingError), decimal.localcontext(decimal_context(digits)):
                found = Search(problem(decimals(digits))).solve(start)
    if not (found and found.is_within(_LEAST_ACCURACY)):
        raise TooLargeError(
            "floating point cannot tell the actions apart at these values, and the process is too "
            "large for longer numbers. Take less extreme values. --force tries all the same."
        )
    return found
