"""A `Question` is one quantity of one protocol, with values or expressions for some parameters.

`ask` makes one from a user's input. It looks up the quantity, matches each name to a parameter, and
checks each value against that parameter's domain. Besides the protocol's parameters there are tau,
the length τ of a step, and the quantity's "argument" if it has one, such as the t of a cdf.

A "family" is a protocol with options, such as `nested` with `levels`. A value for an option picks
a "member" of the family (see members.py), and the question is then about that member.

A shortcut is a way to compute a quantity without the Markov chain.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import sympy
from sympy import Expr

from qrsym.algebra.field import natural_order
from qrsym.algebra.parse import Point, keyboard_text, substitution
from qrsym.analysis import any_size
from qrsym.analysis.evaluation import QUANTITIES, Quantity
from qrsym.analysis.given_values import declared_name, given_value, substituted_values
from qrsym.analysis.members import pick_member
from qrsym.analysis.own_quantities import quantity_named, quantity_names, with_arithmetic
from qrsym.analysis.quantities import TAU, TIME, VARIABLE, at_infinity
from qrsym.analysis.reduced_chains import ReducedChains
from qrsym.declarations.parameters import Parameter
from qrsym.declarations.protocol import Protocol
from qrsym.errors import InputError, listing, note, unknown
from qrsym.markov.validity import merge_namesakes
from qrsym.sizes.ranged_chain import Name


@dataclass(frozen=True)
class Question:
    """One quantity of one protocol, with some values. Make one with `ask`."""

    chains: ReducedChains  # the protocol, the values, and the chains that are built from them
    quantity: Quantity
    argument: Parameter | None  # the quantity's argument, renamed if the protocol uses its name
    tau: Parameter  # the length of a step, renamed likewise
    options: Collection[str] = ()  # the names of the options and sizes that picked the protocol

    @property
    def protocol(self) -> Protocol:
        """The protocol that is asked about."""
        return self.chains.protocol

    @property
    def at(self) -> Point:
        """The given values, by the symbols of their parameters."""
        return self.chains.at

    @property
    def x(self) -> Expr:
        """The value of the quantity's argument, or its symbol."""
        symbol = self.argument.symbol if self.argument else sympy.S.One
        return self.at.get(symbol, symbol)

    @property
    def unit(self) -> Expr:
        """The power of τ that turns a result in steps into one in the user's unit of time."""
        return self.at.get(self.tau.symbol, self.tau.symbol) ** self.quantity.time_power

    @property
    def depends_on_policy(self) -> bool:
        """Whether the protocol has choices, and the quantity depends on its chain."""
        return bool(self.protocol.decisions) and self.quantity.own_parts != ()

    @cached_property
    def inputs(self) -> list[Parameter]:
        """The parameters on which the result still depends, once the values are put in.

        A value may bring in new symbols. With p=x, x takes the domain of p. With p=2*x, x is real.
        """
        own = self.protocol.parameters
        used = list(filter(self.quantity.depends_on, own))
        timed = self.quantity.time_power or self.quantity.mixes_units
        used += filter(None, [self.argument, self.tau if timed else None])
        named = {p.name: p for p in (*own, self.tau, *used)}
        inputs: dict[Expr, Parameter] = {}
        for parameter in used:
            value = self.at.get(parameter.symbol, parameter.symbol)
            inside = (
                [value]
                if isinstance(value, sympy.IndexedBase)
                else sorted(value.free_symbols, key=natural_order)
            )
            for symbol in inside:
                new = Parameter(symbol.name, f"Part of {parameter.name}", "real")
                if symbol == value:
                    new = Parameter(symbol.name, f"Stands for {parameter.name}", parameter.domain)
                known = named.get(symbol.name, new)
                span = known.span if isinstance(symbol, sympy.IndexedBase) else None
                inputs.setdefault(symbol, replace(known, own=symbol, span=span))
        return list(inputs.values())

    @cached_property
    def reward_amounts(self) -> set[Expr]:
        """The distinct amounts of the rewards on which the quantity depends."""
        return {x for name in self.quantity.rewards for x in self.chains.reward(name)}

    @cached_property
    def counts(self) -> list[Expr]:
        """The symbols and expressions that must be whole numbers, before any value is put in."""
        own = (*self.protocol.parameters, self.argument)
        recipe = self.protocol.recipe
        return [*(p.symbol for p in own if p and p.whole), *(recipe.counts if recipe else ())]

    def with_values(self, values: Point) -> Question:
        """The question with values for some of the symbols that it still has."""
        put = substitution(values)
        at = {**values, **{x: put(value) for x, value in self.at.items()}}
        return replace(self, chains=replace(self.chains, at=at))

    def whole_symbols(self, values: Point) -> set[Expr]:
        """The symbols that a sweep must vary in whole numbers, once these values are put in.

        These are the symbols in `counts`, except inside a floor or a ceiling. For a quantity on a
        time grid they include the symbols in unequal durations, which need a common tick.
        """
        exprs = list(self.counts)
        put = substitution(values)
        if self.protocol.timing == "durations" and self.quantity.argument not in (None, VARIABLE):
            durations = set(filter(None, self.protocol.chain({}).durations))
            if len(durations) > 1:
                exprs += durations
        return {symbol for x in exprs for symbol in unrounded(put(x))}

    @cached_property
    def ranges(self) -> tuple[Name, ...]:
        """For a vector of a chain whose size is a symbol, the states that each entry is for."""
        if not (self.argument and self.argument.domain == "index"):
            return ()
        return any_size.general(self.chains, QUANTITIES[self.quantity.name], self.x).states

    @cached_property
    def axis(self) -> tuple[str, ...]:
        """The states, or the other names, that a vector or a matrix runs over."""
        if not self.quantity.runs_over_states:
            return self.quantity.entries
        if self.ranges:
            return tuple(map(str, self.ranges))
        left_out = self.chains.successes if self.quantity.omits_successes else ()
        return tuple(str(x) for i, x in enumerate(self.chains.chain.states) if i not in left_out)


def unrounded(expr: Expr) -> set[Expr]:
    """The symbols that stand outside any floor or ceiling."""
    rounded = expr.atoms(sympy.floor, sympy.ceiling)
    return set(expr.free_symbols & expr.xreplace({x: sympy.Dummy() for x in rounded}).free_symbols)


def offered(protocol: Protocol) -> list[str]:
    """The names of the quantities that a protocol has or, with choices, can pick a policy for."""
    shortcuts = list(protocol.shortcuts(protocol.assumed))

    def has(quantity: Quantity) -> bool:
        if quantity.own_parts is not None:
            return all(map(has, quantity.own_parts))
        if protocol.decisions:
            return bool(quantity.objective) and _from_chain(protocol, quantity)
        given = (quantity.follows_from(x.results) for x in shortcuts)
        return _from_chain(protocol, quantity) or any(given) or any_size.covers(protocol, quantity)

    found = (quantity_named(protocol, name) for name in quantity_names(protocol).values())
    return [quantity.name for quantity in found if quantity and has(quantity)]


def _from_chain(protocol: Protocol, quantity: Quantity) -> bool:
    """Whether the protocol has a chain from which the quantity can be computed."""
    chain = protocol.builder(quantity.needs_fidelity)
    return bool(chain and quantity.compute) and protocol.timing in quantity.timings


def ask(
    protocol: Protocol,
    name: str | Quantity,
    at: Mapping[str, object],
    numbers: bool = False,
    spare: Collection[str] = (),
    declared: Collection[str] = (),
) -> Question:
    """The question for the quantity `name`, which may be arithmetic, with the values `at`.

    An internal quantity has no name that users can give, so it is passed as it is.
    With `numbers`, defaults apply, and every parameter that matters must end up with a number.
    A value whose name is in `spare` is dropped if the protocol has no such parameter.
    The names in `declared` are known to be parameters, and each may be asked for as a quantity.
    """
    values = {keyboard_text(str(key)): given_value(value) for key, value in at.items()}
    protocol, values, options = pick_member(protocol, values, numbers)
    if protocol.needs_sizes:
        raise protocol.sizeless("this")
    quantity = name if isinstance(name, Quantity) else None
    if not isinstance(name, Quantity):
        protocol, quantity = with_arithmetic(protocol, name, declared)
    if quantity is None:
        raise unknown("quantity", str(name).replace("_", "-"), offered(protocol))
    # An internal quantity, like a user's own, is offered if all its parts are.
    by_parts = quantity.internal or quantity.own_parts is not None
    for part in quantity.parts if by_parts else [quantity]:
        _require_offered(protocol, part)
    argument = _adapted(protocol, quantity.argument) if quantity.argument else None
    tau = _adapted(protocol, TAU)
    if protocol.ranged and quantity.axes == 1 and quantity.runs_over_states:
        # With a symbol for a size, it runs over ranges of states.
        defaults = {p.name: p.default for p in protocol.parameters if numbers}
        sizes = (values.get(x.name, defaults.get(x.name)) for x in protocol.ranged.sizes)
        if not all(x is not None and x.is_Integer for x in sizes):
            argument = any_size.index_parameter(protocol)
    valid = {keyboard_text(p.name): p for p in (*protocol.parameters, argument, tau) if p}
    given = {declared_name(x, valid): value for x, value in values.items()}
    if len(given) < len(values):
        raise InputError(f"a parameter is given twice, among {listing(values)}. Keep one name.")
    given = {
        x: value for x, value in given.items() if x in (*valid, *protocol.fixed) or x not in spare
    }
    for option in {*protocol.options} & valid.keys() & given.keys():
        raise InputError(f"{option} sets the states of {protocol.name}, so it must be a number.")
    # An option may stand in a quantity, as in throughput/memories, or in a member's entries.
    given = {x: y for x, y in options.items() if x in valid and y != valid[x].symbol} | given
    if numbers:
        defaults = {x: given_value(p.default) for x, p in valid.items() if p.default is not None}
        given = defaults | given
    if argument and quantity.argument is TIME and tau.name in values:
        _warn_of_time_unit(argument, tau.name, given)
    point = _checked_point(protocol, valid, given)
    if argument and point.get(argument.symbol) is sympy.oo:
        quantity, argument = at_infinity(quantity), None
    question = Question(ReducedChains(protocol, point), quantity, argument, tau, tuple(options))
    if numbers:
        _require_numbers(question)
    return question


def _warn_of_time_unit(time: Parameter, tau: str, given: Mapping[str, Expr]) -> None:
    """Remind a user who gives tau that t still counts steps, though results are in tau's unit."""
    t = given.get(time.name, sympy.oo)
    if t.is_number and t.is_finite and given[tau] != 1:
        advice = f"{time.name} is in units of {tau}. For a time T, give {time.name}="
        if not time.whole:
            note(f"{advice}T/{tau}.")
        elif not t.is_Integer:
            raise InputError(f"{time.name} must be a whole number: {advice}floor(T/{tau}).")


def _require_offered(protocol: Protocol, quantity: Quantity) -> None:
    """Raise an error that says why the protocol lacks the quantity, if it does."""
    name = quantity.name
    if _from_chain(protocol, quantity) or name in offered(protocol):
        return
    lacks = f"{protocol.name} has no {name}"
    if not protocol.recipe and quantity.compute:  # a member of a definite size may have it
        sized, *_ = pick_member(protocol, dict.fromkeys(protocol.sizes, sympy.S.One))
        if _from_chain(sized, quantity):
            raise protocol.sizeless(name)
    if protocol.timing not in quantity.timings:
        raise InputError(f"{lacks}: that has no meaning for a chain with {protocol.timing}.")
    if quantity.needs_fidelity and not protocol.origin.family:
        raise InputError(
            f"{lacks}. Give it Werner entries: [werner] in TOML, werner= in Python. A step rule "
            "with qrsym.pairs takes pair= instead."
        )
    raise InputError(f"{lacks}. It has {listing(offered(protocol), 30)}.")


def _adapted(protocol: Protocol, parameter: Parameter) -> Parameter:
    """A quantity's argument, or tau, adapted to this protocol.

    Its name gains a _ if the protocol uses that name. With durations or rates, t need not be whole.
    """
    if parameter is TIME and protocol.timing != "steps":
        parameter = replace(parameter, domain="time")
    return replace(parameter, name=protocol.free_name(parameter.name))


def _checked_point(
    protocol: Protocol, valid: Mapping[str, Parameter], given: Mapping[str, Expr]
) -> Point:
    """The values by symbol, each checked against the domain of its parameter in `valid`."""
    used = {x for value in given.values() for x in value.free_symbols}
    own = [p.symbol for p in valid.values() if not p.indexed] if used else []
    # SymPy tells p from a p that is declared positive, but a user means one symbol by one name.
    same = merge_namesakes([*own, *used])
    point = {**protocol.assumed, **{x: same[x] for x in own if x in same}}
    values = {name: value.xreplace(same) for name, value in given.items()}
    for name, value in substituted_values(values, valid).items():
        if protocol.fixed.get(name) == value:
            continue
        if name in protocol.fixed:
            raise protocol.sizeless(f"{name} other than {protocol.fixed[name]}")
        if name not in valid:
            raise unknown(f"parameter of {protocol.name}", name, valid)
        valid[name].check(value)
        point[valid[name].symbol] = value
    return point


def _require_numbers(question: Question) -> None:
    for name, value in question.at.items():
        if value.free_symbols:
            raise InputError(f"{name} must be a number, not {value}. Only show takes symbols.")
    if missing := question.inputs:
        names = (f"{p.name}_1, {p.name}_2, …" if p.indexed else p.option or p.name for p in missing)
        raise InputError(f"no value for {listing(names)}. Give each as --at NAME=VALUE.")
