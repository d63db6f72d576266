"""Prints Markup as LaTeX and as plain text.

LaTeX comes as a list of `Piece`s, between which line_breaking.py may break a line. As in TeX, each
possible break has a penalty. It is lowest at a + or − outside all brackets, rises with the `depth`
of the brackets around it, and is higher within a product.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy

from qrsym.text.identifiers import text_names
from qrsym.typesetting.escaping import latex_symbols, upright
from qrsym.typesetting.markup import ONE, Markup, nesting, unsigned
from qrsym.typesetting.symbol_table import SymbolTable
from qrsym.typesetting.tex_widths import width

# A constant's or a function's spellings in LaTeX and in text. The first that is free is used.
_SPELLINGS: dict[object, list[tuple[str, str]]] = {
    sympy.E: [("e", "exp(1)"), (r"\exp(1)", "exp(1)")],
    sympy.pi: [(r"\pi", "pi"), (r"\arccos(-1)", "acos(-1)")],
    sympy.I: [("i", "sqrt(-1)"), (r"\sqrt{-1}", "sqrt(-1)")],
    sympy.oo: [(r"\infty", "inf"), (r"\infty", "∞")],
    "h": [("h", "h"), ("h_{2}", "h_2"), (r"\mathrm{entropy}", "entropy")],
    "s": [("s", "s"), ("s_{2}", "s_2"), (r"\mathrm{term}", "entropy_term")],
    "O": [(r"\mathrm{O}", "O"), (r"\mathcal{O}", "BigO")],
    "kroneckerdelta": [(r"\delta", "δ"), (r"\delta^{\mathrm{K}}", "KroneckerDelta")],
    "log": [(r"\ln", "log")],
    "log2": [(r"\log_{2}", "log2")],
    "ceiling": [("", "ceil")],
} | {x: [(f"\\{x}", x)] for x in ("sin", "cos", "max", "min")}
# The functions that are written as a pair of delimiters.
_FENCES = {
    "floor": (r"\lfloor", r"\rfloor"),
    "ceiling": (r"\lceil", r"\rceil"),
    "abs": (r"\lvert", r"\rvert"),
}
_BRACKETS = [("(", ")"), ("[", "]"), (r"\bigl(", r"\bigr)"), (r"\bigl[", r"\bigr]")]
_DIGITS = 16  # a number may break after this many digits
_IN_NUMBER = 30.5  # the penalty of that break. No other has this value, so `joined` can tell.


class Piece(NamedTuple):
    """Some LaTeX within which a line cannot break."""

    tex: str
    penalty: float = 0  # how poor a break before this piece is
    carry: str = ""  # what starts the new line after such a break, such as ×


def is_symbol(markup: Markup) -> bool:
    """Whether the expression is one symbol."""
    return markup.kind == "atom" and bool(markup.value.is_Symbol)


def _spelling(thing: object, table: SymbolTable) -> tuple[str, str]:
    """A constant or a function in (LaTeX, text), spelt so that it looks like no name in use."""
    usual = upright(thing) if isinstance(thing, str) else str(sympy.latex(thing))
    *options, last = _SPELLINGS.get(thing) or [(usual, str(thing)), (upright(thing), str(thing))]
    return next((pair for pair in options if not any(map(table.has, pair))), last)


def _names(nodes: Iterable[Markup], table: SymbolTable) -> list[str]:
    return sorted(table.names.union(node.value.name for node in nodes if is_symbol(node)))


def _bracketed(parent: Markup, place: int) -> bool:
    """Whether `parent.parts[place]` needs brackets, in a product, a power, a Σ or a Π."""
    kind = parent.parts[place].kind
    if parent.kind == "power":
        return kind not in ("atom", "bar", "index", "label")
    last = place == len(parent.parts) - 1 or parent.kind == "over"
    return kind in ("sum", "minus") or (kind == "over" and not last)


def _is_tall(markup: Markup) -> bool:
    """Whether brackets around the expression must be large, as for a fraction or a Σ."""
    if markup.kind == "call" and markup.value in ("kroneckerdelta", *_FENCES):
        return False
    if markup.kind in ("quotient", "over") or markup.value == "binomial":
        return True
    return any(map(_is_tall, markup.parts[:1] if markup.kind == "power" else markup.parts))


class Latex:
    """Prints Markup in LaTeX. It must be given every symbol first, in the table or in `nodes`."""

    def __init__(self, nodes: Iterable[Markup], table: SymbolTable) -> None:
        self._cache: dict[tuple[Markup, bool], str] = {}
        self.table = table
        self.symbols = latex_symbols(_names(nodes, table), dict(table.aliases))

    def tex(self, markup: Markup, small: bool = False) -> str:
        """The expression on one line. `small` is for inside a fraction or a script."""
        if (markup, small) not in self._cache:
            self._cache[markup, small] = joined(self.pieces(markup, small))
        return self._cache[markup, small]

    def pieces(self, markup: Markup, small: bool = False, depth: int = 0) -> list[Piece]:
        """The expression, cut wherever a line may break."""
        parts = markup.parts
        match markup.kind:
            case "atom" if markup.value.is_Integer:
                digits = str(markup.value)
                return [
                    Piece(digits[i : i + _DIGITS], _IN_NUMBER)
                    for i in range(0, len(digits), _DIGITS)
                ]
            case "sum" | "minus":
                pieces = []
                for place, term in enumerate(parts if markup.kind == "sum" else [markup]):
                    negative, body = unsigned(term)
                    first, *rest = self._factor(body, body.kind == "sum", small, depth)
                    sign = "- " if negative else "+ "
                    if not place:
                        sign = "-" if negative else ""
                    # A bracket's first term should not dangle at the end of a line.
                    dangling = depth and place == 1 and parts[0].length < 8
                    pieces += [Piece(sign + first.tex, depth + (8 if dangling else 0)), *rest]
                return pieces
            case "product":
                pieces = []
                for place, factor in enumerate(parts):
                    first, *rest = self._factor(factor, _bracketed(markup, place), small, depth)
                    before = pieces[-1].tex if pieces else ""
                    words = any(x.startswith(r"\mathrm") for x in (before, first.tex))
                    gap = r"\cdot " if first.tex[0].isdigit() else r"\," if words else ""
                    # A break after a long factor is better than one after a short factor.
                    penalty = depth + (4 if place and parts[place - 1].length > 8 else 14)
                    pieces += [
                        Piece((gap if place else "") + first.tex, penalty, r"\times "),
                        *rest,
                    ]
                return pieces
            case "power" if parts[0].value is sympy.E and self.table.has("e"):
                return [Piece(rf"\exp({self._script(parts[1])})")]
            case "power":
                wrap = _bracketed(markup, 0) or self._has_superscript(parts[0])
                *rest, last = self._factor(parts[0], wrap, small, depth)
                return [*rest, last._replace(tex=f"{last.tex}^{{{self._script(parts[1])}}}")]
            case "over":
                index, low, high = map(self._script, parts[1:])
                first, *rest = self._factor(parts[0], _bracketed(markup, 0), small, depth)
                return [Piece(f"\\{markup.value}_{{{index}={low}}}^{{{high}}} {first.tex}"), *rest]
            case "call" if markup.value == "factorial":
                return self._with_suffix(
                    self._factor(parts[0], bool(parts[0].parts), small, depth), "!"
                )
            case "call" if markup.value not in ("sqrt", "binomial", "kroneckerdelta", *_FENCES):
                inner = [
                    p
                    for part in parts
                    for p in self._with_suffix(self.pieces(part, small, depth + 1), ",")
                ]
                inner[-1] = inner[-1]._replace(tex=inner[-1].tex[:-1])  # drop the last comma
                first, *rest = self._enclosed(inner, markup, small, 0)
                return [Piece(_spelling(markup.value, self.table)[0] + first.tex), *rest]
        return [Piece(self._unbreakable(markup, small))]

    def _has_superscript(self, base: Markup) -> bool:
        return base.kind != "index" and "^" in self.tex(base)

    def _unbreakable(self, markup: Markup, small: bool) -> str:
        parts = markup.parts
        match markup.kind, markup.value:
            case "label", (tex, _):
                return str(tex)
            case "atom", value if value.is_Symbol:
                return self.symbols.get(value.name) or latex_symbols([value.name])[value.name]
            case "atom", value:
                return _spelling(value, self.table)[0]
            case "bar", _:
                symbol = self.tex(parts[0])
                letter = re.match(r"\\?[A-Za-z]+(?=[_^])", symbol)
                head = letter[0] if letter else symbol
                return f"\\bar{{{head}}}{symbol.removeprefix(head)}"
            case "index", _:
                return f"{self.tex(parts[0])}_{{{self._script(parts[1])}}}"
            case "equal", _:
                return " = ".join(map(self.tex, parts))
            case "call", name if name in _FENCES:
                return f" {self._script(parts[0])} ".join(_FENCES[name])
            case "call", "sqrt":
                return f"\\sqrt{{{self.tex(parts[0], small)}}}"
            case "call", "kroneckerdelta":
                delta, _ = _spelling(markup.value, self.table)
                return f"{delta}_{{{','.join(map(self._script, parts))}}}"
        top, bottom = (self.tex(part, small=True) for part in parts)
        return f"\\{'frac' if markup.kind == 'quotient' else 'binom'}{{{top}}}{{{bottom}}}"

    def _script(self, markup: Markup) -> str:
        """The expression as a subscript or an exponent, where a fraction is written a/b."""
        negative, body = unsigned(markup)
        if body.kind != "quotient":
            return self.tex(markup, small=True)
        top, bottom = body.parts
        sides = ((top, top.kind == "sum"), (bottom, bottom.kind in ("sum", "product")))
        slashed = "/".join(joined(self._factor(x, wrap, True, 0)) for x, wrap in sides)
        return f"-{slashed}" if negative else slashed

    def _factor(self, markup: Markup, wrap: bool, small: bool, depth: int) -> list[Piece]:
        """The pieces of the expression, in brackets if `wrap` is true."""
        pieces = self.pieces(markup, small, depth + 2 if wrap else depth)
        return self._enclosed(pieces, markup, small, nesting(markup)) if wrap else pieces

    def _enclosed(
        self, pieces: list[Piece], markup: Markup, small: bool, height: int
    ) -> list[Piece]:
        """The pieces in brackets, whose shape depends on the `height` of the brackets inside."""
        left, right = _BRACKETS[height if height < 4 else 2 + height % 2]
        if _is_tall(markup):
            left, right = (
                (r"\left(", r"\right)") if small or len(pieces) == 1 else (r"\biggl(", r"\biggr)")
            )
        return self._with_suffix([Piece(left + pieces[0].tex), *pieces[1:]], right)

    @staticmethod
    def _with_suffix(pieces: list[Piece], tex: str) -> list[Piece]:
        return [*pieces[:-1], pieces[-1]._replace(tex=pieces[-1].tex + tex)]

    def too_wide(self, markup: Markup, room: float) -> Iterator[Markup]:
        """The parts to name, so that no fraction or root is wider than `room` points."""
        if markup.kind == "call" and markup.value in _FENCES:
            if width(self.tex(markup)) > room:
                yield markup.parts[0]
        elif markup.kind != "quotient" and markup.value != "sqrt":
            for part in markup.parts:
                brackets = 22 if markup.kind == "power" and _is_tall(part) else 0  # points
                yield from self.too_wide(part, room - brackets)
        elif width(self.tex(markup)) > room:
            side = max(markup.parts, key=lambda part: width(self.tex(part)))
            inner = [
                x for x in (side, *(unsigned(y)[1] for y in side.parts)) if x.kind == "quotient"
            ]
            if inner:  # first try to narrow a fraction within this one
                fraction = inner[0]
                share = room - width(self.tex(markup)) + width(self.tex(fraction))
                if share > room / 2 and (found := list(self.too_wide(fraction, share))):
                    yield from found
                    return
            factors = side.parts if side.kind == "product" else [side]
            bases = [x.parts[0] if x.kind == "power" else x for x in factors]
            widest = max(bases, key=lambda part: width(self.tex(part)))
            if width(self.tex(widest)) > room / 3 and (widest.parts or widest.value.is_Integer):
                yield widest
            elif side.parts:
                yield side


def joined(pieces: Sequence[Piece]) -> str:
    """The pieces on one line."""
    spaced = (f" {p.tex}" if i and p.penalty != _IN_NUMBER else p.tex for i, p in enumerate(pieces))
    return "".join(spaced)


def plain_text(nodes: Iterable[Markup], table: SymbolTable) -> Callable[[Markup], str]:
    """A function that prints Markup for a terminal. Its symbols are in the table or in `nodes`."""
    names = text_names(_names(nodes, table))
    return lambda markup: _text(markup, names, table)


def _text(markup: Markup, names: Mapping[str, str], table: SymbolTable) -> str:
    parts = markup.parts

    def text(part: Markup) -> str:
        return _text(part, names, table)

    def wrapped(part: Markup, wrap: bool) -> str:
        return f"({text(part)})" if wrap else text(part)

    match markup.kind:
        case "label":
            return str(markup.value[1])
        case "atom" if markup.value.is_Symbol:
            return names.get(markup.value.name, str(markup.value))
        case "atom" if markup.value.is_Integer:
            return str(markup.value)
        case "atom":
            return _spelling(markup.value, table)[1]
        case "bar":
            return f"{text(parts[0])[0]}\u0304{text(parts[0])[1:]}"
        case "index":
            return f"{text(parts[0])}_{wrapped(parts[1], bool(parts[1].parts))}"
        case "minus":
            return "-" + wrapped(parts[0], parts[0].kind == "sum")
        case "sum":
            signed = (
                f" - {text(body)}" if sign else f" + {text(body)}"
                for sign, body in map(unsigned, parts[1:])
            )
            return text(parts[0]) + "".join(signed)
        case "equal":
            return " = ".join(map(text, parts))
        case "product" if parts[0].kind == "quotient":
            top, bottom = parts[0].parts
            above = [x for x in (top, *parts[1:]) if x != ONE]
            return text(Markup("quotient", (Markup("product", tuple(above)), bottom)))
        case "product":
            return "*".join(wrapped(x, x.kind in ("sum", "quotient")) for x in parts)
        case "quotient":
            top, bottom = parts
            divisor = wrapped(bottom, bottom.kind in ("sum", "product"))
            return f"{wrapped(top, top.kind == 'sum')}/{divisor}"
        case "power" if parts[0].value is sympy.E:
            return f"exp({text(parts[1])})"
        case "power":
            base = wrapped(parts[0], _bracketed(markup, 0) and parts[0].kind != "call")
            return f"{base}^{wrapped(parts[1], parts[1].kind not in ('atom', 'call'))}"
        case "call" if markup.value == "factorial":
            return f"{wrapped(parts[0], bool(parts[0].parts))}!"
        case "over":
            body, index, low, high = map(text, parts)
            return f"{'Σ' if markup.value == 'sum' else 'Π'}({body}, {index} = {low}..{high})"
    return f"{_spelling(markup.value, table)[1]}({', '.join(map(text, parts))})"
