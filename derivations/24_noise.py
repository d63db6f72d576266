"""Noise beyond Werner pairs: two links whose memories dephase, and one round of DEJMPS."""

import qrsym

ERRORS = {"I": "no error", "X": "an X error", "Y": "a Y error", "Z": "a Z error"}
DEJMPS = {
    "title": "One round of DEJMPS on two pairs, which come together in every step",
    "deliver": "better",
    "pairs": {
        **{pair: {"p": 1, "werner": {"bell": [f"{pair}_{x}" for x in ERRORS]}} for pair in "ab"},
        "better": {"distill": ["a", "b"], "method": "dejmps"},
    },
    "meanings": {
        f"{pair}_{x}": f"The probability that pair {pair} has {error}"
        for pair in "ab"
        for x, error in ERRORS.items()
    },
}
KEY = ("qber-x", "qber-z", "bell", "fidelity", "secret-key-rate", "six-state-key-rate")

DERIVATIONS = [
    qrsym.Derivation(
        "swap-asap:links=2,cutoff=c,noise=dephasing", ("throughput", *KEY), sizes=range(5)
    ),
    qrsym.Derivation(qrsym.model(DEJMPS, name="dejmps"), ("throughput", "bell", "fidelity")),
]
