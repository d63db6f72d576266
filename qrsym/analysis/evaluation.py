"""`Quantity` declares a figure of merit, and `Evaluation` is what its definition computes with.

A definition is a function of an Evaluation, called `given`. From it come the protocol's absorbing
chains (`given.chains`), a solver (`given.solver`) and other quantities (`given["latency"]`). The
solver sets the type V of the values, so one definition yields formulae, numbers and generated code.
A "shortcut" is a set of results that a protocol offers without solving its chain. τ is the length
of a step. The quantities themselves are in quantities.py.
"""

from __future__ import annotations

import math
import typing
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, cast

from sympy import Expr

from qrsym.algebra.field import Number, V
from qrsym.algebra.parse import exact
from qrsym.analysis.reduced_chains import ReducedChains
from qrsym.declarations.parameters import Parameter
from qrsym.declarations.protocol import Timing
from qrsym.declarations.shortcuts import ARGUMENT, Result
from qrsym.errors import InputError
from qrsym.solvers.absorbing_chain import AbsorbingChain
from qrsym.solvers.solver import InfiniteError, Solver
from qrsym.solvers.transient import ContinuousTime, DiscreteTime, Quantiles

if TYPE_CHECKING:  # these load SciPy
    from qrsym.decisions.number_kinds import Numbers
    from qrsym.decisions.process import Numeric

type Nested[T] = T | list[Nested[T]]  # a value, a vector or a matrix


def each[T, U](function: Callable[[T], U], value: Nested[T]) -> Nested[U]:
    """Apply a function to a value, or to every entry of a vector or matrix."""
    return [each(function, x) for x in value] if isinstance(value, list) else function(value)


def entries[T](value: Nested[T]) -> list[T]:
    """A value, or the entries of a vector or matrix, in one list."""
    return [x for part in value for x in entries(part)] if isinstance(value, list) else [value]


class Definition(typing.Protocol):
    """The function that computes a quantity, for any type of value."""

    def __call__(self, given: Evaluation[V], /) -> V | list[V] | list[list[V]]: ...


@dataclass(frozen=True)
class Objective:
    """How to find the best policy for a quantity, in a protocol with choices."""

    # A "total" up to the first pair, or an "average" over time, of what each action has `earned`.
    # The others depend on the averages of the pairs and of their correlations. A "ratio" is linear
    # in the mean correlations, and "convex" is the throughput times a convex function of them.
    kind: Literal["total", "average", "ratio", "convex"]
    earned: Callable[[Numeric], Numbers] = lambda process: process.deliveries
    is_monotone: bool = True  # whether higher positive correlations are never worse


@dataclass(frozen=True)
class Quantity:
    """A figure of merit, defined once for every protocol.

    Other modules read what a quantity declares here. None of them tests its name.
    """

    name: str
    compute: Definition | None  # None if only a shortcut can give it
    meaning: str  # one sentence for users
    latex: str = ""  # the left-hand side of its formula, in units of τ; by default from its name
    text: str = ""  # the same for a terminal

    # What it is.
    time_power: int = 0  # the power of τ in its unit: 1 for a time, −1 for a rate
    mixes_units: bool = False  # whether τ cannot be factored out of it, as in latency + 1
    better: Literal["higher", "lower"] = "higher"  # the direction in which `optimize` goes
    # It is cut off at 0 where the quantity of this name is negative, as a key rate is. There it is
    # flat, so an optimiser follows that quantity to find a positive value.
    zero_below: str | None = None
    argument: Parameter | None = None  # such as the t of the latency's cdf
    axes: int = 0  # 0 for a number, 1 for a vector, 2 for a matrix
    entries: tuple[str, ...] = ()  # the names of a vector's entries, if they are not the states
    omits_successes: bool = False  # whether those axes leave out the success states
    # The chains for which it has a meaning.
    timings: Collection[Timing] = typing.get_args(Timing.__value__)
    internal: bool = False  # whether it is only a part of other quantities, which users do not see
    is_limit: bool = False  # whether it is the limit, at t = ∞, of the quantity of its name

    # What it needs.
    uses: tuple[str, ...] = ()  # other quantities from which it follows without a chain
    # For a quantity of the user's own: the quantities that `uses` names, which may be rewards'.
    own_parts: tuple[Quantity, ...] | None = None
    rewards: tuple[str, ...] = ()  # the names of the rewards on which it depends
    parameters: tuple[str, ...] = ()  # the names of the parameters that stand in its definition
    # If it only uses others: its value where the latency is infinite. None refuses it there.
    if_infinite: float | None = None
    # The absorbing chain that it solves, given the argument. By default, those of what it uses.
    solves: Callable[[ReducedChains, Expr], AbsorbingChain] | None = None
    # What it asks of a solver. The planner picks a solver that can do that.
    needs: Literal["linear system", "matrix", "pmf", "cdf", "quantile"] = "linear system"
    needs_fidelity: bool = False  # whether it depends on the noise of the pairs
    correlation: int | None = None  # its axis, if it is the mean of a pair's x, y or z
    objective: Objective | None = None  # None if no policy can be chosen for it

    # Hints for writing its formula. They never change a value. A label is (LaTeX, text).
    is_basic: bool = False  # whether other formulae may be written in it, as √Var[L] / L̄ is in L̄
    label_with_unit: tuple[str, str] | None = None  # its label there, if not in units of τ: L̄
    # Its label if the protocol has one success state, which becomes the subscript: π̃_S.
    success_label: tuple[str, str] | None = None
    reciprocal_of: str | None = None  # it is 1 over that quantity, if the chain renews
    variance_of: str | None = None  # that quantity is the mean, and its square may be a term
    tends_to: str | None = None  # that quantity is the limit, and may be the first term

    @property
    def leading_term(self) -> tuple[str, int] | None:
        """The quantity, and the power of it, with which a reader expects the formula to start."""
        if self.variance_of:
            return self.variance_of, 2
        return (self.tends_to, 1) if self.tends_to else None

    @property
    def runs_over_states(self) -> bool:
        """Whether it is a vector or a matrix with entries for the chain's states."""
        return bool(self.axes and not self.entries)

    @property
    def parts(self) -> tuple[Quantity, ...]:
        """The quantities that `uses` names."""
        return self.own_parts or tuple(QUANTITIES[name] for name in self.uses)

    def depends_on(self, parameter: Parameter) -> bool:
        """Whether it needs a value for this parameter of a protocol."""
        if parameter.name in self.parameters or set(parameter.rewards) & set(self.rewards):
            return True
        in_chain = parameter.in_chain and self.own_parts != ()
        return in_chain and (self.needs_fidelity or not parameter.fidelity_only)

    def is_among(self, results: Collection[str]) -> bool:
        """Whether a shortcut's results include this quantity. A formula in t gives no limit."""
        return self.name in results and not self.is_limit

    def follows_from(self, results: Collection[str]) -> bool:
        """Whether these results give the quantity, directly or through the quantities it uses."""
        # A part that has no definition on a chain comes from its own shortcut, on any route.
        used = (x.follows_from(results) or not x.compute for x in self.parts)
        return self.is_among(results) or (bool(self.uses or self.own_parts == ()) and all(used))

    def absorbing_chains(self, chains: ReducedChains, x: Expr) -> Iterator[AbsorbingChain]:
        """The absorbing chains that must be solved for this quantity, at the argument x."""
        if self.solves:
            yield self.solves(chains, x)
            return
        for part in self.parts:
            yield from part.absorbing_chains(chains, x)


QUANTITIES: dict[str, Quantity] = {}  # filled in by quantities.py


def public_quantities() -> dict[str, Quantity]:
    """The quantities that users can ask for, by name. Those that depend on noise come last."""
    ordered = sorted(QUANTITIES.values(), key=lambda quantity: quantity.needs_fidelity)
    return {quantity.name: quantity for quantity in ordered if not quantity.internal}


@dataclass
class Evaluation[V: Number]:
    """One protocol at one point, with one solver. Indexing by name computes a quantity once."""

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

    def value_of(self, part: Quantity) -> V:
        """The value of a scalar quantity, which may be a reward's or come from another shortcut."""
        if not (part.compute or part.is_among(self.results)):
            results = next(x.results for x in self.chains.shortcuts if part.is_among(x.results))
            return replace(self, results=results, _values={})[part.name]
        return self[part.name] if part.name in QUANTITIES else cast(V, self.answer(part))

    def answer(self, quantity: Quantity) -> Nested[V]:
        """The value of a quantity, be it a number, a vector or a matrix."""
        if quantity.is_among(self.results) or not quantity.compute:
            return self[quantity.name]
        if quantity.solves:
            return cast("Nested[V]", quantity.compute(self))
        # The rest are arithmetic in other quantities, which may be infinite or 0.
        try:
            return cast("Nested[V]", quantity.compute(self))
        except ZeroDivisionError:
            reason = "it divides by zero"
        except InfiniteError:
            if quantity.if_infinite == math.inf:
                raise
            if quantity.if_infinite is not None:
                return self.solver.from_sympy(exact(quantity.if_infinite))
            reason = "the latency is infinite"
        raise InputError(f"{quantity.name} is undefined here, since {reason}.")

    @property
    def discrete(self) -> DiscreteTime[V]:
        """The solver, for a quantity whose `needs` is a matrix, or a pmf or cdf in steps."""
        return cast("DiscreteTime[V]", self.solver)

    @property
    def continuous(self) -> ContinuousTime[V]:
        """The solver, for a quantity whose `needs` is a cdf in continuous time."""
        return cast("ContinuousTime[V]", self.solver)

    @property
    def quantiles(self) -> Quantiles[V]:
        """The solver, for a quantity whose `needs` is a quantile."""
        return cast("Quantiles[V]", self.solver)

    @property
    def renews(self) -> bool:
        """Whether pairs come one at a time, each followed by a fresh start."""
        return bool(self.results) or self.chains.renews


def quantity(latex: str, text: str, **details: Any) -> Callable[[Definition], Definition]:
    """Register a function as the quantity of its name. Its docstring is the meaning users see."""

    def register(compute: Definition) -> Definition:
        name = getattr(compute, "__name__", "").replace("_", "-")
        found = Quantity(name, compute, compute.__doc__ or "", latex, text, **details)
        if not (found.uses or found.solves):
            raise TypeError(f"{name} must name in `uses` the quantities that it reads.")
        # A quantity depends on the noise if any that it uses does.
        inherited = found.needs_fidelity or any(
            QUANTITIES[x].needs_fidelity for x in found.uses if x in QUANTITIES
        )
        QUANTITIES[name] = replace(found, needs_fidelity=inherited)
        return compute

    return register
