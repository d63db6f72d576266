"""Draws the figures that derivations declare, as PDF and PNG.

A figure's values come from the generated package qrsym_formulae, so it shows what the published
functions compute. `heat_map` declares the usual figure: a quantity over two probabilities.
"""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qrsym.figures import canvas
from qrsym.publishing.derivation import Figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type Grid = NDArray[np.float64]

# Users' derivation files of format 1 import these three from here.
THROUGHPUT = r"throughput ($1/\tau$)"
LATENCY = r"mean latency ($\tau$)"
SPREAD = "latency: standard deviation / mean"


def heat_map(
    name: str,
    caption: str,
    label: str,
    x: str,
    y: str,
    value: Callable[[ModuleType, Grid, Grid], Grid],
) -> Figure:
    """A heat map of value(formulae, x, y), where `formulae` is the derivation's generated module.

    `x` and `y` are the TeX names of two probabilities, and `label` names the plotted quantity.
    """

    def panel(axes: Axes, formulae: ModuleType) -> None:
        grid = np.linspace(0.01, 0.99, 99)
        canvas.heat(axes, grid, grid, value(formulae, grid, grid[:, None]), label)
        axes.set(xlabel=f"probability ${x}$", ylabel=f"probability ${y}$", aspect=1)

    return Figure(name, caption, panel)


def draw(
    figures: Sequence[tuple[str, Figure]], package: Path, progress: Callable[[str], None]
) -> dict[str, bytes]:
    """Draw each (module name, figure), and return the bytes of the files by their paths.

    The generated package is loaded from the folder `package` under a temporary name, so that an
    installed or already imported qrsym_formulae is not used by mistake.
    """
    alias = "_qrsym_drawn"
    spec = importlib.util.spec_from_file_location(alias, package / "__init__.py")
    assert spec and spec.loader
    formulae = sys.modules[alias] = importlib.util.module_from_spec(spec)
    files: dict[str, bytes] = {}
    try:
        spec.loader.exec_module(formulae)
        for place, (module, figure) in enumerate(figures, 1):
            stem = f"{module}-{figure.name}"
            progress(f"Drawing {stem} ({place} of {len(figures)})")
            _, (pdf, png) = canvas.rendered(
                partial(_panel, figure, getattr(formulae, module, formulae)), "pdf", "png"
            )
            files |= {f"figures/{stem}.pdf": pdf, f"figures/{stem}.png": png}
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] == alias]:
            del sys.modules[name]
    return files


def _panel(figure: Figure, formulae: ModuleType, axes: Axes) -> None:
    figure.draw(axes, formulae)
