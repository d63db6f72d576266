"""Finds the pairs in a state of a step rule, and numbers their places.

A rule makes new `HiddenPair` objects in every step, and no two of them are equal. So before a state
is looked up, its first pair is replaced by the one object that stands for place 0, its second by
that for place 1, and so on. States that differ only in their pairs' histories then become equal.
"""

import copy
from collections.abc import Hashable
from functools import cache
from typing import Any

import sympy

from qrsym.noise.hidden_pairs import HiddenPair, History, history_of

_PLAIN = frozenset([int, bool, str, float, type(None)])


@cache
def _pair_at(place: int) -> HiddenPair:
    return HiddenPair(History((place,)))


def numbered(state: Hashable) -> tuple[Hashable, tuple[History, ...]]:
    """The state with a standard pair in each place, and the history of the pair that was there."""
    found: list[History] = []
    return _replaced(state, found), tuple(found)


def _replaced(part: Any, found: list[History]) -> Any:
    """A part of a state with standard pairs. The histories of its own are added to `found`."""
    kind: Any = type(part)
    before = len(found)
    if kind is tuple:
        return tuple([x if type(x) in _PLAIN else _replaced(x, found) for x in part])
    if kind is HiddenPair:
        found.append(history_of(part, ""))
        return _pair_at(before)
    if isinstance(part, tuple | list | frozenset):
        # A set has no order, so its members are taken in the order of their names.
        members = sorted(part, key=repr) if isinstance(part, frozenset) else part
        new = [_replaced(x, found) for x in members]
        return getattr(kind, "_make", kind)(new) if found[before:] else part
    if isinstance(part, dict):
        items = [(key, _replaced(part[key], found)) for key in sorted(part, key=repr)]
        return kind(items) if found[before:] else part
    if kind.__eq__ is object.__eq__ or isinstance(part, sympy.Basic):
        return part
    # Any other object that is compared by its value, such as a dataclass.
    slots = (name for base in kind.__mro__ for name in vars(base).get("__slots__", ()))
    names = [x for x in (*getattr(part, "__dict__", ()), *slots) if not x.startswith("__")]
    fields = {x: _replaced(getattr(part, x), found) for x in names if hasattr(part, x)}
    if found[before:]:
        part = copy.copy(part)
        for name, value in fields.items():
            object.__setattr__(part, name, value)
    return part
