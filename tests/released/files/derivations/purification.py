"""The protocol of purification.toml as a step rule: `qrsym derive examples/purification.py`."""

from sympy import Expr, symbols

import qrsym

p, loss, p_d = symbols("p loss p_d")


def step(state: str) -> dict[str, Expr]:
    if state == "empty":
        return {"one": p, "empty": 1 - p}
    if state == "one":  # a new pair may come, and the waiting one may be lost
        gained, lost = p * (1 - loss), (1 - p) * loss
        return {"two": gained, "empty": lost, "one": 1 - gained - lost}
    return {"done": p_d, "empty": 1 - p_d}


chain = qrsym.Chain.from_rule(step, start="empty", success="done")
DERIVATIONS = [qrsym.Derivation(qrsym.model(chain, name="purification"))]
