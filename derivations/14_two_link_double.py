"""Section V-B: two double-heralded links and a swap."""

from qrsym import Derivation, heat_map

THROUGHPUT = r"throughput ($1/\tau$)"
SPREAD = "latency: standard deviation / mean"
ROUNDS = ("p_{l1} = p_{r1}", "p_{l2} = p_{r2}")
LINKS = ("p_{l1} = p_{l2}", "p_{r1} = p_{r2}")
FIGURES = [
    heat_map(
        "throughput_rounds",
        "Throughput of two equal links at p_s = 1.",
        THROUGHPUT,
        *ROUNDS,
        lambda f, x, y: f.throughput(x, y, x, y, 1),
    ),
    heat_map(
        "throughput_links",
        "Throughput with equal rounds at p_s = 1.",
        THROUGHPUT,
        *LINKS,
        lambda f, x, y: f.throughput(x, x, y, y, 1),
    ),
    heat_map(
        "latency_cv_rounds",
        "Relative spread of the latency of two equal links at p_s = 1.",
        SPREAD,
        *ROUNDS,
        lambda f, x, y: f.latency_cv(x, y, x, y, 1),
    ),
    heat_map(
        "latency_cv_links",
        "Relative spread of the latency with equal rounds at p_s = 1.",
        SPREAD,
        *LINKS,
        lambda f, x, y: f.latency_cv(x, x, y, y, 1),
    ),
]

UNPRINTED = ("occupancy", "success-probability")

DERIVATIONS = [Derivation("two-link-double", figures=FIGURES, unprinted=UNPRINTED)]
