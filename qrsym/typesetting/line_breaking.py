"""Sets a Display as a LaTeX environment of a given width, for MathJax, or for a terminal.

First `fit` names the parts that are too wide to break, such as long fractions. Then lines are
broken by dynamic programming, as in the Knuth–Plass algorithm. Widths, `room` among them, are in
TeX's points.
"""

import re
from collections.abc import Callable, Sequence
from itertools import accumulate

from qrsym.errors import InputError
from qrsym.templating import render
from qrsym.typesetting.display import Display, Equation
from qrsym.typesetting.escaping import upright
from qrsym.typesetting.markup import ZERO, Markup
from qrsym.typesetting.printers import Latex, Piece, joined, plain_text
from qrsym.typesetting.tex_widths import width

COLUMN = 231.8  # points, in quantumarticle; REVTeX has 246 and IEEEtran 252
_POINTS = {"": 1, "pt": 1, "in": 72.27, "cm": 72.27 / 2.54, "mm": 72.27 / 25.4}
_INDENT = 10.0  # of a continued line
_MARGIN = 45.0  # what may share a fraction's line: the indent, a sign, brackets and a comma
_CASES_MARGIN = 45.0  # the equals sign, the brace and the gap of a formula with cases
_NUMBERED_LAST_FROM = 16  # a display with more lines has its equation number on the last
_COLUMN_HEIGHT = 620.0  # points, with some to spare
_TERMINAL_WIDTH = 160  # characters; a wider matrix is printed as a list
_MATHJAX_BUFFER = 4000  # characters; its maxBuffer is 5 KB


def points(length: float | str) -> float:
    """A width such as 252, "252pt" or "8.5cm" in points."""
    found = re.fullmatch(r"([0-9]+\.?[0-9]*) *(pt|mm|cm|in|)", str(length).strip())
    if not found or (size := float(found[1]) * _POINTS[found[2]]) < 120:
        raise InputError(
            f'the width must be 120pt or more, such as 252pt or 8.5cm, not "{length}".'
        )
    return size


def fit(display: Display, room: float = COLUMN) -> Display:
    """The display with the named parts that it needs at this width."""
    latex = Latex(display.subexpressions(), display.symbols)
    if display.conditions:  # a case cannot be broken, so a wide one gets a name
        beside = max(width(latex.tex(x)) for x in display.conditions) + _CASES_MARGIN
        spare = room - beside - width(latex.tex(display.equations[0][0]))
        display = display.named(
            x for _, x in display.equations if x.parts and width(latex.tex(x)) > spare
        )
    return display.fitted(lambda markup: latex.too_wide(markup, room - _MARGIN))


def _break_lines(pieces: Sequence[Piece], room: float) -> list[str]:
    """The lines of least total cost.

    A line costs 10, plus the penalty of the break before it, plus 4·(the share left empty)².
    The last line may be short at no cost.
    """
    ends = list(accumulate((width(piece.tex) for piece in pieces), initial=0.0))
    # best[k] is the least cost of the first k pieces, and the piece that starts their last line.
    best: list[tuple[float, int]] = [(0, 0)]
    for stop in range(1, len(pieces) + 1):
        options: list[tuple[float, int]] = []
        for start in range(stop - 1, -1, -1):
            lead = _INDENT + width(pieces[start].carry) if start else 0
            spare = room - lead - ends[stop] + ends[start]
            if spare < 0 and options:
                break
            ragged = (spare / room) ** 2 if stop < len(pieces) else 0
            options.append((best[start][0] + 10 + pieces[start].penalty + 4 * ragged, start))
        best.append(min(options))
    lines, stop = [], len(pieces)
    while stop:
        start = best[stop][1]
        line = joined(pieces[start:stop]).removeprefix(r"\cdot ")
        lines.append(f"\\quad {pieces[start].carry}{line}" if start else line)
        stop = start
    return lines[::-1]


def _lines(
    latex: Latex, equations: Sequence[Equation], room: float, lead: str, end: str
) -> list[str]:
    """The lines of some equations, with commas between them, `lead` before and `end` after.

    Short equations share a line.
    """
    lines: list[str] = []
    can_share = False
    for place, (left, right) in enumerate(equations):
        first, *rest = latex.pieces(right)
        penalty = -3 if left.kind == "equal" else 6  # a = b = c breaks well before its second =
        pieces = [
            Piece(("" if place else lead) + latex.tex(left)),
            Piece(f"= {first.tex}", penalty),
            *rest,
        ]
        pieces[-1] = pieces[-1]._replace(
            tex=pieces[-1].tex + ("," if place < len(equations) - 1 else end)
        )
        own = _break_lines(pieces, room)
        if (
            can_share
            and len(own) == 1
            and width(together := f"{lines[-1]} \\quad {own[0]}") <= room
        ):
            lines[-1] = together
        else:
            lines += own
        can_share = len(own) == 1
    return lines


def _cases(latex: Latex, display: Display) -> str:
    """A formula with cases, which counts as one line."""
    both = zip(display.equations, display.conditions, strict=True)
    rows = [(latex.tex(right), latex.tex(condition)) for (_, right), condition in both]
    return render(
        "typesetting/cases.tex", left=latex.tex(display.equations[0][0]), rows=rows
    ).rstrip()


def _layout(display: Display, room: float) -> tuple[list[list[str]], list[str]]:
    """The cells of a matrix and the lines below it. A matrix that is too wide becomes a list."""
    latex, legend = Latex(display.subexpressions(), display.symbols), display.legend()
    grid: list[list[str]] = []
    if display.matrix:
        grid = display.grid(latex.tex, upright)
        if sum(10.5 + max(map(width, column)) for column in zip(*grid, strict=True)) > room:
            grid = []
    listed = [] if grid else [eq for eq in display.equations if eq[1] != ZERO or not display.matrix]
    omitted = not grid and len(listed) < len(display.equations)
    if display.conditions:
        lines = [_cases(latex, display)]
    else:
        lines = _lines(latex, listed, room, "", "," if omitted or legend else "")
    if omitted:
        lines.append(r"\text{other entries } 0" + ("," if legend else ""))
    lines += _lines(latex, legend, room, r"\text{where}\ ", "")
    for remark in display.remarks:
        spaced = [Piece(f"{phrase.value[0]}\\") for phrase in remark]  # "\ " is a space in math
        lines += [line.removesuffix("\\") for line in _break_lines(spaced, room)]
    return grid, lines


def require_label(label: str) -> None:
    """Refuse the name of an equation if TeX might read a command in it, or a package misread it."""
    if not re.fullmatch(r"[A-Za-z0-9:._/+-]*", label):
        raise InputError(
            f'the label "{label}" may hold only the letters a to z, digits and the signs '
            ": . _ - + /, as in eq:latency."
        )


def environment(display: Display, room: float = COLUMN, label: str = "") -> str:
    """A fitted display as a LaTeX environment that needs only amsmath, with any `label`."""
    grid, lines = _layout(display, room)
    # The height in points, from that of a line with a Σ, with a fraction, or with neither.
    height = sum(38 if r"\sum" in x else 30 if r"\frac" in x else 16 for x in lines)
    height += 22 * (len(grid) + len(display.conditions))
    return render(
        "typesetting/display.tex",
        grid=grid,
        lines=lines,
        bare=False,
        label=label,
        long=len(lines) > _NUMBERED_LAST_FROM or height > _COLUMN_HEIGHT,
        breakable=height > _COLUMN_HEIGHT,
    )


def mathjax(display: Display) -> list[str]:
    """A fitted display for where math mode is already open, in blocks that MathJax accepts."""
    grid, lines = _layout(display, COLUMN)
    blocks: list[list[str]] = [[]]
    for line in lines:
        if sum(len(x) + 5 for x in (*blocks[-1], line)) > _MATHJAX_BUFFER:
            blocks.append([])
        blocks[-1].append(line.replace(" < ", r" \lt "))  # a page would read < as HTML
    return [
        render(
            "typesetting/display.tex",
            grid=[] if place else grid,
            lines=block,
            bare=True,
            label="",
            long=False,
        )
        for place, block in enumerate(blocks)
    ]


def terminal(display: Display, shown: Callable[[str], str] = str) -> str:
    """A fitted display as plain text, each piece of which passes through `shown`."""
    text = plain_text(display.subexpressions(), display.symbols)

    def written(markup: Markup) -> str:
        return shown(text(markup))

    lines = [f"{written(left)} = {written(right)}" for left, right in display.equations]
    if display.conditions:
        lines = [f"{x}  for {written(y)}" for x, y in zip(lines, display.conditions, strict=True)]
    if display.matrix:
        grid = display.grid(written, shown)
        widths = [max(map(_columns, column)) for column in zip(*grid, strict=True)]
        table = [
            "  ".join(
                x + " " * (n - _columns(x)) for x, n in zip(row, widths, strict=True)
            ).rstrip()
            for row in grid
        ]
        listed = [line for line, (_, x) in zip(lines, display.equations, strict=True) if x != ZERO]
        rest = ["other entries 0"] if len(listed) < len(lines) else []
        lines = table if sum(widths) + 2 * len(display.states) <= _TERMINAL_WIDTH else listed + rest
    legend = [f"{written(left)} = {written(right)}" for left, right in display.legend()]
    remarks = [" ".join(map(written, remark)) for remark in display.remarks]
    return render("typesetting/display.txt", lines=lines, legend=legend, remarks=remarks)


def _columns(cell: str) -> int:
    """The width on a terminal, where a combining bar takes no column."""
    return len(cell) - cell.count("\u0304")
