"""Every bundled model and each of its quantities, against what the release gave."""

import json
from pathlib import Path

import pytest
import sympy
from numpy.testing import assert_allclose

import qrsym

RECORDS = json.loads((Path(__file__).parent / "files" / "models.json").read_bytes())
del RECORDS["source"]
EXPORTED = {
    "two_link": "two-link",
    "nested": "nested:levels=2,swap_time=level",
    "swap_asap": "swap-asap:links=3,cutoff=2",
    "multiplexed": "multiplexed:memories=2",
}


@pytest.mark.parametrize("name", RECORDS)
def test_a_model_keeps_its_names_and_values(name, assert_takes):
    model, record = qrsym.model(name), RECORDS[name]
    assert [x for x in model.parameters if x in record["parameters"]] == record["parameters"]
    assert set(record["quantities"]) <= set(model.quantities)
    for quantity, (own, expected) in record["values"].items():
        value = model.value(quantity, **record["at"], **own)
        assert_allclose(value, expected, rtol=1e-10, err_msg=quantity)
    assert model.exact("latency", **record["at"]) == sympy.Rational(record["exact"])
    assert_takes(model.formula("latency").function(), **record["function"])


@pytest.mark.parametrize("name", [name for name in RECORDS if "states" in RECORDS[name]])
def test_a_chain_keeps_its_states_in_their_order(name):
    chain = qrsym.model(name).chain
    assert list(map(str, chain.states)) == RECORDS[name]["states"]
    assert list(chain.pairs) == RECORDS[name]["pairs"]


@pytest.mark.parametrize("by", ["the release", "this version"])
@pytest.mark.parametrize("stem", EXPORTED)
def test_an_exported_model_reads_back_with_the_released_parameters(here, stem, by):
    path, record = here / "exported" / f"{stem}.toml", RECORDS[EXPORTED[stem]]
    if by == "this version":
        path.write_text(qrsym.export(EXPORTED[stem], "toml"), encoding="utf-8")
    at = {name: x for name, x in record["at"].items() if name not in ("w_0", "decay")}
    model = qrsym.model(path)
    assert model.exact("latency", **at) == sympy.Rational(record["exact"])
    assert model.value("throughput", **at) == pytest.approx(
        record["values"]["throughput"][1], 1e-10
    )


@pytest.mark.parametrize(
    ("family", "at", "member"),
    [
        ("nested:swap_time=level", {"k": 2}, "nested:levels=2,swap_time=level"),
        ("nested:swap_time=instant", {"levels": 2}, "nested:levels=2,swap_time=instant"),
        ("two-link", {"rounds": 2}, "two-link-double"),
        ("multiheralded", {}, "multiheralded:rounds=4"),
        ("swap-asap", {"links": 3, "cutoff": 2}, "swap-asap:links=3,cutoff=2"),
        ("multiplexed", {"memories": 2}, "multiplexed:memories=2"),
    ],
)
def test_a_value_picks_a_member_of_a_family(family, at, member):
    exact = qrsym.model(family).exact("latency", **at, **RECORDS[member]["at"])
    assert exact == sympy.Rational(RECORDS[member]["exact"])


def test_defaults_need_no_value():
    assert qrsym.model("nested:levels=1").exact("latency", p=0.5) == sympy.Rational(11, 3)
    assert qrsym.model("nested:levels=3,swap_time=distance").exact("latency", p=1) == 1 + 1 + 2 + 4
    assert qrsym.model("swap-asap:links=2").exact("fidelity", p=0.5, p_s=0.5, decay=1) == 1


def test_a_large_nested_chain_has_values():
    """The figures are what `qrsym eval` printed in the release."""
    nested = qrsym.model("nested")
    assert nested.value("latency", p=0.3, k=10) == pytest.approx(1044.55327497737, rel=1e-10)
    assert nested.value("latency", p=0.3, k=4, p_s=0.8) == pytest.approx(56.053018005, rel=1e-9)


def test_a_users_symbol_may_have_the_name_of_a_later_option():
    at = {"p": 1, "p_s": 1, "decay": 1, "w_0": "1 - noise"}
    function = qrsym.model("swap-asap").formula("werner", **at).function()
    assert function(noise=0.1) == pytest.approx(0.81)
