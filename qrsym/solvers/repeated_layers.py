"""Sums a run of equal stages in a linear system, such as the ages before a cut-off, in closed form.

A layer is the set of states at one distance from state 0. A run is n layers in a row with the same
equations x = Mx′, where x′ holds the unknowns of the next layer and those outside the run. The
run's first layer then has x = Mⁿx′, with x′ taken from the layer after the run. If M is triangular,
Mⁿ is a combination of the n-th powers of its diagonal entries, like the sum of a geometric series.
So the length of the result does not grow with n.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby, pairwise
from math import comb

import sympy
from sympy import Expr

from qrsym.algebra.field import Field
from qrsym.algebra.high_powers import HeldPower
from qrsym.algebra.rational_function import Ratio
from qrsym.solvers.elimination import substitute, without_loop

type Equations = list[dict[int, Expr]]  # x_i = Σ a_j x_j, where x_j is a constant if j < 0
type Layer = list[int]

_MAX_WIDTH = 24  # the most states in a layer of a run


def runs(rows: Equations) -> Iterator[list[Layer]]:
    """Each run of two layers or more, together with the layer after it."""
    codes = {a: code for code, a in enumerate(dict.fromkeys(a for r in rows for a in r.values()))}
    layers, depths = [[0]], {0: 0}
    for layer in layers:  # a breadth-first search: the list grows as it is read
        following: Layer = []
        for state in layer:
            # Sorting by coefficient lists the states of equal layers in the same order.
            for j, _ in sorted(rows[state].items(), key=lambda edge: codes[edge[1]]):
                if j >= 0 and j not in depths:
                    depths[j] = len(layers)
                    following.append(j)
        if following:
            layers.append(following)
    # A run may be entered only at its first layer, so an edge back to a layer starts a new section.
    entered = {depths[j] for i in depths for j in rows[i] if j >= 0 and depths[j] < depths[i]}
    section, shapes = 0, list[object]()
    for depth, (layer, following) in enumerate(pairwise(layers)):
        if depth in entered:
            section += 1
        relative = {j: ("own", i) for i, j in enumerate(layer)}
        relative |= {j: ("next", i) for i, j in enumerate(following)}
        shape = [{relative.get(j, j): codes[a] for j, a in rows[state].items()} for state in layer]
        shapes.append((section, len(following), shape))
    for _, equal in groupby(range(len(shapes)), shapes.__getitem__):
        first, *others = equal
        if others and len(layers[first]) <= _MAX_WIDTH:
            yield layers[first : others[-1] + 2]


def with_runs_summed(rows: Equations) -> Equations:
    """A system with the same solution for state 0, in which each run is cut to its first layer.

    States that can no longer be reached are dropped, and the others are renumbered.
    """
    rows = list(rows)
    for run in list(runs(rows)):
        if equations := _across_run(rows, run):
            for state, row in zip(run[0], equations, strict=True):
                rows[state] = row
    kept, number = [0], {0: 0}
    for state in kept:
        for j in rows[state]:
            if j >= 0 and j not in number:
                number[j] = len(kept)
                kept.append(j)
    return [{number.get(j, j): a for j, a in rows[state].items()} for state in kept]


def _across_run(rows: Equations, run: Sequence[Layer]) -> Equations | None:
    """The equations x = Mⁿx′ of the run's first layer, or None if this method does not apply.

    Let λ_0, λ_1, … be M's diagonal entries, called `roots`. By Newton's interpolation formula,
    Mⁿ = Σ_k f[λ_0, …, λ_k] (M − λ_0) ⋯ (M − λ_(k−1)), with the divided differences of f(x) = xⁿ.
    That is exact if the product of all the M − λ_k is 0, which is checked.
    """
    first, second, n = run[0], run[1], len(run) - 1
    field = Field(a for state in first for a in rows[state].values())
    one = field.from_sympy(sympy.S.One)
    own = {state: {j: field.from_sympy(a) for j, a in rows[state].items()} for state in first}
    for state in first:
        own[state] = without_loop(own[state], state)
        for row in (row for row in own.values() if state in row):
            substitute(row, state, own[state])
    step = {j: own[state] for state, j in zip(first, second, strict=True)}
    # The eigenvalue 1 belongs to the constants and the states outside the run, which M keeps.
    diagonal = [one, *(row.get(j, 0 * one) for j, row in step.items())]
    roots = sorted(diagonal, key=diagonal.index)  # equal ones side by side

    @cache
    def divided_difference(low: int, high: int) -> dict[int, Ratio]:
        """f[λ_low, …, λ_high], as {k: the coefficient of λ_kⁿ}."""
        root, order = roots[low], high - low
        if root == roots[high] and not root:
            return {0: one if order == n else 0 * one}  # a constant, since roots[0] is 1
        if root == roots[high]:
            return {roots.index(root): comb(n, order) / root**order}
        upper, lower = divided_difference(low + 1, high), divided_difference(low, high - 1)
        gap = roots[high] - root
        return {k: (upper.get(k, 0) - lower.get(k, 0 * one)) / gap for k in upper | lower}

    powers = [_power(field.to_sympy(x), n) for x in roots]
    beyond = dict(zip(second, run[-1], strict=True))
    equations = []
    for start in second:
        row, entries = {start: one}, dict[int, dict[int, Ratio]]()
        for order, root in enumerate(roots):
            following = {j: -root * a for j, a in row.items()}
            for j, a in row.items():
                entry = entries.setdefault(beyond.get(j, j), {})
                for k, weight in divided_difference(0, order).items():
                    entry[k] = a * weight + entry.get(k, 0)
                for target, b in step.get(j, {j: one}).items():
                    following[target] = a * b + following.get(target, 0)
            row = {j: a for j, a in following.items() if a}
        if row:
            return None
        sums = {
            j: sympy.Add(*(field.to_sympy(a) * powers[k] for k, a in entry.items() if a))
            for j, entry in entries.items()
        }
        equations.append({j: a for j, a in sums.items() if a != 0})
    return equations


def _power(base: Expr, n: int) -> Expr:
    """baseⁿ, held factor by factor: (ab²)ⁿ becomes aⁿ(bⁿ)², which shares bⁿ with other terms."""
    factors = (
        x.args if x.is_Pow and x.exp.is_Integer else (x, 1) for x in sympy.Mul.make_args(base)
    )
    return sympy.Mul(*(HeldPower(x, n) ** k for x, k in factors))
