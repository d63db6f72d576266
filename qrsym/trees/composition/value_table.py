"""A sequence as the table of its values, which holds any pattern and costs its length."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from qrsym.work_limits import require_work

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

MAX_TABLE = 2**25  # steps, at about 80 bytes each while an operation is computed
NEGLIGIBLE = 1e-20  # as a share of the largest


def require_table(steps: int) -> None:
    """Refuse a table past the limit."""
    require_work(
        steps,
        MAX_TABLE,
        f"a wait spans {steps:.2g} steps and is too uneven to compress, as when links take "
        f"unequal times. The limit is {MAX_TABLE:,} steps. Take a longer step as the unit of time.",
    )


@dataclass(frozen=True, eq=False)
class ValueTable:
    """x(t) for t = 0, 1, …, and 0 from `end` on."""

    values: Floats
    NOISE: ClassVar[float] = 1e-15  # the error of a value, as a share of the largest

    @property
    def end(self) -> int:
        return len(self.values)

    @property
    def size(self) -> int:
        return self.values.size

    def peak(self) -> float:
        return float(self.values.max(initial=0))

    def at(self, times: Integers) -> Floats:
        inside = (times >= 0) & (times < self.end)
        values = np.zeros(times.shape)
        values[inside] = self.values[times[inside]]
        return values

    def masses(self, origin: int = 0) -> tuple[Floats, Floats]:
        """Points u and weights m with Σ x(t) φ(t − origin) = Σ m φ(u)."""
        return np.arange(-origin, self.end - origin, dtype=float), self.values

    def total(self) -> float:
        return float(self.values.sum())

    def discounted(self, rate: float, origin: int) -> float:
        """Σ x(t) exp(−rate (t − origin)) from the origin on."""
        values = self.values[origin:]
        return float((values * np.exp(-min(rate, 800) * np.arange(len(values)))).sum())

    def scaled(self, factor: float) -> "ValueTable":
        return ValueTable(self.values * factor)

    def later(self, steps: int) -> "ValueTable":
        """x(t − steps)."""
        return ValueTable(np.concatenate([np.zeros(steps), self.values])) if steps else self

    def tail(self) -> "ValueTable":
        """Σ x(u) over u > t."""
        # In rows, so that roundings pile up over the square root of the length only.
        width = math.isqrt(self.end) + 1
        rows = np.zeros((width, width))
        rows.reshape(-1)[: max(self.end - 1, 0)] = self.values[:0:-1]
        before = np.cumsum(rows.sum(axis=1))[:-1, None]
        np.cumsum(rows, axis=1, out=rows)
        rows[1:] += before
        return ValueTable(rows.reshape(-1)[: max(self.end - 1, 0)][::-1])

    def window(self, rate: float, most: int, partner: "ValueTable") -> "ValueTable":
        """Σ exp(−rate k) x(t − k) over k = 1 … most, for as long as the partner lasts.

        It doubles the range of k in turn.
        """
        end = min(partner.end, self.end + most)
        first, sums, width = np.zeros(end), np.zeros(end), 0
        first[1 : self.end + 1] = math.exp(-rate) * self.values[: end - 1]
        for bit in f"{most if most < end else 1 << end.bit_length():b}":
            if 0 < width < end:
                sums[width:] += math.exp(-rate * width) * sums[: end - width]
            width *= 2
            if bit == "1" and width < end:
                sums[width:] += (math.exp(-rate * width) if width else 1) * first[: end - width]
                width += 1
        return ValueTable(sums)

    @staticmethod
    def mix(terms: Sequence[tuple[float, Sequence["ValueTable"]]]) -> "ValueTable":
        """A weighted sum of pointwise products, without its negligible end."""
        ends = [min(x.end for x in factors) if weight else 0 for weight, factors in terms]
        values = np.zeros(max(ends))
        for end, (weight, factors) in zip(ends, terms, strict=True):
            values[:end] += math.prod((x.values[:end] for x in factors), start=weight)
        felt = values[::-1] > NEGLIGIBLE * values.max(initial=0)
        return ValueTable(values[: len(values) - felt.argmax()] if felt.any() else values[:1])
