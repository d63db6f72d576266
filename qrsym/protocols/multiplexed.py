"""Two links with m memories at each end. All swaps and all free slots act in the same step."""

from functools import cache

from qrsym.algebra.parse import Point
from qrsym.declarations.parameters import symbols, whole
from qrsym.declarations.protocol import ChainRecipe, Protocol
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Outcomes, successes, together
from qrsym.protocols.two_link import two_link
from qrsym.work_limits import require_size

State = tuple[int, int, int]  # pairs stored on the left, on the right, and just delivered


def multiplexed(memories: int = 2) -> Protocol:
    """Two links with several memories each."""
    require_size((whole("memories", memories) + 1) ** 3 // 3)
    parameters = two_link().parameters[:3]
    p_l, p_r, p_s = symbols(parameters)

    @cache
    def step(left: int, right: int) -> Outcomes[State]:
        swaps = min(left, right)
        return [
            ((left - swaps + new_left, right - swaps + new_right, delivered), chance)
            for (new_left, new_right, delivered), chance in together(
                successes(memories - left, p_l),
                successes(memories - right, p_r),
                successes(swaps, p_s),
            )
        ]

    def build(_: Point) -> Chain:
        sizes = range(memories + 1)
        # A state (a, b, ·) exists for every count of deliveries that leaves room for a and b.
        branches = (
            (memories - a + 1) * (memories - b + 1) * (min(a, b) + 1) * (memories - max(a, b) + 1)
            for a in sizes
            for b in sizes
        )
        require_size(0, sum(branches))
        return Chain.from_rule(
            lambda state: step(*state[:2]),
            (0, 0, 0),
            lambda state: state[2],
            restart=False,
            order=lambda state: (state[2], state),
            name=lambda state: f"{state[0]},{state[1]}" + f"+{state[2]}" * (state[2] > 0),
        )

    return Protocol(
        f"Two links with {memories} memories at each end",
        parameters,
        ChainRecipe(build),
        success=None,
    )


MODELS = {"multiplexed": multiplexed}
