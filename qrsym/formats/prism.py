"""A chain in the language of PRISM and Storm."""

from collections.abc import Sequence
from decimal import Decimal
from functools import cache

import sympy
from sympy import Expr

from qrsym.algebra.field import natural_order
from qrsym.errors import InputError
from qrsym.markov.chain import Chain
from qrsym.templating import render
from qrsym.text.identifiers import ascii_name, comment, identifiers

# The words that PRISM or Storm reserves, and the template's own names.
_WORDS = """
    A C E F G I P Pmax Pmaxmax Pmaxmin Pmin Pminmax Pminmin R Rmax Rmaxmax Rmaxmin Rmin Rminmax
    Rminmin S U W X atLeastOneOf atMostOneOf bool ceil clock const ctmc ctmdp double dtmc endinit
    endinvariant endmodule endobservables endplayer endrewards endsystem exactlyOneOf false filter
    floor formula func global init int invariant label log ma max mdp min mod module
    nondeterministic observable observables of player pomdp popta pow prob probabilistic protocol
    pta rate rewards round smg state stochastic system true
"""
_INTEGERS = 2**31


def source(chain: Chain, title: str, fidelity: bool, intact: Sequence[int] = ()) -> str:
    """A parametric DTMC or CTMC. `intact` counts those of each state's pairs, if it has flags."""
    continuous = None in chain.durations
    if continuous and set(chain.durations) != {None}:
        raise InputError(
            "PRISM has no model that mixes rates with steps or durations. Export it as toml."
        )
    used = (x.free_symbols for x in (*chain.weights, *filter(None, chain.durations)))
    symbols = sorted(set().union(*used), key=natural_order)
    names = identifiers(map(str, symbols), _name, _WORDS.split().__contains__)
    renamed = {x: sympy.Symbol(names[str(x)]) for x in symbols}
    written = cache(lambda expr: _arithmetic(expr.xreplace(renamed)))
    # "success" must not hold before the first step, so a start that delivers gets a twin.
    states = [*range(len(chain.states)), *[chain.origin] * bool(chain.pairs[chain.origin])]
    titles = [*map(comment, map(str, chain.states)), "before the first step"]

    def reward(amounts: Sequence[Expr]) -> list[tuple[int, str]]:
        return [(place, written(amounts[i])) for place, i in enumerate(states) if amounts[i] != 0]

    def entering(pairs: Sequence[int]) -> list[tuple[int, str]]:
        """The pairs of a state's next step, or of a unit of its time."""
        return reward(
            [sympy.Add(*(x * pairs[j] for j, x in row.items() if pairs[j])) for row in chain.rows]
        )

    counts = {"pairs": chain.pairs} | ({"intact": intact} if intact else {})
    return render(
        "formats/chain.prism",
        title=comment(title),
        continuous=continuous,
        left_out=fidelity and not intact,
        constants=[(name, comment(original)) for original, name in names.items()],
        rows=[
            (name, [(j, written(x)) for j, x in chain.rows[i].items()])
            for i, name in zip(states, titles, strict=False)
        ],
        start=len(states) - 1 if chain.pairs[chain.origin] else chain.origin,
        labels={
            "success" if name == "pairs" else name: [i for i, x in enumerate(pairs) if x]
            for name, pairs in counts.items()
        },
        time=reward(chain.durations) if chain.durations and not continuous else [],
        rewards={name: entering(pairs) for name, pairs in counts.items()},
    )


def _name(name: str) -> str:
    """Storm takes the start of false_alarm for a keyword, and endmodule wherever it stands."""
    text = ascii_name(name).replace("endmodule", "end_module")
    return f"x_{text}" if text.startswith(("true", "false")) else text


def _arithmetic(expr: Expr) -> str:
    """Powers become products, which Storm's parametric engine is sure to read."""
    if expr.is_Symbol:
        return str(expr.name)
    if expr.is_Rational:
        return _number(expr.p, expr.q)
    if expr.is_Pow and expr.exp.is_Integer:
        repeated = "*".join([_arithmetic(expr.base)] * abs(int(expr.exp)))
        return repeated if expr.exp > 0 else f"(1/({repeated}))"
    if expr.is_Mul:
        return "*".join(map(_arithmetic, expr.args))
    if not expr.is_Add:
        raise InputError(
            f"a parametric model for PRISM is rational, and {expr} is not. Make it a parameter."
        )
    signed = [("-", -x) if x.could_extract_minus_sign() else ("+", x) for x in expr.args]
    return "(" + "".join(sign + _arithmetic(term) for sign, term in signed).removeprefix("+") + ")"


def _number(top: int, bottom: int) -> str:
    """Past PRISM's integers, a quotient of decimals: exact in Storm, and finite as doubles."""
    if max(abs(top), bottom) < _INTEGERS:
        return str(top) if bottom == 1 and top >= 0 else f"({sympy.Rational(top, bottom)})"
    shift = max(1, len(str(bottom)) - 1)
    above, below = (f"{Decimal(f'{x}e-{shift}'):f}" for x in (top, bottom))
    return f"({above}/{below})"
