"""Werner pairs, and what a swap and a distillation do to them.

A Werner pair with parameter w is a perfect Bell pair with probability w, and the fully mixed state
otherwise. We call the first case "intact". The two inputs of an operation have parameters w_a, w_b.

    operation       passes with         passes and leaves an intact pair with
    swap            1                   w_a w_b
    distillation    (1 + w_a w_b)/2     (w_a + w_b + 4 w_a w_b)/6

The distillation is that of Bennett et al., known as BBPSSW. The new pair's w is the second
probability divided by the first. Storage multiplies w by `decay` in each step.

Both probabilities are linear in 1, w_a + w_b and w_a w_b. So they still hold when each of those
three is replaced by its mean, or by any other weighted sum over the inputs' histories. That lets
the chain of a tree, its closed forms and its composition all use the one table below.
"""

from typing import NamedTuple

from qrsym.algebra.field import V, total


class Probability(NamedTuple):
    """The probability (constant + single · (w_a + w_b) + product · w_a w_b) / denominator."""

    constant: int
    single: int
    product: int
    denominator: int = 1

    def at(self, one: V, either: V, both: V) -> V:
        """Its value, given what stands for 1, for w_a + w_b and for w_a w_b."""
        terms = zip((self.constant, self.single, self.product), (one, either, both), strict=True)
        return total(weight * x for weight, x in terms if weight) / self.denominator


class Physics(NamedTuple):
    """What an operation does, before its own success probability and Werner factor apply."""

    passes: Probability
    passes_intact: Probability

    @property
    def tests_its_inputs(self) -> bool:
        """Whether noise in the inputs can make it fail, and so changes the latency."""
        return bool(self.passes.product)

    def fails(self, not_both: V) -> V:
        """1 minus the probability to pass, from 1 − w_a w_b, so that nothing is subtracted."""
        return self.passes.product * not_both / self.passes.denominator


PHYSICS = {
    "swap": Physics(Probability(1, 0, 0), Probability(0, 0, 1)),
    "distill": Physics(Probability(1, 0, 1, 2), Probability(0, 1, 4, 6)),
}


def fidelity_of(werner: V) -> V:
    """The overlap with the Bell pair: 1 for an intact pair, and 1/4 for a fully mixed one."""
    return (1 + 3 * werner) / 4
