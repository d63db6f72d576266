"""What every solver answers, in terms of two primitives: a linear solve and a matrix power."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import sympy
from sympy import Expr

from qrsym.algebra.field import Value
from qrsym.errors import NoClosedFormError
from qrsym.solvers.passage import HIT, MISS, Edges, Passage

Reward: TypeAlias = Mapping[int, Value]  # what a visit to each node earns; absent means 0
Rows: TypeAlias = Sequence[Mapping[int, Expr]]


class InfiniteError(ArithmeticError):
    """The true value is infinite."""


class UnsupportedError(Exception):
    """This arithmetic cannot do that, though the exact one can."""


class Solver(ABC):
    """A kind of arithmetic. Its values are rational functions, fractions, balls or code."""

    blind = False  # whether it cannot tell which transitions vanish at the point that is asked

    @abstractmethod
    def lift(self, expr: Expr) -> Value:
        """An expression as a value."""

    @abstractmethod
    def totals(self, passage: Passage, rewards: Sequence[Reward]) -> list[Value]:
        """For each reward c, what the source expects to earn: the first entry of (I − Q)⁻¹c."""

    @abstractmethod
    def everywhere(self, passage: Passage, rewards: Sequence[Reward]) -> list[list[Value]]:
        """For each reward c, all of (I − Q)⁻¹c."""

    @abstractmethod
    def power(self, matrix: Sequence[Edges], n: Expr, cells: Sequence[tuple[int, int]]) -> Value:
        """Some entries of the n-th power of a sparse matrix, as a list."""

    @abstractmethod
    def apply(self, function: Callable[..., Expr], *values: Value) -> Value:
        """A SymPy function of values, for what + − × ÷ cannot do."""

    def equal(self, left: Value, right: Value) -> bool:
        """Whether two values are the same."""
        return bool(left == right)

    def unless_infinite(self, time: Value, value: Value, otherwise: int) -> Value:
        """The value; or, if a blind solver finds too late that the time is infinite, another."""
        return value

    def unless_trapped(
        self, time: Value, variance: Value, walk: Passage, pairs: Sequence[int]
    ) -> Value:
        """A long-run variance; or, where the time is infinite, that of the walk found afresh."""
        return variance

    def system(self, passage: Passage) -> list[dict[int, Value]]:
        """The passage as one row of values a node."""
        lifted = {weight: self.lift(weight) for weight in self._in_order(passage)}
        rows = []
        for edges in passage.edges:
            row: dict[int, Value] = {}
            for target, weight in edges:
                row[target] = row[target] + lifted[weight] if target in row else lifted[weight]
            if passage.weighted:
                row.pop(MISS, None)
                row[MISS] = self.lift(sympy.S.One) - sum(row.values())
            rows.append(row)
        return rows

    @staticmethod
    def _in_order(passage: Passage) -> dict[Expr, None]:
        return {weight: None for row in passage.edges for _, weight in row}

    def each_step(self, passage: Passage) -> Reward:
        """The reward that counts steps."""
        return dict.fromkeys(range(len(passage)), self.lift(sympy.S.One))

    def require_end(self, passage: Passage) -> None:
        """A passage that may go on for ever has no finite moments."""
        if passage.hopeless:
            raise InfiniteError

    def mean(self, passage: Passage) -> Value:
        """The mean number of steps: the source's entry of t = N·1, with N = (I − Q)⁻¹."""
        self.require_end(passage)
        return self.totals(passage, [self.each_step(passage)])[0]

    def variance(self, passage: Passage, reward: Reward | None = None) -> Value:
        """The variance of what is earned, steps by default: N(c⊙(2m − c)) − m⊙m with m = Nc."""
        self.require_end(passage)
        earns = reward or self.each_step(passage)
        (mean,) = self.everywhere(passage, [earns])
        (square,) = self.totals(passage, [{i: c * (2 * mean[i] - c) for i, c in earns.items()}])
        return square - mean[0] * mean[0]

    def chance(self, passage: Passage) -> Value:
        """The total weight of the paths to HIT."""
        passage = passage.pruned()
        hits = {i: row[HIT] for i, row in enumerate(self.system(passage)) if HIT in row}
        return self.totals(passage, [hits])[0]

    def pmf(self, passage: Passage, t: Expr) -> Value:
        """The probability to HIT in step t."""
        return self.power(absorbing(passage, stay=False), t, [(0, len(passage))])[0]

    def cdf(self, passage: Passage, t: Expr) -> Value:
        """The probability to HIT within t steps."""
        return self.power(absorbing(passage, stay=True), t, [(0, len(passage))])[0]

    def quantile(self, passage: Passage, q: Expr) -> Value:
        """The least t whose cdf is at least q."""
        raise NoClosedFormError("a quantile has no closed form. Ask eval for its value.")

    def matrix_power(self, rows: Rows, n: Expr) -> list[list[Value]]:
        """Pⁿ."""
        size = range(len(rows))
        cells = [(i, j) for i in size for j in size]
        entries = iter(self.power([list(row.items()) for row in rows], n, cells))
        return [[next(entries) for _ in size] for _ in size]

    def count_mean(self, walk: Passage, pairs: Sequence[int], n: Expr) -> Value:
        """The mean of the sum of `pairs` over the nodes that n steps of an endless walk enter."""
        return self.power(_moments(walk, pairs, 1), n, [(0, len(walk))])[0]

    def count_variance(self, walk: Passage, pairs: Sequence[int], n: Expr) -> Value:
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
