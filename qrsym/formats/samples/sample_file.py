"""A simulator's file: which of its columns hold latencies, their counts and their runs."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from qrsym.errors import InputError, unknown
from qrsym.formats.cells import NUMBER, is_index_heading, numbered, numbers, unwrapped, words
from qrsym.formats.samples.arrays import NAME_THEM, Floats, Samples, counting, from_array, histogram
from qrsym.formats.samples.columns import Columns, bare, headed
from qrsym.formats.text_files import blaming, read_text

MAX_MEGABYTES = 500
_RUN = {"run", "trial", "seed", "rep", "repetition", "replica", "replicate", "experiment"}
_INDEX = _RUN | {"id", "index", "i", "sample", "iteration", "shot", "delivery", "pair", "number"}
_COUNT = {"count", "counts", "frequency", "frequencies", "freq", "occurrences", "hits", "tally"}
_AMOUNT = {"n", "num", "number", "of", "size", "weight", "runs", "samples", "trials", "events"}
_SHARE = {"proportion", "probability", "prob", "p", "pmf", "pdf", "density", "share", "fraction"}
_PERCENT = {"percent", "percentage", "pct", "relative", "normalized", "normalised"}
_CLOCK = ("timestamp", "time", "clock")
_LATENCY = {*_CLOCK, "timestamps", "times", "t", "latency", "latencies", "steps", "value", "x"}


def read_samples(path: Path, column: str | None = None, timestamps: bool = False) -> Samples:
    """The column called `column`, or latency; without such a header, every number in the file."""
    with blaming(path):
        text = unwrapped(read_text(path, MAX_MEGABYTES).rstrip().replace("．", "."))
        text = text[1:-1] if text.startswith("[") and text.endswith("]") else text
        for name in [column] if column else [*(_CLOCK if timestamps else ()), "latency"]:
            # A heading may carry a unit, as in "Latency (s)".
            heading = re.compile(rf"{re.escape(name.strip())}(?: *[(\[].*[)\]])?", re.IGNORECASE)
            if table := headed(text, heading):
                break
        table = table or bare(text, heading)
        named = [j for j, x in enumerate(table.header) if heading.fullmatch(x.strip(' "#%'))]
        if len(named) > 1:
            raise InputError(f'two columns are called "{name}". Rename one.')
        place = named[0] if named else _numbered(table, column) if column else _only(table)
        if place is None or table.width == 1:
            samples = _all(table, timestamps)
        else:
            samples = _column(table, place)
        if not len(samples.values):
            raise InputError(
                "no latency is found. Give a CSV with a latency column, or one number a line."
            )
    return replace(
        samples, doubt=f"{path}: {samples.doubt}" if samples.doubt and not column else ""
    )


def _is_share(heading: str) -> bool:
    said = words(heading)
    alone = heading.casefold() in _SHARE or bool(said & _SHARE and said & {"empirical", "observed"})
    return alone or bool(said & _PERCENT) or "%" in heading or {"rel", "freq"} <= said


def _is_count(heading: str) -> bool:
    said = words(heading) - {"latency", "bin"}
    return bool(said) and said <= _COUNT | _AMOUNT and not re.search("[0-9]", heading)


def _is_index(heading: str) -> bool:
    return is_index_heading(heading, _INDEX)


def _no_such(column: str, table: Columns) -> InputError:
    error = unknown("column", column, filter(None, table.header))
    return InputError(f"{error} Give its name or its number with --column.")


def _numbered(table: Columns, column: str) -> int:
    if not column.isdecimal() or not 1 <= int(column) <= table.width:
        raise _no_such(column, table)
    return int(column) - 1


def _only(table: Columns) -> int | None:
    """The one column that can hold latencies, where none is called so. None if all of them do."""
    header = table.header
    if table.width == 1 and header and header[0].strip(' "#').casefold() in _COUNT | _RUN:
        raise InputError(f'the only column is "{header[0]}". Give the latencies too.')
    tallies = [j for j, x in enumerate(header) if _is_count(x) or _is_share(x)]
    free = [j for j, x in enumerate(header) if j not in tallies and not _is_index(x)]
    free = [j for j in free if any(NUMBER.fullmatch(row.at(j)) for row in table.body)]
    if table.width == 1 or not header or (len(free) > 1 and numbered([header[j] for j in free])):
        return None
    if tallies and not free:  # pandas keeps a histogram's values in its index
        free = [j for j, x in enumerate(header) if x in ("", "index")][-1:]
    if len(free) == 1 and (tallies or words(x := header[free[0]]) & _LATENCY or numbered([x])):
        return free[0]
    raise _no_such("latency", table)


def _all(table: Columns, timestamps: bool) -> Samples:
    """Every number of a list or an array."""
    if (width := table.width) == 1:
        cells = table.cells(0)
        values = numbers(cells)
        if not table.header and not timestamps and len(values) > 1 and values[1:].all():
            values[0] = values[0] or math.nan  # pandas heads a column with 0
        left_out = _left_out(cells, values)
        samples = from_array(values[np.isfinite(values), None], timestamps)
        return replace(samples, left_out=left_out, doubt=_splits(table))
    skipped = {j for j, heading in enumerate(table.header) if _is_index(heading)}
    body = [row for row in table.body if not row.comment]
    places = [
        (i, j)
        for i, row in enumerate(body)
        for j, x in enumerate(row.cells)
        if x and j not in skipped
    ]
    cells = [(body[i].line, body[i].cells[j]) for i, j in places]
    values = numbers(cells)
    titles = [(line, "title") for line in table.titles]
    left_out = _left_out(titles + cells, np.append([math.nan] * len(titles), values))
    if len(body) * width > 10 * len(cells):  # too ragged to be an array
        return Samples(values[np.isfinite(values)], left_out=left_out)
    if len(body) == width == 2 and not table.header:
        raise InputError(f"the two columns may be samples, or latencies and counts. {NAME_THEM}")
    array = np.full((len(body), width), math.nan)
    array[tuple(np.transpose(places))] = np.where(np.isfinite(values), values, math.nan)
    return replace(from_array(array, timestamps, bool(table.header)), left_out=left_out)


def _splits(table: Columns) -> str:
    """A doubt, if each number of a list may also be two whole ones."""
    cells = list(islice(filter(NUMBER.fullmatch, (row.cells[0] for row in table.body)), 1000))
    found = [re.fullmatch(r"([0-9]{1,18})((?:[, ](?:0|[1-9][0-9]*))+)", x) for x in cells]
    if not all(found) or not any(x[2].strip(", 0") for x in filter(None, found)):
        return ""
    doubt = (
        f"{cells[0]} may be one number, two samples, a run's number and its latency, or a latency "
        "and its count. Add a header, or write one sample a line with a decimal point."
    )
    rising = (np.diff([int(x[1]) for x in filter(None, found)]) > 0).all()
    if rising and len(cells) > 4 and not words("".join(table.header)) & _LATENCY:
        raise InputError(doubt)
    return doubt


def _column(table: Columns, place: int) -> Samples:
    """One column's numbers, with their counts or their runs if other columns give them."""
    cells = table.cells(place)
    finite = np.isfinite(every := numbers(cells))
    values, others = every[finite], {j: x for j, x in enumerate(table.header) if j != place}
    runs = None
    for j in [j for j, heading in others.items() if words(heading) & _RUN][:1]:
        labels: dict[str, int] = {}
        runs = np.array([labels.setdefault(x.at(j), len(labels)) for x in table.body], float)[
            finite
        ]
        if len(np.unique(runs)) == len(runs) > 1:  # each row is a run of its own
            return Samples(values, left_out=_left_out(cells, every))
    distinct, doubt = len(np.unique(values)) == len(values), ""
    tallies = [j for j, x in others.items() if _is_count(x) or _is_share(x) or x == "0"]
    for j in sorted(tallies, key=lambda j: (_is_share(others[j]), not words(others[j]) & _COUNT)):
        counts = np.nan_to_num(numbers([(line, x.rstrip("% ")) for line, x in table.cells(j)]))
        varies, plain = len(np.unique(counts[finite])) > 1, words(others[j]) & _COUNT
        setting = not varies and not (plain and (len(values) <= 2 or plain & {"count", "counts"}))
        if setting or (counting(counts) and not plain):
            continue  # a setting of the simulator, or the numbers of the rows
        ordered = (np.diff(values) > 0).all() or (np.diff(counts[finite]) <= 0).all()
        alone = all(k in tallies or _is_index(x) for k, x in others.items())
        # A row for each sample may have a count of something else, so it takes two signs.
        signs = bool(plain) + alone + bool(ordered and len(values) > 3)
        if distinct and len(values) and signs + _is_share(others[j]) >= 2:
            shares = _is_share(others[j]) or "%" in table.body[0].at(j)
            samples = histogram(values, counts[finite], shares)
            return replace(samples, left_out=_left_out(cells, every, counts))
        if varies:
            doubt = (
                f'"{others[j]}" may count the latencies. If so, call it "count", and give each '
                "latency one row."
            )
    if len(others) == 1 and _may_be_tallied(values, numbers(table.cells(1 - place))[finite]):
        doubt = doubt or 'this may be a histogram. If so, give it the header "latency,count".'
    doubt = doubt and f"{doubt} If each row is one sample, give --column {place + 1}."
    return Samples(values, None, runs, _left_out(cells, every), doubt)


def _may_be_tallied(one: Floats, other: Floats) -> bool:
    """Whether either falls off as counts do, beside values that are all different."""
    return any(
        len(np.unique(keys)) == len(keys) > 3 and counts.sum() > 4 * counts[len(keys) // 2 :].sum()
        for keys, counts in ((one, other), (other, one))
    )


def _left_out(
    cells: Sequence[tuple[int, str]], values: Floats, counts: Floats | None = None
) -> dict[str, list[int]]:
    """The lines without a finite number, by reason. Refuses a sample that they bias."""
    weights = np.ones(len(values)) if counts is None else counts
    endless, size = weights[values == math.inf].sum(), weights.sum()
    if endless > max(10, size / 100):
        raise InputError(
            f"{endless:,.0f} of {size:,.0f} latencies are infinite, and the rest alone are a "
            "biased sample. Let every run go on until it delivers."
        )
    left_out: dict[str, list[int]] = {}
    for i in np.flatnonzero(~np.isfinite(values)).tolist():
        line, cell = cells[i]
        spelt = math.isinf(values[i]) or cell.lstrip("+-").lower() == "nan"
        reason = "no finite number" if spelt else "no number" if cell else "an empty cell"
        left_out.setdefault(f"with {reason}", []).append(line)
    return left_out
