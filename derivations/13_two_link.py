"""Section V-A: two single-heralded links and a swap."""

from qrsym import Derivation, heat_map

THROUGHPUT = r"throughput ($1/\tau$)"
SPREAD = "latency: standard deviation / mean"
AXES = ("p_l", "p_r")
FIGURES = [
    heat_map(
        "throughput",
        "Throughput at p_s = 1.",
        THROUGHPUT,
        *AXES,
        lambda f, x, y: f.throughput(x, y, 1),
    ),
    heat_map(
        "latency_cv",
        "Relative spread of the latency at p_s = 1.",
        SPREAD,
        *AXES,
        lambda f, x, y: f.latency_cv(x, y, 1),
    ),
]

DERIVATIONS = [
    Derivation("two-link", figures=FIGURES, unprinted=("occupancy", "success-probability"))
]
