"""The trade-off between several long-run rewards: the corners of the set that policies can reach.

Each policy has a point (T, W_1, …, W_k) of rewards per time, with T > 0 unless all are 0. Over all
policies these points fill a polytope, whose corners are policies that need neither memory nor luck.
A corner is the optimum of a weighted sum of the rewards, so policy iteration finds it. A convex
function of the point has its maximum at a corner, and so has a ratio such as W/T.

The walk keeps the convex hull of the points so far. It asks for the best policy in the direction
that is normal to one of the hull's facets. If that lies beyond the facet, it is a new point, and
otherwise the facet belongs to the polytope. With one W, the facets are the sides of a polygon.

Only one side of each W is wanted, such as the higher. So the hull also holds the point 0, and runs
to infinity on the other side. In homogeneous coordinates, a point is (1, T, W_1, …), and such a
direction is a point whose first coordinate is 0. The geometry is in fractions.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

from flint import arb, fmpq, fmpq_mat

from qrsym.decisions.reachability import Ints

type Vector = tuple[fmpq, ...]
type Facet = frozenset[int]  # the places of its points in the list of all points


class Corner(NamedTuple):
    """The best policy in one direction."""

    rewards: Vector  # (T, W_1, …, W_k)
    policy: Ints
    direction: Vector  # the weights of the sum that it maximises
    error: fmpq  # of that maximum; 0 if it is proved


def _dot(a: Vector, b: Vector) -> fmpq:
    return sum((x * y for x, y in zip(a, b, strict=True)), fmpq(0))


def _normal(points: Sequence[Vector], inside: Vector) -> Vector:
    """The vector that is orthogonal to these points and faces away from `inside`, by cofactors."""
    minors = ([[*x[:k], *x[k + 1 :]] for x in points] for k in range(len(inside)))
    normal = tuple((-1) ** k * fmpq_mat(rows).det() for k, rows in enumerate(minors))
    scale = max(map(abs, normal[1:])) * (1 if _dot(normal, inside) < 0 else -1)
    return tuple(x / scale for x in normal)


def _apex(a: Corner, b: Corner) -> Vector | None:
    """In a polygon, where the tangents at two corners meet. Any corner between them is nearer."""
    lines = fmpq_mat([a.direction, b.direction])
    if not lines.det():
        return None
    heights = fmpq_mat([[_dot(x.direction, x.rewards) + x.error] for x in (a, b)])
    return tuple(lines.solve(heights).entries())


def corners(
    best: Callable[[Vector], Corner],
    sides: Sequence[int],
    score: Callable[[Vector], arb] | None = None,
    most: float = math.inf,
) -> tuple[list[Corner], bool]:
    """The corners with T > 0, by rising T, and whether the walk came to its end.

    `best` finds the corner in a direction. `sides` has 1 or −1 for each W: its higher or lower
    side. If only the maximum of a `score` is wanted, a polygon's edge is left unexplored where the
    score at its apex shows that the maximum is not there. The walk stops once it has `most` points.
    """
    size = len(sides) + 2

    def unit(k: int, sign: int = 1) -> Vector:
        return tuple(fmpq(sign * (i == k)) for i in range(size))

    fastest = best(unit(1)[1:])
    if fastest.rewards[0] <= 0:
        return [], True
    points = [unit(0), *(unit(k + 2, -side) for k, side in enumerate(sides))]
    found = {len(points): fastest}
    points.append((fmpq(1), *fastest.rewards))
    inside = tuple(sum(x, fmpq(0)) for x in zip(*points, strict=True))
    normals: dict[Facet, Vector] = {}
    pending = deque[Facet]()
    record = score(fastest.rewards) if score else arb(0)

    def add(facet: Facet) -> None:
        normals[facet] = _normal([points[i] for i in facet], inside)
        pending.append(facet)

    def is_hopeless(facet: Facet) -> bool:
        if not (score and len(sides) == 1 and facet <= found.keys()):
            return False
        apex = _apex(*(found[i] for i in facet))
        return apex is not None and score(apex) < record

    for first in combinations(range(size), size - 1):
        add(frozenset(first))
    while pending and len(found) < most:
        if (facet := pending.popleft()) not in normals or is_hopeless(facet):
            continue
        corner = best(normals[facet][1:])
        point = (fmpq(1), *corner.rewards)
        if _dot(normals[facet], point) <= 4 * corner.error:
            continue
        # The facets that the new point sees are replaced by a cone from it to their rim.
        seen = [x for x, normal in normals.items() if _dot(normal, point) > 0]
        ridges = Counter(x - {i} for x in seen for i in x)
        for x in seen:
            del normals[x]
        found[len(points)] = corner
        points.append(point)
        for ridge in (x for x, count in ridges.items() if count == 1):
            add(ridge | {len(points) - 1})
        record = max(record, score(corner.rewards)) if score else record
    around: dict[int, list[Vector]] = {i: [] for i in found}
    for facet, normal in normals.items():
        for i in facet & found.keys():
            around[i].append(normal)
    # A point inside a face is no corner: the normals around it span too few dimensions.
    kept = (found[i] for i, own in around.items() if own and fmpq_mat(own).rank() == size - 1)
    return sorted(kept, key=lambda corner: corner.rewards), not pending
