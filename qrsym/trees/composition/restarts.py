"""Attempts repeated until one succeeds: f = s + r ∗ f, with s an end and r the failures.

In generating functions F = S/(1 − R). Far out, f is geometric at the rate θ with R(e^θ) = 1.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from qrsym.trees.composition import chebyshev_panels
from qrsym.trees.composition.breakpoints import SHARP, Breakpoints
from qrsym.trees.composition.piecewise import LIFETIMES, Piecewise, RoughError, fit
from qrsym.trees.composition.value_table import Floats, Integers, ValueTable

Spectrum = NDArray[np.complex128]

MAX_TRIALS = 600
_GRID = 2.0**-22  # two factors of 22 bits leave 9 of a float's 53 for the roundings of an FFT


def pole(failure: ValueTable | Piecewise, chance: float) -> float:
    """The root θ of Σ r(t)(e^θt − 1) = chance, or a lower rate if it would overflow."""
    times, masses = failure.masses()
    masses = np.maximum(masses, 0)
    theta = 500 / max(failure.end, 1)
    if lost := float((times * masses).sum()):
        theta = min(theta, chance / lost)
        # In logarithms of both sides and of θ the sum is convex, so Newton's steps only descend.
        for _ in range(100):
            grown = masses * np.expm1(theta * times)
            excess = float(grown.sum())
            slope = theta * (float((grown * times).sum()) + lost) / excess
            step = max(math.log(excess) - math.log(chance), 0) / slope
            theta *= math.exp(-step)
            if step < 1e-9:
                break
    return theta


def span(
    success: ValueTable | Piecewise, failure: ValueTable | Piecewise, chance: float, theta: float
) -> int:
    """A time by which all but e^−40 of the pairs have come, by Chernoff's bound."""
    if failure.total() <= 0:
        return success.end
    theta = min(0.9 * theta, 500 / success.end)
    times, masses = success.masses()
    ends = (np.abs(masses) * np.exp(theta * times)).sum()
    # By convexity, 1 − R is at least a tenth of the chance at nine tenths of the pole.
    return max(success.end, math.ceil((LIFETIMES + math.log(10 * ends / chance)) / theta))


def by_transform(
    ends: Sequence[ValueTable], failure: ValueTable, chance: float, length: int
) -> tuple[list[ValueTable], float]:
    """Each f by a division in Fourier space, and how many times it magnifies the noise in r.

    1 − R is computed as the chance plus (1 − z) times the failures' tail, so that nothing cancels
    near z = 1. Far from 1, where uneven sequences have weight, the plain form rounds less.
    If failures take nearly a multiple of n steps, 1 − R is small at every n-th root of unity too.
    There it does cancel, and a step of iterative refinement restores the digits.
    """
    length = max(length, failure.end, *(end.end for end in ends))
    size = min(n << ((length - 1) // n).bit_length() for n in (2, 6, 10, 18, 30, 50, 54, 90))
    tail = failure.tail().values
    divisor = np.fft.rfft(tail, size)
    sines = np.sin(np.arange(len(divisor)) * (np.pi / size))
    divisor *= 2 * sines * (sines + 1j * sines[::-1])  # 1 − z, as the size is even
    lost = float(tail.sum())
    if any(
        lost * np.abs(np.diff(x.values, append=0)).sum() > 8 * x.total() for x in (*ends, failure)
    ):
        far = np.searchsorted(sines, 0.5 / max(lost, 0.5))
        divisor[far:] = failure.total() - np.fft.rfft(failure.values, size)[far:]
    divisor += chance
    del sines
    resonant, excess = _cancellation(divisor, tail)
    tables, gains = [], []
    for end in ends:
        spectrum = np.fft.rfft(end.values, size) / divisor
        exposed, values = np.abs(spectrum[resonant]) @ excess, np.fft.irfft(spectrum, size)
        del spectrum
        gains.append(float(2 * exposed / size / values.max()))
        if gains[-1] > 1:
            _refine(values, end, failure, chance, divisor)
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
    f: Floats, end: ValueTable, failure: ValueTable, chance: float, divisor: Spectrum
) -> None:
    """Correct f in place, by the residual of chance f(t) + Σ r(k) (f(t) − f(t − k)) = s(t).

    The residual must be more accurate than f. So f and r are rounded to a few bits, which makes
    their convolution a sequence of whole numbers that an FFT gives exactly. The rest of r is small.
    """

    def differences(r: Floats) -> Spectrum:
        return np.asarray(r.sum() - np.fft.rfft(r, len(f)))

    grid = math.ldexp(_GRID, math.frexp(f.max())[1])
    spectrum = np.fft.rfft(_round(f, grid))
    coarse = _round(failure.values.copy(), _GRID)
    residual = _round(np.fft.irfft(differences(coarse) * spectrum), grid * _GRID)
    residual[: end.end] -= end.values
    spectrum *= differences(failure.values - coarse) + chance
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
    ends: Sequence[Piecewise],
    failure: Piecewise,
    chance: float,
    theta: float,
    length: int,
    breakpoints: Breakpoints,
    tolerance: float,
) -> tuple[list[Piecewise], float]:
    """Solve panel after panel, each as long as its polynomial allows, until f is geometric.

    With each f comes the ripple that its geometric tail leaves out, as a share of its peak.
    """
    averages = np.array([end.total() for end in ends]) / chance / length
    settled = max(failure.end, *(end.end for end in ends))
    heights = _residues(ends, failure, theta) if theta * settled < 100 else np.zeros(len(ends))
    edges, solved = [min(breakpoints) + 1], np.zeros((len(ends), chebyshev_panels.ORDER, 0))
    beyond, always = failure.tail().later(edges[0]), Piecewise.geometric(0, 0, length)
    leaving = Piecewise.mix([(1, [beyond]), (chance, [always])])
    stride, stop, peaks, ripple = settled // 16, None, averages, math.inf
    sampled, misfits = np.array(edges) - 1, heights[None]
    for _ in range(MAX_TRIALS):
        start = edges[-1]
        reach = stop or min(start + max(stride, chebyshev_panels.ORDER), length)
        inside = {
            time + 1: order for time, order in breakpoints.items() if start < time + 1 < reach
        }
        end = min((edge for edge, order in inside.items() if order <= SHARP), default=reach)
        times, values, coefficients = _panel(ends, failure, leaving, [*edges, end], solved)
        allowed = tolerance * (np.abs(values).max(axis=0) + averages)
        excess = float(
            (chebyshev_panels.residue(coefficients, np.array([end - start])) / allowed).max()
        )
        if excess <= 1 and any(map(partial(_hides_detail, start, end), ends, allowed)):
            excess = math.inf
        if excess > 1:
            stop = min(
                (edge for edge in inside if edge < end), key=inside.__getitem__, default=None
            )
            stride = stride if stop else (end - start) // (2 if excess < 1e5 else 4)
            continue
        edges, solved, stop = [*edges, end], np.dstack([solved, coefficients.T]), None
        growth = np.clip(0.85 * max(excess, 1e-9) ** (-1 / chebyshev_panels.ORDER), 1.1, 3)
        stride = max(int((end - start) * growth), stride if end - start < stride else 0)
        misfit = np.abs(values - np.exp(-theta * times)[:, None] * heights)
        sampled, misfits = np.append(sampled, times), np.vstack([misfits, misfit])
        peaks = np.maximum(peaks, values.max(axis=0))
        if settled <= end < length and (misfit <= 100 * allowed).all():
            # An earlier misfit comes back, by the chance that a failure lasts from then to the end.
            lasting = beyond.at(edges[0] + end - 1 - sampled)
            before, ripple = ripple, float((lasting[:, None] * misfits / peaks).max())
            if ripple > tolerance and not before / 2 < ripple < 100 * tolerance:
                continue  # until it has died out, or has stopped falling and is small
            tail = Piecewise.geometric(theta, end, length).scaled(math.exp(-theta * end))
            solved = np.dstack([solved, np.multiply.outer(heights, tail.coefficients)])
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
    probes = np.clip(
        starts[narrow] + chebyshev_panels.samples(lengths[narrow]), start, end - 1
    ).ravel()
    seen = fit(lambda times: s.at(times.ravel())[:, None], np.array([start, end]), math.inf)
    return bool(np.abs(seen.at(probes) - s.at(probes)).max() > chebyshev_panels.ORDER * allowed)


def _residues(ends: Sequence[Piecewise], failure: Piecewise, theta: float) -> Floats:
    """The A of each f(t) → A e^−θt."""
    times, masses = failure.masses()
    slope = float((masses * times * np.exp(theta * times)).sum())
    grown = [
        (masses * np.exp(theta * times)).sum() for times, masses in map(Piecewise.masses, ends)
    ]
    return np.array(grown) / slope if slope > 1e-100 else np.zeros(len(ends))


def _panel(
    ends: Sequence[Piecewise],
    failure: Piecewise,
    leaving: Piecewise,
    edges: list[int],
    solved: Floats,
) -> tuple[Integers, Floats, Floats]:
    """The last panel's sample times, with each f's values there and its coefficients.

    It solves leaving(t) f(t) + Σ r(k) (f(t) − f(t − k)) = s(t), over the k that reach back no
    further than f. `leaving` is the chance of all else, so a rare success is not lost in 1 − Σ r.
    """
    lengths = np.array([edges[-1] - edges[-2]])
    steps = chebyshev_panels.samples(lengths)[:, 0]
    times, plain = (
        edges[-2] + steps,
        chebyshev_panels.basis(chebyshev_panels.place(steps, lengths)).T,
    )
    runs = failure.overlaps(np.array(edges), times)
    moments = np.einsum("kij,ij->kj", chebyshev_panels.basis(runs.x), runs.weights)
    past = np.dstack([solved, np.zeros(solved.shape[:2])]).take(runs.panel, axis=2)
    owners, own = (
        runs.time == np.arange(chebyshev_panels.ORDER)[:, None],
        runs.panel == len(edges) - 2,
    )
    known = owners @ np.einsum("kj,ekj->je", moments, past)
    known += np.stack([end.at(times) for end in ends], axis=1)
    inner, outer = (owners & own) @ moments.T, (owners & ~own) @ moments[0]
    matrix = plain * (leaving.at(times) + outer)[:, None] + (plain * inner[:, :1] - inner)
    coefficients = chebyshev_panels.solve(matrix[None], known[None], lengths)[0]
    return times, plain @ coefficients, coefficients
