"""Generating functions of the time at which two links have both made a pair.

Links a and b repeat attempts of t_a and t_b steps. They are in phase again after each cycle of
lcm(t_a, t_b) steps. So an attempt to swap or distil their pairs is a number of idle cycles, in
which no pair comes, and then one of two endings: the pairs meet, or the first to come times out at
the cut-off. We sum over which link comes first, and at which of its attempts in the cycle. The wait
for the other link is then a geometric series, so the cut-off can stay a symbol.

The generating function of an event is Σ_t P(the event, and it takes t steps) z^t.
"""

import operator
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from math import comb
from typing import NamedTuple

import sympy
from sympy import Expr

from qrsym.algebra.derivative import cancelled
from qrsym.algebra.field import V, total
from qrsym.markov.generating_functions import z
from qrsym.noise.channels import factors
from qrsym.noise.physics import Bilinear, Term
from qrsym.trees.operations import Pair

type Decays = tuple[Expr | int, ...]  # for each link, the factor of a step of waiting
NO_DECAY = (1, 1)

one_fraction = lru_cache(1 << 10)(cancelled)


class Arrivals(NamedTuple):
    """The generating functions of the idle cycles, and of each ending that can follow them."""

    idle: Expr
    meetings: list[Expr]  # both pairs come in time, weighted by the decay of the one that waits
    timeouts: list[Expr]


def arrivals(pair: Pair, decays: Decays) -> Arrivals:
    """The generating functions for the two links that are the inputs of `pair`."""
    a, b = pair.inputs
    ratio = a.time / b.time
    n_a, n_b = ratio.q, ratio.p  # the attempts of each link in a cycle
    cycle = z ** (n_a * a.time)
    simultaneous = a.p * b.p * (1 - a.p) ** (n_a - 1) * (1 - b.p) ** (n_b - 1) * cycle
    meetings, timeouts = [simultaneous], []
    for first, other, decay, attempts in ((a, b, decays[0], n_a), (b, a, decays[1], n_b)):
        fails, period = 1 - other.p, other.time
        for attempt in range(1, attempts + 1):
            arrival = attempt * first.time
            missed = sympy.floor(arrival / period)  # the other link's failed attempts by then
            weight = first.p * (1 - first.p) ** (attempt - 1) * fails**missed * z**arrival
            gap = (missed + 1) * period - arrival  # until the other link's next attempt ends
            wait = other.p * decay**gap * z**gap / (1 - fails * decay**period * z**period)
            too_late = sympy.S.Zero  # the share of the series `wait` that is past the cut-off
            if pair.cutoff is not None:
                tries = sympy.floor(arrival / period - missed + pair.cutoff / period)
                timeouts.append(weight * fails**tries * z**pair.cutoff)
                too_late = fails**tries * decay ** (tries * period) * z ** (tries * period)
            meetings.append(weight * wait * (1 - too_late))
    return Arrivals(1 / (1 - (1 - a.p) ** n_a * (1 - b.p) ** n_b * cycle), meetings, timeouts)


def moment(pgf: Expr, order: int = 0) -> Expr:
    """E[time^order; the event], which is (z d/dz)^order of its generating function at z = 1."""
    for _ in range(order):
        pgf = z * sympy.diff(pgf, z)
    return pgf.xreplace({z: sympy.S.One})


def moment_of_sum(first: Sequence[V], second: Callable[[int], V], order: int) -> V:
    """E[(X + Y)^order] for independent X and Y, from first[k] = E[X^k] and second(k) = E[Y^k]."""
    return total(comb(order, k) * first[k] * second(order - k) for k in range(order + 1))


def term_factors(pair: Pair, term: Term) -> tuple[list[Expr], Decays]:
    """The new links' correlations in a term such as x_a z_b, and their factors of decay."""
    links = list(zip(pair.inputs, pair.decay, term, strict=True))
    new = [factors(link.werner)[axis] for link, _, axis in links if axis is not None]
    return new, tuple(1 if axis is None else factors(decay)[axis] for _, decay, axis in links)


def over_meetings(
    pair: Pair, form: Bilinear, meeting: Callable[[Decays], V], value: Callable[[Expr], V]
) -> V:
    """One of `pair.forms`, such as the probability to pass, summed over the meetings.

    `meeting(decays)` is a sum over the meetings, such as their probability or one of their
    moments. `value` converts an expression to the same kind of number.
    """

    def summed(term: Term) -> V:
        new, decays = term_factors(pair, term)
        return reduce(operator.mul, [*map(value, new), meeting(decays)])

    return form.at(summed)
