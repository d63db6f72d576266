"""A derivative or a series as an expression that generated code evaluates without losing digits.

A cancelled fraction of independent parts is safe in floats. Where parts are related, as p and
(1 − p)^c are, or a sum alternates, the leading orders cancel unseen, and it takes more digits.
"""

import textwrap
from collections.abc import Collection

import sympy
from sympy import Expr
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from qrsym.algebra.field import Field, natural
from qrsym.algebra.functions import Entropy, Recurrence
from qrsym.solvers.lifting import Runtime

_FORMS = {
    sympy.exp: "d({}).exp()",
    sympy.log: "d({}).ln()",
    sympy.Abs: "abs({})",
    sympy.Max: "d({}).max({})",
    sympy.floor: "d(math.floor({}))",
    sympy.ceiling: "d(math.ceil({}))",
    sympy.binomial: "d(math.comb(int({}), int({})))",
    sympy.KroneckerDelta: "d({} == {})",
}


class _Decimals(StrPrinter):  # type: ignore[misc]
    """Python in which every number that is not whole is of the type d."""

    printmethod = None

    def _print(self, expr: Expr) -> str:
        if expr.is_Rational:
            return f"d({expr.p})" if expr.q == 1 else f"(d({expr.p}) / {expr.q})"
        if expr is sympy.E:
            return "d(1).exp()"
        if expr.func in _FORMS:
            return _FORMS[expr.func].format(*map(self._print, expr.args))
        return str(super()._print(expr))

    def _print_Pow(self, power: Expr) -> str:
        base, exponent = (self.parenthesize(x, PRECEDENCE["Pow"]) for x in power.args)
        return f"d({base}).sqrt()" if power.exp == sympy.S.Half else f"{base} ** {exponent}"

    def _print_Sum(self, total: sympy.Sum) -> str:
        term, index, low, high = map(self._print, (total.function, *total.limits[0]))
        return f"sum({term} for {index} in map(d, range(int({low}), int({high}) + 1)))"


def _harmonic(total: sympy.Sum) -> Expr:
    """Σ 1/i or Σ 1/i² from the runtime, which takes no time for any number of terms."""
    ((i, low, n),) = total.limits
    for place in (0, 1):
        if low == 1 and total.function == i ** -(place + 1):
            code = f'lambda n: np.vectorize(_harmonic, otypes="dd")(n)[{place}]'
            return Runtime(sympy.Symbol(code), n)
    return total


def _safe(part: Expr) -> bool:
    exponential = part.as_base_exp()[0].is_number
    return exponential or part.is_Symbol or isinstance(part, Runtime | sympy.KroneckerDelta)


def _printable(part: Expr) -> bool:
    plain = part.is_Symbol or part.is_Rational or part.is_Add or part.is_Mul or part.is_Pow
    return plain or part.func in (*_FORMS, sympy.Sum, sympy.Tuple) or part is sympy.E


def keeping_digits(expr: Expr, probabilities: Collection[Expr]) -> Expr:
    """The expression for floats, or else a call of the runtime that evaluates it in decimals."""
    quick = expr.replace(lambda x: isinstance(x, sympy.Sum), _harmonic)
    if quick.has(Recurrence) or (
        all(map(_safe, Field([quick]).generators)) and not quick.has(sympy.Sum)
    ):
        return quick
    expr = expr.replace(
        Entropy, lambda x: -(x * sympy.log(x) + (1 - x) * sympy.log(1 - x)) / sympy.log(2)
    )
    if not all(map(_printable, sympy.preorder_traversal(expr))):
        return quick
    free = sorted(expr.free_symbols, key=natural)
    every = [*free, *(expr.atoms(sympy.Symbol) - {*free})]
    names = {x: sympy.Symbol(f"a{place}") for place, x in enumerate(every)}
    with sympy.evaluate(False):
        renamed = expr.xreplace(names)
    head = ", ".join(["d", *(str(names[x]) for x in free)])
    body = (
        _Decimals({"order": "none"})
        .doprint(renamed)
        .replace("*", " * ")
        .replace("  *  *  ", " ** ")
    )
    lines = textwrap.indent(
        textwrap.fill(body, 88, break_long_words=False, break_on_hyphens=False), "    "
    )
    places = "".join(f", {place}" for place, x in enumerate(free) if x in probabilities)
    return Runtime(sympy.Symbol(f"_precisely(lambda {head}: (\n{lines}\n){places})"), *free)
