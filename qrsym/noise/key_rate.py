"""The secret key that noisy pairs yield, in bits a pair and in the limit of a long key.

In BB84, both ends measure their qubits in the X basis or in the Z basis. Their bits then differ
with the quantum bit error rate Q_x = (1 − x)/2 or Q_z = (1 − z)/2. Error correction costs the
binary entropy h of one of these, and privacy amplification that of the other. The six-state
protocol uses the Y basis too. It learns the probabilities of all the errors, and pays only their
Shannon entropy.

What is left of one bit is the secret fraction. Where it is negative, there is no key.
"""

from sympy import Expr

from qrsym.algebra.field import V
from qrsym.algebra.sympy_extensions import Entropy, EntropyTerm


def error_rate(correlation: V) -> V:
    """The probability that the two ends measure different bits in a basis of this correlation."""
    return (1 - correlation) / 2


def bb84_fraction(q_x: Expr, q_z: Expr) -> Expr:
    """1 − h(Q_x) − h(Q_z)."""
    return 1 - Entropy(q_x) - Entropy(q_z)


def six_state_fraction(*bell_probabilities: Expr) -> Expr:
    """1 − H(p_I, p_X, p_Y, p_Z), where H is the sum of −p log₂ p."""
    return 1 - sum(map(EntropyTerm, bell_probabilities))
