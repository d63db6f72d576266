"""A formula whose terms cancel, in as many decimal digits as it takes to keep 15 of them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np


def _precisely(formula: Callable[..., Any], *probabilities: int) -> Callable[..., Any]:
    """The formula for arrays. It takes the type of its numbers, and then its arguments.

    Those at the places `probabilities` tend to 0 or 1 from inside, so that 0 / 0 is a limit.
    """
    import decimal

    def at(*values: float) -> float:
        digits = 40 + 4 * int(max([0, *(-math.log10(abs(x)) for x in values if x)]))
        last = math.nan
        while digits < 6000:
            with decimal.localcontext(decimal.Context(digits, Emin=-(10**8), Emax=10**8, traps=[])):
                exact = [decimal.Decimal(x) for x in values]
                for i in (i for i in probabilities if values[i] in (0, 1)):
                    exact[i] = abs(exact[i] - decimal.Decimal(10) ** -(digits // 4))
                value = float(formula(decimal.Decimal, *exact))
            if math.isclose(value, last, rel_tol=1e-15):
                return value
            last, digits = value, 2 * digits
        return math.nan

    return lambda *arrays: np.vectorize(at, otypes="d")(*arrays)
