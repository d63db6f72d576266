"""Random trees for tests, and two oracles for them that work in floats and use no solver of qrsym.

`distribution` sums over every pair of arrival times of the two inputs, and `simulated` draws the
events at random. T is the time at which a pair comes, and w is its Werner parameter.
"""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from scipy import signal

import qrsym


class Tree(NamedTuple):
    """A tree with plain numbers for its settings. `pair` gives the same tree as a qrsym Pair."""

    kind: str
    p: float
    werner: float
    time: int
    inputs: tuple = ()
    decay: tuple = ()
    cutoff: int | None = None

    def pair(self):
        if not self.inputs:
            return qrsym.link(self.p, self.werner, self.time)
        given = {name: getattr(self, name) for name in ("werner", "decay", "cutoff", "time")}
        return getattr(qrsym, self.kind)(*(x.pair() for x in self.inputs), self.p, **given)


def trees(depth):
    """A Hypothesis strategy for trees of this depth."""
    probability, factor = (
        st.sampled_from([0.75, 0.625, 1.0]),
        st.sampled_from([0.875, 1.0, 0.5, 0.0]),
    )
    links = st.builds(Tree, st.just("link"), probability, factor, st.sampled_from([1, 1, 2, 3]))
    if not depth:
        return links
    return st.builds(
        Tree,
        st.sampled_from(["swap", "distill"]),
        probability,
        factor,
        st.sampled_from([0, 0, 1, 2]),
        st.tuples(trees(depth - 1), links | trees(depth - 1)),
        st.tuples(factor, factor),
        st.sampled_from([None, 2, 0, 1, 3]),
    )


def distribution(tree, steps=1200):
    """P(T = t) and E[w; T = t] for t below `steps`."""
    t = np.arange(steps)
    if not tree.inputs:
        pmf = np.zeros(steps)
        pmf[tree.time :: tree.time] = tree.p * (1 - tree.p) ** t[: (steps - 1) // tree.time]
        return pmf, tree.werner * pmf
    (a, w_a), (b, w_b) = (distribution(x, steps) for x in tree.inputs)
    wait = t[None, :] - t[:, None]  # of the first input
    in_time = abs(wait) <= (steps if tree.cutoff is None else tree.cutoff)
    both = np.outer(a, b)
    left, right = (
        np.append(1, x ** t[1:])[np.maximum(y, 0)]
        for x, y in zip(tree.decay, (wait, -wait), strict=True)
    )
    product = np.outer(w_a, w_b) * left * right
    passed, intact = both, product
    if tree.kind == "distill":
        passed = (both + product) / 2
        intact = (np.outer(w_a, b) * left + np.outer(a, w_b) * right + 4 * product) / 6
    end_times = np.where(
        in_time, np.maximum.outer(t, t) + tree.time, np.minimum.outer(t, t) + (tree.cutoff or 0)
    )

    def by_end(weights):
        return np.bincount(end_times.ravel(), weights.ravel(), steps)[:steps]

    # The recursive filter solves the renewal equation f = success + failure ∗ f.
    failure = by_end(both - in_time * tree.p * passed)
    return tuple(
        signal.lfilter([1], np.append(1, -failure[1:]), by_end(in_time * tree.p * x))
        for x in (passed, tree.werner * intact)
    )


def simulated(tree, count, random):
    """The times and Werner parameters of some pairs."""
    if not tree.inputs:
        return tree.time * random.geometric(tree.p, count), np.full(count, tree.werner)
    times, werners, pending = np.zeros(count, int), np.zeros(count), np.arange(count)
    while len(pending):
        (a, w_a), (b, w_b) = (simulated(x, len(pending), random) for x in tree.inputs)
        last = np.maximum(a, b)
        w_a, w_b = w_a * tree.decay[0] ** (last - a), w_b * tree.decay[1] ** (last - b)
        in_time = abs(a - b) <= (np.inf if tree.cutoff is None else tree.cutoff)
        times[pending] += np.where(in_time, last + tree.time, np.minimum(a, b) + (tree.cutoff or 0))
        probability, w = 1, w_a * w_b
        if tree.kind == "distill":
            probability, w = (1 + w) / 2, (w_a + w_b + 4 * w) / (3 * (1 + w))
        werners[pending] = tree.werner * w
        pending = pending[~in_time | (random.random(len(pending)) >= tree.p * probability)]
    return times, werners
