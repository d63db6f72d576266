"""Some quantities of a model at many points: by generated functions where there are any."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import count

import numpy as np
import sympy
from flint import arb
from numpy.typing import NDArray
from sympy import Expr

from qrsym.algebra.parse import exact, plain, substitution
from qrsym.analysis import numeric_values, numpy_function
from qrsym.analysis.evaluation import entries
from qrsym.analysis.formula_calculus import own_parameters
from qrsym.analysis.given_values import declared_name, given_value, resolved
from qrsym.analysis.question import Question, ask, unrounded
from qrsym.declarations.parameters import Parameter
from qrsym.declarations.protocol import Protocol
from qrsym.errors import InputError, TooLargeError, listing, unknown
from qrsym.protocols import catalogue
from qrsym.studies.ranges import EXACT_UP_TO, Axis, Floats, parsed_range, require_whole

FEW = 30  # points that are quicker to solve than a function is to make
MINUTE = 60.0  # of processor time, for the rest of a grid
_WARM_UP = 2.0  # seconds that are not held against a grid: imports, caches and bad luck
_FAR = 1e18  # where the finite numbers of a range without an end stop


class Sweep:
    """Quantities as functions of the names that have ranges. Each takes the values it knows."""

    def __init__(
        self,
        protocol: Protocol,
        quantities: Iterable[str],
        ranges: Mapping[str, tuple[object, object]],
        values: Mapping[str, object],
        mentioned: Collection[str] = (),
    ) -> None:
        """`mentioned` are names that count as used, though no value holds them."""
        over = {plain(str(name)): parsed_range(name, ends) for name, ends in ranges.items()}
        at = {plain(str(name)): given_value(value) for name, value in values.items()}
        for name in over.keys() & at.keys():
            raise InputError(f"{name} has both a range and a value. Give it one of them.")
        self.options = catalogue.options(protocol.origin.family)
        self.protocol, self.symbols = protocol, [sympy.Symbol(name) for name in over]
        self.at, self.ranges = at, over
        self.errors: dict[type, InputError] = {}  # the first of each kind, where a point had one
        given = {**at, **dict(zip(over, self.symbols, strict=True))}
        inner = {plain(x.name) for value in at.values() for x in value.free_symbols}
        self._sizes = {*self.options, *(p.name for p in protocol.parameters if p.option)}
        for p in protocol.parameters:
            for end in over.get(p.option or "", ()):
                replace(p, name=str(p.option)).check(end)
        lowest = resolved({**at, **{name: low for name, (low, _) in over.items()}})
        stems = [p.name for p in protocol.parameters if p.indexed]
        picks = {x: y for x, y in lowest.items() if x in self._sizes or x.split("_")[0] in stems}
        probes = {name: ask(protocol, name, picks) for name in quantities}
        self.probes = {probe.quantity.name: probe for probe in probes.values()}
        self._own = {plain(p.name): p for x in probes.values() for p in own_parameters(x)}
        self._picks = picks.keys()
        names = {name: declared_name(name, self._own) for name in given}
        for name, own in names.items():
            if own not in (*self._own, *picks, *inner, *mentioned):
                raise unknown(f"parameter of {protocol.name}", name, [*self._own, *self.options])
        if len({*names.values()}) < len(names):
            raise InputError(f"a parameter is given twice, among {listing(names)}. Keep one name.")
        defaults = {
            x: given_value(p.default) for x, p in self._own.items() if p.default is not None
        }
        members = (p for x in probes.values() for p in x.protocol.parameters)
        self._defaults = (defaults.keys() & {plain(p.name) for p in members}) - {*names.values()}
        self.values = resolved(defaults | {names[x]: y for x, y in given.items()} | given, over)
        self.axes = [
            self._axis(x, *ends) for x, ends in zip(self.symbols, over.values(), strict=True)
        ]
        counts = {*self._sizes, *(name for name, p in self._own.items() if p.whole)}
        self.stepped = [  # real names that are taken in whole steps
            x for x, axis in zip(over, self.axes, strict=True) if axis.whole and x not in counts
        ]
        for name in self.probes:
            self._require_values(name)
        for place in range(len(over)):
            self._require_reach(place)

    @property
    def quantities(self) -> list[str]:
        """Their names, as the catalogue spells them."""
        return list(self.probes)

    def _axis(self, x: Expr, low: Expr, high: Expr) -> Axis:
        own = {p.symbol: self.values.get(name, p.symbol) for name, p in self._own.items()}
        whole = any(x in probe.on_grid(own) for probe in self.probes.values())
        whole |= any(x in unrounded(self.values[y]) for y in self._sizes & self.values.keys())
        for end in (low, high):
            if whole and end is not sympy.oo:
                require_whole(x, end)
            for name in (name for name, value in self.values.items() if value == x):
                if name in self._own:
                    self._own[name].check(end)
        first = float(low)
        last = float(high) if high is not sympy.oo else max(_FAR, min(1e6 * first, 1e308))
        coarse = whole and max(-first, last) > EXACT_UP_TO
        if low != high and last - first <= coarse * 1e-6 * abs(last):
            raise InputError(
                f"the ends of the range of {x} are too close for floating point. Give a range to "
                f"n, and write {x} in terms of n with --at."
            )
        return Axis(first, last, whole)

    def _require_reach(self, place: int) -> None:
        """Refuse a range of sizes if nine tenths of it are out of reach.

        To find where its values end would take the largest chains that can be built, one by one.
        """
        x, axis = self.symbols[place], self.axes[place]
        sizes = [y for y in self._sizes & self.values.keys() if self.values[y].has(x)]
        if not sizes or not axis.whole or axis.high - axis.low < FEW:
            return
        point = [y.low if y.whole else y.low / 2 + y.high / 2 for y in self.axes]
        point[place] = max(axis.low, axis.high / 10 // 1)
        put = substitution(dict(zip(self.symbols, self.numbers(point), strict=True)))
        try:
            ask(self.protocol, self.quantities[0], {y: put(self.values[y]) for y in sizes})
            try:
                self.balls(self.quantities, point)
            except InputError as error:
                if isinstance(error, TooLargeError) and not self.functions:
                    raise
        except InputError as error:
            raise type(error)(
                f"most of the range of {x} is out of reach, so narrow it. "
                f"At {x} = {point[place]:.15g}: {error}"
            ) from None

    def parameter(self, name: str) -> Parameter | None:
        """The parameter that a name with a range is, or else the one that it stands for."""
        own = [*self.protocol.parameters, *self._own.values()]
        named = (p for p in own if name in (plain(p.name), p.option))
        held = (p for p in own if self.values.get(plain(p.name)) == sympy.Symbol(name))
        return next(named, None) or next(held, None)

    def _require_values(self, quantity: str) -> None:
        probe = self.probes[quantity]
        if probe.quantity.axes:
            raise InputError(f"{quantity} is not one number, so it has no optimum, bound or curve.")
        needed = {plain(p.name) for p in probe.inputs}
        held = (self.values.get(name, sympy.Symbol(name)) for name in needed)
        missing = {x.name for value in held for x in value.free_symbols} - {*map(str, self.symbols)}
        if missing:
            raise InputError(
                f"no value for {listing(sorted(missing))}. Give each with --at or --over."
            )

    def _taken(self, quantity: str, values: Mapping[str, Expr]) -> dict[str, Expr]:
        own = {plain(p.name) for p in own_parameters(self.probes[quantity])}
        return {x: value for x, value in values.items() if x in own or x in self._picks}

    def numbers(self, point: Iterable[float]) -> list[Expr]:
        """A point's exact coordinates. The top of an axis stands for ∞ if its range has no end."""
        found = []
        for x, axis, (low, high) in zip(point, self.axes, self.ranges.values(), strict=True):
            ends = {axis.low: low, axis.high: high}
            found.append(ends[x] if x in ends else exact(x))
        return found

    def general(self, quantity: str) -> Question:
        """One quantity's question, with symbols for the names that have ranges."""
        protocol, values = self.protocol, self._taken(quantity, self.values)
        for option in [x for x in self.options if x in values and not values[x].is_number]:
            protocol = catalogue.with_symbolic_option(self.probes[quantity].protocol, option)
        # With its size a symbol, a family may lack some parameters whose defaults are in `values`.
        lacking = self._defaults - {plain(p.name) for p in protocol.parameters}
        return ask(protocol, quantity, {x: y for x, y in values.items() if x not in lacking})

    def asked(self, quantity: str, point: Iterable[float]) -> Question:
        """One quantity's question at a point."""
        put = substitution(dict(zip(self.symbols, self.numbers(point), strict=True)))
        values = self._taken(quantity, {name: put(x) for name, x in self.values.items()})
        return ask(self.protocol, quantity, values, numbers=True)

    def balls(self, quantities: Iterable[str], point: Collection[float]) -> dict[str, arb]:
        """The values at one point. They share its chain, or the distributions of its tree."""
        found: dict[str, arb] = {}
        first = None
        # A tree's fidelity brings its latency along, but not the other way round.
        for asked in sorted(
            (self.asked(x, point) for x in quantities), key=lambda x: x.quantity.time_power != 0
        ):
            first = first or asked
            shared = replace(asked, chains=first.chains) if asked.at == first.at else asked
            (found[asked.quantity.name],) = entries(numeric_values.approximate(shared))
        return found

    @cached_property
    def functions(self) -> dict[str, Callable[[Floats], Floats]]:
        """A function of rows of points for each quantity, or none at all."""
        with suppress(InputError):
            return {name: self._function(name) for name in self.probes}
        return {}

    def _function(self, quantity: str) -> Callable[[Floats], Floats]:
        asked = self.general(quantity)
        function, columns = numpy_function.compiled(asked), [x.name for x in self.symbols]
        places = {p.name: columns.index(plain(p.name)) for p in asked.inputs}

        def at(points: Floats) -> Floats:
            try:
                found = function(**{name: points[:, i] for name, i in places.items()})
            except ValueError as error:  # some lie outside the model's domain
                if len(points) > 1:
                    return np.concatenate([at(half) for half in np.array_split(points, 2)])
                self.errors.setdefault(InputError, InputError(f"{error}."))
                found = math.nan
            return np.broadcast_to(found, len(points))

        return at

    def floats(self, points: Floats, quick: bool) -> Floats:
        """A row of values for each point, and NaN where there are none."""
        if quick:
            endless = [high is sympy.oo for _, high in self.ranges.values()]
            if any(endless):
                tops = np.where(endless, [axis.high for axis in self.axes], math.nan)
                points = np.where(points == tops, math.inf, points)
            return np.column_stack([function(points) for function in self.functions.values()])
        table = np.full((len(points), len(self.probes)), math.nan)
        for row, point in zip(table, points.tolist(), strict=True):
            try:
                balls = self.balls(self.probes, point)
                row[:] = [float(balls[name]) for name in self.probes]
            except InputError as error:
                self.errors.setdefault(type(error), error.with_traceback(None))
        return table


def paced(size: int, quick: bool) -> Iterator[tuple[NDArray[np.int64], float]]:
    """The numbers below `size` in batches, each with the seconds that the caller still needs.

    The stride is the golden section of `size`, so the numbers so far are always a fair sample of a
    grid. The estimate is in processor time, which other programs do not use up. It leaves out the
    slowest batch, so that one costly point does not decide.
    """
    stride = next(x for x in count(int(0.618034 * size)) if math.gcd(x, size) == 1)
    done, spent, longest = 0, 0.0, 0.0
    while done < size:
        end = min(done + (min(max(done, 32), 2**16) if quick else 1), size)
        rest = (spent - longest - _WARM_UP) / max(done, 1) * (size - done)
        start = time.thread_time()
        yield np.arange(done, end) * stride % size, rest
        taken = time.thread_time() - start
        done, spent, longest = end, spent + taken, max(longest, taken)
