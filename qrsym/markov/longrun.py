"""Long-run behaviour, from the cycles between visits to a recurrent state.

These hold for periodic chains too, as averages over time.
"""

from collections.abc import Collection, Sequence
from typing import Protocol

import sympy

from qrsym.algebra.field import Value
from qrsym.errors import InputError, listing
from qrsym.solvers.passage import Passage
from qrsym.solvers.solver import InfiniteError, Reward, Rows, Solver


class Walk(Protocol):
    """What this module reads of a chain."""

    @property
    def states(self) -> Sequence[object]: ...
    @property
    def rows(self) -> Rows: ...
    @property
    def origin(self) -> int: ...
    @property
    def pairs(self) -> Sequence[int]: ...
    @property
    def recurrent(self) -> list[list[int]]: ...


def _cycle(chain: Walk, home: int) -> Passage:
    return Passage.of(chain.rows, [home], {home})


def _classes(chain: Walk) -> dict[int, list[int]]:
    """The closed classes that the start may end in, each under the state to cut its cycles at."""
    reached = set(Passage.of(chain.rows, [chain.origin], ()).states)
    return {
        chain.origin if chain.origin in members else members[0]: members
        for members in chain.recurrent
        if members[0] in reached
    }


def _averages(cycle: Passage, rewards: Sequence[Reward], solver: Solver) -> list[Value]:
    """Each reward a step: its total over a cycle, by the cycle's length."""
    length, *totals = solver.totals(cycle, [solver.each_step(cycle), *rewards])
    return [total / length for total in totals]


def _earned(cycle: Passage, amounts: Sequence[int], solver: Solver) -> Reward:
    lifted = {amount: solver.lift(sympy.Integer(amount)) for amount in set(amounts)}
    return {
        node: lifted[amounts[state]] for node, state in enumerate(cycle.states) if amounts[state]
    }


def _fates(chain: Walk, solver: Solver) -> list[tuple[Value, int]]:
    """For each of those classes, the chance to end in it, and that state.

    A blind solver cuts at the start. It lets a trap leak at a vanishing rate, so a cycle that ends
    in one has that trap's averages, whichever classes the point has.
    """
    if solver.blind:
        return [(solver.lift(sympy.S.One), chain.origin)]
    classes = _classes(chain)
    if len(classes) == 1:
        return [(solver.lift(sympy.S.One), min(classes))]
    return [
        (solver.chance(Passage.of(chain.rows, [chain.origin], set(members))), home)
        for home, members in classes.items()
    ]


def stationary(chain: Walk, solver: Solver) -> list[Value]:
    """π̃ with π̃P = π̃ and Σπ̃ = 1. Fixing π̃ at one recurrent state leaves π̃ ∝ e(I − Q)⁻¹."""
    if len(chain.recurrent) > 1:
        named = (
            "{" + listing(chain.states[i] for i in members) + "}" for members in chain.recurrent
        )
        raise InputError(
            f"the chain has no single equilibrium: it has {len(chain.recurrent)} closed classes, "
            f"{listing(named)}. Throughput and latency from the start are still defined."
        )
    ((one, home),) = _fates(chain, solver)
    cycle = _cycle(chain, home)
    shares = _averages(cycle, [{node: one} for node in range(len(cycle))], solver)
    found = dict(zip(cycle.states, shares, strict=True))
    return [found.get(state, 0 * one) for state in range(len(chain.rows))]


def fundamental(chain: Walk, targets: Collection[int], solver: Solver) -> list[list[Value]]:
    """The mean visits to each state from each state before a target: Σ Qᵗ = (I − Q)⁻¹."""
    traps = [members for members in chain.recurrent if not set(members) & set(targets)]
    if traps:
        raise InputError(
            f"I − Q has no inverse: from {listing(chain.states[i] for i in traps[0])} the target "
            "cannot be reached, so the visits there are infinite."
        )
    others = [state for state in range(len(chain.rows)) if state not in targets]
    if not others:
        raise InputError("every state is a target, so I − Q is empty.")
    one = solver.lift(sympy.S.One)
    passage = Passage.of(chain.rows, others, targets)
    columns = solver.everywhere(passage, [{node: one} for node in range(len(others))])
    return [list(row) for row in zip(*columns, strict=True)]


def averages(chain: Walk, amounts: Sequence[Sequence[int]], solver: Solver) -> list[Value]:
    """The long-run mean a step, from the start, of amounts that depend on a state's pairs."""
    parts = []
    for chance, home in _fates(chain, solver):
        cycle = _cycle(chain, home).lumped(chain.pairs)
        rewards = [_earned(cycle, amount, solver) for amount in amounts]
        parts.append([chance * x for x in _averages(cycle, rewards, solver)])
    return [sum(column) for column in zip(*parts, strict=True)]


def spread(chain: Walk, solver: Solver) -> Value:
    """lim Var[pairs in N steps] / N = Var[R − μC] / E[C], for a cycle of C steps and R pairs.

    It is infinite if the start may end in classes with different rates μ.
    """
    if solver.blind:
        # One class's variance holds wherever the chain is sure to come to its home, and back.
        home = min(_classes(chain))
        cycle, surplus, length, _ = _centred(chain, home, solver)
        variance = solver.variance(cycle, surplus) / length
        if home != chain.origin:
            length += solver.mean(Passage.of(chain.rows, [chain.origin], {home}))
        return solver.unless_trapped(length, variance, *walk(chain))
    total, rates = solver.lift(sympy.S.Zero), []
    for chance, home in _fates(chain, solver):
        cycle, surplus, length, rate = _centred(chain, home, solver)
        rates.append(rate)
        if len(rates) > 1 and not solver.equal(rates[0], rate):
            raise InfiniteError
        total += chance * solver.variance(cycle, surplus) / length
    return total


def _centred(chain: Walk, home: int, solver: Solver) -> tuple[Passage, Reward, Value, Value]:
    """A cycle, the pairs less μ that each of its nodes earns, its mean length, and the rate μ."""
    cycle = _cycle(chain, home).lumped(chain.pairs)
    earned = _earned(cycle, chain.pairs, solver)
    length, pairs = solver.totals(cycle, [solver.each_step(cycle), earned])
    rate = pairs / length
    return cycle, {node: earned.get(node, 0) - rate for node in range(len(cycle))}, length, rate


def walk(chain: Walk) -> tuple[Passage, list[int]]:
    """From the start for ever, and the pairs that each of its nodes delivers."""
    endless = Passage.of(chain.rows, [chain.origin], ()).lumped(chain.pairs)
    return endless, [chain.pairs[state] for state in endless.states]
