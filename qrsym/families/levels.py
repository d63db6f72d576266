"""The nested chain for any number of levels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import sympy
from flint import arb, fmpq
from sympy import Expr

from qrsym.algebra.functions import Recurrence
from qrsym.algebra.numbers import compute
from qrsym.families.renewal import NEVER
from qrsym.markov.chain import Chain
from qrsym.protocols.declaration import Known, Point
from qrsym.solvers.lifting import Runtime
from qrsym.solvers.solver import InfiniteError


@dataclass(frozen=True)
class Nested:
    """The symbols of a nested chain, its swap times, and its chain of one level."""

    p: Expr
    p_s: Expr
    levels: Expr
    delay: Callable[[Expr], Expr]
    two_links: Chain
    small: bool  # whether its own chain is quick to solve

    def known(self, at: Point) -> dict[str, Known]:
        """The paper's estimates and, where the chain is too large to be the best way, the truth."""
        results = self._estimates
        if self.small:
            return results
        if 0 in (at.get(self.p), at.get(self.p_s)):
            return results | NEVER
        if at.get(self.p_s) == 1:
            return results | self._certain_swaps
        if at.get(self.p, self.p).is_number and at.get(self.p_s, self.p_s).is_number:
            return results | self._composed
        return results

    @cached_property
    def _estimates(self) -> dict[str, Known]:
        """Take each half for one link whose success probability is its throughput.

        The first estimate counts time in units of the level's swap time, 2^(j−1) steps.
        """
        j, rate = sympy.symbols("j T")
        joined = sympy.Lambda(self.p, 1 / self.two_links.return_time("S"))

        def estimate(unit: Expr) -> Known:
            step = sympy.Lambda((j, rate), (joined(unit * rate) / unit,))
            return Known(Recurrence(step, sympy.Tuple(self.p), self.levels))

        return {
            "throughput-estimate-1": estimate(2 ** (j - 1)),
            "throughput-estimate-2": estimate(1),
        }

    @cached_property
    def _certain_swaps(self) -> dict[str, Known]:
        """With p_s = 1 the latency is the time of the slowest link, plus the swap times.

        By inclusion and exclusion, any moment of the slowest is an alternating sum of that moment
        for the fastest of i links, which is geometric with failure probability (1 − p)ⁱ.
        """
        i, j, t, q, z, x = sympy.symbols("i j t q z x")
        links, failure = 2**self.levels, (1 - self.p) ** i
        k = sympy.Dummy(positive=True, integer=True)
        delay = sympy.factor(sympy.summation(self.delay(j), (j, 1, k))).subs(k, self.levels)
        fastest = (1 - x) * z / (1 - x * z)

        def slowest(term: Expr) -> Expr:
            term = sympy.factor(term).subs(x, failure)
            return sympy.Sum((-1) ** (i + 1) * sympy.binomial(links, i) * term, (i, 1, links))

        def cdf(steps: Expr) -> Expr:
            return (1 - (1 - self.p) ** sympy.Max(0, steps - delay)) ** links

        def runtime(name: str, *arguments: Expr) -> Expr:
            return Runtime(sympy.Symbol(f"_largest_{name}"), self.p, links, *arguments)

        def quantile(at: Point) -> object:
            if at[q] == 0 or at[self.p] == 1:
                return compute((delay + 1) * sympy.sign(at[q]), arb)
            if at[q] == 1:
                raise InfiniteError
            values = {name: compute(value, arb) for name, value in at.items()}
            wait = compute(sympy.log(1 - q ** (1 / links)) / sympy.log(1 - self.p), arb, values)
            tie = wait.unique_fmpz()  # if the ball holds a whole number, fractions must decide
            if tie is None or tie > 1000 or not (at[q].is_Rational and at[self.p].is_Rational):
                return int(delay) + wait.ceil()
            there = compute(cdf(delay + int(tie)), fmpq, {self.p: compute(at[self.p], fmpq)})
            return arb(int(delay) + tie + int(there < compute(at[q], fmpq)))

        slope = z * sympy.diff(fastest, z)
        mean, square = slowest(slope.subs(z, 1)), slowest(sympy.diff(slope, z).subs(z, 1))
        excess = runtime("mean") / self.p + delay
        return {
            "latency": Known(mean + delay, excess + 1),
            "latency-excess": Known(mean + delay - 1, excess),
            "latency-variance": Known(square - mean**2, runtime("variance") / self.p**2),
            "latency-pgf": Known(z**delay * slowest(fastest)),
            "latency-cdf": Known(cdf(t)),
            "latency-pmf": Known(cdf(t) - cdf(t - 1), runtime("pmf", t - delay)),
            "latency-quantile": Known(stable=runtime("quantile", q, delay), ball=quantile),
        }

    @cached_property
    def _composed(self) -> dict[str, Known]:
        def ball(question: str, at: Point) -> object:
            from qrsym.families.composition import answer

            delays = [int(self.delay(level)) for level in range(1, self.levels + 1)]
            return answer(question, at[self.p], at[self.p_s], delays, at)

        asked = ("", "-variance", "-pmf", "-cdf", "-quantile", "-pgf")
        return {f"latency{x}": Known(ball=partial(ball, f"latency{x}")) for x in asked}
