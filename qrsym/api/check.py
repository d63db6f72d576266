"""`check`: do a simulator's latencies follow a model's exact distribution?"""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qrsym.algebra.parse import exact
from qrsym.analysis.question import ask
from qrsym.api import model as models
from qrsym.errors import InputError, listing
from qrsym.figures import canvas
from qrsym.formats.samples.arrays import Given, from_python
from qrsym.formats.samples.sample_file import read_samples
from qrsym.studies.confidence_intervals import Statistic, statistics
from qrsym.studies.exact_latency import ExactLatency
from qrsym.studies.goodness_of_fit import Tally, combined, p_values
from qrsym.studies.misread_samples import between_deliveries, require_latencies, require_sound_clock
from qrsym.studies.simulator_faults import Cause, causes
from qrsym.templating import render
from qrsym.text.console_encoding import for_console

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOO_COARSE = 0.4  # with a resolution past this, agreement says next to nothing


@dataclass(frozen=True, repr=False)
class Verdict:
    """True if the samples agree with the model. It prints as a report."""

    model: str
    samples: int
    left_out: dict[str, list[int]]
    tau: float
    alpha: float
    agrees: bool
    too_few: bool
    p_value: float
    resolution: float  # the relative error of the mean that shows about 9 times in 10
    tests: dict[str, float]
    statistics: list[Statistic]
    causes: list[Cause]
    _data: tuple[Tally, ExactLatency] = field(compare=False)

    def __bool__(self) -> bool:
        return self.agrees

    def __repr__(self) -> str:
        sample, theory = self._data
        clock = {
            "timed": theory.protocol.timing != "steps",
            "tick": float(theory.tick) * self.tau,
        }
        off_grid = not theory.fits(sample.values).all()
        return for_console(
            render("api/check.txt", report=self, listing=listing, off_grid=off_grid, **clock)
        ).rstrip()

    def json(self) -> str:
        """The report as JSON. A bound that the samples cannot give is null."""
        record = asdict(replace(self, _data=(None, None)))  # type: ignore[arg-type]
        del record["_data"]
        return json.dumps(json.loads(json.dumps(record), parse_constant=lambda _: None), indent=2)

    def plot(self, out: str | os.PathLike[str]) -> None:
        """Draw both distributions into a PDF, PNG or SVG file."""
        sample, theory = self._data
        top = float(max(theory.quantile(0.995), sample.ranked(0.995 * (sample.size - 1))))
        size, tick = math.ceil(max(top, 1) / 60), float(theory.tick)
        edges = np.arange(0, top + 1 + size, size) - bool(theory.pmf(0) > 0)
        width = size * (tick if theory.continuous else 1)

        def draw(axes: "Axes") -> None:
            places, seen = (
                (edges + 0.5) * tick * self.tau,
                np.diff(sample.up_to(edges)) / sample.size,
            )
            axes.stairs(
                seen / width, places, fill=True, alpha=0.45, label=f"{sample.size:,} samples"
            )
            axes.stairs(np.diff(theory.cdf(edges)) / width, places, color="black", label="exact")
            unit = r"$\tau$" if self.tau == 1 else r"unit of $\tau$"
            per = "step" if tick == 1 else r"$\tau$" if theory.continuous else rf"${tick:g}\,\tau$"
            axes.set(xlabel=f"latency ({unit})", ylabel=f"probability per {per}")
            axes.set_title(self.model, fontsize=8, parse_math=False)
            axes.legend()

        canvas.save(draw, Path(out))


def check(
    model: models.Source,
    samples: Given | str | os.PathLike[str],
    at: Mapping[str, object] | None = None,
    *,
    alpha: float = 0.01,
    column: str | None = None,
    timestamps: bool = False,
) -> Verdict:
    """Test independent latencies, or a file of them, in steps or with at["tau"] in its unit.

    They may be a list, an array or {latency: count}. With `timestamps` they are the clock at each
    delivery. A correct simulator fails with probability at most `alpha`.
    """
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, not at {alpha}.")
    alpha, model = float(exact(alpha)), models.model(model)
    question = ask(model.protocol, "latency", at or {}, numbers=True)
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
    unit = tau * float(theory.tick)  # from here on, times are in ticks
    mean, variance = mean / float(theory.tick), variance / float(theory.tick) ** 2
    given = (
        read_samples(Path(samples), column, timestamps)
        if isinstance(samples, str | os.PathLike)
        else from_python(samples, timestamps)
    )
    given = replace(given, values=given.values / unit)
    if not (abs(given.values) < 1e150).all():
        raise InputError("the samples must be finite numbers, below 1e150 steps.")
    sample = (
        between_deliveries(given, theory) if timestamps else Tally.of(given.values, given.counts)
    )
    tests = p_values(sample, theory)
    p_value = combined(tests)
    agrees = p_value >= alpha
    found = [] if agrees else causes(sample, theory, mean, alpha)
    if not agrees and timestamps:
        require_sound_clock(given, unit, theory, mean)
    elif not agrees:
        require_latencies(given, unit, theory, mean, alpha, explained=bool(found))
    resolution = (
        (math.sqrt(2 * math.log(6 / alpha)) + 1.3) * math.sqrt(variance / sample.size) / mean
    )
    return Verdict(
        model=model.name,
        samples=sample.size,
        left_out=given.left_out,
        tau=tau,
        alpha=alpha,
        agrees=agrees,
        too_few=agrees and resolution > _TOO_COARSE,
        p_value=p_value,
        resolution=resolution,
        tests=tests,
        statistics=statistics(
            replace(sample, values=sample.values * unit),
            mean * unit,
            variance * unit**2,
            lambda q: theory.quantile(q) * unit,
            alpha,
        ),
        causes=found,
        _data=(sample, theory),
    )
