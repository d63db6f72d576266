"""A request answered in each kind of arithmetic: as a closed form, as a number, as a program."""

from collections.abc import Callable
from typing import Any

import flint
import sympy
from flint import arb
from sympy import Expr

from qrsym.algebra.field import Field, Value
from qrsym.algebra.functions import Entropy, Recurrence
from qrsym.algebra.numbers import DIGITS, IrrationalError, compute, vouched
from qrsym.algebra.parse import substitution
from qrsym.analysis.case import Case, Request
from qrsym.analysis.quantities import QUANTITIES
from qrsym.errors import InputError, NoClosedFormError, TooLargeError, TooSlowError
from qrsym.protocols.declaration import Known
from qrsym.solvers.dense import Dense, Fractions
from qrsym.solvers.solver import InfiniteError, UnsupportedError
from qrsym.solvers.symbolic import Symbolic
from qrsym.solvers.traced import Traced


def each(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to a value, or to every entry of a vector or matrix."""
    return [each(function, x) for x in value] if isinstance(value, list) else function(value)


def entries(value: Any) -> list[Any]:
    """A value, or the entries of a vector or matrix, in one list."""
    return [x for part in value for x in entries(part)] if isinstance(value, list) else [value]


def _substituted(expr: Expr, request: Request) -> Expr:
    bound = expr.atoms(sympy.Symbol) - expr.free_symbols
    for symbol in bound & {x for value in request.at.values() for x in value.free_symbols}:
        raise InputError(f"{symbol} is an index in this formula. Choose another name.")
    return substitution(request.at)(expr)


class Closed(Case):
    """Closed forms: rational functions where possible, and SymPy expressions otherwise."""

    solver: Symbolic

    def __init__(self, request: Request) -> None:
        def field() -> Field:
            extra = set() if request.x.is_Rational else {request.x}
            if request.quantity.needs_werner:
                extra |= request.weighted.weights()
            weights = request.chain.weights
            extra |= {request.x * w for w in weights} if request.argument and extra else set()
            return Field([*weights, *extra]) if extra else request.chain.field

        super().__init__(request, Symbolic(field), QUANTITIES)

    def read(self, name: str, known: Known) -> Expr:
        if known.closed is None:
            raise NoClosedFormError(f"{name} has no closed form here. Ask eval for its value.")
        return _substituted(known.closed, self.request).replace(Recurrence, Recurrence.unrolled)


class Coded(Case):
    """Programs. What cannot be traced is written from its closed form."""

    solver: Traced

    def __init__(self, request: Request, solver: Traced) -> None:
        super().__init__(request, solver, QUANTITIES)

    def read(self, name: str, known: Known) -> Value:
        expr = known.closed if known.stable is None else known.stable
        if expr is None:
            raise NoClosedFormError(f"{name} has no formula here. Ask eval for its value.")
        return self.solver.lift(_substituted(expr, self.request))

    def compute(self, name: str) -> Value:
        try:
            return super().compute(name)
        except UnsupportedError:
            closed = Closed(self.request)
            return self.solver.lift(closed.solver.lower(closed[name]))


class _Numeric(Case):
    """Fractions or balls. A numerical method stands in for the chain, unless it cannot do."""

    solver: Dense
    approximated = False  # whether floats took part, so that more precision cannot help

    def read(self, name: str, known: Known) -> Value:
        at, solver = self.request.at, self.solver
        hurried = isinstance(solver, Fractions) and solver.patience < 1
        if hurried and (known.closed is None or known.closed.has(sympy.Sum)):
            raise UnsupportedError
        if known.closed is not None:
            values = {x: int(v) if v.is_Integer else solver.lift(v) for x, v in at.items()}
            return compute(known.closed, solver.kind, values)
        if solver.kind is arb and known.ball:
            try:
                ball = known.ball(at)
            except TooSlowError as error:
                try:
                    return self.compute(name)
                except TooLargeError:
                    raise error from None
            self.approximated |= known.stable is None
            return ball
        return self.compute(name)


def exact(request: Request) -> Any:
    """The exact value, in SymPy: a fraction, or an expression in fractions."""
    solver = Fractions()
    try:
        if request.quantity.name == "latency-quantile":  # balls find that integer sooner
            raise UnsupportedError
        value = each(solver.lower, _Numeric(request, solver, QUANTITIES)[request.quantity.name])
    except InfiniteError:
        return sympy.oo
    except IrrationalError as error:
        raise InputError(f"{error} is not a fraction. Leave out --exact.") from None
    except UnsupportedError:
        ball = _from_balls(request)
        if not ball.is_exact() or ball.is_nan():
            raise TooLargeError(
                "this has no exact value within reach. Leave out --exact."
            ) from None
        return Fractions.lower(ball.fmpq()) * _unit(request) if ball.is_finite() else sympy.oo
    return each(lambda x: x.replace(Entropy, Entropy.spelt_out) * _unit(request), value)


def _unit(request: Request) -> Expr:
    return request.at[request.tau.symbol] ** request.quantity.time


def approximate(request: Request) -> Any:
    """A ball around the value, or a list of them: exactly where that is cheap, else in balls."""
    solver = Fractions(patience=0.02)
    try:
        value = each(solver.lower, _Numeric(request, solver, QUANTITIES)[request.quantity.name])
    except InfiniteError:
        return arb.pos_inf()
    except (IrrationalError, UnsupportedError, TooSlowError):
        balls = _from_balls(request)
    else:
        balls = _refined(lambda: (each(lambda x: compute(x, arb), value), False))
    if not all(x.is_zero() or x == arb.pos_inf() or vouched(x) for x in entries(balls)):
        raise InputError(
            "not one digit of this value can be vouched for in floating point. Try --exact."
        )
    with flint.ctx.workprec(128):
        return each(lambda x: x * compute(_unit(request), arb), balls)


def sweep(request: Request) -> Callable[[Expr], Any]:
    """A ball for each value of the quantity's argument, from one chain and one solver."""
    from qrsym.solvers.sparse import Sparse

    solver = Sparse()

    def ball(value: Expr) -> Any:
        nonlocal request
        request = request.with_argument(value)
        with flint.ctx.workprec(128):
            return _Numeric(request, solver, QUANTITIES)[request.quantity.name]

    return ball


def _from_balls(request: Request) -> Any:
    from qrsym.solvers.sparse import Sparse

    def attempt() -> tuple[Any, bool]:
        solver = Sparse()
        case = _Numeric(request, solver, QUANTITIES)
        return case[request.quantity.name], solver.rounded or case.approximated

    try:
        return _refined(attempt)
    except InfiniteError:
        return arb.pos_inf()


def _refined(attempt: Callable[[], tuple[Any, bool]]) -> Any:
    """Raise the precision until all digits are certain, or floats have set the limit."""

    def cleaned(ball: Any) -> Any:
        return arb(0) if ball.contains(0) and ball.rad() < arb(10) ** -400 else ball

    for bits in (128, 512, 2048, 10_000):
        with flint.ctx.workprec(bits):
            balls, final = attempt()
            balls = each(cleaned, balls)
        if final or all(x.is_zero() or vouched(x) == DIGITS for x in entries(balls)):
            break
    return balls
