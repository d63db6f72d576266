"""Checks a simulator: do its latencies follow the model's exact distribution?

`compare_sample` runs the steps in order, and each step has a file of its own:

    goodness_of_fit.py        tests the sample, which gives the verdict;
    simulator_faults.py       on a disagreement, looks for a simple fault that explains it;
    misread_samples.py        on a disagreement, refuses data that may not be latencies at all;
    confidence_intervals.py   sets the sample's moments and quantiles beside the exact ones.

Times are counted in ticks, the steps of the model's time grid. τ is the model's unit of time.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from qrsym.analysis.question import ask
from qrsym.declarations.protocol import Protocol
from qrsym.errors import InputError
from qrsym.formats.samples.arrays import Samples
from qrsym.studies.confidence_intervals import Statistic, statistics
from qrsym.studies.exact_latency import ExactLatency
from qrsym.studies.goodness_of_fit import Tally, bonferroni, p_values
from qrsym.studies.misread_samples import between_deliveries, require_latencies, require_sound_clock
from qrsym.studies.simulator_faults import Cause, causes

_TOO_COARSE = 0.4  # if a mean that is 40% off could pass, agreement says next to nothing


class Prediction(NamedTuple):
    """What the model says about the latency."""

    theory: ExactLatency
    mean: float  # in ticks
    variance: float  # in ticks squared
    tau: float  # the length of τ in the user's unit of time


class Findings(NamedTuple):
    """The sample in ticks, and the results that `Verdict` reports under the same names."""

    sample: Tally
    agrees: bool
    too_few: bool
    p_value: float
    resolution: float
    tests: dict[str, float]
    statistics: list[Statistic]
    causes: list[Cause]


def predict(protocol: Protocol, at: Mapping[str, object]) -> Prediction:
    """The latency's distribution at these values. A mean of 0 or ∞ is refused."""
    question = ask(protocol, "latency", at, numbers=True)
    point = {symbol.name: value for symbol, value in question.at.items()}
    tau = float(point.pop(question.tau.name))  # the exact values are all in units of τ
    in_steps = ExactLatency(question.protocol, point)
    mean, variance = in_steps.value("latency"), in_steps.value("latency-variance")
    if math.isinf(mean):
        raise InputError(
            "at these values the model may never deliver, so finite latencies cannot follow it."
        )
    if not mean:
        raise InputError("at these values the latency is always 0, so there is nothing to test.")
    theory = ExactLatency.of(question.protocol, point)
    return Prediction(theory, mean / float(theory.tick), variance / float(theory.tick) ** 2, tau)


def compare_sample(
    given: Samples, prediction: Prediction, alpha: float, timestamps: bool
) -> Findings:
    """Test values in the user's unit of time, at the significance level `alpha`."""
    theory, mean, variance, tau = prediction
    unit = tau * float(theory.tick)  # the length of a tick in the user's unit
    given = replace(given, values=given.values / unit)
    if not (abs(given.values) < 1e150).all():  # their squares must not overflow
        raise InputError("the samples must be finite numbers, below 1e150 steps.")
    sample = (
        between_deliveries(given, theory) if timestamps else Tally.of(given.values, given.counts)
    )
    tests = p_values(sample, theory)
    p_value = bonferroni(tests)
    agrees = p_value >= alpha
    faults = [] if agrees else causes(sample, theory, mean, alpha)
    if not agrees and timestamps:
        require_sound_clock(given, unit, theory, mean)
    elif not agrees:
        require_latencies(given, unit, theory, mean, alpha, explained=bool(faults))
    resolution = _resolution(mean, variance, sample.size, alpha)
    too_few = agrees and resolution > _TOO_COARSE
    rows = statistics(
        replace(sample, values=sample.values * unit),
        mean * unit,
        variance * unit**2,
        lambda q: theory.quantile(q) * unit,
        alpha,
    )
    return Findings(sample, agrees, too_few, p_value, resolution, tests, rows, faults)


def _resolution(mean: float, variance: float, size: int, alpha: float) -> float:
    """The relative error of the mean that the tests detect about 9 times in 10.

    In the normal approximation, a two-sided Chernoff test at level α/3 rejects a mean that is
    √(2 ln(6/α)) standard errors off. A power of 90% takes 1.3 standard errors more.
    """
    return (math.sqrt(2 * math.log(6 / alpha)) + 1.3) * math.sqrt(variance / size) / mean
