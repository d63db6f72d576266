"""Long-run results at the edges of the parameter range, where some transition probabilities are 0.

A generated formula assumes that every transition of its Markov chain is possible. At an edge the
chain may get trapped, or split into several closed classes. These functions detect that, mostly
from an infinite mean time, and put the true value in place of the formula's.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .arithmetic import _call, _Floats, _Number, _Real


def _unless_infinite(time: _Number, value: _Number, otherwise: float) -> _Number:
    """`value`, or `otherwise` where the time is infinite."""
    if type(time) is float and time < math.inf:
        return value
    return _call(lambda t, x: np.where(np.isinf(t), otherwise, x), time, value)


def _unless_zero(chance: _Floats, time: _Floats) -> _Floats:
    """The time to success, or infinity where an attempt succeeds with probability 0."""
    return np.where(chance > 0, time, np.inf)


def _unless_trapped(
    time: _Floats,
    value: _Floats,
    matrix: _Floats,
    pairs: list[int],
    waits: _Real = 1.0,
    racing: Sequence[int] = (),
) -> _Floats:
    """The long-run variance of the count of pairs: `value`, unless the cycle's `time` is infinite.

    At such points it is computed from the transition matrix. A visit to state i delivers pairs[i]
    and takes waits[i] on average. `racing` lists the states whose wait is exponential. A state with
    an infinite wait is never left, and delivers nothing.
    """
    waits = waits * np.ones(len(pairs))
    time, value, *_ = np.broadcast_arrays(time, value, matrix[..., 0, 0], waits[..., 0])
    known = np.isfinite(matrix).all(axis=(-2, -1))  # rates of 0 give NaN, until redone in _Wide
    result, trapped = np.where(known, value, np.nan), ~np.isfinite(time) & known
    matrices = np.broadcast_to(matrix, (*time.shape, *matrix.shape[-2:]))[trapped]
    waits = np.broadcast_to(waits, (*time.shape, len(pairs)))[trapped]
    exponential = np.isin(range(len(pairs)), racing)
    result[trapped] = [
        _long_run_variance(
            x, np.where(np.isinf(d), 0.0, pairs), np.where(np.isinf(d), 1, d), exponential
        )
        for x, d in zip(matrices, waits, strict=True)
    ]
    return result


def _long_run_variance(
    matrix: _Floats, pairs: _Floats, waits: _Floats, exponential: NDArray[np.bool_]
) -> float:
    """lim Var[pairs by time t] / t from state 0, averaged over the closed classes that it reaches.

    In a class, let r be the pairs, d the mean waits, π the visits per unit time, and μ = π·r the
    rate of pairs. Solve Poisson's equation (I − P)g = r − μd. The class's variance is Σ π_i P_ij
    (g_j − (Pg)_i)², plus π_i (μ d_i)² for each exponential wait. If the classes differ in μ, the
    limit is infinite.
    """
    identity = np.eye(len(matrix))
    reach = matrix + identity > 0  # squared until it says whether i can ever reach j
    for _ in range(len(matrix).bit_length()):
        reach = reach @ reach
    closed = (reach <= reach.T).all(axis=1)  # the recurrent states
    moves = matrix * (1 - identity)
    laplacian = np.diag(moves.sum(axis=1)) - moves  # I − P, with no cancellation in 1 − P_ii
    visits = np.linalg.solve(laplacian[~closed][:, ~closed].T, identity[0, ~closed])
    arrivals = identity[0] + visits @ matrix[~closed]  # where the chain enters a closed class
    total, rates = 0.0, []
    for members in np.unique(reach[closed & reach[0]], axis=0):
        step, system = matrix[members][:, members], laplacian[members][:, members]
        visit_rates = np.append(1, np.linalg.solve(system[1:, 1:].T, step[0, 1:]))
        r, d = pairs[members], waits[members]
        visit_rates /= visit_rates @ d  # π
        surplus = (r[:, None] * d - d[:, None] * r) @ visit_rates  # r − μd
        g = np.append(0, np.linalg.solve(system[1:, 1:], surplus[1:]))
        gaps = g - (step @ g)[:, None]
        rates.append(visit_rates @ r)
        squares = (step * gaps**2).sum(axis=1) + exponential[members] * (rates[-1] * d) ** 2
        total += arrivals[members].sum() * (visit_rates @ squares)
    return total if math.isclose(min(rates), max(rates), rel_tol=1e-13) else math.inf
