"""Answers a question about a protocol with choices, by the best policy for its quantity.

objectives.py turns the quantity into a problem, which decisions/ solves. The policy then leaves an
ordinary protocol, to which any other question can be put.

A question is one quantity of one protocol, with values for some parameters.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import sympy
from flint import arb, fmpq
from sympy import Expr

from qrsym.algebra.numeric_value import certain_digits, compute, precision
from qrsym.analysis import numeric_values
from qrsym.analysis.evaluation import entries
from qrsym.analysis.objectives import Target, process_at, sizes_of, symbolic_process, target_of
from qrsym.analysis.question import Question
from qrsym.analysis.reduced_chains import ReducedChains
from qrsym.analysis.trade_off import TradeOff
from qrsym.decisions.number_kinds import NumberKind
from qrsym.decisions.policy_iteration import Solution, optimum
from qrsym.decisions.policy_values import Problem, UnboundedError
from qrsym.decisions.process import Process
from qrsym.decisions.reachability import Ints
from qrsym.declarations.from_policy import of_policy
from qrsym.declarations.protocol import Protocol
from qrsym.errors import InputError, TooLargeError
from qrsym.solvers.dense import Fractions
from qrsym.work_limits import current_limits

PROVED_UP_TO = 2_000  # states; a larger process is left to floats, unless it is forced
_WALK_COST = 10  # a walk along the corners solves many problems, so its limit is this much lower
_WALK_ERROR = fmpq(1, 10**11)  # the relative error of such a walk in floats
_log = logging.getLogger("qrsym")


@dataclass(frozen=True, eq=False)
class Chosen:
    """A policy for the protocol of a question, and the ordinary protocol that it leaves."""

    asked: Question
    target: Target
    process: Process  # with the parameters as symbols
    policy: Ints

    @cached_property
    def _completed(self) -> Ints:
        """A total ends at the first pair. A state that then restarts does as the start does."""
        first, restarting = self.process.graph.first_actions, self.process.restarting
        policy, origin = self.policy.copy(), self.process.graph.origin
        if self.target.kind == "total":
            policy[restarting] = first[restarting] + policy[origin] - first[origin]
        return policy

    def reached_actions(self, process: Process) -> dict[int, Hashable]:
        """The actions in the states that the policy reaches, in the graph of this process.

        A success state is left out if it does as the start does.
        """
        actions, graph = process.named(self._completed), process.graph
        reached = graph.reachable(graph.taken_by(self._completed))
        reached[[i for i in self.process.restarting if actions[i] == actions[graph.origin]]] = False
        return {i: action for i, action in actions.items() if reached[i]}

    @cached_property
    def protocol(self) -> Protocol:
        """The ordinary protocol."""
        sizes, actions = dict(sizes_of(self.asked)), self.process.named(self._completed)
        return of_policy(self.asked.protocol, sizes, self.asked.at, actions, self.target.in_words)

    @cached_property
    def _chains(self) -> ReducedChains:
        return ReducedChains(self.protocol, self.asked.at)

    def under_policy(self, question: Question) -> Question:
        """A question about the protocol with choices, as one about the ordinary protocol."""
        same = question.at == self.asked.at
        return replace(
            question, chains=self._chains if same else ReducedChains(self.protocol, question.at)
        )

    def value_of(self, question: Question) -> arb:
        """The value of a quantity under the policy."""
        (ball,) = entries(numeric_values.approximate(self.under_policy(question)))
        return ball


@dataclass(frozen=True, eq=False)
class BestPolicy(Chosen):
    """The optimal policy at one point."""

    at_point: Process  # without the transitions whose probability is 0 there
    is_proved: bool  # whether its optimality rests on fractions, and not on floating point
    solution: Solution | None = None  # for a total or an average
    trade_off: TradeOff | None = None  # for the others

    @cached_property
    def value(self) -> arb:
        """A ball around the optimum. Its radius is an estimate, unless the policy `is_proved`."""
        found, question = self.solution, self.asked
        if found and found.cost is None:
            return arb.pos_inf()
        with precision(128):
            unit = compute(question.unit, arb)
            if not (found and found.cost is not None):
                ball = self.value_of(question)
                return ball if self.is_proved else ball * arb(1, _WALK_ERROR)
            error = arb(0, found.error) * unit
            ball = (found.cost if self.target.minimize else -found.cost) * unit + error
            # Arithmetic has a constant too, and a cost of 0 has no digits if it is rounded.
            if question.quantity.own_parts or not (ball.is_zero() or certain_digits(ball)):
                ball = self.value_of(question)
                return ball + error if certain_digits(ball + error) else ball
            return ball

    @property
    def exact(self) -> Expr:
        """The exact optimum, which must have been proved."""
        found, question = self.solution, self.asked
        if found and found.cost is None:
            return sympy.oo
        if found and found.cost is not None and self.is_proved and not question.quantity.own_parts:
            cost = Fractions.to_sympy(found.cost)
            return (cost if self.target.minimize else -cost) * question.unit
        value = numeric_values.exact(self.under_policy(question))  # it refuses irrational entries
        if not self.is_proved:
            raise TooLargeError(
                "the process is too large to prove its best policy in fractions. Leave out "
                "--exact. --force tries all the same."
            )
        return value

    def usual_value(self) -> arb | None:
        """The quantity under the model's usual policy, if it has one."""
        decisions, first = self.asked.protocol.decisions, self.process.graph.first_actions
        if not (decisions and decisions.usual):
            return None
        return Chosen(self.asked, self.target, self.process, first).value_of(self.asked)

    @property
    def may_never_deliver(self) -> bool:
        """Whether the policy can go on for ever before the first pair."""
        graph = self.at_point.until_delivery
        reached = graph.reachable(graph.taken_by(self.policy))
        _, recurrent = graph.classes(self.policy, reached)
        return bool(recurrent[:-1].any())

    @property
    def basis(self) -> str:
        """A sentence on what the optimality rests on."""
        if self.is_proved:
            return "Its optimality is proved in exact fractions."
        return "Its optimality rests on floating point."


def best_policy(
    question: Question, minimize: bool | None = None, proved_up_to: float = PROVED_UP_TO
) -> BestPolicy:
    """The best policy for a question in which every parameter has a number."""
    target = target_of(question, minimize)
    symbolic, process = symbolic_process(question), process_at(question, question.at)
    size, (_, forced) = int(process.graph.possible.sum()), current_limits()
    most = math.inf if forced else proved_up_to
    made = partial(BestPolicy, question, target, symbolic)
    if target.is_linear:
        found = solved(target, partial(target.problem, process, question.at), size <= most)
        best = made(found.policy, process, found.is_proved, found)
    else:
        walk = TradeOff(question, target, process, size * _WALK_COST <= most)
        policy = corner.policy if (corner := walk.best) else process.graph.first_actions
        best = made(policy, process, walk.is_proved, trade_off=walk)
    if _log.isEnabledFor(logging.INFO):
        _log.info(
            "states: %s, of which %s have a choice\nmethod: policy iteration in floats%s",
            f"{size:,}",
            f"{len(process.chain.choices):,}",
            ", confirmed in exact fractions" if best.is_proved else "",
        )
    return best


def solved(target: Target, problem: Callable[[NumberKind], Problem], proves: bool) -> Solution:
    """The optimum of a total or an average. An infinite one is refused unless it is +∞."""
    try:
        found = optimum(problem, proves)
    except UnboundedError:
        raise target.unbounded() from None
    if found.cost is None and (not target.minimize or found.search.has_negative_loop_costs):
        raise InputError(
            f"{target.quantity.name} is not finite under any policy here, since each may go on "
            "for ever while no pair comes. Ask for an average."
        )
    return found
