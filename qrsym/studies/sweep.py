"""Evaluates some quantities of a model at many points. `sweep`, `plot` and `optimize` share it.

A variable is a name that the user gave a range. It may be a parameter, a model's option such as
`links`, or a symbol inside a value, as L is in p=exp(-L/22). A point has a float for each variable.

There are two ways to evaluate. The vectorised way generates a NumPy function for each quantity,
which takes a while to make and is then fast. The other way solves the model at each point, as
`qrsym eval` does, and gives balls (Arb's midpoint-radius intervals).

A question is one quantity of one protocol, with values for some parameters.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from qrsym.algebra.parse import exact, keyboard_text, substitution
from qrsym.analysis import numeric_values, numpy_function
from qrsym.analysis.evaluation import Quantity, entries
from qrsym.analysis.formula_calculus import own_parameters
from qrsym.analysis.given_values import declared_name, fully_substituted, given_value
from qrsym.analysis.question import Question, ask, unrounded
from qrsym.declarations.parameters import Parameter
from qrsym.declarations.protocol import Protocol
from qrsym.errors import InputError, TooLargeError, listing, unknown
from qrsym.protocols import catalogue
from qrsym.studies.grid import Range
from qrsym.studies.ranges import EXACT_UP_TO, Axis, Floats, require_whole

if TYPE_CHECKING:
    from qrsym.analysis.best_policy import BestPolicy

_PROVED_UP_TO = 100  # states, up to which the best policy at each point is confirmed in fractions
FEW_POINTS = 30  # solving this many points one by one is quicker than generating a function
_FAR = 1e18  # the top of the axis for a range that ends at ∞


class Sweep:
    """Quantities as functions of the variables. Making one checks the names, ranges and values."""

    def __init__(
        self,
        protocol: Protocol,
        quantities: Iterable[str],
        ranges: Mapping[str, Range],
        values: Mapping[str, object],
        mentioned: Collection[str] = (),
    ) -> None:
        """`mentioned` are further names to accept, such as those in a requirement's bound."""
        self.protocol = protocol
        self.ranges = {keyboard_text(str(name)): x.ends for name, x in ranges.items()}
        self.at = {keyboard_text(str(name)): given_value(value) for name, value in values.items()}
        if both := self.ranges.keys() & self.at.keys():
            raise InputError(f"{both.pop()} has both a range and a value. Give it one of them.")
        self.symbols = [sympy.Symbol(name) for name in self.ranges]
        self.options = [*dict.fromkeys((*protocol.options, *protocol.sizes))]
        # The names that set the size or the kind of a family's member: options and their symbols.
        self._sizes = {*self.options, *(p.name for p in protocol.sizes.values())}
        # In a model with choices, each quantity has its own best policy, unless a `leader` picks
        # the policy for all. `minimized` says which way a quantity goes, if not its usual one.
        self.leader: str | None = None
        self.minimized: dict[str, bool] = {}
        self.errors: dict[type, InputError] = {}  # the first error of each type that a point raised

        self._check_option_ranges()
        self._member = self._member_at(end=0)
        self._probed: dict[str | Quantity, Question] = {}
        probes = list(map(self._probe, quantities))
        self.probes = {probe.quantity.name: probe for probe in probes}
        self._parameters = {keyboard_text(p.name): p for x in probes for p in own_parameters(x)}
        self._larger: list[Question] = []  # probes of a family's larger members
        self._add_parameters_of_larger_members(mentioned)
        self._declared = self._declared_names(mentioned)
        self.values = self._all_values()
        self.axes = list(map(self._axis, self.symbols, ranges.values(), strict=True))
        # The exact numbers behind the floats at the ends of each range, and in each list.
        self._exact = [
            {float(y): y for y in x.exact} | {axis.low: x.low, axis.high: x.high}
            for x, axis in zip(ranges.values(), self.axes, strict=True)
        ]
        for name in self.probes:
            self._require_values(name)
        for index in range(len(self.axes)):
            self._require_reach(index)

    def _probe(self, quantity: str | Quantity) -> Question:
        """A question that is asked only to learn a quantity's parameters and properties."""
        if quantity not in self._probed:
            self._probed[quantity] = self._ask(self.protocol, quantity, self._member, self._spare)
        return self._probed[quantity]

    def _ask(
        self,
        protocol: Protocol,
        quantity: str | Quantity,
        values: Mapping[str, Expr],
        spare: Collection[str] = (),
        numbers: bool = False,
    ) -> Question:
        """`ask`, where any name with a range or a value may stand in a quantity, or be one."""
        return ask(protocol, quantity, values, numbers, spare, declared=[*self.ranges, *self.at])

    def name_of(self, quantity: str) -> str:
        """The standard spelling of a quantity's name."""
        return self._probe(quantity).quantity.name

    def only(self, quantities: Iterable[str | Quantity]) -> Sweep:
        """The sweep of other quantities, which must need no further parameters."""
        other = copy.copy(self)
        other.probes = {x.quantity.name: x for x in map(self._probe, quantities)}
        other.errors = {}
        other.__dict__.pop("functions", None)
        return other

    def _check_option_ranges(self) -> None:
        """Refuse a range of an option if an end lies outside the option's domain."""
        for p in self.protocol.parameters:
            for end in self.ranges.get(p.option or "", ()):
                replace(p, name=str(p.option)).check(end)

    def _member_at(self, end: int) -> dict[str, Expr]:
        """The values that pick a family's member, at the low (0) or high (1) end of each range.

        They are the sizes, and entries such as p_1, p_2, … whose number sets a size.
        """
        values = fully_substituted(self.at | {name: x[end] for name, x in self.ranges.items()})
        stems = [p.name for p in self.protocol.parameters if p.indexed]
        return {x: y for x, y in values.items() if x in self._sizes or x.split("_")[0] in stems}

    @cached_property
    def _spare(self) -> list[str]:
        """Those of p_1, p_2, … that are given, if a size varies. A small member lacks some."""
        highest = self._member_at(end=1)
        varies = any(highest[x] != self._member[x] for x in self._sizes & highest.keys())
        return [x for x in highest if x not in self._sizes] if varies else []

    def _unknown_names(self, mentioned: Collection[str]) -> list[str]:
        """The given names that are no parameters or options, and stand in no value."""
        inside = {keyboard_text(x.name) for value in self.at.values() for x in value.free_symbols}
        known = {*self._parameters, *self._member, *inside, *mentioned}
        given = (*self.at, *self.ranges)
        return [name for name in given if declared_name(name, self._parameters) not in known]

    def _add_parameters_of_larger_members(self, mentioned: Collection[str]) -> None:
        """Look for names that the first member of a user's family lacks, or has only a default for.

        It looks in the next few members, and in the last.
        """
        low, high = self._member, self._member_at(end=1)
        if not self.protocol.sizes or self.protocol.options or low == high:
            return
        for step in (*range(1, FEW_POINTS), sympy.oo):
            own = (self._parameters[x] for x in self.ranges.keys() & self._parameters.keys())
            unused = any(not p.in_chain and p.default is not None for p in own)
            if not (unused or self._unknown_names(mentioned)):
                return
            sizes = {x: sympy.Min(low[x] + step, high[x]) for x in self._sizes & low.keys()}
            try:
                self._larger.append(self._ask(self.protocol, self.quantities[0], sizes))
            except InputError:
                if step is sympy.oo and not self._larger and self._unknown_names(mentioned):
                    raise  # no larger member could be made, which is why the name is not known
                continue
            for p in self._larger[-1].protocol.parameters:
                old = self._parameters.get(name := keyboard_text(p.name))
                if not (old and old.in_chain):
                    self._parameters[name] = replace(p, default=old.default if old else None)

    def _declared_names(self, mentioned: Collection[str]) -> dict[str, str]:
        """The model's spelling of each given name. An unknown or repeated name is refused."""
        for name in self._unknown_names(mentioned):
            known = dict.fromkeys([*self._parameters, *self.options])
            raise unknown(f"parameter of {self.protocol.name}", name, known)
        names = {name: declared_name(name, self._parameters) for name in (*self.at, *self.ranges)}
        if len({*names.values()}) < len(names):
            raise InputError(f"a parameter is given twice, among {listing(names)}. Keep one name.")
        return names

    def _all_values(self) -> dict[str, Expr]:
        """Each given or default value, as an expression in the variables."""
        defaults = {
            x: given_value(p.default) for x, p in self._parameters.items() if p.default is not None
        }
        given = self.at | dict(zip(self.ranges, self.symbols, strict=True))
        respelled = {self._declared[name]: value for name, value in given.items()}
        return fully_substituted(defaults | respelled | given, self.ranges)

    def _axis(self, x: Expr, given: Range) -> Axis:
        """The axis of the variable x. It is whole if x sets a count, a size or a time grid."""
        values = {p.symbol: self.values.get(name, p.symbol) for name, p in self._parameters.items()}
        whole = any(
            x in probe.whole_symbols(values) for probe in (*self.probes.values(), *self._larger)
        )
        whole |= any(x in unrounded(self.values[y]) for y in self._sizes & self.values.keys())
        low, high = given.ends
        fractions = (exact(y) for y in given.listed if whole and y % 1 > 0)
        for end in (*given.ends, *islice(fractions, 1)):
            if whole and end is not sympy.oo:
                require_whole(x, end)
        for end in given.ends:
            for name, value in self.values.items():
                if value == x and name in self._parameters:
                    self._parameters[name].check(end)
        first = float(low)
        last = float(high) if high is not sympy.oo else max(_FAR, min(1e6 * first, 1e308))
        skips_numbers = whole and max(-first, last) > EXACT_UP_TO
        narrowest = 1e-6 * abs(last) if skips_numbers else 0
        if low != high and last - first <= narrowest:
            raise InputError(
                f"the ends of the range of {x} are too close for floating point. Give a range to "
                f"n, and write {x} in terms of n with --at."
            )
        return Axis(first, last, whole)

    def _require_values(self, quantity: str) -> None:
        """Refuse a quantity that is not a scalar, or that needs a name with no value or range."""
        probe = self.probes[quantity]
        if probe.quantity.axes:
            raise InputError(f"{quantity} is not one number, so it has no optimum, bound or curve.")
        needed = {keyboard_text(p.name) for p in probe.inputs}
        inputs = (self.values.get(name, sympy.Symbol(name)) for name in needed)
        if missing := {x.name for value in inputs for x in value.free_symbols} - self.ranges.keys():
            raise InputError(
                f"no value for {listing(sorted(missing))}. Give each with --at or --over."
            )

    def _require_reach(self, index: int) -> None:
        """Refuse a range of sizes if the model is already too large at a tenth of its top.

        Otherwise a sweep would find that limit by building the largest possible chains one by one.
        """
        x, axis = self.symbols[index], self.axes[index]
        sizes = [y for y in self._sizes & self.values.keys() if self.values[y].has(x)]
        if not sizes or not axis.whole or axis.high - axis.low < FEW_POINTS:
            return
        point = [y.low if y.whole else y.low / 2 + y.high / 2 for y in self.axes]
        point[index] = max(axis.low, axis.high / 10 // 1)
        put = substitution(dict(zip(self.symbols, self.exact_point(point), strict=True)))
        try:
            member = {y: put(self.values[y]) for y in self._sizes & self.values.keys()}
            self._ask(self.protocol, self.quantities[0], member)
            try:
                self.balls(self.quantities, point)
            except InputError as error:
                # Other errors may be due to this one point, and a function may reach further.
                if isinstance(error, TooLargeError) and not self.functions:
                    raise
        except InputError as error:
            raise type(error)(
                f"most of the range of {x} is out of reach, so narrow it. "
                f"At {x} = {point[index]:.15g}: {error}"
            ) from None

    @property
    def quantities(self) -> list[str]:
        """The quantities' names, in the order given and in their standard spelling."""
        return list(self.probes)

    @property
    def made_whole(self) -> list[str]:
        """The variables that take only whole values, though they are not counts themselves."""
        counts = {*self._sizes, *(name for name, p in self._parameters.items() if p.whole)}
        axes = zip(self.ranges, self.axes, strict=True)
        return [name for name, axis in axes if axis.whole and name not in counts]

    def is_variable(self, quantity: str) -> bool:
        """Whether one of the quantities is just a variable."""
        return quantity in self.ranges and self.probes[quantity].quantity.own_parts == ()

    def parameter(self, variable: str) -> Parameter | None:
        """The parameter with this variable's name, or else one whose value is this variable."""
        own = [*self.protocol.parameters, *self._parameters.values()]
        named = (p for p in own if variable in (keyboard_text(p.name), p.option))
        equal = (p for p in own if self.values.get(keyboard_text(p.name)) == sympy.Symbol(variable))
        return next(named, None) or next(equal, None)

    def exact_value(self, index: int, x: float) -> Expr:
        """A variable's exact value. The top of its axis stands for ∞ if its range ends there."""
        return self._exact[index][x] if x in self._exact[index] else exact(x)

    def exact_point(self, point: Iterable[float]) -> list[Expr]:
        """A point's exact coordinates."""
        return [self.exact_value(index, x) for index, x in enumerate(point)]

    def with_infinities(self, points: Floats) -> Floats:
        """Rows of points, with inf for the top of each axis whose range ends at ∞."""
        endless = [high is sympy.oo for _, high in self.ranges.values()]
        tops = np.where(endless, [axis.high for axis in self.axes], math.nan)
        return np.where(points == tops, math.inf, points) if any(endless) else points

    def symbolic_question(self, quantity: str) -> Question:
        """The question for one quantity, with the variables left as symbols."""
        probe = self.probes[quantity]
        own = {keyboard_text(p.name) for p in own_parameters(probe)}  # a mean takes no time t
        protocol = self.protocol
        values = {x: value for x, value in self.values.items() if x in own or x in self._member}
        for option in [x for x in self.protocol.options if x in values and not values[x].is_number]:
            protocol = catalogue.with_symbolic_option(probe.protocol, option)
        # With its size a symbol, a family may lack some parameters whose defaults are in `values`.
        defaults = {
            keyboard_text(p.name) for p in probe.protocol.parameters if p.default is not None
        }
        lacking = defaults - {
            *self._declared.values(),
            *(keyboard_text(p.name) for p in protocol.parameters),
        }
        return self._ask(
            protocol, self._asked(quantity), {x: y for x, y in values.items() if x not in lacking}
        )

    def _asked(self, name: str) -> str | Quantity:
        """What `ask` takes for one of the quantities."""
        quantity = self.probes[name].quantity
        return quantity if quantity.internal else name

    def _solved(
        self, quantities: Iterable[str], point: Iterable[float]
    ) -> Iterator[tuple[str, arb | InputError]]:
        """Each quantity's ball at one point, or why it has none. They share the point's chain."""
        put = substitution(dict(zip(self.symbols, self.exact_point(point), strict=True)))
        # Members may differ in their parameters and defaults, so each takes the given ones it has.
        given = {*self._declared.values(), *self._member}
        values = {name: put(x) for name, x in self.values.items() if name in given}
        first = None

        @cache
        def best_for(name: str) -> BestPolicy:
            from qrsym.analysis.best_policy import best_policy  # late, since it loads SciPy

            question = self._ask(self.protocol, name, values, given, numbers=True)
            return best_policy(question, self.minimized.get(name), _PROVED_UP_TO)

        # A tree's latency is computed along with its noise, so the noise is asked for first.
        for name in sorted(quantities, key=lambda x: not self.probes[x].quantity.needs_fidelity):
            try:
                question = self._ask(self.protocol, self._asked(name), values, given, numbers=True)
                first = first or question
                if question.at == first.at:
                    question = replace(question, chains=first.chains)
                if not question.depends_on_policy:
                    (ball,) = entries(numeric_values.approximate(question))
                elif self.leader in (None, name):
                    ball = best_for(name).value
                else:
                    ball = best_for(self.leader).value_of(question)
            except InputError as error:
                yield name, error.with_traceback(None)
            else:
                yield name, ball

    def balls(self, quantities: Iterable[str], point: Iterable[float]) -> dict[str, arb]:
        """Solve at one point. Raises the error of a quantity that has no value there."""
        found = {}
        for name, ball in self._solved(quantities, point):
            if isinstance(ball, InputError):
                raise ball
            found[name] = ball
        return found

    def is_worth_vectorising(self, points: float) -> bool:
        """Whether functions can be generated, and pay for this many points."""
        # A family of symbolic size has no recipe for a chain. One function serves all its sizes,
        # and its large members are slow to solve, so that function pays from the second point.
        return points > (FEW_POINTS if self.protocol.recipe else 1) and bool(self.functions)

    @cached_property
    def functions(self) -> dict[str, Callable[[Floats], Floats]]:
        """A vectorised function for each quantity. It is empty if any quantity has none."""
        with suppress(InputError):
            return {name: self._function(name) for name in self.probes}
        return {}

    def _function(self, quantity: str) -> Callable[[Floats], Floats]:
        """A function from rows of points to the quantity's values, with NaN at invalid points."""
        question = self.symbolic_question(quantity)
        function = numpy_function.compiled(question)
        columns = {p.name: list(self.ranges).index(keyboard_text(p.name)) for p in question.inputs}

        def at(points: Floats) -> Floats:
            try:
                found = function(**{name: points[:, i] for name, i in columns.items()})
            except ValueError as error:  # some points are invalid, so find them by bisection
                if len(points) > 1:
                    return np.concatenate([at(half) for half in np.array_split(points, 2)])
                if question.protocol.ranged:  # the formula may not hold for the smallest sizes
                    return self.evaluate(points, vectorised=False)[
                        :, self.quantities.index(quantity)
                    ]
                self.errors.setdefault(InputError, InputError(f"{error}."))
                found = math.nan
            return np.broadcast_to(found, len(points))

        return at

    def evaluate(self, points: Floats, vectorised: bool) -> Floats:
        """A table with a row for each point and a column for each quantity. NaN is no value."""
        if vectorised:
            points = self.with_infinities(points)
            return np.column_stack([function(points) for function in self.functions.values()])
        table = np.full((len(points), len(self.probes)), math.nan)
        for row, point in zip(table, points.tolist(), strict=True):
            for name, ball in self._solved(self.probes, point):
                if isinstance(ball, InputError):
                    self.errors.setdefault(type(ball), ball)
                else:
                    row[self.quantities.index(name)] = float(ball)
        return table
