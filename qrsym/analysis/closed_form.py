"""Derives the closed form of a quantity, lazily and in two shapes.

`ClosedForm.value` is exact and cancelled: a rational function where possible, and otherwise a SymPy
expression. `ClosedForm.unexpanded` is the same result as the solver built it, with nothing
multiplied out, which is often shorter to print. Both evaluate the quantity's one definition.

A "shortcut" is a formula that a protocol offers in place of its chain. A "run of equal stages" is a
row of states with the same transitions, such as the ages before a cut-off. It is a geometric sum.

A question is one quantity of one protocol, with values for some parameters.
"""

import dataclasses
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import sympy
from sympy import Expr

from qrsym.algebra.derivative import cancelled
from qrsym.algebra.field import Field, term_count
from qrsym.algebra.high_powers import HIGH
from qrsym.algebra.rational_function import Ratio
from qrsym.analysis import any_size
from qrsym.analysis.evaluation import Evaluation, Nested, Quantity, each, entries
from qrsym.analysis.planner import Plan, plan
from qrsym.analysis.quantities import QUANTITIES
from qrsym.analysis.question import Question
from qrsym.declarations.shortcuts import Validity, formulae
from qrsym.errors import InputError
from qrsym.noise.physics import CORRELATIONS, WERNER_SYMMETRY
from qrsym.solvers.solver import InfiniteError
from qrsym.solvers.symbolic import Closed, Symbolic
from qrsym.solvers.unexpanded import NoUnexpandedFormError, Unexpanded, longest_run

_LONG_RUN = 24  # the number of equal stages above which no cancelled fraction is printed
# The symbol that stands for each basic quantity in `ClosedForm.relation`, by name.
BASIC_SYMBOLS = {
    name: sympy.Dummy(name, positive=True)
    for name in sorted(QUANTITIES)
    if QUANTITIES[name].is_basic
}


@dataclass
class ClosedForm:
    """The closed form of a question, and those of the quantities that it is made of."""

    question: Question
    plan: Plan
    _unexpanded_forms: dict[str, Expr | None] = dataclasses.field(default_factory=dict, init=False)

    @cached_property
    def solver(self) -> Symbolic:
        """The solver, over the symbols of the absorbing chains or of a shortcut's parameters."""
        question, absorbing_chains = self.question, self.plan.absorbing_chains

        def field() -> Field:
            if not absorbing_chains:
                own = (p.symbol for p in question.protocol.parameters if not p.indexed)
                return Field({question.x, *(question.at.get(x, x) for x in own)})
            chain = question.chains.chain
            needed = {
                x for p in absorbing_chains for x in (*p.weights, *p.durations) if x is not None
            }
            needed |= question.reward_amounts
            extra = {
                x for x in (needed | {question.x}).difference(chain.weights) if not x.is_Rational
            }
            # The chain's own field has converted its weights already.
            own_field = not (extra or chain.werner or chain.durations)
            return chain.field if own_field else Field([*chain.weights, *extra])

        return Symbolic(field)

    @cached_property
    def given(self) -> Evaluation[Closed]:
        """The cancelled values of quantities by name, as in `given["latency"]`."""
        return Evaluation(self.question.chains, self.solver, self.question.x, self.plan.results)

    @cached_property
    def _unexpanded_evaluation(self) -> Evaluation[Expr]:
        """The shortcut's formulae, or the chain's elimination, or its formula for every size."""
        question, results = self.question, self.plan.results
        if question.chains.sizes and not results:
            with suppress(InputError):
                general = any_size.general(question.chains, question.quantity, question.x)
                # A Σ or a root could not be proved equal to the chain's fraction.
                if not any(x.has(sympy.Sum, sympy.Product, sympy.S.Half) for x in general.formulae):
                    results = general.results
        return Evaluation(question.chains, Unexpanded(), question.x, results)

    @property
    def renews(self) -> bool:
        """Whether pairs come one at a time, each followed by a fresh start."""
        return self.plan.shortcut.renews if self.plan.shortcut else self.question.chains.renews

    @property
    def validity(self) -> Validity | None:
        """Where the formula holds, if it is one for every size."""
        return self.plan.shortcut.validity if self.plan.shortcut else None

    def unexpanded(self, quantity: Quantity) -> Expr | None:
        """A quantity with nothing multiplied out. None if there is no short enough form."""
        # The solver Unexpanded does only linear systems, and gives no vector or matrix.
        if quantity.axes or not (self.plan.shortcut or quantity.needs == "linear system"):
            return None
        if quantity.name not in self._unexpanded_forms:
            self._unexpanded_forms[quantity.name] = None
            with suppress(InfiniteError, NoUnexpandedFormError):
                self._unexpanded_forms[quantity.name] = self._unexpanded_evaluation.answer(quantity)
        return self._unexpanded_forms[quantity.name]

    @cached_property
    def stages(self) -> int:
        """The length of the longest run of equal stages in the chain."""
        return max(map(longest_run, self.plan.absorbing_chains), default=0)

    @property
    def has_long_run(self) -> bool:
        """Whether a run of stages is so long that only the unexpanded form is printed."""
        return self.stages > _LONG_RUN and self.unexpanded(self.question.quantity) is not None

    @property
    def is_quick(self) -> bool:
        """Whether the result is sure to come at once: from a shortcut, or from a few states."""
        small = sum(map(len, self.plan.absorbing_chains)) <= 10 and not self.question.argument
        return small or not self.plan.absorbing_chains

    @cached_property
    def value(self) -> Nested[Closed]:
        """The cancelled result. A very long run is summed, and its high power is not expanded."""
        long = max(map(len, self.plan.absorbing_chains), default=0) > HIGH and self.stages >= HIGH
        if long and self.has_long_run:
            return cancelled(self.unexpanded(self.question.quantity))
        try:
            return self.given.answer(self.question.quantity)
        except InfiniteError:
            return sympy.oo

    def related(self, name: str) -> ClosedForm:
        """The closed form of another quantity, for the same protocol and values."""
        return closed_form(replace(self.question, quantity=QUANTITIES[name], argument=None))

    def relation(self, beside: Collection[str] = ()) -> Nested[Expr] | None:
        """The quantity in terms of `BASIC_SYMBOLS`, such as √Var[L] / L̄, if it follows from them.

        It prefers the quantities that are printed `beside` it, as in 1/L̄ for the throughput.
        """
        question, quantity = self.question, self.question.quantity
        is_werner = question.protocol.symmetry == WERNER_SYMMETRY

        def is_used(part: Quantity) -> bool:
            if part.reciprocal_of in beside and part.name not in beside:
                return not self.renews
            if part.needs_fidelity and is_werner:  # all its noise is written in E[w]
                return part.name == "werner"
            # Other noise is written in the correlations, or in a quantity that is printed beside.
            return not (part.needs_fidelity and part.uses) or part.name in beside

        basic = {
            x: y for x, y in BASIC_SYMBOLS.items() if x != quantity.name and is_used(QUANTITIES[x])
        }
        if is_werner and "werner" in basic:
            basic |= dict.fromkeys(CORRELATIONS, basic["werner"])
        # A derivative or a limit is a changed copy of a quantity, and its definition does not hold.
        if quantity is not QUANTITIES.get(quantity.name) or not quantity.follows_from(basic):
            return None
        # A quantity with an absorbing chain of its own follows from the latency only by renewal.
        if quantity.solves and not self.renews:
            return None
        given = Evaluation(question.chains, Unexpanded(), question.x, formulae(basic))
        return each(lambda x: x.doit(), given.answer(quantity))

    def werner_factors(self, value: Ratio) -> dict[Expr, int]:
        """The Werner parameters that occur in the value only as a factor, with their powers."""
        generators = self.solver.field.generators
        in_functions = {x for g in generators if not g.is_Symbol for x in g.free_symbols}
        werner = {p.symbol for p in self.question.inputs if p.fidelity_only} - in_functions
        degrees = (x.degrees() for x in (value.num.term_content(), value.num, value.den))
        return {
            x: int(lowest)
            for x, lowest, highest, in_denominator in zip(generators, *degrees, strict=True)
            if x in werner and lowest == highest > 0 and not in_denominator
        }

    @property
    def possible_probabilities(self) -> frozenset[Expr]:
        """The symbols x for which 1 − x may read well: probabilities, and those of unknown range.

        One of unknown range is left out if x − 1 is a factor of a transition's weight.
        """
        weights = [w for chain in self.plan.absorbing_chains for w in chain.weights]
        if ranged := self.question.protocol.ranged:
            weights += [entry for _, entry in ranged.entries()]
        factors = {x for w in weights for x in sympy.Mul.make_args(w)}
        return frozenset(
            p.symbol
            for p in self.question.inputs
            if p.domain == "probability" or (p.domain == "real" and p.symbol - 1 not in factors)
        )


def terms(value: Nested[Closed]) -> int:
    """How many terms a result has."""
    return sum(map(term_count, entries(value)))


def closed_form(question: Question) -> ClosedForm:
    """The closed form. Nothing is solved until its value is read."""
    return ClosedForm(question, plan(question, "formula"))
