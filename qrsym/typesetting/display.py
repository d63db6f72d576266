"""A `Display` is a result laid out for reading: equations or a matrix, and "where A = …".

A "named part" is a subexpression that is replaced by a letter and defined after the equations.
`Display.fitted` names the parts that are long and repeated, or too wide. Until it hands out the
letters A, B, …, each name is a SymPy Dummy. A "bar" is the notation p̄ for 1 − p.

Markup is an expression as it will be printed, with its order and brackets.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import sympy

from qrsym.text.tex_names import BARRED_MEANS, takes_bar
from qrsym.typesetting.markup import (
    ONE,
    Markup,
    atom,
    has_fractions,
    minus,
    product,
    total,
    unsigned,
)
from qrsym.typesetting.symbol_table import SymbolTable

type Equation = tuple[Markup, Markup]  # the left-hand side and the right

_LETTERS = "ABCDGHJKMUVWXYZ"  # none that a quantity's left-hand side uses
_WORTH_A_NAME = 24  # the length that a name must save
DEFINITION_LENGTH = 8  # what "where A = …" adds to the length of the part that it names


@dataclass(frozen=True)
class Display:
    """Equations and named parts. With `states`, the equations are a matrix's entries, by rows."""

    equations: tuple[Equation, ...]
    parts: tuple[Equation, ...] = ()
    matrix: Markup | None = None  # the name of that matrix
    states: tuple[str, ...] = ()
    remarks: tuple[tuple[Markup, ...], ...] = ()  # lines of words on where the equations hold
    symbols: SymbolTable = SymbolTable()  # noqa: RUF009  it is frozen
    conditions: tuple[Markup, ...] = ()  # where each equation holds, if they are cases
    ends: tuple[Equation, ...] = ()  # the definitions of the numbers that those conditions name

    def subexpressions(self) -> Iterator[Markup]:
        """Every subexpression of every right-hand side, those of the named parts included."""
        for _, markup in (*self.equations, *self.parts):
            yield from markup.walk()

    @property
    def right_side(self) -> Markup:
        """The right-hand side of the first equation."""
        return self.equations[0][1]

    @property
    def length(self) -> float:
        """The printed length of the right-hand sides, with the definitions that they need."""
        lengths = (markup.length for _, markup in (*self.equations, *self.parts))
        return sum(lengths) + DEFINITION_LENGTH * len(self.parts) + self.bar_length

    @property
    def bar_length(self) -> float:
        """What "where p̄ = 1 − p" adds to the length."""
        if not self.barred():
            return 0
        # It counts for less if a bar stands in a sum, where it spares a bracket within a bracket.
        in_sum = any(
            y.kind == "bar" for x in self.subexpressions() if x.kind == "sum" for y in x.walk()
        )
        return 4 if in_sum else 10

    def grid(self, write: Callable[[Markup], str], label: Callable[[str], str]) -> list[list[str]]:
        """A matrix's cells, with its name in the corner and its states along two sides."""
        assert self.matrix
        cells = (write(entry) for _, entry in self.equations)
        labels = list(map(label, self.states))
        return [[write(self.matrix), *labels], *([x, *islice(cells, len(labels))] for x in labels)]

    def barred(self) -> list[Markup]:
        """The symbols that appear with a bar."""
        return list({node.parts[0]: None for node in self.subexpressions() if node.kind == "bar"})

    def legend(self) -> list[Equation]:
        """The definitions after "where": the named parts, the bar, and the entropies h and s."""
        x, barred = atom(sympy.Symbol(self._unused("xyuv")[0])), self.barred()
        # With a parameter F, a rule for every bar would say that the mean fidelity is 1 − F.
        general = len(barred) > 1 and not any(map(self.symbols.has, BARRED_MEANS))
        legend = [*self.ends, *self.parts]
        legend += [
            (Markup("bar", (y,)), total([ONE, minus(y)])) for y in ([x] if general else barred)
        ]
        called = {node.value for node in self.subexpressions() if node.kind == "call"}
        terms = [
            minus(product([y, Markup("call", (y,), "log2")])) for y in (x, total([ONE, minus(x)]))
        ]
        entropies = {"h": Markup("sum", tuple(terms)), "s": terms[0]}
        legend += [(Markup("call", (x,), f), sum_) for f, sum_ in entropies.items() if f in called]
        return legend

    def named(self, markups: Iterable[Markup]) -> Display:
        """The display with a name for each of these parts, wherever it occurs."""
        known = {markup: name for name, markup in self.parts}
        chosen = {markup: known.get(markup) or atom(sympy.Dummy()) for markup in markups}
        names = chosen | {name: known[markup] for name, markup in self.parts}  # equal parts merge

        def inside(markup: Markup) -> Markup:
            if markup not in chosen:
                return markup.rewritten(names.get)
            return replace(markup, parts=tuple(part.rewritten(names.get) for part in markup.parts))

        return replace(
            self,
            equations=tuple((left, right.rewritten(names.get)) for left, right in self.equations),
            parts=tuple((name, inside(markup)) for markup, name in (known | chosen).items()),
        )

    def fitted(self, too_wide: Callable[[Markup], Iterable[Markup]] = lambda _: ()) -> Display:
        """The display with letters for long repeated parts, and for those that `too_wide` lists."""
        display = self
        indices = {node.parts[1] for node in self.subexpressions() if node.kind == "over"}

        def can_be_named(markup: Markup) -> bool:
            """A part cannot be named if it uses the index of a Σ or Π around it."""
            inner = {node.parts[1] for node in markup.walk() if node.kind == "over"}
            return not (indices - inner).intersection(markup.walk())

        while True:
            seen = Counter(
                node for node in display.subexpressions() if node.kind in ("sum", "over", "call")
            )
            repeated = [
                markup
                for markup, times in seen.items()
                if (markup.length >= 12 or (times > 6 and self._is_cumbersome(markup)))
                and (times - 1) * markup.length >= _WORTH_A_NAME
                and can_be_named(markup)
            ]
            repeated += [x for x in display._repeated_bases() if can_be_named(x)]
            covered = {node for markup in repeated for part in markup.parts for node in part.walk()}
            sides = [right for _, right in (*display.equations, *display.parts)]
            # Name the outermost repeated parts first. Only when none is left does the width count.
            chosen = [markup for markup in repeated if markup not in covered] or [
                markup
                for side in sides
                for markup in list(_stacked_fractions(side)) or too_wide(side)
                if can_be_named(markup)
            ]
            if not chosen:
                return Display._with_named_sums(display._with_letters(self._repeated_bases()))
            display = display.named(chosen)

    def _repeated_bases(self) -> list[Markup]:
        """The long rational functions that are raised to a high power more than once, as ρ is."""
        powers = (x.parts for x in self.subexpressions() if x.kind == "power")
        low = list(map(atom, range(4)))
        bases = Counter(base for base, n in powers if base.kind == "quotient" and n not in low)
        repeated = (base for base, times in bases.items() if times > 1 and base.length > 8)
        return [
            x
            for x in repeated
            if not any(y.value == "sqrt" or isinstance(y.value, sympy.Dummy) for y in x.walk())
        ]

    def _is_cumbersome(self, markup: Markup) -> bool:
        """Whether a short part widens a matrix, or is 1 − x for a name too long to take a bar."""
        if self.matrix:
            return markup.length >= 8
        negative, last = unsigned(markup.parts[-1])
        if markup.parts[:-1] != (ONE,) or not negative or last.kind != "atom":
            return False
        return not takes_bar(str(last.value)) and str(last.value) not in dict(self.symbols.aliases)

    def _unused(self, letters: str) -> list[str]:
        """The letters that start no name in use. If each does, a doubled letter serves."""
        options = (x * n for n in count(1) for x in letters)
        first = next(x for x in options if not self.symbols.starts_with(x))
        return [x for x in letters if not self.symbols.starts_with(x)] or [first]

    def _with_named_sums(self) -> Display:
        """While Σs stand three deep, name the innermost as a sequence: "where S_i = Σ …"."""
        display = self
        for letter in self._unused("SQE"):
            sums = list(filter(_is_sum, display.subexpressions()))
            deep = next((x for x in sums if _depth(x) > 2), None)
            if deep is None:
                break
            inner = next(x for x in deep.walk() if _is_sum(x) and _depth(x) == 1)
            indices = {x.parts[1] for x in display.subexpressions() if x.kind == "over"}
            in_its_ends = indices & {x for end in inner.parts[2:] for x in end.walk()}
            if len(in_its_ends) != 1:
                break
            name = atom(sympy.Symbol(letter))
            display = display._with_sequence(name, inner, in_its_ends.pop(), indices)
        return display

    def _with_sequence(
        self, name: Markup, body: Markup, index: Markup, indices: set[Markup]
    ) -> Display:
        """The display with name_i for a Σ that ends at the index i, and likewise at the others."""
        names = {body.rewritten({index: x}.get): Markup("index", (name, x)) for x in indices}
        equations, parts = (
            tuple((left, right.rewritten(names.get)) for left, right in own)
            for own in (self.equations, self.parts)
        )
        return replace(self, equations=equations, parts=(*parts, (names[body], body)))

    def _with_letters(self, bases: Collection[Markup]) -> Display:
        """Give the parts letters, in the order in which a reader meets them. One base is ρ."""
        bodies = dict(self.parts)
        sides, met = [right for _, right in self.equations], {}
        for side in sides:  # the list grows by the definition of each part that is met
            for node in side.walk():
                if node in bodies and node not in met:
                    met[node] = bodies[node]
                    sides.append(bodies[node])
        letters = self._unused(_LETTERS)
        texts = letters if len(met) <= len(letters) else (f"{letters[0]}_{n}" for n in count(1))
        names = {}
        loads = [x for x in met if met[x] in bases]
        if len(loads) == 1 and not self.symbols.starts_with("rho"):
            names[loads[0]] = atom(sympy.Symbol("ρ"))  # as in queueing theory
        lettered = [x for x in met if x not in names]
        names |= {x: atom(sympy.Symbol(text)) for x, text in zip(lettered, texts, strict=False)}

        def rename(markup: Markup) -> Markup:
            return markup.rewritten(names.get)

        return replace(
            self,
            equations=tuple((left, rename(right)) for left, right in self.equations),
            parts=tuple((names[name], rename(body)) for name, body in met.items()),
        )


def _stacked_fractions(markup: Markup) -> Iterator[Markup]:
    """The sums of fractions that stand in the numerator or denominator of another fraction."""
    for side in (x for node in markup.walk() if node.kind == "quotient" for x in node.parts):
        for factor in side.parts if side.kind == "product" else [side]:
            base = factor.parts[0] if factor.kind == "power" else factor
            if base.kind == "sum" and has_fractions(base):
                yield base


def _is_sum(markup: Markup) -> bool:
    """Whether it is a Σ over an index."""
    return markup.kind == "over" and markup.value == "sum"


def _depth(markup: Markup) -> int:
    """How many Σs stand inside one another."""
    return max(map(_depth, markup.parts), default=0) + int(_is_sum(markup))
