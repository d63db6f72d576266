"""Turns the mean noise of a chain's pairs into probabilities, by adding a flag to every state.

Each entry into state j multiplies a correlation, such as x, by a factor f from `chain.werner[j]`.
If no factor is negative, read f as the probability that the correlation stays intact, and is not
lost for good. Adding the flag "intact or mixed" to every state then gives a plain Markov chain, and
E[x] is the share of its delivered pairs that are intact. For Werner pairs, that is E[w].

If a factor may be negative, read (1 − f)/2 as the probability that the correlation changes its
sign. The flag is then "intact or flipped", and E[x] is twice the share of intact pairs, minus 1.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

from sympy import Expr

from qrsym.algebra.field import V
from qrsym.markov import long_run
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Outcomes, certain, either, times
from qrsym.noise.channels import Noise, factors, keeps_sign
from qrsym.noise.mixtures import CASES, ERROR_CASES, INTACT, MIXED, after_noise, mixture
from qrsym.solvers.absorbing_chain import AbsorbingChain
from qrsym.solvers.solver import Solver

_FLIPPED = "flipped"


@dataclass(frozen=True)
class FlaggedChain:
    """A chain that has each state once for each flag. State i with flag k is i · len(flags) + k."""

    chain: Chain
    flags: Sequence[str]  # a new pair has the first
    renews: bool  # whether pairs come one at a time, each followed by a fresh start

    def deliveries(self, flag: str) -> list[int]:
        """The number of pairs with this flag that each state delivers."""
        count = len(self.flags)
        return [n * (self.flags[i % count] == flag) for i, n in enumerate(self.chain.pairs)]

    @cached_property
    def first_intact_pair(self) -> AbsorbingChain:
        """The chain absorbed in HIT at an intact first pair, and in MISS at any other.

        If the chain does not renew, the mean is a long-run average, and this is never absorbed.
        """
        chain = self.chain
        if not self.renews:
            return long_run.absorbing_chain(chain, [chain.origin], ())
        hits = {i for i, pairs in enumerate(self.deliveries(INTACT)) if pairs}
        misses = {i for i, pairs in enumerate(chain.pairs) if pairs} - hits
        return long_run.absorbing_chain(chain, [chain.origin], hits, misses).pruned().lumped()

    def correlation(self, solver: Solver[V], first_pair: AbsorbingChain) -> V:
        """The mean correlation. `first_pair` is the chain without flags, absorbed at any pair."""
        if self.renews:
            intact = solver.hit_probability(self.first_intact_pair)
            intact = intact / solver.hit_probability(first_pair)
        else:
            intact = long_run.fraction_of_deliveries(self.chain, self.deliveries(INTACT), solver)
        return 2 * intact - 1 if _FLIPPED in self.flags else intact

    def delivered_flags(self) -> set[str]:
        """The flags that a delivered pair can have."""
        reached = long_run.absorbing_chain(self.chain, [self.chain.origin], ())
        entered = {reached.states[j] for row in reached.edges for j, _ in row}
        return {self.flags[i % len(self.flags)] for i in entered if self.chain.pairs[i]}


def for_correlation(chain: Chain, axis: int) -> FlaggedChain:
    """The chain with the two flags that give the correlation on this axis."""

    def lost(flag: str, entry: Noise) -> Outcomes[str]:
        return either(factors(entry)[axis], INTACT, MIXED) if flag == INTACT else certain(MIXED)

    def flipped(flag: str, entry: Noise) -> Outcomes[str]:
        return either((1 + factors(entry)[axis]) / 2, flag, _FLIPPED if flag == INTACT else INTACT)

    if all(keeps_sign(entry, axis) for entry in set(chain.werner)):
        return _flagged(chain, (INTACT, MIXED), lost)
    return _flagged(chain, (INTACT, _FLIPPED), flipped)


def for_errors(chain: Chain) -> FlaggedChain:
    """The chain whose flag says whether the coming pair is intact, or which error it has."""

    def after(flag: str, entry: Noise) -> Outcomes[str]:
        return mixture(after_noise(factors(CASES[flag]), entry), ERROR_CASES)

    return _flagged(chain, ERROR_CASES, after)


def _flagged(
    chain: Chain, flags: Sequence[str], after: Callable[[str, Noise], Outcomes[str]]
) -> FlaggedChain:
    """`after` gives the flags that may follow a flag, on entering a state with some entry."""

    @cache
    def following(flag: str, entry: Noise) -> list[tuple[int, Expr]]:
        return [(flags.index(x), p) for x, p in after(flag, entry) if p != 0]

    def row(state: int, flag: str) -> Iterator[tuple[int, Expr]]:
        flag = flags[0] if chain.pairs[state] else flag  # after a delivery, the next pair is new
        for j, weight in chain.rows[state].items():
            if j == chain.origin and not chain.pairs[j]:  # so it is after a return to the start
                yield len(flags) * j, weight
            else:
                for k, probability in following(flag, chain.werner[j]):
                    yield len(flags) * j + k, times(weight, probability)

    states = [(state, flag) for state in range(len(chain.states)) for flag in flags]
    flagged = replace(
        chain,
        states=tuple(f"{chain.states[i]}, {flag}" for i, flag in states),
        rows=[dict(row(state, flag)) for state, flag in states],
        origin=len(flags) * chain.origin,
        pairs=tuple(chain.pairs[state] for state, _ in states),
        werner=(),
        durations=[duration for duration in chain.durations for _ in flags],
        rewards={name: tuple(x[i] for i, _ in states) for name, x in chain.rewards.items()},
    )
    return FlaggedChain(flagged, flags, long_run.renews(chain))
