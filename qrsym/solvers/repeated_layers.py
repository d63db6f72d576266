"""Runs of equal stages in a linear system, such as the ages before a cut-off, summed at once.

A layer is the nodes at one distance from the source. If n layers in a row have the same equations
x = Mx′, in the next layer's x′ and in what lies outside the run, the first has x = Mⁿx′ in the
layer after it. With M triangular, Mⁿ is a sum of n-th powers of its diagonal: a geometric series.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby, pairwise
from math import comb
from typing import TypeAlias

import sympy
from sympy import Expr

from qrsym.algebra.field import Field
from qrsym.algebra.high_powers import HeldPower
from qrsym.algebra.rational_function import Ratio
from qrsym.solvers.elimination import substitute, without_loop

Equations: TypeAlias = list[dict[int, Expr]]  # x_i = Σ a_j x_j, where a negative j is a constant
Layer: TypeAlias = list[int]

_MAX_WIDTH = 24


def runs(rows: Equations) -> Iterator[list[Layer]]:
    """Each run of two layers or more, with the layer after it."""
    codes = {a: code for code, a in enumerate(dict.fromkeys(a for r in rows for a in r.values()))}
    layers, place = [[0]], {0: (0, 0)}
    for layer in layers:
        following: Layer = []
        for node in layer:
            for j, _ in sorted(rows[node].items(), key=lambda edge: codes[edge[1]]):
                if j >= 0 and j not in place:
                    place[j] = len(layers), len(following)
                    following.append(j)
        layers += [following] * bool(following)
    # A run is entered only at its first layer.
    entered = {place[j][0] for i in place for j in rows[i] if j >= 0 and place[j][0] < place[i][0]}
    stretch, shapes = 0, list[object]()
    for depth, (layer, following) in enumerate(pairwise(layers)):
        stretch += depth in entered
        ahead = {j: ("own", i) for i, j in enumerate(layer)}
        ahead |= {j: ("next", i) for i, j in enumerate(following)}
        shape = [{ahead.get(j, j): codes[a] for j, a in rows[node].items()} for node in layer]
        shapes.append((stretch, len(following), shape))
    for _, equal in groupby(range(len(shapes)), shapes.__getitem__):
        first, *others = equal
        if others and len(layers[first]) <= _MAX_WIDTH:
            yield layers[first : others[-1] + 2]


def summed(rows: Equations) -> Equations:
    """The same system for node 0, with each run as its first layer alone."""
    rows = list(rows)
    for run in list(runs(rows)):
        if bridged := _bridged(rows, run):
            for node, row in zip(run[0], bridged, strict=True):
                rows[node] = row
    kept, number = [0], {0: 0}
    for node in kept:
        for j in rows[node]:
            if j >= 0 and j not in number:
                number[j] = len(kept)
                kept.append(j)
    return [{number.get(j, j): a for j, a in rows[node].items()} for node in kept]


def _bridged(rows: Equations, run: Sequence[Layer]) -> Equations | None:
    """The first layer's equations in the layer after the run, if M's diagonal is its spectrum.

    By Newton's formula, Mⁿ = Σ_k [λ_0 … λ_k]xⁿ · (M − λ_0) ⋯ (M − λ_(k−1)). That holds exactly if
    the product over all the λ vanishes, which is checked.
    """
    first, second, n = run[0], run[1], len(run) - 1
    field = Field(a for node in first for a in rows[node].values())
    one = field.from_sympy(sympy.S.One)
    own = {node: {j: field.from_sympy(a) for j, a in rows[node].items()} for node in first}
    for node in first:
        own[node] = without_loop(own[node], node)
        for row in (row for row in own.values() if node in row):
            substitute(row, node, own[node])
    step = {j: own[node] for node, j in zip(first, second, strict=True)}
    diagonal = [one, *(row.get(j, 0 * one) for j, row in step.items())]
    roots = sorted(diagonal, key=diagonal.index)

    @cache
    def difference(low: int, high: int) -> dict[int, Ratio]:
        """A divided difference of xⁿ, as the coefficient of each root's n-th power."""
        root, order = roots[low], high - low
        if root == roots[high] and not root:
            return {0: one * (order == n)}
        if root == roots[high]:
            return {roots.index(root): comb(n, order) / root**order}
        upper, lower = difference(low + 1, high), difference(low, high - 1)
        gap = roots[high] - root
        return {k: (upper.get(k, 0) - lower.get(k, 0 * one)) / gap for k in upper | lower}

    powers, beyond = (
        [_power(field.to_sympy(x), n) for x in roots],
        dict(zip(second, run[-1], strict=True)),
    )
    bridged = []
    for start in second:
        row, entries = {start: one}, dict[int, dict[int, Ratio]]()
        for order, root in enumerate(roots):
            following = {j: -root * a for j, a in row.items()}
            for j, a in row.items():
                entry = entries.setdefault(beyond.get(j, j), {})
                for k, weight in difference(0, order).items():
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
        bridged.append({j: a for j, a in sums.items() if a != 0})
    return bridged


def _power(base: Expr, n: int) -> Expr:
    """Factor by factor, so that (λp̄²)ⁿ is known for λⁿ(p̄ⁿ)²."""
    factors = (
        x.args if x.is_Pow and x.exp.is_Integer else (x, 1) for x in sympy.Mul.make_args(base)
    )
    return sympy.Mul(*(HeldPower(x, n) ** k for x, k in factors))
