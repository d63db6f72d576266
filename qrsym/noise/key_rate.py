"""The secret key that BB84 extracts from Werner pairs, in the limit of a long key.

Both ends measure their qubit in the same basis. Their bits differ with the quantum bit error rate
e = (1 − w)/2. Error correction and privacy amplification each cost h(e) bits a pair, where h is the
binary entropy. That leaves the secret fraction 1 − 2h(e), or no key where this is negative.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qrsym.algebra.field import V
from qrsym.algebra.sympy_extensions import Entropy


def error_rate(werner: V) -> V:
    """The probability that the two ends of a Werner pair measure different bits."""
    return (1 - werner) / 2


def secret_fraction(error: Any, entropy: Callable[[Any], Any] = Entropy) -> Any:
    """1 − 2h(error), which may be negative. By default the result is a SymPy expression."""
    return 1 - 2 * entropy(error)


def margin(werner: NDArray[np.float64]) -> NDArray[np.float64]:
    """The secret fraction for an array of Werner parameters. There is a key where it is above 0."""
    from scipy.special import entr

    error = error_rate(werner.clip(0, 1))
    return np.asarray(secret_fraction(error, lambda x: (entr(x) + entr(1 - x)) / np.log(2)))
