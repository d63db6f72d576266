"""Limits that turn an endless computation into an early refusal."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from qrsym.errors import TooLargeError, TooSlowError

MAX_STATES = 50_000
TRANSITIONS_PER_STATE = 30

_states = ContextVar("states", default=MAX_STATES)
_force = ContextVar("force", default=False)


@contextmanager
def limits(max_states: int = MAX_STATES, force: bool = False) -> Iterator[None]:
    """Inside this block, build up to `max_states` states; with `force`, solve at any cost."""
    states, forced = _states.set(max_states), _force.set(force)
    try:
        yield
    finally:
        _states.reset(states)
        _force.reset(forced)


def collect_garbage_rarely() -> None:
    """For a process of qrsym's own. Its expressions stay alive, so most searches find nothing."""
    gc.set_threshold(100_000, 10, 10)
    atexit.register(gc.freeze)  # or Python would search them all once more on its way out


def require_size(states: float, transitions: float = 0) -> None:
    """Refuse a chain past the limit of states or of transitions."""
    most = _states.get()
    branches = max(most, MAX_STATES) * TRANSITIONS_PER_STATE
    if states > most or transitions > branches:
        what = f"{most:,} states" if states > most else f"{branches:,} transitions"
        raise TooLargeError(
            f"the chain is past the limit of {what}. Take a smaller model, or raise the limit "
            f"with --max-states, which allows {TRANSITIONS_PER_STATE} transitions a state."
        )


def require_work(work: float, limit: float, refusal: str) -> None:
    """Refuse work past its limit, unless forced."""
    if work > limit and not _force.get():
        raise TooSlowError(f"{refusal} --force tries all the same.")
