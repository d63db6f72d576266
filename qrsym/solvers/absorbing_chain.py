"""The absorbing Markov chain that every solver takes as its input.

To ask when a chain first enters a target, we stop it there. That leaves transient states 0, 1, 2,
…, of which 0 is the start, and two absorbing states. HIT stands for all the targets, and MISS for
every other way to stop.

Q is the matrix of transition probabilities among the transient states. The fundamental matrix is
N = (I − Q)⁻¹, and N_ij is the mean number of visits to j from i. A reward c pays c_j for each visit
to j, so Nc is its expected total until absorption. With each visit's duration as the reward, that
total is the mean time to absorption.

The weight of an edge is a probability, or a rate if the edge leaves a continuous-time state.
"""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import sympy
from sympy import Expr

from qrsym.solvers.lumping import blocks

HIT = -1  # the absorbing state that stands for all the targets
MISS = -2  # the absorbing state that stands for every other way to stop

type Edges = Sequence[tuple[int, Expr]]  # (next state, weight); a next state may repeat
type Rows = Sequence[Mapping[int, Expr]]  # a sparse matrix: {column: weight} for each row
# How long a visit to each state takes. None marks a continuous-time state.
type Durations = Sequence[Expr | None]


@dataclass(frozen=True)
class AbsorbingChain:
    """Transient states, with the start first, and their edges to each other, to HIT and to MISS."""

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
        """The part of a chain that the sources reach before it enters `targets` or `misses`.

        The sources become states 0, 1, …. If a source is also a target, a return to it is a HIT.
        """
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
        """The states whose weights are rates, so that a visit takes an exponential time."""
        return [i for i, duration in enumerate(self.durations) if duration is None]

    @cached_property
    def timed(self) -> bool:
        """Whether any visit has a duration other than one step."""
        return any(duration is not sympy.S.One for duration in self.durations)

    @property
    def always_hits(self) -> bool:
        """Whether the chain reaches HIT with probability 1."""
        return not self.trapped_states and all(j != MISS for row in self.edges for j, _ in row)

    @cached_property
    def trapped_states(self) -> frozenset[int]:
        """The states from which no path leads to HIT, found by a search backwards from HIT."""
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
        """The chain with its trapped states replaced by MISS. The start is always kept."""
        trapped = self.trapped_states
        if not trapped:
            return self
        kept = [i for i in range(len(self)) if i == 0 or i not in trapped]
        numbers = {old: new for new, old in enumerate(kept) if old not in trapped}
        return self._renumbered(kept, numbers | {HIT: HIT})

    def lumped(self, labels: Sequence[Hashable] | None = None) -> AbsorbingChain:
        """A smaller chain in which equivalent states, such as mirror images, are merged.

        See lumping.py. States stay apart if they differ in duration, or in `labels`, which is
        indexed by the states of the original chain.
        """
        keys: list[Hashable] = [labels[state] if labels else 0 for state in self.states]
        if self.timed:
            keys = list(zip(keys, self.durations, strict=True))
        block = blocks(self.edges, keys)
        member = {number: i for i, number in enumerate(block)}  # one state of each block
        if len(member) == len(self):
            return self
        return self._renumbered(list(member.values()), dict(enumerate(block)) | {HIT: HIT})

    def discounted(self, z: Expr) -> AbsorbingChain:
        """The chain that survives each unit of time with probability z, and otherwise MISSes.

        Its probability to HIT is E[z^T], the generating function of this chain's time T to HIT.
        """

        @cache
        def scaled(weight: Expr, duration: Expr) -> Expr:
            return weight * z**duration

        def row(edges: Edges, duration: Expr | None) -> Edges:
            if duration is None:
                return [*edges, (MISS, -sympy.log(z))] if z else [(MISS, sympy.S.One)]
            return [*((j, scaled(w, duration)) for j, w in edges), (MISS, 1 - z**duration)]

        return replace(self, edges=list(map(row, self.edges, self.durations, strict=True)))

    def _renumbered(self, kept: Sequence[int], numbers: Mapping[int, int]) -> AbsorbingChain:
        """The chain on the `kept` states. An edge to j goes to numbers[j], or failing that MISS."""
        return AbsorbingChain(
            [self.states[i] for i in kept],
            [[(numbers.get(j, MISS), w) for j, w in self.edges[i]] for i in kept],
            [self.durations[i] for i in kept],
        )
