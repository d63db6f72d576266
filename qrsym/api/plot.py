"""`plot` draws quantities as curves or as a heat map. figures/sweep_plot.py does the work."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qrsym.api import model as models
from qrsym.api.sweep import as_list, study_of
from qrsym.errors import InputError
from qrsym.figures import canvas
from qrsym.figures.sweep_plot import Look, drawing
from qrsym.formats.output_files import require_writable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(
    model: models.Source,
    quantity: Iterable[str] | str,
    over: Mapping[str, object],
    out: str | os.PathLike[str] | None = None,
    at: Mapping[str, object] | None = None,
    *,
    best: Mapping[str, object] | None = None,
    require: Iterable[str] | str = (),
    minimize: bool | None = None,
    ax: Axes | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
    zscale: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    zlabel: str | None = None,
    title: str | None = None,
    jobs: int | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Axes:
    """Draw one quantity or several, and return the Matplotlib axes.

    `over`, `at`, `best`, `require`, `minimize`, `jobs` and `progress` are those of `sweep`. One
    range in `over` gives curves: one for each quantity, and for each value of any list in `over`.
    Two ranges give a heat map. If `over` holds only lists of two numbers, they are read as ranges.
    Points without a value stay blank.

    It draws on the axes `ax`, and writes the file `out`, whose suffix is .pdf, .png or .svg. With
    neither, it draws on a new figure of pyplot. A scale is "linear" or "log", and is chosen from
    the values by default. A label may hold mathematics in dollar signs. z is a heat map's colour.

    >>> axes = qrsym.plot("double-heralded", "latency", {"p_1": (0.1, 1), "p_2": [0.2, 0.5]})
    """
    loaded = models.model(model)
    if ax is not None and not hasattr(ax, "plot"):
        raise InputError("ax must be one Matplotlib Axes, such as figure.add_subplot() gives.")
    if out is not None:
        canvas.file_kind(Path(out))
        require_writable(Path(out), loaded.protocol.origin.file)
    scales = {"x": xscale, "y": yscale, "z": zscale}
    labels = {"x": xlabel, "y": ylabel, "z": zlabel}
    look = Look(scales, labels, title)
    study = study_of(
        loaded, as_list(quantity), _with_pairs_as_ranges(over), at, best, require, minimize
    )
    draw = drawing(study, look, jobs, progress)
    if ax is None and out is not None:
        return canvas.save(draw, Path(out))
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    draw(ax)
    if out is not None:
        canvas.save_drawn(ax, Path(out))
    return ax


def _with_pairs_as_ranges(over: Mapping[str, object]) -> Mapping[str, object]:
    """Programs for earlier releases may write every range as [low, high], as JSON does."""
    pairs = {
        x: tuple(y) for x, y in over.items() if isinstance(y, list | np.ndarray) and len(y) == 2
    }
    return pairs if len(pairs) == len(over) else over
