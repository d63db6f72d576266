"""Section IV-A: the Barrett–Kok link."""

from qrsym import Derivation, heat_map

THROUGHPUT = r"throughput ($1/\tau$)"
LATENCY = r"mean latency ($\tau$)"
SPREAD = "latency: standard deviation / mean"
AXES = ("p_1", "p_2")
FIGURES = [
    heat_map("throughput", "Throughput.", THROUGHPUT, *AXES, lambda f, x, y: f.throughput(x, y)),
    heat_map(
        "variance_ratio",
        "The naive variance of the throughput, divided by the exact one.",
        "throughput variance: naive / exact",
        *AXES,
        lambda f, x, y: f.throughput_variance_naive(x, y) / f.throughput_variance(x, y),
    ),
    heat_map("latency", "Mean latency.", LATENCY, *AXES, lambda f, x, y: f.latency(x, y)),
    heat_map(
        "latency_cv",
        "Relative spread of the latency.",
        SPREAD,
        *AXES,
        lambda f, x, y: f.latency_cv(x, y),
    ),
]

DERIVATIONS = [
    Derivation("double-heralded", figures=FIGURES, unprinted=("occupancy", "success-probability"))
]
