"""What the words in and around a table say: which column is which, and whether it holds rates."""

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
_SECOND = "(?:[mµμun]?s|secs?|(?:milli|micro|nano)?seconds?|min|minute|h|hr|hour|day|year|yr)"
_PER_TIME = re.compile(
    rf"(?<![^\W_])(?:[kmg]?hz|hertz|(?:per[ _]?|1 ?/ ?){_SECOND}|per[ _]unit[ _](?:of[ _])?time"
    rf"|{_SECOND}(?:\^?[{{(]?[-−]1|⁻¹))(?![^\W_])|[(\[ ]/{_SECOND}\b",
    re.IGNORECASE,
)
_CONTINUOUS = re.compile(r"ctmcs?\b|continuous[- _]time|markov jump process")
_DISCRETE = re.compile(r"dtmc|discrete[- _]time|probabilit|stochastic matrix|embedded|jump chain")
_OF_RATES = re.compile(
    r"\b(?:rates|intensities|generator|(?:rate|intensity|q)[- ](?:matrix|table)|transition rate)\b"
)
_OF_OTHER_THINGS = re.compile(
    r"\b(?:not?|success|error|key|repetition|attempt|clock|number|random)(?: an?)? [\w-]+"
)


def end_columns(header: Sequence[str], plain: bool = False) -> list[int]:
    """The columns headed from and to. With `plain`, one heading must mean nothing else."""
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
    said = words(header[found[0]]) | words(header[found[1]])
    return found if not plain or said & (_TARGET | _SOURCE) else []


def weight_columns(header: Sequence[str], holds: str = "") -> list[int]:
    """The columns headed as weights are, the plainest first, beside columns headed from and to.

    `holds` is "probabilities", "counts" or "rates" if a column of those is wanted.
    """
    ends = end_columns(header)
    others = [j for j in range(len(header)) if j not in ends] if ends else []
    weights = _plainest_first(header, [j for j in others if words(header[j]) & _WEIGHT], "weight")
    # A matrix may have the states start, gamma and end.
    plain = bool(end_columns(header, plain=True))
    rates = [j for j in others if (plain or j in weights) and names_rates(header[j])]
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


def names_rates(heading: str) -> bool:
    """Whether a heading is a word, a symbol or a unit for rates."""
    said = words(_about_the_table(" ".join(re.split("(?<=[a-z])(?=[A-Z])", heading))))
    in_words = said & _RATE and (said & {"rate", "rates"} or not said & _PROBABILITY)
    return bool(in_words or _PER_TIME.search(heading))


def declares_rates(remark: str) -> bool:
    """Whether a title or a comment says that the chain runs in continuous time."""
    remark = _about_the_table(remark)
    return bool(_CONTINUOUS.search(remark) and not _DISCRETE.search(remark))


def mentions_rates(remark: str) -> bool:
    """Whether a title or a comment calls the entries rates, which people say loosely too."""
    for clause in re.split(r"[,;]|\. ", _about_the_table(remark)):
        said = words(clause) - {"from", "to", "source", "target"}
        if said and said <= _RATE and not re.search(r"\d", clause):
            return True
        rates = _CONTINUOUS.search(clause) or _OF_RATES.search(clause) or _PER_TIME.search(clause)
        discrete = _DISCRETE.search(clause)
        if discrete and not (rates and rates.start() < discrete.start()):
            return False
        # A source at 5 MHz, or rates = 0.3, is some other number and not the table.
        before, after = (clause[: rates.start()], clause[rates.end() :]) if rates else ("", "")
        if rates and not (
            (rates.re is _PER_TIME and re.search(r"\d \w* ?$|\d$", before[-40:]))
            or re.match(r"\W*[=:] *[\d.]+(?!/)", after)
        ):
            return True
    return False


def _about_the_table(remark: str) -> str:
    """The remark in lower case, without "no rates", "key rate" or "random number generator"."""
    plain = remark[:1000].casefold().replace("_", " ").replace("random number", "random")
    return _OF_OTHER_THINGS.sub("", plain)
