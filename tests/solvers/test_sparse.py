import math
import re
import subprocess
import sys
from pathlib import Path

import flint
import pytest
import sympy
from flint import arb, fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

import qrsym
from qrsym.algebra.numeric_value import certain_digits
from qrsym.errors import TooSlowError
from qrsym.solvers import power_iteration, sparse
from qrsym.solvers.absorbing_chain import HIT, AbsorbingChain
from qrsym.solvers.dense import Fractions
from qrsym.solvers.gth import GthFactors
from qrsym.solvers.solver import InfiniteError
from qrsym.solvers.sparse_lu import SparseLU

R, ONE = sympy.Rational, sympy.S.One


@pytest.fixture(autouse=True)
def precision():
    with flint.ctx.workprec(128):
        yield


@pytest.fixture
def solver(monkeypatch):
    """Sparse methods alone, however small the chain."""
    monkeypatch.setattr(sparse, "DENSE_UP_TO", 0)
    monkeypatch.setattr(sparse, "MAX_DENSE_STATES", 0)
    return sparse.Sparse()


def chain_of(rows):
    edges = [[(j, w) for j, w in row if w] for row in rows]
    return AbsorbingChain(range(len(rows)), edges, [sympy.S.One] * len(rows))


def stages(cutoff, p_a, p_b):
    """Wait for a first success (p_a), then try for a second (p_b) `cutoff` times, or restart."""
    rest = [[(HIT, p_b), ((s + 1) % (cutoff + 1), 1 - p_b)] for s in range(1, cutoff + 1)]
    return chain_of([[(1, p_a), (0, 1 - p_a)], *rest])


def holds(ball, true, digits=15):
    """Whether the ball contains the true value, and is narrow enough to give these digits."""
    with flint.ctx.workprec(2000):
        return ball.overlaps(arb(true)) and (
            certain_digits(ball) >= digits if true else ball.is_zero()
        )


@st.composite
def absorbing_chains(draw):
    """An edge from each state to the next, and other edges of very different sizes."""
    size, rows = draw(st.integers(2, 7)), []
    weight = st.sampled_from([1, 3, 7, 1000])
    for state in range(size):
        row = draw(st.dictionaries(st.integers(HIT, size - 1), weight, max_size=3))
        row[state + 1 if state + 1 < size else HIT] = draw(weight)
        rows.append([(j, R(w, sum(row.values()))) for j, w in row.items()])
    return chain_of(rows)


@pytest.mark.parametrize("method", [GthFactors.of, SparseLU])
@settings(max_examples=40, deadline=None, derandomize=True)
@given(absorbing_chains())
def test_solutions_hold_the_exact_ones(method, chain):
    factors, states = method(sparse.Sparse().probabilities(chain)), range(len(chain))
    visits = Fractions().expected_rewards(chain, [{i: 1} for i in states])
    (times,) = Fractions().expected_rewards_from_all(chain, [dict.fromkeys(states, 1)])
    balls = factors.visits() + factors.expected_rewards_from_all(dict.fromkeys(states, arb(1)))
    assert all(holds(ball, true, 11) for ball, true in zip(balls, visits + times, strict=True))


@pytest.mark.parametrize(("products", "digits"), [(10**9, 15), (10**5, 12), (0, 12)])
@settings(max_examples=25, deadline=None, derandomize=True)
@given(absorbing_chains(), st.integers(0, 60))
def test_steps_hold_the_exact_ones(products, digits, chain, t):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sparse, "DENSE_UP_TO", 0)
        patch.setattr(sparse, "MAX_DENSE_STATES", 0)
        patch.setattr(power_iteration, "PRECISE_PRODUCTS", products)
        matrix = [[(max(j, 0), w) for j, w in row] for row in chain.edges]
        (power,) = sparse.Sparse().power(matrix, t, [(0, 1)])
        assert holds(power, Fractions().power(matrix, t, [(0, 1)])[0], digits)
        for question in ("pmf", "cdf"):
            ball = getattr(sparse.Sparse(), question)(chain, t)
            assert holds(ball, getattr(Fractions(), question)(chain, t), 11)


@pytest.mark.parametrize(("t", "digits"), [(7, 15), (60, 14), (10**6, 5)])
def test_a_quick_end_keeps_the_digits_of_its_tail(solver, t, digits):
    stay = R(1, 1001)
    chain = chain_of([[(1, R(1))], [(1, stay), (HIT, 1 - stay)]])
    assert holds(solver.pmf(chain, t), arb(1001) ** (1 - t) * 1000, digits)


def test_a_fair_walk_has_all_its_digits_from_floats():
    size = 3000  # from a reflecting end, the other is size · (size + 1) steps away
    rows = [
        {max(i - 1, 0): arb(0.5), i + 1 if i + 1 < size else HIT: arb(0.5)} for i in range(size)
    ]
    assert holds(sum(SparseLU(rows).visits()), size * (size + 1))


def test_a_grid_is_left_to_floats():
    side = 20
    steps = (1, -1, side, -side)
    rows = [{(i + d) % side**2: arb(0.2) for d in steps} | {HIT: arb(0.2)} for i in range(side**2)]
    assert GthFactors.of(rows) is None
    assert holds(sum(SparseLU(rows).visits()), 1 / arb(0.2))


@pytest.mark.parametrize("p_b", ["3/10", "1/10000", "1/1000000000000"])
def test_a_long_cut_off_has_its_mean(p_b):
    # Each pass waits 1 / p_a, succeeds with 1 − (1 − p_b)^c, and tries 1 / p_b times in all.
    p = fmpq(p_b)
    mean = 3 / (1 - (1 - p) ** 2000) + 1 / p
    assert holds(sparse.Sparse().mean(stages(2000, R(1, 3), R(p_b))), mean)


def test_a_state_too_rare_for_floats_has_its_visits():
    (visits,) = sparse.Sparse().expected_rewards(stages(2000, ONE, R(1, 2)), [{2000: arb(1)}])
    assert holds(visits, fmpq(2, 2**2000 - 1))


@pytest.mark.parametrize("p_b", [R(9, 10), R(1, 10_000)])
def test_a_long_cut_off_has_its_distribution(p_b):
    # With p_a = 1, every step is a try but each 1,301st. The first mass is near 1e-1400.
    solver, chain, q = sparse.Sparse(), stages(1300, ONE, p_b), fmpq(str(1 - p_b))
    assert holds(solver.pmf(chain, 1400), q**1397 * (1 - q))
    assert holds(solver.pmf(chain, 1302), 0)
    assert holds(solver.cdf(chain, 1400), 1 - q**1398)
    tries = math.ceil(math.log(0.85) / math.log(1 - p_b))
    assert solver.quantile(chain, R(15, 100)) == tries + math.ceil(tries / 1300)


def test_dense_balls_give_a_mass_that_is_too_small_for_floats(monkeypatch):
    monkeypatch.setattr(sparse, "DENSE_UP_TO", 0)
    p = R(1, 10**9)
    rows = [[(i + 1 if i < 49 else HIT, p), (0, 1 - p)] for i in range(50)]
    assert holds(sparse.Sparse().pmf(chain_of(rows), 50), fmpq(1, 10**450))


def test_a_mass_is_zero_only_where_no_path_is(solver):
    rows = [[(i + 1 if i < 49 else HIT, R(1, 10**9)), (0, 1 - R(1, 10**9))] for i in range(50)]
    chain = chain_of(rows)
    assert solver.pmf(chain, 49).is_zero()
    assert solver.pmf(chain, 50).contains(arb(10) ** -450)


def test_a_far_cdf_needs_no_more_steps_than_its_digits(solver):
    assert holds(solver.cdf(stages(500, ONE, R(1, 2)), 10**12), 1)


def test_a_quantile_may_equal_a_cdf(solver):
    assert solver.quantile(stages(500, ONE, R(1, 3)), R(5, 9)) == 3


def test_the_last_quantile_is_the_longest_path(solver):
    half = R(1, 2)
    assert solver.quantile(chain_of([[(HIT, half), (1, half)], [(HIT, ONE)]]), ONE) == 2
    with pytest.raises(InfiniteError):
        solver.quantile(stages(5, half, half), ONE)


def test_a_trap_bounds_the_quantiles(solver):
    third = R(1, 3)
    chain = chain_of([[(HIT, third), (0, third), (1, third)], [(1, ONE)]])
    assert solver.quantile(chain, R(45, 100)) == 3  # the cdf is 1/3, 4/9, 13/27, … → 1/2
    assert holds(solver.cdf(chain, 10**9), fmpq(1, 2))
    with pytest.raises(InfiniteError):
        solver.quantile(chain, R(6, 10))


def test_too_many_steps_are_refused(solver, monkeypatch):
    monkeypatch.setattr(sparse, "MAX_PRODUCTS", 1e5)
    with pytest.raises(TooSlowError, match=r"can be followed for 2. steps"):
        solver.pmf(stages(100, R(1, 3), R(1, 1000)), 10**6)


NARROW = """
import numpy as np
np.longdouble = np.float64
import qrsym
from qrsym.solvers import sparse
sparse.DENSE_UP_TO, sparse.GthFactors.of = 0, lambda rows: None
model = qrsym.model("swap-asap:links=4,cutoff=3")
print(model.digits("latency", p="exp(-7)", p_s=0.5))
"""


def test_a_narrow_longdouble_costs_no_digit():
    run = subprocess.run([sys.executable, "-c", NARROW], capture_output=True, text=True, check=True)
    model = qrsym.model("swap-asap:links=4,cutoff=3")  # small enough for dense balls
    assert run.stdout.strip() == model.digits("latency", p="exp(-7)", p_s=0.5)


def test_no_source_names_a_float_whose_width_depends_on_the_machine():
    wide = re.compile(r"longdouble|longfloat|float96|float128|complex256")
    root = Path(qrsym.__file__).parent
    files = [path for path in root.rglob("*") if path.suffix in {".py", ".j2", ".jinja"}]
    assert not [x.name for x in files if wide.search(x.read_text("utf-8"))]
