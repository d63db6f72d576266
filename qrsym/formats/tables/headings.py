"""Keyword rules for the text in and around a table of transitions.

They answer two questions. Which columns of a list of edges hold the source state, the target state
and the weight, under a header such as "from,to,probability" or "state,next_state,p"? And does a
heading, title or comment say that the weights are the rates of a continuous-time chain?
"""

import re
from collections.abc import Sequence

from qrsym.formats.cells import words

_TARGET = {"to", "target", "dst", "dest", "destination", "next", "successor"}
_SOURCE = {"from", "source", "src", "origin", "current"}
_PROBABILITY = {"probability", "prob", "p", "chance"}
_COUNT = {"count", "freq"}
_WEIGHT = {*_PROBABILITY, *_COUNT, "weight", "value", "rate", "rates"}
_RATE = {"rate", "rates", "intensity", "intensities", "hazard", "propensity"}
_RATE |= {"lambda", "lam", "λ", "mu", "μ", "gamma", "γ", "kappa", "κ", "ctmc"}
_TIME_UNIT = "(?:[mµμun]?s|secs?|(?:milli|micro|nano)?seconds?|min|minute|h|hr|hour|day|year|yr)"
# A unit of rate: Hz, per second, 1/ms, s^-1 or (/s).
_PER_TIME = re.compile(
    rf"(?<![^\W_])(?:[kmg]?hz|hertz|(?:per[ _]?|1 ?/ ?){_TIME_UNIT}|per[ _]unit[ _](?:of[ _])?time"
    rf"|{_TIME_UNIT}(?:\^?[{{(]?[-−]1|⁻¹))(?![^\W_])|[(\[ ]/{_TIME_UNIT}\b",
    re.IGNORECASE,
)
_CONTINUOUS = re.compile(r"ctmcs?\b|continuous[- _]time|markov jump process")
_DISCRETE = re.compile(r"dtmc|discrete[- _]time|probabilit|stochastic matrix|embedded|jump chain")
_OF_RATES = re.compile(
    r"\b(?:rates|intensities|generator|(?:rate|intensity|q)[- ](?:matrix|table)|transition rate)\b"
)
# Phrases that say nothing about the entries, such as "key rate" or "not a generator".
_OF_OTHER_THINGS = re.compile(
    r"\b(?:not?|success|error|key|repetition|attempt|clock|number|random)(?: an?)? [\w-]+"
)


def end_columns(header: Sequence[str], plain: bool = False) -> list[int]:
    """The columns of an edge's two ends, as [source, target], or [] if either has no heading.

    Headings such as "start" and "end", or "i" and "j", could also be the states of a matrix. With
    `plain`, at least one heading must be beyond doubt, as "from" and "target" are.
    """
    found: list[int] = []
    # The target comes first, so that "next state" is taken before "state" could be a source.
    for role, usual in (
        ("to", _TARGET | {"end", "col", "j"}),
        ("from", _SOURCE | {"start", "state", "row", "i"}),
    ):
        named = [j for j, x in enumerate(header) if words(x) & usual and j not in found]
        if not named:
            return []
        found.insert(0, _plainest_first(header, named, role)[0])
    terms = words(header[found[0]]) | words(header[found[1]])
    return found if not plain or terms & (_TARGET | _SOURCE) else []


def weight_columns(header: Sequence[str], holds: str = "") -> list[int]:
    """The columns whose headings suggest weights, the likeliest first. [] without `end_columns`.

    If `holds` is "probabilities", "counts" or "rates", and some columns are headed so, only those
    count.
    """
    ends = end_columns(header)
    others = [j for j in range(len(header)) if j not in ends] if ends else []
    weights = _plainest_first(header, [j for j in others if words(header[j]) & _WEIGHT], "weight")
    # A symbol such as gamma heads rates only beside plain ends, since a matrix may have the states
    # start, gamma and end.
    plain = bool(end_columns(header, plain=True))
    rates = [j for j in others if (plain or j in weights) and is_rate_heading(header[j])]
    wanted = {
        "probabilities": [j for j in weights if j not in rates],
        "counts": [j for j in others if words(header[j]) & _COUNT],
        "rates": rates,
    }
    return wanted.get(holds) or [*dict.fromkeys(weights + rates)]


def _plainest_first(header: Sequence[str], columns: Sequence[int], role: str) -> list[int]:
    """The columns, with "probability" before "count", and "from" before "from id"."""
    plain = {"probability", "prob", role}
    return sorted(columns, key=lambda j: (not words(header[j]) & plain, len(header[j]), j))


def is_rate_heading(heading: str) -> bool:
    """Whether a heading names rates by a word, a symbol or a unit: "rate", "mu" or "k (1/s)"."""
    terms = words(_without_other_rates(" ".join(re.split("(?<=[a-z])(?=[A-Z])", heading))))
    in_words = terms & _RATE and (terms & {"rate", "rates"} or not terms & _PROBABILITY)
    return bool(in_words or _PER_TIME.search(heading))


def declares_rates(remark: str) -> bool:
    """Whether a title or a comment says that the chain runs in continuous time."""
    remark = _without_other_rates(remark)
    return bool(_CONTINUOUS.search(remark) and not _DISCRETE.search(remark))


def mentions_rates(remark: str) -> bool:
    """Whether a title or a comment calls the entries rates, which may be loose talk.

    "Generator matrix" and "all values in Hz" do. "Probabilities from the rates" does not, since it
    names probabilities first.
    """
    for clause in re.split(r"[,;]|\. ", _without_other_rates(remark)):
        terms = words(clause) - {"from", "to", "source", "target"}
        if terms and terms <= _RATE and not re.search(r"\d", clause):
            return True
        rates = _CONTINUOUS.search(clause) or _OF_RATES.search(clause) or _PER_TIME.search(clause)
        discrete = _DISCRETE.search(clause)
        if discrete and not (rates and rates.start() < discrete.start()):
            return False
        # In "a source at 5 MHz" or "rates = 0.3", the rate is a single number and not the table.
        before, after = (clause[: rates.start()], clause[rates.end() :]) if rates else ("", "")
        if rates and not (
            (rates.re is _PER_TIME and re.search(r"\d \w* ?$|\d$", before[-40:]))
            or re.match(r"\W*[=:] *[\d.]+(?!/)", after)
        ):
            return True
    return False


def _without_other_rates(remark: str) -> str:
    """The remark in lower case, without "no rates", "key rate" or "random number generator"."""
    plain = remark[:1000].casefold().replace("_", " ").replace("random number", "random")
    return _OF_OTHER_THINGS.sub("", plain)
