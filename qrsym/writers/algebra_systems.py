"""Expressions as text that SymPy or Mathematica reads back."""

import builtins
import keyword
from typing import Any

import sympy
from sympy.printing.mathematica import MCodePrinter
from sympy.printing.str import StrPrinter

from qrsym.algebra.field import term_count
from qrsym.writers.names import ascii_name, identifiers


class _ForSympy(StrPrinter):  # type: ignore[misc]
    """Spells out a symbol whose name means something else to `sympify`, such as N or lambda."""

    printmethod = None  # or an Indexed would print itself

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        name: str = symbol.name
        taken = hasattr(sympy, name) or hasattr(builtins, name) or keyword.iskeyword(name)
        return f"Symbol({name!r})" if taken or not name.isidentifier() else name

    def _print_Indexed(self, entry: sympy.Indexed) -> str:
        return f"IndexedBase({entry.base.name!r})[{self.stringify(entry.indices, ', ')}]"


class _ForMathematica(MCodePrinter):  # type: ignore[misc]
    def _print_Indexed(self, entry: sympy.Indexed) -> str:
        return f"{entry.base.name}[{self.stringify(entry.indices, ', ')}]"

    def _print_Function(self, call: sympy.Function) -> str:
        name = call.func.__name__
        return f"{name[0].upper()}{name[1:]}[{self.stringify(call.args, ', ')}]"

    def _print_Sum(self, over: sympy.Sum) -> str:
        limits = self.stringify(over.limits[0], ", ")
        return f"{over.func.__name__}[{self._print(over.function)}, {{{limits}}}]"

    _print_Product = _print_Sum
    _print_binomial = _print_KroneckerDelta = _print_Function


def for_sympy(expr: Any) -> str:
    """Text for `sympify`."""
    long = term_count(expr) > 1000  # too slow to sort
    return str(_ForSympy({"order": "none" if long else None}).doprint(expr))


def for_mathematica(expr: Any) -> str:
    """Wolfram Language, where _ is a pattern and capitals are taken: p_1 is p1, and N is n."""

    def clean(name: str) -> str:
        text = ascii_name(name).replace("_", "")
        return text[0].lower() + text[1:]

    names = identifiers(
        sorted(x.name for x in expr.atoms(sympy.Symbol)), clean, lambda _: False, "x"
    )
    renamed = expr.xreplace({sympy.Symbol(old): sympy.Symbol(new) for old, new in names.items()})
    return str(_ForMathematica()._print(renamed))
