"""One swap or distillation of two links, in closed form with everything a symbol.

An attempt ends when the operation does, or at the cut-off. Its generating function is a sum over
which link comes first and by how much, and every such sum is geometric.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from math import comb
from typing import NamedTuple

import sympy
from sympy import Expr

from qrsym.algebra.derivative import cancelled
from qrsym.algebra.field import Field, V, total
from qrsym.algebra.parse import Point
from qrsym.codegen.from_sympy import runtime_call
from qrsym.markov.generating_functions import z
from qrsym.solvers.solver import Solver
from qrsym.trees.operations import Pair, distill, link, swap

MAX_PHASES = 24  # attempts of both links, until they are in step again
_cancelled = lru_cache(1 << 10)(cancelled)
_FEW = 6  # symbols and powers
QUANTITIES = ("latency", "latency-excess", "latency-variance", "latency-pgf", "werner")


def applies(pair: Pair) -> bool:
    """Whether the tree is one operation on two links whose times have a simple ratio."""
    if pair.depth != 1:
        return False
    ratio = pair.inputs[0].time / pair.inputs[1].time
    return bool(ratio.is_Rational and ratio.p + ratio.q <= MAX_PHASES)


def evaluate(pair: Pair, quantity: str, goal: str, solver: Solver[V], argument: Expr) -> V:
    """One of QUANTITIES in the solver's arithmetic. `argument` is the z of the latency's pgf."""
    pattern, values = _abstracted(pair)
    point = {**values, z: argument}
    if goal != "function" or quantity == "latency-pgf":
        return solver.formula(_form(pattern, quantity, goal), point)
    value = _stable(pattern, quantity, lambda x: solver.formula(x, point))
    if quantity == "werner":
        return value
    met = _cancelled(_moment(_arrivals(pattern, (1, 1)).met)).as_numer_denom()[0]
    chance = solver.formula(pattern.p * sympy.Mul(*(x.p for x in pattern.inputs)) * met, point)
    return solver.apply(partial(runtime_call, "unless_zero"), chance, value)


def never_delivers(pair: Pair) -> bool:
    """Whether it cannot succeed. A link that never fails comes at its first attempt alone."""
    a, b = pair.inputs
    if 0 in (pair.p, a.p, b.p):
        return True
    if pair.cutoff is None or not all(x.is_number for x in (pair.cutoff, a.time, b.time)):
        return False
    for sure, other in ((a, b), (b, a)):
        before = max(1, sure.time // other.time)
        attempts = [1] if other.p == 1 else [before, before + 1]
        if sure.p == 1 and all(abs(n * other.time - sure.time) > pair.cutoff for n in attempts):
            return True
    return False


@lru_cache(1 << 10)
def _placeholder(place: int, whole: bool) -> Expr:
    return sympy.Dummy(f"x{place}", **({"integer": True} if whole else {}))


@lru_cache(256)
def _abstracted(pair: Pair) -> tuple[Pair, Point]:
    """The operation with a new symbol for each distinct value, and what those stand for."""
    names: dict[tuple[Expr, bool], Expr] = {}

    def name(value: Expr, whole: bool = False) -> Expr:
        return names.setdefault((value, whole), _placeholder(len(names), whole))

    def factor(value: Expr) -> Expr:
        return value if value == 1 else name(value)

    def steps(value: Expr) -> Expr:
        multiple, unit = value.as_coeff_Mul()
        return value if value.is_Integer else multiple * name(unit, whole=multiple.is_Integer)

    unit = pair.inputs[0].time / (pair.inputs[0].time / pair.inputs[1].time).p
    a, b = (link(name(x.p), factor(x.werner), x.time / unit * steps(unit)) for x in pair.inputs)
    pattern = (swap if pair.kind == "swap" else distill)(
        a,
        b,
        factor(pair.p),
        werner=factor(pair.werner),
        decay=list(map(factor, pair.decay)),
        cutoff=None if pair.cutoff is None else name(pair.cutoff, whole=True),
        time=steps(pair.time),
    )
    return pattern, {symbol: value for (value, _), symbol in names.items()}


class _Arrivals(NamedTuple):
    """Generating functions: of rounds in which nothing comes, and of each way to end after them."""

    idle: Expr
    ways: list[Expr]  # to have both pairs in time, each weighted by the decay on the way
    expiries: list[Expr]

    @property
    def met(self) -> Expr:
        """E[z^time] up to the second arrival, if it is in time."""
        return self.idle * sympy.Add(*self.ways)


def _arrivals(pair: Pair, decays: tuple[Expr | int, ...]) -> _Arrivals:
    a, b = pair.inputs
    ratio = a.time / b.time
    cycle = z ** (ratio.q * a.time)
    ways, expiries = (
        [a.p * b.p * (1 - a.p) ** (ratio.q - 1) * (1 - b.p) ** (ratio.p - 1) * cycle],
        [],
    )
    for first, other, decay, phases in ((a, b, decays[0], ratio.q), (b, a, decays[1], ratio.p)):
        fails, period = 1 - other.p, other.time
        for attempt in range(1, phases + 1):
            came = attempt * first.time
            missed = sympy.floor(came / period)
            weight = first.p * (1 - first.p) ** (attempt - 1) * fails**missed * z**came
            gap, late = (missed + 1) * period - came, sympy.S.Zero
            if pair.cutoff is not None:
                tries = sympy.floor(came / period - missed + pair.cutoff / period)
                expiries.append(weight * fails**tries * z**pair.cutoff)
                late = fails**tries * decay ** (tries * period) * z ** (tries * period)
            ending = other.p * decay**gap * z**gap / (1 - fails * decay**period * z**period)
            ways.append(weight * ending * (1 - late))
    return _Arrivals(1 / (1 - (1 - a.p) ** ratio.q * (1 - b.p) ** ratio.p * cycle), ways, expiries)


def _moment(pgf: Expr, order: int = 0) -> Expr:
    for _ in range(order):
        pgf = z * sympy.diff(pgf, z)
    return pgf.xreplace({z: sympy.S.One})


def _passed_and_intact(
    pair: Pair, chance: Callable[[tuple[Expr | int, ...]], V], w: list[V]
) -> tuple[V, V]:
    """The chances to pass the operation's test, and to pass intact, from that of the arrivals."""
    met, both = chance((1, 1)), w[0] * w[1] * chance(pair.decay)
    either = met  # a swap's probabilities do not hold this term, so it is not worth computing
    if pair.physics.tests_its_inputs:
        either = w[0] * chance((pair.decay[0], 1)) + w[1] * chance((1, pair.decay[1]))
    return pair.physics.passes.at(met, either, both), pair.physics.passes_intact.at(
        met, either, both
    )


@lru_cache(256)
def _form(pair: Pair, quantity: str, goal: str) -> Expr:
    """A quantity in the moments of one attempt. For print, it is cancelled if that is short."""
    idle, ways, expiries = _arrivals(pair, (1, 1))
    met, expired, w = sympy.Add(*ways), sympy.Add(*expiries), [x.werner for x in pair.inputs]
    short = _cancelled if goal == "formula" else sympy.sympify
    rounds = [short(_moment(idle, k) / _moment(idle)) for k in range(3)]

    def passing(moment: Callable[[Expr], Expr]) -> tuple[Expr, Expr]:
        def chance(decays: tuple[Expr | int, ...]) -> Expr:
            parts = _arrivals(pair, decays).ways
            return moment(met) if decays == (1, 1) else sympy.Add(*map(moment, parts))

        return _passed_and_intact(pair, chance, w)

    def attempt(order: int) -> Expr:
        """A moment of an attempt's length. Like each chance here, it is over E[z^idle] at 1."""
        return short(_together(rounds, partial(_moment, met * z**pair.time + expired), order))

    def variance() -> Expr:
        """From E[L²]·P = E[T²] + 2·E[T; failure]·E[L], for one attempt of length T."""
        last = pair.time + rounds[1] + passing(lambda x: short(_moment(x, 1)))[0] / passed
        mean = form("latency")
        return mean**2 + attempt(2) / (pair.p * passed) - 2 * mean * last

    def form(name: str) -> Expr:
        if name == "latency-pgf":
            success = pair.p * passing(lambda x: x)[0]
            return success / ((1 / idle - expired) / z**pair.time - met + success)
        if name == "werner":
            return pair.werner * intact / passed
        if name == "latency-variance":
            return variance()
        return attempt(1) / (pair.p * passed) - int(name == "latency-excess")

    passed, intact = passing(lambda x: short(_moment(x)))
    found = form(quantity)
    few = goal == "formula" and len(Field([found]).generators) <= _FEW
    return _cancelled(found) if few or goal == "function" else found


def _together(first: Sequence[V], second: Callable[[int], V], order: int) -> V:
    """A moment of the sum of two independent times, from theirs."""
    return total(comb(order, k) * first[k] * second(order - k) for k in range(order + 1))


def _stable(pair: Pair, quantity: str, from_sympy: Callable[[Expr], V]) -> V:
    """A quantity for floats: short parts, each cancelled, and then sums of positive terms.

    Times are counted from the earliest success, so that a steady latency keeps its variance.
    """
    a, b = pair.inputs
    earliest = a.time if a.time / b.time > 1 else b.time
    idle, ways, expiries = _arrivals(pair, (1, 1))

    def moment(pgfs: Iterable[Expr], order: int, since: Expr = earliest) -> V:
        parts = (from_sympy(_cancelled(_moment(x / z**since, order))) for x in pgfs)
        return total([from_sympy(sympy.S.Zero), *parts])

    def passing(order: int) -> tuple[V, V]:
        w = [from_sympy(a.werner), from_sympy(b.werner)]
        return _passed_and_intact(pair, lambda x: moment(_arrivals(pair, x).ways, order), w)

    def passed(order: int) -> V:
        """The time of a swap does not depend on noise, and its function has no such arguments."""
        return passing(order)[0] if pair.physics.tests_its_inputs else moment(ways, order)

    def refused(order: int) -> V:
        """Both pairs came in time, and the operation failed."""
        failed = from_sympy(1 - pair.p) * passed(order)
        if not pair.physics.tests_its_inputs:
            return failed
        decayed = (x - y for x, y in zip(ways, _arrivals(pair, pair.decay).ways, strict=True))
        mixed = from_sympy(1 - a.werner * b.werner) * moment(ways, order)
        not_both_intact = mixed + from_sympy(a.werner * b.werner) * moment(decayed, order)
        return failed + pair.physics.fails(not_both_intact)

    def failing(order: int) -> V:
        return _together(delays, refused, order) + moment(expiries, order, sympy.S.Zero)

    if quantity == "werner":
        chance, intact = passing(0)
        return from_sympy(pair.werner) * intact / chance
    delays = [from_sympy((earliest + pair.time) ** k) for k in range(3)]
    rounds = [moment([idle / _moment(idle)], k, sympy.S.Zero) for k in range(3)]
    chance, wait = passed(0), passed(1) / passed(0)
    lost = _together(rounds, failing, 1) / (from_sympy(pair.p) * chance)
    if quantity != "latency-variance":
        least = earliest + pair.time - int(quantity == "latency-excess")
        return from_sympy(least) + rounds[1] + wait + lost
    spread = (rounds[2] - rounds[1] ** 2) + (passed(2) / chance - wait**2)
    return spread + _together(rounds, failing, 2) / (from_sympy(pair.p) * chance) + lost**2
