import re
import shutil
import subprocess
from itertools import product
from xml.etree import ElementTree

import flint
import pytest
import sympy

import qrsym
from qrsym.algebra.parse import parse
from qrsym.formats.prism import _RESERVED

a, b = sympy.symbols("lambda module")
ODD = qrsym.Chain.from_matrix(
    [[1 - a, a, 0], [1 - b**2 / 3, 0, b**2 / 3], [1 - a, a, 0]], ["a&b", 'say "x"\\n', "é\n}"]
)


@pytest.mark.parametrize(
    "name",
    [
        "two-link-double",
        "swap-asap:links=3,cutoff=2",
        pytest.param("multiplexed", marks=pytest.mark.sweep),
        ODD,
    ],
)
def test_storm_reaches_our_latency_from_the_prism_export(name, tmp_path):
    stormpy = pytest.importorskip("stormpy", reason="stormpy is not installed: run `make peers`")
    model = qrsym.model(name)
    (tmp_path / "chain.pm").write_text(qrsym.export(model, "prism"))
    program = stormpy.parse_prism_program(str(tmp_path / "chain.pm"))
    (task,) = stormpy.parse_properties('R{"steps"}=? [F "success"]', program)
    built = stormpy.build_model[stormpy.RationalFunction](program, [task])
    text = str(stormpy.model_checking(built, task).get_value(built.initial_states[0]))
    theirs = sympy.sympify(text.replace("lambda", "a_"), {"a_": a, "module_": b})
    assert sympy.cancel(theirs - model.formula("latency").expr) == 0


@pytest.mark.parametrize(
    "name", ["two-link", "nested:levels=2", "multiplexed", "swap-asap:cutoff=2"]
)
def test_toml_reads_back_to_the_same_chain(name, tmp_path):
    (tmp_path / "chain.toml").write_text(qrsym.export(qrsym.model(name), "toml"))
    old, new = qrsym.model(name).chain, qrsym.model(tmp_path / "chain.toml").chain
    assert (new.states, new.start, new.pairs) == (old.states, old.start, old.pairs)
    assert (new.matrix - old.matrix).expand().is_zero_matrix


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
def test_graphviz_draws_names_and_probabilities_as_text():
    source = qrsym.export(qrsym.model(ODD), "dot").encode()
    drawing = ElementTree.fromstring(subprocess.check_output(["dot", "-Tsvg"], input=source))
    texts = {node.text for node in drawing.iter("{http://www.w3.org/2000/svg}text")}
    assert {"a&b", 'say "x"\\n', "é", "}", "lambda", "module^2/3"} <= texts


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
def test_graphviz_draws_long_labels_whole():
    long, name = sympy.Rational(7**4900 // 3, 7**4900), 'é"\\' * 9000
    chain = qrsym.Chain.from_matrix([[1 - long**3, long**3], [1, 0]], [name, "done"])
    source = qrsym.export(qrsym.model(chain), "dot").encode()
    drawn = subprocess.run(["dot", "-Tsvg"], input=source, capture_output=True, check=True)
    assert not drawn.stderr
    nodes = ElementTree.fromstring(drawn.stdout).iter("{http://www.w3.org/2000/svg}text")
    text = "".join(node.text for node in nodes)
    assert name in text
    assert str(flint.fmpz(7) ** 14700) in text


NUMBERS = ["1e-10", "0.3678794412", "1/2147483648", "2147483647/3^21", "1-1/7^400", "1e-400"]


def one_round(chance):
    return qrsym.model(qrsym.Chain.from_matrix([[1 - chance, chance], [1, 0]]))


@pytest.mark.parametrize("number", NUMBERS)
def test_prism_reads_each_number_as_a_32_bit_integer_or_a_finite_double(number):
    chance = parse(number)
    source = re.sub("//.*", "", qrsym.export(one_round(chance), "prism"))
    # REG_INT and REG_DOUBLE of PrismParser.jj, which go to Integer.parseInt and Double.parseDouble.
    for literal in re.findall(r"[0-9]*\.?[0-9]+", source):
        assert float(literal) < (float("inf") if "." in literal else 2**31)
    top, bottom = re.search(r"\+ \((.*)/(.*)\) : \(state'=1\)", source).groups()
    assert float(top) / float(bottom) == pytest.approx(float(chance), rel=1e-15, abs=0)


@pytest.mark.parametrize("number", NUMBERS)
def test_storm_reads_those_numbers_exactly(number, tmp_path):
    stormpy = pytest.importorskip("stormpy", reason="stormpy is not installed: run `make peers`")
    (tmp_path / "chain.pm").write_text(qrsym.export(one_round(parse(number) * a), "prism"))
    program = stormpy.parse_prism_program(str(tmp_path / "chain.pm"))
    (task,) = stormpy.parse_properties('R{"steps"}=? [F "success"]', program)
    built = stormpy.build_model[stormpy.RationalFunction](program, [task])
    text = str(stormpy.model_checking(built, task).get_value(built.initial_states[0]))
    assert sympy.sympify(text.replace("lambda", "1")) == 1 / parse(number)


@pytest.mark.parametrize("word", ["".join(x) for x in product("PR", *[["min", "max"]] * 2)])
def test_no_constant_is_one_of_prisms_keywords(word):
    assert f"const double {word}_;" in qrsym.export(one_round(sympy.Symbol(word)), "prism")


def test_storm_reads_names_that_are_keywords_or_start_as_one(tmp_path):
    stormpy = pytest.importorskip("stormpy", reason="stormpy is not installed: run `make peers`")
    names = sympy.symbols([word + end for word in _RESERVED.split() for end in ("", "_a")])
    rows = [{i + 1: x, 0: 1 - x} for i, x in enumerate(names)]
    model = qrsym.model(qrsym.Chain.from_matrix([*rows, {0: 1}]))
    (tmp_path / "chain.pm").write_text(qrsym.export(model, "prism"))
    assert len(stormpy.parse_prism_program(str(tmp_path / "chain.pm")).constants) == len(names)


def timed(**more):
    """The timed chain of docs/protocols.md: latency t_a/p_a + t_b/p_b."""
    rows = [{"held": "p_a", "empty": "1 - p_a"}, {"done": "p_b", "held": "1 - p_b"}, {}]
    werner = {"held": "decay", "done": "w_0^2"}
    return qrsym.Chain.from_matrix(rows, ["empty", "held", "done"], werner=werner, **more)


TIMED = timed(duration={"empty": "t_a", "held": "t_b"})
AT = {"p_a": "1/4", "p_b": "1/5", "t_a": 2, "t_b": "1/2", "decay": "9/10", "w_0": 1}
RATES = qrsym.Chain.from_matrix(
    [[-3, 1, 2, 0], [0.5, -2.5, 0, 2], [0.5, 0, -1.5, 1], [0, 0, 0, 0]], rates=True
)
with pytest.warns(UserWarning, match="ignores the time spent there"):
    MIXED = timed(duration={"empty": 3}, rates=["held"])
LINK = qrsym.link("p", werner="w_0")
BETTER = qrsym.distill(LINK, LINK, decay="decay", cutoff=4)
BETTER_AT = {"p": "1/5", "w_0": "9/10", "decay": "19/20"}


# The values are those of a hand calculation, and of the reference tables in tests/protocols/.
@pytest.mark.parametrize(
    ("source", "at", "format", "question", "expected"),
    [
        (TIMED, AT, "prism", 'R{"time"}=? [F "success"]', 21 / 2),
        (TIMED, AT, "prism", 'R{"steps"}=? [F "success"]', 4 + 5),
        (TIMED, AT, "prism-fidelity", 'P=? [!"success" U "intact"]', 9 / 14),
        (RATES, {}, "prism", 'R{"time"}=? [F "success"]', 41 / 32),
        (RATES, {}, "prism", 'R{"pairs"}=? [LRA]', 32 / 41),
        (BETTER, BETTER_AT, "prism", 'R{"time"}=? [F "success"]', 3798125000 / 388739077),
        (BETTER, BETTER_AT, "prism-fidelity", 'P=? [!"success" U "intact"]', 348480696 / 388739077),
    ],
)
def test_storm_reproduces_times_rates_and_fidelities(
    source, at, format, question, expected, tmp_path
):
    stormpy = pytest.importorskip("stormpy", reason="stormpy is not installed: run `make peers`")
    (tmp_path / "chain.pm").write_text(qrsym.export(source, format, at))
    program = stormpy.parse_prism_program(str(tmp_path / "chain.pm"), prism_compatibility=True)
    (task,) = stormpy.parse_properties(question, program)
    built = stormpy.build_model(program, [task])
    found = stormpy.model_checking(built, task).get_value(built.initial_states[0])
    assert found == pytest.approx(expected, rel=1e-5)


def test_prism_has_no_model_of_rates_among_steps():
    with pytest.raises(qrsym.InputError, match="mixes rates with steps"):
        qrsym.export(MIXED, "prism")


@pytest.mark.parametrize(
    "source",
    [
        *(TIMED, RATES, MIXED, BETTER, "two-link", "nested:levels=2", "nested:levels=6"),
        "swap-asap:links=3,cutoff=1",
        qrsym.swap(BETTER, qrsym.link("q_b", time=2), decay=("decay", 0.5), cutoff=3, time=1),
    ],
)
@pytest.mark.filterwarnings("ignore:the Werner entry of")
def test_toml_reads_back_with_its_fidelity_its_times_and_its_defaults(source, tmp_path):
    old = qrsym.model(source)
    (tmp_path / "again.toml").write_text(qrsym.export(old, "toml"))
    new = qrsym.model(tmp_path / "again.toml")
    assert set(new.parameters) == set(old.parameters)
    needed = [p for p in old.protocol.parameters if p.default is None]
    at = {p.name: sympy.Rational(3 + i, 7 + i) for i, p in enumerate(needed)}
    for quantity in {"latency", "latency-variance", "werner"} & set(old.quantities):
        assert new.value(quantity, **at) == pytest.approx(old.value(quantity, **at), rel=1e-9)


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
def test_graphviz_draws_a_tree_as_a_tree(root):
    source = qrsym.export(root / "examples" / "distilled.toml", "dot").encode()
    lines = subprocess.check_output(["dot", "-Tplain"], input=source, text=False).splitlines()
    kinds = [line.split()[0] for line in lines]
    assert (kinds.count(b"node"), kinds.count(b"edge")) == (7, 6)
    assert source.count(b"better: distill") == 2


def test_a_deep_tree_is_drawn_with_each_subtree_once():
    assert qrsym.export("nested:levels=40", "dot").count("->") == 2 * 40
