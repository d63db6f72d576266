"""Finds the states of a chain that can be merged: the coarsest ordinarily lumpable partition.

A partition into blocks is lumpable if all the states of a block have the same weights into each
block. The blocks then form a smaller Markov chain with the same answers. The method is partition
refinement: start from blocks of equal labels, and split blocks until the condition holds.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence


def blocks(rows: Sequence[Sequence[tuple[int, Hashable]]], labels: Iterable[Hashable]) -> list[int]:
    """The block of each state. Blocks are numbered in the order of their first states.

    Each row lists (next state, weight). Weights are compared as multisets, and never added. A
    negative next state is absorbing, and is a block of its own.

    When a block splits, its largest part keeps the number. Only the edges into the other parts can
    tell more states apart, and those parts are at most half the size. So each edge is read O(log n)
    times for n states, as in Hopcroft's minimisation of automata.
    """
    # Weights are numbered, so that the pair (block, weight) can be packed into one integer.
    codes: dict[Hashable, int] = {}
    coded = [[(j, codes.setdefault(weight, len(codes))) for j, weight in row] for row in rows]
    block = _numbered(  # the first partition treats all transient targets as one block
        (label, *sorted([code if j >= 0 else j * len(codes) + code for j, code in row]))
        for label, row in zip(labels, coded, strict=True)
    )
    members: list[set[int]] = [set() for _ in set(block)]
    if len(members) == len(rows):
        return block
    sources: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for state, row in enumerate(coded):
        members[block[state]].add(state)
        for target, code in row:
            sources[target].append((state, code))
    moved = list(enumerate(block))  # (state, new block) for those that moved in the last round
    while moved and len(members) < len(rows):
        changes: dict[int, list[int]] = defaultdict(list)
        for target, number in moved:
            for state, code in sources[target]:
                if len(members[block[state]]) > 1:
                    changes[state].append(number * len(codes) + code)
        splits: dict[int, dict[tuple[int, ...], set[int]]] = defaultdict(lambda: defaultdict(set))
        for state, edges in changes.items():
            splits[block[state]][tuple(sorted(edges))].add(state)
        moved = []
        for old, parts in splits.items():
            members[old].difference_update(*parts.values())
            *smaller, members[old] = sorted([members[old], *parts.values()], key=len)
            for part in filter(None, smaller):
                moved += [(state, len(members)) for state in part]
                members.append(part)
        for state, number in moved:
            block[state] = number
    return _numbered(block)


def _numbered(keys: Iterable[Hashable]) -> list[int]:
    """Replace the keys by 0, 1, 2, … in the order of their first appearance."""
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]
