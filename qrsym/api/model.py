"""Model: a protocol by name, with its formulae and its values."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, TypeAlias

from flint import arb
from sympy import Expr

from qrsym.algebra.numeric_value import decimal
from qrsym.analysis import numeric_values, point_derivative
from qrsym.analysis.evaluation import Nested, each
from qrsym.analysis.question import ask, offered
from qrsym.api.formula import Formula
from qrsym.declarations.from_chain import of_chain
from qrsym.declarations.from_tree import of_tree
from qrsym.declarations.protocol import Protocol
from qrsym.errors import InputError, listing
from qrsym.markov.chain import Chain
from qrsym.protocols import catalogue
from qrsym.text.console_encoding import for_console
from qrsym.text.name_hints import hinting
from qrsym.trees.operations import Pair

Source: TypeAlias = "str | os.PathLike[str] | Chain | Pair | Model"


@hinting("option")
def model(
    source: Source,
    *,
    name: str = "protocol",
    start: str | None = None,
    success: str | None = None,
    layout: str | None = None,
) -> Model:
    """A model from "name", "name:option=value,...", the path of a protocol file, a Chain or a tree.

    `name` is what to call a Chain or a tree. `start` and `success` replace those of a file.
    """
    if isinstance(source, Model):
        return source
    if isinstance(source, Chain | Pair):
        title = f"The protocol {name}"
        made = of_chain(source, title) if isinstance(source, Chain) else of_tree(source, title)
        return Model(replace(made, name=name))
    text = os.fspath(source)
    bundled = text.partition(":")[0].strip() in catalogue.families()
    if not bundled and (Path(text).suffix or os.sep in text or Path(text).is_file()):
        from qrsym.formats.protocol_files import read_protocol

        return Model(read_protocol(Path(text), start, success, layout))
    if bundled and (start or success or layout):
        raise InputError(
            "--start and --success are for protocol files, as is --layout. A bundled model has "
            "its own."
        )
    return Model(catalogue.named(text))


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """Get one from `qrsym.model`. A value may be a number, text or a SymPy expression."""

    protocol: Protocol  # what it declares, which is not part of the public interface

    def __repr__(self) -> str:
        return for_console(f"<Model {self.name}: {listing(self.parameters)}>")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        same_family = bool(self.family) and self.family == other.family
        return self.protocol is other.protocol or (same_family and self.options == other.options)

    def __hash__(self) -> int:
        return hash(self.family or self.protocol)

    @property
    def name(self) -> str:
        """Its name, with any options."""
        return self.protocol.name

    @property
    def family(self) -> str | None:
        """The name of a bundled model, without its options."""
        return self.protocol.origin.family

    @property
    def options(self) -> Mapping[str, object]:
        """All the options of a bundled model."""
        return MappingProxyType({**catalogue.options(self.family), **self.protocol.origin.options})

    @property
    def chain(self) -> Chain:
        """The Markov chain."""
        return self.protocol.chain({})

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of its parameters."""
        return tuple(parameter.name for parameter in self.protocol.parameters)

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of its quantities."""
        return tuple(offered(self.protocol))

    def formula(self, quantity: str, /, **at: object) -> Formula:
        """The closed form, with expressions in place of any parameters."""
        return Formula(ask(self.protocol, quantity, at))

    def value(self, quantity: str, diff: str | None = None, /, **at: object) -> Any:
        """A float, or lists of them. It substitutes first, so it needs no closed form.

        With a name as the second argument, this and the next two give the derivative in it.
        """
        return each(float, self._balls(quantity, diff, at))

    def digits(self, quantity: str, diff: str | None = None, /, **at: object) -> Any:
        """The value as text: 15 significant digits, or as many as are certain."""
        return each(decimal, self._balls(quantity, diff, at))

    def exact(self, quantity: str, diff: str | None = None, /, **at: object) -> Expr:
        """The exact value, as a SymPy number, or lists of them."""
        asked = ask(self.protocol, quantity, at, numbers=True)
        if diff is None:
            return numeric_values.exact(asked)
        return point_derivative.exactly(point_derivative.line(asked, at, diff))

    def _balls(self, quantity: str, diff: str | None, at: Mapping[str, object]) -> Nested[arb]:
        asked = ask(self.protocol, quantity, at, numbers=True)
        if diff is None:
            return numeric_values.approximate(asked)
        return point_derivative.approximately(point_derivative.line(asked, at, diff))
