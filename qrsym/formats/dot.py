"""Writes a Markov chain, or a tree of links, swaps and distillations, in Graphviz's DOT language.

This module makes the labels and numbers the vertices. The templates chain.dot and tree.dot lay out
the file.

A Pair is one link, swap or distillation of a protocol's tree, together with its inputs.
"""

import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache

import sympy
from sympy import Expr

from qrsym.markov.chain import Chain
from qrsym.noise.physics import UNTWIRLED
from qrsym.templating import render
from qrsym.text.identifiers import text_names
from qrsym.trees.operations import Pair, distinct_pairs

_LINE_WIDTH = 100  # characters
_MAX_BOXES = 255  # past this many operations, equal subtrees are drawn once


def of_chain(chain: Chain) -> str:
    """A graph of the states, with their durations and Werner entries, and of the transitions."""
    written = _writer(chain.symbols)

    def state(i: int) -> str:
        notes = {"duration": chain.durations[i : i + 1], "werner": chain.werner[i : i + 1]}
        lines = [
            f"{key} = {written(x)}" for key, own in notes.items() for x in own if x not in (1, None)
        ]
        return _label("\n".join([str(chain.states[i]), *lines]))

    weight = cache(lambda x: _label(written(x)))

    def edges(row: Mapping[int, Expr]) -> list[tuple[int, str]]:
        return [(j, weight(x)) for j, x in row.items()]

    return render(
        "formats/chain.dot",
        rows=[(state(i), edges(row)) for i, row in enumerate(chain.rows)],
        actions=[
            (i, _label(str(action)), edges(row))
            for i, own in chain.choices.items()
            for action, row in own.items()
        ],
        start=chain.origin,
        successes={i for i, pairs in enumerate(chain.pairs) if pairs},
        continuous={i for i, duration in enumerate(chain.durations) if duration is None},
    )


def of_tree(root: Pair, names: Mapping[Pair, Sequence[str]]) -> str:
    """A graph with each operation above its two inputs, labelled with its non-default settings."""
    written = _writer(
        {x for pair in distinct_pairs(root) for _, y in pair.fields() for x in y.free_symbols}
    )
    size: dict[Pair, int] = {}
    for pair in distinct_pairs(root):
        size[pair] = 1 + sum(size[x] for x in pair.inputs)
    drawn = distinct_pairs(root)[::-1] if size[root] > _MAX_BOXES else [root]
    places = {pair: place for place, pair in enumerate(drawn)}
    edges = []
    # A small tree starts from its root alone, and `drawn` grows by a box for each use of an input.
    for place, pair in enumerate(drawn):
        for source, decay in zip(pair.inputs, pair.decay, strict=True):
            if source not in places:
                drawn.append(source)
            note = _label(f"decay = {written(decay)}") if decay != 1 else ""
            edges.append((places.get(source, len(drawn) - 1), place, note))

    def box(pair: Pair) -> str:
        kind = f"distill by {pair.operation.upper()}" if pair.operation in UNTWIRLED else pair.kind
        head = f"{' = '.join(names[pair])}: {kind}" if pair in names else kind
        lines = (f"{key} = {written(x)}" for key, x in pair.settings().items() if key != "decay")
        return _label("\n".join([head, *lines]))

    return render("formats/tree.dot", boxes=list(map(box, drawn)), edges=edges)


def _writer(symbols: Iterable[Expr]) -> Callable[[Expr], str]:
    """A function that prints an expression in these symbols as plain text, with ^ for powers."""
    symbols = sorted(symbols, key=str)
    names = text_names(x.name for x in symbols)
    renamed = {x: sympy.Symbol(names[x.name]) for x in symbols}
    renamed[sympy.E] = sympy.Symbol("exp(1)")  # SymPy's E may be a parameter's name
    return lambda expr: str(expr.xreplace(renamed)).replace("**", "^")


def _label(text: str) -> str:
    """The text as a quoted and escaped DOT label.

    Graphviz limits the bytes in a string and the size of a label. So a long text becomes one string
    a line, joined by +, and a very long one gets wider lines, which keeps it roughly square.
    """
    width = max(_LINE_WIDTH, math.isqrt(2 * len(text)))
    lines = [
        part.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        for line in text.split("\n")
        for part in (textwrap.wrap(line, width) if len(line) > width else [line])
    ]
    return '"' + ('\\n" + "' if len(text) > width else "\\n").join(lines) + '"'
