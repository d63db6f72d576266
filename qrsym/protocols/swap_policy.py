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
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from itertools import combinations, compress, starmap

from sympy import Expr, S

from qrsym.algebra.field import natural_order
from qrsym.algebra.parse import is_infinity
from qrsym.declarations.parameters import LINK, SWAP, whole
from qrsym.declarations.protocol import ChainRecipe, Decisions, Protocol
from qrsym.errors import listing
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Choice, Outcomes, certain, either, together
from qrsym.protocols import swap_asap_size
from qrsym.work_limits import current_limits, require_size

Span = tuple[int, int]  # the left and the right node of a pair
Pairs = tuple[tuple[int, int, int], ...]  # (left node, right node, age) of each, from the left
Run = tuple[int, int, tuple[int, ...]]  # the ends of a swapped pair, and the indices of its parts


@cache
def _attempts(spans: tuple[Span, ...], links: int) -> list[tuple[Pairs, Expr]]:
    """Step 2: the new pairs that the links with two free memories may make."""
    left_ends, right_ends = {a for a, _ in spans}, {b for _, b in spans}
    free = [i for i in range(links) if i not in left_ends and i + 1 not in right_ends]
    tries = (either(LINK.symbol, then=((i, i + 1, 0),), otherwise=()) for i in free)
    return [(sum(made, ()), probability) for made, probability in together(*tries)]


@cache
def _survival(swaps: tuple[int, ...]) -> list[tuple[tuple[bool, ...], Expr]]:
    """Which of some runs survive, given the number of swaps in each."""
    return list(
        together(*(either(SWAP.symbol**n, True, False) if n else certain(True) for n in swaps))
    )


def _runs(spans: tuple[Span, ...], nodes: tuple[int, ...]) -> list[Run]:
    """The runs of adjacent pairs that these nodes would join."""
    ending_at: dict[int, Run] = {}
    for index, (a, b) in enumerate(spans):
        first, _, parts = ending_at.pop(a) if a in nodes else (a, a, ())
        ending_at[b] = (first, b, (*parts, index))
    return sorted(ending_at.values())


@cache
def _actions(spans: tuple[Span, ...]) -> tuple[list[Run], dict[str, list[tuple[list[bool], Expr]]]]:
    """Step 3: all the possible runs, and for each set of nodes, which of those runs survive.

    Swap-ASAP's action, with all the nodes that hold two pairs, is the first.
    """
    ready = sorted({a for a, _ in spans} & {b for _, b in spans})
    sets = (x for count in range(len(ready), -1, -1) for x in combinations(ready, count))
    named = {f"swap at {', '.join(map(str, x))}" if x else "wait": _runs(spans, x) for x in sets}
    possible = sorted({run for runs in named.values() for run in runs})

    def outcomes(runs: list[Run]) -> Iterator[tuple[list[bool], Expr]]:
        for survives, probability in _survival(tuple([len(parts) - 1 for *_, parts in runs])):
            yield list(map(set(compress(runs, survives)).__contains__, possible)), probability

    return possible, {action: list(outcomes(runs)) for action, runs in named.items()}


def _require_within_limits(links: int, cutoff: int | None) -> None:
    """Refuse a process at once if it is sure to be too large.

    Its first step alone has 2·3^(n−1) outcomes. With ages, it also has all of swap-ASAP's. Both
    counts include the mirror images.
    """
    states, transitions = swap_asap_size.size(links, cutoff)
    require_size(states / 2, max(3 ** min(links - 1, 99), 0 if cutoff is None else transitions / 2))


@lru_cache(1)  # a sweep asks for the model anew at every point, if the options come as values
def _chain(links: int, cutoff: int | None, _limits: object) -> Chain:
    _require_within_limits(links, cutoff)
    pairs_of: dict[str, Pairs] = {"0": ()}

    def spans_of(pairs: Pairs) -> tuple[Span, ...]:
        return tuple([(a, b) for a, b, _ in pairs])

    @cache
    def text(a: int, b: int, age: int) -> str:
        return f"{a}-{b}" if cutoff is None else f"{a}-{b}:{age}"

    def state_of(pairs: Pairs, mark: str) -> str:
        """The state that stands for both these pairs and their mirror image."""
        pairs = min(pairs, tuple(sorted([(links - b, links - a, age) for a, b, age in pairs])))
        pairs_of[state := (" ".join(starmap(text, pairs)) or "0") + mark] = pairs
        return state

    @cache
    def stored(pairs: Pairs) -> str:
        """Steps 4 and 5: deliver a pair between the end nodes, or discard the old ones."""
        if pairs and pairs[0][:2] == (0, links):
            return "S"
        young = tuple([x for x in pairs if cutoff is None or x[2] < cutoff])
        return state_of(pairs, "") if young == pairs else stored(young)

    def after_attempts(pairs: Pairs) -> str:
        can_swap = not {a for a, _, _ in pairs}.isdisjoint([b for _, b, _ in pairs])
        return state_of(pairs, "?") if can_swap else stored(pairs)

    def step(state: str) -> Outcomes[str] | Choice:
        pairs = pairs_of[state]
        if not state.endswith("?"):
            older = tuple([(a, b, 0 if cutoff is None else age + 1) for a, b, age in pairs])
            made = _attempts(spans_of(pairs), links)
            return [(after_attempts(tuple(sorted(older + new))), p) for new, p in made]
        age_of = [age for _, _, age in pairs].__getitem__
        runs, actions = _actions(spans_of(pairs))
        swapped = [(a, b, max(map(age_of, parts))) for a, b, parts in runs]
        return Choice(
            {
                action: [(stored(tuple(compress(swapped, kept))), p) for kept, p in outcomes]
                for action, outcomes in actions.items()
            }
        )

    return Chain.from_rule(step, "0", "S", duration=lambda x: S.Zero if x.endswith("?") else S.One)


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
        ChainRecipe(lambda _: _chain(n, age, current_limits())),
        timing="durations",
        decisions=Decisions(
            _in_words,
            f"The nodes are 0 to {n}, and each state also stands for its mirror image."
            + ("" if age is None else " Ages are listed from the left."),
            usual="swap-ASAP",
            staged=True,
        ),
    )


MODELS = {"swap-policy": swap_policy}
