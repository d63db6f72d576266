"""Simple faults of a simulator. One counts as a cause only if the data pass once it is undone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import optimize

from qrsym.analysis.question import ask
from qrsym.declarations.parameters import Parameter
from qrsym.studies.exact_latency import ExactLatency
from qrsym.studies.goodness_of_fit import Tally, combined, p_values


@dataclass(frozen=True)
class Cause:
    """`kind` is "offset", "factor" or the names of parameters, and `value` is its size."""

    kind: str
    value: float
    message: str
    p_value: float


def causes(sample: Tally, theory: ExactLatency, mean: float, alpha: float) -> list[Cause]:
    """The faults that explain a sample in steps: those of the clock first, as the simplest."""
    found: dict[str, Cause] = {}
    for kind, value, message, mended, other in (
        *_clock(sample, theory, mean),
        *(_parameters(sample, theory) if sample.mean > 0 else ()),
    ):
        if kind not in found and (p := combined(p_values(mended, other))) >= alpha:
            found[kind] = Cause(kind, float(value), message, p)
    return sorted(found.values(), key=lambda x: (x.kind not in ("offset", "factor"), -x.p_value))


Candidate = tuple[str, float, str, Tally, ExactLatency]


def _clock(sample: Tally, theory: ExactLatency, mean: float) -> Iterator[Candidate]:
    steps = sample.values
    fraction = float(np.round(steps[0] - np.round(steps[0]), 6)) * (not theory.fits(steps).all())
    shifts = (sample.mean - mean, steps[0] - theory.quantile(1e-300))
    for offset in (round(shift - fraction) + fraction for shift in shifts):
        if offset:
            size, stepped = (offset * float(theory.tick), theory.protocol.timing == "steps")
            hint = " Is the swap's step, or the last round's, not counted?" * bool(
                stepped and size == -1
            )
            amount = f"{abs(size):g} " + (f"step{'s' * bool(abs(size) != 1)}" if stepped else "tau")
            way = "long" if offset > 0 else "short"
            message = f"a constant offset. Every latency is {amount} too {way}.{hint}"
            yield "offset", size, message, replace(sample, values=steps - offset), theory
    if steps[0] > 0:
        # The data's own grid gives the factor exactly. The means give it if that is too fine.
        ratio = sample.mean / mean
        gaps = np.diff(steps, prepend=0)
        spacing = np.quantile(gaps[gaps > 1e-6 * steps], 0.1, method="lower")
        for value in steps[np.unique(np.geomspace(1, len(steps), 30).astype(int)) - 1]:
            spacing = value / max(1, round(value / spacing))
        for factor in (spacing, 10.0 ** round(np.log10(ratio)), ratio):
            if abs(factor - 1) > 1e-6:
                message = (
                    f"a constant factor. Every latency is {factor:.6g} times the exact one. "
                    "Is tau, or the unit, wrong?"
                )
                yield ("factor", factor, message, replace(sample, values=steps / factor), theory)


def _parameters(sample: Tally, theory: ExactLatency) -> Iterator[Candidate]:
    """Each parameter, and each set of equal ones, at the value that gives the observed mean."""
    request = ask(theory.protocol, "latency", theory.at, numbers=True)
    # Another duration would need another clock.
    timed = request.protocol.chain({}).durations if request.protocol.timing != "steps" else ()
    clocked = {x for duration in filter(None, timed) for x in duration.free_symbols}
    given = {
        p: request.at[p.symbol]
        for p in request.protocol.parameters
        if p.symbol in request.at and not (p.fidelity_only or p.symbol in clocked)
    }
    groups = [(p,) for p in given] + [
        tuple(p for p in given if given[p] == x) for x in given.values()
    ]
    sides = [tuple(p for p in group if p.name != "p_s") for group in groups]
    for group in filter(None, dict.fromkeys(groups + sides)):
        old, kind = float(given[group[0]]), " = ".join(p.name for p in group)
        if found := _fitted(theory, group, old, sample.mean):
            new, other = found
            new, digits = (round(new), "d") if group[0].whole else (new, ".3g")
            message = f"a parameter. The data fit {kind} = {new:{digits}}, not {old:g}."
            yield kind, new, message, sample, other


def _fitted(
    theory: ExactLatency, group: Sequence[Parameter], old: float, mean: float
) -> tuple[float, ExactLatency] | None:
    def moved(value: float) -> ExactLatency:
        shown = round(value) if group[0].whole else f"{value:.7g}"
        return replace(theory, at={**theory.at, **{p.name: shown for p in group}})

    @cache
    def gap(value: float) -> float:
        return float(theory.tick) / float(moved(value).value("latency")) - 1 / mean

    top = 1.0 if group[0].domain == "probability" else np.inf
    for end in (min(top, old * factor) for factor in (2, 1 / 2, 1e3, 1e-3)):
        try:
            if gap(old) * gap(end) < 0:
                end = optimize.brentq(gap, old, end, xtol=1e-300, rtol=1e-6)
            elif end != top or abs(gap(end) * mean) > min(0.2, abs(gap(old) * mean)):
                continue  # but noise may put the mean just past that of a certain event
            return end, moved(end)
        except ValueError:  # the chain is not valid, or too large, over that range
            continue
    return None
