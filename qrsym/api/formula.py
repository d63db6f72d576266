"""Formula: one quantity of one model, as SymPy, LaTeX, text or a NumPy function."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any

import sympy
from sympy import Expr

from qrsym.algebra.digits import any_length
from qrsym.algebra.field import Field
from qrsym.algebra.forms.display import Display
from qrsym.algebra.functions import Entropy, Recurrence
from qrsym.algebra.ratio import Poly, Ratio
from qrsym.alphabet import legible
from qrsym.analysis.answers import Closed, each
from qrsym.analysis.case import Request
from qrsym.api import coding
from qrsym.api.displaying import display
from qrsym.errors import InputError, NoClosedFormError, TooLargeError
from qrsym.solvers.solver import InfiniteError
from qrsym.writers import algebra_systems, latex, python
from qrsym.writers.python import Function


class Formula:
    """An exact result in units of τ. Nothing is derived until it is asked for."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._case = Closed(request)

    @cached_property
    def _value(self) -> Any:
        try:
            return self._case[self._request.quantity.name]
        except InfiniteError:
            return sympy.oo

    @cached_property
    def _display(self) -> Display:
        return display(self._case, self._value)

    @cached_property
    def expr(self) -> Any:
        """A SymPy expression, or matrix. A recurrence of symbolic length is its equations."""
        value = each(self._case.solver.lower, self._value)
        if isinstance(value, list):
            return sympy.ImmutableMatrix([value] if self._request.quantity.axes == 1 else value)
        if isinstance(value, Recurrence):
            step, start, items, entry = value.args
            if items.is_Integer:
                return Recurrence.unrolled(step, start, items, entry, most=10)
            return sympy.Tuple(*value.equations())
        return value.replace(Entropy, Entropy.spelt_out) if value.has(Entropy) else value

    @cached_property
    def fraction(self) -> tuple[Poly, Poly]:
        """The coprime FLINT numerator and denominator of a rational function."""
        ratio = self._value
        if isinstance(ratio, Ratio):
            field = self._case.solver.field
        elif isinstance(self.expr, Expr) and not self._request.quantity.axes:
            field = Field([self.expr])
            ratio = field.lift(self.expr)
        if not isinstance(ratio, Ratio) or not all(x.is_Symbol for x in field.generators):
            raise InputError(
                f"{self._request.quantity.name} is not one rational function. Use .expr."
            )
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
        request = self._request
        return python.module(request.protocol.title, request.model, [self._code()], standalone=True)

    @any_length()
    def function(self) -> Callable[..., Any]:
        """That function. It does not need the closed form, so it exists for larger chains too."""
        request, namespace = self._request, dict[str, Any]()
        code = coding.function(request, closed="")
        source = python.module(request.protocol.title, request.model, [code], standalone=True)
        exec(compile(source, f"<qrsym {request.quantity.name}>", "exec"), namespace)
        function: Callable[..., Any] = namespace[code.name]
        names = {
            p.name: name for name, p in coding.argument_names(request).items() if p.name != name
        }

        @wraps(function)
        def renaming(*values: Any, **named: Any) -> Any:
            return function(*values, **{names.get(name, name): x for name, x in named.items()})

        return renaming if names else function

    @cached_property
    def _fitted(self) -> Display:
        return latex.fit(self._display)

    @any_length()
    def _code(self, closed: bool = False) -> Function:
        """With `closed`, or for a small chain, the docstring holds the formula if it is short."""
        text = ""
        try:
            if closed or self._request.small:
                text = self.text()
        except (NoClosedFormError, TooLargeError):
            pass
        lines = [
            x
            for line in text.splitlines()
            for x in textwrap.wrap(line, 92, subsequent_indent="    ")
        ]
        return coding.function(self._request, "\n".join(lines) if len(lines) <= 40 else "")

    @any_length()
    def _repr_latex_(self) -> str:
        return "\n".join(f"$$\n{block}$$" for block in latex.mathjax(self._fitted))

    @any_length()
    def __str__(self) -> str:
        return latex.terminal(self._fitted, legible).rstrip()

    def __repr__(self) -> str:
        return legible(f"<Formula: {self._request.quantity.name} of {self._request.model}>")
