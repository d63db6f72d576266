r"""Makes text printable on a console whose encoding lacks Greek letters or mathematical signs.

Such a character is replaced by its name in TeX or by similar ASCII, and failing that by an escape
such as \u91cf. Characters that the console can show are left alone.
"""

import re
import sys

from qrsym.text.greek_letters import ACCENTS, GREEK

_IN_ASCII = {"−": "-", "–": "-", "≤": "<=", "≥": ">=", "→": "->", "…": "...", "×": "*", "²": "^2"}
_IN_ASCII |= {"′": "'", "∞": r"\infty"}
_IN_ASCII |= {letter: f"\\{name}" for letter, name in GREEK.items()}


def for_console(text: str) -> str:
    r"""The text as standard output can encode it: in Windows-1252, L̄/τ is \bar{L}/\tau."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def spelt(found: re.Match[str]) -> str:
        """Respell one character (group 1) with its combining accent (group 2), if it has one."""
        if found[0].encode(encoding, "ignore").decode(encoding) == found[0]:
            return found[0]
        letter = _IN_ASCII.get(found[1], found[1])
        if found[2]:
            return f"\\{ACCENTS[found[2]]}{{{letter}}}"
        # Braces keep Δt from becoming the unknown command \Deltat.
        runs_on = found[1] in GREEK and text[found.end() : found.end() + 1].isalpha()
        return f"{{{letter}}}" if runs_on else letter

    mark = f"[{''.join(ACCENTS)}]"
    typed = re.sub(f"(.(?={mark})|[^\\x00-\\x7f])({mark})?", spelt, text)
    return typed.encode(encoding, "backslashreplace").decode(encoding)
