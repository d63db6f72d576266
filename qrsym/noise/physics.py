"""Bell-diagonal pairs, and what a swap and a distillation do to them.

Such a pair is |Φ⁺⟩ with no error, or with an X, Y or Z error on one qubit. The probabilities of
these four cases give its three correlations:

    x = p_I + p_X − p_Y − p_Z      y = p_I − p_X + p_Y − p_Z      z = p_I − p_X − p_Y + p_Z

We call x, y and z the three axes, and number them 0, 1 and 2. Noise multiplies each correlation by
its own factor. A Werner pair is the special case x = y = z = w.

An operation is one function below, of its two inputs a and b. It returns the probability that the
operation passes its test, and then the new pair's correlations times that probability. All four are
linear in a and linear in b. So they still hold when each product, such as x_a z_b, is replaced by
its mean, or by any other weighted sum over the inputs' histories. That lets a Markov chain, a
closed form and the composition of a tree all use the same functions.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from functools import cache
from itertools import product
from typing import Any, NamedTuple

from qrsym.algebra.field import V, total
from qrsym.errors import unknown

AXES = (0, 1, 2)
CORRELATIONS = ("correlation-x", "correlation-y", "correlation-z")  # as names of quantities
# The correlations of a pair that is sure to have each error. I stands for no error.
ERRORS = {"I": (1, 1, 1), "X": (1, -1, -1), "Y": (-1, 1, -1), "Z": (-1, -1, 1)}

# For each axis, the first axis that is known to have the same correlation. Dephasing gives
# (0, 0, 2), so only two correlations need to be computed.
type Symmetry = tuple[int, ...]
WERNER_SYMMETRY: Symmetry = (0, 0, 0)


def _swap(a: Sequence[Any], b: Sequence[Any]) -> tuple[Any, ...]:
    """An entanglement swap, which has no test to pass."""
    (x_a, y_a, z_a), (x_b, y_b, z_b) = a, b
    return 1, x_a * x_b, y_a * y_b, z_a * z_b


def _bbpssw(a: Sequence[Any], b: Sequence[Any]) -> tuple[Any, ...]:
    """The distillation of Bennett et al., quant-ph/9511027. It twirls inputs and output."""
    w_a, w_b = sum(a) / 3, sum(b) / 3
    w = (w_a + w_b + 4 * w_a * w_b) / 6
    return (1 + w_a * w_b) / 2, w, w, w


def _dejmps(a: Sequence[Any], b: Sequence[Any]) -> tuple[Any, ...]:
    """The distillation of Deutsch et al., quant-ph/9604039."""
    (x_a, y_a, z_a), (x_b, y_b, z_b) = a, b
    x, y, z = x_a * x_b + z_a * z_b, x_a * z_b + z_a * x_b, y_a + y_b
    return (1 + y_a * y_b) / 2, x / 2, y / 2, z / 2


# Their correlations must be exact numbers or expressions, and not Python's integers.
OPERATIONS = {"swap": _swap, "bbpssw": _bbpssw, "dejmps": _dejmps}
METHODS = tuple(name for name in OPERATIONS if name != "swap")  # of distillation
# The methods that do not twirl. They exchange the axes, and so turn dephasing into other noise.
UNTWIRLED = frozenset(METHODS) - {"bbpssw"}


def distillation_method(name: object) -> str:
    """The method of distillation that a user names, in any letter case."""
    if (method := str(name).strip().lower()) not in METHODS:
        raise unknown("method of distillation", name, METHODS)
    return method


def bell_probabilities(x: V, y: V, z: V, one: V | int = 1) -> list[V]:
    """(p_I, p_X, p_Y, p_Z) from the correlations. If those are scaled, so must `one` be."""
    # Equal correlations are subtracted first, so that an impossible error gets exactly 0.
    if x is y is z:
        return [(one + 3 * x) / 4, *[(one - x) / 4] * 3]
    if x is y:
        return [(one + z + 2 * x) / 4, *[(one - z) / 4] * 2, (one + z - 2 * x) / 4]
    signs = ERRORS.values()
    return [(one + s_x * x + s_y * y + s_z * z) / 4 for s_x, s_y, s_z in signs]


def symmetry_of(keys: Sequence[Hashable]) -> Symmetry:
    """The symmetry in which two axes are the same if they have equal keys."""
    return tuple(map(keys.index, keys))


# A term is the product of a correlation of a and one of b, by their axes. None stands for 1.
type Term = tuple[int | None, int | None]


class Bilinear(NamedTuple):
    """One result of an operation as a sum of terms, each with a whole, positive coefficient."""

    terms: tuple[tuple[Term, int], ...]
    denominator: int

    def at(self, value: Callable[[Term], V]) -> V:
        """The result, given a function for what stands for each term."""
        return total(n * value(term) for term, n in self.terms) / self.denominator


@cache
def bilinear_forms(operation: str, a: Symmetry, b: Symmetry) -> tuple[Bilinear, ...]:
    """The four results of an operation as sums of terms, in which equal correlations are merged."""
    axes = (None, *AXES)

    def results(i: int | None, j: int | None) -> tuple[Fraction, ...]:
        """The results if each input has the correlation 1 on the given axis, and 0 on the rest."""
        inputs = ([Fraction(axis == k) for k in AXES] for axis in (i, j))
        return tuple(map(Fraction, OPERATIONS[operation](*inputs)))

    table = {term: results(*term) for term in product(axes, axes)}

    def form(k: int) -> Bilinear:
        found: Counter[Term] = Counter()
        for i, j in table:
            # Take away what the terms without a's or without b's correlation contribute.
            lower = product(*([(x, 1)] if x is None else [(x, 1), (None, -1)] for x in (i, j)))
            coefficient: Any = sum(s * t * table[u, v][k] for (u, s), (v, t) in lower)
            found[None if i is None else a[i], None if j is None else b[j]] += coefficient
        denominator = math.lcm(*(x.denominator for x in found.values()))
        terms = sorted((+found).items(), key=lambda item: [x is not None for x in item[0][::-1]])
        return Bilinear(tuple((term, int(x * denominator)) for term, x in terms), denominator)

    return tuple(map(form, range(4)))
