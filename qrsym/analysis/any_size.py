"""Answers a question about a chain with ranges by the formula that holds for every size.

The values of the parameters are put in first, so a special point such as ρ = 1 gets a formula of
its own. Then sizes/ derives the basic quantities with the sizes as symbols, and size_checks.py
compares each with small chains. A size of inf is taken as a limit. Any other number for a size goes
in last, so its cost does not depend on that number. The result is a `Shortcut`, which the planner
takes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import islice
from typing import Any, cast

import sympy
from flint import arb
from sympy import Expr

from qrsym.algebra.field import V
from qrsym.algebra.numeric_value import compute, precision
from qrsym.algebra.parse import Point
from qrsym.analysis.evaluation import QUANTITIES, Quantity
from qrsym.analysis.reduced_chains import ReducedChains
from qrsym.analysis.size_checks import Check, first_chains, valid_points
from qrsym.declarations.parameters import Parameter
from qrsym.declarations.protocol import Protocol
from qrsym.declarations.shortcuts import Goal, Shortcut, Validity
from qrsym.errors import InputError, NoClosedFormError, NoPairError, TooSlowError, note
from qrsym.noise.physics import CORRELATIONS, Symmetry
from qrsym.sizes import expansion, formulae, infinite_size, special_points
from qrsym.sizes.printable import printable, with_squared_mean
from qrsym.sizes.ranged_chain import Name, RangedChain
from qrsym.sizes.sequences import LEVEL
from qrsym.sizes.visit_sums import Statistics
from qrsym.solvers.solver import InfiniteError, Solver
from qrsym.work_limits import require_size

# A chain whose sizes are numbers is solved as it stands, if it has at most this many states.
_FEW_STATES = 100
_FEW_STATES_FOR_A_FORMULA = 12  # with more, one fraction is far longer than a Σ
_SAMPLES = 40  # points at which to look for the cases of a limit, and for special points


@dataclass(frozen=True)
class _Setting:
    """A chain whose sizes are symbols, and what its formulae need to know of the question."""

    chain: RangedChain
    endless: tuple[Expr, ...]  # the sizes that are inf
    taken: frozenset[str]  # the names that the index of a Σ or Π must not have
    probabilities: frozenset[Expr]


@dataclass(frozen=True)
class _Formula:
    """A checked basic quantity. It has one value, or one for each name of a vector."""

    values: tuple[Expr, ...]  # empty if the quantity is undefined, since no pair comes
    validity: Validity
    states: tuple[Name, ...] = ()


def shortcut(chains: ReducedChains, quantity: Quantity, x: Expr, goal: Goal) -> Shortcut | None:
    """The formula for every size, or None if the chain is to be solved. `x` is the argument."""
    ranged = chains.protocol.ranged
    assert ranged
    symbols = " and ".join(str(size) for size, n in chains.sizes.items() if not n.is_Integer)
    with chains.naming_the_file():
        states = math.inf if symbols else expansion.state_count(ranged, chains.sizes)
        few = _FEW_STATES_FOR_A_FORMULA if goal == "formula" else _FEW_STATES
        if not symbols and (states <= few or quantity.runs_over_states or not ranged.sizes):
            return None
        try:
            found = general(chains, quantity, x)
        except TooSlowError:
            if symbols:
                raise
            return None
        except NoClosedFormError as error:
            reason = f"has no formula for every {symbols or 'size'}, since {error.args[0]}."
            if symbols:
                advice = f"Give {symbols} a finite number with --at."
                raise NoClosedFormError(f"{quantity.name} {reason} {advice}") from None
            require_size(states, remark=f"And {quantity.name} {reason}")
            return None
        _require_valid(chains, quantity)
    if found.validity and found.validity.unstable == "everywhere":
        note("the queue is unstable here, so this is the limit as its size grows.")
    if states <= _FEW_STATES:  # without a Σ or Π, the chain's own fraction is short enough
        return found if any(y.has(sympy.Sum, sympy.Product) for y in found.formulae) else None
    # Exact fractions cannot hold the formula's square roots, though its value is rational.
    rational = goal != "exact" or symbols or not any(y.has(sympy.S.Half) for y in found.formulae)
    return found if rational else None


def _require_valid(chains: ReducedChains, quantity: Quantity) -> None:
    """Refuse values at which an entry is invalid, which a small chain may not have shown."""
    for condition, complaint in chains.conditions(quantity.needs_fidelity).items():
        with precision(128):
            if not condition.free_symbols and compute(condition, arb) < 0:
                raise InputError(f"{complaint}.")


def general(chains: ReducedChains, quantity: Quantity, x: Expr) -> Shortcut:
    """The formula in all the sizes or, failing that, with the smallest of their numbers put in."""
    ranged, sizes = chains.protocol.ranged, chains.sizes
    assert ranged
    small = sorted(
        (x for x, n in sizes.items() if n.is_Integer and n <= _FEW_STATES), key=sizes.__getitem__
    )
    for count in range(min(len(small), len(sizes) - 1) + 1):
        later = {size: n for size, n in sizes.items() if size not in small[:count]}
        chain = ranged.subs({y: value for y, value in chains.at.items() if y not in later})
        try:
            return _shortcut(chains, chain, later, quantity, x)
        except NoClosedFormError as error:
            refusal = error
    raise refusal


def _shortcut(
    chains: ReducedChains, chain: RangedChain, later: Point, quantity: Quantity, x: Expr
) -> Shortcut:
    """The shortcut of a chain whose sizes are all symbols. They get the values `later`."""
    protocol = chains.protocol
    # A mistake in the ranges is best shown on a small chain, so one is built first.
    first_chains(chain, formulae.long_ranges(chain))
    renews, _ = formulae.with_enough_margin(chain, lambda statistics: statistics.renews)
    taken = {y.name for value in (x, *chains.at.values()) for y in value.free_symbols}
    setting = _Setting(
        chain,
        tuple(size for size, n in later.items() if n is sympy.oo),
        frozenset(taken.union(p.name for p in protocol.parameters)),
        frozenset(p.symbol for p in protocol.parameters if p.domain == "probability"),
    )
    index = index_parameter(protocol).symbol
    found = {
        part.name: _formula(setting, part, x if part.argument else index)
        for part in _basic_quantities(quantity, renews, protocol.symmetry)
    }
    values = {size: n for size, n in later.items() if n is not sympy.oo}
    validity = Validity.of_all([formula.validity for formula in found.values()], values)
    if validity.least.get(sympy.S.Zero, 0) > 0:  # the bounds that the numbers have settled
        raise NoClosedFormError("these sizes are too small for it, or in the wrong order")
    results = {name: partial(_result, formula.values, values) for name, formula in found.items()}
    states = tuple(name.at(values) for formula in found.values() for name in formula.states)
    if quantity.runs_over_states:
        (formula,) = found.values()
        results[quantity.name] = partial(_vector, formula.values, states, values, index, x)
    return Shortcut(
        "the formula for every size",
        results,
        renews=renews,
        validity=validity,
        formulae=tuple(value for formula in found.values() for value in formula.values),
        states=tuple(name.with_index(index) for name in states),
    )


def covers(protocol: Protocol, quantity: Quantity) -> bool:
    """Whether the protocol has ranges, and quantities of this kind have formulae for them."""
    if not protocol.ranged or (quantity.needs_fidelity and protocol.ranged.werner is None):
        return False
    derivable = _method(quantity) or quantity.parts
    return bool(derivable) and protocol.timing in quantity.timings


def index_parameter(protocol: Protocol) -> Parameter:
    """The argument of a vector over ranges of states. It is named as the first range's index."""
    assert protocol.ranged
    names = (x.index.name for name in protocol.ranged.names() for x in name.ranges)
    name = protocol.free_name(next(names, "k"))
    return Parameter(name, "The index of a state in its range", "index")


def _basic_quantities(quantity: Quantity, renews: bool, symmetry: Symmetry) -> Iterator[Quantity]:
    """The quantities to derive, from which this one follows."""
    by_renewal = renews and quantity.parts and quantity.time_power < 0
    if quantity.correlation is not None:
        yield QUANTITIES[CORRELATIONS[symmetry[quantity.correlation]]]
    elif quantity.own_parts is None and _method(quantity) and not by_renewal:
        yield quantity
        if quantity.variance_of:  # it may be written with the squared mean
            yield QUANTITIES[quantity.variance_of]
    elif quantity.own_parts is not None or quantity.parts:
        yield from (x for part in quantity.parts for x in _basic_quantities(part, renews, symmetry))
    else:
        raise NoClosedFormError("only moments, long-run averages and the fidelity have one")


def _method(quantity: Quantity) -> tuple[Any, ...]:
    """The method of `Statistics` that gives a quantity, with any reward or axis. Or nothing."""
    if quantity.correlation is not None:
        return "correlation", quantity.correlation
    if quantity.rewards:
        return f"reward_{quantity.name.rpartition('-')[2]}", *quantity.rewards
    name = quantity.name.replace("-", "_")
    return (name,) if hasattr(Statistics, name) else ()


@lru_cache(64)
def _formula(setting: _Setting, quantity: Quantity, x: Expr) -> _Formula:
    """Derive a basic quantity, check it, and take any limit. `x` is its argument or its index."""
    chain, (method, *arguments) = setting.chain, _method(quantity)
    try:
        derived = formulae.derived(chain, method, *arguments, *([x] if quantity.argument else []))
    except NoPairError:
        return _Formula((), Validity())

    def written(values: Sequence[Expr], states: Sequence[Name]) -> tuple[Expr, ...]:
        write = partial(printable, taken=setting.taken | {str(x)}, sizes=chain.sizes)
        if quantity.variance_of and values == derived.values:
            (mean,) = formulae.derived(chain, quantity.variance_of).values
            return (with_squared_mean(values[0], mean, write),)
        ends = [[end for _, *own in name.ranges for end in own] for name in states] or [[]]
        pairs = zip(values, ends, strict=True)
        return tuple(write(value, levels=own).xreplace({LEVEL: x}) for value, own in pairs)

    values, states = written(derived.values, derived.states), derived.states
    long_run = quantity.axes or quantity.time_power < 0 or method == "reward_average"
    splits = formulae.with_enough_margin(
        chain, Statistics.splits if long_run else Statistics.traps
    )[0]
    first = first_chains(chain, derived.least)
    least = Check(chain, quantity, x, values, states).lowest_sizes(derived.least, first)
    validity = Validity(least, splits=tuple(splits))
    sizes, small = first[0]
    argument = x.free_symbols if quantity.argument else ()
    points = [{**y, **sizes} for y in islice(valid_points(small, argument), _SAMPLES)]
    if not setting.endless:
        places = (special_points.removable(y, chain.sizes, points) for y in derived.values)
        special = tuple(dict.fromkeys(y for own in places for y in own))
        return _Formula(values, replace(validity, special=special), states)
    # A queue is stable if the time between two visits to its home state stays finite.
    cycle = formulae.derived(chain, "cycle_length").values if long_run else ()
    kept = [i for i, name in enumerate(states) if not name.lies_at(setting.endless)]
    finite = [derived.values[i] for i in kept] if states else derived.values
    domain = infinite_size.domain_of(small, setting.probabilities)
    found = infinite_size.overall(finite, cycle, setting.endless, points, domain)
    least = {y: n for y, n in validity.least.items() if not y.has(*setting.endless)}
    endless = dict.fromkeys(setting.endless, sympy.oo)
    return _Formula(
        written(found.values, [states[i] for i in kept]),
        replace(validity, least=least, positive=found.conditions, unstable=found.unstable),
        tuple(states[i].at(endless) for i in kept),
    )


def _result(values: Sequence[Expr], sizes: Point, solver: Solver[V], _: Point) -> V:
    if not values:
        raise NoPairError
    if values[0] is sympy.oo:
        raise InfiniteError
    return solver.formula(values[0], sizes)


def _vector(
    values: Sequence[Expr],
    states: Sequence[Name],
    sizes: Point,
    index: Expr,
    x: Expr,
    solver: Solver[V],
    _: Point,
) -> V:
    """The entry of each name at the index x. It is 0 if x is a number outside the name's range."""

    def entry(value: Expr, name: Name) -> V:
        if any((x - low).is_negative or (high - x).is_negative for _, low, high in name.ranges):
            return solver.from_sympy(sympy.S.Zero)
        return solver.formula(value, {**sizes, index: x})

    return cast(V, list(map(entry, values, states, strict=False)))
