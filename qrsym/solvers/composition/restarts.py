"""Attempts repeated until one succeeds: f = s + r ∗ f, with s an end and r the failures.

In generating functions F = S/(1 − R). Far out, f is geometric at the rate θ with R(e^θ) = 1.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np

from qrsym.solvers.composition import panels
from qrsym.solvers.composition.pieces import LIFETIMES, TOLERANCE, Pieces, RoughError
from qrsym.solvers.composition.table import Floats, Table, require_table

Kinks = dict[int, int]  # the last step before a kink: the order of the difference that jumps there

MAX_TRIALS = 600
_SHARP = 2  # kinks up to this order end a panel, the others only if it fails


def pole(failure: Table | Pieces, chance: float) -> float:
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


def span(success: Table | Pieces, failure: Table | Pieces, chance: float, theta: float) -> int:
    """A time by which all but e^−40 of the pairs have come, by Chernoff's bound."""
    if failure.total() <= 0:
        return success.end
    theta = min(0.9 * theta, 500 / success.end)
    times, masses = success.masses()
    ends = (np.abs(masses) * np.exp(theta * times)).sum()
    # By convexity, 1 − R is at least a tenth of the chance at nine tenths of the pole.
    return max(success.end, math.ceil((LIFETIMES + math.log(10 * ends / chance)) / theta))


def by_transform(ends: Sequence[Table], failure: Table, chance: float, length: int) -> list[Table]:
    """Divide in Fourier space, where 1 − R is the chance plus (1 − z) times the failures' tail."""
    if failure.total() <= 0:
        return [end.scaled(1 / chance) for end in ends]
    length = max(length, failure.end, *(end.end for end in ends))
    require_table(length)
    size = min(odd << ((length - 1) // odd).bit_length() for odd in (1, 3, 5, 9, 15, 25, 27, 45))
    divisor = np.fft.rfft(failure.tail().values, size)
    divisor *= -np.expm1(np.arange(len(divisor)) * (-2j * np.pi / size))
    divisor += chance
    quotients = (np.fft.irfft(np.fft.rfft(end.values, size) / divisor, size) for end in ends)
    return [Table(np.maximum(values[:length], 0)) for values in quotients]


def by_collocation(
    ends: Sequence[Pieces], failure: Pieces, chance: float, theta: float, length: int, kinks: Kinks
) -> list[Pieces]:
    """Solve panel after panel, each as long as its polynomial allows, until f is geometric."""
    averages = np.array([end.total() for end in ends]) / chance / length
    settled = max(failure.end, *(end.end for end in ends))
    heights = _residues(ends, failure, theta) if theta * settled < 100 else np.zeros(len(ends))
    hints = sorted(kinks)
    edges, solved = [hints[0] + 1], np.zeros((len(ends), panels.ORDER, MAX_TRIALS))
    stride, stop = max(settled // 16, panels.ORDER), None
    for _ in range(MAX_TRIALS):
        start = edges[-1]
        if start >= length:
            return [Pieces(np.array(edges), each[:, : len(edges) - 1].copy()) for each in solved]
        reach = min(start + stride, length) if stop is None else stop
        inside = hints[bisect_left(hints, start) : bisect_right(hints, reach - 2)]
        end = next((hint + 1 for hint in inside if kinks[hint] <= _SHARP), reach)
        times, values, coefficients = _panel(ends, failure, [*edges, end], solved)
        allowed = TOLERANCE * (np.abs(values).max(axis=0) + averages)
        excess = float((panels.residue(coefficients, np.array([end - start])) / allowed).max())
        if excess > 1:
            if inside := [hint for hint in inside if hint + 1 < end]:
                stop = min(inside, key=kinks.__getitem__) + 1
            else:
                stride, stop = max((end - start) // (2 if excess < 1e5 else 4), panels.ORDER), None
            continue
        solved[:, :, len(edges) - 1] = coefficients.T
        edges.append(end)
        growth = min(3, 0.85 * max(excess, 1e-9) ** (-1 / panels.ORDER))
        stride = max(int((end - start) * growth), stride * (end - start < stride), panels.ORDER)
        stop = None
        misfit = np.abs(values - np.exp(-theta * times)[:, None] * heights)
        if settled <= end < length and (misfit <= 100 * allowed).all():
            tail = Pieces.geometric(theta, end, length)
            columns = slice(len(edges) - 1, len(edges) + len(tail.edges) - 2)
            solved = np.concatenate([solved, solved], axis=2)
            for each, height in zip(solved, heights, strict=True):
                each[:, columns] = tail.coefficients * height * math.exp(-theta * end)
            edges.extend(map(int, tail.edges[1:]))
            length = tail.end
    raise RoughError


def _residues(ends: Sequence[Pieces], failure: Pieces, theta: float) -> Floats:
    """The A of each f(t) → A e^−θt."""
    times, masses = failure.masses()
    slope = float((masses * times * np.exp(theta * times)).sum())
    grown = [(masses * np.exp(theta * times)).sum() for times, masses in map(Pieces.masses, ends)]
    return np.array(grown) / slope if slope > 1e-100 else np.zeros(len(ends))


def _panel(
    ends: Sequence[Pieces], failure: Pieces, edges: list[int], solved: Floats
) -> tuple[Floats, Floats, Floats]:
    """The last panel's sample times, with each f's values there and its coefficients."""
    lengths = np.array([edges[-1] - edges[-2]])
    steps = panels.samples(lengths)[:, 0]
    times = edges[-2] + steps
    runs = failure.overlaps(np.array(edges), times)
    moments = np.einsum("kij,ij->kj", panels.basis(runs.x), runs.weights)
    owners = (runs.time == np.arange(panels.ORDER)[:, None]) * 1.0
    earlier = owners @ np.einsum("kj,ekj->je", moments, solved[:, :, runs.panel])
    own = owners @ (moments * (runs.panel == len(edges) - 2)).T
    known = earlier + np.stack([end.at(times) for end in ends], axis=1)
    plain = panels.basis(panels.place(steps, lengths)).T
    coefficients = panels.solve((plain - own)[None], known[None], lengths)[0]
    return times.astype(float), plain @ coefficients, coefficients
