"""Declares the ordinary `Protocol` that a policy leaves of a protocol with choices.

Its chain has only the states that the policy reaches, and its parameters are still symbols. The
sizes are not, since a policy belongs to one set of states.
"""

from dataclasses import replace

from qrsym.algebra.parse import Point, substitution
from qrsym.declarations.from_chain import of_chain
from qrsym.declarations.parameters import Parameter
from qrsym.declarations.protocol import Protocol
from qrsym.markov import choices, validity


def of_policy(protocol: Protocol, sizes: Point, actions: choices.Actions, purpose: str) -> Protocol:
    """The protocol under these actions. `purpose` is for its title, as in "least latency"."""
    chain = choices.under_policy(protocol.chain(sizes), actions)
    chain = choices.restricted(chain, choices.reached_states(chain))
    if protocol.decisions and protocol.decisions.staged:
        chain = choices.without_instants(chain)
        chain = choices.restricted(chain, choices.reached_states(chain))
    if chain.unbalanced:  # that may have been the row of an action that is gone
        chain = replace(chain, unbalanced=validity.normalised(chain)[1])
    made = of_chain(chain, f"{protocol.title}, under a policy of {purpose}")
    inferred = {p.name: p for p in made.parameters}

    def kept(p: Parameter) -> Parameter:
        """The parameter with its meaning and default, and with the places where it still occurs."""
        now = inferred.get(p.name, Parameter(p.name, "", in_chain=False))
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
