"""Section IV-B: any number of heralding rounds, and three in full."""

from qrsym import Derivation
from qrsym.publishing.derivation import DISTRIBUTION, HORIZON, MOMENTS, STRUCTURE

DERIVATIONS = [
    Derivation("multiheralded", MOMENTS, sizes=range(1, 9)),
    Derivation("multiheralded:rounds=3", STRUCTURE + MOMENTS + HORIZON + DISTRIBUTION),
]
