"""`check` tests whether a simulator's latencies follow a model's exact distribution.

This file reads the samples and presents the result. studies/simulator_check.py has the statistics.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from qrsym.algebra.parse import exact
from qrsym.api import model as models
from qrsym.errors import InputError, listing
from qrsym.figures.sample_plot import plot_sample
from qrsym.formats.samples.arrays import SampleInput, from_python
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
    """The result of `qrsym.check`. It is true if the samples agree, and it prints as a report.

    model        the model's name
    samples      the number of latencies that were tested
    left_out     the lines of the file that were skipped, by reason
    tau          the length of a step, in the samples' unit of time
    alpha        the largest probability with which a correct simulator fails
    agrees       whether p_value is at least alpha
    too_few      whether the samples agree, but a mean that is 40% off could have passed too
    p_value      the p-value of all the tests together
    resolution   the relative error of the mean that would be detected about 9 times in 10
    tests        the p-value of each test, by name
    statistics   the exact and the observed mean, variance and quantiles
    causes       simple faults that would explain a disagreement
    """

    model: str
    samples: int
    left_out: dict[str, list[int]]
    tau: float
    alpha: float
    agrees: bool
    too_few: bool
    p_value: float
    resolution: float
    tests: dict[str, float]
    statistics: list[Statistic]
    causes: list[Cause]
    _data: tuple[Tally, ExactLatency] = field(compare=False)  # the sample and the distribution

    def __bool__(self) -> bool:
        return self.agrees

    def __repr__(self) -> str:
        sample, theory = self._data
        text = render(
            "api/check.txt",
            report=self,
            listing=listing,
            off_grid=not theory.fits(sample.values).all(),
            timed=theory.protocol.timing != "steps",
            tick=float(theory.tick) * self.tau,
        )
        return for_console(text).rstrip()

    def json(self) -> str:
        """The report as JSON. A bound that the samples cannot give is null."""
        record = asdict(replace(self, _data=(None, None)))  # type: ignore[arg-type]
        del record["_data"]
        # Infinity and NaN are not valid JSON. Reading the text back turns them into None.
        return json.dumps(json.loads(json.dumps(record), parse_constant=lambda _: None), indent=2)

    def plot(self, out: str | os.PathLike[str]) -> None:
        """Draw the observed and the exact distribution into a PDF, PNG or SVG file."""
        sample, theory = self._data
        plot_sample(sample, theory, self.tau, self.model, Path(out))


def check(
    model: models.Source,
    samples: SampleInput | str | os.PathLike[str],
    at: Mapping[str, object] | None = None,
    *,
    alpha: float = 0.01,
    column: str | None = None,
    timestamps: bool = False,
) -> Verdict:
    """Test a simulator's latencies against the model's exact distribution at the values `at`.

    `samples` are latencies from independent runs: a list, an array, a histogram {latency: count},
    or the path of a file, in which `column` picks the column. They count steps, unless at["tau"]
    gives the length of a step in their unit. With `timestamps` they are the clock at each delivery.

    The Verdict is true if they agree, and prints as a report. A correct simulator fails with
    probability at most `alpha`.

    >>> latencies = numpy.random.default_rng(0).geometric(0.3, size=1000)
    >>> assert qrsym.check("single-heralded", latencies, {"p": 0.3})
    """
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, not at {alpha}.")
    alpha = float(exact(alpha))
    model = models.model(model)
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
