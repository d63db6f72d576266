"""Looks for a simple fault that explains why a simulator's latencies disagree with the model.

The candidates are a constant offset, a constant factor, and a wrong value of a parameter. Each is
estimated from the sample and then undone, in the sample or in the model. It counts as a cause only
if the goodness-of-fit tests then pass.

The sample and the exact `mean` latency are in ticks, the steps of the model's time grid.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from qrsym.analysis.question import ask
from qrsym.declarations.parameters import Parameter
from qrsym.studies.exact_latency import ExactLatency
from qrsym.studies.goodness_of_fit import Tally, bonferroni, p_values


@dataclass(frozen=True)
class Cause:
    """A fault that would explain a disagreement.

    kind      "offset", "factor", or the names of the parameters, such as "p_l" or "p_l = p_r"
    value     the offset in units of τ, the factor, or the parameters' fitted value
    message   the fault in words
    p_value   the p-value of the sample once the fault is undone
    """

    kind: str
    value: float
    message: str
    p_value: float


class _Candidate(NamedTuple):
    """A possible `Cause`, with the sample and the model as they are once it is undone."""

    kind: str
    value: float
    message: str
    sample: Tally
    theory: ExactLatency


def causes(sample: Tally, theory: ExactLatency, mean: float, alpha: float) -> list[Cause]:
    """The faults that explain a sample. Offsets and factors come first, as the simplest."""
    candidates = list(_offsets(sample, theory, mean))
    if sample.values[0] > 0:
        candidates += _factors(sample, theory, mean)
    if sample.mean > 0:
        candidates += _parameters(sample, theory)
    found: dict[str, Cause] = {}
    for x in candidates:
        if x.kind not in found and (p := bonferroni(p_values(x.sample, x.theory))) >= alpha:
            found[x.kind] = Cause(x.kind, float(x.value), x.message, p)
    return sorted(found.values(), key=lambda x: (x.kind not in ("offset", "factor"), -x.p_value))


def _offsets(sample: Tally, theory: ExactLatency, mean: float) -> Iterator[_Candidate]:
    """The shifts that match the two means, or the two shortest latencies."""
    ticks = sample.values
    # If the values are off the time grid, the offset must have the same fractional part.
    fraction = (
        0.0 if theory.fits(ticks).all() else float(np.round(ticks[0] - np.round(ticks[0]), 6))
    )
    for shift in (sample.mean - mean, ticks[0] - theory.quantile(1e-300)):
        if offset := round(shift - fraction) + fraction:
            size = offset * float(theory.tick)
            message = _offset_message(size, in_steps=theory.protocol.timing == "steps")
            yield _Candidate(
                "offset", size, message, replace(sample, values=ticks - offset), theory
            )


def _offset_message(size: float, in_steps: bool) -> str:
    unit = "tau" if not in_steps else "step" if abs(size) == 1 else "steps"
    way = "long" if size > 0 else "short"
    message = f"a constant offset. Every latency is {abs(size):g} {unit} too {way}."
    if in_steps and size == -1:
        message += " Is the swap's step, or the last round's, not counted?"
    return message


def _factors(sample: Tally, theory: ExactLatency, mean: float) -> Iterator[_Candidate]:
    """Three guesses: the spacing of the values, a power of ten, and the ratio of the means.

    The spacing gives the factor exactly. The means give it where the spacing is too fine to see.
    """
    ticks, ratio = sample.values, sample.mean / mean
    gaps = np.diff(ticks, prepend=0)
    spacing = np.quantile(gaps[gaps > 1e-6 * ticks], 0.1, method="lower")
    # Each value is a multiple of the spacing, so ever larger values give ever more of its digits.
    for value in ticks[np.unique(np.geomspace(1, len(ticks), 30).astype(int)) - 1]:
        spacing = value / max(1, round(value / spacing))
    for factor in (spacing, 10.0 ** round(np.log10(ratio)), ratio):
        if abs(factor - 1) > 1e-6:
            message = (
                f"a constant factor. Every latency is {factor:.6g} times the exact one. "
                "Is tau, or the unit, wrong?"
            )
            rescaled = replace(sample, values=ticks / factor)
            yield _Candidate("factor", factor, message, rescaled, theory)


def _parameters(sample: Tally, theory: ExactLatency) -> Iterator[_Candidate]:
    """Each parameter, and each group of equal ones, at the value that gives the observed mean."""
    question = ask(theory.protocol, "latency", theory.at, numbers=True)
    protocol = question.protocol
    # Parameters in durations are left alone, since another value would need another time grid.
    durations = protocol.chain({}).durations if protocol.timing != "steps" else ()
    in_durations = {x for duration in filter(None, durations) for x in duration.free_symbols}
    given = {
        p: question.at[p.symbol]
        for p in protocol.parameters
        if p.symbol in question.at and not (p.fidelity_only or p.symbol in in_durations)
    }
    groups: list[tuple[Parameter, ...]] = [(p,) for p in given]
    groups += [tuple(p for p in given if given[p] == x) for x in given.values()]
    # The swap's probability may equal those of the links by coincidence, so try them without it.
    groups += [tuple(p for p in group if p.name != "p_s") for group in groups]
    for group in filter(None, dict.fromkeys(groups)):
        old = float(given[group[0]])
        if found := _fit_to_mean(theory, group, old, sample.mean):
            new, refitted = found
            new, digits = (round(new), "d") if group[0].whole else (new, ".3g")
            kind = " = ".join(p.name for p in group)
            message = f"a parameter. The data fit {kind} = {new:{digits}}, not {old:g}."
            yield _Candidate(kind, new, message, sample, refitted)


def _fit_to_mean(
    theory: ExactLatency, group: Sequence[Parameter], old: float, observed: float
) -> tuple[float, ExactLatency] | None:
    """The group's common value at which the mean is the `observed` one, and the model there.

    It is found by Brent's method, within a factor of 2 of the old value or else of 1,000.
    """

    def moved(value: float) -> ExactLatency:
        shown = round(value) if group[0].whole else f"{value:.7g}"
        return replace(theory, at={**theory.at, **{p.name: shown for p in group}})

    @cache
    def gap(value: float) -> float:  # between reciprocals, which stay finite if a mean does not
        return float(theory.tick) / float(moved(value).value("latency")) - 1 / observed

    top = 1.0 if group[0].domain == "probability" else np.inf
    for end in (min(top, old * factor) for factor in (2, 1 / 2, 1e3, 1e-3)):
        try:
            # With no root in the bracket, a probability of 1 is still taken if it comes near:
            # sampling noise may put the mean just past what a certain event gives.
            if gap(old) * gap(end) < 0:
                end = optimize.brentq(gap, old, end, xtol=1e-300, rtol=1e-6)
            elif end != top or abs(gap(end) * observed) > min(0.2, abs(gap(old) * observed)):
                continue
            return end, moved(end)
        except ValueError:  # the chain is not valid, or too large, over that range
            continue
    return None
