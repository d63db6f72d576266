"""Draws a sweep: as curves over one range, or as a heat map over two.

A `Study` holds the model and the variables' ranges, and evaluates points. This file chooses the
grid and the scales. Points with no value, or too large a one, are left blank.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qrsym.errors import InputError, NoPairError, note, unknown
from qrsym.figures import canvas, labels
from qrsym.figures.curves import curves_of, draw_curves
from qrsym.studies.grid import Range
from qrsym.studies.pacing import MINUTE
from qrsym.studies.ranges import Axis, Floats
from qrsym.studies.sweep import Sweep
from qrsym.studies.table import Rows, Study
from qrsym.work_limits import require_work

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The points on a curve, and on each side of a heat map, by what a point costs.
_POINTS = {"function": (400, 120), "tree": (60, 20), "chain": (25, 10), "optimum": (40, 10)}
_LARGEST = 1e200  # Matplotlib's margins and ticks overflow not far beyond this
_MOST_CURVES = 40
_TOO_SLOW = (
    "this figure would take over two minutes. Take a smaller model, or choose the number of points "
    "yourself, as in --over NAME=LO:HI:POINTS."
)


@dataclass(frozen=True)
class Look:
    """What a user has set of a figure. The keys are "x", "y", and "z" for a heat map's colours."""

    scales: Mapping[str, str | None]
    labels: Mapping[str, str | None]
    title: str | None

    def __post_init__(self) -> None:
        for scale in self.scales.values():
            if scale not in (None, "linear", "log"):
                raise unknown("scale", scale, ("linear", "log"))
        for label in filter(None, (*self.labels.values(), self.title)):
            labels.require_typesettable(label)


def drawing(
    study: Study, look: Look, jobs: int | None, progress: Callable[[str], None]
) -> Callable[[Axes], None]:
    """Evaluate the study, and return a function that draws it."""
    sweep, ranges = study.sweep, list(study.over.values())
    sides = dict(zip("xy", _drawn_variables(study), strict=False))
    if "y" not in sides and (look.scales["z"] or look.labels["z"]):
        raise InputError("z is the colour of a heat map. For a curve's values, set y.")
    scales = {i: _scale(sweep, i, ranges[i], look.scales[side]) for side, i in sides.items()}
    points = _POINTS["optimum" if study.best else _method(sweep)][len(sides) - 1]
    grids = [_grid(sweep, i, given, points, scales.get(i)) for i, given in enumerate(ranges)]
    chosen = study.best or all(ranges[i].points or ranges[i].listed for i in scales)
    most = math.inf if chosen else 2 * MINUTE
    rows = study.rows(grids, jobs, progress, lambda left: require_work(left, most, _TOO_SLOW))
    values = _with_blanks(sweep, rows).reshape(*map(len, grids), -1)

    def draw(axes: Axes) -> None:
        for side, i in sides.items():
            _set_axis(axes, side, sweep.axes[i], scales[i])
            axes.set(**{f"{side}label": labels.variable_label(sweep, sweep.symbols[i].name)})
        x = grids[sides["x"]]
        if "y" in sides:
            (name,), y = sweep.quantities, grids[sides["y"]]
            label = labels.quantity_name(sweep, name) + labels.unit(sweep, name)
            label = label if look.labels["z"] is None else look.labels["z"]
            canvas.heat(axes, x, y, values.reshape(len(x), len(y)).T, label, look.scales["z"])
        else:
            draw_curves(
                axes, sweep, x, curves_of(sweep, grids, sides["x"], values), look.scales["y"]
            )
        axes.set(**{f"{s}label": text for s in "xy" if (text := look.labels[s]) is not None})
        title = sweep.protocol.name if look.title is None else look.title
        if look.title is not None or not axes.get_title():
            axes.set_title(title, fontsize="medium", parse_math=look.title is not None)

    return draw


def _drawn_variables(study: Study) -> list[int]:
    """The variables along the sides: those with ranges or, failing that, the longest list."""
    ranges = list(study.over.values())
    counts = [len(x.listed) for x in ranges]
    found = [i for i, x in enumerate(ranges) if x.low != x.high and not x.listed]
    found = found or [i for i, n in enumerate(counts) if n == max(counts) > 1][:1]
    curves = len(study.sweep.probes) * math.prod(
        n or 1 for i, n in enumerate(counts) if i not in found
    )
    if len(found) not in (1, 2):
        raise InputError(
            "give --over NAME=LO:HI, with LO below HI, once for curves or twice for a heat map."
        )
    if len(found) == 2 and curves > 1:
        raise InputError(
            "two ranges give a heat map, which shows one quantity and takes no list. For curves, "
            "give only one range, and list the values of the other, as in 1,2,4."
        )
    if curves > _MOST_CURVES:
        raise InputError(f"{curves:,} curves are past the limit of {_MOST_CURVES}. List fewer.")
    return found


def _method(sweep: Sweep) -> str:
    protocol = sweep.protocol
    member = sweep.probes[sweep.quantities[0]].protocol if protocol.needs_sizes else protocol
    return "function" if sweep.functions else "tree" if member.tree else "chain"


def _scale(sweep: Sweep, index: int, given: Range, chosen: str | None) -> str:
    """The scale of a variable's axis. "symlog" is linear around 0 and logarithmic elsewhere."""
    name, axis = sweep.symbols[index].name, sweep.axes[index]
    sizes = [abs(float(x)) for x in given.ends if x]
    if not all(1 / _LARGEST <= x <= _LARGEST for x in sizes):
        hint = f" For inf itself, use --at {name}=inf." if math.inf in sizes else ""
        raise InputError(
            f"an axis cannot show the range of {name}. Give ends that are 0, or between "
            f"{1 / _LARGEST:g} and {_LARGEST:g} in size.{hint}"
        )
    if chosen == "log" and axis.low <= 0:
        raise InputError(
            f"a logarithmic axis must start above 0, but {name} starts at {given.low}."
        )
    if chosen or given.log or given.points:
        return chosen or ("log" if given.log else "linear")
    if axis.low > 0:
        return "log" if 1000 * axis.low <= axis.high else "linear"
    return "symlog" if axis.high >= 0 and axis.high - axis.low > 1e6 else "linear"


def _grid(sweep: Sweep, index: int, given: Range, points: int, scale: str | None) -> Floats:
    """The numbers at which one variable is evaluated. It has a `scale` if it runs along a side."""
    axis, symbol = sweep.axes[index], sweep.symbols[index]
    if scale is None:
        return np.array([axis.high]) if given.low == given.high else given.grid("", axis, 1)
    grid = given.grid(symbol.name, axis, points, scale)
    for name, probe in sweep.probes.items():
        t = probe.argument if probe.quantity.needs == "pmf" else None
        if t and t.domain == "time" and sweep.values[t.name] == symbol and not given.listed:
            # A pmf is 0 between the points of the chain's time grid, so round to those points.
            tick = float(sweep.symbolic_question(name).chains.first_pair_grid.tick or 1)
            grid = np.array([float(f"{n * tick:.15g}") for n in (grid / tick).round()])
    return np.unique(grid)


def _with_blanks(sweep: Sweep, rows: Rows) -> Floats:
    """The values with NaN for those that cannot be drawn. A note tells the user why."""
    missing, huge = np.isnan(rows.values), np.abs(rows.values) > _LARGEST
    how = "infinite" if np.isinf(rows.values[huge]).all() else f"above {_LARGEST:g}"
    name = sweep.quantities[int(huge.mean(axis=0).argmax())]
    if (missing | huge).all():
        raise InputError(f"{name} is {how} over the whole range: there is nothing to draw.")
    # A blank edge, such as p = 0, needs no note.
    if (share := huge.mean(axis=0).max()) > 0.05:
        note(f"{name} is {how} at {share:.0%} of the points, which stay blank.")
    on_edge = all(isinstance(x, NoPairError) for x in rows.errors) and missing.mean() <= 0.05
    if not (rows.errors and on_edge) and (remark := rows.missing(sweep.quantities, "stay blank")):
        note(remark)
    return np.where(huge, np.nan, rows.values)


def _set_axis(axes: Axes, side: str, axis: Axis, scale: str) -> None:
    axes.set(**{f"{side}scale": scale})
    if axis.whole and scale == "linear":
        axes.locator_params(side, integer=True)  # type: ignore[arg-type]
    if scale == "symlog":
        axes.set(**{f"{side}ticks": _decades(axis)})
        getattr(axes, f"{side}axis").set_ticks([], minor=True)


def _decades(axis: Axis) -> list[float]:
    """Ticks at 0 and at a few powers of ten. Matplotlib's own would put 1 on top of 0."""
    below, above = (int(math.log10(max(1, x))) for x in (-axis.low, axis.high))
    step = math.ceil((below + above) / 6)
    powers = [10.0**n for n in range(step, max(below, above) + 1, step)]
    return [x for x in (*(-x for x in powers), 0, *powers) if axis.low <= x <= axis.high]
