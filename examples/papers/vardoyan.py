"""Vardoyan, Guha, Nain and Towsley (arXiv:1903.04420): a switch of k links, with a buffer of B."""

import qrsym

B = 2


def rates(state: tuple[int, bool]) -> dict[tuple[int, bool], str]:
    stored, _ = state  # and whether the last event was a swap
    if not stored:
        return {(1, False): "k * mu"}
    own_link = {(stored + 1, False): "mu"} if stored < B else {}
    return {(stored - 1, True): "(k - 1) * mu", **own_link}


chain = qrsym.Chain.from_rule(rates, (0, False), lambda state: state[1], restart=False, rates=True)
model = qrsym.model(chain)

print(model.formula("throughput"))
print("throughput", model.exact("throughput", k=4, mu=1))
