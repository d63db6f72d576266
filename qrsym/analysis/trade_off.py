"""The best policy for a key rate or a fidelity, from the trade-off between rate and noise.

Let T be the pairs per time, and W the sum of their Werner parameters per time. The fidelity depends
on W/T, and the key rate T·f(W/T) is convex. So both are best at a corner of the polygon of all
policies' points (T, W), which decisions/corners.py walks. Noise other than Werner's has one W for
each distinct correlation that a policy can change.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import sympy
from flint import arb, fmpq
from sympy import Expr

from qrsym.algebra.numeric_value import compute, precision
from qrsym.algebra.parse import substitution
from qrsym.analysis.evaluation import Evaluation
from qrsym.analysis.objectives import Target
from qrsym.analysis.question import Question
from qrsym.decisions.corners import Corner, Vector, corners
from qrsym.decisions.number_kinds import NumberKind, Numbers, decimal_context, to_fraction
from qrsym.decisions.path_products import delivered_products
from qrsym.decisions.policy_iteration import optimum
from qrsym.decisions.policy_values import Problem
from qrsym.decisions.process import Numeric, Process
from qrsym.declarations.shortcuts import formulae
from qrsym.noise.channels import factors
from qrsym.noise.physics import AXES, CORRELATIONS, WERNER_SYMMETRY, bell_probabilities
from qrsym.solvers.dense import Balls, Fractions
from qrsym.work_limits import current_limits

_CORNER_WORK = 1e6  # the limit on the number of listed corners times the number of states
_LEAST_CORNERS = 20  # so many are listed for a process of any size


@dataclass(eq=False)
class TradeOff:
    """The corners of a process whose values have been put in."""

    question: Question
    target: Target
    process: Process
    proves: bool  # whether to confirm each corner in fractions
    is_proved: bool = True  # whether that has been done for all so far
    _latest: Corner | None = None
    _rewards: dict[NumberKind, tuple[Numeric, list[Numbers]]] = field(default_factory=dict)

    @cached_property
    def _factors(self) -> list[tuple[Expr, ...]]:
        """For each axis, the factor of each state."""
        return [tuple(factors(x)[axis] for x in self.process.chain.werner) for axis in AXES]

    def _constant(self, own: Sequence[Expr]) -> Expr | None:
        """The correlation with these factors, if every delivered pair has the same."""
        states = list(zip(own, self.process.chain.pairs, strict=True))
        on_delivery = {x for x, pairs in states if pairs}
        is_constant = len(on_delivery) == 1 and all(x == 1 for x, pairs in states if not pairs)
        return on_delivery.pop() if is_constant else None

    @cached_property
    def _varying(self) -> list[tuple[Expr, ...]]:
        """The distinct factors of the other correlations, each of which has a W."""
        return [x for x in dict.fromkeys(self._factors) if self._constant(x) is None]

    def _earned(self, kind: NumberKind) -> tuple[Numeric, list[Numbers]]:
        if kind not in self._rewards:
            numeric = Numeric(self.process, substitution({}), kind)
            with self.question.chains.naming_the_file():
                products = [delivered_products(numeric, x) for x in self._varying]
            self._rewards[kind] = numeric, [numeric.deliveries, *products]
        return self._rewards[kind]

    def _best(self, direction: Vector) -> Corner:
        def problem(kind: NumberKind) -> Problem:
            numeric, rewards = self._earned(kind)
            weights = kind.array([Fractions.to_sympy(-x) for x in direction])
            costs = sum((x * y for x, y in zip(rewards, weights, strict=True)), 0 * rewards[0])
            return Problem(self.process.graph, kind, numeric.probabilities, costs, numeric.times)

        found = optimum(problem, self.proves, self._latest and self._latest.policy)
        assert found.equations
        self.is_proved &= found.is_proved
        self.proves &= found.is_proved  # where one proof is out of reach, so are the others
        with decimal.localcontext(decimal_context(60)):
            _, rewards = self._earned(found.equations.problem.kind)
            point = tuple(to_fraction(found.equations.of(x).start[0]) for x in rewards)
        # The weighted rewards cancel within each cost, so their own rounding counts as well.
        size = sum((abs(x * y) for x, y in zip(point, direction, strict=True)), fmpq(0))
        error = found.error + 4 * to_fraction(found.equations.rounding) * size
        self._latest = Corner(point, found.policy, direction, error)
        return self._latest

    def _means(self, point: Vector) -> list[Expr]:
        """The mean x, y and z of the pairs at a point."""
        means = {x: w / point[0] for x, w in zip(self._varying, point[1:], strict=True)}
        return [
            Fractions.to_sympy(max(fmpq(-1), min(fmpq(1), means[x])))
            if x in means
            else self._constant(x)
            for x in self._factors
        ]

    def evaluation(self, point: Vector) -> Evaluation[arb]:
        """The quantities at a point, by name."""
        known = dict(zip(CORRELATIONS, self._means(point), strict=True))
        known["throughput"] = Fractions.to_sympy(point[0])
        return Evaluation(self.question.chains, Balls(), sympy.S.One, formulae(known))

    def _score(self, point: Vector) -> arb:
        """The target at a point, with the sign that makes higher better.

        Where there is no key, the negative secret fraction says which point is nearest to one.
        """
        ((weight, part, _),) = self.target.terms
        with precision(256):
            value = (given := self.evaluation(point))[part.name]
            if part.zero_below and not value > 0:
                value = given[part.zero_below]
            return (-value if self.target.minimize != bool(weight.is_negative) else value).mid()

    def _bound(self, point: Vector) -> arb:
        """The score, or ∞ at a point that no pairs can have."""
        if point[0] <= 0 or any(abs(w) > point[0] for w in point[1:]):
            return arb.pos_inf()
        errors = bell_probabilities(*(compute(x, arb) for x in self._means(point)))
        return arb.pos_inf() if any(x < 0 for x in errors) else self._score(point)

    def _sides(self) -> list[tuple[int, ...]]:
        """The sides of each W on which the best corner may lie. The first has them all high."""
        ((weight, part, objective),) = self.target.terms
        wants_quality = self.target.minimize == (
            bool(weight.is_negative) != (part.better == "lower")
        )
        if objective.kind == "ratio":
            return [(1 if wants_quality else -1,) * len(self._varying)]
        is_monotone = objective.is_monotone or self.question.protocol.symmetry == WERNER_SYMMETRY
        positive = not any(x.is_negative for own in self._factors for x in set(own))
        return list(
            product((1,) if is_monotone and positive else (1, -1), repeat=len(self._varying))
        )

    @cached_property
    def best(self) -> Corner | None:
        """The corner at which the target is best, or None if no policy keeps delivering."""
        found = [x for sides in self._sides() for x in corners(self._best, sides, self._bound)[0]]
        return max(found, key=lambda x: (self._score(x.rewards), x.rewards[0]), default=None)

    def all_corners(self) -> tuple[list[Corner], bool]:
        """The corners on the side of the higher correlations, and whether those are all of them.

        A large process may have a corner for every state, so the list is cut unless it is forced.
        """
        _, forced = current_limits()
        most = math.inf if forced else max(_LEAST_CORNERS, _CORNER_WORK / self.process.graph.size)
        return corners(self._best, (1,) * len(self._varying), most=most)
