"""Exact numbers are long, and Python refuses to write an integer of more than 4,300 digits."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

_lock = Lock()
_found: list[int] = []  # the limit that each open block met; the first is the caller's own


def literal(number: int) -> str:
    """The number in Python. Past that limit it is in base 16, which Python reads at any length."""
    return str(number) if number.bit_length() < 14_000 else hex(number)


@contextmanager
def allowing_long_integers() -> Iterator[None]:
    """Lift that limit in a block or a function. Threads share it, so the last out restores it."""
    with _lock:
        _found.append(sys.get_int_max_str_digits())
        sys.set_int_max_str_digits(0)
    try:
        yield
    finally:
        with _lock:
            sys.set_int_max_str_digits(_found.pop())
