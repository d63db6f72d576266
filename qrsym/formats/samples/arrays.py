"""`Samples`, and the rules that decide what an array of numbers from a simulator holds.

It may hold latencies (waiting times for a pair), a histogram of them, or timestamps. A timestamp is
the reading of the simulator's clock at a delivery, so the latencies are the differences within one
run of the simulator. Where an array can be read in two ways, it is either refused, or read as
latencies with the other reading recorded in `Samples.doubt`.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from qrsym.errors import InputError

type Floats = NDArray[np.float64]
type SampleInput = ArrayLike | Iterable[float] | Mapping[float, int]
_MOST_SAMPLES = 1e15  # doubles count exactly up to here
ADD_HEADER = (
    'Add a header such as "run,latency" or "latency,count", or give --column NUMBER. '
    "For clocks, give --timestamps."
)


@dataclass(frozen=True)
class Samples:
    """The latencies or timestamps, in the order given, with what else the input said of them."""

    values: Floats
    counts: Floats | None = None  # in a histogram, how often each value occurred
    runs: Floats | None = None  # the run that each value belongs to, if known
    left_out: dict[str, list[int]] = field(default_factory=dict)  # skipped lines, by reason
    other_reading: str = (
        ""  # another way to read the input, to be ruled out before blaming the simulator
    )

    def gaps(self) -> tuple[Floats, Floats] | None:
        """Read as timestamps: the first of each run, and the differences. None if implausible."""
        if self.counts is not None:
            return None
        runs = np.zeros(len(self.values)) if self.runs is None else self.runs
        order = np.argsort(runs, kind="stable")
        clock, gaps = self.values[order], np.diff(self.values[order])
        within = np.diff(runs[order]) == 0
        # A clock that falls back starts a new run. Up to one fall in 8 values is accepted, since
        # latencies in random order fall far more often.
        falls = within & (gaps < 0)
        if 8 * falls.sum() > within.sum() or not within.any():
            return None
        return clock[np.append(True, ~within | falls)], gaps[within & ~falls]


def from_python(given: SampleInput, timestamps: bool) -> Samples:
    """Numbers, an array of them, or {latency: count}. Masked entries are left out."""
    if isinstance(given, Mapping):
        return histogram(_array(given.keys()), _array(given.values()))
    array = _array(given)
    return from_array(array.reshape(len(array), -1), timestamps)


def _array(given: object) -> Floats:
    """The numbers, with NaN for those that are masked."""
    items = list(given) if isinstance(given, Iterable) and not hasattr(given, "shape") else given
    with suppress(TypeError, ValueError):
        # From a list, NumPy keeps the masks of arrays but not those of single entries.
        if isinstance(items, list) and type(np.ma.masked) in set(map(type, items)):
            items = [x for x in items if x is not np.ma.masked]
        array = np.ma.masked_array(items, dtype=float)
        if array.ndim and array.count() and np.isfinite(array.compressed()).all():
            return np.asarray(array.filled(np.nan), float)
    raise InputError("the samples must be a list or an array of one or more finite numbers.")


def histogram(values: Floats, counts: Floats, shares: bool = False) -> Samples:
    """Samples from values and their counts. `shares` says that the counts are only proportions."""
    if shares or not ((counts >= 0) & (counts == counts.round())).all() or not counts.any():
        raise InputError(
            "the frequencies are not counts, so the size of the sample is unknown, and the test "
            "needs it. Give the number of times that each latency came."
        )
    if counts.sum() > _MOST_SAMPLES:
        raise InputError(f"the counts are past the limit of {_MOST_SAMPLES:g} samples.")
    return Samples(values[counts > 0], counts[counts > 0])


def counts_up(values: Floats) -> bool:
    """Whether the values go 0, 1, 2, … or 1, 2, 3, …, as the numbers of runs do."""
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def from_array(array: Floats, timestamps: bool, labelled: bool = False) -> Samples:
    """The samples in a 2-D array, in which NaN stands for an empty cell.

    A first column of run numbers is dropped. Two columns (or rows) with distinct values in the
    first may be a histogram, and are refused if five or more such values rise. `labelled` says that
    the columns are known to hold samples, as from a header.
    """
    array = array[~np.isnan(array).all(1)][:, ~np.isnan(array).all(0)]
    if min(array.shape) <= 1:
        return Samples(array.ravel())
    if _starts_with_run_numbers(array, sure=labelled or timestamps or array.shape[1] > 2):
        return from_array(array[:, 1:], timestamps, labelled=True)
    if timestamps:
        return _from_timestamps(array)
    other_reading = ""
    for lines, kind in ((array, "rows"), (array.T, "columns")):
        if len(lines) == 2 and len(np.unique(keys := lines[0])) == len(keys):
            other_reading = (
                f"the two {kind} may be samples, runs' numbers and their latencies, or latencies "
                f"and their counts. {ADD_HEADER}"
            )
            if not labelled and len(keys) > 4 and (np.diff(keys) > 0).all():
                raise InputError(other_reading)
        elif not other_reading and _distributions_differ(lines):
            other_reading = f"the {kind} differ too much to be all latencies. {ADD_HEADER}"
    return Samples(array[~np.isnan(array)], other_reading=other_reading)


def _starts_with_run_numbers(array: Floats, sure: bool) -> bool:
    """Whether the first column numbers the runs, and is not the 1, 2, 3, … of a histogram.

    `sure` rules a histogram out. Otherwise the second column decides: counts die away towards the
    end, while 30 or more latencies keep over half of their mean in the last quarter.
    """
    beside = array[:, 1]
    tail = beside[-len(beside) // 4 :]
    no_tail = len(beside) >= 30 and beside.all() and np.nanmean(tail) > np.nanmean(beside) / 2
    return counts_up(array[:, 0]) and bool(sure or no_tail)


def _distributions_differ(lines: Floats) -> bool:
    """Whether the Kruskal–Wallis test rejects, at 0.1%, that all rows have one distribution."""
    present = ~np.isnan(lines)
    ranks = np.zeros(lines.shape)
    ranks[present] = stats.rankdata(lines[present]) - (present.sum() + 1) / 2
    between = (ranks.sum(1) ** 2 / present.sum(1).clip(1)).sum()
    spread = (ranks**2).sum() / (present.sum() - 1)
    return bool(spread and stats.chi2.sf(between / spread, len(lines) - 1) < 1e-3)


def _from_timestamps(array: Floats) -> Samples:
    """Timestamps in a 2-D array: one run wrapped over several lines, or a run a row or a column.

    The direction in which the values rise tells which.
    """
    ways = [x for x in (array, array.T) if x.shape[1] > 2 and not (np.diff(x) <= 0).any()]
    for lines in ways:
        if (np.diff(values := lines[~np.isnan(lines)]) > 0).all():
            return Samples(values)
    if len(ways) != 1:
        raise InputError(
            "it is unclear whether a row or a column holds a run's clock. Give two columns under "
            'the header "run,time".'
        )
    present = ~np.isnan(ways[0])
    return Samples(ways[0][present], runs=np.nonzero(present)[0].astype(float))
