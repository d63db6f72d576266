"""The table of the names that a model uses, so that a symbol means one thing in an equation.

Every symbol that qrsym adds is checked against it: a bar for 1 − x, the letter of an abbreviation,
Euler's e, the entropy h, the O of a series, Kronecker's δ and the letters of the left-hand side.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property, lru_cache

from qrsym.text.greek_letters import ACCENTS, GREEK
from qrsym.text.tex_names import from_tex, has_bar

_BY_NAME = {name: letter for letter, name in GREEK.items()}


@lru_cache(1 << 12)
def as_read(name: str) -> tuple[str, ...]:
    r"""A name's letter, then its accents and scripts. \sigma_{1}, sigma1 and σ_1 are all (σ, 1)."""
    plain = spelling.plain if (spelling := from_tex(name)) else unicodedata.normalize("NFKD", name)
    plain = "".join(f"_{ACCENTS[x]}_" if x in ACCENTS else x for x in plain)
    return tuple(_BY_NAME.get(x, x) for x in re.findall(r"[^\W\d_]+|\d+", plain))


@dataclass(frozen=True)
class SymbolTable:
    """The names in use. Two names clash if a reader would see the same symbol: see `as_read`."""

    names: frozenset[str] = frozenset()
    aliases: tuple[tuple[str, str], ...] = ()  # (name, what is typeset for it), as decay is λ

    @cached_property
    def _read(self) -> set[tuple[str, ...]]:
        return set(map(as_read, self.names))

    def has(self, symbol: str) -> bool:
        """Whether a name in use reads as this symbol."""
        return as_read(symbol) in self._read

    def starts_with(self, symbol: str) -> bool:
        """Whether a name in use reads as this symbol, with or without scripts."""
        start = as_read(symbol)
        return any(name[: len(start)] == start for name in self._read)

    @property
    def allows_bars(self) -> bool:
        """Whether p̄ may stand for 1 − p. Beside a user's own n̄, it may not."""
        return not any(map(has_bar, self.names))
