"""Derivative-free trust-region search: the least cost in a box, under inequality constraints.

Variables are real or whole. Each constraint has a slack, which must not be negative, and a point's
violation is the sum by which its slacks fall below 0. Points are ranked by violation, then by cost.
Distances are in unit coordinates, in which each axis runs from 0 to 1 (see ranges.py).

1. Evaluate a Halton sequence, which covers the box evenly, and start from its best points.
2. Fit quadratics for the cost and the slacks to the points so far. Try the step that they predict
   to be best within the trust radius.
3. If that fails, poll as a compass search does: try one radius up and down each axis.
4. If that fails too, shrink the radius. Stop when no neighbour is better at the smallest radius.

The result is a local minimum, found in few evaluations. Every run visits the same points.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, islice, pairwise, product

import numpy as np
from numpy.typing import NDArray
from scipy import optimize
from scipy.stats import qmc

from qrsym.studies.ranges import Axis, Floats

type Point = tuple[float, ...]
# Maps rows of points to rows (cost, slack, slack, …), with NaN where a point has no value.
type Objective = Callable[[Floats], Floats]

_FINEST = 1e-7  # the smallest radius for real variables
_MAX_LATTICE = 20_000  # the most whole-number points that one proposal compares


def extrapolated(axes: Sequence[Axis], minima: Sequence[Floats]) -> tuple[Point, float]:
    """Where the next of a series of minima is likely to lie, and how far off that may be."""
    columns = np.transpose(minima[-3:])
    units = np.array([axis.to_unit(x) for axis, x in zip(axes, columns, strict=True)]).T
    steps = np.diff(units, axis=0)
    if not len(steps):
        return tuple(minima[-1].tolist()), 1 / 32
    bend = steps[-1] - steps[0] if len(steps) > 1 else steps[-1] / 4
    smooth = np.abs(bend) <= np.abs(steps[-1]) / 2  # and not a jump, as from a plateau
    guess = np.clip(units[-1] + smooth * (steps[-1] + (len(steps) > 1) * bend), 0, 1)
    point = (axis.from_unit(x[None]).item() for axis, x in zip(axes, guess, strict=True))
    return tuple(point), float(np.clip(np.abs(bend).max(), 1e-5, 1 / 16))


class Search:
    """One search. It evaluates no point twice, and the caller's objective records the results.

    An argument `free` is a mask of the axes that may move. An argument `best` is the current point.
    """

    def __init__(self, axes: Sequence[Axis], objective: Objective, noise: float) -> None:
        """A relative gain below `noise` may be rounding error, and does not count."""
        self._axes, self._objective, self._noise = axes, objective, noise
        self._whole = np.array([axis.whole for axis in axes])
        self._known: dict[Point, Floats] = {}

    def run(self, spread: int, starts: int) -> None:
        """Evaluate `spread` points, and descend from the best `starts` that are far apart."""
        size = len(self._axes)
        units = qmc.Halton(size, seed=0).random(spread)
        diagonal = np.outer([0, 0.25, 0.5, 0.75, 1], np.ones(size))
        self._evaluate(self._from_unit(np.vstack([diagonal, units])))
        # While no point has a value, double the number of points.
        while min(map(self._rank, self._known))[0] == math.inf and len(self._known) < 16 * spread:
            more = qmc.Halton(size, seed=len(self._known)).random(len(self._known))
            if not self._evaluate(self._from_unit(more)):
                break
        ranked = [x for x in sorted(self._known, key=self._rank) if self._rank(x)[0] < math.inf]
        far = np.ones(len(ranked), bool)
        places = self._to_unit(ranked)
        ends: list[Point] = []
        while far.any() and len(ends) < starts:
            first = int(far.argmax())
            far &= np.abs(places - places[first]).max(axis=1) > 0.2
            ends.append(self._descend(ranked[first], 1 / 4 if starts == 1 else 1 / 16))
        if ends and self._whole.any() and not self._whole.all():
            self._try_whole_neighbours(min(ends, key=self._rank))

    def refine(self, start: Point, radius: float) -> Point | None:
        """Descend from a point that is likely to be within `radius` of the minimum.

        Returns where that ends, or None if no point there has a value.
        """
        self._evaluate([start, *self._polls(start, radius, np.ones_like(self._whole))])
        if self._rank(best := min(self._known, key=self._rank))[0] == math.inf:
            return None
        best = self._descend(best, radius)
        if self._whole.any() and not self._whole.all():
            self._try_whole_neighbours(best)
        return min(self._known, key=self._rank)

    def meets_constraints(self, point: Point) -> bool:
        """Whether a point that was evaluated has a value and no violation."""
        return self._rank(point)[0] == 0

    def _try_whole_neighbours(self, best: Point) -> None:
        """Move each whole variable by 1 and roughly optimise the real ones again, while that gains.

        Such a move may pay only once the real variables have adjusted to it.
        """
        tuned = {tuple(np.array(best)[self._whole])}
        while True:
            around = {tuple(np.array(x)[self._whole]): x for x in self._polls(best, 0, self._whole)}
            others = [x for key, x in around.items() if key not in tuned]
            tuned.update(around)
            self._evaluate(others)
            ends = [self._descend(x, 1 / 16, ~self._whole, 1e-3) for x in others]
            if not ends or not self._beats(found := min(ends, key=self._rank), best):
                return
            best = self._descend(found, 1 / 16)

    def _to_unit(self, points: Sequence[Point] | Floats) -> Floats:
        columns = np.reshape(points, (-1, len(self._axes))).T
        return np.array([axis.to_unit(x) for axis, x in zip(self._axes, columns, strict=True)]).T

    def _from_unit(self, units: Floats) -> list[Point]:
        columns = (axis.from_unit(x).tolist() for axis, x in zip(self._axes, units.T, strict=True))
        return list(zip(*columns, strict=True))

    def _evaluate(self, points: Sequence[Point]) -> int:
        """Evaluate the points that are new, and return their number."""
        if new := [x for x in dict.fromkeys(points) if x not in self._known]:
            self._known.update(zip(new, self._objective(np.array(new)), strict=True))
        return len(new)

    def _rank(self, point: Point) -> tuple[float, float]:
        """The sort key (violation, cost). A point with no usable value comes last, at (∞, ∞)."""
        cost, *slacks = self._known[point].tolist()
        violation = sum(0 if x >= 0 else -x for x in slacks)
        if math.isnan(violation) or (not violation and not cost < math.inf):
            return math.inf, math.inf
        return violation, 0 if violation else cost

    def _beats(self, point: Point, other: Point) -> bool:
        """Whether `point` ranks before `other` by more than noise. It is evaluated if new."""
        self._evaluate([point])
        (violation, cost), (old_violation, old_cost) = self._rank(point), self._rank(other)
        if violation or old_violation:
            return violation < old_violation * (1 - self._noise)
        return cost < old_cost - self._noise * abs(old_cost)

    def _descend(
        self,
        best: Point,
        radius: float,
        free: NDArray[np.bool_] | None = None,
        finest: float = _FINEST,
    ) -> Point:
        """The trust-region loop, steps 2 to 4 above, from one starting point to a local minimum."""
        free = np.ones_like(self._whole) if free is None else free
        all_whole = bool(self._whole[free].all())
        growth, shrinkage = (1.2, 4) if all_whole else (2, 8)
        for _ in range(100 * len(best)):
            smallest = radius <= (1.5 * self._whole_step_sizes(best).min() if all_whole else finest)
            evaluated = len(self._known)
            better = self._model_step(best, radius, free)
            # In a small region, believe quadratics that see no gain, and save the polls.
            trusted = len(self._known) == evaluated and radius < 1 / 8
            if not better and (smallest or not trusted):
                better = self._first_better(self._polls(best, radius, free), best)
            if not better and smallest:
                better = self._first_better(self._last_resorts(best, radius, free), best)
                if not better:
                    break
            if better:
                step = np.abs(np.subtract(*self._to_unit([better, best]))).max()
                radius = float(np.clip(growth * step, radius / 4, 1 / 4))
                best = better
            else:
                radius /= shrinkage
        return best

    def _first_better(self, points: Iterable[Point], best: Point) -> Point | None:
        return next((x for x in points if self._beats(x, best)), None)

    def _whole_step_sizes(self, point: Point) -> Floats:
        """The distance to each point that differs by 1 in one whole variable."""
        units = self._to_unit([point, *self._polls(point, 0, self._whole)])
        return np.asarray(np.abs(units[1:] - units[0]).max(axis=1, initial=1e-14))

    def _model_step(self, best: Point, radius: float, free: NDArray[np.bool_]) -> Point | None:
        """A better point from at most two proposals of the quadratics, or None.

        If the first violates a constraint and a real variable is free, the second aims inside that
        constraint by 1.5 times the violation.
        """
        margins = np.zeros(len(self._known[best]) - 1)
        for _ in range(2):
            trial = self._proposal(best, radius, free, margins)
            if not trial or self._beats(trial, best):
                return trial
            if not self._whole[free].all():
                margins = 1.5 * np.fmax(0, -np.nan_to_num(self._known[trial][1:]))
        return None

    def _last_resorts(self, best: Point, radius: float, free: NDArray[np.bool_]) -> Iterator[Point]:
        """Points that polls cannot reach: across a plateau, along a ridge or along a constraint."""
        here = self._known[best]
        changes = []  # for each axis, the most that a poll changed the cost and each slack
        for axis in np.eye(len(best), dtype=bool)[free]:
            near = np.array([self._known[x] for x in self._polls(best, radius, axis)])
            changes.append(np.fmax.reduce(np.abs(near - here)))
            plateau = changes[-1][0] <= 100 * self._noise * abs(here[0])
            if plateau and self._whole[axis].all():
                yield from self._across_plateau(best, axis)
        if not self._whole[free].all():
            return
        yield from self._diagonal_steps(best, free)
        # A step in one whole variable may cross a constraint where a trade between several does
        # not. So ask for more proposals, with the constraints eased to allow for the fit's error.
        slack_change = np.nan_to_num(np.median(changes, axis=0)[1:], posinf=0)
        near_constraint = (here[1:] < 3 * np.max(changes, axis=0)[1:]).any()
        reach = min(1 / 4, 3 * self._whole_step_sizes(best).max())
        for _ in range(4 * len(best) if near_constraint else 2):
            if not (trial := self._proposal(best, reach, free, -slack_change / 8)):
                break
            yield trial

    def _across_plateau(self, best: Point, axis: NDArray[np.bool_]) -> Iterator[Point]:
        """Ever further points along one axis, and then a bisection for each edge of the plateau.

        A key rate has its peak at such an edge: longer cut-offs change nothing, and shorter lose.
        """
        tried = [best]
        for reach in (1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1):
            tried += (more := list(self._polls(best, reach, axis)))
            yield from more

        def is_flat(point: Point) -> bool:
            return not self._beats(best, point)

        for ends in pairwise(sorted(set(tried))):
            worse, flat = sorted(ends, key=is_flat)
            for _ in range(3 if is_flat(flat) and not is_flat(worse) else 0):
                (middle,) = self._from_unit(self._to_unit([worse, flat]).mean(axis=0)[None])
                yield (middle := tuple(np.where(axis, middle, best).tolist()))
                worse, flat = (worse, middle) if is_flat(middle) else (middle, flat)

    def _diagonal_steps(self, best: Point, free: NDArray[np.bool_]) -> Iterator[Point]:
        """Steps along two axes at once, for a ridge. The moves that lose least are paired first."""
        moves = sorted(filter(self._known.__contains__, self._polls(best, 0, free)), key=self._rank)
        steps = [np.subtract(move, best) for move in moves]
        pairs = sorted(combinations(range(len(steps)), 2), key=sum)
        joined = (steps[i] + steps[j] for i, j in pairs if not steps[i] @ steps[j])
        return (tuple((best + step).tolist()) for step in islice(joined, len(best)))

    def _polls(self, centre: Point, radius: float, free: NDArray[np.bool_]) -> Iterator[Point]:
        """The points one radius up and down each free axis. A whole variable moves at least 1."""
        for i, sign in product(np.flatnonzero(free).tolist(), (1, -1)):
            axis, x = self._axes[i], centre[i]
            y = axis.from_unit(axis.to_unit(np.array([x])) + sign * radius).item()
            if axis.whole and y == x:
                y = axis.neighbour(x, sign)
            if y != x:
                yield (*centre[:i], y, *centre[i + 1 :])

    def _proposal(
        self, best: Point, radius: float, free: NDArray[np.bool_], margins: Floats
    ) -> Point | None:
        """The quadratics' best new point within the radius, if they rank it before `best`.

        The quadratics are asked to keep each slack above its entry in `margins`.
        """
        centre = self._to_unit([best])[0]
        reach = self._to_unit([best, *self._polls(best, radius, free)]) - centre
        box = np.array([reach.min(axis=0), reach.max(axis=0)])
        model = _QuadraticModel(
            self._to_unit(list(self._known)) - centre, self._known, best, radius, margins
        )
        target = self._from_unit(centre + model.minimiser(box)[None])[0]
        if self._whole[free].all():
            candidates = self._lattice(target, self._from_unit(centre + box))
        else:
            # Hold the whole variables at a few nearby values, and optimise the real ones for each.
            candidates = []
            for point in [target, best, *self._polls(target, 0, free & self._whole)]:
                held = np.where(self._whole, self._to_unit([point])[0] - centre, box)
                if (held[0] >= box[0] - 1e-12).all() and (held[1] <= box[1] + 1e-12).all():
                    candidates += self._from_unit(centre + model.minimiser(held)[None])
                if not (free & self._whole).any():
                    break
        violations, costs = model.predict(self._to_unit([best, *candidates]) - centre)
        for i in np.lexsort((costs, violations)):
            if i == 0:  # `best` itself, so the remaining candidates are no better
                break
            point = tuple(np.where(free, candidates[i - 1], best).tolist())
            if point not in self._known:
                return point
        return None

    def _lattice(self, target: Point, corners: Sequence[Point]) -> list[Point]:
        """The whole-number points of a box that are nearest to the target."""
        half = int((_MAX_LATTICE ** (1 / len(target)) - 1) / 2)
        if not half:  # too many variables for even three values of each
            return [target, *self._polls(target, 0, self._whole)]
        sides = (
            np.unique(np.clip(x + np.arange(-half, half + 1), low, high)).tolist()
            for x, low, high in zip(target, *corners, strict=True)
        )
        return list(product(*sides))


class _QuadraticModel:
    """Quadratics in the step from the best point, for the cost and for each slack.

    They pass through the best point, and fit the nearest others by weighted least squares. At a
    distance of d radii the weight is about 1/d⁴, which falls faster than the cubic error grows.
    """

    def __init__(
        self, steps: Floats, known: dict[Point, Floats], best: Point, radius: float, margins: Floats
    ) -> None:
        distances = np.linalg.norm(steps, axis=1) / radius
        near = np.argsort(distances)[: 40 * steps.shape[1] ** 2]
        values = np.array(list(known.values()))[near]
        self._origin = known[best].copy()  # the constant terms
        self._radius = radius
        self._pairs = np.triu_indices(steps.shape[1])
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
        self._origin[0] = 0  # only changes in the cost matter
        # From an infeasible point, aim a little inside the constraints.
        self._origin[1:] -= margins + (0 if self._feasible else 0.01) * self._scales[1:]

    def _terms(self, steps: Floats) -> Floats:
        """The monomials xᵢ and xᵢxⱼ of each step x, measured in radii."""
        x = steps / self._radius
        squares = x[..., self._pairs[0]] * x[..., self._pairs[1]]
        return np.concatenate([x, squares], axis=-1)

    def _values(self, steps: Floats) -> Floats:
        return np.asarray(self._origin + self._terms(steps) @ self._coefficients)

    def predict(self, steps: Floats) -> tuple[Floats, Floats]:
        """The violations and the costs of these steps, of which the first must be the zero step."""
        values = self._values(steps)
        violations = np.fmax(0, -values[:, 1:] - 1e-9 * self._scales[1:]).sum(axis=1)
        if self._feasible:
            violations[0] = 0  # the best point is known to be feasible, and needs no margin
        return violations, values[:, 0]

    def minimiser(self, box: Floats) -> Floats:
        """The best step in a box, by sequential quadratic programming in two phases.

        The first phase minimises the squared violation. If that all but vanishes, the second
        minimises the cost under the constraints.
        """

        def values(x: Floats) -> Floats:
            return np.asarray(self._values(x * self._radius) / self._scales)

        def violation(x: Floats) -> float:
            return float((np.fmin(0, values(x)[1:] * self._scales[1:]) ** 2).sum())

        bounds = optimize.Bounds(*box / self._radius)
        x = np.clip(0, bounds.lb, bounds.ub)
        if initial := violation(x):
            x = optimize.minimize(
                lambda x: violation(x) / initial, x, method="SLSQP", bounds=bounds
            ).x
        if violation(x) <= 1e-4 * initial:
            slacks = {"type": "ineq", "fun": lambda x: values(x)[1:]}
            x = optimize.minimize(
                lambda x: values(x)[0],
                x,
                method="SLSQP",
                bounds=bounds,
                constraints=[slacks] if len(self._origin) > 1 else [],
                tol=1e-12,
            ).x
        return np.asarray(np.clip(np.nan_to_num(x) * self._radius, *box))
