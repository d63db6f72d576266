"""One contender, one process, one time-out."""

import multiprocessing
import resource
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, NamedTuple

TIMEOUT = 45

# A contender prepares, untimed. It gives the work to time, and what makes its result comparable.
Task = tuple[Callable[[], Any], Callable[[Any], Any]]


class Run(NamedTuple):
    """The time of the work, the peak memory of its whole process, and its answer."""

    seconds: float
    megabytes: float
    answer: Any


def _timed(timeout: int, contender: Callable[..., Task], *arguments: Any) -> Run:
    signal.alarm(timeout)  # it ends the process, even inside compiled code
    work, answer = contender(*arguments)
    signal.alarm(timeout)
    start = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - start
    signal.alarm(0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Run(seconds, peak / (1e6 if sys.platform == "darwin" else 1e3), answer(result))


def measure(contender: Callable[..., Task], *arguments: Any, timeout: int = TIMEOUT) -> Run | None:
    """The median of five fresh processes, or of one that takes over 2 s. None on a time-out."""
    runs: list[Run] = []
    while len(runs) < 5 and not any(run.seconds > 2 for run in runs):
        start = time.perf_counter()
        # A spawned process would start with this one's peak memory as its own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
            try:
                runs.append(pool.submit(_timed, timeout, contender, *arguments).result())
            except BrokenProcessPool:
                if time.perf_counter() - start < timeout:  # a crash is no time-out
                    raise
                return None
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def figure(value: float) -> str:
    """Two significant digits below 10, and the whole number from there."""
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.2g}"


def require(agree: bool, who: str) -> None:
    """A time counts only for the right answer."""
    if not agree:
        sys.exit(f"{who} gives another answer.")
