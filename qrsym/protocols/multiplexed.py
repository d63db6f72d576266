"""Two links with m memories at each end, so that each link can store m pairs.

With a pairs stored on the left and b on the right, all of this happens in one step:

- min(a, b) swaps run. Each uses up a pair of each side, and delivers with probability p_s.
- Each of the m − a free slots on the left makes a pair with probability p_l, and each of the m − b
  on the right with probability p_r. A slot that a swap frees tries again only in the next step.

A state is (a, b, the pairs just delivered), and (1, 0, 2) is named "1,0+2". A delivery does not
empty the memories, so the throughput is not 1 / latency.
"""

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
    require_size((whole("memories", memories) + 1) ** 3 // 3)  # about the number of states
    parameters = two_link().parameters[:3]  # without those of the fidelity
    p_l, p_r, p_s = symbols(parameters)

    @cache
    def step(left: int, right: int) -> Outcomes[State]:
        swaps = min(left, right)
        return [
            ((left - swaps + new_left, right - swaps + new_right, delivered), probability)
            for (new_left, new_right, delivered), probability in together(
                successes(memories - left, p_l),
                successes(memories - right, p_r),
                successes(swaps, p_s),
            )
        ]

    def name(state: State) -> str:
        left, right, delivered = state
        return f"{left},{right}+{delivered}" if delivered else f"{left},{right}"

    def build(_: Point) -> Chain:
        sizes = range(memories + 1)
        # Each state (a, b, d) has a transition for every outcome of the three binomials in `step`.
        # The last factor counts the values of d that leave room for a and b.
        transitions = (
            (memories - a + 1) * (memories - b + 1) * (min(a, b) + 1) * (memories - max(a, b) + 1)
            for a in sizes
            for b in sizes
        )
        require_size(0, sum(transitions))
        return Chain.from_rule(
            lambda state: step(*state[:2]),
            start=(0, 0, 0),
            success=lambda state: state[2],
            restart=False,
            order=lambda state: (state[2], state),
            name=name,
        )

    title = f"Two links with {memories} memories at each end"
    return Protocol(title, parameters, ChainRecipe(build), success=None)


MODELS = {"multiplexed": multiplexed}
