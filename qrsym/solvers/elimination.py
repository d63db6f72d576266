"""The order in which to eliminate the nodes of a sparse system."""

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

Entry = TypeVar("Entry")


def pivots(
    rows: Sequence[Mapping[int, Entry]], size: Callable[[Entry], int] | None = None
) -> Iterator[tuple[int, list[int]]]:
    """Each node, cheapest first and node 0 last, with the nodes that have an edge into it.

    The caller reroutes those edges before it asks for the next. The cost is Markowitz's: the
    size of what comes in, times the size of what goes out. Negative keys are not nodes.
    Without `size`, every entry counts 1.
    """
    # Sums are kept up to date, since adding up a hub's edges at every step is quadratic.
    sources: list[dict[int, int]] = [{} for _ in rows]
    into, out = [0] * len(rows), [0] * len(rows)

    def weigh(source: int, changed: Mapping[int, Entry]) -> None:
        row, total = rows[source], 0
        for target in row if size else changed:
            total += (weight := size(row[target]) if size else 1)
            if target >= 0 and target != source:
                into[target] += weight - sources[target].get(source, 0)
                sources[target][source] = weight
        out[source] = total if size else len(row)

    for node, row in enumerate(rows):
        weigh(node, row)
    costs = {node: into[node] * out[node] for node in range(1, len(rows))}
    heap = [(price, -node) for node, price in costs.items()]
    heapq.heapify(heap)
    while costs:
        price, node = heapq.heappop(heap)
        node = -node
        if costs.get(node) != price:
            continue
        del costs[node]
        before = sorted(sources[node])
        after = {j: entry for j, entry in rows[node].items() if j >= 0 and j != node}
        yield node, before
        for target in after:
            into[target] -= sources[target].pop(node)
        for source in before:
            weigh(source, after)
        for touched in {*before, *after} - {0}:
            costs[touched] = into[touched] * out[touched]
            heapq.heappush(heap, (costs[touched], -touched))
    yield 0, []
