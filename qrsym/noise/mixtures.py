"""Splits a noisy pair into a few cases, so that a finite Markov chain can follow its noise.

A pair's correlations are real numbers, which no finite chain can hold. But every Bell-diagonal pair
is a mixture of four cases: it is intact, or it has an X, a Y or a Z error. A chain can carry the
case of each pair in its states, and noise then moves a pair between the cases at random.

If all the noise is depolarising or dephasing, three other cases are enough: the pair is intact,
fully dephased, or fully mixed. Werner pairs need only the first and the last. Noise leads through
these in one direction only, which makes the chain quicker to solve and its formulae shorter.
"""

from collections.abc import Iterable
from functools import lru_cache

import sympy
from sympy import Expr

from qrsym.noise.channels import (
    Factors,
    Noise,
    factors,
    of_factors,
    of_kind,
    only_depolarises_and_dephases,
)
from qrsym.noise.physics import ERRORS, OPERATIONS, UNTWIRLED, bell_probabilities

INTACT, DEPHASED, MIXED = "intact", "dephased", "mixed"
ERROR_CASES = (INTACT, *list(ERRORS)[1:])
DEPHASING_CASES = (INTACT, DEPHASED, MIXED)
# For each case, the noise that turns a perfect pair into it.
CASES: dict[str, Noise] = {
    **{x: of_factors(sympy.S(y)) for x, y in zip(ERROR_CASES, ERRORS.values(), strict=True)},
    DEPHASED: of_kind("dephasing", sympy.S.Zero),
    MIXED: sympy.S.Zero,
}


def cases_for(noises: Iterable[Noise], operations: Iterable[str]) -> tuple[str, ...]:
    """The cases that a chain needs, if its pairs meet these noises and these operations."""
    simple = UNTWIRLED.isdisjoint(operations) and all(map(only_depolarises_and_dephases, noises))
    return DEPHASING_CASES if simple else ERROR_CASES


@lru_cache(1 << 12)
def mixture(correlations: Factors, cases: tuple[str, ...]) -> tuple[tuple[str, Expr], ...]:
    """The cases that a pair with these correlations may be in, each with its probability."""
    x, _, z = correlations
    weights = [x, z - x, 1 - z] if cases == DEPHASING_CASES else bell_probabilities(*correlations)
    return tuple((case, p) for case, p in zip(cases, weights, strict=True) if p != 0)


def after_noise(correlations: Factors, noise: Noise) -> Factors:
    """The correlations once the noise has acted."""
    return tuple(x * factor for x, factor in zip(correlations, factors(noise), strict=True))


@lru_cache(1 << 12)
def after_operation(operation: str, a: Factors, b: Factors) -> tuple[Expr, Factors]:
    """The probability to pass the operation's test, and the correlations of a pair that does."""
    passes, *scaled = map(sympy.S, OPERATIONS[operation](a, b))
    return passes, tuple(x / passes if passes != 0 else passes for x in scaled)
