"""The three operations that a tree is built from: `link`, `swap` and `distill`.

Each returns a `Pair`, which describes how one entangled pair is made, after a random number of
steps. A link is a leaf, and the other two join two pairs into one. The settings `werner` and
`decay` are noise (see noise/channels.py), and noise/physics.py says what the operations do to it.
This module only builds and checks trees. It solves nothing.
"""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, cast
from weakref import WeakValueDictionary

import sympy
from sympy import Expr

from qrsym.algebra.parse import Point, exact, is_infinity, substitution
from qrsym.errors import InputError, TooLargeError
from qrsym.markov.validity import range_violation
from qrsym.noise.channels import Noise, NoiseTable, factors, read_noise, require_valid
from qrsym.noise.physics import (
    AXES,
    METHODS,
    Bilinear,
    Symmetry,
    bilinear_forms,
    distillation_method,
    symmetry_of,
)
from qrsym.text.name_hints import hinting

MAX_DEPTH = 200
type Kind = Literal["link", "swap", "distill"]


@dataclass(frozen=True, eq=False, repr=False)
class Pair:
    """How one pair is made: an operation, its settings, and the trees of its inputs.

    Build one with `link`, `swap` or `distill`. Equal trees are the same object, so comparing them
    takes no time.
    """

    kind: Kind
    inputs: tuple[Pair, ...]
    p: Expr
    werner: Noise
    decay: tuple[Noise, ...]  # of each input, while it waits for the other
    cutoff: Expr | None
    time: Expr
    depth: int  # 0 for a link
    operation: str  # its key in noise/physics.py: a distillation's method, and else its kind

    def __repr__(self) -> str:
        return f"<Pair: a {self.kind} of depth {self.depth}>"

    def __reduce__(self) -> tuple[object, ...]:
        """How to pickle it, so that equal trees are one object in another process too."""
        settings = self.p, self.werner, self.decay, self.cutoff, self.time
        return _pair, (self.operation, self.inputs, *settings)

    @property
    def tests_its_inputs(self) -> bool:
        """Whether noise in the inputs can make it fail, and so changes the latency."""
        return self.kind == "distill"

    @cached_property
    def forms(self) -> tuple[Bilinear, ...]:
        """The probability to pass, and x, y and z times it, in the stored inputs' correlations."""
        a, b = (
            symmetry_of(list(zip(x.symmetry, factors(decay), strict=True)))
            for x, decay in zip(self.inputs, self.decay, strict=True)
        )
        return bilinear_forms(self.operation, a, b)

    @cached_property
    def symmetry(self) -> Symmetry:
        """Which correlations of the pair are equal, at whatever time it comes."""
        before = self.forms[1:] if self.inputs else [None] * len(AXES)
        return symmetry_of(list(zip(before, factors(self.werner), strict=True)))

    def fields(self) -> Iterator[tuple[str, Expr]]:
        """The settings of this operation alone, as (name, value). Each input has a decay."""
        yield from (("p", self.p), ("werner", self.werner), ("time", self.time))
        yield from (("decay", x) for x in self.decay)
        if self.cutoff is not None:
            yield "cutoff", self.cutoff

    def settings(self) -> dict[str, Expr]:
        """The settings of this operation that differ from their defaults, by name."""
        defaults = {"werner": 1, "decay": 1} | ({"p": 1, "time": 0} if self.inputs else {"time": 1})
        return {key: x for key, x in self.fields() if x != defaults.get(key)}


# Every tree in use, by its fields, so that equal trees are one object (hash consing).
_interned: WeakValueDictionary[tuple[object, ...], Pair] = WeakValueDictionary()
_interning = threading.Lock()


@hinting("pair")
def link(p: object, werner: object = 1, time: object = 1) -> Pair:
    """An elementary link, which repeats attempts until one gives an entangled pair.

    Each attempt takes `time` steps and succeeds with probability `p`. The new pair has the Werner
    parameter w = `werner`, and so the fidelity (1 + 3w)/4. For other noise,
    `werner` is a dict, such as {"fidelity": F} or {"bell": [p_I, p_X, p_Y, p_Z]}.

    Each argument is a number, a SymPy expression, or a string such as "p" or "exp(-L/22)", whose
    names become the model's parameters. Pass the result to `swap`, `distill` or `qrsym.model`.
    """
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
    """An entanglement swap, which joins the pairs `a` and `b` into one longer pair.

    Both inputs start together and run independently, even if `a` and `b` are the same object. The
    one that comes first waits, and each step of waiting multiplies its Werner parameter by `decay`.
    Give two values of `decay` to have one for each input. For other noise, `decay` and `werner` may
    be dicts, such as {"dephasing": d}.

    The swap ends `time` steps after the second input has come, and succeeds with probability `p`.
    The new pair has the Werner parameter werner · w_a · w_b, where w_a and w_b are the inputs'.

    With a `cutoff`, the first input waits at most that many steps, and is then discarded. After
    that, or after a failed swap, both inputs start again. As in `link`, a setting may be a string.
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
    method: str = "bbpssw",
) -> Pair:
    """An entanglement distillation, which uses up the pairs `a` and `b` to make one.

    The `method` "bbpssw" turns the inputs into Werner pairs. If they have the parameters w_a and
    w_b when both have come, it succeeds with probability p · (1 + w_a w_b)/2. The new pair then has
    the Werner parameter werner · (w_a + w_b + 4 w_a w_b) / (3 (1 + w_a w_b)). The method "dejmps"
    keeps the kinds of error apart, as the manual's page on noise says.

    The timing is as in `swap`. The first input waits for at most `cutoff` steps, and each step
    multiplies its Werner parameter by `decay`. The distillation itself takes `time` steps. After a
    failure or a cut-off, both inputs start again.
    """
    return _pair(distillation_method(method), (a, b), p, werner, decay, cutoff, time)


def _pair(
    operation: str,
    inputs: tuple[Pair, ...],
    p: object,
    werner: object,
    decay: object,
    cutoff: object,
    time: object,
) -> Pair:
    """Check the arguments, make them exact, and return the one Pair that has them."""
    kind = cast(Kind, "distill" if operation in METHODS else operation)
    if not all(isinstance(x, Pair) for x in inputs):
        raise InputError(f"the inputs of {kind} must be two pairs, from link, swap or distill.")
    if isinstance(p, Pair):
        raise InputError(
            f"{kind} was given a pair for p. An operation joins exactly two: nest them."
        )
    # A string, a dict and a NumPy array of no dimensions count as iterable, but each is one value.
    single = isinstance(decay, str | Mapping) or not getattr(decay, "ndim", True)
    listed = decay if isinstance(decay, Iterable) and not single else [decay] * 2
    decays = tuple(map(read_noise, listed))
    if len(decays) != len(inputs):
        raise InputError(f"decay must be one value, or one for each input, not {len(decays)}.")
    depth = max((x.depth + 1 for x in inputs), default=0)
    if depth > MAX_DEPTH:
        raise TooLargeError(f"the tree is past the limit of {MAX_DEPTH} levels.")
    limit = None if cutoff is None or is_infinity(cutoff) else exact(cutoff)
    fields = (
        kind,
        inputs,
        exact(p),
        read_noise(werner),
        decays,
        limit,
        exact(time),
        depth,
        operation,
    )
    pair = Pair(*fields)
    for key, value in pair.fields():
        if isinstance(value, NoiseTable):
            require_valid(value, f"the {key} of a {kind}")
        elif value.is_number:
            _require_in_range(kind, key, value)
    with _interning:
        pair = _interned.setdefault(fields, pair)
    _ = pair.symmetry  # now, since later it would recurse through the whole depth
    return pair


def _require_in_range(kind: Kind, key: str, value: Expr) -> None:
    if key in ("time", "cutoff"):
        least = 1 if kind == "link" else 0
        if not (value.is_Integer and value >= least):
            shown = value if value.is_Integer or not value.is_real else f"{float(value):.15g}"
            raise InputError(
                f"the {key} of a {kind} must be a whole number of steps from {least}, not {shown}."
            )
    elif wrong := range_violation(value, 1):
        raise InputError(f"the {key} of a {kind} is {wrong}. It must lie in [0, 1].")


def distinct_pairs(root: Pair) -> list[Pair]:
    """The distinct pairs of a tree, each after its inputs."""
    found = {root: None}
    pending = [root]
    for pair in pending:
        pending += [x for x in dict.fromkeys(pair.inputs) if x not in found]
        found.update(dict.fromkeys(pair.inputs))
    return sorted(found, key=lambda pair: pair.depth)


def noise_before_tests(root: Pair) -> set[tuple[Pair, str]]:
    """The settings "werner" and "decay" that act before a distillation, each with its pair.

    Only these change the latency, since noisy inputs make a distillation fail more often.
    """
    found = set[tuple[Pair, str]]()
    for pair in reversed(distinct_pairs(root)):
        # A pair's `werner` acts on the pair itself, and its `decay` on its inputs.
        if pair.tests_its_inputs or (pair, "werner") in found:
            found.update([(pair, "decay")], ((x, "werner") for x in pair.inputs))
    return found


def substituted(root: Pair, at: Point, keys: Sequence[str] = ()) -> Pair:
    """The tree with values in place of symbols, in all settings or only those named in `keys`."""
    put = substitution(at)
    new: dict[Pair, Pair] = {}

    def value(key: str, x: Noise | None) -> Expr | None:
        if x is None or (keys and key not in keys):
            return x
        if (result := put(x)).has(sympy.zoo, sympy.nan):
            raise InputError(f"the {key} {x} divides by zero, or has no limit.")
        if getattr(result, "is_infinite", False) and key != "cutoff":
            raise InputError(f"the {key} {x} is infinite.")
        return result

    for x in distinct_pairs(root):
        for key, noise in x.fields():
            if isinstance(noise, NoiseTable) and not keys:
                require_valid(noise, f"the {key} of a {x.kind}", put)
        new[x] = _pair(
            x.operation,
            tuple(new[y] for y in x.inputs),
            value("p", x.p),
            value("werner", x.werner),
            [value("decay", y) for y in x.decay],
            value("cutoff", x.cutoff),
            value("time", x.time),
        )
    return new[root]
