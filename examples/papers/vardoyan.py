"""Vardoyan, Guha, Nain and Towsley (arXiv:1903.04420): a switch of k links, with a buffer of B."""

import qrsym

model = qrsym.model("switch")  # `qrsym export switch --format toml` prints its file

print(model.formula("throughput", B="inf"))
print(model.formula("stored-average", B="inf"))
print("throughput", model.exact("throughput", B=2, k=4, mu=1))
