"""`optimize`: the best values of a model's parameters and options."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np
from sympy import Expr

from qrsym.algebra.parse import plain
from qrsym.analysis.given_values import resolved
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
    """Minimise a latency or a variance, and maximise the rest, unless `minimize` says otherwise.

    `over` has a range (low, high) for each name to choose, and `require` bounds such as
    "fidelity>=0.9". If no point meets them, that is an InputError.
    """
    quantity = quantity.replace("_", "-")
    if not over:
        raise InputError("there is nothing to choose. Give a range as --over NAME=LO:HI.")
    rules = [
        x
        for text in ([require] if isinstance(require, str) else require)
        for x in requirements(text)
    ]
    mentioned = {plain(x.name) for rule in rules for x in rule.bound.free_symbols}
    declared = public_quantities().get(quantity)  # the sweep refuses an unknown name
    if minimize is None:
        minimize = bool(declared and declared.better == "lower")
    threshold = declared.zero_below if declared and not minimize else None
    names = [quantity, *(x.quantity for x in (*rules, threshold) if x)]
    sweep = Sweep(models.model(model).protocol, names, over, at or {}, mentioned)
    rules = [_with_number(rule, sweep.at) for rule in rules]
    problem = Optimiser(sweep, 1 if minimize else -1, rules, progress)
    with np.errstate(all="ignore"):  # values may be infinite, or missing
        if not problem.try_every_point():
            problem.search(threshold)
        return problem.optimum()


def _with_number(rule: Requirement, at: Mapping[str, Expr]) -> Requirement:
    bound = resolved({**at, "": rule.bound})[""]
    if not (bound.is_number and bound.is_real):
        raise InputError(f"the bound of {rule.quantity} must be a number, not {bound}.")
    return replace(rule, bound=bound)
