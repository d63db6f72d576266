"""Every formula that arXiv:2407.11376 prints, exactly as printed, against the derived one."""

from sympy import Expr, ImmutableMatrix, IndexedBase, Product, Sum, symbols

from qrsym import Printed, Report, compare

p, p1, p2, pl, pr, ps, tau, N, n, i, j = symbols("p p_1 p_2 p_l p_r p_s tau N n i j")
l1, l2, r1, r2 = symbols("p_l1 p_l2 p_r1 p_r2")
P = IndexedBase("p")
ql, qr, L1, L2, R1, R2 = (1 - x for x in (pl, pr, l1, l2, r1, r2))

passed = 1 + Sum(Product(P[j], (j, 1, i)), (i, 1, n - 1))
every = Product(P[i], (i, 1, n))
weighted = 2 * n - 1 + Sum((2 * i - 1) * Product(P[j], (j, 1, n - i)), (i, 1, n - 1))
pi_shs = pl * pr * ps * (1 - ql * qr) / (2 * pl * pr + ql * pr**2 + qr * pl**2 - pl * pr * ql * qr)
either = pl + pr - pl * pr
var_shs = ((pl * pr + pl**2 + pr**2 + pl**2 * pr**2) / (pl * pr * ps * either)) ** 2 - (
    pl**2 * pr * (1 - pr) * (2 - pr)
    + pl**3 * (1 - pr) ** 2 * (3 + pr)
    + 3 * pr**3
    + pl * pr * (4 + 2 * pr - 5 * pr**2)
) / (pl * pr * ps * either**2)

P_BKP = ImmutableMatrix([[1 - p1, p1, 0], [1 - p2, 0, p2], [1 - p1, p1, 0]])
fresh = [ql * qr, ql * pr, pl * qr, pl * pr, 0]
P_SHS = ImmutableMatrix([fresh, [0, ql, 0, pl, 0], [0, 0, qr, pr, 0], [1 - ps, 0, 0, 0, ps], fresh])
P_DHS = ImmutableMatrix(
    [
        [L1 * R1, L1 * r1, 0, l1 * R1, l1 * r1, 0, 0, 0, 0, 0],
        [L1 * R2, 0, L1 * r2, l1 * R2, 0, l1 * r2, 0, 0, 0, 0],
        [0, 0, L1, 0, 0, l1, 0, 0, 0, 0],
        [L2 * R1, L2 * r1, 0, 0, 0, 0, l2 * R1, l2 * r1, 0, 0],
        [L2 * R2, 0, L2 * r2, 0, 0, 0, l2 * R2, 0, l2 * r2, 0],
        [0, 0, L2, 0, 0, 0, 0, 0, l2, 0],
        [0, 0, 0, 0, 0, 0, R1, r1, 0, 0],
        [0, 0, 0, 0, 0, 0, R2, 0, r2, 0],
        [1 - ps, 0, 0, 0, 0, 0, 0, 0, 0, ps],
        [L1 * R1, L1 * r1, 0, l1 * R1, l1 * r1, 0, 0, 0, 0, 0],
    ]
)


def p_n(rounds: int) -> ImmutableMatrix:
    def entry(row: int, column: int) -> Expr:
        following = row % rounds + 1
        return {0: 1 - P[following], following: P[following]}.get(column, 0)

    return ImmutableMatrix(rounds + 1, rounds + 1, entry)


def estimate(levels: int, base: int) -> Expr:
    rate = p
    for unit in (base**level for level in range(levels)):
        rate = pi_shs.xreplace({pl: unit * rate, pr: unit * rate, ps: 1}) / unit
    return rate / tau


ONE, TWO, ROUNDS, LEVELS = (
    "single-heralded",
    "double-heralded",
    {"n": range(1, 9)},
    {"k": range(1, 4)},
)
PRINTED = [
    Printed("T̄, III-C", ONE, "horizon-mean", p / tau),
    Printed("Var[T], III-C", ONE, "horizon-variance", p * (1 - p) / (N * tau**2)),
    Printed("L̄, III-C", ONE, "latency", tau / p),
    Printed("Var[L], III-C", ONE, "latency-variance", (1 - p) * tau**2 / p**2),
    Printed("P_BKP", TWO, "matrix", P_BKP),
    Printed("π̃_2", TWO, "throughput", p1 * p2 / (1 + p1) / tau),
    Printed("round order", TWO, "round-order", p1 * p2 * (p2 - p1) / ((1 + p1) * (1 + p2)) / tau),
    Printed(
        "Var[L_BKP]",
        TWO,
        "latency-variance",
        tau**2 * (((1 + p1) / (p1 * p2)) ** 2 - (3 + p1) / (p1 * p2)),
    ),
    Printed(
        "T̄_BKP",
        TWO,
        "horizon-mean",
        (p1 * p2 / (1 + p1) - p1 * p2 / (1 + p1) ** 2 * (1 - (-p1) ** N) / N) / tau,
    ),
    Printed(
        "Var[T_BKP]",
        TWO,
        "throughput-variance",
        p1 * p2 * ((1 + p1) ** 2 - p1 * p2 * (3 + p1)) / (1 + p1) ** 3 / tau**2,
    ),
    Printed("P_n", "multiheralded", "matrix", p_n, ROUNDS),
    Printed("π̃_n", "multiheralded", "throughput", every / passed / tau, ROUNDS),
    Printed(
        "Var[L_n]",
        "multiheralded",
        "latency-variance",
        tau**2 * ((passed / every) ** 2 + weighted / every),
        ROUNDS,
    ),
    Printed("P_shs", "two-link", "matrix", P_SHS),
    Printed("π̃_S,shs", "two-link", "throughput", pi_shs / tau),
    Printed("Var[L_shs]", "two-link", "latency-variance", var_shs),
    Printed("P_dhs", "two-link-double", "matrix", P_DHS),
    Printed("T̄_k, type 1", "nested", "throughput-estimate-1", lambda k: estimate(k, 2), LEVELS),
    Printed("T̄_k, type 2", "nested", "throughput-estimate-2", lambda k: estimate(k, 1), LEVELS),
]
HEADER = ["printed", "derived", "result", "correction", "counterexample"]

DERIVATIONS = [
    Report(
        "comparison",
        "Comparison with the paper",
        "Each formula of Zang et al., arXiv:2407.11376, against the derived one, symbolically. "
        "A correction is found by trying each change of one sign.",
        lambda: [HEADER, *map(compare, PRINTED)],
    )
]
