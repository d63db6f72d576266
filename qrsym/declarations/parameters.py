"""`Parameter` is a named input of a protocol or a quantity, with the values that it may take.

The parameters that several bundled protocols share are at the end of the file.
"""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import sympy
from sympy import Expr

from qrsym.codegen.python.runtime.calling import DOMAINS
from qrsym.errors import InputError
from qrsym.noise.channels import Noise, noise_key, of_kind

# The values that a parameter may take. Their bounds are in DOMAINS, which generated code uses too.
type Domain = Literal[
    "probability",  # from 0 to 1
    "positive",  # finite and above 0, such as the length τ of a step
    "nonnegative",  # finite and at least 0, such as a rate or a duration
    "real",  # any real number or +∞, for a symbol whose role is not known
    "count",  # 0, 1, 2, …, such as the steps that a swap takes
    "cutoff",  # 0, 1, 2, …, or ∞ for no cut-off
    "steps",  # 1, 2, 3, …, such as the steps that an attempt takes
    "levels",  # 1, 2, …, 60, the levels of a nested chain
    "size",  # 0, 1, 2, … or ∞, at the end of a range of states
    "index",  # any whole number, for the index of a range of states
    "time",  # from 0 to ∞: the t of a distribution, in a chain with durations or rates
    "whole_time",  # 0, 1, 2, … or ∞: that t, in a chain with equal steps
]


@dataclass(frozen=True)
class Parameter:
    """A named input, such as the success probability of a link."""

    name: str  # as users type it, and as its symbol is called
    meaning: str  # a phrase for users, shown in listings and in generated code
    domain: Domain = "probability"
    default: Expr | int | None = None  # applies only when evaluating: a formula keeps the symbol
    option: str | None = None  # the model's option that it stands for, as n stands for `rounds`
    fidelity_only: bool = False  # whether it affects the fidelity, but not the latency
    in_chain: bool = True  # False if it occurs only in rewards, or in quantities of the user's own
    rewards: tuple[str, ...] = ()  # the names of the rewards in which it occurs
    span: tuple[Expr, Expr] | None = None  # for a list such as p_1 … p_n, its first and last index
    own: Expr | None = None  # the user's own SymPy symbol, which may carry assumptions

    @property
    def indexed(self) -> bool:
        """Whether it is a list, whose length depends on a size."""
        return self.span is not None

    @property
    def symbol(self) -> Expr:
        """The SymPy symbol that stands for it in formulae."""
        return self.own or sympy.Symbol(self.name)

    @property
    def whole(self) -> bool:
        """Whether it takes only whole numbers."""
        *_, whole = DOMAINS[self.domain]
        return whole

    def check(self, value: Expr) -> None:
        """Refuse a number outside the domain. An expression with symbols passes."""
        meaning, low, high, whole = DOMAINS[self.domain]
        if value.has(sympy.nan, sympy.zoo):
            raise InputError(f"{self.name} must be {meaning}, but what is given is undefined.")
        not_whole = whole and not (value.is_Integer or value is sympy.oo)
        if value.is_number and (not_whole or not (value.is_extended_real and low <= value <= high)):
            shown = value if value.is_Integer else sympy.sstr(value.evalf(20), full_prec=False)
            shown = str(shown).replace("oo", "inf")
            raise InputError(f"{self.name} must be {meaning}, not {shown}.")


def symbols(parameters: Iterable[Parameter]) -> list[Expr]:
    """The SymPy symbol of each parameter."""
    return [parameter.symbol for parameter in parameters]


def whole(option: str, value: object, least: int = 1) -> int:
    """The value of a model's option as an int. It must be a whole number from `least`."""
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


class Memory(NamedTuple):
    """The memories of a bundled model, which its option `noise` chooses."""

    kind: str  # a key of a table of noise
    decay: Parameter
    remark: str  # the end of the model's title

    def noise(self, factor: Expr = DECAY.symbol) -> Noise:
        """The noise of this kind with some factor. By default it is that of one step of storage."""
        return of_kind(self.kind, factor)


_DEPHASING = "What one step of storage leaves of a pair's coherence, exp(-tau/T_2)"
_MEMORIES = {
    "depolarizing": Memory("depolarizing", DECAY, ""),
    "dephasing": Memory("dephasing", replace(DECAY, meaning=_DEPHASING), "; its memories dephase"),
}


def memory_with(noise: object) -> Memory:
    """The memories for a value of the option `noise`."""
    return _MEMORIES[noise_key(noise, list(_MEMORIES))]
