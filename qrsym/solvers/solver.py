"""The base class of all solvers: the questions about an absorbing chain, in any kind of number.

The chain starts in state 0 and ends in one of two absorbing states, HIT (a target) or MISS. Q holds
the probabilities among its transient states, and N = (I − Q)⁻¹ is the fundamental matrix. A reward
c pays c_i for each visit to state i. Its expected total until absorption is (Nc)_0, and

    mean time to absorption = (Nd)_0    where d_i is the mean duration of a visit to i
    probability to HIT      = (Nh)_0    where h_i is the probability to go from i straight to HIT

So a subclass chiefly has to convert expressions to its numbers, and to solve (I − Q)x = c.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence

import sympy
from sympy import Expr

from qrsym.algebra.field import Number, V, total
from qrsym.algebra.parse import Point, substitution
from qrsym.solvers.absorbing_chain import HIT, AbsorbingChain

type Reward[V] = Mapping[int, V]  # what a visit to each state earns; absent means 0


class InfiniteError(ArithmeticError):
    """The true value is infinite."""


class Solver[V: Number](ABC):
    """Answers in one type V of number: rational functions, fractions, intervals or code."""

    # Code is written before the parameters have values. So a solver that writes code cannot tell
    # which transitions have probability 0, nor whether a mean time is infinite.
    writes_code = False

    @abstractmethod
    def from_sympy(self, expr: Expr) -> V:
        """Convert a SymPy expression to this solver's type of number."""

    @abstractmethod
    def expected_rewards(self, chain: AbsorbingChain, rewards: Sequence[Reward[V]]) -> list[V]:
        """For each reward c, its expected total from the start: (Nc)_0."""

    @abstractmethod
    def apply(self, function: Callable[..., Expr], *values: V) -> V:
        """Apply a SymPy function, such as a square root, to values of this solver."""

    def formula(self, expr: Expr, at: Point) -> V:
        """Evaluate a known closed form, with the parameters that `at` gives put in."""
        return self.from_sympy(substitution(at)(expr))

    def equal(self, left: V, right: V) -> bool:
        """Whether two values are the same."""
        return bool(left == right)

    def vanishes(self, value: object) -> bool:
        """Whether a value is known to be 0."""
        return value == 0

    def unless_infinite(self, time: V, value: V, otherwise: int) -> V:
        """The value, or `otherwise` where the time is infinite.

        Only generated code has to test this. Other solvers have raised InfiniteError by now.
        """
        return value

    def unless_trapped(self, time: V, variance: V, walk: AbsorbingChain, pairs: Sequence[int]) -> V:
        """A long-run variance of the pair count, corrected where a cycle's mean time is infinite.

        There, generated code computes the variance again from `walk`, the chain that never stops,
        in which state i delivers pairs[i]. Other solvers have nothing to correct.
        """
        return variance

    def _weights(self, chain: AbsorbingChain) -> list[dict[int, V]]:
        """Each state's weights as values, with the edges to the same next state added up."""
        values = {weight: self.from_sympy(weight) for weight in chain.weights}
        rows = []
        for edges in chain.edges:
            row: dict[int, V] = {}
            for target, weight in edges:
                row[target] = row[target] + values[weight] if target in row else values[weight]
            rows.append(row)
        return rows

    def probabilities(self, chain: AbsorbingChain) -> list[dict[int, V]]:
        """Each state's transition probabilities. A rate is divided by the state's total rate."""
        rows = self._weights(chain)
        for state in chain.continuous_time_states:
            rate = total(rows[state].values())
            rows[state] = {j: x / rate for j, x in rows[state].items()}
        return rows

    def mean_durations(self, chain: AbsorbingChain) -> Reward[V]:
        """The mean time of a visit to each state, which is 1 / the total rate if it has rates."""
        values = {x: self.from_sympy(x) for x in dict.fromkeys(chain.durations) if x is not None}
        rates = self._weights(chain) if chain.continuous_time_states else []
        return {
            state: 1 / total(rates[state].values()) if x is None else values[x]
            for state, x in enumerate(chain.durations)
        }

    def require_end(self, chain: AbsorbingChain) -> None:
        """Raise InfiniteError if some state cannot reach HIT, which makes the moments infinite."""
        if chain.trapped_states:
            raise InfiniteError

    def mean(self, chain: AbsorbingChain) -> V:
        """The mean time to absorption, (Nd)_0."""
        self.require_end(chain)
        return self.expected_rewards(chain, [self.mean_durations(chain)])[0]

    def variance(self, chain: AbsorbingChain) -> V:
        """The variance of the time to absorption. An exponential wait adds its mean squared."""
        self.require_end(chain)
        waits = self.mean_durations(chain)
        variances = {i: waits[i] * waits[i] for i in chain.continuous_time_states}
        return self.reward_variance(chain, waits, variances)

    @abstractmethod
    def reward_variance(self, chain: AbsorbingChain, means: Reward[V], variances: Reward[V]) -> V:
        """The variance of the total reward, given the mean and variance of each visit's reward."""

    def hit_probability(self, chain: AbsorbingChain) -> V:
        """The probability that the chain ends in HIT, (Nh)_0."""
        if chain.always_hits and not self.writes_code:
            return self.from_sympy(sympy.S.One)
        chain = chain.pruned()
        hits = {i: row[HIT] for i, row in enumerate(self.probabilities(chain)) if HIT in row}
        return self.expected_rewards(chain, [hits])[0] if hits else self.from_sympy(sympy.S.Zero)
