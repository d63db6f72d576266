"""The chain: states, transitions, a start, and what each state delivers, keeps and takes."""

from __future__ import annotations

import math
import operator
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import sympy
from sympy import Expr

from qrsym.algebra.field import Field, is_zero, natural_order
from qrsym.algebra.high_powers import with_ordinary_powers
from qrsym.algebra.parse import Point, exact, is_infinity, substitution
from qrsym.errors import InputError, listing, note, unknown
from qrsym.markov import communicating_classes, long_run, validity
from qrsym.markov.rules import Rule, explore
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
        delivers = _deliveries(success)
        found, rows = explore(lambda x: step(start if restart and delivers(x) else x), start)
        places = sorted(range(len(found)), key=lambda i: order(found[i]) if order else i)
        if order:
            moved = {old: new for new, old in enumerate(places)}
            rows = [{moved[j]: weight for j, weight in rows[old].items()} for old in places]
            found = [found[old] for old in places]
        chain = Chain(tuple(found), rows, places.index(0), tuple(map(delivers, found)))
        restarted = {i for i, pairs in enumerate(chain.pairs) if pairs and restart}
        chain = _furnished(chain, restarted, success, werner, duration, rates)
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
            tuple(map(_deliveries(success), names)),
        )
        restarted = {i for i, row in enumerate(rows) if pairs[i] and not any(row.values())}
        chain = Chain(names, rows, origin, pairs)
        return _checked(_furnished(chain, restarted, success, werner, duration, rates))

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


def _deliveries(success: Success) -> Callable[[State], int]:
    table = success if isinstance(success, Mapping) else {} if callable(success) else {success: 1}

    def pairs(state: State) -> int:
        count = success(state) if callable(success) else table.get(state, 0)
        whole = count.item() if hasattr(count, "item") else count
        if not hasattr(whole, "__index__") or operator.index(whole) < 0:
            raise InputError(f'state "{state}" delivers {count!r} pairs, not 0, 1, 2, …')
        return int(operator.index(whole))

    return pairs


def _furnished(
    chain: Chain,
    restarted: Collection[int],
    success: Success,
    werner: ByState | None,
    duration: ByState | None,
    rates: Rates,
) -> Chain:
    """The chain with what was said of its states. A restarted one goes on as the start does."""
    states, known = chain.states, set(chain.states)
    for key, given in (("werner", werner), ("duration", duration)):
        function = callable(given) and not isinstance(given, sympy.Basic)
        if not (given is None or function or isinstance(given, Mapping)):
            raise InputError(
                f"{key} must be a table by state, as in {{{states[-1]!r}: …}}, or a function of "
                "the state."
            )
    rates = [rates] if isinstance(rates, str) else rates
    rates = set(rates) if isinstance(rates, Collection) else rates
    like = [chain.origin if i in restarted else i for i in range(len(states))]
    for what, named in (
        ("success state", success if isinstance(success, Mapping) else [success]),
        ("state with a Werner entry", werner),
        ("state with a duration", duration),
        ("state with rates", rates),
    ):
        for state in named if isinstance(named, Collection) else ():
            if not callable(state) and state not in known:
                raise unknown(what, state, states)

    def entry(source: ByState | None, i: int) -> Expr:
        given = source(states[i]) if callable(source) else (source or {}).get(states[i])
        return sympy.S.One if given is None else exact(given)

    def races(i: int) -> bool:
        if isinstance(rates, Collection):
            return states[like[i]] in rates
        return bool(rates(states[like[i]]) if callable(rates) else rates)

    def wait(i: int) -> Expr | None:
        own = isinstance(duration, Mapping) and states[i] in duration
        if races(i) and (own or (rates is True and callable(duration))):
            raise InputError(
                f'state "{states[i]}" has both rates and a duration. Its rates set its time: '
                "keep one, or name in `rates` only the states that have them."
            )
        return None if races(i) else entry(duration, i if own else like[i])

    listed = isinstance(werner, Mapping) and not chain.pairs[chain.origin]
    if listed and entry(werner, chain.origin) != 1:
        note(
            f'the Werner entry of the start, "{chain.start}", has no effect: a pair takes only '
            "those of the states after it. Put it on the success state."
        )
    indices = range(len(states))
    durations = tuple(map(wait, indices)) if duration is not None or rates else ()
    rows = [_off_diagonal(chain.rows[j], j) if races(j) else chain.rows[j] for j in like]
    entries = () if werner is None else tuple(entry(werner, i) for i in indices)
    chain = replace(chain, rows=rows, werner=entries, durations=durations)
    _note_timeless_decay(chain)
    return chain


def _note_timeless_decay(chain: Chain) -> None:
    """Say that a Werner entry ignores the time spent in a state with rates.

    An entry that is made of the state's own rates has allowed for that time already.
    """
    for i, (entry, duration) in enumerate(zip(chain.werner, chain.durations, strict=False)):
        if duration is None and entry != 1 and i != chain.origin and not chain.pairs[i]:
            total = sympy.Add(*chain.rows[i].values())
            if total.is_number or not total.free_symbols <= entry.free_symbols:
                note(
                    f'the Werner entry of "{chain.states[i]}", a state with rates, counts once for '
                    "each visit and ignores the time spent there. For a pair that decays at a rate "
                    f"g, write R/(R + g), where R = {total} is the sum of the state's rates."
                )
                return


def _off_diagonal(row: Mapping[int, Expr], own: int) -> Mapping[int, Expr]:
    """A row of rates without the diagonal of a generator, which is minus the sum of the others."""
    if own not in row:
        return row
    off = sympy.Add(*row.values())
    close = off.is_number and row[own].is_number and abs(off) <= validity.ROUNDING * abs(row[own])
    return {j: x for j, x in row.items() if j != own} if close or is_zero(off) else row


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
