"""The left-hand sides of formulae, such as Var[L]/τ², kept apart from the model's own symbols.

A quantity declares its label in LaTeX and in text. If the model uses one of the label's letters for
a parameter, the letter gets a prime: beside a length L, the variance of the latency is Var[L′].

A question is one quantity of one protocol, with values for some parameters. Markup is an expression
as it will be printed, with its order and brackets.
"""

import re
from itertools import product

from qrsym.analysis.question import Question
from qrsym.text.identifiers import is_quantity_name
from qrsym.typesetting.escaping import field_notation, upright
from qrsym.typesetting.markup import Markup, label
from qrsym.typesetting.remarks import entry_label
from qrsym.typesetting.symbol_table import SymbolTable, as_read

_LONGEST_NAME = 28  # characters; in LaTeX, a longer one would leave no room in a column
# The letters that a left-hand side uses for a variable. Words and other commands are skipped.
_LETTER = r"[FLNPQRTqtwz]|\\pi|\\sigma|\\tau"
_IN_LATEX = re.compile(
    rf"\\mathrm\{{\w*\}}|(\\(?:bar|tilde)\{{(?:{_LETTER})\}}|{_LETTER})(?=(_)?)|\\[A-Za-z]+"
)
_IN_TEXT = re.compile(r"Pr|([FLNPQRTqtwzπστ][\u0303\u0304]?)")


def _argument_names(question: Question) -> list[str]:
    """The names of the quantity's argument and of τ, unless they have values.

    These mean the same on both sides of the equation, so they are no clash.
    """
    own = filter(None, [question.argument, question.tau])
    return [x.name for x in own if x.symbol not in question.at]


def symbol_table(question: Question) -> SymbolTable:
    """The names of the model's parameters, and of the symbols in the values that they are given."""
    own = _argument_names(question)
    names = {p.name for p in (*question.protocol.parameters, *question.inputs)}.difference(own)
    # If the model has a parameter t, the quantity's argument is named t_ and typeset as t′.
    primed = {x: _primed(_in_tex(x), names) for x in own if x.endswith("_")}
    return SymbolTable(frozenset(names), tuple((field_notation(names) | primed).items()))


def _in_tex(name: str) -> str:
    return name.rstrip("_").replace("tau", r"\tau")


def _primed(letter: str, names: set[str] | frozenset[str]) -> str:
    """The letter with as many primes as make it a new symbol."""
    table, letter = SymbolTable(frozenset(names)), f"{letter}'"
    return _primed(letter, names) if table.starts_with(letter) else letter


def left_side(question: Question, latex: str, text: str, subscripted: bool = False) -> Markup:
    """A label with primes on the letters that the model uses. It may be `subscripted` later."""
    table = symbol_table(question)
    renamed = {as_read(x): x for x in _argument_names(question) if x.endswith("_")}
    primes: dict[tuple[str, ...], int] = {}
    for letter, script in _IN_LATEX.findall(latex):
        is_taken = table.starts_with if script or subscripted else table.has
        if letter and is_taken(letter):
            primes[as_read(letter)] = _primed(letter, table.names).count("'")

    def in_latex(found: re.Match[str]) -> str:
        return found[0] + "'" * primes.get(as_read(found[1] or ""), 0)

    def in_text(found: re.Match[str]) -> str:
        letter = as_read(found[1] or "")
        if letter in renamed:
            letter_follows = text[found.end() :][:1].isalpha()
            return renamed[letter] + (" " if letter_follows else "")
        return found[0] + "′" * primes.get(letter, 0)

    return label(_IN_LATEX.sub(in_latex, latex), _IN_TEXT.sub(in_text, text))


def quantity_label(question: Question) -> Markup:
    """The left-hand side of the question's formula."""
    quantity = question.quantity
    if not quantity.latex:
        return _named_label(question)
    if quantity.success_label and (state := question.protocol.success):
        latex, text = left_side(question, *quantity.success_label, subscripted=True).value
        subscript = state if state == "n" else upright(state)  # n is a number of rounds
        return label(f"{latex}_{{{subscript}}}", f"{text}_{state}")
    return left_side(question, quantity.latex, quantity.text, subscripted=quantity.axes > 0)


def _named_label(question: Question) -> Markup:
    """The left-hand side of a reward's or a user's quantity: its name as text, in units of τ."""
    name, power = question.quantity.name, question.quantity.time_power
    latex, text = upright(name if len(name) <= _LONGEST_NAME else "quantity"), name
    at_one = question.quantity.mixes_units and question.tau.symbol not in question.at
    if (power or at_one) and not is_quantity_name(name):
        latex, text = f"({latex})", f"({text})"
    tau_latex, tau = left_side(question, r"\tau", "τ").value
    if at_one:
        return label(f"{latex}|_{{{tau_latex}=1}}", f"{text} [{tau} = 1]")
    if abs(power) > 1:
        tau_latex, tau = f"{{{tau_latex}}}^{{{abs(power)}}}", f"{tau}^{abs(power)}"
    if power < 0:
        return label(f"{tau_latex}\\,{latex}", f"{tau}·{text}")
    return label(f"{latex}/{tau_latex}", f"{text}/{tau}") if power else label(latex, text)


def entry_labels(question: Question) -> list[Markup]:
    """The left-hand sides of the entries of a vector or a matrix, row by row."""
    quantity, states = question.quantity, question.axis
    latex, text = quantity_label(question).value
    if "_" in quantity.latex or "^" in quantity.latex:
        latex, text = f"({latex})", f"({text})"
    if any(symbol_table(question).has(f"{latex}_{{{x}}}") for x in quantity.entries):
        latex, text = f"{latex}'", f"{text}′"  # the model has a parameter such as p_X
    if question.ranges:
        return [entry_label(label(latex, text), x, symbol_table(question)) for x in question.ranges]
    comma = ";" if any("," in state for state in states) else ","
    return [
        label(f"{latex}_{{{comma.join(map(upright, cell))}}}", f"{text}[{comma.join(cell)}]")
        for cell in product(states, repeat=quantity.axes)
    ]
