"""Checks a formula from a paper against the one that qrsym derives, and suggests a correction.

The check is symbolic and has two parts. With the step length tau set to 1, the two formulae must be
identical; if not, each single change of sign is tried as a correction. And the printed formula must
carry the power of tau that the quantity's unit needs. A formula for a family of models, such as n
heralding rounds, is checked at each of a list of sizes.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import sympy
from sympy import Expr

from qrsym.algebra.field import is_zero, natural_order
from qrsym.algebra.sympy_extensions import written_out
from qrsym.analysis.quantities import QUANTITIES, TAU
from qrsym.api.model import model


@dataclass(frozen=True)
class Printed:
    """A formula as a paper prints it, with its factors of tau."""

    label: str
    model: str
    quantity: str
    formula: Expr | Callable[[int], Expr]  # for a family, it may be a function of the size
    sizes: Mapping[str, Sequence[int]] = field(default_factory=dict)  # {symbol: values to try}


def same(left: Expr, right: Expr) -> bool:
    """Whether two expressions, or two matrices, are identically equal."""
    if left.is_Matrix:
        return left.shape == right.shape and all(map(is_zero, left - right))
    return is_zero(left - right)


def _signs_flipped(expr: Expr) -> Iterator[tuple[Expr, Expr]]:
    """Each term of each sum in the expression, and the expression with that term negated."""
    if not (expr.is_Add or expr.is_Mul or expr.is_Pow):
        return
    for place, part in enumerate(expr.args):
        negated = [(part, -part)] if expr.is_Add else []
        for term, changed in [*negated, *_signs_flipped(part)]:
            yield term, expr.func(*expr.args[:place], changed, *expr.args[place + 1 :])


def _counterexample(printed: Expr, derived: Expr, size: str) -> str:
    """Text that names a simple point where the two formulae differ. `size` is "n = 2", or ""."""
    symbols = sorted((printed - derived).free_symbols, key=natural_order)
    for values in product(map(sympy.Rational, ("1/2", "1", "1/3", "2/7")), repeat=len(symbols)):
        point = dict(zip(symbols, values, strict=True))
        if (theirs := printed.subs(point)) != (ours := derived.subs(point)):
            settings = [f"{x} = {value}" for x, value in point.items()]
            where = ", ".join([size, *settings] if size else settings)
            return f"at `{where}` it gives {theirs}, not {ours}"
    return "none at simple values"


def compare(printed: Printed) -> list[str]:
    """A row of a Markdown table: label, quantity, verdict, correction and counterexample."""
    ((symbol, sizes),) = printed.sizes.items() or [("", [0])]  # size 0 stands for no family
    subject = model(printed.model)
    tau, general = TAU.symbol, printed.formula
    derived = {
        n: subject.formula(printed.quantity, **({symbol: n} if n else {})).expr for n in sizes
    }
    in_steps = {tau: sympy.S.One}

    def at_size(formula: Expr, n: int) -> Expr:
        whole = formula if isinstance(formula, sympy.Basic) else formula(n)
        return written_out(whole, {sympy.Symbol(symbol): sympy.Integer(n)}) if n else whole

    def failing_sizes(formula: Expr) -> list[int]:
        return [n for n in sizes if not same(at_size(formula, n).xreplace(in_steps), derived[n])]

    corrections, example = [], ""
    if failing := failing_sizes(general):
        flips = _signs_flipped(general.subs(tau, 1)) if isinstance(general, Expr) else ()
        term = next((term for term, flipped in flips if not failing_sizes(flipped)), None)
        corrections.append(
            "take the derived formula"
            if term is None
            else f"change the sign of $`{sympy.latex(term)}`$"
        )
        n = failing[0]
        if not derived[n].is_Matrix:
            example = _counterexample(
                at_size(general, n).subs(tau, 1), derived[n], f"{symbol} = {n}" if n else ""
            )
    first = at_size(general, sizes[0])
    with_unit = first.subs(tau, 1) * tau ** QUANTITIES[printed.quantity].time_power
    if not same(first, with_unit):
        corrections.append(f"multiply by $`{sympy.latex(sympy.cancel(with_unit / first))}`$")
    tried = f" for {symbol} = {sizes[0]} to {sizes[-1]}" if symbol else ""
    subject_name = f"`{printed.quantity}` of `{printed.model}`"
    verdict = "**differs**" if corrections else f"agrees{tried}"
    return [printed.label, subject_name, verdict, ", and ".join(corrections), example]
