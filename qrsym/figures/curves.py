"""Draws the curves of a sweep: one for each quantity and each choice of the listed values.

The listed values differ in colour, and the quantities in the style of their lines. A quantity that
depends on the parameters alone, such as the repeaterless bound, is a "reference". It is drawn in
black, and does not stretch the axis far beyond the other curves.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qrsym.errors import InputError
from qrsym.figures import canvas, labels
from qrsym.studies.ranges import Floats
from qrsym.studies.sweep import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINES = ("-", "--", ":", "-.")
_MOST_INSIDE = 5  # the entries of a legend that may stand inside the axes, and not below them
_MOST_COLOURS = 10  # in Matplotlib's cycle; more curves are shaded from dark to light


class Curve(NamedTuple):
    """One curve, with NaN where it is not drawn."""

    quantity: str
    settings: tuple[str, ...]  # the listed values on which it depends, as text
    values: Floats


def curves_of(sweep: Sweep, grids: Sequence[Floats], along: int, values: Floats) -> list[Curve]:
    """The curves along one variable. `values` has an axis for each grid, and one for quantities."""
    return [
        curve
        for quantity, own in zip(sweep.quantities, np.moveaxis(values, -1, 0), strict=True)
        for curve in _of_quantity(sweep, quantity, grids, along, own)
    ]


def _of_quantity(
    sweep: Sweep, quantity: str, grids: Sequence[Floats], along: int, values: Floats
) -> Iterator[Curve]:
    if sweep.probes[quantity].quantity.zero_below and np.nanmax(values, initial=0) > 0:
        values = np.where(values == 0, np.nan, values)  # where there is no key, the curve ends
    # Beside other quantities, one that is the same for all the values of a list is drawn once.
    for i in (i for i in range(len(grids)) if i != along and quantity != sweep.quantities[0]):
        if np.allclose(values, first := values.take([0], i), 1e-12, 0, equal_nan=True):
            values = first
    lists = [i for i, size in enumerate(values.shape) if i != along and size > 1]
    for place in np.ndindex(*(1 if i == along else n for i, n in enumerate(values.shape))):
        settings = (labels.setting(sweep, i, grids[i].item(place[i])) for i in lists)
        index = tuple(slice(None) if i == along else k for i, k in enumerate(place))
        yield Curve(quantity, tuple(settings), values[index])


def draw_curves(
    axes: Axes, sweep: Sweep, x: Floats, curves: Sequence[Curve], scale: str | None
) -> None:
    """Draw the curves, and set the vertical axis and the legend."""
    from matplotlib import colormaps

    own = [name for name, probe in sweep.probes.items() if probe.quantity.own_parts != ()]
    own = own or sweep.quantities  # the quantities that are not references
    shown = np.concatenate([curve.values for curve in curves if curve.quantity in own])
    scale = scale or ("log" if canvas.spans_decades(shown) else "linear")
    if scale == "log" and not any((curve.values > 0).any() for curve in curves):
        raise InputError("no value is positive, so a logarithmic axis has nothing to show.")
    units = {labels.unit(sweep, name) for name in own}
    settings = list(dict.fromkeys(curve.settings for curve in curves if curve.settings))
    colours: dict[tuple[str, ...], Any] = {(): "black"}
    if len(settings) > _MOST_COLOURS:
        colours |= zip(
            settings, colormaps["viridis"](np.linspace(0, 0.9, len(settings))), strict=True
        )
    for quantity, setting, values in curves:
        values = np.where(values > 0, values, np.nan) if scale == "log" else values
        named = len(own) > 1 or not setting or quantity not in own
        name = labels.quantity_name(sweep, quantity)
        name += labels.unit(sweep, quantity) if len(units) > 1 else ""
        parts = [*([name] if named else []), *setting]
        label = ", ".join(parts) + (" (not shown)" if np.isnan(values).all() else "")
        # With no lists, the quantities take the colours.
        by_colour = not settings and quantity in own
        style = 0 if by_colour else sweep.quantities.index(quantity) % len(_LINES)
        colour = None if by_colour else colours.get(setting)
        drawn = canvas.line(axes, x, values, label=label, color=colour, linestyle=_LINES[style])
        colours.setdefault(setting, drawn.get_color())
    names = ", ".join(labels.quantity_name(sweep, name) for name in own)
    common_unit = min(units) if len(units) == 1 else ""
    axes.set_ylabel((names if len(names) <= 40 or len(own) == 1 else "value") + common_unit)
    axes.set_yscale(scale)
    if scale == "log" and len(own) < len(sweep.probes) and (shown > 0).any():
        low, high = np.nanmin(shown[shown > 0]), np.nanmax(shown)
        margin, (bottom, top) = max(high / low, 100) ** (1 / 3), axes.get_ylim()
        axes.set_ylim(max(bottom, low / margin**0.3), min(top, high * margin))
    if len(curves) > _MOST_INSIDE:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=2, columnspacing=1)
    elif len(curves) > 1:
        axes.legend(frameon=True, edgecolor="none")
