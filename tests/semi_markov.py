"""Random small timed chains, and their quantities by Laplace transforms and by paths in mpmath."""

import inspect
import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

import mpmath
import numpy as np
import sympy
from hypothesis import assume
from hypothesis import strategies as st
from mpmath import mpf

import qrsym

TINY = Fraction(1, 2**30)
PLAIN = [Fraction(1, 4), Fraction(5, 8)]
EDGES = [*PLAIN, 0, 1, TINY, 1 - TINY]
ROWS = [["1"], ["a", "1 - a"], ["b", "1 - b"], ["a*b", "a*(1 - b)", "1 - a"], ["1/2", "1/2"]]
RATES = [["r"], ["r", "2"], ["1", "u"], ["r", "u"], []]
STEPS, TIMES, RACES = ["1"], ["1", "1/2", "2", "0", "d"], [None, None, None, "0"]


@dataclass
class Case:
    rows: list  # for each state, (next state, probability or rate)
    waits: list  # None where the state has rates
    pairs: list
    werner: list
    restart: bool
    at: dict

    def model(self):
        chain = qrsym.Chain.from_rule(
            self.rows.__getitem__,
            0,
            self.pairs.__getitem__,
            restart=self.restart,
            werner=self.werner.__getitem__,
            duration=self.waits.__getitem__,
            rates=lambda state: self.waits[state] is None,
        )
        return qrsym.model(chain)

    def answers(self, quantity, **more):
        """By each route. A function has every parameter free but a duration on a clock."""
        model = self.model()
        at = {name: x for name, x in self.at.items() if name in model.parameters} | more
        fixed = {"d": at["d"]} if "d" in at and more.keys() - {"z"} else {}
        function = model.formula(quantity, **fixed).function()
        taken = inspect.signature(function).parameters
        yield function(**{name: float(x) for name, x in at.items() if name in taken})
        yield model.value(quantity, **at)
        if not (more and None in self.waits) and "z" not in more:  # those are irrational
            yield np.array(model.exact(quantity, **at), float)
        if not more:
            yield np.array(model.formula(quantity, **at).expr, float).squeeze()

    def number(self, text):
        value = sympy.sympify(text, {x: sympy.Rational(y) for x, y in self.at.items()})
        return mpf(value.p) / value.q

    def laws(self):
        """For each state its transitions' chances, its mean wait, and whether that is random."""
        for state in range(len(self.rows)):
            like = 0 if self.restart and self.pairs[state] else state
            row = Counter()
            for target, weight in self.rows[like]:
                row[target] += self.number(weight)
            if self.waits[like] is not None:
                yield +row, self.number(self.waits[like]), False
            elif rate := row.total():
                yield {j: x / rate for j, x in row.items() if x}, 1 / rate, True
            else:
                yield {}, mpmath.inf, True


@st.composite
def cases(draw, waits, values=EDGES):
    size = draw(st.integers(2, 4))

    def pick(choices):
        return draw(st.sampled_from(choices))

    chosen = [pick(waits) for _ in range(size)]
    rows = [
        [(pick(range(size)), x) for x in pick(RATES if wait is None else ROWS)] for wait in chosen
    ]
    for state, row in enumerate(rows[:-1]):  # so that every state may be reached
        row[:1] = [(state + 1, row[0][1] if row else "r")]
    pairs = [pick([0, 0, 0, 0, 1]) for _ in range(size - 1)] + [pick([1, 1, 2])]
    werner = [pick(["w", "1", "1/2", "w^2"]) for _ in range(size)]
    at = {name: pick(values) for name in "abwru"} | {"d": pick([Fraction(3, 2), 0])}
    case = Case(rows, chosen, pairs, werner, pick([True, False]), at)
    assume(not _endless_in_no_time(case))
    return case


def _endless_in_no_time(case):
    """Whether some states take no time and lead only to each other."""
    laws = list(case.laws())
    stuck = {i for i, (_, wait, _) in enumerate(laws) if not wait}
    for _ in laws:
        stuck = {i for i in stuck if stuck.issuperset(laws[i][0])}
    return bool(stuck)


@mpmath.workdps(700)
def moments(case):
    """Each quantity as the limit of a Laplace transform at s → 0, or None if it has no meaning."""
    laws, small = list(case.laws()), mpf(10) ** -120
    states, pairs = range(len(laws)), mpmath.matrix(case.pairs)

    def lasting(s):
        return [1 / (1 + s * wait) if race else mpmath.exp(-s * wait) for _, wait, race in laws]

    def kernel(s, weight=lambda i, j: 1):
        return mpmath.matrix(
            [
                [x * laws[i][0].get(j, 0) * weight(i, j) for j in states]
                for i, x in enumerate(lasting(s))
            ]
        )

    def visits(matrix):
        return (mpmath.eye(len(laws)) - matrix) ** -1

    def first(s):
        hits = kernel(s, lambda _, j: pairs[j] > 0) * mpmath.ones(len(laws), 1)
        return (visits(kernel(s, lambda _, j: not pairs[j])) * hits)[0]

    def counts(s):
        """s·∫e^(−st) dE[N] and s²·∫e^(−st) dE[N²], for the pairs N by time t."""
        entered = visits(kernel(s)) * kernel(s)
        later = entered * pairs
        square = sum(entered[0, j] * pairs[j] * (pairs[j] + 2 * later[j]) for j in states)
        return s * later[0], s * s * square

    def tidy(x):
        return 0.0 if abs(x) < 1e-60 else math.inf if x > 1e90 else float(x)

    chance, once, twice = first(small), first(2 * small), first(3 * small)
    mean = (chance - once) / small
    variance = (chance - 2 * once + twice) / small**2 - mean**2
    (rate, square), (rate_2, square_2) = counts(small), counts(2 * small)
    spread = (square_2 - square - 2 * rate * (rate_2 - rate)) / small
    # A pair's factor starts afresh after a pair, and at the start: those entries are renewals.
    entry = [case.number(x.replace("^", "**")) for x in case.werner]
    fresh = [bool(pairs[j]) or j == 0 for j in states]
    intact = visits(kernel(small, lambda _, j: 0 if fresh[j] else entry[j])) * (
        kernel(small, lambda _, j: entry[j]) * pairs
    )
    entries = visits(kernel(small))
    kept = sum(entries[0, j] * intact[j] for j in states if fresh[j])
    sure = not tidy(1 - chance)
    return {
        "success-probability": tidy(chance),
        "latency": tidy(mean) if sure else math.inf,
        "latency-variance": tidy(variance) if sure else math.inf,
        "latency-pgf": float(first(mpmath.log(4))),
        "throughput": tidy(rate),
        "throughput-variance": math.inf if tidy(square / 2 - rate**2) else tidy(spread),
        "werner": tidy(small * kept / rate) if tidy(chance) else None,
        "occupancy": [tidy(entries[0, j] * (1 - x)) for j, x in enumerate(lasting(small))],
    }


def pairs_by(case, time, first=False):
    """The law of (pairs, the time of the last) by a time, from every path with fixed waits."""
    laws, found, paths = list(case.laws()), Counter(), Counter({(0, 0.0, 0): 1.0})
    while paths:
        following = Counter()
        for (state, now, pairs), chance in paths.items():
            row, wait, _ = laws[state]
            if now + wait > time or (first and pairs):
                found[pairs, now] += chance
            elif chance > 1e-30:
                for j, x in row.items():
                    following[j, now + float(wait), pairs + case.pairs[j]] += chance * float(x)
        paths = following
    return found


@mpmath.workdps(60)
def racing_cdf(case, time):
    """P(a pair by a time), with a state of no duration as a very fast one."""
    laws = list(case.laws())
    rates = mpmath.zeros(len(laws) + 1)
    for i, (row, wait, _) in enumerate(laws):
        for j, x in row.items():
            rates[i, len(laws) if case.pairs[j] else j] += x / (wait or 1e-30)
            rates[i, i] -= x / (wait or 1e-30)
    return float(mpmath.expm(rates * time)[0, len(laws)])
