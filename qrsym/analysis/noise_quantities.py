"""The quantities that depend on the noise of the delivered pairs."""

import sympy

from qrsym.algebra.field import V
from qrsym.analysis.evaluation import Evaluation, Threshold, quantity
from qrsym.errors import NoPairError
from qrsym.markov import long_run
from qrsym.noise import key_rate
from qrsym.noise.physics import fidelity_of


@quantity(
    r"\mathrm{E}[w]",
    "E[w]",
    needs_fidelity=True,
    solves=lambda chains, _: chains.first_intact_pair,
    is_basic=True,
)
def werner(given: Evaluation[V]) -> V:
    """The mean Werner parameter of a delivered pair."""
    # A Werner pair is intact (a perfect Bell pair) with probability w, and otherwise fully mixed.
    # So E[w] is the probability that a delivered pair is intact.
    chains, solver = given.chains, given.solver
    if 0 in chains.first_pair.trapped_states:  # state 0 is the start
        raise NoPairError
    if not chains.renews:
        return long_run.fraction_of_deliveries(*chains.flagged, solver)
    intact = solver.hit_probability(chains.first_intact_pair)
    return intact / solver.hit_probability(chains.first_pair)


@quantity(r"\bar{F}", "F̄", uses=("werner",))
def fidelity(given: Evaluation[V]) -> V:
    """The mean fidelity of a delivered pair."""
    return fidelity_of(given["werner"])


@quantity(
    r"\tau R",
    "τR",
    time_power=-1,
    uses=("throughput", "werner"),
    zero_below=Threshold("werner", key_rate.margin),
)
def secret_key_rate(given: Evaluation[V]) -> V:
    """The secret bits of BB84 per unit of time."""
    # R = T · max(0, 1 − 2h(e)), with the error rate e = (1 − E[w])/2 and the binary entropy h.
    try:
        # E[w] is asked first, since a tree's latency is then computed along with it.
        error = key_rate.error_rate(given["werner"])
    except NoPairError:
        return given.solver.from_sympy(sympy.S.Zero)
    if given.solver.vanishes(given["throughput"]):
        return given.solver.from_sympy(sympy.S.Zero)
    return given.solver.apply(
        lambda rate, x: rate * sympy.Max(0, key_rate.secret_fraction(x), evaluate=False),
        given["throughput"],
        error,
    )
