"""Estimates how wide TeX sets a formula, so that lines can be broken without running TeX.

It adds up the widths of the tokens, in points, for Computer Modern at 10 pt. It knows the LaTeX
that qrsym writes, and errs on the wide side.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from string import ascii_letters

from qrsym.text.greek_letters import ACCENTS

# Measured with \setbox, italic corrections included, and rounded up: a to z, then A to Z.
_LETTERS = """
    5.3 4.3 4.4 5.3 4.7 6.0 5.2 5.8 3.5 4.7 5.6 3.2  8.8
    6.1 4.9 5.1 4.9 4.8 4.7 3.7 5.8 5.3 7.5 5.8 5.3  5.1
    7.6 8.1 7.9 8.6 8.0 7.9 7.9 9.2 5.2 6.6 9.3 6.9 10.8
    9.2 8.0 7.9 8.0 7.7 6.8 7.3 8.0 8.1 10.9 9.1 8.1 7.6
"""
_WIDTHS = dict(zip(ascii_letters, map(float, _LETTERS.split()), strict=True))
_WIDTHS |= dict.fromkeys("0123456789/", 5.01) | dict.fromkeys("()", 3.9) | dict.fromkeys("[].", 2.8)
_WIDTHS |= dict.fromkeys(["+", "-", r"\times"], 12.3) | dict.fromkeys(
    ["=", r"\le", ":", "<", r"\approx"], 13.4
)
_WIDTHS |= {
    ",": 4.5,
    r"\,": 1.7,
    r"\ ": 3.4,
    r"\quad": 10,
    r"\infty": 10.1,
    r"\tau": 5.6,
    r"\pi": 6.1,
    r"\varpi": 8.6,
    r"\to": 10.1,
}
_WIDTHS |= dict.fromkeys([r"\biggl", r"\biggr", r"\left", r"\right"], 5.6)
_WIDTHS |= dict.fromkeys([r"\bigl", r"\bigr"], 1.4) | {f"\\{x}": 0 for x in ACCENTS.values()}
_WIDTHS |= dict.fromkeys([r"\lim", r"\log", r"\sin", r"\cos", r"\Pr", r"\ln"], 17) | {r"\max": 21}
_WIDTHS |= dict.fromkeys([r"\lfloor", r"\rfloor", r"\lceil", r"\rceil", r"\lvert", r"\rvert"], 4.5)
_WIDTHS |= {r"\lambda": 5.9, r"\sum": 17.8, r"\prod": 16.2}
_OTHER = 8.4  # a Greek letter, or an escaped character
# The width of each of these alphabets, relative to upright type.
_WIDER = {r"\mathbf": 1.25, r"\boldsymbol": 1.25, r"\mathcal": 1.25, r"\mathsf": 1, r"\mathit": 1.1}
_SCRIPT = 0.83  # the relative width of a subscript or an exponent
_TOKEN = re.compile(r"\\[a-zA-Z]+|\\.|\S")


@lru_cache(1 << 12)
def width(tex: str) -> float:
    """The width in points. Every argument and script in `tex` must be in braces."""
    return _group_width(iter(_TOKEN.findall(tex)), upright=False, display=True)


def _group_width(tokens: Iterator[str], upright: bool, display: bool) -> float:
    """The width of the tokens up to the closing brace. `display` is TeX's display style."""

    def argument(roman: bool = upright) -> float:
        next(tokens)
        return _group_width(tokens, roman, display=False)

    done = last = script = 0.0  # the widths before the last symbol, of it, and of its scripts
    stacked = False  # whether scripts go above and below the last symbol
    for token in tokens:
        if token == "}":
            break
        if token in "_^":
            script = max(script, _SCRIPT * argument() + 0.5)
            continue
        done += max(last, script + 3.4) if stacked else last + script
        script, stacked = 0.0, display and token in (r"\sum", r"\prod")
        if token == "{":
            last = _group_width(tokens, upright, display)
        elif token in (r"\frac", r"\binom"):
            last = max(argument(), argument()) + (2.5 if token == r"\frac" else 14.8)
        elif token in (r"\mathrm", r"\text", r"\sqrt"):
            last = argument() + 10.6 if token == r"\sqrt" else argument(roman=True)
        elif token in _WIDER:
            last = _WIDER[token] * argument(roman=True)
        else:
            last = _WIDTHS.get(token, _OTHER)
            if upright and token.isalpha() and token not in "ijlrt":
                last = max(last, 7.9 if token.isupper() else 5.6)
    return done + (max(last, script + 3.4) if stacked else last + script)
