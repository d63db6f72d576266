"""Dai and Towsley (arXiv:2111.10994): two links, whose unmatched pairs wait in a buffer of B."""

import qrsym

model = qrsym.model("buffered")  # `qrsym export buffered --format toml` prints its file

print(model.formula("throughput"))
print("throughput", model.exact("throughput", B=3, p_1="1/2", p_2="1/3", q="1/2"))
