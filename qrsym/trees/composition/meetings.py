"""When the two inputs of a swap or a distillation meet, and what storage has done to them by then.

The inputs "meet" at step t if the later one comes at t, within the cut-off c of the earlier one.
If they come with the distributions x and y, and waiting multiplies them by d_x and d_y a step, then
(Li, Coopmans and Elkouss, arXiv:2005.04946)

    meeting(t) = x(t) y(t) + y(t) Σ d_x^k x(t − k) + x(t) Σ d_y^k y(t − k),    k = 1 … c.

With d = 1 this is the probability to meet at t. The same sum gives the mean product of two of the
inputs' correlations, if x and y are weighted by those, and each d is the decay of its correlation.

Each result carries two estimates of its numerical error. `error` is relative, and holds for the
times and probabilities of the bulk of a distribution. `noise_floor` is the absolute error of any
one value, as a share of the largest, and matters in the tails. A correlation is a ball (Arb's
midpoint-radius interval) whose radius is its error. The constants in these estimates are safety
margins, which the tests hold against exact values.

`Seq` is the type of a sequence over time: a table of its values (`ValueTable`), or polynomials on
intervals that are called panels (`Piecewise`).

`mix([(c, [x, y]), …])` is the sequence c·x(t)·y(t) + …, cut off where it has become negligible.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb

from qrsym.errors import TooLargeError
from qrsym.trees.composition.piecewise import Piecewise
from qrsym.trees.composition.support import fastest
from qrsym.trees.composition.value_table import ValueTable
from qrsym.trees.operations import Pair


@dataclass(frozen=True, eq=False)
class Part[Seq: (ValueTable, Piecewise)]:
    """A part of a correlation x. The parts' mean · pmf(t) add up to E[x; T = t].

    The methods for sequences need them to be positive. So a correlation has one part with a
    positive mean and one with a negative mean, of which either may be missing.
    """

    mean: arb
    pmf: Seq  # it sums to 1


# The parts of each correlation that is asked for, by its axis.
type Correlations[Seq: (ValueTable, Piecewise)] = Mapping[int, tuple[Part[Seq], ...]]


def sequences_in(correlations: Correlations[Any]) -> list[Any]:
    """The sequences of all the parts."""
    return [part.pmf for parts in correlations.values() for part in parts]


def with_sequences[Seq: (ValueTable, Piecewise)](
    correlations: Correlations[Any], new: Mapping[Any, Seq]
) -> Correlations[Seq]:
    """The same correlations, with each part's sequence replaced by its entry in `new`."""
    return {k: tuple(Part(x.mean, new[x.pmf]) for x in parts) for k, parts in correlations.items()}


@dataclass(frozen=True)
class PairDistribution[Seq: (ValueTable, Piecewise)]:
    """The time T at which a pair comes, and its correlations."""

    pmf: Seq  # P(T = t)
    correlations: Correlations[Seq]
    error: float
    noise_floor: float

    @property
    def sequences(self) -> list[Seq]:
        """Its distinct sequences, `pmf` first. If nothing decays, that is the only one."""
        return list(dict.fromkeys([self.pmf, *sequences_in(self.correlations)]))


class Meetings[Seq: (ValueTable, Piecewise)]:
    """The sums meeting(t) for two inputs, each computed once.

    `pmf` is the probability to meet at t, and `probability` is its total. `floor_error` is the
    relative error that the inputs' noise floors cause in that total.
    """

    def __init__(
        self,
        pair: Pair,
        a: PairDistribution[Seq],
        b: PairDistribution[Seq],
        unit: int,
        cutoff: int,
    ) -> None:
        self.a: PairDistribution[Seq] = a
        self.b: PairDistribution[Seq] = b
        self._cutoff = cutoff
        self._waits: dict[tuple[Seq, float, Seq], Any] = {}
        self._sums: dict[tuple[Seq, float, Seq, float], tuple[Seq, arb]] = {}
        pmf, self.probability = self._meeting(a.pmf, 0, b.pmf, 0)
        self.pmf: Seq = pmf
        if not self.probability > 0:
            raise TooLargeError(
                "the probability that two inputs meet their cut-off is smaller than its numerical "
                "error. Take a longer cut-off or fewer levels."
            )
        self.floor_error = float(self.probability.rad() / self.probability.mid())
        self.error = self._inherited_error([fastest(each) // unit for each in pair.inputs])

    def weighted(self, x: Seq, rate_x: float, y: Seq, rate_y: float) -> tuple[Seq, arb]:
        """meeting(t) with d = exp(−rate), and its total as a share of all the meetings.

        The share is what storage leaves of a product of correlations. It is 1 if nothing decays.
        """
        sequence, total = self._meeting(x, rate_x, y, rate_y)
        if sequence is self.pmf:
            return sequence, arb(1)
        # An error in the inputs' distributions cancels out of the share if nothing decays, and
        # counts fully once much does. The total is exp(−depth), which is off by `depth` roundings.
        depth = abs(math.log(max(float(total), 1e-300)))
        rounding = self.pmf.NOISE_FLOOR + ValueTable.NOISE_FLOOR * depth
        radius = 2 * self.error * min(1, depth) + self.floor_error + rounding
        return sequence, total / self.probability.mid() * arb(1, radius)

    def free_memory(self) -> None:
        self._waits.clear()
        self._sums.clear()

    def _waiting(self, x: Seq, rate: float, partner: Seq) -> Any:
        """Σ d^k x(t − k) over k = 1 … c, as a factor for `mix`: the input is stored at t."""
        if (key := (x, rate, partner)) not in self._waits:
            self._waits[key] = x.moving_sum(rate, self._cutoff, partner)
        return self._waits[key]

    def _meeting(self, x: Seq, rate_x: float, y: Seq, rate_y: float) -> tuple[Seq, arb]:
        """meeting(t), and its total as a ball whose radius is due to the inputs' noise floors."""
        if (key := (x, rate_x, y, rate_y)) not in self._sums:
            x_waits, y_waits = self._waiting(x, rate_x, y), self._waiting(y, rate_y, x)
            terms: list[tuple[float, list[Any]]] = [(1, [y, x_waits]), (1, [x, y_waits])]
            if x_waits is y_waits:
                terms = [(2, [y, x_waits])]
            sequence = x.mix([(1, [x, y]), *terms])
            # Each value is off by noise_floor · peak, and counts in a window of `width` steps.
            cutoff = self._cutoff
            width = 1 + sum(min(cutoff, 1 / r) if r else cutoff for r in (rate_x, rate_y))
            floors = self.a.noise_floor + self.b.noise_floor
            radius = floors * min(1, width * x.peak(), width * y.peak())
            found = sequence, arb(max(sequence.total(), 0), radius)
            self._sums[key] = self._sums[y, rate_y, x, rate_x] = found  # the sum is symmetric
        return self._sums[key]

    def _inherited_error(self, starts: list[int]) -> float:
        """The relative error of `pmf`, from the inputs' errors and their first possible times."""
        a, b = self.a, self.b
        wait = _mean_wait(self.pmf, max(starts))
        first = _mean_wait(a.pmf, starts[0])
        waits = [first, first if a is b else _mean_wait(b.pmf, starts[1])]
        # An input's error counts by its share of the wait.
        error = sum(x.error * min(1, own / wait) for x, own in zip((a, b), waits, strict=True))
        # It counts more if they meet only far out in a tail. `rarity` grows as 1/P(they meet).
        rarity = self.floor_error / (a.noise_floor + b.noise_floor)
        error = max(error * math.log(max(rarity, math.e)), self.floor_error)
        if isinstance(self.pmf, Piecewise) and max(waits) > 10 * wait:
            error += Piecewise.JUMP_ERROR  # the meetings use only a few steps of a long panel
        return error


def moment(x: ValueTable | Piecewise, power: int, origin: int = 0) -> float:
    """Σ x(t) (t − origin)^power."""
    times, masses = x.masses(origin)
    return float((masses * times**power).sum())


def _mean_wait[Seq: (ValueTable, Piecewise)](x: Seq, first: int) -> float:
    """The mean time under x, counted so that its first possible step is 1."""
    times, masses = x.masses(first)
    return 1 + abs(float(np.einsum("i,i", times, masses) / masses.sum()))
