"""Declares the ordinary `Protocol` that a policy leaves of a protocol with choices.

Its chain has only the states that the policy reaches, and its parameters are still symbols. The
sizes are not, since a policy belongs to one set of states. A parameter that has a default gets the
value for which the policy was chosen as its default, so that the model repeats the optimum.
"""

from dataclasses import replace

from qrsym.algebra.parse import Point, substitution
from qrsym.declarations.from_chain import of_chain
from qrsym.declarations.parameters import Parameter
from qrsym.declarations.protocol import Protocol
from qrsym.errors import listing
from qrsym.markov import choices, validity


def of_policy(
    protocol: Protocol, sizes: Point, at: Point, actions: choices.Actions, purpose: str
) -> Protocol:
    """The protocol under these actions, which are best at `at` for a purpose: "least latency"."""
    chain = choices.under_policy(protocol.chain(sizes), actions)
    chain = choices.restricted(chain, choices.reached_states(chain))
    if protocol.decisions and protocol.decisions.staged:
        chain = choices.without_instants(chain)
        chain = choices.restricted(chain, choices.reached_states(chain))
    if chain.unbalanced:  # that may have been the row of an action that is gone
        chain = replace(chain, unbalanced=validity.normalised(chain)[1])
    numbers = {
        p.name: at[p.symbol] for p in protocol.parameters if at.get(p.symbol, p.symbol).is_number
    }
    point = listing(f"{name} = {value}" for name, value in numbers.items())
    made = of_chain(
        chain, f"{protocol.title}, under a policy of {purpose}" + (point and f" at {point}")
    )
    inferred = {p.name: p for p in made.parameters}

    def kept(p: Parameter) -> Parameter:
        """The parameter with its meaning, and with the places where it still occurs."""
        now = inferred.get(p.name, Parameter(p.name, "", in_chain=False))
        p = p if p.default is None else replace(p, default=numbers.get(p.name, p.default))
        return replace(
            p, in_chain=now.in_chain, fidelity_only=now.fidelity_only, rewards=now.rewards
        )

    return replace(
        made,
        name=f"{protocol.name} (policy)",
        parameters=tuple(kept(p) for p in protocol.parameters if p.symbol not in sizes),
        fixed={x.name: int(size) for x, size in sizes.items()},
        quantities={name: substitution(sizes)(x) for name, x in protocol.quantities.items()},
    )
