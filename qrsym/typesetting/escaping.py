"""Escapes users' names and text for LaTeX and Markdown, so that they never run as commands.

It also sets a parameter's name as a person would: eta as η, and p_swap with an upright subscript.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping

from qrsym.text.greek_letters import ACCENTS, GREEK
from qrsym.text.tex_names import from_tex

_MATH = {x: f"\\{x}" for x in "#$%&_{} "} | {x: f"{{{x}}}" for x in "+=:;,<>*|"}
_MATH |= {"-": r"\text{-}", "\\": r"{\backslash}", "~": r"{\sim}", "^": r"{\wedge}"}
_MATH |= {"'": r"\text{'}", '"': r"\text{''}", "`": r"\text{`}", "–": r"\text{-}", "ß": "ss"}
_MATH |= {"⟩": r"{\rangle}", "⟨": r"{\langle}", "→": r"{\to}", "∅": r"{\emptyset}"}
_MATH |= {letter: f"{{\\{name}}}" for letter, name in GREEK.items()}


def _math(character: str) -> str:
    """One character, escaped for LaTeX's math mode."""
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if character in _MATH or (character.isascii() and character.isprintable()):
        return _MATH.get(character, character)
    if letter.isascii() and len(marks) == 1 and marks[0] in ACCENTS:
        return f"\\{ACCENTS[marks[0]]}{{{letter}}}"
    return f"[U{{+}}{ord(character):04X}]"  # pdfLaTeX has no glyph for it


def upright(text: object) -> str:
    """Text in upright type inside a LaTeX formula."""
    text = str(text)
    return text if text.isascii() and text.isdigit() else f"\\mathrm{{{''.join(map(_math, text))}}}"


def latex_text(text: str) -> str:
    """Text for a LaTeX paragraph. A lone N, c, k, n or t is a variable, and is set in math mode."""
    unsafe = re.compile(r"[^A-Za-z0-9 .,:;()/'!?=+–-]")
    text = unsafe.sub(lambda found: f"${upright(found[0])}$", text).replace("–", "--")
    return re.sub(r"(?<![^ ])[Ncknt](?=[ ,]|\.?$|\. )", r"$\g<0>$", text)


def markdown_text(text: str) -> str:
    """Text on one line of Markdown."""
    return re.sub(r"[\\`*_\[\]<>|$&#~]", r"\\\g<0>", " ".join(text.split()))


def _word(text: str) -> str:
    if text in GREEK.values() or text in GREEK:
        return f"\\{GREEK.get(text, text)}"
    return text if re.fullmatch(r"[A-Za-z]?[0-9]*", text) else upright(text)


def _symbol(name: str) -> str:
    """A name such as p_l1, p_swap, eta or p2 in LaTeX. A name that is in TeX already is kept."""
    if spelling := from_tex(name):
        return spelling.tex
    head, *scripts = name.split("_")
    if not head or not all(scripts):
        return upright(name)
    if numbered := re.fullmatch(r"(\D+)([0-9]+)", head):
        head, scripts = numbered[1], [numbered[2], *scripts]
    return _word(head) + (f"_{{{','.join(map(_word, scripts))}}}" if scripts else "")


def latex_symbols(names: Iterable[str], aliases: Mapping[str, str] | None = None) -> dict[str, str]:
    """Each name in LaTeX. Two that would look alike, such as p1 and p_1, are spelt out."""
    pretty = {name: _symbol((aliases or {}).get(name, name)) for name in names}
    alike = Counter(pretty.values())
    return {name: tex if alike[tex] == 1 else upright(name) for name, tex in pretty.items()}


def field_notation(names: Iterable[str]) -> dict[str, str]:
    """The usual notation of the field for some names: λ for decay, unless the model has a λ."""
    names = sorted(names)
    if any(r"\lambda" in _symbol(name) for name in names):
        return {}
    return {
        x: x.replace("decay", "lambda", 1) for x in names if re.fullmatch("decay(_.+|[0-9]*)", x)
    }
