"""Long-run behaviour, from the cycles between visits to a recurrent state.

These hold for periodic chains too, as averages over time.
"""

from __future__ import annotations

from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import sympy
from sympy import Expr

from qrsym.algebra.field import V, total
from qrsym.errors import InputError, listing
from qrsym.solvers.absorbing_chain import HIT, AbsorbingChain, Rows
from qrsym.solvers.solver import InfiniteError, Reward, Solver
from qrsym.solvers.transient import DiscreteTime

if TYPE_CHECKING:
    from qrsym.markov.chain import Chain


def absorbing_chain(
    chain: Chain, sources: Iterable[int], targets: Container[int], misses: Container[int] = ()
) -> AbsorbingChain:
    """The chain from the sources until it enters a target, or misses."""
    return AbsorbingChain.of(chain.rows, sources, targets, misses, chain.durations)


def jump_probabilities(chain: Chain) -> Rows:
    """The probability of each transition. A rate has its share of the row."""

    def shares(i: int, row: Mapping[int, Expr]) -> Mapping[int, Expr]:
        rate = sympy.Add(*row.values())
        return {j: x / rate for j, x in row.items()} or {i: sympy.S.One}

    continuous = {i for i, duration in enumerate(chain.durations) if duration is None}
    return [shares(i, row) if i in continuous else row for i, row in enumerate(chain.rows)]


def _cycle(chain: Chain, home: int) -> AbsorbingChain:
    if not chain.rows[home]:  # no clock ever rings there, so any time will do
        return AbsorbingChain([home], [[(HIT, sympy.S.One)]], [sympy.S.One])
    return absorbing_chain(chain, [home], {home})


def _classes(chain: Chain) -> dict[int, list[int]]:
    """The closed classes that the start may end in, each under the state to cut its cycles at."""
    reached = set(absorbing_chain(chain, [chain.origin], ()).states)
    return {
        chain.origin if chain.origin in members else members[0]: members
        for members in chain.recurrent
        if members[0] in reached
    }


def _earned(
    chain: Chain, nodes: AbsorbingChain, amounts: Sequence[int], solver: Solver[V]
) -> Reward[V]:
    """The amounts by node. A state that is never left is not entered again, and earns none."""
    lifted = {amount: solver.from_sympy(sympy.Integer(amount)) for amount in set(amounts)}
    return {
        node: lifted[amounts[state]]
        for node, state in enumerate(nodes.states)
        if amounts[state] and chain.rows[state]
    }


def _fates(chain: Chain, solver: Solver[V]) -> list[tuple[V, int]]:
    """For each of those classes, the chance to end in it, and that state.

    A blind solver cuts at the start. It lets a trap leak at a vanishing rate, so a cycle that ends
    in one has that trap's averages, whichever classes the point has.
    """
    if solver.writes_code:
        return [(solver.from_sympy(sympy.S.One), chain.origin)]
    classes = _classes(chain)
    if len(classes) == 1:
        return [(solver.from_sympy(sympy.S.One), min(classes))]
    return [
        (solver.hit_probability(absorbing_chain(chain, [chain.origin], set(members))), home)
        for home, members in classes.items()
    ]


def occupancy(chain: Chain, solver: Solver[V]) -> list[V]:
    """Each state's share of time, from the start: its time in a cycle, by the cycle's length."""
    shares = [solver.from_sympy(sympy.S.Zero)] * len(chain.rows)
    for chance, home in _fates(chain, solver):
        waits = solver.mean_durations(cycle := _cycle(chain, home))
        length, *times = solver.expected_rewards(
            cycle, [waits, *({i: x} for i, x in waits.items())]
        )
        for state, time in zip(cycle.states, times, strict=True):
            shares[state] = chance * (time / length)
    return shares


def stationary(chain: Chain, solver: Solver[V]) -> list[V]:
    """The occupancy, where it is the same from every state."""
    if len(chain.recurrent) > 1:
        named = (
            "{" + listing(chain.states[i] for i in members) + "}" for members in chain.recurrent
        )
        raise InputError(
            f"the chain has no single equilibrium: it has {len(chain.recurrent)} closed classes, "
            f"{listing(named)}. Occupancy, throughput and latency from the start are still defined."
        )
    return occupancy(chain, solver)


def fundamental(chain: Chain, targets: Collection[int], solver: DiscreteTime[V]) -> list[list[V]]:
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
    one = solver.from_sympy(sympy.S.One)
    visits = [{node: one} for node in range(len(others))]
    columns = solver.expected_rewards_from_all(absorbing_chain(chain, others, targets), visits)
    return [list(row) for row in zip(*columns, strict=True)]


def averages(chain: Chain, amounts: Sequence[Sequence[int]], solver: Solver[V]) -> list[V]:
    """The long-run rate, from the start, of each amount that states earn."""
    parts = []
    for chance, home in _fates(chain, solver):
        cycle = _cycle(chain, home).lumped(list(zip(*amounts, strict=True)))
        rewards = [_earned(chain, cycle, amount, solver) for amount in amounts]
        length, *sums = solver.expected_rewards(cycle, [solver.mean_durations(cycle), *rewards])
        parts.append([chance * (x / length) for x in sums])
    return list(map(total, zip(*parts, strict=True)))


def fraction_of_pairs(chain: Chain, part: Sequence[int], solver: Solver[V]) -> V:
    """How many of all the pairs of a long run are in `part`, as a fraction."""
    ends = {state for members in _classes(chain).values() for state in members}
    if solver.writes_code:  # what leaks from a trap with pairs outweighs all the others
        ends = {state for state in ends if not chain.rows[state]}
    elif any(chain.pairs[state] and chain.rows[state] for state in ends):
        some, every = averages(chain, [part, chain.pairs], solver)
        return some / every
    # The pairs may come to an end, so count those from the start until it is next entered, or then.
    cycle = _cycle(chain, chain.origin)
    returns = {i: row[HIT] for i, row in enumerate(solver.probabilities(cycle)) if HIT in row}

    def entered(amounts: Sequence[int]) -> Reward[V]:
        one = solver.from_sympy(sympy.S.One)
        return {
            i: one * (amounts[state] if i else 0) + returns.get(i, 0 * one) * amounts[chain.origin]
            for i, state in enumerate(cycle.states)
        }

    stopped = [
        [(HIT, sympy.S.One)] if state in ends else edges
        for state, edges in zip(cycle.states, cycle.edges, strict=True)
    ]
    some, every = solver.expected_rewards(
        replace(cycle, edges=stopped), [entered(part), entered(chain.pairs)]
    )
    return some / every


def count_variance_rate(chain: Chain, solver: Solver[V]) -> V:
    """lim Var[pairs by time t] / t = Var[R − μC] / E[C], for a cycle of length C with R pairs.

    It is infinite if the start may end in classes with different rates μ.
    """
    if solver.writes_code:
        # One class's variance holds wherever the chain is sure to come to its home, and back.
        home = min(_classes(chain))
        variance, length, _ = _centred(chain, home, solver)
        if home != chain.origin:
            length += solver.mean(absorbing_chain(chain, [chain.origin], {home}))
        return solver.unless_trapped(length, variance, *endless_run(chain))
    terms, rates = [], []
    for chance, home in _fates(chain, solver):
        variance, _, rate = _centred(chain, home, solver)
        rates.append(rate)
        if len(rates) > 1 and not solver.equal(rates[0], rate):
            raise InfiniteError
        terms.append(chance * variance)
    return total(terms)


def _centred(chain: Chain, home: int, solver: Solver[V]) -> tuple[V, V, V]:
    """One class's Var[R − μC] / E[C], its E[C], and its μ."""
    cycle = _cycle(chain, home).lumped(chain.pairs)
    earned, waits = _earned(chain, cycle, chain.pairs, solver), solver.mean_durations(cycle)
    length, pairs = solver.expected_rewards(cycle, [waits, earned])
    rate = pairs / length
    costs = [rate * wait for wait in waits.values()] if cycle.timed else [rate] * len(cycle)
    surplus = {i: earned.get(i, 0) - cost for i, cost in enumerate(costs)}
    if solver.writes_code:
        surplus = {i: x / length for i, x in _surpluses(chain, cycle, solver).items()}
    variance = solver.reward_variance(
        cycle, surplus, {i: costs[i] * costs[i] for i in cycle.continuous_time_states}
    )
    return variance / length, length, rate


def _surpluses(chain: Chain, cycle: AbsorbingChain, solver: Solver[V]) -> Reward[V]:
    """E[C]·(r − μd) of each node, as Σ_k (r d_k − r_k d)·visits_k over the other kinds of node.

    Where nearly all the time goes to one kind, r − μd itself would cancel.
    """
    one, zero, waits = (
        solver.from_sympy(sympy.S.One),
        solver.from_sympy(sympy.S.Zero),
        solver.mean_durations(cycle),
    )
    earned = _earned(chain, cycle, chain.pairs, solver)
    kinds: dict[object, list[int]] = {}
    for i, (state, duration) in enumerate(zip(cycle.states, cycle.durations, strict=True)):
        kinds.setdefault(i if duration is None else (chain.pairs[state], duration), []).append(i)
    visits = solver.expected_rewards(cycle, [dict.fromkeys(nodes, one) for nodes in kinds.values()])
    surpluses: dict[int, V] = {}
    for nodes in kinds.values():
        r, d = earned.get(nodes[0], zero), waits[nodes[0]]
        terms = (
            (r * waits[k] - earned.get(k, zero) * d) * count
            for (k, *_), count in zip(kinds.values(), visits, strict=True)
            if k != nodes[0]
        )
        surpluses |= dict.fromkeys(nodes, total([zero, *terms]))
    return surpluses


def endless_run(chain: Chain) -> tuple[AbsorbingChain, list[int]]:
    """From the start for ever, and the pairs that each of its nodes delivers."""
    endless = absorbing_chain(chain, [chain.origin], ()).lumped(chain.pairs)
    return endless, [chain.pairs[state] for state in endless.states]
