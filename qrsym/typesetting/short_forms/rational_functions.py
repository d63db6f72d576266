"""Finds a short way to write a rational function: as one fraction, or as a sum of simple ones.

The function is split into a few terms, in several ways. Each term is written as one factored
fraction, or as a common factor times partial fractions. The winner is evaluated again as a rational
function, which proves it. A "hint" is a term that a reader expects, such as the squared mean in a
variance.

Markup is an expression as it will be printed, and its `length` is about its width in characters.
The least length × weight wins. `len` of a polynomial is its number of terms. A variable may stand
for something larger, such as a sum Σ. Factors are (polynomial, power), negative in a denominator.
"""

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
from qrsym.typesetting.short_forms.polynomials import Factors, PolynomialWriter, has_both_signs

_MAX_TERMS = 1500  # of a numerator that is taken apart
_HINT_WEIGHT = 0.8  # a form that starts with a known term says what its parts mean
_CRAMPED_HANDICAP = 12  # for each Σ or Π inside a fraction, where it is set small
# Partial fractions read better than a polynomial of the same length if each has a number for its
# numerator, and worse otherwise.
_SIMPLE_FRACTIONS_WEIGHT = 0.9
_OTHER_FRACTIONS_WEIGHT = 1.15


def shortest(
    ratio: Ratio, writer: PolynomialWriter, hints: Sequence[Ratio] = (), alone: bool = True
) -> Markup:
    """The shortest form found, proved equal to the ratio. It may be a hint plus a remainder.

    If the form will not stand `alone`, a minus sign stays in front, where a sum can absorb it.
    """
    context = ratio.num.context()
    one = context.constant(1)

    def written(terms: list[Ratio]) -> Markup:
        return total(_term(term, writer, alone and len(terms) == 1) for term in terms)

    def equals_ratio(form: Markup) -> bool:
        return evaluated(form, Ratio(one, one), lambda v: Ratio(context.gen(v), one)) == ratio

    splits = [(terms, 1.0) for terms in _splits(ratio)]
    for hint in (x for x in hints if x != ratio):
        splits += [([hint, *terms], _HINT_WEIGHT) for terms in _splits(ratio - hint)]
    if len(splits) > 1:  # prune those whose estimate is far above the best
        estimates = [sum(map(writer.estimate, terms)) for terms, _ in splits]
        limit = 1.3 * min(estimates) + 60
        splits = [x for x, estimate in zip(splits, estimates, strict=True) if estimate <= limit]
    return choose(
        [Candidate(partial(written, x), weight, _cramped, equals_ratio) for x, weight in splits]
    )


def _cramped(form: Markup) -> float:
    in_fractions = (x for y in form.walk() if y.kind == "quotient" for x in y.walk())
    return _CRAMPED_HANDICAP * sum(x.kind == "over" for x in in_fractions)  # "over" is Σ or Π


def _splits(ratio: Ratio) -> Iterator[list[Ratio]]:
    """Lists of terms that add up to the ratio. The first holds the ratio alone.

    Each other list has one term for each power of some variable x in the numerator. That is tried
    only if the denominator is a power of x times something without x.
    """
    yield [ratio]
    present = variables(ratio.num * ratio.den.term_content())
    if len(present) > 8 or len(ratio.num) > _MAX_TERMS:
        return
    for v in present:
        parts = coefficients(ratio.num, v)
        if len(coefficients(ratio.den, v)) == 1 and 1 < len(parts) <= 3 and not ratio.den.is_one():
            x = ratio.num.context().gen(v)
            terms = [Ratio.of(c * x**n, ratio.den) for n, c in parts.items()]
            # The term without x comes first, and the corrections to it follow.
            yield sorted(
                terms, key=lambda term: bool(term.num.degrees()[v] or term.den.degrees()[v])
            )


def _factors(ratio: Ratio, writer: PolynomialWriter) -> tuple[int, int, Factors]:
    """The constants of the numerator and of the denominator, and the factors of both."""
    (top, above), (bottom, below) = writer.factors(ratio.num), writer.factors(ratio.den)
    return top, bottom, [*above, *((f, -n) for f, n in below)]


def _multiplied(factors: Factors, like: Ratio) -> Ratio:
    one = like.den**0
    return math.prod((Ratio(f, one) ** n for f, n in factors), start=Ratio(one, one))


def _term(ratio: Ratio, writer: PolynomialWriter, alone: bool) -> Markup:
    """The shorter of one fraction, and a common factor times partial fractions."""
    if not ratio:
        return ZERO
    top, bottom, factors = _factors(ratio, writer)
    common = math.gcd(*(n for _, n in factors)) if abs(top * bottom) == 1 and factors[1:] else 1
    if common > 1:  # the whole is a power
        root = _term(_multiplied([(f, n // common) for f, n in factors], ratio), writer, alone)
        return product([atom(top * bottom), power(root, common)])
    candidates = [Candidate(partial(_fraction, ratio, writer, alone))]
    for outside in _outside_factors(factors) if len(ratio.num) <= _MAX_TERMS else ():
        outer = _multiplied(outside, ratio) * top / bottom
        if terms := partial_fractions(ratio / outer, writer):
            markups = [_fraction(term, writer, alone=False) for term in terms]
            if len(ratio.den) == 1 and max(markup.length for markup in markups) > 30:
                continue  # over a single term, a long part would just be the old numerator again
            inside = total(sorted(markups, key=lambda markup: markup.length // 4))
            both = [_fraction(outer, writer, alone=False), inside]
            simple = all(term.num.is_constant() for term in terms)
            weight = _SIMPLE_FRACTIONS_WEIGHT if simple else _OTHER_FRACTIONS_WEIGHT
            candidates.append(Candidate(partial(fraction, both, []), weight))  # their product
    return choose(candidates)


def _outside_factors(factors: Factors) -> Iterator[Factors]:
    """Choices of the factors that stay in front of a sum of partial fractions.

    The sum takes the numerator's longest factor, and the denominator's factors that share a
    variable with it. If there are three or more of those and the longest has over three terms, a
    second choice leaves that one in front too. There is no choice if the numerator's longest factor
    is a single term or is repeated.
    """
    above = sorted((x for x in factors if x[1] > 0), key=lambda x: len(x[0]))
    if not above or len(above[-1][0]) == 1 or above[-1][1] > 1:
        return
    present = set(variables(above[-1][0]))
    below = sorted((x for x in factors if x[1] < 0), key=lambda x: len(x[0]))
    sharing = [x for x in below if present.intersection(variables(x[0]))]
    outside = [*above[:-1], *(x for x in below if x not in sharing)]
    if sharing:
        yield outside
    if len(sharing) > 2 and len(sharing[-1][0]) > 3:
        yield [*outside, sharing[-1]]


def _fraction(ratio: Ratio, writer: PolynomialWriter, alone: bool) -> Markup:
    """The ratio as one fraction of shortened factors."""
    top, bottom, factors = _factors(ratio, writer)
    factors, sign = list(writer.regrouped(factors)), top * bottom
    for place, (factor, n) in enumerate(factors):
        # Write −(a − b) as (b − a), so that no minus stands in front.
        if alone and sign < 0 and n % 2 and has_both_signs(factor):
            factors[place], sign = (-factor, n), -sign

    def side(constant: int, direction: int) -> Markup:
        powers = (power(writer.shortest(f), abs(n)) for f, n in factors if n * direction > 0)
        return product([atom(abs(constant)), *powers])

    above, below = side(top, 1), side(bottom, -1)
    return minus(quotient(above, below)) if sign < 0 else quotient(above, below)
