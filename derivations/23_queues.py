"""Two queues with a buffer of any size: a switch, and two links whose pairs wait."""

from qrsym import Derivation

LONG_RUN = ("stationary", "throughput", "stored-average")

DERIVATIONS = [
    Derivation("switch", (*LONG_RUN, "latency", "latency-variance", "throughput-variance")),
    Derivation("buffered", (*LONG_RUN, "latency"), unprinted=["latency"]),
]
