"""Matrices and lists of edges in the forms that people publish. Values are worked out by hand."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import qrsym
from qrsym import InputError

pytestmark = pytest.mark.filterwarnings("error")
FILES = Path(__file__).parent / "files"
MATRIX = sympy.ImmutableMatrix([[3, 1, 0], [2, 0, 2], [3, 1, 0]]) / 4
COUNTS = ",a,b,z\na,30,10,0\nb,5,0,5\nz,3,1,0"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("matrices") / "matrix.csv"

    def model(text, **options):
        file.write_text(text, encoding="utf-8")
        return qrsym.model(file, **options)

    return model


@pytest.mark.parametrize(
    ("name", "latency"),
    [
        ("no-names", 1),
        ("numpy-savetxt", 2.5),
        *((x, 10) for x in ("names-on-top", "float-names", "r-write-csv", "extra-columns")),
        *((x, 10) for x in ("with-totals", "edge-list")),
    ],
)
def test_a_published_form_gives_its_latency(name, latency):
    assert qrsym.model(FILES / f"{name}.csv").value("latency") == pytest.approx(latency, 1e-14)


@pytest.mark.parametrize(
    ("names", "text"),
    [
        ("abz", ",z,a,b\na,0,.75,.25\nb,.5,.5,0\nz,0,.75,.25"),
        ("abz", "a b z\na .75 .25 0\nb .5 0 .5\nz .75 .25 0"),
        ("abz", "a;0,75;0,25;0\nb;0,5;0;0,5\nz;0,75;0,25;0"),
        ("012", "# a b z\n7.5e-01 2.5e-01 0.0e+00\n0.5 0 0.5\n0.75 0.25 0\n# end"),
        ("abz", ",a,b,z\n0,75%,25%,\n1,50%,,50%\n2,75%,25%,"),
        ("abz", ",V1,V2,V3\na,.75,.25,0\nb,.5,0,.5\nz,.75,.25,0"),
        ("abz", ",a,b,z,All\na,.75,.25,0,1\nb,.5,0,.5,1\nz,.75,.25,0,1\nAll,2,.5,.5,3"),
        ("abz", "a,b,z,Sum\n.75,.25,0,1\n.5,0,.5,1\n.75,.25,0,1\n2,.5,.5,3"),
        ("abz", "Table 2: a chain\n\n,a,b,z,why\na,.75,.25,0,first try\nb,.5,0,.5,\nSource: us"),
        ("abz", "| | a | b | z |\n|---|---|---|---|\n| a | 3/4 | 1/4 | – |\n| b | 1/2 | – | 1/2 |"),
        ("abz", " & a & b & z \\\\ \\hline\na & 75\\% & 25\\% & 0 \\\\\nb & $1/2$ & 0 & .5 \\\\"),
        ("abz", ",a,b,z\na,.75,.25,NaN\nb,.5,NA,.5\nz,nan,nan,nan"),
        ("abz", "from,to,p\na,a,.75\na,b,.25\na,z,NaN\nb,a,.5\nb,z,.5"),
        ("abz", "z,b,a,name\n0,.25,.75,a\n.5,0,.5,b\n0,0,0,z"),
        ("abz", "a,state,b,z\n.75,a,.25,0\n.5,b,0,.5\n0,z,0,0"),
        ("012", "dtmc\n0 0 .75\n0 1 .25\n1 0 .5\n1 2 .5"),
        ("123", "STATES 3\nTRANSITIONS 4\n1 1 .75\n1 2 .25\n2 1 .5\n2 3 .5"),
        ("abz", "a a 0.75\na b 0.25\nb a 0.5\nb z 0.5"),
        ("abz", "a a {'weight': 0.75}\na b {'weight': 0.25}\nb a {'weight': 0.5}\nb z 0.5"),
        ("abz", ",weight,target,source\n0,.25,b,a\n1,rest,a,a\n2,.5,z,b\n3,.5,a,b"),
        ("abz", "Var1,Var2,Freq\na,a,.75\na,b,.25\nb,a,.5\nb,z,.5"),
        ("123", "state,next_state,p\n1,1.0,.75\n1,2.0,.25\n2,1.0,.5\n2,3,.5"),
        ("123", "0,1,2,3\n1,.75,.25,0\n2,.5,0,.5\n3,.75,.25,0"),
        ("123", "     [,1] [,2] [,3]\n[1,] 0.75 0.25 0\n[2,] 0.5 0 0.5\n[3,] 0.75 0.25 0"),
        ("012", ",X2,X0,X1\n0,0,.75,.25\n1,.5,.5,0\n2,0,.75,.25"),
        ("012", "0,1,2\n.75,.25,0\n.5,0,.5\n.75,.25,0"),
        ("012", "P = [0.75 0.25 0; 0.5 0 0.5; 0.75 0.25 0];"),
        ("012", "% P, 3 states\n   0,75   0,25   0\n   0,5   0   0,5\n   0,75   0,25   0"),
        ("012", "```csv\n.75,.25,0\n.5,0,.5\n.75,.25,0\n```"),
        ("012", "rest,1/4,\nrest,,1/2\nrest,1/4,"),
    ],
    ids=lambda x: x[:24],
)
def test_every_layout_gives_the_same_chain(read, names, text):
    chain = read(text).chain
    assert (chain.matrix, chain.origin, chain.pairs) == (MATRIX, 0, (0, 0, 1))
    assert "".join(name.strip("[,]") for name in chain.states) == names


@given(st.integers(2, 6), st.integers(0, 10**6), st.sampled_from([np.float64, np.float32]))
def test_normalised_counts_are_rescaled_in_silence(read, size, seed, kind):
    counts = np.random.default_rng(seed).integers(1, 99, (size, size)).astype(kind)
    matrix = counts / counts.sum(1, keepdims=True)
    chain = read("\n".join(" ".join(f"{x:.18e}" for x in row) for row in matrix)).chain
    assert np.array(chain.matrix, float) == pytest.approx(matrix, 1e-6)


def test_a_rounded_row_is_rescaled_with_a_note():
    with pytest.warns(UserWarning, match=r'rescaled.*"empty" \(0.99\)'):
        assert qrsym.model(FILES / "rounded.csv").exact("latency") == sympy.Rational(8, 3)


@pytest.mark.parametrize("row", ["0.3,0.3,0.3", "0.330,0.330,0.330", "0.5,0.48,0", "1,0.01,0"])
def test_more_than_rounding_is_refused(read, row):
    with pytest.raises(InputError, match='state "a" sums to'):
        read(f",a,b,z\na,{row}\nb,0.5,0,0.5")


@pytest.mark.parametrize(
    ("text", "message", "layout", "latency"),
    [
        (",a,b,z\na,.75,.5,.75\nb,.25,0,.25\nz,0,.5,0", "is transposed", "transposed", 10),
        (".75 .5 .75\n.25 0 .25\n0 .5 0", "is transposed", "transposed", 10),
        (
            ".33,.33,.33\n.34,.33,.34\n.33,.34,.33",
            "may be transposed",
            "no-names,transposed",
            3.0001,
        ),
        (COUNTS, "counts", "counts", 10),
        ("from,to,count\na,a,3\na,b,1\nb,a,7\nb,z,7", "counts", "counts", 10),
        ("a,b,z\n75,25,0\n50,0,50\n75,25,0", "percentages", "counts", 10),
        (",1,2,3\n0,0,1,0\n1,0,.5,.5\n2,0,0,1", "two ways", "names-both", 2),
        (",1,2,3\n0,0,1,0\n1,0,.5,.5\n2,0,0,1", "two ways", "names-top", 3),
    ],
    ids=lambda x: str(x)[:12],
)
def test_a_refusal_names_the_layout_that_reads_the_file(read, text, message, layout, latency):
    with pytest.raises(InputError, match=f"{message}.*--layout {layout}"):
        read(text)
    with warnings.catch_warnings(action="ignore"):
        assert read(text, layout=layout).value("latency") == pytest.approx(latency, 0.01)


@pytest.mark.parametrize(
    "command", ["eval latency", "show latency", "export --format dot", "derive --out"]
)
def test_each_command_takes_the_layout(run, tmp_path, command):
    name, *rest = command.split()
    file = Path(shutil.copy(FILES / "rounded-transposed.csv", tmp_path))
    arguments = [name, file, *rest, *[tmp_path / "out"] * (name == "derive")]
    status, _, err = run(*arguments)
    assert status == 2 and "transposed" in err
    with warnings.catch_warnings(action="ignore"):
        assert run(*arguments, "--layout transposed")[0] == 0


def test_a_header_that_numpy_made_a_comment_can_name_the_success(read):
    assert read("# a b z\n.75 .25 0\n.5 0 .5\n1 0 0", success="b").exact("latency") == 4


def test_names_that_could_be_entries_or_totals_stay_names(read):
    assert read(",0,1\n0,0.25,0.75\n1,,").exact("latency") == sympy.Rational(4, 3)
    assert read(",none,all\nnone,.01,.99\nall,0,").chain.states == ("none", "all")
    assert read(",00,0\n00,.5,.5\n0,1,0").chain.states == ("00", "0")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b,z\na,.75,.25,0\nb,.5,0,.5\nzz,1,0,0", 'line 4: unknown state "zz"'),
        (",a,z\na,rest,0,1", "semicolons"),
        (",a,b,z\na,rest,.5,\nb,rest,,eta p", "operator is missing"),
        ("from,to,p\na,a,rest\na,z,0,5", "semicolons"),
        ("a,z,.5\na,b,.5\nb,a,1", "give --success z"),
        ("1,2,.5\n1,2,.5\n2,1,1\n3,1,1", '"2" is named twice'),
        (",x,y\na,.5,.5\nb,1,0", "no matrix is found"),
        (",a,b,z\na,rest,NaN,.5\nb,1,0,0", '"NaN" is not a probability'),
        ("a,b,z\n#DIV/0!,.25,0\n.5,0,.5\n1,0,0", 'cannot read "#DIV/0!"'),
        ("from,to,p\na,b,\na,a,.5\nb,z,.5\nb,a,.5", "line 2 needs"),
        ('{"matrix": [[1]]}', "JSON.*TOML or CSV"),
        ("dtmc\nmodule m\n s : [0..1];\nendmodule", "PRISM.*TOML"),
        ("PK\3\4", "Excel.*CSV"),
    ],
    ids=lambda x: x[:16],
)
def test_a_flaw_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_what_is_left_out_or_may_surprise_gets_a_note(read):
    with pytest.warns(UserWarning, match="left out: energy"):
        assert read(",a,z,energy\na,.5,.5,7\nz,1,0,2").exact("latency") == 2
    with pytest.warns(UserWarning, match="success is 1"):
        assert read("0 2 .5\n0 1 .5\n1 0 1\n2 0 1").exact("latency") == 3


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        (",a,b,z\na,-2,2,0\nb,1,-4,3\nz,0,0,0", None),
        ("-2 2 0\n1 -4 3\n2 0 -2", None),
        ("a,b,z\n-2*k,2*k,\nk,-(k+3),3\n,,0", None),
        ("from,to,rate\na,b,2\nb,a,1\nb,z,3", None),
        (",a,b,z\na,,2,\nb,1,,3", "rates"),
        ("-2 1 0\n2 -4 0\n0 3 0", "transposed"),
    ],
)
def test_a_table_of_rates_runs_in_continuous_time(read, text, layout):
    model = read(text, layout=layout)
    # T = 1/2 + 1/4 + T/4
    assert model.exact("latency", **dict.fromkeys(model.parameters, 1)) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [("-2 1 2\n2 -4 0\n0 3 -2", "sum to 0.*transposed"), (",a,z\na,-3,2", "minus the sum")],
)
def test_rates_must_sum_to_zero(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_column_beside_the_edges_is_not_dropped_in_silence(read):
    with pytest.warns(UserWarning, match="left out: duration"):
        read("from,to,probability,duration\na,b,1,5\nb,a,0.25,2\nb,z,0.75,2")


def test_one_rate_needs_no_note(read):
    assert read("from,to,rate\na,z,2").value("latency") == 0.5


def test_rates_in_another_convention_are_named(read):
    turned = ",a,b,z\na,-2,0.5,0\nb,2,-3.5,0\nz,0,3,0"
    with pytest.raises(InputError, match=r"columns sum to 0.*transposed"):
        read(turned)
    assert read(turned, layout="transposed").exact("latency") == sympy.Rational(11, 12)
    with pytest.raises(InputError, match="--layout rates"):
        read(",a,b,z\na,,2,0\nb,0.5,,3\nz,0,0,0")
