"""What is printed: that it is what an author writes, and that it has the exact value."""

import re
from fractions import Fraction as F
from math import comb

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import qrsym
from qrsym import Chain
from qrsym.algebra.field import Field
from qrsym.algebra.high_powers import HeldPower
from qrsym.typesetting.display import Display
from qrsym.typesetting.markup import ONE, atom, product, total

p, p_a, p_b, decay = sympy.symbols("p p_a p_b decay")


def read(text, **at):
    """The value of a printed formula, in Python's fractions."""
    text = re.sub("(\\w)\u0304(\\w*)", r"(1 - \1\2)", text.replace("where", ""))
    first, *parts = (line.rpartition(" = ") for line in text.splitlines())
    parts = {name.strip(): body for name, _, body in parts}

    class Names(dict):
        def __missing__(self, name):
            return self.setdefault(name, value(parts[name]))

    def value(body):
        return eval(re.sub(r"\b\d+\b", r"_F(\g<0>)", body).replace("^", "**"), {}, names)

    names = Names(at, _F=F, floor=lambda x: F(x // 1))
    return value(first[2])


def assert_exact(model, quantity, most=float("inf"), **at):
    """The printed formula has the exact value at one point, and at most `most` characters."""
    at = {x: F(2 + i, 5 + 3 * i) for i, x in enumerate(model.parameters)} | at
    text = model.formula(quantity).text()
    assert read(text, **at) == model.exact(quantity, **at)
    assert len(text) <= most


def line(model, quantity="latency"):
    """The right-hand side of the first printed line."""
    return qrsym.model(model).formula(quantity).text().splitlines()[0].partition(" = ")[2]


def one_after_the_other(c):
    """Rozpędek et al., arXiv:1705.00043: link b gets c attempts, and a decays in each."""

    def step(tried):
        if tried is None:
            return {0: p_a, None: 1 - p_a}
        return {"S": p_b, tried + 1 if tried + 1 < c else None: 1 - p_b}

    werner = lambda state: decay if isinstance(state, int) else 1  # noqa: E731
    return qrsym.model(Chain.from_rule(step, None, "S", werner=werner))


def all_within(n, c):
    """Praxmeyer, arXiv:1309.3407: n links must all come within c steps of the first."""

    def step(state):
        held, age = state[0], state[1] + bool(state[0])
        for new in range(n - held + 1):
            kept = (held + new, age) if held + new and age < c else (0, 0)
            probability = comb(n - held, new) * p**new * (1 - p) ** (n - held - new)
            yield "S" if held + new == n else kept, probability

    return qrsym.model(Chain.from_rule(step, (0, 0), "S"))


def test_two_links_are_a_sum_of_simple_fractions():
    assert line("two-link") == "(1 + 1/p_l + 1/p_r - 1/(1 - p̄_l*p̄_r))/p_s"


def test_the_slowest_of_three_links_has_its_denominators_whole():
    def step(held):
        for new in range(4 - held):
            yield held + new, comb(3 - held, new) * p**new * (1 - p) ** (3 - held - new)

    # The terms 3/p - 3/(1 - p̄²) are written as one.
    assert line(Chain.from_rule(step, 0, 3)) == "3*p̄/(1 - p̄^2) + 1/(1 - p̄^3)"


@pytest.mark.parametrize("c", [3, 5, 12, 500])
def test_a_cut_off_stays_a_geometric_sum(c):
    assert line(one_after_the_other(c)) == f"1/p_b + 1/(p_a*(1 - p̄_b^{c}))"


@pytest.mark.parametrize("c", [1, 2, 5, 40])
@pytest.mark.parametrize("quantity", ["latency-variance", "throughput-variance", "werner"])
def test_the_other_quantities_of_a_run_are_short_and_exact(c, quantity):
    assert_exact(one_after_the_other(c), quantity, most=260)


@pytest.mark.parametrize("c", [3, 10, 60])
def test_a_run_of_several_states_an_age_is_short_and_exact(c):
    assert_exact(all_within(4, c), "latency", most=250)


def test_praxmeyers_value():
    text = all_within(4, 3).formula("latency").text()
    assert float(read(text, p=F(1, 10))) == pytest.approx(193.888339215805, rel=1e-13)


def test_more_stages_than_can_be_eliminated_have_a_formula():
    """The wait for n successes in a row: Feller, An Introduction to Probability Theory, XIII.7."""
    formula = qrsym.model(Chain.from_rule(lambda i: {i + 1: p, 0: 1 - p}, 0, 2500)).formula(
        "latency"
    )
    assert formula.text() == "L̄/τ = (1 - p^2500)/(p^2500*(1 - p))\n"
    assert formula.expr.subs(p, sympy.S.Half) == 2**2501 - 2


def test_a_large_cut_off_of_two_links_is_one_line():
    short = line("swap-asap:links=2,cutoff=100")
    assert len(short) < 70 and "p̄^100" in short
    assert line("swap-asap:links=2,cutoff=100000") == short.replace("^10", "^10000")
    assert_exact(qrsym.model("swap-asap:links=2,cutoff=100"), "latency-variance", most=250)


def test_a_distillation_in_ten_symbols_has_a_few_named_parts():
    a, b = qrsym.link("p_a", werner="w_a"), qrsym.link("p_b", werner="w_b")
    tree = qrsym.distill(a, b, p="p_d", decay=("d_a", "d_b"), cutoff="c", time="t_d")
    assert_exact(qrsym.model(tree), "latency-variance", most=1500, c=F(3), t_d=F(2))


@pytest.mark.parametrize("name", ["loss", "x"])
def test_a_parameter_that_never_stands_alone_gets_its_complement(name):
    x = sympy.Symbol(name)
    rows = [{i + 1: sympy.expand((1 - x) ** (3 * i + 2)), 0: 0} for i in range(6)]
    rows = [row | {0: sympy.expand(1 - row[i + 1])} for i, row in enumerate(rows)]
    assert_exact(qrsym.model(Chain.from_matrix([*rows, {}])), "latency", most=130)


def test_many_distinct_parameters_are_written_in_the_steps_of_the_elimination():
    def step(i):
        up, down = sympy.symbols(f"u_{i} d_{i}")
        return [(i + 1, up), (max(i - 1, 0), (1 - up) * down), (i // 2, (1 - up) * (1 - down))]

    model = qrsym.model(Chain.from_rule(step, 0, 10))
    assert sum(map(len, model.formula("latency").fraction)) > 500
    assert_exact(model, "latency", most=1200)


def test_a_form_that_cannot_be_proved_is_not_printed(monkeypatch):
    monkeypatch.setattr("qrsym.solvers.repeated_layers.HeldPower", lambda x, n: HeldPower(x, n + 1))
    assert_exact(all_within(4, 10), "latency")


@pytest.mark.parametrize("c", [7, 40])
def test_a_run_may_have_a_probability_that_is_not_rational(c):
    text = one_after_the_other(c).formula("latency", p_b="eta*exp(-L/22)").text()
    assert f"(1 - eta*exp(-L/22))^{c})" in text and len(text) < 80


def test_a_part_that_has_a_name_gets_no_second_one():
    long = total(atom(x) for x in sympy.symbols("a:h"))
    first, second = atom(sympy.Dummy()), atom(sympy.Dummy())
    shown = Display(((ONE, product([first, second, long])),), ((first, long), (second, long)))
    assert [body for _, body in shown.fitted().parts] == [long]


def test_a_root_keeps_its_constant():
    chain = Chain.from_matrix([["1 - p", "p"]] * 2, duration={0: 2, 1: 2})
    assert line(chain, "latency-cv") == "sqrt(1 - p)"
    root = sympy.sqrt(4 * p, evaluate=False)
    assert Field([root]).generators == (root,)


TARGETS = st.sampled_from(["on", "on", "across", "stay", "start", "first", "S"])
STAGE = st.lists(st.tuples(TARGETS, TARGETS), min_size=2, max_size=2)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(STAGE, st.sampled_from([4, 27]), st.sampled_from(["latency", "latency-variance"]))
def test_any_run_has_the_exact_value(stage, length, quantity):
    def step(state):
        age, side = state
        moves = {"on": (age + 1, side), "across": (age + 1, 1 - side), "stay": state}
        moves |= {"start": (0, 0), "first": (1, 0), "S": "S"}
        x = (p_a, p_b)[side]
        targets = [moves["across" if side else "on"], *(moves[name] for name in stage[side])]
        for target, probability in zip(targets, (x, (1 - x) / 2, (1 - x) / 2), strict=True):
            yield "S" if target[0] == length else target, probability

    model = qrsym.model(Chain.from_rule(step, (0, 0), "S"))
    assert_exact(model, quantity)
