"""The solver whose values are code: it runs Gaussian elimination on Instructions, to record it.

Arithmetic on Instructions builds a program (see codegen/graph.py). This one solves x = Qx + c for
the expected rewards of a chain whose absorbing states are HIT and MISS. A pivot is the sum of the
probabilities to leave a state, never 1 − Q_ii (the method of Grassmann, Taksar and Heyman), so no
digits cancel however rare a success is. Distributions become calls of the runtime's matrix powers.

The parameters have no values yet, and some values may make a pivot 0. That state is then a trap.
The code lets a trap "leak": it is left with an infinitesimal probability, so that each result is
its limit, such as an infinite mean time, and not 0 / 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import sympy
from sympy import Expr

from qrsym.algebra.field import total
from qrsym.codegen.from_sympy import CodeBuilder
from qrsym.codegen.graph import ONE, ZERO, Instruction, call, constant, data, table
from qrsym.errors import ASK_VALUE
from qrsym.solvers.absorbing_chain import HIT, MISS, AbsorbingChain, Rows
from qrsym.solvers.elimination import eliminate
from qrsym.solvers.solver import Reward
from qrsym.solvers.transient import ContinuousTime, DiscreteTime, Quantiles
from qrsym.work_limits import require_work

_TIME = -3  # the key of a state's mean duration in its row; the c-th reward has _TIME − 1 − c
_TOO_LARGE = f"the function would be too long. {ASK_VALUE}"


@dataclass(frozen=True, slots=True)
class Path:
    """All the paths from one state to another: their probability, and their reward's moments."""

    prob: Instruction
    mean: Instruction
    variance: Instruction

    def __mul__(self, other: Path) -> Path:
        """One path and then the other. The rewards are independent, so their moments add."""
        return Path(self.prob * other.prob, self.mean + other.mean, self.variance + other.variance)

    def __add__(self, other: Path) -> Path:
        """One path or the other, by the law of total variance."""
        prob, gap = self.prob + other.prob, other.mean - self.mean
        share, other_share = self.prob / prob, other.prob / prob
        mean = share * self.mean + other_share * other.mean if gap else self.mean
        variance = share * (self.variance + other_share * gap * gap) + other_share * other.variance
        return Path(prob, mean, variance)


def _leak(prob: Instruction, pivot: Instruction, time: Instruction = ONE) -> Instruction:
    """Code for `prob`, plus an infinitesimal multiple of `time` where the pivot is 0."""
    return prob if pivot.constant else call("leak", prob, pivot, time)


class CodeRecorder(DiscreteTime[Instruction], ContinuousTime[Instruction], Quantiles[Instruction]):
    """A solver whose values are Instructions."""

    writes_code = True

    def __init__(self, builder: CodeBuilder) -> None:
        self.builder = builder
        self.width = 1  # how many floats the program holds for each point, beyond its temporaries

    def from_sympy(self, expr: Expr) -> Instruction:
        return self.builder(expr)

    def apply(self, function: Callable[..., Expr], *values: Instruction) -> Instruction:
        names = [sympy.Dummy() for _ in values]
        self.builder.instructions.update(zip(names, values, strict=True))
        return self.builder(function(*names))

    def vanishes(self, value: object) -> bool:
        return not value

    def unless_infinite(self, time: Instruction, value: Instruction, otherwise: int) -> Instruction:
        return call("unless_infinite", time, value, constant(otherwise))

    def unless_trapped(
        self, time: Instruction, variance: Instruction, walk: AbsorbingChain, pairs: Sequence[int]
    ) -> Instruction:
        details = [self._matrix(self.probabilities(walk), 2), data(pairs)]
        if walk.timed:
            waits = [list(self.mean_durations(walk).values())]
            details += [table(waits, vector=True), data(walk.continuous_time_states)]
        return call("unless_trapped", time, variance, *details)

    def require_end(self, chain: AbsorbingChain) -> None:
        """Do nothing. A trap may be unreachable for some values, so `_leak` decides at run time."""

    def _weights(self, chain: AbsorbingChain) -> list[dict[int, Instruction]]:
        """The weights. A state whose rates are all 0 gets a self-loop of infinitesimal rate."""
        require_work(len(chain), 500, _TOO_LARGE)
        rows = super()._weights(chain)
        for state in chain.continuous_time_states:
            row = rows[state]
            if loop := _leak(row.get(state, ZERO), total([ZERO, *row.values()])):
                row[state] = loop
            if MISS in row:  # the rate of a discount by z = 0 is infinite
                row[MISS] = call("minimum", row[MISS], constant(10**300))
        return rows

    def _merged_rows(self, chain: AbsorbingChain) -> list[dict[int, Instruction]]:
        """The probabilities with MISS merged into HIT, since either one ends the rewards."""
        rows = self.probabilities(chain)
        for row in rows:
            if MISS in row:
                row[HIT] = row.get(HIT, ZERO) + row.pop(MISS)
        return rows

    def _eliminate(
        self,
        chain: AbsorbingChain,
        rewards: Sequence[Reward[Instruction]],
        leak_to_hit: bool = True,
    ) -> list[tuple[int, dict[int, Instruction]]]:
        """Each state's equation x = Σ a_j x_j + b in the states that follow it. State 0 is last.

        With `leak_to_hit`, a trap's leak is an edge to HIT. Without that edge, later pivots would
        lack the probability that enters the trap.
        """
        rows = self._merged_rows(chain)
        for c, reward in enumerate([self.mean_durations(chain), *rewards]):
            for state, x in reward.items():
                rows[state][_TIME - c] = x

        def solved(state: int, sources: Sequence[int]) -> dict[int, Instruction]:
            row = rows[state]
            if row.pop(state, None) is None:
                return row
            exits = [j for j in row if j >= HIT]
            leaving = total([ZERO, *(row[j] for j in exits)])
            pivot = _leak(leaving, leaving, row[_TIME])
            if leak_to_hit and sources and exits != [HIT] and pivot is not leaving:
                row[HIT] = _leak(row.get(HIT, ZERO), leaving, row[_TIME])
            return {j: ONE if exits == [j] == [HIT] else a / pivot for j, a in row.items()}

        return eliminate(rows, solved, lambda work: require_work(work, 3e5, _TOO_LARGE))

    def expected_rewards(
        self, chain: AbsorbingChain, rewards: Sequence[Reward[Instruction]]
    ) -> list[Instruction]:
        _, source = self._eliminate(chain, rewards)[-1]
        return [source.get(_TIME - 1 - c, ZERO) for c in range(len(rewards))]

    def mean(self, chain: AbsorbingChain) -> Instruction:
        """Any trap makes the mean infinite, so the probability of each trap is not needed."""
        return self._eliminate(chain, [], leak_to_hit=False)[-1][1][_TIME]

    def expected_rewards_from_all(
        self, chain: AbsorbingChain, rewards: Sequence[Reward[Instruction]]
    ) -> list[list[Instruction]]:
        solved, columns = self._eliminate(chain, rewards, leak_to_hit=False), []
        for c in range(len(rewards)):
            known = {_TIME - 1 - c: ONE}
            for state, row in reversed(solved):
                known[state] = sum((a * known[j] for j, a in row.items() if j in known), ZERO)
            columns.append([known[state] for state in range(len(chain))])
        return columns

    def reward_variance(
        self, chain: AbsorbingChain, means: Reward[Instruction], variances: Reward[Instruction]
    ) -> Instruction:
        """Eliminate with a Path on each edge, since E[X²] − E[X]² cancels when X varies little."""
        rows = [
            {j: Path(prob, means[state], variances.get(state, ZERO)) for j, prob in row.items()}
            for state, row in enumerate(self._merged_rows(chain))
        ]

        def solved(state: int, sources: Sequence[int]) -> dict[int, Path]:
            row, stay = rows[state], Path(ONE, ZERO, ZERO)
            if loop := row.pop(state, None):
                row = row or {HIT: Path(ZERO, ZERO, ZERO)}
                leaving = total(path.prob for path in row.values())
                pivot = _leak(leaving, leaving)
                # The number of loops is geometric, with mean r and variance r / pivot.
                r = loop.prob / pivot
                delay = r * loop.mean
                stay = Path(ONE, delay, r * loop.variance + delay * loop.mean / pivot)
                for place, (j, path) in enumerate(row.items()):
                    share = _leak(path.prob, leaving) if place == 0 else path.prob
                    row[j] = replace(path, prob=share / pivot)
            if len(row) == 1:
                row = {j: replace(path, prob=ONE) for j, path in row.items()}
            # What the loops earn is added to the edges out or to the edges in, whichever are fewer.
            if len(row) <= len(sources) or state == 0:
                return {j: stay * path for j, path in row.items()}
            for source in sources:
                rows[source][state] *= stay
            return row

        _, start = eliminate(rows, solved, lambda work: require_work(work, 5e4, _TOO_LARGE))[-1]
        return start[HIT].variance

    def _matrix(self, rows: Sequence[dict[int, Instruction]], copies: int) -> Instruction:
        """Code for a square matrix, of which the runtime will hold `copies` for each point."""
        require_work(len(rows), 300, _TOO_LARGE)
        self.width = max(self.width, copies * len(rows) ** 2)
        columns = range(len(rows))  # the keys MISS and HIT count from the end
        return table([[row.get(j, row.get(j - len(rows), ZERO)) for j in columns] for row in rows])

    def _distribution_call(
        self, function: str, chain: AbsorbingChain, at: Expr, copies: int = 4
    ) -> Instruction:
        """Call a runtime function on the chain's weights, with MISS and HIT as the last states."""
        matrix = self._matrix([*self._weights(chain), {MISS: ONE}, {HIT: ONE}], copies)
        return call(function, matrix, self.from_sympy(at))

    def pmf(self, chain: AbsorbingChain, t: Expr) -> Instruction:
        return self._distribution_call("pmf", chain, t)

    def cdf(self, chain: AbsorbingChain, t: Expr) -> Instruction:
        return self._distribution_call("cdf", chain, t)

    def quantile(self, chain: AbsorbingChain, q: Expr) -> Instruction:
        return self._distribution_call("quantile", chain, q, 128)

    def continuous_cdf(self, chain: AbsorbingChain, t: Expr) -> Instruction:
        return self._distribution_call("continuous_cdf", chain, t, 8)

    def continuous_quantile(self, chain: AbsorbingChain, q: Expr) -> Instruction:
        return self._distribution_call("continuous_quantile", chain, q, 256)

    def matrix_power(self, rows: Rows, n: Expr) -> Instruction:
        matrix = self._matrix([{j: self.from_sympy(w) for j, w in row.items()} for row in rows], 4)
        return call("matrix_power", matrix, self.from_sympy(n))

    def _count_call(
        self, function: str, walk: AbsorbingChain, pairs: Sequence[int], n: Expr
    ) -> Instruction:
        """Call a runtime function for a moment of the number of pairs in n steps."""
        matrix = self._matrix(self.probabilities(walk), 4 * len(walk))
        return call(function, matrix, data(pairs), self.from_sympy(n))

    def count_mean(self, walk: AbsorbingChain, pairs: Sequence[int], n: Expr) -> Instruction:
        return self._count_call("count_mean", walk, pairs, n)

    def count_variance(self, walk: AbsorbingChain, pairs: Sequence[int], n: Expr) -> Instruction:
        return self._count_call("count_variance", walk, pairs, n)
