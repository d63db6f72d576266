"""What a policy is chosen for: a quantity and a direction, as a problem for decisions/.

A quantity declares in its `objective` how its best policy is found (see evaluation.py). A user's
arithmetic has one too if it is a weighted sum of totals, or of averages, or is a multiple of one
quantity. A "term" is one such quantity with its weight.
"""

from __future__ import annotations

from dataclasses import dataclass

import sympy
from sympy import Expr

from qrsym.algebra.parse import Point, substitution
from qrsym.analysis import arithmetic
from qrsym.analysis.evaluation import QUANTITIES, Objective, Quantity
from qrsym.analysis.question import Question
from qrsym.analysis.reduced_chains import finite_reward
from qrsym.decisions.number_kinds import NumberKind
from qrsym.decisions.policy_values import Problem
from qrsym.decisions.process import Numeric, Process
from qrsym.errors import InputError, listing
from qrsym.markov.chain import Chain

_latest: list[Process] = []  # the last that was built, if any


@dataclass(frozen=True)
class Target:
    """A quantity to minimise or to maximise, as a constant plus a sum of terms."""

    quantity: Quantity
    minimize: bool
    terms: tuple[tuple[Expr, Quantity, Objective], ...]  # (weight, quantity, its objective)

    @property
    def kind(self) -> str:
        """The kind of objective that all the terms share."""
        return self.terms[0][2].kind

    @property
    def is_linear(self) -> bool:
        """Whether it is a total or an average, so that one policy iteration finds its optimum."""
        return self.kind in ("total", "average")

    @property
    def in_words(self) -> str:
        """Such as "least latency"."""
        return f"{'least' if self.minimize else 'greatest'} {self.quantity.name}"

    def problem(self, process: Process, at: Point, kind: NumberKind) -> Problem:
        """The cost to minimise, for a total or an average."""
        numeric = Numeric(process, put := substitution(at), kind)
        sign = 1 if self.minimize else -1
        first, *others = (
            x.earned(numeric) * kind.convert(sign * put(weight)) for weight, _, x in self.terms
        )
        costs = sum(others, first)
        if self.kind == "average":
            return Problem(process.graph, kind, numeric.probabilities, costs, numeric.times)
        costs[-1] *= 0  # the end
        graph = process.until_delivery
        if process.is_stuck[:-1].any() and not any(x.time_power for _, x, _ in self.terms):
            # A state that is never left has one visit, though that takes for ever.
            graph = process.ending_at((process.pairs > 0) | process.is_stuck[graph.action])
        return Problem(graph, kind, numeric.probabilities, costs)

    def unbounded(self) -> InputError:
        """The error for a total that a policy can drive beyond all bounds."""
        other = "--maximize" if self.minimize else "--minimize"
        return InputError(
            f"{self.quantity.name} has no {'lower' if self.minimize else 'upper'} bound here: a "
            f"policy can go round a loop that adds to it as often as it likes. Ask `qrsym policy` "
            f"with {other}, or for an average."
        )


def target_of(question: Question, minimize: bool | None = None) -> Target:
    """The question's quantity as a target. By default it goes the way that its terms prefer."""
    quantity = question.quantity
    if not question.protocol.decisions:
        raise InputError(
            f"{question.protocol.name} has no choices, so it has only one policy. Ask eval for its "
            "value, or give a state actions, as in [choices.STATE.ACTION]."
        )
    parts = quantity.own_parts or (quantity,)
    weights = arithmetic.weights(quantity, question.at) if quantity.own_parts else [sympy.S.One]
    objectives = [x.objective for x in parts if x.objective]
    if len(objectives) < len(parts) or weights is None:
        raise _no_best_policy(quantity)
    if minimize is None:
        built_in = ((x, y) for x, y in zip(weights, parts, strict=True) if y.name in QUANTITIES)
        minimize = {bool(x.is_negative) != (y.better == "lower") for x, y in built_in} == {True}
    target = Target(quantity, minimize, tuple(zip(weights, parts, objectives, strict=True)))
    if len(parts) > 1 and not (target.is_linear and len({x.kind for x in objectives}) == 1):
        raise _no_best_policy(quantity)
    if target.kind == "convex" and minimize != bool(weights[0].is_negative):
        raise InputError(f"qrsym finds the policy of the greatest {parts[0].name}, not the least.")
    return target


def _no_best_policy(quantity: Quantity) -> InputError:
    able = listing(name for name, x in QUANTITIES.items() if x.objective)
    return InputError(
        f"the model has choices, and qrsym cannot pick a policy for {quantity.name}. Save the best "
        "policy for another quantity with `qrsym policy` and --out, and ask that model. That works "
        f"for {able}, a reward's total or average, and a weighted sum of totals or of averages."
    )


def sizes_of(question: Question) -> tuple[tuple[Expr, Expr], ...]:
    """The values of the parameters that decide which states there are."""
    recipe = question.protocol.recipe
    return tuple((x, question.at.get(x, x)) for x in (recipe.shaped_by if recipe else ()))


def symbolic_process(question: Question) -> Process:
    """The arrays of the protocol's chain, with only its sizes put in. Many points share them."""
    with question.chains.naming_the_file():
        return _process_of(question.protocol.chain(dict(sizes_of(question))))


def _process_of(chain: Chain) -> Process:
    """The arrays of a chain, which are kept for as long as the same chain is asked for."""
    found = next((x for x in _latest if x.chain is chain), None) or Process.of(chain)
    _latest[:] = [found]
    return found


def process_at(question: Question, at: Point) -> Process:
    """The arrays that hold at these values, which are checked as for any chain.

    They are those of the symbolic chain, unless an entry is 0 here or something else may be wrong.
    """
    process, put, quantity = symbolic_process(question), substitution(at), question.quantity
    entries = (*process.weights.distinct, *process.durations.distinct)
    doubtful = process.chain.unbalanced or quantity.rewards or quantity.needs_fidelity
    if not doubtful and all(x.is_Rational or put(x).is_positive for x in entries):
        return process
    with question.chains.naming_the_file():
        if (chain := process.chain.subs(at)).unbalanced:
            raise InputError(chain.unbalanced)
    for name in quantity.rewards:
        finite_reward(chain, name)
    return Process.of(chain)
