"""What the words above a table say: which column is which."""

from collections.abc import Sequence

from qrsym.readers.table import words

_ROLES = {  # in this order, so that "next state" is a target before "state" is a source
    "to": {"to", "target", "dst", "dest", "destination", "next", "successor", "end", "col", "j"},
    "from": {"from", "source", "src", "origin", "current", "start", "state", "row", "i"},
    "weight": {
        "probability",
        "prob",
        "p",
        "weight",
        "value",
        "chance",
        "freq",
        "count",
        "rate",
        "rates",
    },
}


def roles(header: Sequence[str]) -> list[int]:
    """The columns that the headings call from, to and probability, if there are all three."""
    roles: dict[str, int] = {}
    for role, usual in _ROLES.items():
        found = [j for j, x in enumerate(header) if words(x) & usual and j not in roles.values()]
        if not found:
            return []
        # Of "count" and "probability", or "from id" and "from", take the plainer heading.
        plain = {"probability", "prob", role}
        roles[role] = min((not words(header[j]) & plain, len(header[j]), j) for j in found)[-1]
    return [roles["from"], roles["to"], roles["weight"]]
