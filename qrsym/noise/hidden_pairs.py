"""The pairs that a step rule keeps in its states. qrsym/pairs.py has the words that make them.

A rule never learns a pair's errors, because a `HiddenPair` holds none. It holds only its `History`:
which of the pairs at the start of the step it comes from, and what has been done to it since. So a
rule is called once for each of its own states, whatever the noise. markov/pair_chains.py then
replays the histories for each case that the pairs may be in (see mixtures.py).
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import ClassVar, NamedTuple, NoReturn

import sympy
from sympy import Expr

from qrsym.errors import InputError
from qrsym.noise.channels import Factors, Noise, factors
from qrsym.noise.mixtures import after_noise, after_operation


class Distillation(NamedTuple):
    """A distillation within a step, by its method and the histories of its inputs."""

    method: str
    a: History
    b: History

    def result(self, stored: Mapping[int, Factors]) -> tuple[Expr, Factors]:
        """The probability to pass, and the new pair's correlations, given the stored pairs'."""
        a, b = self.a.correlations(stored), self.b.correlations(stored)
        return after_operation(self.method, a, b)

    def uses(self) -> set[tuple[object, object]]:
        """As `History.uses`, for both inputs."""
        return self.a.uses((self, "a")) | self.b.uses((self, "b"))


class History(NamedTuple):
    """A pair as the result of swapping its `parts` together, and of `noises` on any of them.

    Both only multiply correlations, so their order does not matter. A new pair has no parts.
    """

    parts: tuple[int | Distillation, ...] = ()  # a number is a stored pair's place in the state
    noises: tuple[Noise, ...] = ()
    jumped: bool = False  # whether a jump of `pairs.decay` has hit it

    def walk(self) -> Iterator[History]:
        """This history, and those of the inputs of all its distillations."""
        yield self
        for part in self.distillations():
            yield from (*part.a.walk(), *part.b.walk())

    def distillations(self) -> list[Distillation]:
        """The parts that are distillations."""
        return [part for part in self.parts if isinstance(part, Distillation)]

    def places(self) -> list[int]:
        """The places of the stored pairs that went into this pair."""
        return [x for history in self.walk() for x in history.parts if isinstance(x, int)]

    def uses(self, purpose: object) -> set[tuple[object, object]]:
        """A tuple (part, what it is used for) for each part that comes from a stored pair.

        `purpose` names what this pair is used for. A part that has two uses has been copied.
        """
        own = {(x, purpose) for x in self.parts if History((x,)).places()}
        return set[tuple[object, object]](own).union(*(x.uses() for x in self.distillations()))

    def correlations(self, stored: Mapping[int, Factors]) -> Factors:
        """The pair's correlations, given those of the stored pairs by their places."""
        found = factors(sympy.S.One)
        for part in self.parts:
            other = stored[part] if isinstance(part, int) else part.result(stored)[1]
            _, found = after_operation("swap", found, other)
        return reduce(after_noise, self.noises, found)


class PassProbability(sympy.Dummy):  # type: ignore[misc]
    """Stands for the probability that a distillation of stored pairs passes its test."""

    distillation: Distillation


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class HiddenPair:
    """An entangled pair in a step rule. Store it and hand it on, with the words of `qrsym.pairs`.

    Like a physical pair, it is equal only to itself, and its quality cannot be read or compared.
    """

    _history: History
    # The pair that was made last. If it changes while a rule runs, that rule uses pairs.
    latest: ClassVar[HiddenPair | None] = None

    def __post_init__(self) -> None:
        HiddenPair.latest = self

    def __repr__(self) -> str:
        return "pair"

    def _refuse(self, *_: object) -> NoReturn:
        raise OpaquePairError(
            "a rule cannot compare pairs or compute with them, since no real protocol knows a "
            "pair's errors. Keep what it does know, such as an age, beside the pair in the state. "
            "To sort by that, give sorted() a key."
        )

    __lt__ = __le__ = __gt__ = __ge__ = __float__ = __int__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __pow__ = _refuse


class OpaquePairError(InputError, TypeError):
    """A rule treats a pair as a number. Python's own error for that would be a TypeError."""


def history_of(pair: object, what: str) -> History:
    """The history of a pair. `what` begins the message for anything that is not a pair."""
    if isinstance(pair, HiddenPair):
        return pair._history  # noqa: SLF001  it is hidden from rules, and not from this module
    advice = "A pair comes from qrsym.pairs.new."
    if pair is None:
        advice = "That is an empty memory or a failed distillation, so test for None first."
    elif isinstance(pair, list | Iterator):
        advice = "The words of qrsym.pairs give outcomes. Pass those on with qrsym.followed."
    raise InputError(f"{what} {pair!r}, which is not a pair. {advice}")
