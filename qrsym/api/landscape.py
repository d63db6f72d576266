"""Some quantities of a model at many points: by generated functions where there are any."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from qrsym.algebra.parse import exact, plain, substitution
from qrsym.analysis import methods
from qrsym.analysis.calculus import own_parameters
from qrsym.analysis.evaluation import entries
from qrsym.analysis.question import Question, require_whole, spelt, unrounded
from qrsym.analysis.sensitivity import resolved
from qrsym.api.model import Model, question
from qrsym.errors import InputError, listing, unknown
from qrsym.protocols import catalogue
from qrsym.protocols.declaration import Parameter
from qrsym.solvers.search import Axis, Floats
from qrsym.writers import signatures
from qrsym.writers.names import python_names


class Landscape:
    """Quantities as functions of the names that have ranges. Each takes the values it knows."""

    def __init__(
        self,
        model: Model,
        quantities: Iterable[str],
        over: Mapping[str, tuple[Expr, Expr]],
        at: Mapping[str, Expr],
        mentioned: Collection[str],
    ) -> None:
        """`mentioned` are names that count as used, though no value holds them."""
        self.model, self.symbols = model, [sympy.Symbol(name) for name in over]
        self.errors: list[InputError] = []  # one for each point that had no value
        given = {**at, **dict(zip(over, self.symbols, strict=True))}
        inner = {plain(x.name) for value in at.values() for x in value.free_symbols}
        self._sizes = {*model.options, *(p.name for p in model.protocol.parameters if p.option)}
        lowest = resolved({**at, **{name: low for name, (low, _) in over.items()}})
        stems = [p.name for p in model.protocol.parameters if p.indexed]
        picks = {x: y for x, y in lowest.items() if x in self._sizes or x.split("_")[0] in stems}
        probes = {name: question(model, name, picks) for name in quantities}
        self._probes = {probe.quantity.name: probe for probe in probes.values()}
        self._own = {plain(p.name): p for x in probes.values() for p in own_parameters(x)}
        self._picks = picks.keys()
        names = {name: spelt(name, self._own, python_names) for name in given}
        for name, own in names.items():
            if own not in (*self._own, *picks, *inner, *mentioned):
                raise unknown(f"parameter of {model.name}", name, [*self._own, *model.options])
        if len({*names.values()}) < len(names):
            raise InputError(f"a parameter is given twice, among {listing(names)}. Keep one name.")
        defaults = {x: exact(p.default) for x, p in self._own.items() if p.default is not None}
        self.values = resolved(defaults | {names[x]: y for x, y in given.items()} | given, over)
        self.axes = [
            self._axis(x, *ends) for x, ends in zip(self.symbols, over.values(), strict=True)
        ]
        counts = {*self._sizes, *(name for name, p in self._own.items() if p.whole)}
        self.stepped = [  # real names that are taken in whole steps
            x for x, axis in zip(over, self.axes, strict=True) if axis.whole and x not in counts
        ]
        for name in self._probes:
            self._require_values(name)

    @property
    def quantities(self) -> list[str]:
        """Their names, as the catalogue spells them."""
        return list(self._probes)

    def _axis(self, x: Expr, low: Expr, high: Expr) -> Axis:
        own = {p.symbol: self.values.get(name, p.symbol) for name, p in self._own.items()}
        whole = any(x in probe.on_grid(own) for probe in self._probes.values())
        whole |= any(x in unrounded(self.values[y]) for y in self._sizes & self.values.keys())
        for end in (low, high):
            if whole:
                require_whole(x, end)
            for name in (name for name, value in self.values.items() if value == x):
                if name in self._own:
                    self._own[name].check(end)
        return Axis(float(low), float(high), whole)

    def _require_values(self, quantity: str) -> None:
        probe = self._probes[quantity]
        if probe.quantity.axes:
            raise InputError(f"{quantity} is not one number, so it has no optimum and no bound.")
        needed = {plain(p.name) for p in probe.inputs}
        held = (self.values.get(name, sympy.Symbol(name)) for name in needed)
        missing = {x.name for value in held for x in value.free_symbols} - {*map(str, self.symbols)}
        if missing:
            raise InputError(
                f"no value for {listing(sorted(missing))}. Give each with --at or --over."
            )

    def _taken(self, quantity: str, values: Mapping[str, Expr]) -> dict[str, Expr]:
        own = {plain(p.name) for p in own_parameters(self._probes[quantity])}
        return {x: value for x, value in values.items() if x in own or x in self._picks}

    def asked(self, quantity: str, point: Iterable[float]) -> Question:
        """One quantity's question at a point."""
        put = substitution(dict(zip(self.symbols, map(exact, point), strict=True)))
        values = self._taken(quantity, {name: put(x) for name, x in self.values.items()})
        return question(self.model, quantity, values, numbers=True)

    def balls(self, quantities: Iterable[str], point: Collection[float]) -> dict[str, arb]:
        """The values at one point. They share its chain, or the distributions of its tree."""
        found: dict[str, arb] = {}
        first = None
        # A tree's fidelity brings its latency along, but not the other way round.
        for asked in sorted(
            (self.asked(x, point) for x in quantities), key=lambda x: x.quantity.time != 0
        ):
            first = first or asked
            shared = replace(asked, views=first.views) if asked.at == first.at else asked
            (found[asked.quantity.name],) = entries(methods.approximate(shared))
        return found

    @cached_property
    def functions(self) -> dict[str, Callable[[Floats], Floats]]:
        """A function of rows of points for each quantity, or none at all."""
        with suppress(InputError):
            return {name: self._function(name) for name in self._probes}
        return {}

    def _function(self, quantity: str) -> Callable[[Floats], Floats]:
        model, values = self.model, self._taken(quantity, self.values)
        for option in [x for x in model.options if x in values and not values[x].is_number]:
            assert model.family
            module = inspect.getmodule(catalogue.families()[model.family])
            declared = (x for x in vars(module).values() if isinstance(x, Parameter))
            symbols = {x.option: x.name for x in declared if x.option == option}
            chosen = {**self._probes[quantity].protocol.options, **symbols}
            model = Model(catalogue.bundled(model.family, chosen))
        asked = question(model, quantity, values)
        function, columns = signatures.compiled(asked), [x.name for x in self.symbols]
        places = {p.name: columns.index(plain(p.name)) for p in asked.inputs}

        def at(points: Floats) -> Floats:
            try:
                found = function(**{name: points[:, i] for name, i in places.items()})
            except ValueError as error:  # some lie outside the model's domain
                if len(points) > 1:
                    return np.concatenate([at(half) for half in np.array_split(points, 2)])
                self.errors.append(InputError(f"{error}."))
                found = math.nan
            return np.broadcast_to(found, len(points))

        return at

    def floats(self, points: Floats, quick: bool) -> Floats:
        """A row of values for each point, and NaN where there are none."""
        if quick:
            return np.column_stack([function(points) for function in self.functions.values()])
        table = np.full((len(points), len(self._probes)), math.nan)
        for row, point in zip(table, points.tolist(), strict=True):
            try:
                balls = self.balls(self._probes, point)
                row[:] = [float(balls[name]) for name in self._probes]
            except InputError as error:
                self.errors.append(error)
        return table
