"""A passage: a chain followed from a source until it first enters a target."""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TypeAlias

import sympy
from sympy import Expr

from qrsym.solvers.lumping import blocks

HIT = -1  # the absorbing state that stands for all the targets
MISS = -2  # the absorbing state that stands for every other way to stop

Edges: TypeAlias = Sequence[tuple[int, Expr]]  # (next state, weight); a next state may repeat
Rows: TypeAlias = Sequence[Mapping[int, Expr]]  # a sparse matrix: {column: weight} for each row
# How long a visit to each state takes. None marks a continuous-time state.
Durations: TypeAlias = Sequence[Expr | None]


@dataclass(frozen=True)
class AbsorbingChain:
    """The nodes before the end, the source first, with edges to each other, HIT and MISS."""

    states: Sequence[int]  # for each transient state, its number in the original chain
    edges: Sequence[Edges]  # for each transient state, its transitions
    durations: Durations

    @staticmethod
    def of(
        rows: Rows,
        sources: Iterable[int],
        targets: Container[int],
        misses: Container[int] = (),
        durations: Durations = (),
    ) -> AbsorbingChain:
        states = list(sources)
        number = {state: i for i, state in enumerate(states)}
        edges = []
        for state in states:  # a breadth-first search: the list grows as it is read
            row = []
            for target, weight in rows[state].items():
                if target in targets or target in misses:
                    row.append((HIT if target in targets else MISS, weight))
                    continue
                if target not in number:
                    number[target] = len(states)
                    states.append(target)
                row.append((number[target], weight))
            # A continuous-time state with no rates is never left, so it gets a self-loop.
            edges.append(row or [(number[state], sympy.S.One)])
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
        return [i for i, duration in enumerate(self.durations) if duration is None]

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
        for i, row in enumerate(self.edges):
            for target, _ in row:
                sources.setdefault(target, []).append(i)
        trapped, reached = set(range(len(self))), [HIT]
        for target in reached:
            found = trapped.intersection(sources.get(target, ()))
            trapped -= found
            reached += found
        return frozenset(trapped)

    def pruned(self) -> AbsorbingChain:
        """The passage that ends, with a MISS, as soon as there is no way to HIT."""
        trapped = self.trapped_states
        if not trapped:
            return self
        kept = [i for i in range(len(self)) if i == 0 or i not in trapped]
        numbers = {old: new for new, old in enumerate(kept) if old not in trapped}
        return self._renumbered(kept, numbers | {HIT: HIT})

    def lumped(self, labels: Sequence[Hashable] | None = None) -> AbsorbingChain:
        """Merge the nodes that have one label, one duration and one future, as mirror images do."""
        keys: list[Hashable] = [labels[state] if labels else 0 for state in self.states]
        if self.timed:
            keys = list(zip(keys, self.durations, strict=True))
        block = blocks(self.edges, keys)
        member = {number: i for i, number in enumerate(block)}  # one state of each block
        if len(member) == len(self):
            return self
        return self._renumbered(list(member.values()), dict(enumerate(block)) | {HIT: HIT})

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

    def _renumbered(self, kept: Sequence[int], numbers: Mapping[int, int]) -> AbsorbingChain:
        return AbsorbingChain(
            [self.states[i] for i in kept],
            [[(numbers.get(j, MISS), w) for j, w in self.edges[i]] for i in kept],
            [self.durations[i] for i in kept],
        )
