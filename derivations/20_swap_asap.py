"""Swapping as soon as possible: cut-offs, fidelity and key rate."""

from qrsym import Derivation

QUALITY = ("throughput", "latency", "werner", "fidelity", "secret-key-rate")

DERIVATIONS = [
    Derivation("swap-asap:links=2,cutoff=c", (*QUALITY, "latency-variance"), sizes=range(5)),
    Derivation("swap-asap:links=2", (*QUALITY, "latency-variance")),
    Derivation("swap-asap:links=3", ("throughput", "latency", "werner")),
    Derivation("swap-asap:links=3,cutoff=2", ("throughput", "latency", "werner")),
]
