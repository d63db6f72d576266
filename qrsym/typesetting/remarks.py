"""Words for where a formula for every size holds, such as "for B ≥ 1" and "at p_1 = p_2".

A remark is a list of `Markup` labels, one for each phrase or inequality, so that a line can break
between them.
"""

from collections.abc import Iterable, Iterator, Sequence

from sympy import Expr

from qrsym.declarations.shortcuts import Validity
from qrsym.sizes.ranged_chain import Name
from qrsym.typesetting.escaping import upright
from qrsym.typesetting.markup import Markup, label
from qrsym.typesetting.printers import Latex, plain_text
from qrsym.typesetting.short_forms.shortener import Shortener
from qrsym.typesetting.symbol_table import SymbolTable

type Remark = tuple[Markup, ...]
_SIGNS = {">=": (r"\ge", "≥"), ">": (">", ">"), "==": ("=", "="), "<=": (r"\le", "≤")}


def math_label(expr: Expr, table: SymbolTable) -> Markup:
    """An expression as a label."""
    markup = Shortener(frozenset(), bars=False).expression(expr)
    nodes = list(markup.walk())
    return label(Latex(nodes, table).tex(markup), plain_text(nodes, table)(markup))


def relation(sign: str, sides: Iterable[Expr], table: SymbolTable, end: str = "") -> Markup:
    """Two or more expressions with a sign such as ">=" between them, and then the text `end`."""
    parts = zip(*(math_label(x, table).value for x in sides), strict=True)
    tex, text = (f" {x} ".join(own) for x, own in zip(_SIGNS[sign], parts, strict=True))
    return label(tex + end.replace(":", r"\text{:}"), text + end)


def words(text: str) -> Markup:
    """Some words as a label."""
    return label(rf"\text{{{text}}}", text)


def joined(remark: Sequence[Markup]) -> Markup:
    """A remark as one label."""
    return label(r"\ ".join(x.value[0] for x in remark), " ".join(x.value[1] for x in remark))


def on_validity(validity: Validity, table: SymbolTable) -> Iterator[Remark]:
    """The bounds and conditions, then any instability, then the points that need a limit."""
    if inequalities := validity.inequalities():
        ends = [*"," * (len(inequalities) - 1), ""]
        pairs = zip(inequalities, ends, strict=True)
        yield words("for"), *(relation(x.rel_op, x.args, table, end) for x, end in pairs)
    if validity.unstable != "nowhere":
        lead = "(otherwise the queue" if validity.unstable == "elsewhere" else "(the queue"
        yield words(lead), words("is unstable)")
    for place in validity.special:
        yield words("(at"), relation("==", place.args, table, ","), words("take the limit)")


def entry_label(vector: Markup, name: Name, table: SymbolTable) -> Markup:
    """The left-hand side for some states, as in "for 1 ≤ k ≤ c: π̃[held[k]]"."""
    subscripts = [math_label(x, table).value for x in name.subscripts]
    around = name.pattern.format(*["\0"] * len(subscripts)).split("\0")
    tex = "".join(
        (upright(x) if x else "") + y
        for x, (y, _) in zip(around, [*subscripts, ("", "")], strict=True)
    )
    state = name.pattern.format(*(text for _, text in subscripts))
    own = label(f"{vector.value[0]}_{{{tex}}}", f"{vector.value[1]}[{state}]")
    for index, low, high in name.ranges:
        sides = [x for x in (low, index, high) if not x.is_infinite]
        own = joined([words("for"), relation("<=", sides, table, ":"), own])
    return own
