"""The search, on functions whose optimum is known."""

from itertools import product

import numpy as np
import pytest

from qrsym.studies.ranges import Axis
from qrsym.studies.trust_region import Search


def searched(axes, *columns):
    seen = {}

    def measure(points):
        table = np.column_stack([f(*points.T) for f in columns])
        assert seen.keys().isdisjoint(map(tuple, points))
        seen.update(zip(map(tuple, points), table, strict=True))
        return table

    Search(axes, measure, 1e-14).run(3 * len(axes), 1)
    feasible = [x for x, row in seen.items() if (row[1:] >= 0).all() and not np.isnan(row[0])]
    return min(feasible, key=lambda x: seen[x][0]), len(seen)


def test_rosenbrocks_valley_is_followed():
    best, _ = searched([Axis(-2, 3, False)] * 2, lambda x, y: 100 * (y - x * x) ** 2 + (1 - x) ** 2)
    assert best == pytest.approx((1, 1), abs=1e-4)


def test_a_curved_constraint_is_reached_from_inside():
    axes = [Axis(0, 3, False)] * 3
    best, _ = searched(
        axes, lambda x, y, z: -(x + 2 * y + 2 * z), lambda *x: 1 - np.square(x).sum(0)
    )
    assert np.dot(best, (1, 2, 2)) == pytest.approx(3, rel=1e-8)


@pytest.mark.parametrize("budget", [37, 60, 101])
def test_whole_numbers_trade_along_a_constraint(budget):
    def cost(x, y, z):
        return 3 / x + 5 / y + 11 / z

    def slack(x, y, z):
        return budget - 2 * x - 3 * y - z

    points = np.array(list(product(range(1, 61), repeat=3))).T
    best, count = searched([Axis(1, 60, True)] * 3, cost, slack)
    assert cost(*best) == pytest.approx(cost(*points)[slack(*points) >= 0].min())
    assert count < 100


def test_six_whole_numbers_on_a_ridge_take_few_points():
    goal = np.log([3, 7, 16, 30, 70, 150])

    def cost(*x):
        gaps = np.log(np.transpose(x)) - goal
        return np.log1p((gaps**2).sum(1) + 3 * (np.diff(gaps) ** 2).sum(1)) - 9

    best, count = searched([Axis(1, 1000, True)] * 6, cost)
    assert best == (3, 7, 16, 30, 70, 150)
    assert count < 300


def test_a_small_island_of_values_is_found():
    def cost(x, y):
        return np.where((x > 0.7) & (y < 0.2), (x - 0.9) ** 2 + (y - 0.1) ** 2, np.nan)

    assert searched([Axis(0, 1, False)] * 2, cost)[0] == pytest.approx((0.9, 0.1), abs=1e-5)
