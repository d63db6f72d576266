"""Expands a SymPy expression as a truncated power series in ε, the distance of x from a point.

An expression is built by sums, products and integer powers from its "leaves": x itself, parts
without x, and functions such as exp(u) or √u. Each leaf is expanded first, and the results are
combined by series arithmetic. A smooth function of a series u = u₀ + δ uses Taylor's formula,

    f(u₀ + δ) = Σ_j f⁽ʲ⁾(u₀) δʲ / j!.

A power or a logarithm may be singular at u₀, so it first takes out the leading term:

    u = c·εᵉ·(1 + δ),    uᵃ = cᵃ·εᵉᵃ·(1 + δ)ᵃ,    log u = log c + e·log ε + log(1 + δ).
"""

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
from qrsym.algebra.derivative import JUMPS, derivative, summed
from qrsym.algebra.field import Field, vanishes
from qrsym.algebra.high_powers import HeldPower, raised
from qrsym.algebra.power_series import PowerSeries, TooShortError
from qrsym.algebra.rational_function import Ratio, variables
from qrsym.algebra.sympy_extensions import Entropy, Recurrence, outermost

if TYPE_CHECKING:
    from qrsym.algebra.series_expansion import Centre

LOG_EPS = sympy.Dummy("log")  # stands for log ε in a coefficient
_ZERO = Fraction(0)


def _vanishes(c: Ratio, field: Field) -> bool:
    """Whether a coefficient is 0 through a relation between generators, such as (√y)² = y."""
    present = [field.generators[v] for v in variables(c.num)]
    return (
        len(c.num) > 1
        and not any(g.has(sympy.Sum, sympy.Product) for g in present)
        and vanishes(c.num, field)
    )


class Expander:
    """Expands expressions around one centre, keeping `width` orders past the leading one."""

    def __init__(self, centre: Centre, width: int) -> None:
        self.centre, self.width = centre, width
        x = {_ZERO: centre.point, Fraction(1): sympy.Integer(-1 if centre.below else 1)}
        self.sizes: dict[Expr, set[Expr]] = {}  # for the index of a Σ, the symbols that bound it
        # The series of x, of each leaf that has been expanded, and of each `as_symbol`.
        self.known = {centre.x: PowerSeries({e: c for e, c in x.items() if c != 0})}

    def as_symbol(self, series: PowerSeries[Expr]) -> Expr:
        """A new symbol that stands for the series, so that it can be used in an expression."""
        self.known[name := sympy.Dummy()] = series
        return name

    def varies(self, expr: Expr) -> bool:
        """Whether the expression depends on ε."""
        return not expr.free_symbols.isdisjoint(self.known)

    def series(self, expr: Expr) -> PowerSeries[Expr]:
        """The series of an expression. The arithmetic on its coefficients is done in FLINT."""
        leaves = {g: self._leaf(g) for g in dict.fromkeys(self._leaves(expr))}
        field = Field(c for leaf in leaves.values() for c in leaf.terms.values())

        def pruned(x: PowerSeries[Ratio]) -> PowerSeries[Ratio]:
            return replace(x, terms={e: c for e, c in x.terms.items() if not _vanishes(c, field)})

        @cache
        def value(part: Expr) -> PowerSeries[Ratio]:
            if part in leaves:
                terms = {e: field.from_sympy(c) for e, c in leaves[part].terms.items()}
                nonzero = {e: c for e, c in terms.items() if c}
                return PowerSeries(nonzero, leaves[part].order, self.width)
            if not part.is_Pow:
                return reduce(operator.add if part.is_Add else operator.mul, map(value, part.args))
            if part.exp > 0:
                return value(part.base) ** int(part.exp)
            one = PowerSeries({_ZERO: field.from_sympy(sympy.S.One)}, math.inf, self.width)
            return (one / pruned(value(part.base))) ** int(-part.exp)

        found = pruned(value(expr))
        in_sympy = {e: field.to_sympy(c) for e, c in sorted(found.terms.items())}
        return PowerSeries(in_sympy, found.order)

    def _leaves(self, expr: Expr) -> Iterator[Expr]:
        if not self.varies(expr):
            yield expr
        elif expr.is_Add or expr.is_Mul:
            for part in expr.args:
                yield from self._leaves(part)
        elif expr.is_Pow and expr.exp.is_Integer:
            yield from self._leaves(expr.base)
        else:
            yield expr

    def _leaf(self, leaf: Expr) -> PowerSeries[Expr]:
        if not self.varies(leaf):
            return PowerSeries({_ZERO: leaf})
        if leaf not in self.known:
            self.known[leaf] = self._expand_leaf(leaf)
        return self.known[leaf]

    def _expand_leaf(self, leaf: Expr) -> PowerSeries[Expr]:
        """The series of a leaf that depends on ε, by the rule for its kind of function."""
        varying = [part for part in leaf.args if self.varies(part)]
        if isinstance(leaf, Recurrence):
            return self._recurrence(*leaf.args)
        if isinstance(leaf, sympy.Sum) and (term := alternating_sums.unweighted(leaf)) is not None:
            return self._alternating_sum(term, leaf.limits[0][0], leaf.limits[0][2])
        if isinstance(leaf, sympy.Sum):
            term, index, *ends = outermost(leaf)
            self.sizes[index] = {
                z for x in ends for y in x.free_symbols for z in self.sizes.get(y, [y])
            }
            return self._sum(self.series(term), leaf.limits[-1])
        if isinstance(leaf, sympy.Product):
            return self._product(leaf)
        if leaf.is_Pow and len(varying) == 2:  # uᵛ = exp(v·log u)
            exponent = self.series(leaf.exp * sympy.log(leaf.base))
            return self.series(sympy.exp(self.as_symbol(exponent)))
        if isinstance(leaf, sympy.Max | sympy.Min):  # max(u, v) = v + max(0, u − v)
            u, sign = varying[0], 1 if isinstance(leaf, sympy.Max) else -1
            v = leaf.func(*(part for part in leaf.args if part != u), evaluate=False)
            excess = self._positive_part(self.series(sign * (u - v)))
            return self.series(v + sign * self.as_symbol(excess))
        if len(varying) > 1 or isinstance(leaf, JUMPS) or not (leaf.is_Function or leaf.is_Pow):
            raise self.centre.refusal(f"{leaf} is not smooth in it.")
        (u,) = varying
        inner = self.series(u)

        def function(y: Expr) -> Expr:
            return leaf.func(*(y if part == u else part for part in leaf.args))

        if (leaf.is_Pow or isinstance(leaf, HeldPower)) and u == leaf.args[0]:
            return self._power(inner, leaf.args[1])
        if isinstance(leaf, sympy.log):
            e, c, rest = self._leading_term(inner)
            tail = self._taylor(lambda y: sympy.log(1 + y), rest)
            return self.series(sympy.log(c) + sympy.Rational(e) * LOG_EPS + self.as_symbol(tail))
        if isinstance(leaf, sympy.Abs):  # |u| = 2·max(0, u) − u
            return self.series(2 * self.as_symbol(self._positive_part(inner)) - u)
        if isinstance(leaf, Entropy) and inner.terms.get(_ZERO, 0) in (0, 1):  # h(u) is singular
            return self.series(leaf.in_logarithms(u))
        return self._taylor(function, inner)

    def _leading_term(self, series: PowerSeries[Expr]) -> tuple[Fraction, Expr, PowerSeries[Expr]]:
        """Write the series as c·εᵉ·(1 + δ), and return e, c and the series δ."""
        if not series.terms:
            raise TooShortError
        e, c = min(series.terms.items())
        if c.has(LOG_EPS):
            raise self.centre.refusal("it contains a function of a logarithm that diverges there.")
        rest = {f - e: d / c for f, d in series.terms.items() if f != e}
        return e, c, PowerSeries(rest, series.order - e)

    def _power(self, base: PowerSeries[Expr], exponent: Expr) -> PowerSeries[Expr]:
        e, c, rest = self._leading_term(base)
        if e and not exponent.is_Rational:
            symbols = {y for x in exponent.free_symbols for y in self.sizes.get(x, [x])}
            names = ", ".join(sorted(map(str, symbols)))
            advice = f" Give {names} a value with --at." if names else ""
            raise self.centre.refusal(
                f"it contains the distance from that point to the power {exponent}.{advice}"
            )
        # SymPy takes minutes to ask whether a long polynomial is positive.
        short = sympy.count_ops(c) < 20
        lead = raised(c, exponent) if short else sympy.Pow(c, exponent, evaluate=False)
        shift = e * Fraction(exponent.p, exponent.q) if e else _ZERO
        tail = self._taylor(lambda y: (1 + y) ** exponent, rest)
        return PowerSeries({f + shift: lead * d for f, d in tail.terms.items()}, tail.order + shift)

    def _positive_part(self, series: PowerSeries[Expr]) -> PowerSeries[Expr]:
        """max(0, series), which is the series times max(0, c)/c for its leading coefficient c."""
        e, c, _ = self._leading_term(series)
        one_sided = self.centre.point == 0 or self.centre.below
        if e > 0 and not one_sided:
            raise self.centre.refusal("it has a kink there.")
        share = int(bool(c > 0)) if c.is_number else sympy.Max(0, c, evaluate=False) / c
        return self.series(share * self.as_symbol(series))

    def _taylor(
        self, function: Callable[[Expr], Expr], inner: PowerSeries[Expr]
    ) -> PowerSeries[Expr]:
        """function(inner), by Taylor's formula around the constant term of the inner series."""
        y, start = sympy.Dummy(), inner.terms.get(_ZERO, sympy.S.Zero)
        rest = PowerSeries({e: c for e, c in inner.terms.items() if e}, inner.order)
        low = rest.lowest
        if not rest.terms and low <= 0:
            raise TooShortError
        if low < 0 or start.has(LOG_EPS):
            raise self.centre.refusal(f"it has {function(sympy.Symbol('y'))} with y unbounded.")
        slope, step, parts = function(y), self.as_symbol(rest), []
        for j in count():
            if j > 0 and (low == math.inf or (j - 1) * low >= self.width):
                parts.append(self.as_symbol(PowerSeries({}, j * low)))  # the remainder O(δʲ)
                break
            parts.append(slope.xreplace({y: start}) / sympy.factorial(j) * step**j)
            slope = derivative(slope, y)
        if any(part.has(sympy.zoo, sympy.nan, sympy.oo) for part in parts):
            raise self.centre.refusal(f"{function(sympy.Symbol('y'))} is singular at y = {start}.")
        return self.series(sympy.Add(*parts))

    def _sum(self, term: PowerSeries[Expr], limits: sympy.Tuple) -> PowerSeries[Expr]:
        """The series of a Σ, from that of its term."""
        return PowerSeries({e: summed(c, *limits) for e, c in term.terms.items()}, term.order)

    def _product(self, product: sympy.Product) -> PowerSeries[Expr]:
        """The series of Π c·(1 + δ), which is Π c times exp(Σ log(1 + δ))."""
        ((index, low, high),) = product.limits
        e, c, rest = self._leading_term(self.series(product.function))
        if e:
            raise self.centre.refusal("each factor of a product is 0 there. Give its size a value.")
        logarithm = self._sum(self._taylor(lambda y: sympy.log(1 + y), rest), product.limits[0])
        lead = sympy.Product(c, product.limits[0]) if c.has(index) else c ** (high - low + 1)
        return self.series(lead * sympy.exp(self.as_symbol(logarithm)))

    def _alternating_sum(self, term: Expr, i: Expr, n: Expr) -> PowerSeries[Expr]:
        """The series of Σ (−1)^(i+1) C(n, i) f(i) over i from 1 to n, where f(i) is `term`.

        In general f is expanded, and each coefficient is summed over i. That fails if f contains a
        power such as εⁱ. But then f(i) differs from its limit for large i only at order i or so.
        The weights sum to 1, so the sum is that limit plus the weighted differences for the first
        few i.
        """
        for power in (x for x in term.atoms(sympy.Pow) if x.exp.has(i) and self.varies(x.base)):
            if (low := self._leading_term(self.series(power.base))[0]) > 0:
                limit = term.replace(lambda x: x.is_Pow and x.exp.has(i), lambda _: sympy.S.Zero)
                complete = bool(n.is_Integer and n <= self.width)
                parts = [
                    sympy.expand_func(alternating_sums.weight(j, n))
                    * (term.xreplace({i: j}) - limit)
                    for j in islice(sympy.Range(1, self.width + 1), int(n) if complete else None)
                ]
                order = math.inf if complete else low * (self.width + 1)
                return self.series(sympy.Add(limit, *parts, self.as_symbol(PowerSeries({}, order))))
        each = self.series(term)
        sums = {e: alternating_sums.summed(c, i, n) for e, c in each.terms.items()}
        return PowerSeries(sums, each.order)

    def _recurrence(
        self, step: sympy.Lambda, start: Expr, items: Expr, entry: Expr
    ) -> PowerSeries[Expr]:
        """Run the recurrence step by step, with a series for each entry of its state."""
        if not items.is_Integer:
            raise self.centre.refusal(f"it is a recurrence. Give {items} a value with --at.")
        state = [self.as_symbol(self.series(x)) for x in start]
        for item in range(1, items + 1):
            state = [self.as_symbol(self.series(x)) for x in step(item, *state)]
        return self.known[state[entry]]
