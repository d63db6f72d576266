"""Works around Python's refusal to convert an integer of over 4,300 digits to or from text.

The numerator and the denominator of an exact result are often longer than that.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

_lock = Lock()
_saved_limits: list[int] = []  # the limit before each open block; the first is the caller's own
_MAX_DECIMAL_BITS = 14_000  # about 4,200 digits


def literal(number: int) -> str:
    """The number as Python source. A long one is in base 16, which Python reads at any length."""
    return str(number) if number.bit_length() < _MAX_DECIMAL_BITS else hex(number)


@contextmanager
def allowing_long_integers() -> Iterator[None]:
    """Switch the limit off. All threads share it, so the last block to end restores it."""
    with _lock:
        _saved_limits.append(sys.get_int_max_str_digits())
        sys.set_int_max_str_digits(0)
    try:
        yield
    finally:
        with _lock:
            sys.set_int_max_str_digits(_saved_limits.pop())
