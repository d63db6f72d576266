"""Two links with two memories at each end."""

from qrsym import Derivation

DERIVATIONS = [Derivation("multiplexed:memories=2", ("throughput", "latency"))]
