"""Werner entries, durations and rates in files. Values are worked out by hand."""

import pytest
import sympy

import qrsym
from qrsym import InputError

HEAD = 'start = "empty"\nsuccess = "done"\n'
EMPTY = '[transitions.empty]\nheld = "p_a"\nempty = "rest"\n'
HELD = '[transitions.held]\ndone = "p_b"\nheld = "rest"\n'
STEPS = HEAD + EMPTY + HELD
AT = {"p_a": 0.5, "p_b": 0.25}


@pytest.fixture
def read(tmp_path):
    def model(text):
        (tmp_path / "link.toml").write_text(text)
        return qrsym.model(tmp_path / "link.toml")

    return model


def test_durations_add_up_and_werner_entries_multiply(read):
    model = read(
        STEPS + '[Werner]\nHeld = "decay"\ndone = 0.8\n[duration]\nempty = 3\nheld = "t_b"'
    )
    assert model.exact("latency", **AT, t_b=5) == 3 * 2 + 5 * 4
    # 0.8 · p_b decay / (1 − (1 − p_b) decay)
    assert model.exact("werner", **AT, decay=0.5, t_b=5) == sympy.Rational(4, 25)


def test_rates_mix_with_steps_and_keep_the_order_of_the_file(read):
    last = '[rates."last one"]\ndone = 0.5\n'
    model = read(HEAD + '[rates.empty]\nheld = "mu"\n' + HELD.replace("done", '"last one"') + last)
    assert model.chain.states == ("empty", "held", "last one", "done")
    assert model.exact("latency", mu=10, p_b=0.25) == sympy.Rational(61, 10)


def test_a_row_may_sum_to_one_only_with_values(root):
    model = qrsym.model(root / "tests" / "formats" / "files" / "p-and-q.toml")
    assert model.formula("latency", q="1-p").expr == 1 / sympy.Symbol("p")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("[werner]\nheld = 1.5", 'Werner entry of state "held" is above 1'),
        ("[werner]\nhled = 0.5", r'in \[werner\]: unknown state "hled". Did you mean "held"'),
        ("[duration]\nheld = -1", 'duration of state "held" is negative'),
        ("[duration]\nheld = 0\nempty = 0", "for ever in no time"),
        ('[duration]\nheld = "2 ms"', 'duration of state "held": cannot read'),
        ("[duration]\nheld = true", "duration.held must be a number"),
        ("[rates.held]\ndone = 2", 'state "held" has both rates and transitions'),
        ("[rates.done]\nempty = -2", 'rate from state "done" to "empty" is negative'),
        ('[rates.done]\nempty = "rest"', "only among probabilities"),
        ("[rates]\ndone = 2", r"\[rates.STATE\]"),
    ],
)
def test_a_flaw_is_named(read, more, message):
    with pytest.raises(InputError, match=f"link.toml: .*{message}"):
        read(STEPS + more)
