"""Goodenough, Coopmans and Towsley (arXiv:2404.07146): the noise of swap-ASAP chains."""

import qrsym

model = qrsym.model("ideal-swap:links=3")
unequal = qrsym.model("ideal-swap:links=4,unequal=yes")

print(model.formula("werner"))
for links in (3, 8, 25):
    print("werner", model.digits("werner", links=links, p=0.1, decay=0.99))
print("werner", unequal.digits("werner", p_1=0.1, p_2=0.2, p_3=0.3, p_4=0.15, decay=0.95))
