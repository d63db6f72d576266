"""A question's table of symbols, and left-hand sides whose letters are none of those symbols."""

import re
from itertools import product

from qrsym.analysis.question import Question
from qrsym.typesetting.escaping import field_notation, upright
from qrsym.typesetting.markup import Markup, label
from qrsym.typesetting.symbol_table import SymbolTable, as_read

# The letters that a left-hand side uses for a variable. Words and other commands are skipped.
_LETTER = r"[FLNPRTqtwz]|\\pi|\\sigma|\\tau"
_IN_LATEX = re.compile(
    rf"\\mathrm\{{\w*\}}|(\\(?:bar|tilde)\{{(?:{_LETTER})\}}|{_LETTER})(?=(_)?)|\\[A-Za-z]+"
)
_IN_TEXT = re.compile(r"Pr|([FLNPRTqtwzπστ][\u0303\u0304]?)")


def _own_names(question: Question) -> list[str]:
    """The quantity's argument and τ, unless they have values. Both sides mean the same by them."""
    own = filter(None, [question.argument, question.tau])
    return [x.name for x in own if x.symbol not in question.at]


def symbol_table(question: Question) -> SymbolTable:
    """The names of the model's parameters, and of the symbols in the values that they are given."""
    own = _own_names(question)
    names = {p.name for p in (*question.protocol.parameters, *question.inputs)}.difference(own)
    # Beside the model's t, the quantity's is named t_ and is typeset with a prime.
    primed = {x: _primed(_typed(x), names) for x in own if x.endswith("_")}
    return SymbolTable(frozenset(names), tuple((field_notation(names) | primed).items()))


def _typed(name: str) -> str:
    return name.rstrip("_").replace("tau", r"\tau")


def _primed(letter: str, names: set[str] | frozenset[str]) -> str:
    """The letter with as many primes as make it a new symbol."""
    table, letter = SymbolTable(frozenset(names)), f"{letter}'"
    return _primed(letter, names) if table.starts_with(letter) else letter


def left_side(question: Question, latex: str, text: str, subscripted: bool = False) -> Markup:
    """A label in which a letter has a prime if the model uses it, as Var[L′] beside a length L."""
    table = symbol_table(question)
    renamed = {as_read(x): x for x in _own_names(question) if x.endswith("_")}
    primes: dict[tuple[str, ...], int] = {}
    for letter, script in _IN_LATEX.findall(latex):
        if letter and (table.starts_with if script or subscripted else table.has)(letter):
            primes[as_read(letter)] = _primed(letter, table.names).count("'")

    def in_latex(found: re.Match[str]) -> str:
        return found[0] + "'" * primes.get(as_read(found[1] or ""), 0)

    def in_text(found: re.Match[str]) -> str:
        letter = as_read(found[1] or "")
        if letter in renamed:
            return renamed[letter] + " " * text[found.end() :][:1].isalpha()
        return found[0] + "′" * primes.get(letter, 0)

    return label(_IN_LATEX.sub(in_latex, latex), _IN_TEXT.sub(in_text, text))


def quantity_label(question: Question) -> Markup:
    """The left-hand side of the question's formula."""
    quantity = question.quantity
    if quantity.success_label and (state := question.protocol.success):
        latex, text = left_side(question, *quantity.success_label, subscripted=True).value
        subscript = state if state == "n" else upright(state)  # n is a number of rounds
        return label(f"{latex}_{{{subscript}}}", f"{text}_{state}")
    return left_side(question, quantity.latex, quantity.text, subscripted=quantity.axes > 0)


def entry_labels(question: Question) -> list[Markup]:
    """The left-hand sides of the entries of a vector or a matrix, row by row."""
    quantity, states = question.quantity, question.axis
    latex, text = quantity_label(question).value
    if "_" in quantity.latex or "^" in quantity.latex:
        latex, text = f"({latex})", f"({text})"
    comma = ";" if any("," in state for state in states) else ","
    return [
        label(f"{latex}_{{{comma.join(map(upright, cell))}}}", f"{text}[{comma.join(cell)}]")
        for cell in product(states, repeat=quantity.axes)
    ]
