"""Chooses among several ways to write one result: candidates, then a score, then a proof.

1. The caller lists its candidates. It may prune them first with a cheap estimate of their length,
   `PolynomialWriter.estimate`, and a candidate is built only when its form or length is read.
2. The lowest score wins, where score = (printed length + handicap) · weight. The printed length is
   `Markup.length`, which `Display.length` adds up over equations and their definitions. A handicap
   or a weight says that a form reads worse, or better, than its length suggests.
3. The winner is proved equal to the result, so a mistake in the search is not printed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from qrsym.typesetting.display import Display
from qrsym.typesetting.markup import Markup


@dataclass(frozen=True)
class Candidate[Form: (Markup, Display)]:
    """One way to write a result."""

    build: Callable[[], Form]
    weight: float = 1.0
    handicap: Callable[[Form], float] = lambda _: 0
    # Whether a form equals the result. None if its parts, or the whole around it, are proved.
    proof: Callable[[Form], bool] | None = None
    abbreviated: bool = False  # whether a Display is measured after its repeated parts get names

    @cached_property
    def form(self) -> Form:
        """The form, built once."""
        return self.build()

    @cached_property
    def length(self) -> float:
        """The printed length of the form."""
        if self.abbreviated and isinstance(self.form, Display):
            return self.form.fitted().length
        return self.form.length


def choose[Form: (Markup, Display)](
    candidates: Sequence[Candidate[Form]], fallback: Candidate[Form] | None = None
) -> Form:
    """The form with the lowest score, proved equal to the result. The earliest wins a tie.

    Give a `fallback` if the proof can fail on a true form. Without one, a failure is a bug.
    """
    best = candidates[0]
    if len(candidates) > 1:
        best = min(candidates, key=lambda x: (x.length + x.handicap(x.form)) * x.weight)
    if best.proof is None or best.proof(best.form):
        return best.form
    if fallback is None:
        raise AssertionError("a short form differs from the result that it stands for")
    return fallback.form
