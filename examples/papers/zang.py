"""Zang et al. (arXiv:2407.11376): one link that must pass n heralding rounds in a row."""

import qrsym

rows = {"round[k = 0..n-1]": {"round[k+1]": "p[k+1]", "round[0]": "rest"}}
model = qrsym.model({"start": "round[0]", "success": "round[n]", "transitions": rows})

print(model.formula("throughput"))
print("throughput", model.exact("throughput", p_1="1/2", p_2="2/5", p_3="1/4"))
