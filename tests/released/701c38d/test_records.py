"""Names, signatures, models, functions and commands, against what 701c38d gave."""

import inspect
import json
import operator
from pathlib import Path

import numpy as np
import pytest
import qrsym_formulae
import sympy
from numpy.testing import assert_allclose

import qrsym

FILES = Path(__file__).parent / "files"
EXPORTED = {
    "two_link": "two-link",
    "nested": "nested:levels=1",
    "swap_asap": "swap-asap:links=3,cutoff=2",
    "ideal_swap": "ideal-swap:links=3",
    **{stem: f"inputs/{stem}.toml" for stem in ("timed", "rates", "mixed", "uneven")},
}


def records(path):
    return {key: x for key, x in json.loads(path.read_bytes()).items() if key != "source"}


SIGNATURES, MODELS, FUNCTIONS, COMMANDS = (
    records(FILES / f"{name}.json") for name in ("signatures", "models", "functions", "commands")
)
FIRST_MODELS = records(FILES.parents[1] / "files" / "models.json")


def commands(name):
    return [line for line in COMMANDS if line.startswith(name)]


@pytest.mark.parametrize("files", [FILES.parents[1] / "files", FILES], ids=["7e9a8e5", "701c38d"])
def test_every_generated_file_keeps_its_name(files):
    generated = Path(qrsym_formulae.__file__).parents[1]
    names = (files / "generated.txt").read_text(encoding="utf-8").split()
    assert len(names) > 150
    assert [name for name in names if not (generated / name).is_file()] == []


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_public_name_keeps_its_signature(name):
    assert name.partition(".")[0] in set(qrsym.__all__) & set(dir(qrsym))
    now = dict(inspect.signature(operator.attrgetter(name)(qrsym)).parameters)
    for place, (argument, kind, *default) in enumerate(SIGNATURES[name]):
        # An argument keeps its place if it can be passed by position, and its name if by keyword.
        x = now[argument] if "KEYWORD" in kind else list(now.values())[place]
        assert x.kind.name in (kind, "POSITIONAL_OR_KEYWORD" if "ONLY" in kind else kind)
        assert "POSITIONAL" not in kind or list(now).index(x.name) == place
        assert not default or x.default is not x.empty
        assert default in ([], [None], [repr(x.default)])
    required = [x for x in now.values() if x.default is x.empty and "VAR" not in x.kind.name]
    assert len(required) <= sum(len(x) == 2 and "VAR" not in x[1] for x in SIGNATURES[name])


@pytest.mark.parametrize("name", MODELS)
def test_a_model_keeps_its_parameters_and_values(here, name):
    model, record = qrsym.model(name), MODELS[name]
    assert model.parameters == tuple(record["parameters"])
    assert set(record["quantities"]) <= set(model.quantities)
    for quantity, (own, expected) in record["values"].items():
        value = model.value(quantity, **record["at"], **own)
        assert_allclose(value, expected, rtol=1e-9, err_msg=quantity)


@pytest.mark.parametrize("by", ["the release", "this version"])
@pytest.mark.parametrize("stem", EXPORTED)
def test_an_exported_model_reads_back_with_its_values(here, stem, by):
    name, path = EXPORTED[stem], FILES / "exported" / f"{stem}.toml"
    if by == "this version":
        path = here / path.name
        path.write_text(qrsym.export(name, "toml"), encoding="utf-8")
    model, record = qrsym.model(path), MODELS[name]
    assert set(model.parameters) == set(record["parameters"])
    values = FIRST_MODELS.get(name, record)["values"] | record["values"]
    for quantity in {"latency", "throughput", "fidelity"} & values.keys():
        assert model.value(quantity, **record["at"]) == pytest.approx(values[quantity][1], 1e-9)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_new_function_keeps_its_arguments_and_values(name, assert_takes):
    record, (home, own) = FUNCTIONS[name], name.split(".")
    module = getattr(qrsym_formulae, home)
    assert home in qrsym_formulae.__all__ and own in module.__all__
    function = getattr(module, own)
    assert_takes(function, record["arguments"], record["defaults"])
    for values, expected in record["calls"]:
        result = function(**dict(zip(record["arguments"], values, strict=True)))
        assert isinstance(result, np.ndarray if np.ndim(expected) else float)
        assert_allclose(result, expected, rtol=1e-10, equal_nan=False, err_msg=str(values))
    points, expected = zip(*record["calls"], strict=True)
    assert_allclose(function(*np.transpose(points)), expected, rtol=1e-10)


@pytest.mark.parametrize("line", commands("show"))
def test_show_prints_an_equal_formula(shell, line):
    old, new = sympy.sympify(COMMANDS[line]), sympy.sympify(shell(line))
    assert new.free_symbols == old.free_symbols
    symbols = sorted(old.free_symbols, key=str)
    for denominator in (11, 17):
        at = {x: sympy.Rational(i + 2, denominator) for i, x in enumerate(symbols)}
        at[sympy.Symbol("c")] = sympy.Integer(denominator - 8)
        assert float(new.xreplace(at)) == pytest.approx(float(old.xreplace(at)), 1e-12)


@pytest.mark.parametrize("line", commands("eval"))
def test_eval_prints_the_same_value(shell, line):
    if "--exact" in line:
        assert shell(line) == f"{COMMANDS[line]}\n"
    else:  # the number of certain digits may change
        tolerance = 1e-7 if "--diff" in line else 1e-8
        assert float(shell(line)) == pytest.approx(float(COMMANDS[line]), tolerance)


@pytest.mark.parametrize("line", commands("optimize"))
def test_optimize_finds_the_same_point(shell, line):
    old, new = json.loads(COMMANDS[line]), json.loads(shell(line))
    assert new["value"] == pytest.approx(old["value"], 1e-8)
    assert new["at"] == pytest.approx(old["at"], 1e-5)
    assert [(x, type(y)) for x, y in new["at"].items()] == [
        (x, type(y)) for x, y in old["at"].items()
    ]
