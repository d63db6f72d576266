"""What every solver answers, in terms of two primitives: a linear solve and a matrix power."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Generic, TypeAlias

import sympy
from sympy import Expr

from qrsym.algebra.field import V, total
from qrsym.algebra.parse import Point, substitution
from qrsym.errors import NoClosedFormError
from qrsym.solvers.absorbing_chain import HIT, MISS, AbsorbingChain, Edges, Rows

Reward: TypeAlias = Mapping[int, V]  # what a visit to each node earns; absent means 0
Cells: TypeAlias = Sequence[tuple[int, int]]


class InfiniteError(ArithmeticError):
    """The true value is infinite."""


class Solver(ABC, Generic[V]):
    """A kind of arithmetic. Its values are rational functions, fractions, balls or code."""

    writes_code = (
        False  # whether it cannot tell which transitions vanish at the point that is asked
    )

    @abstractmethod
    def from_sympy(self, expr: Expr) -> V:
        """An expression as a value."""

    @abstractmethod
    def expected_rewards(self, chain: AbsorbingChain, rewards: Sequence[Reward[V]]) -> list[V]:
        """For each reward c, what the source expects to earn: the first entry of (I − Q)⁻¹c."""

    @abstractmethod
    def expected_rewards_from_all(
        self, chain: AbsorbingChain, rewards: Sequence[Reward[V]]
    ) -> list[list[V]]:
        """For each reward c, all of (I − Q)⁻¹c."""

    @abstractmethod
    def power(self, matrix: Sequence[Edges], n: Expr, cells: Cells) -> list[V]:
        """Some entries of the n-th power of a sparse matrix."""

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
        lifted = {weight: self.from_sympy(weight) for weight in chain.weights}
        rows = []
        for edges in chain.edges:
            row: dict[int, V] = {}
            for target, weight in edges:
                row[target] = row[target] + lifted[weight] if target in row else lifted[weight]
            rows.append(row)
        return rows

    def probabilities(self, chain: AbsorbingChain) -> list[dict[int, V]]:
        """Each node's probabilities. Of several clocks, each rings first in its rate's share."""
        rows = self._weights(chain)
        for node in chain.continuous_time_states:
            rate = total(rows[node].values())
            rows[node] = {j: x / rate for j, x in rows[node].items()}
        return rows

    def mean_durations(self, chain: AbsorbingChain) -> Reward[V]:
        """The mean time of a visit to each node."""
        lifted = {x: self.from_sympy(x) for x in dict.fromkeys(chain.durations) if x is not None}
        rates = self._weights(chain) if chain.continuous_time_states else []
        return {
            node: 1 / total(rates[node].values()) if x is None else lifted[x]
            for node, x in enumerate(chain.durations)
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
        return self.reward_variance(
            chain, waits, {i: waits[i] * waits[i] for i in chain.continuous_time_states}
        )

    def reward_variance(self, chain: AbsorbingChain, means: Reward[V], variances: Reward[V]) -> V:
        """The variance of what is earned, if a visit earns a mean c with a variance v.

        It is the source's entry of N(c⊙(2m − c) + v) − m⊙m, with m = Nc.
        """
        (mean,) = self.expected_rewards_from_all(chain, [means])
        squares = {i: c * (2 * mean[i] - c) for i, c in means.items()}
        squares |= {i: squares[i] + v for i, v in variances.items()}
        return self.expected_rewards(chain, [squares])[0] - mean[0] * mean[0]

    def hit_probability(self, chain: AbsorbingChain) -> V:
        """The probability to HIT."""
        if chain.always_hits and not self.writes_code:
            return self.from_sympy(sympy.S.One)
        chain = chain.pruned()
        hits = {i: row[HIT] for i, row in enumerate(self.probabilities(chain)) if HIT in row}
        return self.expected_rewards(chain, [hits])[0] if hits else self.from_sympy(sympy.S.Zero)

    def pmf(self, chain: AbsorbingChain, t: Expr) -> V:
        """The probability to HIT in step t."""
        return self.power(with_hit_state(chain, stay=False), t, [(0, len(chain))])[0]

    def cdf(self, chain: AbsorbingChain, t: Expr) -> V:
        """The probability to HIT within t steps."""
        return self.power(with_hit_state(chain, stay=True), t, [(0, len(chain))])[0]

    def quantile(self, chain: AbsorbingChain, q: Expr) -> V:
        """The least t whose cdf is at least q."""
        raise NoClosedFormError("a quantile has no closed form. Ask eval for its value.")

    def continuous_cdf(self, chain: AbsorbingChain, t: Expr) -> V:
        """The probability to HIT by time t, where the source takes no time and the rest race.

        It is α·exp(Gt) at HIT, with α the source's row and G the generator.
        """
        raise NotImplementedError

    def continuous_quantile(self, chain: AbsorbingChain, q: Expr) -> V:
        """The least time at which that reaches q."""
        return Solver.quantile(self, chain, q)

    def matrix_power(self, rows: Rows, n: Expr) -> V | list[list[V]]:
        """Pⁿ."""
        size = range(len(rows))
        cells = [(i, j) for i in size for j in size]
        entries = iter(self.power([list(row.items()) for row in rows], n, cells))
        return [[next(entries) for _ in size] for _ in size]

    def count_mean(self, walk: AbsorbingChain, pairs: Sequence[int], n: Expr) -> V:
        """The mean of the sum of `pairs` over the nodes that n steps of an endless walk enter."""
        return self.power(_moments(walk, pairs, 1), n, [(0, len(walk))])[0]

    def count_variance(self, walk: AbsorbingChain, pairs: Sequence[int], n: Expr) -> V:
        """The variance of that sum."""
        size = len(walk)
        mean, square = self.power(_moments(walk, pairs, 2), n, [(0, size), (size + 1, size)])
        return square - mean * mean


def with_hit_state(chain: AbsorbingChain, stay: bool) -> list[Edges]:
    """The passage's matrix with HIT as a last state, which keeps or drops what reaches it."""
    size = len(chain)
    rows: list[Edges] = [
        [(size if j == HIT else j, w) for j, w in row if j != MISS] for row in chain.edges
    ]
    return [*rows, [(size, sympy.S.One)] if stay else []]


def generator(chain: AbsorbingChain) -> tuple[Edges, list[Edges]]:
    """α and G of `continuous_cdf`, with HIT as the last state."""
    start, *rows = with_hit_state(chain, stay=False)
    leaving = (sympy.Add(*(w for _, w in row)) for row in [*chain.edges[1:], []])
    return start, [
        [],
        *([*row, (i, -x)] for i, (row, x) in enumerate(zip(rows, leaving, strict=True), 1)),
    ]


def _moments(walk: AbsorbingChain, pairs: Sequence[int], order: int) -> list[Edges]:
    """The matrix that advances (m, 1, s) by a step: m ← P(r + m), s ← P(r² + 2r⊙m + s)."""
    size = len(walk)
    first: list[Edges] = []
    second: list[Edges] = []
    for row in walk.edges:
        gains = [(j, pairs[j], w) for j, w in row if pairs[j]]
        first.append([*row, *((size, r * w) for _, r, w in gains)])
        second.append(
            [(size + 1 + j, w) for j, w in row]
            + [edge for j, r, w in gains for edge in ((size, r * r * w), (j, 2 * r * w))]
        )
    return [*first, [(size, sympy.S.One)], *(second if order == 2 else [])]
