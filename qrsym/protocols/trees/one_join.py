"""One swap or distillation of two links, in closed form with everything a symbol.

An attempt ends when the operation does, or at the cut-off. Its generating function is a sum over
which link comes first and by how much, and every such sum is geometric.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import sympy
from sympy import Expr

from qrsym.algebra.field import Field, V
from qrsym.algebra.parse import Point
from qrsym.protocols.declaration import ARGUMENT, Goal, Shortcut
from qrsym.protocols.renewal import NEVER, z
from qrsym.protocols.trees.pairs import Pair, distill, link, swap
from qrsym.solvers.lifting import Runtime
from qrsym.solvers.solver import Solver

MAX_PHASES = 24  # attempts of both links, until they are in step again
_QUANTITIES = ("latency", "latency-excess", "latency-variance", "latency-pgf", "werner")


def shortcuts(pair: Pair) -> Iterator[Shortcut]:
    """The closed forms, if the tree is one operation and its links' times have a simple ratio."""
    if pair.depth != 1:
        return
    ratio = pair.inputs[0].time / pair.inputs[1].time
    if not ratio.is_Rational or ratio.p + ratio.q > MAX_PHASES:
        return
    if _never(pair):
        yield NEVER
        return
    pattern, values = _abstracted(pair)

    def result(quantity: str, goal: Goal, solver: Solver[V], at: Point) -> V:
        return solver.formula(_form(pattern, quantity, goal), {**values, z: at[ARGUMENT]})

    goals: list[Goal] = ["formula", "function", "exact", "value"]
    for goal in goals:
        results = {quantity: partial(result, quantity, goal) for quantity in _QUANTITIES}
        yield Shortcut("geometric sums over the arrivals of two links", results, [goal])


def _never(pair: Pair) -> bool:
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


def _arrivals(pair: Pair, decays: tuple[Expr | int, ...]) -> tuple[Expr, Expr]:
    """E[z^time] up to the second arrival, weighted by the decay, if it is in time; and if not."""
    a, b = pair.inputs
    ratio = a.time / b.time
    met = (
        a.p
        * b.p
        * (1 - a.p) ** (ratio.q - 1)
        * (1 - b.p) ** (ratio.p - 1)
        * z ** (ratio.q * a.time)
    )
    expired = sympy.S.Zero
    for first, other, decay, phases in ((a, b, decays[0], ratio.q), (b, a, decays[1], ratio.p)):
        fails, period = 1 - other.p, other.time
        for attempt in range(1, phases + 1):
            came = attempt * first.time
            missed = sympy.floor(came / period)
            weight = first.p * (1 - first.p) ** (attempt - 1) * fails**missed * z**came
            gap, late = (missed + 1) * period - came, sympy.S.Zero
            if pair.cutoff is not None:
                tries = sympy.floor(came / period - missed + pair.cutoff / period)
                expired += weight * fails**tries * z**pair.cutoff
                late = fails**tries * decay ** (tries * period) * z ** (tries * period)
            ending = other.p * decay**gap * z**gap / (1 - fails * decay**period * z**period)
            met += weight * ending * (1 - late)
    again = (1 - a.p) ** ratio.q * (1 - b.p) ** ratio.p * z ** (ratio.q * a.time)
    return met / (1 - again), expired / (1 - again)


@lru_cache(256)
def _form(pair: Pair, quantity: str, goal: Goal) -> Expr:
    """A quantity, cancelled for print and for floats, and as it was derived for other numbers."""
    (met, expired), (w_a, w_b) = _arrivals(pair, (1, 1)), (x.werner for x in pair.inputs)
    both = w_a * w_b * _arrivals(pair, pair.decay)[0]
    passed, intact = met, both
    if pair.kind == "distill":
        left, right = (_arrivals(pair, x)[0] for x in ((pair.decay[0], 1), (1, pair.decay[1])))
        passed, intact = (met + both) / 2, (w_a * left + w_b * right + 4 * both) / 6
    success = pair.p * passed * z**pair.time
    attempt = met * z**pair.time + expired

    def moment(pgf: Expr, order: int = 0) -> Expr:
        for _ in range(order):
            pgf = z * sympy.diff(pgf, z)
        return pgf.xreplace({z: sympy.S.One})

    def variance() -> Expr:
        """From E[L²]·P = E[T²] + 2·E[T; failure]·E[L], for one attempt of length T."""
        failing = moment(attempt, 1) - moment(success, 1)
        return (moment(attempt, 2) + 2 * failing * mean) / moment(success) - mean**2

    mean = moment(attempt, 1) / moment(success)
    forms: dict[str, Callable[[], Expr]] = {
        "latency": lambda: mean,
        "latency-excess": lambda: mean - 1,
        "latency-variance": variance,
        "latency-pgf": lambda: success / (1 - attempt + success),
        "werner": lambda: pair.werner * moment(intact) / moment(passed),
    }
    form = forms[quantity]()
    if goal in ("exact", "value"):
        return form
    form = _cancelled(form)
    if goal == "formula" or quantity in ("werner", "latency-pgf"):
        return form
    chance = pair.p * sympy.Mul(*(x.p for x in pair.inputs)) * _cancelled(moment(met))
    return Runtime(sympy.Symbol("_unless_zero"), chance, form)


def _cancelled(expr: Expr) -> Expr:
    field = Field([expr])
    return field.lower(field.lift(expr))
