"""Simulators' files, as people save them."""

import io
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qrsym import InputError
from qrsym.formats.samples.sample_file import read_samples

VALUES = np.random.default_rng(0).geometric(0.3, 60)
TALLY = Counter(VALUES.tolist())


def saved(array, *formats, **options):
    np.savetxt(text := io.StringIO(), array, *formats, **options)
    return text.getvalue()


def lines(header, form, pairs):
    return header + "\n" + "".join(form.format(*pair) + "\n" for pair in pairs)


@pytest.mark.parametrize(
    "text",
    [
        lines("latency,count", "{},{}", TALLY.items()) + "Total,60",
        lines(",count", "{},{}", TALLY.most_common()),
        lines("Frequency;Steps", "{1};{0}", [(0, 0), *sorted(TALLY.items())]),
        lines('"","x","Freq"', '"{0}","{1[0]}",{1[1]}', enumerate(TALLY.items(), 1)),
        lines("latency,percent,n", "{0},0.{1},{1}", sorted(TALLY.items())),
        saved(sorted(TALLY.items()), header="latency count"),
        saved(VALUES.reshape(6, 10), header="latency"),
        saved(VALUES.reshape(20, 3), "%d", ","),
        saved(VALUES.reshape(30, 2), "%d", "\t"),
        saved(np.c_[:20, VALUES.reshape(20, 3)], "%d", ",", header=",0,1,2", comments=""),
        str(VALUES),
        str(VALUES.reshape(6, 10).tolist()),
        saved(VALUES, "%d", header="0", comments=""),
        lines(",0", "{},{}", enumerate(VALUES)),
        lines("", "{},{}", enumerate(VALUES)),
        lines('"x"', '"{}" {}', enumerate(VALUES, 1)),
        lines("trial,steps", "{},{}", enumerate(VALUES)),
        lines("latency,count,frequency", "{1},{0},1e6", enumerate(VALUES)),
    ],
    ids=lambda x: x[:20],
)
def test_every_layout_gives_the_same_sample(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    found = read_samples(tmp_path / "a.csv")
    counts = 1 if found.counts is None else found.counts.astype(int)
    assert Counter(np.repeat(found.values, counts).tolist()) == TALLY


def test_a_column_can_be_chosen_by_its_number(tmp_path):
    (tmp_path / "a.csv").write_text("1 7 0.9\n2 4 0.8")
    assert read_samples(tmp_path / "a.csv", "2").values.tolist() == [7, 4]


@given(
    st.lists(st.integers(1, 10**6), min_size=2, max_size=20),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (None, "."), (None, ",")]),
    st.sampled_from(["", "\n\n", "Résultats\n\n", "# latency of run 7\n"]),
    st.sampled_from(["latency", " Latency ", "LATENCY (s)"]),
)
def test_samples_read_the_same_however_they_were_saved(
    tmp_path_factory, values, encoding, end, marks, title, header
):
    delimiter, point = marks
    lines = [f"{x / 100:.2f}".replace(".", point) for x in values]
    if delimiter:
        lines = [f"run{delimiter}{header}", *(f"{i}{delimiter}{x}" for i, x in enumerate(lines))]
    file = tmp_path_factory.getbasetemp() / "samples.csv"
    file.write_bytes((title + "\n".join(lines)).replace("\n", end).encode(encoding))
    assert read_samples(file).values.tolist() == [x / 100 for x in values]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('latency\n"1,234"\n"2,500"', "decimal or thousands"),
        ("latency,latency\n1,2", "two columns"),
        ("run,latency\n1,2,5", "more cells"),
        ("1;2\n3;4", "--column"),
        ("latency\n", "no latency"),
        ("run,latency\n", "no latency"),
        ("0,4\n1,17\n2,3\n3,9\n4,1", "Add a header"),
        ("latency,frequency\n2,0.75\n3,0.25", "size of the sample"),
        ("latency,percent\n2,75\n3,25", "size of the sample"),
        ("latency,count\n2,70\ninf,30", "30 of 100 latencies are infinite"),
        ("2 9\n3 14\n4 10\n5 7\n7 1", "latencies and their counts"),
        ("run\n1\n2\n3", "Give the latencies"),
        ('{"latency": [1, 2]}', "JSON"),
        ("latency\n" + "3\ninf\n" * 20, "20 of 40 latencies are infinite"),
    ],
)
def test_an_ambiguous_file_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_samples(tmp_path / "a.csv")


@pytest.mark.parametrize("text", ["# 2;6;9\n", "# latency of run 7\n"])
def test_a_file_of_comments_alone_is_refused(tmp_path, text):
    (tmp_path / "samples.csv").write_text(text)
    with pytest.raises(InputError, match="no latency is found"):
        read_samples(tmp_path / "samples.csv")
