"""What a protocol declares: its parameters, its chain, and shortcuts that need no chain."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Literal, TypeAlias

import sympy
from sympy import Expr

from qrsym.algebra.parse import Point
from qrsym.declarations.parameters import (
    Parameter,
)
from qrsym.declarations.shortcuts import Shortcut
from qrsym.errors import InputError, unknown
from qrsym.markov.chain import Chain
from qrsym.trees.operations import Pair

Timing: TypeAlias = Literal["steps", "durations", "rates"]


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
