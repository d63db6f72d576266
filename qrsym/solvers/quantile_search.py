"""Finds a quantile in steps: the least whole t at which a cdf has reached a level q.

A cdf never falls, so this is a bisection. Its values are balls (Arb's midpoint-radius intervals),
and a ball that holds q cannot say on which side the true value lies. The caller must then try again
at a higher precision.
"""

from collections.abc import Callable

from flint import arb, arb_mat


class UndecidedError(ArithmeticError):
    """A ball is too wide to tell whether the cdf has reached the level."""


def at_least(value: arb, level: arb) -> bool:
    """Whether value ≥ level. Raises UndecidedError if the two balls cannot tell."""
    if not (value >= level or value < level):
        raise UndecidedError
    return value >= level


def first_time(reached: Callable[[int], bool], low: int, high: int | None = None) -> int:
    """The least t from `low` at which `reached` holds, or `high` if none before it does.

    With no `high`, it is found first by doubling from `low`, which must then be 1 or more.
    """
    if high is None:
        high = low
        while not reached(high):
            low, high = high + 1, 2 * high
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if reached(middle) else (middle + 1, high)
    return low


def first_power(row: arb_mat, step: arb_mat, reached: Callable[[arb, int], bool]) -> int:
    """The least t ≥ 1 for which reached(cdf, t) holds, where cdf is the last entry of row·stepᵗ.

    The bisection is arranged so that each trial costs one product. Square the matrix until its
    power is enough, and then fix the binary digits of t from the highest down.
    """
    powers, last, t = [step], step.nrows() - 1, 0
    while not reached((row * powers[-1])[0, last], 2 ** (len(powers) - 1)):
        powers.append(powers[-1] * powers[-1])
    for digit in reversed(range(len(powers) - 1)):
        further = row * powers[digit]
        if not reached(further[0, last], t + 2**digit):
            t, row = t + 2**digit, further
    return t + 1
