"""The mean number of visits to every state of a chain of any size, from its balance equations.

Let x(t) be the mean number of visits to state t, or the mean time there if t has rates. What flows
out of t equals what flows in, plus what starts there:

    total(t)·x(t) = Σ_s x(s)·weight(s → t) + source(t),

where total(t) is 1, or the sum of t's rates. Inside a run of levels these equations are
recurrences, whose general solution has a few unknown constants (recurrences.py). The equations of
the single states and of the ends of the runs fix those constants. They are finitely many, whatever
the sizes.

A "part" is a single state, or a line of states with one for each level of a run (levels.py).
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr

from qrsym.sizes import recurrences
from qrsym.sizes.levels import Edge, Levels
from qrsym.sizes.linear_equations import InconsistentError, unknown
from qrsym.sizes.ranged_chain import Name
from qrsym.sizes.sequences import LEVEL, at, cancelled
from qrsym.sizes.summation import total

type ByPart = Mapping[Name, Expr]  # for a line of a run, the value depends on the level
_ZERO = sympy.S.Zero


def rate(levels: Levels, part: Name) -> Expr:
    """total(t): the sum of a part's rates, or 1 if it has probabilities or is never left."""
    row = levels.row(part)
    has_rates = row.has_rates and row.targets
    return cancelled(sympy.Add(*(w for _, w in row.targets))) if has_rates else sympy.S.One


def summed(values: ByPart) -> Expr:
    """The sum of the values over all states."""
    return sympy.Add(*(total(x, *p.ranges[0][1:]) if p.ranges else x for p, x in values.items()))


@dataclass(frozen=True)
class Balance:
    """The balance equations of some parts. What flows to any other part is lost."""

    levels: Levels
    parts: Sequence[Name]
    start: Name  # a state of the first part
    stops: Collection[Name] = ()  # states or parts at which an arrival ends the count
    # What a transition's weight is multiplied by, such as the Werner entry of its target.
    factor: Callable[[Edge], Expr] = lambda _: sympy.S.One

    @cached_property
    def edges(self) -> list[Edge]:
        """The transitions out of the parts, with their factors."""
        found = (edge for part in self.parts for edge in self.levels.edges(part))
        return [edge._replace(weight=edge.weight * self.factor(edge)) for edge in found]

    def _is_stop(self, name: Name) -> bool:
        return name in self.stops or self.levels.part_of(name) in self.stops

    def value(self, values: ByPart, name: Name) -> Expr:
        """The value at a state or a part, which is 0 if none is given."""
        part = self.levels.part_of(name)
        value = values.get(part, _ZERO)
        return value if part == name else at(value, self.levels.level(name, part))

    def inflow(self, x: ByPart, target: Name) -> Expr:
        """The flow into a state. For a line, it is that from the same run, at the level k."""
        part, flows = self.levels.part_of(target), []
        for source, end, weight, shift in self.edges:
            if end not in (target, part):
                continue
            flow = self.value(x, source) * weight
            if not end.ranges:
                flows.append(summed({source: flow}))
            elif target.ranges:
                flows.append(at(flow, LEVEL - shift))
            elif self.levels.level(target, part) not in self.levels.ends(part, -shift):
                flows.append(self.value({part: at(flow, LEVEL - shift)}, target))
        return sympy.Add(*flows)

    def arrivals(self, x: ByPart, ends: Collection[Name]) -> Expr:
        """The flow into all the states of some parts."""
        flows = []
        for source, target, weight, shift in self.edges:
            if self.levels.part_of(target) in ends:
                flow = self.value(x, source) * weight
                for _, low, high in source.ranges:  # a move past an end has an edge of its own
                    flow = total(flow, low + max(-shift, 0), high - max(shift, 0))
                flows.append(flow)
        return sympy.Add(*flows)

    def solve(
        self, sources: ByPart, fixed: ByPart | None = None
    ) -> tuple[dict[Name, Expr], list[Expr]]:
        """x in terms of unknown constants, and the linear equations for those.

        `fixed` gives sources at single states, which may be ends of a run, in place of `sources`.
        """
        x = {part: unknown() for part in self.parts if not part.ranges}
        for lines in self._runs():
            x |= self._on_run(lines, sources)
        equations, fixed = [], fixed or {}
        for state in self.boundary:
            source = fixed[state] if state in fixed else self.value(sources, state)
            arriving = _ZERO if self._is_stop(state) else self.inflow(x, state)
            leaving = self.value(x, state) * self.value(self._rates, state)
            equations.append(leaving - arriving - source)
        return x, equations

    @cached_property
    def _rates(self) -> ByPart:
        return {part: rate(self.levels, part) for part in self.parts}

    @cached_property
    def boundary(self) -> list[Name]:
        """The states whose equations are not those of the inside of a run."""
        states = [self.start, *(edge.target for edge in self.edges if not edge.target.ranges)]
        for _, line, _, shift in (edge for edge in self.edges if edge.target.ranges):
            states += [line.at({LEVEL: level}) for level in self.levels.ends(line, -shift)]
        return [x for x in dict.fromkeys(states) if self.levels.part_of(x) in self.parts]

    def _runs(self) -> list[list[Name]]:
        """The lines, grouped by their levels."""
        runs: dict[object, list[Name]] = {}
        for line in (part for part in self.parts if part.ranges):
            runs.setdefault(line.ranges, []).append(line)
        return list(runs.values())

    def _on_run(self, lines: Sequence[Name], sources: ByPart) -> dict[Name, Expr]:
        """The general solution on the lines of one run."""
        equations = [{(i, 0): self._rates[line]} for i, line in enumerate(lines)]
        for source, target, weight, shift in self.edges:
            if target in lines and target not in self.stops:
                equation, key = equations[lines.index(target)], (lines.index(source), shift)
                equation[key] = cancelled(equation.get(key, _ZERO) - at(weight, LEVEL - shift))
        equations = [{key: a for key, a in x.items() if a != 0} for x in equations]
        if not all((i, 0) in equation for i, equation in enumerate(equations)):
            raise InconsistentError  # a state that is never left is visited without end
        ((_, low, high),) = lines[0].ranges
        entry = next(x for x in self.boundary if self.levels.part_of(x) in lines)
        from_above = self.levels.level(entry, self.levels.part_of(entry)) == high
        run = recurrences.Run(low, high, -1 if from_above else 1)
        solved = recurrences.general_solution(
            equations, [sources.get(x, _ZERO) for x in lines], run
        )
        return dict(zip(lines, solved, strict=True))
