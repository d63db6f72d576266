"""Sparse Gaussian elimination, with the pivots in Markowitz's order.

Row i, a dict {j: a_j}, is the equation x_i = Σ a_j x_j. A negative key j is not a state: it stands
for a constant, such as a reward. To eliminate a state, solve its equation for it and substitute the
result into its sources, the rows that mention it. In a Markov chain, this reroutes every edge into
the state to the places where the state leads. State 0, the start, is left until last.

The entries may be of any type that can be added and multiplied.
"""

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from qrsym.algebra.field import V


def pivots[Entry](
    rows: Sequence[Mapping[int, Entry]], size: Callable[[Entry], int] | None = None
) -> Iterator[tuple[int, list[int]]]:
    """Yield (state, its sources) in the order of elimination: cheapest first, and state 0 last.

    The caller must eliminate each state from `rows` before it asks for the next. A state's
    Markowitz cost is the total size of the edges into it times that of the edges out of it. Without
    `size`, every entry has size 1.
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


def substitute[Entry](row: dict[int, Entry], state: int, equation: Mapping[int, Entry]) -> None:
    """Replace the row's term in the state by that state's equation, in place."""
    entry: Any = row.pop(state)
    for j, a in equation.items():
        row[j] = row[j] + entry * a if j in row else entry * a


def without_loop(row: dict[int, V], state: int) -> dict[int, V]:
    """Solve a state's equation for the state: x = ax + b becomes x = b / (1 − a)."""
    return {j: a / (1 - row[state]) for j, a in row.items() if j != state} if state in row else row


def eliminate[Entry](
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
