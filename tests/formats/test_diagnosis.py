"""An error blames what is wrong in a table as its author sees it."""

import pytest
from sympy import Rational

from qrsym import InputError

pytestmark = pytest.mark.filterwarnings("error")
VOLUMES = "a,a,7,1.5\na,b,3,2.5\nb,b,6,0.5\nb,c,4,1"


@pytest.mark.parametrize(
    ("text", "layout", "state"),
    [
        (",b,c\na,p,\nb,rest,p * (1 - r)\nc,,", None, "a"),
        (",b,z\na,.25,0\nb,0,.5\nz,0,0", None, "a"),
        (",a,z\na,.75,0\nb,.5,.5\nz,0,0", None, "b"),
        (",a,b\na,1-p,p\nb,q,\nz,,", None, "z"),
        (",a,b\na,rest,p\nb,rest,q\nz,,", None, "z"),
        (",a,b\na,-2,2\nb,1,-4\nz,0,0", None, "z"),
        (",a,b\na,3,1\nb,1,1\nz,0,0", "counts", "z"),
    ],
)
def test_a_missing_column_is_named(table, text, layout, state):
    with pytest.raises(InputError, match=f'the column of state "{state}" is missing'):
        table(text, layout=layout)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (".75,.25\n.5,0\n1,0", "3 rows and 2 columns of entries, so a column is missing"),
        ("a,b\n.75,.25\n.5,0\n1,0", "3 rows and 2 columns of entries, so a column is missing"),
        ("a,.75,.25\nb,.5,0\nz,0,0", "3 rows and 2 columns of entries, so a column is missing"),
        (".75,.25,0\n.5,0,.5", "2 rows and 3 columns of entries, so a row is missing"),
        (".75,.25,0,a\n.5,0,.5,b\n0,0,0,z", "names are in column 4"),
        (".75,.25,0\n.5,0,.5\n0,0,0\na,b,z", "names are in the last row"),
        (".75,a,a\n.25,a,b\n.5,b,a\n.5,b,z", "edges are in columns 2 and 3"),
        ("a,.75,a\na,.25,b\nb,.5,a\nb,.5,z", "edges are in columns 1 and 3"),
        ("from,to\na,a\na,b\nb,a\nb,z", "no column of weights"),
        ("from,to\na,b\nb,z", "no column of weights"),
        (",a,b,won,lost\nbegin,0,.5,.1,.4\nb,.2,0,.3,.5", 'line 2: unknown state "begin"'),
        ("from,probability\na,.5\na,.5\nb,1", 'no column "to"'),
    ],
)
def test_a_flaw_in_the_shape_is_named(table, text, message):
    with pytest.raises(InputError, match=message):
        table(text)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (f"from,to,volume,delay\n{VOLUMES}", "volume, delay"),
        (f"source,target,volume,delay\n{VOLUMES}", "volume, delay"),
        (f"u,v,x,y\n{VOLUMES}", "x, y"),
        (f"from,to,count_1,count_2\n{VOLUMES}", "count_1, count_2"),
        (VOLUMES, "3, 4"),
        ("from,to,volume,delay\n0,0,7,1\n0,1,3,2\n1,1,6,5\n1,2,4,1", "volume, delay"),
    ],
)
@pytest.mark.parametrize("layout", ["counts", "edges,counts"])
def test_of_two_candidate_weights_the_user_chooses_one(table, text, names, layout):
    first = names.split(",")[0]
    with pytest.raises(InputError, match=f'weights of the edges: {names}.*"weight={first}"'):
        table(text, layout=layout)
    # 10/3 + 10/4
    assert table(text, layout=f"weight={first},counts").exact("latency") == Rational(35, 6)


@pytest.mark.parametrize("names", ["p_low,p_high", "probability,rate"])
def test_two_columns_that_each_make_a_chain_are_refused(table, names):
    with pytest.raises(InputError, match=names.replace(",", ", ")):
        table(f"from,to,{names}\na,a,.9,.5\na,z,.1,.5")


def test_counts_beside_probabilities_are_no_rival(table):
    with pytest.warns(UserWarning, match="left out: count"):
        assert table("from,to,count,probability\na,a,8,.9\na,z,2,.1").exact("latency") == 10


def test_nan_among_counts_is_zero_with_a_note(table):
    with pytest.warns(UserWarning, match="NaN are read as 0"):
        model = table(",a,b,c\na,7,3,NaN\nb,NaN,6,4", layout="counts")
    assert model.exact("latency") == Rational(35, 6)


def test_a_list_with_a_footer_and_no_edges_is_refused(table):
    with pytest.raises(InputError, match="no edge is found"):
        table("from,to,probability\nwritten by my simulator\n")
