"""Turns a product along the path, such as the Werner parameter, into a reward of the actions.

Each state has a factor, and a delivery is worth the product of the factors of the states that were
entered since the last "reset": a delivery, or a visit to the start. A policy sees only the state.
So wherever a choice still lies ahead, every path to a state must give it the same product.

Once no choice lies ahead before the next reset, the rest of the product has a mean that no policy
changes. The action that enters such a state is credited with that mean at once.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sympy import Expr

from qrsym.decisions.number_kinds import Numbers
from qrsym.decisions.process import Numeric
from qrsym.decisions.reachability import Mask
from qrsym.errors import InputError

_TOLERANCE = 1e-11  # by which two rounded products may differ, and still be taken as equal


def delivered_products(numeric: Numeric, factors: Sequence[Expr]) -> Numbers:
    """A reward for each action, whose long-run average is that of the deliveries' products."""
    process, factor = numeric.process, numeric.by_state(factors)
    graph, pairs = process.graph, np.array([*process.chain.pairs, 0])
    everything = np.ones(len(graph.owner), bool)
    resets = pairs > 0
    resets[graph.origin] = True
    between = graph.possible & ~resets
    onward = process.ending_at(resets[graph.target])  # the graph up to the next reset

    def leading_to(goal: Mask) -> Mask:
        return np.asarray(between & (goal | (onward.towards(goal, everything) >= 0)))

    live = leading_to(graph.owners_of(numeric.deliveries != 0))  # the product matters in these
    deciding = live & leading_to(live & (np.bincount(graph.owner) > 1))
    worth = factor * pairs  # for each state, what entering it is worth if that ends all choice
    _add_means(numeric, factor, worth, live & ~deciding)
    so_far = _products(numeric, factor, resets & graph.possible, deciding)
    weights = numeric.probabilities * (~process.is_stuck[graph.action]).astype(int)
    return np.asarray(so_far[graph.owner] * numeric.by_action(weights * worth[graph.target]))


def _add_means(numeric: Numeric, factor: Numbers, worth: Numbers, states: Mask) -> None:
    """Solve worth_i = factor_i Σ_j P_ij worth_j for these states, which have no choice."""
    if not states.any():
        return
    graph, number = numeric.process.graph, np.cumsum(states) - 1
    used, listed = np.flatnonzero(states[graph.source]), np.flatnonzero(states)
    sources, targets = graph.source[used], graph.target[used]
    weights = numeric.probabilities[used] * factor[sources]
    # The factor acts as the probability to go on, and the rest of each row is absorbed.
    solve = numeric.kind.factorised(
        len(listed),
        number[np.concatenate([sources, listed])],
        np.concatenate([np.where(states[targets], number[targets], -1), np.full(len(listed), -1)]),
        np.concatenate([weights, 1 - factor[listed]]),
    )
    at_once = worth * 0
    np.add.at(at_once, sources, weights * worth[targets])
    worth[listed] = solve(at_once[listed, None])[:, 0]


def _products(numeric: Numeric, factor: Numbers, resets: Mask, states: Mask) -> Numbers:
    """The product on reaching each of the `states`, with 1 at the resets and 0 elsewhere."""
    graph, found = numeric.process.graph, factor * 0 + resets.astype(int)
    used = np.flatnonzero(states[graph.target] & (states | resets)[graph.source])
    following: dict[int, list[int]] = {}
    for i, j in zip(graph.source[used].tolist(), graph.target[used].tolist(), strict=True):
        following.setdefault(i, []).append(j)
    pending, seen = np.flatnonzero(resets).tolist(), set[int]()
    for i in pending:  # the list grows as it is read
        for j in following.get(i, ()):
            product = found[i] * factor[j]
            if j not in seen:
                found[j] = product
                seen.add(j)
                pending.append(j)
            elif not _agree(numeric, found[j], product):
                raise InputError(
                    f'the noise of a pair in state "{numeric.process.chain.states[j]}" depends on '
                    "the path to that state, which a policy cannot see. Put what decides the "
                    'noise into the states, as the age k is in "held[k = 1..c]".'
                )
    return np.asarray(found)


def _agree(numeric: Numeric, a: Any, b: Any) -> bool:
    """Whether two products are equal, up to any rounding. Floats may have underflowed."""
    return bool(
        a == b
        or (numeric.kind.epsilon and abs(float(a - b)) <= _TOLERANCE * abs(float(a)) + 1e-300)
    )
