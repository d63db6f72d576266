"""Checks that rows of expressions form a Markov chain, and says what is wrong where they do not.

Row i is {j: weight}, where a weight is the probability or the rate of the transition from state i
to state j. Each state has a duration, the time that a visit takes. It is None for a state in
continuous time, whose weights are rates, and one chain may mix both kinds. A state with a choice
has one row for each action, and each of those is checked.

No weight may be negative, and a row of probabilities must sum to 1. The chain must not be able to
run for ever among states of duration 0. A weight that still contains symbols cannot be judged, so
the checks run again when values are put in. A Field cancels expressions as rational functions.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from typing import TYPE_CHECKING

import sympy
from sympy import Expr

from qrsym.algebra.field import Field, is_zero
from qrsym.errors import InputError, listing
from qrsym.markov.choices import Row, every_row, owners, row_name, with_every_row
from qrsym.markov.communicating_classes import communicating_classes, is_closed
from qrsym.solvers.absorbing_chain import Rows

if TYPE_CHECKING:
    from qrsym.markov.chain import Chain

ROUNDING = 1e-12  # how far floating-point error may take a row's sum from 1


def constants(exprs: Iterable[Expr], field: Field) -> dict[Expr, Expr]:
    """The value of each expression that cancels to a number. It is NaN if it divides by zero."""
    found = {}
    # A division by zero may hide inside a part that the field treats as a variable, as in exp(1/0).
    any_undefined = any(x.has(sympy.zoo, sympy.nan) for x in field.generators)
    for expr in exprs:
        if expr.is_Rational:
            found[expr] = expr
            continue
        try:
            ratio = field.from_sympy(expr)
        except ZeroDivisionError:
            found[expr] = sympy.nan
            continue
        # Converting back is slow, so it is done only where the result may be a number.
        value = field.to_sympy(ratio) if ratio.num.is_constant() else expr
        if value.is_number or (any_undefined and value.has(sympy.zoo, sympy.nan)):
            found[expr] = value
    return found


@lru_cache(1 << 12)  # SymPy is slow to compare exp(−1/400) with 1
def range_violation(value: Expr | None, most: float = math.inf) -> str:
    """How a number falls outside [0, most], in words, or "" if it does not. `most` is at least 1.

    None stands for an expression that is not a number yet, and passes.
    """
    if value is None or (value.is_Rational and 0 <= value.p <= value.q):
        return ""
    if value.is_real and not value.is_negative and not value > most:
        return ""
    if not value.is_real:
        return "not a real number"
    return f"{'negative' if value.is_negative else f'above {most}'} ({float(value):.15g})"


def without_zeros(chain: Chain, numbers: Mapping[Expr, Expr]) -> Chain:
    """Drop the weights that are 0, and refuse a negative one. `numbers` comes from `constants`.

    The negative diagonal of a matrix of rates has already been removed, in state_attributes.py.
    """
    known = {weight: numbers[weight] for weight in chain.weights if weight in numbers}
    wrong = {weight for weight, value in known.items() if range_violation(value)}
    if wrong:
        for place, (i, row) in enumerate(zip(owners(chain), every_row(chain), strict=True)):
            for j, weight in row.items():
                if weight not in wrong:
                    continue
                kind, rule = "probability", "Every probability must lie in [0, 1]."
                if chain.durations and chain.durations[i] is None:
                    kind = "rate"
                    rule = "Only a diagonal that is minus the sum of its row may be negative."
                raise InputError(
                    f'the {kind} from {row_name(chain, place)} to "{chain.states[j]}" is '
                    f"{range_violation(numbers[weight])}. {rule}"
                )
    zeros = {
        weight
        for weight, value in known.items()
        if value == 0 or (not value.is_Rational and value.is_zero)
    }
    rows = ({j: w for j, w in row.items() if w not in zeros} for row in every_row(chain))
    return with_every_row(chain, rows) if zeros else chain


def normalised(chain: Chain) -> tuple[Rows, str]:
    """Check that each row sums to 1, except those of the states with rates.

    A row that misses 1 only by floating-point error is rescaled. A row such as (p, q) may sum to 1
    once its symbols have values, so its error message is not raised, but returned beside the rows.
    """
    rows, field = every_row(chain), chain.field
    continuous = {i for i, duration in enumerate(chain.durations) if duration is None}

    @cache
    def excess(*weights: Expr) -> Expr:
        """The sum of the weights, minus 1."""
        cancelled = sum(map(field.from_sympy, weights), field.from_sympy(sympy.S.NegativeOne))
        if not cancelled:
            return sympy.S.Zero
        off = field.to_sympy(cancelled)
        return sympy.S.Zero if is_zero(off) else off  # it may vanish as sin² + cos² − 1 does

    def is_rounding(off: Expr) -> bool:
        return bool(off.is_number and abs(off) <= ROUNDING)

    @cache
    def transposed() -> bool:
        """Whether every column sums to 1."""
        columns: list[list[Expr]] = [[] for _ in rows]
        for row in rows:
            for j, weight in row.items():
                columns[j].append(weight)
        return all(is_rounding(excess(*column)) for column in columns)

    rescaled, complaint = list(rows), ""
    balanced = set[tuple[int, ...]]()  # rows that sum to 1, by the identities of their weights
    for i, (state, row) in enumerate(zip(owners(chain), rows, strict=True)):
        if state in continuous or (key := tuple(map(id, row.values()))) in balanced:
            continue
        if not (off := excess(*row.values())):
            balanced.add(key)
            continue
        if is_rounding(off):
            rescaled[i] = {j: weight / (1 + off) for j, weight in row.items()}
            continue
        if complaint and not off.is_number:
            continue
        shown = f"{float(off + 1):.15g}" if off.is_number else sympy.expand(off + 1)
        complaint = f"the row of {row_name(chain, i)} sums to {shown}, not 1. "
        if transposed():
            complaint += "Its columns do, so it is transposed: put what leaves a state in its row."
        elif row and all(weight.is_Integer for other in rows for weight in other.values()):
            complaint += "These look like counts: divide each row by its sum."
        else:
            complaint += 'Mend an entry, or in a file write "rest" for one'
            complaint += "." if off.is_number else ", or give values with --at that make it 1."
        if off.is_number or transposed():
            raise InputError(complaint)
    return rescaled, complaint


def require_time_passes(chain: Chain) -> None:
    """Refuse states of duration 0 among which the chain, or some policy, can stay for ever."""
    instants = {i for i, duration in enumerate(chain.durations) if duration is sympy.S.Zero}
    if not instants:
        return
    rows = zip(owners(chain), every_row(chain), strict=True)
    staying = _staying([(i, row) for i, row in rows if i in instants and instants.issuperset(row)])
    graph = [staying.get(i, {}) for i in range(len(chain.states))] if staying else []
    for members in communicating_classes(graph):
        if members[0] in staying and is_closed(graph, members):
            who = "a policy" if chain.choices else "the chain"
            raise InputError(
                f"{who} can run for ever in no time, among the states "
                f"{listing(chain.states[i] for i in members)}. Give one of them a duration above 0."
            )


def _staying(rows: list[tuple[int, Row]]) -> dict[int, Row]:
    """The states that can keep to these (state, row) pairs for ever, each with a row that does."""
    left, entering = Counter(i for i, _ in rows), dict[int, list[int]]()
    for place, (_, row) in enumerate(rows):
        for j in row:
            entering.setdefault(j, []).append(place)
    kept, lost = dict(enumerate(rows)), [j for j in entering if not left[j]]
    for j in lost:  # the list grows, since a state is lost once it has no row left
        for i, _ in (kept.pop(place) for place in entering.get(j, ()) if place in kept):
            left[i] -= 1
            if not left[i]:
                lost.append(i)
    return dict(kept.values())


def merge_namesakes(symbols: Iterable[Expr]) -> dict[Expr, Expr]:
    """A substitution that replaces Symbol("p") by, say, Symbol("p", positive=True) if both occur.

    SymPy takes the two for different symbols, but a user means the same one.
    """
    symbols = set(symbols)
    special: dict[str, Expr] = {}
    for symbol in (x for x in symbols if x != sympy.Symbol(x.name)):
        if special.setdefault(symbol.name, symbol) != symbol:
            raise InputError(
                f'two symbols are called "{symbol.name}", with different assumptions. Use one.'
            )
    return {x: special[x.name] for x in symbols if special.get(x.name, x) != x}
