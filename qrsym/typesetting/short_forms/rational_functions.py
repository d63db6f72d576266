"""A short way to write a rational function: as one fraction, or as a sum of simple ones."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

from qrsym.algebra.rational_function import Ratio, coefficients, variables
from qrsym.typesetting.markup import (
    ZERO,
    Markup,
    atom,
    evaluated,
    fraction,
    minus,
    power,
    product,
    quotient,
    total,
)
from qrsym.typesetting.short_forms.choice import Candidate, choose
from qrsym.typesetting.short_forms.partial_fractions import partial_fractions
from qrsym.typesetting.short_forms.polynomials import Factors, Polynomials, has_both_signs

_MAX_TERMS = 1500  # of a numerator that is taken apart
_HINT_WEIGHT = 0.8  # a form that starts with a known term, such as L̄², says what its parts mean
_CRAMPED_HANDICAP = 12  # for each Σ or Π inside a fraction, where it is set small
# Partial fractions read better than a polynomial of the same length if each has a number for its
# numerator, and worse otherwise.
_SIMPLE_FRACTIONS_WEIGHT = 0.9
_OTHER_FRACTIONS_WEIGHT = 1.15


def shortest(
    ratio: Ratio, ring: Polynomials, hints: Sequence[Ratio] = (), alone: bool = True
) -> Markup:
    """The shortest form found, proved equal to the ratio. It may be a hint plus a remainder.

    If the form will not stand `alone`, a minus sign stays in front, where a sum can absorb it.
    """
    context = ratio.num.context()
    one = context.constant(1)

    def written(terms: list[Ratio]) -> Markup:
        return total(_term(term, ring, alone and len(terms) == 1) for term in terms)

    def equals_ratio(form: Markup) -> bool:
        return evaluated(form, Ratio(one, one), lambda v: Ratio(context.gen(v), one)) == ratio

    splits = [(terms, 1.0) for terms in _splits(ratio)]
    for hint in (x for x in hints if x != ratio):
        splits += [([hint, *terms], _HINT_WEIGHT) for terms in _splits(ratio - hint)]
    if len(splits) > 1:  # prune those whose estimate is far above the best
        estimates = [sum(map(ring.estimate, terms)) for terms, _ in splits]
        limit = 1.3 * min(estimates) + 60
        splits = [x for x, estimate in zip(splits, estimates, strict=True) if estimate <= limit]
    return choose(
        [Candidate(partial(written, x), weight, _cramped, equals_ratio) for x, weight in splits]
    )


def _cramped(form: Markup) -> float:
    in_fractions = (x for y in form.walk() if y.kind == "quotient" for x in y.walk())
    return _CRAMPED_HANDICAP * sum(x.kind == "over" for x in in_fractions)


def _splits(ratio: Ratio) -> Iterator[list[Ratio]]:
    """One fraction; then, for each variable that only multiplies the denominator, one a power."""
    yield [ratio]
    present = variables(ratio.num * ratio.den.term_content())
    for v in present if len(present) <= 8 and len(ratio.num) <= _MAX_TERMS else ():
        parts = coefficients(ratio.num, v)
        if len(coefficients(ratio.den, v)) == 1 and 1 < len(parts) <= 3 and not ratio.den.is_one():
            x = ratio.num.context().gen(v)
            terms = [Ratio.of(c * x**n, ratio.den) for n, c in parts.items()]
            # What lasts comes before its corrections.
            yield sorted(
                terms, key=lambda term: bool(term.num.degrees()[v] or term.den.degrees()[v])
            )


def _factors(ratio: Ratio, ring: Polynomials) -> tuple[int, int, Factors]:
    """The constants above and below, and the factors."""
    (top, above), (bottom, below) = ring.factors(ratio.num), ring.factors(ratio.den)
    return top, bottom, [*above, *((f, -n) for f, n in below)]


def _joined(factors: Factors, like: Ratio) -> Ratio:
    one = like.den**0
    return math.prod((Ratio(f, one) ** n for f, n in factors), start=Ratio(one, one))


def _term(ratio: Ratio, ring: Polynomials, alone: bool) -> Markup:
    """One fraction, or a common factor times partial fractions."""
    if not ratio:
        return ZERO
    top, bottom, factors = _factors(ratio, ring)
    common = math.gcd(*(n for _, n in factors)) if abs(top * bottom) == 1 and factors[1:] else 1
    if common > 1:
        root = _term(_joined([(f, n // common) for f, n in factors], ratio), ring, alone)
        return product([atom(top * bottom), power(root, common)])
    candidates = [Candidate(partial(_fraction, ratio, ring, alone))]
    for outside in _outsides(factors) if len(ratio.num) <= _MAX_TERMS else ():
        outer = _joined(outside, ratio) * top / bottom
        if terms := partial_fractions(ratio / outer, ring):
            markups = [_fraction(term, ring, alone=False) for term in terms]
            if len(ratio.den) == 1 and max(markup.length for markup in markups) > 30:
                continue  # it would only take a few terms off a polynomial
            inside = total(sorted(markups, key=lambda markup: markup.length // 4))
            both = [_fraction(outer, ring, alone=False), inside]
            simple = all(term.num.is_constant() for term in terms)
            weight = _SIMPLE_FRACTIONS_WEIGHT if simple else _OTHER_FRACTIONS_WEIGHT
            candidates.append(Candidate(partial(fraction, both, []), weight))
    return choose(candidates)


def _outsides(factors: Factors) -> Iterator[Factors]:
    """What may stay outside a sum: all but the longest factor above, and some of those below."""
    above = sorted((x for x in factors if x[1] > 0), key=lambda x: len(x[0]))
    if not above or len(above[-1][0]) == 1 or above[-1][1] > 1:
        return
    present = set(variables(above[-1][0]))
    below = sorted((x for x in factors if x[1] < 0), key=lambda x: len(x[0]))
    tied = [x for x in below if present.intersection(variables(x[0]))]
    outside = [*above[:-1], *(x for x in below if x not in tied)]
    if tied:
        yield outside
    if len(tied) > 2 and len(tied[-1][0]) > 3:
        yield [*outside, tied[-1]]


def _fraction(ratio: Ratio, ring: Polynomials, alone: bool) -> Markup:
    top, bottom, factors = _factors(ratio, ring)
    factors, sign = list(ring.regrouped(factors)), top * bottom
    for place, (factor, n) in enumerate(factors):
        # A difference was signed by a guess, so it can take the minus.
        if alone and sign < 0 and n % 2 and has_both_signs(factor):
            factors[place], sign = (-factor, n), -sign
    above, below = (
        product(
            [atom(abs(x)), *(power(ring.shortest(f), abs(n)) for f, n in factors if n * side > 0)]
        )
        for x, side in ((top, 1), (bottom, -1))
    )
    return minus(quotient(above, below)) if sign < 0 else quotient(above, below)
