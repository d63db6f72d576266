"""Fidelity as a probability.

A Werner pair is intact with probability w, and fully mixed otherwise. So a Werner entry is the
chance to stay intact, one flag for each state makes a plain chain, and E[w] is the share of the
delivered pairs that are intact.
"""

from collections.abc import Iterator
from dataclasses import replace

from sympy import Expr

from qrsym.markov.chain import Chain
from qrsym.markov.rules import either, times


def flagged(chain: Chain) -> tuple[Chain, list[int]]:
    """The chain with state i as 2i, intact, and 2i + 1, mixed; and the intact pairs of each."""

    def row(state: int, intact: bool) -> Iterator[tuple[int, Expr]]:
        for j, weight in chain.rows[state].items():
            if j == chain.origin and not chain.pairs[j]:
                yield 2 * j, weight
            elif intact or chain.pairs[state]:
                for node, chance in either(chain.werner[j], 2 * j, 2 * j + 1):
                    if chance != 0:
                        yield node, times(weight, chance)
            else:
                yield 2 * j + 1, weight

    nodes = [(state, intact) for state in range(len(chain.states)) for intact in (True, False)]
    doubled = replace(
        chain,
        states=tuple(
            f"{chain.states[i]}, {'intact' if intact else 'mixed'}" for i, intact in nodes
        ),
        rows=[dict(row(*node)) for node in nodes],
        origin=2 * chain.origin,
        pairs=tuple(chain.pairs[state] for state, _ in nodes),
        werner=(),
        durations=[duration for duration in chain.durations for _ in range(2)],
    )
    return doubled, [chain.pairs[state] * intact for state, intact in nodes]
