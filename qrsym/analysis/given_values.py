"""The values that a user gives for parameters, and how they are put into each other."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import sympy
from sympy import Expr

from qrsym.algebra.parse import exact, is_infinity, plain, substitution
from qrsym.errors import InputError
from qrsym.text.identifiers import python_names


def declared_name(name: object, names: Collection[str]) -> str:
    """A name as it stands among `names`, if it is one of theirs in generated code."""
    if (text := plain(str(name))) in names:
        return text
    aliases = {f"{x}_": x for x in names} | {new: old for old, new in python_names(names).items()}
    return aliases.get(text, text)


def given_value(value: object) -> Expr:
    """A value as an exact expression, or ∞."""
    if isinstance(value, list | tuple) or getattr(value, "ndim", None):
        raise InputError("a value is one number or expression. For arrays, use a .function().")
    return sympy.oo if is_infinity(value) else exact(value)


def chained(values: Mapping[str, Expr], parameters: Collection[str]) -> dict[str, Expr]:
    """The values with each other put in, so that p=exp(-L/22) and L=10 give p a number.

    Expressions for parameters stand in all at once, so p_l=p_r with p_r=p_l exchanges the two.
    """
    values = dict(values)
    for _ in range(len(values)):
        used = {plain(x.name): x for value in values.values() for x in value.free_symbols}
        for name, value in values.items():
            ready = value.is_number or name not in parameters
            if name in used and ready and not value.has(used[name]):
                put = substitution({used[name]: value})
                values = {x: put(v) for x, v in values.items() if x != name or x in parameters}
                break
        else:
            break
    return values


def resolved(values: Mapping[str, Expr], free: Collection[str] = ()) -> dict[str, Expr]:
    """The values put into each other, by name, until they hold only what is free or has none."""
    found = dict(values)
    for _ in values:
        held = {x: plain(x.name) for value in found.values() for x in value.free_symbols}
        put = substitution(
            {x: sympy.Symbol(y) if y in free else found.get(y, x) for x, y in held.items()}
        )
        found = {name: put(value) for name, value in found.items()}
    return found
