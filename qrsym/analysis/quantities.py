r"""Defines every quantity, once for all protocols and all solvers. Times are in steps of length τ.

L is the latency, the time to the first pair, and T is the throughput. A chain "renews" if pairs
come one at a time, each followed by a fresh start. Renewal theory then gives T from L.

To add a quantity, write one decorated function here, as docs/extending.md shows. Its name becomes
the quantity's, with - for _, and its docstring is the sentence that users see. The decorator takes
the left-hand side in LaTeX and in text, and any other fields of `Quantity` (see evaluation.py). A
value may be a formula, a number or a piece of code, so use only + − × ÷ and whole powers on it, and
`given.solver.apply` for anything else.

A shortcut is a way to compute a quantity without the Markov chain. A tick is the common step of a
chain's durations. The quantities that depend on noise are in noise_quantities.py.
"""

import math
from dataclasses import replace
from functools import cache
from itertools import combinations

import sympy
from sympy import Expr

from qrsym.algebra.field import V, total
from qrsym.analysis import noise_quantities  # noqa: F401  it registers its quantities
from qrsym.analysis.evaluation import QUANTITIES as QUANTITIES
from qrsym.analysis.evaluation import Evaluation, Objective, Quantity, quantity
from qrsym.analysis.evaluation import public_quantities as public_quantities
from qrsym.analysis.reduced_chains import ReducedChains
from qrsym.declarations.parameters import Parameter
from qrsym.errors import InputError
from qrsym.markov import long_run, rewards
from qrsym.markov.chain import Chain
from qrsym.solvers.absorbing_chain import AbsorbingChain
from qrsym.solvers.solver import InfiniteError
from qrsym.work_limits import require_work

HORIZON = Parameter("N", "The number of steps", "steps")
TIME = Parameter("t", "The time, in units of tau", "whole_time")
LEVEL = Parameter("q", "The level of the quantile")
VARIABLE = Parameter("z", "The variable of the generating function, in [0, 1]")
TAU = Parameter("tau", "The length of a step", "positive", default=1)

ZERO, ONE = sympy.S.Zero, sympy.S.One
_STEPPED = ("steps", "durations")  # the timings in discrete time, which leaves out rates


# What a quantity may give as `solves`. "On grid" means with time cut into equal ticks.
def _all_states(chains: ReducedChains, _: Expr) -> AbsorbingChain:
    return chains.all_states


def _first_pair(chains: ReducedChains, _: Expr) -> AbsorbingChain:
    return chains.first_pair


def _long_run(chains: ReducedChains, _: Expr) -> AbsorbingChain:
    return chains.long_run


def _first_pair_on_grid(chains: ReducedChains, _: Expr) -> AbsorbingChain:
    return chains.first_pair_on_grid


def _long_run_on_grid(chains: ReducedChains, _: Expr) -> AbsorbingChain:
    return chains.long_run_on_grid[0]


def _printable(given: Evaluation[V]) -> Chain:
    """The chain, if it is small enough for a matrix over its states to be written out."""
    size = len(given.chains.chain.states)
    require_work(size, 500, f"a matrix over {size:,} states is too large to write out.")
    return given.chains.chain


@quantity("P", "P", axes=2, solves=_all_states)
def matrix(given: Evaluation[V]) -> list[list[V]]:
    """The transition matrix."""
    size, zero = len(_printable(given).states), given.solver.from_sympy(ZERO)
    return [
        [row.get(j, zero) for j in range(size)]
        for row in given.solver.probabilities(given.chains.all_states)
    ]


@quantity(r"\tilde{\pi}", "π̃", axes=1, solves=_all_states)
def stationary(given: Evaluation[V]) -> list[V]:
    """The equilibrium distribution over the states."""
    return long_run.stationary(given.chains.chain, given.solver)


@quantity(r"\pi^{\infty}", "π^∞", axes=1, solves=_all_states)
def occupancy(given: Evaluation[V]) -> list[V]:
    """The long-run share of time in each state, from the start."""
    return long_run.occupancy(given.chains.chain, given.solver)


@quantity(
    r"N_{\mathrm{S}}", "N_S", axes=2, solves=_all_states, omits_successes=True, needs="matrix"
)
def fundamental(given: Evaluation[V]) -> list[list[V]]:
    """The fundamental matrix: the mean visits to each state before the first success."""
    return long_run.fundamental(_printable(given), given.chains.successes, given.discrete)


@quantity(
    "P^{N}", "P^N", axes=2, argument=HORIZON, solves=_all_states, timings=_STEPPED, needs="matrix"
)
def matrix_power(given: Evaluation[V]) -> V | list[list[V]]:
    """The matrix of N transitions, for N from 1."""
    return given.discrete.matrix_power(_printable(given).rows, given.x)


def _over_latency_power(given: Evaluation[V], name: str, power: int) -> V:
    """The named quantity divided by a power of the mean latency, or 0 if that is infinite."""
    try:
        value = given[name]
        for _ in range(power):  # one at a time, since the power alone may overflow
            value = value / given["latency"]
    except InfiniteError:
        return given.solver.from_sympy(ZERO)
    return given.solver.unless_infinite(given["latency"], value, 0)


@quantity(
    r"\tau\bar{T}",
    "τT̄",
    time_power=-1,
    uses=("latency",),
    solves=_long_run,
    is_basic=True,
    success_label=(r"\tilde{\pi}", "π̃"),
    reciprocal_of="latency",
    objective=Objective("average", lambda process: process.deliveries),
)
def throughput(given: Evaluation[V]) -> V:
    """The long-run number of pairs per unit of time."""
    if not given.renews:
        return long_run.averages(given.chains.chain, [given.chains.chain.pairs], given.solver)[0]
    try:
        return 1 / given["latency"]  # the elementary renewal theorem
    except InfiniteError:
        return given.solver.from_sympy(ZERO)


@quantity(
    r"\lim N\tau^{2}\,\mathrm{Var}[T]",
    "lim Nτ²Var[T]",
    time_power=-2,
    uses=("latency-variance",),
    solves=_long_run,
    better="lower",
)
def throughput_variance(given: Evaluation[V]) -> V:
    """The limit of N times the variance of the throughput over N steps."""
    if given.renews:  # the central limit theorem for renewals: Var[L] / L̄³
        return _over_latency_power(given, "latency-variance", 3)
    return long_run.delivery_variance_rate(given.chains.chain, given.solver)


@quantity(
    r"N\tau^{2}\,\mathrm{Var}_{\mathrm{iid}}[T]",
    "Nτ²Var_iid[T]",
    time_power=-2,
    uses=("latency",),
    solves=_long_run_on_grid,
    timings=("steps",),
    better="lower",
)
def throughput_variance_naive(given: Evaluation[V]) -> V:
    """N times the variance of the throughput over N steps, if the steps were independent."""
    # With at most one pair a step, this is T(1 − T) = (L̄ − 1)/L̄².
    if QUANTITIES["latency-excess"].is_among(given.results):
        return _over_latency_power(given, "latency-excess", 2)
    if given.results:
        return given["throughput"] * (1 - given["throughput"])
    # If a share π_a of the steps delivers a pairs, the variance is Σ π_a π_b (a − b)² over a < b.
    # That form subtracts no probabilities, so it loses no digits.
    chain = given.chains.chain
    counts = sorted(set(chain.pairs))
    shares = long_run.averages(
        chain, [[int(x == a) for x in chain.pairs] for a in counts], given.solver
    )
    terms = (
        x * y * (a - b) ** 2 for (a, x), (b, y) in combinations(zip(counts, shares, strict=True), 2)
    )
    return total([given.solver.from_sympy(ZERO), *terms])


def _zero_before_first_step(given: Evaluation[V], value: V, steps: Expr) -> V:
    """The value, made 0 at 0 steps. A closed form in the steps holds only from 1 on."""

    def guarded(x: Expr) -> Expr:
        return x if x.xreplace({steps: ZERO}) == 0 else x * (1 - sympy.KroneckerDelta(steps, 0))

    return given.solver.apply(guarded, value) if isinstance(steps, sympy.floor) else value


# What the quantities over a horizon share. There T = (the pairs in N steps) / N.
_OVER_N = {"argument": HORIZON, "solves": _long_run_on_grid, "timings": _STEPPED, "needs": "matrix"}


@quantity(r"\tau\bar{T}_{N}", "τT̄_N", time_power=-1, tends_to="throughput", **_OVER_N)
def horizon_mean(given: Evaluation[V]) -> V:
    """The mean throughput over the first N steps."""
    solver, steps = given.solver, given.chains.long_run_grid.steps(given.x, whole=True)
    mean = _zero_before_first_step(
        given, given.discrete.count_mean(*given.chains.long_run_on_grid, steps), steps
    )
    return solver.apply(lambda x, n: x / n, mean, solver.from_sympy(given.x))


@quantity(r"\tau^{2}\,\mathrm{Var}[T_{N}]", "τ²Var[T_N]", time_power=-2, better="lower", **_OVER_N)
def horizon_variance(given: Evaluation[V]) -> V:
    """The variance of the throughput over the first N steps."""
    solver, steps = given.solver, given.chains.long_run_grid.steps(given.x, whole=True)
    variance = given.discrete.count_variance(*given.chains.long_run_on_grid, steps)
    variance = _zero_before_first_step(given, variance, steps)
    return solver.apply(lambda x, n: x / n**2, variance, solver.from_sympy(given.x))


@quantity(
    r"\bar{L}/\tau",
    "L̄/τ",
    time_power=1,
    solves=_first_pair,
    better="lower",
    is_basic=True,
    label_with_unit=(r"\bar{L}", "L̄"),
    objective=Objective("total", lambda process: process.times),
)
def latency(given: Evaluation[V]) -> V:
    """The mean time from an empty start to the first pair."""
    return given.solver.mean(given.chains.first_pair)


@quantity(
    r"\bar{L}/\tau-1",
    "L̄/τ - 1",
    time_power=1,
    uses=("latency",),
    if_infinite=math.inf,
    internal=True,
)
def latency_excess(given: Evaluation[V]) -> V:
    """The mean latency minus one step. A shortcut may give it without that subtraction."""
    return given["latency"] - 1


@quantity(
    r"\mathrm{Var}[L]/\tau^{2}",
    "Var[L]/τ²",
    time_power=2,
    solves=_first_pair,
    better="lower",
    is_basic=True,
    label_with_unit=(r"\mathrm{Var}[L]", "Var[L]"),
    variance_of="latency",
)
def latency_variance(given: Evaluation[V]) -> V:
    """The variance of the time to the first pair."""
    return given.solver.variance(given.chains.first_pair)


@quantity(r"\sigma_{L}/\bar{L}", "σ_L/L̄", uses=("latency-variance",), better="lower")
def latency_cv(given: Evaluation[V]) -> V:
    """The standard deviation of the latency, divided by its mean."""
    mean = given["latency"]
    if given.solver.vanishes(mean):
        raise InputError("latency-cv is undefined here, since the latency is 0.")
    # Generated code must give a number at an infinite latency too: 1, the limit for rare successes.
    square = given.solver.unless_infinite(mean, given["latency-variance"] / mean / mean, 1)
    # SymPy takes minutes to ask whether a long polynomial is positive.
    return given.solver.apply(lambda x: sympy.sqrt(x, evaluate=bool(x.is_number)), square)


def _discounted(chains: ReducedChains, z: Expr) -> AbsorbingChain:
    return chains.first_pair.discounted(z)


@quantity(r"\mathrm{E}[z^{L/\tau}]", "E[z^(L/τ)]", argument=VARIABLE, solves=_discounted)
def latency_pgf(given: Evaluation[V]) -> V:
    """The probability generating function of the latency in steps."""
    # If each step is survived with probability z, then E[z^L] is the probability to reach a pair.
    return given.solver.hit_probability(_discounted(given.chains, given.x))


@quantity(
    r"\Pr(L=t\tau)",
    "Pr(L = tτ)",
    argument=TIME,
    solves=_first_pair_on_grid,
    timings=_STEPPED,
    needs="pmf",
)
def latency_pmf(given: Evaluation[V]) -> V:
    """The probability that the first pair comes at time t. A closed form holds for t above 0."""
    grid, whole = given.chains.first_pair_grid, given.chains.protocol.timing == "steps"
    steps = grid.steps(given.x, whole)
    mass = given.discrete.pmf(given.chains.first_pair_on_grid, steps)
    # No pair comes between two ticks of the time grid.
    on_grid = ONE if whole else sympy.KroneckerDelta(given.x / grid.tick, steps - grid.lead)
    return mass if on_grid == 1 else given.solver.apply(lambda x: x * on_grid, mass)


@quantity(r"\Pr(L\le t\tau)", "Pr(L ≤ tτ)", argument=TIME, solves=_first_pair_on_grid, needs="cdf")
def latency_cdf(given: Evaluation[V]) -> V:
    """The probability that the first pair comes by time t. A closed form holds for t above 0."""
    grid, absorbing = given.chains.first_pair_grid, given.chains.first_pair_on_grid
    if grid.tick is None:  # continuous time
        return given.continuous.continuous_cdf(absorbing, given.x)
    steps = grid.steps(given.x, given.chains.protocol.timing == "steps")
    return _zero_before_first_step(given, given.discrete.cdf(absorbing, steps), steps)


@quantity(
    r"L_{q}/\tau",
    "L_q/τ",
    time_power=1,
    argument=LEVEL,
    solves=_first_pair_on_grid,
    better="lower",
    needs="quantile",
)
def latency_quantile(given: Evaluation[V]) -> V:
    """The earliest time by which the first pair has come with probability q."""
    grid, absorbing = given.chains.first_pair_grid, given.chains.first_pair_on_grid
    if grid.tick is None:  # continuous time
        return given.quantiles.continuous_quantile(absorbing, given.x)
    steps = given.quantiles.quantile(absorbing, given.x)
    if grid.lead:  # the grid's steps before time 0 do not count
        steps = given.solver.apply(lambda n: sympy.Max(0, n - grid.lead), steps)
    return steps * given.solver.from_sympy(grid.tick)


@quantity(
    r"\Pr(\mathrm{success})",
    "Pr(success)",
    uses=("latency",),
    solves=_first_pair,
    objective=Objective("total", lambda process: process.hits),
)
def success_probability(given: Evaluation[V]) -> V:
    """The probability that a pair ever comes."""
    if not given.results:
        return given.solver.hit_probability(given.chains.first_pair)
    try:  # with a shortcut, a pair is certain unless the mean latency is infinite
        return given.solver.unless_infinite(given["latency"], given.solver.from_sympy(ONE), 0)
    except InfiniteError:
        return given.solver.from_sympy(ZERO)


@cache
def reward_quantities(name: str) -> tuple[Quantity, Quantity]:
    """The two quantities of the reward of this name: NAME-average and NAME-total."""

    def average(given: Evaluation[V]) -> V:
        return rewards.time_average(given.chains.chain, given.chains.reward(name), given.solver)

    def summed(given: Evaluation[V]) -> V:
        return rewards.expected_total(given.chains.chain, given.chains.reward(name), given.solver)

    return (
        Quantity(
            f"{name}-average",
            average,
            f"The long-run average over time of the reward {name}.",
            rewards=(name,),
            solves=lambda chains, _: chains.endless.lumped(chains.reward(name)),
            objective=Objective("average", lambda process: process.reward(name) * process.times),
        ),
        Quantity(
            f"{name}-total",
            summed,
            f"The mean sum of the reward {name} over the visits before the first pair.",
            rewards=(name,),
            solves=lambda x, _: rewards.before_first_delivery(x.chain, x.reward(name)),
            objective=Objective("total", lambda process: process.reward(name)),
        ),
    )


def at_infinity(asked: Quantity) -> Quantity:
    """The limit of the cdf or of the pmf at large t."""
    if asked.own_parts:
        raise InputError(f"{asked.name} needs a finite time. The cdf tends to success_probability.")

    def limit(given: Evaluation[V]) -> V:
        return (
            given["success-probability"] if asked.needs == "cdf" else given.solver.from_sympy(ZERO)
        )

    return replace(
        asked,
        compute=limit,
        is_limit=True,
        argument=None,
        uses=("success-probability",),
        solves=None,
        needs="linear system",
    )


# These have no definition on a chain. Only a protocol's shortcut gives them.
QUANTITIES |= {
    name: Quantity(name, None, meaning, latex, text, time_power=-1)
    for name, meaning, latex, text in (
        (
            "throughput-estimate-1",
            "The paper's first estimate of the throughput, which allows for the swap times.",
            r"\tau\bar{T}^{(1)}",
            "τT̄⁽¹⁾",
        ),
        (
            "throughput-estimate-2",
            "The paper's second estimate of the throughput, which ignores them.",
            r"\tau\bar{T}^{(2)}",
            "τT̄⁽²⁾",
        ),
        (
            "round-order",
            "The throughput, minus the throughput with the two rounds exchanged.",
            r"\tilde{\pi}_{2}(p_{1},p_{2})-\tilde{\pi}_{2}(p_{2},p_{1})",
            "π̃_2(p_1, p_2) - π̃_2(p_2, p_1)",
        ),
    )
}
