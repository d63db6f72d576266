"""One candidate reading of a table, with the tests of how well it makes a Markov chain.

layout_choice.py compares such readings. The main test is that of the row sums: probabilities must
sum to 1, and rates with a negative diagonal (a generator matrix) must sum to 0. Counts, and rates
without such a diagonal, may have any sum.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property

from qrsym.errors import InputError, listing
from qrsym.formats.row_entries import Fit, expression, fit
from qrsym.formats.tables.grid import Grid, is_zero
from qrsym.formats.unparsed_chain import Cells, Names

# A count or a percentage: a number without a sign. 1,000 is not one, since its comma is ambiguous.
_COUNT = re.compile(r"(?![1-9]\d{0,2},\d{3}$)\d*(?:\d[.,]|\.)?\d+(?:[eE][-+]?\d{1,3})? *%?")


@dataclass(frozen=True)
class Interpretation:
    """A table's entries, with the words of --layout that would ask for this reading of them."""

    layout: tuple[str, ...]
    grid: Grid
    success: str | None  # as given with --success

    def with_word(self, word: str) -> Interpretation:
        return replace(self, layout=(*self.layout, word))

    @cached_property
    def rows(self) -> Cells:
        """The entries as rows[state][next state], after any transposition."""
        if "transposed" not in self.layout:
            return self.grid.rows
        transposed: Cells = {state: {} for state in self.grid.rows}
        for state, row in self.grid.rows.items():
            for target, cell in row.items():
                transposed[target][state] = cell
        return transposed

    @cached_property
    def success_state(self) -> str:
        """The state that the user named as the success, or else the last state."""
        return Names(self.rows).find(self.success or "") or self.success or list(self.rows)[-1]

    @cached_property
    def empty(self) -> set[str]:
        """The states whose rows hold nothing but zeros and empty cells."""
        return {x for x, row in self.rows.items() if all(map(is_zero, row.values()))}

    @cached_property
    def fit(self) -> Fit:
        """How well the worst row adds up. Empty rows are skipped, but there must be another one."""
        worst = Fit.EXACT if len(self.empty) < len(self.rows) else Fit.WRONG
        for state, row in self.rows.items():
            if state in self.empty:
                continue
            if "counts" in self.layout:
                worst = Fit.EXACT if all(map(_COUNT.fullmatch, row.values())) else Fit.WRONG
            elif "rates" not in self.layout:
                worst = min(worst, fit(tuple(row.values())))
            elif is_negative(row.get(state, "")):
                worst = min(worst, fit(tuple(row.values()), target=0))
            if worst == Fit.WRONG:
                break
        return worst

    def with_marked_rates(self) -> Interpretation:
        """The reading, changed to rates if a heading or a negative diagonal shows rates."""
        diagonal = (row.get(x, "") for x, row in self.rows.items() if x not in self.empty)
        marked = self.grid.rates or (self.fit < Fit.ROUNDED and all(map(is_negative, diagonal)))
        kind_given = {"rates", "probabilities"} & {*self.layout}
        return self.with_word("rates") if marked and not kind_given else self

    @property
    def valid(self) -> bool:
        """Whether the rows add up, at least to within rounding, and the success state exists."""
        return self.fit >= Fit.ROUNDED and self.success_state in self.rows

    @cached_property
    def absorbing(self) -> list[str]:
        """The states that nothing leaves, other than the success."""
        return [x for x in self.rows if x in self.empty and x != self.success_state]

    @cached_property
    def entered(self) -> set[str]:
        """The states to which some transition leads."""
        return {x for row in self.rows.values() for x, cell in row.items() if not is_zero(cell)}

    @property
    def isolated(self) -> bool:
        """Whether it has absorbing states, none ever entered: a sign of spare columns."""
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
        """The non-zero entries by position, to compare readings without their names."""
        place = {state: i for i, state in enumerate(self.rows)}
        return [
            {place[x]: y for x, y in row.items() if y.strip("0.")} for row in self.rows.values()
        ]

    def __str__(self) -> str:
        state, row = next(iter(self.rows.items()))
        steps = listing((f"to {target} with {cell}" for target, cell in row.items()), 4)
        return (
            f"--layout {','.join(self.layout)} gives the states {listing(self.rows, 6)}, "
            f"and {state} goes {steps or 'nowhere'}"
        )


def is_negative(cell: str) -> bool:
    """Whether the cell starts with a minus sign and is no zero, as -2 and -(a + b) do."""
    return cell.startswith(("-", "−", "–")) and bool(cell[1:].strip("0.,eE+"))
