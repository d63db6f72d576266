"""The quantities that depend on the noise of the delivered pairs. quantities.py has the others.

All of them follow from the means of a pair's three correlations x, y and z (see noise/physics.py).
A protocol's `symmetry` says which of those are equal, and each distinct one is computed once. For
Werner pairs there is only one, which is E[w].
"""

from collections.abc import Callable
from functools import partial
from typing import cast

import sympy
from sympy import Expr

from qrsym.algebra.field import V
from qrsym.analysis.evaluation import QUANTITIES, Evaluation, Objective, Quantity, quantity
from qrsym.analysis.reduced_chains import ReducedChains
from qrsym.errors import NoPairError
from qrsym.noise import key_rate
from qrsym.noise.mixtures import ERROR_CASES
from qrsym.noise.physics import AXES, CORRELATIONS, ERRORS, WERNER_SYMMETRY, bell_probabilities
from qrsym.solvers.absorbing_chain import AbsorbingChain

_X, _, _Z = AXES
_RATIO = Objective("ratio")


def _on_the_chain(axis: int, given: Evaluation[V]) -> V:
    chains = given.chains
    if 0 in chains.first_pair.trapped_states:  # state 0 is the start
        raise NoPairError
    return chains.flagged(axis).correlation(given.solver, chains.first_pair)


def _first_intact_pair(axis: int, chains: ReducedChains, _: Expr) -> AbsorbingChain:
    return chains.flagged(axis).first_intact_pair


QUANTITIES |= {
    name: Quantity(
        name,
        partial(_on_the_chain, axis),
        f"The mean correlation {letter} of a delivered pair.",
        rf"\mathrm{{E}}[{letter}]",
        f"E[{letter}]",
        internal=True,
        solves=partial(_first_intact_pair, axis),
        needs_fidelity=True,
        correlation=axis,
        is_basic=True,
    )
    for axis, name, letter in zip(AXES, CORRELATIONS, "xyz", strict=True)
}


def _correlation(given: Evaluation[V], axis: int) -> V:
    """The mean x, y or z. Equal correlations are the same object."""
    return given[CORRELATIONS[given.chains.protocol.symmetry[axis]]]


def _not_below_zero(given: Evaluation[V], probability: V) -> V:
    """A probability that comes from a subtraction, which floats may round to just below 0."""
    if not given.solver.writes_code:
        return probability
    return given.solver.apply(lambda x: sympy.Max(0, x, evaluate=False), probability)


@quantity(r"\mathrm{E}[w]", "E[w]", uses=CORRELATIONS, is_basic=True, objective=_RATIO)
def werner(given: Evaluation[V]) -> V:
    """The mean Werner parameter of a delivered pair."""
    x, y, z = (_correlation(given, axis) for axis in AXES)
    return x if x is y is z else (x + y + z) / 3


@quantity(r"\bar{F}", "F̄", uses=("werner",), objective=_RATIO)
def fidelity(given: Evaluation[V]) -> V:
    """The mean fidelity of a delivered pair."""
    return (1 + 3 * given["werner"]) / 4


@quantity("p", "p", uses=CORRELATIONS, axes=1, entries=tuple(ERRORS))
def bell(given: Evaluation[V]) -> list[V]:
    """The probabilities that a delivered pair has no error, or an X, a Y or a Z error."""
    found = bell_probabilities(*(_correlation(given, axis) for axis in AXES))
    if not given.results and given.chains.protocol.symmetry != WERNER_SYMMETRY:
        # A subtraction in floats would not give exactly 0 for an error that never occurs.
        possible, zero = given.chains.possible_errors, given.solver.from_sympy(sympy.S.Zero)
        found = [p if x in possible else zero for x, p in zip(ERROR_CASES, found, strict=True)]
    return [_not_below_zero(given, p) for p in found]


@quantity("Q_{x}", "Q_x", uses=(CORRELATIONS[_X],), better="lower", is_basic=True, objective=_RATIO)
def qber_x(given: Evaluation[V]) -> V:
    """The quantum bit error rate in the X basis."""
    return _not_below_zero(given, key_rate.error_rate(_correlation(given, _X)))


@quantity("Q_{z}", "Q_z", uses=(CORRELATIONS[_Z],), better="lower", is_basic=True, objective=_RATIO)
def qber_z(given: Evaluation[V]) -> V:
    """The quantum bit error rate in the Z basis."""
    return _not_below_zero(given, key_rate.error_rate(_correlation(given, _Z)))


def _of_distinct(given: Evaluation[V], function: Callable[..., Expr], *values: V) -> V:
    """A SymPy function of some values, which sees that a value is the same object as another."""
    distinct = list({id(x): x for x in values}.values())
    places = [list(map(id, distinct)).index(id(x)) for x in values]
    return given.solver.apply(lambda *xs: function(*(xs[i] for i in places)), *distinct)


def _error_rates(given: Evaluation[V]) -> list[V]:
    """Q_x and Q_z, as one object if they are equal."""
    if given.chains.protocol.symmetry[_Z] == _X:
        return [key_rate.error_rate(_correlation(given, _X))] * 2
    return [given["qber-x"], given["qber-z"]]


def _errors(given: Evaluation[V]) -> list[V]:
    return cast("list[V]", given["bell"])


def _key_rate(
    given: Evaluation[V], fraction: Callable[..., Expr], rates: Callable[[Evaluation[V]], list[V]]
) -> V:
    """The throughput times the secret fraction of some error rates, or 0 if that is negative."""
    try:
        # The noise is asked for first, since a tree's latency is then computed along with it.
        errors = rates(given)
    except NoPairError:
        return given.solver.from_sympy(sympy.S.Zero)
    if given.solver.vanishes(given["throughput"]):
        return given.solver.from_sympy(sympy.S.Zero)

    def rate(throughput: Expr, *x: Expr) -> Expr:
        bits = fraction(*x)  # SymPy would take long to compare anything but a fraction with 0
        return throughput * sympy.Max(0, bits, evaluate=bool(bits.is_Rational))

    return _of_distinct(given, rate, given["throughput"], *errors)


@quantity("", "", uses=("qber-x", "qber-z"), internal=True)
def bb84_fraction(given: Evaluation[V]) -> V:
    """The secret bits of BB84 for each pair, which is negative where there is no key."""
    return _of_distinct(given, key_rate.bb84_fraction, *_error_rates(given))


@quantity("", "", uses=("bell",), internal=True)
def six_state_fraction(given: Evaluation[V]) -> V:
    """The same for the six-state protocol."""
    return _of_distinct(given, key_rate.six_state_fraction, *_errors(given))


@quantity(
    r"\tau R",
    "τR",
    time_power=-1,
    uses=("throughput", "qber-x", "qber-z"),
    zero_below="bb84-fraction",
    objective=Objective("convex"),
)
def secret_key_rate(given: Evaluation[V]) -> V:
    """The secret bits of BB84 per unit of time."""
    return _key_rate(given, key_rate.bb84_fraction, _error_rates)


@quantity(
    r"\tau R_{6}",
    "τR_6",
    time_power=-1,
    uses=("throughput", "bell"),
    zero_below="six-state-fraction",
    objective=Objective("convex", is_monotone=False),
)
def six_state_key_rate(given: Evaluation[V]) -> V:
    """The secret bits of the six-state protocol per unit of time."""
    return _key_rate(given, key_rate.six_state_fraction, _errors)
