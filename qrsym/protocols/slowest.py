"""The latency of a protocol that waits for the slowest of n equal links, and then a fixed delay.

By inclusion and exclusion, any moment of the slowest is an alternating sum of that moment for the
fastest of i links, which is geometric with failure probability (1 − p)ⁱ.
"""

from functools import cache

import sympy
from flint import arb, fmpq
from sympy import Expr

from qrsym.algebra.field import V
from qrsym.algebra.numbers import compute
from qrsym.algebra.parse import Point
from qrsym.protocols.declaration import ARGUMENT, Shortcut, formulae
from qrsym.solvers.lifting import Runtime
from qrsym.solvers.solver import InfiniteError, Solver


@cache
def slowest(p: Expr, links: Expr, delay: Expr) -> list[Shortcut]:
    """Its shortcuts, for two links or more. The sums cancel, so floats go another way."""
    i, x, z = sympy.symbols("i x z")
    fastest, t = (1 - x) * z / (1 - x * z), ARGUMENT

    def summed(term: Expr) -> Expr:
        term = sympy.factor(term).subs(x, (1 - p) ** i)
        return sympy.Sum((-1) ** (i + 1) * sympy.binomial(links, i) * term, (i, 1, links))

    def cdf(steps: Expr) -> Expr:
        return (1 - (1 - p) ** sympy.Max(0, steps - delay)) ** links

    def runtime(name: str, *arguments: Expr) -> Expr:
        return Runtime(sympy.Symbol(f"_largest_{name}"), p, links, *arguments)

    def quantile(solver: Solver[V], at: Point) -> V:
        q = at[ARGUMENT]
        if q == 0 or at[p] == 1:
            return solver.lift((delay + 1) * sympy.sign(q))
        if q == 1:
            raise InfiniteError
        wait = sympy.log(1 - ARGUMENT ** (1 / links)) / sympy.log(1 - p)
        tie = compute(wait, arb, at).unique_fmpz()  # with a whole number near, fractions decide
        if tie is None or tie > 1000 or not (q.is_Rational and at[p].is_Rational):
            return solver.formula(delay + sympy.ceiling(wait, evaluate=False), at)
        short = compute(cdf(delay + int(tie)), fmpq, at) < compute(q, fmpq)
        return solver.lift(delay + int(tie) + int(short))

    slope = z * sympy.diff(fastest, z)
    mean, square = summed(slope.subs(z, 1)), summed(sympy.diff(slope, z).subs(z, 1))
    excess = runtime("mean") / p + delay
    sums = {
        "latency": mean + delay,
        "latency-excess": mean + delay - 1,
        "latency-variance": square - mean**2,
        "latency-pgf": (z**delay * summed(fastest)).subs(z, ARGUMENT),
        "latency-cdf": cdf(t),
        "latency-pmf": cdf(t) - cdf(t - 1),
    }
    stable = {
        "latency": excess + 1,
        "latency-excess": excess,
        "latency-variance": runtime("variance") / p**2,
        "latency-cdf": cdf(t),
        "latency-pmf": runtime("pmf", t - delay),
        "latency-quantile": runtime("quantile", ARGUMENT, delay),
    }
    name = "the slowest of the links"
    cost = 100 + (float(links) / 2**13 if links.is_number else 0)
    return [
        Shortcut(
            f"{name}, by an alternating sum", formulae(sums), ["formula", "exact", "value"], cost
        ),
        Shortcut(
            f"{name}, by the inverse of its cdf", {"latency-quantile": quantile}, ["value"], 100
        ),
        Shortcut(f"{name}, by harmonic sums or its tail", formulae(stable), ["function"], 100),
    ]
