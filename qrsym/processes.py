"""Shares tasks among the processor's cores. The calling process works too, beside its workers.

The processes share one counter. Whenever a process is free, it claims the next task by increasing
the counter, which balances tasks of very different lengths. Workers only help: whatever they cannot
start or finish, the calling process does itself. So an error is raised there, as if it were alone.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from queue import Empty
from types import ModuleType
from typing import Any

from qrsym.work_limits import collect_garbage_rarely, current_limits, limits

_FINISHED = -1  # in place of a result's number: the task has no more results


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def shared_out[Task, Result](
    work: Callable[[Task], Iterable[Result]], tasks: Sequence[Task], jobs: int, patience: float = 0
) -> Generator[tuple[int, int, Result]]:
    """Each result of `work` on each task, as (the task's index, the result's index, the result).

    They come in any order, from up to `jobs` processes. Starting a worker takes a second or two, so
    with `patience` they start only once this process alone would need that many more seconds.
    """
    began, seen = time.monotonic(), set[tuple[int, int]]()
    pool = _Pool(work, tasks, min(jobs, len(tasks)) - 1)
    try:
        if not patience:
            pool.start()
        for task, number, result in pool.results():
            if (task, number) not in seen and number != _FINISHED:  # a task may be done twice
                seen.add((task, number))
                yield task, number, result
            spent = time.monotonic() - began
            if spent > patience / 4 and spent * (len(tasks) / pool.claimed - 1) > patience:
                pool.start()
    finally:
        pool.stop()


class _Pool[Task, Result]:
    """The tasks, and the workers once they are started."""

    def __init__(
        self, work: Callable[[Task], Iterable[Result]], tasks: Sequence[Task], size: int
    ) -> None:
        self._work, self._tasks = work, tasks
        self._size = 0 if multiprocessing.current_process().daemon else size
        self._workers: list[Any] = []
        self._counter: Any = None  # shared with the workers
        self._queue: Any = None  # of their results
        self.claimed = 0  # how many tasks were claimed when this process took its last

    def start(self) -> None:
        """Start the workers, unless that was done before, or the work cannot be sent to them."""
        size, self._size = self._size, 0
        if size < 1:
            return
        import cloudpickle  # unlike pickle, it can send a user's lambda

        # This fails for a model that holds a lock, or on a system with no semaphores.
        with suppress(Exception):
            payload = cloudpickle.dumps((self._work, self._tasks, current_limits()))
            context = multiprocessing.get_context("spawn")
            self._queue, self._counter = context.Queue(), context.Value("i", self.claimed)
            with _settings_for_workers():
                for _ in range(size):
                    arguments = payload, self._counter, self._queue
                    worker = context.Process(target=_run_worker, args=arguments, daemon=True)
                    worker.start()
                    self._workers.append(worker)

    def stop(self) -> None:
        for worker in self._workers:
            worker.kill()
        for worker in self._workers:
            worker.join()

    def results(self) -> Iterator[tuple[int, int, Any]]:
        """The results of all the processes, each task's followed by _FINISHED."""
        unfinished = set(range(len(self._tasks)))

        def received(wait: float) -> Iterator[tuple[int, int, Any]]:
            with suppress(Empty):
                while self._workers and unfinished:
                    task, number, result = self._queue.get(timeout=wait)
                    unfinished.difference_update([task] if number == _FINISHED else ())
                    yield task, number, result

        while (task := self._claim()) < len(self._tasks):
            for item in _numbered(task, self._work(self._tasks[task])):
                yield item
                yield from received(0)
            unfinished.remove(task)
        while unfinished and any(worker.is_alive() for worker in self._workers):
            yield from received(0.05)
        yield from received(0)
        for task in sorted(unfinished):
            yield from _numbered(task, self._work(self._tasks[task]))

    def _claim(self) -> int:
        task = self.claimed if self._counter is None else _claim(self._counter)
        self.claimed = task + 1
        return task


def _numbered(task: int, results: Iterable[object]) -> Iterator[tuple[int, int, Any]]:
    yield from ((task, number, result) for number, result in enumerate(results))
    yield task, _FINISHED, None


def _claim(counter: Any) -> int:
    with counter.get_lock():
        counter.value += 1
        return int(counter.value) - 1


def _run_worker(payload: bytes, counter: Any, queue: Any) -> None:
    """What a worker does. It leaves errors, notes and Ctrl-C to the calling process."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_garbage_rarely()
    warnings.simplefilter("ignore")
    caller = multiprocessing.parent_process()
    with suppress(Exception):
        work, tasks, allowed = pickle.loads(payload)
        with limits(*allowed):
            while (task := _claim(counter)) < len(tasks):
                for item in _numbered(task, work(tasks[task])):
                    if not (caller and caller.is_alive()):
                        os._exit(0)
                    queue.put(item)


@contextmanager
def _settings_for_workers() -> Iterator[None]:
    """Set what a new worker takes over from this process, and put it back afterwards.

    With __main__ hidden, it does not run the user's script again. It ignores Ctrl-C from its first
    moment. And its linear algebra takes one thread, since the other cores are busy.
    """
    with ExitStack() as restore:
        restore.callback(sys.modules.__setitem__, "__main__", sys.modules["__main__"])
        sys.modules["__main__"] = ModuleType("__main__")
        with suppress(ValueError):  # only the main thread may set a signal's handler
            before = signal.signal(signal.SIGINT, signal.SIG_IGN)
            restore.callback(signal.signal, signal.SIGINT, before or signal.SIG_DFL)
        if "OMP_NUM_THREADS" not in os.environ:
            os.environ["OMP_NUM_THREADS"] = "1"
            restore.callback(os.environ.pop, "OMP_NUM_THREADS")
        yield
