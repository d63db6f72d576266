"""Noise, swaps and distillations on explicit density matrices, with gates and measurements.

Nothing here uses correlations or any formula of qrsym. `Tree` follows a whole tree in that way: it
holds, for each time, the density matrix of a pair that comes then, times its probability.
"""

from dataclasses import dataclass
from functools import cache, reduce
from itertools import product

import numpy as np

import qrsym

ONE = np.eye(2)
X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
PAULIS = (ONE, X, Y, Z)
PHI = np.array([1, 0, 0, 1]) / 2**0.5
BELL_STATES = [np.kron(ONE, pauli) @ PHI for pauli in PAULIS]
PERFECT = np.outer(PHI, PHI).astype(complex)


def kron(*parts):
    return reduce(np.kron, parts)


def conjugated(rho, gate):
    return gate @ rho @ gate.conj().T


def bell_weights(rho):
    return np.array([(state.conj() @ rho @ state).real for state in BELL_STATES])


def error_rate(rho, pauli):
    """The probability that both ends, measuring this operator, get different results."""
    return np.trace(rho @ (np.eye(4) - kron(pauli, pauli)) / 2).real


def noisy(rho, noise):
    """The pair after noise on its second qubit, given as a factor or a table."""
    table = noise if isinstance(noise, dict) else {"depolarizing": noise}
    for key, value in table.items():
        if key == "bell":
            errors = (conjugated(rho, kron(ONE, pauli)) for pauli in PAULIS)
            rho = sum(float(p) * x for p, x in zip(value, errors, strict=True))
        elif key == "dephasing":  # it shrinks the elements that are off that qubit's diagonal
            rho = rho * kron(np.ones((2, 2)), np.array([[1, float(value)], [float(value), 1]]))
        elif key in ("depolarizing", "fidelity"):
            kept = float(value) if key == "depolarizing" else (4 * float(value) - 1) / 3
            first = np.einsum("ajbj->ab", rho.reshape(2, 2, 2, 2))
            rho = kept * rho + (1 - kept) * kron(first, ONE / 2)
        else:  # it shrinks one component of that qubit's Bloch vector
            pauli = PAULIS[1 + "xyz".index(key)]
            part = sum(np.trace(rho @ kron(x, pauli)) * kron(x, pauli) for x in PAULIS) / 4
            rho = rho - (1 - float(value)) * part
    return rho


def swapped(a, b):
    """A Bell measurement of the two middle qubits, and the correction of the last."""
    joint = np.kron(a, b)
    measured = (
        kron(ONE, state.conj()[None], pauli.conj().T)
        for state, pauli in zip(BELL_STATES, PAULIS, strict=True)
    )
    return sum(conjugated(joint, operator) for operator in measured)


def _twirled(rho):
    """The mean over the 12 bilateral rotations that leave |Φ⁺⟩ alone."""
    third = (ONE - 1j * (X + Y + Z)) / 2
    turns = [np.linalg.matrix_power(third, k) @ pauli for k in range(3) for pauli in PAULIS]
    return sum(conjugated(rho, kron(u, u.conj())) for u in turns) / len(turns)


def distilled(a, b, method):
    """The first pair where both ends measure the same bit on the second. Its trace is P(pass)."""
    if method == "dejmps":
        turn = (ONE - 1j * X) / 2**0.5
        a, b = (conjugated(rho, kron(turn, turn.conj())) for rho in (a, b))
    else:
        a, b = _twirled(a), _twirled(b)
    cnots = np.zeros((16, 16))
    for first, second in product(range(4), repeat=2):  # each end's first qubit controls its second
        cnots[4 * first + (first ^ second), 4 * first + second] = 1
    joint = conjugated(np.kron(a, b), cnots).reshape(4, 4, 4, 4)
    kept = joint[:, 0, :, 0] + joint[:, 3, :, 3]
    return kept if method == "dejmps" else _twirled(kept)


_UNITS = np.eye(16).reshape(16, 4, 4)


@cache
def _tensor(operation):
    """The operation on flattened matrices."""
    act = swapped if operation == "swap" else lambda a, b: distilled(a, b, operation)
    return np.array([[act(a, b).ravel() for b in _UNITS] for a in _UNITS])


def _superoperator(noise):
    return np.array([noisy(unit, noise).ravel() for unit in _UNITS])


def _traces(sequence):
    return sequence[:, ::5].sum(axis=1).real


@dataclass
class Tree:
    """A link if it has no inputs. `operation` is "swap" or a method of distillation."""

    p: object
    werner: object = 1
    time: int = 1
    inputs: tuple = ()
    operation: str = "swap"
    decay: tuple = (1, 1)
    cutoff: int | None = None

    def built(self):
        if not self.inputs:
            return qrsym.link(self.p, self.werner, self.time)
        given = {key: getattr(self, key) for key in ("p", "werner", "decay", "cutoff", "time")}
        inputs = [x.built() for x in self.inputs]
        if self.operation == "swap":
            return qrsym.swap(*inputs, **given)
        return qrsym.distill(*inputs, **given, method=self.operation)

    def _attempt(self, steps):
        """The flattened state of an attempt that ends at each time, and the times of failure."""
        made, failed = np.zeros((steps, 16), complex), np.zeros(steps)
        if not self.inputs:
            made[0] = PERFECT.ravel()
            ended = _traces(made)
        else:
            a, b = (x.sequence(steps) for x in self.inputs)
            waiting = []  # for each input: stored at t, with its decay and without
            for x, decay in zip((a, b), self.decay, strict=True):
                channel, stored, aged = _superoperator(decay), np.zeros_like(x), x
                for k in range(1, min(steps, steps if self.cutoff is None else self.cutoff + 1)):
                    aged = aged[:-1] @ channel
                    stored[k:] += aged
                waiting.append(stored)
            ended = np.zeros(steps)
            for x, y in ((a, b), (waiting[0], b), (a, waiting[1])):
                made += np.einsum("ti,tj,ijk->tk", x, y, _tensor(self.operation), optimize=True)
                ended += _traces(x) * _traces(y)
            for x, y in ((a, b), (b, a)) if self.cutoff is not None else ():
                later = 1 - np.cumsum(_traces(y))
                failed[self.cutoff :] += _traces(x)[: steps - self.cutoff] * later[self.cutoff :]
        made = float(self.p) * made @ _superoperator(self.werner)
        failed[self.time :] += (ended - _traces(made))[: steps - self.time]
        return np.roll(made, self.time, axis=0) * (np.arange(steps) >= self.time)[:, None], failed

    def sequence(self, steps):
        found, failed = self._attempt(steps)
        for t in range(1, steps):
            found[t] += failed[t:0:-1] @ found[:t]
        return found

    def values(self, steps):
        """The quantities, from the times below `steps`. Also the probability of a later time."""
        found = self.sequence(steps)
        pmf, times = _traces(found), np.arange(steps)
        mean = pmf @ times
        values = of_state(found.sum(axis=0).reshape(4, 4), 1 / mean)
        return values | {
            "latency": mean,
            "latency-variance": pmf @ times**2 - mean**2,
        }, 1 - pmf.sum()


def of_state(rho, throughput):
    """The quantities of noise, for pairs with this mean state."""

    def entropy(*probabilities):
        return -sum(p * np.log2(p) for p in probabilities if p > 0)

    bell, rates = bell_weights(rho), [error_rate(rho, X), error_rate(rho, Z)]
    return {
        "bell": bell,
        "fidelity": bell[0],
        "werner": (4 * bell[0] - 1) / 3,
        "qber-x": rates[0],
        "qber-z": rates[1],
        "secret-key-rate": throughput * max(0, 1 - sum(entropy(q, 1 - q) for q in rates)),
        "six-state-key-rate": throughput * max(0, 1 - entropy(*bell)),
    }


def random_noise(rng, signed=True):
    """A factor or a table. With `signed`, it may make a correlation negative."""
    near_1 = [0.9, 0.97, 0.99, 1]
    choices = [
        rng.choice(near_1),
        {"dephasing": rng.choice([*near_1, 0])},
        {"dephasing": rng.choice(near_1), "depolarizing": rng.choice(near_1)},
        {"fidelity": rng.choice(near_1)},
        {"x": 0.9, "y": 0.85, "z": 0.92},
        {"dephasing": 0.9, "z": 0.95},
        {"bell": [0.9, 0.02, 0.01, 0.07]},
        {"bell": [0.95, 0.05, 0, 0], "dephasing": rng.choice(near_1)},
        {"bell": [0.8, 0, 0.2, 0]},
    ]
    flips = [{"bell": [0.3, 0.6, 0.1, 0]}, {"dephasing": -0.5}, {"fidelity": 0.1}]
    return rng.choice(choices + flips if signed else choices)


def random_tree(rng, depth, signed_decay=False):
    if not depth:
        return Tree(rng.choice([0.5, 0.7, 1]), random_noise(rng), rng.choice([1, 1, 1, 2]))
    a = random_tree(rng, depth - 1, signed_decay)
    b = rng.choice([a, random_tree(rng, rng.randrange(depth), signed_decay)])
    decays = [random_noise(rng, signed_decay) for _ in range(2)]
    return Tree(
        rng.choice([1, 1, 0.8]),
        rng.choice([1, random_noise(rng)]),
        rng.choice([0, 0, 1]),
        (a, b),
        rng.choice(["swap", "bbpssw", "dejmps"]),
        rng.choice([decays, decays[:1] * 2]),
        rng.choice([None, None, 2, 3]),
    )
