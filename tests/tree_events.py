"""A tree's law by sums over both arrival times, and by simulation of its events."""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from scipy import signal

import qrsym


class Markup(NamedTuple):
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
    chance, factor = st.sampled_from([0.75, 0.625, 1.0]), st.sampled_from([0.875, 1.0, 0.5, 0.0])
    links = st.builds(Markup, st.just("link"), chance, factor, st.sampled_from([1, 1, 2, 3]))
    if not depth:
        return links
    return st.builds(
        Markup,
        st.sampled_from(["swap", "distill"]),
        chance,
        factor,
        st.sampled_from([0, 0, 1, 2]),
        st.tuples(trees(depth - 1), links | trees(depth - 1)),
        st.tuples(factor, factor),
        st.sampled_from([None, 2, 0, 1, 3]),
    )


def law(tree, steps=1200):
    """P(T = t) and E[w; T = t] for t below `steps`."""
    t = np.arange(steps)
    if not tree.inputs:
        pmf = np.zeros(steps)
        pmf[tree.time :: tree.time] = tree.p * (1 - tree.p) ** t[: (steps - 1) // tree.time]
        return pmf, tree.werner * pmf
    (a, w_a), (b, w_b) = (law(x, steps) for x in tree.inputs)
    wait = t[None, :] - t[:, None]  # of the first input
    met = abs(wait) <= (steps if tree.cutoff is None else tree.cutoff)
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
    ends = np.where(
        met, np.maximum.outer(t, t) + tree.time, np.minimum.outer(t, t) + (tree.cutoff or 0)
    )

    def by_end(weights):
        return np.bincount(ends.ravel(), weights.ravel(), steps)[:steps]

    failure = by_end(both - met * tree.p * passed)
    return tuple(
        signal.lfilter([1], np.append(1, -failure[1:]), by_end(met * tree.p * x))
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
        met = abs(a - b) <= (np.inf if tree.cutoff is None else tree.cutoff)
        times[pending] += np.where(met, last + tree.time, np.minimum(a, b) + (tree.cutoff or 0))
        chance, w = 1, w_a * w_b
        if tree.kind == "distill":
            chance, w = (1 + w) / 2, (w_a + w_b + 4 * w) / (3 * (1 + w))
        werners[pending] = tree.werner * w
        pending = pending[~met | (random.random(len(pending)) >= tree.p * chance)]
    return times, werners
