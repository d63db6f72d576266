"""The exact distribution of a model's latency, to which a sample is compared."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray
from sympy import Expr

from qrsym.algebra.parse import exact
from qrsym.analysis.evaluation import entries
from qrsym.analysis.numeric_values import approximate, values_along_argument
from qrsym.analysis.numpy_function import compiled
from qrsym.analysis.question import Question, ask
from qrsym.declarations.protocol import Protocol
from qrsym.errors import NoClosedFormError, TooLargeError
from qrsym.studies.ranges import Floats

Function: TypeAlias = Callable[[ArrayLike], Floats]
_LEVELS = np.array([1e-4, 1e-3, 0.01, *np.linspace(0.05, 0.95, 19), 0.98, 0.99, 0.999, 0.9999])


@dataclass(frozen=True)
class ExactLatency:
    """A model's latency at a point, in ticks of its clock.

    In continuous time a tick is far below the spread, and a latency counts as the nearest one.
    """

    protocol: Protocol
    at: Mapping[str, object]
    tick: Expr = sympy.S.One  # in units of τ
    continuous: bool = False

    @staticmethod
    def of(protocol: Protocol, at: Mapping[str, object]) -> "ExactLatency":
        """The distribution on the time grid that the protocol has at this point."""
        in_steps = ExactLatency(protocol, at)
        if protocol.timing == "steps":
            return in_steps
        if (tick := _asked(protocol, "latency-cdf", at).chains.first_pair_grid.tick) is not None:
            return replace(in_steps, tick=tick)
        # Rates may differ by many decades, so the tick goes by an early quantile.
        quantile = values_along_argument(_asked(protocol, "latency-quantile", at))
        scale = quantile([exact(0.1)])[0] or in_steps.value("latency")
        tick = sympy.Integer(10) ** (math.floor(math.log10(scale)) - 6)
        return replace(in_steps, tick=tick, continuous=True)

    def value(self, quantity: str) -> float:
        """Any scalar quantity of the protocol at this point, in units of τ."""
        (ball,) = entries(approximate(ask(self.protocol, quantity, self.at, numbers=True)))
        return float(ball)

    def _function(self, quantity: str, on_ticks: bool) -> Function:
        """The NumPy function or, for a model too large to have one, its values one by one."""
        try:
            return compiled(ask(self.protocol, quantity, self.at))
        except (NoClosedFormError, TooLargeError):
            values = values_along_argument(_asked(self.protocol, quantity, self.at))

        def argument(x: float) -> Expr:
            return round(x / float(self.tick)) * self.tick if on_ticks else exact(x)

        return lambda xs: values(list(map(argument, np.ravel(xs).tolist()))).reshape(np.shape(xs))

    @cached_property
    def cdf(self) -> Function:
        function, tick = (
            self._function("latency-cdf", on_ticks=not self.continuous),
            float(self.tick),
        )
        return lambda n: np.where(
            np.less(n, 0), 0.0, function((np.maximum(n, 0) + self.continuous / 2) * tick)
        )

    @cached_property
    def pmf(self) -> Function:
        """Where it is 0, a latency cannot occur."""
        if self.continuous:
            return lambda n: np.ones(np.shape(n))
        function = self._function("latency-pmf", on_ticks=True)
        return lambda n: function(np.multiply(n, float(self.tick)))

    @cached_property
    def quantile(self) -> Function:
        function = self._function("latency-quantile", on_ticks=False)
        return lambda q: np.round(function(q) / float(self.tick))

    def fits(self, ticks: Floats) -> NDArray[np.bool_]:
        """Whether each value is a time that the clock can show."""
        return on_grid(ticks) | self.continuous

    @cached_property
    def bins(self) -> tuple[Floats, Floats]:
        """Upper edges that do not depend on the data, and the chance of each bin, the last open."""
        edges = np.unique(self.quantile(_LEVELS))
        return edges, np.diff(self.cdf(edges), prepend=0, append=1).clip(1e-15, 1)


def _asked(protocol: Protocol, quantity: str, at: Mapping[str, object]) -> Question:
    """The question for `values_along_argument`. Its t or q is 1, which is only a placeholder."""
    argument = ask(protocol, quantity, at).argument
    assert argument
    return ask(protocol, quantity, {**at, argument.name: 1}, numbers=True)


def on_grid(steps: Floats) -> NDArray[np.bool_]:
    """Whether each value is a whole number, but for the rounding of six printed digits."""
    return abs(steps - np.round(steps)) <= 0.01 + 1e-5 * abs(steps)
