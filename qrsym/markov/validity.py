"""Checks that rows of expressions form a Markov chain, and says what is wrong where they do not.

Row i is {j: weight}, where a weight is the probability or the rate of the transition from state i
to state j. Each state has a duration, the time that a visit takes. It is None for a state in
continuous time, whose weights are rates, and one chain may mix both kinds.

No weight may be negative, and a row of probabilities must sum to 1. The chain must not be able to
run for ever among states of duration 0. A weight that still contains symbols cannot be judged, so
the checks run again when values are put in. A Field cancels expressions as rational functions.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache, lru_cache

import sympy
from sympy import Expr

from qrsym.algebra.field import Field, is_zero
from qrsym.errors import InputError, listing
from qrsym.markov.communicating_classes import communicating_classes, is_closed
from qrsym.solvers.absorbing_chain import Durations, Rows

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


def without_zeros(
    states: Sequence[object], rows: Rows, durations: Durations, numbers: Mapping[Expr, Expr]
) -> Rows:
    """Drop the weights that are 0, and refuse a negative one. `numbers` comes from `constants`.

    The negative diagonal of a matrix of rates has already been removed, in state_attributes.py.
    """
    wrong = {weight for weight, value in numbers.items() if range_violation(value)}
    if wrong:
        for i, row in enumerate(rows):
            for j, weight in row.items():
                if weight not in wrong:
                    continue
                kind, rule = "probability", "Every probability must lie in [0, 1]."
                if durations and durations[i] is None:
                    kind = "rate"
                    rule = "Only a diagonal that is minus the sum of its row may be negative."
                raise InputError(
                    f'the {kind} from state "{states[i]}" to "{states[j]}" is '
                    f"{range_violation(numbers[weight])}. {rule}"
                )
    zeros = {
        weight
        for weight, value in numbers.items()
        if value == 0 or (not value.is_Rational and value.is_zero)
    }
    return [{j: w for j, w in row.items() if w not in zeros} for row in rows] if zeros else rows


def normalised(
    states: Sequence[object], rows: Rows, continuous: Collection[int], field: Field
) -> tuple[Rows, str]:
    """Check that each row sums to 1, except for the `continuous` states, which have rates.

    A row that misses 1 only by floating-point error is rescaled. A row such as (p, q) may sum to 1
    once its symbols have values, so its error message is not raised, but returned beside the rows.
    """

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
    for i, row in enumerate(rows):
        if i in continuous or not (off := excess(*row.values())):
            continue
        if is_rounding(off):
            rescaled[i] = {j: weight / (1 + off) for j, weight in row.items()}
            continue
        if complaint and not off.is_number:
            continue
        shown = f"{float(off + 1):.15g}" if off.is_number else sympy.expand(off + 1)
        complaint = f'the row of state "{states[i]}" sums to {shown}, not 1. '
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


def require_time_passes(states: Sequence[object], rows: Rows, instants: Collection[int]) -> None:
    """Refuse a closed class whose states are all `instants`, which have the duration 0."""
    if not instants:
        return
    for members in communicating_classes(rows):
        if all(i in instants for i in members) and is_closed(rows, members):
            raise InputError(
                "the chain can run for ever in no time, among the states "
                f"{listing(states[i] for i in members)}. Give one of them a duration above 0."
            )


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
