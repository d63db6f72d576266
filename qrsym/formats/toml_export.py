"""Writes a Markov chain, or a tree of links, swaps and distillations, as a TOML protocol file.

The file reads back as the same model, through toml_chain.py or toml_tree.py. This module turns
names and expressions into quoted text, and the templates chain.toml and tree.toml lay them out.

A Pair is one link, swap or distillation of a protocol's tree, together with its inputs.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import count
from typing import NamedTuple

import sympy
from sympy import Expr

from qrsym.algebra.named_functions import TAKES_SEVERAL
from qrsym.algebra.parse import as_text, exact
from qrsym.declarations.parameters import Parameter
from qrsym.markov.chain import Chain
from qrsym.noise.channels import Noise, table_text
from qrsym.noise.physics import UNTWIRLED
from qrsym.sizes.ranged_chain import Name, RangedChain, Table
from qrsym.templating import render
from qrsym.text.identifiers import comment, identifiers, python_names
from qrsym.trees.operations import Pair, distinct_pairs


class Header(NamedTuple):
    """What a file says beside its chain or its tree."""

    title: str
    parameters: Sequence[Parameter]
    quantities: Mapping[str, Expr]  # the user's own
    unused: Sequence[str] = ()  # parameters that stand nowhere, as those of a discarded action do


def of_chain(chain: Chain, with_werner: Chain | None, header: Header) -> str:
    """The TOML file of a chain. `with_werner` is the same protocol with Werner entries, if any.

    If both have the same transitions, one chain is written. Otherwise `with_werner` goes under
    [fidelity].
    """
    used = {*chain.symbols, *(with_werner or chain).symbols}
    used.update(*(x.free_symbols for x in header.quantities.values()))
    gone = (p.name for p in header.parameters if p.name not in map(str, used))
    written, head = _writer_and_header(header._replace(unused=[*header.unused, *gone]))
    alike = with_werner and (with_werner.states, with_werner.rows) == (chain.states, chain.rows)
    parts = {"": chain}  # by the prefix of their tables' names
    if with_werner:
        parts["" if alike else "fidelity."] = replace(
            with_werner, rewards=chain.rewards if alike else {}
        )
    tables = {prefix: _chain_tables(part, written) for prefix, part in parts.items()}
    return render("formats/chain.toml", parts=tables, **head)


def _chain_tables(chain: Chain, written: Callable[[Expr], str]) -> dict[str, object]:
    """One chain's start, success states and tables, as text. `written` prints an expression."""
    names = [_quoted(str(state)) for state in chain.states]

    def entries(values: Sequence[Expr | None], ignored: int = -1) -> list[tuple[str, str]]:
        """(state, value) pairs, without the default value 1 and the state at index `ignored`."""
        return [
            (names[i], written(x))
            for i, x in enumerate(values)
            if x not in (1, None) and i != ignored
        ]

    tables = {}
    for i, row in enumerate(chain.rows):
        has_rates = bool(chain.durations) and chain.durations[i] is None
        for action, own in chain.choices.get(i, {None: row}).items():
            heading = _row_heading(names[i], str(action) if i in chain.choices else None, has_rates)
            tables[heading] = [(names[j], written(x)) for j, x in own.items()]
    if durations := entries(chain.durations):
        tables["duration"] = durations
    if chain.werner:
        tables["werner"] = entries(chain.werner, -1 if chain.pairs[chain.origin] else chain.origin)
    for name, amounts in chain.rewards.items():
        earning = [(names[i], written(x)) for i, x in enumerate(amounts) if x != 0]
        tables[f"rewards.{_quoted(name)}"] = earning
    successes = [
        f"{name} = {pairs}" for name, pairs in zip(names, chain.pairs, strict=True) if pairs
    ]
    return {"start": names[chain.origin], "successes": successes, "tables": tables}


def _row_heading(state: str, action: str | None, has_rates: bool) -> str:
    """The name of the table that holds a state's row, or that of one of its actions."""
    if action is None:
        return f"{'rates' if has_rates else 'transitions'}.{state}"
    return f"choices.{state}.{_quoted(action)}{'.rates' if has_rates else ''}"


def of_ranges(chain: RangedChain, header: Header) -> str:
    """The TOML file of a chain whose states are written as ranges."""
    written, head = _writer_and_header(header)
    taken = {p.name for p in header.parameters}

    def plain(expr: Expr) -> str:
        """An expression as quoted text, in which no index has the name of a parameter."""
        free = {
            x: next(y for n in count() if (y := x.name + "_" * n) not in taken)
            for x in expr.atoms(sympy.Dummy)
        }
        return written(expr.xreplace({x: sympy.Symbol(name) for x, name in free.items()}))

    def key(name: Name) -> str:
        return _quoted(name.text(lambda x: json.loads(plain(x))))

    def entries(table: Table) -> list[tuple[str, str]]:
        return [(key(name), plain(entry)) for name, entry in table]

    tables = {
        _row_heading(key(name), action, has_rates): entries(targets)
        for name, targets, has_rates, action in chain.rows
    }
    tables |= {"duration": entries(chain.duration)} if chain.duration else {}
    tables |= {} if chain.werner is None else {"werner": entries(chain.werner)}
    tables |= {f"rewards.{_quoted(name)}": entries(table) for name, table in chain.rewards}
    successes = [" = ".join(pair) for pair in entries(chain.success)]
    part = {"start": key(chain.start), "successes": successes, "tables": tables}
    return render("formats/chain.toml", parts={"": part}, **head)


def of_tree(root: Pair, names: Mapping[Pair, Sequence[str]], header: Header) -> str:
    """The TOML file of a tree. A pair that is not in `names` is named by its operation: swap_1."""
    written, head = _writer_and_header(header)
    chosen = {pair: own[0] for pair, own in names.items()}
    for place, pair in enumerate(x for x in distinct_pairs(root) if x not in chosen):
        chosen[pair] = f"{pair.kind}_{place + 1}"

    def table(pair: Pair) -> dict[str, str]:
        lists: dict[str, list[str]] = (
            {pair.kind: [_quoted(chosen[x]) for x in pair.inputs]} if pair.inputs else {}
        )
        values = {key: written(x) for key, x in pair.settings().items()}
        if pair.operation in UNTWIRLED:
            values["method"] = _quoted(pair.operation)
        if len(set(pair.decay)) > 1:
            lists["decay"] = list(map(written, pair.decay))
        listed = {key: f"[{', '.join(items)}]" for key, items in lists.items()}
        return listed | values | listed  # the lists come first, and replace a value of their key

    pairs = {_quoted(chosen[pair]): table(pair) for pair in distinct_pairs(root)}
    return render("formats/tree.toml", deliver=_quoted(chosen[root]), pairs=pairs, **head)


def _writer_and_header(header: Header) -> tuple[Callable[[Expr], str], dict[str, object]]:
    """A function that prints an expression or noise, and the template's values from the header.

    A parameter whose name could not be parsed in an expression is written under its Python name.
    """
    title, parameters, quantities, unused = header
    python = python_names(p.name for p in parameters)
    names = identifiers(python, lambda x: x if x.isidentifier() else python[x], "pi".__eq__)
    renamed = {p.symbol: sympy.Symbol(names[p.name]) for p in parameters if not p.indexed}

    @cache
    def written(value: Noise) -> str:
        return table_text(value.xreplace(renamed), lambda x: _quoted(as_text(x, TAKES_SEVERAL)))

    return written, {
        "title": comment(title),
        "renamed": [(name, comment(old)) for old, name in names.items() if name != old],
        "unused": [_quoted(names.get(name, name)) for name in unused],
        "quantities": [(_quoted(name), written(x)) for name, x in quantities.items()],
        "defaults": [
            (_quoted(names[p.name]), "inf" if p.default is sympy.oo else written(exact(p.default)))
            for p in parameters
            if p.default is not None
        ],
    }


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
