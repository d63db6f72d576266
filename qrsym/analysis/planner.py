"""Decides how a question is answered, by looking at it and never by trying methods in turn.

It makes two choices. The "route" is either the protocol's Markov chain, or a shortcut: a formula
or an algorithm that the protocol offers in its place. The "arithmetic" is the kind of number to
compute with. Both depend on the "goal": a closed form, a NumPy function, an exact value or a value
to 15 digits. A ball is Arb's midpoint-radius interval.

The choice goes to the logger "qrsym" at level INFO, which is what `--explain` prints.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from qrsym.analysis import any_size
from qrsym.analysis.question import Question
from qrsym.declarations.shortcuts import Goal, Preference, Result, Shortcut
from qrsym.errors import ASK_VALUE, InputError, NoClosedFormError
from qrsym.solvers.absorbing_chain import AbsorbingChain
from qrsym.solvers.dense import MAX_DENSE_STATES
from qrsym.work_limits import MAX_STATES, require_work

type Arithmetic = Literal["symbolic", "recorded", "fractions", "balls", "sparse"]

# What --explain calls each arithmetic, and what messages call each goal.
_METHODS: dict[Arithmetic, str] = {
    "symbolic": "rational functions",
    "recorded": "recorded floating-point code",
    "fractions": "exact fractions",
    "balls": "intervals",
    "sparse": "sparse floating point with error bounds",
}
_GOALS: dict[Goal, str] = {
    "formula": "closed form",
    "function": "closed form or function",
    "exact": "exact value",
    "value": "value",
}
# The number of states from which a shortcut is preferred to the chain, by its `beats_chain`.
_TAKEN_FROM: dict[Preference, int] = {
    "always": 0,
    "if large": 100,
    "if too large to build": MAX_STATES,
}
# If a shortcut gives the quantity only for other goals, a chain with more states is refused.
_MAX_FALLBACK_STATES = 3_000
_log = logging.getLogger("qrsym")


@dataclass(frozen=True)
class Plan:
    """The route and the arithmetic that were chosen."""

    shortcut: Shortcut | None  # None if the chain is solved
    absorbing_chains: Sequence[AbsorbingChain]  # those to solve, and none with a shortcut
    arithmetic: Arithmetic

    @property
    def results(self) -> Mapping[str, Result]:
        """The quantities that the shortcut gives, or none if the chain is solved."""
        return self.shortcut.results if self.shortcut else {}


def plan(question: Question, goal: Goal) -> Plan:
    """The cheapest way to a closed form, a function, an exact value or 15 digits."""
    if question.depends_on_policy:
        question.protocol.require_no_choices(question.quantity.name)
    # A quantile is a whole number of ticks, so a narrow ball around it gives its exact value.
    exact_quantile = goal == "exact" and question.quantity.needs == "quantile"
    if exact_quantile and question.quantity.own_parts:
        raise InputError("arithmetic in a quantile has no exact value here. Leave out --exact.")
    shortcut, why = _route(question, "value" if exact_quantile else goal)
    needed = () if shortcut else question.quantity.absorbing_chains(question.chains, question.x)
    absorbing_chains = list({id(x): x for x in needed}.values())  # equal correlations share one
    arithmetic, reason = _arithmetic(question, goal, absorbing_chains)
    if shortcut and shortcut.uses_floats:
        method = f"{shortcut.name}, in floating point"
    else:
        method = f"{shortcut.name if shortcut else 'the chain'}, in {_METHODS[arithmetic]}"
        why = f"{why}; {reason}"
    if _log.isEnabledFor(logging.INFO):
        states = _describe_states(question, absorbing_chains)
        _log.info("states: %s\nmethod: %s\nwhy: %s", states, method, why)
    return Plan(shortcut, absorbing_chains, arithmetic)


def _route(question: Question, goal: Goal) -> tuple[Shortcut | None, str]:
    """The shortcut to take, or None for the chain, and the reason."""
    protocol, quantity = question.protocol, question.quantity
    offering = [x for x in question.chains.shortcuts if quantity.follows_from(x.results)]
    best = min((x for x in offering if goal in x.goals), key=_rank, default=None)
    if protocol.ranged and not best:
        general = any_size.shortcut(question.chains, quantity, question.x, goal)
        return general, "it needs no chain" if general else "the chain is small, or has no formula"
    if not (protocol.recipe and quantity.compute):
        if best:
            return best, "there is no chain to solve"
        raise NoClosedFormError(f"{quantity.name} has no {_GOALS[goal]} here. {ASK_VALUE}")
    size = protocol.recipe.size(question.at, quantity.needs_fidelity) if offering else 0
    if best and size >= _TAKEN_FROM[best.beats_chain]:
        large = f"the chain would have about {size:.3g} states"
        return best, large if best.beats_chain != "always" and size < 1e9 else "it needs no chain"
    if not best and all(question.at.get(x, x).is_number for x in protocol.recipe.shaped_by):
        refusal = f"with about {size:.3g} states, this has no {_GOALS[goal]} within reach."
        require_work(size, _MAX_FALLBACK_STATES, f"{refusal} {ASK_VALUE}")
    return None, "the chain is small" if best else "no shortcut gives this"


def _rank(shortcut: Shortcut) -> tuple[int, bool]:
    """Shortcuts that pay off sooner come first, then exact ones. A tie goes to the first listed."""
    return _TAKEN_FROM[shortcut.beats_chain], shortcut.uses_floats


def _arithmetic(
    question: Question, goal: Goal, absorbing_chains: Sequence[AbsorbingChain]
) -> tuple[Arithmetic, str]:
    """The kind of number to compute with, and the reason."""
    quantity = question.quantity
    if goal == "formula" and quantity.needs == "quantile" and absorbing_chains:
        raise NoClosedFormError("a quantile has no closed form. Ask eval for its value.")
    if goal == "formula":
        return "symbolic", "a closed form is asked for"
    if goal == "function":
        return "recorded", "a function is asked for"
    quantile = quantity.needs == "quantile"
    continuous = quantity.needs == "cdf" and any(x.continuous_time_states for x in absorbing_chains)
    if goal == "exact" and continuous:
        return "symbolic", "the exact value holds exponentials"
    if goal == "exact" and not quantile:
        return "fractions", "an exact value is asked for"
    if not absorbing_chains:
        return "balls", "their precision rises until 15 digits are certain"
    if not quantile and not continuous and _fractions_stay_short(question, absorbing_chains):
        return "fractions", "the values are rational, and the fractions stay short"
    from qrsym.solvers.sparse import DENSE_UP_TO

    if max(map(len, absorbing_chains)) > DENSE_UP_TO:
        return "sparse", f"over {DENSE_UP_TO} states are too many for dense matrices"
    return "balls", "fractions would be long or cannot hold the values"


def _fractions_stay_short(question: Question, absorbing_chains: Sequence[AbsorbingChain]) -> bool:
    """Whether exact fractions would be quick, by rough estimates of their length and of the work.

    A fraction gains bits with each step of a distribution, and with each row of a linear system.
    """
    numbers = {x for p in absorbing_chains for x in (*p.weights, *p.durations) if x is not None}
    numbers |= question.reward_amounts
    size = max(map(len, absorbing_chains))
    if size > MAX_DENSE_STATES or not all(x.is_Rational for x in (*numbers, question.x)):
        return False
    bits = max(max(x.p, x.q).bit_length() for x in numbers)
    if question.argument and question.argument.domain in ("steps", "time", "whole_time"):
        tick = min(filter(None, question.chains.chain.durations), default=1)
        return bool(2 * bits * question.x / tick * max(1, (2 * size) ** 2 / 10) <= 6e4)
    return bool(bits <= 1000 and bits * size**3 <= 3e9)


def _describe_states(question: Question, absorbing_chains: Sequence[AbsorbingChain]) -> str:
    if not absorbing_chains:
        return "none, since no chain is built"
    merged = " and ".join(f"{len(absorbing):,}" for absorbing in absorbing_chains)
    flags = " with a flag for the fidelity" if question.quantity.needs_fidelity else ""
    states = len(question.chains.chain.states)
    return f"{states:,} in the chain; {merged} to solve after merging{flags}"
