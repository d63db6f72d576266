"""Alternating binomial sums Σ (−1)^(i+1) C(n, i) f(i), over i from 1 to n.

Inclusion–exclusion gives such sums, as for the mean of the largest of n waiting times. If f is a
combination of integer powers of i, the sum has a closed form whose terms do not alternate.
"""

import sympy
from sympy import Expr
from sympy.functions.combinatorial.numbers import stirling

from qrsym.algebra.derivative import cancelled
from qrsym.algebra.sympy_extensions import outermost

# A sum with more terms than these is left as a Σ.
_MAX_TERMS = 16
_MAX_HARMONIC_TERMS = 64


def weight(i: Expr, n: Expr) -> Expr:
    """The factor (−1)^(i+1) C(n, i) of f(i)."""
    return (-1) ** (i + 1) * sympy.binomial(n, i)


def unweighted(total: sympy.Sum) -> Expr | None:
    """The f(i) of an alternating binomial sum, or None for any other sum."""
    term, i, low, n = outermost(total)
    factors, weights = sympy.Mul.make_args(term), weight(i, n).args
    if low != 1 or not all(x in factors for x in weights):
        return None
    return sympy.Mul(*(x for x in factors if x not in weights))


def summed(term: Expr, i: Expr, n: Expr) -> Expr:
    """The sum for f(i) = term and n ≥ 2, in closed form if f is a polynomial over a power of i."""
    top, bottom = sympy.fraction(term)
    factor, pole = bottom.as_independent(i, as_Add=False)
    if top.is_polynomial(i) and (
        pole == 1 or (pole.is_polynomial(i) and pole.as_base_exp()[0] == i)
    ):
        low = int(sympy.degree(pole, i))
        parts = (c * _power_sum(m - low, i, n) for (m,), c in sympy.Poly(top, i).terms())
        return cancelled(sympy.Add(*parts) / factor)
    return _finite_sum(weight(i, n) * term, i, n, _MAX_TERMS)


def _finite_sum(term: Expr, i: Expr, n: Expr, most: int) -> Expr:
    """Σ term over i from 1 to n. It is added up if n is at most `most`, and otherwise stays a Σ."""
    if n.is_Integer and n <= most:
        return cancelled(sympy.Add(*(term.xreplace({i: j}) for j in sympy.Range(1, n + 1))))
    return sympy.Sum(term, (i, 1, n))


def _power_sum(m: int, i: Expr, n: Expr) -> Expr:
    """The alternating sum for f(i) = iᵐ.

    For m > 0 it is an n-th finite difference, (−1)^(n+1) n! S(m, n), where S is the Stirling number
    of the second kind. So it is 0 for n > m. For m ≤ 0 it is the complete symmetric polynomial of
    degree −m in 1, 1/2, …, 1/n, which Newton's identity gives in terms of harmonic numbers.
    """
    if m > 0:
        sizes = range(2, m + 1)
        return sympy.Add(
            *((-1) ** (j + 1) * sympy.factorial(j) * stirling(m, j) * _delta(n, j) for j in sizes)
        )
    parts = (
        _finite_sum(i**-r, i, n, _MAX_HARMONIC_TERMS) * _power_sum(m + r, i, n)
        for r in range(1, 1 - m)
    )
    return sympy.Add(*parts) / -m if m else sympy.S.One


def _delta(n: Expr, j: int) -> Expr:
    """The Kronecker delta δ(n, j). For n = 2ᵏ with an integer k, it is written as δ(k, log₂ j)."""
    if not (n.is_Pow and n.base.is_Integer):
        return sympy.KroneckerDelta(n, j)
    k, whole = sympy.integer_log(j, n.base)
    return sympy.KroneckerDelta(n.exp, k) if whole else sympy.S.Zero
