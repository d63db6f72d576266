"""Transient analysis: the state of an absorbing chain at a given time, and the count of pairs.

The chain starts in state 0, HIT is its absorbing target, and Q holds the probabilities among its
transient states. The pmf and cdf of the time to HIT are entries of a power of its matrix.

Not every solver can answer these, so each group is an interface of its own. A quantity declares
which one it needs, and the planner picks a solver that has it.

    DiscreteTime      Symbolic, Fractions, Balls, Sparse and CodeRecorder
    ContinuousTime    all of those but Fractions, since the answer holds exponentials
    Quantiles         Balls, Sparse and CodeRecorder, since the answer is found by a search
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence

import sympy
from sympy import Expr

from qrsym.algebra.field import V
from qrsym.solvers.absorbing_chain import HIT, MISS, AbsorbingChain, Edges, Rows
from qrsym.solvers.solver import Reward, Solver

type Cells = Sequence[tuple[int, int]]  # (row, column) of each entry that is wanted


class DiscreteTime(Solver[V]):
    """A solver for the whole fundamental matrix, and for what a chain does in n steps."""

    @abstractmethod
    def expected_rewards_from_all(
        self, chain: AbsorbingChain, rewards: Sequence[Reward[V]]
    ) -> list[list[V]]:
        """For each reward c, its expected total from every state: the vector (I − Q)⁻¹c."""

    @abstractmethod
    def pmf(self, chain: AbsorbingChain, t: Expr) -> V:
        """The probability to reach HIT in step t."""

    @abstractmethod
    def cdf(self, chain: AbsorbingChain, t: Expr) -> V:
        """The probability to reach HIT within t steps."""

    @abstractmethod
    def matrix_power(self, rows: Rows, n: Expr) -> V | list[list[V]]:
        """The matrix Pⁿ."""

    @abstractmethod
    def count_mean(self, walk: AbsorbingChain, pairs: Sequence[int], n: Expr) -> V:
        """The mean number of pairs in n steps, if entering state i delivers pairs[i] of them.

        `walk` is a chain that never stops: it has no edge to HIT or MISS.
        """

    @abstractmethod
    def count_variance(self, walk: AbsorbingChain, pairs: Sequence[int], n: Expr) -> V:
        """The variance of the number of pairs in n steps, with `pairs` as in `count_mean`."""


class ContinuousTime(Solver[V]):
    """A solver for chains whose first state takes no time, and whose other states have rates."""

    @abstractmethod
    def continuous_cdf(self, chain: AbsorbingChain, t: Expr) -> V:
        """The probability to reach HIT by time t.

        It is the entry at HIT of α·exp(Gt), with α the first state's row and G the generator.
        """


class Quantiles(Solver[V]):
    """A solver that can invert a cdf."""

    @abstractmethod
    def quantile(self, chain: AbsorbingChain, q: Expr) -> V:
        """The least number of steps at which the cdf is at least q."""

    @abstractmethod
    def continuous_quantile(self, chain: AbsorbingChain, q: Expr) -> V:
        """The least time at which `continuous_cdf` is at least q."""


class ByMatrixPowers(DiscreteTime[V]):
    """Answers every question in steps by a power of one matrix, as a textbook does."""

    @abstractmethod
    def power(self, matrix: Sequence[Edges], n: Expr, cells: Cells) -> list[V]:
        """Some entries of the n-th power of a sparse matrix."""

    def reward_variance(self, chain: AbsorbingChain, means: Reward[V], variances: Reward[V]) -> V:
        """The start's entry of N(c⊙(2m − c) + v) − m⊙m, for means c, variances v and m = Nc.

        N = (I − Q)⁻¹ is the fundamental matrix, and ⊙ is the product entry by entry.
        """
        (mean,) = self.expected_rewards_from_all(chain, [means])
        squares = {i: c * (2 * mean[i] - c) for i, c in means.items()}
        squares |= {i: squares[i] + v for i, v in variances.items()}
        return self.expected_rewards(chain, [squares])[0] - mean[0] * mean[0]

    def pmf(self, chain: AbsorbingChain, t: Expr) -> V:
        return self.power(with_hit_state(chain, stay=False), t, [(0, len(chain))])[0]

    def cdf(self, chain: AbsorbingChain, t: Expr) -> V:
        return self.power(with_hit_state(chain, stay=True), t, [(0, len(chain))])[0]

    def matrix_power(self, rows: Rows, n: Expr) -> V | list[list[V]]:
        size = range(len(rows))
        cells = [(i, j) for i in size for j in size]
        entries = iter(self.power([list(row.items()) for row in rows], n, cells))
        return [[next(entries) for _ in size] for _ in size]

    def count_mean(self, walk: AbsorbingChain, pairs: Sequence[int], n: Expr) -> V:
        return self.power(_moment_matrix(walk, pairs, 1), n, [(0, len(walk))])[0]

    def count_variance(self, walk: AbsorbingChain, pairs: Sequence[int], n: Expr) -> V:
        size = len(walk)
        cells = [(0, size), (size + 1, size)]
        mean, square = self.power(_moment_matrix(walk, pairs, 2), n, cells)
        return square - mean * mean


def with_hit_state(chain: AbsorbingChain, stay: bool) -> list[Edges]:
    """The chain's matrix with HIT as an added last state, and without MISS.

    With `stay`, HIT has a self-loop, so that powers give the cdf. Without it they give the pmf.
    """
    size = len(chain)
    rows: list[Edges] = [
        [(size if j == HIT else j, w) for j, w in row if j != MISS] for row in chain.edges
    ]
    return [*rows, [(size, sympy.S.One)] if stay else []]


def generator(chain: AbsorbingChain) -> tuple[Edges, list[Edges]]:
    """The initial distribution α and the generator G of `continuous_cdf`, with HIT last."""
    start, *rows = with_hit_state(chain, stay=False)
    leaving = (sympy.Add(*(w for _, w in row)) for row in [*chain.edges[1:], []])
    rates = [[*row, (i, -x)] for i, (row, x) in enumerate(zip(rows, leaving, strict=True), 1)]
    return start, [[], *rates]  # state 0 takes no time, so its row of G is empty


def _moment_matrix(walk: AbsorbingChain, pairs: Sequence[int], order: int) -> list[Edges]:
    """The matrix that advances the vector (m, 1, s) by a step, or (m, 1) if `order` is 1.

    From each state, m is the mean number of pairs and s is its mean square. With r = `pairs` and
    transition matrix P, a step is m ← P(r + m) and s ← P(r² + 2r⊙m + s).
    """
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
