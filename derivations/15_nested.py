"""Section VI: nested chains. The paper's two estimates, and the exact answer that they estimate."""

from __future__ import annotations

from fractions import Fraction
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

import qrsym
from qrsym import Derivation, Figure, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

THROUGHPUT = r"throughput ($1/\tau$)"
MOMENTS = (
    *("throughput", "throughput-variance", "throughput-variance-naive"),
    *("latency", "latency-variance", "latency-cv"),
)
DISTRIBUTION = ("latency-pmf", "latency-cdf", "latency-quantile")
ESTIMATES = ("throughput-estimate-1", "throughput-estimate-2")


def against_simulation(axes: Axes, nested: ModuleType) -> None:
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


def three_halves() -> list[list[str]]:
    rows = [["k", "p_s", "L̄ p/τ as p → 0", "(3 / 2p_s)^k", "error of the rule"]]
    for k, p_s in (*((k, "1") for k in (1, 2, 3, 4, 6, 8)), (1, "1/2"), (2, "1/2"), (2, "1/10")):
        latency = qrsym.model(f"nested:levels={k},swap_time=instant").formula("latency", p_s=p_s)
        true = float(latency.series("p", terms=1).expr.subs("p", 1).doit())
        rule = float(3 / (2 * Fraction(p_s))) ** k
        rows.append([str(k), p_s, f"{true:.5g}", f"{rule:.5g}", f"{rule / true - 1:+.1%}"])
    return rows


CAPTION = (
    "Exact throughput, the two estimates, and a simulation of 1,000 trajectories of 100,000 steps "
    "a point. The standard errors are smaller than the dots."
)
EXACT = ("throughput", "latency", "latency-variance")
QUALITY = ("werner", "fidelity", "secret-key-rate")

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
    Report(
        "nested_three_halves",
        "How good the rule of 3/2 a level is",
        "Waiting for the slower of two equal halves takes 3/2 as long as for one, if their times "
        "are exponential. So the field estimates the latency of k levels as (3 / 2p_s)^k τ/p. That "
        "is the true leading term for one level. The table has that term from the exact latency.",
        three_halves,
    ),
    Derivation("nested:swap_time=level", EXACT, sizes=(1, 2)),
    Derivation("nested:swap_time=instant", EXACT, sizes=(1, 2, 3)),
    # Its Werner parameter takes a page, even in named parts.
    Derivation("nested:levels=2", EXACT + QUALITY, unprinted=QUALITY),
    Derivation("nested:levels=2,swap_time=instant", EXACT + QUALITY),
]
