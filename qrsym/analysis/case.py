"""One protocol at one point, in one kind of arithmetic: what a quantity is computed from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import sympy
from sympy import Expr

from qrsym.algebra.field import Value, natural
from qrsym.algebra.parse import substitution
from qrsym.errors import InputError
from qrsym.markov import longrun
from qrsym.markov.chain import Chain
from qrsym.protocols.declaration import Known, Parameter, Point, Protocol
from qrsym.solvers.passage import Passage
from qrsym.solvers.solver import InfiniteError, Solver, UnsupportedError


@dataclass(frozen=True)
class Quantity:
    """A figure of merit, defined once for every protocol."""

    name: str
    compute: Callable[[Case], Value] | None  # None where only a protocol's Known gives it
    meaning: str
    latex: str  # its left-hand side, in units of τ
    text: str
    time: int = 0  # the power of τ in its unit
    argument: Parameter | None = None
    uses: tuple[str, ...] = ()  # quantities that are enough to compute it, without a chain
    axes: int = 0  # 1 for a value a state, 2 for a matrix

    @property
    def needs_werner(self) -> bool:
        """Whether it depends on the Werner parameter."""
        return "werner" in (self.name, *self.uses)


@dataclass(frozen=True)
class Request:
    """A quantity of a model, with expressions for some of the parameters."""

    model: str
    source: str  # what to blame in an error: the model, or its file
    protocol: Protocol
    quantity: Quantity
    at: Point
    argument: Parameter | None  # the quantity's, renamed if the protocol has taken its name
    tau: Parameter

    @cached_property
    def known(self) -> Mapping[str, Known]:
        """The results that need no chain here."""
        return self.protocol.known(self.at)

    @cached_property
    def chain(self) -> Chain:
        """The chain at this point."""
        chain = self.protocol.chain
        try:
            return chain.subs(self.at)
        except InputError as error:
            raise InputError(f"{self.source}: at these values, {error}") from None

    @cached_property
    def inputs(self) -> list[Parameter]:
        """What the result still depends on. A new symbol that stands for a probability is one."""
        quantity, own = self.quantity, self.protocol.parameters
        every = [
            *(p for p in own if quantity.needs_werner or not p.werner),
            self.argument,
            self.tau,
        ]
        named = {p.symbol: p for p in (*own, *every) if p}
        inputs: dict[Expr, Parameter] = {}
        for parameter in filter(None, every[: None if quantity.time else -1]):
            value = self.at.get(parameter.symbol, parameter.symbol)
            for symbol in [value] if parameter.indexed else sorted(value.free_symbols, key=natural):
                new = Parameter(str(symbol), f"Part of {parameter.name}", "real")
                if symbol == value:
                    new = replace(
                        new, meaning=f"Stands for {parameter.name}", domain=parameter.domain
                    )
                inputs.setdefault(symbol, named.get(symbol, new))
        return list(inputs.values())

    @cached_property
    def axis(self) -> tuple[str, ...]:
        """The states that a vector or a matrix runs over."""
        if not self.quantity.axes:
            return ()
        left_out = self.successes if self.quantity.name == "fundamental" else ()
        return tuple(str(x) for i, x in enumerate(self.chain.states) if i not in left_out)

    @property
    def small(self) -> bool:
        """Whether the closed form is sure to come at once."""
        return (
            self.quantity.name in self.known
            or not self.protocol.build
            or ("latency" not in self.known and len(self.chain.states) <= 10 and not self.argument)
        )

    @cached_property
    def weighted(self) -> Passage:
        """The Werner-weighted passage at this point."""
        passage = self.protocol.weighted
        new = substitution(self.at)
        edges = [[(j, new(w)) for j, w in row if new(w) != 0] for row in passage.edges]
        return replace(passage, edges=edges)

    @property
    def x(self) -> Expr:
        """The value of the quantity's argument, or its symbol."""
        symbol = self.argument.symbol if self.argument else sympy.S.One
        return self.at.get(symbol, symbol)

    def with_argument(self, value: Expr) -> Request:
        """The request at another value of the quantity's argument, with all that it has built."""
        assert self.argument
        moved = replace(self, at={**self.at, self.argument.symbol: value})
        vars(moved).update(vars(self) | {"at": moved.at})
        return moved

    @cached_property
    def successes(self) -> set[int]:
        """The states that deliver."""
        return {state for state, pairs in enumerate(self.chain.pairs) if pairs}

    @cached_property
    def first_pair(self) -> Passage:
        """From the start to the first delivery."""
        return Passage.of(self.chain.rows, [self.chain.origin], self.successes).lumped()

    @cached_property
    def walk(self) -> tuple[Passage, list[int]]:
        """From the start for ever, and the pairs that each of its nodes delivers."""
        return longrun.walk(self.chain)

    @property
    def renews(self) -> bool:
        """Whether pairs come one at a time, each followed by a fresh start."""
        if "latency" in self.known:
            return True
        rows, pairs = self.chain.rows, self.chain.pairs
        return all(pairs[i] == 1 and rows[i] == rows[self.chain.origin] for i in self.successes)


class Case:
    """Looks quantities up by name, computing each once."""

    def __init__(
        self, request: Request, solver: Solver, quantities: Mapping[str, Quantity]
    ) -> None:
        self.request = request
        self.solver = solver
        self._quantities = quantities
        self._values: dict[str, Value] = {}

    def __getitem__(self, name: str) -> Value:
        if name not in self._values:
            known = self.request.known.get(name)
            if known and known.closed is sympy.oo:
                raise InfiniteError
            self._values[name] = self.read(name, known) if known else self.compute(name)
        return self._values[name]

    def compute(self, name: str) -> Value:
        """The quantity from its definition."""
        compute = self._quantities[name].compute
        assert compute
        return compute(self)

    def read(self, name: str, known: Known) -> Value:
        """A known result in this case's arithmetic."""
        raise UnsupportedError
