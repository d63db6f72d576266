"""When to swap: the best policy on three links, and what the best one gains on four."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

import qrsym
from qrsym import Derivation, Figure
from qrsym.figures.canvas import heat

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def gain(axes: Axes, _: ModuleType) -> None:
    grid = np.linspace(0.05, 1, 39)
    best, as_soon_as_possible = (
        qrsym.sweep(f"{name}:links=4,cutoff=2", "latency", {"p_s": grid, "p": grid})["latency"]
        for name in ("swap-policy", "swap-asap")
    )
    saved = 100 * (1 - best / as_soon_as_possible).round(9).reshape(len(grid), -1)
    heat(axes, grid, grid, saved, "latency below swap-ASAP's (%)", "linear")
    axes.set(xlabel="link probability $p$", ylabel="swap probability $p_s$", aspect=1)


CAPTION = "What the best policy gains over swap-ASAP on four links, at cut-off 2."

DERIVATIONS = [
    Derivation(
        "swap-policy:links=3",
        ["latency"],
        [Figure("gain", CAPTION, gain)],
        along={"p": (0, 1)},
        at={"p_s": "1/2"},
    )
]
