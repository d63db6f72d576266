"""Which of the errors I, X, Y and Z a tree's pair may have, decided without floating point.

Floats cannot tell a tiny probability from 0. This module tells when an error never occurs, and
when a distillation never fails or never passes. It ignores the times at which pairs can come, so it
may list an error that is in fact impossible, but it never leaves out a possible one.
"""

import operator
from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

from flint import fmpq

from qrsym.noise.channels import Noise, factors
from qrsym.noise.physics import ERRORS, OPERATIONS, bell_probabilities
from qrsym.trees.operations import Pair

type Errors = frozenset[tuple[int, ...]]  # each by its correlations, as in ERRORS
_NO_ERROR: Errors = frozenset([ERRORS["I"]])


class Possible(NamedTuple):
    """What may come of one operation."""

    errors: Errors  # of its pair; empty if it never passes its test
    may_fail_test: bool


@lru_cache(2**14)
def possible(pair: Pair) -> Possible:
    """The errors that the pair may have, and whether its operation's test can fail."""
    made, may_fail = _NO_ERROR, False
    if pair.inputs:
        a, b = (
            _stored(possible(x).errors, decay) if pair.cutoff != 0 else possible(x).errors
            for x, decay in zip(pair.inputs, pair.decay, strict=True)
        )
        made, may_fail = _operated(pair.operation, a, b)
    return Possible(_together(made, _caused_by(pair.werner)), may_fail)


def _nonzero(probabilities: Iterable[object]) -> Errors:
    return frozenset(x for x, p in zip(ERRORS.values(), probabilities, strict=True) if p != 0)


@lru_cache(1 << 12)
def _caused_by(noise: Noise) -> Errors:
    return _nonzero(bell_probabilities(*factors(noise)))


def _together(first: Errors, second: Errors) -> Errors:
    """The errors that one of each kind make together."""
    return frozenset(tuple(map(operator.mul, a, b, strict=True)) for a, b in product(first, second))


def _stored(errors: Errors, decay: Noise) -> Errors:
    """The errors after any number of steps of storage. Two steps reach all that more can."""
    step = _caused_by(decay) | _NO_ERROR
    return _together(_together(errors, step), step)


@cache
def _operated(operation: str, a: Errors, b: Errors) -> Possible:
    made, may_fail = frozenset[tuple[int, ...]](), False
    for inputs in product(a, b):
        passes, x, y, z = OPERATIONS[operation](*(list(map(fmpq, each)) for each in inputs))
        made |= _nonzero(bell_probabilities(x, y, z, passes))
        may_fail |= passes < 1
    return Possible(made, may_fail)
