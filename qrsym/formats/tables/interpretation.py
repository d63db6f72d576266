"""One way to read a table, and how well it makes a chain."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

from qrsym.errors import InputError, listing
from qrsym.formats.row_entries import Fit, expression, fit
from qrsym.formats.tables.grid import Grid, is_zero
from qrsym.formats.unparsed_chain import Cells, Names

_AMOUNT = re.compile(r"(?![1-9]\d{0,2},\d{3}$)\d*(?:\d[.,]|\.)?\d+(?:[eE][-+]?\d{1,3})? *%?")


@dataclass(frozen=True)
class Interpretation:
    """A grid, with the words of --layout that would ask for it."""

    words: tuple[str, ...]
    grid: Grid
    success: str | None

    def also(self, word: str) -> "Interpretation":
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
        return {x for x, row in self.rows.items() if all(map(is_zero, row.values()))}

    @cached_property
    def fit(self) -> Fit:
        """That of the worst row which is not empty."""
        worst = Fit.EXACT if len(self.empty) < len(self.rows) else Fit.WRONG
        for state, row in (x for x in self.rows.items() if x[0] not in self.empty):
            if "counts" in self.words:
                worst = Fit.EXACT if all(map(_AMOUNT.fullmatch, row.values())) else Fit.WRONG
            elif "rates" not in self.words:
                worst = min(worst, fit(tuple(row.values())))
            elif negative(row.get(state, "")):
                worst = min(worst, fit(tuple(row.values()), target=0))
            if worst == Fit.WRONG:
                break
        return worst

    def as_marked(self) -> "Interpretation":
        """The reading as rates, if a heading or a negative diagonal calls for that."""
        diagonal = (row.get(x, "") for x, row in self.rows.items() if x not in self.empty)
        marked = self.grid.rates or (self.fit < Fit.ROUNDED and all(map(negative, diagonal)))
        settled = {"rates", "probabilities"} & {*self.words}
        return self.also("rates") if marked and not settled else self

    @property
    def valid(self) -> bool:
        return self.fit >= Fit.ROUNDED and self.last in self.rows

    @cached_property
    def absorbing(self) -> list[str]:
        """The states that nothing leaves, other than the success."""
        return [x for x in self.rows if x in self.empty and x != self.last]

    @cached_property
    def entered(self) -> set[str]:
        """The states to which some transition leads."""
        return {x for row in self.rows.values() for x, cell in row.items() if not is_zero(cell)}

    @property
    def isolated(self) -> bool:
        """Whether there are absorbing states and nothing leads to any, as in spare columns."""
        return bool(self.absorbing) and self.entered.isdisjoint(self.absorbing)

    @cached_property
    def readable(self) -> bool:
        """Whether every cell is a number or an expression."""
        try:
            for cell in {x for row in self.rows.values() for x in row.values()}:
                expression(cell)
        except InputError:
            return False
        return True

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


def negative(cell: str) -> bool:
    return cell.startswith(("-", "−", "–")) and bool(cell[1:].strip("0.,eE+"))
