"""The baseline for `swap-policy`: textbook policy iteration on the multiplied-out table, in floats.

It shares no code with qrsym. A state is the pairs at the moment of the choice, and one transition
covers the swaps, the discarding, the ageing and the next attempts.
"""

from collections import defaultdict
from functools import cache
from itertools import combinations, product

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import spsolve

Pairs = tuple[tuple[int, int, int], ...]  # (left node, right node, age)


def least_latency(links: int, cutoff: int, p: float, p_s: float) -> float:
    """The least mean latency of any policy."""

    @cache
    def next_step(pairs: Pairs) -> list[tuple[Pairs, float]]:
        kept = [(a, b, age + 1) for a, b, age in pairs if age < cutoff]
        free = [i for i in range(links) if all(a != i and b != i + 1 for a, b, _ in kept)]
        return [
            (tuple(sorted(kept + [(i, i + 1, 0) for i in new])), p**k * (1 - p) ** (len(free) - k))
            for k in range(len(free) + 1)
            for new in combinations(free, k)
        ]

    def row(pairs: Pairs, nodes: tuple[int, ...]) -> dict[Pairs, float]:
        """Where the swaps at these nodes lead. What is missing from 1 is a delivery."""
        runs: dict[int, tuple[int, int, int]] = {}  # by right node: left node, age and swaps
        for a, b, age in pairs:
            first, older, swaps = runs.pop(a) if a in nodes else (a, age, -1)
            runs[b] = first, max(age, older), swaps + 1
        fates = [
            [([(a, b, age)], p_s**swaps), *([([], 1 - p_s**swaps)] if swaps else [])]
            for b, (a, age, swaps) in runs.items()
        ]
        found: dict[Pairs, float] = defaultdict(float)
        for fate in product(*fates):
            left, chance = sorted(x for own, _ in fate for x in own), 1.0
            for _, factor in fate:
                chance *= factor
            if not (left and left[0][:2] == (0, links)):
                for target, weight in next_step(tuple(left)):
                    found[target] += chance * weight
        return found

    states: list[Pairs] = [()]
    index: dict[Pairs, int] = {(): 0}
    first_actions, starts, targets, weights = [], [0], list[int](), list[float]()
    for pairs in states:
        first_actions.append(len(starts) - 1)
        ready = sorted({a for a, _, _ in pairs} & {b for _, b, _ in pairs})
        for nodes in (x for k in range(len(ready), -1, -1) for x in combinations(ready, k)):
            for target, weight in row(pairs, nodes).items():
                if index.setdefault(target, len(states)) == len(states):
                    states.append(target)
                targets.append(index[target])
                weights.append(weight)
            starts.append(len(targets))
    table = csr_array((weights, targets, starts), shape=(len(starts) - 1, len(states)))
    owner = np.repeat(np.arange(len(states)), np.diff([*first_actions, len(starts) - 1]))
    policy = np.array(first_actions)
    while True:  # each value counts the steps after the present one
        step = table[policy]
        values = spsolve((eye_array(len(states)) - step).tocsc(), step.sum(axis=1))
        costs = table @ (1 + values)
        gaining = np.flatnonzero(costs < values[owner] * (1 - 1e-12))
        if not len(gaining):
            return float(values[0])
        gaining = gaining[np.argsort(-costs[gaining])]
        policy[owner[gaining]] = gaining  # of several actions for a state, the last stays
