"""Communicating classes and periods, from the graph of a chain's possible transitions.

`rows[i]` has a key j for each transition from state i to state j. The probabilities play no part. A
communicating class is a strongly connected component of that graph.
"""

import math
from collections.abc import Sequence
from itertools import accumulate

from sympy.utilities.iterables import strongly_connected_components

from qrsym.solvers.absorbing_chain import Rows


def communicating_classes(rows: Rows) -> list[list[int]]:
    """The classes as sorted lists of states, in the order of their first states."""
    edges = ((state, target) for state, row in enumerate(rows) for target in row)
    return sorted(map(sorted, strongly_connected_components((range(len(rows)), edges))))


def is_closed(rows: Rows, members: Sequence[int]) -> bool:
    """Whether no transition leaves these states."""
    inside = set(members)
    return all(inside.issuperset(rows[state]) for state in members)


def distances(rows: Rows, source: int) -> list[float]:
    """The fewest steps from the source to each state. It is infinite for a state out of reach."""
    from scipy.sparse import csgraph, csr_array

    columns = [column for row in rows for column in row]
    starts = list(accumulate(map(len, rows), initial=0))
    graph = csr_array(([1.0] * len(columns), columns, starts), shape=(len(rows), len(rows)))
    return list(csgraph.shortest_path(graph, unweighted=True, indices=source))


def period(rows: Rows, members: Sequence[int]) -> int:
    """The period of a class: the gcd of the lengths of its cycles, or 0 if it has none.

    With d the distance from any one member, it is the gcd of d(i) + 1 − d(j) over the edges i → j
    inside the class.
    """
    depth, inside = distances(rows, members[0]), set(members)
    return math.gcd(*(int(depth[i] + 1 - depth[j]) for i in members for j in inside & {*rows[i]}))
