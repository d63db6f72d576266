"""The long run of a chain at a point where some transitions vanish, and its classes change."""

import math
from typing import Any

import numpy as np

from .arithmetic import _call, _Number


def _unless_infinite(time: _Number, value: _Number, otherwise: float) -> _Number:
    if type(time) is float and time < math.inf:
        return value
    return _call(lambda t, x: np.where(np.isinf(t), otherwise, x), time, value)


def _unless_trapped(time: Any, value: Any, matrix: Any, pairs: list[int]) -> Any:
    """The long-run variance: `value`, or where its cycle takes no finite time, from the matrix."""
    time, value, _ = np.broadcast_arrays(time, value, matrix[..., 0, 0])
    result, trapped = value.copy(), ~np.isfinite(time)
    matrices = np.broadcast_to(matrix, (*time.shape, *matrix.shape[-2:]))
    result[trapped] = [_long_run_variance(x, np.array(pairs, float)) for x in matrices[trapped]]
    return result


def _long_run_variance(matrix: Any, pairs: Any) -> float:
    """lim Var[pairs in N steps] / N from the first state, over the closed classes that it reaches.

    In a class of rate μ, with (I − P)g = r − μ, that is Σ π_i P_ij (g_j − (Pg)_i)².
    """
    identity = np.eye(len(matrix))
    reach = matrix + identity > 0
    for _ in range(len(matrix).bit_length()):
        reach = reach @ reach
    closed = (reach <= reach.T).all(axis=1)
    moves = matrix * (1 - identity)
    laplacian = np.diag(moves.sum(axis=1)) - moves  # I − P, with no 1 − loop
    visits = np.linalg.solve(laplacian[~closed][:, ~closed].T, identity[0, ~closed])
    arrivals = identity[0] + visits @ matrix[~closed]
    total, rates = 0.0, []
    for members in np.unique(reach[closed & reach[0]], axis=0):
        step, system = matrix[members][:, members], laplacian[members][:, members]
        shares = np.append(1, np.linalg.solve(system[1:, 1:].T, step[0, 1:]))
        shares /= shares.sum()
        surplus = (pairs[members, None] - pairs[members]) @ shares
        lead = np.append(0, np.linalg.solve(system[1:, 1:], surplus[1:]))
        gaps = lead - (step @ lead)[:, None]
        total += arrivals[members].sum() * (shares @ (step * gaps**2).sum(axis=1))
        rates.append(shares @ pairs[members])
    return total if math.isclose(min(rates), max(rates), rel_tol=1e-13) else math.inf
