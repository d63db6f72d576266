"""The generated functions of one swap or distillation, against the exact values of its chain."""

from dataclasses import replace
from fractions import Fraction as F

import pytest

import qrsym
from qrsym.api.model import Model

TINY = F(1, 2**30)
POINTS = [  # the values of a, b, w, d and s
    (F(1, 4), F(3, 8), F(7, 8), F(3, 4), F(1, 2)),
    (1 - TINY, 1 - TINY, 1 - TINY, 1 - TINY, 1),
    (TINY, TINY, F(1, 2), 1 - TINY, F(1, 2)),
    (1 - TINY, TINY, 1, 0, 1),
    (1, 1, 1, 1, 1),
]


@pytest.mark.parametrize("join", [qrsym.swap, qrsym.distill])
@pytest.mark.parametrize(("time", "cutoff"), [(1, None), (1, 0), (1, 3), (2, 2)])
def test_functions_keep_their_digits_at_the_extremes(join, time, cutoff):
    a, b = qrsym.link("a", werner="w"), qrsym.link("b", time=time)
    model = qrsym.model(join(a, b, p="s", decay="d", cutoff=cutoff, time=1))
    chain = Model(replace(model.protocol, shortcuts=lambda _: ()))
    for quantity in ("latency", "latency-variance", "werner"):
        function = model.formula(quantity).function()
        noisy = quantity == "werner" or join is qrsym.distill
        for point in POINTS:
            at = dict(zip("abwds", point, strict=True))
            given = {x: float(y) for x, y in at.items() if noisy or x not in "wd"}
            true = float(chain.exact(quantity, **at))
            assert function(**given) == pytest.approx(true, rel=1e-12, abs=0), (quantity, at)
