"""Luong, Jiang, Kim and Lütkenhaus (arXiv:1508.02811): one repeater between unequal links."""

import qrsym

model = qrsym.model(qrsym.swap(qrsym.link("p_a"), qrsym.link("p_b"), decay="decay"))

print(model.formula("latency"))
print(model.formula("werner"))
print("latency", model.exact("latency", p_a=0.1, p_b=0.2))
print("werner", model.digits("werner", p_a=0.1, p_b=0.2, decay=0.95))
