"""Davies, Iñesta and Wehner (arXiv:2311.10052): a stored pair decays, is purified and is used."""

from typing import Any

import qrsym
from qrsym import certain, pairs


def filling(rate: str, outcomes: Any) -> list[Any]:
    """An event of this rate, after which the memory holds one of these pairs."""
    return [(("full", pair), f"({rate}) * ({weight})") for pair, weight in outcomes]


def step(state: Any) -> list[Any]:
    if (pair := state[1]) is None:
        return filling("lam", pairs.new("w_n"))
    return [
        # A purification maps w to a·w + b: it keeps the pair, or gives a perfect or a mixed one.
        *filling("lam * q * p * a", certain(pair)),
        *filling("lam * q * p * b", pairs.new(1)),
        *filling("lam * q * p * (1 - a - b)", pairs.new(0)),
        (("empty", None), "lam * q * (1 - p)"),
        *filling("1", pairs.decay(pair, "Gamma")),  # these outcomes have their own rates
        (("used", pair), "mu"),
    ]


full = {"full": lambda state: int(state[0] == "full")}
chain = qrsym.Chain.from_rule(
    step, ("empty", None), lambda x: x[0] == "used", rates=True, rewards=full, pair=lambda x: x[1]
)
at = {"lam": 1, "mu": 0.1, "q": 0.5, "p": 0.75, "Gamma": 0.05, "a": "1/3", "b": 0.6, "w_n": 0.8}

print(qrsym.model(chain).formula("werner"))
for quantity in ("full-average", "werner"):
    print(quantity, qrsym.model(chain).exact(quantity, **at))
