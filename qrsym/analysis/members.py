"""Picks the member of a family of protocols that a user's values ask for.

A "family" is a protocol with options, such as `nested` with `levels`, or a user's function of n. A
"size" is a parameter that stands for an option, as k stands for `levels`. A number for an option
picks a "member", through `Protocol.member`.
"""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

import sympy
from sympy import Expr

from qrsym.algebra.parse import keyboard_text, substitution
from qrsym.analysis.given_values import given_value
from qrsym.declarations.parameters import Parameter
from qrsym.declarations.protocol import Protocol
from qrsym.errors import InputError, note
from qrsym.protocols import catalogue


def pick_member(
    protocol: Protocol, given: Mapping[str, Expr], numbers: bool = False
) -> tuple[Protocol, dict[str, Expr], dict[str, Expr]]:
    """The member that the values pick, the values that are left for it, and those of the options.

    A size is given by its option (rounds=3), by its symbol (n=3), or by the last of p_1, p_2, ….
    Its default applies with `numbers`, or if it cannot stay a symbol. With no number for any
    option, the member is the protocol itself.
    """
    values, options = dict(given), _own_options(protocol)
    for option, size in protocol.sizes.items():
        if option != size.name and {option, size.name} <= values.keys():
            raise InputError(f"{option} and {size.name} are the same size. Give one of them.")
        value = values.pop(
            option if option in values else size.name, _from_lists(protocol, size, given)
        )
        if value is None and size.default is not None and (numbers or protocol.needs_sizes):
            value = given_value(size.default)
        if value is not None:
            size.check(value)
            values[option if value.is_number else size.name] = value
        options[option] = options[size.name] = size.symbol if value is None else value
    names = (*protocol.options, *protocol.sizes)
    picked = {x: values.pop(x) for x in names if x in values and values[x].is_number}
    if not (picked and protocol.member):
        return protocol, values, options
    member = protocol.member({x: _as_option(number) for x, number in picked.items()})
    if protocol.ranged and not protocol.options:  # a member of a user's file is named as the file
        member = replace(member, title=protocol.title, name=protocol.name, origin=protocol.origin)
    for p in (x for x in protocol.parameters if x.indexed and x.name in values):
        entries = (x.name for x in member.parameters if re.fullmatch(f"{p.name}_[0-9]+", x.name))
        values = dict.fromkeys(entries, values.pop(p.name)) | values  # one value for the whole list
    known = {x: number for x, number in (options | picked).items() if number.is_number}
    # Another value may depend on a size, as p=1/n does.
    inside = {x for value in values.values() for x in value.free_symbols}
    put = substitution({x: known[name] for x in inside if (name := keyboard_text(x.name)) in known})
    fixed = {x: sympy.Integer(number) for x, number in protocol.fixed.items()}
    values = {**fixed, **{x: put(value) for x, value in values.items()}}
    member, values, inner = pick_member(member, values, numbers)
    return member, values, inner | known


def note_inferred_sizes(protocol: Protocol, values: Collection[str]) -> None:
    """Say which sizes the entries p_1, p_2, … set, since a user may have meant to keep a symbol."""
    for option, size in protocol.sizes.items():
        if not {option, size.name} & {*values} and (n := _from_lists(protocol, size, values)):
            note(f"{size.name} is taken to be {n}, by the last entry of a list that has a value.")


def _from_lists(protocol: Protocol, size: Parameter, values: Collection[str]) -> Expr | None:
    """The size at which a list ends with the last of its entries p_1, p_2, … that has a value."""
    found = []
    for p in protocol.parameters:
        if p.span and (beyond := p.span[1] - size.symbol).is_Integer:
            matches = (re.fullmatch(f"{re.escape(p.name)}_([0-9]{{1,9}})", name) for name in values)
            found += [int(x[1]) - beyond for x in matches if x]
    return max(found, default=None)


def _own_options(protocol: Protocol) -> dict[str, Expr]:
    """The numbers that a bundled model has for its options already."""
    options = {**catalogue.options(protocol.origin.family), **protocol.origin.options}
    return {name: sympy.Integer(x) for name, x in options.items() if isinstance(x, int)}


def _as_option(number: Expr) -> int | str:
    return int(number) if number.is_Integer else "inf" if number is sympy.oo else str(number)


def default_member(protocol: Protocol) -> Protocol:
    """The protocol itself or, if its sizes cannot stay symbols, the member at their defaults."""
    return pick_member(protocol, {})[0]


def small_member(protocol: Protocol) -> Protocol:
    """A member that shows what parameters and quantities a family has, if it has none itself."""
    family = default_member(protocol)
    for size in (1, 2, 4) if family.needs_sizes else ():
        with suppress(Exception):  # a user's function need not allow for every size
            return pick_member(family, dict.fromkeys(family.sizes, sympy.Integer(size)))[0]
    return family
