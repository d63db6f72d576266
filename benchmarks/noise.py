"""What noise beyond Werner pairs costs, beside the same protocol with Werner pairs."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import qrsym
from benchmarks.timing import Task, figure, measure, require

CUTOFFS = (17_000, 32_000, 55_000)  # the long case of Li, Coopmans and Elkouss, arXiv:2005.04946
DECAY = "exp(-1/400000)"
DEPHASING = {"dephasing": DECAY}


class Tree(NamedTuple):
    """Three levels on equal links. Each level distils by `method` if it has one, and may swap."""

    decay: object
    method: str = ""
    swaps: bool = True

    def model(self) -> qrsym.Model:
        """The tree, with the cut-off of its level on each operation."""
        pair = qrsym.link(1e-4, werner=0.98)
        for cutoff in CUTOFFS:
            waiting: dict[str, Any] = {"decay": self.decay, "cutoff": cutoff}
            pair = qrsym.distill(pair, pair, method=self.method, **waiting) if self.method else pair
            pair = qrsym.swap(pair, pair, 0.5, **waiting) if self.swaps else pair
        return qrsym.model(pair)


class Rule(NamedTuple):
    """Links that come one by one, with a cut-off. Each pair is stored until the last has come."""

    noise: object
    links: int = 6
    cutoff: int = 300

    def step(self, state: tuple[int, tuple[Any, ...]]) -> Any:
        """A state is the age of the first pair, and the pairs so far."""
        age, held = state
        stored = qrsym.together(*(qrsym.pairs.store(pair, self.noise) for pair in held))
        made = qrsym.followed(qrsym.pairs.new(self.noise), lambda x: qrsym.either(0.1, (x,), ()))
        both = qrsym.together(stored, made)
        return qrsym.followed(both, lambda x: self.after(age + bool(held), x[0] + x[1]))

    def after(self, age: int, held: tuple[Any, ...]) -> Any:
        """Swap all the pairs once they are there, or discard them at the cut-off."""
        if len(held) < self.links:
            return qrsym.certain((age, held) if age < self.cutoff else (0, ()))
        far = qrsym.certain(held[0])
        for pair in held[1:]:
            far = qrsym.merged(qrsym.followed(far, partial(qrsym.pairs.swap, pair)))
        return qrsym.followed(far, lambda pair: qrsym.certain((-1, (pair,))))

    def model(self) -> qrsym.Model:
        """The rule's chain, whose building counts towards the time."""
        chain = qrsym.Chain.from_rule(
            self.step, (0, ()), lambda x: x[0] < 0, pair=lambda x: x[1][0]
        )
        return qrsym.model(chain)


_BOTH = {"dephasing": 0.999, "depolarizing": 0.9999}
# The quantity, the protocol, and its twin with simpler noise.
CASES: dict[str, tuple[str, Tree | Rule, Tree | Rule]] = {
    "swaps that dephase": ("fidelity", Tree(DEPHASING), Tree(DECAY)),
    "DEJMPS and a swap at each level": (
        "fidelity",
        Tree(DEPHASING, "dejmps"),
        Tree(DECAY, "bbpssw"),
    ),
    "DEJMPS in place of each swap": (
        "fidelity",
        Tree(DEPHASING, "dejmps", swaps=False),
        Tree(DECAY, "bbpssw", swaps=False),
    ),
    "swaps that dephase, beside no decay": ("latency", Tree(DEPHASING), Tree(1)),
    "a step rule, beside no noise": ("latency", Rule(_BOTH), Rule(1)),
}


def solved(protocol: Tree | Rule, quantity: str) -> Task:
    """The digits of the quantity, with all imports done beforehand."""
    small = qrsym.link(0.01)
    qrsym.model(qrsym.swap(qrsym.swap(small, small, cutoff=500), small)).value("fidelity")
    Rule(1, 2, 300).model().value("latency")
    return lambda: protocol.model().digits(quantity), str


def against_werner() -> Iterator[list[str]]:
    """Seconds for the long case and for a step rule, with real noise and with its simpler twin."""
    yield ["case", "quantity", "real noise", "digits", "twin", "real ÷ twin"]
    for name, (quantity, protocol, twin) in CASES.items():
        ours, theirs = measure(solved, protocol, quantity), measure(solved, twin, quantity)
        assert ours and theirs
        if quantity == "latency":
            require(ours.answer[:9] == theirs.answer[:9], "the noisy protocol")
        digits = len(ours.answer.replace(".", "").lstrip("0"))
        times = [figure(x) for x in (ours.seconds, theirs.seconds, ours.seconds / theirs.seconds)]
        yield [name, quantity, times[0], str(digits), *times[1:]]
