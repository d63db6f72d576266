"""The solver whose values are code: it runs the elimination once and records it.

A pivot is the sum of the outgoing probabilities, never 1 − loop (Grassmann, Taksar and Heyman,
Operations Research 33, 1985), so no digits cancel however rare a success is.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import sympy
from sympy import Expr

from qrsym.algebra.field import Value
from qrsym.budget import require_work
from qrsym.solvers.lifting import Lifter
from qrsym.solvers.passage import HIT, MISS, Edges, Passage
from qrsym.solvers.pivots import pivots
from qrsym.solvers.program import Node, Operand, call, literal, table
from qrsym.solvers.solver import Reward, Rows, Solver, UnsupportedError

ZERO, ONE = Fraction(0), Fraction(1)
_STEPS = -3  # a row's keys count down from here for its time and its rewards
_TOO_LARGE = "the function would be too long. Ask eval for a value."


class Path(NamedTuple):
    """All the ways from one node to another: their chance, and the moments of what they earn."""

    chance: Operand
    mean: Operand
    variance: Operand

    def then(self, other: "Path") -> "Path":
        """One after the other."""
        return Path(
            self.chance * other.chance, self.mean + other.mean, self.variance + other.variance
        )

    def otherwise(self, other: "Path") -> "Path":
        """One or the other: the law of total variance."""
        chance, gap = self.chance + other.chance, other.mean - self.mean
        mine, theirs = self.chance / chance, other.chance / chance
        mean = mine * self.mean + theirs * other.mean if gap else self.mean
        variance = mine * (self.variance + theirs * gap * gap) + theirs * other.variance
        return Path(chance, mean, variance)


def _leak(chance: Operand, pivot: Operand, steps: Operand = ONE) -> Operand:
    """The chance, or where nothing leaves the node, a vanishing one: a trap takes for ever."""
    return call("_leak", chance, pivot, steps) if isinstance(pivot, Node) or not pivot else chance


class Traced(Solver):
    """Values are Nodes, or fractions where they are constant."""

    blind = True

    def __init__(self, lifter: Lifter) -> None:
        self.lifter = lifter
        self.width = 1  # how many floats the program holds for each point, beyond its temporaries

    def lift(self, expr: Expr) -> Operand:
        return self.lifter(expr)

    def apply(self, function: Callable[..., Expr], *values: Value) -> Operand:
        names = [sympy.Dummy() for _ in values]
        self.lifter.nodes.update(zip(names, values, strict=True))
        return self.lifter(function(*names))

    def unless_infinite(self, time: Operand, value: Operand, otherwise: int) -> Node:
        return call("_unless_infinite", time, value, otherwise)

    def unless_trapped(
        self, time: Operand, variance: Operand, walk: Passage, pairs: Sequence[int]
    ) -> Node:
        matrix, amounts = self._matrix(self.system(walk), 2), literal(str(list(pairs)))
        return call("_call", literal("_unless_trapped"), time, variance, matrix, amounts)

    def require_end(self, passage: Passage) -> None:
        """A trap may be out of reach at the point that is asked, so `_leak` decides then."""

    def _system(self, passage: Passage) -> list[dict[int, Operand]]:
        if passage.weighted:
            raise UnsupportedError("weights that do not sum to 1 would need a subtraction")
        require_work(len(passage), 500, _TOO_LARGE)
        rows = self.system(passage)
        for row in rows:
            if MISS in row:
                row[HIT] = row.get(HIT, ZERO) + row.pop(MISS)
        return rows

    def _eliminate(
        self, passage: Passage, rewards: Sequence[Reward]
    ) -> list[tuple[int, dict[int, Operand]]]:
        """Each node's equation x = Σ a_j x_j + b in the nodes after it, the source last."""
        rows = self._system(passage)
        steps = self.each_step(passage)
        for node, row in enumerate(rows):
            row[_STEPS] = ONE
            row |= {
                _STEPS - c: r[node] for c, r in enumerate(rewards, 1) if node in r and r != steps
            }
        solved, work = [], 0
        for node, sources in pivots(rows):
            row = rows[node]
            if row.pop(node, None) is not None:
                ways = [j for j in row if j >= HIT]
                total = sum((row[j] for j in ways), ZERO)
                pivot = _leak(total, total, row[_STEPS])
                row = {j: ONE if ways == [j] == [HIT] else a / pivot for j, a in row.items()}
            require_work(work := work + len(sources) * len(row), 3e5, _TOO_LARGE)
            for source in sources:
                entry = rows[source].pop(node)
                for j, a in row.items():
                    rows[source][j] = rows[source].get(j, ZERO) + entry * a
            time = {_STEPS - c: row[_STEPS] for c, r in enumerate(rewards, 1) if r == steps}
            solved.append((node, row | time))
        return solved

    def totals(self, passage: Passage, rewards: Sequence[Reward]) -> list[Value]:
        _, source = self._eliminate(passage, rewards)[-1]
        return [source.get(_STEPS - 1 - c, ZERO) for c in range(len(rewards))]

    def everywhere(self, passage: Passage, rewards: Sequence[Reward]) -> list[list[Value]]:
        solved, columns = self._eliminate(passage, rewards), []
        for c in range(len(rewards)):
            known: dict[int, Operand] = {_STEPS - 1 - c: ONE}
            for node, row in reversed(solved):
                known[node] = sum((a * known[j] for j, a in row.items() if j in known), ZERO)
            columns.append([known[node] for node in range(len(passage))])
        return columns

    def variance(self, passage: Passage, reward: Reward | None = None) -> Operand:
        """Eliminate with a Path on each edge, since E[X²] − E[X]² cancels when X is steady."""
        earns = reward or self.each_step(passage)
        rows = [
            {j: Path(chance, earns[node], ZERO) for j, chance in row.items()}
            for node, row in enumerate(self._system(passage))
        ]
        work = 0
        for node, sources in pivots(rows):
            row, stay = rows[node], Path(ONE, ZERO, ZERO)
            if loop := row.pop(node, None):
                row = row or {HIT: Path(ZERO, ZERO, ZERO)}
                total = sum((path.chance for path in row.values()), ZERO)
                pivot = _leak(total, total)
                # The number of loops is geometric, with mean r and variance r / pivot.
                r = loop.chance / pivot
                delay = r * loop.mean
                stay = Path(ONE, delay, r * loop.variance + delay * loop.mean / pivot)
                for place, (j, path) in enumerate(row.items()):
                    share = path.chance if place else _leak(path.chance, total)
                    row[j] = path._replace(chance=share / pivot)
            if len(row) == 1:
                row = {j: path._replace(chance=ONE) for j, path in row.items()}
            if len(row) <= len(sources) or not node:
                row, stay = {j: stay.then(path) for j, path in row.items()}, Path(ONE, ZERO, ZERO)
            require_work(work := work + len(sources) * len(row), 5e4, _TOO_LARGE)
            for source in sources:
                entry = rows[source].pop(node).then(stay)
                for j, path in row.items():
                    old, new = rows[source].get(j), entry.then(path)
                    rows[source][j] = old.otherwise(new) if old else new
        return row[HIT].variance

    def power(self, matrix: Sequence[Edges], n: Expr, cells: Sequence[tuple[int, int]]) -> Value:
        raise UnsupportedError("the runtime powers only stochastic matrices")

    def _matrix(self, rows: Sequence[dict[int, Operand]], floats: int) -> Node:
        require_work(len(rows), 300, _TOO_LARGE)
        self.width = max(self.width, floats * len(rows) ** 2)
        columns = range(len(rows))
        return table([[row.get(j, row.get(j - len(rows), 0)) for j in columns] for row in rows])

    def _absorbing(self, passage: Passage, floats: int = 4) -> Node:
        """The passage's matrix, with MISS and HIT as its last two states."""
        return self._matrix([*self.system(passage), {MISS: ONE}, {HIT: ONE}], floats)

    def pmf(self, passage: Passage, t: Expr) -> Node:
        return call("_call", literal("_pmf"), self._absorbing(passage), self.lift(t))

    def cdf(self, passage: Passage, t: Expr) -> Node:
        return call("_call", literal("_cdf"), self._absorbing(passage), self.lift(t))

    def quantile(self, passage: Passage, q: Expr) -> Node:
        return call("_call", literal("_quantile"), self._absorbing(passage, 128), self.lift(q))

    def matrix_power(self, rows: Rows, n: Expr) -> Value:
        matrix = self._matrix([{j: self.lift(w) for j, w in row.items()} for row in rows], 4)
        return call("_call", literal("_matrix_power"), matrix, self.lift(n))

    def _count(self, function: str, walk: Passage, pairs: Sequence[int], n: Expr) -> Node:
        matrix = self._matrix(self.system(walk), 4 * len(walk))
        return call("_call", literal(function), matrix, literal(str(list(pairs))), self.lift(n))

    def count_mean(self, walk: Passage, pairs: Sequence[int], n: Expr) -> Node:
        return self._count("_count_mean", walk, pairs, n)

    def count_variance(self, walk: Passage, pairs: Sequence[int], n: Expr) -> Node:
        return self._count("_count_variance", walk, pairs, n)
