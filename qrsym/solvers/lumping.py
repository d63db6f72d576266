"""Which nodes have one future: the coarsest partition that is ordinarily lumpable."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence


def blocks(rows: Sequence[Sequence[tuple[int, Hashable]]], labels: Iterable[Hashable]) -> list[int]:
    """A block for each node, numbered in the order of their first nodes.

     The nodes of a block have one label and the same weights, as a multiset, into each block
    , which is ordinary lumpability. A negative target is a block of its own.

     When a block splits, its largest part keeps the number. Only the edges into the other parts
     can tell more nodes apart, and those parts are at most half the size. So each of m edges is
     read O(log n) times, as in Hopcroft's minimisation of automata.
    """
    codes: dict[Hashable, int] = {}
    coded = [[(j, codes.setdefault(weight, len(codes))) for j, weight in row] for row in rows]
    block = _numbered(
        (label, *sorted([code if j >= 0 else j * len(codes) + code for j, code in row]))
        for label, row in zip(labels, coded, strict=True)
    )
    members: list[set[int]] = [set() for _ in set(block)]
    if len(members) == len(rows):
        return block
    sources: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for node, row in enumerate(coded):
        members[block[node]].add(node)
        for target, code in row:
            sources[target].append((node, code))
    moved = list(enumerate(block))
    while moved and len(members) < len(rows):
        changes: dict[int, list[int]] = defaultdict(list)
        for target, number in moved:
            for node, code in sources[target]:
                if len(members[block[node]]) > 1:
                    changes[node].append(number * len(codes) + code)
        splits: dict[int, dict[tuple[int, ...], set[int]]] = defaultdict(lambda: defaultdict(set))
        for node, edges in changes.items():
            splits[block[node]][tuple(sorted(edges))].add(node)
        moved = []
        for own, parts in splits.items():
            members[own].difference_update(*parts.values())
            *smaller, members[own] = sorted([members[own], *parts.values()], key=len)
            for part in filter(None, smaller):
                moved += [(node, len(members)) for node in part]
                members.append(part)
        for node, number in moved:
            block[node] = number
    return _numbered(block)


def _numbered(keys: Iterable[Hashable]) -> list[int]:
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]
