"""`Chain`: a finite Markov chain whose transition probabilities may contain symbols.

This file builds a chain from a step rule or a matrix, and has the methods that users call. The work
is done in validity.py (checks), communicating_classes.py (structure) and long_run.py (averages).
"""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import sympy
from sympy import Expr

from qrsym.algebra.field import Field, natural_order
from qrsym.algebra.high_powers import with_ordinary_powers
from qrsym.algebra.parse import Point, exact, is_infinity, substitution
from qrsym.errors import EndlessRuleError, InputError, TooLargeError, listing, unknown
from qrsym.markov import long_run, validity
from qrsym.markov.choices import (
    Choices,
    Row,
    every_row,
    require_actions,
    separated,
    with_every_row,
)
from qrsym.markov.communicating_classes import communicating_classes, distances, is_closed, period
from qrsym.markov.pair_chains import PairNoise, pair_chain
from qrsym.markov.pair_moves import explore_rule
from qrsym.markov.rules import Choice, Rule, each_action, merged
from qrsym.markov.state_attributes import delivery_counter, with_attributes, with_rewards
from qrsym.noise.channels import Noise, NoiseTable, entries, require_valid
from qrsym.solvers.absorbing_chain import AbsorbingChain, Durations, Rows
from qrsym.solvers.solver import InfiniteError
from qrsym.solvers.symbolic import Closed, Symbolic
from qrsym.text.console_encoding import for_console
from qrsym.work_limits import require_size

type State = Any  # whatever a user's rule makes, if it is hashable
type ByState = Mapping[State, object] | Callable[[State], object]
type Success = Hashable | ByState
type Rates = bool | Collection[State] | Callable[[State], bool]

_BOUND_THE_RULE = (
    "If the step rule never ends, bound it with a size: pass a function of n to qrsym.model, or "
    'write a protocol file with a range such as "queue[k = 0..B]", where B may be inf. If it does '
    "end, see `qrsym.limits`."
)


@dataclass(frozen=True, repr=False)
class Chain:
    """A finite Markov chain with a start and success states. Its probabilities may be symbolic.

    Build one with `from_rule` or `from_matrix`. Its methods give exact answers in SymPy.

    Entering a success state makes a delivery, or several, which `pairs` counts. A visit to a state
    takes one step, unless the state has another duration or has rates. A state with rates is left
    after an exponential time, as in a continuous-time chain, and its row holds rates in place of
    probabilities.

    A transition whose probability is a symbol counts as possible. So the classes and periods hold
    for all values at which no such probability is 0. For any other value, call `subs` first.

    If some states offer a choice of actions, it is a Markov decision process. It then has no one
    matrix, and `qrsym.policy` gives the ordinary chain of its best policy.
    """

    states: tuple[State, ...]
    rows: Rows  # for each state, {index of the next state: probability or rate}
    origin: int  # the index of the start
    pairs: tuple[int, ...]  # for each state, the number of deliveries that entering it makes
    werner: tuple[Noise, ...] = ()  # for each state, its Werner entry; empty if none was given
    durations: Durations = ()  # for each state, its duration or None for rates; empty if all are 1
    unbalanced: str = ""  # the error message for a row that sums to 1 only for some values, if any
    # For each reward by name, its amount in each state.
    rewards: Mapping[str, tuple[Expr, ...]] = dataclasses.field(default_factory=dict)
    # The noise of the pairs that its rule keeps, if any. `for_fidelity` builds a chain from it.
    pair_noise: PairNoise | None = dataclasses.field(default=None, compare=False)
    # For each state with a choice, the row of each action by name. Its entry of `rows` is empty.
    choices: Choices = dataclasses.field(default_factory=dict)

    @staticmethod
    def from_rule(
        step: Rule,
        start: State,
        success: Success,
        *,
        restart: bool = True,
        order: Callable[[State], State] | None = None,
        name: Callable[[State], State] | None = None,
        werner: ByState | None = None,
        duration: ByState | None = None,
        rates: Rates = False,
        rewards: Mapping[str, ByState] | None = None,
        pair: Callable[[State], object] | None = None,
    ) -> Chain:
        """The chain of all the states that the rule `step` reaches from the state `start`.

        For example, this chain waits for three heads in a row, each with probability p:

            Chain.from_rule(lambda k: {k + 1: "p", 0: "1 - p"}, start=0, success=3)

        `step` maps a state to {next state: probability}, or to (next state, probability) tuples.
        See `qrsym.markov.rules` for building blocks. `success` is one state, a dict {state: number
        of deliveries}, or a function that gives that number for a state. With `restart`, a success
        state has the transitions of the start, and `step` is not called on it. Where the protocol
        may decide, `step` returns `qrsym.choose({action: outcomes, ...})`.

        `order` is a sort key for the states, which otherwise stand in the order found. `name` maps
        each state to the name that it has in the finished chain. The other arguments see the
        original states.

        `duration` is the time that a visit to a state takes. `werner` is a factor in [0, 1] for
        each entry into a state: the Werner parameter of a delivery is the product of those factors
        since the last delivery or visit to the start. Each is a dict by state or a function of the
        state, and is 1 by default. A success state that restarts takes the start's duration, unless
        a dict gives it its own. A dict such as {"dephasing": d} may stand for a factor.

        A rule may instead keep noisy pairs in its states, with the words of `qrsym.pairs`. Then
        `pair` is a function of a success state, and gives the pair that it delivers.

        `rates=True` says that `step` gives rates in place of probabilities. If it does so only for
        some states, `rates` is a collection of them, or a function that is true for them.

        `rewards` has a dict by state or a function of the state for each name, with 0 by default.
        The reward "stored" gives the model the quantities stored-average and stored-total.
        """
        if not (pair is None or callable(pair)):
            raise InputError("pair must be a function that gives the pair of a success state.")
        delivers = delivery_counter(success)
        try:
            found, rows, recorded = explore_rule(
                step, start, lambda x: bool(restart and delivers(x)), pair is not None
            )
        except TooLargeError as error:
            cause, *_ = error.args[0].partition(". ")
            raise EndlessRuleError(f"{cause}. {_BOUND_THE_RULE}") from error
        positions = sorted(range(len(found)), key=lambda i: order(found[i]) if order else i)
        if order:
            moved = {old: new for new, old in enumerate(positions)}

            def renumbered(row: Row) -> Row:
                return {moved[j]: weight for j, weight in row.items()}

            rows = [each_action(renumbered, rows[old]) for old in positions]
            found = [found[old] for old in positions]
        own, choices = separated(rows)
        origin, pairs = positions.index(0), tuple(map(delivers, found))
        chain = Chain(tuple(found), own, origin, pairs, choices=choices)
        restarted = {i for i, pairs in enumerate(chain.pairs) if pairs and restart}
        chain = with_attributes(chain, restarted, success, werner, duration, rates)
        chain = with_rewards(chain, rewards)
        named = replace(chain, states=tuple(map(name, found))) if name else chain
        if recorded is None:
            return _validated(named)
        source = pair_chain(named, found, recorded, frozenset(restarted), pair)
        return _validated(replace(source.for_latency(), pair_noise=PairNoise(source)))

    @staticmethod
    def from_matrix(
        matrix: Any,
        states: Sequence[State] | None = None,
        start: State | None = None,
        success: Success | None = None,
        *,
        werner: ByState | None = None,
        duration: ByState | None = None,
        rates: Rates = False,
        rewards: Mapping[str, ByState] | None = None,
    ) -> Chain:
        """The chain of a transition matrix, whose entry [i, j] is the probability from i to j.

        The matrix is from SymPy or NumPy, or is a list of rows. A row may also be a dict {next
        state: probability}, or `qrsym.choose` of such dicts. An entry is a number, a SymPy
        expression or text, and the float 0.1 means exactly 1/10.

            Chain.from_matrix([["1 - p", "p"], [0, 0]], states=["waiting", "done"])

        The states are 0, 1, … unless `states` names them. By default the first is the start and the
        last is the success state. A success state whose row is empty or all 0 has the transitions
        of the start. `success`, `werner`, `duration`, `rates` and `rewards` are as in `from_rule`.
        A row of rates may include the diagonal of a generator matrix.
        """
        table = _as_list(matrix)
        names = tuple(range(len(table)) if states is None else _as_list(states))
        require_size(len(names))
        dense = [row for row in table if not isinstance(row, Mapping | Choice)]
        if not names or {len(table), *map(len, dense)} != {len(names)}:
            raise InputError(
                f"the matrix needs a row and a column for each of its {len(names)} states."
            )
        index = Chain(names, (), 0, ()).index  # the names alone are enough to look states up
        rows, choices = separated(
            [
                each_action(lambda own: {index(j): x for j, x in merged(own)}, row)
                if isinstance(row, Mapping | Choice)
                else {j: exact(x) for j, x in enumerate(row) if x != 0}
                for row in table
            ]
        )
        success = names[-1] if success is None else success
        origin = 0 if start is None else index(start)
        pairs = tuple(map(delivery_counter(success), names))
        empty = {i for i, row in enumerate(rows) if pairs[i] and not any(row.values())}
        restarted = empty - choices.keys()
        chain = with_rewards(Chain(names, rows, origin, pairs, choices=choices), rewards)
        return _validated(with_attributes(chain, restarted, success, werner, duration, rates))

    def subs(self, values: Point) -> Chain:
        """The chain with values in place of some symbols, as in `chain.subs({"p": "1/2"})`.

        Symbols are matched by name. A value may be an expression, or "inf" for the limit as it
        grows.
        """
        named = {str(key): value for key, value in values.items()}
        given = {x: named[x.name] for x in self.symbols if x.name in named}
        used = {x: sympy.oo if is_infinity(v) else exact(v) for x, v in given.items()}
        if not used:
            return self
        chain = _substituted(self, used)
        return _validated(chain) if self.unbalanced else _with_valid_entries(chain)

    @cached_property
    def weights(self) -> list[Expr]:
        """The distinct probabilities and rates of the transitions."""
        # Equal weights are nearly always one object, and identities are quicker to compare.
        objects = {id(weight): weight for row in every_row(self) for weight in row.values()}
        return list(dict.fromkeys(objects.values()))

    @cached_property
    def field(self) -> Field:
        """The field of rational functions that holds the weights, durations and Werner entries."""
        return Field([*self.weights, *_values_in(self.werner), *filter(None, self.durations)])

    @cached_property
    def symbols(self) -> tuple[Expr, ...]:
        """The symbols in the weights, durations, noise and rewards, sorted by name."""
        parts = set(self.field.generators).union(*self.rewards.values())
        if self.pair_noise:
            parts.update(self.pair_noise.noises, self.pair_noise.decay_rates)
        found = {symbol for part in parts for symbol in part.free_symbols}
        return tuple(sorted(found, key=natural_order))

    @cached_property
    def _indices(self) -> dict[State, int]:
        """The index of each state, under the state itself and under its text."""
        positions = {state: index for index, state in enumerate(self.states)}
        return {str(state): index for state, index in positions.items()} | positions

    @cached_property
    def _classes(self) -> list[list[int]]:
        self._require_no_choices()
        return communicating_classes(self.rows)

    def _require_no_choices(self) -> None:
        if self.choices:
            raise InputError(
                "this chain has choices, so the answer depends on the policy. Ask "
                "qrsym.policy(chain, quantity, at).model.chain, which has the best one."
            )

    @cached_property
    def recurrent(self) -> list[list[int]]:
        """The closed classes, each as a list of the indices of its states."""
        return [members for members in self._classes if is_closed(self.rows, members)]

    def _named(self, classes: Sequence[Sequence[int]]) -> tuple[tuple[State, ...], ...]:
        return tuple(tuple(self.states[i] for i in members) for members in classes)

    def _solved(self, question: Callable[[Symbolic], Closed | list[list[Closed]]]) -> Expr:
        """Answer a question with the symbolic solver, as a SymPy expression or matrix."""
        self._require_no_choices()
        if self.unbalanced:
            raise InputError(self.unbalanced)
        solver = Symbolic(lambda: self.field)
        try:
            answer = question(solver)
        except InfiniteError:
            return sympy.oo
        if isinstance(answer, list):
            return sympy.ImmutableMatrix(
                [[with_ordinary_powers(solver.to_sympy(x)) for x in y] for y in answer]
            )
        return with_ordinary_powers(solver.to_sympy(answer))

    def _absorbing_chain(self, source: State, target: State) -> AbsorbingChain:
        return long_run.absorbing_chain(self, [self.index(source)], {self.index(target)}).lumped()

    def __repr__(self) -> str:
        return for_console(f"<Chain of {len(self.states)} states: {listing(self.states)}>")

    def index(self, state: State) -> int:
        """The number of the state's row and column in `matrix`."""
        for key in (state, str(state)):
            if key in self._indices:
                return self._indices[key]
        raise unknown("state", state, self.states)

    @property
    def start(self) -> State:
        """The state before the first step."""
        return self.states[self.origin]

    @cached_property
    def matrix(self) -> sympy.ImmutableMatrix:
        """The transition matrix P, where P[i, j] is the probability that state i leads to state j.

        For a state with rates, the row is that of the jump chain: each rate divided by their sum.
        """
        self._require_no_choices()
        size, rows = len(self.states), long_run.jump_probabilities(self)
        return sympy.ImmutableMatrix(
            size, size, lambda i, j: with_ordinary_powers(rows[i][j]) if j in rows[i] else 0
        )

    def accessible(self, source: State, target: State) -> bool:
        """Whether the chain can get from the source to the target in one step or more."""
        self._require_no_choices()
        depth = distances(self.rows, self.index(source))
        goal = self.index(target)
        return any(
            goal in row and math.isfinite(d) for row, d in zip(self.rows, depth, strict=True)
        )

    @property
    def classes(self) -> tuple[tuple[State, ...], ...]:
        """The communicating classes: the largest sets of states that can all reach each other."""
        return self._named(self._classes)

    @property
    def closed_classes(self) -> tuple[tuple[State, ...], ...]:
        """The communicating classes that the chain never leaves."""
        return self._named(self.recurrent)

    @property
    def irreducible(self) -> bool:
        """Whether every state can reach every other."""
        return len(self._classes) == 1

    def period(self, state: State | None = None) -> int:
        """The period gcd{t ≥ 1 : Pᵗ[i, i] > 0} of a state i, by default the start.

        It is 0 if the chain cannot return to the state.
        """
        index = self.origin if state is None else self.index(state)
        return period(self.rows, next(c for c in self._classes if index in c))

    def stationary(self) -> sympy.ImmutableMatrix:
        """The stationary distribution, as a row: the long-run share of time in each state.

        If the chain has several closed classes it is not unique, and an InputError names them.
        """
        return self._solved(lambda solver: [long_run.stationary(self, solver)])

    def fundamental(self, target: State) -> sympy.ImmutableMatrix:
        """The fundamental matrix (I − Q)⁻¹, where Q is P without the target's row and column.

        Its entry [i, j] is the mean number of visits to j, starting from i, before the target is
        hit.
        """
        return self._solved(lambda solver: long_run.fundamental(self, {self.index(target)}, solver))

    def hitting_mean(self, source: State, target: State) -> Expr:
        """The mean time from the source until a transition enters the target.

        It is infinite if the target may never be hit. From a state to itself, it is the return
        time.
        """
        return self._solved(lambda solver: solver.mean(self._absorbing_chain(source, target)))

    def hitting_variance(self, source: State, target: State) -> Expr:
        """The variance of the time from the source until a transition enters the target."""
        return self._solved(lambda solver: solver.variance(self._absorbing_chain(source, target)))

    def return_time(self, state: State) -> Expr:
        """The mean time from entering a state until the chain next enters it."""
        return self.hitting_mean(state, state)


def for_fidelity(chain: Chain) -> Chain:
    """The chain itself or, if its rule delivers pairs, the larger one that follows their noise."""
    if not (chain.pair_noise and chain.pair_noise.source.delivered):
        return chain
    source, points = chain.pair_noise
    finer = reduce(_substituted, points, source.for_fidelity())
    return _validated(replace(finer, pair_noise=chain.pair_noise))  # to check later values


def _values_in(noises: Iterable[Noise]) -> list[Expr]:
    return [x for noise in dict.fromkeys(noises) for own in entries(noise).values() for x in own]


def _as_list(items: Iterable[State]) -> list[State]:
    """A sequence, or a NumPy or SymPy array, as a list of plain Python values or of rows."""
    if getattr(getattr(items, "dtype", None), "char", "") in ("e", "f"):
        # NumPy's float16 and float32. As doubles they would show false digits, so read them as they
        # are. Their rows miss a sum of 1 by more than validity.py allows, so rescale those here.
        rows = [list(map(exact, row)) for row in items]
        return [[x / (sum(row) if abs(sum(row) - 1) < 1e-6 else 1) for x in row] for row in rows]
    return list(items.tolist() if hasattr(items, "tolist") else items)


def _substituted(chain: Chain, values: Point) -> Chain:
    new = substitution(values)
    rows = ({j: new(weight) for j, weight in row.items()} for row in every_row(chain))
    return replace(
        with_every_row(chain, rows),
        werner=tuple(map(new, chain.werner)),
        durations=tuple(x if x is None else new(x) for x in chain.durations),
        rewards={name: tuple(map(new, amounts)) for name, amounts in chain.rewards.items()},
        pair_noise=chain.pair_noise and chain.pair_noise.with_values(values),
    )


def _validated(chain: Chain) -> Chain:
    """Check the names, the entries and the row sums, and drop the transitions of weight 0.

    A row whose sum still depends on symbols is not refused, but recorded in `unbalanced`.
    """
    for name, count in Counter(map(str, chain.states)).items():
        if count > 1:
            raise InputError(f'two states are called "{name}". Give each its own name.')
    require_actions(chain)
    chain = _with_valid_entries(chain)
    rows, complaint = validity.normalised(chain)
    same = rows == every_row(chain) and complaint == chain.unbalanced
    return chain if same else replace(with_every_row(chain, rows), unbalanced=complaint)


def _with_valid_entries(chain: Chain) -> Chain:
    """Refuse any number that is outside its range, and drop the transitions of weight 0."""
    if namesakes := validity.merge_namesakes(chain.symbols):
        chain = _substituted(chain, namesakes)
    states = chain.states
    waits = [x for x in chain.durations if x is not None]
    numbers = validity.constants({*chain.weights, *_values_in(chain.werner), *waits}, chain.field)
    for entry, state in dict(zip(chain.werner, states, strict=False)).items():
        if isinstance(entry, NoiseTable):
            require_valid(entry, f'the Werner entry of state "{state}"')
    for what, values, most, rule in (
        ("Werner entry", chain.werner, 1, "lie in [0, 1]"),
        ("duration", chain.durations, math.inf, "be 0 or more"),
    ):
        for state, entry in zip(states, values, strict=False):
            if fault := validity.range_violation(numbers.get(entry), most):
                raise InputError(f'the {what} of state "{state}" is {fault}. It must {rule}.')
    # An unchanged chain is returned itself, so that it keeps its cached properties.
    chain = validity.without_zeros(chain, numbers)
    durations = tuple(numbers.get(x, x) for x in chain.durations)
    durations = () if set(durations) == {1} else durations
    chain = chain if durations == chain.durations else replace(chain, durations=durations)
    validity.require_time_passes(chain)
    return chain
