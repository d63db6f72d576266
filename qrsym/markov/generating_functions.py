"""What holds for any protocol that starts afresh after each pair."""

import sympy
from sympy import Expr

z = sympy.Dummy("z")


def moments(pgf: Expr) -> tuple[Expr, Expr]:
    """The mean G′(1) and the variance G″(1) + G′(1) − G′(1)² of a generating function in z."""
    slope = sympy.diff(pgf, z)
    first, second = (x.xreplace({z: sympy.S.One}) for x in (slope, sympy.diff(slope, z)))
    return first, second + first - first**2


def with_moments(mean: Expr, variance: Expr) -> Expr:
    """A generating function to second order around z = 1, which is all that `moments` reads."""
    return 1 + mean * (z - 1) + (variance + mean**2 - mean) * (z - 1) ** 2 / 2


def retried(attempt: Expr, chance: Expr) -> Expr:
    """The generating function of attempts in a row until one, with this chance, succeeds."""
    return chance * attempt / (1 - (1 - chance) * attempt)


def retried_moments(mean: Expr, variance: Expr, chance: Expr) -> list[Expr]:
    """The moments of such a run, from those of one attempt, each a sum of positive terms."""
    m, v = sympy.Dummy(), sympy.Dummy()
    return [
        sympy.collect(sympy.expand(sympy.cancel(x)), [m, v], sympy.factor).subs(
            {m: mean, v: variance}
        )
        for x in moments(retried(with_moments(m, v), chance))
    ]
