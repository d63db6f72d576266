"""One link with n heralding rounds, n a symbol."""

from functools import cache

import sympy
from sympy import Expr

from qrsym.algebra.functions import Recurrence
from qrsym.families.renewal import moments, retried_moments, z
from qrsym.markov.chain import Chain
from qrsym.protocols.declaration import Known


@cache
def known(p: sympy.IndexedBase, n: Expr) -> dict[str, Known]:
    """The latency's moments, as Σ and Π to print and as a recurrence to compute."""
    mean, variance = _closed(p, n)
    stable = _recurrence(p)
    return {
        "latency": Known(mean, stable[0]),
        "latency-variance": Known(variance, stable[1]),
        "latency-excess": Known(mean - 1, stable[2]),
    }


def exchanged(chain: Chain) -> dict[str, Known]:
    """What exchanging the two rounds of a link costs in throughput."""
    first, second = chain.symbols
    rate = 1 / chain.return_time(chain.states[-1])
    return {"round-order": Known(rate - rate.xreplace({first: second, second: first}))}


def _closed(p: sympy.IndexedBase, n: Expr) -> tuple[Expr, Expr]:
    """An attempt passes i rounds or more with probability a_i = p_1 ⋯ p_i, and a failure renews.

    Attempts of any outcome have the generating function 1 − (1 − z)A(z), with A = Σ_{i<n} a_i zⁱ.
    Of that, a_n zⁿ is success, and repeating the rest gives G = a_n zⁿ / (a_n zⁿ + (1 − z)A).
    """
    i, j = sympy.symbols("i j")
    passed, last, total, slope = sympy.symbols("a_i a_n A A'", cls=sympy.Dummy)
    success = last * z**n
    mean, variance = moments(success / (success + (1 - z) * (total + slope * (z - 1))))
    # Beside the squared mean, the variance is linear in A(1) and A′(1), so it is one sum.
    rest = sympy.expand((mean**2 - variance) * last)
    assert sympy.Poly(rest, total, slope).is_homogeneous and sympy.degree(rest, total) == 1
    summand = sympy.factor(rest.subs({total: passed, slope: i * passed}))

    def summed(term: Expr) -> Expr:
        return sympy.Sum(term.subs(passed, sympy.Product(p[j], (j, 1, i))), (i, 0, n - 1))

    every_round = sympy.Product(p[i], (i, 1, n))
    mean = sympy.expand(mean).subs({total: summed(passed), last: every_round})
    return mean, mean**2 - summed(summand) / every_round


def _recurrence(p: sympy.IndexedBase) -> list[Expr]:
    """To pass one more round, repeat [pass the earlier ones, then try] until the try succeeds."""
    chance, m, v, excess = sympy.symbols("p_i m v e")
    mean, variance = retried_moments(m + 1, v, chance)
    step = sympy.Lambda((chance, m, v, excess), (mean, variance, sympy.together(mean - 1)))
    return [Recurrence(step, sympy.Tuple(0, 0, 0), p, entry) for entry in range(3)]
