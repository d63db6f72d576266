"""A plan carried out: to a closed form, a program, an exact value or a ball."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from flint import arb
from numpy.typing import NDArray
from sympy import Expr

from qrsym.algebra.derivative import cancelled
from qrsym.algebra.field import Field
from qrsym.algebra.functions import Entropy
from qrsym.algebra.numbers import DIGITS, IrrationalError, compute, precision, vouched
from qrsym.algebra.powers import HIGH, released
from qrsym.analysis.domain import conditions
from qrsym.analysis.evaluation import Evaluation, Nested, Quantity, each, entries
from qrsym.analysis.planner import Plan, plan
from qrsym.analysis.question import Question
from qrsym.errors import InputError, TooLargeError
from qrsym.protocols.declaration import Parameter
from qrsym.solvers.dense import Balls, Fractions
from qrsym.solvers.lifting import Lifter
from qrsym.solvers.program import Node, call, literal, table
from qrsym.solvers.solver import InfiniteError
from qrsym.solvers.structured import Structured, UnstructuredError, longest_run
from qrsym.solvers.symbolic import Closed, Symbolic
from qrsym.solvers.traced import Traced

_LONG_RUN = 24  # stages


@dataclass
class ClosedForm:
    """A question's closed form, and those of the quantities around it."""

    question: Question
    plan: Plan
    _structures: dict[str, Expr | None] = dataclasses.field(default_factory=dict, init=False)

    @cached_property
    def solver(self) -> Symbolic:
        """It works in the field of all that the passages, or a shortcut's parameters, hold."""
        question, passages = self.question, self.plan.passages

        def field() -> Field:
            if not passages:
                own = (p.symbol for p in question.protocol.parameters if not p.indexed)
                return Field({question.x, *(question.at.get(x, x) for x in own)})
            chain = question.views.chain
            held = {x for p in passages for x in (*p.weights, *p.durations) if x is not None}
            more = {x for x in (held | {question.x}).difference(chain.weights) if not x.is_Rational}
            # The chain's own field has lifted its weights already.
            own_field = not (more or chain.werner or chain.durations)
            return chain.field if own_field else Field([*chain.weights, *more])

        return Symbolic(field)

    @cached_property
    def given(self) -> Evaluation[Closed]:
        """Any quantity that this one is made of."""
        return Evaluation(self.question.views, self.solver, self.question.x, self.plan.results)

    @cached_property
    def _structured(self) -> Evaluation[Expr]:
        return Evaluation(self.question.views, Structured(), self.question.x, self.plan.results)

    def structure(self, quantity: Quantity) -> Expr | None:
        """A quantity as it was derived, with nothing multiplied out, if that is short enough."""
        if quantity.name not in self._structures:
            self._structures[quantity.name] = None
            with suppress(InfiniteError, UnstructuredError):
                found = None if quantity.axes else self._structured.answer(quantity)
                self._structures[quantity.name] = found
        return self._structures[quantity.name]

    @cached_property
    def stages(self) -> int:
        """The length of the longest run of equal stages in the chain."""
        return max(map(longest_run, self.plan.passages), default=0)

    @property
    def summed(self) -> bool:
        """Whether it has a run so long that its structure is printed, and nothing is cancelled."""
        return self.stages > _LONG_RUN and self.structure(self.question.quantity) is not None

    @property
    def quick(self) -> bool:
        """Whether it is sure to come at once."""
        small = sum(map(len, self.plan.passages)) <= 10 and not self.question.argument
        return small or not self.plan.passages

    @cached_property
    def value(self) -> Nested[Closed]:
        """The result. A long run of equal stages is summed, and its power is held."""
        long = max(map(len, self.plan.passages), default=0) > HIGH and self.stages >= HIGH
        if long and self.summed:
            return cancelled(self.structure(self.question.quantity))
        try:
            return self.given.answer(self.question.quantity)
        except InfiniteError:
            return sympy.oo


def closed_form(question: Question) -> ClosedForm:
    """The closed form. Nothing is solved until its value is read."""
    return ClosedForm(question, plan(question, "formula"))


@dataclass(frozen=True)
class Program:
    """The result with its unit, the checks to run first, and the floats that it holds a point."""

    result: Node
    checks: list[Node]
    width: int


def program(question: Question, arguments: Mapping[str, Parameter]) -> Program:
    """The quantity as code in arguments of these names."""
    quantity, chosen = question.quantity, plan(question, "function")
    inputs = {parameter.symbol: literal(name) for name, parameter in arguments.items()}
    probabilities = [p.symbol for p in arguments.values() if p.domain == "probability"]
    signed = {name for name, p in arguments.items() if p.domain == "real"}
    if quantity.quality and question.protocol.family and not chosen.shortcut:
        # A bundled chain has a trap only where no pair comes. Its fidelity is a limit there.
        inputs |= {x: call("_vanishing", inputs[x]) for x in probabilities}
    solver = Traced(lifter := Lifter(inputs, probabilities))
    checks = _checks(question, lifter, arguments.keys() - signed)
    try:
        value = Evaluation(question.views, solver, question.x, chosen.results).answer(quantity)
    except InfiniteError:
        value = literal("np.inf")
    if isinstance(value, list):
        rows = [value] if quantity.axes == 1 else value
        value = table(list(map(entries, rows)), vector=quantity.axes == 1)
    elif quantity.time:
        tau = lifter(question.at.get(question.tau.symbol, question.tau.symbol)) ** abs(
            quantity.time
        )
        value = value * tau if quantity.time > 0 else value / tau
    cells = 2 * len(question.axis) ** quantity.axes if quantity.axes else 1
    return Program(value, checks, max(solver.width, cells))


def _checks(question: Question, lifter: Lifter, unsigned: set[str]) -> list[Node]:
    """Check, at run time, each condition that the arguments' own ranges do not vouch for."""

    def positive(node: Node) -> bool:
        if node.constant is not None:
            return node.constant >= 0
        safe = node.code in ("{} + {}", "{} * {}", "{} / {}", "1 - {}", "_vanishing({})", *unsigned)
        return safe and all(map(positive, node.operands))

    checks = {
        x: call("_nonnegative", lifter(x), literal(repr(complaint)))
        for x, complaint in conditions(question).items()
        if x.free_symbols and not positive(lifter(x))
    }
    lifter.nodes |= checks
    return list(checks.values())


def _unit(question: Question) -> Expr:
    return question.at[question.tau.symbol] ** question.quantity.time


def _in_sympy(question: Question, chosen: Plan) -> Nested[Expr]:
    if chosen.arithmetic == "symbolic":
        form = ClosedForm(question, chosen)
        return each(form.solver.lower, form.value)
    given = Evaluation(question.views, Fractions(), question.x, chosen.results)
    return each(Fractions.lower, given.answer(question.quantity))


def exact(question: Question) -> Nested[Expr]:
    """The exact value, in SymPy: a fraction, or an expression in fractions."""
    chosen = plan(question, "exact")
    try:
        if chosen.arithmetic in ("balls", "sparse"):
            return _whole_ticks(question, chosen) * _unit(question)
        value = _in_sympy(question, chosen)
    except InfiniteError:
        return sympy.oo
    except IrrationalError as error:
        raise InputError(f"{error} is not a fraction. Leave out --exact.") from None
    return each(lambda x: released(x.replace(Entropy, Entropy.spelt_out) * _unit(question)), value)


def _whole_ticks(question: Question, chosen: Plan) -> Expr:
    """A quantile, which a narrow ball gives exactly."""
    tick = sympy.S.One if chosen.shortcut else question.views.first_clock.tick
    (ball,) = entries(_in_balls(question, chosen))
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
            balls = _refined(lambda: (each(lambda x: compute(x, arb), value), False))
        else:
            balls = _in_balls(question, chosen)
    except InfiniteError:
        return arb.pos_inf()
    if not all(x.is_zero() or vouched(x) for x in entries(balls)):
        raise InputError(
            "not one digit of this value can be vouched for in floating point. Try --exact."
        )
    with precision(128):
        return each(lambda x: x * compute(_unit(question), arb), balls)


def _balls(chosen: Plan) -> Balls:
    if chosen.shortcut:
        return Balls()
    from qrsym.solvers.sparse import Sparse

    return Sparse()


def _in_balls(question: Question, chosen: Plan) -> Nested[arb]:
    def attempt() -> tuple[Nested[arb], bool]:
        solver = _balls(chosen)
        given = Evaluation(question.views, solver, question.x, chosen.results)
        value = given.answer(question.quantity)
        return value, solver.rounded or bool(chosen.shortcut and chosen.shortcut.rounded)

    return _refined(attempt)


def sweep(question: Question) -> Callable[[Sequence[Expr]], NDArray[np.float64]]:
    """The values, in units of τ, at many values of the quantity's argument, from one plan.

    A mass is given by its upper bound, so that it is 0 only where it truly is.
    """
    chosen, name = plan(question, "value"), question.quantity.name
    solver, end = _balls(chosen), arb.upper if name == "latency-pmf" else arb.mid
    if chosen.shortcut and (table := chosen.shortcut.tabulated.get(name)):
        return lambda xs: table(np.array([min(int(x), 2**62) for x in xs], np.int64))

    def value(x: Expr) -> float:
        for bits in (128, 1024):
            with precision(bits):
                ball = Evaluation(question.views, solver, x, chosen.results)[name]
            if ball.is_finite():
                break
        return float(end(ball))

    return lambda xs: np.array(list(map(value, xs)))


def _refined(attempt: Callable[[], tuple[Nested[arb], bool]]) -> Nested[arb]:
    """Raise the precision until all digits are certain, or floats have set the limit."""

    def cleaned(ball: arb) -> arb:
        return arb(0) if ball.contains(0) and ball.rad() < arb(10) ** -400 else ball

    for bits in (128, 512, 2048, 10_000):
        with precision(bits):
            balls, final = attempt()
            balls = each(cleaned, balls)
        if final or all(x.is_zero() or vouched(x) == DIGITS for x in entries(balls)):
            break
    return balls
