"""A curve or a heat map of any scalar quantity of any model."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qrsym.algebra.parse import exact, plain
from qrsym.analysis.question import Question, require_whole
from qrsym.api import model as models
from qrsym.errors import InputError, NoClosedFormError, TooLargeError, listing, unknown
from qrsym.protocols.declaration import Parameter
from qrsym.writers import canvas, signatures
from qrsym.writers.names import latex_symbols

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Floats: TypeAlias = NDArray[np.float64]

_POINTS = {"function": (400, 120), "tree": (60, 20), "chain": (25, 10)}  # of a curve, and of a side
_UNITS = {0: "", 1: "{}", 2: "{}$^2$", -1: "1/{}", -2: "1/{}$^2$"}


def plot(
    model: models.Source,
    quantity: str,
    over: Mapping[str, tuple[object, object]],
    out: str | os.PathLike[str],
    at: Mapping[str, object] | None = None,
) -> None:
    """Draw the quantity over the range of one or two parameters, into a PDF, PNG or SVG file."""
    model = models.model(model)
    at, over = (
        {str(name): x for name, x in (at or {}).items()},
        {plain(str(name)): ends for name, ends in over.items()},
    )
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
    grids, values = _values(model, question, varied, over, at, traced=not sizes)
    if not np.isfinite(values).any():
        raise InputError(f"{quantity} is infinite over the whole range: there is nothing to draw.")
    if (share := 1 - np.isfinite(values).mean()) > 0.05:  # more than an edge
        warnings.warn(
            f"{quantity} is infinite at {share:.0%} of the points, which stay blank.", stacklevel=2
        )
    timed = question.tau.symbol in question.at or question.tau.name in over
    unit = _UNITS[question.quantity.time].format("unit of $\\tau$" if timed else "$\\tau$")
    label = question.quantity.name.replace("-", " ") + f" ({unit})" * bool(unit)

    def draw(axes: "Axes") -> None:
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


def _values(
    model: models.Model,
    question: Question,
    varied: Sequence[Parameter],
    over: Mapping[str, tuple[object, object]],
    at: Mapping[str, object],
    traced: bool,
) -> tuple[list[Floats], Floats]:
    """A grid along each range, and the values: many from a function, or else few, one by one."""
    function, name = None, question.quantity.name
    with suppress(NoClosedFormError, TooLargeError):
        function = signatures.compiled(question) if traced else None
    points = _POINTS["function" if function else "tree" if model.protocol.tree else "chain"][
        len(varied) - 1
    ]
    whole = question.on_grid(question.at)
    grids = [
        _grid(p, *ends, points, p.whole or p.symbol in whole)
        for p, ends in zip(varied, over.values(), strict=True)
    ]
    if name == "latency-pmf" and (t := question.argument) and t.domain == "time" and t.name in over:
        # The masses lie on the ticks of the chain's clock.
        place, tick = list(over).index(t.name), float(question.views.first_clock.tick or 1)
        grids[place] = np.unique((grids[place] / tick).round()) * tick
    mesh = np.meshgrid(*grids)

    def solved(*point: float) -> float:
        here = {p.name: float(f"{x:.15g}") for p, x in zip(varied, point, strict=True)}
        return float(model.value(name, **at, **here))

    try:
        if function:
            return grids, function(
                **{p.option or p.name: x for p, x in zip(varied, mesh, strict=True)}
            )
        return grids, np.vectorize(solved, otypes="d")(*mesh)
    except ValueError as error:
        raise InputError(str(error)) from None


def _wide(low: float, high: float) -> bool:
    return 0 < 1000 * low <= high


def _grid(parameter: Parameter, low: object, high: object, points: int, whole: bool) -> Floats:
    ends = [exact(low), exact(high)]
    if not all(end.is_number for end in ends) or not ends[0] < ends[1]:
        raise InputError(f"the range of {parameter.name} must be two numbers, the lower first.")
    for end in ends:
        parameter.check(end)
        if whole:
            require_whole(parameter.name, end)
    first, last = map(float, ends)
    grid: Floats = (np.geomspace if _wide(first, last) else np.linspace)(first, last, points)
    return np.unique(grid.round()) if whole else grid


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
