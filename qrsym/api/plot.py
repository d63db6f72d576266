"""A curve or a heat map of any scalar quantity of any model."""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from qrsym.algebra.parse import exact, plain
from qrsym.api import model as models
from qrsym.errors import InputError, NoClosedFormError, TooLargeError, listing, unknown
from qrsym.protocols.declaration import Parameter
from qrsym.writers import canvas, signatures
from qrsym.writers.names import latex_symbols

_UNITS = {0: "", 1: "{}", 2: "{}$^2$", -1: "1/{}", -2: "1/{}$^2$"}


def plot(
    model: models.Source,
    quantity: str,
    over: Mapping[str, tuple[Any, Any]],
    out: str | os.PathLike[str],
    at: Mapping[str, Any] | None = None,
) -> None:
    """Draw the quantity over the range of one or two parameters, into a PDF, PNG or SVG file."""
    model = models.model(model)
    at, over = dict(at or {}), {plain(name): ends for name, ends in over.items()}
    if len(over) not in (1, 2):
        raise InputError("give --over NAME=LO:HI once for a curve, or twice for a heat map.")
    for name in over.keys() & at.keys():
        raise InputError(f"{name} has both a range and a value. Give it one of them.")
    # p_1 or k as a range must pick a family's member just as it does as a value.
    hint = {
        name: name
        for name in over
        if name.rpartition("_")[2].isdigit() and model.protocol.build is None
    }
    question = models.question(model, quantity, {**at, **hint})
    if question.quantity.axes:
        raise InputError(f"{quantity} is not one number, so it cannot be plotted.")
    inputs = {name: p for p in question.inputs for name in (p.name, p.option) if name}
    # An option gives another chain at each value, so those are solved one by one.
    sizes = {x: Parameter(x, "", "count") for x in over if x in model.options and x not in inputs}
    inputs |= sizes
    for name in over.keys() - inputs.keys():
        raise unknown(f"free parameter of {quantity}", name, inputs)
    varied = [inputs[name] for name in over]
    if missing := [p.name for p in question.inputs if p not in varied and p.default is None]:
        raise InputError(f"no value for {listing(missing)}. Give each with --at or --over.")
    function, points = None, 25 if len(over) == 1 else 10
    if not sizes:
        with suppress(NoClosedFormError, TooLargeError):
            function, points = signatures.compiled(question), 400 if len(over) == 1 else 120
    grids = [_grid(p, *ends, points) for p, ends in zip(varied, over.values(), strict=True)]
    mesh = np.meshgrid(*grids)

    def solved(*point: float) -> float:
        here = {p.name: x for p, x in zip(varied, point, strict=True)}
        return float(model.value(quantity, **at, **here))

    try:
        named = {p.option or p.name: x for p, x in zip(varied, mesh, strict=True)}
        values = function(**named) if function else np.vectorize(solved)(*mesh)
    except ValueError as error:
        raise InputError(str(error)) from None
    if not np.isfinite(values).any():
        raise InputError(f"{quantity} is infinite over the whole range: there is nothing to draw.")
    if (share := 1 - np.isfinite(values).mean()) > 0.05:  # more than an edge
        warnings.warn(
            f"{quantity} is infinite at {share:.0%} of the points, which stay blank.", stacklevel=2
        )
    timed = question.tau.symbol in question.at or question.tau in varied
    unit = _UNITS[question.quantity.time].format("unit of $\\tau$" if timed else "$\\tau$")
    label = question.quantity.name.replace("-", " ") + f" ({unit})" * bool(unit)

    def draw(axes: Any) -> None:
        for axis, p, grid in zip("xy", varied, grids, strict=False):
            axes.set(
                **{
                    f"{axis}label": _label(p),
                    f"{axis}scale": "log" if _wide(grid[0], grid[-1]) else "linear",
                }
            )
        if len(grids) == 1:
            canvas.curve(axes, grids[0], values, label)
        else:
            canvas.heat(axes, grids[0], grids[1], values, label)
        axes.set_title(model.name, fontsize=8, parse_math=False)

    canvas.save(draw, Path(out))


def _wide(low: float, high: float) -> bool:
    return 0 < 1000 * low <= high


def _grid(parameter: Parameter, low: Any, high: Any, points: int) -> Any:
    ends = [exact(low), exact(high)]
    if not all(end.is_number for end in ends) or not ends[0] < ends[1]:
        raise InputError(f"the range of {parameter.name} must be two numbers, the lower first.")
    for end in ends:
        parameter.check(end)
    low, high = map(float, ends)
    grid = (np.geomspace if _wide(low, high) else np.linspace)(low, high, points)
    return np.unique(grid.round()) if parameter.whole else grid


def _label(parameter: Parameter) -> str:
    name = parameter.name
    symbol = f"${latex_symbols([name])[name]}$" if name.isascii() or "{" in name else name
    kinds = {
        "probability": "probability {}",
        "count": "{} (steps)",
        "steps": "{} (steps)",
        "whole_time": "{} (steps)",
        "time": "time {} ($\\tau$)",
        "levels": "levels {}",
    }
    if not parameter.meaning:  # an option
        return name
    return kinds.get(parameter.domain if not parameter.quality else "", "{}").format(symbol)
