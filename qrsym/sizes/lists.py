"""The lists of parameters in a chain with ranges: p[k] stands for p_1, p_2, …, as far as k goes."""

from collections.abc import Iterator
from dataclasses import replace

import sympy
from sympy import Expr

from qrsym.algebra.sympy_extensions import list_entry
from qrsym.sizes.expansion import count
from qrsym.sizes.ranged_chain import Name, RangedChain, Row, Table
from qrsym.work_limits import require_size


def spans(chain: RangedChain) -> dict[Expr, tuple[Expr, Expr]]:
    """The first and the last index of each list, when the sizes are large."""
    large = {size: sympy.Integer(1000 + place) for place, size in enumerate(chain.sizes)}
    found: dict[Expr, list[Expr]] = {x: [] for x in chain.lists}
    for name, entry in chain.entries():
        for p in entry.atoms(sympy.Indexed):
            ends = list(p.indices)
            for index, low, high in reversed(name.ranges):
                ends = [sympy.expand(x.xreplace({index: y})) for x in ends for y in (low, high)]
            found[p.base] += ends
    ordered = {base: sorted(ends, key=lambda x: x.xreplace(large)) for base, ends in found.items()}
    return {base: (ends[0], ends[-1]) for base, ends in ordered.items()}


def with_lists_written_out(chain: RangedChain) -> RangedChain:
    """The chain with the symbols p_1, p_2, … for p[k]. The ranges of such k must have numbers."""

    def each(name: Name, entries: Table) -> Iterator[tuple[Name, Table]]:
        """One name for each value of the indices in p[k], with its entries."""
        lists = {p for _, entry in entries for p in entry.atoms(sympy.Indexed)}
        needed = [i for i, x in enumerate(name.ranges) if any(p.has(x.index) for p in lists)]
        if not needed:
            symbols = {p: list_entry(p.base, *p.indices) for p in lists}
            yield name, tuple((target, entry.xreplace(symbols)) for target, entry in entries)
            return
        outer = next(x for x in name.ranges if x.length.is_number)
        # More than the states, since results hold every entry of the list.
        require_size(count(replace(name, ranges=(outer,))) ** 2 // 100)
        for value in (outer.low + i for i in range(outer.length)):
            at = {outer.index: value}
            yield from each(name.at(at), tuple((x.at(at), y.xreplace(at)) for x, y in entries))

    def table(entries: Table) -> Table:
        return tuple(x for name, y in entries for _, (x,) in each(name, ((name, y),)))

    rows = (
        Row(*x, row.has_rates, row.action)
        for row in chain.rows
        for x in each(row.states, row.targets)
    )
    return replace(replace(chain, rows=()).with_tables(table), rows=tuple(rows))
