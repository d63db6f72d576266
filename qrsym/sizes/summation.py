"""Sums and products of a sequence over a range of levels, in closed form where one is found.

A sum Σ f(k) has a closed form if f has an antidifference y, with y(k + 1) − y(k) = f(k), for then
it telescopes. Every term kʲλᵏ has one, and so do some fractions in k, which Gosper's algorithm
finds. A term that holds a Π is reduced by summation by parts. What is left stays a Σ.
"""

from functools import lru_cache
from itertools import product as combinations

import sympy
from sympy import Expr
from sympy.concrete.gosper import gosper_term

from qrsym.sizes.constant_coefficients import general_solution, root_and_degree
from qrsym.sizes.sequences import (
    LEVEL,
    Geometric,
    Running,
    RunningProduct,
    RunningSum,
    Term,
    Unknown,
    at,
    cancelled,
    is_undefined,
    is_zero,
    length,
    terms,
    text,
)

_MAX_GOSPER_LENGTH = 24  # SymPy is slow to decide a longer fraction
_FARTHEST_SHIFT = 4  # two factors of a product are compared up to this many levels apart


def total(sequence: Expr, first: Expr, last: Expr) -> Expr:
    """Σ sequence(k) for k from `first` to `last`. One of the two may be k itself."""
    parts, telescoped = terms(sequence), []
    for y in map(cancelled, _partial_antidifferences(parts)):
        following = cancelled(at(y, LEVEL + 1))
        difference = terms(following - y)
        longest = max(difference, key=_complexity, default=None)
        if longest is None or longest not in parts:
            continue
        times = parts[longest] / difference[longest]
        rest = terms(sum(c * x for x, c in parts.items()) - times * (following - y))
        # With a list p[k], one Σ is traded for another only if that leaves fewer of them.
        if len(rest) < len(parts) or not longest.has(sympy.Indexed):
            parts = rest
            telescoped.append(times * (at(following, last) - at(y, first)))
    return sympy.Add(*telescoped, *(c * _simple_total(x, first, last) for x, c in parts.items()))


def _simple_total(term: Expr, first: Expr, last: Expr) -> Expr:
    if (y := _antidifference(term)) is not None:
        return at(y, last + 1) - at(y, first)
    for inner in (x for x in sympy.Mul.make_args(term) if isinstance(x, RunningSum)):
        found = _exchanged(term / inner, inner, first, last)
        if found is not None and not is_undefined(found):
            return found
    return RunningSum(Term(term), first, last)


def _exchanged(factor: Expr, inner: Expr, first: Expr, last: Expr) -> Expr | None:
    """Σ factor(k)·S(k) for an inner sum S, with the order of summation exchanged. Or None.

    If S ends at k, that is done where it leaves fewer Σs. If S starts at k it is always done,
    since textbooks write such sums upwards, and SymPy gives NaN for some of the others.
    """
    term, start, end = inner.args
    if end == LEVEL and is_zero(factor - term.expr):  # each product of two terms stands once
        squares = at(inner, last) ** 2 - at(inner, first - 1) ** 2
        return (squares + total(factor**2, first, last)) / 2
    if end == LEVEL and root_and_degree(factor):
        y = _antidifference(factor)
        ends = at(y, last + 1) * at(inner, last) - at(y, first) * at(inner, first - 1)
        return ends - total(y * term.expr, first, last)
    if start == LEVEL and first != LEVEL:
        last = end if last == end + 1 else last  # S is empty beyond its end
        so_far = total(factor, first, LEVEL)
        return total(term.expr * so_far, first, last) + at(so_far, last) * at(inner, last + 1)
    return None


@lru_cache(1 << 10)
def _antidifference(term: Expr) -> Expr | None:
    """A sequence y with y(k + 1) − y(k) = term(k), or None if none is found."""
    if root_and_degree(term):
        (y,) = general_solution([{(0, -1): sympy.S.One, (0, 0): sympy.S.NegativeOne}], [term])
        return y.xreplace(dict.fromkeys(y.atoms(Unknown), sympy.S.Zero))
    plain = not term.has(sympy.Function, sympy.Indexed) and term.is_rational_function(LEVEL)
    if plain and sympy.denom(term).is_Mul and length(term) <= _MAX_GOSPER_LENGTH:
        factor = gosper_term(term, LEVEL)
        return factor and cancelled(factor * term)
    return None


def _complexity(term: Expr) -> tuple[int, int, int, str]:
    """Orders terms by their Σs and Πs, then by their power of k, then by their length."""
    degree = term.as_powers_dict().get(LEVEL, 0)
    return len(term.atoms(Running)), int(degree), length(term), text(term)


def _partial_antidifferences(parts: dict[Expr, Expr]) -> list[Expr]:
    """Sequences whose differences may cancel the terms that hold a Π, the most complex first.

    If a product P has the ratio P(k + 1)/P(k) = a(k)/b(k), they are b(k − 1)·kʲ·P(k).
    """
    found = []
    for term in sorted((x for x in parts if x.has(RunningProduct)), key=_complexity, reverse=True):
        powers = term.as_powers_dict()
        products, sums = (
            sympy.Mul(*(x**n for x, n in powers.items() if isinstance(x, kind)))
            for kind in (RunningProduct | Geometric, RunningSum)
        )
        # A Σ that ends at k is taken to k − 1, so that the difference has no entry of level k + 1.
        sums = sums.xreplace(
            {x: at(x, LEVEL - 1) for x in sums.atoms(RunningSum) if x.args[2] == LEVEL}
        )
        below = sympy.denom(cancelled(at(products, LEVEL + 1) / products))
        for j in range(max(int(powers.get(LEVEL, 0)), 0), -1, -1):
            found.append(at(below, LEVEL - 1) * LEVEL**j * products * sums)
    return sorted(dict.fromkeys(found), key=_complexity, reverse=True)


def product(sequence: Expr, first: Expr, last: Expr) -> Expr:
    """Π sequence(k) for k from `first` to `last`. One of the two may be k itself.

    A constant factor gives a power, and a quotient f(k + d)/f(k) telescopes.
    """
    constant, varying = cancelled(sequence).as_independent(LEVEL, as_Add=False)
    above, below = (
        [x for x, n in part.as_powers_dict().items() if x != 1 for _ in range(_copies(n))]
        for part in sympy.fraction(varying)
    )
    telescoped = []
    shifts = range(-_FARTHEST_SHIFT, _FARTHEST_SHIFT + 1)
    for top, bottom, d in combinations(list(above), list(below), shifts):
        if top in above and bottom in below and not at(bottom, LEVEL + d).has(sympy.zoo):
            if (scale := cancelled(top / at(bottom, LEVEL + d))).has(LEVEL):
                continue
            above.remove(top)
            below.remove(bottom)
            varying, constant = varying * bottom / top, constant * scale
            telescoped.append(
                RunningProduct.terms(Term(bottom), last + 1, d)
                / RunningProduct.terms(Term(bottom), first, d)
            )
    if varying != 1 and constant.could_extract_minus_sign():  # write k − 1, and not −(1 − k)
        constant, varying = -constant, -varying
    rest = 1 if is_zero(varying - 1) else RunningProduct(Term(varying), first, last)
    return sympy.Mul(Geometric(cancelled(constant), last - first + 1), *telescoped, rest)


def _copies(exponent: Expr) -> int:
    """How often a factor with this exponent can be cancelled. One such as √k or kᵏ never is."""
    return int(exponent) if sympy.S(exponent).is_Integer else 0
