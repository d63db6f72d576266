from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st

from qrsym.solvers.lumping import blocks


def refined(rows, labels):
    """Compare every state with every other, until nothing changes."""
    block = [labels.index(label) for label in labels]
    while True:
        futures = [
            (own, Counter((j if j < 0 else block[j], weight) for j, weight in row))
            for own, row in zip(block, rows, strict=True)
        ]
        finer = [futures.index(future) for future in futures]
        if finer == block:
            return [sorted(set(block)).index(own) for own in block]
        block = finer


@st.composite
def graphs(draw):
    """Copies of a few states, so that there is something to merge, with a few edges added."""
    size, copies = draw(st.integers(1, 7)), draw(st.integers(1, 4))
    edge = st.tuples(st.integers(-2, size - 1), st.sampled_from("aab"))
    originals = [draw(st.lists(edge, max_size=3)) for _ in range(size)]
    copy = st.integers(0, copies - 1)
    rows = [
        [(j if j < 0 else j + size * draw(copy), w) for j, w in row] for row in originals * copies
    ]
    for state, extra in draw(st.lists(st.tuples(st.integers(0, len(rows) - 1), edge), max_size=2)):
        rows[state].append(extra)
    return rows, [draw(st.sampled_from([0, 0, 0, 1])) for _ in range(size)] * copies


@settings(max_examples=300, deadline=None)
@given(graphs())
def test_blocks_are_those_of_plain_refinement(graph):
    assert blocks(*graph) == refined(*graph)


def test_two_long_ladders_merge_rung_by_rung():
    size = 20_000
    rows = [
        [(-1, "p"), (-2 if rung == size - 1 else first + rung + 1, "q")]
        for first in (0, size)
        for rung in range(size)
    ]
    assert blocks(rows, [0] * len(rows)) == [*range(size)] * 2
