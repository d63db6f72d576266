"""The solver whose values are SymPy expressions that are never multiplied out or cancelled.

It solves x = Qx + c for the expected rewards of an absorbing chain by Gaussian elimination, after
repeated_layers.py has summed any run of equal stages. Cancelling would destroy a short form such as
1 − (1 − p)^n, and may turn a few steps of elimination into pages. The result is one candidate for
the form to print. A high power is "held" as a HeldPower, which SymPy does not expand.

The results share their subexpressions, so a recursion over one must visit each part only once.
"""

from collections.abc import Callable, Sequence

import sympy
from sympy import Expr

from qrsym.algebra.field import is_zero
from qrsym.algebra.high_powers import HeldPower, with_held_powers
from qrsym.algebra.parse import Point, substitution
from qrsym.algebra.sympy_extensions import Recurrence
from qrsym.solvers.absorbing_chain import AbsorbingChain
from qrsym.solvers.elimination import eliminate, without_loop
from qrsym.solvers.repeated_layers import Equations, runs, with_runs_summed
from qrsym.solvers.solver import Reward, Solver

_MAX_WORK = 400  # products in an elimination; the result of more would fill pages
_HOLD_SYMBOLIC_FROM = 3  # the least n for which xⁿ is held, if n was a symbol and x still is
_HOLD_NUMERIC_FROM = 64  # the least n for which any other power is held


class NoUnexpandedFormError(Exception):
    """The unexpanded form would be too long to be worth printing."""


class Unexpanded(Solver[Expr]):
    """A solver whose values are expressions with their high powers held."""

    def from_sympy(self, expr: Expr) -> Expr:
        return with_held_powers(expr)

    def apply(self, function: Callable[..., Expr], *values: Expr) -> Expr:
        return function(*values)

    def equal(self, left: Expr, right: Expr) -> bool:
        return is_zero(left - right)

    def formula(self, expr: Expr, at: Point) -> Expr:
        """Put the point's values into a closed form, and hold the high powers that arise."""
        at = {x: with_held_powers(value) for x, value in at.items()}
        put = substitution(at)
        names, powers = {}, {}
        for power in expr.atoms(sympy.Pow):
            # x^(2c) is held as (x^c)², so that it shares a part with x^c.
            times, unit = power.exp.as_coeff_Mul()
            if power.exp.is_number or not (times.is_Integer and abs(times) <= 4):
                times, unit = 1, power.exp
            n, base = put(unit), put(power.base)
            least = _HOLD_NUMERIC_FROM if unit.is_number or base.is_number else _HOLD_SYMBOLIC_FROM
            if n.is_Integer and n >= least:
                names[power] = name = sympy.Dummy()
                powers[name] = HeldPower(base, n) ** times
        held = substitution({**at, **powers})(expr.xreplace(names))
        return held.replace(Recurrence, Recurrence.unrolled)

    def expected_rewards(
        self, chain: AbsorbingChain, rewards: Sequence[Reward[Expr]]
    ) -> list[Expr]:
        rows = self._transient_rows(chain)
        for c, reward in enumerate(rewards):
            for state, x in reward.items():
                rows[state][-1 - c] = x
        start = _eliminated(rows)
        return [start.get(-1 - c, sympy.S.Zero) for c in range(len(rewards))]

    def reward_variance(
        self, chain: AbsorbingChain, means: Reward[Expr], variances: Reward[Expr]
    ) -> Expr:
        """s − m² at the start, where the means are m = Qm + c and the mean squares are s.

        For rewards of mean c and variance v, s_i = Σ_j Q_ij (s_j + 2 c_i m_j) + c_i² + v_i. Both
        sets of equations are solved as one system, with m_j as the unknown number size + j.
        """
        size, rows = len(chain), self._transient_rows(chain)
        square_rows = [
            row
            | {size + j: 2 * means[i] * a for j, a in row.items()}
            | {-1: means[i] ** 2 + variances.get(i, 0)}
            for i, row in enumerate(rows)
        ]
        mean_rows = [
            {size + j: a for j, a in row.items()} | {-1: means[i]} for i, row in enumerate(rows)
        ]
        square = _eliminated(square_rows + mean_rows).get(-1, sympy.S.Zero)
        return square - self.expected_rewards(chain, [means])[0] ** 2

    def _transient_rows(self, chain: AbsorbingChain) -> Equations:
        """The rows of Q: the probabilities without those to HIT and MISS."""
        return [{j: a for j, a in row.items() if j >= 0} for row in self.probabilities(chain)]


def longest_run(chain: AbsorbingChain) -> int:
    """The greatest number of equal layers in a row, as repeated_layers.py defines them."""
    rows = Unexpanded().probabilities(chain)
    return max((len(run) - 1 for run in runs(rows)), default=0)


def _eliminated(rows: Equations) -> dict[int, Expr]:
    """The equation of state 0 after all others are eliminated. Only negative keys remain."""
    rows = with_runs_summed(rows)
    return eliminate(rows, lambda i, _: without_loop(rows[i], i), _require_short)[-1][1]


def _require_short(work: int) -> None:
    if work > _MAX_WORK:
        raise NoUnexpandedFormError
