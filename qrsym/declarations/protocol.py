"""`Protocol` declares a protocol: its parameters, its Markov chain, and its shortcuts.

A "shortcut" gives some quantities without the chain (see shortcuts.py). A `Point` maps symbols to
their values, which may be numbers or expressions. A "family" is a protocol with options, such as
the number of links, and numbers for them pick a "member". A state's "Werner entry" is the noise
that entering that state applies to the coming pair (see noise/channels.py).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Literal

import sympy
from sympy import Expr

from qrsym.algebra.field import natural_order
from qrsym.algebra.parse import Point
from qrsym.declarations.parameters import Parameter
from qrsym.declarations.shortcuts import Shortcut
from qrsym.errors import EndlessRuleError, InputError, unknown
from qrsym.markov.chain import Chain
from qrsym.noise.physics import WERNER_SYMMETRY, Symmetry
from qrsym.sizes.ranged_chain import RangedChain
from qrsym.trees.operations import Pair

# How time passes: one step in each state, a duration for each, or with some in continuous time.
type Timing = Literal["steps", "durations", "rates"]


@dataclass(frozen=True, eq=False)
class ChainRecipe:
    """How to build a protocol's Markov chain. Nothing is built until a question needs it.

    Each function gets the values of the parameters in `counts`, which decide what states there are.
    Most protocols have no such parameters, and ignore that argument.
    """

    build: Callable[[Point], Chain]
    # The same process with a Werner entry for each state, if the protocol has a fidelity. This
    # chain may need more states than the first, so it is built only for questions about fidelity.
    build_with_werner: Callable[[Point], Chain] | None = None
    # About how many states the first chain has or, given True, the second. The planner reads it.
    size: Callable[[Point, bool], float] = lambda *_: 1
    counts: tuple[Expr, ...] = ()  # expressions that must be whole numbers, such as a cut-off

    @cached_property
    def shaped_by(self) -> list[Expr]:
        """The symbols that need values before the chain can be built."""
        return sorted({x for count in self.counts for x in count.free_symbols}, key=natural_order)

    @cached_property
    def built(self) -> Callable[[Callable[[Point], Chain], tuple[tuple[Expr, Expr], ...]], Chain]:
        """Calls one of the two builders with (symbol, value) pairs, and remembers a few results."""
        return lru_cache(4)(lambda build, shape: build(dict(shape)))


@dataclass(frozen=True)
class Origin:
    """Where a protocol came from: the catalogue of bundled models, or a user's file."""

    family: str | None = None  # the name of a bundled model, such as "swap-asap"
    options: Mapping[str, int | str] = field(default_factory=dict)  # the options that were given
    file: str | None = None  # the path of a protocol file
    # The names that a tree's file gives to each of its pairs.
    pair_names: Mapping[Pair, Sequence[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Decisions:
    """Marks a protocol whose chain has choices, and says how to present a policy for it."""

    # Given the action of each state by name, it groups and describes the states. The result has,
    # for the words of each group, one of its states. All the states of a group have one action.
    in_words: Callable[[Mapping[str, str]], Mapping[str, str]] | None = None
    remark: str = ""  # a sentence on how to read the states
    usual: str = ""  # the name of the policy that takes each state's first action, if it has one
    # Whether its states of duration 0 only cut a step into stages. A policy's chain omits them.
    staged: bool = False


def _no_shortcuts(_: Point) -> Iterable[Shortcut]:
    return ()


@dataclass(frozen=True, eq=False)
class Protocol:
    """Everything that qrsym knows of a protocol. Most need only the first three fields."""

    title: str  # a phrase for users, such as the heading of its page
    parameters: tuple[Parameter, ...]
    # A family whose size is a symbol, such as n heralding rounds, has shortcuts and no chain.
    recipe: ChainRecipe | None = None
    shortcuts: Callable[[Point], Iterable[Shortcut]] = _no_shortcuts  # those that hold at a point
    fixed: Mapping[str, int] = field(default_factory=dict)  # such a family's assumptions: p_s = 1
    success: str | None = "S"  # the state whose share of time is the throughput, if any
    timing: Timing = "steps"
    # Expressions that must not be negative, each with the message to give if it is. Given True, it
    # includes those that only the fidelity depends on. The parameters' domains are checked apart.
    conditions: Callable[[bool], Mapping[Expr, str]] = lambda _: {}
    symmetry: Symmetry = WERNER_SYMMETRY  # which correlations of its pairs are equal
    tree: Pair | None = None  # the tree of operations, if the protocol is one
    ranged: RangedChain | None = None  # its states as ranges, if it was written so
    rewards: tuple[str, ...] = ()  # the names of its chain's rewards
    decisions: Decisions | None = None  # None unless some of its states offer a choice
    # The user's own quantities by name, as analysis/own_quantities.py has parsed them.
    quantities: Mapping[str, Expr] = field(default_factory=dict)
    # For a family: the member with numbers for some options, in which any others stay as they are.
    # A number is an int, or "inf". The options are those of `sizes`, and any in `options`.
    member: Callable[[Mapping[str, int | str]], Protocol] | None = None
    options: tuple[str, ...] = ()  # the options of a bundled model that take numbers
    name: str = "protocol"  # what messages call it, such as "nested:levels=2"
    origin: Origin = field(default_factory=Origin)

    def builder(self, fidelity: bool) -> Callable[[Point], Chain] | None:
        """The function that builds the chain, with Werner entries if `fidelity`. It may be None."""
        if self.recipe is None:
            return None
        return self.recipe.build_with_werner if fidelity else self.recipe.build

    def chain(self, at: Point, fidelity: bool = False) -> Chain:
        """The Markov chain with some values put in. With `fidelity` it has Werner entries."""
        build = self.builder(fidelity)
        if self.recipe is None or build is None:
            raise self.sizeless("this")
        shape = tuple((x, at[x]) for x in self.recipe.shaped_by if x in at)
        try:
            return self.recipe.built(build, shape).subs(at)
        except EndlessRuleError as error:  # the rule of a bundled model or of a tree does end
            raise error.__cause__ or error from None

    @property
    def assumed(self) -> Point:
        """The values in `fixed`, as a point."""
        return {sympy.Symbol(name): sympy.Integer(value) for name, value in self.fixed.items()}

    @property
    def sizes(self) -> dict[str, Parameter]:
        """The parameters that stand for options, by the names of those."""
        return {p.option: p for p in self.parameters if p.option}

    @property
    def needs_sizes(self) -> bool:
        """Whether it is a family that has neither a chain nor shortcuts, but only its members."""
        return not (self.recipe or self.ranged) and self.shortcuts is _no_shortcuts

    def free_name(self, name: str) -> str:
        """The name, with a _ added for as long as a parameter has it."""
        taken = any(parameter.name == name for parameter in self.parameters)
        return self.free_name(f"{name}_") if taken else name

    def require_no_choices(self, what: str) -> None:
        """Refuse `what`, which needs an ordinary chain, if the protocol has choices."""
        if self.decisions:
            raise InputError(
                f"{self.name} has choices, so {what} depends on the policy. `qrsym policy` finds "
                "the best one, and with --out saves it as an ordinary model."
            )

    def sizeless(self, what: str) -> InputError:
        """The error to raise when `what` needs a chain, but the family's size is a symbol."""
        sizes = " and ".join(f"{option}=NUMBER" for option in self.sizes)
        message = f"{what} needs a chain of a definite size. Give the model {sizes}."
        if not sizes:  # a policy's model has the sizes at which the policy was found
            message = f"{what} needs another policy. Ask `qrsym policy` for one."
        elif self.needs_sizes and self.origin.file:
            flags = " ".join(f"--at {option}=NUMBER" for option in self.sizes)
            message = f"{what} needs a definite size. Give {flags}, or a value under [defaults]."
        elif self.needs_sizes:
            message += (
                " For a formula that holds for every size, write a protocol file with a range in "
                'its states, such as "held[k = 1..n]".'
            )
        return InputError(message)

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
