"""Davies, Beauchamp, Vardoyan and Wehner (arXiv:2307.12682): s pairs within a window of w steps."""

import qrsym

s, w = 4, 10


def step(ages: tuple[int, ...]) -> list[tuple[tuple[int, ...], object]]:
    kept = tuple(age + 1 for age in ages if age + 1 < w)
    return qrsym.either("p", then=(0, *kept), otherwise=kept)


model = qrsym.model(qrsym.Chain.from_rule(step, start=(), success=lambda ages: len(ages) == s))

for quantity in ("latency", "latency-variance"):
    print(quantity, model.digits(quantity, p=0.3))
