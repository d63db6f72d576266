from hypothesis import given
from hypothesis import strategies as st

from qrsym.solvers.elimination import pivots

ROWS = st.lists(st.dictionaries(st.integers(-1, 7), st.integers(1, 5)), min_size=8, max_size=8)


@given(ROWS)
def test_each_pivot_has_the_fewest_products_and_all_its_sources(rows):
    left = set(range(len(rows)))

    def into(state):
        return [source for source in sorted(left - {state}) if state in rows[source]]

    for state, sources in pivots(rows):
        costs = {other: len(into(other)) * len(rows[other]) for other in left - {0}}
        assert state == min(costs, key=lambda other: (costs[other], -other), default=0)
        assert sources == into(state)
        left.remove(state)
        for source in sources:
            rows[source] |= rows[state]
            del rows[source][state]
    assert not left
