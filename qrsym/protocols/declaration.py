"""What a protocol declares: its parameters, its chain, and shortcuts that need no chain."""

from __future__ import annotations

import numbers
import typing
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Literal, TypeAlias

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy import Expr

from qrsym.algebra.field import V
from qrsym.algebra.parse import Point
from qrsym.errors import InputError, unknown
from qrsym.markov.chain import Chain
from qrsym.protocols.trees.pairs import Pair
from qrsym.solvers.runtime import calling
from qrsym.solvers.solver import Solver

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
Goal: TypeAlias = Literal["formula", "function", "exact", "value"]
Timing: TypeAlias = Literal["steps", "durations", "rates"]

ARGUMENT = sympy.Dummy("argument")  # in a shortcut's formula, the quantity's t, q or z


@dataclass(frozen=True)
class Parameter:
    """A named input. A default applies when evaluating; in a formula it stays a symbol."""

    name: str
    meaning: str
    domain: Domain = "probability"
    default: Expr | int | None = None
    option: str | None = None  # the model's option that this symbol stands for
    quality: bool = False  # whether only the fidelity depends on it
    indexed: bool = False  # a list p_1, p_2, … of any length
    own: Expr | None = None  # a user's symbol, which may carry assumptions

    @property
    def symbol(self) -> Expr:
        """The parameter in SymPy."""
        return self.own or (sympy.IndexedBase if self.indexed else sympy.Symbol)(self.name)

    @property
    def whole(self) -> bool:
        """Whether it takes only whole numbers."""
        return bool(getattr(calling, f"_{self.domain.upper()}")[3])

    def check(self, value: Expr) -> None:
        """Refuse a number outside the domain."""
        meaning, low, high, whole = getattr(calling, f"_{self.domain.upper()}")
        if value.has(sympy.nan, sympy.zoo):
            raise InputError(f"{self.name} must be {meaning}, and has no value here.")
        fraction = whole and not (value.is_Integer or value is sympy.oo)
        if value.is_number and (fraction or not (value.is_extended_real and low <= value <= high)):
            shown = value if value.is_Integer else sympy.sstr(value.evalf(20), full_prec=False)
            shown = str(shown).replace("oo", "inf")
            raise InputError(f"{self.name} must be {meaning}, not {shown}.")


class Result(typing.Protocol):
    """One quantity at a point, in any arithmetic."""

    def __call__(self, solver: Solver[V], at: Point, /) -> V: ...


@dataclass(frozen=True)
class Shortcut:
    """A way to some quantities without a chain. One with a latency starts afresh after a pair."""

    name: str
    results: Mapping[str, Result]
    goals: Collection[Goal] = typing.get_args(Goal)
    cost: float = 0  # the number of states from which it beats a chain
    rounded: bool = False  # whether it works in floats, so that more precision cannot help
    # Some results at many whole values of the argument at once, with no bound on their error.
    tabulated: Mapping[str, Callable[[NDArray[np.int64]], NDArray[np.float64]]] = field(
        default_factory=dict
    )


def formula(expr: Expr) -> Result:
    """A closed form in the protocol's parameters and ARGUMENT."""
    return lambda solver, at: solver.formula(expr, at)


def formulae(exprs: Mapping[str, Expr]) -> dict[str, Result]:
    """Closed forms by quantity."""
    return {name: formula(expr) for name, expr in exprs.items()}


@dataclass(frozen=True, eq=False)
class Protocol:
    """One member of a family or, with no `build`, the family with its size a symbol."""

    title: str
    parameters: tuple[Parameter, ...]
    build: Callable[[Point], Chain] | None = None  # given values for `shaped_by`
    # A chain of the same latency with Werner entries. It may need more states to give them.
    refine: Callable[[Point], Chain] | None = None
    shortcuts: Callable[[Point], Iterable[Shortcut]] = lambda _: ()  # those that hold at a point
    size: Callable[[Point, bool], float] = lambda *_: 1  # about how many states either chain has
    shaped_by: tuple[Expr, ...] = ()  # the parameters that decide which states there are
    counts: tuple[Expr, ...] = ()  # expressions in them that must be whole numbers
    fixed: Mapping[str, int] = field(default_factory=dict)  # what a family assumes
    success: str | None = "S"  # the state whose share of time is the throughput, if one is
    timing: Timing = "steps"
    # What must not be negative, beyond the parameters' domains, each with its complaint.
    conditions: Callable[[bool], Mapping[Expr, str]] = lambda _: {}
    tree: Pair | None = None
    labels: Mapping[Pair, Sequence[str]] = field(
        default_factory=dict
    )  # a file's names for its pairs
    name: str = "protocol"
    file: str | None = None
    family: str | None = None  # a bundled model's name, and then its options
    options: Mapping[str, int | str] = field(default_factory=dict)

    def chain(self, at: Point, fidelity: bool = False) -> Chain:
        """The Markov chain at a point, or the one with Werner entries."""
        build = self.refine if fidelity else self.build
        if build is None:
            raise self.sizeless("this")
        chain = self._built(build, tuple((x, at[x]) for x in self.shaped_by if x in at))
        return chain.subs(at)

    @cached_property
    def _built(self) -> Callable[[Callable[[Point], Chain], tuple[tuple[Expr, Expr], ...]], Chain]:
        return lru_cache(4)(lambda build, shape: build(dict(shape)))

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

    def with_defaults(self, defaults: Mapping[str, Expr]) -> Protocol:
        """The protocol with defaults for some of its parameters."""
        named = {parameter.name: parameter for parameter in self.parameters}
        for name, value in defaults.items():
            if name not in named:
                raise unknown("parameter with a default", name, named)
            if not value.is_number:
                raise InputError(f"the default of {name} must be a number, not {value}.")
            named[name].check(value)
            named[name] = replace(named[name], default=value)
        return replace(self, parameters=tuple(named.values()))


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
WERNER = Parameter("w_0", "The Werner parameter of a new pair", default=1, quality=True)
DECAY = Parameter(
    "decay", "What one step of storage leaves of a Werner parameter, exp(-tau/t_coh)", quality=True
)
