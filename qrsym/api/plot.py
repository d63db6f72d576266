"""`plot` draws a quantity as a curve or a heat map. figures/sweep_plot.py does the work."""

import os
from collections.abc import Mapping
from pathlib import Path

from qrsym.api import model as models
from qrsym.figures.sweep_plot import plot_sweep
from qrsym.studies.sweep import Sweep


def plot(
    model: models.Source,
    quantity: str,
    over: Mapping[str, tuple[object, object]],
    out: str | os.PathLike[str],
    at: Mapping[str, object] | None = None,
) -> None:
    """Draw a quantity into the file `out`, whose suffix is .pdf, .png or .svg.

    `over` has a range (low, high) for one name, which gives a curve, or for two, which give a heat
    map. A name is a parameter, a whole-number option, or a symbol in a value of `at`. `at` fixes
    the other parameters. Points without a value stay blank.

    >>> qrsym.plot("double-heralded", "latency", {"p_1": (0.1, 1)}, "latency.pdf", {"p_2": 0.5})
    """
    plot_sweep(Sweep(models.model(model).protocol, [quantity], over, at or {}), Path(out))
