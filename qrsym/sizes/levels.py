"""Cuts a chain whose sizes are symbols into single states and runs of equal levels.

A "line" is a sequence of states with one name, such as held[k], and k is the "level". Lines that
lead to one another, as a[k] to b[k + 1], share their levels. Those levels are cut wherever a row or
a table begins or ends. A piece whose length depends on a size is a "run": on it, each line has one
row for all its levels. Every other state stands alone. So the chain has finitely many "parts", each
a single state or one line of a run, and each a `Name`.

The cuts are put in order as for large sizes. `Comparisons` records from which sizes on that holds.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, cmp_to_key, partial
from itertools import pairwise, permutations
from typing import NamedTuple

import sympy
from sympy import Expr
from sympy.utilities.iterables import connected_components

from qrsym.errors import InputError, NoClosedFormError
from qrsym.sizes.ranged_chain import Name, Range, RangedChain, Row, Table
from qrsym.sizes.sequences import LEVEL, at, cancelled, is_undefined, with_geometric
from qrsym.work_limits import require_work

_MAX_SIZES = 4
_MAX_PARTS = 300
_TOO_MANY = f"over {_MAX_PARTS} states lie outside the ranges whose ends are symbols."
_NEAR = 8  # a run whose end is at most this far from level 0 keeps the numbers of its levels


class Comparisons:
    """Compares expressions in the sizes, at sizes so large that every range is long."""

    def __init__(self, chain: RangedChain) -> None:
        if len(chain.sizes) > _MAX_SIZES:
            raise NoClosedFormError(f"it has more than {_MAX_SIZES} sizes")
        ranges = [x for name in chain.names() for x in name.ranges]
        parts = [x for name in chain.names() for x in name.subscripts]
        parts += [end for _, *ends in ranges for end in ends]
        scale = 100 * max([10, *(abs(n) for x in parts for n in x.atoms(sympy.Integer))])
        points = [
            {size: sympy.Integer(scale * 12**place) for place, size in enumerate(order)}
            for order in permutations(chain.sizes)
        ]

        def long_ranges(point: dict[Expr, Expr]) -> int:
            return sum(bool(x.length.xreplace(point).is_positive) for x in ranges)

        self._large = max(points, key=long_ranges)
        self.least: dict[Expr, int] = {}  # every answer holds where each key is at least its value

    def sign(self, difference: Expr) -> int:
        """The sign of the difference: −1, 0 or 1."""
        difference = sympy.expand(difference)
        sign = int(sympy.sign(difference.xreplace(self._large)))
        if not difference.is_number:
            constant, rest = (sign * difference).as_coeff_Add()
            content, rest = rest.primitive()
            bound = int(sympy.floor(-constant / content)) + 1
            self.least[rest] = max(bound, self.least.get(rest, bound))
        return sign

    def order(self, a: Expr, b: Expr) -> int:
        """The sign of a − b."""
        return self.sign(a - b)

    def within(self, level: Expr, low: Expr, high: Expr) -> bool:
        """Whether low ≤ level ≤ high."""
        return self.sign(level - low) >= 0 and self.sign(high - level) >= 0


class Edge(NamedTuple):
    """A transition. From a line of a run, it stands for one from each level."""

    source: Name  # a state, or a line of a run
    target: Name  # a state, or a line of the same run
    weight: Expr  # its probability or rate, which may depend on the source's level
    shift: int = 0  # between two lines, how many levels it climbs


def _line(name: Name) -> tuple[Name, Expr]:
    """A name that depends on k as (line, d), so that it is the line's state at level k + d."""
    moving = next(x for x in name.subscripts if x.has(LEVEL))
    if (shift := moving - LEVEL).has(LEVEL):
        raise NoClosedFormError(f'the index of "{name}" does not move by a fixed number of levels')
    return Name(name.pattern, name.subscripts).at({LEVEL: LEVEL - shift}), shift


def _depends_on_level(name: Name) -> bool:
    return any(x.has(LEVEL) for x in name.subscripts)


def with_one_range(name: Name) -> Iterator[tuple[Name, dict[Expr, Expr]]]:
    """Write out the ranges of known length. Gives each name that is left, and its indices' values.

    Such a name has no range, or one whose index is the level k.
    """
    for index, low, _ in (known := [x for x in name.ranges if x.length.is_number])[:1]:
        require_work(known[0].length, _MAX_PARTS, _TOO_MANY)
        for value in (low + i for i in range(known[0].length)):
            for rest, values in with_one_range(name.at({index: value})):
                yield rest, {index: value.xreplace(values), **values}
    if known:
        return
    if len(name.ranges) > 1:
        raise NoClosedFormError(f'"{name}" has two ranges whose lengths are symbols')
    values = {x.index: LEVEL for x in name.ranges}
    ranges = tuple(x._replace(index=LEVEL) for x in name.ranges)
    yield Name(name.pattern, name.at(values).subscripts, ranges), values


class Levels:
    """The parts of a chain and their transitions. `margin` more levels at each end stand alone."""

    def __init__(self, chain: RangedChain, margin: int) -> None:
        self.compare, self.start = Comparisons(chain), chain.start.at({})
        self.geometric = partial(with_geometric, counts=[LEVEL, *chain.sizes])

        def entry(expr: Expr, values: dict[Expr, Expr]) -> Expr:
            return self.geometric(sympy.S(expr.xreplace(values)))

        self._rows = [
            (name, Row(name, tuple((x.at(values), entry(w, values)) for x, w in row), rates))
            for states, row, rates, _ in chain.rows
            for name, values in with_one_range(states)
        ]
        self._tables: dict[str, Table] = {
            key: tuple((name, entry(x, at)) for own, x in table for name, at in with_one_range(own))
            for key, table in chain.tables.items()
        }
        self._lines = list(self._cut(margin))
        self.edges, self.part_of = cache(self._edges), cache(self._part_of)
        self.row, self.value = cache(self._row), cache(self._value)

    def _cut(self, margin: int) -> Iterator[Name]:
        """Each line of each run, with the range of its levels."""
        named = [name for table in (self._rows, *self._tables.values()) for name, _ in table]
        targets = [(name, x) for name, row in self._rows for x, _ in row.targets]
        links = [(_line(x)[0], *_line(y), x, y) for x, y in targets if _depends_on_level(y)]
        for *_, shift, source, target in links:
            if not shift.is_Integer:
                raise NoClosedFormError(f'"{source}" leads to "{target}", a size away')
        lines = [_line(name)[0] for name in named if name.ranges] + [x[1] for x in links]
        entered = [self.start, *(x for _, x in targets if not _depends_on_level(x))]
        for group in connected_components((list(dict.fromkeys(lines)), [x[:2] for x in links])):
            ranges = [x.ranges[0] for x in named if x.ranges and _line(x)[0] in group]
            cuts = {end for _, low, high in ranges for end in (low, high + 1)}
            for state in dict.fromkeys([*(x for x in named if not x.ranges), *entered]):
                for level in (x for line in group if (x := self.level(state, line)) is not None):
                    # A state that the chain jumps to may be the first or the last of a run.
                    if state in named or not cuts & {level, level + 1}:
                        cuts |= {level, level + 1}
            ordered = sorted(cuts, key=cmp_to_key(self.compare.order))
            for low, high in ((a + margin, b - 1 - margin) for a, b in pairwise(ordered)):
                if (high - low).is_number:
                    continue
                # The powers in the solution are shortest if an end of the run is near level 0.
                near = any(end.is_Integer and abs(end) <= _NEAR for end in (low, high))
                zero = 0 if near else low
                levels = (Range(LEVEL, low - zero, high - zero),)
                for line in group:
                    yield Name(line.pattern, line.at({LEVEL: LEVEL + zero}).subscripts, levels)

    def level(self, state: Name, line: Name) -> Expr | None:
        """The level at which a line has this state, or None if it never has."""
        if state.pattern != line.pattern:
            return None
        place = next(i for i, x in enumerate(line.subscripts) if x.has(LEVEL))
        level = sympy.expand(state.subscripts[place] - at(line.subscripts[place], 0))
        return level if self._same(state, line.at({LEVEL: level})) else None

    def _same(self, a: Name, b: Name) -> bool:
        if a.pattern != b.pattern:
            return False
        gaps = (x - y for x, y in zip(a.subscripts, b.subscripts, strict=True))
        # Numbers come first, since comparing them sets no condition on the sizes.
        return not any(map(self.compare.sign, sorted(gaps, key=lambda gap: not gap.is_number)))

    def _holds(self, name: Name, state: Name) -> bool:
        """Whether a name, with or without a range, stands for this state."""
        if not name.ranges:
            return self._same(name, state)
        level = self.level(state, name)
        return level is not None and self.compare.within(level, *name.ranges[0][1:])

    def _part_of(self, name: Name) -> Name:
        """The line of a run that holds a state, or else the name itself."""
        return next((x for x in self._lines if not name.ranges and self._holds(x, name)), name)

    def _find[T](self, table: Sequence[tuple[Name, T]], part: Name) -> tuple[T, Expr] | None:
        """What a table has for a part, and the part's level in that entry's range."""
        low = part.ranges[0].low if part.ranges else LEVEL
        state = part.at({LEVEL: low})  # no entry begins or ends inside a run
        found = [(name, x) for name, x in table if self._holds(name, state)]
        if len(found) > 1:
            raise InputError(f'"{found[0][0]}" and "{found[1][0]}" overlap at state "{state}".')
        if not found:
            return None
        ((name, x),) = found
        level = self.level(state, name) if name.ranges else sympy.S.Zero
        return x, level + LEVEL - low

    def _row(self, part: Name) -> Row:
        """A part's transitions. A success state without a row has those of the start."""
        row, level = self._find(self._rows, part) or (None, LEVEL)
        if self.value("success", part) != 0 and part != self.start and not (row and row.targets):
            return self.row(self.start)
        if not row:
            raise InputError(f'state "{part}" is a target, but has no row and is no success.')
        weights: dict[Name, Expr] = {}
        for target, weight in row.targets:
            target = target.at({LEVEL: level})
            weights[target] = weights.get(target, 0) + at(weight, level)
        if any(map(is_undefined, weights.values())):
            raise InputError(f'an entry in the row of state "{part}" divides by zero.')
        if row.has_rates and cancelled(sympy.Add(*weights.values())) == 0:
            weights.pop(Name(part.pattern, part.subscripts), None)  # the diagonal of a generator
        targets = tuple((x, cancelled(w)) for x, w in weights.items() if cancelled(w) != 0)
        return Row(part, targets, row.has_rates)

    def _value(self, key: str, part: Name) -> Expr:
        """A part's entry in the table of this key, or that table's default."""
        if found := self._find(self._tables[key], part):
            return at(*found)
        if key == "duration" and self.row(part).states != part:
            return self.value(key, self.start)
        return sympy.Integer(key in ("werner", "duration"))

    def _edges(self, part: Name) -> list[Edge]:
        """The transitions out of a part. One that leaves a run at an end has its own edge."""
        edges = []
        for target, weight in self.row(part).targets:
            if not _depends_on_level(target):
                edges.append(Edge(part, target, weight))
                continue
            shift = int(_line(target)[1] - _line(part)[1])
            line = target.at({LEVEL: LEVEL - shift})
            edges.append(
                Edge(part, Name(line.pattern, line.subscripts, part.ranges), weight, shift)
            )
            for level in self.ends(part, shift):
                if (last := cancelled(at(weight, level))) != 0:
                    edges.append(Edge(part.at({LEVEL: level}), target.at({LEVEL: level}), last))
        return edges

    def ends(self, line: Name, shift: int) -> list[Expr]:
        """The levels of a run from which a move by `shift` leaves it."""
        ((_, low, high),) = line.ranges
        self.compare.sign(high - low - 2 * abs(shift) + 2)  # the two ends must not meet
        return [high - i if shift > 0 else low + i for i in range(abs(shift))]

    def pieces(self, name: Name) -> Iterator[tuple[Name, Expr, Expr]]:
        """The parts that make up a name of `with_one_range`, with their first and last levels."""
        ((_, level, high),) = name.ranges
        while self.compare.sign(high - level) >= 0:
            part = self.part_of(name.at({LEVEL: level}))
            last = level + part.ranges[0].length - 1 if part.ranges else level
            yield part, level, last
            level = last + 1

    def reached(self, start: Name, stops: Sequence[Name] = ()) -> list[Name]:
        """The parts that the chain reaches from a state, in the order found."""
        parts = [self.part_of(start)]
        for part in parts:  # a breadth-first search: the list grows as it is read
            require_work(len(parts), _MAX_PARTS, _TOO_MANY)
            if part not in stops or part == parts[0]:
                following = (self.part_of(edge.target) for edge in self.edges(part))
                parts += [x for x in dict.fromkeys(following) if x not in parts]
        return parts
