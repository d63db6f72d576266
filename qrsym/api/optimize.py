"""The best values of a model's parameters and options for one quantity, under bounds on others."""

from __future__ import annotations

import json
import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special
from sympy import Expr

from qrsym.algebra.numbers import decimal
from qrsym.algebra.parse import exact, plain
from qrsym.analysis.quantities import QUANTITIES
from qrsym.analysis.question import given_value
from qrsym.analysis.sensitivity import resolved
from qrsym.api import model as models
from qrsym.api.landscape import Landscape
from qrsym.api.requirements import Requirement, requirements
from qrsym.errors import InputError, TooLargeError, listing
from qrsym.solvers.search import Floats, Search

_KEY_RATE = "secret-key-rate"
_TIE = 1e-13  # values that are this near, relatively, may differ by rounding alone
_FEW = 30  # points that are quicker to solve than a function is to make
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
        return "\n".join([self._heading, *(f"{x} = {y}" for x, y in self.at.items()), *self.notes])

    def json(self) -> str:
        """The point and the value. JSON has no infinite number, so that is the text "inf"."""
        return json.dumps({"at": self.at, "value": "inf" if math.isinf(self.value) else self.value})


def optimize(
    model: models.Source,
    quantity: str,
    over: Mapping[str, tuple[object, object]],
    at: Mapping[str, object] | None = None,
    require: Iterable[str] | str = (),
    *,
    minimize: bool | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Optimum:
    """Minimise a latency or a variance, and maximise the rest, unless `minimize` says otherwise.

    `over` has a range (low, high) for each name to choose, and `require` bounds such as
    "fidelity>=0.9". If no point meets them, that is an InputError.
    """
    quantity = quantity.replace("_", "-")
    ranges = {plain(str(name)): _range(name, ends) for name, ends in over.items()}
    values = {plain(str(name)): given_value(value) for name, value in (at or {}).items()}
    if not ranges:
        raise InputError("there is nothing to choose. Give a range as --over NAME=LO:HI.")
    for name in ranges.keys() & values.keys():
        raise InputError(f"{name} has both a range and a value. Give it one of them.")
    rules = [
        x
        for text in ([require] if isinstance(require, str) else require)
        for x in requirements(text)
    ]
    mentioned = {plain(x.name) for rule in rules for x in rule.bound.free_symbols}
    rules = [_with_number(rule, values) for rule in rules]
    if minimize is None:
        timed = quantity in QUANTITIES and QUANTITIES[quantity].time > 0
        minimize = timed or "variance" in quantity or quantity == "latency-cv"
    guided = quantity == _KEY_RATE and not minimize
    names = [quantity, *(rule.quantity for rule in rules), *["werner"] * guided]
    landscape = Landscape(models.model(model), names, ranges, values, mentioned)
    problem = _Problem(landscape, 1 if minimize else -1, rules, progress)
    with np.errstate(all="ignore"):  # values may be infinite, or missing
        problem.explore(guided)
        return problem.optimum()


def _range(name: object, ends: object) -> tuple[Expr, Expr]:
    listed = ends if isinstance(ends, tuple | list | np.ndarray) else ()
    numbers = [x for x in map(exact, listed) if x.is_number and x.is_real and math.isfinite(x)]
    if not len(listed) == len(numbers) == 2 or numbers[0] > numbers[1]:
        raise InputError(f"the range of {name} must be two numbers, the lower first.")
    return numbers[0], numbers[1]


def _with_number(rule: Requirement, at: Mapping[str, Expr]) -> Requirement:
    bound = resolved({**at, "": rule.bound})[""]
    if not (bound.is_number and bound.is_real):
        raise InputError(f"the bound of {rule.quantity} must be a number, not {bound}.")
    return replace(rule, bound=bound)


class _Problem:
    """Explores a landscape, and keeps all values. The cost is `sign` times its first quantity."""

    def __init__(
        self,
        landscape: Landscape,
        sign: int,
        rules: Sequence[Requirement],
        progress: Callable[[str], None],
    ) -> None:
        self.landscape, self.sign, self.rules, self.progress = landscape, sign, rules, progress
        self.axes, self.name = landscape.axes, landscape.quantities[0]
        self.varied = [i for i, axis in enumerate(self.axes) if axis.low < axis.high]
        self.size = math.prod(
            self.axes[i].high - self.axes[i].low + 1 if self.axes[i].whole else math.inf
            for i in self.varied
        )
        self.quick = self.size > _FEW and bool(landscape.functions)
        self.exhaustive = self.size <= _FEW or self.size <= self._affordable()
        self.points: list[Floats] = []
        self.tables: list[Floats] = []
        self.count = 0

    def _affordable(self) -> float:
        """How many points are worth trying one and all."""
        if self.quick:  # a quantity with an argument takes powers of a matrix at each point
            return 2e4 if any(QUANTITIES[x].argument for x in self.landscape.quantities) else 1e6
        if self.size > (most := 10_000 if len(self.varied) == 1 else 100):
            return most
        try:
            asked = self.landscape.asked(
                self.name, [(x.low + x.high) // 2 if x.whole else x.low for x in self.axes]
            )
            shortcuts = [x for x in asked.views.shortcuts if "value" in x.goals]
        except InputError:
            return most
        if any(asked.quantity.follows_from(x.results) for x in shortcuts):
            return most
        return min(most, 1e5 / asked.protocol.size(asked.at, asked.quantity.quality))

    def _values(self, points: Floats) -> Floats:
        tables = []
        for start in range(0, len(points), block := 8192 if self.quick else 1):
            tables.append(self.landscape.floats(points[start : start + block], self.quick))
            self.count += len(tables[-1])
            whole = f" of {self.size:,.0f}" * self.exhaustive
            self.progress(f"Optimising {self.name}: {self.count:,}{whole} points")
        self.points.append(points)
        self.tables.append(np.vstack(tables))
        return self.tables[-1]

    def _column(self, table: Floats, quantity: str) -> Floats:
        return table[:, self.landscape.quantities.index(quantity)]

    def _slacks(self, table: Floats) -> list[Floats]:
        return [rule.slack(self._column(table, rule.quantity)) for rule in self.rules]

    def _feasible(self, table: Floats, tolerance: float = 0) -> NDArray[np.bool_]:
        met = (slack >= -tolerance for slack in self._slacks(table))
        return np.asarray(np.all([~np.isnan(table[:, 0]), *met], axis=0))

    def explore(self, guided: bool) -> None:
        """Try every point, or search. Where a key rate is 0, the fidelity shows the way out."""
        way = "every point" if self.exhaustive else "a search with quadratic fits"
        _log.info("search: %s, by %s", way, "generated functions" if self.quick else "values")
        if self.exhaustive:
            sides = [np.arange(x.low, x.high + 1) if x.whole else [x.low] for x in self.axes]
            self._values(np.stack(np.meshgrid(*sides, indexing="ij"), -1).reshape(-1, len(sides)))
            return

        def measure(moving: Floats) -> Floats:
            points = np.tile([axis.low for axis in self.axes], (len(moving), 1))
            points[:, self.varied] = moving
            table = self._values(points)
            costs, slacks = self.sign * table[:, 0], self._slacks(table)
            if guided:
                error = (1 - self._column(table, "werner").clip(0, 1)) / 2
                slacks.append(1 - 2 * (special.entr(error) + special.entr(1 - error)) / np.log(2))
                costs[slacks[-1] < 0] = math.nan
            return np.column_stack([costs, *slacks])

        size = len(self.varied)
        spread = 2048 if self.quick else 24 if size == 1 else 3 * size
        search = Search(
            [self.axes[i] for i in self.varied], measure, 1e-14 if self.quick else 1e-12
        )
        search.run(spread, 4 if self.quick else 1)
        if guided and self.rules and not self._feasible(np.vstack(self.tables)).any():
            self.explore(guided=False)

    def optimum(self) -> Optimum:
        """The best point whose certain digits meet the requirements. A tie goes to a bound."""
        points, table = np.vstack(self.points), np.vstack(self.tables)
        if np.isnan(table[:, 0]).all():
            raise next(iter(self.landscape.errors), InputError(f"{self.name} has no value here."))
        ranked = np.flatnonzero(self._feasible(table, _TIE))
        ranked = ranked[np.argsort(self.sign * table[ranked, 0], kind="stable")]
        for i in ranked[:1000]:
            if found := self._confirmed(points[i], table[i]):
                break
        else:
            raise self._infeasible(table)
        flat = len(ranked) > 1 and bool((table[ranked, 0] == table[ranked[0], 0]).all())
        point, (value, digits) = points[i].copy(), found
        if self.sign * value == math.inf:
            raise InputError(f"{self.name} is infinite at every point that was tried.")
        ties = points[ranked[np.isclose(table[ranked, 0], table[i, 0], rtol=_TIE, atol=0)]]
        for axis in (j for j in self.varied if not flat and np.ptp(ties[:, j])):
            for end in (self.axes[axis].low, self.axes[axis].high):
                moved = np.where(np.arange(len(point)) == axis, end, point)
                found = self._confirmed(moved)
                self.count += not (points == moved).all(axis=1).any()
                if found and self.sign * (found[0] - value) <= _TIE * abs(value):
                    point, (value, digits) = moved, found
                    break
        return self._reported(point.tolist(), value, digits, flat)

    def _confirmed(self, point: Floats, row: Floats | None = None) -> tuple[float, str] | None:
        """The value and its certain digits, if the point is feasible by those of all quantities."""
        names = self.landscape.quantities
        try:
            balls = self.landscape.balls(names, point.tolist())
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
        return self.exhaustive and not any(
            isinstance(x, TooLargeError) for x in self.landscape.errors
        )

    def _reported(self, point: list[float], value: float, digits: str, flat: bool) -> Optimum:
        names = [x.name for x in self.landscape.symbols]
        at = {
            x: int(y) if axis.whole else y
            for x, y, axis in zip(names, point, self.axes, strict=True)
        }
        ends = {
            names[i]: "lower" if point[i] == self.axes[i].low else "upper"
            for i in self.varied
            if point[i] in (self.axes[i].low, self.axes[i].high) and not flat
        }
        kind = "minimum" if self.sign > 0 else "maximum"
        notes = [f"{name} is on its {end} bound." for name, end in ends.items()]
        notes += [f"{self.name} is {digits} at every feasible point that was tried."] * flat
        notes += [f"Only whole values of {x} were tried." for x in self.landscape.stepped]
        if errors := self.landscape.errors:
            notes.append(f"Points without a value were left out. At one of them, {errors[0]}")
        notes.append(
            f"This is the global {kind}: every point was tried."
            if self._complete
            else f"This is the best of {self.count:,} points tried. A better one may lie elsewhere."
        )
        heading = f"{self.name} = {digits}"
        return Optimum(at, value, tuple(ends), self._complete, self.count, tuple(notes), heading)
