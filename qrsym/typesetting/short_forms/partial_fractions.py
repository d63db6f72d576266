"""Partial fractions in several variables, such as 1/p + 1/q − 1/(p + q − pq).

They recover the terms that a sum had before it was cancelled to one fraction. In several variables
the decomposition is not unique, so the search is greedy: subtract one short "pole", a term r / fⁿ
for a factor f of the denominator, and repeat. The stage with the least estimated length is kept.
"""

from collections.abc import Iterator

from qrsym.algebra.rational_function import Poly, Ratio, variables
from qrsym.typesetting.short_forms.polynomials import PolynomialWriter

type _PolyPair = tuple[Poly, Poly]  # a remainder and its cofactor, in Euclid's algorithm

_MAX_DENOMINATOR = 26  # the estimated length of a pole's denominator
_MAX_DEGREE = 12  # of a factor, in the variable in which it is divided
_PLUS_LENGTH = 2.5


def partial_fractions(ratio: Ratio, writer: PolynomialWriter) -> list[Ratio]:
    """Terms that add up to the ratio. Empty unless their estimate is below 1.15 times its own."""
    rest = ratio
    best, least = list[Ratio](), 1.15 * writer.estimate(ratio)
    taken: dict[str, list[Ratio]] = {}  # the poles subtracted so far, by their factor
    terms: list[Ratio] = []

    def estimate(terms: list[Ratio]) -> float:
        return sum(writer.estimate(x) + _PLUS_LENGTH for x in terms) - _PLUS_LENGTH

    def sort_key(term: Ratio) -> tuple[int, list[int], int]:
        present = variables(term.den)
        return len(present), present, int(term.den.total_degree())

    while rest and estimate(terms) < least and (found := _next_pole(rest, writer, least / 1.5)):
        factor, term = found
        rest -= term
        own = [*taken.get(str(factor), []), term]
        taken[str(factor)] = min([sum(own[1:], own[0])], own, key=estimate)  # added up, or apart
        terms = [x for each in taken.values() for x in each]
        # What is left may be shorter with ±1 as a term of its own.
        for constant in (0, 1, -1) if len(rest.num) > 1 else (0,):
            trial = [x for x in (rest * 0 + constant, *terms, rest - constant) if x]
            if len(trial) > 1 and estimate(trial) < least:
                best, least = trial, estimate(trial)
    return sorted(best, key=sort_key)


def _next_pole(ratio: Ratio, writer: PolynomialWriter, longest: float) -> tuple[Poly, Ratio] | None:
    """A factor of the denominator and its shortest pole. 1 − xⁿ is tried before its divisors."""

    def sort_key(factor: Poly) -> tuple[int, int]:
        multiple = writer.completed(factor)
        return -int(multiple.total_degree()) * (multiple != factor), len(factor)

    for factor, order in sorted(writer.factors(ratio.den)[1], key=lambda x: sort_key(x[0])):
        multiple = writer.completed(factor)
        if writer.expanded_estimate(multiple) <= _MAX_DENOMINATOR:
            poles = _poles(ratio, factor, multiple**order)
            pole = min(poles, key=writer.estimate, default=None)
            if pole and writer.estimate(pole) <= longest:
                return factor, pole
    return None


def _poles(ratio: Ratio, factor: Poly, denominator: Poly) -> Iterator[Ratio]:
    """For each variable of the factor, the pole r / denominator that lowers the factor's power.

    Here r ≡ ratio · denominator modulo the factor. A pole with a new denominator is left out.
    """
    one = factor**0
    scaled, modulus = ratio * Ratio(denominator, one), (factor, 0 * one)
    for v in (v for v in variables(factor) if factor.degrees()[v] <= _MAX_DEGREE):
        # Invert den by the extended Euclidean algorithm, on pairs (r, s) with r ≡ s · den.
        before, (norm, inverse) = modulus, _pseudo_remainder((scaled.den, one), modulus, v)
        while norm.degrees()[v] > 0:
            before, (norm, inverse) = (norm, inverse), _pseudo_remainder(before, (norm, inverse), v)
        residue, scale = _pseudo_remainder((scaled.num * inverse, one), modulus, v)
        pole = Ratio.of(residue, scale * norm * denominator)
        if (ratio.den * denominator % pole.den).is_zero():
            yield pole


def _pseudo_remainder(pair: _PolyPair, by: _PolyPair, v: int) -> _PolyPair:
    """Pseudo-divide pair[0] by by[0] in variable v, and apply the same steps to the cofactors."""
    rest, cofactor = pair
    x, degree = by[0].context().gen(v), int(by[0].degrees()[v])
    lead = by[0] // x**degree
    while (n := int(rest.degrees()[v])) >= degree:
        step = rest // x**n * x ** (n - degree)
        rest, cofactor = lead * rest - step * by[0], lead * cofactor - step * by[1]
    common = rest.gcd(cofactor)
    return rest / common, cofactor / common
