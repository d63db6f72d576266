"""How the cost of an ideal chain's fidelity grows with its links."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import signal

import qrsym
from benchmarks.timing import Task, figure, measure, require

LINKS = (250, 1_000, 4_000)
CASES = {"p = 1e-3": (1e-3, 1), "p from 1e-3 to 2e-3": (1e-3, 2), "p = 1e-9": (1e-9, 1)}


def _point(links: int, p: float, spread: float) -> tuple[list[float], float]:
    """The links' probabilities, and a memory that lasts 1,000 times a link's wait."""
    return np.linspace(p, spread * p, links).tolist(), 1 - p / 1000


def recursion(links: int, p: float, spread: float) -> Task:
    """Through `value`, once a first question has loaded what it needs."""
    chances, decay = _point(links, p, spread)
    at = {f"p_{i}": x for i, x in enumerate(chances, 1)} if spread > 1 else {"p": p}
    model = qrsym.model(f"ideal-swap:links={links},unequal={'yes' if spread > 1 else 'no'}")
    qrsym.model("ideal-swap").value("werner", p=p, decay=decay)
    return lambda: model.value("werner", **at, decay=decay), float


def plain(links: int, p: float, spread: float) -> Task:
    """Two recursive filters a link, over every step up to 32 mean waits."""
    chances, decay = _point(links, p, spread)

    def work() -> float:
        steps, reached = np.arange(int(32 / p)), 1.0
        for chance in chances:
            f = chance * np.exp(steps * math.log1p(-chance)) * reached
            later = signal.lfilter([0, decay], [1, -decay], f[::-1])[::-1]
            reached = signal.lfilter([1], [1, -decay], f) + later
        return float(f.sum())

    return work, float


def ideal_chain() -> Iterator[list[str]]:
    """Seconds for E[w] of `ideal-swap`, beside filters over every step of the wait."""
    yield ["case", *(f"{n:,} links" for n in LINKS), "last ÷ middle", "filters, 1,000 links"]
    for name, (p, spread) in CASES.items():
        runs = [run for n in LINKS if (run := measure(recursion, n, p, spread))]
        require(len(runs) == len(LINKS), "qrsym")
        theirs = measure(plain, LINKS[1], p, spread) if p >= 1e-4 else None
        require(not theirs or math.isclose(theirs.answer, runs[1].answer, rel_tol=1e-6), "filters")
        cells = [figure(x) for x in (*(r.seconds for r in runs), runs[2].seconds / runs[1].seconds)]
        yield [name, *cells, figure(theirs.seconds) if theirs else "not run"]
