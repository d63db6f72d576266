"""The words that a step rule is written in. A rule maps a state to its outcomes."""

import operator
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import lru_cache, reduce
from itertools import product
from typing import Any, TypeAlias, TypeVar

import sympy
from sympy import Expr

from qrsym.algebra.parse import exact
from qrsym.work_limits import require_size

S = TypeVar("S", bound=Hashable)
T = TypeVar("T", bound=Hashable)
Outcomes: TypeAlias = Iterable[tuple[S, Expr]]
Rule: TypeAlias = Callable[[Any], Outcomes[Any] | Mapping[Any, Any]]

# A large chain holds few distinct probabilities, and SymPy is slow to build one again.
times: Callable[[Expr, Expr], Expr] = lru_cache(1 << 16)(operator.mul)
_sum = lru_cache(1 << 16)(sympy.Add)
_exact = lru_cache(1 << 16, typed=True)(exact)
_complement = lru_cache(1 << 10, typed=True)(lambda probability: 1 - exact(probability))


def certain(state: S) -> list[tuple[S, Expr]]:
    """One outcome."""
    return [(state, sympy.S.One)]


def either(probability: Expr | float | str, then: S, otherwise: S) -> list[tuple[S, Expr]]:
    """Two outcomes: `then` with the probability, and `otherwise` with the rest."""
    return [(then, _exact(probability)), (otherwise, _complement(probability))]


def together(*parts: Outcomes[S] | Mapping[S, Expr]) -> Iterator[tuple[tuple[S, ...], Expr]]:
    """Independent events in one step. An outcome is the tuple of their outcomes."""
    for choice in product(*map(_pairs, parts)):
        chance = reduce(times, [probability for _, probability in choice], sympy.S.One)
        yield tuple([state for state, _ in choice]), chance


def followed(
    first: Outcomes[S] | Mapping[S, Expr], then: Callable[[S], Outcomes[T]]
) -> Outcomes[T]:
    """One event, and then another that depends on its outcome."""
    for state, chance in _pairs(first):
        for following, also in _pairs(then(state)):
            yield following, times(chance, also)


def _pairs(outcomes: Outcomes[S] | Mapping[S, Expr]) -> Outcomes[S]:
    listed = outcomes.items() if hasattr(outcomes, "items") else outcomes
    return [(state, _exact(probability)) for state, probability in listed]


def successes(tries: int, probability: Expr | float | str) -> list[tuple[int, Expr]]:
    """How many of some independent tries succeed."""
    require_size(tries + 1)
    probability = _exact(probability)
    return [
        (k, sympy.binomial(tries, k) * probability**k * _complement(probability) ** (tries - k))
        for k in range(tries + 1)
    ]


def merged(outcomes: Outcomes[S] | Mapping[S, Expr]) -> list[tuple[S, Expr]]:
    """The outcomes with each state named once."""
    return list(_row(_pairs(outcomes)).items())


def _row(outcomes: Outcomes[S]) -> dict[S, Expr]:
    row: dict[S, list[Expr]] = {}
    for state, probability in outcomes:
        row.setdefault(state, []).append(probability)
    return {state: _sum(*terms) if len(terms) > 1 else terms[0] for state, terms in row.items()}


def explore(step: Rule, start: S) -> tuple[list[S], list[dict[int, Expr]]]:
    """The states that the rule reaches from the start, as met, and each one's row."""
    states, index, rows, transitions = [start], {start: 0}, [], 0
    for state in states:
        row = []
        outcomes = step(state)
        for target, weight in outcomes.items() if hasattr(outcomes, "items") else outcomes:
            if (weight := _exact(weight)) is sympy.S.Zero:
                continue
            row.append((index.setdefault(target, len(states)), weight))
            if len(index) > len(states):
                states.append(target)
            transitions += 1
            if not transitions % 256:
                require_size(len(states), transitions)
        rows.append(row)
    require_size(len(states), transitions)
    return states, list(map(_row, rows))  # the sums are slow, so they come last
