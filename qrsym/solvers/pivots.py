"""The order in which to eliminate the nodes of a sparse system."""

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any


def pivots(
    rows: Sequence[Mapping[int, Any]], size: Callable[[Any], float] = lambda _: 1
) -> Iterator[tuple[int, list[int]]]:
    """Each node, cheapest first and node 0 last, with the nodes that have an edge into it.

    The caller reroutes those edges before it asks for the next. The cost is Markowitz's: the
    size of what comes in, times the size of what goes out. Negative keys are not nodes.
    """
    sources: list[set[int]] = [set() for _ in rows]
    for node, row in enumerate(rows):
        for target in row:
            if target >= 0 and target != node:
                sources[target].add(node)
    out = [sum(map(size, row.values())) for row in rows]

    def cost(node: int) -> float:
        return out[node] * sum([size(rows[source][node]) for source in sources[node]])

    costs = {node: cost(node) for node in range(1, len(rows))}
    heap = [(price, -node) for node, price in costs.items()]
    heapq.heapify(heap)
    while costs:
        price, node = heapq.heappop(heap)
        node = -node
        if costs.get(node) != price:
            continue
        del costs[node]
        before = sources[node]
        after = {target for target in rows[node] if target >= 0 and target != node}
        yield node, sorted(before)
        for target in after:
            sources[target] |= before
            sources[target] -= {node, target}
        for source in before:
            out[source] = sum(map(size, rows[source].values()))
        for touched in (before | after) - {0}:
            costs[touched] = cost(touched)
            heapq.heappush(heap, (costs[touched], -touched))
    yield 0, []
