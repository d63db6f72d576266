from hypothesis import given
from hypothesis import strategies as st

from qrsym.solvers.elimination import pivots

ROWS = st.lists(st.dictionaries(st.integers(-1, 7), st.integers(1, 5)), min_size=8, max_size=8)


@given(ROWS)
def test_each_pivot_has_the_fewest_products_and_all_its_sources(rows):
    left = set(range(len(rows)))

    def into(node):
        return [source for source in sorted(left - {node}) if node in rows[source]]

    for node, sources in pivots(rows):
        costs = {other: len(into(other)) * len(rows[other]) for other in left - {0}}
        assert node == min(costs, key=lambda other: (costs[other], -other), default=0)
        assert sources == into(node)
        left.remove(node)
        for source in sources:
            rows[source] |= rows[node]
            del rows[source][node]
    assert not left
