"""What every solver answers, in terms of two primitives: a linear solve and a matrix power."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Generic, TypeAlias

import sympy
from sympy import Expr

from qrsym.algebra.field import V, total
from qrsym.algebra.parse import Point, substitution
from qrsym.solvers.absorbing_chain import HIT, AbsorbingChain

Reward: TypeAlias = Mapping[int, V]  # what a visit to each state earns; absent means 0


class InfiniteError(ArithmeticError):
    """The true value is infinite."""


class Solver(ABC, Generic[V]):
    """A kind of arithmetic. Its values are rational functions, fractions, balls or code."""

    # Code is written before the parameters have values. So a solver that writes code cannot tell
    # which transitions have probability 0, nor whether a mean time is infinite.
    writes_code = False

    @abstractmethod
    def from_sympy(self, expr: Expr) -> V:
        """An expression as a value."""

    @abstractmethod
    def expected_rewards(self, chain: AbsorbingChain, rewards: Sequence[Reward[V]]) -> list[V]:
        """For each reward c, what the source expects to earn: the first entry of (I − Q)⁻¹c."""

    @abstractmethod
    def apply(self, function: Callable[..., Expr], *values: V) -> V:
        """A SymPy function of values, for what + − × ÷ cannot do."""

    def formula(self, expr: Expr, at: Point) -> V:
        """A closed form at a point."""
        return self.from_sympy(substitution(at)(expr))

    def equal(self, left: V, right: V) -> bool:
        """Whether two values are the same."""
        return bool(left == right)

    def vanishes(self, value: object) -> bool:
        """Whether a value is known to be 0."""
        return value == 0

    def unless_infinite(self, time: V, value: V, otherwise: int) -> V:
        """The value; or, if a blind solver finds too late that the time is infinite, another."""
        return value

    def unless_trapped(self, time: V, variance: V, walk: AbsorbingChain, pairs: Sequence[int]) -> V:
        """A long-run variance; or, where the time is infinite, that of the walk found afresh."""
        return variance

    def _weights(self, chain: AbsorbingChain) -> list[dict[int, V]]:
        values = {weight: self.from_sympy(weight) for weight in chain.weights}
        rows = []
        for edges in chain.edges:
            row: dict[int, V] = {}
            for target, weight in edges:
                row[target] = row[target] + values[weight] if target in row else values[weight]
            rows.append(row)
        return rows

    def probabilities(self, chain: AbsorbingChain) -> list[dict[int, V]]:
        """Each node's probabilities. Of several clocks, each rings first in its rate's share."""
        rows = self._weights(chain)
        for state in chain.continuous_time_states:
            rate = total(rows[state].values())
            rows[state] = {j: x / rate for j, x in rows[state].items()}
        return rows

    def mean_durations(self, chain: AbsorbingChain) -> Reward[V]:
        """The mean time of a visit to each node."""
        values = {x: self.from_sympy(x) for x in dict.fromkeys(chain.durations) if x is not None}
        rates = self._weights(chain) if chain.continuous_time_states else []
        return {
            state: 1 / total(rates[state].values()) if x is None else values[x]
            for state, x in enumerate(chain.durations)
        }

    def require_end(self, chain: AbsorbingChain) -> None:
        """A passage that may go on for ever has no finite moments."""
        if chain.trapped_states:
            raise InfiniteError

    def mean(self, chain: AbsorbingChain) -> V:
        """The mean time: the source's entry of N·d, with N = (I − Q)⁻¹ and d the waits."""
        self.require_end(chain)
        return self.expected_rewards(chain, [self.mean_durations(chain)])[0]

    def variance(self, chain: AbsorbingChain) -> V:
        """The variance of the time. An exponential wait's variance is its mean squared."""
        self.require_end(chain)
        waits = self.mean_durations(chain)
        variances = {i: waits[i] * waits[i] for i in chain.continuous_time_states}
        return self.reward_variance(chain, waits, variances)

    @abstractmethod
    def reward_variance(self, chain: AbsorbingChain, means: Reward[V], variances: Reward[V]) -> V:
        """The variance of the total reward, given the mean and the variance of each visit's."""

    def hit_probability(self, chain: AbsorbingChain) -> V:
        """The probability to HIT."""
        if chain.always_hits and not self.writes_code:
            return self.from_sympy(sympy.S.One)
        chain = chain.pruned()
        hits = {i: row[HIT] for i, row in enumerate(self.probabilities(chain)) if HIT in row}
        return self.expected_rewards(chain, [hits])[0] if hits else self.from_sympy(sympy.S.Zero)
