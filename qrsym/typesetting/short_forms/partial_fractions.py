"""Partial fractions in several variables, which give back the parts that a sum was made of.

They are not unique, so simple poles are taken off one at a time, and the shortest stage is kept.
"""

from collections.abc import Iterator
from typing import TypeAlias

from qrsym.algebra.rational_function import Poly, Ratio, variables
from qrsym.typesetting.short_forms.polynomials import Polynomials

Pair: TypeAlias = tuple[Poly, Poly]

_SIMPLE = 26  # the length of the longest denominator that is taken off
_MAX_DEGREE = 12
_PLUS = 2.5


def partial_fractions(ratio: Ratio, ring: Polynomials) -> list[Ratio]:
    """Terms that add up to the ratio, or none if they would be no shorter."""
    rest, best, least = ratio, list[Ratio](), 1.15 * ring.estimate(ratio)
    taken: dict[str, list[Ratio]] = {}  # by the factor whose poles they are
    terms: list[Ratio] = []

    def size(terms: list[Ratio]) -> float:
        return sum(ring.estimate(x) + _PLUS for x in terms) - _PLUS

    def place(term: Ratio) -> tuple[int, list[int], int]:
        present = variables(term.den)
        return len(present), present, int(term.den.total_degree())

    while rest and size(terms) < least and (found := _simplest(rest, ring, least / 1.5)):
        factor, term = found
        own, rest = [*taken.get(str(factor), []), term], rest - term
        taken[str(factor)] = min([sum(own[1:], own[0])], own, key=size)
        terms = [x for each in taken.values() for x in each]
        for constant in (0, 1, -1) if len(rest.num) > 1 else (0,):
            trial = [x for x in (rest * 0 + constant, *terms, rest - constant) if x]
            if len(trial) > 1 and size(trial) < least:
                best, least = trial, size(trial)
    return sorted(best, key=place)


def _simplest(ratio: Ratio, ring: Polynomials, most: float) -> tuple[Poly, Ratio] | None:
    """A factor of the denominator and a short pole there. 1 − xⁿ goes before its divisors."""

    def place(factor: Poly) -> tuple[int, int]:
        multiple = ring.multiple(factor)
        return -int(multiple.total_degree()) * (multiple != factor), len(factor)

    for factor, order in sorted(ring.factors(ratio.den)[1], key=lambda x: place(x[0])):
        multiple = ring.multiple(factor)
        if ring.expanded_estimate(multiple) <= _SIMPLE:
            poles = _poles(ratio, factor, multiple**order)
            pole = min(poles, key=ring.estimate, default=None)
            if pole and ring.estimate(pole) <= most:
                return factor, pole
    return None


def _poles(ratio: Ratio, factor: Poly, below: Poly) -> Iterator[Ratio]:
    """For each variable, r / below with r ≡ ratio · below modulo the factor.

    Taking it off lowers the factor's power. One that would bring in a new denominator is left out.
    """
    one = factor**0
    scaled, modulus = ratio * Ratio(below, one), (factor, 0 * one)
    for v in (v for v in variables(factor) if factor.degrees()[v] <= _MAX_DEGREE):
        # Euclid's algorithm, on pairs (r, s) with r ≡ s · den.
        before, (norm, inverse) = modulus, _reduced((scaled.den, one), modulus, v)
        while norm.degrees()[v] > 0:
            before, (norm, inverse) = (norm, inverse), _reduced(before, (norm, inverse), v)
        residue, scale = _reduced((scaled.num * inverse, one), modulus, v)
        pole = Ratio.of(residue, scale * norm * below)
        if (ratio.den * below % pole.den).is_zero():
            yield pole


def _reduced(pair: Pair, by: Pair, v: int) -> Pair:
    """Pseudo-division of the first entries in one variable, with the same done to the second."""
    (rest, cofactor), x, degree = pair, by[0].context().gen(v), int(by[0].degrees()[v])
    lead = by[0] // x**degree
    while (n := int(rest.degrees()[v])) >= degree:
        step = rest // x**n * x ** (n - degree)
        rest, cofactor = lead * rest - step * by[0], lead * cofactor - step * by[1]
    common = rest.gcd(cofactor)
    return rest / common, cofactor / common
