"""Khatri (arXiv:2007.03193): one link that holds each pair for c + 1 steps, then tries again."""

import qrsym

rows = {
    "empty": {"held[0]": "p", "empty": "rest"},
    "held[k = 0..c-1]": {"held[k+1]": "1"},
    "held[c]": {"held[0]": "p", "empty": "rest"},
}
active = {"active": {"held[k = 0..c]": 1}}
model = qrsym.model(
    {"start": "empty", "success": "held[0]", "transitions": rows, "rewards": active}
)

print(model.formula("active-average"))
print("active", model.exact("active-average", c=4, p="1/4"))
