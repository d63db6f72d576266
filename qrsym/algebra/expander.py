"""Expands an expression as a truncated power series."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache, reduce
from itertools import count, islice
from typing import TYPE_CHECKING

import sympy
from sympy import Expr

from qrsym.algebra import alternating_sums
from qrsym.algebra.derivative import JUMPS, derivative
from qrsym.algebra.field import Field, vanishes
from qrsym.algebra.high_powers import HeldPower, raised
from qrsym.algebra.power_series import PowerSeries, TooShortError
from qrsym.algebra.rational_function import Ratio, variables
from qrsym.algebra.sympy_extensions import Entropy, Recurrence

if TYPE_CHECKING:
    from qrsym.algebra.series_expansion import Centre

LOG_EPSILON = sympy.Dummy("log")  # log ε, which a coefficient may hold
_ZERO = Fraction(0)


def _vanishes(c: Ratio, field: Field) -> bool:
    """Whether a coefficient is 0 through a relation between generators, such as (√y)² = y."""
    present = [field.generators[v] for v in variables(c.num)]
    return len(c.num) > 1 and not any(g.has(sympy.Sum) for g in present) and vanishes(c.num, field)


class Expander:
    """Expands expressions around one centre, to one width."""

    def __init__(self, centre: Centre, width: int) -> None:
        self.centre, self.width = centre, width
        x = {_ZERO: centre.point, Fraction(1): sympy.Integer(-1 if centre.below else 1)}
        self.known = {centre.x: PowerSeries({e: c for e, c in x.items() if c != 0})}

    def named(self, series: PowerSeries[Expr]) -> Expr:
        """A symbol that stands for the series."""
        self.known[name := sympy.Dummy()] = series
        return name

    def moves(self, expr: Expr) -> bool:
        return not expr.free_symbols.isdisjoint(self.known)

    def series(self, expr: Expr) -> PowerSeries[Expr]:
        """Expand the leaves, and do the arithmetic in the field of all their coefficients."""
        leaves = {g: self._leaf(g) for g in dict.fromkeys(self._leaves(expr))}
        field = Field(c for leaf in leaves.values() for c in leaf.terms.values())

        def pruned(x: PowerSeries[Ratio]) -> PowerSeries[Ratio]:
            return replace(x, terms={e: c for e, c in x.terms.items() if not _vanishes(c, field)})

        @cache
        def value(part: Expr) -> PowerSeries[Ratio]:
            if part in leaves:
                lifted = {e: field.from_sympy(c) for e, c in leaves[part].terms.items()}
                return PowerSeries(
                    {e: c for e, c in lifted.items() if c}, leaves[part].order, self.width
                )
            if not part.is_Pow:
                return reduce(operator.add if part.is_Add else operator.mul, map(value, part.args))
            if part.exp > 0:
                return value(part.base) ** int(part.exp)
            one = PowerSeries({_ZERO: field.from_sympy(sympy.S.One)}, math.inf, self.width)
            return (one / pruned(value(part.base))) ** int(-part.exp)

        found = pruned(value(expr))
        return PowerSeries(
            {e: field.to_sympy(c) for e, c in sorted(found.terms.items())}, found.order
        )

    def _leaves(self, expr: Expr) -> Iterator[Expr]:
        if not self.moves(expr):
            yield expr
        elif expr.is_Add or expr.is_Mul:
            for part in expr.args:
                yield from self._leaves(part)
        elif expr.is_Pow and expr.exp.is_Integer:
            yield from self._leaves(expr.base)
        else:
            yield expr

    def _leaf(self, leaf: Expr) -> PowerSeries[Expr]:
        if not self.moves(leaf):
            return PowerSeries({_ZERO: leaf})
        if leaf not in self.known:
            self.known[leaf] = self._fresh(leaf)
        return self.known[leaf]

    def _fresh(self, leaf: Expr) -> PowerSeries[Expr]:
        moving = [part for part in leaf.args if self.moves(part)]
        if isinstance(leaf, Recurrence):
            return self._recurrence(*leaf.args)
        if isinstance(leaf, sympy.Sum) and (term := alternating_sums.unweighted(leaf)) is not None:
            return self._alternating(term, leaf.limits[0][0], leaf.limits[0][2])
        if leaf.is_Pow and len(moving) == 2:
            return self.series(sympy.exp(self.named(self.series(leaf.exp * sympy.log(leaf.base)))))
        if len(moving) > 1 or isinstance(leaf, JUMPS) or not (leaf.is_Function or leaf.is_Pow):
            raise self.centre.refusal(f"{leaf} is not smooth in it.")
        (u,) = moving
        inner = self.series(u)

        def function(y: Expr) -> Expr:
            return leaf.func(*(y if part == u else part for part in leaf.args))

        if (leaf.is_Pow or isinstance(leaf, HeldPower)) and u == leaf.args[0]:
            return self._power(inner, leaf.args[1])
        if isinstance(leaf, sympy.log):
            e, c, rest = self._factored(inner)
            tail = self._composed(lambda y: sympy.log(1 + y), rest)
            return self.series(sympy.log(c) + sympy.Rational(e) * LOG_EPSILON + self.named(tail))
        if isinstance(leaf, sympy.Abs):
            return self.series(2 * self.named(self._positive_part(inner)) - u)
        if isinstance(leaf, sympy.Max):
            other = sympy.Max(*(part for part in leaf.args if part != u))
            return self.series(other + self.named(self._positive_part(self.series(u - other))))
        if isinstance(leaf, Entropy) and inner.terms.get(_ZERO, 0) in (0, 1):
            return self.series(-(u * sympy.log(u) + (1 - u) * sympy.log(1 - u)) / sympy.log(2))
        return self._composed(function, inner)

    def _factored(self, series: PowerSeries[Expr]) -> tuple[Fraction, Expr, PowerSeries[Expr]]:
        """e, c and δ of c·εᵉ·(1 + δ)."""
        if not series.terms:
            raise TooShortError
        e, c = min(series.terms.items())
        if c.has(LOG_EPSILON):
            raise self.centre.refusal("it holds a function of a logarithm.")
        rest = {f - e: d / c for f, d in series.terms.items() if f != e}
        return e, c, PowerSeries(rest, series.order - e)

    def _power(self, base: PowerSeries[Expr], exponent: Expr) -> PowerSeries[Expr]:
        e, c, rest = self._factored(base)
        if e and not exponent.is_Rational:
            names = ", ".join(sorted(map(str, exponent.free_symbols)))
            advice = f" Give {names} a value with --at." * bool(names)
            raise self.centre.refusal(f"it holds a power {exponent} of the distance.{advice}")
        # SymPy takes minutes to ask whether a long polynomial is positive.
        short = sympy.count_ops(c) < 20
        lead = raised(c, exponent) if short else sympy.Pow(c, exponent, evaluate=False)
        shift = e and e * Fraction(exponent.p, exponent.q)
        tail = self._composed(lambda y: (1 + y) ** exponent, rest)
        return PowerSeries({f + shift: lead * d for f, d in tail.terms.items()}, tail.order + shift)

    def _positive_part(self, series: PowerSeries[Expr]) -> PowerSeries[Expr]:
        """max(0, ·), which the first coefficient decides, even if its sign is unknown."""
        e, c, _ = self._factored(series)
        if e > 0 and self.centre.point != 0 and not self.centre.below:
            raise self.centre.refusal("it has a kink there.")
        share = int(bool(c > 0)) if c.is_number else sympy.Max(0, c, evaluate=False) / c
        return self.series(share * self.named(series))

    def _composed(
        self, function: Callable[[Expr], Expr], inner: PowerSeries[Expr]
    ) -> PowerSeries[Expr]:
        """Taylor's series of a function, at the inner series' constant term."""
        y, start = sympy.Dummy(), inner.terms.get(_ZERO, sympy.S.Zero)
        rest = PowerSeries({e: c for e, c in inner.terms.items() if e}, inner.order)
        low = rest.lowest
        if not rest.terms and low <= 0:
            raise TooShortError
        if low < 0 or start.has(LOG_EPSILON):
            raise self.centre.refusal(f"it holds {function(sympy.Symbol('y'))} with y unbounded.")
        slope, step, parts = function(y), self.named(rest), []
        for j in count():
            if j and (j - 1) * low >= self.width if low < math.inf else j:
                parts.append(self.named(PowerSeries({}, j * low)))
                break
            parts.append(slope.xreplace({y: start}) / sympy.factorial(j) * step**j)
            slope = derivative(slope, y)
        if any(part.has(sympy.zoo, sympy.nan, sympy.oo) for part in parts):
            raise self.centre.refusal(f"{function(sympy.Symbol('y'))} is singular at y = {start}.")
        return self.series(sympy.Add(*parts))

    def _alternating(self, term: Expr, i: Expr, n: Expr) -> PowerSeries[Expr]:
        """Term by term; but if the terms are functions of εⁱ, all but a few are constant."""
        for power in (x for x in term.atoms(sympy.Pow) if x.exp.has(i) and self.moves(x.base)):
            if (low := self._factored(self.series(power.base))[0]) > 0:
                limit = term.replace(lambda x: x.is_Pow and x.exp.has(i), lambda _: sympy.S.Zero)
                whole = bool(n.is_Integer and n <= self.width)
                parts = [
                    sympy.expand_func(alternating_sums.weight(j, n))
                    * (term.xreplace({i: j}) - limit)
                    for j in islice(sympy.Range(1, self.width + 1), int(n) if whole else None)
                ]
                unknown = PowerSeries({}, math.inf if whole else low * (self.width + 1))
                return self.series(sympy.Add(limit, *parts, self.named(unknown)))
        each = self.series(term)
        return PowerSeries(
            {e: alternating_sums.summed(c, i, n) for e, c in each.terms.items()}, each.order
        )

    def _recurrence(
        self, step: sympy.Lambda, start: Expr, items: Expr, entry: Expr
    ) -> PowerSeries[Expr]:
        if not items.is_Integer:
            raise self.centre.refusal(f"it is a recurrence. Give {items} a value with --at.")
        state = [self.named(self.series(x)) for x in start]
        for item in range(1, items + 1):
            state = [self.named(self.series(x)) for x in step(item, *state)]
        return self.known[state[entry]]
