"""A pair, and the three operations that make one. Each gives a Werner pair after a random time."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, cast
from weakref import WeakValueDictionary

import sympy
from sympy import Expr

from qrsym.algebra.parse import Point, exact, is_infinity, substitution
from qrsym.errors import InputError, TooLargeError
from qrsym.markov.validity import fault
from qrsym.noise.werner import PHYSICS, Physics
from qrsym.text.name_hints import hinting

MAX_DEPTH = 200
Kind: TypeAlias = Literal["link", "swap", "distill"]


@dataclass(frozen=True, eq=False, repr=False)
class Pair:
    """How one pair is made. Equal trees are one object, so comparing them takes no time."""

    kind: Kind
    inputs: tuple[Pair, ...]
    p: Expr
    werner: Expr
    decay: tuple[Expr, ...]  # of each input, while it waits for the other
    cutoff: Expr | None
    time: Expr
    depth: int

    def __repr__(self) -> str:
        return f"<Pair: a {self.kind} of depth {self.depth}>"

    @property
    def physics(self) -> Physics:
        """What the operation does to its inputs. A link, like a swap, has no test to pass."""
        return PHYSICS[self.kind if self.inputs else "swap"]

    def fields(self) -> Iterator[tuple[str, Expr]]:
        """Its own expressions, each with its key."""
        yield from (("p", self.p), ("werner", self.werner), ("time", self.time))
        yield from (("decay", x) for x in self.decay)
        if self.cutoff is not None:
            yield "cutoff", self.cutoff

    def settings(self) -> dict[str, Expr]:
        """Those that differ from their defaults."""
        defaults = {"werner": 1, "decay": 1} | ({"p": 1, "time": 0} if self.inputs else {"time": 1})
        return {key: x for key, x in self.fields() if x != defaults.get(key)}


_made: WeakValueDictionary[tuple[object, ...], Pair] = WeakValueDictionary()
_making = threading.Lock()


@hinting("pair")
def link(p: object, werner: object = 1, time: object = 1) -> Pair:
    """A link whose attempts take `time` steps each, and give a pair with probability p."""
    return _pair("link", (), p, werner, (), None, time)


@hinting("pair")
def swap(
    a: Pair,
    b: Pair,
    p: object = 1,
    *,
    werner: object = 1,
    decay: object = 1,
    cutoff: object = None,
    time: object = 0,
) -> Pair:
    """Swap two pairs, `time` steps after the second comes, if they come at most `cutoff` apart.

    The first is multiplied by `decay` in each step that it waits; that may be one value for each
    input. The swap succeeds with probability p, and gives werner·w_a·w_b. After a failure or a
    cut-off, both inputs start again.
    """
    return _pair("swap", (a, b), p, werner, decay, cutoff, time)


@hinting("pair")
def distill(
    a: Pair,
    b: Pair,
    p: object = 1,
    *,
    werner: object = 1,
    decay: object = 1,
    cutoff: object = None,
    time: object = 0,
) -> Pair:
    """Distil two pairs into one, with the timing of `swap`.

    It succeeds with probability p(1 + w_a w_b) / 2, and gives
    werner·(w_a + w_b + 4 w_a w_b) / (3(1 + w_a w_b)).
    """
    return _pair("distill", (a, b), p, werner, decay, cutoff, time)


def _pair(
    kind: Kind,
    inputs: tuple[Pair, ...],
    p: object,
    werner: object,
    decay: object,
    cutoff: object,
    time: object,
) -> Pair:
    if not all(isinstance(x, Pair) for x in inputs):
        raise InputError(f"the inputs of {kind} must be two pairs, from link, swap or distill.")
    if isinstance(p, Pair):
        raise InputError(
            f"{kind} was given a pair for p. An operation joins exactly two: nest them."
        )
    listed = (
        isinstance(decay, Iterable) and not isinstance(decay, str) and getattr(decay, "ndim", True)
    )
    decays = tuple(map(exact, cast(Iterable[object], decay) if listed else [decay] * 2))
    if len(decays) != len(inputs):
        raise InputError(f"decay must be one value, or one for each input, not {len(decays)}.")
    depth = max((x.depth + 1 for x in inputs), default=0)
    if depth > MAX_DEPTH:
        raise TooLargeError(f"the tree is past the limit of {MAX_DEPTH} levels.")
    limit = None if cutoff is None or is_infinity(cutoff) else exact(cutoff)
    fields = (kind, inputs, exact(p), exact(werner), decays, limit, exact(time), depth)
    pair = Pair(*fields)
    for key, value in (field for field in pair.fields() if field[1].is_number):
        least = int(kind == "link" and key == "time")
        if key in ("time", "cutoff") and not (value.is_Integer and value >= least):
            shown = value if value.is_Integer or not value.is_real else f"{float(value):.15g}"
            raise InputError(
                f"the {key} of a {kind} must be a whole number of steps from {least}, not {shown}."
            )
        if key not in ("time", "cutoff") and (wrong := fault(value, 1)):
            raise InputError(f"the {key} of a {kind} is {wrong}. It must lie in [0, 1].")
    with _making:
        return _made.setdefault(fields, pair)


def nodes(root: Pair) -> list[Pair]:
    """The distinct pairs of a tree, each after its inputs."""
    found = {root: None}
    pending = [root]
    for pair in pending:
        pending += [x for x in dict.fromkeys(pair.inputs) if x not in found]
        found.update(dict.fromkeys(pair.inputs))
    return sorted(found, key=lambda pair: pair.depth)


def substituted(root: Pair, at: Point, keys: Sequence[str] = ()) -> Pair:
    """The tree with values in place of symbols, everywhere or only under some keys."""
    put, new = substitution(at), dict[Pair, Pair]()

    def value(key: str, x: Expr | None) -> Expr | None:
        if x is None or (keys and key not in keys):
            return x
        if (result := put(x)).has(sympy.zoo, sympy.nan):
            raise InputError(f"the {key} {x} divides by zero, or has no limit.")
        if result.is_infinite and key != "cutoff":
            raise InputError(f"the {key} {x} is infinite.")
        return result

    for x in nodes(root):
        new[x] = _pair(
            x.kind,
            tuple(new[y] for y in x.inputs),
            value("p", x.p),
            value("werner", x.werner),
            [value("decay", y) for y in x.decay],
            value("cutoff", x.cutoff),
            value("time", x.time),
        )
    return new[root]
