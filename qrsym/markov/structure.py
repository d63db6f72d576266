"""What follows from which transitions are possible, whatever their probabilities."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import TYPE_CHECKING

from qrsym.solvers.passage import Rows

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def _graph(rows: Rows) -> "csr_array":
    from scipy.sparse import csr_array

    columns = [column for row in rows for column in row]
    starts = list(accumulate(map(len, rows), initial=0))
    return csr_array(([1.0] * len(columns), columns, starts), shape=(len(rows), len(rows)))


def communicating_classes(rows: Rows) -> list[list[int]]:
    """The strongly connected components, in the order of their first states."""
    from scipy.sparse.csgraph import connected_components

    classes: dict[int, list[int]] = {}
    for state, label in enumerate(connected_components(_graph(rows), connection="strong")[1]):
        classes.setdefault(label, []).append(state)
    return list(classes.values())


def is_closed(rows: Rows, members: Sequence[int]) -> bool:
    """Whether no transition leaves these states."""
    inside = set(members)
    return all(inside.issuperset(rows[state]) for state in members)


def distances(rows: Rows, source: int) -> list[float]:
    """The fewest steps from the source to each state: infinite where there is no way."""
    from scipy.sparse.csgraph import shortest_path

    return list(shortest_path(_graph(rows), unweighted=True, indices=source))


def period(rows: Rows, members: Sequence[int]) -> int:
    """The gcd of the cycle lengths in a class: that of d(i) + 1 − d(j) over its edges i → j."""
    depth, inside = distances(rows, members[0]), set(members)
    return math.gcd(*(int(depth[i] + 1 - depth[j]) for i in members for j in inside & {*rows[i]}))
