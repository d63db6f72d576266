"""Solves the renewal equation f = s + r ∗ f, for attempts that repeat until one succeeds.

One attempt succeeds at step t with probability s(t), and fails at t with probability r(t). Then
f(t) is the probability that the first success is at t, and ∗ is convolution. In generating
functions, F = S/(1 − R). Far out, f(t) falls as A e^(−θt), where R(e^θ) = 1.

`by_fft` solves it for tables of values, and `by_collocation` for piecewise polynomials. Both take
r as `failure`, and several s at once as `successes`: the plain one, and those weighted by the
pair's correlations. `p_success` is 1 − Σ r. It is given separately, because that subtraction
would lose the digits of a rare success.

A "panel" is a run of steps with one polynomial, and `masses()` gives nodes and weights for a sum
over a sequence.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from qrsym.trees.composition import chebyshev_panels as chebyshev
from qrsym.trees.composition.breakpoints import SHARP_ORDER, Breakpoints
from qrsym.trees.composition.piecewise import LIFETIMES, Piecewise, RoughError, fit
from qrsym.trees.composition.value_table import Floats, Integers, ValueTable

Spectrum = NDArray[np.complex128]

MAX_TRIALS = 600  # panels that collocation may try, accepted or not
_GRID = 2.0**-22  # two factors of 22 bits leave 9 of a float's 53 for the roundings of an FFT


def tail_rate(failure: ValueTable | Piecewise, p_success: float) -> float:
    """The root θ of Σ r(t)(e^(θt) − 1) = p_success, or a lower rate if e^(θt) would overflow."""
    times, masses = failure.masses()
    masses = np.maximum(masses, 0)
    theta = 500 / max(failure.end, 1)
    if time_lost := float((times * masses).sum()):
        theta = min(theta, p_success / time_lost)  # the root is below this, as e^x − 1 ≥ x
        # The logarithm of the sum is convex in log θ, so Newton's method descends to the root.
        for _ in range(100):
            grown = masses * np.expm1(theta * times)
            excess = float(grown.sum())
            slope = theta * (float((grown * times).sum()) + time_lost) / excess
            step = max(math.log(excess) - math.log(p_success), 0) / slope
            theta *= math.exp(-step)
            if step < 1e-9:
                break
    return theta


def chernoff_length(
    success: ValueTable | Piecewise, failure: ValueTable | Piecewise, p_success: float, theta: float
) -> int:
    """A time t with P(T > t) ≤ e^−40, by Chernoff's bound P(T > t) ≤ F(e^x) e^(−xt) at x < θ."""
    if failure.total() <= 0:
        return success.end
    theta = min(0.9 * theta, 500 / success.end)
    times, masses = success.masses()
    transform = (np.abs(masses) * np.exp(theta * times)).sum()
    # By convexity, 1 − R(e^x) ≥ p_success/10 for x ≤ 0.9 θ.
    return max(success.end, math.ceil((LIFETIMES + math.log(10 * transform / p_success)) / theta))


def by_fft(
    successes: Sequence[ValueTable], failure: ValueTable, p_success: float, length: int
) -> tuple[list[ValueTable], float]:
    """Each f as S/(1 − R) on the unit circle, and the factor by which errors in r are magnified.

    1 − R is computed as p_success + (1 − z) Σ z^t Σ_{k>t} r(k), so that nothing cancels near
    z = 1. Far from 1, where uneven sequences have weight, p_success + R(1) − R(z) rounds less.
    If failures take nearly a multiple of n steps, 1 − R is small at every n-th root of unity too.
    There it does cancel, and a step of iterative refinement restores the digits.
    """
    length = max(length, failure.end, *(s.end for s in successes))
    # The FFT is fastest at a size with small prime factors, and the size must be even.
    size = min(n << ((length - 1) // n).bit_length() for n in (2, 6, 10, 18, 30, 50, 54, 90))
    tail = failure.tail().values
    divisor = np.fft.rfft(tail, size)
    sines = np.sin(np.arange(len(divisor)) * (np.pi / size))
    divisor *= 2 * sines * (sines + 1j * sines[::-1])  # 1 − z; reversed sines are cosines
    time_lost = float(tail.sum())  # Σ t r(t)
    # A sequence is uneven if its total variation is large on that scale of time.
    if any(
        time_lost * np.abs(np.diff(x.values, append=0)).sum() > 8 * x.total()
        for x in (*successes, failure)
    ):
        far = np.searchsorted(sines, 0.5 / max(time_lost, 0.5))  # where |1 − z| ≥ 1/Σ t r(t)
        divisor[far:] = failure.total() - np.fft.rfft(failure.values, size)[far:]
    divisor += p_success
    del sines
    resonant, excess = _cancellation(divisor, tail)
    tables, gains = [], []
    for s in successes:
        spectrum = np.fft.rfft(s.values, size) / divisor
        exposed = np.abs(spectrum[resonant]) @ excess  # the weight of f where 1 − R cancels
        values = np.fft.irfft(spectrum, size)
        del spectrum
        gains.append(float(2 * exposed / size / values.max()))
        if gains[-1] > 1:
            _refine(values, s, failure, p_success, divisor)
        tables.append(ValueTable(values[:length]))
    return tables, max(gains)


def _cancellation(divisor: Spectrum, tail: Floats) -> tuple[Integers, Floats]:
    """The frequencies at which the sum for 1 − R cancels, and its condition number there, less 2.

    At z = exp(−iω) its terms are r(k) (1 − z^k), whose sizes add up to about Σ r(k) min(1, ωk).
    """
    small = 1 + np.flatnonzero(np.abs(divisor[1:]) < 1 / 2)
    angles, sums = small * (np.pi / (len(divisor) - 1)), np.append(0, np.cumsum(tail))
    terms = angles * np.interp(1 / angles, np.arange(len(sums)), sums)
    excess = terms / np.abs(divisor[small]) - 2
    return small[excess > 0], excess[excess > 0]


def _refine(
    f: Floats, s: ValueTable, failure: ValueTable, p_success: float, divisor: Spectrum
) -> None:
    """Correct f in place, by the residual of p_success f(t) + Σ r(k) (f(t) − f(t − k)) = s(t).

    The residual must be more accurate than f. So f and r are rounded to 22 bits. Their convolution
    is then a sequence of whole multiples of one unit, which a rounded FFT gives exactly. What the
    rounding took from r is small, and needs no such care.
    """

    def differences(r: Floats) -> Spectrum:
        return np.asarray(r.sum() - np.fft.rfft(r, len(f)))

    grid = math.ldexp(_GRID, math.frexp(f.max())[1])
    spectrum = np.fft.rfft(_round(f, grid))
    coarse = _round(failure.values.copy(), _GRID)
    residual = _round(np.fft.irfft(differences(coarse) * spectrum), grid * _GRID)
    residual[: s.end] -= s.values
    spectrum *= differences(failure.values - coarse) + p_success
    spectrum += np.fft.rfft(residual)
    spectrum /= divisor
    f -= np.fft.irfft(spectrum, out=residual)


def _round(values: Floats, grid: float) -> Floats:
    """Round in place to multiples of a power of two."""
    values /= grid
    np.rint(values, out=values)
    values *= grid
    return values


def by_collocation(
    successes: Sequence[Piecewise],
    failure: Piecewise,
    p_success: float,
    theta: float,
    length: int,
    breakpoints: Breakpoints,
    tolerance: float,
) -> tuple[list[Piecewise], float]:
    """Each f as a piecewise polynomial up to `length`, and the error of its geometric tail.

    This marches forward in time like an adaptive ODE solver. It solves for one panel, shortens it
    if the polynomial has not converged, and otherwise tries a longer one next. Once f is close to
    A e^(−θt), that exponential is used for the rest. The "ripple" is the oscillation around the
    exponential that this leaves out, as a share of the peak of f.
    """
    averages = np.array([s.total() for s in successes]) / p_success / length  # of each f
    attempt_end = max(failure.end, *(s.end for s in successes))
    amplitudes = np.zeros(len(successes))
    if theta * attempt_end < 100:  # otherwise the tail has died out by then
        amplitudes = _tail_amplitudes(successes, failure, theta)
    edges = [min(breakpoints) + 1]
    solved = np.zeros((len(successes), chebyshev.ORDER, 0))  # coefficients, by f, degree and panel
    longer = failure.tail().shifted(edges[0])  # Σ r(k) over the k that reach back before f starts
    leaving = Piecewise.mix([(1, [longer]), (p_success, [Piecewise.geometric(0, 0, length)])])
    stride = attempt_end // 16  # the length of the next panel to try
    stop = None  # a breakpoint at which that panel ends instead
    peaks, ripple = averages, math.inf
    sampled, misfits = np.array(edges) - 1, amplitudes[None]  # times, and |f − A e^(−θt)| at them
    for _ in range(MAX_TRIALS):
        start = edges[-1]
        reach = stop or min(start + max(stride, chebyshev.ORDER), length)
        inside = {t + 1: order for t, order in breakpoints.items() if start < t + 1 < reach}
        end = min((edge for edge, order in inside.items() if order <= SHARP_ORDER), default=reach)
        times, values, coefficients = _solve_panel(
            successes, failure, leaving, [*edges, end], solved
        )
        allowed = tolerance * (np.abs(values).max(axis=0) + averages)
        errors = chebyshev.fit_error(coefficients, np.array([end - start]))
        excess = float((errors / allowed).max())
        if excess <= 1 and any(map(partial(_hides_detail, start, end), successes, allowed)):
            excess = math.inf
        if excess > 1:  # Try again up to the sharpest breakpoint inside, or with a shorter panel.
            stop = min((x for x in inside if x < end), key=inside.__getitem__, default=None)
            stride = stride if stop else (end - start) // (2 if excess < 1e5 else 4)
            continue
        edges.append(end)
        solved = np.dstack([solved, coefficients.T])
        stop = None
        # The error grows as length^ORDER. Aim a little below the length that would just pass.
        growth = np.clip(0.85 * max(excess, 1e-9) ** (-1 / chebyshev.ORDER), 1.1, 3)
        stride = max(int((end - start) * growth), stride if end - start < stride else 0)
        misfit = np.abs(values - np.exp(-theta * times)[:, None] * amplitudes)
        sampled, misfits = np.append(sampled, times), np.vstack([misfits, misfit])
        peaks = np.maximum(peaks, values.max(axis=0))
        if attempt_end <= end < length and (misfit <= 100 * allowed).all():
            # An earlier misfit recurs with the probability that a failure lasts from then to `end`.
            lasting = longer.at(edges[0] + end - 1 - sampled)
            before, ripple = ripple, float((lasting[:, None] * misfits / peaks).max())
            if ripple > tolerance and not before / 2 < ripple < 100 * tolerance:
                continue  # until the ripple has died out, or has stopped falling and is small
            tail = Piecewise.geometric(theta, end, length).scaled(math.exp(-theta * end))
            solved = np.dstack([solved, np.multiply.outer(amplitudes, tail.coefficients)])
            return [Piecewise(np.append(edges, tail.edges[1:]), each) for each in solved], ripple
        if end >= length:
            return [Piecewise(np.array(edges), each) for each in solved], 0
    raise RoughError


def _hides_detail(start: int, end: int, s: Piecewise, allowed: float) -> bool:
    """Whether s has a feature that falls between the samples of a panel. Then f has it too."""
    starts, lengths = s.edges[:-1], np.diff(s.edges)
    narrow = (start < s.edges[1:]) & (starts < end) & (lengths < (end - start) // 50)
    if not narrow.any():
        return False
    probes = starts[narrow] + chebyshev.sample_steps(lengths[narrow])
    probes = np.clip(probes, start, end - 1).ravel()
    seen = fit(lambda times: s.at(times.ravel())[:, None], np.array([start, end]), math.inf)
    return bool(np.abs(seen.at(probes) - s.at(probes)).max() > chebyshev.ORDER * allowed)


def _tail_amplitudes(successes: Sequence[Piecewise], failure: Piecewise, theta: float) -> Floats:
    """The A of each f(t) → A e^(−θt), from the residue at the pole: S(e^θ) / Σ t r(t) e^(θt)."""
    times, masses = failure.masses()
    slope = float((masses * times * np.exp(theta * times)).sum())
    grown = [
        (masses * np.exp(theta * times)).sum() for times, masses in map(Piecewise.masses, successes)
    ]
    return np.array(grown) / slope if slope > 1e-100 else np.zeros(len(successes))


def _solve_panel(
    successes: Sequence[Piecewise],
    failure: Piecewise,
    leaving: Piecewise,
    edges: list[int],
    solved: Floats,
) -> tuple[Integers, Floats, Floats]:
    """Solve for the last panel. Returns its sample times, each f there, and the coefficients.

    At each sample it requires leaving(t) f(t) + Σ r(k) (f(t) − f(t − k)) = s(t), over the k that
    do not reach back before f starts. `leaving` is 1 − Σ r(k) over those k. It is computed as a
    sum, so that a rare success is not lost in the subtraction.
    """
    lengths = np.array([edges[-1] - edges[-2]])
    steps = chebyshev.sample_steps(lengths)[:, 0]
    times = edges[-2] + steps
    basis = chebyshev.basis(chebyshev.coordinate(steps, lengths)).T
    # The convolution is cut into runs. moments[k, j] is Σ r(t − u) T_k(u) over the u of run j.
    runs = failure.overlaps(np.array(edges), times)
    moments = np.einsum("kij,ij->kj", chebyshev.basis(runs.x), runs.weights)
    of_sample = runs.time == np.arange(chebyshev.ORDER)[:, None]
    in_last = runs.panel == len(edges) - 2
    # Runs in the solved panels go to the right-hand side, and runs in the last into the matrix.
    past = np.dstack([solved, np.zeros(solved.shape[:2])]).take(runs.panel, axis=2)
    known = of_sample @ np.einsum("kj,ekj->je", moments, past)
    known += np.stack([s.at(times) for s in successes], axis=1)
    inner, outer = (of_sample & in_last) @ moments.T, (of_sample & ~in_last) @ moments[0]
    matrix = basis * (leaving.at(times) + outer)[:, None] + (basis * inner[:, :1] - inner)
    coefficients = chebyshev.solve(matrix[None], known[None], lengths)[0]
    return times, basis @ coefficients, coefficients
