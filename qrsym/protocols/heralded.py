"""One link that must pass n heralding rounds in a row."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from sympy import Expr

from qrsym.budget import require_size
from qrsym.families import rounds as any_rounds
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Outcomes, certain, either
from qrsym.protocols.declaration import Parameter, Protocol, symbols, whole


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
        lambda: Chain.from_rule(lambda passed: herald(passed, rounds), 0, len(rounds), name=str),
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
            known=lambda _: any_rounds.known(*symbols(parameters)),
            success="n",
        )
    count = whole("rounds", rounds)
    require_size(count * count // 100)  # every entry is a polynomial in all the parameters
    each = (
        Parameter(f"p_{i}", f"The success probability of round {i}") for i in range(1, count + 1)
    )
    return _link(f"One link with {count} heralding round{'s' * (count > 1)}", tuple(each))


def single_heralded() -> Protocol:
    """One link with one heralding round."""
    parameter = Parameter("p", "The success probability of an attempt")
    return _link("One link with one heralding round", (parameter,))


def double_heralded() -> Protocol:
    """One link with two heralding rounds (Barrett–Kok)."""
    link = _link("One link with two heralding rounds (Barrett–Kok)", multiheralded(2).parameters)
    exchanged = cache(lambda: any_rounds.exchanged(link.chain))  # the same at every point
    return replace(link, known=lambda _: exchanged())


MODELS = {
    "single-heralded": single_heralded,
    "double-heralded": double_heralded,
    "multiheralded": multiheralded,
}
