"""The functions that a quantity of a user's own may call, beyond those of any arithmetic.

The parser leaves such a call as it is written, as an undefined SymPy function, so that it prints as
the same text. `filled_in` then puts in the values of the symbols and the meanings of the functions.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial

import sympy
from sympy import Expr
from sympy.core.function import AppliedUndef

from qrsym.algebra.high_powers import rebuilt
from qrsym.algebra.parse import Point
from qrsym.algebra.sympy_extensions import Entropy


def _extreme(kind: Callable[..., Expr], *values: Expr) -> Expr:
    """A maximum or a minimum. Only numbers are compared, since polynomials take SymPy hours."""
    known = all(x.is_Number or (x.is_number and x.is_comparable) for x in values)
    return kind(*values, evaluate=known or any(x.is_infinite for x in values))


def _log(x: Expr) -> Expr:
    return sympy.log(x, evaluate=bool(x.is_number))


def _plob(eta: Expr) -> Expr:
    """−log₂(1 − η), the capacity of a lossy channel, written so that it has no minus sign."""
    return sympy.oo if eta == 1 else _log(1 / (1 - eta)) / sympy.log(2)


_MEANINGS: dict[str, Callable[..., Expr]] = {
    "min": partial(_extreme, sympy.Min),
    "max": partial(_extreme, sympy.Max),
    "log2": lambda x: _log(x) / sympy.log(2),
    "entropy": Entropy,
    "plob": _plob,
}
# For the parser: whether each function takes two or more arguments, and not just one.
TAKES_SEVERAL = {name: name in ("min", "max") for name in _MEANINGS}


def filled_in(expr: Expr, values: Point) -> Expr:
    """The expression with values for its symbols, and with each call replaced by its meaning."""

    @cache
    def visit(part: Expr) -> Expr:
        if not part.args:
            return values.get(part, part)
        inner = tuple(map(visit, part.args))
        if any(x in (sympy.nan, sympy.zoo) for x in inner):
            return sympy.nan
        if isinstance(part, AppliedUndef):
            return _MEANINGS[part.name](*inner)
        if isinstance(part, sympy.Max | sympy.Min):
            return _extreme(part.func, *inner)
        if isinstance(part, sympy.log):
            return _log(*inner)
        if part.is_Pow and not (part.exp.is_Integer or inner[0].is_number):
            return sympy.Pow(*inner, evaluate=False)  # or SymPy would ask for the sign of the base
        return rebuilt(part, inner)

    return visit(expr)


def domain_conditions(expr: Expr) -> Iterator[tuple[Expr, str]]:
    """The parts that must not be negative, innermost first, each with the complaint if it is."""
    for part in sympy.postorder_traversal(expr):
        name = part.func.__name__
        if name in ("entropy", "plob"):
            for x in (part.args[0], 1 - part.args[0]):
                yield x, f"the argument of {name} is outside [0, 1]"
        elif name in ("log", "log2"):
            yield part.args[0], "it takes the logarithm of a negative number"
        elif part.is_Pow and part.exp.is_number and not part.exp.is_Integer:
            yield part.base, "it takes a root of a negative number"
