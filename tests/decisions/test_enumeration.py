"""Random processes against the enumeration of all their policies."""

import math
from fractions import Fraction

import pytest
import sympy
from every_policy import UNDEFINED, PolicyChain, chains, loop_gains, random_process

import qrsym
from qrsym.analysis.best_policy import best_policy
from qrsym.analysis.question import ask

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # notes on odd random chains
LINEAR = ("latency", "throughput", "success-probability", "r-average", "r-total")


def seeds(quick, more):
    return [*range(quick), *(pytest.param(x, marks=pytest.mark.sweep) for x in range(quick, more))]


def loaded(process):
    """The model and every policy's chain. A process with a loop of no time must be refused."""
    if (every := chains(process)) is None:
        with pytest.raises(qrsym.InputError, match="for ever in no time"):
            qrsym.model(process.tables())
        return None, []
    return qrsym.model(process.tables()), every


def is_unbounded(quantity, every, minimize):
    if quantity == "latency":
        return not minimize and any(x.value("latency") == math.inf for x in every)
    gains = (g for x in every for g in loop_gains(x)) if quantity == "r-total" else ()
    return any(g < 0 if minimize else g > 0 for g in gains)


@pytest.mark.parametrize("seed", seeds(10, 200))
def test_the_optimum_is_that_of_the_best_of_all_policies(seed):
    model, every = loaded(process := random_process(seed))
    for quantity, minimize in ((x, y) for x in LINEAR for y in (True, False) if every):
        values = [x.value(quantity) for x in every]
        finite = [x for x in values if x not in (UNDEFINED, math.inf)]
        if is_unbounded(quantity, every, minimize):
            with pytest.raises(qrsym.InputError, match=r"has no (upper|lower) bound"):
                qrsym.policy(model, quantity, minimize=minimize)
        elif not finite and (UNDEFINED in values or not minimize):
            with pytest.raises(qrsym.InputError, match="not finite under any policy"):
                qrsym.policy(model, quantity, minimize=minimize)
        elif not finite:
            assert qrsym.policy(model, quantity, minimize=minimize).value == math.inf
        else:
            best, found = (
                (min if minimize else max)(finite),
                qrsym.policy(model, quantity, minimize=minimize),
            )
            assert found.is_proved and found.exact == best
            assert PolicyChain(process, process.policy_of(found.actions)).value(quantity) == best
            assert found.model.exact(quantity) == best
            in_floats = best_policy(ask(model.protocol, quantity, {}, True), minimize, 0)
            assert not in_floats.is_proved
            assert float(in_floats.value) == pytest.approx(best, rel=1e-12, abs=1e-14)


@pytest.mark.parametrize("seed", seeds(4, 80))
def test_the_best_key_rate_and_fidelity_are_those_of_all_policies(seed):
    noise = [(1, 1), (2,), (1, 2, 3), (1, 3, 4)][seed % 4]
    model, every = loaded(process := random_process(seed, noise, states=6))
    asked = [("secret-key-rate", max), ("six-state-key-rate", max), ("qber-x", min)]
    for quantity, pick in [*asked, ("fidelity", max), ("fidelity", min)] if every else ():
        if values := [y for x in every if (y := x.value(quantity)) is not UNDEFINED]:
            best = pytest.approx(float(pick(values)), rel=1e-10, abs=1e-14)
            found = qrsym.policy(model, quantity, minimize=pick is min)
            assert found.value == best
            assert PolicyChain(process, process.policy_of(found.actions)).value(quantity) == best
            question = ask(model.protocol, quantity, {}, True)
            assert float(best_policy(question, pick is min, 0).value) == best


@pytest.mark.parametrize("seed", seeds(4, 60))
def test_the_corners_are_the_upper_hull_of_all_policies(seed):
    model, every = loaded(random_process(seed, (1, 1), states=6))
    hull = [(0, 0)]
    highest = dict(sorted(x.rates()[:2] for x in every))
    for c in (x for x in highest.items() if x[0]):
        while len(hull) > 1:
            a, b = hull[-2:]
            if (b[0] - a[0]) * (c[1] - a[1]) < (b[1] - a[1]) * (c[0] - a[0]):
                break
            hull.pop()
        hull.append(c)
    found = qrsym.policy(model, "secret-key-rate").corners if every else []
    expected = [(float(rate), float(total / rate)) for rate, total in hull[1:]]
    assert [(x.throughput, x.werner) for x in found] == [pytest.approx(x) for x in expected]


def with_parameter(process, x):
    """The process in which each row of two probabilities has x and 1 − x, or their like."""

    def changed(row, duration, k):
        if len(row) < 2 or duration is None:
            return row
        first = [x, x**2, 1 - x / 2, 4 * x * (1 - x)][k % 4]
        return dict(zip(row, (first, 1 - first), strict=True))

    own = enumerate(zip(process.actions, process.durations, strict=True))
    actions = [[changed(row, d, i + k) for k, row in enumerate(rows)] for i, (rows, d) in own]
    return process._replace(actions=actions)


@pytest.mark.parametrize("seed", seeds(4, 60))
def test_each_piece_is_the_best_of_all_policies_in_its_interval(seed):
    x, process = sympy.Symbol("x"), random_process(seed)
    process = process._replace(reward=[abs(r) for r in process.reward])
    _, every = loaded(process)
    model = every and qrsym.model(with_parameter(process, x).tables())
    asked = [("latency", min), ("throughput", max), ("r-average", max), ("r-total", min)]
    for quantity, pick in asked if every and "x" in model.parameters else ():
        found = qrsym.policy(model, quantity, along={"x": (0, 1)}, minimize=pick is min)
        assert [p.low for p in found.pieces] + [1] == [0] + [p.high for p in found.pieces]
        for piece in found.pieces:
            low, high = Fraction(float(piece.low)), Fraction(float(piece.high))
            for point in (low + (high - low) * t / 10**6 for t in (1, 412_345, 10**6 - 1)):
                best = pick(c.value(quantity) for c in chains(with_parameter(process, point)))
                expected = sympy.oo if best == math.inf else best
                assert piece.formula.expr.subs(x, point) == expected
