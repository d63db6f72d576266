"""Plain ways to the same numbers, in Python's fractions, that share no code with qrsym."""

from collections import Counter
from fractions import Fraction
from itertools import product
from math import comb


def two_link_rows(left, right, swap):
    """The two-link chain, from the paper's description. It starts in (0, 0)."""

    def link(passed, rounds):
        if passed == len(rounds):
            return [(passed, 1)]
        return [(passed + 1, rounds[passed]), (0, 1 - rounds[passed])]

    rows = {
        (a, b): {(c, d): x * y for c, x in link(a, left) for d, y in link(b, right)}
        for a, b in product(range(len(left) + 1), range(len(right) + 1))
    }
    rows[len(left), len(right)] = {"S": swap, (0, 0): 1 - swap}
    return rows | {"S": rows[0, 0]}


def link_rows(rounds):
    rows = {i: {0: 1 - p, "S" if i + 1 == len(rounds) else i + 1: p} for i, p in enumerate(rounds)}
    return rows | {"S": rows[0]}


def solve(rows, right):
    """x = right + Qx over the states other than S, by Gauss and Jordan."""
    states = [state for state in rows if state != "S"]
    table = [[Fraction(i == j) - rows[i].get(j, 0) for j in states] + [right[i]] for i in states]
    for k, pivot in enumerate(table):
        pivot[:] = [x / pivot[k] for x in pivot]
        for row in table:
            if row is not pivot and row[k]:
                row[:] = [x - row[k] * y for x, y in zip(row, pivot, strict=True)]
    return {state: row[-1] for state, row in zip(states, table, strict=True)}


def moments(rows):
    """The scalar quantities of a chain that restarts after S, from its first state."""
    start, mean = next(iter(rows)), solve(rows, dict.fromkeys(rows, 1))
    latency = mean[start]
    variance = solve(rows, {i: 2 * m - 1 for i, m in mean.items()})[start] - latency**2
    return {
        "latency": latency,
        "latency_variance": variance,
        "throughput": 1 / latency,
        "throughput_variance": variance / latency**3,
        "throughput_variance_naive": (latency - 1) / latency**2,
    }


def paths(rows, steps, pairs=lambda state: state == "S"):
    """The chance of each (last state, pairs so far, step of the first pair), path by path."""
    law = Counter({(next(iter(rows)), 0, None): Fraction(1)})
    for t in range(1, steps + 1):
        before, law = law, Counter()
        for (state, count, first), chance in before.items():
            for target, p in rows[state].items():
                gain = pairs(target)
                law[target, count + gain, first or (t if gain else None)] += chance * p
    return law


def mean_of_slowest(links, p):
    """The mean of the largest of some geometric times, by inclusion and exclusion."""
    return sum((-1) ** (i + 1) * comb(links, i) / (1 - (1 - p) ** i) for i in range(1, links + 1))


def mean_with_cutoff(p, c):
    """The mean latency of two links. A round waits for one, and up to c steps for the other."""
    met = p**2 + 2 * p * (1 - p) * (1 - (1 - p) ** c)
    return (1 + 2 * (1 - p) * (1 - (1 - p) ** c)) / met
