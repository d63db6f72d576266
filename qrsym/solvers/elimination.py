"""The order in which to eliminate the nodes of a sparse system."""

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from qrsym.algebra.field import V

Entry = TypeVar("Entry")


def pivots(
    rows: Sequence[Mapping[int, Entry]], size: Callable[[Entry], int] | None = None
) -> Iterator[tuple[int, list[int]]]:
    """Each node, cheapest first and node 0 last, with the nodes that have an edge into it.

    The caller reroutes those edges before it asks for the next. The cost is Markowitz's: the
    size of what comes in, times the size of what goes out. Negative keys are not nodes.
    Without `size`, every entry counts 1.
    """
    # The total sizes into and out of each state are updated in place. Adding them up afresh at
    # every step would take quadratic time for a state with many edges.
    sources: list[dict[int, int]] = [{} for _ in rows]  # {source: size of its edge}
    into, out = [0] * len(rows), [0] * len(rows)

    def update_sizes(source: int, changed: Mapping[int, Entry]) -> None:
        row, total = rows[source], 0
        targets = row if size else changed  # if every entry counts 1, only new ones matter
        for target in targets:
            total += (weight := size(row[target]) if size else 1)
            if target >= 0 and target != source:
                into[target] += weight - sources[target].get(source, 0)
                sources[target][source] = weight
        out[source] = total if size else len(row)

    for state, row in enumerate(rows):
        update_sizes(state, row)
    costs = {state: into[state] * out[state] for state in range(1, len(rows))}
    heap = [(cost, -state) for state, cost in costs.items()]  # ties go to the highest state
    heapq.heapify(heap)
    while costs:
        cost, state = heapq.heappop(heap)
        state = -state
        if costs.get(state) != cost:  # the heap's entry is out of date
            continue
        del costs[state]
        before = sorted(sources[state])
        after = {j: entry for j, entry in rows[state].items() if j >= 0 and j != state}
        yield state, before
        for target in after:
            into[target] -= sources[target].pop(state)
        for source in before:
            update_sizes(source, after)
        for touched in {*before, *after} - {0}:
            costs[touched] = into[touched] * out[touched]
            heapq.heappush(heap, (costs[touched], -touched))
    yield 0, []


def substitute(row: dict[int, Entry], state: int, equation: Mapping[int, Entry]) -> None:
    """In a row that has an entry for the state, put the state's equation in its place."""
    entry: Any = row.pop(state)
    for j, a in equation.items():
        row[j] = row[j] + entry * a if j in row else entry * a


def without_loop(row: dict[int, V], state: int) -> dict[int, V]:
    """A node's equation, solved for the node."""
    return {j: a / (1 - row[state]) for j, a in row.items() if j != state} if state in row else row


def eliminate(
    rows: Sequence[dict[int, Entry]],
    solved: Callable[[int, Sequence[int]], dict[int, Entry]],
    check_work: Callable[[int], None],
) -> list[tuple[int, dict[int, Entry]]]:
    """Eliminate every state, in place. Gives each state's equation in turn, and state 0's last.

    `solved(state, sources)` is the state's equation without its own loop, where `sources` are the
    states with an edge into it. `check_work` is told the number of products so far, and may raise.
    """
    equations, work = [], 0
    for state, sources in pivots(rows):
        equation = solved(state, sources)
        check_work(work := work + len(sources) * len(equation))
        for source in sources:
            substitute(rows[source], state, equation)
        equations.append((state, equation))
    return equations
