"""Checks a formula for every size against the ordinary chains of small sizes, before it is used.

The derivation is a proof for large enough sizes. The formula is compared with the chains at the
smallest of those sizes, which would show a mistake. Then the sizes are lowered for as long as the
two still agree, which tells from which size on the formula holds.

Each comparison is made at one pseudo-random point at which the chain is valid, in balls (Arb's
midpoint-radius intervals) of 512 bits. A wrong formula is very unlikely to agree there.
"""

import random
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import sympy
from flint import arb
from sympy import Expr

from qrsym.algebra.field import natural_order
from qrsym.algebra.numeric_value import IrrationalError, compute, precision
from qrsym.algebra.parse import Point
from qrsym.algebra.sympy_extensions import free_symbols, list_entry
from qrsym.analysis.evaluation import Evaluation, Quantity, entries
from qrsym.analysis.reduced_chains import ReducedChains
from qrsym.declarations.from_chain import of_chain
from qrsym.errors import InputError, NoClosedFormError, NoPairError, TooLargeError
from qrsym.markov.chain import Chain
from qrsym.noise.channels import entries as entries_of
from qrsym.sizes import expansion
from qrsym.sizes.lists import spans
from qrsym.sizes.ranged_chain import Name, RangedChain
from qrsym.solvers.dense import Balls
from qrsym.solvers.solver import InfiniteError

_TRIES = 400  # random points, among which the valid ones are found
_MOST_LOWERINGS = 12
_MOST_POINTS = 6  # of several sizes, for each step down


def valid_points(chain: Chain, symbols: Collection[Expr]) -> Iterator[Point]:
    """Pseudo-random values for the chain's symbols and some others, at which the chain is valid."""
    protocol = of_chain(chain, "")
    probabilities = {p.symbol for p in protocol.parameters if p.domain == "probability"}
    names = sorted({*chain.symbols, *symbols}, key=natural_order)
    conditions, draws = protocol.conditions(True), random.Random(0)
    bells = (entries_of(noise).get("bell", ()) for noise in dict.fromkeys(chain.werner))
    sums = [x for each in bells if (x := sympy.expand(sympy.Add(*each) - 1)).free_symbols]
    for attempt in range(_TRIES if names else 1):
        point = {}
        for x in names:  # small values suit a row with many entries, and large ones a count
            most = draws.choice([1, 1, 20, 1000] if x not in probabilities and attempt else [1])
            scale = sympy.Rational(
                most, draws.choice([1, 1, 1, 10] if attempt < 50 else [1, 10, 100])
            )
            point[x] = scale * sympy.Rational(draws.randrange(1, 1009), 1009)
        for total in sums:  # probabilities that must sum to 1, so the last is what the others leave
            last = max(total.free_symbols, key=natural_order)
            point[last] -= total.xreplace(point) / total.diff(last).xreplace(point)
        with precision(64):
            balls = [compute(x, arb, point) for x in conditions]
        if all(x.is_finite() and not x < 0 for x in balls):
            yield point


def small_chain(chain: RangedChain, sizes: Point) -> Chain:
    """The ordinary chain at these sizes. An error says what they were."""
    try:
        small = expansion.expanded(chain, sizes)
        if small.unbalanced:
            raise InputError(small.unbalanced)
    except InputError as error:
        at = ", ".join(f"{x} = {n}" for x, n in sizes.items())
        raise type(error)(f"at {at}, {error.args[0]}") from None
    return small


def _choices(sizes: Sequence[Expr], least: Mapping[Expr, int]) -> list[Point]:
    """Small values of the sizes, around the least that meet the bounds, in rising order."""
    largest = max([0, *least.values()])
    total = sum(max(n, 0) for n in least.values())
    near = {*range(max(largest - _MOST_LOWERINGS, 0), largest + 2), total, total + 1}
    if len(sizes) < 3:  # with more, the grid would be too large
        near.update(range(min(total, _MOST_LOWERINGS) + 1))
    grid = product(sorted(near), repeat=len(sizes))
    return [dict(zip(sizes, map(sympy.Integer, x), strict=True)) for x in sorted(grid, key=sum)]


def _meets(point: Point, least: Mapping[Expr, int]) -> bool:
    return all(x.xreplace(point) >= n for x, n in least.items())


def first_chains(chain: RangedChain, least: Mapping[Expr, int]) -> list[tuple[Point, Chain]]:
    """The smallest few sizes that meet the bounds, with their chains.

    Some entries, such as 10/n, are valid only at larger sizes, so those are tried next.
    """
    smallest = [x for x in _choices(chain.sizes, least) if _meets(x, least)][: len(chain.sizes) + 1]
    errors, found = list[InputError](), list[tuple[Point, Chain]]()
    for scale, sizes in product((1, 2, 6, 24), smallest):
        scaled = {x: n * scale for x, n in sizes.items()}
        try:
            if len(found) < len(smallest):
                found.append((scaled, small_chain(chain, scaled)))
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0] if errors else NoClosedFormError("its ranges cannot all be long at once")
    return found


@dataclass(frozen=True)
class Check:
    """One quantity's formula, to be compared with chains."""

    chain: RangedChain
    quantity: Quantity
    x: Expr  # the quantity's argument or, for a vector, the index of the states
    values: Sequence[Expr]
    states: Sequence[Name]  # for a vector, those of each value

    def agrees(self, sizes: Point, small: Chain) -> bool:
        """Whether the formula gives what the chain at these sizes does."""
        symbols = set().union(*map(free_symbols, (self.x, *self.values)))
        others = symbols - {*sizes, *self.chain.lists, *([self.x] if self.states else [])}
        for base, ends in spans(self.chain).items():  # an entry may have cancelled in the chain
            first, last = (int(end.xreplace(sizes)) for end in ends)
            others |= {list_entry(base, sympy.Integer(i)) for i in range(first, last + 1)}
        for point in valid_points(small, others):
            with precision(512):
                try:
                    return self._compare({**point, **sizes}, small)
                except (
                    ZeroDivisionError,
                    IrrationalError,
                    KeyError,
                ):  # as for a p_0 that is not there
                    return False
        raise InputError("qrsym finds no values of the parameters at which the chain is valid.")

    def _compare(self, point: Point, small: Chain) -> bool:
        x = sympy.S.One if self.states else self.x.xreplace(point)
        given = Evaluation(ReducedChains(of_chain(small, ""), point), Balls(), x, {})
        try:
            expected = entries(given.answer(self.quantity))
        except InfiniteError:
            return list(self.values) == [sympy.oo]
        except NoPairError:
            return False
        places: list[tuple[int, expansion.Indices]] = [(0, {})]
        if self.states:
            states = expansion.states(self.states, point, "formulae")
            if states.keys() != set(small.states):
                return False
            places = [states[name] for name in small.states]
        for (place, index), true in zip(places, expected, strict=True):
            at = {**point, **({self.x: sympy.Integer(*index.values())} if index else {})}
            value = self.values[place]
            found = arb.nan() if value is sympy.oo else compute(value, arb, at)
            if not abs(found - true) < arb(2) ** -200 * (abs(true) + arb(2) ** -100):
                return False
        return True

    def lowest_sizes(
        self, proved: Mapping[Expr, int], first: Sequence[tuple[Point, Chain]]
    ) -> dict[Expr, int]:
        """Bounds on the sizes from which the formula holds, given those from which it is proved.

        `first` has the smallest chains within the proved bounds, from `first_chains`.
        """
        if not all(self.agrees(*x) for x in first):
            raise NoClosedFormError("the formula that qrsym derives fails its check at small sizes")

        @cache
        def holds(*values: Expr) -> bool:
            sizes = dict(zip(self.chain.sizes, values, strict=True))
            if not expansion.has_whole_ends(self.chain, sizes):  # such sizes are refused anyway
                return True
            try:
                return self.agrees(sizes, small_chain(self.chain, sizes))
            except TooLargeError:
                raise
            except InputError:
                return False

        least, choices = dict(proved), _choices(self.chain.sizes, proved)
        for bound in sorted(least, key=lambda x: (len(x.free_symbols), natural_order(x))):
            others = {x: n for x, n in least.items() if x != bound}
            below = [x for x in choices if _meets(x, others) and not _meets(x, least)]
            for level in range(least[bound] - 1, least[bound] - 1 - _MOST_LOWERINGS, -1):
                face = [x for x in below if bound.xreplace(x) == level][:_MOST_POINTS]
                if not face or not all(holds(*x.values()) for x in face):
                    break
                least[bound] = level
            is_shared = any(x.free_symbols & bound.free_symbols for x in others)
            if is_shared and all(_meets(x, least) for x in below):
                del least[bound]  # the other bounds imply it
        return least
