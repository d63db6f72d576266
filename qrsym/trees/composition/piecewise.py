"""A long, smooth sequence x(t) over whole time steps, stored as a piecewise polynomial.

The steps are cut at `edges` into panels, and each panel holds one Chebyshev series. `fit` finds
them by adaptive interpolation: it halves a panel until the last coefficients are negligible. Most
operations sample their result and fit it again, and sums over steps use Gauss quadrature. So the
cost depends on the shape of a sequence, and not on its length. `ValueTable` has the same methods.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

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
_FEW_NODES = 10  # of a Gauss rule for smooth polynomials
_BLOCK = 1600  # runs of steps that are summed at once
_BATCH = 2**15  # steps that are evaluated at once when a table is made


class RoughError(Exception):
    """The sequence has too much detail for polynomials."""


@dataclass(frozen=True, eq=False)
class Unfitted:
    """A sequence that is smooth between its edges, and is computed only where it is sampled.

    It can be a factor in `Piecewise.mix`, which saves fitting it first.
    """

    edges: Integers
    at: Callable[[Integers], Floats]

    @property
    def end(self) -> int:
        return int(self.edges[-1])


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
    def impulse(time: int, value: float) -> Piecewise:
        """The sequence that is `value` at one time, and 0 at all others."""
        return Piecewise(np.array([time, time + 1]), value * np.eye(chebyshev.ORDER, 1))

    @staticmethod
    def geometric(rate: float, start: int, end: int) -> Piecewise:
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
    def from_table(table: ValueTable, edges: Sequence[int]) -> Piecewise:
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

    @cached_property
    def lengths(self) -> Integers:
        """The number of steps in each panel."""
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def _at_nodes(self) -> tuple[Floats, Floats, Floats]:
        """Each panel's Gauss nodes, counted from its start, their weights, and the values there."""
        steps, weights = chebyshev.gauss_rule(self.lengths)
        x = chebyshev.coordinate(steps, self.lengths)
        return steps, weights, chebyshev.evaluate(self.coefficients, x)

    def peak(self) -> float:
        """The largest value at the panels' sample steps."""
        return self._peak

    @cached_property
    def _peak(self) -> float:
        x = chebyshev.coordinate(chebyshev.sample_steps(self.lengths), self.lengths)
        return float(chebyshev.evaluate(self.coefficients, x).max())

    def at(self, times: Integers) -> Floats:
        """The values at the times. If `times` is a matrix, each column must lie in one panel."""
        first = times if times.ndim == 1 else times[0]
        inside = (first >= self.edges[0]) & (first < self.edges[-1])
        starts = np.where(inside, first, self.edges[0])
        return np.asarray(self.from_starts(starts, (times - first) * inside) * inside)

    def from_starts(self, starts: Integers, steps: Floats | Integers) -> Floats:
        """x(start + step), by the polynomial of each start's panel. Steps need not be whole."""
        panel, x = locate(self.edges, starts, steps)
        return chebyshev.evaluate(self.coefficients.take(panel, axis=1), x)

    def masses(self, origin: int = 0) -> tuple[Floats, Floats]:
        """Points u and weights m with Σ x(t) φ(t − origin) = Σ m φ(u), for a smooth φ."""
        steps, weights, values = self._at_nodes
        return (self.edges[:-1] - origin + steps).ravel(), (weights * values).ravel()

    def total(self) -> float:
        _, weights, values = self._at_nodes
        return float((weights * values).sum())

    def discounted(self, rate: float, origin: int) -> float:
        """Σ x(t) exp(−rate (t − origin)) from the origin on."""
        cuts = Piecewise.geometric(rate, origin, max(self.end, origin + 1)).edges
        edges = np.union1d(self.edges, cuts)
        edges = edges[(edges >= max(self.edges[0], origin)) & (edges <= min(self.end, cuts[-1]))]
        starts = edges[:-1]
        steps, weights = chebyshev.gauss_rule(np.diff(edges))
        # exp(−800) is already 0, and an infinite rate would give ∞ · 0 at the origin.
        weights *= np.exp(-min(rate, 800) * (starts - origin + steps))
        return float((weights * self.from_starts(starts, steps)).sum())

    def scaled(self, factor: float) -> Piecewise:
        return Piecewise(self.edges, self.coefficients * factor)

    def shifted(self, steps: int) -> Piecewise:
        """The sequence t ↦ x(t − steps)."""
        return Piecewise(self.edges + steps, self.coefficients)

    def _panel_sums(self, starts: Integers, ends: Integers, rate: float) -> Floats:
        """Σ x(t) exp(−rate (end − t)) over start ≤ t < end, for ranges within one panel each."""
        sums, reached = np.zeros(len(starts)), ends.copy()
        # One Gauss rule resolves a third of LIFETIMES, so go back from the end in three runs.
        longest = int(min(LIFETIMES / 3 / rate if rate else math.inf, self.end)) + 1
        # A slow exponential is nearly a polynomial of low degree, and so needs fewer nodes.
        nodes = nodes_for(self.edges) if rate * self.lengths.max() < 4 else chebyshev.ORDER
        for _ in range(3):
            for runs in in_blocks((reached > starts).nonzero()[0]):
                first = np.maximum(starts[runs], reached[runs] - longest)
                steps, weights = chebyshev.gauss_rule(reached[runs] - first, nodes)
                if rate:
                    weights *= np.exp(rate * (first - ends[runs] + steps))
                sums[runs] += (weights * self.from_starts(first, steps)).sum(axis=0)
                reached[runs] = first
        return sums

    def range_sums(self, starts: Integers, ends: Integers, rate: float = 0) -> Floats:
        """Σ x(t) exp(−rate (end − t)) over start ≤ t < end, for any ranges.

        A range is cut into a part of one panel (from `low` to `after`), whole panels, and a part
        of another (from `before` to `high`).
        """

        def fading(ages: Integers) -> Floats | float:
            return np.exp(-rate * np.maximum(ages, 0)) if rate else 1

        edges, count = self.edges, starts.size
        low, high = (np.minimum(np.maximum(x.ravel(), edges[0]), edges[-1]) for x in (starts, ends))
        i, j = edges.searchsorted(low), edges.searchsorted(high, "right") - 1
        after = np.minimum(edges[i], high)
        before = np.maximum(edges[j], after)
        sums = self._panel_sums(
            np.concatenate([low, before, edges[:-1]]),
            np.concatenate([after, high, edges[1:]]),
            rate,
        )
        # Many ranges hold the same whole panels i … j − 1, so each such block is summed once.
        blocks, block = np.unique(i * len(edges) + j, return_inverse=True)
        (i, j), panels = np.divmod(blocks[:, None], len(edges)), np.arange(len(edges) - 1)
        whole = ((panels >= i) & (panels < j)) * fading(edges[j] - edges[1:]) @ sums[2 * count :]
        parts = (sums[:count], after), (whole[block], before), (sums[count : 2 * count], high)
        found = sum(part * fading(ends.ravel() - end) for part, end in parts)
        return np.reshape(found, starts.shape)

    def tail(self) -> Piecewise:
        """The sequence t ↦ Σ x(u) over u > t."""
        edges = np.union1d(self.edges, [0])
        return fit(lambda t: self.range_sums(t + 1, np.full(t.shape, self.end)), edges)

    def moving_sum(self, rate: float, most: int, partner: Piecewise) -> Piecewise | Unfitted:
        """The sequence t ↦ Σ exp(−rate k) x(t − k) over k = 1 … most, while x or `partner` lasts.

        The result will be multiplied by `partner`, so it gets the partner's edges too. A short
        partner uses only the first, small sums, which would be lost in a long panel's rounding.
        """
        if not most or not math.exp(-rate):
            return Piecewise.impulse(0, 0)
        # Each edge recurs `most` steps later, unless the exponential has died out by then.
        later = self.edges[:0] if rate * most > LIFETIMES else self.edges + most
        end = min(max(self.end, partner.end), self.end + most)
        edges = np.unique(np.minimum(np.concatenate([[0, end], self.edges, later]), end))
        edges = np.union1d(edges, partner.edges[partner.edges < end])
        sums = Unfitted(edges, lambda t: self.range_sums(t - most, t, rate))
        # A fast exponential makes a narrow step after an edge. The samples of a product might miss
        # that, if its other factor starts from 0 there.
        return sums if rate * np.diff(edges).max() < 100 else fit(sums.at, edges)

    @staticmethod
    def mix(terms: Sequence[tuple[float, Sequence[Piecewise | Unfitted]]]) -> Piecewise:
        """Σ weight · x(t) y(t) … over terms (weight, [x, y, …]), without its negligible end."""
        terms = [term for term in terms if term[0]] or [(0, [Piecewise.impulse(0, 0)])]
        sequences = dict.fromkeys(x for _, factors in terms for x in factors)
        end = max(1, *(min(x.end for x in factors) for _, factors in terms))
        edges = np.unique(
            np.minimum(np.concatenate([[0, end], *(x.edges for x in sequences)]), end)
        )

        def values(times: Integers) -> Floats:
            at = {x: x.at(times) for x in sequences}
            return np.asarray(sum(math.prod((at[x] for x in xs), start=w) for w, xs in terms))

        # A sum without products keeps the degree, so its first fit is exact.
        linear = all(len(factors) == 1 for _, factors in terms)
        mixed = fit(values, edges, math.inf if linear else TOLERANCE)
        sizes = np.abs(mixed.coefficients).max(axis=0) * mixed.lengths
        count = np.flatnonzero(sizes > 1e3 * NEGLIGIBLE * sizes.max()).max(initial=0) + 1
        return Piecewise(mixed.edges[: count + 1], mixed.coefficients[:, :count].copy())


def nodes_for(edges: Integers) -> int:
    """How many Gauss nodes a sum needs, if it holds a polynomial on one of these panels.

    ORDER nodes are exact for a product of two polynomials. But the coefficients of a converged
    polynomial fall so fast that _FEW_NODES leave an error far below TOLERANCE. That does not hold
    for a panel of at most ORDER steps, whose values may be anything.
    """
    lengths = edges[1:] - edges[:-1]
    uneven = (lengths > _FEW_NODES) & (lengths <= chebyshev.ORDER)
    return chebyshev.ORDER if uneven.any() else _FEW_NODES


def in_blocks(columns: Integers) -> list[Integers]:
    """The array cut along its last axis, so that the work on each block fits the CPU's cache."""
    count = columns.shape[-1]
    size = math.ceil(count / math.ceil(count / _BLOCK)) if count else 1
    return [columns[..., i : i + size] for i in range(0, count, size)]


def locate(edges: Integers, starts: Integers, steps: Floats | Integers) -> tuple[Integers, Floats]:
    """The panel of each start, and the coordinate of start + step in that panel."""
    panel = edges.searchsorted(starts, "right") - 1
    first = edges[panel]
    return panel, chebyshev.coordinate(steps, edges[1:][panel] - first, starts - first)


def fit(
    function: Callable[[Integers], Floats], edges: Integers, tolerance: float = TOLERANCE
) -> Piecewise:
    """Interpolate between the edges, and halve each panel until its polynomial has converged."""
    starts, lengths = edges[:-1], edges[1:] - edges[:-1]
    kept_starts: list[Integers] = []
    kept: list[Floats] = []
    average = 0.0
    while len(starts):
        if sum(map(len, kept_starts)) + len(starts) > MAX_PANELS:
            raise RoughError
        steps = chebyshev.sample_steps(lengths)
        times = starts + steps
        values = np.hstack([function(times[:, i : i + 128]) for i in range(0, len(starts), 128)])
        matrices = chebyshev.basis(chebyshev.coordinate(steps, lengths)).T
        coefficients = chebyshev.solve(matrices, values.T[:, :, None], lengths)[:, :, 0].T
        sizes = np.abs(values).max(axis=0)
        average = average or float(np.abs(coefficients[0]) @ lengths / (edges[-1] - edges[0]))
        converged = chebyshev.fit_error(coefficients, lengths) / tolerance <= sizes + average
        kept_starts.append(starts[converged])
        kept.append(coefficients[:, converged])
        starts, lengths = starts[~converged], lengths[~converged]
        halves = lengths // 2
        starts = np.concatenate([starts, starts + halves])
        lengths = np.concatenate([halves, lengths - halves])
    found = np.concatenate([*kept_starts, edges[-1:]])
    order = found.argsort()
    return Piecewise(found[order], np.hstack(kept).take(order[:-1], axis=1))
