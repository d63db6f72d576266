"""The quantities of a chain whose sizes are symbols, each a sum over its mean visits (balance.py).

They are defined as for a finite chain. The latency sums the durations of the visits before the
first pair. A long-run average is the reward of one cycle, from a "home" state back to it, divided
by the cycle's mean length. For a variance, y(t) is the mean, over the visits to t, of the reward so
far. It solves the same balance equations, with each visit's own reward as the source.

A "part" is a single state, or a line of states with one for each level of a run (levels.py).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import combinations, product

import sympy
from sympy import Expr

from qrsym.algebra.field import Field, term_count
from qrsym.algebra.parse import Point
from qrsym.algebra.rational_function import Ratio, coefficients
from qrsym.errors import NoClosedFormError, NoPairError
from qrsym.markov.communicating_classes import communicating_classes, is_closed
from qrsym.noise.channels import factors
from qrsym.sizes.balance import Balance, ByPart, rate, summed
from qrsym.sizes.levels import Edge, Levels
from qrsym.sizes.linear_equations import TOO_LARGE, InconsistentError, Solution
from qrsym.sizes.ranged_chain import Name, RangedChain
from qrsym.sizes.sequences import LEVEL, aligned, at, from_ratio, is_undefined, with_common_bases
from qrsym.work_limits import require_work

_MAX_TERMS = 10_000  # of a result
_ZERO, _ONE = sympy.S.Zero, sympy.S.One


def _solved(equations: Sequence[Expr], *wanted: Expr) -> tuple[Field, list[Ratio]]:
    """The values of linear expressions in the equations' unknowns."""
    exprs = with_common_bases(aligned([*wanted, *equations]))
    if any(map(is_undefined, exprs)):
        raise InconsistentError
    solution = Solution(exprs[len(wanted) :], exprs[: len(wanted)])
    values = [solution.value(x) for x in exprs[: len(wanted)]]
    require_work(max(map(term_count, values)), _MAX_TERMS, TOO_LARGE)
    return solution.field, values


def _quotient(equations: Sequence[Expr], top: Expr, bottom: Expr = _ONE) -> Expr:
    field, (above, below) = _solved(equations, top, bottom)
    return from_ratio(above / below, field)


class Statistics:
    """The quantities of one chain. They raise InconsistentError if `margin` is too narrow."""

    def __init__(self, chain: RangedChain, margin: int) -> None:
        self.levels = levels = Levels(chain, margin)
        self.start, self.parts = levels.start, levels.reached(levels.start)
        self._sizes = chain.sizes
        self.pairs = partial(levels.value, "success")
        self.successes = [part for part in self.parts if self.pairs(part) != 0]
        for line in (x for x in self.successes if x.ranges):
            ends = (at(self.pairs(line), end) for end in line.ranges[0][1:])
            if line == self.parts[0] or 0 in ends:  # such a state differs from the rest of its run
                raise InconsistentError

    @cached_property
    def renews(self) -> bool:
        """Whether pairs come one at a time, each followed by a fresh start."""

        def future(part: Name) -> object:
            _, targets, has_rates, _ = self.levels.row(part)
            return set(targets), has_rates, self._duration(part)

        fresh = future(self.start)
        return all(self.pairs(x) == 1 and future(x) == fresh for x in self.successes)

    def _duration(self, part: Name) -> Expr:
        """The mean time of a visit."""
        if self.levels.row(part).has_rates:
            return 1 / rate(self.levels, part)
        return self.levels.value("duration", part)

    def _over_visits(self, x: ByPart, amount: Callable[[Name], Expr]) -> dict[Name, Expr]:
        """For each part, its mean number of visits times an amount."""
        return {part: x[part] * rate(self.levels, part) * amount(part) for part in x}

    def _visits(self, balance: Balance) -> tuple[ByPart, list[Expr]]:
        return balance.solve({}, {balance.start: _ONE})

    def _moments(
        self, balance: Balance, pairs: int, time: Expr
    ) -> tuple[list[Expr], ByPart, Expr, Expr]:
        """The equations, x, and the mean and mean square of pairs·deliveries + time·duration."""

        def reward(part: Name) -> Expr:
            return pairs * self.pairs(part) + time * self._duration(part)

        def variance(part: Name) -> Expr:
            """That of one visit's reward. An exponential wait has its mean squared."""
            return (time * self._duration(part)) ** 2 * int(self.levels.row(part).has_rates)

        x, equations = self._visits(balance)
        own = self._over_visits(x, reward)
        y, more = balance.solve(own)
        square = 2 * summed(self._over_visits(y, reward))
        square += summed(self._over_visits(x, lambda part: variance(part) - reward(part) ** 2))
        return equations + more, x, summed(own), square

    # Up to the first pair.

    @cached_property
    def _before_a_pair(self) -> list[Name]:
        reached = self.levels.reached(self.start, self.successes)
        return [x for x in reached if x not in self.successes or x == self.parts[0]]

    @cached_property
    def _first_pair(self) -> Balance:
        """The balance until the first pair, among the parts from which one can still come."""
        hopeful = list(self.successes)
        for target in hopeful:  # a search backwards: the list grows as it is read
            hopeful += [
                part
                for part in self._before_a_pair
                if part not in hopeful
                and any(self.levels.part_of(x.target) == target for x in self.levels.edges(part))
            ]
        parts = [x for x in self._before_a_pair if x in hopeful]
        return Balance(self.levels, parts, self.start, self.successes)

    @property
    def _is_certain(self) -> bool:
        return self._first_pair.parts == self._before_a_pair

    def _total(self, amount: Callable[[Name], Expr]) -> Expr:
        x, equations = self._visits(self._first_pair)
        return _quotient(equations, summed(self._over_visits(x, amount)))

    def latency(self) -> Expr:
        """The mean time to the first pair."""
        return self._total(self._duration) if self._is_certain else sympy.oo

    def latency_variance(self) -> Expr:
        """The variance of the time to the first pair."""
        if not self._is_certain:
            return sympy.oo
        equations, _, *moments = self._moments(self._first_pair, 0, _ONE)
        field, (mean, square) = _solved(equations, *moments)
        return from_ratio(square - mean**2, field)

    def reward_total(self, name: str) -> Expr:
        """The mean sum of a reward over the visits before the first pair."""
        if not self._is_certain:
            raise NoClosedFormError("a pair may never come")
        return self._total(partial(self.levels.value, f"rewards.{name}"))

    def _arrivals(self, balance: Balance) -> tuple[list[Expr], Expr]:
        """The equations, and the probability that the balance ends in a success."""
        if not balance.parts:
            return [], _ZERO
        x, equations = self._visits(balance)
        return equations, balance.arrivals(x, self.successes)

    def success_probability(self) -> Expr:
        """The probability that a pair ever comes."""
        return _ONE if self._is_certain else _quotient(*self._arrivals(self._first_pair))

    def latency_pgf(self, z: Expr) -> Expr:
        """E[z^L], which is the probability of a pair if each step is survived with z."""

        def survives(edge: Edge) -> Expr:
            mean = self._duration(edge.source)
            has_rates = self.levels.row(edge.source).has_rates
            return 1 / (1 - mean * sympy.log(z)) if has_rates else self.levels.geometric(z**mean)

        return _quotient(*self._arrivals(replace(self._first_pair, factor=survives)))

    # The long run.

    def _closed_classes(self, values: Point) -> list[list[Name]]:
        """The closed classes of the parts, once some parameters have these values."""
        number = {part: i for i, part in enumerate(self.parts)}
        rows = [
            {
                number[self.levels.part_of(edge.target)]: edge.weight
                for edge in self.levels.edges(part)
                if edge.weight.xreplace(values) != 0
            }
            for part in self.parts
        ]
        closed = (x for x in communicating_classes(rows) if is_closed(rows, x))
        return [[self.parts[i] for i in members] for members in closed]

    def splits(self) -> list[Point]:
        """Values, such as p_1 = p_2 = 1, at which the chain falls into several closed classes.

        Only there may a long-run average differ from the limit of its formula.
        """
        return self._edges_where(lambda classes: len(classes) > 1)

    def traps(self) -> list[Point]:
        """Values, such as p = 0, at which the chain gets a closed class that delivers no pair.

        Only there may a quantity of the first pair differ from the limit of its formula.
        """
        usual = self._closed_classes({})
        return self._edges_where(
            lambda classes: any(x not in usual and not {*x} & {*self.successes} for x in classes)
        )

    def _edges_where(self, holds: Callable[[list[list[Name]]], bool]) -> list[Point]:
        """The least sets of up to three values of 0 or 1 whose closed classes pass this test."""
        weights = (edge.weight for part in self.parts for edge in self.levels.edges(part))
        factors = {x.as_base_exp()[0] for weight in weights for x in sympy.Mul.make_args(weight)}
        symbols = {x for factor in factors for x in factor.atoms(sympy.Symbol) if not x.is_Dummy}
        ends = product(sorted(symbols.difference(self._sizes), key=str), (_ZERO, _ONE))
        zeros = [(x, end) for x, end in ends if {x - end, end - x} & factors]
        found: list[Point] = []
        for chosen in (x for count in (1, 2, 3) for x in combinations(zeros, count)):
            values = dict(chosen)
            is_new = len(values) == len(chosen) and not any(
                x.items() <= values.items() for x in found
            )
            if is_new and holds(self._closed_classes(values)):
                found.append(values)
        return found

    @cached_property
    def _cycle(self) -> Balance:
        """The balance of one cycle, from home back to home."""
        parts, *others = self._closed_classes({})
        edges = map(self.levels.edges, self.parts)
        entered = [self.start, *(x.target for own in edges for x in own if not x.target.ranges)]
        homes = [x for x in entered if self.levels.part_of(x) in parts]
        if others or not homes:
            raise NoClosedFormError("it can end in several closed classes")
        return Balance(self.levels, self.levels.reached(homes[0]), homes[0], homes[:1])

    def _delivered(self, part: Name) -> Expr:
        """The pairs of one visit. A state that is never left delivers none in the long run."""
        return self.pairs(part) if self.levels.row(part).targets else _ZERO

    def _per_time(self, amount: Callable[[Name], Expr]) -> Expr:
        x, equations = self._visits(self._cycle)
        totals = (summed(self._over_visits(x, each)) for each in (amount, self._duration))
        return _quotient(equations, *totals)

    def cycle_length(self) -> Expr:
        """The mean time from home back to home. It stays finite in a stable queue."""
        x, equations = self._visits(self._cycle)
        return _quotient(equations, summed(self._over_visits(x, self._duration)))

    def throughput(self) -> Expr:
        """The long-run number of pairs per unit of time."""
        return self._per_time(self._delivered)

    def reward_average(self, name: str) -> Expr:
        """A reward's long-run average over time."""
        return self._per_time(lambda x: self._duration(x) * self.levels.value(f"rewards.{name}", x))

    def throughput_variance_naive(self) -> Expr:
        """The long-run variance of the number of pairs in one step."""
        return self._per_time(lambda part: self._delivered(part) ** 2) - self.throughput() ** 2

    def throughput_variance(self) -> Expr:
        """Var[R − μC] / E[C] for a cycle of length C with R pairs, where μ is the throughput."""
        mu = sympy.Dummy("mu")
        equations, x, _, square = self._moments(self._cycle, 1, -mu)
        totals = (summed(self._over_visits(x, each)) for each in (self._delivered, self._duration))
        field, (square, pairs, time, _) = _solved(equations, square, *totals, mu)
        powers = coefficients(square.num, field.generators.index(mu)).items()
        at_mu = sum((Ratio.of(c, square.den) * (pairs / time) ** n for n, c in powers), 0 * time)
        return from_ratio(at_mu / time, field)

    def occupancy(self) -> Mapping[Name, Expr]:
        """The long-run share of time in the states of each name. The others have none."""
        x, equations = self._visits(self._cycle)
        times = self._over_visits(x, self._duration)
        field, (length, *own) = _solved(equations, summed(times), *times.values())
        return {
            part: from_ratio(time / length, field) for part, time in zip(times, own, strict=True)
        }

    stationary = occupancy  # the small chains of the check show that there is one closed class

    def correlation(self, axis: int) -> Expr:
        """The mean x, y or z, as the probability that it is intact: each entry loses some paths."""

        def kept(edge: Edge) -> Expr:
            """The factor of the Werner entry of a transition's target, at its source's level."""
            return at(factors(self.levels.value("werner", edge.target))[axis], LEVEL + edge.shift)

        if not self._first_pair.parts:
            raise NoPairError
        if self.renews:  # a return to the start begins again, so only the last attempt counts
            attempt = replace(self._first_pair, stops=[*self.successes, self.start])
            equations, every = self._arrivals(attempt)
            more, intact = self._arrivals(replace(attempt, factor=kept))
            return _quotient(equations + more, intact, every)
        if self.parts[0].ranges:  # the start must stand alone, since it sets w back to 1
            raise InconsistentError

        def is_fresh(edge: Edge) -> bool:
            """Whether the transition begins with w = 1, whatever came before."""
            return self.pairs(edge.source) != 0 or (edge.target == self.start not in self.successes)

        def entry(edge: Edge) -> Expr:
            return _ONE if edge.target == self.start not in self.successes else kept(edge)

        x, equations = self._visits(self._cycle)
        fresh = replace(self._cycle, stops=(), factor=lambda e: entry(e) * int(is_fresh(e)))
        aged = replace(fresh, factor=lambda e: entry(e) * int(not is_fresh(e)))
        lines = [part for part in x if part.ranges]
        intact, more = aged.solve(
            *({y: fresh.inflow(x, y) for y in ys} for ys in (lines, aged.boundary))
        )
        totals = [summed(self._over_visits(y, self._delivered)) for y in (intact, x)]
        if totals[1] == 0:
            raise NoClosedFormError("its deliveries come to an end")
        return _quotient(equations + more, *totals)
