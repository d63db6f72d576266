import shutil
import subprocess
from xml.etree import ElementTree

import pytest
import sympy

import qrsym

a, b = sympy.symbols("lambda module")
ODD = qrsym.Chain.from_matrix(
    [[1 - a, a, 0], [1 - b**2 / 3, 0, b**2 / 3], [1 - a, a, 0]], ["a&b", 'say "x"\\n', "é\n}"]
)


@pytest.mark.parametrize(
    "name", ["two-link-double", "swap-asap:links=3,cutoff=2", "multiplexed", ODD]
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
