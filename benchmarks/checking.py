"""How often `check` rejects: its false-alarm rate and its power, by seeded trials."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import qrsym
from qrsym.studies.exact_latency import ExactLatency
from qrsym.studies.goodness_of_fit import Tally, bonferroni, p_values

TRIALS, ALPHA = 1000, 0.01
SIZES = (20, 200, 2_000, 20_000)
POINTS = ((0.3, 0.4, 0.8), (0.01, 0.02, 0.5))


def two_link_samples(random: Any, size: int, p_l: float, p_r: float, p_s: float) -> Any:
    """Each attempt waits for the slower link, and then takes a step to swap."""
    tries = random.geometric(p_s, size)
    waits = np.maximum(random.geometric(p_l, tries.sum()), random.geometric(p_r, tries.sum()))
    return np.add.reduceat(waits + 1, np.cumsum(tries) - tries)


def _geometric(random: Any, size: int, p_l: float, p_r: float, p_s: float) -> Any:
    return random.geometric(p_s / (1 / p_l + 1 / p_r - 1 / (p_l + p_r - p_l * p_r) + 1), size)


def _faulty(offset: int = 0, left: float = 1, right: float = 1) -> Callable[..., Any]:
    return lambda random, size, p_l, p_r, p_s: (
        two_link_samples(random, size, left * p_l, right * p_r, p_s) + offset
    )


SIMULATORS: dict[str, Callable[..., Any]] = {
    "correct": two_link_samples,
    "one step short": _faulty(offset=-1),
    "one step long": _faulty(offset=1),
    "p_l 10% high": _faulty(left=1.1),
    "p_r 10% high": _faulty(right=1.1),
    "geometric, right mean": _geometric,
}


def trials() -> Iterator[list[str]]:
    """The share of 1,000 samples of `two-link` that are rejected at alpha = 0.01."""
    yield ["p_l, p_r, p_s", "simulator", *(f"{size:,} latencies" for size in SIZES)]
    model, random = qrsym.model("two-link"), np.random.default_rng(0)
    for point in POINTS:
        law = ExactLatency(model.protocol, dict(zip(("p_l", "p_r", "p_s"), point, strict=True)))
        for name, simulate in SIMULATORS.items():
            cells = [", ".join(map(str, point)), name]
            for size in SIZES:
                samples = (Tally.of(simulate(random, size, *point)) for _ in range(TRIALS))
                rejected = sum(bonferroni(p_values(x, law)) < ALPHA for x in samples)
                cells.append(f"{rejected / TRIALS:.1%}")
            yield cells
