"""`RangedChain`: a Markov chain whose rows stand for ranges of states, such as held[k = 1..c].

The ends of a range are arithmetic in "sizes", which are whole-number parameters such as c. An entry
may depend on the range's index k, and p[k] is the k-th entry of a list of parameters p_1, p_2, ….
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import sympy
from sympy import Expr

from qrsym.algebra.field import natural_order
from qrsym.algebra.parse import Point, substitution


class Range(NamedTuple):
    """The whole numbers from `low` to `high`, both included. It is empty if high < low."""

    index: Expr  # a Dummy, so that no parameter is taken for it
    low: Expr
    high: Expr

    @property
    def length(self) -> Expr:
        """How many numbers it holds, if it is not empty."""
        return sympy.expand(self.high - self.low + 1)


@dataclass(frozen=True)
class Name:
    """The name of one state or, with ranges, of one state for each value of their indices.

    For "s[k = 1..c, 0]", the pattern is "s[{},{}]" and the subscripts are (k, 0).
    """

    pattern: str  # the name with {} for each subscript
    subscripts: tuple[Expr, ...] = ()
    ranges: tuple[Range, ...] = ()  # the ends of a later one may use an earlier index

    def at(self, values: Point) -> Name:
        """The name with values for some sizes or indices. An index with a value loses its range."""

        def put(expr: Expr) -> Expr:
            return sympy.expand(expr.xreplace(values))

        kept = (Range(k, put(low), put(high)) for k, low, high in self.ranges if k not in values)
        return Name(self.pattern, tuple(map(put, self.subscripts)), tuple(kept))

    def with_index(self, index: Expr) -> Name:
        """The name of at most one range, with another symbol for its index."""
        renamed = {x.index: index for x in self.ranges}
        subscripts = tuple(x.xreplace(renamed) for x in self.subscripts)
        return Name(self.pattern, subscripts, tuple(x._replace(index=index) for x in self.ranges))

    def lies_at(self, sizes: Sequence[Expr]) -> bool:
        """Whether a subscript, apart from the ends of a range, depends on one of the sizes."""
        return any(x.has(*sizes) for x in self.subscripts)

    def text(self, written: Callable[[Expr], str]) -> str:
        """The name as a file has it, where `written` prints an expression."""
        ranges = {k: f"{written(k)} = {written(a)}..{written(b)}" for k, a, b in self.ranges}
        return self.pattern.format(*(ranges.pop(x, "") or written(x) for x in self.subscripts))

    def __str__(self) -> str:
        def written(x: Expr) -> str:
            text = str(with_plain_indices(x)).replace(" ", "")
            return text.replace("oo", "inf") if x.is_infinite else text

        return self.text(written)


def with_plain_indices(expr: Expr) -> Expr:
    """The expression with each index as an ordinary symbol of its name, for printing."""
    return expr.xreplace({x: sympy.Symbol(x.name) for x in expr.atoms(sympy.Dummy)})


type Table = tuple[tuple[Name, Expr], ...]  # a value for each state of each name


class Row(NamedTuple):
    """The transitions out of each state of a name. Targets and entries may use its indices."""

    states: Name
    targets: Table
    has_rates: bool = False  # whether the entries are rates, and not probabilities
    action: str | None = None  # its name, if this is one action of a choice


@dataclass(frozen=True)
class RangedChain:
    """The tables of a protocol file. They mean what those of a `Chain` do."""

    rows: tuple[Row, ...]
    start: Name
    success: Table  # the number of pairs that entering a state delivers
    werner: Table | None = None
    duration: Table = ()
    rewards: tuple[tuple[str, Table], ...] = ()

    @property
    def tables(self) -> Mapping[str, Table]:
        """The tables that give the states a value, by their keys in a file."""
        named = {"success": self.success, "werner": self.werner or (), "duration": self.duration}
        return named | {f"rewards.{name}": table for name, table in self.rewards}

    def entries(self) -> Iterator[tuple[Name, Expr]]:
        """Every entry of every row and table, with the name whose indices it may use."""
        for row in self.rows:
            yield from ((row.states, entry) for _, entry in row.targets)
        for table in self.tables.values():
            yield from table

    def names(self) -> Iterator[Name]:
        """Every name, wherever it stands."""
        yield self.start
        for row in self.rows:
            yield from (row.states, *(target for target, _ in row.targets))
        for table in self.tables.values():
            yield from (name for name, _ in table)

    @cached_property
    def sizes(self) -> tuple[Expr, ...]:
        """The symbols that decide which states there are, and those in the subscript of a p[k]."""
        parts = [x for name in self.names() for x in name.subscripts]
        parts += [end for name in self.names() for _, *ends in name.ranges for end in ends]
        parts += [x for _, e in self.entries() for p in e.atoms(sympy.Indexed) for x in p.indices]
        found = {x for part in parts for x in part.free_symbols if not x.is_Dummy}
        return tuple(sorted(found, key=natural_order))

    @cached_property
    def lists(self) -> tuple[sympy.IndexedBase, ...]:
        """The parameters that are lists, as the p of p[k] is."""
        found = {x for _, entry in self.entries() for x in entry.atoms(sympy.IndexedBase)}
        return tuple(sorted(found, key=natural_order))

    def with_tables(self, change: Callable[[Table], Table]) -> RangedChain:
        """The chain with `change` applied to each table, and to the targets of each row."""
        return replace(
            self,
            rows=tuple(row._replace(targets=change(row.targets)) for row in self.rows),
            success=change(self.success),
            werner=self.werner and change(self.werner),
            duration=change(self.duration),
            rewards=tuple((name, change(table)) for name, table in self.rewards),
        )

    def subs(self, values: Point) -> RangedChain:
        """The chain with values in place of some sizes and parameters."""
        put = substitution(values)
        chain = self.with_tables(lambda table: tuple((x.at(values), put(y)) for x, y in table))
        rows = tuple(row._replace(states=row.states.at(values)) for row in chain.rows)
        return replace(chain, rows=rows, start=self.start.at(values))
