"""A short way to write a polynomial: factored, collected, in 1 − p, or in symmetric parts."""

from collections.abc import Collection, Iterator, Sequence
from itertools import combinations

from flint import fmpq, fmpq_mpoly_ctx

from qrsym.algebra.forms.tree import ONE, ZERO, Tree, atom, minus, power, product, total
from qrsym.algebra.ratio import (
    Poly,
    bernstein,
    coefficients,
    factored,
    flipped,
    signed_factors,
    variables,
)
from qrsym.algebra.spelling import takes_bar

Split = list[tuple[Tree, Poly]]  # a polynomial as Σ tree · polynomial

_SEARCHED = 4000  # past this many terms × variables, a polynomial is only factored


class Polynomials:
    """Writes polynomials in some variables, of which those in `probabilities` have a complement."""

    def __init__(
        self,
        leaves: Sequence[Tree],
        sample: Sequence[fmpq],
        probabilities: Collection[int],
        bars: bool,
    ) -> None:
        self.leaves = leaves
        self.sample = sample  # typical values of the variables, as fractions
        self._rationals = fmpq_mpoly_ctx.get(("x", len(leaves)), "lex")
        self.complements = {
            v: Tree("bar", (leaves[v],))
            if bars and takes_bar(str(leaves[v].value))
            else total([ONE, minus(leaves[v])])
            for v in probabilities
        }
        self._short: dict[str, Tree] = {}

    def factors(self, poly: Poly) -> tuple[int, list[tuple[Poly, int]]]:
        """The constant and the factors, each signed to be positive at typical values."""
        return signed_factors(poly, lambda f: len(f) == 1 or self._typical(f) > 0)

    def _typical(self, poly: Poly) -> fmpq:
        return self._rationals.from_dict(poly.to_dict())(*self.sample)

    def _factored(self, poly: Poly) -> Tree:
        """A product of short factors."""
        if poly.is_zero():
            return ZERO
        constant, factors = self.factors(poly)
        return product([atom(constant), *(power(self.shortest(f), n) for f, n in factors)])

    def shortest(self, poly: Poly) -> Tree:
        """The shortest of the flat form and the most promising splits."""
        key = str(poly)
        if key not in self._short:
            forms = [self._terms(poly, self.leaves), self._flat(poly)]
            if 2 < len(poly) <= _SEARCHED / len(variables(poly)):
                splits = sorted(self._splits(poly), key=_estimate)
                forms += map(
                    self._joined, splits[: 3 if len(poly) <= 12 else 2 if len(poly) < 40 else 1]
                )
            self._short[key] = min(forms, key=lambda tree: tree.length)
        return self._short[key]

    def _flat(self, poly: Poly) -> Tree:
        """Term by term, with each probability as p or as 1 − p, whichever makes fewer terms."""
        leaves = list(self.leaves)
        usable = [v for v in variables(poly) if v in self.complements]
        while usable and len(poly) * len(usable) <= _SEARCHED:
            # A pair may help where neither does alone, as in p + q − pq = 1 − p̄q̄.
            trials = [*zip(usable), *combinations(usable if len(poly) < 5 else (), 2)]
            turned, trial = min(
                ((self._turned(poly, t), t) for t in trials), key=lambda x: len(x[0])
            )
            if len(turned) >= len(poly):
                break
            poly = turned
            for v in trial:
                leaves[v] = self.complements[v]
                usable.remove(v)
        return self._terms(poly, leaves)

    @staticmethod
    def _turned(poly: Poly, which: Sequence[int]) -> Poly:
        for v in which:
            poly = flipped(poly, v)
        return poly

    def _terms(self, poly: Poly, leaves: Sequence[Tree]) -> Tree:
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

    def _joined(self, split: Split) -> Tree:
        return total(product([tree, self._factored(poly)]) for tree, poly in split)

    def _splits(self, poly: Poly) -> Iterator[Split]:
        present = variables(poly)
        if len(present) > 6:  # as in a link of many rounds, where Horner's form only nests
            return
        for v in present:
            x, degree = self.leaves[v], int(poly.degrees()[v])
            parts = coefficients(poly, v)
            if len(present) > 1:
                yield [(power(x, n), c) for n, c in parts.items()]
            if len(present) > 1 and len(parts) > 2:
                yield [(ONE, parts[0]), (ONE, poly - parts[0])]
            if v in self.complements:
                bar, turned = self.complements[v], coefficients(flipped(poly, v), v)
                yield [(power(bar, n), c) for n, c in turned.items()]
                yield [
                    (product([power(x, n), power(bar, degree - n)]), c)
                    for n, c in bernstein(poly, v).items()
                ]
                if len(present) > 1 and len(turned) > 2:
                    rest = flipped(turned[0], v)
                    yield [(ONE, rest), (ONE, poly - rest)]
        for u, v in combinations(present, 2):
            if split := self._symmetric(poly, u, v):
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


def bulk(poly: Poly) -> float:
    """About how long the polynomial is, factored but not otherwise shortened."""
    return sum(
        2 * sum(map(bool, powers)) + 3 * (len(f) > 1)
        for f, _ in factored(poly)[1]
        for powers in f.monoms()
    )


def _estimate(split: Split) -> float:
    return sum(tree.length + 3 + bulk(poly) for tree, poly in split)


def _rising(term: tuple[Sequence[int], int]) -> tuple[int, list[int]]:
    """By degree, and within a degree by the alphabet."""
    return sum(term[0]), [-n for n in term[0]]
