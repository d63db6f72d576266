"""The words with which a step rule makes, stores, swaps and distils noisy pairs.

A rule keeps pairs in its states, and says what happens to them. Each word gives outcomes, as
`qrsym.either` does, so `qrsym.followed` and `qrsym.together` join them. In this rule a first pair
dephases until a second one comes, and the two are then swapped:

    def link():
        made = either("p", then=True, otherwise=False)
        return followed(made, lambda yes: pairs.new("w_0") if yes else certain(None))

    def advance(held, new):
        if held and new:
            return followed(pairs.swap(held, new), lambda far: certain(("done", far)))
        return certain(("waiting", held or new))

    def step(state):
        held = pairs.store(state[1], {"dephasing": "d"}) if state[1] else certain(None)
        return followed(together(held, link()), lambda both: advance(*both))

    Chain.from_rule(step, ("waiting", None), lambda x: x[0] == "done", pair=lambda x: x[1])

Noise is a factor, which depolarises, or a dict with some of the keys "depolarizing", "dephasing",
"x", "y", "z", "bell" and "fidelity". The manual's page on noise defines them.
"""

from collections.abc import Hashable, Mapping
from functools import lru_cache

import sympy
from sympy import Expr

from qrsym.algebra.parse import exact
from qrsym.errors import InputError
from qrsym.noise import channels
from qrsym.noise.hidden_pairs import (
    Distillation,
    HiddenPair,
    History,
    PassProbability,
    history_of,
)
from qrsym.noise.physics import distillation_method

__all__ = ["decay", "distill", "new", "store", "swap"]


def new(noise: object = 1) -> list[tuple[HiddenPair, Expr]]:
    """A fresh pair: a perfect one after this noise. A plain factor is its Werner parameter."""
    return [(HiddenPair(History((), _noises(noise, "new"))), sympy.S.One)]


def store(pair: HiddenPair, noise: object) -> list[tuple[HiddenPair, Expr]]:
    """The pair after this noise, such as that of one step in memory."""
    parts, noises, jumped = history_of(pair, "pairs.store was given")
    return [(HiddenPair(History(parts, noises + _noises(noise, "store"), jumped)), sympy.S.One)]


def swap(a: HiddenPair, b: HiddenPair) -> list[tuple[HiddenPair, Expr]]:
    """The pair that a swap makes of a and b. If the swap can fail, toss that coin with `either`."""
    x, y = _inputs(a, b, "swap")
    joined = History(x.parts + y.parts, x.noises + y.noises, x.jumped or y.jumped)
    return [(HiddenPair(joined), sympy.S.One)]


def distill(
    a: HiddenPair, b: HiddenPair, method: str = "bbpssw"
) -> list[tuple[HiddenPair | None, Expr]]:
    """The pair that a distillation makes of a and b, or None where it fails. Both are used up.

    `method` is "bbpssw" or "dejmps".
    """
    distillation = Distillation(distillation_method(method), *_inputs(a, b, "distill"))
    made = History((distillation,))
    if made.places():  # the probability depends on stored pairs, so it is filled in later
        passes = PassProbability("passes")
        passes.distillation = distillation
    else:
        passes, _ = distillation.result({})
    return [(HiddenPair(made), passes), (None, 1 - passes)]


def decay(pair: HiddenPair, rate: object) -> list[tuple[HiddenPair, Expr]]:
    """For a state with rates: the jumps that multiply the pair by the factor exp(−rate · t).

    A plain rate depolarises. It may also be a dict with the keys "depolarizing" and "dephasing".
    Each outcome is the pair after a jump, with the rate of that jump in place of a probability.
    """
    parts, noises, _ = history_of(pair, "pairs.decay was given")
    jumps = []
    for name, given in rate.items() if isinstance(rate, Mapping) else [("depolarizing", rate)]:
        kind = channels.noise_key(name, ("depolarizing", "dephasing"))
        if (value := exact(given)).is_number and not value.is_nonnegative:
            raise InputError(f"the rate of pairs.decay must be 0 or more, not {given}.")
        # A jump takes the factor to 0, and none has come by time t with probability exp(−rate · t).
        after = History(parts, (*noises, channels.of_kind(kind, sympy.S.Zero)), jumped=True)
        jumps.append((HiddenPair(after), value))
    return jumps


def _noises(given: object, word: str) -> tuple[channels.Noise, ...]:
    """The noise, checked, in a tuple. That is empty if the noise does nothing."""
    # A rule gives the same few noises again for every state, so the usual forms are remembered.
    if isinstance(given, dict):
        values = [tuple(x) if isinstance(x, list) else x for x in given.values()]
        if all(isinstance(x, Hashable) for x in values):
            return _of_items(tuple(zip(given, values, strict=True)), word)
    return _of_factor(given, word) if isinstance(given, Hashable) else _checked(given, word)


def _checked(given: object, word: str) -> tuple[channels.Noise, ...]:
    noise = channels.read_noise(given)
    channels.require_valid(noise, f"the noise of pairs.{word}, {noise},")
    return () if noise == 1 else (noise,)


_of_factor = lru_cache(1 << 10, typed=True)(_checked)
_of_items = lru_cache(1 << 10)(lambda items, word: _checked(dict(items), word))


def _inputs(a: HiddenPair, b: HiddenPair, word: str) -> tuple[History, History]:
    x, y = (history_of(pair, f"pairs.{word} was given") for pair in (a, b))
    if not set(x.places()).isdisjoint(y.places()):
        raise InputError(
            f"pairs.{word} was given the same stored pair twice. A pair cannot be copied, so keep "
            "two pairs in the state."
        )
    return x, y
