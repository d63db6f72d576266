"""`optimize` finds the best values of a model's parameters and options.

This file turns the arguments into a `Sweep` and constraints. studies/optimiser.py does the search.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from qrsym.algebra.named_functions import filled_in
from qrsym.algebra.parse import keyboard_text
from qrsym.analysis.given_values import fully_substituted
from qrsym.analysis.members import small_member
from qrsym.analysis.own_quantities import quantity_names
from qrsym.analysis.quantities import QUANTITIES
from qrsym.api import model as models
from qrsym.errors import InputError
from qrsym.studies.optimiser import Optimiser, Optimum
from qrsym.studies.requirements import Requirement, requirements
from qrsym.studies.sweep import Sweep


def optimize(
    model: models.Source,
    quantity: str,
    over: Mapping[str, tuple[object, object]],
    at: Mapping[str, object] | None = None,
    require: Iterable[str] | str = (),
    *,
    minimize: bool | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Optimum:
    """Find the values that make a quantity best, and return them as an Optimum.

    `over` has a range (low, high) for each name to choose: a parameter, a whole-number option, or a
    symbol in a value of `at`. `at` fixes the other parameters. `require` holds constraints such as
    "fidelity>=0.9", and an InputError is raised if no point meets them.

    Latencies and variances are minimised and all else is maximised, unless `minimize` says
    otherwise. The optimum is known to be global only if every point was tried, which `is_global`
    tells. `progress` is called with a line of text as the search goes on.

    >>> at = {"p": 0.1, "p_s": 0.5, "decay": 0.99}
    >>> qrsym.optimize("swap-asap", "latency", {"cutoff": (0, 200)}, at, "fidelity>=0.95").at
    {'cutoff': 21}
    """
    if not over:
        raise InputError("there is nothing to choose. Give a range as --over NAME=LO:HI.")
    texts = [require] if isinstance(require, str) else require
    protocol = models.model(model).protocol
    known = quantity_names(small_member(protocol))
    rules = [rule for text in texts for rule in requirements(text, known)]
    mentioned = {keyboard_text(x.name) for rule in rules for x in rule.bound.free_symbols}
    sweep = Sweep(protocol, [quantity, *(x.quantity for x in rules)], over, at or {}, mentioned)
    declared = sweep.probe(quantity).quantity
    if minimize is None:
        minimize = declared.better == "lower"
    # A key rate is 0 where another quantity is negative, which then guides the search.
    threshold = None if minimize else declared.zero_below
    if threshold:
        sweep.probes[threshold] = sweep.probe(QUANTITIES[threshold])
    rules = [_resolved(rule, sweep) for rule in rules]
    optimiser = Optimiser(sweep, 1 if minimize else -1, rules, progress)
    with np.errstate(all="ignore"):  # values may be infinite, or missing
        if not optimiser.try_every_point():
            optimiser.search(threshold)
        return optimiser.optimum()


def _resolved(rule: Requirement, sweep: Sweep) -> Requirement:
    """The requirement with its quantity's standard name, and the given values put in its bound."""
    name = sweep.probe(rule.quantity).quantity.name
    given = fully_substituted({**sweep.at, "": rule.bound})[""]  # no parameter has the empty name
    bound = filled_in(given, {})
    if not (bound.is_number and bound.evalf().is_real):
        raise InputError(f"the bound of {name} must be a number, not {given}.")
    return replace(rule, quantity=name, bound=bound)
