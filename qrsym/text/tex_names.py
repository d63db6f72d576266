r"""Parses a symbol's name that is written in TeX, such as \hat{p}_\text{swap}.

A recursive-descent parser gives two spellings: tidy TeX, \hat{p}_{\mathrm{swap}}, and plain text,
p_hat_swap. The user's own text is never copied into a document. Both spellings are written afresh
from the letters, accents and alphabets listed below, and a name with anything else does not count
as TeX.

The parser's `tokens` are a stack, with the next token last. Its flag `inner` is true within a
subscript or a superscript. Only there are signs such as + allowed, which elsewhere would read as
arithmetic.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from qrsym.text.greek_letters import ACCENTS, GREEK


class Spelling(NamedTuple):
    """A name in TeX with every argument and script in braces, and as words with underscores."""

    tex: str
    plain: str


_SHAPES = "varepsilon vartheta varpi varrho varsigma varphi ell hbar imath jmath infty"
_MARKS = "prime ast star dagger pm perp parallel uparrow downarrow to"
_SIGNS = {"+": "plus", "-": "minus", "*": "star", ",": "_", "(": "_", ")": "_", ".": "_", "/": "_"}
_LETTERS = {f"\\{name}": letter for letter, name in GREEK.items()}
_LETTERS |= {f"\\{name}": name for name in _SHAPES.split()}
_ACCENTS = {f"\\{name}": name for name in ACCENTS.values()}
_ACCENTS |= {r"\overline": "bar", r"\widehat": "hat", r"\widetilde": "tilde"}
_ALPHABETS = {f"\\{x}": f"\\{x}" for x in ("mathbf", "mathcal", "mathit", "mathsf", "boldsymbol")}
_ALPHABETS |= dict.fromkeys([r"\mathrm", r"\text", r"\textrm", r"\operatorname"], r"\mathrm")
_SWITCHES = {r"\rm": r"\mathrm", r"\bf": r"\mathbf", r"\it": r"\mathit", r"\cal": r"\mathcal"}
BARRED_MEANS = ("F", "L", "T")  # with a bar, these are the mean fidelity, latency and throughput
_LONGEST = 200  # characters, which also bounds the nesting


class _NotTexError(Exception):
    """The name is outside the part of TeX that this module reads."""


@lru_cache(1 << 12)
def from_tex(name: str) -> Spelling | None:
    """The name's two spellings, or None if it is not written in TeX."""
    if len(name) > _LONGEST or not re.search(r"[\\{^'$]", name):
        return None
    source = re.sub(r"^\$(.*)\$$", r"\1", name)
    source = "".join(f"\\{GREEK[x]} " if x in GREEK else x for x in source)
    source = re.sub(r"([_^])([A-Za-z]{2,}[0-9]*)", r"\1\\mathrm{\2}", source)  # as in p_swap
    source = re.sub(r"([_^])([A-Za-z]?[0-9]+)", r"\1{\2}", source)
    tokens = ["}", *reversed(re.findall(r"\\[A-Za-z]+|\\.|\S", source))]
    try:
        tex, plain = _group(tokens, inner=False)
    except _NotTexError, IndexError:  # the tokens run out if a brace is left open
        return None
    plain = re.sub("_+", "_", plain).strip("_")
    return Spelling(tex, plain) if not tokens and plain[:1].isalpha() else None


def _group(tokens: list[str], inner: bool) -> Spelling:
    """Parse up to the next closing brace. `from_tex` puts one at the end of the whole name."""
    tex = plain = ""
    while tokens[-1] != "}":
        if tokens[-1] in _SWITCHES:
            alphabet, rest = _SWITCHES[tokens.pop()], _group(tokens, inner)
            return Spelling(f"{tex}{alphabet}{{{rest.tex}}}", plain + rest.plain)
        item = _scripted(tokens, inner)
        if re.search(r"\\[A-Za-z]+$", tex) and item.tex[:1].isalpha():
            tex += " "  # or the letter would become part of the command before it
        tex, plain = tex + item.tex, plain + item.plain
    tokens.pop()
    return Spelling(tex, plain)


def _scripted(tokens: list[str], inner: bool) -> Spelling:
    """Parse a letter or a group with its scripts, joined into one subscript and one superscript."""
    tex, plain = _single(tokens, inner)
    scripts: dict[str, list[Spelling]] = {"_": [], "^": []}
    while tokens[-1] in ("_", "^", "'"):
        if (mark := tokens.pop()) == "'":
            scripts["^"].append(Spelling(r"{\prime}", "prime"))
        else:
            scripts[mark].append(_single(tokens, inner=True))
    if any(scripts.values()) and re.search("[_^]", tex):
        tex = f"{{{tex}}}"
    for mark, parts in scripts.items():
        if parts:
            tex += f"{mark}{{{(',' if mark == '_' else '').join(part.tex for part in parts)}}}"
            plain += "".join(f"_{part.plain}_" for part in parts)
    return Spelling(tex, plain)


def _single(tokens: list[str], inner: bool) -> Spelling:
    """Parse one letter, sign or braced group, or an accent or alphabet with its argument."""
    token = tokens.pop()
    if token == "{":
        return _group(tokens, inner)
    if token in _LETTERS or (token.isascii() and token.isalnum()):
        return Spelling(token, _LETTERS.get(token, token))
    if token in _ACCENTS:
        tex, plain = _single(tokens, inner)
        return Spelling(f"\\{_ACCENTS[token]}{{{tex}}}", f"{plain}_{_ACCENTS[token]}_")
    if token in _ALPHABETS:
        tex, plain = _single(tokens, inner)
        return Spelling(f"{_ALPHABETS[token]}{{{tex}}}", plain)
    if token in _SIGNS and (inner or token in "(),"):
        return Spelling(token, f"_{_SIGNS[token]}_")
    if inner and token[0] == "\\" and token[1:] in (*_MARKS.split(), "max", "min"):
        return Spelling(f"{{{token}}}", f"_{token[1:]}_")
    if token in (r"\_", r"\,", "\\ "):
        return Spelling(token, "_")
    raise _NotTexError


def takes_bar(name: str) -> bool:
    """Whether a bar over the name may stand for 1 minus it, as p̄ does for 1 − p.

    The name must be one letter with no accent, and any scripts. It must not be one of BARRED_MEANS.
    """
    if spelling := from_tex(name):
        head = re.split("[_^]", spelling.tex)[0]
        return len(_LETTERS.get(head, head)) == 1 and head not in BARRED_MEANS
    return bool(re.fullmatch(r"[^\W\d_][0-9]*(_.*)?", name)) and name[0] not in BARRED_MEANS


def has_bar(name: str) -> bool:
    """Whether the name has a bar of its own."""
    spelling = from_tex(name)
    return r"\bar{" in spelling.tex if spelling else "\u0304" in unicodedata.normalize("NFD", name)
