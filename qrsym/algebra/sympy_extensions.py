"""Kinds of expression that SymPy lacks, and ways to take apart its sums and products.

`Entropy` is the binary entropy h(x) = s(x) + s(1 − x), and `EntropyTerm` is s(x) = −x log₂ x.
`Recurrence` is the result of repeating a step k times, where k may be a symbol.
"""

from collections.abc import Mapping
from functools import lru_cache

import sympy
from sympy import Expr

from qrsym.errors import InputError


class Entropy(sympy.Function):  # type: ignore[misc]
    """The binary entropy h(x), in bits."""

    @classmethod
    def eval(cls, x: Expr) -> Expr | None:
        return {0: sympy.S.Zero, 1: sympy.S.Zero, sympy.S.Half: sympy.S.One}.get(x)

    @staticmethod
    def probabilities(x: Expr) -> tuple[Expr, ...]:
        """The p for which −p log₂ p is added up."""
        return x, 1 - x

    def _eval_evalf(self, prec: int) -> Expr:
        return self.in_logarithms(self.args[0].evalf(prec // 3)).evalf(prec // 3)

    @classmethod
    def in_logarithms(cls, x: Expr) -> Expr:
        """The sum of −p log₂ p, which is undefined where a p is 0."""
        return -sympy.Add(*(p * sympy.log(p) for p in cls.probabilities(x))) / sympy.log(2)

    def written_out(self) -> Expr:
        """The same in logarithms. For a symbol, h(x) is −log₂(xˣ (1 − x)^(1 − x)).

        That form is right at x = 0 and x = 1, because 0⁰ = 1 whereas 0·log 0 is undefined.
        """
        (x,) = self.args
        if x.is_number:
            return self.in_logarithms(x)
        if x.is_Mul and sympy.denom(x).has(sympy.Add):
            # SymPy takes hours to read a power whose exponent is one long fraction, so write x as
            # the sum 1/2 − (1/2 − x).
            x = sympy.S.Half - sympy.together(sympy.S.Half - x)
        powers = (sympy.Pow(p, p, evaluate=False) for p in self.probabilities(x))
        return -sympy.log(sympy.Mul(*powers, evaluate=False), evaluate=False) / sympy.log(2)


class EntropyTerm(Entropy):
    """What an outcome of probability x adds to a Shannon entropy: s(x) = −x log₂ x."""

    @classmethod
    def eval(cls, x: Expr) -> Expr | None:
        return sympy.S.Zero if x in (0, 1) else None

    @staticmethod
    def probabilities(x: Expr) -> tuple[Expr, ...]:
        return (x,)


def without_entropies(expr: Expr) -> Expr:
    """The expression with each entropy written out, in functions that SymPy knows."""
    if not expr.has(Entropy):
        return expr
    return expr.replace(lambda part: isinstance(part, Entropy), Entropy.written_out)


class Recurrence(Expr):  # type: ignore[misc]
    """The result of a loop on a tuple of values, kept unevaluated:

    state = start
    for item in 1, …, items:
        state = step(item, *state)
    return state[entry]
    """

    is_commutative = True

    def __new__(
        cls, step: sympy.Lambda, start: sympy.Tuple, items: Expr, entry: int = 0
    ) -> Recurrence:
        made: Recurrence = super().__new__(cls, step, start, items, sympy.Integer(entry))
        return made

    @staticmethod
    def unrolled(
        step: sympy.Lambda, start: sympy.Tuple, items: Expr, entry: int, most: int = 3
    ) -> Expr:
        """The result written out for up to `most` items, and a Recurrence for more.

        Each step may double the degree, so only a few can be written out.
        """
        if not items.is_Integer or items > most:
            return Recurrence(step, start, items, entry)
        for item in range(1, items + 1):
            start = step(item, *start)
        return start[entry]

    def equations(self) -> list[sympy.Eq]:
        """The start and the step, as equations between x(j) and x(j − 1)."""
        step, start = self.args[:2]
        index, *names = step.variables
        series = [sympy.Function(name.name) for name in names]
        following = step(index, *(x(index - 1) for x in series))
        return [
            sympy.Eq(x(at), value, evaluate=False)
            for at, values in ((0, start), (index, following))
            for x, value in zip(series, values, strict=True)
        ]


@lru_cache(1 << 14)
def free_symbols(expr: Expr) -> frozenset[Expr]:
    """The symbols that no Σ or Π binds. Unlike SymPy, this visits a repeated part only once."""
    if expr.is_Symbol or isinstance(expr, sympy.IndexedBase):
        return frozenset([expr])
    found = frozenset[Expr]().union(*map(free_symbols, expr.args))
    return found.difference(getattr(expr, "bound_symbols", ()))


def outermost(over: Expr) -> tuple[Expr, Expr, Expr, Expr]:
    """The term, the index and the two ends of a Σ or Π. SymPy merges Σ Σ, and this parts them."""
    *inner, (index, low, high) = over.limits
    return over.func(over.function, *inner) if inner else over.function, index, low, high


class Sum(sympy.Sum):  # type: ignore[misc]
    """A Σ around another. SymPy would sum the inner one with a symbolic end, which may take hours.

    This one is written out from the outside in, once its ends are numbers.
    """

    def doit(self, **hints: object) -> Expr:
        term, index, low, high = outermost(self)
        if not (high - low).is_Integer:
            return self
        return sympy.Add(*(term.subs(index, low + i).doit() for i in range(high - low + 1)))

    def _eval_evalf(self, prec: int) -> Expr | None:
        value = self.doit()
        return None if value == self else value.evalf(prec // 3 + 5)


def with_nested_sums(expr: Expr) -> Expr:
    """The expression with the class above for each Σ that holds another."""

    def is_nested(part: Expr) -> bool:
        return isinstance(part, sympy.Sum) and part.function.has(sympy.Sum)

    return expr.replace(is_nested, lambda part: Sum(*part.args)) if expr.has(sympy.Sum) else expr


def list_entry(base: sympy.IndexedBase, *indices: Expr) -> Expr:
    """The symbol p_3 for the entry p[3] of a list. With a symbol in its index, it stays p[k]."""
    if not all(x.is_number for x in indices):
        return base[indices]
    if not all(x.is_Integer and x >= 0 for x in indices):
        raise InputError(f"there is no parameter {base[indices]}: an index counts 0, 1, 2, ….")
    return sympy.Symbol("_".join(map(str, (base, *indices))))


def written_out(expr: Expr, values: Mapping[Expr, Expr] | None = None) -> Expr:
    """Put in the values, write out each Σ or Π of known length, and turn p[i] into a symbol p_i."""
    values = values or {}
    if isinstance(expr, sympy.Sum | sympy.Product):
        term, index, *ends = outermost(expr)
        low, high = (written_out(end, values) for end in ends)
        if not (high - low).is_Integer:
            return expr.xreplace(values)
        terms = (written_out(term, {**values, index: i}) for i in sympy.Range(low, high + 1))
        return (sympy.Add if isinstance(expr, sympy.Sum) else sympy.Mul)(*terms)
    if isinstance(expr, sympy.Indexed):
        return list_entry(expr.base, *(written_out(x, values) for x in expr.indices))
    return (
        expr.func(*(written_out(x, values) for x in expr.args))
        if expr.args
        else values.get(expr, expr)
    )
