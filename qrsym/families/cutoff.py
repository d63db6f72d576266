"""Swap as soon as possible on two links, with the cut-off c a symbol."""

from functools import cache

import sympy
from sympy import Expr

from qrsym.algebra.field import Field
from qrsym.families.renewal import moments, z
from qrsym.protocols.declaration import Known


@cache
def known(p: Expr, p_s: Expr, w_0: Expr, decay: Expr, c: Expr) -> dict[str, Known]:
    """An attempt starts empty. Neither link succeeds, or both do, or one waits up to c steps."""
    cutoff = sympy.Dummy("c")

    def waiting(x: Expr) -> Expr:
        """Σ_{j=1}^{c} p (1 − p)^(j−1) xʲ: the other link comes in time, with a weight x a step."""
        return p * x * (1 - (1 - p) ** cutoff * x**cutoff) / (1 - (1 - p) * x)

    def swapped(x: Expr) -> Expr:
        return p**2 + 2 * p * (1 - p) * waiting(x)

    expired = (1 - p) ** 2 + 2 * p * (1 - p) * (1 - p) ** cutoff * z**cutoff
    pgf = p_s * z * swapped(z) / (1 - z * (expired + (1 - p_s) * swapped(z)))
    mean, variance = moments(pgf)
    results = {
        "latency": mean,
        "latency-variance": variance,
        "latency-excess": mean - 1,
        "werner": w_0**2 * swapped(decay) / swapped(sympy.S.One),
    }
    field = Field(results.values())
    return {name: Known(field.lower(field.lift(x)).subs(cutoff, c)) for name, x in results.items()}
