"""How long a closed form takes."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import qrsym
from benchmarks import solvers
from benchmarks.timing import TIMEOUT, Run, Task, figure, measure, require
from qrsym.algebra.rational_function import Poly

WORKLOADS = (
    "two-link-double",
    "multiheralded:rounds=40",
    "swap-asap:links=3,cutoff=5",
    "two-link:rounds=3",
    "swap-asap:links=4,cutoff=2",
    "nested:levels=3,swap_time=instant",
    "swap-asap:links=4,cutoff=3",
    "swap-asap:links=5,cutoff=2",
    "swap-asap:links=6",
    "nested:levels=3",
    "multiheralded:rounds=400",
)
PEERS = {
    "Storm": solvers.storm,
    "Storm, elimination": solvers.storm_eliminating,
    "SymPy": solvers.solve_den,
}


def _checked(truth: Fraction, contender: Callable[..., Task], *arguments: Any) -> Run | None:
    run = measure(contender, *arguments)
    require(not run or run.answer == truth, f"{contender.__name__} on {arguments[0]}")
    return run


def _time(run: Run | None) -> str:
    return figure(1e3 * run.seconds) if run else "time-out"


def _ratio(theirs: list[Run | None], ours: Run | None) -> str:
    if not ours:
        return ""
    best = min(run.seconds if run else TIMEOUT for run in theirs)
    return "> " * (not any(theirs)) + figure(best / ours.seconds)


def against_peers() -> Iterator[list[str]]:
    """Mean latency as a cancelled rational function, the chain already built, in ms."""
    yield ["workload", "states", "qrsym", *PEERS, "untuned", "best peer ÷ qrsym", "untuned ÷ qrsym"]
    for name in WORKLOADS:
        truth = solvers.witness(name)["latency"]
        contenders = (solvers.ours, *PEERS.values(), solvers.untuned)
        ours, *peers, plain = runs = [_checked(truth, x, name) for x in contenders]
        states = str(len(qrsym.model(name).chain.states))
        yield [f"`{name}`", states, *map(_time, runs), _ratio(peers, ours), _ratio([plain], ours)]


def whole_task() -> Iterator[list[str]]:
    """qrsym alone, in ms: the variance, and the mean from the model's name to SymPy."""
    yield ["workload", "variance", "its peak MB", "mean, end to end", "its peak MB"]
    for name in WORKLOADS:
        truth, cells = solvers.witness(name), [f"`{name}`"]
        for quantity, *task in (
            ("latency-variance", solvers.ours, name, "latency-variance"),
            ("latency", solvers.ours_whole, name),
        ):
            try:
                run = _checked(truth[quantity], *task)  # type: ignore[arg-type]
                cells += [_time(run), figure(run.megabytes) if run else ""]
            except qrsym.InputError:
                cells += ["refused", ""]
        yield cells


def _mean(name: str, symbols: int) -> Task:
    """The mean latency, with this many symbols dealt out in turn as the states' durations."""
    plain = qrsym.model(name).chain
    times = {i: f"t_{i % symbols}" for i in range(len(plain.states))} if symbols else None
    success = dict(enumerate(plain.pairs))
    chain = qrsym.Chain.from_matrix(plain.rows, None, plain.origin, success, duration=times)
    model = qrsym.model(chain)

    def in_steps(fraction: tuple[Poly, Poly]) -> Fraction:
        names = fraction[0].context().names()
        return solvers.at_point(dict.fromkeys(names, Fraction(1)) | solvers.point(plain), fraction)

    return lambda: model.formula("latency").fraction, in_steps


def with_durations() -> Iterator[list[str]]:
    """Mean latency in ms, where every state takes one step, and where it takes t_0 or t_1."""
    yield ["workload", "steps", "symbolic durations", "ratio"]
    for name in ("two-link-double", "two-link:rounds=3", "nested:levels=3,swap_time=instant"):
        truth = solvers.witness(name)["latency"]
        steps, timed = (_checked(truth, _mean, name, symbols) for symbols in (0, 2))
        yield [f"`{name}`", _time(steps), _time(timed), _ratio([timed], steps)]
