"""Closed forms for a tree that is one swap or distillation of two links.

They need no chain, so the cut-off and the times may be symbols too. `arrivals.py` sums geometric
series for the time at which the two links meet. From those, `exact_forms.py` builds formulae for
print and for exact values, and `stable_forms.py` builds forms for floating point. This module says
when they apply, and chooses between them.

A Pair is one link, swap or distillation of a protocol's tree, together with its inputs.
"""

from functools import lru_cache, partial
from typing import cast

import sympy
from sympy import Expr

from qrsym.algebra.field import V
from qrsym.algebra.parse import Point
from qrsym.markov.generating_functions import z
from qrsym.noise.channels import Noise, factors, of_factors
from qrsym.solvers.solver import Solver
from qrsym.trees import exact_forms, stable_forms
from qrsym.trees.operations import Pair, distill, link, swap

MAX_PHASES = 24  # attempts of both links until they are in phase again; each adds a term
QUANTITIES = tuple(exact_forms.FORMS)


def applies(pair: Pair) -> bool:
    """Whether the tree is one operation on two links whose times have a simple ratio."""
    if pair.depth != 1:
        return False
    ratio = pair.inputs[0].time / pair.inputs[1].time
    return bool(ratio.is_Rational and ratio.p + ratio.q <= MAX_PHASES)


def evaluate(pair: Pair, quantity: str, goal: str, solver: Solver[V], argument: Expr) -> V:
    """One of QUANTITIES in the solver's arithmetic.

    `goal` is "formula" for print, "function" for generated code, or else "exact" or "value".
    `argument` is the z of the latency's generating function.
    """
    pattern, values = _with_placeholders(pair)
    point = {**values, z: argument}
    if goal == "function" and quantity in stable_forms.FORMS:
        return cast(V, stable_forms.FORMS[quantity](stable_forms.Operation(pattern, solver, point)))
    return solver.formula(exact_forms.form(pattern, quantity, goal), point)


def never_delivers(pair: Pair) -> bool:
    """Whether a probability is 0, or the two links can never come within the cut-off."""
    a, b = pair.inputs
    if 0 in (pair.p, a.p, b.p):
        return True
    if pair.cutoff is None or not all(x.is_number for x in (pair.cutoff, a.time, b.time)):
        return False
    # A link with p = 1 always comes at its first attempt. Try the other's attempts nearest to that.
    for sure, other in ((a, b), (b, a)):
        before = max(1, sure.time // other.time)
        attempts = [1] if other.p == 1 else [before, before + 1]
        if sure.p == 1 and all(abs(n * other.time - sure.time) > pair.cutoff for n in attempts):
            return True
    return False


@lru_cache(1 << 10)
def _placeholder(index: int, whole: bool) -> Expr:
    return sympy.Dummy(f"x{index}", **({"integer": True} if whole else {}))


@lru_cache(256)
def _with_placeholders(pair: Pair) -> tuple[Pair, Point]:
    """The operation with a placeholder symbol for each distinct entry, and the symbols' values.

    Operations that differ only in those values then share one cached derivation. A factor of 1 and
    a whole-number time stay as they are.
    """
    symbols: dict[tuple[Expr, bool], Expr] = {}

    def symbol(value: Expr, whole: bool = False) -> Expr:
        return symbols.setdefault((value, whole), _placeholder(len(symbols), whole))

    def factor(value: Expr) -> Expr:
        return value if value == 1 else symbol(value)

    def noise(given: Noise) -> Noise:
        each = tuple(map(factor, factors(given)))
        return each[0] if len(set(each)) == 1 else of_factors(each)

    def steps(value: Expr) -> Expr:
        multiple, unit = value.as_coeff_Mul()
        return value if value.is_Integer else multiple * symbol(unit, whole=multiple.is_Integer)

    # Both links' times are whole multiples of this unit, so the pattern keeps their ratio.
    unit = pair.inputs[0].time / (pair.inputs[0].time / pair.inputs[1].time).p
    a, b = (link(symbol(x.p), noise(x.werner), x.time / unit * steps(unit)) for x in pair.inputs)
    pattern = (partial(distill, method=pair.operation) if pair.tests_its_inputs else swap)(
        a,
        b,
        factor(pair.p),
        werner=noise(pair.werner),
        decay=list(map(noise, pair.decay)),
        cutoff=None if pair.cutoff is None else symbol(pair.cutoff, whole=True),
        time=steps(pair.time),
    )
    return pattern, {placeholder: value for (value, _), placeholder in symbols.items()}
