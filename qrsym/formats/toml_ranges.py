"""Reads a chain whose state names hold ranges, as in [transitions."held[k = 1..c-1]"].

Between the brackets stand subscripts, with commas between them. A subscript is a range, arithmetic
in indices and sizes, or a label such as "left". An index belongs to the row or the entry in whose
name it stands. Any other name in a subscript is a size.

A file in which every state is named exactly as its row is has no ranges, whatever its names hold.
So the files of earlier releases keep their meaning.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import sympy
from sympy import Expr

from qrsym.algebra.parse import keyboard_text, parse
from qrsym.errors import InputError, note
from qrsym.formats.row_entries import rescaled
from qrsym.formats.text_files import blaming
from qrsym.formats.unparsed_chain import Entry, Names, UnparsedChain, row_place, state_entry
from qrsym.sizes.ranged_chain import Name, Range, RangedChain, Row, Table

_NAME = re.compile(r"([^\[\]]*?)\s*\[([^\[\]]+)\]\s*")
# Also with : or an ellipsis for the two dots, and "in" for the equals sign.
RANGE = re.compile(r"\s*([^\W\d]\w*)\s*(?:=|∈|\sin\s)(.+?)(?:\.{2,3}|…|:)(.+)")


def split_name(text: str) -> tuple[str, list[str]]:
    """A name's stem and its subscripts. A name without brackets is all stem."""
    found = _NAME.fullmatch(text.strip())
    return (found[1], [x.strip() for x in found[2].split(",")]) if found else (text.strip(), [])


def _keys(tables: UnparsedChain) -> list[str]:
    """The names that may hold a range: those of the rows, and the keys of the other tables."""
    return [*tables.rows, *tables.success, *(x for table in tables.by_state() for x in table)]


def words_in(text: str) -> set[str]:
    """The names in a piece of arithmetic."""
    return set(re.findall(r"[^\W\d]\w*", keyboard_text(text)))


def has_ranges(tables: UnparsedChain) -> bool:
    """Whether the file needs to be read with ranges, since its names do not match as they stand."""
    named = _keys(tables)
    if not any(".." in x or RANGE.fullmatch(x) for name in named for x in split_name(name)[1]):
        return False
    targets = tables.targets()
    success = [x for x in tables.success if Names(targets).find(x)]
    states = Names([*tables.rows, *success])
    return not all(map(states.find, (tables.start, *targets, *named)))


@dataclass
class _Reader:
    """Parses the names and entries of one file."""

    stems: Names  # as the rows spell them
    numeric: set[tuple[str, int]]  # (stem, place) of each subscript that is a range somewhere
    in_ranges: set[str]  # the names in the ends of ranges
    row_indices: set[str]

    def name(self, text: str, outer: Mapping[Expr, Expr]) -> tuple[Name, dict[Expr, Expr]]:
        """A name, and its indices with those of the `outer` name, each by its plain symbol."""
        stem, parts = split_name(text)
        stem, indices = self.stems.find(stem) or stem, dict(outer)
        pattern, subscripts, ranges = [], [], []
        for place, part in enumerate(parts):
            if found := RANGE.fullmatch(part):
                low, high = (self._subscript(x, indices) for x in found.groups()[1:])
                index = sympy.Symbol(keyboard_text(found[1]))
                if index in indices or index.name in self.in_ranges - self.row_indices:
                    raise InputError(f'{index} in "{text}" is in use already. Rename the index.')
                indices[index] = sympy.Dummy(index.name)
                ranges.append(Range(indices[index], low, high))
                subscripts.append(indices[index])
            elif ".." in part:
                raise InputError(f'the range in "{text}" needs an index, as in [k = 1..n].')
            elif self._is_label(stem, place, part, indices):
                pattern.append(_escaped(part))
                continue
            else:
                subscripts.append(self._subscript(part, indices))
            pattern.append("{}")
        inside = f"[{','.join(pattern)}]" if parts else ""
        return Name(_escaped(stem) + inside, tuple(subscripts), tuple(ranges)), indices

    def _is_label(self, stem: str, place: int, part: str, indices: Iterable[Expr]) -> bool:
        words = words_in(part)
        counts = words & {*self.in_ranges, *map(str, indices)} or re.fullmatch(r"-?\d+", part)
        return not counts and (stem, place) not in self.numeric

    def _subscript(self, text: str, indices: Mapping[Expr, Expr]) -> Expr:
        expr = parse(text).xreplace(indices)
        for x in (x.name for x in expr.free_symbols if not x.is_Dummy):
            if x.lower() in ("inf", "infinity", "oo"):
                raise InputError("a range cannot end at inf. End it at a size B, and give B=inf.")
            if x in self.row_indices - self.in_ranges:
                raise InputError(f"{x} is the index of another range, and has no value here.")
        return expr

    def table(self, entries: Mapping[str, Entry], key: str, kind: str) -> Table:
        """A table of one value for each state. `kind` says what the values are."""
        found = []
        for text, entry in entries.items():
            with blaming(f"in {key}"):
                name, indices = self.name(text, {})
            found.append((name, state_entry(text, entry, kind, lists=True).xreplace(indices)))
        return tuple(found)

    def row(
        self, text: str, action: str | None, entries: Mapping[str, str], has_rates: bool
    ) -> Row:
        with blaming(row_place(text, action)):
            states, indices = self.name(text, {})
            targets = [self.name(x, indices)[0] for x in entries]
            if ranged := [x for x in targets if x.ranges]:
                raise InputError(f'the target "{ranged[0]}" must be one state, and not a range.')
            weights, _ = rescaled(tuple(entries.values()), has_rates, lists=True)
        weights = [x.xreplace(indices) for x in weights]
        for x in {
            x.name for w in weights for x in w.free_symbols if x.is_Symbol and not x.is_Dummy
        }:
            if x in self.row_indices - self.in_ranges:
                note(f'in the row of state "{text}", {x} is a parameter, and not an index.')
        return Row(states, tuple(zip(targets, weights, strict=True)), has_rates, action)


def _escaped(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")


def read_ranges(tables: UnparsedChain) -> RangedChain:
    """The chain of a file that `has_ranges`."""
    named = _keys(tables)
    stems = Names(split_name(name)[0] for name in (*tables.rows, *tables.success))
    ranges = [
        (stems.find(stem) or stem, place, name in tables.rows, found)
        for name, (stem, parts) in zip(named, map(split_name, named), strict=True)
        for place, part in enumerate(parts)
        if (found := RANGE.fullmatch(part))
    ]
    words = (words_in(f"{x[2]} {x[3]}") for *_, x in ranges)
    reader = _Reader(
        stems,
        {(stem, place) for stem, place, *_ in ranges},
        {x for found in words for x in found},
        {keyboard_text(x[1]) for *_, in_row, x in ranges if in_row},
    )
    with blaming("in start"):
        if (start := reader.name(tables.start, {})[0]).ranges:
            raise InputError("it must be one state, and not a range.")
    counts = {name: str(count) for name, count in tables.success.items()}
    chain = RangedChain(
        tuple(
            reader.row(name, action, row, name in tables.rates)
            for name in tables.rows
            for action, row in tables.actions(name).items()
        ),
        start,
        reader.table(counts, "success", "number of pairs"),
        None if tables.werner is None else reader.table(tables.werner, "[werner]", "Werner entry"),
        reader.table(tables.duration, "[duration]", "duration"),
        tuple(
            (name, reader.table(table, f"[rewards.{name}]", f"reward {name}"))
            for name, table in tables.rewards.items()
        ),
    )
    return _with_entries_of_lists(chain)


def _with_entries_of_lists(chain: RangedChain) -> RangedChain:
    """The chain with p[1] for p_1, if it has a list p. The name p must mean nothing else."""
    lists = {str(x): x for x in chain.lists}
    plain = [
        x.xreplace(dict.fromkeys(x.atoms(sympy.Indexed), sympy.Dummy())) for _, x in chain.entries()
    ]
    symbols = {*chain.sizes, *(x for entry in plain for x in entry.free_symbols if not x.is_Dummy)}
    if clashes := lists.keys() & set(map(str, symbols)):
        x = min(clashes)
        raise InputError(
            f"{x} is both a list, as in {x}[k], and one parameter. Rename one of them."
        )
    found = {x: re.fullmatch(r"(.+)_(0|[1-9][0-9]*)", x.name) for x in symbols}
    entries = {x: lists[y[1]][int(y[2])] for x, y in found.items() if y and y[1] in lists}
    return chain.with_tables(lambda table: tuple((x, y.xreplace(entries)) for x, y in table))
