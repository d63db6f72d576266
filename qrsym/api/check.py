"""`check`: do a simulator's latencies follow a model's exact distribution?"""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from qrsym.algebra.parse import exact
from qrsym.api import model as models
from qrsym.errors import InputError, listing
from qrsym.figures.sample_plot import plot_sample
from qrsym.formats.samples.arrays import Given, from_python
from qrsym.formats.samples.sample_file import read_samples
from qrsym.studies.confidence_intervals import Statistic
from qrsym.studies.exact_latency import ExactLatency
from qrsym.studies.goodness_of_fit import Tally
from qrsym.studies.simulator_check import compare_sample, predict
from qrsym.studies.simulator_faults import Cause
from qrsym.templating import render
from qrsym.text.console_encoding import for_console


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
        plot_sample(sample, theory, self.tau, self.model, Path(out))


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
    prediction = predict(model.protocol, at or {})
    if isinstance(samples, str | os.PathLike):
        given = read_samples(Path(samples), column, timestamps)
    else:
        given = from_python(samples, timestamps)
    found = compare_sample(given, prediction, alpha, timestamps)
    return Verdict(
        model=model.name,
        samples=found.sample.size,
        left_out=given.left_out,
        tau=prediction.tau,
        alpha=alpha,
        agrees=found.agrees,
        too_few=found.too_few,
        p_value=found.p_value,
        resolution=found.resolution,
        tests=found.tests,
        statistics=found.statistics,
        causes=found.causes,
        _data=(found.sample, prediction.theory),
    )
