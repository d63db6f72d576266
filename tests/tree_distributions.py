"""Two high-precision oracles for a tree's distribution, and shorthands for building exact trees.

`series` works with truncated power series, and `ByChain` with the tree's Markov chain. Neither uses
composition. T is the time at which the pair comes, and w is its Werner parameter. Numbers are balls
(Arb's midpoint-radius intervals).
"""

import math
from fractions import Fraction as F
from functools import cache

import numpy as np
from flint import arb, arb_mat, arb_series, ctx, fmpq

import qrsym
from qrsym.analysis.reduced_chains import ReducedChains
from qrsym.solvers.absorbing_chain import HIT


def link(p, werner=1, time=1):
    return qrsym.link(F(p), F(werner), time)


def swap(a, b=None, p=1, werner=1, decay=1, cutoff=None, time=0, distill=False):
    """A swap with exact settings. Without `b`, both inputs are `a`."""
    join = qrsym.distill if distill else qrsym.swap
    decay = list(map(F, decay)) if isinstance(decay, tuple) else F(decay)
    return join(a, b or a, F(p), werner=F(werner), decay=decay, cutoff=cutoff, time=time)


def distill(a, b=None, **options):
    return swap(a, b, distill=True, **options)


def levels(pair, cutoffs, **options):
    """Swap the pair with a copy of itself, once for each cut-off."""
    for cutoff in cutoffs:
        pair = swap(pair, cutoff=cutoff, **options)
    return pair


def real(x):
    return arb(fmpq(*F(x).as_integer_ratio()))


def digits(ball):
    return ball.rel_accuracy_bits() * math.log10(2)


@cache
def series(pair, length):
    """P(T = t) and E[w; T = t] for t < length, as power series at the working precision."""

    def padded(values):
        return np.array([*values, *[arb(0)] * length][:length])

    def later(x, steps):
        return padded([*[arb(0)] * min(steps, length), *x])

    def waited(x, decay):
        """Σ decay^k x(t − k) over k = 1 … cutoff."""
        decay, total, sums = real(decay), arb(0), []
        last = decay**cutoff
        for t in range(length):
            sums.append(total)
            total = (decay * (total + x[t] - (last * x[t - cutoff] if t >= cutoff else 0))).mid()
        return np.array(sums)

    def meet(x, d_x, y, d_y):
        """The weight that the later input comes at t, within the cut-off of the earlier one."""
        return x * y + y * waited(x, d_x) + x * waited(y, d_y)

    if pair.kind == "link":
        meetings = passed = intact = padded([arb(1)])
        timeouts = 0
    else:
        (f_a, g_a), (f_b, g_b) = (series(each, length) for each in pair.inputs)
        cutoff, (d_a, d_b) = length if pair.cutoff is None else int(pair.cutoff), pair.decay
        passed = meetings = meet(f_a, 1, f_b, 1)
        intact = meet(g_a, d_a, g_b, d_b)
        if pair.kind == "distill":
            passed = (meetings + intact) / 2
            intact = (meet(g_a, d_a, f_b, 1) + meet(f_a, 1, g_b, d_b) + 4 * intact) / 6
        timeouts = sum(later(x, cutoff) * (1 - y.cumsum()) for x, y in ((f_a, f_b), (f_b, f_a)))
    failures = later(meetings - passed * real(pair.p), int(pair.time)) + timeouts
    before, ctx.cap = ctx.cap, length
    repeats = 1 / (1 - arb_series([x.mid() for x in failures]))
    successes = (passed * real(pair.p), intact * real(pair.p * pair.werner))
    results = [(arb_series(list(later(x, int(pair.time)))) * repeats).coeffs() for x in successes]
    ctx.cap = before
    return [padded([x.mid() for x in each]) for each in results]


def _system(chain, z=1):
    """zQ, I − zQ, and z times each state's probability to go straight to HIT."""
    n = len(chain)
    q, hit = arb_mat(n, n), arb_mat(n, 1)
    for i, edges in enumerate(chain.edges):
        for j, weight in edges:
            if j >= 0:
                q[i, j] += z * real(weight)
            elif j == HIT:
                hit[i, 0] += z * real(weight)
    return q, q**0 - q, hit


class ByChain:
    """A tree's quantities from dense solves and powers of its chain, at any rarity and time."""

    def __init__(self, root):
        self.chains = ReducedChains(qrsym.model(root).protocol, {})
        self.tick = int(self.chains.first_pair_grid.tick)
        q, self.rest, self.hit = _system(self.chains.first_pair_on_grid)
        self.squares, self.ones = [q], arb_mat([[1]] * q.nrows())
        self.row = cache(self._row)

    def _row(self, steps):
        """The start's row of Q^steps, by repeated squaring."""
        while len(self.squares) < steps.bit_length():
            self.squares.append(self.squares[-1] * self.squares[-1])
        row = arb_mat([[1] + [0] * (self.ones.nrows() - 1)])
        for bit, square in enumerate(self.squares):
            row = row * square if steps >> bit & 1 else row
        return row

    def mean(self):
        return self.rest.solve(self.ones)[0, 0] * self.tick

    def variance(self):
        means = self.rest.solve(self.ones)
        return (2 * self.rest.solve(means) - means)[0, 0] * self.tick**2 - self.mean() ** 2

    def correlation(self, axis):
        _, rest, hit = _system(self.chains.flagged(axis).first_intact_pair)
        return rest.solve(hit)[0, 0]

    def pgf(self, z):
        _, rest, hit = _system(self.chains.first_pair_on_grid, real(z) ** self.tick)
        return rest.solve(hit)[0, 0]

    def pmf(self, t):
        steps, offset = divmod(t, self.tick)
        return (self.row(steps - 1) * self.hit)[0, 0] if steps and not offset else arb(0)

    def cdf(self, t):
        return 1 - (self.row(t // self.tick) * self.ones)[0, 0]
