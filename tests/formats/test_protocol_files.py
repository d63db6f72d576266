"""Protocol files, as people save them and as they get them wrong."""

import csv
import io
import json

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import qrsym
from qrsym import InputError
from qrsym.algebra.parse import parse

TOML = """start = "empty"
success = "done"

[transitions.empty]
half = "p_1"
empty = "rest"

[transitions.half]
done = "p_2"
empty = "1 - p_2"
"""
CSV = ",empty,half,done\nempty,1-p_1,p_1,\nhalf,1-p_2,,p_2\ndone,1-p_1,p_1,\n"
p_1, p_2 = sympy.symbols("p_1 p_2")
MATRIX = sympy.ImmutableMatrix([[1 - p_1, p_1, 0], [1 - p_2, 0, p_2], [1 - p_1, p_1, 0]])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def model(text, kind="toml", encoding="utf-8", **options):
        (folder / f"link.{kind}").write_bytes(text.encode(encoding))
        return qrsym.model(folder / f"link.{kind}", **options)

    return model


encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
line_ends = st.sampled_from(["\n", "\r\n", "\r"])


@given(encodings, line_ends, st.booleans(), st.booleans())
def test_toml_reads_the_same_however_it_was_saved(read, encoding, end, shout, dash):
    text = "# café\n" + TOML.replace(" - ", " – " if dash else " - ")
    for key in ("start", "success", "transitions", "rest") if shout else ():
        text = text.replace(key, key.upper())
    assert read(text.replace("\n", end), "toml", encoding).chain.matrix == MATRIX


@given(
    encodings,
    line_ends,
    st.sampled_from(",;\t"),
    st.sampled_from([[], [[]], [["Mon modèle"], []], [["", "", "", ""]]]),
    st.sampled_from(["{}", " {} "]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from([str, str.upper]),
    st.sampled_from(["0.25", "0,25", "1/4", "25%", "2.5E-01", "2^-2", "0.5**2"]),
)
def test_csv_reads_the_same_however_it_was_saved(
    read, encoding, end, delimiter, above, pad, quoting, case, quarter
):
    rows = [line.split(",") for line in CSV.splitlines()]
    rows = [list(map(case, rows[0])), *([x.replace("p_2", quarter) for x in r] for r in rows[1:])]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=quoting)
    writer.writerows(above + [[pad.format(cell) for cell in row] for row in rows])
    matrix = read(text.getvalue(), "csv", encoding).chain.matrix
    assert matrix == MATRIX.subs(p_2, sympy.Rational(1, 4))


@given(st.sampled_from([("toml", TOML), ("csv", CSV)]), st.data())
def test_a_damaged_file_gives_a_chain_or_an_input_error(read, sample, data):
    kind, text = sample
    place, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 6))
    text = text[:place] + data.draw(st.text('"[]=,;.\n()^-p1 é', max_size=4)) + text[place + cut :]
    try:
        matrix = read(text, kind).formula("matrix").expr
    except InputError as error:
        assert f"link.{kind}" in str(error)
    else:
        assert all(sympy.cancel(sum(row)) == 1 for row in matrix.tolist())


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("toml", '"1 - p_2"', '"1 - p_1"', r'state "half" sums to -p_1 \+ p_2 \+ 1, not 1'),
        (
            "toml",
            'half = "',
            'hlaf = "',
            'row of state "empty": unknown state "hlaf". Did you mean "half"',
        ),
        ("toml", "transitions.half", "transitions.empty", "duplicate row"),
        ("toml", 'start = "empty"', "", "no start state"),
        ("toml", "success", "sucess", 'Did you mean "success"'),
        ("toml", '"p_2"', "p_2", "not valid TOML at `done = p_2`"),
        ("toml", '"p_2"', "\"__import__('os').getcwd()\"", "unknown function"),
        ("toml", '"p_2"', '"p.real"', "not expected"),
        ("toml", '"p_2"', '"p^9^9^9"', "limit"),
        ("toml", '"p_2"', '"(a+b+c+d+e+f)^900"', "limit"),
        ("toml", '"p_2"', f'"{"(" * 50_000}p{")" * 50_000}"', "limit"),
        ("toml", '"p_2"', "[" * 50_000, "limit"),
        ("toml", "\n\n[transitions.half", f"\n#{'x' * 10**7}\n[transitions.half", "10 MB"),
        ("csv", "done,1-p_1", "half,1-p_1", 'line 4: a duplicate row for state "half"'),
        ("csv", "1-p_2,,p_2", "0,5,,0,5", "semicolons"),
        ("csv", CSV, ",a,b\na,1-p,1\nb,p,\n", "transposed"),
    ],
    ids=lambda x: x[:20],
)
def test_an_error_names_the_file_and_the_cause(read, kind, old, new, message):
    with pytest.raises(InputError, match=f"link.{kind}: .*{message}"):
        read({"toml": TOML, "csv": CSV}[kind].replace(old, new), kind).formula("latency").text()


def test_a_probability_that_is_negative_at_the_point_is_named(read):
    model = read(TOML.replace('"p_1"', '"2*p_1"'))
    with pytest.raises(InputError, match=r'link.toml: .*"empty" to "empty" is negative \(-0.5\)'):
        model.value("latency", p_1=0.75, p_2=0.5)
    with pytest.raises(ValueError, match='"empty" to "empty"'):
        model.formula("latency").function()(p_1=[0.1, 0.75], p_2=0.5)


def test_start_and_success_can_be_chosen(read):
    assert read(CSV, "csv", success="half").formula("latency").expr == 1 / p_1
    assert read(CSV, "csv", start="half").exact("latency", p_1=1, p_2=1) == 1


def test_a_state_may_deliver_two_pairs(read):
    text = 'start="a"\nsuccess={one=1,both=2}\n[transitions.a]\none=0.5\nboth=0.25\na="rest"'
    assert read(text).exact("throughput") == 1
    assert read(text).exact("throughput-variance") == sympy.S.Half


@pytest.mark.parametrize(
    "name", ["N", "S", "E", "I", "gamma", "lambda", "η", "np", "q", "tau", "x1"]
)
@pytest.mark.filterwarnings("ignore:.*tau is its own parameter")
def test_any_name_can_be_a_parameter(read, name):
    model = read(TOML.replace("p_1", name))
    formula, at = model.formula("latency"), {name: 0.5, "p_2": 0.25}
    assert model.value("latency", **at) == formula.function()(**at) == 12
    assert sympy.sympify(formula.sympy()) == formula.expr


def test_typeset_arithmetic_is_read():
    assert parse("1 − η·p₁²") == 1 - sympy.Symbol("η") * p_1**2


def test_the_three_forms_of_the_example_are_one_protocol(root, tmp_path):
    fragments = set()
    for kind in ("toml", "csv", "py"):
        qrsym.derive(root / "examples" / f"purification.{kind}", tmp_path / kind)
        fragments.add((tmp_path / kind / "latex" / "purification-latency.tex").read_text())
    assert len(fragments) == 1
    model = qrsym.model(root / "examples" / "purification.csv")
    assert model.exact("latency", p=0.5, loss=0, p_d=0.5) == (2 + 2 + 1) * 2


@given(st.text(st.characters(exclude_categories=["Cs", "Cc", "Cf", "Z", "M"]), min_size=1))
def test_any_state_name_survives_export_and_reading(read, name):
    quoted = json.dumps(f"<{name}>", ensure_ascii=False)
    model = read(TOML.replace("half", quoted))
    again = read(qrsym.export(model, "toml"))
    assert (again.chain.states, again.chain.matrix) == (model.chain.states, MATRIX)


@pytest.mark.parametrize("place", range(4))
def test_an_empty_column_is_a_spacer(read, place):
    rows = [line.split(",") for line in CSV.splitlines()]
    text = "".join(",".join([*row[:place], "", *row[place:]]) + "\n" for row in rows)
    assert read(text, "csv").chain.matrix == MATRIX


def test_a_title_above_the_smallest_table_is_no_header(read):
    assert read("Title,,\n,a,z\na,1-p_1,p_1\nz,,\n", "csv").formula("latency").expr == 1 / p_1
