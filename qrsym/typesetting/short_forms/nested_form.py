"""Writes an unexpanded expression as it was derived, with names for its shared parts.

Cancelling to one fraction destroys structure such as 1 − p̄ᶜ. The "nested form" keeps the sums and
products that the solver built, and treats them as in common subexpression elimination. From the
leaves up, a part is cancelled and shortened only if that is estimated to be shorter. A part that is
used often, or is too tall or too deeply bracketed, gets a name: "where A = …".

Lengths are in the units of `Markup.length`. The thresholds on them are heuristics.

A Field's generators are its variables: symbols, and parts such as exp(x) that are not rational.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache, cached_property
from itertools import combinations, groupby

import sympy
from flint import fmpq
from sympy import Expr

from qrsym.algebra.field import Field, interpret
from qrsym.algebra.high_powers import HeldPower
from qrsym.algebra.rational_function import Poly, Ratio
from qrsym.typesetting.display import DEFINITION_LENGTH, Display
from qrsym.typesetting.markup import (
    ONE,
    Markup,
    atom,
    evaluated,
    fraction,
    has_fractions,
    minus,
    nesting,
    power,
    tidied,
    total,
    unsigned,
)
from qrsym.typesetting.short_forms.choice import Candidate, choose
from qrsym.typesetting.short_forms.rational_functions import shortest
from qrsym.typesetting.short_forms.shortener import Shortener

_MAX_TERMS = 2500  # a longer part is not cancelled, nor is any part that contains it
_SEARCH_GAIN = 0.75  # the search typically shortens a fraction to this share of its estimate
_SHORT_FRACTION = 50  # a cancelled fraction below this length is printed without further search
_NESTED_WEIGHT = 1.3  # one fraction is easier to read than a cascade of definitions


def _operands(expr: Expr) -> Sequence[Expr]:
    """The operands of a sum, a product or a whole power. Anything else is a leaf, and has none."""
    if expr.is_Pow and expr.exp.is_Integer:
        return [expr.base]
    return expr.args if expr.is_Add or expr.is_Mul else ()


def _converted(poly: Poly, source: Field, target: Field) -> Ratio:
    """A polynomial of one field as an element of another, which has at least its generators."""
    one, values = target.from_sympy(sympy.S.One), list(map(target.from_sympy, source.generators))
    terms = (
        math.prod((x ** int(n) for x, n in zip(values, powers, strict=True)), start=one * int(c))
        for powers, c in poly.terms()
    )
    return sum(terms, 0 * one)


class NestedForm:
    """The forms of one expression, whose parts may be shared many times over.

    If it is cancelled as a whole, it may be written as one of the `hints` plus a remainder.
    """

    def __init__(self, expr: Expr, shortener: Shortener, hints: Sequence[Expr] = ()) -> None:
        self.expr, self.hints = expr, hints
        self.field = Field([expr, *hints], hold=False)
        self.writer = shortener.writer(self.field)
        self.ratio = cache(self._ratio)
        self._decision = cache(self._decide)
        self._uses = self._count_uses(lambda _: False)
        self._markups: dict[Expr, Markup] = {}
        self._names: dict[Markup, Markup] = {}  # the name of each named part

    def _count_uses(self, is_cancelled: Callable[[Expr], bool]) -> Counter[Expr]:
        """How often each part is used, not counting uses inside parts that are cancelled."""
        uses, pending = Counter[Expr](), [self.expr]
        while pending:
            expr = pending.pop()
            expr = expr.base if expr.is_Pow and expr.exp.is_Integer else expr
            uses[expr] += 1
            if uses[expr] == 1 and (expr is self.expr or not is_cancelled(expr)):
                pending += _operands(expr)
        return uses

    def _ratio(self, expr: Expr) -> Ratio | None:
        """The part as a cancelled fraction, or None if that is too much work."""
        parts = list(map(self.ratio, _operands(expr)))
        sizes = [max(len(x.num), len(x.den)) for x in parts if x is not None]
        if len(sizes) < len(parts) or math.prod(sorted(sizes)[-2:]) > 400 * _MAX_TERMS:
            return None
        ratio = self.field.from_sympy(expr)
        return ratio if max(len(ratio.num), len(ratio.den)) <= _MAX_TERMS or not parts else None

    def _decide(self, expr: Expr) -> tuple[float, bool]:
        """The estimated length of a part, and whether to cancel it."""
        parts, ratio = _operands(expr), self.ratio(expr)
        nested = 2.5 * len(parts) if expr.is_Add else 1.0
        for part in parts:
            size, uses = self._decision(part)[0], self._uses[part] or 1
            # A part is written out, or costs a letter and a share of its definition.
            nested += min(size, 2 + (size + DEFINITION_LENGTH) / uses)
        if ratio is None or (parts and len(ratio.num) + len(ratio.den) > 4 * nested + 10):
            return nested, False
        size = self.writer.estimate(ratio)
        shorter = not parts or size < 16 or _SEARCH_GAIN * size <= nested
        return min(size, nested) if parts else size, shorter

    @property
    def estimate(self) -> float:
        """The estimated length of the form, before any search."""
        return _SEARCH_GAIN * self._decision(self.expr)[0]

    @cached_property
    def _best(self) -> Display:
        """The nested form with its named parts, or the cancelled whole if that reads better."""
        # Only the cancelled whole is charged for the definition of a bar.
        nested = Candidate(self._nested, _NESTED_WEIGHT, lambda x: -x.bar_length, self._agrees)
        ratio, hints = self.ratio(self.expr), [x for x in map(self.ratio, self.hints) if x]
        if ratio is None:
            return choose([nested])
        markup = shortest(ratio, self.writer, hints)
        whole = Candidate(lambda: Display(((ONE, markup),)), abbreviated=True)
        # The check can fail on a true form, in which a held power meets the same power written out.
        candidates = [whole] if markup.length < _SHORT_FRACTION else [whole, nested]
        return choose(candidates, fallback=whole)

    def _nested(self) -> Display:
        self._decision(self.expr)  # decide what is cancelled before the uses are counted again
        self._uses = self._count_uses(lambda expr: self._decision(expr)[1])
        markup = self._markup(self.expr)
        return Display(((ONE, markup),), tuple((name, x) for x, name in self._names.items()))

    def _agrees(self, form: Display) -> bool:
        """Whether the form has the expression's exact value at one sample point.

        Each cancelled part was proved when it was written. This checks the steps between them.
        """

        @cache
        def value(expr: Expr) -> fmpq:
            if _operands(expr):
                return interpret(expr, value)
            ratio = self.field.from_sympy(expr)
            return self.writer.typical(ratio.num) / self.writer.typical(ratio.den)

        found = evaluated(
            form.right_side, fmpq(1), self.writer.sample.__getitem__, dict(form.parts)
        )
        return bool(found == value(self.expr))

    def display(self, name: Markup) -> Display:
        """The shortest form as an equation."""
        parts = tuple((x, tidied(body)) for x, body in self._best.parts)
        return Display(((name, tidied(self._best.right_side)),), parts)

    def equals(self, ratio: Ratio, field: Field) -> bool:
        """Whether the shortest form, multiplied out exactly, is this fraction of that field."""
        both = Field([*field.generators, *self.field.generators])
        if both.generators != field.generators:
            ratio = _converted(ratio.num, field, both) / _converted(ratio.den, field, both)
        values = list(map(both.from_sympy, self.field.generators))
        markup, named = self._best.right_side, dict(self._best.parts)
        return evaluated(markup, both.from_sympy(sympy.S.One), values.__getitem__, named) == ratio

    def _markup(self, expr: Expr) -> Markup:
        """The Markup of a part, or its name if it deserves one."""
        if expr not in self._markups:
            negative, markup = unsigned(self._written(expr))
            shared = (
                markup.length > 10
                and (self._uses[expr] - 1) * (markup.length - 2) > 2 * DEFINITION_LENGTH
            )
            tall = has_fractions(markup) and markup.length > 120
            deep = markup.kind == "sum" and (tall or nesting(markup) > 3)
            if expr is not self.expr and (shared or deep or markup in self._names):
                markup = self._names.setdefault(markup, atom(sympy.Dummy()))
            self._markups[expr] = minus(markup) if negative else markup
        return self._markups[expr]

    def _written(self, expr: Expr) -> Markup:
        """A part written out: cancelled, or as a sum or a product of its operands."""
        if not _operands(expr) or (self._decision(expr)[1] and expr is not self.expr):
            return shortest(self.field.from_sympy(expr), self.writer, alone=False)
        if expr.is_Add:
            content, expr = expr.primitive()
            factors = [sympy.Mul.make_args(term) for term in sympy.Add.make_args(expr)]
            common = [x for x in factors[0] if all(x in own for own in factors)]
            inside = self._sum([[x for x in own if x not in common] for own in factors])
            return fraction([self._product([content, *common]), inside], [])
        return self._product(sympy.Mul.make_args(expr))

    def _sum(self, terms: Sequence[Sequence[Expr]]) -> Markup:
        """A sum of terms, each given by its factors.

        Terms that are cancelled whole and share a denominator are added up, if that is shorter.
        """
        groups: dict[object, list[tuple[Ratio, Markup]]] = {}
        for place, factors in enumerate(terms):
            short, others = self._split_factors(factors)
            key = place if others else str(short.den / math.gcd(*map(int, short.den.coeffs())))
            groups.setdefault(key, []).append((short, self._product(factors)))
        written: list[Markup] = []
        for (first, markup), *rest in groups.values():
            apart = [markup, *(x for _, x in rest)]
            added = markup
            if rest:
                added = shortest(sum((x for x, _ in rest), first), self.writer, alone=False)
            written += [added] if added.length <= total(apart).length else apart
        return total(sorted(written, key=lambda markup: markup.length))

    def _product(self, factors: Iterable[Expr]) -> Markup:
        short, others = self._split_factors(factors)
        above = [power(self._markup(x), n) for x, n in others if n > 0]
        below = [power(self._markup(x), -n) for x, n in others if n < 0]
        return fraction([shortest(short, self.writer, alone=False), *above], below)

    def _split_factors(self, factors: Iterable[Expr]) -> tuple[Ratio, list[tuple[Expr, int]]]:
        """A product's short factors as one fraction, and its other factors as (base, exponent)."""
        short, others = self.field.from_sympy(sympy.S.One), []
        for factor in factors:
            whole = factor.is_Pow and factor.exp.is_Integer
            base, n = (factor.base, int(factor.exp)) if whole else (factor, 1)
            size, is_cancelled = self._decision(base)
            if is_cancelled and (size < 16 or self._uses[base] == 1):
                short *= self.field.from_sympy(factor)
            else:
                others.append((base, n))
        return short, others


def nested_form(
    expr: Expr, shortener: Shortener, hints: Sequence[Expr], max_shift: int
) -> NestedForm:
    """The nested form, with its high powers (`HeldPower`) rewritten in the exponents that suit it.

    A run of c − 1 stages may be shortest in p̄ᶜ, say. Powers of one base whose exponents differ by
    at most 3 are written in the lowest, and that exponent may then rise by up to `max_shift`.
    """

    def size(option: NestedForm) -> float:
        ratio = option.ratio(option.expr)
        return math.inf if ratio is None else option.writer.estimate(ratio)

    def shifted(option: NestedForm, powers: Collection[Expr], by: int) -> NestedForm:
        changed = _at_leaves(
            lambda x: HeldPower(x.args[0], x.args[1] + by) / x.args[0] ** by if x in powers else x
        )
        return NestedForm(changed(option.expr), shortener, list(map(changed, option.hints)))

    def high_powers(option: NestedForm) -> list[Expr]:
        found = (x for x in option.field.generators if isinstance(x, HeldPower))
        return sorted(found, key=_exponent)

    best = NestedForm(expr, shortener, hints)
    for low, high in combinations(high_powers(best), 2):
        gap = _exponent(high) - _exponent(low)
        if low.args[0] == high.args[0] and gap <= 3 and {low, high} <= set(high_powers(best)):
            best = shifted(best, [high], -gap)
    if not max_shift or size(best) == math.inf:
        return best
    for _, group in groupby(high_powers(best)[:6], _exponent):
        powers = list(group)
        best = min([best, *(shifted(best, powers, by + 1) for by in range(max_shift))], key=size)
    return best


def _exponent(power: HeldPower) -> int:
    return int(power.args[1])


def factored_out(expr: Expr, powers: Mapping[Expr, int]) -> Expr:
    """The expression with these powers in front. Their symbols must occur only as that factor."""
    rest = _at_leaves(lambda leaf: sympy.S.One if leaf in powers else leaf)(expr)
    return sympy.Mul(rest, *(x**n for x, n in powers.items())) if powers else expr


def _at_leaves(change: Callable[[Expr], Expr]) -> Callable[[Expr], Expr]:
    """A function that applies `change` to every leaf of an expression, once for a shared part."""

    @cache
    def changed(expr: Expr) -> Expr:
        return expr.func(*map(changed, expr.args)) if _operands(expr) else change(expr)

    return changed
