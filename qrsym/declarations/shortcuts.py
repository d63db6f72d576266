"""Shortcuts: ways to compute a protocol's quantities without its Markov chain.

A shortcut maps the names of some quantities to functions that compute them. For one link with the
success probability p, it could be

    Shortcut("a geometric number of attempts", formulae({"latency": 1 / p}))

Quantities that follow from those, here the throughput, come with it. analysis/planner.py chooses
between the shortcuts and the chain. A `Solver` sets the type V of the values: a formula, a
fraction, an interval or generated code.
"""

from __future__ import annotations

import typing
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NoReturn

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy import Expr

from qrsym.algebra.field import V
from qrsym.algebra.parse import Point
from qrsym.codegen.from_sympy import runtime_call
from qrsym.errors import NoPairError
from qrsym.noise.physics import CORRELATIONS
from qrsym.sizes.infinite_size import Unstable
from qrsym.sizes.ranged_chain import Name
from qrsym.solvers.solver import InfiniteError, Solver

# What is asked for: a closed form, a NumPy function, an exact number, or a number to 15 digits.
type Goal = Literal["formula", "function", "exact", "value"]
# When a shortcut is better than solving the chain, by the size of the chain.
type Preference = Literal["always", "if large", "if too large to build"]
ARGUMENT = sympy.Dummy("argument")  # in a shortcut's formula, the quantity's t, q or z


class Result(typing.Protocol):
    """Computes one quantity with the solver's kind of number. `at` includes ARGUMENT."""

    def __call__(self, solver: Solver[V], at: Point, /) -> V: ...


@dataclass(frozen=True)
class Validity:
    """Where a formula for every size holds."""

    least: Mapping[Expr, int] = field(default_factory=dict)  # each key must have at least its value
    positive: tuple[Expr, ...] = ()  # for a size of inf: what must be positive for this limit
    unstable: Unstable = "nowhere"  # for a size of inf: where the queue is unstable
    special: tuple[sympy.Eq, ...] = ()  # where it reads 0 / 0, and its limit must be taken
    splits: tuple[Point, ...] = ()  # edges with other closed classes, where it may not hold

    @staticmethod
    def of_all(parts: Sequence[Validity], sizes: Point) -> Validity:
        """Where all the parts hold, with values for some sizes."""
        least: dict[Expr, int] = {}
        for bound, n in ((x.xreplace(sizes), n) for part in parts for x, n in part.least.items()):
            constant, rest = bound.as_coeff_Add()
            least[rest] = max(n - constant, least.get(rest, n - constant))
        return Validity(
            least,
            tuple(dict.fromkeys(x.xreplace(sizes) for part in parts for x in part.positive)),
            min(
                (part.unstable for part in parts),
                key=typing.get_args(Unstable.__value__).index,
                default="nowhere",
            ),
            tuple(dict.fromkeys(x for part in parts for x in part.special)),
            tuple({frozenset(x.items()): x for part in parts for x in part.splits}.values()),
        )

    def inequalities(self) -> list[sympy.Rel]:
        """The bounds on the sizes and the conditions, each with no minus sign on either side."""

        def sides(expr: Expr) -> tuple[Expr, Expr]:
            terms = sympy.Add.make_args(expr)
            right = -sympy.Add(*(x for x in terms if x.could_extract_minus_sign()))
            return expr + right, right

        bounds = (x - n for x, n in sorted(self.least.items(), key=str) if not x.is_number)
        return [
            *(sympy.Ge(*sides(x), evaluate=False) for x in bounds),
            *(sympy.Gt(*sides(x), evaluate=False) for x in self.positive),
        ]


@dataclass(frozen=True)
class Shortcut:
    """A way to compute some quantities without a chain.

    Give a latency only if the protocol starts afresh after each pair, since the throughput is then
    taken to be its reciprocal.
    """

    name: str  # the method, as --explain prints it
    results: Mapping[str, Result]  # by the name of the quantity
    goals: Collection[Goal] = typing.get_args(Goal.__value__)  # the kinds of answer that it gives
    beats_chain: Preference = "always"
    uses_floats: bool = False  # whether it works in floats, so that more precision cannot help
    # Faster forms of some results, for an array of whole arguments, with no bound on their error.
    tabulated: Mapping[str, Callable[[NDArray[np.int64]], NDArray[np.float64]]] = field(
        default_factory=dict
    )
    # The rest is for the formula of a chain with ranges (analysis/any_size.py).
    validity: Validity | None = None
    renews: bool = True  # if False, it gives the throughput and its variances itself
    formulae: tuple[Expr, ...] = ()  # what its results evaluate
    states: tuple[Name, ...] = ()  # the ranges of states that a vector runs over


def formula(expr: Expr) -> Result:
    """The result that evaluates a closed form in the protocol's parameters and ARGUMENT."""
    return lambda solver, at: solver.formula(expr, at)


def formulae(exprs: Mapping[str, Expr]) -> dict[str, Result]:
    """The results of a shortcut, from a closed form for each quantity."""
    return {name: formula(expr) for name, expr in exprs.items()}


def _infinite(*_: object) -> NoReturn:
    raise InfiniteError


def _undefined(*_: object) -> NoReturn:
    raise NoPairError


def _infinite_quantile(solver: Solver[V], at: Point) -> V:
    """If no pair comes, the quantile of level 0 is 0 and every other is infinite."""
    level, zero = at[ARGUMENT], sympy.S.Zero
    if solver.writes_code:  # the level is known only at run time
        level_is_zero = sympy.KroneckerDelta(level, zero)
        # unless_zero(a, b) is b where a > 0, and ∞ elsewhere.
        return solver.from_sympy(runtime_call("unless_zero", level_is_zero, zero))
    return solver.from_sympy(zero) if level == 0 else _infinite()


# The shortcut for values, such as p = 0, at which no pair is ever delivered.
NEVER = Shortcut(
    "the values where no pair ever comes",
    {
        **dict.fromkeys(("latency", "latency-excess", "latency-variance"), _infinite),
        **dict.fromkeys(("latency-pmf", "latency-cdf", "latency-pgf"), formula(sympy.S.Zero)),
        "latency-quantile": _infinite_quantile,
        **dict.fromkeys(CORRELATIONS, _undefined),
    },
)
