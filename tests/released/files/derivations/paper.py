"""Printed formulae against derived ones. Those labelled wrong are so on purpose."""

from sympy import ImmutableMatrix, IndexedBase, Product, Sum, symbols

from qrsym.publishing.comparison import Printed, compare
from qrsym.publishing.derivation import Report

p, tau, n, i, j = symbols("p tau n i j")
P = IndexedBase("p")
passed = 1 + Sum(Product(P[j], (j, 1, i)), (i, 1, n - 1))
every = Product(P[i], (i, 1, n))

PRINTED = [
    Printed("right mean", "single-heralded", "latency", tau / p),
    Printed("right matrix", "single-heralded", "matrix", ImmutableMatrix([[1 - p, p]] * 2)),
    Printed("right family", "multiheralded", "throughput", every / passed / tau, {"n": range(1, 3)}),
    Printed(
        label="right member",
        model="nested",
        quantity="throughput-estimate-2",
        formula=lambda k: p * (2 - p) / (3 - p**2) / tau,
        sizes={"k": [1]},
    ),
    Printed("wrong sign", "single-heralded", "latency-variance", (1 + p) * tau**2 / p**2),
    Printed("wrong unit", "single-heralded", "latency", 1 / p),
]
HEADER = ["printed", "derived", "result", "correction", "counterexample"]

DERIVATIONS = [
    Report("paper", "A paper", "Each of its formulae.", lambda: [HEADER, *map(compare, PRINTED)])
]
