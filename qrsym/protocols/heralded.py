"""One link that must pass n heralding rounds in a row to make a pair.

Each round takes one step, and round i succeeds with probability p_i. The state is the number of
rounds passed, from 0 to the success state n. A failed round sends the link back to state 0.

If n is left a symbol, the states are a range, and qrsym derives the formulae for every n.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import sympy
from sympy import Expr

from qrsym.declarations.from_ranges import of_ranges
from qrsym.declarations.parameters import Parameter, symbols, whole
from qrsym.declarations.protocol import ChainRecipe, Protocol
from qrsym.declarations.shortcuts import Shortcut, formulae
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Outcomes, certain, either
from qrsym.sizes.ranged_chain import Name, Range, RangedChain, Row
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
        return _any_rounds()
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


def _any_rounds() -> Protocol:
    """The rule of `herald` for a range of states, with the number n of rounds a symbol."""
    k, n, p = sympy.Dummy("k"), sympy.Symbol("n"), sympy.IndexedBase("p")
    start, following, done = (Name("round[{}]", (sympy.S(x),)) for x in (0, k + 1, n))
    unfinished = Name("round[{}]", (k,), (Range(k, sympy.S.Zero, n - 1),))
    row = Row(unfinished, tuple(either(p[k + 1], then=following, otherwise=start)))
    protocol = of_ranges(
        RangedChain((row,), start, ((done, sympy.S.One),)), "One link with n heralding rounds"
    )
    meaning = "The success probability of each round, along the first axis"
    parameters = (
        Parameter("p", meaning, own=p, span=(sympy.S.One, n)),
        Parameter("n", "The number of rounds", "steps", option="rounds"),
    )
    # A number of rounds picks a member, which has the chain.
    return replace(protocol, parameters=parameters, success="n", recipe=None)


MODELS = {
    "single-heralded": single_heralded,
    "double-heralded": double_heralded,
    "multiheralded": multiheralded,
}
