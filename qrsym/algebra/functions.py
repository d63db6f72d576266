"""Two SymPy nodes that SymPy lacks."""

import sympy
from sympy import Expr


class Entropy(sympy.Function):  # type: ignore[misc]
    """The binary entropy h(x), in bits."""

    @classmethod
    def eval(cls, x: Expr) -> Expr | None:
        return {0: sympy.S.Zero, 1: sympy.S.Zero, sympy.S.Half: sympy.S.One}.get(x)

    def _eval_evalf(self, prec: int) -> Expr:
        return self.spelt_out(self.args[0].evalf(prec // 3))._eval_evalf(prec)

    @staticmethod
    def spelt_out(x: Expr) -> Expr:
        """Without h. A symbol goes in powers: 0⁰ = 1 keeps the ends right, unlike 0·log 0."""
        if x.is_number:
            return -(x * sympy.log(x) + (1 - x) * sympy.log(1 - x)) / sympy.log(2)
        powers = (sympy.Pow(y, y, evaluate=False) for y in (x, 1 - x))
        return -sympy.log(sympy.Mul(*powers, evaluate=False), evaluate=False) / sympy.log(2)


class Recurrence(Expr):  # type: ignore[misc]
    """One entry of the state that state ← step(item, *state) leaves after the last item.

    `items` is a count k, for 1 … k, or an IndexedBase, for all its entries.
    """

    is_commutative = True

    def __new__(
        cls, step: sympy.Lambda, start: sympy.Tuple, items: Expr, entry: int = 0
    ) -> "Recurrence":
        made: Recurrence = super().__new__(cls, step, start, items, sympy.Integer(entry))
        return made

    @staticmethod
    def unrolled(
        step: sympy.Lambda, start: sympy.Tuple, items: Expr, entry: int, most: int = 3
    ) -> Expr:
        """The last state's entry written out, if the items are few: each may double its degree."""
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
