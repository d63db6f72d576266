"""The best policy along one parameter: a `PiecewisePolicy`, whose pieces each have a closed form.

analysis/along_parameter.py finds the intervals, and typesetting/cases.py lays them out.
"""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping
from functools import cached_property

import sympy
from sympy import Expr

from qrsym.algebra.long_integers import allowing_long_integers
from qrsym.algebra.real_roots import Span
from qrsym.analysis.along_parameter import policy_intervals, question_along
from qrsym.analysis.best_policy import Chosen
from qrsym.analysis.closed_form import closed_form
from qrsym.api.formula import Formula
from qrsym.api.model import Model
from qrsym.api.policy_report import OnePolicy, as_text, in_words
from qrsym.errors import InputError
from qrsym.studies.grid import interval
from qrsym.templating import render
from qrsym.text.console_encoding import for_console
from qrsym.typesetting import algebra_systems, line_breaking
from qrsym.typesetting.cases import cases
from qrsym.typesetting.display import Display
from qrsym.typesetting.equations import display


class Piece(OnePolicy):
    """One interval of a PiecewisePolicy.

    low, high        its ends, as exact SymPy numbers
    formula          the Formula of the optimum in it, in the one parameter
    actions, model   as for a Policy
    """

    def __init__(self, span: Span, chosen: Chosen) -> None:
        super().__init__(chosen)
        self.low, self.high = span.low.to_sympy(), span.high.to_sympy()
        self._span, self._form = span, closed_form(chosen.under_policy(chosen.asked))
        self.formula = Formula(self._form.question, source=self._form)

    def __repr__(self) -> str:
        return f"<Piece from {float(self._span.low):.8g} to {float(self._span.high):.8g}>"


class PiecewisePolicy:
    """The result of `qrsym.policy` with `along`. Print it for a report.

    `pieces` has the intervals in rising order. `expr`, `latex()`, `text()`, `sympy()` and
    `mathematica()` give the optimum as one formula with cases, in units of the step τ.
    """

    def __init__(self, x: Expr, found: list[tuple[Span, Chosen]]) -> None:
        self._x, self._spans = x, [span for span, _ in found]
        self._policies = [chosen for _, chosen in found]
        self.pieces = [Piece(*own) for own in found]

    @cached_property
    def expr(self) -> Expr:
        """The optimum as a SymPy Piecewise."""

        def condition(piece: Piece, span: Span) -> sympy.Basic:
            # SymPy would take long to isolate the roots again, only to compare them with a symbol.
            ends = ((piece.low, self._x, span.has_low), (self._x, piece.high, span.has_high))
            return sympy.And(
                *((sympy.Le if x else sympy.Lt)(a, b, evaluate=False) for a, b, x in ends)
            )

        both = zip(self.pieces, self._spans, strict=True)
        return sympy.Piecewise(
            *((x.formula.expr, condition(x, y)) for x, y in both), evaluate=False
        )

    @cached_property
    def _display(self) -> Display:
        return cases([display(x._form) for x in self.pieces], self._x, self._spans)  # noqa: SLF001

    @allowing_long_integers()
    def latex(self, width: float | str = line_breaking.COLUMN, *, label: str = "") -> str:
        """A LaTeX display with cases. The arguments are those of `Formula.latex`."""
        line_breaking.require_label(label)
        room = line_breaking.points(width)
        return line_breaking.environment(line_breaking.fit(self._display, room), room, label)

    @allowing_long_integers()
    def text(self) -> str:
        """The formula as plain text, with a line for each case."""
        return line_breaking.terminal(line_breaking.fit(self._display))

    @allowing_long_integers()
    def sympy(self) -> str:
        """The formula as text that `sympy.sympify` reads back."""
        return algebra_systems.for_sympy(self.expr)

    @allowing_long_integers()
    def mathematica(self) -> str:
        """The formula as text that Mathematica reads."""
        return algebra_systems.for_mathematica(self.expr)

    @allowing_long_integers()
    def json(self) -> str:
        """The pieces as JSON. Each end is there as a number, and as text that SymPy reads."""

        def record(piece: Piece, span: Span) -> dict[str, object]:
            return {
                "from": float(span.low),
                "to": "inf" if math.isinf(high := float(span.high)) else high,
                "formula": piece.formula.sympy(),
                "actions": as_text(piece.actions),
                "from_exact": algebra_systems.for_sympy(piece.low),
                "to_exact": algebra_systems.for_sympy(piece.high),
            }

        return json.dumps({"pieces": list(map(record, self.pieces, self._spans, strict=True))})

    def policies(self) -> str:
        """Each interval with its policy, in words."""
        first = self._policies[0]
        wordings = (in_words(chosen, chosen.process) for chosen in self._policies)
        conditions = (x.value[1] for x in self._display.conditions)
        return render(
            "api/piecewise.txt",
            target=first.target,
            decisions=first.asked.protocol.decisions,
            pieces=list(zip(conditions, wordings, strict=True)),
        )

    @allowing_long_integers()
    def mathjax(self) -> list[str]:
        """The formula for where math mode is already open, in one or more blocks."""
        return line_breaking.mathjax(line_breaking.fit(self._display))

    def _repr_latex_(self) -> str:
        return "\n".join(f"$$\n{block}$$" for block in self.mathjax())

    def __repr__(self) -> str:
        return for_console(f"{self.text()}\n{self.policies()}").rstrip()


def piecewise_policy(
    model: Model,
    quantity: str,
    at: Mapping[str, object],
    along: Mapping[str, object],
    minimize: bool | None,
    progress: Callable[[str], None],
) -> PiecewisePolicy:
    """What `qrsym.policy` returns with `along`."""
    if not isinstance(along, Mapping) or len(along) != 1:
        raise InputError("give one parameter and its range, as --along NAME=LO:HI.")
    ((name, ends),) = along.items()
    question, x = question_along(model.protocol, quantity, at, str(name))
    return PiecewisePolicy(
        x, policy_intervals(question, x, interval(name, ends).ends, minimize, progress)
    )
