"""One swap or distillation of two links, as SymPy formulae for print and for exact values.

An attempt takes a random time T and succeeds with probability P. Attempts repeat until one
succeeds, which gives the latency L. If S and R are the generating functions of an attempt that
succeeds and of one that fails, then the renewal argument gives

    E[z^L] = S/(1 − R)      E[L] = E[T]/P      E[L²] P = E[T²] + 2 E[T; failure] E[L]

An attempt is some idle cycles, in which neither link succeeds, and then a meeting of the two pairs
or a timeout. `arrivals.py` has the generating functions of these three.

A pair's Werner parameter w is the probability that it is a perfect Bell pair.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import sympy
from sympy import Expr

from qrsym.algebra.field import Field
from qrsym.markov.generating_functions import z
from qrsym.trees.arrivals import (
    NO_DECAY,
    Decays,
    arrivals,
    moment,
    moment_of_sum,
    one_fraction,
    passed_and_intact,
)
from qrsym.trees.operations import Pair

# With up to this many symbols and powers, one fraction is short enough to print.
_FEW_GENERATORS = 6


class _Formulae:
    """The quantities of one operation.

    P and the moments of T all hold the factor idle(z = 1). It cancels, so it is left out of each.
    """

    def __init__(self, pair: Pair, simplify: Callable[[Expr], Expr]) -> None:
        self.pair, self.simplify = pair, simplify
        self.idle, meetings, timeouts = arrivals(pair, NO_DECAY)
        self.meeting, self.timeout = sympy.Add(*meetings), sympy.Add(*timeouts)
        self.idle_moments = [simplify(moment(self.idle, k) / moment(self.idle)) for k in range(3)]
        # The probabilities to pass the operation's test, and to pass it with a perfect Bell pair.
        self.passed, self.intact = self._passing(lambda pgf: simplify(moment(pgf)))

    def latency(self) -> Expr:
        return self._attempt_moment(1) / (self.pair.p * self.passed)

    def variance(self) -> Expr:
        """Var L = E[L]² + E[T²]/P − 2 E[L] E[T | success]."""
        wait = self._passing(lambda pgf: self.simplify(moment(pgf, 1)))[0] / self.passed
        last_attempt = self.pair.time + self.idle_moments[1] + wait
        mean = self.latency()
        squares = self._attempt_moment(2) / (self.pair.p * self.passed)
        return mean**2 + squares - 2 * mean * last_attempt

    def pgf(self) -> Expr:
        """S/(1 − R), with the numerator and the denominator both divided by idle · z^time."""
        success = self.pair.p * self._passing(lambda pgf: pgf)[0]
        return success / (
            (1 / self.idle - self.timeout) / z**self.pair.time - self.meeting + success
        )

    def werner(self) -> Expr:
        return self.pair.werner * self.intact / self.passed

    def _attempt_moment(self, order: int) -> Expr:
        """E[T^order]."""
        ending = self.meeting * z**self.pair.time + self.timeout
        return self.simplify(moment_of_sum(self.idle_moments, partial(moment, ending), order))

    def _passing(self, linear_map: Callable[[Expr], Expr]) -> tuple[Expr, Expr]:
        """A map, such as a moment, of the generating functions of passing and of passing intact."""

        def meeting(decays: Decays) -> Expr:
            if decays == NO_DECAY:
                return linear_map(self.meeting)
            return sympy.Add(*map(linear_map, arrivals(self.pair, decays).meetings))

        return passed_and_intact(self.pair, meeting, [x.werner for x in self.pair.inputs])


FORMS: dict[str, Callable[[_Formulae], Expr]] = {
    "latency": _Formulae.latency,
    "latency-excess": lambda formulae: formulae.latency() - 1,
    "latency-variance": _Formulae.variance,
    "latency-pgf": _Formulae.pgf,
    "werner": _Formulae.werner,
}


@lru_cache(256)
def form(pair: Pair, quantity: str, goal: str) -> Expr:
    """The formula of a quantity. It is one fraction for code, and for print if that is short."""
    for_print = goal == "formula"
    found = FORMS[quantity](_Formulae(pair, one_fraction if for_print else sympy.sympify))
    is_short = for_print and len(Field([found]).generators) <= _FEW_GENERATORS
    return one_fraction(found) if is_short or goal == "function" else found
