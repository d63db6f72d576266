"""Formula: one quantity of one model, as SymPy, LaTeX, text or a NumPy function."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import sympy
from sympy import Expr

from qrsym.algebra.digits import any_length
from qrsym.algebra.field import Field
from qrsym.algebra.forms.display import Display
from qrsym.algebra.functions import Entropy, Recurrence, spelt_out
from qrsym.algebra.ratio import Poly, Ratio
from qrsym.alphabet import legible
from qrsym.analysis.evaluation import each
from qrsym.analysis.methods import ClosedForm, closed_form
from qrsym.analysis.question import Question
from qrsym.errors import InputError, NoClosedFormError, TooLargeError
from qrsym.writers import algebra_systems, latex, signatures
from qrsym.writers.equations import display


class Formula:
    """An exact result in units of τ. Nothing is derived until it is asked for."""

    def __init__(self, question: Question) -> None:
        self._question = question

    @cached_property
    def _form(self) -> ClosedForm:
        return closed_form(self._question)

    @cached_property
    def _display(self) -> Display:
        return display(self._form)

    @cached_property
    def _fitted(self) -> Display:
        return latex.fit(self._display)

    @cached_property
    def expr(self) -> Expr:
        """A SymPy expression, or matrix. A recurrence of symbolic length is its equations."""
        value: Expr = each(self._form.solver.lower, self._form.value)
        if isinstance(value, list):
            return sympy.ImmutableMatrix([value] if self._question.quantity.axes == 1 else value)
        if isinstance(value, Recurrence):
            step, start, items, entry = value.args
            if items.is_Integer:
                return Recurrence.unrolled(step, start, items, entry, most=10)
            return sympy.Tuple(*value.equations())
        return value.replace(Entropy, Entropy.spelt_out) if value.has(Entropy) else value

    @cached_property
    def fraction(self) -> tuple[Poly, Poly]:
        """The coprime FLINT numerator and denominator of a rational function."""
        ratio, quantity = self._form.value, self._question.quantity
        if isinstance(ratio, Ratio):
            field = self._form.solver.field
        elif isinstance(self.expr, Expr) and not quantity.axes:
            field = Field([expr := spelt_out(self.expr)])
            ratio = field.lift(expr)
        if not isinstance(ratio, Ratio) or not all(x.is_Symbol for x in field.generators):
            raise InputError(f"{quantity.name} is not one rational function. Use .expr.")
        return ratio.num, ratio.den

    @any_length()
    def latex(self, width: float | str = latex.COLUMN) -> str:
        """One display environment for amsmath that fits the width, in points or as "8.5cm"."""
        room = latex.points(width)
        fitted = self._fitted if room == latex.COLUMN else latex.fit(self._display, room)
        return latex.environment(fitted, room)

    @any_length()
    def text(self) -> str:
        """The same form for a terminal."""
        return latex.terminal(self._fitted)

    @any_length()
    def sympy(self) -> str:
        """Text that `sympy.sympify` reads back."""
        return algebra_systems.for_sympy(self.expr)

    @any_length()
    def mathematica(self) -> str:
        """Text for Mathematica."""
        return algebra_systems.for_mathematica(self.expr)

    @any_length()
    def python(self) -> str:
        """A module's source: one function, named as the quantity, that needs NumPy alone."""
        closed = ""
        with suppress(NoClosedFormError, TooLargeError):
            closed = self.text() if self._form.quick else ""
        return signatures.source(self._question, closed)

    @any_length()
    def function(self) -> Callable[..., Any]:
        """That function. It does not need the closed form, so it exists for larger chains too."""
        return signatures.compiled(self._question)

    @any_length()
    def _repr_latex_(self) -> str:
        return "\n".join(f"$$\n{block}$$" for block in latex.mathjax(self._fitted))

    @any_length()
    def __str__(self) -> str:
        return latex.terminal(self._fitted, legible).rstrip()

    def __repr__(self) -> str:
        return legible(
            f"<Formula: {self._question.quantity.name} of {self._question.protocol.name}>"
        )
