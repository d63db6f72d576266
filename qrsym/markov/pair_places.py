"""Finds the pairs in a state of a step rule, and numbers their places.

A rule makes new `HiddenPair` objects in every step, and no two of them are equal. So before a state
is looked up, its first pair is replaced by the one object that stands for place 0, its second by
that for place 1, and so on. States that differ only in their pairs' histories then become equal.
"""

import copy
from collections.abc import Hashable
from enum import Enum
from functools import cache
from types import MemberDescriptorType
from typing import Any

import sympy

from qrsym.errors import InputError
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
        if not found[before:]:
            return part
        # A subclass, such as a NamedTuple, may take other arguments than its members.
        base: Any = tuple if isinstance(part, tuple) else frozenset
        return new if isinstance(part, list) else base.__new__(kind, new)
    if isinstance(part, dict):
        items = [(key, _replaced(part[key], found)) for key in sorted(part, key=repr)]
        return kind(items) if found[before:] else part
    if isinstance(part, sympy.Basic | Enum | type):
        return part
    fields = _fields(part)
    if kind.__eq__ is object.__eq__:  # it is equal only to itself, so it cannot be rebuilt
        inner = (x for y in fields.values() for x in (y if isinstance(y, tuple | list) else [y]))
        if any(isinstance(x, HiddenPair) for x in inner):
            raise InputError(
                f"a state keeps a pair in an object of the class {kind.__name__}, which is not "
                "compared by its contents. Use a tuple, a NamedTuple or a frozen dataclass."
            )
        return part
    fields = {name: _replaced(value, found) for name, value in fields.items()}
    if found[before:]:
        part = copy.copy(part)
        for name, value in fields.items():
            object.__setattr__(part, name, value)
    return part


def _fields(part: object) -> dict[str, object]:
    """An object's attributes, including those in its slots."""
    members = (item for base in type(part).__mro__ for item in vars(base).items())
    slots = (name for name, x in members if isinstance(x, MemberDescriptorType))
    names = (*getattr(part, "__dict__", ()), *slots)
    return {x: getattr(part, x) for x in names if hasattr(part, x) and not x.startswith("__")}
