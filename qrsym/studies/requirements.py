"""Bounds on quantities, such as "fidelity>=0.9"."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from sympy import Expr

from qrsym.algebra.parse import exact
from qrsym.analysis.quantities import public_quantities
from qrsym.errors import InputError, unknown
from qrsym.studies.ranges import Floats


@dataclass(frozen=True)
class Requirement:
    """A quantity is at least the bound or, with `sign` −1, at most."""

    quantity: str
    sign: int
    bound: Expr
    strict: bool = False

    def __str__(self) -> str:
        relation = (">" if self.sign > 0 else "<") + "=" * (not self.strict)
        return f"{self.quantity} {relation} {float(self.bound):.15g}"

    def slack(self, values: Floats) -> Floats:
        """Positive where it holds. It is a logarithm, as values may be orders from their bound."""
        bound = float(self.bound)
        with np.errstate(all="ignore"):
            gap = np.log(np.maximum(values, 0) / bound) if bound > 0 else values - bound
        slack = self.sign * np.clip(gap, -1000, 1000)
        return np.where((slack == 0) & self.strict, -1e-6, slack)


def requirements(text: str) -> Iterator[Requirement]:
    """Those of "QUANTITY>=BOUND", "BOUND<=QUANTITY" or "LOW<=QUANTITY<=HIGH"."""
    known = public_quantities()
    parts = re.split(r"\s*([<>]=?)\s*", str(text).strip().replace("≥", ">=").replace("≤", "<="))
    if len(parts) not in (3, 5) or not all(parts) or any("=" in x for x in parts[::2]):
        raise InputError(f'"{text}" is not a requirement such as fidelity>=0.9 or latency<=100.')
    for left, relation, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
        names = [x.replace("_", "-") for x in (left, right)]
        if all(x in known for x in names):
            raise InputError(f'"{text}" compares two quantities. Give one of them a number.')
        if not any(x in known for x in names):
            raise unknown("quantity", left if left[0].isalpha() else right, known)
        first = names[0] in known
        sign = 1 if first == relation.startswith(">") else -1
        yield Requirement(
            names[not first], sign, exact(right if first else left), len(relation) == 1
        )
