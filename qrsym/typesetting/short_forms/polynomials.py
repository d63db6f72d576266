"""A short way to write a polynomial: factored, collected, in 1 − p, or in symmetric parts."""

import math
import operator
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import reduce, wraps
from itertools import combinations
from typing import TypeAlias, TypeVar, cast

from flint import fmpq, fmpq_mpoly, fmpz, fmpz_poly

from qrsym.algebra.rational_function import (
    Poly,
    Ratio,
    bernstein,
    coefficients,
    flipped,
    signed_factors,
    variables,
)
from qrsym.text.tex_names import takes_bar
from qrsym.typesetting.markup import ONE, ZERO, Markup, atom, minus, power, product, total

Split: TypeAlias = list[tuple[Markup, Poly]]  # a polynomial as Σ tree · polynomial
Factors: TypeAlias = list[tuple[Poly, int]]  # with their powers, negative in a denominator
Results: TypeAlias = dict[object, object]  # what each method gave for one polynomial
T = TypeVar("T")

_SEARCHED = 4000  # past this many terms × variables, a polynomial is not split
_ESTIMATED = 5
_TURNED = 4e6  # past this many terms × variables², it is not tried in 1 − p either


def _remembered(method: "Callable[[Polynomials, Poly], T]") -> "Callable[[Polynomials, Poly], T]":
    """Compute a method's result once for each polynomial."""

    @wraps(method)
    def remembering(self: "Polynomials", poly: Poly, /) -> T:
        results = self.results(poly)
        if method not in results:
            results[method] = method(self, poly)
        return cast(T, results[method])

    return remembering


class Polynomials:
    """Writes polynomials in some variables, of which those in `probabilities` have a complement."""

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
        self._probe = [fmpz(1009 + 58 * v * v) for v in range(len(leaves))]
        self._by_value: dict[int, tuple[Poly, Results]] = {}
        self._by_identity: dict[int, tuple[Poly, Results]] = {}

    def results(self, poly: Poly) -> Results:
        """What has been computed so far for this polynomial, or for an equal one.

        FLINT's polynomials have no hash, so their value at a point stands in. To find that value
        takes time, so it is found once for each object.
        """
        if id(poly) not in self._by_identity:
            first, results = self._by_value.setdefault(int(poly(*self._probe)), (poly, {}))
            # The entry holds on to the polynomial, so that no other object can get its id.
            self._by_identity[id(poly)] = poly, results if first == poly else {}
        return self._by_identity[id(poly)][1]

    @_remembered
    def factors(self, poly: Poly) -> tuple[int, Factors]:
        """The constant and the factors, each signed to be positive at typical values."""
        common = poly.term_content() * (1 if poly.leading_coefficient() > 0 else -1)
        if len(poly) > 1 and not common.is_one():  # the rest has often been factored already
            (a, monomial), (b, rest) = self.factors(common), self.factors(poly / common)
            return a * b, [*monomial, *rest]
        return signed_factors(poly, lambda f: min(f.coeffs()) > 0 or self.typical(f) > 0)

    @_remembered
    def typical(self, poly: Poly) -> fmpq:
        """Its value at the sample."""
        return fmpq_mpoly(poly)(*self.sample)

    def estimate(self, ratio: Ratio) -> float:
        """About how long a fraction is, factored and in 1 − p, but not otherwise shortened."""
        sides = (ratio.num,) if ratio.den.is_one() else (ratio.num, ratio.den)
        return sum(map(self._factored_estimate, sides)) + 2 * (len(sides) - 1)

    @_remembered
    def _factored_estimate(self, poly: Poly) -> float:
        constant, factors = self.factors(poly)
        digits = len(str(abs(constant))) * (abs(constant) > 1 or not factors)
        few = len(poly) < 40 and len(variables(poly)) < 4
        if len(factors) > 1 and few and (whole := self.expanded_estimate(poly)) < 12:
            return whole  # as 1 − p̄² is
        alone = len(factors) == 1 and not digits
        return digits + sum(
            self.expanded_estimate(self.multiple(f))
            + 0.5 * (n > 1)
            + 3 * (len(f) > 1 and (n > 1 or not alone))
            for f, n in factors
        )

    @_remembered
    def expanded_estimate(self, poly: Poly) -> float:
        """The same for a polynomial, term by term."""
        poly, _ = self._turned(poly)
        letters = sum(len(poly // poly.context().gen(v)) for v in variables(poly))
        return 2.3 * letters + _weight(poly) - 2.5 * len(poly) - 2.5

    @_remembered
    def multiple(self, poly: Poly) -> Poly:
        """A factor times what cancelling took from it: 1 − xⁿ for 1 + x + … + xⁿ⁻¹."""
        turned, flips = self._turned(poly)
        usable = self._usable(poly)
        if len(poly) == 1 or len(usable) > 4:
            return poly
        for which in (usable, flips, ()) if len(poly) < 8 or len(usable) == 1 else (flips,):
            if binomial := _binomial(turned if which == flips else _flipped(poly, which)):
                return _flipped(binomial, which)
        best = turned
        for v in usable if len(turned) > 5 and len(usable) < 3 else ():
            trial, complement = best, 1 - poly.context().gen(v)
            for _ in range(8):
                if _weight(trial := trial * complement) > 1.1 * _weight(best):
                    break
                best = min(best, trial, key=_weight)
        return _flipped(best, flips) if _weight(best) < 0.8 * _weight(turned) else poly

    def regrouped(self, factors: Factors, whole: bool = False) -> Factors:
        """The same product with multiples or products for factors, where that is shorter.

        A `whole` product is a polynomial, and takes no denominator.
        """

        def length(factors: Factors) -> float:
            return sum(self.shortest(f).length + 3 * (len(f) > 1) for f, _ in factors)

        for factor, _ in sorted(factors, key=lambda x: -self.multiple(x[0]).total_degree()):
            multiple, n = self.multiple(factor), sum(n for f, n in factors if f == factor)
            constant, parts = self.factors(multiple)
            if not n or multiple == factor or constant != 1:
                continue
            powers = {str(f): (f, m) for f, m in [*factors, (multiple, n)]}
            for f, m in parts:
                powers[str(f)] = f, powers.get(str(f), (f, 0))[1] - m * n
            trial = [(f, m) for f, m in powers.values() if m]
            if not (whole and min(m for _, m in trial) < 0) and length(trial) < length(factors):
                factors = trial
        for side in (1, -1):
            factors = min([factors, *self._merged(factors, side)], key=length)
        return factors

    def _merged(self, factors: Factors, side: int) -> Iterator[Factors]:
        """With the sums above or below multiplied out: a short sum may have long factors."""
        own = [f for f, n in factors if n == side]
        sums = [f for f in own if len(self._turned(f)[0]) > 1]
        present = {v for f in sums for v in variables(f)}
        flips = {v for f in sums for v in self._turned(f)[1]}
        lone = [f for f in own if len(f) == 1 and flips.issuperset(variables(f))]
        for chosen in (sums, sums + lone) if len(present) < 4 and sum(map(len, sums)) < 500 else ():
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
        factors = self.regrouped(factors, whole=True) if len(factors) > 1 else factors
        return product([atom(constant), *(power(self.shortest(f), n) for f, n in factors)])

    @_remembered
    def shortest(self, poly: Poly) -> Markup:
        """The shortest of the flat forms and the most promising splits."""
        turned, flips = self._turned(poly)
        forms = [self._flat(turned, flips)]
        powers = any(self.leaves[v].kind == "power" for v in flips)
        if powers and len(turned) == 2 and min(turned.coeffs()) > 0:
            return forms[0]  # a sum of two chances, as in p + 2p̄(1 − p̄ᶜ)
        if flips and len(poly) <= 2 * len(turned):
            # Beside a power of p̄, or a factor in it, p̄ is worth a little length.
            bases = [v for v in variables(poly) if self.complements.get(v) in self._bases]
            forms += [self._flat(_flipped(poly, bases), bases)] if bases else []
            plain = self._flat(poly, ())
            forms += [plain] * (plain.length < min(form.length for form in forms) - 1)
        if len(turned) > 2 and len(poly) <= _SEARCHED / len(variables(poly)):
            splits = list(self._splits(poly))
            if len(poly) > 30:  # an estimate takes factoring, so only the lighter ones get it
                splits = sorted(splits, key=lambda x: sum(len(c) for _, c in x))[:_ESTIMATED]
            splits.sort(key=self._split_estimate)
            forms += map(
                self._joined, splits[: 3 if len(poly) <= 12 else 2 if len(poly) < 40 else 1]
            )
        return min(forms, key=lambda markup: markup.length)

    def _usable(self, poly: Poly) -> list[int]:
        """The variables whose complement may help. It never does for a lone high power."""
        degrees = poly.degrees()
        return [v for v in self.complements if 0 < degrees[v] <= 2 * len(poly) + 8]

    def _flat(self, turned: Poly, flips: Sequence[int]) -> Markup:
        leaves = [self.complements[v] if v in flips else x for v, x in enumerate(self.leaves)]
        return self._terms(turned, leaves)

    def _split_estimate(self, split: Split) -> float:
        return sum(markup.length + 3 + self._factored_estimate(poly) for markup, poly in split)

    @_remembered
    def _turned(self, poly: Poly) -> tuple[Poly, Sequence[int]]:
        """The polynomial in p or 1 − p for each probability, whichever is lighter, and which."""
        if not has_both_signs(poly):
            return poly, []
        degrees, flips = poly.degrees(), list[int]()
        usable = self._usable(poly)
        while usable and has_both_signs(poly) and len(poly) * len(usable) ** 2 <= _TURNED:
            trials: dict[tuple[int, ...], Poly] = {(v,): flipped(poly, v) for v in usable}
            # A complement that adds many terms is not tried again, alone or beside another.
            usable = [v for v in usable if len(trials[v,]) <= 1.25 * len(poly)]
            # Several may help where none does alone, as in p + q − pq = 1 − p̄q̄.
            several: list[tuple[int, ...]] = [*combinations(usable if len(poly) < 5 else (), 2)]
            if len(usable) > 1 and math.prod(degrees[v] + 1 for v in usable) <= 8 * len(poly):
                several.append(tuple(usable))
            trials |= {x: _flipped(trials[x[:1]], x[1:]) for x in several}
            trial = min(trials, key=lambda x: _weight(trials[x]))
            if _weight(trials[trial]) >= _weight(poly):
                break
            poly, flips = trials[trial], [*flips, *trial]
            usable = [v for v in usable if v not in trial]
        return poly, flips

    def _terms(self, poly: Poly, leaves: Sequence[Markup]) -> Markup:
        terms = sorted(poly.terms(), key=_rising)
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
        present = variables(poly)
        if len(present) > 6:  # as in a link of many rounds, where Horner's form only nests
            for v in (v for v in present if self.leaves[v].kind == "power"):
                yield [(power(self.leaves[v], n), c) for n, c in coefficients(poly, v).items()]
            return
        degrees, usable = poly.degrees(), self._usable(poly)
        for v in present:
            x, degree = self.leaves[v], int(degrees[v])
            parts = coefficients(poly, v)
            if len(present) > 1:
                yield [(power(x, n), c) for n, c in parts.items()]
            if len(present) > 1 and len(parts) > 2 and 0 in parts:
                yield [(ONE, parts[0]), (ONE, poly - parts[0])]
            if v in usable:
                bar, turned = self.complements[v], coefficients(flipped(poly, v), v)
                yield [(power(bar, n), c) for n, c in turned.items()]
                yield [
                    (product([power(x, n), power(bar, degree - n)]), c)
                    for n, c in bernstein(poly, v).items()
                ]
                if len(present) > 1 and len(turned) > 2 and 0 in turned:
                    rest = flipped(turned[0], v)
                    yield [(ONE, rest), (ONE, poly - rest)]
        for u, v in combinations(present, 2):
            if degrees[u] == degrees[v] and (split := self._symmetric(poly, u, v)):
                yield split

    def _symmetric(self, poly: Poly, u: int, v: int) -> Split:
        """In powers of x + y, if the polynomial is symmetric in x and y."""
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
    """Whether it is a difference. Only then can terms cancel when p is written as 1 − p̄."""
    found = poly.coeffs()
    return bool(found and min(found) < 0 < max(found))


def _flipped(poly: Poly, which: Sequence[int]) -> Poly:
    for v in which:
        poly = flipped(poly, v)
    return poly


def _weight(poly: Poly) -> float:
    """About how long its terms are, with their coefficients."""
    return 5.2 * len(poly) + 0.3 * sum(map(fmpz.bit_length, poly.coeffs()))


def _binomial(poly: Poly) -> Poly | None:
    """1 − mⁿ, if the polynomial is the n-th cyclotomic one of a monomial m, up to its sign."""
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


def _rising(term: tuple[Sequence[int], fmpz]) -> tuple[int, list[int]]:
    """By degree, and within a degree by the alphabet."""
    return sum(term[0]), [-n for n in term[0]]
