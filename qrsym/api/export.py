"""A model's chain for other tools: PRISM and Storm, Graphviz, and qrsym's own protocol file."""

import json
from collections.abc import Callable, Mapping
from functools import cache

import sympy
from sympy import Expr

from qrsym.algebra.parse import parse
from qrsym.api import model as models
from qrsym.errors import InputError, unknown
from qrsym.writers import render
from qrsym.writers.names import ascii_name, identifiers

# The words that PRISM or Storm reserves, and the template's own names.
_PRISM_WORDS = """
    A C E F G I P Pmax Pmin R Rmax Rmin S U W X atLeastOneOf atMostOneOf bool ceil clock const ctmc
    ctmdp double dtmc endinit endinvariant endmodule endobservables endplayer endrewards endsystem
    exactlyOneOf false filter floor formula func global init int invariant label log ma max mdp min
    mod module nondeterministic observable observables of player pomdp popta pow prob probabilistic
    protocol pta rate rewards round smg state stochastic system true
"""


def export(model: models.Source, format: str) -> str:
    """The chain as "prism" (a parametric DTMC), "dot" or "toml"."""
    model = models.model(model)
    chain = model.chain
    names = identifiers(map(str, chain.symbols), ascii_name, _PRISM_WORDS.split().__contains__)
    writers: dict[str, tuple[Callable[[str], str], Callable[[Expr], str]]] = {
        "prism": (_comment, lambda x: _prism(x, names)),
        "dot": (_dot, lambda x: _dot(str(x).replace("**", "^"))),
        "toml": (_toml, lambda x: _toml(_arithmetic(x))),
    }
    if format not in writers:
        raise unknown("format", format, writers)
    state, probability = writers[format][0], cache(writers[format][1])
    rows = [
        (state(str(name)), [(j, probability(weight)) for j, weight in row.items()])
        for name, row in zip(chain.states, chain.rows, strict=True)
    ]
    start = chain.origin
    if format == "prism" and chain.pairs[start]:  # "success" must not hold before the first step
        start = len(rows)
        rows.append(("before the first step", rows[chain.origin][1]))
    return render(
        f"chain.{format}",
        title=_comment(model._protocol.title),
        constants=[(name, _comment(original)) for original, name in names.items()],
        rows=rows,
        start=start,
        successes={index: pairs for index, pairs in enumerate(chain.pairs) if pairs},
    )


def _comment(text: str) -> str:
    return text.replace("–", "-").encode("unicode_escape").decode()


def _dot(text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
    return '"' + escaped.replace("\n", "\\n") + '"'


def _toml(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _arithmetic(expr: Expr) -> str:
    text = str(expr.xreplace({sympy.E: sympy.Symbol("exp(1)")}))
    if (
        set(map(str, parse(text).free_symbols)) != set(map(str, expr.free_symbols))
        or text.lower() == "rest"
    ):
        raise InputError(f"a protocol file would misread {text}. Rename its parameters.")
    return text


def _prism(expr: Expr, names: Mapping[str, str]) -> str:
    """Powers become products, which Storm's parametric engine is sure to read."""
    if expr.is_Symbol:
        return names[expr.name]
    if expr.is_Rational:
        return str(expr) if expr.is_Integer and expr >= 0 else f"({expr})"
    if expr.is_Pow and expr.exp.is_Integer:
        repeated = "*".join([_prism(expr.base, names)] * abs(int(expr.exp)))
        return repeated if expr.exp > 0 else f"(1/({repeated}))"
    if expr.is_Mul:
        return "*".join(_prism(factor, names) for factor in expr.args)
    if not expr.is_Add:
        raise InputError(f"a parametric DTMC is rational, and {expr} is not. Make it a parameter.")
    signed = [("-", -x) if x.could_extract_minus_sign() else ("+", x) for x in expr.args]
    return (
        "(" + "".join(sign + _prism(term, names) for sign, term in signed).removeprefix("+") + ")"
    )
