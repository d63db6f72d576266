"""Reads latencies from a simulator's file, by deciding which column holds what.

    run,latency         latency,count         12            12 7 31
    1,  12              1,      40            7             4  9 15
    2,  7               2,      25            31            8  2 11
    a row a sample      a histogram           a list        an array

Columns are recognised by the words in their headings, which are listed below. With `timestamps`,
the values are the clock's readings at each delivery. A file that could mean two things is refused,
or is read with a "doubt": a message that is shown only if the samples then disagree with the model.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from qrsym.errors import InputError, unknown
from qrsym.formats.cells import NUMBER, is_index_heading, numbered, numbers, without_markup, words
from qrsym.formats.samples.arrays import (
    ADD_HEADER,
    Floats,
    Samples,
    counts_up,
    from_array,
    histogram,
)
from qrsym.formats.samples.columns import Columns, find_by_heading, find_by_numbers
from qrsym.formats.text_files import blaming, read_text

MAX_MEGABYTES = 500
_RUN = {"run", "trial", "seed", "rep", "repetition", "replica", "replicate", "experiment"}
_INDEX = _RUN | {"id", "index", "i", "sample", "iteration", "shot", "delivery", "pair", "number"}
# Words that plainly head counts. Those of _AMOUNT may do so, or may head something else.
_COUNT = {"count", "counts", "frequency", "frequencies", "freq", "occurrences", "hits", "tally"}
_AMOUNT = {"n", "num", "number", "of", "size", "weight", "runs", "samples", "trials", "events"}
_SHARE = {"proportion", "probability", "prob", "p", "pmf", "pdf", "density", "share", "fraction"}
_PERCENT = {"percent", "percentage", "pct", "relative", "normalized", "normalised"}
_CLOCK = ("timestamp", "time", "clock")
_LATENCY = {*_CLOCK, "timestamps", "times", "t", "latency", "latencies", "steps", "value", "x"}


def read_samples(path: Path, column: str | None = None, timestamps: bool = False) -> Samples:
    """The samples in the column with the name or number `column`, by default "latency".

    With no such heading, the column is guessed, or every number in the file is a sample.
    """
    with blaming(path):
        text = without_markup(read_text(path, MAX_MEGABYTES).rstrip().replace("．", "."))
        text = text[1:-1] if text.startswith("[") and text.endswith("]") else text
        for name in [column] if column else [*(_CLOCK if timestamps else ()), "latency"]:
            # A heading may carry a unit, as in "Latency (s)".
            heading = re.compile(rf"{re.escape(name.strip())}(?: *[(\[].*[)\]])?", re.IGNORECASE)
            if table := find_by_heading(text, heading):
                break
        table = table or find_by_numbers(text, heading)
        named = [j for j, x in enumerate(table.header) if heading.fullmatch(x.strip(' "#%'))]
        if len(named) > 1:
            raise InputError(f'two columns are called "{name}". Rename one.')
        place: int | None
        if named:
            place = named[0]
        else:
            place = _column_by_number(table, column) if column else _guess_column(table)
        if table.width == 1:
            samples = _from_list(table, timestamps)
        elif place is None:
            samples = _from_all_cells(table, timestamps)
        else:
            samples = _from_column(table, place)
        if not len(samples.values):
            raise InputError(
                "no latency is found. Give a CSV with a latency column, or one number a line."
            )
    # A user who chose the column has settled how the file is to be read.
    other_reading = (
        f"{path}: {samples.other_reading}" if samples.other_reading and not column else ""
    )
    return replace(samples, other_reading=other_reading)


def _is_share(heading: str) -> bool:
    """Whether a heading names relative frequencies, as "probability" and "percent" do."""
    found = words(heading)
    observed = found & _SHARE and found & {"empirical", "observed"}
    relative = found & _PERCENT or "%" in heading or {"rel", "freq"} <= found
    return heading.casefold() in _SHARE or bool(observed or relative)


def _is_count(heading: str) -> bool:
    """Whether a heading names counts, as "count", "n" and "number of runs" do."""
    found = words(heading) - {"latency", "bin"}
    return bool(found) and found <= _COUNT | _AMOUNT and not re.search("[0-9]", heading)


def _is_index(heading: str) -> bool:
    return is_index_heading(heading, _INDEX)


def _unknown_column(column: str, table: Columns) -> InputError:
    error = unknown("column", column, filter(None, table.header))
    return InputError(f"{error} Give its name or its number with --column.")


def _column_by_number(table: Columns, column: str) -> int:
    if not column.isdecimal() or not 1 <= int(column) <= table.width:
        raise _unknown_column(column, table)
    return int(column) - 1


def _guess_column(table: Columns) -> int | None:
    """The one column that can hold latencies, where none is called so. None if all of them do.

    All do in a file with no header, or with numbered headings such as V1, V2, V3. Row numbers and
    tallies (a histogram's counts or shares) are no candidates.
    """
    header = table.header
    if table.width == 1 and header and header[0].strip(' "#').casefold() in _COUNT | _RUN:
        raise InputError(f'the only column is "{header[0]}". Give the latencies too.')
    tallies = [j for j, x in enumerate(header) if _is_count(x) or _is_share(x)]
    candidates = [j for j, x in enumerate(header) if j not in tallies and not _is_index(x)]
    candidates = [j for j in candidates if any(NUMBER.fullmatch(row.at(j)) for row in table.body)]
    all_numbered = len(candidates) > 1 and numbered([header[j] for j in candidates])
    if table.width == 1 or not header or all_numbered:
        return None
    if tallies and not candidates:  # pandas keeps a histogram's values in its index
        candidates = [j for j, x in enumerate(header) if x in ("", "index")][-1:]
    if len(candidates) == 1:
        heading = header[candidates[0]]
        if tallies or words(heading) & _LATENCY or numbered([heading]):
            return candidates[0]
    raise _unknown_column("latency", table)


def _from_list(table: Columns, timestamps: bool) -> Samples:
    """The samples of a file with one number a line."""
    cells = table.cells(0)
    values = numbers(cells)
    if not table.header and not timestamps and len(values) > 1 and values[1:].all():
        values[0] = values[0] or math.nan  # a lone 0 at the top is pandas' default heading
    left_out = _left_out(cells, values)
    samples = from_array(values[np.isfinite(values), None], timestamps)
    return replace(samples, left_out=left_out, other_reading=_doubt_about_commas(table))


def _from_all_cells(table: Columns, timestamps: bool) -> Samples:
    """The samples of a file whose columns all hold them, apart from columns of row numbers."""
    width = table.width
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
    if not cells or len(body) * width > 10 * len(cells):  # too little is filled for an array
        return Samples(values[np.isfinite(values)], left_out=left_out)
    if len(body) == width == 2 and not table.header:
        raise InputError(f"the two columns may be samples, or latencies and counts. {ADD_HEADER}")
    array = np.full((len(body), width), math.nan)
    array[tuple(np.transpose(places))] = np.where(np.isfinite(values), values, math.nan)
    return replace(from_array(array, timestamps, bool(table.header)), left_out=left_out)


def _doubt_about_commas(table: Columns) -> str:
    """A doubt if each line of a list, such as "3,17", may also be two whole numbers. Else "".

    If the first parts rise, as run numbers and a histogram's values do, the file is refused, unless
    a heading says that it holds latencies.
    """
    cells = list(islice(filter(NUMBER.fullmatch, (row.cells[0] for row in table.body)), 1000))
    found = [re.fullmatch(r"([0-9]{1,18})((?:[, ](?:0|[1-9][0-9]*))+)", x) for x in cells]
    if not all(found) or not any(x[2].strip(", 0") for x in filter(None, found)):
        return ""
    other_reading = (
        f"{cells[0]} may be one number, two samples, a run's number and its latency, or a latency "
        "and its count. Add a header, or write one sample a line with a decimal point."
    )
    rising = (np.diff([int(x[1]) for x in filter(None, found)]) > 0).all()
    if rising and len(cells) > 4 and not words("".join(table.header)) & _LATENCY:
        raise InputError(other_reading)
    return other_reading


def _run_numbers(table: Columns, headings: dict[int, str]) -> Floats | None:
    """Each row's run as 0, 1, …, if one of these columns has a heading such as "run" or "seed"."""
    column = next((j for j, heading in headings.items() if words(heading) & _RUN), None)
    if column is None:
        return None
    labels: dict[str, int] = {}
    return np.array([labels.setdefault(row.at(column), len(labels)) for row in table.body], float)


def _from_column(table: Columns, place: int) -> Samples:
    """The samples in one column, with their counts or their runs if other columns give them."""
    cells = table.cells(place)
    every = numbers(cells)
    finite = np.isfinite(every)
    values = every[finite]
    others = {j: x for j, x in enumerate(table.header) if j != place}
    if (runs := _run_numbers(table, others)) is not None:
        runs = runs[finite]
        if len(np.unique(runs)) == len(runs) > 1:  # each row is a run of its own
            return Samples(values, left_out=_left_out(cells, every))
    distinct = len(np.unique(values)) == len(values)
    other_reading = ""
    # A tally is a column of a histogram's counts or shares. pandas may head it "0".
    tallies = [j for j, x in others.items() if _is_count(x) or _is_share(x) or x == "0"]
    # Try counts before shares, and plain headings first.
    for j in sorted(tallies, key=lambda j: (_is_share(others[j]), not words(others[j]) & _COUNT)):
        counts = np.nan_to_num(numbers([(line, x.rstrip("% ")) for line, x in table.cells(j)]))
        varies = len(np.unique(counts[finite])) > 1
        plain = words(others[j]) & _COUNT
        setting = not varies and not (plain and (len(values) <= 2 or plain & {"count", "counts"}))
        if setting or (counts_up(counts) and not plain):
            continue  # a constant setting, such as a "frequency" of 1e6, or row numbers
        ordered = (np.diff(values) > 0).all() or (np.diff(counts[finite]) <= 0).all()
        alone = all(k in tallies or _is_index(x) for k, x in others.items())
        # A file with a row for each sample may count something else, such as attempts. So a
        # histogram needs two signs out of: a plain heading, no other data, sorted rows, and a
        # heading for shares.
        signs = bool(plain) + alone + bool(ordered and len(values) > 3)
        if distinct and len(values) and signs + _is_share(others[j]) >= 2:
            shares = _is_share(others[j]) or "%" in table.body[0].at(j)
            samples = histogram(values, counts[finite], shares)
            return replace(samples, left_out=_left_out(cells, every, counts))
        if varies:
            other_reading = (
                f'"{others[j]}" may count the latencies. If so, call it "count", and give each '
                "latency one row."
            )
    if len(others) == 1 and _may_be_histogram(values, numbers(table.cells(1 - place))[finite]):
        other_reading = (
            other_reading or 'this may be a histogram. If so, give it the header "latency,count".'
        )
    other_reading = (
        other_reading and f"{other_reading} If each row is one sample, give --column {place + 1}."
    )
    return Samples(values, None, runs, _left_out(cells, every), other_reading)


def _may_be_histogram(one: Floats, other: Floats) -> bool:
    """Whether one column has distinct values and the other falls off as a histogram's counts do.

    To fall off is to have less than a quarter of the sum in the second half.
    """
    return any(
        len(np.unique(keys)) == len(keys) > 3 and counts.sum() > 4 * counts[len(keys) // 2 :].sum()
        for keys, counts in ((one, other), (other, one))
    )


def _left_out(
    cells: Sequence[tuple[int, str]], values: Floats, counts: Floats | None = None
) -> dict[str, list[int]]:
    """The lines without a finite number, by reason.

    An infinite latency is a run that never delivered, so dropping it biases the sample. The file is
    refused if these are more than 10 and more than 1% of the samples.
    """
    weights = np.ones(len(values)) if counts is None else counts
    infinite, size = weights[values == math.inf].sum(), weights.sum()
    if infinite > max(10, size / 100):
        raise InputError(
            f"{infinite:,.0f} of {size:,.0f} latencies are infinite, and the rest alone are a "
            "biased sample. Let every run go on until it delivers."
        )
    left_out: dict[str, list[int]] = {}
    for i in np.flatnonzero(~np.isfinite(values)).tolist():
        line, cell = cells[i]
        non_finite = math.isinf(values[i]) or cell.lstrip("+-").lower() == "nan"
        reason = "no finite number" if non_finite else "no number" if cell else "an empty cell"
        left_out.setdefault(f"with {reason}", []).append(line)
    return left_out
