"""The long-run average of a reward, and its expected total before the first delivery.

A reward gives each state i a number r_i. With π_i the long-run share of time in state i, and N_i
the mean number of visits to it before the first delivery,

    average = Σ π_i r_i,        total = Σ N_i r_i.

So durations and rates count in the average, and not in the total. States are merged ("lumped")
only if their rewards are equal.
"""

from collections.abc import Sequence
from dataclasses import replace

import sympy
from sympy import Expr

from qrsym.algebra.field import V, total
from qrsym.errors import InputError
from qrsym.markov import long_run
from qrsym.markov.chain import Chain
from qrsym.solvers.absorbing_chain import MISS, AbsorbingChain
from qrsym.solvers.solver import InfiniteError, Reward, Solver


def _earned(absorbing: AbsorbingChain, amounts: Sequence[Expr], solver: Solver[V]) -> Reward[V]:
    """The reward of each state of an absorbing chain, from those of the whole chain."""
    values = {x: solver.from_sympy(x) for x in dict.fromkeys(amounts) if x != 0}
    return {i: values[amounts[x]] for i, x in enumerate(absorbing.states) if amounts[x] != 0}


def time_average(chain: Chain, amounts: Sequence[Expr], solver: Solver[V]) -> V:
    """Σ π_i r_i from the start: E[∫ r dt over a cycle] / E[its length], in each closed class."""
    parts = []
    for probability, cycle in long_run.cycles(chain, solver):
        merged = cycle.lumped(amounts)
        waits = solver.mean_durations(merged)
        earned = {i: x * waits[i] for i, x in _earned(merged, amounts, solver).items()}
        length, integral = solver.expected_rewards(merged, [waits, earned])
        parts.append(probability * (integral / length))
    return total(parts)


def before_first_delivery(chain: Chain, amounts: Sequence[Expr]) -> AbsorbingChain:
    """The chain from the start, absorbed in HIT at a delivery and in MISS once it earns no more.

    It earns no more in a closed class whose rewards are all 0, or after its one visit to a state
    whose rates are all 0.
    """
    successes = {i for i, pairs in enumerate(chain.pairs) if pairs}
    idle = {i for x in chain.recurrent if all(amounts[j] == 0 for j in x) for i in x}
    found = long_run.absorbing_chain(chain, [chain.origin], successes, idle)
    edges = [
        row if chain.rows[state] else [(MISS, sympy.S.One)]
        for state, row in zip(found.states, found.edges, strict=True)
    ]
    return replace(found, edges=edges).lumped(amounts)


def expected_total(chain: Chain, amounts: Sequence[Expr], solver: Solver[V]) -> V:
    """Σ N_i r_i, which includes the visit to the start and leaves out the success state."""
    absorbing = before_first_delivery(chain, amounts)
    if absorbing.trapped_states and not solver.writes_code:  # generated code decides when it runs
        _require_finite(chain, amounts)
    return solver.expected_rewards(absorbing, [_earned(absorbing, amounts, solver)])[0]


def _require_finite(chain: Chain, amounts: Sequence[Expr]) -> None:
    """Raise an error if the chain may earn rewards for ever, in a class that never delivers."""
    successes = {i for i, pairs in enumerate(chain.pairs) if pairs}
    reached = set(long_run.absorbing_chain(chain, [chain.origin], successes).states)
    traps = [x for x in chain.recurrent if x[0] in reached and successes.isdisjoint(x)]
    earning = [i for members in traps for i in members if chain.rows[i] and amounts[i] != 0]
    if doubtful := [i for i in earning if not amounts[i].is_positive]:
        raise InputError(
            f'the total reward is not finite here: state "{chain.states[doubtful[0]]}" has the '
            f"reward {amounts[doubtful[0]]}, and may be visited without end while no pair comes. "
            "Ask for the average, or give that state the reward 0."
        )
    if earning:
        raise InfiniteError
