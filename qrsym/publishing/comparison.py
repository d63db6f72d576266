"""Printed formulae against derived ones, symbolically."""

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
    formula: Expr | Callable[[int], Expr]  # for a family, in its size's symbol or a function of it
    sizes: Mapping[str, Sequence[int]] = field(default_factory=dict)  # {symbol: values to try}


def same(left: Expr, right: Expr) -> bool:
    """Whether two expressions, or two matrices, are identically equal."""
    if left.is_Matrix:
        return left.shape == right.shape and all(map(is_zero, left - right))
    return is_zero(left - right)


def _signs_flipped(expr: Expr) -> Iterator[tuple[Expr, Expr]]:
    """Each term of each sum in the expression, and the expression with that term negated."""
    for place, part in enumerate(expr.args if expr.is_Add or expr.is_Mul or expr.is_Pow else ()):
        for term, changed in [*[(part, -part)] * expr.is_Add, *_signs_flipped(part)]:
            yield term, expr.func(*expr.args[:place], changed, *expr.args[place + 1 :])


def _counterexample(printed: Expr, derived: Expr, size: str) -> str:
    symbols = sorted((printed - derived).free_symbols, key=natural_order)
    for values in product(map(sympy.Rational, ("1/2", "1", "1/3", "2/7")), repeat=len(symbols)):
        point = dict(zip(symbols, values, strict=True))
        if (theirs := printed.subs(point)) != (ours := derived.subs(point)):
            where = ", ".join(
                [size] * bool(size) + [f"{x} = {value}" for x, value in point.items()]
            )
            return f"at `{where}` it gives {theirs}, not {ours}"
    return "none at simple values"


def compare(printed: Printed) -> list[str]:
    """A row of the table: the formula, the verdict, the correction and a counterexample."""
    ((symbol, sizes),) = printed.sizes.items() or [("", [0])]
    subject, tau, general = model(printed.model), TAU.symbol, printed.formula
    derived = {
        n: subject.formula(printed.quantity, **({symbol: n} if n else {})).expr for n in sizes
    }

    in_steps = {tau: sympy.S.One}

    def member(formula: Expr, n: int) -> Expr:
        whole = formula if isinstance(formula, sympy.Basic) else formula(n)
        return written_out(whole, {sympy.Symbol(symbol): sympy.Integer(n)}) if n else whole

    def wrong(formula: Expr) -> list[int]:
        return [n for n in sizes if not same(member(formula, n).xreplace(in_steps), derived[n])]

    mends, example = [], ""
    if failing := wrong(general):
        flips = _signs_flipped(general.subs(tau, 1)) if isinstance(general, Expr) else ()
        term = next((term for term, flipped in flips if not wrong(flipped)), None)
        mends.append(
            "take the derived formula"
            if term is None
            else f"change the sign of $`{sympy.latex(term)}`$"
        )
        n = failing[0]
        if not derived[n].is_Matrix:
            example = _counterexample(
                member(general, n).subs(tau, 1), derived[n], f"{symbol} = {n}" * bool(n)
            )
    first, power = member(general, sizes[0]), QUANTITIES[printed.quantity].time_power
    if not same(first, first.subs(tau, 1) * tau**power):
        mends.append(
            f"multiply by $`{sympy.latex(sympy.cancel(first.subs(tau, 1) * tau**power / first))}`$"
        )
    tried = f" for {symbol} = {sizes[0]} to {sizes[-1]}" * bool(symbol and not mends)
    subject_name = f"`{printed.quantity}` of `{printed.model}`"
    return [
        printed.label,
        subject_name,
        "**differs**" if mends else f"agrees{tried}",
        ", and ".join(mends),
        example,
    ]
