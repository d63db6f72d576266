"""Share out tasks between this process and some new ones. Each takes the next when it is free."""

import multiprocessing
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.sharedctypes import Synchronized
from types import ModuleType
from typing import TypeVar

from qrsym.work_limits import collect_garbage_rarely

T = TypeVar("T")

_taken: "Synchronized[int]"  # in a new process, how many tasks all processes have taken so far


def shared_out(
    work: Callable[[str], T], tasks: Sequence[str], jobs: int, starting: Callable[[int], None]
) -> list[T]:
    """The result of each task. `starting` is told the place of each task that this process takes.

    A new process imports `work` by its name, so it must be a function of a module.
    """
    context = multiprocessing.get_context("spawn")
    taken = context.Value("i", 0)
    with ProcessPoolExecutor(jobs - 1, context, _start, (taken,)) as pool:
        try:
            with _script_hidden():  # the processes start as the work is handed in
                shares = [pool.submit(_share, work, tasks) for _ in range(jobs - 1)]
            done = {}
            for place in _turns(taken, len(tasks)):
                starting(place)
                done[place] = work(tasks[place])
        finally:
            taken.value = len(tasks)  # after an error, the others take no more
        for share in shares:
            done |= share.result()
    return [done[place] for place in range(len(tasks))]


def _turns(taken: "Synchronized[int]", count: int) -> Iterator[int]:
    while True:
        with taken.get_lock():
            place, taken.value = taken.value, taken.value + 1
        if place >= count:
            return
        yield place


def _start(taken: "Synchronized[int]") -> None:
    global _taken
    _taken = taken
    collect_garbage_rarely()


def _share(work: Callable[[str], T], tasks: Sequence[str]) -> dict[int, T]:
    return {place: work(tasks[place]) for place in _turns(_taken, len(tasks))}


@contextmanager
def _script_hidden() -> Iterator[None]:
    """A new process first runs its parent's script, unless it finds none. Ours need only qrsym."""
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script
