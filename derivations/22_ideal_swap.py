"""Swaps that never fail, on as many links as give a formula of a few lines."""

from qrsym import Derivation

DERIVATIONS = [
    Derivation("ideal-swap:links=3", ("latency", "werner", "fidelity", "secret-key-rate")),
    Derivation("ideal-swap:links=4", ("latency", "werner")),
    Derivation("ideal-swap:links=2,unequal=yes", ("latency", "latency-variance", "werner")),
]
