"""Computes the number that answers a question: one quantity of a protocol, at given values.

`exact` computes in fractions. `approximate` gives a ball, which is Arb's midpoint-radius interval
around the true value. It repeats the computation at rising precision until 15 digits are certain.
It settles for fewer at 10,000 bits, or if the method uses floats, where more bits cannot help.

planner.py chooses the arithmetic, and whether to solve the Markov chain or to take a shortcut that
needs no chain. Times are computed in steps, and then multiplied by the length τ of a step.
"""

from collections.abc import Callable, Sequence

import numpy as np
import sympy
from flint import arb
from numpy.typing import NDArray
from sympy import Expr

from qrsym.algebra.high_powers import with_ordinary_powers
from qrsym.algebra.numeric_value import DIGITS, IrrationalError, certain_digits, compute, precision
from qrsym.algebra.sympy_extensions import without_entropies
from qrsym.analysis.closed_form import ClosedForm
from qrsym.analysis.evaluation import Evaluation, Nested, each, entries
from qrsym.analysis.planner import Plan, plan
from qrsym.analysis.question import Question
from qrsym.errors import InputError, TooLargeError
from qrsym.solvers.dense import Balls, Fractions
from qrsym.solvers.solver import InfiniteError


def _in_sympy(question: Question, chosen: Plan) -> Nested[Expr]:
    """The exact value in units of τ, from a closed form or from arithmetic in fractions."""
    if chosen.arithmetic == "symbolic":
        form = ClosedForm(question, chosen)
        return each(form.solver.to_sympy, form.value)
    given = Evaluation(question.chains, Fractions(), question.x, chosen.results)
    return each(Fractions.to_sympy, given.answer(question.quantity))


def exact(question: Question) -> Nested[Expr]:
    """The exact value, in SymPy: a fraction, or an expression in fractions."""
    chosen = plan(question, "exact")
    try:
        # Only a quantile gets here in balls, since it is found by a search.
        if chosen.arithmetic in ("balls", "sparse"):
            return _exact_quantile(question, chosen) * question.unit
        value = _in_sympy(question, chosen)
    except InfiniteError:
        return sympy.oo
    except IrrationalError as error:
        raise InputError(f"{error} is not a fraction. Leave out --exact.") from None
    return each(
        lambda x: with_ordinary_powers(without_entropies(x) * question.unit),
        value,
    )


def _exact_quantile(question: Question, chosen: Plan) -> Expr:
    """An exact quantile. It is a whole number of ticks, so a narrow ball pins it down.

    A tick is the common step of the chain's durations. Shortcuts count whole steps, and a chain in
    continuous time has no tick.
    """
    tick = sympy.S.One if chosen.shortcut else question.chains.first_pair_grid.tick
    (ball,) = entries(_at_rising_precision(lambda: in_balls(question, chosen)))
    with precision(128 + ball.bits()):
        count = (ball / compute(tick, arb)).unique_fmpz() if tick and ball.is_finite() else None
    if count is None or tick is None:
        raise TooLargeError("this has no exact value within reach. Leave out --exact.")
    return int(count) * tick


def approximate(question: Question) -> Nested[arb]:
    """A ball around the value, or a list of them."""
    chosen = plan(question, "value")
    try:
        if chosen.arithmetic == "fractions":
            value = _in_sympy(question, chosen)
            balls = _at_rising_precision(lambda: (each(lambda x: compute(x, arb), value), False))
        else:
            balls = _at_rising_precision(lambda: in_balls(question, chosen))
    except InfiniteError:
        return arb.pos_inf()
    if not all(x.is_zero() or certain_digits(x) for x in entries(balls)):
        raise InputError("floating point gives no certain digit of this value. Try --exact.")
    with precision(128):
        return each(lambda x: x * compute(question.unit, arb), balls)


def _ball_solver(chosen: Plan) -> Balls:
    """A solver whose values are balls. A shortcut solves no chain, so the plain one will do."""
    if chosen.shortcut:
        return Balls()
    from qrsym.solvers.sparse import Sparse  # late, since it loads SciPy

    return Sparse()  # it uses dense balls for a small chain


def in_balls(question: Question, chosen: Plan) -> tuple[Nested[arb], bool]:
    """The value in units of τ at the working precision, and whether floats limit its accuracy."""
    solver = _ball_solver(chosen)
    given = Evaluation(question.chains, solver, question.x, chosen.results)
    value = given.answer(question.quantity)
    return value, solver.uses_floats or bool(chosen.shortcut and chosen.shortcut.uses_floats)


def values_along_argument(question: Question) -> Callable[[Sequence[Expr]], NDArray[np.float64]]:
    """A function that gives the quantity, in units of τ, at many values of its argument, such as t.

    All share one plan. A pmf is 0 only at a time that is impossible: it is the upper end of its
    ball, or comes from a shortcut's table, which makes the same promise.
    """
    chosen, name = plan(question, "value"), question.quantity.name
    solver = _ball_solver(chosen)
    bound = arb.upper if question.quantity.needs == "pmf" else arb.mid
    if chosen.shortcut and (table := chosen.shortcut.tabulated.get(name)):
        return lambda xs: table(np.array([min(int(x), 2**62) for x in xs], np.int64))

    def value(x: Expr) -> float:
        for bits in (128, 1024):
            with precision(bits):
                ball = Evaluation(question.chains, solver, x, chosen.results)[name]
            if ball.is_finite():
                break
        return float(bound(ball))

    return lambda xs: np.array(list(map(value, xs)))


def is_negligible(ball: arb) -> bool:
    """Whether a ball holds 0 and is so narrow, far below any float, that it is taken for 0."""
    return bool(ball.contains(0) and ball.rad() < arb(10) ** -400)


def _at_rising_precision(attempt: Callable[[], tuple[Nested[arb], bool]]) -> Nested[arb]:
    """Repeat with more bits. `attempt` gives the balls, and whether it has used floats."""
    for bits in (128, 512, 2048, 10_000):
        with precision(bits):
            balls, uses_floats = attempt()
            balls = each(lambda x: arb(0) if is_negligible(x) else x, balls)
        if uses_floats or all(x.is_zero() or certain_digits(x) == DIGITS for x in entries(balls)):
            break
    return balls
