"""A nested repeater chain, simulated from its events. It never looks at a Markov chain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np

from qrsym.declarations.parameters import whole
from qrsym.errors import InputError
from qrsym.protocols.nested import swap_time_rule
from qrsym.studies.ranges import Floats
from qrsym.work_limits import require_work

Number = TypeVar("Number")

_BATCH = 2**20  # link attempts drawn at once


@dataclass(frozen=True)
class Simulation:
    """Estimates in units of τ, each with its standard error."""

    throughput: float
    throughput_error: float
    latency: float
    latency_error: float
    latencies: Floats  # of each trajectory's first pair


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
    """Run the protocol from empty, counting the pairs that each trajectory delivers in `steps`."""
    p, p_s = map(_unboxed, (p, p_s))
    levels, trajectories, steps = map(_unboxed, (levels, trajectories, steps))
    if not (0 < p <= 1 and 0 < p_s <= 1):
        raise InputError(f"p and p_s must lie in (0, 1], not at {p} and {p_s}.")
    whole("trajectories", trajectories, least=2), whole("steps", steps)
    links = (2 / p_s) ** min(whole("levels", levels), 64)
    require_work(links, 1e7, f"one pair takes {links:.2g} links to simulate.")
    delays = [swap_time_rule(swap_time)(level) for level in range(1, levels + 1)]
    random, batch = np.random.default_rng(seed), max(1, int(_BATCH / links))

    def draw(count: int) -> Floats:
        sizes = [min(batch, count - done) for done in range(0, count, batch)]
        return np.concatenate([_waits(random, size, p, p_s, delays) for size in sizes])

    first = draw(trajectories)
    clock, pairs = first.copy(), (first <= steps).astype(float)
    while len(running := np.flatnonzero(clock < steps)):
        expected = int((steps - clock.min()) / first.mean()) + 1
        more = max(1, min(expected, _BATCH // len(running)))
        arrivals = clock[running, None] + draw(more * len(running)).reshape(-1, more).cumsum(axis=1)
        pairs[running] += (arrivals <= steps).sum(axis=1)
        clock[running] = arrivals[:, -1]
    return Simulation(*_estimate(pairs / steps), *_estimate(first), first)


def _unboxed(number: Number) -> Number:
    """A NumPy scalar as Python's own, which neither overflows nor rounds to a narrower type."""
    return cast(Number, number.item()) if isinstance(number, np.generic) else number


def _waits(
    random: np.random.Generator, count: int, p: float, p_s: float, delays: Sequence[int]
) -> Floats:
    """How long each of `count` empty segments takes to hold a pair."""
    if not delays:
        return random.geometric(p, count).astype(float)
    waits, pending = np.zeros(count), np.arange(count)
    while len(pending):
        left, right = _waits(random, 2 * len(pending), p, p_s, delays[:-1]).reshape(2, -1)
        waits[pending] += np.maximum(left, right) + delays[-1]
        pending = pending[random.random(len(pending)) >= p_s]
    return waits


def _estimate(values: Floats) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))
