"""Building blocks for step rules, from which `Chain.from_rule` builds a Markov chain.

A step rule is a function that takes a state and returns its "outcomes": the possible next states
with their probabilities, as a dict or as (state, probability) tuples. A state is any hashable
value. A probability is a number, a SymPy expression, or text such as "1 - p". In this rule two
tasks run side by side, and each is tried once a step until it is done:

    def task(done):
        return certain(True) if done else either("p", then=True, otherwise=False)

    def step(state):
        return together(task(state[0]), task(state[1]))

    chain = Chain.from_rule(step, start=(False, False), success=(True, True))

Outcomes may name a state more than once, and its probabilities then add up. `together` and
`followed` return iterators, which can be read only once. `merged` makes a list of them.

In a state where the protocol may decide, the rule returns `choose` of each action's outcomes.
"""

import operator
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import product
from typing import Any, NoReturn

import sympy
from sympy import Expr

from qrsym.algebra.parse import exact
from qrsym.errors import InputError
from qrsym.work_limits import require_size

type Outcomes[S: Hashable] = Iterable[tuple[S, Expr]]
type Rule = Callable[[Any], Outcomes[Any] | Mapping[Any, Any]]

# A large chain holds few distinct probabilities, and SymPy is slow to build one again.
times: Callable[[Expr, Expr], Expr] = lru_cache(1 << 16)(operator.mul)
_sum = lru_cache(1 << 16)(sympy.Add)
_exact = lru_cache(1 << 16, typed=True)(exact)
_complement = lru_cache(1 << 10, typed=True)(lambda probability: 1 - exact(probability))


@dataclass(frozen=True, eq=False)
class Choice:
    """What `choose` returns: the outcomes of each action, by its name."""

    actions: Mapping[Any, Any]

    def __iter__(self) -> NoReturn:
        raise InputError(
            "a choice must be all that the rule returns for a state. To decide after a random "
            "event, let that event lead to a state of duration 0, and choose there."
        )

    __hash__ = __iter__  # it is hashed only if it stands where a next state should


def choose[S: Hashable](actions: Mapping[Any, Outcomes[S] | Mapping[S, Any]]) -> Choice:
    """A decision between named actions, each with its own outcomes. See `qrsym.policy`.

    choose({"wait": either("p", then="done", otherwise="held"), "discard": certain("empty")})
    """
    if not (isinstance(actions, Mapping) and actions):
        raise InputError('choose has no action. Give it a dict, as in {"wait": outcomes}.')
    for name, outcomes in actions.items():
        listed = outcomes if isinstance(outcomes, list | tuple | str) else ()
        is_pair = (isinstance(x, list | tuple) and len(x) == 2 for x in listed)
        if not (isinstance(outcomes, Iterable) and all(is_pair)):
            raise InputError(
                f'the action "{name}" needs outcomes, such as {{STATE: probability}} or '
                f"qrsym.certain(STATE), and not {outcomes!r}."
            )
    return Choice(actions)


def certain[S: Hashable](state: S) -> list[tuple[S, Expr]]:
    """The outcomes of an event that leads to `state` with probability 1."""
    return [(state, sympy.S.One)]


def either[S: Hashable](
    probability: Expr | float | str, then: S, otherwise: S
) -> list[tuple[S, Expr]]:
    """A coin toss: the outcome is `then` with the given probability, and `otherwise` if not."""
    return [(then, _exact(probability)), (otherwise, _complement(probability))]


def together[S: Hashable](
    *parts: Outcomes[S] | Mapping[S, Expr],
) -> Iterator[tuple[tuple[S, ...], Expr]]:
    """The joint outcomes of independent events that happen in the same step.

    Each is a tuple with one outcome of every event, and has the product of their probabilities.
    """
    for choice in product(*map(exact_outcomes, parts)):
        joint = reduce(times, [probability for _, probability in choice], sympy.S.One)
        yield tuple([state for state, _ in choice]), joint


def followed[S: Hashable, T: Hashable](
    first: Outcomes[S] | Mapping[S, Expr], then: Callable[[S], Outcomes[T] | Mapping[T, Any]]
) -> Outcomes[T]:
    """The outcomes of two events in a row within one step, where the second depends on the first.

    `then` takes an outcome of `first`, and returns the outcomes that may follow it.
    """
    for state, probability in exact_outcomes(first):
        for following, conditional in exact_outcomes(then(state)):
            yield following, times(probability, conditional)


def exact_outcomes[S: Hashable](outcomes: Outcomes[S] | Mapping[S, Expr]) -> list[tuple[S, Expr]]:
    """A dict or tuples of outcomes as a list, in which each probability is a SymPy expression."""
    listed = outcomes.items() if hasattr(outcomes, "items") else outcomes
    return [(state, _exact(probability)) for state, probability in listed]


def successes(tries: int, probability: Expr | float | str) -> list[tuple[int, Expr]]:
    """The binomial distribution: outcome k means that k of the independent tries succeed."""
    require_size(tries + 1)
    probability = _exact(probability)
    return [
        (k, sympy.binomial(tries, k) * probability**k * _complement(probability) ** (tries - k))
        for k in range(tries + 1)
    ]


def merged[S: Hashable](outcomes: Outcomes[S] | Mapping[S, Expr]) -> list[tuple[S, Expr]]:
    """The outcomes as a list that names each state once, with the sum of its probabilities."""
    row: dict[S, list[Expr]] = {}
    for state, probability in exact_outcomes(outcomes):
        row.setdefault(state, []).append(probability)
    return [(state, _sum(*terms) if len(terms) > 1 else terms[0]) for state, terms in row.items()]


def explore[S: Hashable](step: Rule, start: S) -> tuple[list[S], list[Any]]:
    """Find all the states that the rule reaches from the start, by breadth-first search.

    Returns the states in the order found, and for each a row {index of next state: probability}.
    Where the rule returns a Choice, the row is a Choice between such rows.
    """
    states, index, transitions = [start], {start: 0}, 0
    checked: dict[int, Expr] = {}  # exact probabilities by their identity, which is quick to hash
    repeats: list[tuple[dict[int, Expr], int, list[Expr]]] = []  # entries that are sums

    def numbered(outcomes: Outcomes[S] | Mapping[S, Expr]) -> dict[int, Expr]:
        nonlocal transitions
        row: dict[int, Expr] = {}
        terms: dict[int, list[Expr]] = {}
        for target, weight in outcomes.items() if hasattr(outcomes, "items") else outcomes:
            if id(weight) not in checked:
                if (weight := _exact(weight)) is sympy.S.Zero:
                    continue
                checked[id(weight)] = weight
            if (number := index.get(target)) is None:
                number = index[target] = len(states)
                states.append(target)
            if number not in row:
                row[number] = weight
            elif number in terms:
                terms[number].append(weight)
            else:
                terms[number] = [row[number], weight]
                repeats.append((row, number, terms[number]))
            transitions += 1
            if transitions % 256 == 0:  # often enough to stop a rule with endless states
                require_size(len(states), transitions)
        return row

    rows = [each_action(numbered, step(state)) for state in states]  # the list grows as it is read
    require_size(len(states), transitions)
    # The sums are slow, so they wait until the chain is known to be within the limit.
    sums: dict[tuple[int, ...], Expr] = {}
    for row, number, terms in repeats:
        if (key := tuple(map(id, terms))) not in sums:
            sums[key] = _sum(*terms)
        row[number] = sums[key]
    return states, rows


def each_action(function: Callable[[Any], Any], row: object) -> Any:
    """Apply a function to a row or, if that is a Choice, to the row of each action."""
    if isinstance(row, Choice):
        return Choice({name: function(own) for name, own in row.actions.items()})
    return function(row)
