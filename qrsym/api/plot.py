"""`plot`: a curve or a heat map of any scalar quantity of any model."""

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
    """Draw the quantity over the range of one or two names, into a PDF, PNG or SVG file.

    It takes the ranges and values that `optimize` takes. Points without a value stay blank.
    """
    plot_sweep(Sweep(models.model(model).protocol, [quantity], over, at or {}), Path(out))
