"""Probability generating functions G(z) = E[z^T] of a waiting time T, and their moments.

Suppose that independent attempts, each with the generating function A(z), are repeated until one
succeeds, and that each succeeds with probability p, however long it took. The total time is then a
geometric sum, with

    G(z) = p·A(z) / (1 − (1 − p)·A(z)).
"""

import sympy
from sympy import Expr

z = sympy.Dummy("z")


def moments(pgf: Expr) -> tuple[Expr, Expr]:
    """The mean G′(1) and the variance G″(1) + G′(1) − G′(1)² of a generating function in z."""
    slope = sympy.diff(pgf, z)
    first, second = (x.xreplace({z: sympy.S.One}) for x in (slope, sympy.diff(slope, z)))
    return first, second + first - first**2


def _with_moments(mean: Expr, variance: Expr) -> Expr:
    """The Taylor polynomial of degree 2 around z = 1 of any G with this mean and variance."""
    return 1 + mean * (z - 1) + (variance + mean**2 - mean) * (z - 1) ** 2 / 2


def retried(attempt: Expr, p: Expr) -> Expr:
    """The generating function of the time until an attempt succeeds, each with probability p."""
    return p * attempt / (1 - (1 - p) * attempt)


def retried_moments(mean: Expr, variance: Expr, p: Expr) -> list[Expr]:
    """The mean and variance of `retried`, from those of one attempt, as sums of positive terms."""
    m, v = sympy.Dummy(), sympy.Dummy()
    return [
        sympy.collect(sympy.expand(sympy.cancel(x)), [m, v], sympy.factor).subs(
            {m: mean, v: variance}
        )
        for x in moments(retried(_with_moments(m, v), p))
    ]
