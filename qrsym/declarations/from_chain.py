"""A user's own chain as a protocol."""

from dataclasses import replace

import sympy
from sympy import Expr

from qrsym.algebra.field import natural_order
from qrsym.declarations.parameters import Parameter
from qrsym.declarations.protocol import ChainRecipe, Protocol, Timing
from qrsym.markov.chain import Chain


def of_chain(chain: Chain, title: str, with_werner: Chain | None = None) -> Protocol:
    """The protocol of a chain. `refined` has its Werner entries, if those need more states."""
    fine = with_werner or chain
    timing: Timing = "rates" if None in chain.durations else "durations"
    plain = not chain.durations and sum(chain.pairs) == 1
    return Protocol(
        title,
        _parameters(chain, fine),
        ChainRecipe(lambda _: chain, (lambda _: fine) if fine.werner else None),
        success=str(chain.states[chain.pairs.index(1)]) if plain else None,
        timing=timing if chain.durations else "steps",
        conditions=lambda fidelity: _conditions(fine if fidelity else chain, fidelity),
    )


def _parameters(chain: Chain, fine: Chain) -> tuple[Parameter, ...]:
    """x is a probability if x or 1 − x is one or a Werner entry, or if both are factors."""
    rates, entries = set[Expr](), set(fine.werner)
    for part in [chain] if fine is chain else [chain, fine]:
        for i, row in enumerate(part.rows):
            (rates if part.durations and part.durations[i] is None else entries).update(
                row.values()
            )
    factors = {y.as_base_exp()[0] for x in entries for y in sympy.Mul.make_args(x)}
    times = set(filter(None, chain.durations))
    timed = set(chain.symbols)
    if chain.werner:
        timed = {symbol for x in (*chain.weights, *times) for symbol in x.free_symbols}

    def parameter(x: Expr) -> Parameter:
        found = Parameter(x.name, "A parameter", "real", fidelity_only=x not in timed, own=x)
        if {x, 1 - x} & entries or {x, 1 - x} <= factors:
            meaning = "A Werner parameter" if found.fidelity_only else "A probability"
            return replace(found, meaning=meaning, domain="probability")
        if x in rates or x in times:
            meaning = "A rate, per unit of tau" if x in rates else "A duration, in units of tau"
            return replace(found, meaning=meaning, domain="nonnegative")
        return found

    return tuple(map(parameter, sorted({*chain.symbols, *fine.symbols}, key=natural_order)))


def _conditions(chain: Chain, fidelity: bool) -> dict[Expr, str]:
    found: dict[Expr, str] = {}
    for i, (state, row) in enumerate(zip(chain.states, chain.rows, strict=True)):
        continuous = chain.durations and chain.durations[i] is None
        kind, fault = ("rate", "negative") if continuous else ("probability", "outside [0, 1]")
        for j, weight in row.items():
            place = f'from state "{state}" to "{chain.states[j]}"'
            found.setdefault(weight, f"the {kind} {place} is {fault}")
    for state, duration in zip(chain.states, chain.durations, strict=False):
        if duration:
            found.setdefault(duration, f'the duration of state "{state}" is negative')
    for state, entry in zip(chain.states, chain.werner * fidelity, strict=False):
        for x in (entry, 1 - entry):
            found.setdefault(x, f'the Werner entry of state "{state}" is outside [0, 1]')
    return found
