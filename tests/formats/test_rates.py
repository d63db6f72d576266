"""A file that says it holds rates is never read as probabilities."""

import math

import pytest

from qrsym import InputError

pytestmark = pytest.mark.filterwarnings("error")
# These rows sum to 1. As rates, the time is Exp(1), and with probability 1/2 a second Exp(1).
EDGES = "0,1,0.5\n0,2,0.5\n1,2,1"
MATRIX = ",a,b,z\na,0,.5,.5\nb,0,0,1"
CDF_AT_2 = 1 - 2 * math.exp(-2)
HEADINGS = ("lambda", "λ", "intensity", "Rate (Hz)", "k [1/s]", "transitionRate", "per second")


@pytest.mark.parametrize(
    "text",
    [
        *(f"from,to,{heading}\n{EDGES}" for heading in HEADINGS),
        f"source,target,lambda\n{EDGES}",
        f"CTMC\n{EDGES}",
        "ctmc\n" + EDGES.replace(",", " "),
        f"# A continuous-time Markov chain\n{MATRIX}",
        "% ctmc\n0 .5 .5\n0 0 1\n0 0 0",
    ],
    ids=lambda x: x[:20],
)
def test_a_file_that_declares_rates_runs_in_continuous_time(table, text):
    assert table(text).value("latency-cdf", t=2) == pytest.approx(CDF_AT_2)


def test_the_loop_that_storm_gives_a_last_state_changes_no_latency(table):
    with pytest.warns(UserWarning, match="only returns to itself"):
        model = table("ctmc\n0 1 0.5\n0 2 0.5\n1 2 1\n2 2 1", "chain.tra")
    assert model.value("latency-cdf", t=2) == pytest.approx(CDF_AT_2)


@pytest.mark.parametrize(
    "text",
    [
        f"rate{MATRIX}",
        f"Generator matrix\n{MATRIX}",
        f"Table 2: rates in Hz,,,\n{MATRIX}",
        f"{MATRIX}\nAll entries are rates per second",
        f"u,v,rate\n{EDGES}",
        f"from,to,generator\n{EDGES}",
        f"# from to rate\n{EDGES}",
        "rates = [0 .5 .5; 0 0 1; 0 0 0]",
    ],
    ids=lambda x: x[:20],
)
def test_rows_that_sum_to_one_and_are_called_rates_are_refused_with_both_readings(table, text):
    with pytest.raises(InputError, match="--layout rates or --layout probabilities"):
        table(text)
    shape = "no-names," if "[" in text else "edges," if EDGES in text else ""
    assert table(text, layout=f"{shape}rates").value("latency-cdf", t=2) == pytest.approx(CDF_AT_2)
    assert table(text, layout="probabilities").value("latency-cdf", t=2) == 1


@pytest.mark.parametrize("text", ["rates,a,b,z\na,,2,\nb,1,,3", "# rates\n0 2 0\n1 0 3\n0 0 0"])
def test_other_rows_that_are_called_rates_are_read_so_with_a_note(table, text):
    with pytest.warns(UserWarning, match="read as rates"):
        assert table(text).exact("latency") == 1  # T = 1/2 + 1/4 + T/4


@pytest.mark.parametrize(
    "text",
    [
        f"Transition probabilities at a rate of 5 MHz\n{MATRIX}",
        f"Source at 5 MHz\n{MATRIX}",
        f"Secret key rates\n{MATRIX}",
        f"# The jump chain of a CTMC\n{MATRIX}",
        f"from,to,success rate\n{EDGES}",
        ",generator,b,z\ngenerator,0,.5,.5\nb,0,0,1",
    ],
    ids=lambda x: x[:20],
)
def test_a_rate_of_something_else_leaves_probabilities_as_they_are(table, text):
    assert table(text).value("latency-cdf", t=2) == 1


def test_rates_in_the_name_of_a_file_get_a_note(table):
    with pytest.warns(UserWarning, match="name speaks of rates"):
        table(MATRIX, "link_rates.csv")
