"""How one of several forms is chosen: by its score, and only with a proof."""

import pytest

from qrsym.typesetting.markup import atom
from qrsym.typesetting.short_forms.choice import Candidate, choose


def number(n, **options):
    """A candidate whose printed length is its number of digits."""
    return Candidate(lambda: atom(n), **options)


def test_the_lowest_score_wins_and_the_earliest_wins_a_tie():
    assert choose([number(100), number(10), number(20)]) == atom(10)
    assert choose([number(10), number(100, weight=0.5)]) == atom(100)
    assert choose([number(10, handicap=lambda _: 2), number(100)]) == atom(100)


def test_a_winner_that_cannot_be_proved_is_never_returned():
    candidates = [number(1, proof=lambda _: False), number(10)]
    assert choose(candidates, fallback=number(100)) == atom(100)
    with pytest.raises(AssertionError, match="differs"):
        choose(candidates)
