"""Finds a short way to write a polynomial, by a greedy recursive search.

The candidates are the expanded form, with or without the complements p̄ = 1 − p of probabilities,
and "splits" Σ mᵢ·cᵢ, whose coefficients cᵢ are factored and shortened in turn. The mᵢ are powers of
one variable x, powers of 1 − x, the Bernstein basis xⁱ(1 − x)ᵈ⁻ⁱ, or powers of x + y. To "flip" a
variable is to substitute 1 − x for x, which gives the polynomial in the complement.

A variable is an index v into the generators of a `Field`. Estimates are in the units of
`Markup.length`, and serve only to prune the search. The small numbers in them, such as 3 for a pair
of brackets, and the limits on the search are heuristics: none can change a value.
"""

import math
import operator
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import reduce, wraps
from itertools import combinations
from typing import cast

from flint import fmpq, fmpq_mpoly, fmpz, fmpz_poly

from qrsym.algebra.rational_function import (
    Poly,
    Ratio,
    at_complement,
    bernstein,
    coefficients,
    signed_factors,
    variables,
)
from qrsym.text.tex_names import takes_bar
from qrsym.typesetting.markup import ONE, ZERO, Markup, atom, minus, power, product, total

type Split = list[tuple[Markup, Poly]]  # a polynomial as Σ markup · polynomial
type Factors = list[tuple[Poly, int]]  # with their powers, negative in a denominator
type Results = dict[object, object]  # what each method gave for one polynomial

_MAX_SPLIT_SIZE = 4000  # past this many terms × variables, a polynomial is not split
_MAX_ESTIMATED = 5  # how many splits of a long polynomial get an estimate
_MAX_FLIP_SIZE = 4e6  # past this many terms × variables², it is not flipped either


def _cached[T](
    method: Callable[[PolynomialWriter, Poly], T],
) -> Callable[[PolynomialWriter, Poly], T]:
    """Compute a method's result once for each polynomial."""

    @wraps(method)
    def cached(self: PolynomialWriter, poly: Poly, /) -> T:
        results = self.results(poly)
        if method not in results:
            results[method] = method(self, poly)
        return cast(T, results[method])

    return cached


class PolynomialWriter:
    """Writes polynomials as Markup. `leaves[v]` is how variable v is printed.

    The variables in `probabilities` have a complement, which with `bars` is p̄ and otherwise 1 − p.
    """

    def __init__(
        self,
        leaves: Sequence[Markup],
        sample: Sequence[fmpq],
        probabilities: Collection[int],
        bars: bool,
    ) -> None:
        self.leaves = leaves
        self.sample = sample  # typical values of the variables, as fractions
        self.complements = {
            v: Markup("bar", (leaves[v],))
            if bars and leaves[v].kind == "atom" and takes_bar(str(leaves[v].value))
            else total([ONE, minus(leaves[v])])
            for v in probabilities
        }
        self._bases = {leaf.parts[0] for leaf in leaves if leaf.kind == "power"}
        self._hash_point = [fmpz(1009 + 58 * v * v) for v in range(len(leaves))]
        self._by_value: dict[int, tuple[Poly, Results]] = {}
        self._by_identity: dict[int, tuple[Poly, Results]] = {}

    def results(self, poly: Poly) -> Results:
        """The cache of this polynomial, which equal polynomials share.

        FLINT's polynomials have no hash, so their value at a point stands in. To find that value
        takes time, so it is found once for each object.
        """
        if id(poly) not in self._by_identity:
            first, results = self._by_value.setdefault(int(poly(*self._hash_point)), (poly, {}))
            # The entry holds on to the polynomial, so that no other object can get its id.
            self._by_identity[id(poly)] = poly, results if first == poly else {}
        return self._by_identity[id(poly)][1]

    @_cached
    def factors(self, poly: Poly) -> tuple[int, Factors]:
        """The constant and the factors, each signed to be positive at typical values."""
        common = poly.term_content() * (1 if poly.leading_coefficient() > 0 else -1)
        if len(poly) > 1 and not common.is_one():  # the rest has often been factored already
            (a, monomial), (b, rest) = self.factors(common), self.factors(poly / common)
            return a * b, [*monomial, *rest]
        return signed_factors(poly, lambda f: min(f.coeffs()) > 0 or self.typical(f) > 0)

    @_cached
    def typical(self, poly: Poly) -> fmpq:
        """The value of the polynomial at the sample point."""
        return fmpq_mpoly(poly)(*self.sample)

    def estimate(self, ratio: Ratio) -> float:
        """A cheap estimate of a fraction's printed length, if it is only factored and flipped."""
        sides = (ratio.num,) if ratio.den.is_one() else (ratio.num, ratio.den)
        return sum(map(self._factored_estimate, sides)) + 2 * (len(sides) - 1)

    @_cached
    def _factored_estimate(self, poly: Poly) -> float:
        constant, factors = self.factors(poly)
        digits = len(str(abs(constant))) if abs(constant) > 1 or not factors else 0
        few = len(poly) < 40 and len(variables(poly)) < 4
        if len(factors) > 1 and few and (whole := self.expanded_estimate(poly)) < 12:
            return whole  # such as 1 − p̄², which is shorter than its factors
        alone = len(factors) == 1 and not digits
        # An exponent costs 0.5, and the brackets around a sum cost 3.
        return digits + sum(
            self.expanded_estimate(self.completed(f))
            + 0.5 * (n > 1)
            + 3 * (len(f) > 1 and (n > 1 or not alone))
            for f, n in factors
        )

    @_cached
    def expanded_estimate(self, poly: Poly) -> float:
        """The estimated length of a polynomial that is flipped and written term by term."""
        poly, _ = self._in_complements(poly)
        letters = sum(len(poly // poly.context().gen(v)) for v in variables(poly))
        return 2.3 * letters + _terms_estimate(poly) - 2.5 * len(poly) - 2.5

    @_cached
    def completed(self, poly: Poly) -> Poly:
        """A shorter multiple of a factor, or else the factor: 1 − xⁿ for 1 + x + … + xⁿ⁻¹.

        This undoes a cancellation. It tries cyclotomic polynomials, then multiples by (1 − p)ᵏ.
        """
        rewritten, flips = self._in_complements(poly)
        flippable = self._flippable(poly)
        if len(poly) == 1 or len(flippable) > 4:
            return poly
        cheap = len(poly) < 8 or len(flippable) == 1
        for which in (flippable, flips, ()) if cheap else (flips,):
            if binomial := _binomial(rewritten if which == flips else _flipped(poly, which)):
                return _flipped(binomial, which)
        best = rewritten
        if len(rewritten) <= 5 or len(flippable) >= 3:
            return poly
        for v in flippable:
            trial, complement = best, 1 - poly.context().gen(v)
            for _ in range(8):
                if _terms_estimate(trial := trial * complement) > 1.1 * _terms_estimate(best):
                    break
                best = min(best, trial, key=_terms_estimate)
        return (
            _flipped(best, flips)
            if _terms_estimate(best) < 0.8 * _terms_estimate(rewritten)
            else poly
        )

    def regrouped(self, factors: Factors, polynomial: bool = False) -> Factors:
        """The same product, with factors completed or multiplied out where that is shorter.

        Completing can add a denominator. Pass `polynomial` to forbid that.
        """

        def length(factors: Factors) -> float:
            return sum(self.shortest(f).length + 3 * (len(f) > 1) for f, _ in factors)

        for factor, _ in sorted(factors, key=lambda x: -self.completed(x[0]).total_degree()):
            multiple, n = self.completed(factor), sum(n for f, n in factors if f == factor)
            constant, parts = self.factors(multiple)
            if not n or multiple == factor or constant != 1:
                continue
            powers = {str(f): (f, m) for f, m in [*factors, (multiple, n)]}
            for f, m in parts:
                powers[str(f)] = f, powers.get(str(f), (f, 0))[1] - m * n
            trial = [(f, m) for f, m in powers.values() if m]
            if not (polynomial and min(m for _, m in trial) < 0) and length(trial) < length(
                factors
            ):
                factors = trial
        for side in (1, -1):
            factors = min([factors, *self._merged(factors, side)], key=length)
        return factors

    def _merged(self, factors: Factors, side: int) -> Iterator[Factors]:
        """The product with its sums multiplied out, above (side 1) or below (−1) the fraction bar.

        A short sum, such as 1 − x⁶, may have long factors.
        """
        own = [f for f, n in factors if n == side]
        sums = [f for f in own if len(self._in_complements(f)[0]) > 1]
        present = {v for f in sums for v in variables(f)}
        flips = {v for f in sums for v in self._in_complements(f)[1]}
        lone = [f for f in own if len(f) == 1 and flips.issuperset(variables(f))]
        if len(present) >= 4 or sum(map(len, sums)) >= 500:
            return
        for chosen in (sums, sums + lone):
            if len(chosen) > 1:
                merged = reduce(operator.mul, chosen)
                if self.expanded_estimate(merged) < 0.7 * sum(
                    self.expanded_estimate(f) + 3 for f in chosen
                ):
                    yield [*(x for x in factors if x[0] not in chosen), (merged, side)]

    def _factored(self, poly: Poly) -> Markup:
        """A product of short factors."""
        if poly.is_zero():
            return ZERO
        constant, factors = self.factors(poly)
        factors = self.regrouped(factors, polynomial=True) if len(factors) > 1 else factors
        return product([atom(constant), *(power(self.shortest(f), n) for f, n in factors)])

    @_cached
    def shortest(self, poly: Poly) -> Markup:
        """The shortest of the expanded forms and the most promising splits."""
        rewritten, flips = self._in_complements(poly)
        forms = [self._expanded(rewritten, flips)]
        powers = any(self.leaves[v].kind == "power" for v in flips)
        if powers and len(rewritten) == 2 and min(rewritten.coeffs()) > 0:
            return forms[0]  # a sum of two probabilities, as in p + 2p̄(1 − p̄ᶜ)
        if flips and len(poly) <= 2 * len(rewritten):
            # Beside a power of p̄, or a factor in it, p̄ is worth a little length.
            bases = [v for v in variables(poly) if self.complements.get(v) in self._bases]
            if bases:
                forms.append(self._expanded(_flipped(poly, bases), bases))
            plain = self._expanded(poly, ())
            if plain.length < min(form.length for form in forms) - 1:
                forms.append(plain)
        if len(rewritten) > 2 and len(poly) <= _MAX_SPLIT_SIZE / len(variables(poly)):
            splits = list(self._splits(poly))
            if len(poly) > 30:  # an estimate takes factoring, so only those of fewest terms get it
                splits = sorted(splits, key=lambda x: sum(len(c) for _, c in x))[:_MAX_ESTIMATED]
            splits.sort(key=self._split_estimate)
            tried = 3 if len(poly) <= 12 else 2 if len(poly) < 40 else 1
            forms += map(self._joined, splits[:tried])
        return min(forms, key=lambda markup: markup.length)

    def _flippable(self, poly: Poly) -> list[int]:
        """The variables whose complement may help. It never does for a lone high power."""
        degrees = poly.degrees()
        return [v for v in self.complements if 0 < degrees[v] <= 2 * len(poly) + 8]

    def _expanded(self, rewritten: Poly, flips: Sequence[int]) -> Markup:
        leaves = [self.complements[v] if v in flips else x for v, x in enumerate(self.leaves)]
        return self._terms(rewritten, leaves)

    def _split_estimate(self, split: Split) -> float:
        return sum(markup.length + 3 + self._factored_estimate(poly) for markup, poly in split)

    @_cached
    def _in_complements(self, poly: Poly) -> tuple[Poly, Sequence[int]]:
        """The polynomial after a greedy choice of flips, and the flipped variables."""
        if not has_both_signs(poly):
            return poly, []
        degrees, flips = poly.degrees(), list[int]()
        flippable = self._flippable(poly)
        while (
            flippable and has_both_signs(poly) and len(poly) * len(flippable) ** 2 <= _MAX_FLIP_SIZE
        ):
            trials: dict[tuple[int, ...], Poly] = {(v,): at_complement(poly, v) for v in flippable}
            # A complement that adds many terms is not tried again, alone or beside another.
            flippable = [v for v in flippable if len(trials[v,]) <= 1.25 * len(poly)]
            # Several may help where none does alone, as in p + q − pq = 1 − p̄q̄.
            several: list[tuple[int, ...]] = [*combinations(flippable if len(poly) < 5 else (), 2)]
            if len(flippable) > 1 and math.prod(degrees[v] + 1 for v in flippable) <= 8 * len(poly):
                several.append(tuple(flippable))
            trials |= {x: _flipped(trials[x[:1]], x[1:]) for x in several}
            trial = min(trials, key=lambda x: _terms_estimate(trials[x]))
            if _terms_estimate(trials[trial]) >= _terms_estimate(poly):
                break
            poly, flips = trials[trial], [*flips, *trial]
            flippable = [v for v in flippable if v not in trial]
        return poly, flips

    def _terms(self, poly: Poly, leaves: Sequence[Markup]) -> Markup:
        terms = sorted(poly.terms(), key=_term_order)
        if all(self.sample[v] > 1 and not self.leaves[v].parts for v in variables(poly)):
            terms.sort(key=lambda term: -sum(term[0]))  # 1 + p, but n + 1
        return total(
            product(
                [
                    atom(int(c)),
                    *(power(x, int(n)) for x, n in zip(leaves, powers, strict=True) if n),
                ]
            )
            for powers, c in terms
        )

    def _joined(self, split: Split) -> Markup:
        return total(product([markup, self._factored(poly)]) for markup, poly in split)

    def _splits(self, poly: Poly) -> Iterator[Split]:
        """The ways to collect the polynomial in one variable, or in the sum of two."""
        present = variables(poly)
        if len(present) > 6:  # as in a link of many rounds, where Horner's form only nests
            for v in (v for v in present if self.leaves[v].kind == "power"):
                yield [(power(self.leaves[v], n), c) for n, c in coefficients(poly, v).items()]
            return
        degrees, flippable = poly.degrees(), self._flippable(poly)
        for v in present:
            x, degree = self.leaves[v], int(degrees[v])
            parts = coefficients(poly, v)
            if len(present) > 1:
                yield [(power(x, n), c) for n, c in parts.items()]
            if len(present) > 1 and len(parts) > 2 and 0 in parts:
                yield [(ONE, parts[0]), (ONE, poly - parts[0])]
            if v in flippable:
                bar, rewritten = self.complements[v], coefficients(at_complement(poly, v), v)
                yield [(power(bar, n), c) for n, c in rewritten.items()]
                yield [
                    (product([power(x, n), power(bar, degree - n)]), c)
                    for n, c in bernstein(poly, v).items()
                ]
                if len(present) > 1 and len(rewritten) > 2 and 0 in rewritten:
                    rest = at_complement(rewritten[0], v)
                    yield [(ONE, rest), (ONE, poly - rest)]
        for u, v in combinations(present, 2):
            if degrees[u] == degrees[v] and (split := self._symmetric(poly, u, v)):
                yield split

    def _symmetric(self, poly: Poly, u: int, v: int) -> Split:
        """The split in powers of x + y, for variables u and v. Empty unless it is symmetric."""
        generators = list(poly.context().gens())
        x, y = generators[u], generators[v]
        generators[u], generators[v] = y, x
        if poly.compose(*generators) != poly:
            return []
        parts: dict[int, Poly] = {}
        while not poly.is_zero():
            powers, c = max(poly.terms(), key=lambda term: term[0][u] - term[0][v])
            n = int(powers[u] - powers[v])
            term = poly.context().term(c, powers) / x**n
            parts[n] = parts.get(n, 0) + term
            poly -= term * (x + y) ** n
        both = total([self.leaves[u], self.leaves[v]])
        return [(power(both, n), parts[n]) for n in sorted(parts)] if max(parts) else []


def has_both_signs(poly: Poly) -> bool:
    """Whether the coefficients differ in sign. Only then can a flip cancel terms."""
    found = poly.coeffs()
    return bool(found and min(found) < 0 < max(found))


def _flipped(poly: Poly, which: Sequence[int]) -> Poly:
    for v in which:
        poly = at_complement(poly, v)
    return poly


def _terms_estimate(poly: Poly) -> float:
    """An estimate of the length from the number of terms and the digits of their coefficients."""
    return 5.2 * len(poly) + 0.3 * sum(map(fmpz.bit_length, poly.coeffs()))


def _binomial(poly: Poly) -> Poly | None:
    """1 − mⁿ, if the polynomial is ± the n-th cyclotomic polynomial of a monomial m."""
    if abs(poly.leading_coefficient()) != 1 or len(poly) > poly.total_degree() + 1:
        return None
    top = poly.monoms()[0]
    degree = math.gcd(*map(int, top))
    step = [int(n) // degree for n in top]
    found = {sum(powers) // sum(step): (powers, c) for powers, c in poly.terms()}
    if len(found) < len(poly) or any(
        list(powers) != [k * n for n in step] for k, (powers, _) in found.items()
    ):
        return None
    row = [found[k][1] * found[degree][1] if k in found else 0 for k in range(degree + 1)]
    order = fmpz_poly(row).is_cyclotomic()
    return 1 - poly.context().term(1, [order * n for n in step]) if order else None


def _term_order(term: tuple[Sequence[int], fmpz]) -> tuple[int, list[int]]:
    """A sort key: by rising degree, and within a degree by the alphabet."""
    return sum(term[0]), [-n for n in term[0]]
