"""Draws a histogram of a simulator's latencies, with the exact distribution over it.

The sample and the distribution count ticks, the steps of the model's time grid. The horizontal axis
is in the user's unit of time, in which the model's unit τ has the length `tau`.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qrsym.figures import canvas
from qrsym.studies.exact_latency import ExactLatency
from qrsym.studies.goodness_of_fit import Tally

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_sample(sample: Tally, theory: ExactLatency, tau: float, title: str, out: Path) -> None:
    """Draw up to about 60 bins, as far as the larger of the two 99.5% quantiles."""
    top = float(max(theory.quantile(0.995), sample.ranked(0.995 * (sample.size - 1))))
    bin_ticks = math.ceil(max(top, 1) / 60)
    edges = np.arange(0, top + 1 + bin_ticks, bin_ticks)
    if theory.pmf(0) > 0:  # a bin leaves out its lower edge, so the first must start below 0
        edges -= 1
    tick = float(theory.tick)
    width = bin_ticks * (tick if theory.continuous else 1)

    def draw(axes: Axes) -> None:
        times = (edges + 0.5) * tick * tau
        seen = np.diff(sample.up_to(edges)) / sample.size
        axes.stairs(seen / width, times, fill=True, alpha=0.45, label=f"{sample.size:,} samples")
        axes.stairs(np.diff(theory.cdf(edges)) / width, times, color="black", label="exact")
        unit = r"$\tau$" if tau == 1 else r"unit of $\tau$"
        per = "step" if tick == 1 else r"$\tau$" if theory.continuous else rf"${tick:g}\,\tau$"
        axes.set(xlabel=f"latency ({unit})", ylabel=f"probability per {per}")
        axes.set_title(title, fontsize=8, parse_math=False)
        axes.legend()

    canvas.save(draw, out)
