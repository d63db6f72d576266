"""The best policy along one parameter x: intervals of x, each with its optimal policy.

Find the best policy at one fraction x, and solve its equations again with x a symbol. Each action's
advantage is then a rational function of x, and the policy stays optimal until one of them changes
sign. So the nearest roots on either side are the ends of its interval. The same is done in what is
left of the range, until nothing is. There are finitely many policies, so this ends.

Where a probability, a time or a cost vanishes, the graph of the problem changes. The range is cut
at those points first.

Neighbouring intervals with the same value are joined. Their policies differ only in states that
the start does not reach, or between equally good actions.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpz_poly

from qrsym.algebra.rational_function import Poly, Ratio
from qrsym.algebra.real_roots import Root, Span, between, roots_between
from qrsym.decisions.policy_iteration import Solution
from qrsym.decisions.policy_values import PolicyValues, Problem
from qrsym.decisions.reachability import Ints
from qrsym.errors import InputError


class Interval(NamedTuple):
    """A policy, and where it is optimal."""

    span: Span
    policy: Ints
    cost: Ratio | None  # from the start, or None if that is not finite


def _univariate(poly: Poly) -> fmpz_poly:
    """A polynomial of a field that has at most one variable."""
    coefficients = [0] * (int(max(poly.degrees(), default=0)) + 1)
    for powers, coefficient in poly.terms():
        coefficients[sum(powers)] = int(coefficient)
    return fmpz_poly(coefficients)


def _distinct(polys: Iterable[Poly]) -> list[fmpz_poly]:
    return [_univariate(x) for x in {str(x): x for x in polys if not x.is_constant()}.values()]


def _conditions(problem: Problem, solution: Solution) -> tuple[Ratio | None, list[fmpz_poly]]:
    """The cost of the solution's policy, and the polynomials whose signs make it optimal."""
    if not solution.proof:
        return None, []
    search, policy = solution.search, solution.proof.policy
    equations = PolicyValues(problem, policy, search.states)
    start, relative, _ = equations.values
    found = list(relative[search.free, 0] + start[0])  # no such total may rise above 0
    if len(rivals := search.rivals(policy)):
        levels = np.transpose([x.values for x in equations.advantages(rivals)])
        found += [next(filter(None, own), 0) for own in levels]
    return start[0], _distinct(x.num for x in found if x)


def intervals(
    problem: Problem, solve: Callable[[fmpq], Solution], low: Root, high: Root
) -> list[Interval]:
    """The intervals from `low` to `high`, for a problem in rational functions of x.

    `solve` gives the proved optimum at one x, or raises an InputError if there is none.
    """
    entries = [x for x in (problem.probabilities, problem.costs, problem.times) if x is not None]
    polys = _distinct(y for x in np.concatenate(entries) for y in (x.num, x.den))
    cuts = sorted({root for poly in polys for root in roots_between(poly, low, high)})

    def holds(cost: Ratio | None, end: Root) -> bool:
        """Whether a cost is the optimum at an end too. It can jump only where an entry vanishes."""
        if end not in (low, *cuts, high):
            return True
        with suppress(InputError, ZeroDivisionError):
            if (x := end.fraction) is not None:
                own = None if cost is None else _univariate(cost.num)(x) / _univariate(cost.den)(x)
                return solve(x).cost == own
        return False

    found: list[Interval] = []
    for piece in sorted(_covering(problem, solve, [low, *cuts, high]), key=lambda x: x.span.low):
        a, b, *_ = piece.span
        span = Span(a, b, holds(piece.cost, a), holds(piece.cost, b))
        if found and found[-1].cost == piece.cost and span.has_low:
            piece = found.pop()
            span = span._replace(low=piece.span.low, has_low=piece.span.has_low)
        found.append(piece._replace(span=span))
    return found


def _covering(
    problem: Problem, solve: Callable[[fmpq], Solution], ends: list[Root]
) -> Iterator[Interval]:
    """Intervals that cover the stretches between these ends, in no order."""
    stretches = list(pairwise(ends))
    for low, high in stretches:  # the list grows as it is read
        x = between(low, high)
        solution = solve(x)
        cost, conditions = _conditions(problem, solution)
        point, left, right = Root.of(x), low, high
        if any(poly(x) == 0 for poly in conditions):  # x itself may be where the policy changes
            left = right = point
        else:
            for poly in conditions:
                roots = roots_between(poly, left, right, odd=True)
                left = max([left, *(root for root in roots if root < point)])
                right = min([right, *(root for root in roots if point < root)])
            yield Interval(Span(left, right), solution.policy, cost)
        stretches += [(a, b) for a, b in ((low, left), (right, high)) if a != b]
