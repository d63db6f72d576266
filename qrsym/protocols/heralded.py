"""One link that must pass n heralding rounds in a row to make a pair.

Each round takes one step, and round i succeeds with probability p_i. The state is the number of
rounds passed, from 0 to the success state n. A failed round sends the link back to state 0.

If n is left a symbol there is no chain. The latency's mean and variance then come from shortcuts:
sums over the rounds for a printed formula, and a recurrence over the rounds for generated code.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import sympy
from sympy import Expr

from qrsym.algebra.sympy_extensions import Recurrence
from qrsym.declarations.parameters import Parameter, symbols, whole
from qrsym.declarations.protocol import ChainRecipe, Protocol
from qrsym.declarations.shortcuts import Result, Shortcut, formulae
from qrsym.markov.chain import Chain
from qrsym.markov.generating_functions import moments, retried_moments, z
from qrsym.markov.rules import Outcomes, certain, either
from qrsym.work_limits import require_size


def herald(passed: int, rounds: Sequence[Expr]) -> Outcomes[int]:
    """One heralding round: advance, or fall back to the start. A finished link waits."""
    if passed == len(rounds):
        return certain(passed)
    return either(rounds[passed], then=passed + 1, otherwise=0)


def _link(title: str, parameters: tuple[Parameter, ...]) -> Protocol:
    """The protocol with one heralding round for each parameter."""
    rounds = symbols(parameters)

    def step(passed: int) -> Outcomes[int]:
        return herald(passed, rounds)

    recipe = ChainRecipe(lambda _: Chain.from_rule(step, start=0, success=len(rounds), name=str))
    return Protocol(title, parameters, recipe, success=str(len(rounds)))


def multiheralded(rounds: int | str = "n") -> Protocol:
    """One link with any number of heralding rounds."""
    if rounds == "n":
        parameters = (
            Parameter(
                "p", "The success probability of each round, along the first axis", indexed=True
            ),
            Parameter("n", "The number of rounds", "steps", option="rounds"),
        )
        return Protocol(
            "One link with n heralding rounds",
            parameters,
            shortcuts=lambda _: _any_rounds(*symbols(parameters)),
            success="n",
        )
    count = whole("rounds", rounds)
    require_size(count * count // 100)  # more than the states, since results hold every p_i
    each = (
        Parameter(f"p_{i}", f"The success probability of round {i}") for i in range(1, count + 1)
    )
    how_many = "one heralding round" if count == 1 else f"{count} heralding rounds"
    return _link(f"One link with {how_many}", tuple(each))


def single_heralded() -> Protocol:
    """One link with one heralding round."""
    parameter = Parameter("p", "The success probability of an attempt")
    return _link("One link with one heralding round", (parameter,))


def double_heralded() -> Protocol:
    """One link with two heralding rounds (Barrett–Kok)."""
    link = _link("One link with two heralding rounds (Barrett–Kok)", multiheralded(2).parameters)
    return replace(link, shortcuts=lambda _: [_round_order()])


@cache
def _round_order() -> Shortcut:
    """The throughput of two rounds, minus the throughput with p_1 and p_2 exchanged."""
    chain = multiheralded(2).chain({})
    p_1, p_2 = chain.symbols
    throughput = 1 / chain.return_time("2")
    gain = throughput - throughput.xreplace({p_1: p_2, p_2: p_1})
    return Shortcut("the throughput in both orders", formulae({"round-order": gain}))


@cache
def _any_rounds(p: sympy.IndexedBase, n: Expr) -> list[Shortcut]:
    """The shortcuts for a symbolic number n of rounds. The "excess" is the mean latency − 1."""

    def results(*exprs: Expr) -> dict[str, Result]:
        names = ("latency", "latency-variance", "latency-excess")
        return formulae(dict(zip(names, exprs, strict=True)))

    mean, variance = _sums(p, n)
    return [
        Shortcut("sums over the rounds", results(mean, variance, mean - 1), ["formula"]),
        Shortcut("a recurrence over the rounds", results(*_recurrence(p)), ["function"]),
    ]


def _sums(p: sympy.IndexedBase, n: Expr) -> tuple[Expr, Expr]:
    """The latency's mean and variance as sums over the rounds, from its generating function G(z).

    An attempt runs from state 0 to a failed round or to success. It passes i rounds or more with
    probability a_i = p_1 ⋯ p_i. So its length has the generating function 1 − (1 − z)A(z), where
    A(z) = Σ_{i<n} a_i zⁱ. Of that, the term a_n zⁿ is success and the rest is failure. Failed
    attempts repeat, which is a geometric series:

        G(z) = a_n zⁿ / (a_n zⁿ + (1 − z)A(z)).
    """
    i, j = sympy.symbols("i j")
    # The first two moments depend on A only through its value and its slope at z = 1.
    a_i, a_n, value, slope = sympy.symbols("a_i a_n A A'", cls=sympy.Dummy)
    success = a_n * z**n
    mean, variance = moments(success / (success + (1 - z) * (value + slope * (z - 1))))
    # mean² − variance is linear in A(1) = Σ a_i and A′(1) = Σ i·a_i, so it is a single sum over i.
    rest = sympy.expand((mean**2 - variance) * a_n)
    assert sympy.Poly(rest, value, slope).is_homogeneous and sympy.degree(rest, value) == 1
    summand = sympy.factor(rest.subs({value: a_i, slope: i * a_i}))

    def summed(term: Expr, first: int = 0) -> Expr:
        return sympy.Sum(term.subs(a_i, sympy.Product(p[j], (j, 1, i))), (i, first, n - 1))

    every_round = sympy.Product(p[i], (i, 1, n))
    mean = sympy.expand(mean).subs({value: 1 + summed(a_i, first=1), a_n: every_round})
    return mean, mean**2 - summed(summand) / every_round


def _recurrence(p: sympy.IndexedBase) -> list[Expr]:
    """The latency's mean, variance and excess, each as a loop over the rounds.

    Let the time to pass i − 1 rounds have the mean m and the variance v. To pass i rounds, the link
    spends that time and one more step, and repeats both until round i succeeds.
    """
    p_i, m, v, excess = sympy.symbols("p_i m v e")
    mean, variance = retried_moments(m + 1, v, p_i)
    step = sympy.Lambda((p_i, m, v, excess), (mean, variance, sympy.together(mean - 1)))
    return [Recurrence(step, sympy.Tuple(0, 0, 0), p, entry) for entry in range(3)]


MODELS = {
    "single-heralded": single_heralded,
    "double-heralded": double_heralded,
    "multiheralded": multiheralded,
}
