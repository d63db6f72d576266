"""Shchukin, Schmidt and van Loock (arXiv:1710.06214): four links, and swaps that may fail."""

import qrsym

link = qrsym.link("p")
half = qrsym.swap(link, link, p="p_s")
model = qrsym.model(qrsym.swap(half, half, p="p_s"))

print(model.formula("latency"))
print("latency", model.exact("latency", p=0.5, p_s=0.5))
