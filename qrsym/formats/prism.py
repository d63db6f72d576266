"""Writes a Markov chain in the PRISM language, which the model checkers PRISM and Storm read.

The model has one variable, the index of the state, and one command for each row or action. The
chain's symbols become undefined constants. Labels mark the states that deliver a pair, and reward
structures count time, pairs and the chain's own rewards. The template chain.prism has the layout.
"""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from functools import cache
from typing import NamedTuple

import sympy
from sympy import Expr

from qrsym.algebra.field import natural_order
from qrsym.errors import InputError
from qrsym.markov.chain import Chain
from qrsym.templating import render
from qrsym.text.identifiers import ascii_name, comment, identifiers

# The words that PRISM or Storm reserves, and the template's own names.
_RESERVED = """
    A C E F G I P Pmax Pmaxmax Pmaxmin Pmin Pminmax Pminmin R Rmax Rmaxmax Rmaxmin Rmin Rminmax
    Rminmin S U W X atLeastOneOf atMostOneOf bool ceil clock const ctmc ctmdp double dtmc endinit
    endinvariant endmodule endobservables endplayer endrewards endsystem exactlyOneOf false filter
    floor formula func global init int invariant label log ma max mdp min mod module
    nondeterministic observable observables of player pomdp popta pow prob probabilistic protocol
    pta rate rewards round smg state stochastic system true
"""
_INT_LIMIT = 2**31


class _Command(NamedTuple):
    """The row of a state, or of one of its actions."""

    place: int  # the value of the variable `state`
    state: int  # the index in the chain
    action: str  # its name in PRISM, or "" in a state without a choice
    title: str
    row: Mapping[int, Expr]
    time: Expr  # its mean duration


def _commands(chain: Chain) -> list[_Command]:
    """The commands of a chain. In a decision process, rates become those of the jump chain."""
    actions = (str(action) for own in chain.choices.values() for action in own)
    constants = {_name(x.name) for x in chain.symbols}
    names = identifiers(
        dict.fromkeys(actions), _name, {*_RESERVED.split(), *constants}.__contains__
    )
    states = [(i, comment(str(state))) for i, state in enumerate(chain.states)]
    # "success" must not hold before the first step, so a start that delivers gets an extra copy.
    if chain.pairs[chain.origin]:
        states.append((chain.origin, "before the first step"))
    found = []
    for place, (i, title) in enumerate(states):
        for action, row in chain.choices.get(i, {None: chain.rows[i]}).items():
            time = chain.durations[i] if chain.durations else sympy.S.One
            if time is None and chain.choices:
                time = 1 / sympy.Add(*row.values()) if row else sympy.S.One
                row = {j: rate * time for j, rate in row.items()}
            if i in chain.choices:
                own = names[str(action)], f"{title}: {comment(str(action))}"
            else:
                own = "", title
            found.append(_Command(place, i, *own, row, time))
    return found


def source(chain: Chain, title: str, fidelity: bool, kinds: Mapping[str, Sequence[int]]) -> str:
    """The text of a parametric model: a DTMC, a CTMC if it has rates, or an MDP if it has choices.

    `fidelity` says whether the protocol has one. If the states record the noise of a pair,
    `kinds` has a label for each kind of pair, with the number of those that each state delivers.
    """
    continuous = None in chain.durations and not chain.choices
    if continuous and set(chain.durations) != {None}:
        raise InputError(
            "PRISM has no model that mixes rates with steps or durations. Export it as toml."
        )
    entries = {*chain.weights, *filter(None, chain.durations)}.union(*chain.rewards.values())
    used = (x.free_symbols for x in entries)
    symbols = sorted(set().union(*used), key=natural_order)
    names = identifiers(map(str, symbols), _name, _RESERVED.split().__contains__)
    renamed = {x: sympy.Symbol(names[str(x)]) for x in symbols}
    written = cache(lambda expr: _arithmetic(expr.xreplace(renamed)))
    commands = _commands(chain)

    def reward(amounts: Iterable[Expr]) -> list[tuple[_Command, str]]:
        """(command, amount) for each command whose amount is not 0."""
        return [(x, written(y)) for x, y in zip(commands, amounts, strict=True) if y != 0]

    def entering(pairs: Sequence[int]) -> list[tuple[_Command, str]]:
        """The reward that counts pairs: Σ_j weight(i → j) · pairs[j] for each row i."""
        rows = (x.row.items() for x in commands)
        return reward(sympy.Add(*(x * pairs[j] for j, x in row if pairs[j])) for row in rows)

    counts = {"pairs": chain.pairs, **kinds}
    own = _own_rewards(chain, commands, continuous)
    labels = identifiers(own, _name, {*_RESERVED.split(), "steps", "time", *counts}.__contains__)
    return render(
        "formats/chain.prism",
        title=comment(title),
        kind="mdp" if chain.choices else "ctmc" if continuous else "dtmc",
        left_out=fidelity and not kinds,
        constants=[(name, comment(original)) for original, name in names.items()],
        commands=[(x, [(j, written(weight)) for j, weight in x.row.items()]) for x in commands],
        start=commands[-1].place if chain.pairs[chain.origin] else chain.origin,
        labels={
            "success" if name == "pairs" else name: [i for i, x in enumerate(pairs) if x]
            for name, pairs in counts.items()
        },
        # In a decision process, a choice that takes no time is no step.
        steps=reward(sympy.S(int(x.time != 0)) for x in commands) if chain.choices else [],
        time=reward(x.time for x in commands) if chain.durations and not continuous else [],
        rewards={name: entering(pairs) for name, pairs in counts.items()}
        | {labels[name]: reward(amounts) for name, amounts in own.items()},
    )


def _own_rewards(
    chain: Chain, commands: Sequence[_Command], continuous: bool
) -> dict[str, list[Expr]]:
    """The state rewards for PRISM, which counts them per step in a DTMC and per time in a CTMC.

    So a DTMC or an MDP with durations also gets NAME_time, for the average over time. A CTMC also
    gets NAME_visits, for the total over the visits: each amount times the rate of leaving.
    """
    found = {name: [amounts[x.state] for x in commands] for name, amounts in chain.rewards.items()}
    for name in chain.rewards if chain.durations else ():
        factors = (sympy.Add(*x.row.values()) if continuous else x.time for x in commands)
        weighted = [x * factor for x, factor in zip(found[name], factors, strict=True)]
        found[f"{name} {'visits' if continuous else 'time'}"] = weighted
    return found


def _name(name: str) -> str:
    """An identifier that is safe in Storm, which sees keywords in false_alarm and my_endmodule."""
    text = ascii_name(name).replace("endmodule", "end_module")
    return f"x_{text}" if text.startswith(("true", "false")) else text


def _arithmetic(expr: Expr) -> str:
    """A rational expression in PRISM's syntax. Powers become products, which Storm surely reads."""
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


def _number(numerator: int, denominator: int) -> str:
    """A fraction in PRISM's syntax.

    If it overflows PRISM's 32-bit integers, both parts are divided by a power of 10 and written as
    decimals. These are exact in Storm, and stay finite as doubles.
    """
    if max(abs(numerator), denominator) < _INT_LIMIT:
        natural = denominator == 1 and numerator >= 0
        return str(numerator) if natural else f"({sympy.Rational(numerator, denominator)})"
    shift = max(1, len(str(denominator)) - 1)
    above, below = (f"{Decimal(f'{x}e-{shift}'):f}" for x in (numerator, denominator))
    return f"({above}/{below})"
