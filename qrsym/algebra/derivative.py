"""Symbolic differentiation of a formula.

A formula is a rational function R of its generators g: its symbols, and parts such as exp(−L/22)
that are not rational (see field.py). By the chain rule,

    ∂R/∂x = Σ_g (∂R/∂g)·(∂g/∂x).

FLINT computes each ∂R/∂g by the quotient rule, and ∂g/∂x has a rule for each kind of function. A
formula that would be too long as one fraction is differentiated as it stands, unexpanded.
"""

from functools import cache
from itertools import count

import sympy
from sympy import Expr

from qrsym.algebra.field import Field
from qrsym.algebra.high_powers import HeldPower
from qrsym.algebra.rational_function import Ratio, variables
from qrsym.algebra.sympy_extensions import Entropy, EntropyTerm, Recurrence, outermost
from qrsym.errors import NoClosedFormError
from qrsym.work_limits import require_work

# Discontinuous functions, which are given no derivative and no series.
JUMPS = (sympy.floor, sympy.ceiling, sympy.KroneckerDelta, sympy.sign, sympy.Piecewise)
_FEW_FUNCTIONS = 5
_MAX_TERMS = 20_000
_TOO_LONG = (
    f"the derivative has more than {_MAX_TERMS:,} terms. Ask eval --diff for a value, or fix "
    "parameters with --at."
)


def cancelled(expr: Expr) -> Expr:
    """The expression as one fraction in lowest terms."""
    field = Field([expr])
    return field.to_sympy(field.from_sympy(expr))


def summed(term: Expr, index: Expr, low: Expr, high: Expr) -> Expr:
    """Σ term for the index from low to high, with any constant factor in front."""
    constant, varying = term.as_independent(index, as_Add=False)
    if varying.is_polynomial(index) and not varying.has(sympy.Sum, sympy.Product, sympy.Indexed):
        return constant * sympy.summation(varying, (index, low, high))
    return constant * sympy.Sum(varying, (index, low, high))


def can_cancel(expr: Expr) -> bool:
    """Whether few enough powers, floors and other functions occur for one fraction to be short."""
    return sum(not x.is_Symbol for x in Field([expr]).generators) <= _FEW_FUNCTIONS


def derivative(expr: Expr, x: Expr) -> Expr:
    """∂expr/∂x, as one fraction if that would not be too long."""
    if x not in expr.free_symbols:
        return sympy.S.Zero
    if not can_cancel(expr):
        return unexpanded_derivative(expr, x)
    field = Field([expr])
    return ratio_derivative(field.from_sympy(expr), field, x)


def ratio_derivative(ratio: Ratio, field: Field, x: Expr) -> Expr:
    """∂ratio/∂x as one fraction, for a rational function of the field's generators."""
    num, den = ratio.num, ratio.den
    parts = {}  # ∂ratio/∂g for each generator g that depends on x
    for v in {*variables(num), *variables(den)}:
        if x in (generator := field.generators[v]).free_symbols:
            require_work(len(num) * len(den), _MAX_TERMS**2, _TOO_LONG)
            slope = Ratio.of(num.derivative(v) * den - num * den.derivative(v), den)
            require_work(len(slope.num), _MAX_TERMS, _TOO_LONG)
            parts[generator] = field.to_sympy(slope / Ratio(den, field.one))
    if set(parts) == {x}:
        return parts[x]
    return cancelled(sympy.Add(*(outer * _leaf_derivative(g, x) for g, outer in parts.items())))


def unexpanded_derivative(expr: Expr, x: Expr) -> Expr:
    """∂expr/∂x with nothing multiplied out. A repeated subexpression is differentiated once."""

    @cache
    def slope(part: Expr) -> Expr:
        args = part.args
        if part.is_Add:
            return sympy.Add(*map(slope, args))
        if part.is_Mul:
            terms = (sympy.Mul(*args[:i], slope(y), *args[i + 1 :]) for i, y in enumerate(args))
            return sympy.Add(*terms)
        if isinstance(part, HeldPower) or (part.is_Pow and part.exp.is_Integer):
            return args[1] * part / args[0] * slope(args[0])
        return _leaf_derivative(part, x) if x in part.free_symbols else sympy.S.Zero

    return slope(expr)


def _leaf_derivative(leaf: Expr, x: Expr) -> Expr:
    """The derivative of a part that is not a sum, a product or an ordinary integer power."""
    if leaf == x:
        return sympy.S.One
    if isinstance(leaf, HeldPower):
        base, n = leaf.args
        return n * HeldPower(base, n - 1) * derivative(base, x)
    if isinstance(leaf, Recurrence):
        return _recurrence_derivative(leaf, x)
    if isinstance(leaf, sympy.Sum):
        weight, term = leaf.function.as_independent(x, as_Add=False)
        return sympy.Sum(weight * derivative(term, x), *leaf.limits)
    if isinstance(leaf, sympy.Product):  # by the logarithmic derivative
        term, *limits = outermost(leaf)
        return leaf * summed(cancelled(derivative(term, x) / term), *limits)
    if leaf.is_Pow or leaf.func is sympy.exp:
        base, exponent = leaf.as_base_exp()
        exponent_slope = derivative(exponent, x)
        if not (
            exponent_slope
            or exponent.is_number
            or all(y.exp.is_Integer for y in base.atoms(sympy.Pow))
        ):
            return exponent * base ** (exponent - 1) * derivative(base, x)  # the base may be 0
        from_exponent = exponent_slope * sympy.log(base) if exponent_slope else sympy.S.Zero
        return leaf * (exponent * derivative(base, x) / base + from_exponent)
    if isinstance(leaf, sympy.Max | sympy.Min):
        # max(u, v) = v + s·(u − v), where the quotient s is 1 or 0 everywhere but at u = v.
        u = next(part for part in leaf.args if x in part.free_symbols)
        v = leaf.func(*(part for part in leaf.args if part != u), evaluate=False)
        return derivative(v, x) + (leaf - v) / (u - v) * (derivative(u, x) - derivative(v, x))
    varying = [part for part in leaf.args if x in part.free_symbols]
    if len(varying) > 1:
        raise NoClosedFormError(f"{leaf} has no derivative here. Ask eval --diff for a value.")
    return _outer_derivative(leaf, varying[0]) * derivative(varying[0], x)


def _outer_derivative(leaf: Expr, u: Expr) -> Expr:
    """The derivative of a function f(u) with respect to u.

    That of |u| is written as |u|/u, so it needs no step function. It holds everywhere but at 0.
    """
    if isinstance(leaf, EntropyTerm):
        return -(1 + sympy.log(u)) / sympy.log(2)
    if isinstance(leaf, Entropy):
        return sympy.log(cancelled((1 - u) / u)) / sympy.log(2)
    if isinstance(leaf, sympy.Abs):
        return leaf / u
    slope = leaf.fdiff(leaf.args.index(u) + 1) if not isinstance(leaf, JUMPS) else None
    if slope is None or slope.has(sympy.Derivative):
        raise NoClosedFormError(f"{leaf} has no derivative here. Ask eval --diff for a value.")
    return slope


def _recurrence_derivative(recurrence: Recurrence, x: Expr) -> Expr:
    """Differentiate a recurrence in forward mode: its state becomes (derivatives, values)."""
    step, start, items, entry = recurrence.args
    item, *state = step.variables
    taken = {symbol.name for symbol in recurrence.atoms(sympy.Symbol)}
    # The derivatives take the first unused names of D, U, V, W, Dx, Ux, …
    spare = (name for n in count() for stem in "DUVW" if (name := stem + "x" * n) not in taken)
    slopes = [sympy.Symbol(next(spare)) for _ in state]
    following = [
        derivative(new, x) + sum(derivative(new, y) * d for y, d in zip(state, slopes, strict=True))
        for new in step.expr
    ]
    return Recurrence(
        sympy.Lambda((item, *slopes, *state), (*following, *step.expr)),
        sympy.Tuple(*(derivative(first, x) for first in start), *start),
        items,
        entry,
    )
