"""One swap or distillation of two links, in forms that avoid cancellation in floating point.

Generated functions use these forms. Each short part is cancelled symbolically, and the parts are
then added as positive terms. Attempts succeed with probability P, and repeat until one does. With
T the length of an attempt and K = E[T; failure]/P the mean time lost, the latency L has

    E[L] = E[T | success] + K       Var L = Var(T | success) + E[T²; failure]/P + K²

An attempt is some idle cycles, in which neither link succeeds, and then a meeting of the two pairs
or a timeout. `arrivals.py` has the generating functions of these three. A meeting is timed from
the earliest possible one, so that a nearly constant latency keeps the digits of its variance.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import sympy
from sympy import Expr

from qrsym.algebra.field import Number, V, total
from qrsym.algebra.parse import Point
from qrsym.codegen.from_sympy import runtime_call
from qrsym.markov.generating_functions import z
from qrsym.noise.channels import factors
from qrsym.noise.physics import CORRELATIONS, Bilinear, Term
from qrsym.solvers.solver import Solver
from qrsym.trees.arrivals import (
    NO_DECAY,
    Decays,
    arrivals,
    moment,
    moment_of_sum,
    one_fraction,
    over_meetings,
    term_factors,
)
from qrsym.trees.operations import Pair


class Operation[V: Number]:
    """An operation on two links, whose symbols have the values in `point`.

    A private method with an `order` gives E[time^order; an event], so order 0 is a probability.
    All of these leave out the factor idle(z = 1), which cancels.
    """

    def __init__(self, pair: Pair, solver: Solver[V], point: Point) -> None:
        self.pair = pair
        self.solver: Solver[V] = solver
        self.value: Callable[[Expr], V] = lambda x: solver.formula(x, point)
        a, b = pair.inputs
        self.earliest = a.time if a.time / b.time > 1 else b.time
        self.idle, self.meetings, self.timeouts = arrivals(pair, NO_DECAY)

    def correlation(self, axis: int) -> V:
        scaled = self._summed(self.pair.forms[1 + axis], 0)
        return self.value(factors(self.pair.werner)[axis]) * scaled / self._passed(0)

    def latency(self, minus: int = 0) -> V:
        """E[L] − minus. The subtraction is done on the least latency, where it is exact."""
        _, idle, _, wait, lost = self._means()
        least = self.earliest + self.pair.time - minus
        return self._or_infinite(self.value(least) + idle[1] + wait + lost)

    def variance(self) -> V:
        failed, idle, passed, wait, lost = self._means()
        last_attempt = (idle[2] - idle[1] ** 2) + (self._passed(2) / passed - wait**2)
        squares = moment_of_sum(idle, failed, 2) / (self.value(self.pair.p) * passed)
        return self._or_infinite(last_attempt + squares + lost**2)

    def _means(self) -> tuple[Callable[[int], V], list[V], V, V, V]:
        """What the mean and the variance share.

        These are the moments of an ending that fails, the moments of the idle time, the probability
        to pass the test, the mean time of a meeting that passes it, and K.
        """
        offsets = [self.value((self.earliest + self.pair.time) ** k) for k in range(3)]

        def failed(order: int) -> V:
            rejected = moment_of_sum(offsets, self._rejected, order)
            return rejected + self._moment(self.timeouts, order, since=sympy.S.Zero)

        idle_pgf = self.idle / moment(self.idle)
        idle = [self._moment([idle_pgf], k, since=sympy.S.Zero) for k in range(3)]
        passed = self._passed(0)
        wait = self._passed(1) / self._passed(0)
        lost = moment_of_sum(idle, failed, 1) / (self.value(self.pair.p) * passed)
        return failed, idle, passed, wait, lost

    def _moment(self, pgfs: Iterable[Expr], order: int, since: Expr | None = None) -> V:
        """The sum of the events' moments, timed from `since`, or else from the earliest meeting."""
        since = self.earliest if since is None else since
        parts = (self.value(one_fraction(moment(x / z**since, order))) for x in pgfs)
        return total([self.value(sympy.S.Zero), *parts])

    def _summed(self, form: Bilinear, order: int) -> V:
        """The meetings, weighted by one of `pair.forms`."""

        def meeting(decays: Decays) -> V:
            return self._moment(arrivals(self.pair, decays).meetings, order)

        return over_meetings(self.pair, form, meeting, self.value)

    def _passed(self, order: int) -> V:
        """The event that the pairs meet and pass the operation's test."""
        return self._summed(self.pair.forms[0], order)

    def _rejected(self, order: int) -> V:
        """The event that the pairs meet, and the operation fails."""
        pair = self.pair

        def shortfall(term: Term) -> V:
            """1 minus a term, in two parts: the noise of the new pairs, and their decay."""
            new, decays = term_factors(pair, term)
            product, surviving = sympy.Mul(*new), arrivals(pair, decays).meetings
            decayed = (x - y for x, y in zip(self.meetings, surviving, strict=True))
            noisy = self.value(1 - product) * self._moment(self.meetings, order)
            return noisy + self.value(product) * self._moment(decayed, order)

        # Perfect pairs always pass, so the terms' shortfalls add up to the probability to fail.
        return self.value(1 - pair.p) * self._passed(order) + pair.forms[0].at(shortfall)

    def _or_infinite(self, time: V) -> V:
        """The time, or infinity at a point where no attempt can succeed."""
        pair = self.pair
        meets = one_fraction(moment(self.idle * sympy.Add(*self.meetings))).as_numer_denom()[0]
        can_succeed = self.value(pair.p * sympy.Mul(*(x.p for x in pair.inputs)) * meets)
        return self.solver.apply(partial(runtime_call, "unless_zero"), can_succeed, time)


FORMS: dict[str, Callable[[Operation[Any]], Any]] = {
    "latency": Operation.latency,
    "latency-excess": partial(Operation.latency, minus=1),
    "latency-variance": Operation.variance,
    **{name: partial(Operation.correlation, axis=k) for k, name in enumerate(CORRELATIONS)},
}
