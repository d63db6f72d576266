"""Model: a protocol by name, with its formulae and its values."""

from __future__ import annotations

import importlib
import inspect
import os
import pkgutil
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeAlias

import sympy
from sympy import Expr

from qrsym import protocols
from qrsym.algebra.numbers import decimal
from qrsym.algebra.parse import exact, plain, substitution
from qrsym.analysis import answers
from qrsym.analysis.case import Request
from qrsym.analysis.quantities import QUANTITIES, TAU, offered
from qrsym.api.formula import Formula
from qrsym.errors import InputError, listing, unknown
from qrsym.markov.chain import Chain
from qrsym.protocols.declaration import Parameter, Protocol

Source: TypeAlias = "str | os.PathLike[str] | Chain | Model"


@cache
def catalogue() -> dict[str, Callable[..., Protocol]]:
    """The bundled models: every file in protocols/ adds its own."""
    found: dict[str, Callable[..., Protocol]] = {}
    for file in pkgutil.iter_modules(protocols.__path__):
        found |= importlib.import_module(f"{protocols.__name__}.{file.name}").__dict__.get(
            "MODELS", {}
        )
    return found


def model(
    source: Source,
    *,
    name: str = "protocol",
    start: str | None = None,
    success: str | None = None,
) -> Model:
    """A model from "name", "name:option=value,...", the path of a protocol file, or a Chain.

    `name` is what to call a Chain. `start` and `success` replace those of a file.
    """
    if isinstance(source, Model):
        return source
    if isinstance(source, Chain):
        return Model(name, Protocol.of(source, f"The protocol {name}"))
    text = os.fspath(source)
    family, _, listed = (part.strip() for part in text.partition(":"))
    if family not in catalogue() and (Path(text).suffix or os.sep in text or Path(text).is_file()):
        from qrsym.readers.chains import read_chain

        chain = read_chain(Path(text), start, success)
        return Model(
            Path(text).stem, Protocol.of(chain, f"The protocol in {Path(text).name}"), text
        )
    if family not in catalogue():
        raise unknown("model", family, catalogue())
    if start or success:
        raise InputError(
            "--start and --success are for protocol files. A bundled model has its own."
        )
    valid, options = inspect.signature(catalogue()[family]).parameters, dict[str, int | str]()
    for item in filter(str.strip, listed.split(",")):
        option, equals, value = (part.strip() for part in item.partition("="))
        if option not in valid:
            raise unknown(f"option of {family}", option, valid)
        if not equals or option in options:
            raise InputError(f"give {option} once, as {family}:{option}=VALUE.")
        options[option] = int(value) if re.fullmatch(r"-?[0-9]{1,18}", value) else value
    spelt = ",".join(f"{option}={options[option]}" for option in valid if option in options)
    return Model(f"{family}:{spelt}".rstrip(":"), catalogue()[family](**options))


@dataclass(frozen=True, repr=False)
class Model:
    """Get one from `qrsym.model`. A value may be a number, text or a SymPy expression."""

    name: str
    _protocol: Protocol
    _file: str | None = None

    def __repr__(self) -> str:
        return f"<Model {self.name}: {listing(self.parameters)}>"

    @property
    def chain(self) -> Chain:
        """The Markov chain."""
        return self._protocol.chain

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of its parameters."""
        return tuple(parameter.name for parameter in self._protocol.parameters)

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of its quantities."""
        return tuple(offered(self._protocol))

    def formula(self, quantity: str, /, **at: Any) -> Formula:
        """The closed form, with expressions in place of any parameters."""
        return Formula(self._request(quantity, at))

    def value(self, quantity: str, /, **at: Any) -> Any:
        """A float, or lists of them. It substitutes first, so it needs no closed form."""
        return answers.each(float, answers.approximate(self._point(quantity, at)))

    def digits(self, quantity: str, /, **at: Any) -> Any:
        """The value as text: 15 significant digits, or as many as are certain."""
        balls = answers.approximate(self._point(quantity, at))
        return answers.each(lambda x: decimal(x) if x.is_finite() else "inf", balls)

    def exact(self, quantity: str, /, **at: Any) -> Any:
        """The exact value, as a SymPy number, or lists of them."""
        return answers.exact(self._point(quantity, at))

    def _point(self, quantity: str, at: Mapping[str, Any]) -> Request:
        """A request in which every input has a number."""
        request = self._request(quantity, at)
        for name, value in request.at.items():
            if value.free_symbols:
                raise InputError(f"{name} must be a number, not {value}. Only show takes symbols.")
        needed = [p for p in request.inputs if p.default is None]
        if needed:
            names = [
                f"{p.name}_1, {p.name}_2, …" if p.indexed else p.option or p.name for p in needed
            ]
            raise InputError(f"no value for {listing(names)}. Give each as --at NAME=VALUE.")
        unset = [p for p in (*request.inputs, request.tau) if p.symbol not in request.at]
        return replace(
            request, at={**request.at, **{p.symbol: sympy.Integer(p.default) for p in unset}}
        )

    def _request(self, quantity: str, at: Mapping[str, Any]) -> Request:
        values = {plain(name): exact(value) for name, value in at.items()}
        if member := self._member(values):
            return member._request(quantity, {**self._protocol.fixed, **values})
        quantity = quantity.replace("_", "-")
        if quantity not in self.quantities:
            raise self._lacks(quantity)
        own = QUANTITIES[quantity].argument
        argument, tau = own and self._unclashed(own), self._unclashed(TAU)
        valid = {p.name: p for p in (*self._protocol.parameters, argument, tau) if p}
        point = dict(self._protocol.assumed)
        for name, value in _chained(values, valid).items():
            if self._protocol.fixed.get(name) == value:
                continue
            if name in self._protocol.fixed:
                raise self._protocol.sizeless(f"{name} other than {self._protocol.fixed[name]}")
            name = name if name in valid else name.removesuffix("_")  # lambda_, from Python
            if name not in valid:
                raise unknown(f"parameter of {self.name}", name, valid)
            if valid[name].indexed:
                raise InputError(f"give {name} round by round: {name}_1, {name}_2, …")
            valid[name].check(value)
            point[valid[name].symbol] = value
        where = self._file or self.name
        return Request(self.name, where, self._protocol, QUANTITIES[quantity], point, argument, tau)

    def _unclashed(self, parameter: Parameter) -> Parameter:
        """The protocol's own names come first: beside its q, a quantile's level is q_."""
        while parameter.name in self.parameters:
            parameter = replace(parameter, name=f"{parameter.name}_")
        return parameter

    @cached_property
    def _options(self) -> Collection[str]:
        """The names of a bundled model's options."""
        make = catalogue().get(self.name.partition(":")[0])
        return inspect.signature(make).parameters if make and self._protocol.trusted else ()

    def _member(self, values: dict[str, Expr]) -> Model | None:
        """The member of a family that the values pick: by an option, or by its p_1, p_2, …."""
        for size in (p for p in self._protocol.parameters if p.option):
            stems = "|".join(p.name for p in self._protocol.parameters if p.indexed)
            places = [re.fullmatch(f"(?:{stems})_([0-9]{{1,9}})", name) for name in values if stems]
            last = max((int(x[1]) for x in places if x), default=None)
            value = values.pop(size.option if size.option in values else size.name, last)
            if value is not None:
                size.check(value := exact(value))
                values[(value.is_number and size.option) or size.name] = value
        picked = {x: values.pop(x) for x in self._options if x in values and values[x].is_number}
        family, _, options = self.name.partition(":")
        kept = [x for x in options.split(",") if x.partition("=")[0] not in picked]
        listed = ",".join([*kept, *(f"{option}={value}" for option, value in picked.items())])
        return model(f"{family}:{listed}") if picked else None

    def _lacks(self, quantity: str) -> InputError:
        if quantity not in QUANTITIES:
            return unknown("quantity", quantity, self.quantities)
        if not self._protocol.build and quantity in offered(
            replace(self._protocol, build=lambda: self.chain)
        ):
            return self._protocol.sizeless(quantity)
        return InputError(f"{self.name} has no {quantity}. It has {listing(self.quantities, 30)}.")


def _chained(values: Mapping[str, Expr], parameters: Collection[str]) -> dict[str, Expr]:
    """The values with each other put in, so that p=exp(-L/22) and L=10 give p a number.

    Expressions for parameters stand in all at once, so p_l=p_r with p_r=p_l exchanges the two.
    """
    values = dict(values)
    for _ in range(len(values)):
        used = {str(symbol) for value in values.values() for symbol in value.free_symbols}
        for name, value in values.items():
            symbol = sympy.Symbol(name)
            if (
                name in used
                and (value.is_number or name not in parameters)
                and not value.has(symbol)
            ):
                put = substitution({symbol: value})
                values = {x: put(v) for x, v in values.items() if x != name or x in parameters}
                break
        else:
            break
    return values
