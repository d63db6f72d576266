"""A long, smooth sequence x(t) over whole time steps, stored as a piecewise polynomial.

The steps are cut at `edges` into panels, and each panel holds one Chebyshev series. `fit` finds
them by adaptive interpolation: it halves a panel until the last coefficients are negligible. Most
operations sample their result and fit it again, and sums over steps use Gauss quadrature. So the
cost depends on the shape of a sequence, and not on its length. `ValueTable` has the same methods.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from qrsym.trees.composition import chebyshev_panels as chebyshev
from qrsym.trees.composition.value_table import (
    NEGLIGIBLE,
    Floats,
    Integers,
    ValueTable,
    require_table,
)

TOLERANCE = 1e-13  # for a panel's last coefficients, relative to its values plus the overall mean
MAX_PANELS = 1500
LIFETIMES = 40  # exp(−rate t) counts as 0 once rate · t is past this
_BATCH = 2**15  # steps that are evaluated at once when a table is made


class RoughError(Exception):
    """The sequence has too much detail for polynomials."""


class Overlaps(NamedTuple):
    """Gauss rules for a convolution Σ_u x(t − u) y(u) at several times t.

    Each sum is cut into runs of u on which x and y are both one polynomial. A run is a column here.
    """

    time: Integers  # the index of the t whose sum the run belongs to
    panel: Integers  # the panel of y that holds the run
    x: Floats  # the nodes, in that panel's coordinate
    weights: Floats  # the Gauss weights times x(t − u)


@dataclass(frozen=True, eq=False)
class Piecewise:
    """x(t), with column i of the coefficients for edges[i] ≤ t < edges[i + 1], and 0 outside."""

    edges: Integers
    coefficients: Floats
    NOISE_FLOOR: ClassVar[float] = TOLERANCE / 2  # the error of a value, as a share of the largest
    # A jump at a panel's first step is shared by all its coefficients, so the test of fit passes
    # one that is ORDER times the tolerance. That is lost in a long sum, but not in a single value.
    JUMP_ERROR: ClassVar[float] = chebyshev.ORDER * TOLERANCE

    @staticmethod
    def impulse(time: int, value: float) -> "Piecewise":
        """The sequence that is `value` at one time, and 0 at all others."""
        return Piecewise(np.array([time, time + 1]), value * np.eye(chebyshev.ORDER, 1))

    @staticmethod
    def geometric(rate: float, start: int, end: int) -> "Piecewise":
        """exp(−rate (t − start)) from start up to end, or until it has died out."""
        if rate > LIFETIMES:
            return Piecewise.impulse(start, 1)
        length = end - start if rate * (end - start) < LIFETIMES else int(LIFETIMES / rate) + 1
        # Panels get longer as the exponential fades, since less relative accuracy is needed there.
        lifetimes = np.array([0, 2, 4, 6.5, 9, 12, 15, 19, 24, 30])
        cuts = (lifetimes[lifetimes < rate * length] / rate).astype(np.int64)
        edges = np.unique(np.append(cuts, [0, length]))
        return fit(lambda t: np.exp(-rate * t), edges).shifted(start)

    @staticmethod
    def from_table(table: ValueTable, edges: Sequence[int]) -> "Piecewise":
        """Fit a table, starting from edges at its likely breakpoints, and check every value."""
        end = max(table.end, 1)
        cuts = np.unique([0, *(edge for edge in edges if edge < end), end])
        for _ in range(8):
            fitted = fit(table.at, cuts)
            errors = np.abs(fitted.to_table().values[: table.end] - table.values)
            missed = np.flatnonzero(
                errors > 4 * Piecewise.NOISE_FLOOR * np.abs(table.values).max(initial=0)
            )
            if not len(missed):
                return fitted
            # A peak fell between the samples. An edge there makes it one of them.
            _, firsts = np.unique(np.searchsorted(fitted.edges, missed), return_index=True)
            cuts = np.union1d(fitted.edges, missed[firsts])
        raise RoughError

    def to_table(self) -> ValueTable:
        require_table(self.end)
        values = np.zeros(self.end)
        for column, start, end in zip(
            self.coefficients.T, self.edges, self.edges[1:], strict=False
        ):
            for first in range(start, end, _BATCH):
                steps = np.arange(first, min(first + _BATCH, end))
                values[steps] = chebyshev.evaluate(
                    column, chebyshev.coordinate(steps - start, end - start)
                )
        return ValueTable(values)

    @property
    def end(self) -> int:
        return int(self.edges[-1])

    @property
    def size(self) -> int:
        return self.coefficients.size

    def peak(self) -> float:
        """The largest value at the panels' sample steps."""
        return float(self.at(self.edges[:-1] + chebyshev.sample_steps(np.diff(self.edges))).max())

    def at(self, times: Integers) -> Floats:
        """The values at the times. If `times` is a matrix, each column must lie in one panel."""
        first = times if times.ndim == 1 else times[0]
        inside = (first >= self.edges[0]) & (first < self.end)
        first = np.clip(first, self.edges[0], self.end - 1)
        return np.where(inside, self._evaluate(first, np.where(inside, times - first, 0)), 0)

    def _evaluate(self, starts: Integers, steps: Floats | Integers) -> Floats:
        """x(start + step), by the polynomial of each start's panel. Steps need not be whole."""
        panel, x = _locate(self.edges, starts, steps)
        return chebyshev.evaluate(self.coefficients.take(panel, axis=1), x)

    def masses(self, origin: int = 0) -> tuple[Floats, Floats]:
        """Points u and weights m with Σ x(t) φ(t − origin) = Σ m φ(u), for a smooth φ."""
        starts = self.edges[:-1]
        steps, weights = chebyshev.gauss_rule(np.diff(self.edges))
        return (starts - origin + steps).ravel(), (weights * self._evaluate(starts, steps)).ravel()

    def total(self) -> float:
        return float(self.masses()[1].sum())

    def discounted(self, rate: float, origin: int) -> float:
        """Σ x(t) exp(−rate (t − origin)) from the origin on."""
        cuts = Piecewise.geometric(rate, origin, max(self.end, origin + 1)).edges
        edges = np.union1d(self.edges, cuts)
        edges = edges[(edges >= max(self.edges[0], origin)) & (edges <= min(self.end, cuts[-1]))]
        starts = edges[:-1]
        steps, weights = chebyshev.gauss_rule(np.diff(edges))
        # exp(−800) is already 0, and an infinite rate would give ∞ · 0 at the origin.
        weights *= np.exp(-min(rate, 800) * (starts - origin + steps))
        return float((weights * self._evaluate(starts, steps)).sum())

    def scaled(self, factor: float) -> "Piecewise":
        return Piecewise(self.edges, self.coefficients * factor)

    def shifted(self, steps: int) -> "Piecewise":
        """The sequence t ↦ x(t − steps)."""
        return Piecewise(self.edges + steps, self.coefficients)

    def _panel_sums(self, starts: Integers, ends: Integers, rate: float) -> Floats:
        """Σ x(t) exp(−rate (end − t)) over start ≤ t < end, for ranges within one panel each."""
        sums, reached = np.zeros(len(starts)), ends.copy()
        # One Gauss rule resolves a third of LIFETIMES, so go back from the end in three runs.
        longest = int(min(LIFETIMES / 3 / rate if rate else math.inf, self.end)) + 1
        for _ in range(3):
            if len(runs := np.flatnonzero(reached > starts)):
                first = np.maximum(starts[runs], reached[runs] - longest)
                steps, weights = chebyshev.gauss_rule(reached[runs] - first)
                weights *= np.exp(rate * (first - ends[runs] + steps)) if rate else 1
                sums[runs] += (weights * self._evaluate(first, steps)).sum(axis=0)
                reached[runs] = first
        return sums

    def range_sums(self, starts: Integers, ends: Integers, rate: float = 0) -> Floats:
        """Σ x(t) exp(−rate (end − t)) over start ≤ t < end, for any ranges.

        A range is cut into a part of one panel (from `low` to `after`), whole panels, and a part
        of another (from `before` to `high`).
        """
        edges = self.edges
        low, high = (np.clip(times, edges[0], edges[-1]) for times in (starts, ends))
        after = np.minimum(edges[np.searchsorted(edges, low)], high)
        before = np.maximum(edges[np.searchsorted(edges, high, side="right") - 1], after)
        runs = np.concatenate([[low, after], [before, high], [edges[:-1], edges[1:]]], axis=1)
        first, last, whole = np.split(
            self._panel_sums(runs[0], runs[1], rate), [len(low), 2 * len(low)]
        )
        covered = (edges[:-1] >= after[:, None]) & (edges[1:] <= before[:, None])

        def fading(ages: Integers) -> Floats | float:
            return np.exp(-rate * np.maximum(ages, 0)) if rate else 1

        middle = (covered * fading(ends[:, None] - edges[1:])) @ whole
        return np.asarray(first * fading(ends - after) + middle + last * fading(ends - high))

    def tail(self) -> "Piecewise":
        """The sequence t ↦ Σ x(u) over u > t."""

        def sums(times: Integers) -> Floats:
            ends = np.full(times.size, self.end)
            return self.range_sums(times.ravel(), ends).reshape(times.shape)

        return fit(sums, np.union1d(self.edges, [0])).shifted(-1)

    def overlaps(self, edges: Integers, times: Integers) -> Overlaps:
        """Gauss rules for Σ_u x(t − u) y(u) at each time t, for any y with these panel edges."""
        mirrored = times[:, None] + 1 - self.edges
        cuts = np.concatenate([mirrored, np.broadcast_to(edges, (len(times), len(edges)))], axis=1)
        low, high = np.maximum(mirrored[:, -1:], edges[0]), np.minimum(mirrored[:, :1], edges[-1])
        cuts = np.sort(np.clip(cuts, low, high))
        time, run = np.nonzero(np.diff(cuts))
        starts = cuts[time, run]
        steps, weights = chebyshev.gauss_rule(cuts[time, run + 1] - starts)
        weights *= self._evaluate(times[time] - starts, -steps)
        return Overlaps(time, *_locate(edges, starts, steps), weights)

    def moving_sum(self, rate: float, most: int, partner: "Piecewise") -> "Piecewise":
        """The sequence t ↦ Σ exp(−rate k) x(t − k) over k = 1 … most, while x or `partner` lasts.

        The result will be multiplied by `partner`, so it gets the partner's edges too. A short
        partner uses only the first, small sums, which would be lost in a long panel's rounding.
        """
        if not most or not math.exp(-rate):
            return Piecewise.impulse(0, 0)

        def sums(times: Integers) -> Floats:
            return self.range_sums(times.ravel() - most, times.ravel(), rate).reshape(times.shape)

        # Each edge recurs `most` steps later, unless the exponential has died out by then.
        fades = rate * most > LIFETIMES
        edges = np.append(self.edges, self.edges[:0] if fades else self.edges + most)
        end = min(max(self.end, partner.end), self.end + most)
        edges = np.append(edges, partner.edges)
        return fit(sums, np.unique([*edges[edges < end], 0, end]))

    @staticmethod
    def mix(terms: Sequence[tuple[float, Sequence["Piecewise"]]]) -> "Piecewise":
        """Σ weight · x(t) y(t) … over terms (weight, [x, y, …]), without its negligible end."""
        terms = [term for term in terms if term[0]] or [(0, [Piecewise.impulse(0, 0)])]
        sequences = dict.fromkeys(x for _, factors in terms for x in factors)
        end = max(1, *(min(x.end for x in factors) for _, factors in terms))
        edges = np.unique(np.clip(np.concatenate([[0], *(x.edges for x in sequences)]), 0, end))

        def values(times: Integers) -> Floats:
            at = {x: x.at(times) for x in sequences}
            return np.asarray(sum(math.prod((at[x] for x in xs), start=w) for w, xs in terms))

        # A sum without products keeps the degree, so its first fit is exact.
        linear = all(len(factors) == 1 for _, factors in terms)
        mixed = fit(values, np.union1d(edges, [end]), math.inf if linear else TOLERANCE)
        sizes = np.abs(mixed.coefficients).max(axis=0) * np.diff(mixed.edges)
        count = np.flatnonzero(sizes > 1e3 * NEGLIGIBLE * sizes.max()).max(initial=0) + 1
        return Piecewise(mixed.edges[: count + 1], mixed.coefficients[:, :count].copy())


def _locate(edges: Integers, starts: Integers, steps: Floats | Integers) -> tuple[Integers, Floats]:
    """The panel of each start, and the coordinate of start + step in that panel."""
    panel = np.searchsorted(edges, starts, side="right") - 1
    return panel, chebyshev.coordinate(
        starts - edges[panel] + steps, edges[panel + 1] - edges[panel]
    )


def fit(
    function: Callable[[Integers], Floats], edges: Integers, tolerance: float = TOLERANCE
) -> Piecewise:
    """Interpolate between the edges, and halve each panel until its polynomial has converged."""
    starts, lengths = edges[:-1], np.diff(edges)
    kept_starts: list[int] = []
    kept: list[Floats] = []
    average = 0.0
    while len(starts):
        if len(kept_starts) + len(starts) > MAX_PANELS:
            raise RoughError
        steps = chebyshev.sample_steps(lengths)
        batches = np.array_split(starts + steps, len(starts) // 64 + 1, axis=1)
        values = np.concatenate([function(batch) for batch in batches], axis=1)
        matrices = chebyshev.basis(chebyshev.coordinate(steps, lengths)).T
        coefficients = chebyshev.solve(matrices, values.T[:, :, None], lengths)[:, :, 0].T
        sizes = np.abs(values).max(axis=0)
        average = average or float(np.abs(coefficients[0]) @ lengths / (edges[-1] - edges[0]))
        converged = chebyshev.fit_error(coefficients, lengths) / tolerance <= sizes + average
        kept_starts.extend(starts[converged])
        kept.append(coefficients[:, converged])
        starts, lengths = starts[~converged], lengths[~converged]
        halves = lengths // 2
        starts, lengths = np.append(starts, starts + halves), np.append(halves, lengths - halves)
    order = np.argsort(kept_starts)
    return Piecewise(
        np.append(np.sort(kept_starts), edges[-1]), np.hstack(kept).take(order, axis=1)
    )
