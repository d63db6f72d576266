"""How time and memory grow with the states of a plain chain of stages."""

import math
from collections.abc import Callable, Iterator

import sympy

import qrsym
from benchmarks.timing import Task, figure, measure, require

SIZES = (400, 4_000, 40_000)
P_A, P_B = 1.0, 1e-4
STEPS = 10_000


def stages(states: int) -> qrsym.Chain:
    """Stage 0 makes a link. Each later one may deliver, and the last gives the link up."""
    p_a, p_b = sympy.symbols("p_a p_b")

    def step(stage: int) -> dict[int, sympy.Expr]:
        if stage == 0:
            return {1: p_a, 0: 1 - p_a}
        return {-1: p_b, (stage + 1) % (states - 1): 1 - p_b}

    return qrsym.Chain.from_rule(step, 0, -1)


def _delivered(tries: int) -> float:
    return -math.expm1(tries * math.log1p(-P_B))


def _steps(tries: int, cutoff: int) -> int:
    """With p_a = 1, a new link takes one step before each `cutoff` tries."""
    return tries + math.ceil(tries / cutoff)


def _variance(cutoff: int) -> float:
    masses = {_steps(k, cutoff): P_B * (1 - P_B) ** (k - 1) for k in range(1, int(40 / P_B))}
    mean = math.fsum(t * mass for t, mass in masses.items())
    return math.fsum((t - mean) ** 2 * mass for t, mass in masses.items())


# Each quantity's argument, and its value for a cut-off c, by counting tries.
QUESTIONS: dict[str, tuple[dict[str, float], Callable[[int], float]]] = {
    "latency": ({}, lambda c: 1 / P_B + 1 / _delivered(c)),
    "latency-variance": ({}, _variance),
    "latency-cdf": ({"t": STEPS}, lambda c: _delivered(STEPS - math.ceil(STEPS / (c + 1)))),
    "latency-quantile": (
        {"q": 0.5},
        lambda c: _steps(math.ceil(math.log(0.5) / math.log1p(-P_B)), c),
    ),
}


def _evaluated(states: int, quantity: str) -> Task:
    at = {"p_a": P_A, "p_b": P_B, **QUESTIONS[quantity][0]}
    return lambda: qrsym.model(stages(states)).value(quantity, **at), float


def stage_chain() -> Iterator[list[str]]:
    """From the rule to a value: seconds, and the peak memory of the process in MB."""
    yield ["quantity", *(f"{size:,} states" for size in SIZES), "time, last ÷ middle"]
    for quantity, (_, expected) in QUESTIONS.items():
        runs = [measure(_evaluated, size, quantity) for size in SIZES]
        for size, run in zip(SIZES, runs, strict=True):
            require(not run or math.isclose(run.answer, expected(size - 2)), quantity)
        cells = [
            f"{figure(r.seconds)} s, {figure(r.megabytes)} MB" if r else "time-out" for r in runs
        ]
        middle, last = runs[-2:]
        yield [
            f"`{quantity}`",
            *cells,
            figure(last.seconds / middle.seconds) if last and middle else "",
        ]
