"""In a table, a state that nothing leaves is absorbing. Values are worked out by hand."""

import math

import pytest
from sympy import Rational

from qrsym import InputError

pytestmark = pytest.mark.filterwarnings("error")
TWO_ENDS = ",begin,mid,won,lost\nbegin,0,0.5,0.1,0.4\nmid,0.2,0,0.3,0.5"


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        (TWO_ENDS, None),
        (TWO_ENDS + "\nwon,,,,\nlost,NaN,NaN,NaN,NaN", None),
        ("Author,Ann,,,\n" + TWO_ENDS, None),
        ("begin,mid,won,lost\n0,.5,.1,.4\n.2,0,.3,.5\n0,0,0,0\n0,0,0,0", None),
        ("begin,0,.5,.1,.4\nmid,.2,0,.3,.5\nwon,0,0,0,0\nlost,0,0,0,0", None),
        (",begin,mid,won,lost\nbegin,0,.2,,\nmid,.5,0,,\nwon,.1,.3,,\nlost,.4,.5,,", "transposed"),
        (",begin,mid,won,lost\nbegin,0,5,1,4\nmid,4,0,6,10", "counts"),
        (",begin,mid,won,lost\nbegin,-10,5,1,4\nmid,4,-20,6,10", None),
        ("begin mid .5\nbegin won .1\nbegin lost .4\nmid begin .2\nmid won .3\nmid lost .5", None),
    ],
    ids=range(9),
)
def test_a_second_end_is_absorbing_in_every_layout(table, text, layout):
    with pytest.warns(UserWarning, match='nothing leaves state "lost", so it is absorbing'):
        model = table(text, success="won", layout=layout)
    # h = 1/10 + (3/10 + h/5)/2
    assert model.exact("success-probability") == Rational(5, 18)
    assert model.value("latency") == math.inf


def test_a_generator_with_two_ends_succeeds_in_its_last_state(table):
    with pytest.warns(UserWarning, match='"dead".*absorbing.*success is the last state, "done"'):
        model = table(",a,b,dead,done\na,-3,2,1,0\nb,1,-2,0,1\ndead,0,0,0,0\ndone,0,0,0,0")
    # h = 2/3 · (1/2 + h/2)
    assert model.exact("success-probability") == Rational(1, 2)


def test_a_last_state_that_is_called_a_failure_is_not_taken_for_the_success(table):
    with pytest.raises(InputError, match=r"--success won.*--success lost"):
        table(TWO_ENDS)


def test_an_absorbing_state_may_be_a_slip_of_the_keys(table):
    with pytest.warns(UserWarning, match='Is "hlaf" a misspelling of "half"'):
        table("a,half,.5\na,a,.5\nhalf,hlaf,.5\nhalf,z,.5")


def test_the_end_of_a_list_of_edges_is_not_taken_for_a_matrix(table):
    text = "a b p\na c rest\nb c p\nb e rest\nc a p\nc b rest\ne c p\ne d rest"
    assert table(text).chain.states == ("a", "b", "c", "e", "d")


def test_in_toml_a_state_without_a_row_is_an_error(table):
    with pytest.raises(InputError, match=r'unknown state "lost".*needs a row of its own'):
        table('start="a"\nsuccess="z"\n[transitions.a]\nz=0.5\nlost=0.5', "chain.toml")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (",a,b,z\na,0,0,0\nb,.5,0,.5", "chain.csv"),
        (",a,b,z\na,1,0,0\nb,.5,0,.5", "chain.csv"),
        (",a,b,z\na,0,0,0\nb,1,-3,2", "chain.csv"),
        ('start="a"\nsuccess="z"\n[transitions.a]\na=1\n[transitions.b]\nz=1', "chain.toml"),
    ],
)
def test_a_start_that_cannot_be_left_is_named_as_the_cause_of_inf(table, text, name):
    with pytest.warns(UserWarning) as notes:
        assert table(text, name).value("latency") == math.inf
    assert any('the start, state "a", cannot be left' in str(x.message) for x in notes)
