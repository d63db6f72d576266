"""m memories each fill at the rate lam and empty at the rate gamma, until all are full at once."""

import qrsym

rows = {"full[k = 0..m-1]": {"full[k+1]": "(m - k) * lam", "full[k-1]": "k * gamma"}}
model = qrsym.model({"start": "full[0]", "success": "full[m]", "rates": rows})

print(model.formula("latency"))
for quantity in ("latency", "latency-variance"):
    print(quantity, model.exact(quantity, m=5, lam=1, gamma="1/4"))
