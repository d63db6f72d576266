"""Rozpędek et al. (arXiv:1705.00043): link a first, then c attempts at link b while a decays."""

import qrsym

c = 5


def step(attempt: int) -> list[tuple[int, object]]:
    if attempt == 0:
        return qrsym.either("p_a", then=1, otherwise=0)
    return qrsym.either("p_b", then=-1, otherwise=(attempt + 1) % (c + 1))


decays = dict.fromkeys(range(1, c + 1), "decay")
model = qrsym.model(qrsym.Chain.from_rule(step, start=0, success=-1, werner=decays))

print(model.formula("latency"))
for quantity in ("latency", "werner"):
    print(quantity, model.digits(quantity, p_a=0.1, p_b=0.2, decay=0.95))
