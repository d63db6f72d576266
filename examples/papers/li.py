"""Li, Coopmans and Elkouss (arXiv:2005.04946): distillation, and a cut-off at each level."""

import qrsym

link, swap = qrsym.link("p", werner="w_0"), {"p": 0.5, "decay": "exp(-1/T)"}
better = qrsym.distill(link, link, decay=swap["decay"])
distilled, tree = qrsym.model(qrsym.swap(better, better, **swap)), link
for cutoff in ("c_1", "c_2", "c_3"):
    tree = qrsym.swap(tree, tree, cutoff=cutoff, **swap)
model = qrsym.model(tree)

short = {"p": 0.1, "w_0": 0.98, "T": 400, "c_1": 16, "c_2": 31, "c_3": 55}
long = {"p": 1e-4, "w_0": 0.98, "T": 400_000, "c_1": 17_000, "c_2": 32_000, "c_3": 55_000}
for subject, at in ((distilled, {"p": 0.2, "w_0": 0.9, "T": 50}), (model, short), (model, long)):
    for quantity in ("latency", "werner"):
        print(quantity, subject.digits(quantity, **at))
print("latency-variance", model.digits("latency-variance", **short))
