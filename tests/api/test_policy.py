"""Models with choices, through every command. The values are by hand, unless a source is named."""

import json
import math
from fractions import Fraction

import pytest
import sympy

import qrsym
from qrsym import Chain, certain, choose, either

# Waiting gives the latency 1/p + 1/q, and pushing gives (1/p + 1)/r.
HELD = """
start = "empty"
success = "done"
[transitions.empty]
held = "p"
empty = "rest"
[choices.held.discard]
empty = 1
[choices.held.wait]
done = "q"
held = "rest"
[choices.held.push]
done = "r"
empty = "rest"
[rewards.cost]
held = 2
"""
AT = "--at p=1/2 --at q=1/5 --at r=3/5"


@pytest.fixture
def held(tmp_path):
    (path := tmp_path / "held.toml").write_text(HELD)
    return path


@pytest.fixture
def discard(root):
    return root / "examples" / "discard.toml"


def test_json_has_the_value_the_fraction_and_the_actions(run, held):
    status, out, _ = run("policy", held, "throughput --json --at tau=2", AT)
    expected = {"value": 0.1, "exact": "1/10", "actions": {"held": "push"}, "is_proved": True}
    assert (status, json.loads(out)) == (0, expected)


def test_a_saved_policy_takes_the_same_values_and_keeps_its_symbols(run, held, tmp_path):
    run("policy", held, "latency", AT, "--out", saved := tmp_path / "best.toml")
    assert run("eval", saved, "latency", AT)[:2] == (0, "5\n")
    p, r = sympy.symbols("p r")
    assert sympy.cancel(qrsym.model(saved).formula("latency").expr - (1 / p + 1) / r) == 0
    assert run("policy", held, "cost-total --minimize --format sympy", AT)[1] == "2/r\n"


def test_a_saved_policy_has_the_values_that_it_was_chosen_for_as_its_defaults(discard, tmp_path):
    """With c = 0, a key bit needs both links in one step."""
    found = qrsym.policy(discard, "secret-key-rate", {"p_1": 0.5, "c": 0}, out=tmp_path / "b.toml")
    for model in (found.model, qrsym.model(tmp_path / "b.toml")):
        assert model.value("secret-key-rate") == pytest.approx(0.5 * 0.3)
        assert sympy.Symbol("p_1") in model.formula("latency").expr.free_symbols


def test_along_gives_the_point_at_which_the_two_formulae_cross(run, held):
    _, out, _ = run("policy", held, "latency --at p=1/2 --at q=1/5 --along r=0:1 --json")
    pieces = [(x["to_exact"], x["formula"], x["actions"]) for x in json.loads(out)["pieces"]]
    assert pieces == [("3/7", "7", {"held": "wait"}), ("1", "3/r", {"held": "push"})]


def test_along_follows_a_symbol_inside_the_values(held):
    at = {"p": "1/2", "q": "x", "r": "1/(1 + x)"}  # 2 + 1/x = 3(1 + x)
    first, _ = qrsym.policy(held, "latency", at, along={"x": (0, 1)}).pieces
    assert sympy.expand(first.high - (sympy.sqrt(13) - 1) / 6) == 0


def test_eval_uses_the_best_policy_and_says_so(run, held):
    status, out, err = run("eval", held, "latency", AT)
    assert (status, out) == (0, "5\n") and "least latency" in err
    assert run("eval", held, "latency --diff p --exact", AT)[1] == "-20/3\n"
    assert run("eval", held, "latency+3*cost_total --exact", AT)[1] == "15\n"
    assert run("eval", held, "latency --at p=0 --at q=1 --at r=1")[1] == "inf\n"


def test_each_column_of_a_sweep_has_its_own_best_policy(run, held):
    _, out, err = run("sweep", held, "latency cost-average --over r=0,1 --at p=1/2 --at q=1/5")
    assert out.split() == ["r,latency,cost-average", f"0,7,{10 / 7:.15g}", f"1,3,{10 / 7:.15g}"]
    assert "own best policy" in err
    least = qrsym.sweep(held, "cost-total", {"r": [0.1, 1]}, {"p": 0.5, "q": 0.2}, minimize=True)
    assert least["cost-total"].tolist() == [10, 2]
    axes = qrsym.plot(
        held, "latency", {"r": (0, 1, 3)}, held.with_suffix(".png"), {"p": 0.5, "q": 0.2}
    )
    assert axes.lines[0].get_ydata().tolist() == [7, 6, 3]


def test_a_threshold_uses_the_policy_that_best_meets_its_requirement(held):
    at = {"p": 0.5, "q": 0.2}
    for bound, r in (("latency<=4", 0.75), ("cost_total<=4", 0.5)):
        found = qrsym.optimize(held, "r", {"r": (0, 1)}, at, bound, minimize=True)
        assert found.value == pytest.approx(r) and "under its policy of the least" in str(found)


def test_a_requirement_is_checked_under_the_policy_of_the_objective(discard):
    """Discarding at once would meet it at every c, but that is not the policy of the best rate."""
    found = qrsym.optimize(discard, "throughput", {"c": (0, 3)}, require="fidelity>=0.9999")
    assert (found.at, found.value, found.is_global) == ({"c": 0}, pytest.approx(0.03), False)


def test_the_best_key_rate_keeps_one_pair_for_four_steps_and_the_other_for_two(discard):
    """The value was computed outside this project, for the model of arXiv:2207.09930."""
    found = qrsym.policy(discard, "secret-key-rate")
    assert found.value == pytest.approx(0.0567607081979, rel=1e-11) and found.is_proved
    assert "left[0..3]: keep\n  left[4]: discard\n  right[0..1]: keep\n  right[2]: disc" in str(
        found
    )
    first, *_, last = corners = json.loads(found.json())["corners"]
    assert (first["throughput"], first["fidelity"]) == (pytest.approx(0.1 * 0.3), 1)
    assert last["actions"]["left[29]"] == last["actions"]["right[29]"] == "keep"
    assert max(x["value"] for x in corners) == pytest.approx(found.value, rel=1e-14)
    middle = found.corners[len(corners) // 2]
    assert middle.model.value("fidelity", c=30) == pytest.approx(middle.fidelity, rel=1e-14)


def test_noise_after_the_last_choice_may_depend_on_the_path():
    """Both pairs pass through one loop that decays. Its mean factor is q·d / (1 − (1 − q)·d)."""
    rows = {
        "start": choose({"fast": certain("poor"), "slow": either("1/10", "good", "start")}),
        **dict.fromkeys(("poor", "good"), certain("sent")),
        "sent": either("1/2", "done", "sent"),
    }
    werner = {"poor": "1/2", "sent": "99/100"}
    chain = Chain.from_rule(rows.__getitem__, "start", "done", werner=werner)
    corners = qrsym.policy(chain, "secret-key-rate").corners
    expected = [(1 / 13, 99 / 101), (1 / 4, 99 / 202)]
    assert [(x.throughput, x.werner) for x in corners] == list(map(pytest.approx, expected))
    assert qrsym.policy(chain, "werner").exact == Fraction(99, 101)


def test_a_policy_never_sees_noise_that_the_state_does_not_hold(held):
    held.write_text(f'{HELD}[werner]\nheld = "d"\n')
    at = {"p": 0.5, "q": 0.2, "r": 0.6}
    with pytest.raises(qrsym.InputError, match='state "held" depends on the path'):
        qrsym.policy(held, "secret-key-rate", at | {"d": 0.9})
    assert qrsym.policy(held, "secret-key-rate", at | {"d": 1}).value == pytest.approx(0.2)

    def step(state):
        if state is None:
            return qrsym.pairs.new("w")
        return choose({"use": certain("done"), "keep": qrsym.pairs.store(state, "d")})

    with pytest.raises(qrsym.InputError, match="hidden error"):
        Chain.from_rule(step, None, "done")


def racing():
    rows = {"a": choose({"slow": {"done": 1}, "race": {"done": "x", "b": 1}}), "b": {"a": 1}}
    return Chain.from_rule(rows.__getitem__, "a", "done", rates=True)  # the latency is 1 or 2/x


def test_toml_reads_back_with_choices_rates_and_ranges(held, discard, tmp_path):
    cases = [
        (held, {}, {"p": 0.5, "q": 0.2, "r": 0.6}, 5),
        (racing(), {}, {"x": 4}, Fraction(1, 2)),
        ("swap-policy:links=3,cutoff=2", {}, {"p": 0.5, "p_s": 0.5}, Fraction(20752, 1633)),
        (discard, {}, {"c": 0}, Fraction(100, 3)),
        (discard, {"c": 0}, {}, Fraction(100, 3)),
    ]
    for source, fixed, at, latency in cases:
        (path := tmp_path / "again.toml").write_text(qrsym.export(source, "toml", fixed))
        assert qrsym.policy(path, "latency", at).exact == latency


def test_storm_agrees_on_the_exported_process(held, tmp_path):
    stormpy = pytest.importorskip("stormpy", reason="stormpy is not installed: run `make peers`")
    at, half = {"p": 0.5, "q": 0.2, "r": 0.6}, {"p": 0.5, "p_s": 0.5}
    for source, values, question, expected in [
        (held, at, 'R{"time"}min=? [F "success"]', 5),
        (held, at, 'R{"cost"}min=? [F "success"]', 10 / 3),
        (held, at, 'R{"pairs"}max=? [LRA]', 1 / 5),
        (racing(), {"x": 4}, 'R{"time"}min=? [F "success"]', 1 / 2),
        ("swap-policy:links=4,cutoff=2", half, 'R{"time"}min=? [F "success"]', 26.7794491952),
        ("swap-policy:links=4,cutoff=1", half, 'R{"steps"}min=? [F "success"]', 87737 / 2174),
    ]:
        (path := tmp_path / "process.nm").write_text(qrsym.export(source, "prism", values))
        program = stormpy.parse_prism_program(str(path))
        (task,) = stormpy.parse_properties(question, program)
        built = stormpy.build_model(program, [task])
        found = stormpy.model_checking(built, task).get_value(built.initial_states[0])
        assert found == pytest.approx(expected, rel=1e-5)


def test_the_drawing_has_a_box_for_each_action(held):
    text = qrsym.export(held, "dot")
    assert [f'label="{x}", shape=box' in text for x in ("discard", "wait", "push")] == [True] * 3


def test_a_list_of_parameters_and_a_family_may_have_choices():
    rows = {
        "s[k = 0..n-1]": {
            "sure": {"s[k+1]": "p[k+1]", "s[k]": "rest"},
            "jump": {"s[n]": "q", "s[0]": "rest"},
        }
    }
    tables = {"start": "s[0]", "success": "s[n]", "choices": rows}
    found = qrsym.policy(tables, "latency", {"p_1": 1, "p_2": 0.5, "q": 0.1})
    assert found.exact == 3 and found.model.parameters == ("p_1", "p_2", "q")
    table = qrsym.sweep(
        lambda links: f"swap-policy:links={links}",
        "latency",
        {"links": [1, 2]},
        {"p": 0.5, "p_s": 1},
    )
    assert table["latency"] == pytest.approx([2, 8 / 3])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "[rewards.cost]",
            "[transitions.held]\nempty = 1\n[rewards.cost]",
            "both a row and choices",
        ),
        (
            "[rewards.cost]",
            "[choices.other]\n[rewards.cost]",
            '"other" has a choice with no action',
        ),
        ("empty = 1", "empty = 0.5", 'action "discard" of state "held" sums to 0.5'),
        ("empty = 1", "", 'action "discard" of state "held" sums to 0'),
        ("empty = 1", "emty = 1", 'in action "discard" of state "held": unknown state "emty"'),
        ("empty = 1", "held = 1\n[duration]\nheld = 0", "a policy can run for ever in no time"),
        ("held = 2", "held.wait = 2", '"held.wait" is an action'),
        ("[choices.held.discard]", "[choices.held]", "give each action of state"),
        ("[choices.held.discard]", "[choices.held.discard.rates]", "only some actions"),
    ],
)
def test_a_bad_file_gets_one_clear_message(run, held, old, new, message):
    held.write_text(HELD.replace(old, new))
    status, out, err = run("policy", held, "latency", AT)
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err


@pytest.mark.parametrize(
    ("command", "words", "message"),
    [
        ("policy", f"cost-total {AT}", "cost-total has no upper bound"),
        ("policy", f"latency --maximize {AT}", "latency has no upper bound"),
        ("policy", f"latency-variance {AT}", "cannot pick a policy for latency-variance"),
        ("policy", f"latency*throughput {AT}", "cannot pick a policy"),
        ("policy", f"latency {AT} --max-states 2", "limit of 2 states"),
        ("policy", f"latency {AT} --out best.csv", "end best.csv in .toml"),
        ("policy", f"latency {AT} --along r=0:1", "both a range and a value"),
        ("policy", "latency --at p=1 --along r=0:1", "no value for q"),
        ("policy", "latency --at p=1 --at q=1 --along r=0:2", "r must be a probability"),
        ("policy", "latency --at p=1 --at q=1 --at r=2*x --along x=0:1", "r must be a probability"),
        ("policy", "latency --at p=1 --at q=1 --at r=exp(-x) --along x=0:1", "ratios of polynom"),
        ("policy", "latency --at p=1 --along q=0:1 --along r=0:1", "give one parameter"),
        ("sweep", "latency latency-cv --over p=0.1:1 --at q=1 --at r=1", "cannot pick a policy"),
        ("show", "latency", "`qrsym policy` finds the best one"),
        ("export", "--format prism-fidelity", "has no werner"),
    ],
)
def test_a_bad_request_gets_one_clear_message(run, held, command, words, message):
    status, out, err = run(command, held, words)
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err


def test_a_werner_entry_of_actions_with_rates_gets_a_note():
    rows = {"a": {"b": 1}, "b": choose({"slow": {"done": 1}, "fast": {"done": 10}})}
    with pytest.warns(UserWarning, match="one state with rates for each action"):
        Chain.from_rule(rows.__getitem__, "a", "done", rates=True, werner={"b": "d"})


def test_a_loop_that_takes_no_time_at_these_values_is_refused():
    rows = {"a": choose({"stay": certain("a"), "go": certain("done")})}
    chain = Chain.from_rule(rows.__getitem__, "a", "done", duration={"a": "t"})
    assert qrsym.policy(chain, "latency", {"t": 3}).exact == 3
    with pytest.raises(qrsym.InputError, match="for ever in no time"):
        qrsym.policy(chain, "latency", {"t": 0})


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda _: choose({}), "no action"),
        (lambda _: choose({"go": "done"}), "needs outcomes"),
        (lambda _: choose({"go": (2, 0)}), "needs outcomes"),
        (lambda _: either(0.5, choose({"a": certain("done")}), 0), "duration 0"),
        (lambda _: choose({"go": {"done": 0.5}}), 'action "go" of state "0" sums to 0.5'),
        (
            lambda _: qrsym.followed(either(0.5, 1, 2), lambda _: choose({"a": certain("done")})),
            "duration 0",
        ),
    ],
)
def test_a_bad_rule_gets_one_clear_message(step, message):
    with pytest.raises(qrsym.InputError, match=message):
        Chain.from_rule(step, 0, lambda x: x == "done")


def test_a_chain_with_choices_has_no_one_matrix(held):
    chain = qrsym.model(held).chain
    for ask in (
        lambda: chain.matrix,
        chain.stationary,
        lambda: chain.hitting_mean("empty", "done"),
    ):
        with pytest.raises(qrsym.InputError, match="depends on the policy"):
            ask()


def test_where_no_policy_delivers_the_result_is_still_a_model(tmp_path):
    rows = {
        "a": choose({"idle": certain("a"), "risk": either(0.5, "done", "b")}),
        "b": certain("b"),
    }
    chain = Chain.from_rule(rows.__getitem__, "a", "done")
    found = qrsym.policy(chain, "latency", out=tmp_path / "never.toml")
    assert found.value == math.inf and json.loads(found.json())["value"] == "inf"
    with pytest.warns(UserWarning, match="cannot be left"):
        assert qrsym.model(tmp_path / "never.toml").value("latency") == math.inf
