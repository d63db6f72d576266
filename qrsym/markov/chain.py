"""The chain: states, transition probabilities, a start, and the pairs that each state delivers."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, TypeAlias

import sympy
from sympy import Expr

from qrsym.algebra.field import Field, Value, is_zero, natural
from qrsym.algebra.parse import exact, substitution
from qrsym.budget import require_size
from qrsym.errors import InputError, listing, unknown
from qrsym.markov import longrun, structure
from qrsym.markov.rules import Rule, explore
from qrsym.solvers.passage import Passage
from qrsym.solvers.solver import InfiniteError, Rows, Solver
from qrsym.solvers.symbolic import Symbolic

State: TypeAlias = Hashable
Success: TypeAlias = State | Mapping[Any, int] | Callable[[Any], int]


@dataclass(frozen=True, repr=False)
class Chain:
    """A finite Markov chain. Build one with `from_rule` or `from_matrix`.

    What is said of its structure holds wherever no listed transition has probability 0.
    """

    states: tuple[State, ...]
    rows: Rows  # for each state, {index of the next state: probability}
    origin: int  # the index of the start
    pairs: tuple[int, ...]

    @staticmethod
    def from_rule(
        step: Rule,
        start: State,
        success: Success,
        *,
        restart: bool = True,
        order: Callable[[Any], Any] | None = None,
        name: Callable[[Any], State] | None = None,
    ) -> Chain:
        """The chain of all states that `step` reaches from `start`.

        `step` maps a state to {next state: probability}, or to such pairs. `success` is a state,
        a table of the pairs that states deliver, or a function that gives that number. With
        `restart`, a success state goes on as the start does. `order` is a sort key for the states,
        and `name` renames them.
        """
        delivers = _deliveries(success)
        found, rows = explore(lambda x: step(start if restart and delivers(x) else x), start)
        _require_named(success, found)
        places = sorted(range(len(found)), key=lambda i: order(found[i]) if order else i)
        if order:
            moved = {old: new for new, old in enumerate(places)}
            rows = [{moved[j]: weight for j, weight in rows[old].items()} for old in places]
            found = [found[old] for old in places]
        states = tuple(map(name, found) if name else found)
        return Chain(states, rows, places.index(0), tuple(map(delivers, found)))._checked()

    @staticmethod
    def from_matrix(
        matrix: Any,
        states: Sequence[State] | None = None,
        start: State | None = None,
        success: Success | None = None,
    ) -> Chain:
        """The chain of a SymPy matrix, or of a list of rows. A float is the decimal that it shows.

        States are 0, 1, … unless named. The first is the start and the last is success, unless
        given. A row may also be {state: probability}.
        """
        table = matrix.tolist() if hasattr(matrix, "tolist") else list(matrix)
        names = tuple(range(len(table)) if states is None else states)
        require_size(len(names))
        dense = [row for row in table if not isinstance(row, Mapping)]
        if not names or {len(table), *map(len, dense)} != {len(names)}:
            raise InputError(
                f"the matrix needs a row and a column for each of its {len(names)} states."
            )
        draft = Chain(names, (), 0, ())
        rows = [
            {draft.index(j): exact(x) for j, x in row.items()}
            if isinstance(row, Mapping)
            else dict(enumerate(map(exact, row)))
            for row in table
        ]
        success = names[-1] if success is None else success
        _require_named(success, names)
        first = 0 if start is None else draft.index(start)
        return Chain(names, rows, first, tuple(map(_deliveries(success), names)))._checked()

    def _checked(self) -> Chain:
        """The chain without its impossible transitions, if it is a Markov chain."""
        for name, count in Counter(map(str, self.states)).items():
            if count > 1:
                raise InputError(f'two states are called "{name}". Give each its own name.')
        for state, pairs in zip(self.states, self.pairs, strict=True):
            if not isinstance(pairs, int) or pairs < 0:
                raise InputError(f'state "{state}" delivers {pairs!r} pairs, not 0, 1, 2, …')
        chain = self._possible()

        @cache
        def excess(weights: tuple[Expr, ...]) -> Expr:
            total = sum(map(chain.field.lift, weights), chain.field.lift(sympy.S.NegativeOne))
            return chain.field.lower(total) if total else sympy.S.Zero

        def sums_to_one(weights: Any) -> bool:
            return not (off := excess(tuple(weights))) or is_zero(off)

        for state, row in zip(chain.states, chain.rows, strict=True):
            if not sums_to_one(row.values()):
                columns = ([r[j] for r in chain.rows if j in r] for j in range(len(chain.rows)))
                advice = (
                    "Its columns do, so it is transposed: put what leaves a state in its row."
                    if all(map(sums_to_one, columns))
                    else 'Mend an entry, or in a file write "rest" for one.'
                )
                off = excess(tuple(row.values()))
                if off.is_number and abs(off) < 1e-12:
                    advice = "A float is read as the decimal that it shows: give exact fractions."
                total = sympy.expand(off + 1)
                raise InputError(f'the row of state "{state}" sums to {total}, not 1. {advice}')
        return chain

    def _possible(self) -> Chain:
        """The chain without transitions of probability 0. Refuses numbers outside [0, 1]."""
        zeros, broken = set(), any(x.has(sympy.zoo, sympy.nan) for x in self.field.generators)
        for weight in self.weights:
            try:
                ratio = self.field.lift(weight)
            except ZeroDivisionError:
                raise self._impossible(weight, sympy.nan) from None
            constant = ratio.num.is_constant() and not weight.is_Rational
            value = self.field.lower(ratio) if constant else weight
            if value.is_number or (broken and value.has(sympy.zoo, sympy.nan)):
                if not value.is_extended_real or value.is_extended_negative:
                    raise self._impossible(weight, value)
                if value.is_zero:
                    zeros.add(weight)
        if not zeros:
            return self
        return replace(
            self, rows=[{j: w for j, w in r.items() if w not in zeros} for r in self.rows]
        )

    def _impossible(self, weight: Expr, value: Expr) -> InputError:
        i, j = next((i, j) for i, r in enumerate(self.rows) for j in r if r[j] == weight)
        shown = (
            f"negative ({float(value):g})" if value.is_extended_negative else "not a real number"
        )
        return InputError(
            f'the probability from state "{self.states[i]}" to "{self.states[j]}" is {shown}. '
            "Every probability must lie in [0, 1]."
        )

    def subs(self, values: Mapping[Expr, Expr]) -> Chain:
        """The chain with expressions in place of some symbols."""
        if not self._symbols & values.keys():
            return self
        new = substitution(values)
        rows = [{j: new(weight) for j, weight in row.items()} for row in self.rows]
        return replace(self, rows=rows)._possible()

    @cached_property
    def weights(self) -> list[Expr]:
        """The distinct probabilities."""
        return list({weight: None for row in self.rows for weight in row.values()})

    @cached_property
    def field(self) -> Field:
        """The rational functions that the probabilities lie in."""
        return Field(self.weights)

    @cached_property
    def _symbols(self) -> set[Expr]:
        return {symbol for part in self.field.generators for symbol in part.free_symbols}

    @cached_property
    def _indices(self) -> dict[State, int]:
        places = {state: index for index, state in enumerate(self.states)}
        return {str(state): index for state, index in places.items()} | places

    @cached_property
    def _classes(self) -> list[list[int]]:
        return structure.communicating_classes(self.rows)

    @cached_property
    def recurrent(self) -> list[list[int]]:
        """The closed classes, as indices."""
        return [members for members in self._classes if structure.is_closed(self.rows, members)]

    def _named(self, classes: Sequence[Sequence[int]]) -> tuple[tuple[State, ...], ...]:
        return tuple(tuple(self.states[i] for i in members) for members in classes)

    def _solved(self, question: Callable[[Solver], Value]) -> Any:
        solver = Symbolic(lambda: self.field)
        try:
            answer = question(solver)
        except InfiniteError:
            return sympy.oo
        if isinstance(answer, list):
            return sympy.ImmutableMatrix([list(map(solver.lower, row)) for row in answer])
        return solver.lower(answer)

    def _passage(self, source: State, target: State) -> Passage:
        return Passage.of(self.rows, [self.index(source)], {self.index(target)}).lumped()

    def __repr__(self) -> str:
        return f"<Chain of {len(self.states)} states: {listing(self.states)}>"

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

    @property
    def symbols(self) -> tuple[Expr, ...]:
        """The symbols in the probabilities, by name."""
        return tuple(sorted(self._symbols, key=natural))

    @cached_property
    def matrix(self) -> sympy.ImmutableMatrix:
        """P, with P[i, j] the probability of a step from state i to state j."""
        size = len(self.states)
        return sympy.ImmutableMatrix(size, size, lambda i, j: self.rows[i].get(j, 0))

    def accessible(self, source: State, target: State) -> bool:
        """Whether one step or more can lead from the source to the target."""
        depth, goal = structure.distances(self.rows, self.index(source)), self.index(target)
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
        return structure.period(self.rows, next(c for c in self._classes if index in c))

    def stationary(self) -> sympy.ImmutableMatrix:
        """The row π̃ with π̃P = π̃. Refused, with their names, if several classes are closed."""
        return self._solved(lambda solver: [longrun.stationary(self, solver)])

    def fundamental(self, target: State) -> sympy.ImmutableMatrix:
        """(I − Q)⁻¹, with Q the matrix without the target: the mean visits before reaching it."""
        return self._solved(lambda solver: longrun.fundamental(self, {self.index(target)}, solver))

    def hitting_mean(self, source: State, target: State) -> Expr:
        """The mean of the first t ≥ 1 at which the chain is in the target."""
        return self._solved(lambda solver: solver.mean(self._passage(source, target)))

    def hitting_variance(self, source: State, target: State) -> Expr:
        """The variance of that time."""
        return self._solved(lambda solver: solver.variance(self._passage(source, target)))

    def return_time(self, state: State) -> Expr:
        """The mean time from a state back to itself."""
        return self.hitting_mean(state, state)


def _deliveries(success: Success) -> Callable[[Any], int]:
    if callable(success):
        return lambda state: +success(state)  # + makes True a 1
    table = success if isinstance(success, Mapping) else {success: 1}
    return lambda state: table.get(state, 0)


def _require_named(success: Success, states: Sequence[State]) -> None:
    if not callable(success):
        for state in success if isinstance(success, Mapping) else [success]:
            if state not in states:
                raise unknown("success state", state, states)
