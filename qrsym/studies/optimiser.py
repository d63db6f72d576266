"""The best values of a model's parameters and options for one quantity, under bounds on others."""

from __future__ import annotations

import json
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from qrsym.algebra.numeric_value import decimal
from qrsym.analysis.evaluation import Threshold
from qrsym.errors import InputError, TooLargeError, listing
from qrsym.studies.ranges import Floats
from qrsym.studies.requirements import Requirement
from qrsym.studies.sweep import FEW_POINTS, MINUTE, Sweep, timed_batches
from qrsym.studies.trust_region import Search

_TIE = 1e-13  # values that are this near, relatively, may differ by rounding alone
_FASTEST = {False: 5e-4, True: 5e-8}  # seconds for a point, by values and by generated functions
_BEST = 1000  # points that are kept, in case the certain digits rule out the first ones
_log = logging.getLogger("qrsym")


@dataclass(frozen=True)
class Optimum:
    """The best point that was found, and the quantity's value there."""

    at: dict[str, int | float]
    value: float
    on_bound: tuple[str, ...]  # the names that are at an end of their ranges
    is_global: bool  # whether every point was tried
    evaluations: int
    notes: tuple[str, ...] = field(repr=False)  # those facts, and any others, in words
    _heading: str = field(repr=False)

    def __str__(self) -> str:
        point = (f"{x} = {y:.15g}" if abs(y) > 1e20 else f"{x} = {y}" for x, y in self.at.items())
        return "\n".join([self._heading, *point, *self.notes])

    def json(self) -> str:
        """The point and the value. JSON has no infinite number, so that is the text "inf"."""

        def written(x: float) -> float | str:
            return "inf" if x == math.inf else x

        at = {name: written(x) for name, x in self.at.items()}
        return json.dumps({"at": at, "value": written(self.value)})


class Optimiser:
    """Explores a landscape, and keeps its best. The cost is `sign` times its first quantity."""

    def __init__(
        self,
        sweep: Sweep,
        sign: int,
        rules: Sequence[Requirement],
        progress: Callable[[str], None],
    ) -> None:
        self.sweep, self.sign, self.rules, self.progress = sweep, sign, rules, progress
        self.axes, self.name = sweep.axes, sweep.quantities[0]
        self.varied = [i for i, axis in enumerate(self.axes) if axis.low < axis.high]
        self.size = math.prod(
            self.axes[i].high - self.axes[i].low + 1 if self.axes[i].whole else math.inf
            for i in self.varied
        )
        # One function serves all sizes of a family, and the values of its large members are slow.
        few = FEW_POINTS if sweep.protocol.recipe else 1
        self.vectorised = self.size > few and bool(sweep.functions)
        self._forget()

    def _forget(self) -> None:
        self.points = np.empty((0, len(self.axes)))
        self.table = np.empty((0, len(self.sweep.quantities)))
        self.count, self.exhaustive = 0, False
        self.sweep.errors.clear()

    def _values(self, points: Floats) -> Floats:
        tables = []
        for start in range(0, len(points), block := len(points) if self.vectorised else 1):
            tables.append(self.sweep.evaluate(points[start : start + block], self.vectorised))
            self.count += len(tables[-1])
            whole = f" of {self.size:,.0f}" * self.exhaustive
            self.progress(f"Optimising {self.name}: {self.count:,}{whole} points")
        self.points, self.table = np.vstack([self.points, points]), np.vstack([self.table, *tables])
        if len(self.points) > 20 * _BEST:
            self._thin_out()
        return np.vstack(tables)

    def _ranked(self, feasible: NDArray[np.intp]) -> NDArray[np.intp]:
        """The best of these rows, by their cost and then by their coordinates."""
        costs = self.sign * self.table[feasible, 0]
        if len(costs) > _BEST:
            good = costs <= np.partition(costs, _BEST)[_BEST]
            feasible, costs = feasible[good], costs[good]
        return feasible[np.lexsort([*self.points[feasible].T[::-1], costs])[:_BEST]]

    def _tied(self, rows: NDArray[np.intp], best: int) -> NDArray[np.intp]:
        return rows.compress(np.isclose(self.table[rows, 0], self.table[best, 0], _TIE, atol=0))

    def _thin_out(self) -> None:
        """Keep the best points, and the extremes that the report reads, so memory stays small."""
        feasible = np.flatnonzero(self._feasible(self.table, _TIE))
        kept = self._ranked(feasible).tolist()
        spans = [(np.flatnonzero(~np.isnan(x)), x) for x in self.table.T]
        if kept:
            ties = self._tied(feasible, kept[0])
            spans += [(feasible, self.table[:, 0]), *((ties, x) for x in self.points.T)]
        for rows, column in spans:
            if len(values := column[rows]):
                kept += [rows[values.argmin()], rows[values.argmax()]]
        rows = np.unique([0, *kept])
        self.points, self.table = self.points[rows], self.table[rows]

    def _column(self, table: Floats, quantity: str) -> Floats:
        return table[:, self.sweep.quantities.index(quantity)]

    def _slacks(self, table: Floats) -> list[Floats]:
        return [rule.slack(self._column(table, rule.quantity)) for rule in self.rules]

    def _feasible(self, table: Floats, tolerance: float = 0) -> NDArray[np.bool_]:
        met = (slack >= -tolerance for slack in self._slacks(table))
        return np.asarray(np.all([~np.isnan(table[:, 0]), *met], axis=0))

    def try_every_point(self) -> bool:
        """Go through the grid, unless the pace shows that the rest would take over a minute."""
        if self.size > FEW_POINTS and self.size * _FASTEST[self.vectorised] > MINUTE:
            return False
        self.exhaustive = True
        shape = [int(x.high - x.low) + 1 for x in self.axes]
        for places, seconds_left in timed_batches(int(self.size), self.vectorised):
            if self.size > FEW_POINTS and seconds_left > MINUTE:
                self._forget()  # or the search's result would depend on the clock
                return False
            self._values(np.transpose(np.unravel_index(places, shape)) + [x.low for x in self.axes])
        self._explain("every point")
        return True

    def _explain(self, way: str) -> None:
        _log.info("search: %s, by %s", way, "generated functions" if self.vectorised else "values")

    def search(self, threshold: Threshold | None) -> None:
        """Search the ranges. Where the quantity is cut off at 0, its threshold leads the way."""
        self._explain("a search with quadratic fits")

        def measure(moving: Floats) -> Floats:
            points = np.tile([axis.low for axis in self.axes], (len(moving), 1))
            points[:, self.varied] = moving
            table = self._values(points)
            costs, slacks = self.sign * table[:, 0], self._slacks(table)
            if threshold:
                slacks.append(threshold.margin(self._column(table, threshold.quantity)))
                costs[slacks[-1] < 0] = math.nan
            return np.column_stack([costs, *slacks])

        size = len(self.varied)
        spread = 2048 if self.vectorised else 24 if size == 1 else 3 * size
        search = Search(
            [self.axes[i] for i in self.varied], measure, 1e-14 if self.vectorised else 1e-12
        )
        search.run(spread, 4 if self.vectorised else 1)
        if threshold and self.rules and not self._feasible(self.table).any():
            self.search(None)
        self.exhaustive = len(np.unique(self.points, axis=0)) == self.size

    def optimum(self) -> Optimum:
        """The best point whose certain digits meet the requirements. A tie goes to a bound."""
        points, table = self.points, self.table
        if np.isnan(table[:, 0]).all():
            errors = iter(self.sweep.errors.values())
            raise next(errors, InputError(f"{self.name} has no value here."))
        feasible = np.flatnonzero(self._feasible(table, _TIE))
        for i in self._ranked(feasible):
            if found := self._confirmed(points[i], table[i]):
                break
        else:
            raise self._infeasible(table)
        flat = len(feasible) > 1 and bool((table[feasible, 0] == table[i, 0]).all())
        point, (value, digits) = points[i].copy(), found
        if self.sign * value == math.inf:
            raise InputError(f"{self.name} is infinite at every point that was tried.")
        ties = points[self._tied(feasible, i)]
        margin = _TIE * abs(value) if math.isfinite(value) else 0
        for axis in (j for j in self.varied if not flat and np.ptp(ties[:, j])):
            for end in (self.axes[axis].low, self.axes[axis].high):
                moved = np.where(np.arange(len(point)) == axis, end, point)
                found = self._confirmed(moved)
                self.count += not (self.exhaustive or (points == moved).all(axis=1).any())
                if found and self.sign * found[0] <= self.sign * value + margin:
                    point, (value, digits) = moved, found
                    break
        return self._reported(point.tolist(), value, digits, flat)

    def _confirmed(self, point: Floats, row: Floats | None = None) -> tuple[float, str] | None:
        """The value and its certain digits, if the point is feasible by those of all quantities."""
        names = self.sweep.quantities
        try:
            balls = self.sweep.balls(names, point.tolist())
            row, digits = np.array([float(balls[x]) for x in names]), decimal(balls[self.name])
        except InputError as error:
            if row is None or not isinstance(error, TooLargeError):
                return None
            digits = f"{row[0]:.12g}"  # a function reaches further
        return (float(row[0]), digits) if self._feasible(row[None])[0] else None

    def _infeasible(self, table: Floats) -> InputError:
        reached = []
        for rule in self.rules:
            best = rule.sign * np.nanmax(rule.sign * self._column(table, rule.quantity))
            reached.append(
                f"{rule.quantity} is at {'most' if rule.sign > 0 else 'least'} {best:.6g}"
            )
        tried = "in the ranges" if self._complete else f"of the {self.count:,} that were tried"
        return InputError(
            f"no point {tried} meets the requirements: {' and '.join(map(str, self.rules))}. "
            f"There, {listing(reached)}. Widen a range, or ease a requirement."
        )

    @property
    def _complete(self) -> bool:
        return self.exhaustive and not any(issubclass(x, TooLargeError) for x in self.sweep.errors)

    def _reported(self, point: list[float], value: float, digits: str, flat: bool) -> Optimum:
        names = [x.name for x in self.sweep.symbols]
        at = {
            x: int(y) if axis.whole and y.is_finite else float(y)
            for x, y, axis in zip(names, self.sweep.exact_point(point), self.axes, strict=True)
        }
        ends = {
            names[i]: "lower" if point[i] == self.axes[i].low else "upper"
            for i in self.varied
            if point[i] in (self.axes[i].low, self.axes[i].high) and not flat
        }
        kind = "minimum" if self.sign > 0 else "maximum"
        notes = [f"{name} is on its {end} bound." for name, end in ends.items()]
        notes += [f"{self.name} is {digits} at every feasible point that was tried."] * flat
        notes += [f"Only whole values of {x} were tried." for x in self.sweep.made_whole]
        if errors := list(self.sweep.errors.values()):
            notes.append(f"Points without a value were left out. At one of them, {errors[0]}")
        notes.append(
            f"This is the global {kind}: every point was tried."
            if self._complete
            else f"This is the best of {self.count:,} points tried. A better one may lie elsewhere."
        )
        heading = f"{self.name} = {digits}"
        return Optimum(at, value, tuple(ends), self._complete, self.count, tuple(notes), heading)
