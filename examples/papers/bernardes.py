"""Bernardes, Praxmeyer and van Loock (arXiv:1010.0106): waiting for all n links."""

import qrsym

model = qrsym.model("ideal-swap:links=8")

print(model.formula("latency"))
print("latency", model.digits("latency", p=0.1))
