"""Grimbergen et al. (arXiv:2602.14738): swap-ASAP in which each pair is discarded at random."""

from typing import Any

import qrsym
from qrsym import certain, either, followed, pairs, together

n = 3  # links. A state has (left node, right node, pair) for each stored pair, from the left.


def placed(outcomes: Any, left: int, right: int, probability: str = "1") -> Any:
    return followed(outcomes, lambda pair: either(probability, ((left, right, pair),), ()))


def swap_and_discard(held: Any) -> Any:
    if len(held) > 1 and held[0][1] == held[1][0]:  # a node holds both of the first two pairs
        joined = placed(pairs.swap(held[0][2], held[1][2]), held[0][0], held[1][1])
        return followed(joined, lambda first: swap_and_discard(first + held[2:]))
    if not held or held[0][:2] == (0, n):
        return certain(held)
    both = together(either("r", (), held[:1]), swap_and_discard(held[1:]))
    return followed(both, lambda x: certain(x[0] + x[1]))


def step(state: Any) -> Any:
    stored = [placed(pairs.store(pair, "decay"), a, b) for a, b, pair in state]
    free = [i for i in range(n) if not any(a <= i < b for a, b, _ in state)]
    held = together(*stored, *(placed(pairs.new(), i, i + 1, "p") for i in free))
    return followed(held, lambda each: swap_and_discard(tuple(sorted(sum(each, ())))))


chain = qrsym.Chain.from_rule(
    step, (), lambda x: any(y[:2] == (0, n) for y in x), pair=lambda x: x[0][2]
)
print("latency", qrsym.model(chain).exact("latency", p=0.5, r=0.25))
print("werner", qrsym.model(chain).exact("werner", p=0.5, r=0.25, decay=0.9))
