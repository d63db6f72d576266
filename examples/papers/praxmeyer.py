"""Praxmeyer (arXiv:1309.3407): all n links must come within c steps of the first."""

import qrsym

n, c = 4, 3


def step(state: tuple[int, int]) -> list[tuple[tuple[int, int], object]]:
    held, age = state[0], state[1] + (state[0] > 0)
    return [
        ((n, 0) if held + new == n else (0, 0) if age == c else (held + new, age), chance)
        for new, chance in qrsym.successes(n - held, "p")
    ]


model = qrsym.model(qrsym.Chain.from_rule(step, start=(0, 0), success=(n, 0)))

print(model.formula("latency"))
print("latency", model.digits("latency", p=0.1))
