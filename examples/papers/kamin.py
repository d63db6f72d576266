"""Kamin, Shchukin, Schmidt and van Loock (arXiv:2203.10318): four links with decaying memories."""

import qrsym

link = qrsym.link("p")
half = qrsym.swap(link, link, decay="decay")
model = qrsym.model(qrsym.swap(half, half, decay="decay"))

print(model.formula("werner"))
for quantity in ("latency", "werner"):
    print(quantity, model.digits(quantity, p=0.1, decay=0.99))
