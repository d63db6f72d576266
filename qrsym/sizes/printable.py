"""Turns a derived formula into a short one in SymPy's own powers, sums and products.

The derivation cuts its ranges where the chain has special states, so it may give (1 − p)·(1 −
p)ᶜ⁻¹, or a Σ beside what could be its first term. Here each exponent and each end of a Σ or Π is
moved by one for as long as that shortens the formula. Then Σs over the same range are joined.

The building blocks Geometric, Lucas and Running are explained in sequences.py.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import count, product, starmap
from math import gcd

import sympy
from sympy import Expr

from qrsym.algebra.field import Field
from qrsym.algebra.rational_function import Poly, Ratio, coefficients
from qrsym.sizes.sequences import (
    LEVEL,
    Geometric,
    Lucas,
    Running,
    RunningProduct,
    RunningSum,
    Term,
    aligned,
    at,
    blocks,
    cancelled,
    from_ratio,
    is_undefined,
    length,
    runs_backwards,
    with_common_bases,
)
from qrsym.sizes.summation import total

_MAX_LENGTH = 1_500  # no search is made for a shorter form of a longer formula
_INDICES = "jiklrs"  # for Σs and Πs, from the innermost outwards


def shortened(expr: Expr, levels: Sequence[Expr]) -> Expr:
    """The formula with the ends of its Σs and Πs where it is shortest, and its Σs joined."""
    if length(expr) > _MAX_LENGTH or not expr.has(Running):
        return expr
    while True:
        moved = (x for x in _with_an_end_moved(expr) if _stays_in_range(x, levels))
        if (shorter := next((x for x in moved if length(x) < length(expr)), None)) is None:
            return expr.replace(lambda x: x.is_Add and x.has(RunningSum), _joined)
        expr = shorter


def _with_an_end_moved(expr: Expr) -> Iterator[Expr]:
    """The formula with one end of one kind of Σ or Π moved by one, wherever that kind stands."""
    ends = ((x.func, x.args[0], i, x.args[i]) for x in blocks([expr], Running) for i in (1, 2))
    for (kind, term, side, end), step in product(dict.fromkeys(ends), (1, -1)):
        moved = end + step if side == 2 else end - step  # a step of 1 takes in one more term
        if not end.has(LEVEL, sympy.oo) and (step < 0 or _can_take_in(term, moved, kind, expr)):
            changed = _rewritten(expr, partial(_moved, (kind, term, end), side, moved))
            with suppress(ZeroDivisionError):
                if not is_undefined(changed):
                    yield cancelled(*with_common_bases(aligned([changed])))


def _moved(wanted: tuple[type, Term, Expr], side: int, end: Expr, block: Expr) -> Expr:
    """A Σ or Π of the wanted kind, term and end, in terms of the one with this new end."""
    if (block.func, block.args[0], block.args[side]) != wanted:
        return block
    return block.rewritten(*block.args, *(end if i == side else block.args[i] for i in (1, 2)))


def _can_take_in(term: Term, level: Expr, kind: type, formula: Expr) -> bool:
    """Whether a Σ or Π of the formula can take in the term of a level just past its end."""
    value = at(term.expr, level)
    exists = value.atoms(sympy.Indexed) <= formula.atoms(sympy.Indexed)  # a list may end before it
    return exists and not is_undefined(value) and (kind is RunningSum or value != 0)


def _stays_in_range(expr: Expr, levels: Sequence[Expr]) -> bool:
    """Whether no Σ or Π gets a negative length, at these levels or at those of a Σ around it."""
    inside = [(x.args[0].expr, end) for x in blocks([expr], RunningSum) for end in x.args[1:]]
    return not any(starmap(runs_backwards, [*inside, *((expr, level) for level in levels)]))


def _rewritten(expr: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """The expression with `change` applied to each Σ and Π, those inside others first."""

    def block(x: Expr) -> Expr:
        term, first, last = x.args
        if (inner := _rewritten(term.expr, change)) != term.expr:
            return total(inner, first, last)
        return change(x)

    return expr.xreplace({x: block(x) for x in expr.atoms(Running)})


def _joined(expr: Expr) -> Expr:
    """A sum with its terms c·Σ f joined into one Σ for each range, if that is shorter."""
    groups: dict[object, list[tuple[Expr, Expr]]] = {}
    for part in expr.args:
        factor, block = part.as_independent(Running, LEVEL, as_Add=False)
        key = part
        if isinstance(block, RunningSum):
            term, first, last = block.args  # a term that is 0 may as well be included
            earlier = not runs_backwards(term.expr, first - 1) and at(term.expr, first - 1) == 0
            key = first - int(earlier), last
        groups.setdefault(key, []).append((factor, block))
    parts = []
    for ends, group in groups.items():
        options = [sympy.Add(*(factor * block for factor, block in group))]
        if isinstance(ends, tuple) and group[1:]:
            term = cancelled(sympy.Add(*(factor * block.args[0].expr for factor, block in group)))
            constant, term = term.as_independent(LEVEL, as_Add=False)
            first = at(term, ends[0])
            if first.xreplace(dict.fromkeys(first.free_symbols, sympy.Integer(1000))).is_negative:
                constant, term = -constant, _negated(term)  # it reads better with positive terms
            options.append(constant * RunningSum(Term(term), *ends))
        parts.append(min(options, key=length))
    return sympy.Add(*parts)


def with_roots(expr: Expr, power: Callable[[Expr, Expr], Expr], size: Expr | None = None) -> Expr:
    """The expression with each Lucas sequence, or each in this size, in the powers of its roots."""

    def written(kind: Expr, s: Expr, p: Expr, n: Expr) -> Expr:
        square = s**2 - 4 * p
        root = sympy.sqrt(square, evaluate=bool(square.is_number))
        a, b = (power(sympy.Mul(sympy.S.Half, s + sign * root), n) for sign in (1, -1))
        return (a - b) / root if kind else a + b

    found = (x for x in expr.atoms(Lucas) if size is None or x.has(size))
    return expr.xreplace({x: written(*x.args) for x in found})


def without_squares(expr: Expr) -> Expr:
    """The formula with no square of a Lucas sequence V, by Vₙ² = (s² − 4p)Uₙ² + 4pⁿ.

    Otherwise that identity may make its largest terms cancel, to more digits than can be kept.
    """
    for v in (x for x in blocks([expr], Lucas) if not x.args[0]):
        if any(x.base == v and x.exp > 1 for x in expr.atoms(sympy.Pow) if x.exp.is_Integer):
            expr = _without_square(expr, v)
    return expr


def _without_square(expr: Expr, v: Expr) -> Expr:
    _, s, p, n = v.args
    square = (s**2 - 4 * p) * Lucas(1, s, p, n) ** 2 + 4 * Geometric(p, n)
    expr, square = with_common_bases([expr, square])
    field = Field([expr, square])
    ratio = field.from_sympy(expr)

    def reduced(poly: Poly) -> Ratio:
        parts = coefficients(poly, field.generators.index(v)).items()
        terms = ((c, field.from_sympy(square ** (e // 2) * v ** (e % 2))) for e, c in parts)
        return sum((Ratio(c, field.one) * power for c, power in terms), 0 * ratio)

    return from_ratio(reduced(ratio.num) / reduced(ratio.den), field)


def _with_best_exponents(expr: Expr) -> Expr:
    """The formula with each Geometric as an ordinary power, whose exponent makes it shortest."""
    powers = {}
    for block in sorted(expr.atoms(Geometric), key=str):
        (base, n), name = block.args, sympy.Dummy()
        found = {x: int(x.as_base_exp()[1]) for x in _occurrences(expr, block)}
        times = gcd(*found.values())
        if base.is_Mul or base.is_Pow:  # write (k − 1)ⁿ, and not (−1/(1 − k))ⁿ
            top, bottom = sympy.fraction(base)
            if top.could_extract_minus_sign() and bottom.has(sympy.Add):
                top, bottom = -top, _negated(bottom)
            base, times = (bottom, -times) if top == 1 else (top / bottom, times)
        expr = expr.xreplace({x: name ** (e // times) for x, e in found.items()})
        options = [(expr, 0)]
        if length(expr) <= _MAX_LENGTH and base != 0:
            options += [(cancelled(expr.xreplace({name: name / base**d})), d) for d in range(-2, 3)]
        expr, shift = min(options, key=lambda x: length(x[0]) + 2 * abs(x[1]))
        powers[name] = base ** (abs(times) * n + shift)
    return expr.xreplace(powers)


def _negated(product: Expr) -> Expr:
    """Minus a product, with the sign taken into a factor that is a sum, if it has one."""
    factors = list(sympy.Mul.make_args(product))
    place = next((i for i, x in enumerate(factors) if x.is_Add), 0)
    return sympy.Mul(*factors[:place], -factors[place], *factors[place + 1 :])


def _occurrences(expr: Expr, block: Expr) -> set[Expr]:
    """The powers of a block in the expression, and the block itself if it stands without one."""
    powers = {x for x in expr.atoms(sympy.Pow) if x.base == block and x.exp.is_Integer}
    hidden = expr.xreplace({x: sympy.Dummy() for x in powers})
    return powers | {block} if hidden.has(block) else powers


def with_sympy_blocks(
    expr: Expr, taken: Collection[str] | None = None, sizes: Collection[Expr] = ()
) -> Expr:
    """The formula in SymPy's own functions. No index of a Σ or Π gets a name that is `taken`."""
    names = (x + "_" * n for n in count() for x in _INDICES)
    free = (
        sympy.Dummy(x) if taken is None else sympy.Symbol(x)
        for x in names
        if x not in (taken or ())
    )
    indices: list[Expr] = []

    def written(part: Expr) -> Expr:
        part = with_roots(part, sympy.Pow)
        part = part.xreplace({x: sympy.Pow(*x.args) for x in part.atoms(Geometric)})
        return part.xreplace({x: over(x) for x in part.atoms(Running)})

    def over(block: Expr) -> Expr:
        term, first, last = block.args
        body = written(term.expr)
        inner = {x.limits[-1][0] for x in body.atoms(sympy.Sum, sympy.Product)}
        place = max((indices.index(x) + 1 for x in inner), default=0)
        if place == len(indices):
            indices.append(next(free))
        kind = sympy.Product if isinstance(block, RunningProduct) else sympy.Sum
        if kind is sympy.Product and (named := _named_product(body, first, last, sizes)):
            return named
        return kind(at(body, indices[place]), (indices[place], first, last))

    return written(expr)


def _named_product(term: Expr, first: Expr, last: Expr, sizes: Collection[Expr]) -> Expr | None:
    """A Π as a factorial or a binomial coefficient of the sizes, or 1 over that, if it is one."""
    if first.has(LEVEL):
        return None
    count, from_one = last - first + 1, at(term, LEVEL + first - 1)
    for sign in (1, -1):
        if cancelled(from_one**sign - LEVEL) == 0:
            return sympy.factorial(count) ** sign
        # C(m, k) is the product of (m − j + 1)/j, so this gives m.
        top = sympy.expand(cancelled(LEVEL * from_one**sign + LEVEL - 1))
        is_whole = all(x.is_Integer for x in top.as_coefficients_dict().values())
        if is_whole and top.free_symbols <= {*sizes} and top.is_polynomial():
            return sympy.binomial(top, count, evaluate=False) ** sign
    return None


def printable(
    expr: Expr, taken: Collection[str], sizes: Collection[Expr], levels: Sequence[Expr] = ()
) -> Expr:
    """The shortest form found, in SymPy's own functions. A sequence is to hold between `levels`."""
    short = _with_best_exponents(shortened(without_squares(expr), levels))
    written = with_sympy_blocks(short, taken, sizes)
    for series in (x for x in written.atoms(sympy.Sum) if x.limits[0][2] is sympy.oo):
        value = series.doit()
        value = value.args[0].expr if isinstance(value, sympy.Piecewise) else value  # it converges
        if all(
            isinstance(x, sympy.exp | sympy.log) for x in value.atoms(sympy.Function, sympy.Sum)
        ):
            written = cancelled(written.xreplace({series: value}))
    return written


def with_squared_mean(variance: Expr, mean: Expr, write: Callable[[Expr], Expr]) -> Expr:
    """A variance, written with the square of its mean as one term if that spares a Σ or a Π."""
    if not variance.has(Running) or length(variance) > _MAX_LENGTH:
        return write(variance)
    rests = {
        x: cancelled(*with_common_bases(aligned([variance - x * mean**2]))) for x in (0, 1, -1)
    }
    sign = min(rests, key=lambda sign: length(rests[sign]))
    return write(rests[sign]) + (sign * write(mean) ** 2 if sign else 0)
