"""Finds the bundled models, and makes the `Protocol` for a text such as "swap-asap:links=3".

A "family" is one entry of MODELS in a file of this package: a name, and a function that returns a
protocol. That function's arguments are the family's "options", and values for them pick a "member".
"""

import importlib
import inspect
import pkgutil
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

from qrsym import protocols
from qrsym.declarations.parameters import Parameter
from qrsym.declarations.protocol import Origin, Protocol
from qrsym.errors import InputError, unknown


@cache
def families() -> dict[str, Callable[..., Protocol]]:
    """Each family's function by its name, gathered from MODELS in every file of this package."""
    found: dict[str, Callable[..., Protocol]] = {}
    for file in pkgutil.iter_modules(protocols.__path__):
        found |= getattr(importlib.import_module(f"{protocols.__name__}.{file.name}"), "MODELS", {})
    return found


def files() -> dict[str, Path]:
    """The bundled models that are protocol files, by name."""
    return {path.stem: path for path in sorted(Path(protocols.__path__[0]).glob("*.toml"))}


@cache
def options(family: str | None) -> Mapping[str, object]:
    """A family's options, with their defaults."""
    if family is None:
        return {}
    return {x.name: x.default for x in inspect.signature(families()[family]).parameters.values()}


def bundled(family: str, chosen: Mapping[str, int | str]) -> Protocol:
    """The member of a family that has these options."""
    # The options are put in the family's order, so that a member has only one name.
    chosen = {option: chosen[option] for option in options(family) if option in chosen}
    name = f"{family}:{','.join(f'{option}={value}' for option, value in chosen.items())}"
    # An option that is a word takes no value from --at, so a user's symbol may have its name.
    arguments = inspect.signature(families()[family]).parameters.values()
    return replace(
        families()[family](**chosen),
        name=name.rstrip(":"),
        origin=Origin(family, chosen),
        member=lambda picked: bundled(family, {**chosen, **picked}),
        options=tuple(x.name for x in arguments if x.annotation is not str),
    )


def with_symbolic_option(protocol: Protocol, option: str) -> Protocol:
    """The same bundled protocol with an option left a symbol, such as cutoff=c for cutoff=3.

    The option changes only if the family's file has a module-level `Parameter` that stands for it.
    """
    assert protocol.origin.family
    module = inspect.getmodule(families()[protocol.origin.family])
    declared = (x for x in vars(module).values() if isinstance(x, Parameter))
    symbols = {x.option: x.name for x in declared if x.option == option}
    return bundled(protocol.origin.family, {**protocol.origin.options, **symbols})


def named(text: str) -> Protocol:
    """The protocol for the text "name" or "name:option=value,..."."""
    family, _, listed = (part.strip() for part in text.partition(":"))
    if family in files():
        raise InputError(f"{family} has no options. Give its size with --at, like any parameter.")
    if family not in families():
        raise unknown("model", family, [*families(), *files()])
    chosen: dict[str, int | str] = {}
    for item in filter(str.strip, listed.split(",")):
        option, equals, value = (part.strip() for part in item.partition("="))
        if option not in options(family):
            raise unknown(f"option of {family}", option, options(family))
        if not equals or option in chosen:
            raise InputError(f"give {option} once, as {family}:{option}=VALUE.")
        chosen[option] = int(value) if re.fullmatch(r"-?[0-9]{1,18}", value) else value
    return bundled(family, chosen)
