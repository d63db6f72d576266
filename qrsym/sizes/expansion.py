"""Writes out the ranges of a chain whose sizes are numbers, which gives an ordinary `Chain`.

The states are counted before any is made, so a chain past the limit is refused at once. Subscripts
are computed in Python's integers, and an entry only once if it has no index. So the time is linear
in the number of transitions.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, lru_cache

import sympy
from sympy import Expr

from qrsym.algebra.field import is_zero
from qrsym.algebra.parse import Point, substitution
from qrsym.algebra.sympy_extensions import list_entry
from qrsym.errors import InputError
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Choice
from qrsym.sizes.ranged_chain import Name, Range, RangedChain, Table
from qrsym.work_limits import require_size

type Indices = Mapping[Expr, int]  # a value for each index of a name


@lru_cache(1 << 10)
def _whole(expr: Expr, name: Name) -> Callable[[Indices], int]:
    """A function that gives a subscript or an end of the name, which must be a whole number."""
    parts = expr.as_coefficients_dict()
    if all(c.is_Integer and (x == 1 or x.is_Dummy) for x, c in parts.items()):
        constant, slopes = int(parts.pop(1, 0)), [(x, int(c)) for x, c in parts.items()]
        return lambda at: constant + sum(c * at[x] for x, c in slopes)

    def checked(at: Indices) -> int:
        value = substitution({x: sympy.Integer(n) for x, n in at.items()})(expr)
        if not value.is_Integer:
            raise InputError(f'"{name}" has {value} for an index, which is not a whole number.')
        return int(value)

    return checked


def _indices(name: Name, ranges: Sequence[Range], at: Indices) -> Iterator[Indices]:
    """Every choice of values for the indices of these ranges, with the last running fastest."""
    if not ranges:
        yield at
        return
    (index, low, high), *rest = ranges
    for value in range(_whole(low, name)(at), _whole(high, name)(at) + 1):
        yield from _indices(name, rest, {**at, index: value})


def count(name: Name, ranges: Sequence[Range] | None = None, at: Indices | None = None) -> float:
    """How many states a name stands for. The count stops soon after it passes a billion."""
    ranges, at = name.ranges if ranges is None else ranges, at or {}
    if not ranges:
        return 1
    (index, *ends), *rest = ranges
    low, high = (_whole(end, name)(at) for end in ends)
    if not any(end.has(index) for _, *inner in rest for end in inner):
        return min(max(high - low + 1, 0), 10**300) * float(count(name, rest, at))
    if high - low > 10**5:  # too many to count one by one
        return float(min(high - low, 10**300))
    return sum(count(name, rest, {**at, index: value}) for value in range(low, high + 1))


def state_count(chain: RangedChain, sizes: Point) -> float:
    """How many states have a row at these sizes."""
    return sum(count(row.states.at(sizes)) for row in chain.rows)


def has_whole_ends(chain: RangedChain, sizes: Point) -> bool:
    """Whether no range ends at a fraction at these sizes, as 1..n/2 does at an odd n."""
    ends = (x.xreplace(sizes) for name in chain.names() for _, *own in name.ranges for x in own)
    return all(x.is_Integer or not x.is_number for x in ends)


def _text(name: Name) -> Callable[[Indices], str]:
    subscripts = [_whole(x, name) for x in name.subscripts]
    return lambda at: name.pattern.format(*[subscript(at) for subscript in subscripts])


def _entry(expr: Expr) -> Callable[[Indices], Expr]:
    """A function that gives an entry at some indices, with the symbol p_3 for p[3]."""
    used = list(expr.atoms(sympy.Dummy))

    @cache
    def value(*values: int) -> Expr:
        put = substitution(dict(zip(used, map(sympy.Integer, values), strict=True)))
        return put(expr.xreplace({p: list_entry(p.base, *map(put, p.indices)) for p in lists}))

    lists = expr.atoms(sympy.Indexed)
    return lambda at: value(*[at[x] for x in used])


def states(written: Sequence[Name], sizes: Point, what: str) -> dict[str, tuple[int, Indices]]:
    """Each state of some names, with the place of its name and its indices there."""
    names = [name.at(sizes) for name in written]
    require_size(sum(map(count, names)))
    found: dict[str, tuple[int, Indices]] = {}
    for place, name in enumerate(names):
        text = _text(name)
        for at in _indices(name, name.ranges, {}):
            if (state := text(at)) in found:
                raise InputError(
                    f'state "{state}" has two {what}, since "{written[found[state][0]]}" and '
                    f'"{written[place]}" overlap. Change a range so that it has one.'
                )
            found[state] = place, at
    return found


def _by_state(table: Table, sizes: Point, key: str) -> dict[str, Expr]:
    entries = [_entry(substitution(sizes)(x)) for _, x in table]
    found = states([name for name, _ in table], sizes, f"entries in {key}")
    return {state: entries[place](at) for state, (place, at) in found.items()}


def _rows_by_state(chain: RangedChain, sizes: Point) -> dict[str, dict[int, Indices]]:
    """For each state, the place of its row or of each of its actions, with its indices there."""
    by_action: dict[str | None, list[int]] = {}
    for place, row in enumerate(chain.rows):
        by_action.setdefault(row.action, []).append(place)
    listed = []
    for action, places in by_action.items():
        what = "rows" if action is None else f'actions "{action}"'
        own = states([chain.rows[x].states for x in places], sizes, what)
        listed += [(places[k], state, at) for state, (k, at) in own.items()]
    found: dict[str, dict[int, Indices]] = {}
    for place, state, at in sorted(listed, key=lambda x: x[0]):
        row, first = chain.rows[place], chain.rows[min(found.setdefault(state, {}), default=place)]
        if (row.action is None) != (first.action is None) or row.has_rates != first.has_rates:
            both = "a row and choices" if None in (row.action, first.action) else "rates and steps"
            raise InputError(
                f'state "{state}" has both {both}, since "{first.states}" and "{row.states}" '
                "overlap. Change a range so that it has one."
            )
        found[state][place] = at
    return found


def expanded(chain: RangedChain, sizes: Point) -> Chain:
    """The ordinary chain at these sizes. Messages quote the names as they were written."""
    numeric = chain.subs(sizes)
    found = _rows_by_state(chain, sizes)
    success = _by_state(chain.success, sizes, "success")
    rows: dict[str, dict[str, Expr] | Choice] = {state: {} for state in (*found, *success)}
    targets = [[(_text(name), _entry(x)) for name, x in row.targets] for row in numeric.rows]
    require_size(len(rows), sum(len(targets[x]) for own in found.values() for x in own))

    def written_out(state: str, place: int, at: Indices) -> dict[str, Expr]:
        row: dict[str, Expr] = {}
        for text, entry in targets[place]:
            target, weight = text(at), entry(at)
            if target in rows:
                row[target] = row[target] + weight if target in row else weight
            elif not is_zero(weight):
                name = chain.rows[place].states
                source = f'"{state}" of "{name}"' if name.ranges else f'"{state}"'
                raise InputError(
                    f'state {source} leads to "{target}", which has no row. Widen a range, add '
                    "that row, or make the state a success."
                )
        return row

    for state, own in found.items():
        actions = {chain.rows[x].action: written_out(state, x, at) for x, at in own.items()}
        rows[state] = actions[None] if None in actions else Choice(actions)
    if (start := _text(numeric.start)({})) not in found:
        raise InputError(f'the start, "{start}", has no row. Widen a range, or add that row.')
    return Chain.from_matrix(
        list(rows.values()),
        list(rows),
        start,
        success,
        werner=None if chain.werner is None else _by_state(chain.werner, sizes, "[werner]"),
        duration=_by_state(chain.duration, sizes, "[duration]"),
        rates=[state for state, own in found.items() if chain.rows[min(own)].has_rates],
        rewards={name: _by_state(x, sizes, f"[rewards.{name}]") for name, x in chain.rewards},
    )
