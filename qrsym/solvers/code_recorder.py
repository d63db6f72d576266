"""The solver whose values are code: it runs the elimination once and records it.

A pivot is the sum of the outgoing probabilities, never 1 − loop (the method of Grassmann, Taksar
and Heyman), so no digits cancel however rare a success is.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy
from sympy import Expr

from qrsym.algebra.field import total
from qrsym.codegen.from_sympy import Lifter
from qrsym.codegen.graph import ONE, ZERO, Node, call, constant, literal, table, vectorised
from qrsym.errors import ASK_VALUE
from qrsym.solvers.absorbing_chain import HIT, MISS, Edges, Passage, Rows
from qrsym.solvers.elimination import pivots
from qrsym.solvers.solver import Cells, Reward, Solver
from qrsym.work_limits import require_work

_TIME = -3  # a row's keys count down from here for its time and its rewards
_TOO_LARGE = f"the function would be too long. {ASK_VALUE}"


class Path(NamedTuple):
    """All the ways from one node to another: their chance, and the moments of what they earn."""

    chance: Node
    mean: Node
    variance: Node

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


def _leak(chance: Node, pivot: Node, time: Node = ONE) -> Node:
    """The chance, or where nothing leaves the node, a vanishing one: a trap takes for ever."""
    return chance if pivot.constant else call("_leak", chance, pivot, time)


class Traced(Solver[Node]):
    """Values are Nodes."""

    blind = True

    def __init__(self, lifter: Lifter) -> None:
        self.lifter = lifter
        self.width = 1  # how many floats the program holds for each point, beyond its temporaries

    def lift(self, expr: Expr) -> Node:
        return self.lifter(expr)

    def apply(self, function: Callable[..., Expr], *values: Node) -> Node:
        names = [sympy.Dummy() for _ in values]
        self.lifter.nodes.update(zip(names, values, strict=True))
        return self.lifter(function(*names))

    def vanishes(self, value: object) -> bool:
        return not value

    def unless_infinite(self, time: Node, value: Node, otherwise: int) -> Node:
        return call("_unless_infinite", time, value, constant(otherwise))

    def unless_trapped(
        self, time: Node, variance: Node, walk: Passage, pairs: Sequence[int]
    ) -> Node:
        chain = [self._matrix(self.system(walk), 2), literal(str(list(pairs)))]
        if walk.timed:
            waits = [list(self.waits(walk).values())]
            chain += [table(waits, vector=True), literal(str(list(walk.racing)))]
        return vectorised("_unless_trapped", time, variance, *chain)

    def require_end(self, passage: Passage) -> None:
        """A trap may be out of reach at the point that is asked, so `_leak` decides then."""

    def _weights(self, passage: Passage) -> list[dict[int, Node]]:
        """Where all of a node's rates are 0, it returns to itself at a vanishing one."""
        require_work(len(passage), 500, _TOO_LARGE)
        rows = super()._weights(passage)
        for node in passage.racing:
            row = rows[node]
            if loop := _leak(row.get(node, ZERO), total([ZERO, *row.values()])):
                row[node] = loop
            if MISS in row:  # the rate of a discount by z = 0 is infinite
                row[MISS] = vectorised("np.minimum", row[MISS], constant(10**300))
        return rows

    def _ending(self, passage: Passage) -> list[dict[int, Node]]:
        rows = self.system(passage)
        for row in rows:
            if MISS in row:
                row[HIT] = row.get(HIT, ZERO) + row.pop(MISS)
        return rows

    def _eliminate(
        self, passage: Passage, rewards: Sequence[Reward[Node]], drained: bool = True
    ) -> list[tuple[int, dict[int, Node]]]:
        """Each node's equation x = Σ a_j x_j + b in the nodes after it, the source last.

        A `drained` trap leaks to the end. Otherwise later pivots would miss what it holds.
        """
        rows = self._ending(passage)
        for c, reward in enumerate([self.waits(passage), *rewards]):
            for node, x in reward.items():
                rows[node][_TIME - c] = x
        solved, work = [], 0
        for node, sources in pivots(rows):
            row = rows[node]
            if row.pop(node, None) is not None:
                ways = [j for j in row if j >= HIT]
                leaving = total([ZERO, *(row[j] for j in ways)])
                pivot = _leak(leaving, leaving, row[_TIME])
                if drained and sources and ways != [HIT] and pivot is not leaving:
                    row[HIT] = _leak(row.get(HIT, ZERO), leaving, row[_TIME])
                row = {j: ONE if ways == [j] == [HIT] else a / pivot for j, a in row.items()}
            require_work(work := work + len(sources) * len(row), 3e5, _TOO_LARGE)
            for source in sources:
                entry = rows[source].pop(node)
                for j, a in row.items():
                    rows[source][j] = rows[source].get(j, ZERO) + entry * a
            solved.append((node, row))
        return solved

    def totals(self, passage: Passage, rewards: Sequence[Reward[Node]]) -> list[Node]:
        _, source = self._eliminate(passage, rewards)[-1]
        return [source.get(_TIME - 1 - c, ZERO) for c in range(len(rewards))]

    def mean(self, passage: Passage) -> Node:
        """Any trap makes it infinite, so the chance of each plays no part."""
        return self._eliminate(passage, [], drained=False)[-1][1][_TIME]

    def everywhere(self, passage: Passage, rewards: Sequence[Reward[Node]]) -> list[list[Node]]:
        solved, columns = self._eliminate(passage, rewards, drained=False), []
        for c in range(len(rewards)):
            known = {_TIME - 1 - c: ONE}
            for node, row in reversed(solved):
                known[node] = sum((a * known[j] for j, a in row.items() if j in known), ZERO)
            columns.append([known[node] for node in range(len(passage))])
        return columns

    def scatter(self, passage: Passage, means: Reward[Node], variances: Reward[Node]) -> Node:
        """Eliminate with a Path on each edge, since E[X²] − E[X]² cancels when X is steady."""
        rows = [
            {j: Path(chance, means[node], variances.get(node, ZERO)) for j, chance in row.items()}
            for node, row in enumerate(self._ending(passage))
        ]
        work = 0
        for node, sources in pivots(rows):
            row, stay = rows[node], Path(ONE, ZERO, ZERO)
            if loop := row.pop(node, None):
                row = row or {HIT: Path(ZERO, ZERO, ZERO)}
                leaving = total(path.chance for path in row.values())
                pivot = _leak(leaving, leaving)
                # The number of loops is geometric, with mean r and variance r / pivot.
                r = loop.chance / pivot
                delay = r * loop.mean
                stay = Path(ONE, delay, r * loop.variance + delay * loop.mean / pivot)
                for place, (j, path) in enumerate(row.items()):
                    share = path.chance if place else _leak(path.chance, leaving)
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

    def power(self, matrix: Sequence[Edges], n: Expr, cells: Cells) -> list[Node]:
        raise NotImplementedError("each use of a power has its own function in the runtime")

    def _matrix(self, rows: Sequence[dict[int, Node]], floats: int) -> Node:
        require_work(len(rows), 300, _TOO_LARGE)
        self.width = max(self.width, floats * len(rows) ** 2)
        columns = range(len(rows))
        return table([[row.get(j, row.get(j - len(rows), ZERO)) for j in columns] for row in rows])

    def _absorbed(self, function: str, passage: Passage, argument: Expr, floats: int = 4) -> Node:
        """A function of the passage's weights, with MISS and HIT as the last two states."""
        matrix = self._matrix([*self._weights(passage), {MISS: ONE}, {HIT: ONE}], floats)
        return vectorised(function, matrix, self.lift(argument))

    def pmf(self, passage: Passage, t: Expr) -> Node:
        return self._absorbed("_pmf", passage, t)

    def cdf(self, passage: Passage, t: Expr) -> Node:
        return self._absorbed("_cdf", passage, t)

    def quantile(self, passage: Passage, q: Expr) -> Node:
        return self._absorbed("_quantile", passage, q, 128)

    def continuous_cdf(self, passage: Passage, t: Expr) -> Node:
        return self._absorbed("_continuous_cdf", passage, t, 8)

    def continuous_quantile(self, passage: Passage, q: Expr) -> Node:
        return self._absorbed("_continuous_quantile", passage, q, 256)

    def matrix_power(self, rows: Rows, n: Expr) -> Node:
        matrix = self._matrix([{j: self.lift(w) for j, w in row.items()} for row in rows], 4)
        return vectorised("_matrix_power", matrix, self.lift(n))

    def _count(self, function: str, walk: Passage, pairs: Sequence[int], n: Expr) -> Node:
        matrix = self._matrix(self.system(walk), 4 * len(walk))
        return vectorised(function, matrix, literal(str(list(pairs))), self.lift(n))

    def count_mean(self, walk: Passage, pairs: Sequence[int], n: Expr) -> Node:
        return self._count("_count_mean", walk, pairs, n)

    def count_variance(self, walk: Passage, pairs: Sequence[int], n: Expr) -> Node:
        return self._count("_count_variance", walk, pairs, n)
