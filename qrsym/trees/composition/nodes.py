"""Trees of operations, equal when they read the same, however their subtrees are shared."""

import hashlib
import math
from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import cached_property

from flint import arb, fmpq


@dataclass(frozen=True, eq=False)
class _Operation:
    @cached_property
    def digest(self) -> bytes:
        """A fingerprint of the whole subtree, so that comparing two does not walk them."""
        parts = [_fingerprint(getattr(self, each.name)) for each in fields(self)]
        return hashlib.blake2b(repr(parts).encode(), digest_size=24).digest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Operation) and self.digest == other.digest


def _fingerprint(value: object) -> object:
    if isinstance(value, tuple):
        return [_fingerprint(each) for each in value]
    if isinstance(value, Fraction | int):
        return hex(value.numerator), hex(value.denominator)
    return value.digest if isinstance(value, _Operation) else value


@dataclass(frozen=True, eq=False)
class Link(_Operation):
    """Attempts of `time` steps, each of which makes a pair with chance `p`."""

    p: Fraction
    werner: Fraction
    time: int

    @property
    def unit(self) -> int:
        """The largest step that divides every time and cut-off."""
        return self.time


@dataclass(frozen=True, eq=False)
class Join(_Operation):
    """A swap or a distillation, `time` steps after the second of its inputs."""

    inputs: tuple["Node", "Node"] = field(repr=False)
    distill: bool
    p: Fraction
    werner: Fraction
    decay: tuple[Fraction, Fraction]
    cutoff: int | None
    time: int

    @cached_property
    def unit(self) -> int:
        """The largest step that divides every time and cut-off."""
        return math.gcd(self.time, self.cutoff or 0, *(each.unit for each in self.inputs))


Node = Link | Join


def ball(number: Fraction) -> arb:
    """The number, to the working precision."""
    return arb(fmpq(*number.as_integer_ratio()))


def rate(factor: Fraction) -> float:
    """−log of a factor from 0 to 1, with all its digits near both ends."""
    if factor > 0.5:
        return -math.log1p(float(factor - 1))
    return -math.log(factor) if float(factor) else math.inf
