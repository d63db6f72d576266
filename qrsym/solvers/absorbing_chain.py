"""A passage: a chain followed from a source until it first enters a target."""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TypeAlias

import sympy
from sympy import Expr

from qrsym.solvers.lumping import blocks

HIT = -1  # the passage ends in a target
MISS = -2  # it ends anywhere else

Edges: TypeAlias = Sequence[tuple[int, Expr]]
Rows: TypeAlias = Sequence[Mapping[int, Expr]]
# The time of each visit. None is a race of exponential clocks, whose weights are their rates.
Durations: TypeAlias = Sequence[Expr | None]


@dataclass(frozen=True)
class AbsorbingChain:
    """The nodes before the end, the source first, with edges to each other, HIT and MISS."""

    states: Sequence[int]  # a state of the chain for each node
    edges: Sequence[Edges]
    durations: Durations

    @staticmethod
    def of(
        rows: Rows,
        sources: Iterable[int],
        targets: Container[int],
        misses: Container[int] = (),
        durations: Durations = (),
    ) -> AbsorbingChain:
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
            edges.append(row or [(node[state], sympy.S.One)])  # with no clock, it stays for ever
        times = [durations[state] for state in states] if durations else [sympy.S.One] * len(states)
        return AbsorbingChain(states, edges, times)

    def __len__(self) -> int:
        return len(self.edges)

    @cached_property
    def weights(self) -> list[Expr]:
        """The distinct weights."""
        return list({weight: None for row in self.edges for _, weight in row})

    @cached_property
    def continuous_time_states(self) -> list[int]:
        """The nodes that wait in continuous time."""
        return [node for node, duration in enumerate(self.durations) if duration is None]

    @cached_property
    def timed(self) -> bool:
        """Whether some visit takes other than one step."""
        return any(duration is not sympy.S.One for duration in self.durations)

    @property
    def always_hits(self) -> bool:
        """Whether it is sure to HIT."""
        return not self.trapped_states and all(j != MISS for row in self.edges for j, _ in row)

    @cached_property
    def trapped_states(self) -> frozenset[int]:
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

    def pruned(self) -> AbsorbingChain:
        """The passage that ends, with a MISS, as soon as there is no way to HIT."""
        kept = [node for node in range(len(self)) if node == 0 or node not in self.trapped_states]
        index = {HIT: HIT} | {
            node: i for i, node in enumerate(kept) if node not in self.trapped_states
        }
        return self._mapped(kept, index) if self.trapped_states else self

    def lumped(self, labels: Sequence[Hashable] | None = None) -> AbsorbingChain:
        """Merge the nodes that have one label, one duration and one future, as mirror images do."""
        kinds: list[Hashable] = [labels[state] if labels else 0 for state in self.states]
        if self.timed:
            kinds = list(zip(kinds, self.durations, strict=True))
        block = blocks(self.edges, kinds)
        member = {own: node for node, own in enumerate(block)}
        if len(member) == len(self):
            return self
        return self._mapped(list(member.values()), dict(enumerate(block)) | {HIT: HIT})

    def discounted(self, z: Expr) -> AbsorbingChain:
        """The passage that survives a unit of time with probability z. It hits with E[z^time]."""

        @cache
        def scaled(weight: Expr, duration: Expr) -> Expr:
            return weight * z**duration

        def row(edges: Edges, duration: Expr | None) -> Edges:
            if duration is None:
                return [*edges, (MISS, -sympy.log(z))] if z else [(MISS, sympy.S.One)]
            return [*((j, scaled(w, duration)) for j, w in edges), (MISS, 1 - z**duration)]

        return replace(self, edges=list(map(row, self.edges, self.durations)))

    def _mapped(self, kept: Sequence[int], index: Mapping[int, int]) -> AbsorbingChain:
        return AbsorbingChain(
            [self.states[node] for node in kept],
            [[(index.get(j, MISS), w) for j, w in self.edges[node]] for node in kept],
            [self.durations[node] for node in kept],
        )
