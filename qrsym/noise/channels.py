"""Reads and checks noise, which multiplies a pair's correlations x, y and z by three factors.

Noise is one factor d in [0, 1], which depolarises, or a table. The keys of a table multiply:

    depolarizing = d               d, d, d
    dephasing = d                  d, d, 1
    x = a, y = b, z = c            a, b, c
    bell = [p_I, p_X, p_Y, p_Z]    the correlations of a pair with those errors (see physics.py)
    fidelity = F                   (4F − 1)/3 each

A new pair is a perfect pair after some noise, so the same tables describe it. A new kind of noise
is one more entry of `_KINDS`.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import sympy
from sympy import Expr
from sympy.core.symbol import Str

from qrsym.algebra.parse import exact
from qrsym.errors import InputError, unknown
from qrsym.noise.physics import AXES, ERRORS, Symmetry, bell_probabilities, symmetry_of

type Factors = tuple[Expr, ...]  # one for each axis

_ZERO, _ONE = sympy.S.Zero, sympy.S.One
_ROUNDING = sympy.Rational(1, 10**12)  # how far floating-point error may take a sum from 1


class NoiseTable(sympy.Basic):  # type: ignore[misc]
    """A table of noise. Each argument is a tuple of a key and its values.

    It is a SymPy object, so that its symbols are found and replaced like those of a plain factor.
    """

    def _sympystr(self, _: object) -> str:
        return table_text(self, str)


type Noise = Expr | NoiseTable


def _bell_factors(*probabilities: Expr) -> Factors:
    # Their sum must be 1. Dividing by it removes rounding, and gives four symbols the formulae of
    # the literature, in which all four stand alike.
    scale = sympy.expand(sympy.Add(*probabilities)) or 1
    signs = zip(*ERRORS.values(), strict=True)
    return tuple(
        sympy.Add(*(s * p for s, p in zip(own, probabilities, strict=True))) / scale
        for own in signs
    )


class _Kind(NamedTuple):
    """What one key of a table means."""

    factors: Callable[..., Factors]  # from the key's values
    least: Expr  # the least value that is physical. The largest is always 1.
    # For depolarising and dephasing noise: the value at which its factor is 0. A value that holds
    # a symbol must not be lower, so that a chain may use the three cases of mixtures.py.
    least_symbolic: Expr | None = None
    meaning: str = ""  # of a parameter that is the whole value, if that lies in [0, 1]


_KINDS = {
    "depolarizing": _Kind(lambda d: (d, d, d), -_ONE / 3, _ZERO, "A Werner parameter"),
    "dephasing": _Kind(lambda d: (d, d, _ONE), -_ONE, _ZERO, "A dephasing factor"),
    "x": _Kind(lambda a: (a, _ONE, _ONE), -_ONE),
    "y": _Kind(lambda b: (_ONE, b, _ONE), -_ONE),
    "z": _Kind(lambda c: (_ONE, _ONE, c), -_ONE),
    "bell": _Kind(_bell_factors, _ZERO, None, "The probability of a Bell state"),
    "fidelity": _Kind(lambda f: ((4 * f - 1) / 3,) * 3, _ZERO, _ONE / 4, "A fidelity"),
}
KINDS_OF_NOISE = tuple(_KINDS)


def noise_key(name: object, valid: Sequence[str] = KINDS_OF_NOISE) -> str:
    """A key in its standard spelling. Letter case is ignored, and so is the s of depolarising."""
    text = str(name).strip()
    if re.fullmatch("[IXYZ]|[pP]_?[IXYZixyz]", text):
        raise InputError(
            f'"{text}" may mean the probability of an error or the factor of a correlation. Write '
            "bell = [p_I, p_X, p_Y, p_Z] for probabilities, or x, y and z for factors."
        )
    if (key := text.lower().replace("depolarising", "depolarizing")) not in valid:
        raise unknown("kind of noise", name, valid)
    return key


def read_noise(given: object, number: Callable[[object], Expr] = exact) -> Noise:
    """A user's factor or dict as noise, with no check of its ranges. `number` reads a value."""
    if isinstance(given, NoiseTable):
        return given
    if isinstance(given, list | tuple):
        raise InputError(
            "noise is one factor or a table, and not a list. The probabilities of a Bell-diagonal "
            "pair go under the key bell."
        )
    if not isinstance(given, Mapping):
        return number(given)
    table: dict[str, Sequence[Expr]] = {}
    for name, value in given.items():
        if (key := noise_key(name)) in table:
            raise InputError(f"the noise has {key} twice. Keep one.")
        table[key] = _read_bell(value, number) if key == "bell" else [number(value)]
    return _table(table)


def _read_bell(given: object, number: Callable[[object], Expr]) -> list[Expr]:
    """The four probabilities, of which one may be "rest"."""
    unordered = isinstance(given, str | Mapping | set | frozenset)
    listed = list(given) if isinstance(given, Iterable) and not unordered else []
    if len(listed) != len(ERRORS):
        raise InputError("bell must be a list of the four probabilities [p_I, p_X, p_Y, p_Z].")
    rest = [i for i, x in enumerate(listed) if isinstance(x, str) and x.strip().lower() == "rest"]
    if len(rest) > 1:
        raise InputError('"rest" may stand for only one of the probabilities in bell.')
    values = [number(x) for i, x in enumerate(listed) if i not in rest]
    for i in rest:
        values.insert(i, 1 - sympy.Add(*values))
    return values


def _table(values: Mapping[str, Sequence[Expr]]) -> Noise:
    """The table with these values, in a fixed order and without the keys that do nothing."""
    kept = [key for key in _KINDS if list(values.get(key, [1])) != [1]]
    return NoiseTable(*(sympy.Tuple(Str(key), *values[key]) for key in kept)) if kept else _ONE


def of_kind(key: str, factor: Expr) -> Noise:
    """The noise that has one factor, of the kind "depolarizing" or "dephasing"."""
    return factor if key == "depolarizing" else _table({key: [factor]})


def of_factors(each: Factors) -> Noise:
    """The noise with these three factors, under the simplest keys that are known to fit."""
    x, y, z = each
    if x == y and x.is_nonnegative and z in (x, 1):
        return of_kind("depolarizing" if z == x else "dephasing", x)
    return _table({"x": [x], "y": [y], "z": [z]})


def entries(noise: Noise) -> dict[str, tuple[Expr, ...]]:
    """The values of each key. A plain factor is depolarising."""
    if not isinstance(noise, NoiseTable):
        return {"depolarizing": (noise,)}
    return {key.name: tuple(values) for key, *values in noise.args}


def table_text(noise: Noise, written: Callable[[Expr], str]) -> str:
    """Noise as a protocol file has it, where `written` prints an expression."""
    if not isinstance(noise, NoiseTable):
        return written(noise)
    texts = {key: ", ".join(map(written, values)) for key, values in entries(noise).items()}
    items = (f"{key} = [{x}]" if key == "bell" else f"{key} = {x}" for key, x in texts.items())
    return f"{{ {', '.join(items)} }}"


@lru_cache(1 << 12)
def factors(noise: Noise) -> Factors:
    """The factors by which the noise multiplies x, y and z."""
    each = [_KINDS[key].factors(*values) for key, values in entries(noise).items()]
    return tuple(sympy.Mul(*own) for own in zip(*each, strict=True))


def combined(noises: Iterable[Noise]) -> Noise:
    """The noise of all these, one after the other."""
    found: dict[str, list[Expr]] = {key: [] for key in ("depolarizing", "dephasing", *"xyz")}
    for key, values in (item for noise in noises for item in entries(noise).items()):
        own = _KINDS[key].factors(*values)
        if key in found:
            found[key] += values
        elif key == "fidelity":
            found["depolarizing"].append(own[0])
        else:
            for axis, factor in zip("xyz", own, strict=True):
                found[axis].append(factor)
    products = {key: sympy.Mul(*each) for key, each in found.items()}
    w, *others = products.values()
    if w == 0 or (set(others) == {1} and not w.is_negative):
        return w
    return _table({key: [x] for key, x in products.items()})


def symmetry_under(noises: Iterable[Noise]) -> Symmetry:
    """Which correlations stay equal under all of these noises."""
    each = list(map(factors, dict.fromkeys(noises)))
    return symmetry_of([tuple(own[axis] for own in each) for axis in AXES])


def keeps_sign(noise: Noise, axis: int) -> bool:
    """Whether the factor of this axis is known not to be negative."""

    def is_known(key: str, values: Sequence[Expr]) -> bool:
        factor = _KINDS[key].factors(*values)[axis]
        return (
            not factor.is_negative if factor.is_number else _KINDS[key].least_symbolic is not None
        )

    return all(is_known(key, values) for key, values in entries(noise).items())


@lru_cache(1 << 12)
def only_depolarises_and_dephases(noise: Noise) -> bool:
    """Whether the noise is known to be depolarising and dephasing, with factors in [0, 1]."""
    x, y, z = factors(noise)
    if x.is_number and y.is_number and z.is_number:
        return bool(x == y and not x.is_negative and not (z - x).is_negative)
    kinds = (_KINDS[key] for key in entries(noise))
    return all(kind.least_symbolic is not None for kind in kinds) and keeps_sign(noise, 0)


def meanings(noise: Noise) -> dict[Expr, str]:
    """The values in the noise that lie in [0, 1], each with a phrase for what it is."""
    return {
        x: _KINDS[key].meaning
        for key, values in entries(noise).items()
        for x in values
        if _KINDS[key].meaning
    }


@lru_cache(1 << 12)
def conditions(noise: Noise) -> dict[Expr, str]:
    """The expressions that must not be negative, each with what to say of the noise if it is."""
    if not isinstance(noise, NoiseTable):
        return dict.fromkeys((noise, 1 - noise), "is outside [0, 1]")
    found: dict[Expr, str] = {}
    for key, values in entries(noise).items():
        kind = _KINDS[key]
        for x in values:
            least = (
                kind.least if x.is_number or kind.least_symbolic is None else kind.least_symbolic
            )
            complaint = f"has {_shown(x)} in {key}, which is outside [{least}, 1]"
            found |= dict.fromkeys((x - least, 1 - x), complaint)
        if key == "bell":
            excess = sympy.expand(sympy.Add(*values) - 1)
            complaint = f"has probabilities in bell whose sum, {_shown(excess + 1)}, is not 1"
            found |= dict.fromkeys((_ROUNDING - excess, _ROUNDING + excess), complaint)
    if entries(noise).keys() & {*"xyz"}:  # only together with the others are these a channel
        for error, p in zip(ERRORS, bell_probabilities(*factors(noise)), strict=True):
            found.setdefault(p, f"has factors that make the probability p_{error} negative")
    return found


def _shown(value: Expr) -> str:
    return f"{float(value):.15g}" if value.is_number and value.is_real else str(value)


def require_valid(noise: Noise, name: str, put: Callable[[Expr], Expr] = lambda x: x) -> None:
    """Refuse a table that is unphysical once `put` has put values in. Messages call it `name`."""
    for condition, complaint in conditions(noise).items():
        if (value := put(condition)).is_number and _is_violated(value):
            raise InputError(f"{name} {complaint}.")


@lru_cache(1 << 12)  # SymPy is slow to find the sign of 1 − exp(−1/400)
def _is_violated(value: Expr) -> bool:
    return bool(not value.is_real or value.is_negative)
