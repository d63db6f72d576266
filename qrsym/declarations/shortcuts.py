"""Shortcuts: ways to compute a protocol's quantities without its Markov chain."""

from __future__ import annotations

import typing
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal, NoReturn, TypeAlias

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy import Expr

from qrsym.algebra.field import V
from qrsym.algebra.parse import Point
from qrsym.codegen.from_sympy import runtime_call
from qrsym.errors import NoPairError
from qrsym.solvers.solver import InfiniteError, Solver

Goal: TypeAlias = Literal["formula", "function", "exact", "value"]
Preference: TypeAlias = Literal["always", "if large", "if too large to build"]
ARGUMENT = sympy.Dummy("argument")  # in a shortcut's formula, the quantity's t, q or z


class Result(typing.Protocol):
    """One quantity at a point, in any arithmetic."""

    def __call__(self, solver: Solver[V], at: Point, /) -> V: ...


@dataclass(frozen=True)
class Shortcut:
    """A way to some quantities without a chain. One with a latency starts afresh after a pair."""

    name: str
    results: Mapping[str, Result]
    goals: Collection[Goal] = typing.get_args(Goal)
    beats_chain: Preference = "always"  # when it is better than solving the Markov chain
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


def _infinite(*_: object) -> NoReturn:
    raise InfiniteError


def _undefined(*_: object) -> NoReturn:
    raise NoPairError


def _unreached(solver: Solver[V], at: Point) -> V:
    """Any quantile is infinite but that of level 0."""
    level, zero = at[ARGUMENT], sympy.S.Zero
    if solver.writes_code:
        start = sympy.KroneckerDelta(level, zero)
        return solver.from_sympy(runtime_call("unless_zero", start, zero))
    return solver.from_sympy(zero) if level == 0 else _infinite()


NEVER = Shortcut(
    "the values where no pair ever comes",
    {
        **{f"latency{x}": _infinite for x in ("", "-excess", "-variance")},
        "latency-quantile": _unreached,
        **{f"latency{x}": formula(sympy.S.Zero) for x in ("-pmf", "-cdf", "-pgf")},
        "werner": _undefined,
    },
)
