"""Turns the mean Werner parameter E[w] of a chain into a probability, by doubling its states.

A Werner pair is intact (a perfect Bell pair) with probability w, and fully mixed otherwise. Each
entry into state j multiplies w by `chain.werner[j]`, so that factor is the probability that an
intact pair stays intact. Adding the flag "intact or mixed" to every state therefore gives a plain
Markov chain, and E[w] is the share of its delivered pairs that are intact.
"""

from collections.abc import Iterator
from dataclasses import replace

from sympy import Expr

from qrsym.markov.chain import Chain
from qrsym.markov.rules import either, times


def flagged(chain: Chain) -> tuple[Chain, list[int]]:
    """The doubled chain, and the number of intact pairs that each of its states delivers.

    State i becomes state 2i with an intact pair, and state 2i + 1 with a mixed one.
    """

    def row(state: int, intact: bool) -> Iterator[tuple[int, Expr]]:
        for j, weight in chain.rows[state].items():
            if j == chain.origin and not chain.pairs[j]:  # a return to the start resets w to 1
                yield 2 * j, weight
            elif intact or chain.pairs[state]:  # after a delivery, the next pair starts intact
                for target, probability in either(chain.werner[j], 2 * j, 2 * j + 1):
                    if probability != 0:
                        yield target, times(weight, probability)
            else:
                yield 2 * j + 1, weight

    states = [(state, intact) for state in range(len(chain.states)) for intact in (True, False)]
    doubled = replace(
        chain,
        states=tuple(
            f"{chain.states[i]}, {'intact' if intact else 'mixed'}" for i, intact in states
        ),
        rows=[dict(row(state, intact)) for state, intact in states],
        origin=2 * chain.origin,
        pairs=tuple(chain.pairs[state] for state, _ in states),
        werner=(),
        durations=[duration for duration in chain.durations for _ in range(2)],
        rewards={name: tuple(x[i] for i, _ in states) for name, x in chain.rewards.items()},
    )
    return doubled, [chain.pairs[state] if intact else 0 for state, intact in states]
