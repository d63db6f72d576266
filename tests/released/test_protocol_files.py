"""The forms of TOML and CSV that the release read rightly."""

import pytest
import sympy
from sympy import Matrix, Rational

import qrsym

TOML = """start = "empty"
success = "done"

[transitions.empty]
half = "p"
empty = "rest"

[transitions.half]
done = 0.25
empty = "1 - 1/4"
"""
CSV = ",empty,half,done\nempty,rest,p,\nhalf,0.75,,0.25\ndone,,,\n"
p = sympy.Symbol("p")
MATRIX = Matrix([[1 - p, p, 0], [Rational(3, 4), 0, Rational(1, 4)], [1 - p, p, 0]])
FORMS = {
    "plain.toml": TOML,
    "titled.toml": f'title = "A link"\nname = "link"\ndescription = "Two rounds"\n{TOML}',
    "list.toml": TOML.replace('"done"', '["done"]'),
    "table.toml": TOML.replace('"done"', "{ done = 1 }"),
    "capitals.toml": TOML.replace("start", "Start").replace("transitions", "TRANSITIONS"),
    "cases.toml": TOML.replace('"empty"', '"Empty"').replace("rest", "REST"),
    "own-row.toml": f'{TOML}[transitions.done]\nhalf = "p"\nempty = "1 – p"\ndone = 0\n',
    "inline.toml": 'start = "empty"\nsuccess = "done"\n[transitions]\n'
    'empty = { half = "p", empty = "rest" }\nhalf = { done = "0,25", empty = "rest" }\n',
    "toml.txt": TOML,
    "plain.csv": CSV,
    "csv.txt": CSV,
    "full.csv": ",empty,half,done\nempty,1-p,p,0\nhalf,3/4,0,1/4\ndone,1-p,p,0",
    "corner.csv": f"from/to{CSV}",
    "no-corner.csv": CSV[1:],
    "no-last-row.csv": CSV.replace("done,,,\n", ""),
    "short-rows.csv": CSV.replace(",,,\n", "\n").replace("p,\n", "p\n"),
    "semicolons.csv": CSV.replace(",", ";").replace(".", ","),
    "tabs.tsv": CSV.replace(",", "\t"),
    "bars.csv": CSV.replace(",", "|"),
    "padded.csv": CSV.replace(",", " , "),
    "quoted.csv": "".join('"' + x.replace(",", '","') + '"\n' for x in CSV.splitlines()),
    "quoted-commas.csv": CSV.replace("0.75", '"0,75"').replace("0.25", '"0,25"'),
    "percent.csv": CSV.replace("0.75", "75%").replace("0.25", "2.5E-01"),
    "titled.csv": f"My link,,,\n,,,\n\n{CSV}\n,,,\n",
    "margins.csv": "".join(f",{line},\n" for line in CSV.splitlines()),
    "cases.csv": CSV.replace("\nhalf", "\nHALF"),
}


@pytest.fixture
def read(tmp_path):
    def model(name, text, encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return qrsym.model(tmp_path / name, **options)

    return model


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_same_chain(read, name):
    chain = read(name, FORMS[name]).chain
    assert (chain.states, chain.start, chain.pairs) == (
        ("empty", "half", "done"),
        "empty",
        (0, 0, 1),
    )
    assert chain.matrix == MATRIX


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("name", ["plain.toml", "plain.csv"])
def test_each_encoding_gives_the_same_chain(read, name, encoding, end):
    text = FORMS[name].replace("half =", '"half" =').replace(".half", '."half"')
    chain = read(name, text.replace("half", "moitié").replace("\n", end), encoding).chain
    assert (chain.states, chain.matrix) == (("empty", "moitié", "done"), MATRIX)


@pytest.mark.parametrize(
    "text",
    [
        ",0,1,2\n0,0.5,0.5,0\n1,0.75,0,0.25\n2,0.5,0.5,0\n",  # as pandas writes it
        "0,1,2\n0,0.5,0.5,0\n1,0.75,0,0.25\n2,0.5,0.5,0\n",
        "state,1,2,3\n1,0.5,0.5,0\n2,0.75,0,0.25\n3,0,0,0\n",
        ",00,01,11\n00,0.5,0.5,\n01,0.75,,0.25\n11,,,\n",
        ",from,to,probability\nfrom,0.5,0.5,\nto,0.75,,0.25\nprobability,,,\n",
        ",id,note,total\nid,0.5,0.5,\nnote,0.75,,0.25\ntotal,,,\n",
    ],
)
def test_states_may_be_named_by_numbers_or_by_words_of_a_header(read, text):
    assert read("link.csv", text).exact("latency") == 12


def test_rows_in_another_order_are_matched_by_name(read):
    text = ",a,b,c,d\na,rest,1/2,,\nc,,,rest,1/8\nb,,rest,1/4,\nd,,,,\n"
    assert read("link.csv", text).exact("latency") == 2 + 4 + 8
    text = ",empty,half,done\nhalf,0.75,,0.25\ndone,,,\nempty,rest,p,\n"
    assert read("link.csv", text, start="empty", success="done").exact("latency", p=0.5) == 12


def test_a_state_may_deliver_two_pairs(read):
    text = 'start="a"\nsuccess={one=1,both=2}\n[transitions.a]\none=0.5\nboth=0.25\na="rest"'
    model = read("link.toml", text)
    assert (model.exact("throughput"), model.exact("latency")) == (1, Rational(4, 3))


@pytest.mark.filterwarnings("ignore")
def test_a_success_state_keeps_its_own_row(read):
    model = read("link.csv", ",a,b\na,0.75,0.25\nb,0,1\n")
    assert (model.exact("latency"), model.exact("throughput")) == (4, 1)


@pytest.mark.parametrize(
    "half",
    [
        "2^-1",
        "2**-1",
        "exp(-ln(2))",
        "log(2)/log(4)",
        "sqrt(1/4)",
        "sin(pi/6)",
        "cos(pi/3)",
        "1 − 2·(1/2)²",
    ],
)
def test_a_probability_is_arithmetic(read, half):
    assert read("link.toml", TOML.replace('"p"', f'"{half}"')).value("latency") == pytest.approx(12)


@pytest.mark.parametrize(
    "name", ["N", "E", "I", "lambda", "η", "q", "t", "z", "decay", "w_0", "rate", "duration"]
)
def test_any_name_is_a_parameter(read, name):
    model = read("link.toml", TOML.replace('"p"', f'"{name}"'))
    assert model.parameters == (name,)
    assert model.exact("latency", **{name: 0.5}) == 12
    assert model.formula("latency").function()(**{name: 0.5}) == pytest.approx(12)


def test_a_name_that_is_taken_gets_an_underscore(read):
    model = read("link.csv", ",a,b\na,rest,q*lambda\nb,,\n")
    assert model.value("latency-quantile", q=1, lambda_=0.5, q_=0.9) == 4
    assert model.formula("latency").function()(q=1, lambda_=0.5) == pytest.approx(2)


@pytest.mark.parametrize("name", ["purification.toml", "purification.csv"])
def test_the_example(here, name):
    model = qrsym.model(name)
    assert model.chain.states == ("empty", "one", "two", "done")
    assert model.exact("latency", p=0.5, loss=0.5, p_d=0.5) == (4 + 4 + 1) * 2
