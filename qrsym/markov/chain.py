"""The chain: states, transitions, a start, and what each state delivers, keeps and takes."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import sympy
from sympy import Expr

from qrsym.algebra.field import Field, natural_order
from qrsym.algebra.high_powers import with_ordinary_powers
from qrsym.algebra.parse import Point, exact, is_infinity, substitution
from qrsym.errors import InputError, listing, unknown
from qrsym.markov import communicating_classes, long_run, validity
from qrsym.markov.rules import Rule, explore
from qrsym.markov.state_attributes import delivery_counter, with_attributes
from qrsym.solvers.absorbing_chain import AbsorbingChain, Durations, Rows
from qrsym.solvers.solver import InfiniteError
from qrsym.solvers.symbolic import Closed, Symbolic
from qrsym.text.console_encoding import for_console
from qrsym.work_limits import require_size

State: TypeAlias = Any  # whatever a user's rule makes, if it is hashable
ByState: TypeAlias = Mapping[State, object] | Callable[[State], object]
Success: TypeAlias = Hashable | ByState
Rates: TypeAlias = bool | Collection[State] | Callable[[State], bool]


@dataclass(frozen=True, repr=False)
class Chain:
    """A finite Markov chain. Build one with `from_rule` or `from_matrix`.

    What is said of its structure holds wherever no listed transition has probability 0.
    """

    states: tuple[State, ...]
    rows: Rows  # for each state, {index of the next state: probability or rate}
    origin: int  # the index of the start
    pairs: tuple[int, ...]
    werner: tuple[Expr, ...] = ()  # each state's entry, if the chain has a fidelity
    durations: Durations = ()  # each state's, or None for rates, unless all take one step
    unbalanced: str = ""  # the complaint about a row that does not sum to 1 yet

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
    ) -> Chain:
        """The chain of all states that `step` reaches from `start`.

        `step` maps a state to {next state: probability}, or to such pairs. `success` is a state,
        a table of the pairs that states deliver, or a function that gives that number. With
        `restart`, a success state goes on as the start does. `order` is a sort key for the states,
        and `name` renames them.

        `werner` and `duration` are tables by state, or functions of it, and are 1 where they say
        nothing. `rates` is True if `step` gives rates, or names the states for which it does.
        """
        delivers = delivery_counter(success)
        found, rows = explore(lambda x: step(start if restart and delivers(x) else x), start)
        places = sorted(range(len(found)), key=lambda i: order(found[i]) if order else i)
        if order:
            moved = {old: new for new, old in enumerate(places)}
            rows = [{moved[j]: weight for j, weight in rows[old].items()} for old in places]
            found = [found[old] for old in places]
        chain = Chain(tuple(found), rows, places.index(0), tuple(map(delivers, found)))
        restarted = {i for i, pairs in enumerate(chain.pairs) if pairs and restart}
        chain = with_attributes(chain, restarted, success, werner, duration, rates)
        return _checked(replace(chain, states=tuple(map(name, found))) if name else chain)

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
    ) -> Chain:
        """The chain of a SymPy or NumPy matrix, or of a list of rows.

        States are 0, 1, … unless named. The first is the start and the last is success, unless
        given. A row may also be {state: probability}, and a success state with an empty one goes
        on as the start does. A float is the decimal that it shows. The rest is as in `from_rule`.
        """
        table = _listed(matrix)
        names = tuple(range(len(table)) if states is None else _listed(states))
        require_size(len(names))
        dense = [row for row in table if not isinstance(row, Mapping)]
        if not names or {len(table), *map(len, dense)} != {len(names)}:
            raise InputError(
                f"the matrix needs a row and a column for each of its {len(names)} states."
            )
        index = Chain(names, (), 0, ()).index
        rows = [
            {index(j): exact(x) for j, x in row.items()}
            if isinstance(row, Mapping)
            else {j: exact(x) for j, x in enumerate(row) if x != 0}
            for row in table
        ]
        success = names[-1] if success is None else success
        origin, pairs = (
            0 if start is None else index(start),
            tuple(map(delivery_counter(success), names)),
        )
        restarted = {i for i, row in enumerate(rows) if pairs[i] and not any(row.values())}
        chain = Chain(names, rows, origin, pairs)
        return _checked(with_attributes(chain, restarted, success, werner, duration, rates))

    def subs(self, values: Point) -> Chain:
        """The chain with expressions in place of some symbols, which are matched by name."""
        named = {str(key): value for key, value in values.items()}
        given = {x: named[x.name] for x in self.symbols if x.name in named}
        used = {x: sympy.oo if is_infinity(v) else exact(v) for x, v in given.items()}
        if not used:
            return self
        chain = _substituted(self, used)
        return _checked(chain) if self.unbalanced else _possible(chain)

    @cached_property
    def weights(self) -> list[Expr]:
        """The distinct probabilities and rates."""
        return list({weight: None for row in self.rows for weight in row.values()})

    @cached_property
    def field(self) -> Field:
        """The rational functions that those, the durations and the Werner entries lie in."""
        return Field([*self.weights, *self.werner, *filter(None, self.durations)])

    @cached_property
    def symbols(self) -> tuple[Expr, ...]:
        """The symbols in all of them, by name."""
        found = {symbol for part in self.field.generators for symbol in part.free_symbols}
        return tuple(sorted(found, key=natural_order))

    @cached_property
    def _indices(self) -> dict[State, int]:
        places = {state: index for index, state in enumerate(self.states)}
        return {str(state): index for state, index in places.items()} | places

    @cached_property
    def _classes(self) -> list[list[int]]:
        return communicating_classes.communicating_classes(self.rows)

    @cached_property
    def recurrent(self) -> list[list[int]]:
        """The closed classes, as indices."""
        return [
            members
            for members in self._classes
            if communicating_classes.is_closed(self.rows, members)
        ]

    def _named(self, classes: Sequence[Sequence[int]]) -> tuple[tuple[State, ...], ...]:
        return tuple(tuple(self.states[i] for i in members) for members in classes)

    def _solved(self, question: Callable[[Symbolic], Closed | list[list[Closed]]]) -> Expr:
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
        """The state's row in the matrix."""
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
        """P, with P[i, j] the probability that the transition from state i leads to state j."""
        size, rows = len(self.states), long_run.jump_probabilities(self)
        return sympy.ImmutableMatrix(
            size, size, lambda i, j: with_ordinary_powers(rows[i][j]) if j in rows[i] else 0
        )

    def accessible(self, source: State, target: State) -> bool:
        """Whether one step or more can lead from the source to the target."""
        depth, goal = (
            communicating_classes.distances(self.rows, self.index(source)),
            self.index(target),
        )
        return any(
            goal in row and math.isfinite(d) for row, d in zip(self.rows, depth, strict=True)
        )

    @property
    def classes(self) -> tuple[tuple[State, ...], ...]:
        """The communicating classes."""
        return self._named(self._classes)

    @property
    def closed_classes(self) -> tuple[tuple[State, ...], ...]:
        """The communicating classes that the chain never leaves."""
        return self._named(self.recurrent)

    @property
    def irreducible(self) -> bool:
        """Whether all states communicate."""
        return len(self._classes) == 1

    def period(self, state: State | None = None) -> int:
        """gcd{t : Pᵗ[i, i] > 0} for a state, the start by default. 0 if it cannot recur."""
        index = self.origin if state is None else self.index(state)
        return communicating_classes.period(self.rows, next(c for c in self._classes if index in c))

    def stationary(self) -> sympy.ImmutableMatrix:
        """Each state's share of time. Refused, with their names, if several classes are closed."""
        return self._solved(lambda solver: [long_run.stationary(self, solver)])

    def fundamental(self, target: State) -> sympy.ImmutableMatrix:
        """(I − Q)⁻¹, with Q the matrix without the target: the mean visits before reaching it."""
        return self._solved(lambda solver: long_run.fundamental(self, {self.index(target)}, solver))

    def hitting_mean(self, source: State, target: State) -> Expr:
        """The mean time until a transition enters the target."""
        return self._solved(lambda solver: solver.mean(self._absorbing_chain(source, target)))

    def hitting_variance(self, source: State, target: State) -> Expr:
        """The variance of that time."""
        return self._solved(lambda solver: solver.variance(self._absorbing_chain(source, target)))

    def return_time(self, state: State) -> Expr:
        """The mean time from a state back to itself."""
        return self.hitting_mean(state, state)


def _listed(items: Iterable[State]) -> list[State]:
    """Python's own values, where NumPy's or SymPy's array can give them."""
    if getattr(getattr(items, "dtype", None), "char", "") in ("e", "f"):
        # Short floats miss 1 by more, and show fewer digits than a double would.
        rows = [list(map(exact, row)) for row in items]
        return [[x / (sum(row) if abs(sum(row) - 1) < 1e-6 else 1) for x in row] for row in rows]
    return list(items.tolist() if hasattr(items, "tolist") else items)


def _substituted(chain: Chain, values: Point) -> Chain:
    new = substitution(values)
    return replace(
        chain,
        rows=[{j: new(weight) for j, weight in row.items()} for row in chain.rows],
        werner=tuple(map(new, chain.werner)),
        durations=tuple(x if x is None else new(x) for x in chain.durations),
    )


def _checked(chain: Chain) -> Chain:
    """The chain without its impossible transitions, if it is a Markov chain or may become one."""
    for name, count in Counter(map(str, chain.states)).items():
        if count > 1:
            raise InputError(f'two states are called "{name}". Give each its own name.')
    chain = _possible(chain)
    continuous = {i for i, duration in enumerate(chain.durations) if duration is None}
    rows, complaint = validity.balanced(chain.states, chain.rows, continuous, chain.field)
    same = rows == chain.rows and complaint == chain.unbalanced
    return chain if same else replace(chain, rows=rows, unbalanced=complaint)


def _possible(chain: Chain) -> Chain:
    """The chain without transitions of weight 0. Refuses a number outside its range."""
    if namesakes := validity.one_symbol_a_name(chain.symbols):
        chain = _substituted(chain, namesakes)
    states, waits = chain.states, [x for x in chain.durations if x is not None]
    numbers = validity.constants({*chain.weights, *chain.werner, *waits}, chain.field)
    for what, entries, most, rule in (
        ("Werner entry", chain.werner, 1, "lie in [0, 1]"),
        ("duration", chain.durations, math.inf, "be 0 or more"),
    ):
        for state, entry in zip(states, entries, strict=False):
            if fault := validity.fault(numbers.get(entry), most):
                raise InputError(f'the {what} of state "{state}" is {fault}. It must {rule}.')
    rows = validity.possible(states, chain.rows, chain.durations, numbers)
    durations = tuple(numbers.get(x, x) for x in chain.durations)
    validity.require_time(states, rows, {i for i, x in enumerate(durations) if x == 0})
    durations = () if set(durations) == {1} else durations
    same = rows is chain.rows and durations == chain.durations
    return chain if same else replace(chain, rows=rows, durations=durations)
