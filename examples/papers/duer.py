"""Dür, Briegel, Cirac and Zoller (arXiv:quant-ph/9808065): DEJMPS, BBPSSW and pumping."""

import qrsym

link = qrsym.link(0.2, werner={"bell": [0.9, 0.02, 0.01, 0.07]})
memory = {"dephasing": 0.95}
dejmps = qrsym.distill(link, link, decay=memory, method="dejmps")
bbpssw = qrsym.distill(link, link, decay=memory, method="bbpssw")
pumped = qrsym.distill(dejmps, link, decay=memory, method="dejmps")

for probability in qrsym.model(dejmps).exact("bell"):
    print("bell", probability)
for tree in (dejmps, bbpssw):
    print("latency", qrsym.model(tree).exact("latency"))
print("fidelity", qrsym.model(bbpssw).exact("fidelity"))
for quantity in ("latency", "fidelity"):
    print(quantity, qrsym.model(pumped).digits(quantity))
