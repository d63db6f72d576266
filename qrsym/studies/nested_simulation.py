"""Monte Carlo simulation of a nested repeater chain, as a check that uses no Markov chain.

A link takes a geometric number of steps. A segment at the next level waits for the slower of its
two halves, and then for the swap. If the swap fails, both halves start again. Each delivery leaves
the repeaters empty, so the times between deliveries are independent copies of the latency.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from qrsym.declarations.parameters import whole
from qrsym.errors import InputError
from qrsym.protocols.nested import swap_time_rule
from qrsym.studies.ranges import Floats
from qrsym.work_limits import require_work

_BATCH = 2**20  # about how many random times are drawn at once, which bounds the memory


@dataclass(frozen=True)
class Simulation:
    """The result of `qrsym.simulate_nested`, with time counted in steps of length τ.

    throughput   the mean number of pairs delivered per step
    latency      the mean time to the first pair
    latencies    the time to the first pair in each trajectory

    `throughput_error` and `latency_error` are the standard errors of the two means.
    """

    throughput: float
    throughput_error: float
    latency: float
    latency_error: float
    latencies: Floats


def simulate_nested(
    p: float,
    levels: int,
    p_s: float = 1.0,
    swap_time: str = "distance",
    *,
    trajectories: int = 1000,
    steps: int = 100_000,
    seed: int = 0,
) -> Simulation:
    """Estimate the throughput and the latency of the model "nested" by simulation.

    There are 2^levels links. A link succeeds with probability `p` in each step, and a swap with
    probability `p_s`. A swap at level j takes 2^(j−1) steps if `swap_time` is "distance", j steps
    if it is "level", and none if it is "instant". Each trajectory starts empty, and counts the
    pairs delivered within `steps` steps. The same `seed` gives the same result.

    >>> run = qrsym.simulate_nested(p=0.5, levels=1, steps=1000)
    >>> abs(run.latency - 11 / 3) < 3 * run.latency_error
    True
    """
    p, p_s = map(_unboxed, (p, p_s))
    levels, trajectories, steps = map(_unboxed, (levels, trajectories, steps))
    if not (0 < p <= 1 and 0 < p_s <= 1):
        raise InputError(f"p and p_s must lie in (0, 1], not at {p} and {p_s}.")
    whole("trajectories", trajectories, least=2)
    whole("steps", steps)
    links = (2 / p_s) ** min(whole("levels", levels), 64)  # the mean number used up for one pair
    require_work(links, 1e7, f"one pair takes {links:.2g} links to simulate.")
    delays = [swap_time_rule(swap_time)(level) for level in range(1, levels + 1)]
    random = np.random.default_rng(seed)
    batch = max(1, int(_BATCH / links))

    def draw(count: int) -> Floats:
        sizes = [min(batch, count - done) for done in range(0, count, batch)]
        return np.concatenate([_sample_latencies(random, size, p, p_s, delays) for size in sizes])

    first = draw(trajectories)
    clock = first.copy()  # the time of each trajectory's latest delivery
    pairs = (first <= steps).astype(float)
    while len(running := np.flatnonzero(clock < steps)):
        # Draw about as many more deliveries as the trajectory that is furthest behind needs.
        expected = int((steps - clock.min()) / first.mean()) + 1
        more = max(1, min(expected, _BATCH // len(running)))
        arrivals = clock[running, None] + draw(more * len(running)).reshape(-1, more).cumsum(axis=1)
        pairs[running] += (arrivals <= steps).sum(axis=1)
        clock[running] = arrivals[:, -1]
    return Simulation(*_mean_and_error(pairs / steps), *_mean_and_error(first), first)


def _unboxed[Number](number: Number) -> Number:
    """A NumPy scalar as Python's own, which neither overflows nor rounds to a narrower type."""
    return cast(Number, number.item()) if isinstance(number, np.generic) else number


def _sample_latencies(
    random: np.random.Generator, count: int, p: float, p_s: float, delays: Sequence[int]
) -> Floats:
    """Draw the latencies of `count` empty segments. `delays` has the swap time of each level."""
    if not delays:
        return random.geometric(p, count).astype(float)
    waits, pending = np.zeros(count), np.arange(count)
    while len(pending):
        left, right = _sample_latencies(random, 2 * len(pending), p, p_s, delays[:-1]).reshape(
            2, -1
        )
        waits[pending] += np.maximum(left, right) + delays[-1]
        pending = pending[random.random(len(pending)) >= p_s]
    return waits


def _mean_and_error(values: Floats) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))
