"""Values of large chains, in sparse floating point, each with a proven bound on its error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu
from sympy import Expr

from qrsym.algebra.field import Value
from qrsym.solvers.dense import Balls
from qrsym.solvers.passage import HIT, Edges, Passage
from qrsym.solvers.solver import InfiniteError, Reward

DENSE_UP_TO = 260
MAX_PRODUCTS = 3e9  # multiplications in one run of time steps
EPS = float(np.finfo(float).eps)
FLOOR = 1e-300  # covers underflow


class Sparse(Balls):
    """Balls from floats where the chain is too large for dense matrices."""

    rounded = False  # whether floats took part, so that more precision cannot help
    _last: "tuple[Passage | None, _Law | None]" = None, None

    def totals(self, passage: Passage, rewards: Sequence[Reward]) -> list[Value]:
        if len(passage) <= DENSE_UP_TO:
            return super().totals(passage, rewards)
        return self._excursions(passage).totals(rewards)

    def everywhere(self, passage: Passage, rewards: Sequence[Reward]) -> list[list[Value]]:
        if len(passage) <= DENSE_UP_TO:
            return super().everywhere(passage, rewards)
        excursions = self._excursions(passage)
        home = excursions.solve(excursions.returns)
        return [
            [first, *(y + h * first for y, h in zip(excursions.solve(r), home, strict=True))]
            for r, first in zip(rewards, excursions.totals(rewards), strict=True)
        ]

    def _excursions(self, passage: Passage) -> "_Excursions":
        self.rounded = True
        return _Excursions(self.system(passage))

    def _floats(self, rows: Sequence[Edges]) -> tuple[Any, float]:
        """The matrix, and a bound on the relative error that one product with it adds."""
        value = {w: float(self.lift(w)) for w in {w for row in rows for _, w in row}}
        cells = [(value[w], i, j) for i, row in enumerate(rows) for j, w in row if j >= 0]
        data, *where = zip(*cells, strict=True)
        return csr_array((data, where), shape=(len(rows),) * 2), EPS * (max(map(len, rows)) + 1)

    def power(self, matrix: Sequence[Edges], n: Expr, cells: Sequence[tuple[int, int]]) -> Value:
        columns = {j for _, j in cells}
        if len(matrix) <= DENSE_UP_TO or n * len(columns) * sum(map(len, matrix)) > MAX_PRODUCTS:
            return super().power(matrix, n, cells)
        self.rounded = True
        step, error = self._floats(matrix)
        place = {j: place for place, j in enumerate(columns)}
        block = np.zeros((len(matrix), len(columns)))
        block[list(place), list(place.values())] = 1
        for _ in range(n):
            block = step @ block
        return [_ball(block[i, place[j]], error * int(n)) for i, j in cells]

    def _law(self, passage: Passage) -> "_Law | None":
        """Step until every node has the same hazard. None if dense matrices must do it."""
        if len(passage) <= DENSE_UP_TO or passage.hopeless:
            return None
        step, error = self._floats(passage.edges)
        hits = [float(row.get(HIT, 0)) for row in self.system(passage)]
        block = np.stack([hits, np.ones(len(hits))], axis=1)  # P(L = t + 1) and P(L > t)
        head = [0.0]
        for t in range(1, min(50_000, int(MAX_PRODUCTS / step.nnz / 2))):
            head.append(block[0, 0])
            block = step @ block
            if block[:, 1].min() < 1e-250:
                break
            hazards = block[:, 0] / block[:, 1]
            low, high, slack = hazards.min(), hazards.max(), 2 * (t + 1) * error
            if low > 1e-250 and high - low <= slack * high / 8:
                self.rounded = True
                hazard = _ball(low, slack).union(_ball(high, slack))
                pmf = [_ball(x, (i + 1) * error) if x else arb(0) for i, x in enumerate(head)]
                return _Law(pmf, _ball(block[0, 1], slack), hazard)
        return None

    def _asked(self, question: str, passage: Passage, argument: Expr) -> Value:
        if self._last[0] is not passage:
            self._last = passage, self._law(passage)
        law = self._last[1]
        if law is None:
            return getattr(super(), question)(passage, argument)
        answer: Callable[[Value], Value] = getattr(law, question)
        return answer(self.lift(argument) if question == "quantile" else int(argument))

    def pmf(self, passage: Passage, t: Expr) -> Value:
        return self._asked("pmf", passage, t)

    def cdf(self, passage: Passage, t: Expr) -> Value:
        return self._asked("cdf", passage, t)

    def quantile(self, passage: Passage, q: Expr) -> Value:
        return self._asked("quantile", passage, q)


def _ball(value: float, relative: float) -> Any:
    return arb(float(value), 1.01 * relative * float(value) + FLOOR)


@dataclass(frozen=True)
class _Law:
    """A distribution as a list, then a geometric tail.

    Once P(L = t + 1) / P(L > t) lies in one interval from every node, it stays there: both are
    multiplied by the same non-negative matrix at each step.
    """

    head: list[Any]
    survival: Any  # P(L > t) at the last t of the head
    hazard: Any

    def _decay(self, t: int) -> Any:
        return (t - len(self.head) + 1) * (-self.hazard).log1p()

    def pmf(self, t: int) -> Any:
        if t < len(self.head):
            return self.head[t]
        return self.survival * self._decay(t - 1).exp() * self.hazard

    def cdf(self, t: int) -> Any:
        tail = -self.survival * self._decay(t).expm1() if t >= len(self.head) else 0
        return sum(self.head[: t + 1]) + tail

    def quantile(self, q: Any) -> Any:
        if q == 1:
            raise InfiniteError
        cdf = arb(0)
        for t, mass in enumerate(self.head):
            cdf += mass
            if not cdf < q:
                return arb(t) if cdf >= q else arb.nan()
        steps = ((cdf - q) / self.survival).log1p() / (-self.hazard).log1p()
        return steps.ceil() + len(self.head) - 1


class _Excursions:
    """A passage cut at every return to its source.

    A rare success makes I − Q nearly singular, but one excursion is short, so its system A is
    not. A is an M-matrix: any y ≥ 0 with Ay ≥ |b − Ax| bounds the error of x, entry by entry.
    """

    def __init__(self, rows: Sequence[dict[int, Any]]) -> None:
        self.departures = rows[0]
        self.returns = {i: row[0] for i, row in enumerate(rows) if 0 in row}
        self.ends = {i: sum((x for j, x in r.items() if j < 0), arb(0)) for i, r in enumerate(rows)}
        inner = list(enumerate(rows))[1:]
        cells = [(float(x), i - 1, j - 1) for i, row in inner for j, x in row.items() if 0 < j != i]
        data, *where = zip(*cells, (0.0, 0, 0), strict=True)
        leaving = [float(sum(x for j, x in row.items() if j != i)) for i, row in inner]
        self.matrix = diags_array(leaving) - csr_array((data, where), shape=(len(inner),) * 2)
        # Without pivoting, the factors keep the signs of A and small entries keep their digits.
        self.factors = splu(self.matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)

    def solve(self, right: Reward, transpose: bool = False) -> list[Any]:
        """A⁻¹b, or its transpose's, at every node but the source."""
        matrix = (self.matrix.T if transpose else self.matrix).tocsr().astype(np.longdouble)
        balls = [arb(right.get(node + 1, 0)) for node in range(matrix.shape[0])]
        b = np.array([float(x) for x in balls])
        rounding = 0.51 * EPS + (np.diff(matrix.indptr) + 2) * np.finfo(np.longdouble).eps

        def inverse(vector: Any) -> Any:
            return self.factors.solve(vector.astype(float), "T" if transpose else "N")

        x = inverse(b)
        x += inverse(b - matrix @ x)
        slack = abs(b - matrix @ x) + rounding * (abs(matrix) @ abs(x) + abs(b)) + FLOOR
        slack += [1.01 * float(ball.rad()) for ball in balls]
        y = 1.1 * inverse(slack)
        if not ((y > 0) & (matrix @ y - rounding * (abs(matrix) @ y) >= slack)).all():
            return [arb.nan()] * len(balls)
        return list(map(arb, x.tolist(), y.tolist()))

    def totals(self, rewards: Sequence[Reward]) -> list[Any]:
        """Each reward of one excursion, by the chance that it is the last."""
        visits = [arb(1), *self.solve(self.departures, transpose=True)]
        last, *sums = (
            sum((visits[i] * x for i, x in reward.items()), arb(0))
            for reward in (self.ends, *rewards)
        )
        return [total / last for total in sums]
