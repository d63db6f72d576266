"""Section III of the paper: one link, one heralding round."""

from qrsym import Derivation

DERIVATIONS = [Derivation("single-heralded", unprinted=("occupancy", "success-probability"))]
