"""Two links herald side by side. Once both hold a pair, the middle node swaps in one step.

A link holds a pair once it has passed all its heralding rounds in a row, one in each step. The
state (i, j) says that the left link has passed i rounds, and the right link j. A swap leads to the
success state "S" with probability p_s, and otherwise back to (0, 0).

Each new pair has the Werner parameter w_0. It is multiplied by `decay` for each step that the pair
waits for the other one, and the swap multiplies the parameters of the two pairs. With
noise=dephasing, `decay` dephases the pair instead.
"""

from qrsym.declarations.parameters import SWAP, WERNER, Parameter, memory_with, symbols, whole
from qrsym.declarations.protocol import ChainRecipe, Protocol
from qrsym.markov.chain import ByState, Chain
from qrsym.markov.rules import Outcomes, either, together
from qrsym.noise.channels import Noise, symmetry_under
from qrsym.protocols.heralded import herald
from qrsym.work_limits import require_size

State = tuple[int, ...] | str  # the rounds that each link has passed, or "S"


def two_link(rounds: int = 1, noise: str = "depolarizing") -> Protocol:
    """Two links and a swap."""
    require_size((whole("rounds", rounds) + 1) ** 2)
    memory = memory_with(noise)
    parameters = tuple(
        Parameter(f"p_{side[0]}{i}", f"The success probability of round {i} on the {side} link")
        if rounds > 1
        else Parameter(f"p_{side[0]}", f"The success probability of the {side} link")
        for side in ("left", "right")
        for i in range(1, rounds + 1)
    )
    left, right = symbols(parameters[:rounds]), symbols(parameters[rounds:])

    def step(state: tuple[int, int]) -> Outcomes[State]:
        if state == (rounds, rounds):
            return either(SWAP.symbol, then="S", otherwise=(0, 0))
        return together(herald(state[0], left), herald(state[1], right))

    def werner(state: State) -> Noise | int:
        """The noise that entering this state applies to the delivered pair."""
        if isinstance(state, str):
            return WERNER.symbol**2
        return memory.noise() if state.count(rounds) == 1 else 1  # one pair waits for the other

    def name(state: State) -> str:
        separator = "," if rounds > 9 else ""
        return separator.join(map(str, state))

    def chain(werner: ByState | None) -> Chain:
        return Chain.from_rule(
            step, (0, 0), "S", order=lambda x: (x == "S", x), name=name, werner=werner
        )

    each = "one heralding round" if rounds == 1 else f"{rounds} heralding rounds"
    return Protocol(
        f"Two links with {each} each, and a swap{memory.remark}",
        (*parameters, SWAP, WERNER, memory.decay),
        ChainRecipe(lambda _: chain(None), lambda _: chain(werner)),
        symmetry=symmetry_under([memory.noise()]),
    )


def two_link_double(noise: str = "depolarizing") -> Protocol:
    """Two double-heralded links and a swap."""
    return two_link(2, noise)


MODELS = {"two-link": two_link, "two-link-double": two_link_double}
