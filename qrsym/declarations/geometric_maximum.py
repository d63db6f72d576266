"""The latency of a protocol that waits for the slowest of its links, and then a fixed delay.

By inclusion and exclusion, any moment of the slowest is an alternating sum of that moment for the
fastest of each set of links, which is geometric: it fails in a step only if all of them do.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from itertools import product
from typing import TypeAlias, cast

import numpy as np
import sympy
from flint import arb, fmpq
from sympy import Expr

from qrsym.algebra.field import V
from qrsym.algebra.numeric_value import IrrationalError, compute, power
from qrsym.algebra.parse import Point
from qrsym.codegen.from_sympy import runtime_call
from qrsym.codegen.python.runtime.largest import discounted_maximum, moments_of_maximum
from qrsym.declarations.shortcuts import ARGUMENT, Goal, Result, Shortcut, formula, formulae
from qrsym.errors import ASK_VALUE
from qrsym.solvers.quantile_search import UndecidedError, at_least, first_time
from qrsym.solvers.solver import InfiniteError, Solver
from qrsym.work_limits import require_work

Links: TypeAlias = Mapping[Expr, Expr]  # how many there are of each success probability

MAX_TERMS = 2**10  # of an alternating sum, from which floats take over
_UNDERFLOW = 1e-305  # a bound on what a sum loses to terms that underflow
_NAME = "the slowest of the links"
_x, _z = sympy.symbols("x z")


@cache
def slowest(p: Expr, links: Expr, delay: Expr, most: int = 8 * MAX_TERMS) -> list[Shortcut]:
    """The shortcuts for equal links. Up to `most` of them, a value is an alternating sum."""
    i = sympy.Symbol("i")

    def summed(term: Expr) -> Expr:
        sign = (-1) ** (i + 1) * sympy.binomial(links, i)
        return sympy.Sum(sign * term.subs(_x, (1 - p) ** i), (i, 1, links))

    def runtime(name: str, *arguments: Expr) -> Expr:
        return runtime_call(f"largest_{name}", p, links, *arguments)

    stable = _stable(runtime("mean") / p, runtime("variance") / p**2, delay) | {
        "latency-pmf": runtime("pmf", ARGUMENT - delay),
        "latency-pgf": ARGUMENT**delay * runtime("pgf", ARGUMENT),
        "latency-quantile": runtime("quantile", ARGUMENT, delay),
    }
    return _shortcuts({p: links}, delay, summed, bool(links.is_number and links > most), stable)


def slowest_of(chances: Sequence[Expr], at: Point) -> list[Shortcut]:
    """The shortcuts for links with these probabilities, of which some may be equal at the point."""
    named = {at.get(p, p): p for p in chances}
    links = Counter(named[at.get(p, p)] for p in chances)
    if len(links) == 1:
        return slowest(chances[0], sympy.Integer(len(chances)), sympy.S.Zero, MAX_TERMS)
    terms = min(math.prod(n + 1 for n in links.values()), 10**18)
    free = {x for p in links for x in at.get(p, p).free_symbols}

    def summed(term: Expr) -> Expr:
        require_work(
            terms, 4 * MAX_TERMS, f"this is a sum over too many sets of links. {ASK_VALUE}"
        )
        advice = "Its sum over the sets of links is for --format sympy:"
        work = terms * len(free) * sympy.degree(sympy.denom(term), _x)
        require_work(work, 64, f"as one fraction this is too long. {advice}")
        _, *sets = product(*(range(n + 1) for n in links.values()))
        return sympy.Add(*(-signed(x) * term.xreplace({_x: fails(x)}) for x in sets))

    def signed(taken: Sequence[int]) -> int:
        return math.prod(map(math.comb, links.values(), taken)) * (1 - sum(taken) % 2 * 2)

    def fails(taken: Sequence[int]) -> Expr:
        return sympy.Mul(*((1 - p) ** k for p, k in zip(links, taken, strict=True)))

    def runtime(name: str, *arguments: Expr) -> Expr:
        return runtime_call(name, *arguments, *chances)

    least, zero = runtime("least"), sympy.S.Zero
    stable = _stable(runtime("unequal_mean") / least, runtime("unequal_variance") / least**2, zero)
    stable |= {
        f"latency-{x}": runtime(f"unequal_{x}", ARGUMENT) for x in ("pmf", "pgf", "quantile")
    }
    counts = {p: sympy.Integer(n) for p, n in links.items()}
    return _shortcuts(counts, zero, summed, terms > MAX_TERMS, stable)


def _stable(excess: Expr, variance: Expr, delay: Expr) -> dict[str, Expr]:
    excess += delay
    return {"latency": excess + 1, "latency-excess": excess, "latency-variance": variance}


def _shortcuts(
    links: Links,
    delay: Expr,
    summed: Callable[[Expr], Expr],
    many_terms: bool,
    stable: Mapping[str, Expr],
) -> list[Shortcut]:
    """`summed` makes the alternating sum of a moment of the fastest, which fails with chance x.

    With `many_terms` that is slower than floats. In floats it cancels, so they sum over time.
    """
    fastest, t = (1 - _x) * _z / (1 - _x * _z), ARGUMENT

    @cache
    def moment(order: int) -> Expr:
        pgf = fastest
        for _ in range(order):
            pgf = _z * sympy.diff(pgf, _z)
        return summed(sympy.factor(pgf.subs(_z, 1)))

    def cdf(steps: Expr) -> Expr:
        tries = sympy.Max(0, steps - delay)
        return sympy.Mul(*((1 - (1 - p) ** tries) ** n for p, n in links.items()))

    sums = {
        "latency": _later(lambda: moment(1) + delay),
        "latency-excess": _later(lambda: moment(1) + delay - 1),
        "latency-variance": _later(lambda: moment(2) - moment(1) ** 2),
        "latency-pgf": _later(lambda: t**delay * summed(sympy.factor(fastest).subs(_z, t))),
    }
    products = {
        "latency-cdf": _later(lambda: cdf(t)),
        "latency-pmf": _later(lambda: cdf(t) - cdf(t - 1)),
    }
    sure = products | {"success-probability": formula(sympy.S.One)}  # a function may meet p = 0
    inverse = {"latency-quantile": partial(_quantile, links, delay)}
    floats = {name: partial(_in_floats, links, delay, name) for name in sums}
    goals: list[Goal] = ["formula", "exact"] if many_terms else ["formula", "exact", "value"]
    by = partial(Shortcut, beats_chain="if large")
    return [
        by(f"{_NAME}, by its cdf", sure | inverse, ["value"]),
        by(f"{_NAME}, by an alternating sum", sums | sure, goals),
        by(f"{_NAME}, by a sum over time", floats, ["value"], rounded=True),
        by(f"{_NAME}, by a sum over time", products | formulae(stable), ["function"]),
    ]


def _later(expr: Callable[[], Expr]) -> Result:
    """A closed form that is built only if it is asked for."""
    built = cache(expr)
    return lambda solver, at: formula(built())(solver, at)


def _quantile(links: Links, delay: Expr, solver: Solver[V], at: Point) -> V:
    """By bisection on balls. Where one is too wide to tell, more precision or fractions decide."""
    q = at[ARGUMENT]
    if q == 0:
        return solver.from_sympy(q)
    if q == 1 and any(at[p] != 1 for p in links):
        raise InfiniteError
    level, fails = compute(q, arb), [(compute(1 - p, arb, at), int(n)) for p, n in links.items()]

    def reached(t: int) -> bool:
        cdf = math.prod((power(1 - power(x, t), n) for x, n in fails), start=arb(1))
        if not cdf.overlaps(level) or t * sum(links.values()) > 10**5:
            return at_least(cdf, level)  # a long fraction cannot tie with q
        exact = (compute((1 - (1 - p) ** t) ** n, fmpq, at) for p, n in links.items())
        return math.prod(exact, start=fmpq(1)) >= compute(q, fmpq)

    try:
        return solver.from_sympy(delay + first_time(reached, 1))
    except (UndecidedError, IrrationalError):
        return cast(V, arb.nan())


def rate(factor: Expr) -> float:
    """−log of a number in [0, 1], with all its digits however near to 1 it is."""
    near, far = compute(factor - 1, arb), compute(factor, arb)
    return min(-float(near.log1p() if far > 0.5 else far.log()), 1e3) if factor else 1e3


def estimated(value: Callable[[int], arb], roundings: float) -> arb:
    """A ball from sums with 32 and with 24 points a panel: four times their gap, and rounding."""
    with np.errstate(all="ignore"):
        fine, coarse = value(32), value(24)
    return fine + arb(0, (4 * abs(fine - coarse) + abs(fine) * roundings * 2.0**-53).upper())


def _in_floats(links: Links, delay: Expr, quantity: str, _: Solver[V], at: Point) -> V:
    """A moment or the generating function of the latency, as a ball, by a sum over time."""
    rates = np.array([rate(1 - at[p]) for p in links])
    counts = list(map(float, links.values()))
    require_work(1e-300, rates.min(), "a probability is too small for floating point.")
    p = -math.expm1(-rates.min())  # the least probability, by which the moments are scaled
    z = at[ARGUMENT]
    if rates.min() > 700 and all(at[p] == 1 for p in links):  # then M = 1, with no variance
        exact = {"latency": delay + 1, "latency-excess": delay, "latency-pgf": z ** (delay + 1)}
        return cast(V, compute(exact.get(quantity, sympy.S.Zero), arb))

    def excess(order: int) -> arb:
        return arb(moments_of_maximum(rates, counts, order)[0], _UNDERFLOW) / p + int(delay)

    def variance(order: int) -> arb:
        return arb(moments_of_maximum(rates, counts, order)[1], _UNDERFLOW) / p / p

    def pgf(order: int) -> arb:
        mean = discounted_maximum(rates, counts, rate(z), order)
        return compute(z ** (delay + 1), arb) * arb(mean, _UNDERFLOW)

    # In floats, exp(−x) is off by x roundings. In the generating function, x can be large.
    roundings = 50 + 4 * rates.min() + len(links) ** 0.5
    value, more_roundings = {
        "latency": (lambda order: excess(order) + 1, 0),
        "latency-excess": (excess, 0),
        "latency-variance": (variance, 0),
        "latency-pgf": (pgf, 3000),
    }[quantity]
    return cast(V, estimated(value, roundings + more_roundings))
