"""Rozpędek et al. (arXiv:1705.00043): link a first, then c attempts at link b while a decays."""

import qrsym

rows = {
    "empty": {"held[1]": "p_a", "empty": "rest"},
    "held[k = 1..c-1]": {"done": "p_b", "held[k+1]": "rest"},
    "held[c]": {"done": "p_b", "empty": "rest"},
}
decays = {"held[k = 1..c]": "decay"}
model = qrsym.model({"start": "empty", "success": "done", "transitions": rows, "werner": decays})

print(model.formula("latency"))
for quantity in ("latency", "werner"):
    print(quantity, model.digits(quantity, c=5, p_a=0.1, p_b=0.2, decay=0.95))
