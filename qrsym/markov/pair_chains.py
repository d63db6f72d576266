"""The Markov chains of a step rule that keeps pairs in its states (see qrsym/pairs.py).

pair_moves.py has recorded the rule's own states, and the moves between them. To follow the noise,
each state is split by the cases that its pairs may be in, such as intact or mixed, and the moves
are replayed from each (see noise/mixtures.py).

Splitting multiplies the states, so only the pairs that matter are split. For the latency, those
are the pairs that may reach a distillation, whose test depends on their noise. For the fidelity,
they are also those that may be delivered. That second chain is built only when it is asked for.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import sympy
from sympy import Expr

from qrsym.algebra.derivative import cancelled
from qrsym.algebra.parse import Point, substitution
from qrsym.errors import InputError
from qrsym.markov.pair_moves import Move, RecordingRule
from qrsym.markov.rules import Outcomes, explore, times, together
from qrsym.noise import channels
from qrsym.noise.channels import Factors, Noise
from qrsym.noise.hidden_pairs import Distillation, HiddenPair, History, PassProbability, history_of
from qrsym.noise.mixtures import CASES, cases_for, mixture
from qrsym.noise.physics import AXES, UNTWIRLED, Symmetry

if TYPE_CHECKING:
    from qrsym.markov.chain import Chain, State

# The case of the pair in each place of a state, or "" for a pair whose noise is not followed.
type Cases = tuple[str, ...]
type Place = tuple[int, int]  # the index of a state, and the place of a pair in it


@lru_cache(1 << 14)
def _tests(weight: Expr) -> dict[Expr, Distillation]:
    """The distillations of stored pairs on whose success a weight depends, by their symbols."""
    return {x: x.distillation for x in weight.atoms(PassProbability)}


def _stored(cases: Cases) -> dict[int, Factors]:
    return {place: channels.factors(CASES[case]) for place, case in enumerate(cases) if case}


@dataclass(frozen=True, eq=False)
class PairChain:
    """A rule's own chain, with all that is needed to split its states by the noise of its pairs."""

    chain: Chain  # its rows are not valid yet if they hold a PassProbability
    moves: Sequence[Sequence[Move]]  # from each state
    restarted: frozenset[int]  # the states that have the moves of the start, and so its pairs
    start: tuple[History, ...]  # the pairs of the start
    delivered: Mapping[int, Sequence[History]]  # by success state; empty without `pair=`

    @cached_property
    def _histories(self) -> list[History]:
        """Every distinct history in the rule, including those of the inputs of distillations."""
        moves = [move for row in self.moves for move in row]
        found = dict.fromkeys(x for move in moves for x in move.pairs)
        found |= dict.fromkeys(x for own in (self.start, *self.delivered.values()) for x in own)
        for weight in dict.fromkeys(move.weight for move in moves):
            found |= dict.fromkeys(History((x,)) for x in _tests(weight).values())
        return [inner for history in found for inner in history.walk()]

    @cached_property
    def _methods(self) -> set[str]:
        return {x.method for history in self._histories for x in history.distillations()}

    @cached_property
    def _met(self) -> list[Noise]:
        """The distinct noises that the pairs meet."""
        return list(dict.fromkeys(x for history in self._histories for x in history.noises))

    @cached_property
    def noises(self) -> list[Noise]:
        """Those noises and the Werner entries, as the rule gave them."""
        return list(dict.fromkeys((*self._met, *self.chain.werner)))

    @cached_property
    def decay_rates(self) -> list[Expr]:
        """The distinct rates of the jumps that change only the noise, as the rule gave them."""
        return list(dict.fromkeys(x.weight for row in self.moves for x in row if x.is_decay))

    @property
    def symmetry(self) -> Symmetry:
        """Which correlations of the delivered pairs are known to be equal."""
        return AXES if UNTWIRLED & self._methods else channels.symmetry_under(self.noises)

    def for_latency(self) -> Chain:
        """The chain that follows the noise of the pairs that may be distilled."""
        return self._split(self._with_origins(self._tested), False) if self._tested else self._bare

    def for_fidelity(self) -> Chain:
        """The chain whose success states have the noise of their pairs as Werner entries."""
        wanted = ((i, x) for i, own in self.delivered.items() for y in own for x in y.places())
        return self._split(self._with_origins([*self._tested, *wanted]), True)

    @property
    def _bare(self) -> Chain:
        return replace(self.chain, werner=()) if self.delivered else self.chain

    def _source(self, state: int) -> int:
        """The state to whose pairs the moves from this state refer."""
        return self.chain.origin if state in self.restarted else state

    @cached_property
    def _tested(self) -> list[Place]:
        """The pairs that are distilled in the next step."""
        return [
            (self._source(i), place)
            for i, row in enumerate(self.moves)
            for weight in dict.fromkeys(move.weight for move in row)
            for test in _tests(weight).values()
            for place in History((test,)).places()
        ]

    def _with_origins(self, wanted: Iterable[Place]) -> set[Place]:
        """These pairs, and all the earlier ones from which they may come."""
        arriving: dict[int, dict[tuple[int, tuple[History, ...]], None]] = {}
        for i, row in enumerate(self.moves):
            for move in row:
                arriving.setdefault(move.target, {})[self._source(i), move.pairs] = None
        found, pending = set[Place](), list(wanted)
        while pending:
            if (pair := pending.pop()) not in found:
                found.add(pair)
                state, place = pair
                pending += [
                    (i, x) for i, own in arriving.get(state, ()) for x in own[place].places()
                ]
        return found

    def _require_no_copies(self, followed: set[Place]) -> None:
        """Refuse a step that uses one pair in two ways. A copy that is never used does no harm."""
        for i, row in enumerate(self.moves):
            for target, weight, pairs, _ in row:
                kept = (x.uses(k) for k, x in enumerate(pairs) if (target, k) in followed)
                uses = set[tuple[object, object]]().union(*kept)
                # A weight may add up several ways to the same state, so its tests are taken singly.
                for more in [test.uses() for test in _tests(weight).values()] or [set()]:
                    if len(dict(uses | more)) < len(uses | more):
                        raise InputError(
                            f'a step from state "{self.chain.states[i]}" uses one pair twice. A '
                            "pair cannot be copied, and a swap or a distillation uses its inputs "
                            "up, even if it fails."
                        )

    def _split(self, followed: set[Place], with_entries: bool) -> Chain:
        """The chain whose states are the rule's own, each with the cases of its followed pairs."""
        chain = self.chain
        self._require_no_copies(followed)
        possible = cases_for(self._met, self._methods)
        unfollowed = (("", sympy.S.One),)

        @cache
        def next_cases(history: History, cases: Cases) -> Outcomes[str]:
            return mixture(history.correlations(_stored(cases)), possible)

        @cache
        def joint(target: int, pairs: tuple[History, ...], cases: Cases) -> Outcomes[Cases]:
            each = (
                next_cases(x, cases) if (target, place) in followed else unfollowed
                for place, x in enumerate(pairs)
            )
            return list(together(*each))

        @cache
        def passing(weight: Expr, cases: Cases) -> Expr:
            stored = _stored(cases)
            return weight.xreplace({x: y.result(stored)[0] for x, y in _tests(weight).items()})

        @cache
        def product(weight: Expr, conditional: Expr) -> Expr:
            # A distilled pair's correlations are divided by the probability to pass, which may be 0
            # at some values. That probability is a factor of the weight too, so it cancels.
            found = times(weight, conditional)
            return cancelled(found) if self._methods and not found.is_Rational else found

        ((first, _), *others) = joint(chain.origin, self.start, ())
        if others:
            raise InputError(
                "the start holds a noisy pair. Start with none or with a perfect one, and make the "
                "noisy pair in the first step."
            )

        def step(state: tuple[int, Cases]) -> Iterator[tuple[tuple[int, Cases], Expr]]:
            i, cases = state
            cases = first if i in self.restarted else cases
            for target, weight, pairs, is_decay in self.moves[i]:
                # The diagonal of a matrix of rates is no transition, and is not in the row.
                if (is_decay or target in chain.rows[i]) and (p := passing(weight, cases)) != 0:
                    for following, conditional in joint(target, pairs, cases):
                        if not (is_decay and following == cases):
                            yield (target, following), product(p, conditional)

        found, rows = explore(step, (chain.origin, first))

        def spread(values: Sequence[Any]) -> tuple[Any, ...]:
            return tuple(values[i] for i, _ in found) if values else ()

        def name(i: int, cases: Cases) -> State:
            listed = ", ".join(case or "any" for case in cases)
            return f"{chain.states[i]}: {listed}" if any(cases) else chain.states[i]

        entries = [self._entry(*x) for x in found] if with_entries else spread(self._bare.werner)
        return replace(
            chain,
            states=tuple(name(*x) for x in found),
            rows=rows,
            origin=0,
            pairs=spread(chain.pairs),
            werner=tuple(entries),
            durations=spread(chain.durations),
            rewards={key: spread(amounts) for key, amounts in chain.rewards.items()},
        )

    def _entry(self, state: int, cases: Cases) -> Noise:
        """The state's own Werner entry, times the mean of the pairs that it delivers."""
        own = self.chain.werner[state] if self.chain.werner else sympy.S.One
        if not (each := [x.correlations(_stored(cases)) for x in self.delivered.get(state, ())]):
            return own
        means = tuple(sympy.Add(*values) / len(each) for values in zip(*each, strict=True))
        return channels.combined([own, channels.of_factors(means)])


class PairNoise(NamedTuple):
    """What a `Chain` keeps of its rule's pairs, for a later question about the fidelity."""

    source: PairChain
    points: tuple[Point, ...] = ()  # the values that have been put into the chain since, in order

    def put(self, expr: Noise) -> Noise:
        """An expression or a noise of the rule, with the values in `points` put in."""
        for point in self.points:
            expr = substitution(point)(expr)
        return expr

    @property
    def noises(self) -> list[Noise]:
        """The distinct noises that the pairs meet."""
        return list(map(self.put, self.source.noises))

    @property
    def decay_rates(self) -> list[Expr]:
        """The distinct rates of the jumps that change only the noise."""
        return list(map(self.put, self.source.decay_rates))

    def with_values(self, point: Point) -> PairNoise:
        """The same with values for some symbols, which must leave all the noise physical."""
        found = PairNoise(self.source, (*self.points, point))
        for noise in self.source.noises:
            channels.require_valid(noise, f"the noise {noise} of a pair", found.put)
        return found


def pair_chain(
    chain: Chain,
    states: Sequence[State],
    rule: RecordingRule,
    restarted: frozenset[int],
    pair: Callable[[State], object] | None,
) -> PairChain:
    """Put the rule's moves in the order of its chain, and ask `pair` what each state delivers.

    `states` are those of the chain as the rule has them, before any renaming.
    """
    index = {state: i for i, state in enumerate(states)}
    moves = {
        index[state]: [move._replace(target=index[move.target]) for move in row]
        for state, row in rule.moves.items()
    }
    rows = [moves[chain.origin if i in restarted else i] for i in index.values()]
    for i, row in enumerate(rows):
        if any(x.jumped for move in row for x in move.pairs):
            _require_decay_possible(
                chain, i, any(move.is_decay and move.target == i for move in row)
            )
    if rule.start and any(
        x != 1 and not n for x, n in zip(chain.werner, chain.pairs, strict=False)
    ):
        raise InputError(
            "Werner entries count from the last visit to the start, but the start holds a pair "
            "whose noise goes on. Give that noise to the pair, with pairs.store."
        )
    delivered = {
        i: _delivered(pair(state), state, count)
        for i, (state, count) in enumerate(zip(states, chain.pairs, strict=True))
        if pair and count
    }
    return PairChain(chain, rows, restarted, rule.start, delivered)


def _require_decay_possible(chain: Chain, i: int, returns: bool) -> None:
    """Refuse jumps of decay from a state without rates, or that would count as entering it."""
    state = chain.states[i]
    if not chain.durations or chain.durations[i] is not None:
        raise InputError(
            f'pairs.decay gives rates, but state "{state}" has none. Name it in `rates`, or use '
            "pairs.store for the noise of one step."
        )
    if returns and (chain.pairs[i] or (chain.werner and chain.werner[i] != 1)):
        effect = "deliver again" if chain.pairs[i] else "apply its Werner entry again"
        raise InputError(
            f'a jump of pairs.decay leads from state "{state}" back to it, and so would {effect}. '
            "Let the jump lead to another state, or give this one the duration 0."
        )


def _delivered(given: object, state: State, count: int) -> list[History]:
    """What `pair=` returned for a state: one pair for all its deliveries, or a tuple of them."""
    several = isinstance(given, tuple | list) and all(isinstance(x, HiddenPair) for x in given)
    listed: Any = given if several and given else [given]
    found = [history_of(x, f'for the success state "{state}", pair= returns') for x in listed]
    if several and len(found) != count:
        raise InputError(
            f'state "{state}" delivers {count}, but pair= returns {len(found)} pairs for it. '
            "Return a tuple with one pair for each."
        )
    return found
