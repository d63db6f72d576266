"""What a quantity is, and what its definition has to work with."""

from __future__ import annotations

import typing
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeAlias, TypeVar, cast

from sympy import Expr

from qrsym.algebra.field import V
from qrsym.analysis.reduced_chains import ReducedChains
from qrsym.declarations.parameters import Parameter
from qrsym.declarations.protocol import Timing
from qrsym.declarations.shortcuts import ARGUMENT, Result
from qrsym.solvers.absorbing_chain import AbsorbingChain
from qrsym.solvers.solver import Solver

T = TypeVar("T")
U = TypeVar("U")
Nested: TypeAlias = T | list["Nested[T]"]  # a value, a vector or a matrix


def each(function: Callable[[T], U], value: Nested[T]) -> Nested[U]:
    """Apply a function to a value, or to every entry of a vector or matrix."""
    return [each(function, x) for x in value] if isinstance(value, list) else function(value)


def entries(value: Nested[T]) -> list[T]:
    """A value, or the entries of a vector or matrix, in one list."""
    return [x for part in value for x in entries(part)] if isinstance(value, list) else [value]


class Definition(typing.Protocol):
    """A quantity in any arithmetic."""

    def __call__(self, given: Evaluation[V], /) -> V | list[V] | list[list[V]]: ...


@dataclass(frozen=True)
class Quantity:
    """A figure of merit, defined once for every protocol."""

    name: str
    compute: Definition | None  # None where only a shortcut gives it
    meaning: str
    latex: str  # its left-hand side, in units of τ
    text: str
    time: int = 0  # the power of τ in its unit
    argument: Parameter | None = None
    uses: tuple[str, ...] = ()  # quantities that are enough to compute it after a shortcut
    # The passage that a solver gets, given the argument. Without one, those of what it uses.
    solves: Callable[[ReducedChains, Expr], AbsorbingChain] | None = None
    axes: int = 0  # 1 for a value a state, 2 for a matrix
    timings: Collection[Timing] = typing.get_args(Timing)  # those for which it has a meaning
    quality: bool = False  # whether it depends on the Werner parameters

    def follows_from(self, results: Collection[str]) -> bool:
        """Whether a shortcut with these results gives it."""
        used = (QUANTITIES[name].follows_from(results) for name in self.uses)
        return self.name in results or (bool(self.uses) and all(used))

    def absorbing_chains(self, chains: ReducedChains, x: Expr) -> Iterator[AbsorbingChain]:
        """All that is solved on the way to it through the chain."""
        if self.solves:
            yield self.solves(chains, x)
        for name in () if self.solves else self.uses:
            yield from QUANTITIES[name].absorbing_chains(chains, x)


QUANTITIES: dict[str, Quantity] = {}


@dataclass
class Evaluation(Generic[V]):
    """One protocol at one point, in one arithmetic. It gives quantities by name, each once."""

    chains: ReducedChains
    solver: Solver[V]
    x: Expr  # the value of the asked quantity's argument, or its symbol
    results: Mapping[str, Result]  # a shortcut's, or none if the chain is to be solved
    _values: dict[str, V] = field(default_factory=dict)

    def __getitem__(self, name: str) -> V:
        if name not in self._values and name in self.results:
            self._values[name] = self.results[name](
                self.solver, {**self.chains.at, ARGUMENT: self.x}
            )
        elif name not in self._values:
            self._values[name] = cast(V, self.answer(QUANTITIES[name]))
        return self._values[name]

    def answer(self, quantity: Quantity) -> Nested[V]:
        """A quantity of any shape."""
        if quantity.name in self.results or not quantity.compute:
            return self[quantity.name]
        return cast("Nested[V]", quantity.compute(self))

    @property
    def renews(self) -> bool:
        """Whether pairs come one at a time, each followed by a fresh start."""
        return bool(self.results) or self.chains.renews
