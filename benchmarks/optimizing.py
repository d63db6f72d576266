"""`qrsym.optimize` beside SciPy's differential evolution, on the same function."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution

import qrsym
from benchmarks.timing import figure, require

SEEDS = (0, 1, 2)


class Case(NamedTuple):
    """A quantity to maximise, or a latency to minimise. A range of ints is one of whole numbers."""

    model: qrsym.Model
    quantity: str
    over: Mapping[str, tuple[float, float]]
    at: Mapping[str, object]
    fidelity: float = 0  # the least that is required


def repeater(levels: int, distilled: bool = False) -> qrsym.Model:
    """2^levels links with a cut-off for each level, and one for distilling the links first."""
    pair = qrsym.link("p", werner="w_0")
    if distilled:
        pair = qrsym.distill(pair, pair, decay="decay", cutoff="c_0")
    for level in range(1, levels + 1):
        pair = qrsym.swap(pair, pair, p="p_s", decay="decay", cutoff=f"c_{level}")
    return qrsym.model(pair)


def cases() -> dict[str, Case]:
    """The problems by name."""

    def cutoffs(first: int, last: int, most: int) -> dict[str, tuple[float, float]]:
        return {f"c_{level}": (1, most) for level in range(first, last + 1)}

    def hardware(p: float, p_s: float, w_0: float, coherence: int) -> dict[str, object]:
        return {"p": p, "p_s": p_s, "w_0": w_0, "decay": f"exp(-1/{coherence})"}

    key = "secret-key-rate"
    return {
        "8 links, key rate": Case(
            repeater(3), key, cutoffs(1, 3, 500), hardware(0.1, 0.5, 0.98, 400)
        ),
        "8 links at p = 0.02, key rate": Case(
            repeater(3), key, cutoffs(1, 3, 5000), hardware(0.02, 0.5, 0.99, 3000)
        ),
        "8 links, key rate on a plateau": Case(
            repeater(3), key, cutoffs(1, 3, 300), hardware(0.2, 0.5, 1, 1000)
        ),
        "16 links, key rate": Case(
            repeater(4), key, cutoffs(1, 4, 1000), hardware(0.2, 0.8, 0.995, 600)
        ),
        "4 distilled links, latency at a fidelity of 0.9": Case(
            repeater(2, distilled=True),
            "latency",
            cutoffs(0, 2, 200),
            hardware(0.2, 0.6, 0.96, 300),
            0.9,
        ),
        "4 links, key rate, with p traded for w_0": Case(
            repeater(2),
            key,
            {**cutoffs(1, 2, 500), "p": (0.01, 0.3)},
            {"p_s": 0.5, "w_0": "1 - p/3", "decay": "exp(-1/500)"},
        ),
    }


def evolved(case: Case, seed: int) -> tuple[float, int]:
    """The best value by SciPy's defaults, and the distinct points at which it asked for any."""
    whole = [isinstance(low, int) for low, _ in case.over.values()]
    sign, points = 1 if case.quantity == "latency" else -1, set()

    @cache
    def value(quantity: str, x: Sequence[float]) -> float:
        points.add(x)
        return float(case.model.value(quantity, **case.at, **dict(zip(case.over, x, strict=True))))

    least = NonlinearConstraint(lambda x: value("fidelity", tuple(x)), case.fidelity, np.inf)
    found = differential_evolution(
        lambda x: sign * value(case.quantity, tuple(x)),
        list(case.over.values()),
        integrality=whole,
        constraints=[least] * bool(case.fidelity),
        rng=seed,
    )
    return sign * found.fun, len(points)


def against_evolution() -> Iterator[list[str]]:
    """The optimum and the points evaluated. Evolution has SciPy's defaults, and three seeds."""
    yield [
        "problem",
        "qrsym",
        "evolution, best",
        "worst",
        "points, qrsym",
        "evolution, median",
        "ratio",
    ]
    for name, case in cases().items():
        rules = [f"fidelity>={case.fidelity}"] * bool(case.fidelity)
        ours = qrsym.optimize(case.model, case.quantity, case.over, case.at, rules)
        again = case.model.value(case.quantity, **case.at, **ours.at)
        require(abs(again - ours.value) <= 1e-10 * again, "qrsym.optimize")
        values, counts = zip(*(evolved(case, seed) for seed in SEEDS), strict=True)
        best, *_, worst = sorted(values, reverse=case.quantity != "latency")
        count = statistics.median(counts)
        yield [
            name,
            *(f"{x:.7g}" for x in (ours.value, best, worst)),
            *map(figure, (ours.evaluations, count, count / ours.evaluations)),
        ]
