"""Section IV-B: any number of heralding rounds, and three in full."""

from qrsym import Derivation

STRUCTURE = ("matrix", "stationary", "fundamental")
MOMENTS = (
    *("throughput", "throughput-variance", "throughput-variance-naive"),
    *("latency", "latency-variance", "latency-cv"),
)
HORIZON = ("horizon-mean", "horizon-variance")
DISTRIBUTION = ("latency-pmf", "latency-cdf", "latency-quantile")

DERIVATIONS = [
    Derivation("multiheralded", MOMENTS, sizes=range(1, 9)),
    Derivation("multiheralded:rounds=3", STRUCTURE + MOMENTS + HORIZON + DISTRIBUTION),
]
