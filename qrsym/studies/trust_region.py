"""The least cost in a box of real and whole numbers, under constraints, from few evaluations.

Spread points find the basin. Then quadratics, fitted to all that is known and weighted by nearness,
propose each step within a radius. When they fail, the points at that radius along the axes are
tried, and then it shrinks. So the end is a point that no neighbour beats. Nothing is random.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, islice, product
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import optimize
from scipy.stats import qmc

from qrsym.studies.ranges import Axis, Floats

Point: TypeAlias = tuple[float, ...]
# For each row of coordinates: the cost, then what must not be negative. NaN where there is none.
Measure: TypeAlias = Callable[[Floats], Floats]

_FINEST = 1e-7  # of a real axis, as a share of its range
_LATTICE = 20_000  # whole points that one proposal compares


class Search:
    """It remembers every point, and measures none twice."""

    def __init__(self, axes: Sequence[Axis], measure: Measure, noise: float) -> None:
        """A relative gain below `noise` is none."""
        self._axes, self._measure, self._noise = axes, measure, noise
        self._whole = np.array([axis.whole for axis in axes])
        self._known: dict[Point, Floats] = {}

    def run(self, spread: int, starts: int) -> None:
        """Measure `spread` points, and descend from the best few that are far from each other."""
        size = len(self._axes)
        shares = qmc.Halton(size, seed=0).random(spread)
        diagonal = np.outer([0, 0.25, 0.5, 0.75, 1], np.ones(size))
        self._learn(self._points(np.vstack([diagonal, shares])))
        while min(map(self._rank, self._known))[0] == math.inf and len(self._known) < 16 * spread:
            more = qmc.Halton(size, seed=len(self._known)).random(len(self._known))
            if not self._learn(self._points(more)):
                break
        ranked = [x for x in sorted(self._known, key=self._rank) if self._rank(x)[0] < math.inf]
        far = np.ones(len(ranked), bool)
        places, ends = self._shares(ranked), list[Point]()
        while far.any() and len(ends) < starts:
            first = int(far.argmax())
            far &= np.abs(places - places[first]).max(axis=1) > 0.2
            ends.append(self._descend(ranked[first], 1 / 4 if starts == 1 else 1 / 16))
        if ends and self._whole.any() and not self._whole.all():
            self._retune(min(ends, key=self._rank))

    def _retune(self, best: Point) -> None:
        """A whole number may gain only once the reals have followed it."""
        tuned = {tuple(np.array(best)[self._whole])}
        while True:
            around = {tuple(np.array(x)[self._whole]): x for x in self._polls(best, 0, self._whole)}
            others = [x for key, x in around.items() if key not in tuned]
            tuned.update(around)
            self._learn(others)
            ends = [self._descend(x, 1 / 16, ~self._whole, 1e-3) for x in others]
            if not ends or not self._beats(found := min(ends, key=self._rank), best):
                return
            best = self._descend(found, 1 / 16)

    def _shares(self, points: Sequence[Point] | Floats) -> Floats:
        columns = np.reshape(points, (-1, len(self._axes))).T
        return np.array([axis.share(x) for axis, x in zip(self._axes, columns, strict=True)]).T

    def _points(self, shares: Floats) -> list[Point]:
        columns = (axis.at(x).tolist() for axis, x in zip(self._axes, shares.T, strict=True))
        return list(zip(*columns, strict=True))

    def _learn(self, points: Sequence[Point]) -> int:
        if new := [x for x in dict.fromkeys(points) if x not in self._known]:
            self._known.update(zip(new, self._measure(np.array(new)), strict=True))
        return len(new)

    def _rank(self, point: Point) -> tuple[float, float]:
        """By how much the constraints fail, and then the cost."""
        cost, *slacks = self._known[point].tolist()
        failure = sum(0 if x >= 0 else -x for x in slacks)
        if math.isnan(failure) or (not failure and not cost < math.inf):
            return math.inf, math.inf
        return failure, 0 if failure else cost

    def _beats(self, point: Point, other: Point) -> bool:
        self._learn([point])
        (failure, cost), (old_failure, old_cost) = self._rank(point), self._rank(other)
        if failure or old_failure:
            return failure < old_failure * (1 - self._noise)
        return cost < old_cost - self._noise * abs(old_cost)

    def _descend(
        self,
        best: Point,
        radius: float,
        free: NDArray[np.bool_] | None = None,
        finest: float = _FINEST,
    ) -> Point:
        free = np.ones_like(self._whole) if free is None else free
        lattice = bool(self._whole[free].all())
        for _ in range(100 * len(best)):
            last = radius <= (1.5 * self._gaps(best).min() if lattice else finest)
            known = len(self._known)
            better = self._fitted_step(best, radius, free)
            trusted = len(self._known) == known and radius < 1 / 8
            if not better and (last or not trusted):
                better = self._first_better(self._polls(best, radius, free), best)
            if not better and last:
                better = self._first_better(self._last_resorts(best, radius, free), best)
                if not better:
                    break
            if better:
                step = np.abs(np.subtract(*self._shares([better, best]))).max()
                best, radius = (
                    better,
                    float(np.clip((1.2 if lattice else 2) * step, radius / 4, 1 / 4)),
                )
            else:
                radius /= 4 if lattice else 8
        return best

    def _first_better(self, points: Iterable[Point], best: Point) -> Point | None:
        return next((x for x in points if self._beats(x, best)), None)

    def _gaps(self, point: Point) -> Floats:
        """How far the next whole numbers are."""
        shares = self._shares([point, *self._polls(point, 0, self._whole)])
        return np.asarray(np.abs(shares[1:] - shares[0]).max(axis=1, initial=1e-14))

    def _fitted_step(self, best: Point, radius: float, free: NDArray[np.bool_]) -> Point | None:
        """A better point from two proposals. The second aims inside by what the first has erred."""
        margins = np.zeros(len(self._known[best]) - 1)
        for _ in range(2):
            trial = self._proposal(best, radius, free, margins)
            if not trial or self._beats(trial, best):
                return trial
            if not self._whole[free].all():
                margins = 1.5 * np.fmax(0, -np.nan_to_num(self._known[trial][1:]))
        return None

    def _last_resorts(self, best: Point, radius: float, free: NDArray[np.bool_]) -> Iterator[Point]:
        """Points that small steps cannot reach: across a plateau, along a ridge or a constraint.

        A whole number's next value may cross a constraint where a trade of several does not.
        """
        here, changes = self._known[best], []
        for axis in np.eye(len(best), dtype=bool)[free]:
            near = np.array([self._known[x] for x in self._polls(best, radius, axis)])
            changes.append(np.fmax.reduce(np.abs(near - here)))
            if changes[-1][0] <= 100 * self._noise * abs(here[0]) and self._whole[axis].all():
                for reach in (1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1):
                    yield from self._polls(best, reach, axis)
        if self._whole[free].all():
            yield from self._diagonals(best, free)
        doubt = np.nan_to_num(np.median(changes, axis=0)[1:], posinf=0)
        if self._whole[free].all():
            pressed = (here[1:] < 3 * np.max(changes, axis=0)[1:]).any()
            reach = min(1 / 4, 3 * self._gaps(best).max())
            for _ in range(4 * len(best) if pressed else 2):
                if not (trial := self._proposal(best, reach, free, -doubt / 8)):
                    break
                yield trial

    def _diagonals(self, best: Point, free: NDArray[np.bool_]) -> Iterator[Point]:
        """A ridge may run between the axes. So join the moves that lose least, two at a time."""
        moves = sorted(filter(self._known.__contains__, self._polls(best, 0, free)), key=self._rank)
        steps = np.subtract(moves, best) if moves else []
        pairs = sorted(combinations(range(len(steps)), 2), key=sum)
        joined = (steps[i] + steps[j] for i, j in pairs if not steps[i] @ steps[j])
        return (tuple((best + step).tolist()) for step in islice(joined, len(best)))

    def _polls(self, centre: Point, radius: float, free: NDArray[np.bool_]) -> Iterator[Point]:
        """The points at the radius along each axis. A whole number moves by at least 1."""
        for i, sign in product(np.flatnonzero(free).tolist(), (1, -1)):
            axis, x = self._axes[i], centre[i]
            y = axis.at(axis.share(np.array([x])) + sign * radius).item()
            if axis.whole and y == x:
                y = axis.beside(x, sign)
            if y != x:
                yield (*centre[:i], y, *centre[i + 1 :])

    def _proposal(
        self, best: Point, radius: float, free: NDArray[np.bool_], margins: Floats
    ) -> Point | None:
        """The new point within the radius that the fits like best, if they prefer it to this."""
        centre = self._shares([best])[0]
        reach = self._shares([best, *self._polls(best, radius, free)]) - centre
        box = np.array([reach.min(axis=0), reach.max(axis=0)])
        fit = _Fit(self._shares(list(self._known)) - centre, self._known, best, radius, margins)
        target = self._points(centre + fit.least(box)[None])[0]
        if self._whole[free].all():
            candidates = self._lattice(target, self._points(centre + box))
        else:
            candidates = []
            for point in [target, best, *self._polls(target, 0, free & self._whole)]:
                held = np.where(self._whole, self._shares([point])[0] - centre, box)
                if (held[0] >= box[0] - 1e-12).all() and (held[1] <= box[1] + 1e-12).all():
                    candidates += self._points(centre + fit.least(held)[None])
                if not (free & self._whole).any():
                    break
        failures, costs = fit.ranks(self._shares([best, *candidates]) - centre)
        for i in np.lexsort((costs, failures)):
            if not i:
                break
            point = tuple(np.where(free, candidates[i - 1], best).tolist())
            if point not in self._known:
                return point
        return None

    def _lattice(self, target: Point, corners: Sequence[Point]) -> list[Point]:
        """The whole points of a box that are nearest to the target."""
        half = int((_LATTICE ** (1 / len(target)) - 1) / 2)
        if not half:
            return [target, *self._polls(target, 0, self._whole)]
        sides = (
            np.unique(np.clip(x + np.arange(-half, half + 1), low, high)).tolist()
            for x, low, high in zip(target, *corners, strict=True)
        )
        return list(product(*sides))


class _Fit:
    """Quadratics in the step from the best point, for the cost and for each constraint.

    A point's weight falls with its distance faster than the terms that a quadratic leaves out grow.
    """

    def __init__(
        self, steps: Floats, known: dict[Point, Floats], best: Point, radius: float, margins: Floats
    ) -> None:
        distances = np.linalg.norm(steps, axis=1) / radius
        near = np.argsort(distances)[: 40 * steps.shape[1] ** 2]
        values, self._origin = np.array(list(known.values()))[near], known[best].copy()
        self._radius, self._pairs = radius, np.triu_indices(steps.shape[1])
        self._feasible = bool((self._origin[1:] >= 0).all())
        terms, weights = self._terms(steps[near]), 1 / (distances[near] ** 4 + 0.01)
        self._origin = np.nan_to_num(self._origin, posinf=0)
        columns = []
        for column in (values - self._origin).T:
            used = np.isfinite(column)
            system = terms[used] * weights[used, None]
            columns.append(np.linalg.lstsq(system, (column * weights)[used], rcond=1e-12)[0])
        self._coefficients = np.array(columns).T
        self._scales = np.fmax(np.abs(self._coefficients).max(axis=0), 1e-300)
        self._origin[0] = 0
        self._origin[1:] -= margins + (0 if self._feasible else 0.01) * self._scales[1:]

    def _terms(self, steps: Floats) -> Floats:
        x = steps / self._radius
        squares = x[..., self._pairs[0]] * x[..., self._pairs[1]]
        return np.concatenate([x, squares], axis=-1)

    def _values(self, steps: Floats) -> Floats:
        return np.asarray(self._origin + self._terms(steps) @ self._coefficients)

    def ranks(self, steps: Floats) -> tuple[Floats, Floats]:
        """For each step, by how much the constraints fail, and the cost."""
        values = self._values(steps)
        failures = np.fmax(0, -values[:, 1:] - 1e-9 * self._scales[1:]).sum(axis=1)
        failures[0] *= not self._feasible  # the first is the best point, which needs no margin
        return failures, values[:, 0]

    def least(self, box: Floats) -> Floats:
        """The best step in a box, or the one that comes nearest to meeting the constraints."""

        def values(x: Floats) -> Floats:
            return np.asarray(self._values(x * self._radius) / self._scales)

        def failure(x: Floats) -> float:
            return float((np.fmin(0, values(x)[1:] * self._scales[1:]) ** 2).sum())

        bounds = optimize.Bounds(*box / self._radius)
        x = np.clip(0, bounds.lb, bounds.ub)
        if first := failure(x):
            x = optimize.minimize(lambda x: failure(x) / first, x, method="SLSQP", bounds=bounds).x
        if failure(x) <= 1e-4 * first:
            rules = [{"type": "ineq", "fun": lambda x: values(x)[1:]}] * (len(self._origin) > 1)
            x = optimize.minimize(
                lambda x: values(x)[0],
                x,
                method="SLSQP",
                bounds=bounds,
                constraints=rules,
                tol=1e-12,
            ).x
        return np.asarray(np.clip(np.nan_to_num(x) * self._radius, *box))
