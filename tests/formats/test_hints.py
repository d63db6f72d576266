"""A hint says how to write what was meant, and never leads to another valid model."""

import math
import re

import pytest

import qrsym
from qrsym import InputError

TREE = 'deliver = "far"\n[pairs.link]\np = 0.1\n[pairs.far]\nswap = ["link", "link"]\n'
CHAIN = 'start = "a"\nsuccess = "z"\n[transitions.a]\nz = "p"\na = "rest"\n'
WERNER, DECAY = '"(4*F - 1)/3"', '"exp(-1/t_coh)"'


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (TREE + "duration = 2", "time = STEPS"),
        (TREE + "delay = 2", "time = STEPS"),
        (TREE + "dealy = 2", "time = STEPS"),
        (TREE + "fidelity = 0.9", f"werner = {WERNER}"),
        (TREE + "t_coh = 100", f"decay = {DECAY}"),
        (TREE + "p_swap = 0.5", "p = PROBABILITY, in the swap"),
        (TREE + "timeout = 5", "cutoff = STEPS"),
        (TREE + "[defaults]\nt_coh = 100", f"decay = {DECAY}"),
        ("duration = 2\n" + TREE, "under [pairs.NAME] as time = STEPS"),
        ("time = 2\n" + CHAIN, "under [duration]"),
        ("fidelity = 0.9\n" + CHAIN, f"{WERNER} under [werner]"),
        ("t_coh = 100\n" + CHAIN, f"{DECAY} under [werner]"),
        (CHAIN + "duration = 2", "under [duration]"),
    ],
    ids=lambda x: x[-16:],
)
def test_a_key_that_people_use_is_explained(table, text, advice):
    with pytest.raises(InputError, match=re.escape(advice)) as error:
        table(text, "model.toml")
    assert "Did you mean" not in str(error.value)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("t_coh", "decay=exp(-1/t_coh)"),
        ("T2", "decay=exp(-1/T2)"),
        ("fidelity", "w_0=(4*F - 1)/3"),
        ("p_swap", "p_s="),
        ("duration", "tau="),
    ],
)
def test_a_parameter_that_people_use_is_explained(run, name, advice):
    assert advice in run(f"eval two-link fidelity --at {name}=0.9")[2]
    assert advice in run(f"eval two-link:{name}=1 fidelity")[2]
    with pytest.raises(InputError, match=re.escape(advice)):
        qrsym.model("two-link").value("fidelity", **{name: 0.9})


def test_following_the_hints_gives_the_fidelity_that_was_meant():
    at = {"w_0": "(4*F - 1)/3", "F": 0.85, "decay": "exp(-1/t_coh)", "t_coh": 10}
    # The left pair comes at once, and waits k steps with probability 2^-(k + 1).
    werner = 0.8**2 / (2 - math.exp(-1 / 10))
    found = qrsym.model("ideal-swap:unequal=yes").value("fidelity", p_1=1, p_2=0.5, **at)
    assert found == pytest.approx((1 + 3 * werner) / 4)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: qrsym.link(0.5, fidelity=0.9), f"werner = {WERNER}"),
        (lambda: qrsym.swap(qrsym.link(1), qrsym.link(1), duration=2), "time = STEPS"),
        (lambda: qrsym.distill(qrsym.link(1), qrsym.link(1), t_coh=2), f"decay = {DECAY}"),
        (lambda: qrsym.model("swap-asap", nodes=3), "swap-asap:links=N"),
    ],
)
def test_a_keyword_that_people_use_is_explained(call, advice):
    with pytest.raises(TypeError, match=re.escape(advice)):
        call()


@pytest.mark.parametrize(
    "command",
    [
        "eval two-link latency --at p_x=1",
        "eval two-link latency --at T=1",
        "eval two-link infidelity",
        "eval single-heralded latency --at p_s=1",
        "eval swap-asap:levels=2 latency",
    ],
)
def test_a_name_that_only_looks_like_a_valid_one_is_not_sent_there(run, command):
    status, _, error = run(command)
    assert status == 2 and "unknown" in error
    assert "Did you mean" not in error and "=VALUE" not in error
