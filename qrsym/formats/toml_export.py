"""A chain or a tree as a TOML file that reads back as the same model."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cache

import sympy
from sympy import Expr

from qrsym.algebra.parse import exact, parse
from qrsym.declarations.parameters import Parameter
from qrsym.errors import InputError
from qrsym.markov.chain import Chain
from qrsym.templating import render
from qrsym.text.identifiers import comment, identifiers, python_names
from qrsym.trees.operations import Pair, nodes


def of_chain(
    chain: Chain, with_werner: Chain | None, title: str, parameters: Sequence[Parameter]
) -> str:
    """`refined` has the Werner entries. If it has states of its own, it goes under [fidelity]."""
    written, head = _head(title, parameters)
    alike = with_werner and (with_werner.states, with_werner.rows) == (chain.states, chain.rows)
    parts = (
        {"": with_werner}
        if with_werner and alike
        else {"": chain} | ({"fidelity.": with_werner} if with_werner else {})
    )
    tables = {prefix: _tables(part, written) for prefix, part in parts.items()}
    return render("formats/chain.toml", parts=tables, **head)


def _tables(chain: Chain, written: Callable[[Expr], str]) -> dict[str, object]:
    names = [_quoted(str(state)) for state in chain.states]

    def entries(values: Sequence[Expr | None], ignored: int = -1) -> list[tuple[str, str]]:
        return [
            (names[i], written(x))
            for i, x in enumerate(values)
            if x not in (1, None) and i != ignored
        ]

    tables = {}
    for i, row in enumerate(chain.rows):
        kind = "rates" if chain.durations and chain.durations[i] is None else "transitions"
        tables[f"{kind}.{names[i]}"] = [(names[j], written(x)) for j, x in row.items()]
    if durations := entries(chain.durations):
        tables["duration"] = durations
    if chain.werner:
        tables["werner"] = entries(chain.werner, -1 if chain.pairs[chain.origin] else chain.origin)
    successes = [
        f"{name} = {pairs}" for name, pairs in zip(names, chain.pairs, strict=True) if pairs
    ]
    return {"start": names[chain.origin], "successes": successes, "tables": tables}


def of_tree(
    root: Pair, names: Mapping[Pair, Sequence[str]], title: str, parameters: Sequence[Parameter]
) -> str:
    """A pair without a name of its own is called after its operation."""
    written, head = _head(title, parameters)
    chosen = {pair: own[0] for pair, own in names.items()}
    for place, pair in enumerate(x for x in nodes(root) if x not in chosen):
        chosen[pair] = f"{pair.kind}_{place + 1}"

    def table(pair: Pair) -> dict[str, str]:
        lists: dict[str, list[str]] = (
            {pair.kind: [_quoted(chosen[x]) for x in pair.inputs]} if pair.inputs else {}
        )
        values = {key: written(x) for key, x in pair.settings().items()}
        if len(set(pair.decay)) > 1:
            lists["decay"] = list(map(written, pair.decay))
        listed = {key: f"[{', '.join(items)}]" for key, items in lists.items()}
        return listed | values | listed

    pairs = {_quoted(chosen[pair]): table(pair) for pair in nodes(root)}
    return render("formats/tree.toml", deliver=_quoted(chosen[root]), pairs=pairs, **head)


def _head(
    title: str, parameters: Sequence[Parameter]
) -> tuple[Callable[[Expr], str], dict[str, object]]:
    """How to write an expression, and what both kinds of file say of their parameters.

    A name that a file's arithmetic cannot hold becomes the name in Python.
    """
    python = python_names(p.name for p in parameters)
    names = identifiers(python, lambda x: x if x.isidentifier() else python[x], "pi".__eq__)
    renamed = {p.symbol: sympy.Symbol(names[p.name]) for p in parameters}
    written = cache(lambda expr: _quoted(_arithmetic(expr.xreplace(renamed))))
    return written, {
        "title": comment(title),
        "renamed": [(name, comment(old)) for old, name in names.items() if name != old],
        "defaults": [
            (_quoted(names[p.name]), "inf" if p.default is sympy.oo else written(exact(p.default)))
            for p in parameters
            if p.default is not None
        ],
    }


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _arithmetic(expr: Expr) -> str:
    text = str(expr.xreplace({sympy.E: sympy.Symbol("exp(1)")}))
    if (
        set(map(str, parse(text).free_symbols)) != set(map(str, expr.free_symbols))
        or text.lower() == "rest"
    ):
        raise InputError(f"a protocol file would misread {text}. Rename its parameters.")
    return text
