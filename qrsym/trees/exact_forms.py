"""One swap or distillation of two links, as SymPy formulae for print and for exact values.

An attempt takes a random time T and succeeds with probability P. Attempts repeat until one
succeeds, which gives the latency L. If S and R are the generating functions of an attempt that
succeeds and of one that fails, then the renewal argument gives

    E[z^L] = S/(1 − R)      E[L] = E[T]/P      E[L²] P = E[T²] + 2 E[T; failure] E[L]

An attempt is some idle cycles, in which neither link succeeds, and then a meeting of the two pairs
or a timeout. `arrivals.py` has the generating functions of these three.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import sympy
from sympy import Expr

from qrsym.algebra.field import Field
from qrsym.markov.generating_functions import z
from qrsym.noise.channels import factors
from qrsym.noise.physics import CORRELATIONS, Bilinear
from qrsym.trees.arrivals import (
    NO_DECAY,
    Decays,
    arrivals,
    moment,
    moment_of_sum,
    one_fraction,
    over_meetings,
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
        self.passed = self._summed(pair.forms[0], self._probability)  # of passing the test

    def latency(self) -> Expr:
        return self._attempt_moment(1) / (self.pair.p * self.passed)

    def variance(self) -> Expr:
        """Var L = E[L]² + E[T²]/P − 2 E[L] E[T | success]."""
        wait = self._summed(self.pair.forms[0], lambda x: self.simplify(moment(x, 1))) / self.passed
        last_attempt = self.pair.time + self.idle_moments[1] + wait
        mean = self.latency()
        squares = self._attempt_moment(2) / (self.pair.p * self.passed)
        return mean**2 + squares - 2 * mean * last_attempt

    def pgf(self) -> Expr:
        """S/(1 − R), with the numerator and the denominator both divided by idle · z^time."""
        success = self.pair.p * self._summed(self.pair.forms[0], lambda pgf: pgf)
        return success / (
            (1 / self.idle - self.timeout) / z**self.pair.time - self.meeting + success
        )

    def correlation(self, axis: int) -> Expr:
        scaled = self._summed(self.pair.forms[1 + axis], self._probability)
        return factors(self.pair.werner)[axis] * scaled / self.passed

    def _probability(self, pgf: Expr) -> Expr:
        return self.simplify(moment(pgf))

    def _attempt_moment(self, order: int) -> Expr:
        """E[T^order]."""
        ending = self.meeting * z**self.pair.time + self.timeout
        return self.simplify(moment_of_sum(self.idle_moments, partial(moment, ending), order))

    def _summed(self, form: Bilinear, linear_map: Callable[[Expr], Expr]) -> Expr:
        """A map, such as a moment, of the meetings' generating function, weighted by the form."""

        def meeting(decays: Decays) -> Expr:
            if decays == NO_DECAY:
                return linear_map(self.meeting)
            return sympy.Add(*map(linear_map, arrivals(self.pair, decays).meetings))

        return over_meetings(self.pair, form, meeting, sympy.sympify)


FORMS: dict[str, Callable[[_Formulae], Expr]] = {
    "latency": _Formulae.latency,
    "latency-excess": lambda formulae: formulae.latency() - 1,
    "latency-variance": _Formulae.variance,
    "latency-pgf": _Formulae.pgf,
    **{name: partial(_Formulae.correlation, axis=k) for k, name in enumerate(CORRELATIONS)},
}


@lru_cache(256)
def form(pair: Pair, quantity: str, goal: str) -> Expr:
    """The formula of a quantity. It is one fraction for code, and for print if that is short."""
    for_print = goal == "formula"
    found = FORMS[quantity](_Formulae(pair, one_fraction if for_print else sympy.sympify))
    is_short = for_print and len(Field([found]).generators) <= _FEW_GENERATORS
    return one_fraction(found) if is_short or goal == "function" else found
