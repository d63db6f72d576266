"""A repeater chain whose nodes may wait before they swap, after Iñesta et al., arXiv:2207.06533.

It is swap_asap.py's protocol with a choice in step 3. The policy sees all the pairs with their
ages, and picks any set of the nodes that hold two pairs. Those swap, and the others wait.

A step is cut into two stages, since their product would have ten times the transitions:

    stored pairs ──(ageing and attempts)──▶ a choice, of duration 0 ──(swaps)──▶ stored pairs

The state "0-2:1 2-3:0" has a pair of age 1 between the nodes 0 and 2, and one of age 0 between 2
and 3. A question mark at its end says that the choice is due. The links are equal, so a state also
stands for its mirror image, which halves their number.
"""

import re
from collections.abc import Mapping
from functools import cache
from itertools import combinations

from sympy import Expr

from qrsym.algebra.field import natural_order
from qrsym.algebra.parse import is_infinity
from qrsym.declarations.parameters import LINK, SWAP, whole
from qrsym.declarations.protocol import ChainRecipe, Decisions, Protocol
from qrsym.errors import listing
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Choice, Outcomes, certain, either, together
from qrsym.protocols import swap_asap_size
from qrsym.work_limits import require_size

Span = tuple[int, int]  # the left and the right node of a pair
Pairs = tuple[tuple[int, int, int], ...]  # (left node, right node, age) of each, from the left
State = tuple[bool, Pairs]  # whether the choice is due, and the pairs
Run = tuple[int, int, tuple[int, ...]]  # the ends of a swapped pair, and the indices of its parts


@cache
def _attempts(spans: tuple[Span, ...], links: int) -> list[tuple[Pairs, Expr]]:
    """Step 2: the new pairs that the links with two free memories may make."""
    left_ends, right_ends = {a for a, _ in spans}, {b for _, b in spans}
    free = [i for i in range(links) if i not in left_ends and i + 1 not in right_ends]
    tries = (either(LINK.symbol, then=((i, i + 1, 0),), otherwise=()) for i in free)
    return [(sum(made, ()), probability) for made, probability in together(*tries)]


def _swaps(spans: tuple[Span, ...], nodes: tuple[int, ...]) -> Outcomes[tuple[Run, ...]]:
    """Step 3, if these nodes swap: the runs of adjacent pairs that survive."""
    ending_at: dict[int, Run] = {}
    for index, (a, b) in enumerate(spans):
        first, _, parts = ending_at.pop(a) if a in nodes else (a, a, ())
        ending_at[b] = (first, b, (*parts, index))

    def survives(run: Run) -> Outcomes[tuple[Run, ...]]:
        swaps = len(run[2]) - 1
        return either(SWAP.symbol**swaps, then=(run,), otherwise=()) if swaps else certain((run,))

    runs = together(*map(survives, sorted(ending_at.values())))
    return [(sum(kept, ()), probability) for kept, probability in runs]


@cache
def _actions(spans: tuple[Span, ...]) -> dict[str, Outcomes[tuple[Run, ...]]]:
    """Each set of the nodes that hold two pairs, by name. Swap-ASAP's, with them all, is first."""
    ready = sorted({a for a, _ in spans} & {b for _, b in spans})
    sets = (x for count in range(len(ready), -1, -1) for x in combinations(ready, count))
    return {f"swap at {', '.join(map(str, x))}" if x else "wait": _swaps(spans, x) for x in sets}


def _chain(links: int, cutoff: int | None) -> Chain:
    states, transitions = swap_asap_size.size(links, cutoff)
    require_size(states / 2, transitions / 20)  # it has at least this many
    delivered: State = (False, ((0, links, 0),))

    def spans_of(pairs: Pairs) -> tuple[Span, ...]:
        return tuple([(a, b) for a, b, _ in pairs])

    def standard(pairs: Pairs) -> Pairs:
        """The one that stands for both these pairs and their mirror image."""
        mirror = tuple(sorted([(links - b, links - a, age) for a, b, age in pairs]))
        return min(pairs, mirror)

    @cache
    def stored(pairs: Pairs) -> State:
        """Steps 4 and 5: deliver a pair between the end nodes, or discard the old ones."""
        if pairs and pairs[0][:2] == (0, links):
            return delivered
        return False, standard(tuple([x for x in pairs if cutoff is None or x[2] < cutoff]))

    def after_attempts(pairs: Pairs) -> State:
        can_swap = len(_actions(spans_of(pairs))) > 1
        return (True, standard(pairs)) if can_swap else stored(pairs)

    def step(state: State) -> Outcomes[State] | Choice:
        is_due, pairs = state
        if not is_due:
            older = tuple([(a, b, 0 if cutoff is None else age + 1) for a, b, age in pairs])
            made = _attempts(spans_of(pairs), links)
            return [(after_attempts(tuple(sorted(older + new))), p) for new, p in made]
        age_of = [age for *_, age in pairs].__getitem__
        return Choice(
            {
                action: [
                    (stored(tuple([(a, b, max(map(age_of, parts))) for a, b, parts in runs])), p)
                    for runs, p in outcomes
                ]
                for action, outcomes in _actions(spans_of(pairs)).items()
            }
        )

    def name(state: State) -> str:
        is_due, pairs = state
        listed = " ".join([f"{a}-{b}" + ("" if cutoff is None else f":{t}") for a, b, t in pairs])
        return "S" if state == delivered else (listed or "0") + "?" * is_due

    return Chain.from_rule(step, (False, ()), delivered, name=name, duration=lambda x: 1 - x[0])


def _in_words(actions: Mapping[str, str]) -> dict[str, str]:
    """Groups the states by their pairs, and then by their action if that depends on the ages."""
    groups: dict[str, dict[str, list[str]]] = {}
    for state, action in sorted(actions.items(), key=lambda x: natural_order(x[0])):
        *first, last = re.findall(r"\d+-\d+", state)
        pairs = f"pairs {', '.join(first)} and {last}"
        groups.setdefault(pairs, {}).setdefault(action, []).append(state)
    words = {}
    for pairs, by_action in groups.items():
        *rare, commonest = sorted(by_action.values(), key=len)
        for states in rare:
            ages = (f"({', '.join(re.findall(':([0-9]+)', state))})" for state in states)
            words[f"{pairs}, aged {listing(ages, 6)}"] = states[0]
        words[f"{pairs}, at other ages" if rare else pairs] = commonest[0]
    return words


def swap_policy(links: int = 2, cutoff: int | str | None = None) -> Protocol:
    """swap-asap in which a policy picks the nodes that swap. See `qrsym policy`."""
    n = whole("links", links)
    age = None if cutoff is None or is_infinity(cutoff) else whole("cutoff", cutoff, least=0)
    return Protocol(
        f"A choice of swaps on {n} {'link' if n == 1 else 'links'}, with "
        + ("no cut-off" if age is None else f"cut-off {age}"),
        (LINK, SWAP),
        ChainRecipe(lambda _: _chain(n, age)),
        timing="durations",
        decisions=Decisions(
            _in_words,
            f"The nodes are 0 to {n}, and each state also stands for its mirror image.",
            usual="swap-ASAP",
            staged=True,
        ),
    )


MODELS = {"swap-policy": swap_policy}
