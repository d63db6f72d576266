"""`check`: do a simulator's latencies follow a model's exact distribution?"""

import json
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from qrsym.algebra.parse import plain
from qrsym.api import model as models
from qrsym.api.causes import Cause, causes
from qrsym.api.goodness import Law, combined, on_grid, p_values
from qrsym.errors import InputError, listing
from qrsym.readers.samples import read_samples
from qrsym.writers import canvas, render

_TOO_COARSE = 0.4  # with a resolution past this, agreement says next to nothing


@dataclass(frozen=True)
class Statistic:
    """An exact value, the sample's, and a confidence interval from the sample."""

    name: str
    exact: float
    observed: float
    low: float
    high: float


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
    _data: tuple[Any, Law] = field(compare=False)

    def __bool__(self) -> bool:
        return self.agrees

    def __repr__(self) -> str:
        off_grid = not on_grid(self._data[0]).all()
        return render("check.txt", report=self, listing=listing, off_grid=off_grid).rstrip()

    def json(self) -> str:
        """The report as JSON. A bound that the samples cannot give is null."""
        record = asdict(replace(self, _data=(None, None)))  # type: ignore[arg-type]
        del record["_data"]
        return json.dumps(json.loads(json.dumps(record), parse_constant=lambda _: None), indent=2)

    def plot(self, out: str | os.PathLike[str]) -> None:
        """Draw both distributions into a PDF, PNG or SVG file."""
        steps, law = self._data
        top = max(law.quantile(0.995), np.quantile(steps, 0.995))
        edges = np.arange(0, top + 1 + (size := math.ceil(top / 60)), size)
        seen = np.diff(np.searchsorted(np.round(steps), edges, "right")) / len(steps)

        def draw(axes: Any) -> None:
            places = (edges + 0.5) * self.tau
            axes.stairs(seen / size, places, fill=True, alpha=0.45, label=f"{len(steps):,} samples")
            axes.stairs(np.diff(law.cdf(edges)) / size, places, color="black", label="exact")
            unit = r"$\tau$" if self.tau == 1 else r"unit of $\tau$"
            axes.set(xlabel=f"latency ({unit})", ylabel="probability per step")
            axes.set_title(self.model, fontsize=8, parse_math=False)
            axes.legend()

        canvas.save(draw, Path(out))


def check(
    model: models.Source,
    samples: Iterable[float] | str | os.PathLike[str],
    at: Mapping[str, Any] | None = None,
    *,
    alpha: float = 0.01,
    column: str | None = None,
) -> Verdict:
    """Test independent latencies, or a file of them, in steps or with at["tau"] in its unit.

    A correct simulator fails with probability at most `alpha`.
    """
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, not at {alpha}.")
    model = models.model(model)
    request = models.question(model, "latency", at or {}, numbers=True)
    tau = float(request.at[request.tau.symbol])
    law = Law(model, {name: x for name, x in (at or {}).items() if plain(name) != request.tau.name})
    mean, variance = (model.value(name, **law.at) for name in ("latency", "latency-variance"))
    if math.isinf(mean):
        raise InputError(
            "at these values the model may never deliver, so finite latencies cannot follow it."
        )
    values, left_out = (
        read_samples(Path(samples), column)
        if isinstance(samples, str | os.PathLike)
        else (list(samples), {})
    )
    steps = np.sort(np.asarray(values, float)) / tau
    if steps.ndim != 1 or not len(steps) or not (abs(steps) < 1e150).all():
        raise InputError("the samples must be a flat list of one or more finite numbers.")
    tests = p_values(steps, law)
    p_value = combined(tests)
    agrees = p_value >= alpha
    resolution = (
        (math.sqrt(2 * math.log(6 / alpha)) + 1.3) * math.sqrt(variance / len(steps)) / mean
    )
    return Verdict(
        model=model.name,
        samples=len(steps),
        left_out=left_out,
        tau=tau,
        alpha=alpha,
        agrees=agrees,
        too_few=agrees and resolution > _TOO_COARSE,
        p_value=p_value,
        resolution=resolution,
        tests=tests,
        statistics=_statistics(
            steps * tau, mean * tau, variance * tau**2, lambda q: law.quantile(q) * tau, alpha
        ),
        causes=[] if agrees else causes(steps, law, mean, alpha),
        _data=(steps, law),
    )


def _statistics(
    values: Any, mean: float, variance: float, quantile: Any, alpha: float
) -> list[Statistic]:
    """Student's intervals for the moments, and order statistics for the quantiles."""
    size, rows = len(values), []
    squares = (values - values.mean()) ** 2 * size / max(size - 1, 1)
    for name, true, terms in (("mean", mean, values), ("variance", variance, squares)):
        error = (
            stats.t.isf(alpha / 2, size - 1)
            * stats.sem(terms / (terms.max() or 1))
            * (terms.max() or 1)
            if size > 1
            else math.inf
        )
        centre = float(terms.mean())
        rows.append(Statistic(name, true, centre, max(0.0, centre - error), centre + error))
    padded = np.concatenate([[0.0], values, [np.inf]])
    for q in (0.1, 0.5, 0.9, 0.99):
        first, last = map(int, stats.binom.interval(1 - alpha, size, q))
        observed = padded[math.ceil(q * size)]
        rows.append(
            Statistic(
                f"{q:.0%} quantile", float(quantile(q)), observed, padded[first], padded[last + 1]
            )
        )
    return rows
