"""A chain for other tools: PRISM and Storm, Graphviz, and qrsym's own protocol file."""

import json
import math
import textwrap
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import cache

import sympy
from sympy import Expr

from qrsym.algebra.parse import parse
from qrsym.errors import InputError
from qrsym.markov.chain import Chain
from qrsym.writers import render
from qrsym.writers.names import ascii_name, identifiers, python_names, text_names

# The words that PRISM or Storm reserves, and the template's own names.
_PRISM_WORDS = """
    A C E F G I P Pmax Pmaxmax Pmaxmin Pmin Pminmax Pminmin R Rmax Rmaxmax Rmaxmin Rmin Rminmax
    Rminmin S U W X atLeastOneOf atMostOneOf bool ceil clock const ctmc ctmdp double dtmc endinit
    endinvariant endmodule endobservables endplayer endrewards endsystem exactlyOneOf false filter
    floor formula func global init int invariant label log ma max mdp min mod module
    nondeterministic observable observables of player pomdp popta pow prob probabilistic protocol
    pta rate rewards round smg state stochastic system true
"""
_PRISM_INTEGERS = 2**31
_DOT_LINE = 100  # characters


def prism(chain: Chain, title: str) -> str:
    """A parametric DTMC."""
    names = identifiers(map(str, chain.symbols), _prism_name, _PRISM_WORDS.split().__contains__)
    rows, start = _rows(chain, _comment, names, _prism), chain.origin
    if chain.pairs[start]:  # "success" must not hold before the first step
        rows.append(("before the first step", rows[start][1]))
        start = len(rows) - 1
    return _filled("prism", chain, title, names, rows, start)


def dot(chain: Chain, title: str) -> str:
    """A graph for Graphviz."""
    names = text_names(map(str, chain.symbols))
    rows = _rows(chain, _dot, names, lambda x: _dot(str(x).replace("**", "^")))
    return _filled("dot", chain, title, names, rows, chain.origin)


def toml(chain: Chain, title: str) -> str:
    """A protocol file. A name that its arithmetic cannot hold becomes the name in Python."""
    python = python_names(map(str, chain.symbols))
    names = identifiers(python, lambda x: x if x.isidentifier() else python[x], "pi".__eq__)
    rows = _rows(chain, _toml, names, lambda x: _toml(_arithmetic(x)))
    return _filled("toml", chain, title, names, rows, chain.origin)


FORMATS = {"prism": prism, "dot": dot, "toml": toml}

_Rows = list[tuple[str, list[tuple[int, str]]]]  # each state, with its targets and probabilities


def _rows(
    chain: Chain,
    state: Callable[[str], str],
    names: Mapping[str, str],
    probability: Callable[[Expr], str],
) -> _Rows:
    renamed = {x: sympy.Symbol(names[x.name]) for x in chain.symbols if names[x.name] != x.name}
    written = cache(lambda weight: probability(weight.xreplace(renamed)))
    return [
        (state(str(name)), [(j, written(weight)) for j, weight in row.items()])
        for name, row in zip(chain.states, chain.rows, strict=True)
    ]


def _filled(
    format: str, chain: Chain, title: str, names: Mapping[str, str], rows: _Rows, start: int
) -> str:
    return render(
        f"chain.{format}",
        title=_comment(title),
        constants=[(name, _comment(original)) for original, name in names.items()],
        renamed=[(name, _comment(old)) for old, name in names.items() if name != old],
        rows=rows,
        start=start,
        successes={index: pairs for index, pairs in enumerate(chain.pairs) if pairs},
    )


def _comment(text: str) -> str:
    """One line of ASCII."""
    return text.replace("–", "-").encode("unicode_escape").decode().replace("\\\\", "\\")


def _dot(text: str) -> str:
    """A label, a quoted string a line: Graphviz limits a string's bytes and a label's size."""
    width = max(_DOT_LINE, math.isqrt(2 * len(text)))
    lines = [
        part.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        for line in text.split("\n")
        for part in (textwrap.wrap(line, width) if len(line) > width else [line])
    ]
    return '"' + ('\\n" + "' if len(text) > width else "\\n").join(lines) + '"'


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


def _prism_name(name: str) -> str:
    """Storm takes the start of false_alarm for a keyword, and endmodule wherever it stands."""
    text = ascii_name(name).replace("endmodule", "end_module")
    return f"x_{text}" if text.startswith(("true", "false")) else text


def _prism(expr: Expr) -> str:
    """Powers become products, which Storm's parametric engine is sure to read."""
    if expr.is_Symbol:
        return str(expr.name)
    if expr.is_Rational:
        return _prism_number(expr.p, expr.q)
    if expr.is_Pow and expr.exp.is_Integer:
        repeated = "*".join([_prism(expr.base)] * abs(int(expr.exp)))
        return repeated if expr.exp > 0 else f"(1/({repeated}))"
    if expr.is_Mul:
        return "*".join(map(_prism, expr.args))
    if not expr.is_Add:
        raise InputError(f"a parametric DTMC is rational, and {expr} is not. Make it a parameter.")
    signed = [("-", -x) if x.could_extract_minus_sign() else ("+", x) for x in expr.args]
    return "(" + "".join(sign + _prism(term) for sign, term in signed).removeprefix("+") + ")"


def _prism_number(top: int, bottom: int) -> str:
    """Past PRISM's integers, a quotient of decimals: exact in Storm, and finite as doubles."""
    if max(abs(top), bottom) < _PRISM_INTEGERS:
        return str(top) if bottom == 1 and top >= 0 else f"({sympy.Rational(top, bottom)})"
    shift = max(1, len(str(bottom)) - 1)
    above, below = (f"{Decimal(f'{x}e-{shift}'):f}" for x in (top, bottom))
    return f"({above}/{below})"
