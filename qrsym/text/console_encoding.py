"""Greek letters and accents by their names in TeX, and text for a console that lacks them."""

import re
import sys

from qrsym.text.greek_letters import ACCENTS, GREEK

_TYPED = {"−": "-", "–": "-", "≤": "<=", "≥": ">=", "→": "->", "…": "...", "×": "*", "²": "^2"}
_TYPED |= {"′": "'", "∞": r"\infty"}
_TYPED |= {letter: f"\\{name}" for letter, name in GREEK.items()}


def for_console(text: str) -> str:
    r"""The text in what standard output can encode: in Windows-1252, L̄/τ is \bar{L}/\tau."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def spelt(found: re.Match[str]) -> str:
        if found[0].encode(encoding, "ignore").decode(encoding) == found[0]:
            return found[0]
        letter = _TYPED.get(found[1], found[1])
        if found[2]:
            return f"\\{ACCENTS[found[2]]}{{{letter}}}"
        runs_on = found[1] in GREEK and text[found.end() : found.end() + 1].isalpha()
        return f"{{{letter}}}" if runs_on else letter

    mark = f"[{''.join(ACCENTS)}]"
    typed = re.sub(f"(.(?={mark})|[^\\x00-\\x7f])({mark})?", spelt, text)
    return typed.encode(encoding, "backslashreplace").decode(encoding)
