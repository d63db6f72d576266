"""Makes a `Quantity` of arithmetic in other quantities, such as throughput * (2*fidelity - 1).

Each quantity in it has its unit, a power of the length τ of a step. If all the terms agree in their
units, so does the result, and τ is factored out as for any quantity. If they differ, as in
latency + 1, then τ stays inside, and a formula is written at τ = 1 unless tau is given.

own_quantities.py reads the text. The "parts" are the built-in and reward quantities in it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import cast, get_args

import sympy
from flint import arb
from sympy import Expr

from qrsym.algebra.field import V
from qrsym.algebra.named_functions import domain_conditions, filled_in
from qrsym.algebra.parse import Point
from qrsym.algebra.sympy_extensions import Recurrence
from qrsym.analysis.evaluation import Evaluation, Quantity
from qrsym.declarations.protocol import Timing
from qrsym.errors import ASK_VALUE, InputError, NoClosedFormError, NoPairError, listing
from qrsym.solvers.solver import InfiniteError

_NEEDS = ("linear system", "matrix", "pmf", "cdf", "quantile")  # the planner allows for the last


def _time_power(expr: Expr, powers: Mapping[Expr, int]) -> Expr:
    """The power of τ in the unit of an expression, or NaN if its terms differ in their units."""
    if not expr.args:
        return sympy.Integer(powers.get(expr, 0))
    inner = [_time_power(x, powers) for x in expr.args if x != 0]  # 0 has any unit
    if expr.is_Mul:
        return sympy.Add(*inner)
    if expr.is_Pow and expr.exp.is_Rational:
        return inner[0] * expr.exp
    if expr.is_Add or expr.func.__name__ in ("min", "max"):
        return inner[0] if len(set(inner)) == 1 else sympy.nan
    return sympy.S.Zero if set(inner) <= {0} else sympy.nan


@dataclass(frozen=True, eq=False)
class _Arithmetic:
    """The definition of such a quantity: a function of an Evaluation, in any kind of number."""

    name: str
    expr: Expr
    parts: Mapping[Expr, Quantity]  # by their symbols in `expr`
    parameters: Point  # the protocol's symbol for each other name in `expr`
    tau: Expr | None  # the symbol of τ, if it cannot be factored out

    def __call__(self, given: Evaluation[V], /) -> V:
        solver, at = given.solver, given.chains.at
        known = {x: at.get(symbol, symbol) for x, symbol in self.parameters.items()}
        if self.tau is not None and self.tau not in at and not solver.writes_code:
            known[self.tau] = sympy.S.One
        values: dict[Expr, V] = {}
        undefined = set()
        # The noise is asked for first, since a tree's latency is then computed along with it.
        for x, part in sorted(self.parts.items(), key=lambda item: not item[1].needs_fidelity):
            try:
                values[x] = given.value_of(part)
            except InfiniteError:
                known[x] = sympy.oo
            except NoPairError:
                undefined.add(x)
        values = {x: values[x] for x in self.parts if x in values}
        if undefined or sympy.oo in known.values():
            # A throughput of 0 times an undefined fidelity is 0, but 0·∞ is undefined.
            known |= {x: sympy.S.Zero for x in values if solver.vanishes(values[x])}
            values = {x: value for x, value in values.items() if x not in known}
        # With real symbols for the other parts, SymPy knows x + ∞ and leaves x·∞ open.
        reals = {x: sympy.Dummy(real=True) for x in (*values, *undefined)}
        outline = self._finite(filled_in(self.expr, known | reals))
        if outline.has(*(reals[x] for x in undefined)):
            raise NoPairError

        def function(expr: Expr, *numbers: Expr) -> Expr:
            if any(isinstance(x, Recurrence) for x in numbers):
                raise NoClosedFormError(f"a part of {self.name} is a recurrence. {ASK_VALUE}")
            put = {reals[x]: number for x, number in zip(values, numbers, strict=True)}
            return self._finite(filled_in(expr, put))

        for part, complaint in () if solver.writes_code else domain_conditions(self.expr):
            bound = filled_in(part, known | reals)
            if bound.has(sympy.oo, *(reals[x] for x in undefined)):
                continue
            if _is_negative(solver.apply(partial(function, bound), *values.values())):
                raise self._undefined(complaint)
        return solver.apply(partial(function, outline), *values.values())

    def _finite(self, value: Expr) -> Expr:
        if value is sympy.oo:
            raise InfiniteError
        if value.has(sympy.oo, -sympy.oo, sympy.zoo, sympy.nan):
            raise self._undefined("it divides by zero, or a part of it is infinite")
        return value

    def _undefined(self, reason: str) -> InputError:
        return InputError(f"{self.name} is undefined here, since {reason}.")


def _is_negative(value: object) -> bool:
    """Whether a ball or a SymPy number is certainly below 0."""
    if isinstance(value, Expr):
        return bool(value.is_number and value.evalf().is_negative)
    return isinstance(value, arb) and value < 0


def weights(quantity: Quantity, at: Point) -> list[Expr] | None:
    """The factor of each part, if such a quantity is a weighted sum of them plus a constant."""
    definition = cast(_Arithmetic, quantity.compute)
    slopes = [definition.expr.diff(x) for x in definition.parts]
    if any(x.has(*definition.parts) for x in slopes):
        return None
    known = {x: at.get(symbol, symbol) for x, symbol in definition.parameters.items()}
    return [filled_in(x, known) for x in slopes]


def arithmetic_quantity(
    name: str,
    meaning: str,
    expr: Expr,
    parts: Mapping[Expr, Quantity],
    parameters: Point,
    tau: Expr,
) -> Quantity:
    """The quantity `expr`. Each of its symbols is a key of `parts` or of `parameters`, or `tau`."""
    used = tuple(parts.values())
    arguments = {x.argument.name: x.argument for x in used if x.argument}
    if len(arguments) > 1:
        raise InputError(
            f"{name} would take {listing(arguments)}, but a quantity has at most one argument. "
            "Ask for its parts one by one."
        )
    power = _time_power(expr, {tau: 1} | {x: part.time_power for x, part in parts.items()})
    mixed = not power.is_Integer
    if mixed:
        expr = expr.xreplace({x: x * tau**part.time_power for x, part in parts.items()})
    else:
        expr = expr.xreplace({tau: sympy.S.One})
    # Where a factor such as the key rate is cut off at 0, so is the product.
    thresholds = (part.zero_below for x, part in parts.items() if x in sympy.Mul.make_args(expr))
    return Quantity(
        name,
        _Arithmetic(name, expr, parts, {**parameters, tau: tau}, tau if mixed else None),
        meaning,
        time_power=0 if mixed else int(power),
        mixes_units=mixed,
        zero_below=next(filter(None, thresholds), None),
        argument=next(iter(arguments.values()), None),
        timings=tuple(t for t in get_args(Timing.__value__) if all(t in x.timings for x in used)),
        uses=tuple(x.name for x in used),
        own_parts=used,
        if_infinite=math.inf,  # its definition says that it is infinite only where that is so
        needs=max((x.needs for x in used), key=_NEEDS.index, default="linear system"),
        needs_fidelity=any(x.needs_fidelity for x in used),
        rewards=tuple(reward for x in used for reward in x.rewards),
        parameters=tuple(x.name for x in parameters.values()),
    )
