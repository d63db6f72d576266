"""Iñesta et al. (arXiv:2207.06533): when should each node of a chain swap?"""

import qrsym

for options, p in (("3,cutoff=2", 0.5), ("4,cutoff=1", 0.5), ("3", 0.1)):
    best = qrsym.policy(f"swap-policy:links={options}", "latency", {"p": p, "p_s": 0.5})
    print("latency", best.exact)

for options, p in (("4,cutoff=2", 0.5), ("5,cutoff=4", 0.3), ("6,cutoff=2", 0.3)):
    best = qrsym.policy(f"swap-policy:links={options}", "latency", {"p": p, "p_s": 0.5})
    print("latency", best.value)

print(qrsym.policy("swap-policy:links=3", "latency", {"p_s": 0.5}, along={"p": (0, 1)}))
