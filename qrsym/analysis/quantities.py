"""Every quantity, defined once for every protocol and every kind of arithmetic, in units of τ."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import sympy

from qrsym.algebra.field import Value
from qrsym.algebra.functions import Entropy
from qrsym.analysis.case import Case, Quantity
from qrsym.budget import require_work
from qrsym.errors import InputError
from qrsym.markov import longrun
from qrsym.markov.chain import Chain
from qrsym.protocols.declaration import Parameter, Protocol
from qrsym.solvers.solver import InfiniteError

QUANTITIES: dict[str, Quantity] = {}

HORIZON = Parameter("N", "The number of steps", "steps")
TIME = Parameter("t", "The time, in steps", "count")
LEVEL = Parameter("q", "The level of the quantile")
VARIABLE = Parameter("z", "The variable of the generating function, in [0, 1]")
TAU = Parameter("tau", "The length of a step", "positive", default=1)

Definition = Callable[[Case], Value]


def quantity(latex: str, text: str, **details: Any) -> Callable[[Definition], Definition]:
    """Register a function as the quantity of its name. Its docstring is the meaning users see."""

    def register(compute: Definition) -> Definition:
        name = compute.__name__.replace("_", "-")
        QUANTITIES[name] = Quantity(name, compute, compute.__doc__ or "", latex, text, **details)
        return compute

    return register


def offered(protocol: Protocol) -> list[str]:
    """The names of the quantities that a protocol has."""
    known = protocol.known(protocol.assumed)

    def has(name: str) -> bool:
        if name in known:
            return True
        if uses := QUANTITIES[name].uses:
            return all(map(has, uses))
        return bool(
            protocol.werner if name == "werner" else protocol.build and QUANTITIES[name].compute
        )

    return list(filter(has, QUANTITIES))


def _printable(case: Case) -> Chain:
    size = len(case.request.chain.states)
    require_work(size, 500, f"a matrix over {size:,} states is too large to write out.")
    return case.request.chain


@quantity("P", "P", axes=2)
def matrix(case: Case) -> Value:
    """The transition matrix."""
    rows = _printable(case).rows
    return [[case.solver.lift(row.get(j, sympy.S.Zero)) for j in range(len(rows))] for row in rows]


@quantity(r"\tilde{\pi}", "π̃", axes=1)
def stationary(case: Case) -> Value:
    """The equilibrium distribution over the states."""
    return longrun.stationary(case.request.chain, case.solver)


@quantity(r"N_{\mathrm{S}}", "N_S", axes=2)
def fundamental(case: Case) -> Value:
    """The fundamental matrix: the mean visits to each state before the first success."""
    return longrun.fundamental(_printable(case), case.request.successes, case.solver)


@quantity("P^{N}", "P^N", axes=2, argument=HORIZON)
def matrix_power(case: Case) -> Value:
    """The transition matrix of N steps, for N from 1."""
    return case.solver.matrix_power(_printable(case).rows, case.request.x)


def _per_latency(case: Case, name: str | None, power: int) -> Value:
    """A quantity by a power of the latency, or 0 if pairs come to an end."""
    try:
        value = case[name] if name else 1
        for _ in range(power):  # one at a time, since the power alone may overflow
            value = value / case["latency"]
    except InfiniteError:
        return case.solver.apply(lambda: sympy.S.Zero)
    return case.solver.unless_infinite(case["latency"], value, 0) if name else value


@quantity(r"\tau\bar{T}", "τT̄", time=-1, uses=("latency",))
def throughput(case: Case) -> Value:
    """The long-run number of pairs per unit of time."""
    if case.request.renews:
        return _per_latency(case, None, 1)
    return longrun.averages(case.request.chain, [case.request.chain.pairs], case.solver)[0]


@quantity(r"\lim N\tau^{2}\,\mathrm{Var}[T]", "lim Nτ²Var[T]", time=-2, uses=("latency-variance",))
def throughput_variance(case: Case) -> Value:
    """The limit of N times the variance of the throughput over N steps."""
    if case.request.renews:
        return _per_latency(case, "latency-variance", 3)
    return longrun.spread(case.request.chain, case.solver)


@quantity(r"N\tau^{2}\,\mathrm{Var}_{\mathrm{iid}}[T]", "Nτ²Var_iid[T]", time=-2, uses=("latency",))
def throughput_variance_naive(case: Case) -> Value:
    """N times the variance of the throughput over N steps, if the steps were independent."""
    if "latency-excess" in case.request.known:
        return _per_latency(case, "latency-excess", 2)
    if "latency" in case.request.known:
        return case["throughput"] * (1 - case["throughput"])
    # Σ π_a π_b (a − b)² over the numbers of pairs that a step may deliver has no subtraction.
    chain = case.request.chain
    counts = sorted(set(chain.pairs))
    shares = longrun.averages(
        chain, [[int(x == a) for x in chain.pairs] for a in counts], case.solver
    )
    terms = (
        x * y * (a - b) ** 2 for (a, x), (b, y) in combinations(zip(counts, shares, strict=True), 2)
    )
    return sum(terms, case.solver.lift(sympy.S.Zero))


@quantity(r"\tau\bar{T}_{N}", "τT̄_N", time=-1, argument=HORIZON)
def horizon_mean(case: Case) -> Value:
    """The mean throughput over the first N steps."""
    steps, solver = case.request.x, case.solver
    mean = solver.count_mean(*case.request.walk, steps)
    return solver.apply(lambda x, n: x / n, mean, solver.lift(steps))


@quantity(r"\tau^{2}\,\mathrm{Var}[T_{N}]", "τ²Var[T_N]", time=-2, argument=HORIZON)
def horizon_variance(case: Case) -> Value:
    """The variance of the throughput over the first N steps."""
    steps, solver = case.request.x, case.solver
    variance = solver.count_variance(*case.request.walk, steps)
    return solver.apply(lambda x, n: x / n**2, variance, solver.lift(steps))


@quantity(r"\bar{L}/\tau", "L̄/τ", time=1)
def latency(case: Case) -> Value:
    """The mean time from an empty start to the first pair."""
    return case.solver.mean(case.request.first_pair)


@quantity(r"\mathrm{Var}[L]/\tau^{2}", "Var[L]/τ²", time=2)
def latency_variance(case: Case) -> Value:
    """The variance of the time to the first pair."""
    return case.solver.variance(case.request.first_pair)


@quantity(r"\sigma_{L}/\bar{L}", "σ_L/L̄", uses=("latency-variance",))
def latency_cv(case: Case) -> Value:
    """The standard deviation of the latency, divided by its mean."""
    try:
        square = case["latency-variance"] / case["latency"] / case["latency"]
    except InfiniteError:
        raise InputError("latency-cv is undefined here, since the latency is infinite.") from None
    # A function must give a number there too: 1, as for any success that is rare enough.
    square = case.solver.unless_infinite(case["latency"], square, 1)
    # SymPy takes minutes to ask whether a long polynomial is positive.
    return case.solver.apply(lambda x: sympy.sqrt(x, evaluate=bool(x.is_number)), square)


@quantity(r"\mathrm{E}[z^{L/\tau}]", "E[z^(L/τ)]", argument=VARIABLE)
def latency_pgf(case: Case) -> Value:
    """The probability generating function of the latency in steps."""
    return case.solver.chance(case.request.first_pair.discounted(case.request.x))


@quantity(r"\Pr(L=t\tau)", "Pr(L = tτ)", argument=TIME)
def latency_pmf(case: Case) -> Value:
    """The probability that the first pair comes in step t. A closed form holds for t from 1."""
    return case.solver.pmf(case.request.first_pair, case.request.x)


@quantity(r"\Pr(L\le t\tau)", "Pr(L ≤ tτ)", argument=TIME)
def latency_cdf(case: Case) -> Value:
    """The probability that the first pair comes by step t. A closed form holds for t from 1."""
    return case.solver.cdf(case.request.first_pair, case.request.x)


@quantity(r"L_{q}/\tau", "L_q/τ", time=1, argument=LEVEL)
def latency_quantile(case: Case) -> Value:
    """The earliest time by which the first pair has come with probability q."""
    return case.solver.quantile(case.request.first_pair, case.request.x)


@quantity(r"\mathrm{E}[w]", "E[w]")
def werner(case: Case) -> Value:
    """The mean Werner parameter of a delivered pair."""
    request = case.request
    if (
        any(request.at.get(x) == 0 for x in request.protocol.chain.symbols)
        and request.first_pair.hopeless
    ):
        raise InputError("no pair is delivered here, so it has no Werner parameter or fidelity.")
    return case.solver.chance(request.weighted)


@quantity(r"\bar{F}", "F̄", uses=("werner",))
def fidelity(case: Case) -> Value:
    """The mean fidelity of a delivered pair."""
    return (1 + 3 * case["werner"]) / 4


@quantity(r"\tau R", "τR", time=-1, uses=("throughput", "werner"))
def secret_key_rate(case: Case) -> Value:
    """The secret bits of BB84 per unit of time."""
    if case["throughput"] == 0:
        return case["throughput"]
    return case.solver.apply(
        lambda rate, error: rate * sympy.Max(0, 1 - 2 * Entropy(error), evaluate=False),
        case["throughput"],
        (1 - case["werner"]) / 2,
    )


QUANTITIES |= {
    name: Quantity(name, None, meaning, latex, text, time=-1)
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
