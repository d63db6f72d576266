"""Reiß and van Loock (arXiv:2207.09930): when to discard a waiting pair, for the best key rate."""

from typing import Any

import qrsym
from qrsym import certain, choose, either, followed, together

p, oldest = {"left": "p_1", "right": "p_2"}, 30
empty = ("attempt", "", 0)  # a state is what happens next, the link that has a pair, and its age
first: Any = {(0, 0): empty, (1, 0): ("choose", "left", 0), (0, 1): ("choose", "right", 0)}


def step(state: Any) -> Any:
    phase, link, age = state
    if state == empty:
        made = together(either("p_1", 1, 0), either("p_2", 1, 0))
        return followed(made, lambda both: certain(first.get(both, ("done", "", 0))))
    if phase == "choose":
        keep = {"keep": certain(("attempt", link, age))} if age < oldest else {}
        return choose(keep | {"discard": certain(empty)})
    other = p["right" if link == "left" else "left"]
    return either(other, ("done", "", age + 1), ("choose", link, age + 1))


chain = qrsym.Chain.from_rule(
    step,
    empty,
    lambda x: x[0] == "done",
    duration=lambda x: int(x[0] != "choose"),
    werner=lambda x: f"decay^{x[2]}" if x[0] == "done" else 1,
)
best = qrsym.policy(chain, "secret-key-rate", {"p_1": 0.1, "p_2": 0.3, "decay": 0.97})
print("secret-key-rate", best.value)
print("Discard:", *(state[1:] for state, action in best.actions.items() if action == "discard"))
