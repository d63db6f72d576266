"""Prints an expression as text that SymPy or Mathematica reads back with the same value.

Both printers extend SymPy's, which calls the method `_print_X` for an expression of class X.
"""

import builtins
import keyword
from collections.abc import Mapping

import sympy
from sympy import Basic
from sympy.core.function import Application, AppliedUndef
from sympy.logic.boolalg import BooleanAtom
from sympy.printing.mathematica import MCodePrinter, known_functions
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from qrsym.algebra.field import term_count
from qrsym.algebra.high_powers import HeldPower
from qrsym.algebra.long_integers import literal
from qrsym.errors import InputError
from qrsym.text.identifiers import ascii_name, identifiers

_GROUP = 100  # terms between two brackets


class _ForSympy(StrPrinter):  # type: ignore[misc]
    """Spells out a symbol whose name means something else to `sympify`, such as N or lambda."""

    printmethod = None  # or an Indexed would print itself

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        name: str = symbol.name
        taken = hasattr(sympy, name) or hasattr(builtins, name) or keyword.iskeyword(name)
        return f"Symbol({name!r})" if taken or not name.isidentifier() else name

    def _print_Add(self, total: sympy.Add, order: str | None = None) -> str:
        """Python's compiler nests once for each +, so a long sum is a sum of bracketed groups."""
        if len(total.args) <= _GROUP:
            return str(super()._print_Add(total, order))
        terms = list(map(self._print, self._as_ordered_terms(total, order)))
        while len(terms) > _GROUP:
            starts = range(0, len(terms), _GROUP)
            terms = [f"({' + '.join(terms[i : i + _GROUP])})" for i in starts]
        return " + ".join(terms).replace(" + -", " - ")

    def _print_Mul(self, product: sympy.Mul) -> str:
        """Python's compiler nests once for each *, so a long product is bracketed in groups."""
        if len(product.args) <= _GROUP:
            return str(super()._print_Mul(product))
        factors = [self.parenthesize(x, PRECEDENCE["Mul"]) for x in product.args]
        starts = range(0, len(factors), _GROUP)
        return "*".join(f"({'*'.join(factors[i : i + _GROUP])})" for i in starts)

    def _print_Integer(self, number: sympy.Integer) -> str:
        return literal(number.p)

    def _print_Rational(self, number: sympy.Rational) -> str:
        return f"{literal(number.p)}/{literal(number.q)}"

    def _print_HeldPower(self, power: HeldPower) -> str:
        return f"Pow({self.stringify(power.args, ', ')}, evaluate=False)"

    def _print_Indexed(self, entry: sympy.Indexed) -> str:
        return f"IndexedBase({entry.base.name!r})[{self.stringify(entry.indices, ', ')}]"


# SymPy's table of Wolfram's names, with some additions and a correction for elliptic_f.
_WOLFRAM = {name: cases[0][1] for name, cases in known_functions.items()} | {
    **{x: x.capitalize() for x in ("Abs", "arg", "binomial", "ceiling", "floor", "im", "re")},
    **{x: x.capitalize() for x in ("fibonacci", "Mod", "sign")},
    "elliptic_f": "EllipticF",
    "totient": "EulerPhi",
}
# The functions that differ by more than a name, with their arguments as {0}, {1}, ….
_WOLFRAM_FORMS = {
    ("atan2", 2): "ArcTan[{1}, {0}]",
    ("betainc", 4): "Beta[{2}, {3}, {0}, {1}]",
    ("betainc_regularized", 4): "BetaRegularized[{2}, {3}, {0}, {1}]",
    ("frac", 1): "Mod[{0}, 1]",  # FractionalPart keeps the sign
    ("HeldPower", 2): "Power[{0}, {1}]",
    ("Heaviside", 2): "Piecewise[{{{{1, {0} > 0}}, {{{1}, {0} == 0}}}}]",  # θ has no value at 0
    ("LambertW", 1): "ProductLog[{0}]",
    ("LambertW", 2): "ProductLog[{1}, {0}]",
    ("log", 2): "Log[{1}, {0}]",
    ("lowergamma", 2): "Gamma[{0}, 0, {1}]",
    ("marcumq", 3): "MarcumQ[{0}, {1}, {2}]",
    ("zeta", 2): "HurwitzZeta[{0}, {1}]",
}


def _unknown(name: str) -> InputError:
    return InputError(f"qrsym does not know {name} in Mathematica. Make it a parameter.")


class _ForMathematica(MCodePrinter):  # type: ignore[misc]
    """Refuses a function whose Wolfram name is unknown, since a guess would stay unevaluated."""

    def __init__(self, names: Mapping[str, str]) -> None:
        super().__init__()
        self.names = names

    def written(self, expr: Basic) -> str:
        """The text. SymPy's `doprint` would read a matrix as an assignment, and a sum as a loop."""
        return self._print(expr)

    def _print(self, expr: object) -> str:
        # Bypass the inherited methods for functions, some of which print other languages.
        if isinstance(expr, Application):
            return self._call(expr)
        if isinstance(expr, BooleanAtom):
            return str(expr)
        return str(super()._print(expr))

    def _call(self, call: Basic) -> str:
        name, parts = call.func.__name__, [self._print(part) for part in call.args]
        if isinstance(call, AppliedUndef):
            head = self.names[name]
        elif isinstance(call, sympy.Piecewise):  # Wolfram's is 0 where no condition holds
            return f"Piecewise[{{{', '.join(parts)}}}, Indeterminate]"
        elif form := _WOLFRAM_FORMS.get((name, len(parts))):
            return form.format(*parts)
        elif name in _WOLFRAM or name in ("And", "Or", "Not"):
            head = _WOLFRAM.get(name, name)
        else:
            raise _unknown(name)
        return f"{head}[{', '.join(parts)}]"

    def _print_Indexed(self, entry: sympy.Indexed) -> str:
        return f"{self._print(entry.base.label)}[{self.stringify(entry.indices, ', ')}]"

    def _print_ComplexRootOf(self, root: sympy.CRootOf) -> str:
        """Wolfram counts the roots from 1, and also has the real ones first, in rising order."""
        polynomial = self._print(root.poly.as_expr(sympy.Symbol("#1")))
        return f"Root[{polynomial} &, {root.index + 1}]"

    def _print_Sum(self, over: sympy.Sum) -> str:
        limits = self.stringify(over.limits[::-1], ", ")  # Wolfram has the outermost first
        return f"{over.func.__name__}[{self._print(over.function)}, {limits}]"

    _print_Product = _print_Sum
    _print_ExprCondPair = MCodePrinter._print_Tuple  # noqa: SLF001  SymPy names its hooks so

    def _print_not_supported(self, expr: Basic) -> str:
        raise _unknown(type(expr).__name__)


def for_sympy(expr: Basic) -> str:
    """Text for `sympify`."""
    long = term_count(expr) > 1000  # too slow to sort
    return str(_ForSympy({"order": "none" if long else None}).doprint(expr))


def for_mathematica(expr: Basic) -> str:
    """Wolfram Language, where _ is a pattern and capitals are taken: p_1 is p1, and N is n."""

    def clean(name: str) -> str:
        text = ascii_name(name).replace("_", "")
        return text[0].lower() + text[1:]

    symbols = expr.atoms(sympy.Symbol)
    spelt = sorted({x.name for x in symbols | expr.atoms(AppliedUndef)})
    names = identifiers(spelt, clean, lambda _: False, "x")
    renamed = expr.xreplace({x: sympy.Symbol(names[x.name]) for x in symbols})
    return _ForMathematica(names).written(renamed)
