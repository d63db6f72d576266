"""Solves linear equations for their `Unknown`s, by Gauss–Jordan elimination on rational functions.

An equation is an expression that must be 0. There may be more equations than unknowns, or fewer.
"""

from collections.abc import Iterable, Sequence
from itertools import count

import sympy
from sympy import Expr

from qrsym.algebra.field import Field, term_count
from qrsym.algebra.rational_function import Ratio, variables
from qrsym.sizes.sequences import Unknown
from qrsym.solvers.elimination import substitute
from qrsym.work_limits import require_work

type Form = dict[int, Ratio]  # {the field's variable for an unknown: its coefficient}
_CONSTANT = -1  # the key of a form's constant term
_MAX_TERMS = 100_000
TOO_LARGE = "the formula for every size is too large. Give some parameters values with --at."
_numbers = count()


class InconsistentError(ArithmeticError):
    """The equations have no solution, or they leave open a value that is asked for."""


def unknown() -> Expr:
    """A new unknown."""
    return Unknown(f"C{next(_numbers)}")


class Solution:
    """The general solution of some equations. `others` are the expressions to be asked for."""

    def __init__(self, equations: Sequence[Expr], others: Iterable[Expr]) -> None:
        self.field = Field([*equations, *others])
        self._unknowns = {v for v, x in enumerate(self.field.generators) if isinstance(x, Unknown)}
        self._solved: dict[int, Form] = {}  # each unknown in terms of those that are still free
        for equation in equations:
            self._impose(self._form(equation))

    def _form(self, expr: Expr) -> Form:
        """A linear expression in the free unknowns."""
        ratio = self.field.from_sympy(expr)
        form, constant = {}, ratio.num
        for v in sorted(self._unknowns.intersection(variables(ratio.num))):
            slope = ratio.num.derivative(v)
            form[v] = Ratio.of(slope, ratio.den)
            constant -= slope * self.field.context.gen(v)
        form[_CONSTANT] = Ratio.of(constant, ratio.den)
        for v in [v for v in form if v in self._solved]:
            substitute(form, v, self._solved[v])
        return {v: x for v, x in form.items() if x}

    def _impose(self, form: Form) -> None:
        free = [v for v in form if v != _CONSTANT]
        if not free:
            if form:
                raise InconsistentError
            return
        size = sum(map(term_count, form.values()))
        require_work(size, _MAX_TERMS, TOO_LARGE)
        # Of equally short pivots take the latest unknown, so that earlier ones stay as they are.
        v = min(free, key=lambda v: (term_count(form[v]), -v))
        pivot = form.pop(v)
        solved = {u: -x / pivot for u, x in form.items()}
        for other in self._solved.values():
            if v in other:
                substitute(other, v, solved)
        self._solved[v] = solved

    def general(self, expr: Expr) -> Expr:
        """A linear expression, in the unknowns that the equations leave free."""
        names = (*self.field.generators, sympy.S.One)  # so that _CONSTANT stands for 1
        return sympy.Add(*(self.field.to_sympy(x) * names[v] for v, x in self._form(expr).items()))

    def value(self, expr: Expr) -> Ratio:
        """A linear expression that the equations determine."""
        form = self._form(expr)
        if form.keys() - {_CONSTANT}:
            raise InconsistentError
        return form.get(_CONSTANT, self.field.from_sympy(sympy.S.Zero))
