"""A sequence x(t) over whole time steps, stored as the array of its values.

A table can hold any pattern, at a cost in proportion to its length. `Piecewise` has the same
methods for long, smooth sequences, so the rest of composition works with either.
"""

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
NEGLIGIBLE = 1e-20  # values below this share of the largest are dropped from a sequence's end
_ROW = 16
_LAGS = np.arange(_ROW) - np.arange(_ROW)[:, None]


def require_table(steps: int) -> None:
    """Raise an error if a table of this many steps is past the limit."""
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
    NOISE_FLOOR: ClassVar[float] = 1e-15  # the error of a value, as a share of the largest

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
        """Points u and weights m with Σ x(t) φ(t − origin) = Σ m φ(u), for any function φ."""
        return np.arange(-origin, self.end - origin, dtype=float), self.values

    def total(self) -> float:
        return float(self.values.sum())

    def discounted(self, rate: float, origin: int) -> float:
        """Σ x(t) exp(−rate (t − origin)) from the origin on."""
        values = self.values[origin:]
        # exp(−800) is already 0, and an infinite rate would give ∞ · 0 at the origin.
        return float((values * np.exp(-min(rate, 800) * np.arange(len(values)))).sum())

    def scaled(self, factor: float) -> ValueTable:
        return ValueTable(self.values * factor)

    def shifted(self, steps: int) -> ValueTable:
        """The sequence t ↦ x(t − steps)."""
        return ValueTable(np.concatenate([np.zeros(steps), self.values])) if steps else self

    def tail(self) -> ValueTable:
        """The sequence t ↦ Σ x(u) over u > t."""
        return ValueTable(_running_sums(self.values[:0:-1], 0)[::-1])

    def moving_sum(self, rate: float, most: int, partner: ValueTable) -> ValueTable:
        """The sequence t ↦ Σ exp(−rate k) x(t − k) over k = 1 … most, up to the partner's end.

        As in binary exponentiation, each bit of `most` doubles the range of k, and a 1 then adds
        one more term. Nothing is subtracted, so small sums keep their digits.
        """
        end = min(partner.end, self.end + most)
        first = np.zeros(end)  # the term k = 1
        first[1 : self.end + 1] = math.exp(-rate) * self.values[: end - 1]
        if most >= end:
            return ValueTable(_running_sums(first, rate))
        sums, width = np.zeros(end), 0  # the sum over k = 1 … width
        for bit in f"{most:b}":
            if width:
                sums[width:] += math.exp(-rate * width) * sums[: end - width]
            width *= 2
            if bit == "1":
                sums[width:] += (math.exp(-rate * width) if width else 1) * first[: end - width]
                width += 1
        return ValueTable(sums)

    @staticmethod
    def mix(terms: Sequence[tuple[float, Sequence[ValueTable]]]) -> ValueTable:
        """Σ weight · x(t) y(t) … over terms (weight, [x, y, …]), without its negligible end."""
        ends = [min(x.end for x in factors) if weight else 0 for weight, factors in terms]
        values = np.zeros(max(ends))
        for end, (weight, factors) in zip(ends, terms, strict=True):
            values[:end] += math.prod((x.values[:end] for x in factors), start=weight)
        significant = values > NEGLIGIBLE * values.max(initial=0)
        return ValueTable(values[: max(significant.tobytes().rfind(1), 0) + 1])


def _running_sums(values: Floats, rate: float) -> Floats:
    """Σ exp(−rate k) x(t − k) over k ≥ 0, at each t.

    One matrix product sums inside short rows. What each row carries into the next is the same kind
    of sum, over the rows. So rounding errors pile up over few additions, and not over all.
    """
    rows = np.zeros((len(values) // _ROW + 1, _ROW))
    rows.reshape(-1)[: len(values)] = values
    # exp(−800) is already 0, and an infinite rate would give ∞ · 0.
    fading = np.exp(-min(rate, 800) * np.arange(_ROW))
    weights = np.where(_LAGS < 0, 0, fading[_LAGS])
    if len(rows) > 1:
        carried = _running_sums(rows[:-1] @ weights[:, -1], rate * _ROW)
        rows[1:, 0] += math.exp(-rate) * carried
    return np.ravel(rows @ weights)[: len(values)]
