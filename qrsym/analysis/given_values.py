"""Reads the names and values that a user gives for parameters.

A value may be an expression in other names, as with p=exp(-L/22) and L=10. The functions here turn
each value into an exact SymPy expression, and substitute the values into one another.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

import sympy
from sympy import Expr

from qrsym.algebra.parse import exact, is_infinity, keyboard_text, substitution
from qrsym.errors import InputError
from qrsym.text.identifiers import python_names


def declared_name(name: object, names: Collection[str]) -> str:
    """The one of `names` that is meant. As in generated code, lambda_ may stand for lambda.

    A name that matches none is returned as text, for the caller to refuse.
    """
    if (text := keyboard_text(str(name))) in names:
        return text
    aliases = {f"{x}_": x for x in names} | {new: old for old, new in python_names(names).items()}
    return aliases.get(text, text)


def given_value(value: object) -> Expr:
    """A value as an exact expression, or ∞."""
    if isinstance(value, list | tuple) or getattr(value, "ndim", None):
        raise InputError("a value is one number or expression. For arrays, use a .function().")
    return sympy.oo if is_infinity(value) else exact(value)


def substituted_values(values: Mapping[str, Expr], parameters: Collection[str]) -> dict[str, Expr]:
    """Substitute the values into one another, so that p=exp(-L/22) and L=10 give p a number.

    A name such as L, which is not among the `parameters`, is dropped once it has been substituted.
    A parameter is substituted only if its value is a number. So p_l=p_r with p_r=p_l is kept,
    and exchanges the two.
    """
    values = dict(values)
    for _ in range(len(values)):
        used = {keyboard_text(x.name): x for value in values.values() for x in value.free_symbols}
        for name, value in values.items():
            ready = value.is_number or name not in parameters
            if name in used and ready and not value.has(used[name]):
                put = substitution({used[name]: value})
                values = {x: put(v) for x, v in values.items() if x != name or x in parameters}
                break
        else:  # nothing is left to substitute
            break
    return values


def fully_substituted(values: Mapping[str, Expr], free: Collection[str] = ()) -> dict[str, Expr]:
    """Substitute all the values into one another, and keep every name in the result.

    Only the names in `free`, and names that have no value, remain as symbols.
    """
    found = dict(values)
    for _ in values:  # enough passes for the longest sequence of references
        names = {x: keyboard_text(x.name) for value in found.values() for x in value.free_symbols}
        put = substitution(
            {x: sympy.Symbol(y) if y in free else found.get(y, x) for x, y in names.items()}
        )
        found = {name: put(value) for name, value in found.items()}
    return found
