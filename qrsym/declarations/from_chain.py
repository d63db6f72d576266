"""Declares the `Protocol` of a user's own Markov chain.

A chain has only symbols, so the domain of each parameter is inferred from where its symbol stands.
The chain's entries also give conditions on the parameters, such as that 1 − 2p is not negative.
A state's "Werner entry" is the noise that entering it applies to the coming pair. A duration
of None marks a state with rates, whose row holds rates in place of probabilities.
"""

from collections.abc import Iterable
from dataclasses import replace

import sympy
from sympy import Expr

from qrsym.algebra.field import natural_order
from qrsym.declarations.parameters import Parameter
from qrsym.declarations.protocol import ChainRecipe, Decisions, Protocol, Timing
from qrsym.markov.chain import Chain, for_fidelity
from qrsym.markov.choices import every_row, owners
from qrsym.noise.channels import Noise, conditions, meanings, symmetry_under


def of_chain(chain: Chain, title: str, with_werner: Chain | None = None) -> Protocol:
    """The protocol of a chain. `with_werner` has its Werner entries, if those need more states."""
    given = with_werner or chain
    source = chain.pair_noise and chain.pair_noise.source
    has_fidelity = given.werner or (source and source.delivered)
    timing: Timing = "rates" if None in chain.durations else "durations"
    # With equal steps and one success state, that state's share of time is the throughput.
    one_success = not chain.durations and sum(chain.pairs) == 1
    return Protocol(
        title,
        inferred_parameters(chain, given),
        ChainRecipe(lambda _: chain, (lambda _: for_fidelity(given)) if has_fidelity else None),
        success=str(chain.states[chain.pairs.index(1)]) if one_success else None,
        timing=timing if chain.durations else "steps",
        conditions=lambda fidelity: _conditions(given if fidelity else chain, fidelity),
        symmetry=source.symmetry if source else symmetry_under(given.werner),
        rewards=tuple(chain.rewards),
        decisions=Decisions() if chain.choices else None,
    )


def inferred_parameters(chain: Chain, noisy: Chain) -> tuple[Parameter, ...]:
    """A parameter for each symbol x of the chain, or of its version with Werner entries.

    x is a probability if x or 1 − x is a transition probability or a factor of noise, or if both
    are factors of such entries. A rate or a duration is non-negative, and any other x is real.
    """
    noises = dict.fromkeys([*noisy.werner, *(noisy.pair_noise.noises if noisy.pair_noise else ())])
    described = {x: text for noise in noises for x, text in meanings(noise).items()}
    rates = set(noisy.pair_noise.decay_rates if noisy.pair_noise else ())
    in_noise, probabilities = _symbols([*noises, *rates]), set(described)
    for version in [chain] if noisy is chain else [chain, noisy]:
        for i, row in zip(owners(version), every_row(version), strict=True):
            if version.durations and version.durations[i] is None:
                rates.update(row.values())
            else:
                probabilities.update(row.values())
    factors = {y.as_base_exp()[0] for x in probabilities for y in sympy.Mul.make_args(x)}
    times = set(filter(None, chain.durations))
    in_latency = _symbols(chain.field.generators if not chain.werner else (*chain.weights, *times))
    in_chain = in_latency | in_noise | _symbols(noisy.field.generators)
    in_rewards = {name: _symbols(set(amounts)) for name, amounts in chain.rewards.items()}

    def parameter(x: Expr) -> Parameter:
        found = Parameter(
            x.name,
            "A parameter",
            "real",
            fidelity_only=x in in_chain and x not in in_latency,
            in_chain=x in in_chain,
            rewards=tuple(name for name, symbols in in_rewards.items() if x in symbols),
            own=x,
        )
        if {x, 1 - x} & probabilities or {x, 1 - x} <= factors:
            meaning = (
                described.get(x, "A Werner parameter") if found.fidelity_only else "A probability"
            )
            return replace(found, meaning=meaning, domain="probability")
        if x in rates or x in times:
            meaning = "A rate, per unit of tau" if x in rates else "A duration, in units of tau"
            return replace(found, meaning=meaning, domain="nonnegative")
        return found

    return tuple(map(parameter, sorted({*chain.symbols, *noisy.symbols}, key=natural_order)))


def _symbols(exprs: Iterable[Expr]) -> set[Expr]:
    return {symbol for x in exprs for symbol in x.free_symbols}


def _conditions(chain: Chain, fidelity: bool) -> dict[Expr, str]:
    """The expressions that must not be negative, each with the message to give if it is."""
    found: dict[Expr, str] = {}
    for i, row in zip(owners(chain), every_row(chain), strict=True):
        continuous = chain.durations and chain.durations[i] is None
        kind, fault = ("rate", "negative") if continuous else ("probability", "outside [0, 1]")
        for j, weight in row.items():
            place = f'from state "{chain.states[i]}" to "{chain.states[j]}"'
            found.setdefault(weight, f"the {kind} {place} is {fault}")
    for state, duration in zip(chain.states, chain.durations, strict=False):
        if duration:
            found.setdefault(duration, f'the duration of state "{state}" is negative')
    if not fidelity:
        return found
    noises: dict[Noise, str] = {}  # each with what messages call it
    for state, entry in zip(chain.states, chain.werner, strict=False):
        noises.setdefault(entry, f'the Werner entry of state "{state}"')
    if hidden := chain.pair_noise:
        noises |= {x: f"the noise {x} of a pair" for x in hidden.noises}
        found |= dict.fromkeys(hidden.decay_rates, "a rate of decay is negative")
    for noise, name in noises.items():
        for x, complaint in conditions(noise).items():
            found.setdefault(x, f"{name} {complaint}")
    return found
