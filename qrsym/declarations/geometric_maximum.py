"""Shortcuts for the latency L = M + delay, where M is the time until the slowest link succeeds.

Link i succeeds in each step with probability p_i, so M is a maximum of independent geometric
variables. Three methods give its quantities:

- Its cdf is the product P(M ≤ t) = Π (1 − (1 − p_i)^t). A quantile comes from that by bisection.
- By inclusion–exclusion, E[f(M)] = Σ (−1)^(|A|+1) E[f(m_A)] over the non-empty sets A of links.
  The time m_A of the fastest link in A is geometric: a step fails with x = Π_(i∈A) (1 − p_i).
- That alternating sum may be long, and loses its digits in floats. So generated code, and values
  for many links, sum f(t)·P(M = t) over time instead, by the quadrature in runtime/largest.py.

A shortcut gives quantities without the protocol's Markov chain, and the planner takes one of these
if that chain is large. Each lists its goals: a "formula", an "exact" fraction, a numerical "value"
or a NumPy "function". The "excess" is E[L] − 1. A ball is Arb's midpoint-radius interval.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from itertools import product
from typing import cast

import numpy as np
import sympy
from flint import arb, fmpq
from numpy.typing import NDArray
from sympy import Expr

from qrsym.algebra.field import V
from qrsym.algebra.high_powers import raised
from qrsym.algebra.numeric_value import IrrationalError, compute, power
from qrsym.algebra.parse import Point
from qrsym.codegen.from_sympy import runtime_call
from qrsym.codegen.python.runtime.largest import discounted_maximum, moments_of_maximum
from qrsym.declarations.shortcuts import ARGUMENT, Goal, Result, Shortcut, formula, formulae
from qrsym.errors import ASK_VALUE
from qrsym.solvers.quantile_search import UndecidedError, at_least, first_time
from qrsym.solvers.solver import InfiniteError, Solver
from qrsym.work_limits import require_work

type Links = Mapping[Expr, Expr]  # {success probability: the number of links that have it}

MAX_TERMS = 2**10  # the longest alternating sum that is used for a numerical value
_UNDERFLOW = 1e-305  # a bound on what a sum loses to terms that underflow
_NAME = "the slowest of the links"
_x, _z = sympy.symbols("x z")  # the x above, and the variable of a generating function


@cache
def slowest_of_equal(
    p: Expr, links: Expr, delay: Expr, max_terms: int = 8 * MAX_TERMS
) -> list[Shortcut]:
    """The shortcuts for equal links, whose number may be a symbol. Sets of i links share a term."""
    i = sympy.Symbol("i")

    def alternating_sum(term: Expr) -> Expr:
        weight = (-1) ** (i + 1) * sympy.binomial(links, i)
        return sympy.Sum(weight * term.subs(_x, (1 - p) ** i), (i, 1, links))

    def runtime(name: str, *arguments: Expr) -> Expr:
        return runtime_call(f"largest_{name}", p, links, *arguments)

    # The runtime gives p·(E[M] − 1) and p²·Var[M], which stay finite as p goes to 0.
    in_code = _moments(runtime("mean") / p, runtime("variance") / p**2, delay) | {
        "latency-pmf": runtime("pmf", ARGUMENT - delay),
        "latency-pgf": ARGUMENT**delay * runtime("pgf", ARGUMENT),
        "latency-quantile": runtime("quantile", ARGUMENT, delay),
    }
    many_terms = bool(links.is_number and links > max_terms)
    return _shortcuts({p: links}, delay, alternating_sum, many_terms, in_code)


def slowest_of(probabilities: Sequence[Expr], at: Point) -> list[Shortcut]:
    """The shortcuts for one link of each probability, with no delay.

    Links whose values are equal form a group. A term of the alternating sum then stands for all the
    sets of links that take the same numbers, `taken`, from the groups.
    """
    symbol_of = {at.get(p, p): p for p in probabilities}
    links = Counter(symbol_of[at.get(p, p)] for p in probabilities)
    zero = sympy.S.Zero
    if len(links) == 1:
        count = sympy.Integer(len(probabilities))
        return slowest_of_equal(probabilities[0], count, zero, MAX_TERMS)
    terms = min(math.prod(n + 1 for n in links.values()), 10**18)  # capped to fit a float
    free = {x for p in links for x in at.get(p, p).free_symbols}

    def alternating_sum(term: Expr) -> Expr:
        too_many = f"this is a sum over too many sets of links. {ASK_VALUE}"
        require_work(terms, 4 * MAX_TERMS, too_many)
        advice = "If you force it, use --format sympy, which gives a sum over the sets of links."
        work = terms * len(free) * sympy.degree(sympy.denom(term), _x)
        require_work(work, 64, f"this is too long to write as one fraction. {advice}")
        _, *sets = product(*(range(n + 1) for n in links.values()))  # the first set is empty
        return sympy.Add(*(weight(x) * term.xreplace({_x: all_fail(x)}) for x in sets))

    def weight(taken: Sequence[int]) -> int:
        sets = math.prod(map(math.comb, links.values(), taken, strict=True))
        return sets if sum(taken) % 2 else -sets

    def all_fail(taken: Sequence[int]) -> Expr:
        return sympy.Mul(*((1 - p) ** k for p, k in zip(links, taken, strict=True)))

    def runtime(name: str, *arguments: Expr) -> Expr:
        return runtime_call(name, *arguments, *probabilities)

    p_min = runtime("least")
    in_code = _moments(
        runtime("unequal_mean") / p_min, runtime("unequal_variance") / p_min**2, zero
    )
    for name in ("pmf", "pgf", "quantile"):
        in_code[f"latency-{name}"] = runtime(f"unequal_{name}", ARGUMENT)
    counts = {p: sympy.Integer(n) for p, n in links.items()}
    return _shortcuts(counts, zero, alternating_sum, terms > MAX_TERMS, in_code)


def _moments(excess: Expr, variance: Expr, delay: Expr) -> dict[str, Expr]:
    """The latency's moments by name, from E[M] − 1 and Var[M]."""
    excess += delay
    return {"latency": excess + 1, "latency-excess": excess, "latency-variance": variance}


def _shortcuts(
    links: Links,
    delay: Expr,
    alternating_sum: Callable[[Expr], Expr],
    many_terms: bool,
    in_code: Mapping[str, Expr],
) -> list[Shortcut]:
    """The shortcuts of the three methods. The last has one for values and one for functions.

    `alternating_sum` turns E[f(m_A)], an expression in x, into E[f(M)]. With `many_terms` that is
    too slow for a numerical value. `in_code` has the calls that generated code makes instead.
    """
    fastest = (1 - _x) * _z / (1 - _x * _z)  # the generating function E[z^m_A]
    t = ARGUMENT  # the time of a cdf or a pmf, or the z of the generating function

    @cache
    def moment(order: int) -> Expr:
        pgf = fastest
        for _ in range(order):
            pgf = _z * sympy.diff(pgf, _z)
        return alternating_sum(sympy.factor(pgf.subs(_z, 1)))

    def cdf(steps: Expr) -> Expr:
        tries = sympy.Max(0, steps - delay)
        return sympy.Mul(*((1 - (1 - p) ** tries) ** n for p, n in links.items()))

    sums = {
        "latency": _lazy(lambda: moment(1) + delay),
        "latency-excess": _lazy(lambda: moment(1) + delay - 1),
        "latency-variance": _lazy(lambda: moment(2) - moment(1) ** 2),
        "latency-pgf": _lazy(lambda: t**delay * alternating_sum(sympy.factor(fastest).subs(_z, t))),
    }
    products = {
        "latency-cdf": _lazy(lambda: cdf(t)),
        "latency-pmf": _lazy(lambda: cdf(t) - cdf(t - 1)),
    }
    # Success is certain, since p = 0 is handled before these shortcuts. A NumPy function may still
    # be called with p = 0, so its shortcut leaves this result out.
    success = {"success-probability": formula(sympy.S.One)}
    quantile = {"latency-quantile": partial(_quantile, links, delay)}
    floats = {name: partial(_in_floats, links, delay, name) for name in sums}
    goals: list[Goal] = ["formula", "exact"] if many_terms else ["formula", "exact", "value"]
    shortcut = partial(Shortcut, beats_chain="if large")
    return [
        shortcut(f"{_NAME}, by its cdf", products | success | quantile, ["value"]),
        shortcut(f"{_NAME}, by an alternating sum", sums | products | success, goals),
        shortcut(f"{_NAME}, by a sum over time", floats, ["value"], uses_floats=True),
        shortcut(f"{_NAME}, by a sum over time", products | formulae(in_code), ["function"]),
    ]


def _lazy(expr: Callable[[], Expr]) -> Result:
    """A closed form that is built only if it is asked for."""
    built = cache(expr)
    return lambda solver, at: formula(built())(solver, at)


def _quantile(links: Links, delay: Expr, solver: Solver[V], at: Point) -> V:
    """The least t with P(L ≤ t) ≥ q, by bisection. NaN asks the caller for more precision."""
    q = at[ARGUMENT]
    if q == 0:
        return solver.from_sympy(q)
    if q == 1 and any(at[p] != 1 for p in links):
        raise InfiniteError
    level = compute(q, arb)
    failures = [(compute(1 - p, arb, at), int(n)) for p, n in links.items()]

    def reached(t: int) -> bool:
        cdf = math.prod((power(1 - power(x, t), n) for x, n in failures), start=arb(1))
        # Overlapping balls may be an exact tie, which only fractions can tell. But a cdf that is a
        # very long fraction cannot tie with q.
        if not cdf.overlaps(level) or t * sum(links.values()) > 10**5:
            return at_least(cdf, level)
        exact = (compute((1 - (1 - p) ** t) ** n, fmpq, at) for p, n in links.items())
        return math.prod(exact, start=fmpq(1)) >= compute(q, fmpq)

    try:
        return solver.from_sympy(delay + first_time(reached, 1))
    except UndecidedError, IrrationalError:
        return cast(V, arb.nan())


def decay_rate(factor: Expr) -> float:
    """−log(factor) for a factor in [0, 1], accurate even near 1. A rate of 1000 stands for ∞."""
    if not factor:
        return 1e3
    ball = compute(factor, arb)
    log = compute(factor - 1, arb).log1p() if ball > 0.5 else ball.log()
    return min(-float(log), 1e3)


def link_rates(probabilities: Iterable[Expr], at: Point) -> NDArray[np.float64]:
    """−log(1 − p) for each link. A rate below 1e-300 is refused, unless the user forces it."""
    rate_of = cache(lambda p: decay_rate(1 - at[p]))  # many links may share one probability
    rates = np.array([rate_of(p) for p in probabilities])
    require_work(1e-300, rates.min(), "a probability is too small for floating point.")
    return rates


def with_estimated_error(value: Callable[[int], arb], roundings: float) -> arb:
    """A ball around a quadrature, where `value` takes the number of nodes in each panel.

    Its error is estimated as four times the change from 24 nodes to 32, and as at least that many
    `roundings`. The two are not added, since the change has the rounding errors in it already.
    """
    with np.errstate(all="ignore"):
        fine, coarse = value(32), value(24)
    return fine + arb(0, (4 * abs(fine - coarse)).max(abs(fine) * roundings * 2.0**-53).upper())


def _in_floats(links: Links, delay: Expr, quantity: str, _: Solver[V], at: Point) -> V:
    """A moment or the generating function of the latency, as a ball, by a sum over time."""
    rates = link_rates(links, at)
    counts = list(map(float, links.values()))
    p = -math.expm1(-rates.min())  # the least probability, by which the moments are scaled
    z = at[ARGUMENT]
    earliest = raised(z, delay + 1)  # z to the earliest latency, never as a long exact fraction
    if rates.min() > 700 and all(at[p] == 1 for p in links):  # then M = 1, with no variance
        exact = {"latency": delay + 1, "latency-excess": delay, "latency-pgf": earliest}
        return cast(V, compute(exact.get(quantity, sympy.S.Zero), arb))

    # Each of these takes the number of quadrature points on an interval.
    def excess(points: int) -> arb:
        return arb(moments_of_maximum(rates, counts, points)[0], _UNDERFLOW) / p + int(delay)

    def variance(points: int) -> arb:
        return arb(moments_of_maximum(rates, counts, points)[1], _UNDERFLOW) / p / p

    def pgf(points: int) -> arb:
        mean = discounted_maximum(rates, counts, decay_rate(z), points)
        return compute(earliest, arb) * arb(mean, _UNDERFLOW)

    # In floats, exp(−x) is off by x roundings. In the generating function, x can be large.
    roundings = 50 + 4 * rates.min() + len(links) ** 0.5
    value, more_roundings = {
        "latency": (lambda points: excess(points) + 1, 0),
        "latency-excess": (excess, 0),
        "latency-variance": (variance, 0),
        "latency-pgf": (pgf, 3000),
    }[quantity]
    return cast(V, with_estimated_error(value, roundings + more_roundings))
