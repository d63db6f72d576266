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
from qrsym.solvers.absorbing_chain import HIT, MISS, Edges, Passage, Rows

Reward: TypeAlias = Mapping[int, V]  # what a visit to each node earns; absent means 0
Cells: TypeAlias = Sequence[tuple[int, int]]


class InfiniteError(ArithmeticError):
    """The true value is infinite."""


class Solver(ABC, Generic[V]):
    """A kind of arithmetic. Its values are rational functions, fractions, balls or code."""

    blind = False  # whether it cannot tell which transitions vanish at the point that is asked

    @abstractmethod
    def lift(self, expr: Expr) -> V:
        """An expression as a value."""

    @abstractmethod
    def totals(self, passage: Passage, rewards: Sequence[Reward[V]]) -> list[V]:
        """For each reward c, what the source expects to earn: the first entry of (I − Q)⁻¹c."""

    @abstractmethod
    def everywhere(self, passage: Passage, rewards: Sequence[Reward[V]]) -> list[list[V]]:
        """For each reward c, all of (I − Q)⁻¹c."""

    @abstractmethod
    def power(self, matrix: Sequence[Edges], n: Expr, cells: Cells) -> list[V]:
        """Some entries of the n-th power of a sparse matrix."""

    @abstractmethod
    def apply(self, function: Callable[..., Expr], *values: V) -> V:
        """A SymPy function of values, for what + − × ÷ cannot do."""

    def formula(self, expr: Expr, at: Point) -> V:
        """A closed form at a point."""
        return self.lift(substitution(at)(expr))

    def equal(self, left: V, right: V) -> bool:
        """Whether two values are the same."""
        return bool(left == right)

    def vanishes(self, value: object) -> bool:
        """Whether a value is known to be 0."""
        return value == 0

    def unless_infinite(self, time: V, value: V, otherwise: int) -> V:
        """The value; or, if a blind solver finds too late that the time is infinite, another."""
        return value

    def unless_trapped(self, time: V, variance: V, walk: Passage, pairs: Sequence[int]) -> V:
        """A long-run variance; or, where the time is infinite, that of the walk found afresh."""
        return variance

    def _weights(self, passage: Passage) -> list[dict[int, V]]:
        lifted = {weight: self.lift(weight) for weight in passage.weights}
        rows = []
        for edges in passage.edges:
            row: dict[int, V] = {}
            for target, weight in edges:
                row[target] = row[target] + lifted[weight] if target in row else lifted[weight]
            rows.append(row)
        return rows

    def system(self, passage: Passage) -> list[dict[int, V]]:
        """Each node's probabilities. Of several clocks, each rings first in its rate's share."""
        rows = self._weights(passage)
        for node in passage.racing:
            rate = total(rows[node].values())
            rows[node] = {j: x / rate for j, x in rows[node].items()}
        return rows

    def waits(self, passage: Passage) -> Reward[V]:
        """The mean time of a visit to each node."""
        lifted = {x: self.lift(x) for x in dict.fromkeys(passage.durations) if x is not None}
        rates = self._weights(passage) if passage.racing else []
        return {
            node: 1 / total(rates[node].values()) if x is None else lifted[x]
            for node, x in enumerate(passage.durations)
        }

    def require_end(self, passage: Passage) -> None:
        """A passage that may go on for ever has no finite moments."""
        if passage.hopeless:
            raise InfiniteError

    def mean(self, passage: Passage) -> V:
        """The mean time: the source's entry of N·d, with N = (I − Q)⁻¹ and d the waits."""
        self.require_end(passage)
        return self.totals(passage, [self.waits(passage)])[0]

    def variance(self, passage: Passage) -> V:
        """The variance of the time. An exponential wait's variance is its mean squared."""
        self.require_end(passage)
        waits = self.waits(passage)
        return self.scatter(passage, waits, {i: waits[i] * waits[i] for i in passage.racing})

    def scatter(self, passage: Passage, means: Reward[V], variances: Reward[V]) -> V:
        """The variance of what is earned, if a visit earns a mean c with a variance v.

        It is the source's entry of N(c⊙(2m − c) + v) − m⊙m, with m = Nc.
        """
        (mean,) = self.everywhere(passage, [means])
        squares = {i: c * (2 * mean[i] - c) for i, c in means.items()}
        squares |= {i: squares[i] + v for i, v in variances.items()}
        return self.totals(passage, [squares])[0] - mean[0] * mean[0]

    def chance(self, passage: Passage) -> V:
        """The probability to HIT."""
        if passage.certain and not self.blind:
            return self.lift(sympy.S.One)
        passage = passage.pruned()
        hits = {i: row[HIT] for i, row in enumerate(self.system(passage)) if HIT in row}
        return self.totals(passage, [hits])[0] if hits else self.lift(sympy.S.Zero)

    def pmf(self, passage: Passage, t: Expr) -> V:
        """The probability to HIT in step t."""
        return self.power(absorbing(passage, stay=False), t, [(0, len(passage))])[0]

    def cdf(self, passage: Passage, t: Expr) -> V:
        """The probability to HIT within t steps."""
        return self.power(absorbing(passage, stay=True), t, [(0, len(passage))])[0]

    def quantile(self, passage: Passage, q: Expr) -> V:
        """The least t whose cdf is at least q."""
        raise NoClosedFormError("a quantile has no closed form. Ask eval for its value.")

    def continuous_cdf(self, passage: Passage, t: Expr) -> V:
        """The probability to HIT by time t, where the source takes no time and the rest race.

        It is α·exp(Gt) at HIT, with α the source's row and G the generator.
        """
        raise NotImplementedError

    def continuous_quantile(self, passage: Passage, q: Expr) -> V:
        """The least time at which that reaches q."""
        return Solver.quantile(self, passage, q)

    def matrix_power(self, rows: Rows, n: Expr) -> V | list[list[V]]:
        """Pⁿ."""
        size = range(len(rows))
        cells = [(i, j) for i in size for j in size]
        entries = iter(self.power([list(row.items()) for row in rows], n, cells))
        return [[next(entries) for _ in size] for _ in size]

    def count_mean(self, walk: Passage, pairs: Sequence[int], n: Expr) -> V:
        """The mean of the sum of `pairs` over the nodes that n steps of an endless walk enter."""
        return self.power(_moments(walk, pairs, 1), n, [(0, len(walk))])[0]

    def count_variance(self, walk: Passage, pairs: Sequence[int], n: Expr) -> V:
        """The variance of that sum."""
        size = len(walk)
        mean, square = self.power(_moments(walk, pairs, 2), n, [(0, size), (size + 1, size)])
        return square - mean * mean


def absorbing(passage: Passage, stay: bool) -> list[Edges]:
    """The passage's matrix with HIT as a last state, which keeps or drops what reaches it."""
    size = len(passage)
    rows: list[Edges] = [
        [(size if j == HIT else j, w) for j, w in row if j != MISS] for row in passage.edges
    ]
    return [*rows, [(size, sympy.S.One)] if stay else []]


def generator(passage: Passage) -> tuple[Edges, list[Edges]]:
    """α and G of `continuous_cdf`, with HIT as the last state."""
    start, *rows = absorbing(passage, stay=False)
    leaving = (sympy.Add(*(w for _, w in row)) for row in [*passage.edges[1:], []])
    return start, [
        [],
        *([*row, (i, -x)] for i, (row, x) in enumerate(zip(rows, leaving, strict=True), 1)),
    ]


def _moments(walk: Passage, pairs: Sequence[int], order: int) -> list[Edges]:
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
