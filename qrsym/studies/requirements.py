"""The optimiser's inequality constraints, such as "fidelity>=0.9": their parsing and their slack.

The slack of a constraint says how well a value meets it, and is negative where the value does not.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from sympy import Expr

from qrsym.algebra.named_functions import TAKES_SEVERAL
from qrsym.algebra.parse import parse
from qrsym.errors import InputError
from qrsym.studies.ranges import Floats


@dataclass(frozen=True)
class Requirement:
    """The constraint quantity ≥ bound if `sign` is 1, and quantity ≤ bound if it is −1."""

    quantity: str
    sign: int
    bound: Expr
    strict: bool = False

    def __str__(self) -> str:
        relation = (">" if self.sign > 0 else "<") + ("" if self.strict else "=")
        return f"{self.quantity} {relation} {float(self.bound):.15g}"

    def slack(self, values: Floats) -> Floats:
        """sign · log(value / bound), or sign · (value − bound) if the bound is not positive.

        The logarithm suits values that are orders of magnitude from their bound. The result is
        clipped to stay finite, and is slightly negative at equality if the constraint is strict.
        """
        bound = float(self.bound)
        with np.errstate(all="ignore"):
            gap = np.log(np.maximum(values, 0) / bound) if bound > 0 else values - bound
        slack = self.sign * np.clip(gap, -1000, 1000)
        return np.where((slack == 0) & self.strict, -1e-6, slack)


def requirements(text: str, known: Collection[str]) -> Iterator[Requirement]:
    """Parse "QUANTITY>=BOUND", "BOUND<=QUANTITY" or "LOW<=QUANTITY<=HIGH", which gives two.

    A QUANTITY may be arithmetic. `known` has the names of the quantities, with underscores.
    """

    def rank(side: str) -> int:
        """2 if the side holds a quantity, 1 if it holds any other name, and 0 for a number."""
        words = re.findall(r"(?<![\w.])[^\W\d]\w*", f"{side} {side.replace('-', '_')}")
        return 2 if any(word in known for word in words) else int(bool(words))

    # Operands and relations alternate in `parts`.
    parts = re.split(r"\s*([<>]=?)\s*", str(text).strip().replace("≥", ">=").replace("≤", "<="))
    if len(parts) not in (3, 5) or not all(parts) or any("=" in x for x in parts[::2]):
        raise InputError(f'"{text}" is not a requirement such as fidelity>=0.9 or latency<=100.')
    for left, relation, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
        if rank(left) == rank(right) == 2:
            raise InputError(
                f'"{text}" compares two quantities. Bound their difference or ratio by a number.'
            )
        sign = 1 if relation.startswith(">") else -1
        quantity, bound = left, right
        if rank(left) < rank(right):
            quantity, bound, sign = right, left, -sign
        yield Requirement(quantity, sign, parse(bound, TAKES_SEVERAL), "=" not in relation)
