"""Solves (I − Q)x = c for a long, thin chain by Grassmann–Taksar–Heyman (GTH) elimination.

Q holds the probabilities among the transient states of an absorbing chain. GTH is Gaussian
elimination in which the pivot 1 − Q_ii is computed as the sum of the probabilities to leave state
i. Nothing is subtracted, so no digits cancel. `eliminated` and `solved` take any kind of number.
`GthFactors` uses balls, Arb's midpoint-radius intervals, which cannot underflow.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from flint import arb, ctx

from qrsym.algebra.field import Number, V, total
from qrsym.solvers.elimination import pivots

MAX_FILL = 16  # products that eliminating one state may take, on average


class Step[V: Number](NamedTuple):
    """The elimination of one state."""

    state: int
    pivot: V  # the probability to leave the state
    row: dict[int, V]  # its edges to the absorbing states, and to those that are eliminated later
    column: dict[int, V]  # their edges to this state, divided by the pivot


def eliminated(
    rows: Sequence[dict[int, V]],
    goes_on: Callable[[int, Mapping[int, V], int], bool],
    rounded: Callable[[V], V] = lambda x: x,
) -> list[Step[V]]:
    """Eliminate the states, in place. The rows have no self-loops, and negative keys absorb.

    Before each step, `goes_on` is given the number of steps so far, the state's row and its number
    of sources. The result is incomplete if that returns False.
    """
    steps: list[Step[V]] = []
    for state, sources in pivots(rows):
        if not goes_on(len(steps), row := rows[state], len(sources)):
            break
        pivot = total(row.values())
        column = {source: rows[source].pop(state) / pivot for source in sources}
        for source, share in column.items():
            own = rows[source]
            for j, x in row.items():
                if j != source:
                    own[j] = rounded(share * x + own[j] if j in own else share * x)
        steps.append(Step(state, pivot, row, column))
    return steps


def solved(steps: Sequence[Step[V]], reward: Sequence[V]) -> list[V]:
    """The vector (I − Q)⁻¹c for a reward c, by forward and back substitution."""
    x = list(reward)
    for state, _, _, column in steps:
        for source, share in column.items():
            x[source] += share * x[state]
    for state, pivot, row, _ in reversed(steps):
        x[state] = sum((a * x[j] for j, a in row.items() if j >= 0), x[state]) / pivot
    return x


@dataclass(frozen=True)
class GthFactors:
    """The LU factors of I − Q, and a bound on their rounding error.

    The balls' radii would double at every step, so the rows keep only midpoints, and the error is
    bounded separately. By the matrix-tree theorem, an entry of (I − Q)⁻¹ is a ratio of sums of
    products with at most one factor from each row. So a relative error δ in one row changes that
    entry by at most a factor (1 + δ) / (1 − δ).
    """

    steps: Sequence[Step[arb]]
    error_factor: arb  # a ball around 1 that holds the product of all those factors

    @staticmethod
    def of(system: Sequence[Mapping[int, arb]]) -> GthFactors | None:
        """Factorise, given each state's probabilities. A negative key is an absorbing state.

        Gives None if the rows would fill in, as those of a grid do, or if a probability is not
        certainly positive.
        """
        rows = [{j: x for j, x in row.items() if j != i} for i, row in enumerate(system)]
        allowed = MAX_FILL * len(rows)
        entries = [x for row in rows for x in row.values()]
        if len(entries) > allowed or not all(x > 0 for x in entries):
            return None
        bits = min([ctx.prec, *(x.rel_accuracy_bits() for x in entries)])
        rows = [{j: x.mid() for j, x in row.items()} for row in rows]

        def stays_sparse(done: int, row: Mapping[int, arb], sources: int) -> bool:
            return sources * len(row) <= max(MAX_FILL, allowed // (len(rows) - done))

        if len(steps := eliminated(rows, stays_sparse, arb.mid)) < len(rows):
            return None
        roundings = len(rows) + sum(len(x.column) * (len(x.row) + 3) for x in steps)
        drift = roundings * arb((1, 1 - bits))  # each rounding has δ ≤ 2^(1 − bits)
        # While the sum of the δ is below 0.01, the product of the factors is within 1 ± 3 Σδ.
        return GthFactors(steps, arb(1, 3 * drift) if drift < 0.01 else arb.nan())

    def visits(self) -> list[arb]:
        """The mean number of visits to each state from state 0: the first row of (I − Q)⁻¹."""
        visits = [self.error_factor / self.steps[-1].pivot] * len(self.steps)
        for state, _, _, column in reversed(self.steps[:-1]):
            visits[state] = sum((visits[i] * share for i, share in column.items()), arb(0))
        return visits

    def expected_rewards_from_all(self, reward: Mapping[int, arb]) -> list[arb]:
        """The vector (I − Q)⁻¹c for a reward c."""
        x = [self.error_factor * reward.get(state, 0) for state in range(len(self.steps))]
        return solved(self.steps, x)
