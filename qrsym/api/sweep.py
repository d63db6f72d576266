"""`sweep` evaluates quantities on a grid, and returns a table. studies/table.py does the work."""

from __future__ import annotations

import csv
import io
import math
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qrsym.algebra.parse import keyboard_text
from qrsym.api import model as models
from qrsym.errors import InputError, listing, note
from qrsym.formats.output_files import require_writable, write_whole
from qrsym.studies.grid import interval, sampled
from qrsym.studies.ranges import EXACT_UP_TO, Axis
from qrsym.studies.table import Study

_POINTS = 50  # of a range that does not say how many
_EVERY_WHOLE_NUMBER = 200  # a range of up to this many whole numbers gets them all
_NOT_CSV = (".pdf", ".png", ".svg", ".json", ".npy", ".npz", ".xls", ".xlsx", ".toml", ".tsv")


class Table(dict[str, NDArray[Any]]):
    """The result of `qrsym.sweep`: a dict of NumPy columns, with NaN where there is no value."""

    def csv(self) -> str:
        """The table as CSV with a header. A missing value is an empty cell."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        # A spreadsheet would run a heading such as -latency as a formula of its own.
        writer.writerow(f"({x})" if x.startswith(("+", "-", "=", "@")) else x for x in self)
        writer.writerows(zip(*(map(_cell, x.tolist()) for x in self.values()), strict=True))
        return text.getvalue()


def _cell(x: float) -> str:
    if math.isnan(x):
        return ""
    return str(x) if isinstance(x, int) else f"{x + 0.0:.15g}"


def sweep(
    model: models.Source,
    quantities: Iterable[str] | str,
    over: Mapping[str, object],
    at: Mapping[str, object] | None = None,
    *,
    best: Mapping[str, object] | None = None,
    require: Iterable[str] | str = (),
    minimize: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Table:
    """Evaluate quantities at every combination of the ranges in `over`. Returns a dict of columns.

    A range is (low, high) or (low, high, points), either with "log" as a last part, or a list of
    values. A name is a parameter, a whole-number option, or a symbol in a value of `at`, which
    fixes the other parameters. The last name in `over` changes fastest from row to row.

    `best` has a range (low, high) for each name to choose anew at every point, so that the first
    quantity is best. `require` and `minimize` apply to that, as in `optimize`. The columns are the
    names in `over`, those in `best`, and the quantities. A point without a value gets NaN.

    `out` is a file to write the table to, as CSV. Long work runs in `jobs` processes, by default
    one for each core. `progress` is called with a line of text as it goes on.

    >>> qrsym.sweep("single-heralded", "latency", {"p": [0.25, 0.5]})["latency"]
    array([4., 2.])
    """
    loaded, names = models.model(model), as_list(quantities)
    if out is not None:
        if (suffix := Path(out).suffix.lower()) in _NOT_CSV:
            raise InputError(f"sweep writes CSV, not {suffix}. For a figure, use plot.")
        require_writable(Path(out), loaded.protocol.origin.file)
    study = study_of(loaded, names, over, at, best, require, minimize)
    variables, axes = [*study.over, *study.best], study.sweep.axes
    for name in set(variables) & set(names):
        if study.sweep.probes[study.sweep.name_of(name)].quantity.own_parts != ():
            raise InputError(f"{name} would head two columns. Rename the parameter {name}.")
    grids = [
        given.grid(name, axis, _default_points(axis))
        for (name, given), axis in zip(study.over.items(), axes, strict=False)
    ]
    rows = study.rows(grids, jobs, progress)
    table = Table()
    points = study.sweep.with_infinities(rows.points)
    for name, axis, column in zip(variables, axes, points.T, strict=True):
        whole = axis.whole and (np.abs(column) <= EXACT_UP_TO).all()
        table[name] = column.astype(np.int64 if whole else float)
    for name in (x for x in names if x not in table):
        table[name] = rows.values[:, study.sweep.quantities.index(study.sweep.name_of(name))].copy()
    if remark := rows.missing(study.sweep.quantities, "are left empty"):
        note(remark)
    if out is not None:
        write_whole(Path(out), table.csv().encode())
    return table


def _default_points(axis: Axis) -> int:
    count = axis.high - axis.low + 1
    return int(count) if axis.whole and count <= _EVERY_WHOLE_NUMBER else _POINTS


def as_list(texts: Iterable[str] | str) -> list[str]:
    """Several texts, or a single one, as a list."""
    return [texts] if isinstance(texts, str) else list(map(str, texts))


def study_of(
    model: models.Model,
    quantities: list[str],
    over: Mapping[str, object],
    at: Mapping[str, object] | None,
    best: Mapping[str, object] | None,
    require: Iterable[str] | str,
    minimize: bool | None,
) -> Study:
    """The study that the arguments of `sweep` and `plot` describe."""
    if not quantities:
        raise InputError("name at least one quantity, such as latency.")
    if not over:
        raise InputError("there is nothing to vary. Give a range as --over NAME=LO:HI.")
    names = [keyboard_text(str(x)) for x in (*over, *(x for x in best or () if x not in over))]
    if len(set(names)) < len(names):
        raise InputError(f"a name has two ranges, among {listing(names)}. Keep one.")
    reload = model.reload
    return Study(
        model.protocol,
        (lambda: reload().protocol) if reload else None,
        quantities,
        {str(name): sampled(name, given) for name, given in over.items()},
        {str(name): interval(name, given) for name, given in (best or {}).items()},
        dict(at or {}),
        as_list(require),
        minimize,
    )
