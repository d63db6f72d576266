"""Evaluates a `Sweep` at every point of a grid, and perhaps optimises further variables at each.

With vectorised functions the whole grid is a few calls. Otherwise each point is solved, and long
work is shared among the cores. To optimise, the grid is cut into short runs of neighbouring points.
The first point of a run gets a full search, and each later one starts from the optima before it.
The runs are the same for any number of cores.
"""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qrsym.declarations.parameters import whole
from qrsym.declarations.protocol import Protocol
from qrsym.errors import InputError, listing
from qrsym.processes import cores, shared_out
from qrsym.studies.goal import sweep_with_goal
from qrsym.studies.grid import Range, require_points
from qrsym.studies.optimiser import Optimiser
from qrsym.studies.pacing import timed_batches
from qrsym.studies.ranges import Floats
from qrsym.studies.sweep import Sweep

Indices = NDArray[np.int64]
_log = logging.getLogger("qrsym")
_RUN = 10  # the most points in a run
_PATIENCE = 4.0  # seconds of work for which it pays to start other processes


class _Row(NamedTuple):
    """What was found at one point of the grid."""

    point: Floats  # with the best values of the optimised variables, or NaN
    values: Floats
    error: InputError | None = None  # why a value is missing
    remarks: tuple[str, ...] = ()  # on its optimum, each a clause such as "c is on its upper bound"


@dataclass
class Rows:
    """The results at all the points of a grid, with its last variable changing fastest."""

    points: Floats  # a column for each variable
    values: Floats  # a column for each quantity, with NaN for no value
    errors: list[InputError] = field(default_factory=list)  # one of each type that a point raised

    def missing(self, quantities: Sequence[str], fate: str) -> str:
        """One note on all the values that are missing, or "" if none is."""
        absent = np.isnan(self.values)
        names = [x for x, column in zip(quantities, absent.T, strict=True) if column.any()]
        if not names:
            return ""
        count, verb = absent.any(axis=1).sum(), "has" if len(names) == 1 else "have"
        cause = f" At one of them, {self.errors[0]}" if self.errors else ""
        where = f"{count:,} of {len(absent):,} points"
        return f"{listing(names)} {verb} no value at {where}, which {fate}.{cause}"


class Study:
    """Quantities over the ranges `over`. At each point, the ranges `best` are searched.

    A protocol cannot be sent to another process, so `reload` must make it anew there.
    """

    def __init__(
        self,
        protocol: Protocol,
        reload: Callable[[], Protocol] | None,
        quantities: Sequence[str],
        over: Mapping[str, Range],
        best: Mapping[str, Range],
        at: Mapping[str, object],
        require: Sequence[str],
        minimize: bool | None,
    ) -> None:
        self._arguments = reload, quantities, over, best, at, require, minimize
        if both := over.keys() & best.keys():
            raise InputError(f"{both.pop()} is in both --over and --best. Keep it in one of them.")
        self.over, self.best = over, best
        self.sweep, self._goal = sweep_with_goal(
            protocol, quantities, {**over, **best}, at, require, minimize, bool(best)
        )
        if not best and (require or (minimize is not None and not self._goal.policies)):
            raise InputError(
                "a requirement or a direction applies to what is optimised at each point. Give "
                "that with --best."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self._arguments
        if (reload := arguments[0]) is None:
            raise TypeError("the protocol cannot be loaded again.")
        return lambda: Study(reload(), *arguments), ()

    def rows(
        self,
        grids: Sequence[Floats],
        jobs: int | None,
        progress: Callable[[str], None],
        check_time: Callable[[float], None] = lambda _: None,
    ) -> Rows:
        """Evaluate every combination of the grids' numbers, in up to `jobs` processes.

        `check_time` is told how many seconds the rest will take, and may raise an error.
        """
        if jobs is not None:
            whole("jobs", jobs)
        shape = [len(grid) for grid in grids]
        require_points(size := math.prod(shape))
        points = np.full((size, len(self.sweep.axes)), math.nan)
        for column, mesh in zip(points.T, np.meshgrid(*grids, indexing="ij"), strict=False):
            column[:] = mesh.ravel()
        found = Rows(points, np.full((size, len(self.sweep.quantities)), math.nan))
        if self.best:
            tasks = _runs(shape)
        else:
            left = self._vectorised(found, progress, check_time)
            tasks = [left[places] for places, _ in timed_batches(len(left), vectorised=False)]
        count, errors, remarks = sum(map(len, tasks)), dict[int, InputError](), Counter[str]()
        results = shared_out(self._solved, [points[x] for x in tasks], jobs or cores(), _PATIENCE)
        with closing(results):
            paced = zip(timed_batches(count, vectorised=False), results, strict=False)
            for done, ((_, seconds_left), (task, number, row)) in enumerate(paced, 1):
                check_time(seconds_left)
                place = tasks[task][number]
                found.points[place], found.values[place] = row.point, row.values
                remarks.update(row.remarks)
                errors |= {place: row.error} if row.error else {}
                progress(f"Evaluating {self.sweep.quantities[0]}: {done:,} of {count:,} points")
        in_order = [*found.errors, *(errors[place] for place in sorted(errors))]
        found.errors = list({type(x): x for x in reversed(in_order)}.values())[::-1]
        if np.isnan(found.values).all():
            name = self.sweep.quantities[0]
            raise found.errors[0] if found.errors else InputError(f"{name} has no value here.")
        if policies := self._goal.policies:
            _log.warning("note: %s has choices. %s", self.sweep.protocol.name, policies)
        # An optimum at an end of its range is often intended, so this is no warning.
        for text, n in sorted(remarks.items()):
            _log.warning("note: %s at %s of %s points.", text, f"{n:,}", f"{size:,}")
        return found

    def _vectorised(
        self, found: Rows, progress: Callable[[str], None], check_time: Callable[[float], None]
    ) -> Indices:
        """Fill in what the vectorised functions give. Returns the rows that are left to solve."""
        sweep, size = self.sweep, len(found.points)
        if not sweep.is_worth_vectorising(size):
            return np.arange(size)
        latency, left, done = self._latency_if_needed(), np.zeros(size, bool), 0
        for rows, seconds_left in timed_batches(size, vectorised=True):
            check_time(seconds_left)
            found.values[rows] = sweep.evaluate(found.points[rows], vectorised=True)
            if latency:
                left[rows] = np.isinf(latency.evaluate(found.points[rows], vectorised=True)[:, 0])
            done += len(rows)
            progress(f"Evaluating {sweep.quantities[0]}: {done:,} of {size:,} points")
        found.errors += sweep.errors.values()
        return np.flatnonzero(left)

    def _latency_if_needed(self) -> Sweep | None:
        """A sweep of the latency, if a function may give a number where no pair is delivered.

        A quantity such as the fidelity has no value there, so those points must be solved.
        """
        quantities = (probe.quantity for probe in self.sweep.probes.values())
        if any(x.uses and not x.zero_below for x in quantities):
            with suppress(InputError):
                if (latency := self.sweep.only(["latency"])).functions:
                    return latency
        return None

    def _solved(self, points: Floats) -> Iterator[_Row]:
        """The rows of one task: a single point, or a run of points at which to optimise."""
        optima: list[Floats] = []
        for point in points:
            self.sweep.errors.clear()
            best, remarks, vectorised = point, tuple[str, ...](), False
            if self.best:
                optimiser = Optimiser(self._goal, point[: len(self.over)].tolist())
                try:
                    best, remarks = optimiser.best_near(optima)
                except InputError as error:
                    nothing = np.full(len(self.sweep.quantities), math.nan)
                    yield _Row(point, nothing, error.with_traceback(None))
                    continue
                optima.append(best)
                vectorised = optimiser.is_beyond_solving and bool(self.sweep.functions)
            (values,) = self.sweep.evaluate(best[None], vectorised)
            yield _Row(best, values, next(iter(self.sweep.errors.values()), None), remarks)


def _runs(shape: Sequence[int]) -> list[Indices]:
    """The rows of a grid, in runs along its longest side.

    The last lines of the grid come first. They often take longest, as those with most links do.
    """
    rows = np.moveaxis(np.arange(math.prod(shape)).reshape(shape), int(np.argmax(shape)), -1)
    lines = rows.reshape(-1, max(shape))[::-1]
    return [run for line in lines for run in np.array_split(line, math.ceil(len(line) / _RUN))]
