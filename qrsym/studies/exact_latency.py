"""The exact distribution of a model's latency, in the form that the tests of a sample need.

The latency is the time to the first delivered pair. Its cdf, pmf and quantiles are given here as
functions of arrays, in ticks: the steps of the time grid on which all latencies lie. A tick is one
step τ for an ordinary chain, and the common step of the durations if the states have any.

A continuous-time chain has no such grid. Its tick is chosen far below the latency's spread, and a
latency is rounded to the nearest tick. So the same discrete tests serve every model.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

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

type Function = Callable[[ArrayLike], Floats]
# The quantiles that are the edges of the bins. They are closer in the two tails.
_LEVELS = np.array([1e-4, 1e-3, 0.01, *np.linspace(0.05, 0.95, 19), 0.98, 0.99, 0.999, 0.9999])


@dataclass(frozen=True)
class ExactLatency:
    """The latency of a protocol with the parameter values `at`. `of` finds the right tick."""

    protocol: Protocol
    at: Mapping[str, object]
    tick: Expr = sympy.S.One  # in units of τ
    continuous: bool = False

    @staticmethod
    def of(protocol: Protocol, at: Mapping[str, object]) -> ExactLatency:
        """The distribution on the time grid that the protocol has at this point."""
        in_steps = ExactLatency(protocol, at)
        if protocol.timing == "steps":
            return in_steps
        tick = _placeholder_question(protocol, "latency-cdf", at).chains.first_pair_grid.tick
        if tick is not None:
            return replace(in_steps, tick=tick)
        # Rates may differ by many decades, so take about a millionth of an early quantile.
        quantile = values_along_argument(_placeholder_question(protocol, "latency-quantile", at))
        scale = quantile([exact(0.1)])[0] or in_steps.value("latency")
        tick = sympy.Integer(10) ** (math.floor(math.log10(scale)) - 6)
        return replace(in_steps, tick=tick, continuous=True)

    def value(self, quantity: str) -> float:
        """Any scalar quantity of the protocol at this point, in units of τ."""
        (ball,) = entries(approximate(ask(self.protocol, quantity, self.at, numbers=True)))
        return float(ball)

    def _function(self, quantity: str, on_ticks: bool) -> Function:
        """A quantity as a function of its time t, in units of τ, or of its level q.

        A model too large for a NumPy function is solved at each argument in turn. With `on_ticks`,
        each argument is then rounded to an exact multiple of the tick.
        """
        try:
            return compiled(ask(self.protocol, quantity, self.at))
        except NoClosedFormError, TooLargeError:
            values = values_along_argument(_placeholder_question(self.protocol, quantity, self.at))

        def argument(x: float) -> Expr:
            return round(x / float(self.tick)) * self.tick if on_ticks else exact(x)

        return lambda xs: values(list(map(argument, np.ravel(xs).tolist()))).reshape(np.shape(xs))

    @cached_property
    def cdf(self) -> Function:
        """The probability that the latency is at most n ticks."""
        function = self._function("latency-cdf", on_ticks=not self.continuous)
        tick = float(self.tick)
        half = 0.5 if self.continuous else 0.0  # times up to n + 1/2 round to at most n
        return lambda n: np.where(
            np.asarray(n) < 0, 0.0, function((np.maximum(n, 0) + half) * tick)
        )

    @cached_property
    def pmf(self) -> Function:
        """The probability of exactly n ticks. In continuous time it is 1, to mean possible."""
        if self.continuous:
            return lambda n: np.ones(np.shape(n))
        function = self._function("latency-pmf", on_ticks=True)
        return lambda n: function(np.asarray(n) * float(self.tick))

    @cached_property
    def quantile(self) -> Function:
        """The number of ticks at which the cdf reaches the level q."""
        function = self._function("latency-quantile", on_ticks=False)
        return lambda q: np.round(function(q) / float(self.tick))

    def fits(self, ticks: Floats) -> NDArray[np.bool_]:
        """Whether each value lies on the time grid. In continuous time every value does."""
        return on_grid(ticks) | self.continuous

    @cached_property
    def bins(self) -> tuple[Floats, Floats]:
        """The bins' upper edges and their probabilities. One last bin has no upper edge.

        The edges are quantiles of the model, so they do not depend on the data.
        """
        edges = np.unique(self.quantile(_LEVELS))
        return edges, np.diff(self.cdf(edges), prepend=0, append=1).clip(1e-15, 1)


def _placeholder_question(protocol: Protocol, quantity: str, at: Mapping[str, object]) -> Question:
    """The question for `values_along_argument`. Its t or q is 1, which is only a placeholder."""
    argument = ask(protocol, quantity, at).argument
    assert argument
    return ask(protocol, quantity, {**at, argument.name: 1}, numbers=True)


def on_grid(steps: Floats) -> NDArray[np.bool_]:
    """Whether each value is whole, to within 0.01 plus the rounding of six printed digits."""
    return abs(steps - np.round(steps)) <= 0.01 + 1e-5 * abs(steps)
