"""Formula: one quantity of one model, as SymPy, LaTeX, text or a NumPy function."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import sympy
from sympy import Expr

from qrsym.algebra.field import Field
from qrsym.algebra.high_powers import with_ordinary_powers
from qrsym.algebra.long_integers import allowing_long_integers
from qrsym.algebra.rational_function import Poly, Ratio
from qrsym.algebra.sympy_extensions import Entropy, Recurrence, written_out
from qrsym.analysis import numpy_function
from qrsym.analysis.closed_form import ClosedForm, closed_form
from qrsym.analysis.evaluation import Nested, each
from qrsym.analysis.formula_calculus import (
    Derived,
    Step,
    coded,
    derived,
    expanding,
    stated,
    summed,
    variable,
)
from qrsym.analysis.question import Question
from qrsym.errors import InputError, NoClosedFormError, TooLargeError
from qrsym.text.console_encoding import for_console
from qrsym.typesetting import algebra_systems, line_breaking, series_display
from qrsym.typesetting.display import Display
from qrsym.typesetting.equations import display


class Formula:
    """An exact result in units of τ. Nothing is derived until it is asked for."""

    def __init__(
        self, question: Question, steps: tuple[Step, ...] = (), source: ClosedForm | None = None
    ) -> None:
        self._question, self._steps, self._shared = question, steps, source

    def diff(self, name: str) -> Formula:
        """The derivative in a parameter, or in a symbol that stands in one's value."""
        return self._then(Step(variable(self._question, name).symbol))

    def series(self, name: str, around: object = 0, terms: int = 2) -> Formula:
        """The first non-zero terms around a number. `.expr` has them without the remainder."""
        parameter = variable(self._question, name)
        return self._then(expanding(self._question, parameter, around, terms, self._steps))

    def _then(self, step: Step) -> Formula:
        return Formula(self._question, (*self._steps, step), self._source)

    @cached_property
    def _source(self) -> ClosedForm:
        """The quantity's own closed form, before any step."""
        return self._shared or closed_form(self._question)

    @cached_property
    def _derived(self) -> Nested[Derived]:
        return derived(self._source, self._steps)

    @cached_property
    def _form(self) -> ClosedForm:
        if not self._steps:
            return self._source
        return closed_form(stated(self._question, each(summed, self._derived)))

    @cached_property
    def _display(self) -> Display:
        if not self._steps:
            return display(self._form)
        return series_display.display(self._source, self._steps, self._derived)

    @cached_property
    def _coded(self) -> Question:
        """What the function answers. It has its unit, in which the steps' symbols may stand too."""
        question, steps = self._question, self._steps
        if not steps:
            return question
        unit = question.unit
        unit = unit if unit.has(*(step.x for step in steps)) else sympy.S.One
        value = self._derived if unit == 1 else derived(self._source, steps, unit)
        return coded(question, steps, each(lambda x: summed(x) / unit, value))

    @cached_property
    def _fitted(self) -> Display:
        return line_breaking.fit(self._display)

    @cached_property
    def expr(self) -> Expr:
        """A SymPy expression, or matrix. A recurrence of symbolic length is its equations."""
        value: Expr = each(self._form.solver.to_sympy, self._form.value)
        if isinstance(value, list):
            return self._matrix(each(with_ordinary_powers, value))
        if isinstance(value, Recurrence):
            step, start, items, entry = value.args
            if items.is_Integer:
                return with_ordinary_powers(Recurrence.unrolled(step, start, items, entry, most=10))
            return with_ordinary_powers(sympy.Tuple(*value.equations()))
        return with_ordinary_powers(
            value.replace(Entropy, Entropy.written_out) if value.has(Entropy) else value
        )

    def _matrix(self, value: list[Expr]) -> Expr:
        return sympy.ImmutableMatrix([value] if self._question.quantity.axes == 1 else value)

    @cached_property
    def fraction(self) -> tuple[Poly, Poly]:
        """The coprime FLINT numerator and denominator of a rational function."""
        ratio, quantity = self._form.value, self._question.quantity
        if isinstance(ratio, Ratio) and all(
            x.is_Symbol for x in self._form.solver.field.generators
        ):
            field = self._form.solver.field
        elif isinstance(self.expr, Expr) and not quantity.axes:
            field = Field([expr := written_out(self.expr)], hold=False)
            ratio = field.from_sympy(expr)
        if not isinstance(ratio, Ratio) or not all(x.is_Symbol for x in field.generators):
            raise InputError(f"{quantity.name} is not one rational function. Use .expr.")
        return ratio.num, ratio.den

    @allowing_long_integers()
    def latex(self, width: float | str = line_breaking.COLUMN) -> str:
        """One display environment for amsmath that fits the width, in points or as "8.5cm"."""
        room = line_breaking.points(width)
        fitted = (
            self._fitted if room == line_breaking.COLUMN else line_breaking.fit(self._display, room)
        )
        return line_breaking.environment(fitted, room)

    @allowing_long_integers()
    def text(self) -> str:
        """The same form for a terminal."""
        return line_breaking.terminal(self._fitted)

    @allowing_long_integers()
    def sympy(self) -> str:
        """Text that `sympy.sympify` reads back."""
        return algebra_systems.for_sympy(self.expr)

    @allowing_long_integers()
    def mathematica(self) -> str:
        """Text for Mathematica."""
        if not any(step.centre for step in self._steps):
            return algebra_systems.for_mathematica(self.expr)
        value = each(series_display.for_mathematica, self._derived)
        return algebra_systems.for_mathematica(
            self._matrix(value) if isinstance(value, list) else value
        )

    @allowing_long_integers()
    def python(self) -> str:
        """A module's source: one function, named as the quantity, that needs NumPy alone."""
        closed = ""
        with suppress(NoClosedFormError, TooLargeError):
            closed = self.text() if self._form.quick else ""
        return numpy_function.source(self._coded, closed)

    @allowing_long_integers()
    def function(self) -> Callable[..., Any]:
        """That function. Only that of a derivative or a series needs the closed form."""
        return numpy_function.compiled(self._coded)

    @allowing_long_integers()
    def _repr_latex_(self) -> str:
        return "\n".join(f"$$\n{block}$$" for block in line_breaking.mathjax(self._fitted))

    @allowing_long_integers()
    def __str__(self) -> str:
        return line_breaking.terminal(self._fitted, for_console).rstrip()

    def __repr__(self) -> str:
        what = "".join(f"{step} of " for step in self._steps[::-1]) + self._question.quantity.name
        return for_console(f"<Formula: {what} of {self._question.protocol.name}>")
