"""Users' names and text in each output language. Whatever they hold, they stay text."""

import keyword
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping

from qrsym.algebra.spelling import from_tex
from qrsym.alphabet import ACCENTS, GREEK

_MATH = {x: f"\\{x}" for x in "#$%&_{} "} | {x: f"{{{x}}}" for x in "+=:;,<>*|"}
_MATH |= {"-": r"\text{-}", "\\": r"{\backslash}", "~": r"{\sim}", "^": r"{\wedge}"}
_MATH |= {"'": r"\text{'}", '"': r"\text{''}", "`": r"\text{`}", "–": r"\text{-}", "ß": "ss"}
_MATH |= {"⟩": r"{\rangle}", "⟨": r"{\langle}", "→": r"{\to}", "∅": r"{\emptyset}"}
_MATH |= {letter: f"{{\\{name}}}" for letter, name in GREEK.items()}


def _math(character: str) -> str:
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if character in _MATH or (character.isascii() and character.isprintable()):
        return _MATH.get(character, character)
    if letter.isascii() and len(marks) == 1 and marks[0] in ACCENTS:
        return f"\\{ACCENTS[marks[0]]}{{{letter}}}"
    return f"[U{{+}}{ord(character):04X}]"  # pdfLaTeX has no glyph for it


def upright(text: object) -> str:
    """Text inside a formula."""
    text = str(text)
    return text if text.isascii() and text.isdigit() else f"\\mathrm{{{''.join(map(_math, text))}}}"


def latex_text(text: str) -> str:
    """Text in a LaTeX paragraph. A letter that stands for a number is set as one."""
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
    """p_l1, p_swap, eta and p2 as a person would set them, and a name in TeX as it stands."""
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
    """What is typeset in place of some of a model's names: λ for decay, if it has no λ."""
    names = sorted(names)
    if any(r"\lambda" in _symbol(name) for name in names):
        return {}
    return {
        x: x.replace("decay", "lambda", 1) for x in names if re.fullmatch("decay(_.+|[0-9]*)", x)
    }


def _without_tex(name: str) -> str:
    return spelling.plain if (spelling := from_tex(name)) else name


def text_names(names: Iterable[str]) -> dict[str, str]:
    """Each name in plain text, where a sign, a brace or a first digit would read as arithmetic."""

    def clean(name: str) -> str:
        text = "".join(x if f"_{x}".isidentifier() else "_" for x in _without_tex(name))
        return text if text.isidentifier() else f"x{text}"

    return identifiers(names, clean, lambda _: False)


def identifiers(
    names: Iterable[str],
    clean: Callable[[str], str],
    reserved: Callable[[str], bool],
    pad: str = "_",
) -> dict[str, str]:
    """A distinct identifier for each name. One that is already valid keeps its spelling."""
    chosen: dict[str, str] = {}
    taken: set[str] = set()
    names = list(names)
    for name in sorted(names, key=lambda name: clean(name) != name or reserved(name)):
        text = clean(name)
        while reserved(text) or text in taken:
            text += pad
        chosen[name] = text
        taken.add(text)
    return {name: chosen[name] for name in names}


def ascii_name(name: str) -> str:
    """Letters, digits and underscores alone, starting with a letter."""
    spelt = unicodedata.normalize("NFKD", "".join(GREEK.get(x, x) for x in _without_tex(name)))
    text = re.sub(r"[^A-Za-z0-9_]+", "_", "".join(x for x in spelt if not unicodedata.combining(x)))
    return text if text[:1].isalpha() else f"x{text}"


def python_names(names: Iterable[str]) -> dict[str, str]:
    """Identifiers that collide with nothing in a generated module: lambda_, and p_l for p_{l}."""

    def clean(name: str) -> str:
        normal = unicodedata.normalize("NFKC", name)
        return normal if normal.isidentifier() and normal[0] != "_" else ascii_name(name)

    return identifiers(names, clean, lambda name: keyword.iskeyword(name) or name == "np")


def comment(text: str) -> str:
    """One line of ASCII."""
    return text.replace("–", "-").encode("unicode_escape").decode().replace("\\\\", "\\")
