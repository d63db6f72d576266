"""One link that must pass n heralding rounds in a row."""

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
    rounds = symbols(parameters)
    return Protocol(
        title,
        parameters,
        ChainRecipe(
            lambda _: Chain.from_rule(
                lambda passed: herald(passed, rounds), 0, len(rounds), name=str
            )
        ),
        success=str(len(rounds)),
    )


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
    require_size(count * count // 100)  # every entry is a polynomial in all the parameters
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
    chain = multiheralded(2).chain({})
    (first, second), rate = chain.symbols, 1 / chain.return_time("2")
    gain = rate - rate.xreplace({first: second, second: first})
    return Shortcut("the throughput in both orders", formulae({"round-order": gain}))


@cache
def _any_rounds(p: sympy.IndexedBase, n: Expr) -> list[Shortcut]:
    def results(*exprs: Expr) -> dict[str, Result]:
        names = ("latency", "latency-variance", "latency-excess")
        return formulae(dict(zip(names, exprs, strict=True)))

    mean, variance = _sums(p, n)
    return [
        Shortcut("sums over the rounds", results(mean, variance, mean - 1), ["formula"]),
        Shortcut("a recurrence over the rounds", results(*_recurrence(p)), ["function"]),
    ]


def _sums(p: sympy.IndexedBase, n: Expr) -> tuple[Expr, Expr]:
    """An attempt passes i rounds or more with probability a_i = p_1 ⋯ p_i, and a failure renews.

    Attempts of any outcome have the generating function 1 − (1 − z)A(z), with A = Σ_{i<n} a_i zⁱ.
    Of that, a_n zⁿ is success, and repeating the rest gives G = a_n zⁿ / (a_n zⁿ + (1 − z)A).
    """
    i, j = sympy.symbols("i j")
    passed, last, total, slope = sympy.symbols("a_i a_n A A'", cls=sympy.Dummy)
    success = last * z**n
    mean, variance = moments(success / (success + (1 - z) * (total + slope * (z - 1))))
    # Beside the squared mean, the variance is linear in A(1) and A′(1), so it is one sum.
    rest = sympy.expand((mean**2 - variance) * last)
    assert sympy.Poly(rest, total, slope).is_homogeneous and sympy.degree(rest, total) == 1
    summand = sympy.factor(rest.subs({total: passed, slope: i * passed}))

    def summed(term: Expr, first: int = 0) -> Expr:
        return sympy.Sum(term.subs(passed, sympy.Product(p[j], (j, 1, i))), (i, first, n - 1))

    every_round = sympy.Product(p[i], (i, 1, n))
    mean = sympy.expand(mean).subs({total: 1 + summed(passed, first=1), last: every_round})
    return mean, mean**2 - summed(summand) / every_round


def _recurrence(p: sympy.IndexedBase) -> list[Expr]:
    """To pass one more round, repeat [pass the earlier ones, then try] until the try succeeds."""
    chance, m, v, excess = sympy.symbols("p_i m v e")
    mean, variance = retried_moments(m + 1, v, chance)
    step = sympy.Lambda((chance, m, v, excess), (mean, variance, sympy.together(mean - 1)))
    return [Recurrence(step, sympy.Tuple(0, 0, 0), p, entry) for entry in range(3)]


MODELS = {
    "single-heralded": single_heralded,
    "double-heralded": double_heralded,
    "multiheralded": multiheralded,
}
