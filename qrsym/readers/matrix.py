"""A protocol in CSV. Every layout is tried, and a file must make a chain in just one of them."""

import re
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from qrsym.errors import InputError, listing
from qrsym.readers.draft import Cells, Draft, Names
from qrsym.readers.entries import Fit, expression, fit
from qrsym.readers.layouts import LAYOUTS, Grid
from qrsym.readers.table import DELIMITERS, rows, unwrapped

_WORDS = Names([*LAYOUTS, "transposed", "counts", "rates"])
_AMOUNT = re.compile(r"(?![1-9]\d{0,2},\d{3}$)\d*(?:\d[.,]|\.)?\d+(?:[eE][-+]?\d{1,3})? *%?")


@dataclass(frozen=True)
class _Reading:
    """A grid, with the words of --layout that would ask for it."""

    words: tuple[str, ...]
    grid: Grid
    success: str | None

    def also(self, word: str) -> "_Reading":
        return replace(self, words=(*self.words, word))

    @cached_property
    def rows(self) -> Cells:
        if "transposed" not in self.words:
            return self.grid.rows
        turned: Cells = {state: {} for state in self.grid.rows}
        for state, row in self.grid.rows.items():
            for target, cell in row.items():
                turned[target][state] = cell
        return turned

    @cached_property
    def last(self) -> str:
        return Names(self.rows).find(self.success or "") or self.success or list(self.rows)[-1]

    @cached_property
    def empty(self) -> set[str]:
        return {
            x for x, row in self.rows.items() if not any(y.strip("0.,eE+%") for y in row.values())
        }

    @cached_property
    def fit(self) -> Fit:
        """That of the worst row which is not empty."""
        worst = Fit.EXACT if len(self.empty) < len(self.rows) else Fit.WRONG
        for state, row in (x for x in self.rows.items() if x[0] not in self.empty):
            if "counts" in self.words:
                worst = Fit.EXACT if all(map(_AMOUNT.fullmatch, row.values())) else Fit.WRONG
            elif "rates" not in self.words:
                worst = min(worst, fit(tuple(row.values())))
            elif _negative(row.get(state, "")):
                worst = min(worst, fit(tuple(row.values()), target=0))
            if worst == Fit.WRONG:
                break
        return worst

    def as_marked(self) -> "_Reading":
        """The reading as rates, if a heading or a negative diagonal calls for that."""
        diagonal = (row.get(x, "") for x, row in self.rows.items() if x not in self.empty)
        marked = self.grid.rates or (self.fit < Fit.ROUNDED and all(map(_negative, diagonal)))
        return self.also("rates") if marked and "rates" not in self.words else self

    @property
    def valid(self) -> bool:
        return self.fit >= Fit.ROUNDED and self.empty <= {self.last} <= self.rows.keys()

    def entries(self) -> list[dict[int, str]]:
        """The matrix without its names."""
        place = {state: i for i, state in enumerate(self.rows)}
        return [
            {place[x]: y for x, y in row.items() if y.strip("0.")} for row in self.rows.values()
        ]

    def __str__(self) -> str:
        state, row = next(iter(self.rows.items()))
        steps = listing((f"to {target} with {cell}" for target, cell in row.items()), 4)
        return (
            f"--layout {','.join(self.words)} gives the states {listing(self.rows, 6)}, "
            f"and {state} goes {steps or 'nowhere'}"
        )


def _negative(cell: str) -> bool:
    return cell.startswith(("-", "−", "–")) and bool(cell[1:].strip("0.,eE+"))


def read_matrix(
    text: str, start: str | None, success: str | None, layout: str | None, place: object
) -> Draft:
    """The matrix or list of edges. By default, from its first state to its last."""
    asked = [_WORDS.require(x.strip(), "layout") for x in (layout or "").split(",") if x.strip()]
    if {"counts", "rates"} <= {*asked}:
        raise InputError("a table holds counts or rates. Give --layout one of them.")
    reading = _chosen(unwrapped(text), asked, success)
    states = Names(reading.rows)
    last = states.require(reading.last, "success state")
    if stranded := [x for x in reading.rows if x in reading.empty and x != last]:
        raise InputError(
            f'nothing leaves state "{stranded[0]}". If it is the success, give --success '
            f"{stranded[0]}. Every other state needs a row that sums to 1."
        )
    notes = [reading.grid.note]
    if not success and "edges" in reading.words and all(map(str.isdecimal, reading.rows)):
        highest = max(reading.rows, key=lambda name: name.zfill(20))
        if last != highest:
            notes.append(f"success is {last}, the last state to be mentioned. See --success.")
    if (
        not success
        and last in reading.empty
        and not any(last in row for row in reading.rows.values())
    ):
        notes.append(
            f'success is the last state, "{last}", but nothing leads there. See --success.'
        )
    for note in filter(None, notes):
        warnings.warn(f"{place}: {note}", stacklevel=2)
    first = states.require(start, "start state") if start else next(iter(reading.rows))
    if "rates" not in reading.words:
        return Draft(reading.rows, first, {last: 1}, counts="counts" in asked)
    # A diagonal only repeats its row, and may have been rounded.
    rates = {
        x: {y: cell for y, cell in row.items() if y != x or not (reading.valid and _negative(cell))}
        for x, row in reading.rows.items()
    }
    return Draft(rates, first, {last: 1}, rates=rates.keys() - reading.empty)


def _readings(
    text: str, asked: Collection[str], success: str | None
) -> Iterator[_Reading | InputError]:
    """What each layout finds or objects to, under the first delimiter that shows a table."""
    extra = [word for word in asked if word not in LAYOUTS]
    for delimiter in (d for d in DELIMITERS if d in text):
        table, found = [row for row in rows(text, delimiter) if any(row.cells)], False
        for name in [word for word in asked if word in LAYOUTS] or LAYOUTS:
            try:
                for grid in LAYOUTS[name](table):
                    yield (reading := _Reading((name, *extra), grid, success).as_marked())
                    found |= reading.fit >= Fit.ROUNDED
            except InputError as error:
                yield error
        if found:
            return


def _chosen(text: str, asked: Collection[str], success: str | None) -> _Reading:
    # Any square of numbers may be counts or rates, whether or not some of them are names.
    any_square = "counts" in asked or "rates" in asked
    readings, errors = [], []
    for found in _readings(text, asked, success):
        if isinstance(found, InputError):
            errors.append(found)
            continue
        readings.append(found)
        if found.grid.sure and found.valid and not (any_square and "no-names" in found.words):
            readings = [found]
            break
    valid = [x for x in readings if x.valid]
    for other in valid[1:]:
        if other.words != valid[0].words and other.entries() != valid[0].entries():
            raise InputError(f"the table can be read in two ways. {valid[0]}. {other}. Give one.")
    readings.sort(key=lambda x: (not x.valid, x.fit < Fit.ROUNDED, not x.grid.sure, -len(x.rows)))
    if errors and not (readings and (readings[0].fit >= Fit.ROUNDED or readings[0].grid.sure)):
        raise errors[0]
    if not readings:
        raise InputError(
            "no matrix is found. Give a square table, with the same state names above and on the "
            "left, on one side or on neither; or a list of edges: from, to, probability."
        )
    best = readings[0]
    if not asked and best.fit < Fit.EXACT:
        _refuse_other_conventions(valid[:1] or readings)
    return best


def _refuse_other_conventions(readings: list[_Reading]) -> None:
    for reading in readings:
        if (turned := reading.also("transposed").as_marked()).valid and turned.fit > reading.fit:
            if reading.valid:
                raise InputError(
                    "the rows add up but for rounding, and the columns exactly, so the matrix "
                    f"may be transposed. {reading}. {turned}. Give one."
                )
            raise InputError(
                f"the columns sum to {int('rates' not in turned.words)} and the rows do not, so "
                "the matrix is transposed. Put what leaves a state in its row, or give --layout "
                "transposed."
            )
    best = readings[0]
    amounts = (expression(cell) for row in best.rows.values() for cell in row.values())
    if best.fit == Fit.WRONG and best.also("counts").fit and any(x > 1.5 for x in amounts):
        raise InputError(
            "the rows do not sum to 1: the entries look like counts, or percentages without their "
            "sign. Give --layout counts to divide each row by its sum, or --layout rates if they "
            "are rates."
        )
