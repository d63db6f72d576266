"""Section VI: nested chains. The paper's two estimates, and the exact answer that they estimate."""

from typing import Any

import numpy as np

import qrsym
from qrsym import Derivation, Figure, Report

THROUGHPUT = r"throughput ($1/\tau$)"
MOMENTS = (
    *("throughput", "throughput-variance", "throughput-variance-naive"),
    *("latency", "latency-variance", "latency-cv"),
)
DISTRIBUTION = ("latency-pmf", "latency-cdf", "latency-quantile")
ESTIMATES = ("throughput-estimate-1", "throughput-estimate-2")


def against_simulation(axes: Any, nested: Any) -> None:
    p, points = np.linspace(0.02, 1, 200), np.linspace(0.1, 0.9, 9)
    curves = {
        "exact": (nested.throughput, "-"),
        "estimate 1": (nested.throughput_estimate_1, "--"),
        "estimate 2": (nested.throughput_estimate_2, ":"),
    }
    for levels, colour in ((2, "#0072B2"), (3, "#D55E00"), (4, "#009E73")):
        for function, style in curves.values():
            axes.plot(p, function(p, levels), style, color=colour)
        runs = [
            qrsym.simulate_nested(x, levels, seed=10 * levels + i) for i, x in enumerate(points)
        ]
        means, errors = [run.throughput for run in runs], [run.throughput_error for run in runs]
        axes.errorbar(points, means, errors, fmt="o", color=colour, markersize=3)
        axes.text(1.015, nested.throughput(1, levels), f"$k = {levels}$", color=colour, va="center")
    for label, (_, style) in (curves | {"simulation": (None, "o")}).items():
        axes.plot([], [], style, color="black", markersize=3, label=label)
    axes.set(xlabel="link probability $p$", ylabel=THROUGHPUT, xlim=(0, 1.15), ylim=(0, None))
    axes.legend()


def errors() -> list[list[str]]:
    nested, points = qrsym.model("nested"), ("0.001", "0.1", "0.5", "0.9")
    rows = [["k", *(f"p = {p}" for p in points)]]
    for k in (2, 3, 4, 6, 8):
        cells = []
        for p in points:
            true = nested.value("throughput", p=p, k=k)
            cells.append(
                " / ".join(f"{nested.value(x, p=p, k=k) / true - 1:+.1%}" for x in ESTIMATES)
            )
        rows.append([str(k), *cells])
    return rows


CAPTION = (
    "Exact throughput, the two estimates, and a simulation of 1,000 trajectories of 100,000 steps "
    "a point. The standard errors are smaller than the dots."
)
EXACT = ("throughput", "latency", "latency-variance")

DERIVATIONS = [
    Derivation(
        "nested",
        ESTIMATES + MOMENTS + DISTRIBUTION,
        [Figure("throughput", CAPTION, against_simulation)],
        sizes=(1, 2),
    ),
    Report(
        "nested_estimates",
        "How far the nested estimates are from the exact throughput",
        "The relative error of estimate 1 / estimate 2, with p_s = 1 and swap time by distance.",
        errors,
    ),
    Derivation("nested:swap_time=level", EXACT, sizes=(1, 2)),
    Derivation("nested:swap_time=instant", EXACT, sizes=(1, 2, 3)),
    Derivation("nested:levels=2", EXACT),
    Derivation("nested:levels=2,swap_time=instant", EXACT),
]
