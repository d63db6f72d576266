"""Solves the balance equations inside a run of levels, as recurrences in the level k.

A level has one or more states, and x_i(k) belongs to its i-th state. Each has an equation

    Σ a_ijd(k) · x_j(k − d) = f_i(k),    summed over the states j and the shifts d.

The states are solved one communicating class at a time. If a class has constant coefficients, its
solution is made of powers of its eigenvalues (constant_coefficients.py). Otherwise it must come
down to one state a level, and to one of two cases. Both give sums of products.

- The chain moves in one direction only. Then x(k) = g(k)·x(k − 1) + h(k), a first-order recurrence.
- It moves up and down by one, and leaves the run only at its ends: a birth–death chain. Then the
  net flow from each level to the next has a first-order recurrence, and so does x given that flow.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy
from sympy import Expr
from sympy.utilities.iterables import strongly_connected_components

from qrsym.errors import NoClosedFormError
from qrsym.sizes import constant_coefficients
from qrsym.sizes.constant_coefficients import Coefficients, root_and_degree
from qrsym.sizes.linear_equations import unknown
from qrsym.sizes.sequences import LEVEL, at, cancelled, is_undefined, is_zero, terms
from qrsym.sizes.summation import product, total


class Run(NamedTuple):
    """The levels from `low` to `high`. The chain first enters them from below if `step` is 1."""

    low: Expr
    high: Expr
    step: int

    def between(self, start: Expr, stop: Expr) -> tuple[Expr, Expr]:
        """Two levels that are given in the direction of `step`, with the lower one first."""
        return (start, stop) if self.step > 0 else (stop, start)


def general_solution(
    equations: Sequence[Coefficients], sources: Sequence[Expr], run: Run
) -> list[Expr]:
    """Each x_i(k), with an `Unknown` for every constant that the ends of the run must fix."""
    solved: dict[int, Expr] = {}
    needs = [(i, j) for i, equation in enumerate(equations) for j, _ in equation]
    # SymPy lists each class after those that it needs.
    for members in strongly_connected_components((range(len(equations)), needs)):
        own = [
            {(members.index(j), d): a for (j, d), a in equations[i].items() if j in members}
            for i in members
        ]
        known = [sources[i] - _applied(equations[i], solved) for i in members]
        solved |= zip(members, _solve_class(own, known, run), strict=True)
    return [solved[i] for i in range(len(equations))]


def _applied(equation: Coefficients, known: Mapping[int, Expr]) -> Expr:
    """The terms of an equation's left-hand side whose sequences are known."""
    return sympy.Add(*(a * at(known[j], LEVEL - d) for (j, d), a in equation.items() if j in known))


def _solve_class(
    equations: Sequence[Coefficients], sources: Sequence[Expr], run: Run
) -> list[Expr]:
    constant = not any(a.has(LEVEL) for equation in equations for a in equation.values())
    if constant and all(root_and_degree(x) for source in sources for x in terms(source)):
        return constant_coefficients.general_solution(equations, sources)
    if len(equations) == 1:
        by_shift = {d: a for (_, d), a in equations[0].items()}
        return [cancelled(_one_state(by_shift, sources[0], run))]
    for i, equation in enumerate(equations):
        if not any(j == i and d for j, d in equation):
            return _solve_without(i, equations, sources, run)
    raise NoClosedFormError("it has several states a level, and entries that depend on the index")


def _solve_without(
    i: int, equations: Sequence[Coefficients], sources: Sequence[Expr], run: Run
) -> list[Expr]:
    """Eliminate state i, which leads to no other level of its own, and solve the others."""
    pivot, others = equations[i][i, 0], [j for j in range(len(equations)) if j != i]
    reduced, known = [], []
    for row in others:
        equation, source = dict(equations[row]), sources[row]
        for _, shift in [key for key in equation if key[0] == i]:
            times = equation.pop((i, shift)) / at(pivot, LEVEL - shift)
            source -= times * at(sources[i], LEVEL - shift)
            for (j, d), a in equations[i].items():
                if j != i:
                    key = (j, d + shift)
                    equation[key] = cancelled(equation.get(key, 0) - times * at(a, LEVEL - shift))
        reduced.append({(others.index(j), d): a for (j, d), a in equation.items() if a != 0})
        known.append(source)
    solved = dict(zip(others, general_solution(reduced, known, run), strict=True))
    solved[i] = cancelled((sources[i] - _applied(equations[i], solved)) / pivot)
    return [solved[j] for j in range(len(equations))]


def _one_state(by_shift: Mapping[int, Expr], source: Expr, run: Run) -> Expr:
    """Solve Σ_d by_shift[d](k) · x(k − d) = source(k)."""
    leaving, shifts = by_shift[0], by_shift.keys() - {0}
    if not shifts:
        return source / leaving
    if shifts - {1, -1}:
        raise NoClosedFormError("it moves several levels at once, and entries depend on the index")
    if len(shifts) == 1:
        (step,) = shifts
        return _first_order(-by_shift[step] / leaving, source / leaving, run._replace(step=step))
    onward, back = (-at(by_shift[d], LEVEL + d) for d in (run.step, -run.step))
    if not is_zero(leaving - onward - back):
        raise NoClosedFormError(
            "a level can climb, fall and also leave the range (or lose fidelity), and entries "
            "depend on the index, which gives a continued fraction and no sum of products"
        )
    return _birth_death(onward, back, source, run)


def _first_order(ratio: Expr, source: Expr, run: Run) -> Expr:
    """Solve x(k) = ratio(k)·x(k − step) + source(k), by variation of the constant."""
    start, _ = run.between(run.low, run.high)
    homogeneous = cancelled(product(ratio, *run.between(start + run.step, LEVEL)))
    return homogeneous * (unknown() + _from_end(source / homogeneous, start, run))


def _birth_death(onward: Expr, back: Expr, source: Expr, run: Run) -> Expr:
    """Solve a birth–death chain that goes on from k with the weight `onward`, and else `back`.

    Take step = 1. The net flow J(k) = onward(k)·x(k) − back(k + 1)·x(k + 1) grows by the source at
    each level. With no flow, detailed balance gives the solution ρ(k) = Π onward(j − 1)/back(j).
    With it, x(k)/ρ(k) − x(k + 1)/ρ(k + 1) = J(k)/(onward(k)·ρ(k)).
    """
    start, stop = run.between(run.low, run.high)
    ratio = at(onward, LEVEL - run.step) / back
    balanced = cancelled(product(ratio, *run.between(start + run.step, LEVEL)))
    flow = unknown() + _from_end(source, start, run)
    backwards = run._replace(step=-run.step)
    return balanced * (unknown() + _from_end(flow / (onward * balanced), stop, backwards))


def _from_end(sequence: Expr, end: Expr, run: Run) -> Expr:
    """The sum from an end of the run to the level k. It skips the end if that divides by zero."""
    sequence = cancelled(sequence)
    start = end + run.step if is_undefined(at(sequence, end)) else end
    return total(sequence, *run.between(start, LEVEL))
