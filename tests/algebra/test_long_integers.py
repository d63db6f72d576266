import sys

import pytest
import sympy
from flint import fmpz

import qrsym
from qrsym.algebra.long_integers import allowing_long_integers


@pytest.fixture(autouse=True)
def default_limit():
    """The command line lifts the limit for good, and other tests run it in this process."""
    before = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(4300)
    yield
    after = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(before)
    assert after == 4300


@pytest.mark.parametrize("form", ["latex", "text", "mathematica", "__str__"])
def test_a_formula_holds_a_number_of_any_length(form):
    formula = qrsym.model("single-heralded").formula("latency-pmf", p="1e-10", t=500)
    digits = "".join(filter(str.isdigit, getattr(formula, form)().replace("break[0]", "")))
    assert str(fmpz(10**10 - 1) ** 499) in digits


def test_sympy_reads_such_a_number_back_under_pythons_limit():
    formula = qrsym.model("single-heralded").formula("latency-pmf", p="1e-10", t=500)
    assert sympy.sympify(formula.sympy()) == sympy.Rational((10**10 - 1) ** 499, 10**5000)


def test_so_do_functions_values_and_exports():
    chance = sympy.Rational(10**5000 + 1, 4 * 10**5000)
    model = qrsym.model(qrsym.Chain.from_matrix([[1 - chance, chance], [1, 0]]))
    namespace = {}
    exec(model.formula("latency").python(), namespace)
    assert namespace["latency"]() == model.formula("latency").function()() == 4
    assert model.digits("latency") == "4"
    assert "0" * 4999 + "1" in qrsym.export(model, "prism")


def test_blocks_that_overlap_as_in_two_threads_restore_the_limit():
    first, second = allowing_long_integers(), allowing_long_integers()
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    assert sys.get_int_max_str_digits() == 0
    second.__exit__(None, None, None)


def test_a_long_number_may_stand_inside_a_function():
    chance = sympy.exp(-sympy.Rational(10**5000 + 1, 10**5000))
    model = qrsym.model(qrsym.Chain.from_matrix([[1 - chance, chance], [1, 0]]))
    assert model.digits("latency") == "2.71828182845905"
    assert "0" * 4999 + "1" in model.formula("latency").text()
