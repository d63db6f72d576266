"""Deutsch et al. (arXiv:quant-ph/9604039): one round of DEJMPS on two pairs that come at once."""

import qrsym

a = qrsym.link(1, werner={"bell": [0.7, 0.1, 0.05, 0.15]})
b = qrsym.link(1, werner={"bell": [0.8, 0.02, 0.07, 0.11]})
model = qrsym.model(qrsym.distill(a, b, method="dejmps"))

print("passes", model.exact("throughput"))  # there is one attempt in each step
for probability in model.exact("bell"):
    print("bell", probability)
