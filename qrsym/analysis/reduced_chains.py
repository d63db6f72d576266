"""A protocol at one point: its chain, and the passages of it that quantities are read from."""

from dataclasses import dataclass
from functools import cached_property

from qrsym.algebra.parse import Point
from qrsym.declarations.protocol import Protocol
from qrsym.declarations.shortcuts import Shortcut
from qrsym.errors import InputError
from qrsym.markov import long_run
from qrsym.markov.chain import Chain
from qrsym.markov.time_grid import TimeGrid, time_grid
from qrsym.noise.flagged_chain import flagged
from qrsym.solvers.absorbing_chain import AbsorbingChain


def _until_a_pair(chain: Chain) -> AbsorbingChain:
    successes = {state for state, pairs in enumerate(chain.pairs) if pairs}
    return long_run.absorbing_chain(chain, [chain.origin], successes).lumped()


@dataclass(frozen=True)
class ReducedChains:
    """Each is built when it is first needed, with its equivalent states merged."""

    protocol: Protocol
    at: Point

    def _chain(self, fidelity: bool) -> Chain:
        try:
            chain = self.protocol.chain(self.at, fidelity)
            if chain.unbalanced:
                raise InputError(chain.unbalanced)
        except InputError as error:
            if self.protocol.origin.family or type(error) is not InputError:
                raise
            place = f"{self.protocol.origin.file or self.protocol.name}: "
            raise InputError(f"{place}{'at these values, ' * bool(self.at)}{error}") from None
        return chain

    @cached_property
    def shortcuts(self) -> list[Shortcut]:
        """The ways around the chain that hold here."""
        return list(self.protocol.shortcuts(self.at))

    @cached_property
    def chain(self) -> Chain:
        """The chain."""
        return self._chain(fidelity=False)

    @cached_property
    def successes(self) -> set[int]:
        """The states that deliver."""
        return {state for state, pairs in enumerate(self.chain.pairs) if pairs}

    @cached_property
    def renews(self) -> bool:
        """Whether pairs come one at a time, each followed by a fresh start."""
        chain = self.chain
        waits = chain.durations or [1] * len(chain.states)
        fresh = (1, chain.rows[chain.origin], waits[chain.origin])
        return all((chain.pairs[i], chain.rows[i], waits[i]) == fresh for i in self.successes)

    @cached_property
    def all_states(self) -> AbsorbingChain:
        """Every state, with none merged."""
        return long_run.absorbing_chain(self.chain, range(len(self.chain.states)), ())

    @cached_property
    def first_pair(self) -> AbsorbingChain:
        """From the start to the first delivery."""
        return _until_a_pair(self.chain)

    @cached_property
    def long_run(self) -> AbsorbingChain:
        """What decides the long run: the way to one pair, or else the chain for ever."""
        return self.first_pair if self.renews else long_run.endless_run(self.chain)[0]

    @cached_property
    def first_pair_grid(self) -> TimeGrid:
        """The clock up to the first delivery."""
        return time_grid(self.chain, first=True)

    @cached_property
    def first_pair_on_grid(self) -> AbsorbingChain:
        """`first_pair` on that clock."""
        timed = self.first_pair_grid.chain
        return self.first_pair if timed is self.chain else _until_a_pair(timed)

    @cached_property
    def long_run_grid(self) -> TimeGrid:
        """The clock for ever."""
        return time_grid(self.chain, first=False)

    @cached_property
    def long_run_on_grid(self) -> tuple[AbsorbingChain, list[int]]:
        """The chain on that clock, and the pairs that each of its nodes delivers."""
        return long_run.endless_run(self.long_run_grid.chain)

    @cached_property
    def with_werner(self) -> Chain:
        """The chain with Werner entries."""
        return self._chain(fidelity=True)

    @cached_property
    def flagged(self) -> tuple[Chain, list[int]]:
        """The chain with a flag for its Werner entries, and the intact pairs of each state."""
        return flagged(self.with_werner)

    @cached_property
    def first_intact_pair(self) -> AbsorbingChain:
        """Where the chain renews, its way to a pair, which HITs if that is intact."""
        chain, intact = self.flagged
        if not self.renews:
            return long_run.absorbing_chain(chain, [chain.origin], ())
        hits, misses = ({i for i, x in enumerate(pairs) if x} for pairs in (intact, chain.pairs))
        return (
            long_run.absorbing_chain(chain, [chain.origin], hits, misses - hits).pruned().lumped()
        )
