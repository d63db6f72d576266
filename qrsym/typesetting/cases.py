"""Lays out a formula that has one closed form in each of several intervals of a parameter.

An end that is no fraction gets a name such as r_1, which is defined after the cases: by its square
root, or by its first digits and its polynomial.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np
import sympy
from sympy import Expr

from qrsym.algebra.real_roots import INFINITY, Root, Span
from qrsym.typesetting.display import Display, Equation
from qrsym.typesetting.markup import Markup, atom, label
from qrsym.typesetting.remarks import math_label
from qrsym.typesetting.short_forms.shortener import Shortener
from qrsym.typesetting.symbol_table import SymbolTable

_SIGNS = {True: (r"\le", "≤"), False: ("<", "<")}  # by whether the end belongs to the interval
_SHORT_ROOT = 10**6  # a quadratic with larger coefficients is left as a polynomial


def cases(forms: Sequence[Display], x: Expr, spans: Sequence[Span]) -> Display:
    """The display of several closed forms, each of which holds where x is in its span."""
    table = forms[0].symbols
    letter = next(y * n for n in count(1) for y in "rsuv" if not table.starts_with(y * n))
    names: dict[Root, Markup] = {INFINITY: label(r"\infty", "inf")}
    defined: list[Equation] = []
    for end in dict.fromkeys(y for span in spans for y in (span.low, span.high) if y != INFINITY):
        if end.fraction is None:
            names[end] = math_label(sympy.Symbol(f"{letter}_{len(defined) + 1}"), table)
            defined.append(_definition(names[end], end, x, table))
        else:
            names[end] = label(str(end.fraction), str(end.fraction))

    def condition(span: Span) -> Markup:
        low, high, name = names[span.low].value, names[span.high].value, math_label(x, table).value
        parts = zip(low, _SIGNS[span.has_low], name, _SIGNS[span.has_high], high, strict=True)
        return label(*map(" ".join, parts))

    return replace(
        forms[0],
        equations=tuple(form.equations[0] for form in forms),
        parts=tuple(part for form in forms for part in form.parts),
        conditions=tuple(map(condition, spans)),
        ends=tuple(defined),
    )


def _definition(name: Markup, root: Root, x: Expr, table: SymbolTable) -> Equation:
    digits = np.format_float_positional(float(root), 8, fractional=False, trim="-")

    def with_digits(markup: Markup, tex: str = "", text: str = "") -> Markup:
        return label(
            rf"{markup.value[0]} \approx {digits}{tex}", f"{markup.value[1]} ≈ {digits}{text}"
        )

    if len(root.coefficients) == 3 and max(map(abs, root.coefficients)) < _SHORT_ROOT:
        return name, with_digits(math_label(root.to_sympy(), table))
    polynomial = sympy.Poly(root.coefficients[::-1], x).as_expr()
    written = Shortener(frozenset(), bars=False).expression(polynomial)
    left = with_digits(name, r"\ \text{solves}\ 0", " solves 0")
    return left, written.rewritten({atom(x): name}.get)
