"""A passage: a chain followed from a source until it first enters a target."""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

from sympy import Expr

from qrsym.solvers.lumping import blocks

HIT = -1  # the passage ends in a target
MISS = -2  # it ends anywhere else

Edges: TypeAlias = Sequence[tuple[int, Expr]]


@dataclass(frozen=True)
class Passage:
    """The nodes before the end, the source first, with edges to each other, HIT and MISS.

    In a `weighted` passage the edges carry any weights, and what a row lacks of 1 is a MISS.
    """

    states: Sequence[int]  # a state of the chain for each node
    edges: Sequence[Edges]
    weighted: bool = False

    @staticmethod
    def of(
        rows: Sequence[Mapping[int, Expr]],
        sources: Iterable[int],
        targets: Container[int],
        misses: Container[int] = (),
    ) -> Passage:
        """The part of a chain that the sources reach. A source may be a target too."""
        states = list(sources)
        node = {state: index for index, state in enumerate(states)}
        edges = []
        for state in states:
            row = []
            for target, weight in rows[state].items():
                if target in targets or target in misses:
                    row.append((HIT if target in targets else MISS, weight))
                    continue
                if target not in node:
                    node[target] = len(states)
                    states.append(target)
                row.append((node[target], weight))
            edges.append(row)
        return Passage(states, edges)

    def __len__(self) -> int:
        return len(self.edges)

    @cached_property
    def hopeless(self) -> frozenset[int]:
        """The nodes with no way to HIT."""
        sources: dict[int, list[int]] = {}
        for node, row in enumerate(self.edges):
            for target, _ in row:
                sources.setdefault(target, []).append(node)
        left, reached = set(range(len(self))), [HIT]
        for target in reached:
            fresh = left.intersection(sources.get(target, ()))
            left -= fresh
            reached += fresh
        return frozenset(left)

    def pruned(self) -> Passage:
        """The passage that ends, with a MISS, as soon as there is no way to HIT."""
        kept = [node for node in range(len(self)) if node == 0 or node not in self.hopeless]
        index = {HIT: HIT} | {node: i for i, node in enumerate(kept) if node not in self.hopeless}
        return self._mapped(kept, index) if self.hopeless else self

    def lumped(self, labels: Sequence[Hashable] | None = None) -> Passage:
        """Merge the nodes that have one label and one future, as mirror images do."""
        block = blocks(self.edges, [labels[state] if labels else 0 for state in self.states])
        member = {own: node for node, own in enumerate(block)}
        if len(member) == len(self):
            return self
        return self._mapped(list(member.values()), dict(enumerate(block)) | {HIT: HIT})

    def discounted(self, z: Expr) -> Passage:
        """The passage that survives each step with probability z. It hits with E[z^steps]."""
        scaled = {w: z * w for w in self.weights()}
        edges = [[*((j, scaled[w]) for j, w in row), (MISS, 1 - z)] for row in self.edges]
        return replace(self, edges=edges)

    def weights(self) -> set[Expr]:
        """The distinct weights."""
        return {weight for row in self.edges for _, weight in row}

    def _mapped(self, kept: Sequence[int], index: Mapping[int, int]) -> Passage:
        edges = [[(index.get(j, MISS), w) for j, w in self.edges[node]] for node in kept]
        return replace(self, states=[self.states[node] for node in kept], edges=edges)
