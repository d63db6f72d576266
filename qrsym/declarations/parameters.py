"""The parameters of a protocol, and those that the bundled protocols share."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import sympy
from sympy import Expr

from qrsym.codegen.python.runtime.calling import DOMAINS
from qrsym.errors import InputError

Domain: TypeAlias = Literal[
    "probability",
    "positive",
    "nonnegative",
    "real",
    "count",
    "cutoff",
    "steps",
    "levels",
    "time",
    "whole_time",
]


@dataclass(frozen=True)
class Parameter:
    """A named input. A default applies when evaluating; in a formula it stays a symbol."""

    name: str
    meaning: str
    domain: Domain = "probability"
    default: Expr | int | None = None
    option: str | None = None  # the model's option that this symbol stands for
    fidelity_only: bool = False  # whether only the fidelity depends on it
    indexed: bool = False  # a list p_1, p_2, … of any length
    own: Expr | None = None  # a user's symbol, which may carry assumptions

    @property
    def symbol(self) -> Expr:
        """The parameter in SymPy."""
        return self.own or (sympy.IndexedBase if self.indexed else sympy.Symbol)(self.name)

    @property
    def whole(self) -> bool:
        """Whether it takes only whole numbers."""
        *_, whole = DOMAINS[self.domain]
        return whole

    def check(self, value: Expr) -> None:
        """Refuse a number outside the domain."""
        meaning, low, high, whole = DOMAINS[self.domain]
        if value.has(sympy.nan, sympy.zoo):
            raise InputError(f"{self.name} must be {meaning}, and has no value here.")
        fraction = whole and not (value.is_Integer or value is sympy.oo)
        if value.is_number and (fraction or not (value.is_extended_real and low <= value <= high)):
            shown = value if value.is_Integer else sympy.sstr(value.evalf(20), full_prec=False)
            shown = str(shown).replace("oo", "inf")
            raise InputError(f"{self.name} must be {meaning}, not {shown}.")


def symbols(parameters: Iterable[Parameter]) -> list[Expr]:
    """The parameters in SymPy."""
    return [parameter.symbol for parameter in parameters]


def whole(option: str, value: object, least: int = 1) -> int:
    """An option's value, if it is a whole number."""
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f'{option} must be a whole number from {least}, not "{value}".')
    return int(value)


LINK = Parameter("p", "The success probability of a link")
SWAP = Parameter("p_s", "The success probability of a swap")
WERNER = Parameter("w_0", "The Werner parameter of a new pair", default=1, fidelity_only=True)
DECAY = Parameter(
    "decay",
    "What one step of storage leaves of a Werner parameter, exp(-tau/t_coh)",
    fidelity_only=True,
)
