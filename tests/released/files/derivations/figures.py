"""A derivation with figures and a table, in the manner of the release's own."""

import qrsym
from qrsym import Derivation
from qrsym.publishing.derivation import DISTRIBUTION, HORIZON, MOMENTS, STRUCTURE, Figure, Report
from qrsym.publishing.panels import LATENCY, SPREAD, THROUGHPUT, heat_map


def curve(axes, formulae):
    points = [0.25, 0.5, 1]
    axes.plot(points, formulae.latency(points, 0.5))
    axes.plot(points, formulae.latency_cv(points, 0.5))
    axes.set(ylabel=LATENCY, title=SPREAD)


def latencies():
    link = qrsym.model("single-heralded")
    return [["p", "latency"], ["3/17", str(link.exact("latency", p="3/17"))]]


FIGURES = [
    heat_map("map", "Over both rounds.", THROUGHPUT, "p_1", "p_2", lambda f, x, y: f.throughput(x, y)),
    Figure("curve", "Over the first round.", curve),
]
DERIVATIONS = [
    Derivation("multiheralded:rounds=2", STRUCTURE + MOMENTS + HORIZON + DISTRIBUTION, FIGURES),
    Derivation("multiheralded", ("latency",), sizes=range(1, 3)),
    Report("latencies", "Some latencies", "One link alone.", latencies),
]
