"""Chains whose states are ranges: the time to write them out, and to derive and use a formula."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import sympy

import qrsym
from benchmarks.timing import Task, figure, measure, require

CUTOFF = {
    "start": "empty",
    "success": "done",
    "transitions": {
        "empty": {"held[1]": "p_a", "empty": "rest"},
        "held[k = 1..c-1]": {"done": "p_b", "held[k+1]": "rest"},
        "held[c]": {"done": "p_b", "empty": "rest"},
    },
}
MEMORIES = {
    "start": "full[0]",
    "success": "full[c+1]",
    "rates": {"full[k = 0..c]": {"full[k+1]": "(c + 1 - k) * lam", "full[k-1]": "k * gamma"}},
}
POINTS = 100_000


def _written_out(tables: Mapping[str, object], states: int) -> Task:
    protocol, at = qrsym.model(tables).protocol, {sympy.Symbol("c"): sympy.Integer(states - 2)}
    return lambda: protocol.chain(at), lambda chain: len(chain.states)


def expansion() -> Iterator[list[str]]:
    """From a file with ranges to a checked Chain. Its number of states must be as asked."""
    yield ["entries", "4,000 states", "40,000 states", "time, last ÷ first"]
    for name, tables in (("constant", CUTOFF), ("depend on the index", MEMORIES)):
        runs = [measure(_written_out, tables, states) for states in (4_000, 40_000)]
        small, large = (run for run in runs if run)
        require([small.answer, large.answer] == [4_000, 40_000], name)
        cells = (f"{figure(x.seconds)} s, {x.megabytes:.0f} MB" for x in (small, large))
        yield [name, *cells, figure(large.seconds / small.seconds)]


def _value(size: int) -> Task:
    model = qrsym.model(CUTOFF)
    return lambda: model.value("latency", c=size, p_a=1, p_b=1e-4), float


def _function(size: int) -> Task:
    function = qrsym.model(CUTOFF).formula("latency").function()
    p_b = np.geomspace(1e-4, 0.5, POINTS)
    return lambda: function(c=size, p_a=1, p_b=p_b), lambda values: values[0]


def any_size() -> Iterator[list[str]]:
    """The latency with a cut-off c, from its formula for every c. It must be the published one."""
    sizes = (1_000, 10**6, 10**9)
    yield ["task", *(f"c = {size:,}" for size in sizes)]
    for name, task in (("derive, check and evaluate", _value), (f"{POINTS:,} points", _function)):
        cells = []
        for size in sizes:
            run = measure(task, size)
            published = 1e4 - 1 / math.expm1(size * math.log1p(-1e-4))
            require(bool(run and math.isclose(run.answer, published, rel_tol=1e-12)), name)
            cells += [f"{figure(run.seconds)} s"] if run else []
        yield [name, *cells]
