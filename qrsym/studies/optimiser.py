"""Finds the point of a sweep at which one quantity is best, under bounds on other quantities.

A grid of whole numbers is searched exhaustively if that takes about a minute or less. Anything else
goes to the local search of trust_region.py. Both compare floats. The best point is then solved
again in balls (Arb's midpoint-radius intervals), which confirms it and gives its certain digits.

The cost is the quantity or its negative, and is minimised. A point is feasible if it has a value
and meets every requirement, so that no requirement's slack is negative.
"""

from __future__ import annotations

import json
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qrsym.algebra.numeric_value import decimal
from qrsym.errors import InputError, TooLargeError, listing
from qrsym.studies.goal import Goal
from qrsym.studies.pacing import MINUTE, timed_batches
from qrsym.studies.ranges import Floats
from qrsym.studies.requirements import Requirement
from qrsym.studies.sweep import FEW_POINTS
from qrsym.studies.threshold import near_threshold
from qrsym.studies.trust_region import Search, extrapolated

_TIE = 1e-13  # a relative difference this small may be rounding error alone
_LEAST_SECONDS = {False: 5e-4, True: 5e-8}  # that a point takes: solved, and vectorised
_QUICK_POINTS = {False: 12, True: 100_000}  # up to which `best_near` tries them all
_KEPT = 1000  # how many of the best points to keep, in case the first ones fail confirmation
_log = logging.getLogger("qrsym")


@dataclass(frozen=True)
class Optimum:
    """The result of `qrsym.optimize`. Print it for a report.

    at            the best value of each name in `over`
    value         the quantity's value there
    on_bound      the names whose best value is at an end of their range
    is_global     whether every point was tried; if not, a better one may lie elsewhere
    evaluations   the number of points that were tried
    notes         those facts, and any others, as sentences
    """

    at: dict[str, int | float]
    value: float
    on_bound: tuple[str, ...]
    is_global: bool
    evaluations: int
    notes: tuple[str, ...] = field(repr=False)
    _heading: str = field(repr=False)  # the report's first line, with the certain digits

    def __str__(self) -> str:
        at = {x: y for x, y in self.at.items() if not self._heading.startswith(f"{x} = ")}
        point = (f"{x} = {y:.15g}" if abs(y) > 1e20 else f"{x} = {y}" for x, y in at.items())
        return "\n".join([self._heading, *point, *self.notes])

    def json(self) -> str:
        """The point and the value as JSON, which has no infinity, so that is the text "inf"."""

        def written(x: float) -> float | str:
            return "inf" if x == math.inf else x

        at = {name: written(x) for name, x in self.at.items()}
        return json.dumps({"at": at, "value": written(self.value)})


class _Confirmed(NamedTuple):
    """A feasible point, with the quantity's value as a float and as its certain digits."""

    point: Floats
    value: float
    digits: str


class Optimiser:
    """Finds the best point for a goal. Call `best` or `best_near`, once.

    Each evaluated point is a row of `points`, and the same row of `table` has the value of each
    quantity there.
    """

    def __init__(
        self,
        goal: Goal,
        held: Sequence[float] = (),
        progress: Callable[[str], None] = lambda _: None,
    ) -> None:
        """The first variables of the sweep keep the values in `held`."""
        self.goal, self.progress = goal, progress
        self.sweep, self.sign, self.rules = goal.sweep, goal.sign, goal.rules
        self.axes = [replace(x, low=y, high=y) for x, y in zip(self.sweep.axes, held, strict=False)]
        self.axes += self.sweep.axes[len(held) :]
        self.name = self.sweep.quantities[0]
        self.varied = [i for i, axis in enumerate(self.axes) if axis.low < axis.high]
        self.size = math.prod(  # the number of points, which is ∞ if a real variable varies
            self.axes[i].high - self.axes[i].low + 1 if self.axes[i].whole else math.inf
            for i in self.varied
        )
        # With `held` values, this is one of a sweep's many searches, which share one function.
        self.vectorised = self.sweep.is_worth_vectorising(math.inf if held else self.size)
        self.is_beyond_solving = False  # whether only a function could give the best point's value
        self._reset()

    def best(self) -> Optimum:
        """The optimum, for which about a minute may be spent."""
        with np.errstate(all="ignore"):  # values may be infinite, or missing
            if not self._try_every_point():
                self._search(self.goal.guide)
            return self._report(*self._optimum())

    def best_near(self, earlier: Sequence[Floats]) -> tuple[Floats, tuple[str, ...]]:
        """The best point, found quickly from the optima at the neighbours, and remarks on it."""
        with np.errstate(all="ignore"):
            if not (self.size <= _QUICK_POINTS[self.vectorised] and self._try_every_point()):
                self._search(self.goal.guide, earlier)
            best, flat = self._optimum()
        remarks = [f"{x} is on its {end} bound" for x, end in self._ends(best, flat).items()]
        if any(issubclass(x, TooLargeError) for x in self.sweep.errors):
            remarks.append("the search left out values that are too large to solve")
        return best.point, tuple(remarks)

    def _reset(self) -> None:
        self.points = np.empty((0, len(self.axes)))
        self.table = np.empty((0, len(self.sweep.quantities)))
        self.count = 0
        self.exhaustive = False
        self.sweep.errors.clear()

    def _evaluate(self, points: Floats) -> Floats:
        """Evaluate and record these points, and return their rows of the table."""
        tables = []
        block = len(points) if self.vectorised else 1
        total = f" of {self.size:,.0f}" if self.exhaustive else ""
        for start in range(0, len(points), block):
            tables.append(self.sweep.evaluate(points[start : start + block], self.vectorised))
            self.count += len(tables[-1])
            self.progress(f"Optimising {self.name}: {self.count:,}{total} points")
        self.points, self.table = np.vstack([self.points, points]), np.vstack([self.table, *tables])
        if len(self.points) > 20 * _KEPT:
            self._prune()
        return np.vstack(tables)

    def _ranked(self, feasible: NDArray[np.intp]) -> NDArray[np.intp]:
        """The best of these row numbers, sorted by cost and then by coordinates."""
        costs = self.sign * self.table[feasible, 0]
        if len(costs) > _KEPT:
            good = costs <= np.partition(costs, _KEPT)[_KEPT]
            feasible, costs = feasible[good], costs[good]
        return feasible[np.lexsort([*self.points[feasible].T[::-1], costs])[:_KEPT]]

    def _tied(self, rows: NDArray[np.intp], best: int) -> NDArray[np.intp]:
        """The rows among these whose value equals that of row `best`, up to rounding."""
        return rows.compress(np.isclose(self.table[rows, 0], self.table[best, 0], _TIE, atol=0))

    def _prune(self) -> None:
        """Drop all rows but the best and the extremes that the report needs, to save memory."""
        feasible = np.flatnonzero(self._feasible(self.table, _TIE))
        kept = self._ranked(feasible).tolist()
        # Each span is some rows and a column. Its least and its greatest row are kept.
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

    def _bounds(self, table: Floats, rule: Requirement) -> Floats | float:
        return self._column(table, rule.bound) if isinstance(rule.bound, str) else rule.bound

    def _slacks(self, table: Floats) -> list[Floats]:
        return [
            x.slack(self._column(table, x.quantity), self._bounds(table, x)) for x in self.rules
        ]

    def _guided_slacks(self, table: Floats) -> list[Floats]:
        return [*self._slacks(table), *(self._column(table, x) for x in self.goal.rule_guides)]

    def _feasible(self, table: Floats, tolerance: float = 0) -> NDArray[np.bool_]:
        met = (slack >= -tolerance for slack in self._slacks(table))
        return np.asarray(np.all([~np.isnan(table[:, 0]), *met], axis=0))

    def _try_every_point(self) -> bool:
        """Search the grid exhaustively. Return False if the rest would take over a minute."""
        if self.size > FEW_POINTS and self.size * _LEAST_SECONDS[self.vectorised] > MINUTE:
            return False
        self.exhaustive = True
        shape = [int(x.high - x.low) + 1 for x in self.axes]
        for places, seconds_left in timed_batches(int(self.size), self.vectorised):
            if self.size > FEW_POINTS and seconds_left > MINUTE:
                self._reset()  # or the search's result would depend on the clock
                return False
            steps = np.array(np.unravel_index(places, shape), float).T
            self._evaluate(steps + [x.low for x in self.axes])
        self._explain("every point")
        return True

    def _explain(self, way: str) -> None:
        _log.info("search: %s, by %s", way, "generated functions" if self.vectorised else "values")

    def _search(self, guide: str | None, earlier: Sequence[Floats] | None = None) -> None:
        """Run the trust-region search, in which the `guide` must not be negative.

        In a sweep, `earlier` has the optima at the points before. The search then starts from
        those, if there are any, and tries fewer points.
        """
        self._explain("a search with quadratic fits")

        def objective(moving: Floats) -> Floats:
            # The search sees only the variables that vary. The others keep their one value.
            points = np.tile([axis.low for axis in self.axes], (len(moving), 1))
            points[:, self.varied] = moving
            table = self._evaluate(points)
            costs, slacks = self.sign * table[:, 0], self._guided_slacks(table)
            if guide:
                slacks.append(self._column(table, guide))
                costs[slacks[-1] < 0] = math.nan
            return np.column_stack([costs, *slacks])

        axes = [self.axes[i] for i in self.varied]
        search = Search(axes, objective, 1e-14 if self.vectorised else 1e-12)
        refined = earlier and search.refine(*extrapolated(axes, [x[self.varied] for x in earlier]))
        if self.vectorised:
            search.run(spread=2048, starts=4 if earlier is None else 1)
        elif not refined or not search.meets_constraints(refined):
            # Each point is costly, so start from few.
            search.run(spread=24 if len(axes) == 1 and earlier is None else 3 * len(axes), starts=1)
        if guide and self.rules and not self._feasible(self.table).any():
            self._search(None)  # the requirements may be met only where the quantity is 0
        self._sharpen_threshold()
        self.exhaustive = len(np.unique(self.points, axis=0)) == self.size

    def _sharpen_threshold(self) -> None:
        """If the quantity is a real variable under constraints, find its threshold by roots."""
        feasible = np.flatnonzero(self._feasible(self.table))
        if not (self.rules and len(feasible) and self.sweep.is_variable(self.name)):
            return

        def slack(points: Floats) -> Floats:
            self.count += len(points)
            self.progress(f"Optimising {self.name}: {self.count:,} points")
            table = self.sweep.evaluate(points, self.vectorised)
            return np.asarray(np.min(self._guided_slacks(table), axis=0))

        index = list(self.sweep.ranges).index(self.name)
        if index in self.varied and not self.axes[index].whole:
            # Points right on the threshold may have no certain digit, and should not be reported.
            errors, start = dict(self.sweep.errors), self.points[self._ranked(feasible)[0]]
            found = near_threshold(self.axes, index, self.sign, start, slack)
            self.sweep.errors = errors
            # Drop the points beyond the rounded threshold, since their last digits may be wrong.
            if (met := self._feasible(self._evaluate(found))).any():
                nearest = (self.sign * found[met, index]).min()
                kept = self.sign * self.points[:, index] > nearest
                kept[-len(found) :] = True
                kept |= ~self._feasible(self.table, _TIE)
                self.points, self.table = self.points[kept], self.table[kept]

    def _optimum(self) -> tuple[_Confirmed, bool]:
        """The best recorded point that is still feasible when it is solved in balls.

        It also says whether the quantity is flat, with one value at all the feasible points.
        """
        points, table = self.points, self.table
        if np.isnan(table[:, 0]).all():
            errors = iter(self.sweep.errors.values())
            raise next(errors, InputError(f"{self.name} has no value here."))
        feasible = np.flatnonzero(self._feasible(table, _TIE))
        for i in self._ranked(feasible):
            if best := self._confirm(points[i], table[i]):
                break
        else:
            raise self._infeasible_error(table)
        if self.sign * best.value == math.inf:
            raise InputError(f"{self.name} is infinite at every point that was tried.")
        flat = len(feasible) > 1 and bool((table[feasible, 0] == table[i, 0]).all())
        if not flat:
            best = self._break_ties(best, points[self._tied(feasible, i)])
        return best, flat

    def _break_ties(self, best: _Confirmed, ties: Floats) -> _Confirmed:
        """Move each variable in which the tied points differ to a bound, if that is no worse."""
        margin = _TIE * abs(best.value) if math.isfinite(best.value) else 0
        for i in (i for i in self.varied if np.ptp(ties[:, i])):
            for end in (self.axes[i].low, self.axes[i].high):
                moved = best.point.copy()
                moved[i] = end
                found = self._confirm(moved)
                if not (self.exhaustive or (self.points == moved).all(axis=1).any()):
                    self.count += 1
                if found and self.sign * found.value <= self.sign * best.value + margin:
                    best = found
                    break
        return best

    def _confirm(self, point: Floats, row: Floats | None = None) -> _Confirmed | None:
        """Solve a point in balls, and return None if it is not feasible.

        If the model is too large to solve there, the point's recorded `row` is trusted instead.
        """
        names = self.sweep.quantities
        try:
            balls = self.sweep.balls(names, point.tolist())
            row, digits = np.array([float(balls[x]) for x in names]), decimal(balls[self.name])
        except InputError as error:
            if row is None or not isinstance(error, TooLargeError):
                return None
            digits, self.is_beyond_solving = f"{row[0]:.12g}", True
        return _Confirmed(point, float(row[0]), digits) if self._feasible(row[None])[0] else None

    def _infeasible_error(self, table: Floats) -> InputError:
        """The error for no feasible point. It says how near each requirement came to being met."""
        reached = []
        for rule in self.rules:
            name, values = rule.quantity, self._column(table, rule.quantity)
            if isinstance(rule.bound, str):
                name, values = f"{name} over {rule.bound}", values / self._bounds(table, rule)
            best = rule.sign * np.fmax.reduce(rule.sign * values)
            reached.append(f"{name} is at {'most' if rule.sign > 0 else 'least'} {best:.6g}")
        tried = "in the ranges" if self._complete else f"of the {self.count:,} that were tried"
        return InputError(
            f"no point {tried} meets the requirements: {' and '.join(map(str, self.rules))}. "
            f"There, {listing(reached)}. Widen a range, or ease a requirement."
        )

    @property
    def _complete(self) -> bool:
        """Whether every point was tried, and none was too large to solve.

        With choices, a policy that is worse for one quantity may meet a requirement on another.
        """
        policies = (self.sweep.probes[str(x)] for x in self._compared if x in self.sweep.probes)
        too_large = any(issubclass(x, TooLargeError) for x in self.sweep.errors)
        return self.exhaustive and not too_large and sum(x.depends_on_policy for x in policies) < 2

    @property
    def _compared(self) -> set[str | float]:
        """The quantity, and both sides of each requirement."""
        return {self.name, *(x for rule in self.rules for x in (rule.quantity, rule.bound))}

    def _ends(self, best: _Confirmed, flat: bool) -> dict[str, str]:
        """The variables whose best value is at an end of their range, each with that end."""
        return {
            self.sweep.symbols[i].name: "lower" if best.point[i] == self.axes[i].low else "upper"
            for i in self.varied
            if best.point[i] in (self.axes[i].low, self.axes[i].high) and not flat
        }

    def _report(self, best: _Confirmed, flat: bool) -> Optimum:
        """The result with its notes. `flat` says that all feasible points had the same value."""
        point, value, digits = best.point.tolist(), best.value, best.digits
        names = [x.name for x in self.sweep.symbols]
        at = {
            x: int(y) if axis.whole and y.is_finite else float(y)
            for x, y, axis in zip(names, self.sweep.exact_point(point), self.axes, strict=True)
        }
        ends = self._ends(best, flat)
        kind = "minimum" if self.sign > 0 else "maximum"
        notes = [f"{name} is on its {end} bound." for name, end in ends.items()]
        if flat:
            notes.append(f"{self.name} is {digits} at every feasible point that was tried.")
        notes += [f"Only whole values of {x} were tried." for x in self.sweep.made_whole]
        notes += filter(None, [self.goal.policies])
        if errors := list(self.sweep.errors.values()):
            notes.append(f"Points without a value were left out. At one of them, {errors[0]}")
        notes.append(
            f"This is the global {kind}: every point was tried."
            if self._complete
            else f"This is the best of {self.count:,} points tried. A better one may lie elsewhere."
        )
        heading = f"{self.name} = {digits}"
        return Optimum(at, value, tuple(ends), self._complete, self.count, tuple(notes), heading)
