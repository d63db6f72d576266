"""van Loock et al. (arXiv:1912.10123): one repeater whose memories dephase, with a cut-off."""

import qrsym

a, b = qrsym.link("p_a", werner="w_0"), qrsym.link("p_b", werner="w_0")
model = qrsym.model(qrsym.swap(a, b, p="p_s", decay={"dephasing": "d"}, cutoff="c"))
at = {"p_a": 0.1, "p_b": 0.2, "w_0": 0.98, "p_s": 0.5, "d": 0.95, "c": 5}

print(model.formula("qber-z"))
print("latency", model.exact("latency", **at))
for quantity in ("qber-x", "qber-z", "secret-key-rate", "six-state-key-rate"):
    print(quantity, model.digits(quantity, **at))
