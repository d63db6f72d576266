"""What a protocol declares: its parameters, its chain, and results that need no chain."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeAlias

import sympy
from sympy import Expr

from qrsym.errors import InputError
from qrsym.markov.chain import Chain
from qrsym.solvers.passage import Passage
from qrsym.solvers.runtime import calling

Domain: TypeAlias = Literal["probability", "positive", "real", "count", "steps", "levels"]
Point: TypeAlias = Mapping[Expr, Expr]


@dataclass(frozen=True)
class Parameter:
    """A named input. A default applies when evaluating; in a formula it stays a symbol."""

    name: str
    meaning: str
    domain: Domain = "probability"
    default: int | None = None
    option: str | None = None  # the model's option that this symbol stands for
    werner: bool = False  # whether only the Werner parameter depends on it
    indexed: bool = False  # a list p_1, p_2, … of any length

    @property
    def symbol(self) -> Expr:
        """The parameter in SymPy."""
        return sympy.IndexedBase(self.name) if self.indexed else sympy.Symbol(self.name)

    def check(self, value: Expr) -> None:
        """Refuse a number outside the domain."""
        meaning, low, high, whole = getattr(calling, f"_{self.domain.upper()}")
        if value.is_number and not (
            value.is_extended_real and low <= value <= high and (value.is_Integer or not whole)
        ):
            shown = value if value.is_Integer else sympy.sstr(value.evalf(20), full_prec=False)
            raise InputError(f"{self.name} must be {meaning}, not {shown}.")


@dataclass(frozen=True)
class Known:
    """A result derived from a protocol's structure, in up to three guises."""

    closed: Expr | None = None
    stable: Expr | None = None  # the same, arranged for floating point, where `closed` is not
    ball: Callable[[Point], Any] | None = None  # a numerical method, where there is no formula


@dataclass(frozen=True)
class Protocol:
    """One member of a protocol's family or, with no `build`, the family with its size a symbol."""

    title: str
    parameters: tuple[Parameter, ...]
    build: Callable[[], Chain] | None = None
    # The results that hold at a point without the chain, by quantity. One that knows "latency"
    # starts afresh after each pair.
    known: Callable[[Point], Mapping[str, Known]] = lambda _: {}
    # The paths to the first pair, each weighted by its chance and that pair's Werner parameter.
    werner: Callable[[], Passage] | None = None
    fixed: Mapping[str, int] = field(default_factory=dict)  # what a family assumes
    success: str | None = "S"  # the state whose share of time is the throughput, if one is
    trusted: bool = True  # whether parameters in their domains always give valid probabilities

    @cached_property
    def chain(self) -> Chain:
        """The Markov chain."""
        if self.build is None:
            raise self.sizeless("this")
        return self.build()

    @property
    def assumed(self) -> Point:
        """`fixed`, in SymPy."""
        return {sympy.Symbol(name): sympy.Integer(value) for name, value in self.fixed.items()}

    def sizeless(self, what: str) -> InputError:
        """The error for what a family cannot do while its size is a symbol."""
        (option,) = [p.option for p in self.parameters if p.option]
        return InputError(
            f"{what} needs a chain of a definite size. Give the model {option}=NUMBER."
        )

    @cached_property
    def weighted(self) -> Passage:
        """The passage of `werner`."""
        assert self.werner
        return self.werner()

    @staticmethod
    def of(chain: Chain, title: str) -> Protocol:
        """A user's chain. x is a probability if x or 1 − x is an entry, or if both are factors."""
        entries = set(chain.weights)
        factors = {y.as_base_exp()[0] for x in entries for y in sympy.Mul.make_args(x)}
        parameters = [
            Parameter(x.name, "A probability")
            if {x, 1 - x} & entries or {x, 1 - x} <= factors
            else Parameter(x.name, "A parameter", "real")
            for x in chain.symbols
        ]
        success = str(chain.states[chain.pairs.index(1)]) if sum(chain.pairs) == 1 else None
        return Protocol(title, tuple(parameters), lambda: chain, success=success, trusted=False)


def symbols(parameters: tuple[Parameter, ...]) -> list[Expr]:
    """The parameters in SymPy."""
    return [parameter.symbol for parameter in parameters]


def whole(option: str, value: object, least: int = 1) -> int:
    """An option's value, if it is a whole number."""
    if not isinstance(value, int) or value < least:
        raise InputError(f'{option} must be a whole number from {least}, not "{value}".')
    return value
