"""Small random decision processes, and the value of every one of their policies.

This uses nothing of qrsym. Each policy's chain is solved by the textbook's equations, in fractions.
"""

import math
import random
from fractions import Fraction
from itertools import product
from typing import NamedTuple

UNDEFINED = None  # a total over a loop whose rewards are not all positive


class Process(NamedTuple):
    """State 0 is the start. A duration of None marks rates."""

    actions: list  # for each state, a list of rows {next state: weight}
    pairs: list
    durations: list
    reward: list
    factors: list  # the (x, y, z) of each state, which is (1, 1, 1) unless it delivers

    def tables(self):
        """The tables of its protocol file."""
        tables = {"start": "0", "transitions": {}, "rates": {}, "choices": {}}
        for i, (rows, duration) in enumerate(zip(self.actions, self.durations, strict=True)):
            rows = [{j: str(x) for j, x in row.items()} for row in rows]
            if len(rows) == 1:
                tables["rates" if duration is None else "transitions"][i] = rows[0]
            else:
                own = ({"rates": row} if duration is None else row for row in rows)
                tables["choices"][i] = {f"a{k}": row for k, row in enumerate(own)}
        return tables | {
            "success": {i: n for i, n in enumerate(self.pairs) if n},
            "duration": {i: str(x) for i, x in enumerate(self.durations) if x is not None},
            "rewards": {"r": dict(enumerate(map(str, self.reward)))},
            "werner": {
                i: dict(zip("xyz", map(str, own), strict=True))
                for i, own in enumerate(self.factors)
                if self.pairs[i]
            },
        }

    def policies(self):
        return product(*(range(len(rows)) for rows in self.actions))

    def policy_of(self, actions):
        """The policy with these actions by name, and the first action where none is named."""
        chosen = [int(actions.get(str(i), "a0")[1:]) for i in range(len(self.actions))]
        restarts = (i for i, rows in enumerate(self.actions) if rows == self.actions[0])
        for i in (i for i in restarts if self.pairs[i] and str(i) not in actions):
            chosen[i] = chosen[0]
        return chosen


def random_process(seed, noise=(1,), states=5):
    """A process with traps, ties, rates and durations of 0. `noise` picks the kinds of pair."""
    rng = random.Random(seed)
    size, least = rng.randint(3, states), rng.choice([0, 0, -1])

    def row(duration):
        weights = {
            j: Fraction(rng.randint(1, 3)) for j in rng.sample(range(size), rng.randint(1, 2))
        }
        total = 1 if duration is None else sum(weights.values())
        return {j: x / total for j, x in weights.items()}

    def factors():
        a, b = (Fraction(rng.randint(80, 100), 100) for _ in "ab")
        flipped = (-a, -a, a)
        return {1: (a, a, a), 2: (a, a, 1), 3: (a * b, a * b, b), 4: flipped}[rng.choice(noise)]

    durations = [rng.choice([1, 1, 1, 2, Fraction(1, 2), 0, None]) for _ in range(size)]
    counts = [rng.choice([1, 2, 2, 3]) for _ in range(size)]
    counts[rng.randrange(size)] = 2
    pairs = [int(rng.random() < 0.1) * rng.randint(1, 2) for _ in range(size - 2)] + [1, 1]
    pairs[-2] = int(noise != (1,) or rng.random() < 0.4)
    return Process(
        [[row(x) for _ in range(n)] for x, n in zip(durations, counts, strict=True)],
        pairs,
        durations,
        [Fraction(rng.choice([0, rng.randint(least, 3)])) for _ in range(size)],
        [factors() if n else (1, 1, 1) for n in pairs],
    )


def solve(matrix, right):
    """Gauss–Jordan elimination."""
    rows = [[*row, x] for row, x in zip(matrix, right, strict=True)]
    for k in range(len(rows)):
        pivot = rows.pop(next(i for i in range(k, len(rows)) if rows[i][k]))
        pivot = [Fraction(x) / pivot[k] for x in pivot]
        rows = [[x - row[k] * y for x, y in zip(row, pivot, strict=True)] for row in rows]
        rows.insert(k, pivot)
    return [row[-1] for row in rows]


class PolicyChain:
    """The jump chain that a policy leaves."""

    def __init__(self, process, policy):
        self.process, self.rows, self.times = process, [], []
        for rows, k, duration in zip(process.actions, policy, process.durations, strict=True):
            total = sum(rows[k].values())
            self.rows.append({j: x / total for j, x in rows[k].items()})
            self.times.append(1 / total if duration is None else duration)

    def reached(self, i, stops=()):
        found = [i]
        for state in found:
            found += [j for j in self.rows[state] if j not in found and j not in stops]
        return frozenset(found)

    def classes(self):
        reach = list(map(self.reached, range(len(self.rows))))
        return {own for own in reach if all(reach[j] == own for j in own)}

    def summed(self, states, amounts, stops=()):
        """The expected sum of the amounts from state 0, for as long as it stays in the states."""
        states = sorted(states)
        matrix = [
            [(i == j) - self.rows[i].get(j, 0) * (j not in stops) for j in states] for i in states
        ]
        return solve(matrix, [amounts[i] for i in states])[0] if 0 in states else 0

    def average(self, per_visit):
        """The long-run sum of the amounts per time."""
        classes, found = self.classes(), 0
        transient = set(range(len(self.rows))).difference(*classes)
        for own in map(sorted, classes):
            balance = [[(i == j) - self.rows[i].get(j, 0) for i in own] for j in own[1:]]
            visits = solve([[self.times[i] for i in own], *balance], [1] + [0] * len(balance))
            entering = [sum(row.get(j, 0) for j in own) for row in self.rows]
            chance = 1 if 0 in own else self.summed(transient, entering)
            found += chance * sum(x * per_visit[i] for x, i in zip(visits, own, strict=True))
        return found

    def value(self, quantity):
        process = self.process
        if quantity == "throughput":
            return self.average(process.pairs)
        if quantity == "r-average":
            return self.average([x * t for x, t in zip(process.reward, self.times, strict=True)])
        if not quantity.endswith(("latency", "total", "probability")):
            return self._noisy(quantity)
        successes = {i for i, n in enumerate(process.pairs) if n}
        before = self.reached(0, successes)
        traps = before & set().union(*(x for x in self.classes() if not x & successes))
        amounts = {
            "latency": self.times,
            "r-total": process.reward,
            "success-probability": [sum(row.get(j, 0) for j in successes) for row in self.rows],
        }[quantity]
        if any(amounts[i] for i in traps):
            return math.inf if all(amounts[i] >= 0 for i in traps) else UNDEFINED
        return self.summed(before - traps, amounts, successes)

    def rates(self):
        """The pairs per time, and the sums of their x, y and z per time."""
        own = list(zip(self.process.pairs, self.process.factors, strict=True))
        return self.value("throughput"), *(
            self.average([n * f[k] for n, f in own]) for k in range(3)
        )

    def _noisy(self, quantity):
        rate, *sums = self.rates()
        if not rate:
            return 0 if "key" in quantity else UNDEFINED
        x, y, z = (total / rate for total in sums)
        errors = [(1 + x + y + z), (1 + x - y - z), (1 - x + y - z), (1 - x - y + z)]
        return {
            "fidelity": errors[0] / 4,
            "qber-x": (1 - x) / 2,
            "secret-key-rate": rate
            * max(0, 1 - sum(entropy((1 - c) / 2, (1 + c) / 2) for c in (x, z))),
            "six-state-key-rate": rate * max(0, 1 - entropy(*(p / 4 for p in errors))),
        }[quantity]


def entropy(*probabilities):
    return -sum(p * math.log2(p) for p in probabilities if p)


def chains(process):
    """The chain of every policy, or None if some policy can run for ever in no time."""
    found = [PolicyChain(process, policy) for policy in process.policies()]
    timeless = any(not any(x.times[i] for i in own) for x in found for own in x.classes())
    return None if timeless else found


def loop_gains(chain):
    """The mean reward a visit in each closed class that the chain can enter before a pair."""
    successes = {i for i, n in enumerate(chain.process.pairs) if n}
    for own in map(sorted, chain.classes()):
        if not successes & {*own}:
            balance = [[(i == j) - chain.rows[i].get(j, 0) for i in own] for j in own[1:]]
            visits = solve([[1] * len(own), *balance], [1] + [0] * len(balance))
            if own[0] in chain.reached(0, successes):
                yield sum(x * chain.process.reward[i] for x, i in zip(visits, own, strict=True))
