"""Sums Σ (−1)^(i+1) C(n, i) f(i) over i from 1 to n, as inclusion and exclusion gives them."""

import sympy
from sympy import Expr
from sympy.functions.combinatorial.numbers import stirling

from qrsym.algebra.derivative import cancelled

_WRITTEN_OUT = 64  # terms of a harmonic number


def weight(i: Expr, n: Expr) -> Expr:
    """(−1)^(i+1) C(n, i)."""
    return (-1) ** (i + 1) * sympy.binomial(n, i)


def unweighted(total: sympy.Sum) -> Expr | None:
    """f(i), if the sum is of this kind."""
    ((i, low, n),) = total.limits
    factors, weights = sympy.Mul.make_args(total.function), weight(i, n).args
    if low != 1 or not all(x in factors for x in weights):
        return None
    return sympy.Mul(*(x for x in factors if x not in weights))


def summed(term: Expr, i: Expr, n: Expr) -> Expr:
    """The sum, for n from 2. That of powers of i has no alternation left."""
    top, bottom = sympy.fraction(term)
    factor, pole = bottom.as_independent(i, as_Add=False)
    if top.is_polynomial(i) and (
        pole == 1 or (pole.is_polynomial(i) and pole.as_base_exp()[0] == i)
    ):
        low = int(sympy.degree(pole, i))
        parts = (c * _of_power(m - low, i, n) for (m,), c in sympy.Poly(top, i).terms())
        return cancelled(sympy.Add(*parts) / factor)
    return _plain(weight(i, n) * term, i, n, 16)


def _plain(term: Expr, i: Expr, n: Expr, most: int) -> Expr:
    if n.is_Integer and n <= most:
        return cancelled(sympy.Add(*(term.xreplace({i: j}) for j in sympy.Range(1, n + 1))))
    return sympy.Sum(term, (i, 1, n))


def _of_power(m: int, i: Expr, n: Expr) -> Expr:
    """The sum for f = iᵐ.

    For m > 0 it is an n-th difference, (−1)^(n+1) n! S(m, n), and so 0 for n > m. For m ≤ 0 it is
    the complete symmetric polynomial of degree −m in 1, 1/2, …, 1/n, by Newton's identity.
    """
    if m > 0:
        sizes = range(2, m + 1)
        return sympy.Add(
            *((-1) ** (j + 1) * sympy.factorial(j) * stirling(m, j) * _equal(n, j) for j in sizes)
        )
    parts = (_plain(i**-r, i, n, _WRITTEN_OUT) * _of_power(m + r, i, n) for r in range(1, 1 - m))
    return sympy.Add(*parts) / -m if m else sympy.S.One


def _equal(n: Expr, j: int) -> Expr:
    """δ(n, j), where n may be 2ᵏ with k whole."""
    if not (n.is_Pow and n.base.is_Integer):
        return sympy.KroneckerDelta(n, j)
    k, whole = sympy.integer_log(j, n.base)
    return sympy.KroneckerDelta(n.exp, k) if whole else sympy.S.Zero
