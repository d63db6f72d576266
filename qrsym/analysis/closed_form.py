"""The closed form of a quantity."""

import dataclasses
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr

from qrsym.algebra.derivative import cancelled
from qrsym.algebra.field import Field
from qrsym.algebra.high_powers import HIGH
from qrsym.analysis.evaluation import Evaluation, Nested, Quantity
from qrsym.analysis.planner import Plan, plan
from qrsym.analysis.question import Question
from qrsym.solvers.solver import InfiniteError
from qrsym.solvers.symbolic import Closed, Symbolic
from qrsym.solvers.unexpanded import NoUnexpandedFormError, Unexpanded, longest_run

_LONG_RUN = 24  # stages


@dataclass
class ClosedForm:
    """A question's closed form, and those of the quantities around it."""

    question: Question
    plan: Plan
    _unexpanded_forms: dict[str, Expr | None] = dataclasses.field(default_factory=dict, init=False)

    @cached_property
    def solver(self) -> Symbolic:
        """It works in the field of all that the passages, or a shortcut's parameters, hold."""
        question, absorbing_chains = self.question, self.plan.absorbing_chains

        def field() -> Field:
            if not absorbing_chains:
                own = (p.symbol for p in question.protocol.parameters if not p.indexed)
                return Field({question.x, *(question.at.get(x, x) for x in own)})
            chain = question.chains.chain
            held = {
                x for p in absorbing_chains for x in (*p.weights, *p.durations) if x is not None
            }
            more = {x for x in (held | {question.x}).difference(chain.weights) if not x.is_Rational}
            # The chain's own field has lifted its weights already.
            own_field = not (more or chain.werner or chain.durations)
            return chain.field if own_field else Field([*chain.weights, *more])

        return Symbolic(field)

    @cached_property
    def given(self) -> Evaluation[Closed]:
        """Any quantity that this one is made of."""
        return Evaluation(self.question.chains, self.solver, self.question.x, self.plan.results)

    @cached_property
    def _unexpanded_evaluation(self) -> Evaluation[Expr]:
        return Evaluation(self.question.chains, Unexpanded(), self.question.x, self.plan.results)

    def unexpanded(self, quantity: Quantity) -> Expr | None:
        """A quantity as it was derived, with nothing multiplied out, if that is short enough."""
        if quantity.name not in self._unexpanded_forms:
            self._unexpanded_forms[quantity.name] = None
            with suppress(InfiniteError, NoUnexpandedFormError):
                scalar = not quantity.axes and (
                    self.plan.shortcut or quantity.needs == "linear system"
                )
                found = self._unexpanded_evaluation.answer(quantity) if scalar else None
                self._unexpanded_forms[quantity.name] = found
        return self._unexpanded_forms[quantity.name]

    @cached_property
    def stages(self) -> int:
        """The length of the longest run of equal stages in the chain."""
        return max(map(longest_run, self.plan.absorbing_chains), default=0)

    @property
    def summed(self) -> bool:
        """Whether it has a run so long that its structure is printed, and nothing is cancelled."""
        return self.stages > _LONG_RUN and self.unexpanded(self.question.quantity) is not None

    @property
    def quick(self) -> bool:
        """Whether it is sure to come at once."""
        small = sum(map(len, self.plan.absorbing_chains)) <= 10 and not self.question.argument
        return small or not self.plan.absorbing_chains

    @cached_property
    def value(self) -> Nested[Closed]:
        """The result. A long run of equal stages is summed, and its power is held."""
        long = max(map(len, self.plan.absorbing_chains), default=0) > HIGH and self.stages >= HIGH
        if long and self.summed:
            return cancelled(self.unexpanded(self.question.quantity))
        try:
            return self.given.answer(self.question.quantity)
        except InfiniteError:
            return sympy.oo


def closed_form(question: Question) -> ClosedForm:
    """The closed form. Nothing is solved until its value is read."""
    return ClosedForm(question, plan(question, "formula"))
