"""Builds, from a protocol's Markov chain, the absorbing chains that the quantities are solved on.

The latency, for example, is the time to absorption once the success states are made absorbing. An
absorbing chain has two absorbing states, HIT and MISS. States with the same future are merged
("lumped"), which makes it smaller and changes no result.

A "time grid" cuts the states' durations into equal ticks, as a distribution over time needs. For
the noise of the pairs, each state gets a flag, which flagged_chain.py explains.

A shortcut is a way to compute a quantity without the Markov chain.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property, partial

import sympy
from sympy import Expr

from qrsym.algebra.parse import Point, substitution
from qrsym.analysis import flagged_chain
from qrsym.analysis.flagged_chain import FlaggedChain
from qrsym.declarations.protocol import Protocol
from qrsym.declarations.shortcuts import Shortcut
from qrsym.errors import InputError
from qrsym.markov import long_run
from qrsym.markov.chain import Chain
from qrsym.markov.time_grid import TimeGrid, time_grid
from qrsym.solvers.absorbing_chain import AbsorbingChain

_FAR = sympy.Integer(10) ** 18  # stands for a size of inf when the entries are checked


def _until_a_pair(chain: Chain) -> AbsorbingChain:
    successes = {state for state, pairs in enumerate(chain.pairs) if pairs}
    return long_run.absorbing_chain(chain, [chain.origin], successes).lumped()


def finite_reward(chain: Chain, name: str) -> tuple[Expr, ...]:
    """The amount of a reward in each state of a chain. Each must be finite and real."""
    amounts = chain.rewards[name]
    for x in dict.fromkeys(amounts):
        if x.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo) or (x.is_number and not x.is_real):
            state = chain.states[amounts.index(x)]
            raise InputError(
                f'at these values, the reward {name} of state "{state}" is not a finite number.'
            )
    return amounts


@dataclass(frozen=True)
class ReducedChains:
    """One protocol with the values `at` put in. Each chain is built when it is first needed."""

    protocol: Protocol
    at: Point

    @contextmanager
    def naming_the_file(self) -> Iterator[None]:
        """Inside this `with` block, an error in a user's own chain names its file."""
        try:
            yield
        except InputError as error:
            if self.protocol.origin.family or type(error) is not InputError:
                raise
            place = self.protocol.origin.file or self.protocol.name
            when = "at these values, " if self.at and not error.args[0].startswith("at ") else ""
            raise InputError(f"{place}: {when}{error}") from None

    def _chain(self, fidelity: bool) -> Chain:
        self.protocol.require_no_choices("this")
        return self.with_any_choices(fidelity)

    def with_any_choices(self, fidelity: bool) -> Chain:
        """The protocol's chain at these values, which may be a decision process."""
        with self.naming_the_file():
            chain = self.protocol.chain(self.at, fidelity)
            if chain.unbalanced:
                raise InputError(chain.unbalanced)
        return chain

    @cached_property
    def sizes(self) -> Point:
        """The value of each size of a chain with ranges, or its symbol if it has none."""
        ranged = self.protocol.ranged
        return {size: self.at.get(size, size) for size in ranged.sizes} if ranged else {}

    def conditions(self, fidelity: bool) -> dict[Expr, str]:
        """The expressions that must not be negative at these values, each with its complaint."""
        endless = [size for size, n in self.sizes.items() if n is sympy.oo]
        put = substitution({**self.at, **dict.fromkeys(endless, _FAR)})
        found = self.protocol.conditions(fidelity).items()
        return {put(x): text for x, text in found if not (endless and x.has(sympy.Sum))}

    @cached_property
    def shortcuts(self) -> list[Shortcut]:
        """The protocol's ways to compute quantities without a chain, at these values."""
        return list(self.protocol.shortcuts(self.at))

    @cached_property
    def chain(self) -> Chain:
        """The protocol's Markov chain, with no state merged."""
        return self._chain(fidelity=False)

    @cached_property
    def successes(self) -> set[int]:
        """The indices of the states that deliver a pair."""
        return {state for state, pairs in enumerate(self.chain.pairs) if pairs}

    @cached_property
    def renews(self) -> bool:
        """Whether pairs come one at a time, each followed by a fresh start."""
        return long_run.renews(self.chain)

    @cached_property
    def all_states(self) -> AbsorbingChain:
        """The whole chain in the form that solvers take, with nothing absorbed or merged."""
        return long_run.absorbing_chain(self.chain, range(len(self.chain.states)), ())

    @cached_property
    def endless(self) -> AbsorbingChain:
        """The chain from the start, with nothing absorbed or merged."""
        return long_run.absorbing_chain(self.chain, [self.chain.origin], ())

    def reward(self, name: str) -> tuple[Expr, ...]:
        """The amount of a reward in each state."""
        return finite_reward(self.chain, name)

    @cached_property
    def first_pair(self) -> AbsorbingChain:
        """The chain from the start, absorbed in HIT at the first delivery."""
        return _until_a_pair(self.chain)

    @cached_property
    def long_run(self) -> AbsorbingChain:
        """The chain behind long-run averages: `first_pair` if it renews, or else never absorbed."""
        return self.first_pair if self.renews else long_run.endless_run(self.chain)[0]

    @cached_property
    def first_pair_grid(self) -> TimeGrid:
        """The chain on a time grid, followed up to the first delivery."""
        return time_grid(self.chain, first=True)

    @cached_property
    def first_pair_on_grid(self) -> AbsorbingChain:
        """The chain of `first_pair_grid`, absorbed in HIT at the first delivery."""
        on_grid = self.first_pair_grid.chain
        return self.first_pair if on_grid is self.chain else _until_a_pair(on_grid)

    @cached_property
    def long_run_grid(self) -> TimeGrid:
        """The chain on a time grid, followed through all its deliveries."""
        return time_grid(self.chain, first=False)

    @cached_property
    def long_run_on_grid(self) -> tuple[AbsorbingChain, list[int]]:
        """The chain of `long_run_grid`, never absorbed, and the pairs that each state delivers."""
        return long_run.endless_run(self.long_run_grid.chain)

    @cached_property
    def with_werner(self) -> Chain:
        """The chain whose states carry Werner entries: the noise that they apply to a pair."""
        return self._chain(fidelity=True)

    @cached_property
    def _flagged(self) -> Callable[[int], FlaggedChain]:
        return cache(partial(flagged_chain.for_correlation, self.with_werner))

    def flagged(self, axis: int) -> FlaggedChain:
        """The chain that gives the correlation on this axis. Equal correlations share one."""
        return self._flagged(self.protocol.symmetry[axis])

    @cached_property
    def possible_errors(self) -> set[str]:
        """Those of the cases intact, X, Y and Z in which a pair can be delivered."""
        return flagged_chain.for_errors(self.with_werner).delivered_flags()
