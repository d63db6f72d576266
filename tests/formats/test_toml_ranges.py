"""Ranges in state names, written out at numbers for the sizes."""

import tomllib

import pytest
from sympy import Rational

import qrsym
from qrsym import InputError

LADDER = {"s[k = 0..n-1]": {"s[k+1]": "p", "s[k]": "rest"}}


def chain(rows, start="s[0]", success="s[n]", **more):
    return qrsym.model({"start": start, "success": success, "transitions": rows, **more})


def test_a_grid_of_two_ranges_is_an_ordinary_chain():
    rows = {
        "s[i = 0..n-1, j = 0..c-1]": {"s[i+1, j]": "1/2", "s[i, j+1]": "1/2"},
        "s[n, j = 0..c-1]": {"s[n, j+1]": 1},
        "s[i = 0..n-1, c]": {"s[i+1, c]": 1},
    }
    model = chain(rows, "s[0, 0]", "s[n, c]")
    assert model.parameters == ("c", "n")
    assert model.exact("latency-pmf", n=12, c=11, t=23) == 1  # every path has n + c steps


def test_a_range_may_end_at_an_earlier_index_and_be_empty():
    rows = {"s[i = 1..n, j = 1..i]": {"s[i, j-1]": 1}, "s[i = 1..n, 0]": {"s[i-1, i-1]": 1}}
    model = chain(rows | {"t[k = 5..n]": {"t[k]": 1}}, "s[n, n]", "s[0, 0]")
    assert model.value("latency", n=4) == 5 + 4 + 3 + 2


def test_labels_spaces_and_letter_case_do_not_matter():
    rows = {
        "s[k=0:n-1, left]": {"S[ k + 1 , right ]": 1},
        "s[k in 1..n, right]": {"s[k,left]": 1},
    }
    model = chain(rows, "s[0, left]", "s[n, left]")
    assert (model.parameters, model.value("latency", n=3)) == (("n",), 6)


def test_a_list_has_one_parameter_for_each_index():
    rows = {"s[k = 0..n-1]": {"s[k+1]": "p[k+1]", "s[0]": "rest"}}
    model = chain(rows, quantities={"twice": "2 * latency"}, defaults={"n": 2})
    assert model.exact("twice", p_1="1/2", p_2="2/5", p_3="1/4") == 68
    assert set(map(str, model.formula("latency", n=2).expr.free_symbols)) == {"p_1", "p_2"}


def test_a_success_range_may_deliver_as_many_pairs_as_its_index():
    rows = {"s[k = 0..n-1]": {"s[k+1]": "1/2", "got[k+1]": "1/2"}, "s[n]": {"got[n]": 1}}
    model = chain(rows, success={"got[k = 1..n]": "k"})
    assert model.exact("throughput", n=2) == Rational(3, 2) / Rational(7, 4)


@pytest.mark.parametrize(
    ("rows", "at", "message"),
    [
        (
            LADDER | {"s[2]": {"s[0]": 1}},
            5,
            r'"s\[2\]" has two rows.*"s\[k = 0..n-1\]" and "s\[2\]"',
        ),
        (LADDER | {"s[2]": {"s[0]": 1}}, 10**9, "overlap"),
        (LADDER | {"s[2]": {"s[0]": 1}}, "n", "overlap|two rows"),
        (LADDER | {"s[90]": {"s[0]": 1}}, 10**9, "overlap"),
        ({"s[k = 0..n-2]": {"s[k+1]": 1}}, 4, r'"s\[2\]".* leads to "s\[3\]", which has no row'),
        ({"s[k = 0..n-2]": {"s[k+1]": 1}}, "n", "which has no row"),
        ({"s[k = 1..n-1]": {"s[k+1]": 1}}, 4, "the start.*has no row"),
        (LADDER, 2.5, "n must be a whole number"),
        (LADDER, -1, "n must be a whole number"),
        (LADDER | {"t[k = 0..n/2]": {"s[0]": 1}}, 3, "3/2.*not a whole number"),
        (LADDER | {"t[i = 0..n, j = 0..n]": {"s[0]": 1}}, 10**6, "past the limit of 50,000 states"),
        ({"s[0..n-1]": {"s[1]": 1}}, 3, "needs an index"),
        ({"s[k = 0..inf]": {"s[k+1]": 1}}, 3, "give B=inf"),
        (LADDER | {"t": {"s[k]": 1}}, 3, "k is the index of another range"),
        (LADDER | {"t": {"s[j = 0..n]": 1}}, 3, "must be one state"),
        ({"s[k = 0..n-1]": {"s[k+1]": "p[k]", "s[k]": "1 - p"}}, 3, "both a list"),
    ],
)
def test_a_fault_gets_one_clear_message(rows, at, message):
    with pytest.raises(InputError, match=message):
        chain(rows).formula("latency", n=at).text()


def test_a_target_needs_no_row_where_its_entry_is_zero():
    rows = {"s[k = 0..n-1]": {"s[k-1]": "k/n", "s[k+1]": "rest"}}
    assert chain(rows).value("latency", n=2) == 4


@pytest.mark.parametrize("at", [{}, {"B": 2}, {"k": "j"}])
def test_an_export_reads_back_with_its_ranges_or_written_out(at):
    tables = tomllib.loads(qrsym.export("switch", "toml", at))
    assert any(".." in name for name in tables["rates"]) == ("B" not in at)
    values = {"B": 2, "mu": 1, at.get("k", "k"): 4}
    model = qrsym.model(tables)
    assert model.exact("throughput", **{x: values[x] for x in model.parameters}) == Rational(48, 25)


def test_other_formats_need_a_number_for_the_size():
    with pytest.raises(InputError, match="B=NUMBER"):
        qrsym.export("buffered", "prism")
    assert "queue[-2]" in qrsym.export("buffered", "dot", {"B": 2})
