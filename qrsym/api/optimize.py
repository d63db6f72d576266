"""`optimize` finds the best values of a model's parameters and options.

This file turns the arguments into a `Sweep` and constraints. studies/optimiser.py does the search.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np
from sympy import Expr

from qrsym.algebra.parse import keyboard_text
from qrsym.analysis.given_values import fully_substituted
from qrsym.analysis.quantities import public_quantities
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
    quantity = quantity.replace("_", "-")
    if not over:
        raise InputError("there is nothing to choose. Give a range as --over NAME=LO:HI.")
    texts = [require] if isinstance(require, str) else require
    rules = [rule for text in texts for rule in requirements(text)]
    mentioned = {keyboard_text(x.name) for rule in rules for x in rule.bound.free_symbols}
    declared = public_quantities().get(quantity)  # the sweep refuses an unknown name
    if minimize is None:
        minimize = bool(declared and declared.better == "lower")
    # A key rate is 0 below a threshold in another quantity, which then guides the search.
    threshold = declared.zero_below if declared and not minimize else None
    names = [quantity, *(x.quantity for x in (*rules, threshold) if x)]
    sweep = Sweep(models.model(model).protocol, names, over, at or {}, mentioned)
    rules = [_with_numeric_bound(rule, sweep.at) for rule in rules]
    optimiser = Optimiser(sweep, 1 if minimize else -1, rules, progress)
    with np.errstate(all="ignore"):  # values may be infinite, or missing
        if not optimiser.try_every_point():
            optimiser.search(threshold)
        return optimiser.optimum()


def _with_numeric_bound(rule: Requirement, at: Mapping[str, Expr]) -> Requirement:
    """The requirement with the values of `at` put into its bound."""
    bound = fully_substituted({**at, "": rule.bound})[""]  # no parameter has the empty name
    if not (bound.is_number and bound.is_real):
        raise InputError(f"the bound of {rule.quantity} must be a number, not {bound}.")
    return replace(rule, bound=bound)
