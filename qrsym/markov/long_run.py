"""Long-run averages of a Markov chain, by the renewal–reward theorem.

Pick one state of a closed class as its "home". The visits to it cut a run into independent cycles.
If a cycle takes the time C and earns the reward R, such as its number of deliveries, then

    reward per time  μ = E[R] / E[C],        lim Var[reward by time t] / t = Var[R − μC] / E[C].

A cycle is an absorbing chain that starts at home and ends in HIT on its return, so a solver finds
these moments from linear systems. Being averages over time, they hold for periodic chains too. If
the start can lead to several closed classes, each is weighted by the probability of ending in it.

A solver that `writes_code` cannot know which probabilities will be 0 when its code is called, and
so which classes will be closed. Its code lets the chain leak out of any "trap", a set of states
with no way back home, at a vanishing rate. The time in the trap then outweighs the rest of the
cycle.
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
    """The chain from the sources on, absorbed in HIT at a target and in MISS at one of `misses`."""
    return AbsorbingChain.of(chain.rows, sources, targets, misses, chain.durations)


def jump_probabilities(chain: Chain) -> Rows:
    """The rows of the jump chain, in which each rate is divided by the sum of its row."""

    def shares(i: int, row: Mapping[int, Expr]) -> Mapping[int, Expr]:
        rate = sympy.Add(*row.values())
        return {j: x / rate for j, x in row.items()} or {i: sympy.S.One}

    continuous = {i for i, duration in enumerate(chain.durations) if duration is None}
    return [shares(i, row) if i in continuous else row for i, row in enumerate(chain.rows)]


def renews(chain: Chain) -> bool:
    """Whether deliveries come one at a time, each followed by a fresh start."""
    durations = chain.durations or [1] * len(chain.states)
    fresh = (1, chain.rows[chain.origin], durations[chain.origin])
    return all((n, chain.rows[i], durations[i]) == fresh for i, n in enumerate(chain.pairs) if n)


def _cycle(chain: Chain, home: int) -> AbsorbingChain:
    """The absorbing chain of one cycle, from home back to home."""
    if not chain.rows[home]:  # all its rates are 0, so it is never left and any length will do
        return AbsorbingChain([home], [[(HIT, sympy.S.One)]], [sympy.S.One])
    return absorbing_chain(chain, [home], {home})


def _reachable_classes(chain: Chain) -> dict[int, list[int]]:
    """The closed classes that the start can reach, as {home: states of the class}."""
    reached = set(absorbing_chain(chain, [chain.origin], ()).states)
    return {
        chain.origin if chain.origin in members else members[0]: members
        for members in chain.recurrent
        if members[0] in reached
    }


def _rewards(
    chain: Chain, cycle: AbsorbingChain, amounts: Sequence[int], solver: Solver[V]
) -> Reward[V]:
    """The amount that each state of the cycle earns on a visit, from those of the whole chain.

    A state with no transitions is never entered again, so it earns nothing in the long run.
    """
    values = {amount: solver.from_sympy(sympy.Integer(amount)) for amount in set(amounts)}
    return {
        i: values[amounts[state]]
        for i, state in enumerate(cycle.states)
        if amounts[state] and chain.rows[state]
    }


def _class_probabilities(chain: Chain, solver: Solver[V]) -> list[tuple[V, int]]:
    """For each reachable closed class, the probability of ending in it, and its home.

    Generated code always takes the start as home. A cycle that falls into a trap has the averages
    of that trap, whichever classes are closed at the given values.
    """
    if solver.writes_code:
        return [(solver.from_sympy(sympy.S.One), chain.origin)]
    classes = _reachable_classes(chain)
    if len(classes) == 1:
        return [(solver.from_sympy(sympy.S.One), min(classes))]
    return [
        (solver.hit_probability(absorbing_chain(chain, [chain.origin], set(members))), home)
        for home, members in classes.items()
    ]


def cycles(chain: Chain, solver: Solver[V]) -> list[tuple[V, AbsorbingChain]]:
    """For each reachable closed class, the probability of ending in it, and one of its cycles."""
    return [(x, _cycle(chain, home)) for x, home in _class_probabilities(chain, solver)]


def occupancy(chain: Chain, solver: Solver[V]) -> list[V]:
    """Each state's long-run share of time from the start: E[its time in a cycle] / E[C]."""
    shares = [solver.from_sympy(sympy.S.Zero)] * len(chain.rows)
    for probability, cycle in cycles(chain, solver):
        waits = solver.mean_durations(cycle)
        length, *times = solver.expected_rewards(
            cycle, [waits, *({i: x} for i, x in waits.items())]
        )
        for state, time in zip(cycle.states, times, strict=True):
            shares[state] = probability * (time / length)
    return shares


def stationary(chain: Chain, solver: Solver[V]) -> list[V]:
    """The stationary distribution. It is the occupancy, if there is only one closed class."""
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
    """The fundamental matrix (I − Q)⁻¹ = Σ Qᵗ, where Q is the matrix without the targets.

    Its entry [i, j] is the mean number of visits to j, starting from i, before a target is hit.
    """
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
    visits = [{i: one} for i in range(len(others))]
    columns = solver.expected_rewards_from_all(absorbing_chain(chain, others, targets), visits)
    return [list(row) for row in zip(*columns, strict=True)]


def averages(chain: Chain, amounts: Sequence[Sequence[int]], solver: Solver[V]) -> list[V]:
    """The long-run reward per time μ, from the start, for each list of the amounts by state."""
    parts = []
    for probability, home in _class_probabilities(chain, solver):
        cycle = _cycle(chain, home).lumped(list(zip(*amounts, strict=True)))
        rewards = [_rewards(chain, cycle, amount, solver) for amount in amounts]
        length, *sums = solver.expected_rewards(cycle, [solver.mean_durations(cycle), *rewards])
        parts.append([probability * (x / length) for x in sums])
    return list(map(total, zip(*parts, strict=True)))


def fraction_of_deliveries(chain: Chain, part: Sequence[int], solver: Solver[V]) -> V:
    """The long-run fraction of the deliveries that are of some kind.

    State i makes chain.pairs[i] deliveries, and part[i] of them are of that kind.
    """
    ends = {state for members in _reachable_classes(chain).values() for state in members}
    if solver.writes_code:  # no need to stop at a trap: if it delivers, it outweighs all the rest
        ends = {state for state in ends if not chain.rows[state]}
    elif any(chain.pairs[state] and chain.rows[state] for state in ends):
        some, every = averages(chain, [part, chain.pairs], solver)
        return some / every
    # The deliveries may come to an end, and the rates would give 0/0. So count the deliveries from
    # the start until the chain returns to it, or enters one of the `ends`.
    cycle = _cycle(chain, chain.origin)
    returns = {i: row[HIT] for i, row in enumerate(solver.probabilities(cycle)) if HIT in row}

    def entered(amounts: Sequence[int]) -> Reward[V]:
        """The rewards, with that of the start (i = 0) earned only on the return to it."""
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


def delivery_variance_rate(chain: Chain, solver: Solver[V]) -> V:
    """lim Var[deliveries by time t] / t, which is Var[R − μC] / E[C] within one closed class.

    It is infinite if the start can lead to classes with different rates μ.
    """
    if solver.writes_code:
        # One class's variance holds if the chain is sure to reach its home and to return there.
        # If not, `length` is infinite, and the generated code analyses the whole chain when called.
        home = min(_reachable_classes(chain))
        variance, length, _ = _class_variance_rate(chain, home, solver)
        if home != chain.origin:
            length += solver.mean(absorbing_chain(chain, [chain.origin], {home}))
        return solver.unless_trapped(length, variance, *endless_run(chain))
    terms, rates = [], []
    for probability, home in _class_probabilities(chain, solver):
        variance, _, rate = _class_variance_rate(chain, home, solver)
        rates.append(rate)
        if len(rates) > 1 and not solver.equal(rates[0], rate):
            raise InfiniteError
        terms.append(probability * variance)
    return total(terms)


def _class_variance_rate(chain: Chain, home: int, solver: Solver[V]) -> tuple[V, V, V]:
    """Var[R − μC] / E[C], E[C] and μ for the class of this home, where R counts deliveries."""
    cycle = _cycle(chain, home).lumped(chain.pairs)
    earned, waits = _rewards(chain, cycle, chain.pairs, solver), solver.mean_durations(cycle)
    length, pairs = solver.expected_rewards(cycle, [waits, earned])
    rate = pairs / length
    costs = [rate * wait for wait in waits.values()] if cycle.timed else [rate] * len(cycle)
    surplus = {i: earned.get(i, 0) - cost for i, cost in enumerate(costs)}
    if solver.writes_code:
        surplus = {i: x / length for i, x in _surpluses(chain, cycle, solver).items()}
    # In a state with rates, μ times the exponential wait has the variance (μd)².
    variance = solver.reward_variance(
        cycle, surplus, {i: costs[i] * costs[i] for i in cycle.continuous_time_states}
    )
    return variance / length, length, rate


def _surpluses(chain: Chain, cycle: AbsorbingChain, solver: Solver[V]) -> Reward[V]:
    """E[C]·(r − μd) for each state of the cycle, with r its reward and d its mean duration.

    States with equal r and d form a group. If nearly all the time is spent in one group, r − μd
    cancels in floating point. So it is computed as Σ_k (r·d_k − r_k·d)·visits_k over the other
    groups k.
    """
    one, zero = solver.from_sympy(sympy.S.One), solver.from_sympy(sympy.S.Zero)
    waits = solver.mean_durations(cycle)
    earned = _rewards(chain, cycle, chain.pairs, solver)
    groups: dict[object, list[int]] = {}
    for i, (state, duration) in enumerate(zip(cycle.states, cycle.durations, strict=True)):
        groups.setdefault(i if duration is None else (chain.pairs[state], duration), []).append(i)
    visits = solver.expected_rewards(cycle, [dict.fromkeys(x, one) for x in groups.values()])
    surpluses: dict[int, V] = {}
    for members in groups.values():
        r, d = earned.get(members[0], zero), waits[members[0]]
        terms = (
            (r * waits[k] - earned.get(k, zero) * d) * count
            for (k, *_), count in zip(groups.values(), visits, strict=True)
            if k != members[0]
        )
        surpluses |= dict.fromkeys(members, total([zero, *terms]))
    return surpluses


def endless_run(chain: Chain) -> tuple[AbsorbingChain, list[int]]:
    """The chain from the start on, never absorbed, and the deliveries of each of its states."""
    endless = absorbing_chain(chain, [chain.origin], ()).lumped(chain.pairs)
    return endless, [chain.pairs[state] for state in endless.states]
