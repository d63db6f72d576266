"""Reads two sparse matrix formats that state their own layout: MatrixMarket, and .tra files.

MatrixMarket is what scipy.io.mmwrite saves, and the model checkers PRISM, Storm and MRMC save .tra.
Both list a transition as "state, next state, weight". Here is one chain in each:

    %%MatrixMarket matrix coordinate real general        dtmc
    2 2 3                  (rows, columns, entries)      0 0 0.5
    1 1 0.5                                              0 1 0.5
    1 2 0.5                                              1 0 1
    2 1 1

Each reader returns a Grid, which holds the entries by state, still as text.
"""

import re

from qrsym.errors import InputError
from qrsym.formats.cells import NUMBER, Row
from qrsym.formats.tables.edge_list import group_by_state
from qrsym.formats.tables.grid import Grid
from qrsym.formats.unparsed_chain import Cells
from qrsym.work_limits import require_size

# A line of a .tra header. Three numbers are PRISM's header of a Markov decision process.
_TRA_HEADER = re.compile(
    r"(?P<kind>dtmc|ctmc|mdp|ctmdp|pomdp|ma)|states \d+|(?:transitions|\d+) (?P<count>\d{1,18})"
    r"|(?P<choices>\d+ \d+ \d+)",
    re.IGNORECASE,
)
# State, next state, weight and perhaps an action. A decision process also numbers each choice.
_TRANSITION = re.compile(r"(\d+) (\d+) ([^\s,;]+)(?: ([A-Za-z_]\w*))?")
_CHOICE = re.compile(r"\d+ \d+ \d+ [^\s,;]+(?: [A-Za-z_]\w*)?")


def _lines(text: str) -> list[Row]:
    """The words of each line that is neither empty nor a comment."""
    rows = (Row(n, line.split()) for n, line in enumerate(text.split("\n"), 1))
    return [row for row in rows if row.cells and not row.cells[0].startswith(("%", "#", "//"))]


def read_matrix_market(text: str) -> Grid | None:
    """The matrix of a MatrixMarket file, with the states 1, 2, …, or None for any other file.

    The "coordinate" form is sparse, and the "array" form lists every entry without its position. A
    symmetric file gives only one triangle.
    """
    if not (banner := re.match(r"\s*%+ ?matrixmarket\b(.*)", text, re.IGNORECASE)):
        return None
    kind = " ".join(banner[1].lower().split())
    form = re.fullmatch(
        r"matrix (coordinate|array) (?:real|double|integer) (general|symmetric)", kind
    )
    if not form:
        raise InputError(
            f'this is a MatrixMarket file of the kind "{kind}", which qrsym does not read. Save '
            "the matrix with real or integer entries, as general or symmetric."
        )
    sparse, symmetric = form[1] == "coordinate", form[2] == "symmetric"
    head, *body = _lines(text) or [Row(1, [])]
    whole = all(re.fullmatch("[0-9]{1,18}", x) for x in head.cells)
    if len(head.cells) != (3 if sparse else 2) or not whole:
        raise InputError(
            "this MatrixMarket file lacks the line that gives its size. Save it again."
        )
    size, columns, *stated = map(int, head.cells)
    if size != columns or not size:
        raise InputError(
            f"this MatrixMarket matrix has {size} rows and {columns} columns. A chain needs a row "
            "and a column for each state."
        )
    require_size(size)
    rows: Cells = {str(i + 1): {} for i in range(size)}
    if not sparse:  # the entries run down each column, from the diagonal if it is symmetric
        stated = [size * (size + 1) // 2 if symmetric else size * size]
        body = [Row(row.line, [cell]) for row in body for cell in row.cells]
    if len(body) != stated[0]:
        raise InputError(
            f"this MatrixMarket file should have {stated[0]} entries, but has {len(body)}. Save it "
            "again."
        )
    places = (
        [str(i + 1), str(j + 1)] for j in range(size) for i in range(j if symmetric else 0, size)
    )
    for line, cells in body:
        *ends, entry = cells if sparse else next(places) + cells
        if len(ends) != 2 or not rows.keys() >= set(ends) or not NUMBER.fullmatch(entry):
            raise InputError(
                f"line {line} is no entry of a MatrixMarket matrix. Entries are numbers, and rows "
                f"and columns count from 1 to {size}."
            )
        source, target = ends
        mirrored = (target, source) if symmetric else (source, target)
        for i, j in {(source, target), mirrored}:
            if j in rows[i]:
                raise InputError(f"line {line} gives row {i}, column {j} again. Keep one entry.")
            rows[i][j] = entry
    return Grid(rows, head.line, certain=True)


def read_tra(text: str, suffix: str) -> Grid | None:
    """The edges of a .tra file, or None for any other file.

    Storm starts one with "dtmc" or "ctmc", PRISM with the numbers of states and of transitions, and
    MRMC with "STATES n" and "TRANSITIONS m". PRISM may put an action's name after a transition.
    """
    rows, header = _lines(text), dict[str, str]()
    lines = [" ".join(row.cells) for row in rows]
    start = 0  # the index of the first line after the header
    for line in lines[: min(3, len(lines) - 1)]:
        found = _TRA_HEADER.fullmatch(line)
        if not found or (found["choices"] and not _CHOICE.fullmatch(lines[start + 1])):
            break
        header |= {key: value.lower() for key, value in found.groupdict().items() if value}
        start += 1
    decisions = header.get("kind", "dtmc") not in ("dtmc", "ctmc")
    decisions |= "choices" in header and suffix == ".tra"
    if decisions and _CHOICE.fullmatch(lines[start]):
        raise InputError(
            "this is a Markov decision process, whose states have choices. Fix a policy, and "
            "export the chain that it makes."
        )
    edges = [x for line in lines[start:] if (x := _TRANSITION.fullmatch(line))]
    declared = suffix == ".tra" or (start and lines[0][0].isalpha())
    if not declared or not edges or len(edges) < len(lines) - start:
        return None
    if any(not x[3].strip("0.") for x in edges) and len(edges) <= 4:
        return None  # a list of edges leaves its zeros out, so this is a small matrix
    if len({x.group(1, 2, 4) for x in edges}) < len(edges):
        return None  # a .tra file never repeats a transition with the same action
    joined: dict[tuple[str, str], list[str]] = {}
    for edge in edges:  # two actions may lead to one state
        joined.setdefault((edge[1], edge[2]), []).append(edge[3])
    body = [Row(0, [*ends, " + ".join(weights)]) for ends, weights in joined.items()]
    grid = Grid(group_by_state(body, range(3), 3), rows[start].line, certain=True)
    if int(header.get("count", len(edges))) != len(edges):
        note = f"the header counts {header['count']} transitions, but the file has {len(edges)}."
        return grid._replace(note=note, likely_flaw=f"{note} Export it again.")
    unsaid = "the file does not say whether it holds rates. If it does, give --layout rates."
    return grid if "kind" in header else grid._replace(likely_flaw=unsaid)
