from fractions import Fraction

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import qrsym
from qrsym import Chain, InputError
from qrsym.solvers import symbolic

p, q = sympy.symbols("p q")


@st.composite
def chains(draw):
    """Irreducible by a cycle through all states. Some entries are polynomials, some rational."""
    size, rows = draw(st.integers(2, 4)), []
    for i in range(size):
        row = [sympy.Integer(draw(st.integers(0, 2))) for _ in range(size)]
        row[(i + 1) % size] += draw(st.sampled_from([1, 1, p, q * p]))
        rows.append([x / sum(row) for x in row])
    return Chain.from_matrix(sympy.Matrix(rows))


@settings(max_examples=40)
@given(chains())
def test_equilibrium_solves_the_left_eigen_equation_and_inverts_the_return_time(chain):
    pi = chain.stationary()
    assert (pi * chain.matrix - pi).applyfunc(sympy.cancel).is_zero_matrix
    assert sympy.cancel(sum(pi)) == 1
    for state in chain.states:
        assert sympy.cancel(chain.return_time(state) * pi[state]) == 1


@settings(max_examples=40)
@given(chains(), st.sampled_from([0, symbolic.ELIMINATION_BUDGET]))
def test_elimination_and_interpolation_agree_with_a_plain_sympy_solve(chain, patience):
    point = {p: sympy.Rational(2, 7), q: sympy.Rational(5, 11)}
    last, matrix = len(chain.states) - 1, chain.matrix.subs(point)
    fundamental = (sympy.eye(last) - matrix[:last, :last]).inv()
    mean = fundamental * sympy.ones(last, 1)
    variance = (2 * fundamental - sympy.eye(last)) * mean - mean.multiply_elementwise(mean)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(symbolic, "ELIMINATION_BUDGET", patience)
        assert chain.fundamental(last).subs(point) == fundamental
        for source in range(last):
            assert chain.hitting_mean(source, last).subs(point) == mean[source]
            assert chain.hitting_variance(source, last).subs(point) == variance[source]


@pytest.mark.parametrize("name", ["swap-asap:links=4,cutoff=2", "nested:levels=2", "multiplexed"])
@pytest.mark.parametrize("quantity", ["latency", "latency-variance", "throughput-variance"])
def test_interpolation_gives_the_fraction_that_elimination_gives(name, quantity, monkeypatch):
    fractions = []
    for patience in (0, 1e30):
        monkeypatch.setattr(symbolic, "ELIMINATION_BUDGET", patience)
        fractions.append(qrsym.model(name).formula(quantity).fraction)
    assert fractions[0] == fractions[1]
    assert fractions[0][0].gcd(fractions[0][1]) == 1


def test_a_hundred_states_have_a_closed_form_that_matches_a_solve_in_fractions():
    model = qrsym.model("swap-asap:links=6")
    top, bottom = model.formula("latency").fraction

    def at(poly):
        terms = poly.terms()
        return sum(
            int(c) * Fraction(3, 7) ** int(i) * Fraction(5, 9) ** int(j) for (i, j), c in terms
        )

    assert at(top) / at(bottom) == model.exact("latency", p="3/7", p_s="5/9")


def test_a_cycle_of_three_is_periodic_and_steady():
    chain = Chain.from_matrix([[0, 1, 0], [0, 0, 1], [1, 0, 0]])
    assert (chain.irreducible, chain.period()) == (True, 3)
    assert list(chain.stationary()) == [sympy.Rational(1, 3)] * 3
    assert (chain.hitting_mean(0, 2), chain.hitting_variance(0, 2)) == (2, 0)
    assert qrsym.model(chain).exact("throughput-variance") == 0


def test_several_closed_classes_are_named_and_throughput_is_still_defined():
    rows = [[0, p, 1 - p, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]
    chain = Chain.from_matrix(rows, ["start", "dead", "work", "done"])
    assert chain.classes == (("start",), ("dead",), ("work", "done"))
    assert chain.accessible("start", "done") and not chain.accessible("dead", "done")
    with pytest.raises(InputError, match=r"2 closed classes, \{dead\}, \{work, done\}"):
        chain.stationary()
    model = qrsym.model(chain)
    assert sympy.expand(model.formula("throughput").expr) == (1 - p) / 2
    assert model.formula("latency").expr == sympy.oo
    assert model.exact("latency", p=0) == 2
    assert model.exact("latency-cdf", p="1/4", t=9) == Fraction(3, 4)
    assert [model.value("latency-quantile", p=0.25, q=x) for x in (0.75, 0.8)] == [2, float("inf")]
    for name, values in {"throughput": [0.5, 0.375], "latency": [2, float("inf")]}.items():
        assert model.formula(name).function()([0, 0.25]).tolist() == values
    assert model.value("throughput-variance", p=0.25) == float("inf")


def test_a_transient_start_counts_for_latency_but_not_for_throughput():
    chain = Chain.from_matrix([[1 - q, q, 0], [0, 1 - p, p], [0, 1 - p, p]])
    model = qrsym.model(chain)
    assert list(chain.stationary().applyfunc(sympy.expand)) == [0, 1 - p, p]
    assert sympy.cancel(model.formula("latency").expr - 1 / p - 1 / q) == 0
    assert model.formula("throughput").expr == p
    assert model.formula("throughput-variance").function()(p=0.25, q=0.1) == pytest.approx(3 / 16)


def test_floats_are_the_decimals_that_they_show():
    for matrix in ([[0.9, 0.1], [0.3, 0.7]], sympy.Matrix([[0.9, 0.1], [0.3, 0.7]])):
        assert list(Chain.from_matrix(matrix).stationary()) == [Fraction(3, 4), Fraction(1, 4)]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0.5, 0.6], [1, 0]], '"0" sums to 1.1, not 1'),
        ([[3, 4], [1, 0]], "counts"),
        ([[1 - p, 1], [p, 0]], "transposed"),
        ([[1.5, -0.5], [1, 0]], "negative"),
        ([[1, 0]], "a row and a column"),
        ([[sympy.nan, 1], [1, 0]], "finite"),
    ],
)
def test_a_matrix_that_is_no_chain_is_refused(matrix, message):
    with pytest.raises(InputError, match=message):
        Chain.from_matrix(matrix)


def test_an_endless_rule_meets_the_limit():
    with qrsym.limits(max_states=500), pytest.raises(InputError, match="limit of 500 states"):
        Chain.from_rule(lambda n: {n + 1: 1}, 0, lambda n: False)
